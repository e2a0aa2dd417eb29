"""The materials of a scan's voxels, from the coefficients that a problem takes."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gmsfem_dolfinx.errors import InputError, unknown_name
from gmsfem_dolfinx.geometry.images.voxel_scan import VoxelScan, broadcast
from gmsfem_dolfinx.parallel import fail_together
from gmsfem_dolfinx.physics.coefficients import has_box_array, names_file, read_array
from gmsfem_dolfinx.physics.elasticity import check_plane
from gmsfem_dolfinx.physics.fields import Data, at_points, check_between, is_symbolic, numbers
from gmsfem_dolfinx.physics.problem import Problem

_RANGES = {"poisson": (-1.0, 0.5)}

_FOR_MESHES = ("degree", "stiffness", "expansion", "temperature_change")

# Each has element matrices of its own.
_MOST_MATERIALS = 2**16 - 1


class Materials(NamedTuple):
    """
    Attributes:
        voxels: The material of each voxel from 1, or 0 outside the domain.
        coefficients: Each one's value in each material.
        plane: As for elasticity.
    """

    voxels: np.ndarray
    coefficients: dict[str, np.ndarray]
    plane: str | None


def materials_of(scan: VoxelScan, physics: type[Problem], given: Mapping[str, Any]) -> Materials:
    """Collective."""
    data = {k: v for k, v in _with_defaults(physics, given).items() if k not in _FOR_MESHES}
    if (plane := data.pop("plane", None)) is not None:
        check_plane(plane, scan.dim)
    present = 1 + np.flatnonzero(voxel_counts(scan.phases, len(scan.groups)))
    tables = {name: _by_phase(scan, one, name, present) for name, one in data.items()}
    entries = [entry for table in tables.values() for entry in table.values()]
    voxels = rows = None
    with fail_together(scan.comm):
        if scan.comm.rank == 0:
            varies = any(callable(entry) or has_box_array(entry) for entry in entries)
            voxels, rows = (_by_voxel if varies else _by_group)(scan, tables)
    coefficients = dict(zip(data, scan.comm.bcast(rows).T, strict=True))
    for name, values in coefficients.items():
        check_between(values, name, *_RANGES.get(name, (0.0, np.inf)))
    return Materials(broadcast(scan.comm, voxels), coefficients, plane)


def voxel_counts(labels: np.ndarray, last: int) -> np.ndarray:
    """How many voxels have each label from 1 on. By layers, since counting widens the labels."""
    counts = sum(np.bincount(layer.ravel(), minlength=last + 1) for layer in labels)
    return np.asarray(counts)[1:]


def _with_defaults(physics: type[Problem], given: Mapping[str, Any]) -> dict[str, Any]:
    parameters = inspect.signature(physics).parameters.values()
    loads = ("domain", "source", "boundary", "points")
    data = {p.name: p.default for p in parameters if p.name not in loads}
    for name in given.keys() - data.keys():
        raise unknown_name("keyword", name, data)
    for name, value in (data | dict(given)).items():
        if value is inspect.Parameter.empty:
            raise InputError(f"{physics.__name__} needs {name}")
    return data | dict(given)


def _by_phase(scan: VoxelScan, data: Data, name: str, phases: np.ndarray) -> dict[int, Data]:
    table = {str(k): v for k, v in data.items()} if isinstance(data, Mapping) else {"default": data}
    for group, entry in table.items():
        if group not in (*scan.groups, "default"):
            raise unknown_name("cell group", group, scan.groups)
        if is_symbolic(entry):
            raise InputError(f"a scan has no mesh, so {name} cannot be a UFL expression")
    groups = {phase: scan.groups[phase - 1] for phase in phases.tolist()}
    if "default" not in table and set(groups.values()) - table.keys():
        raise InputError(f"{name} leaves cells without a value: add their groups, or 'default'")
    return {phase: table.get(group, table.get("default")) for phase, group in groups.items()}


def _by_group(scan: VoxelScan, tables: dict[str, dict[int, Data]]) -> tuple[np.ndarray, np.ndarray]:
    """The voxels' materials, and a row of coefficients for each material."""
    values = [[numbers(one, (), name) for one in table.values()] for name, table in tables.items()]
    rows, of_phase = np.unique(np.transpose(values), axis=0, return_inverse=True)
    lookup = np.zeros(len(scan.groups) + 1, np.min_scalar_type(len(rows)))
    lookup[list(next(iter(tables.values())))] = of_phase + 1
    return lookup[scan.phases], rows


def _by_voxel(scan: VoxelScan, tables: dict[str, dict[int, Data]]) -> tuple[np.ndarray, np.ndarray]:
    """The same from the values at the voxels' midpoints."""
    inside = np.argwhere(scan.phases)
    phases, values = scan.phases[*inside.T], np.empty((len(tables), len(inside)))
    for column, (name, table) in zip(values, tables.items(), strict=True):
        for phase, entry in table.items():
            column[phases == phase] = _sampled(scan, entry, inside[phases == phase], name)
    rows, of_voxel = np.unique(values.T, axis=0, return_inverse=True)
    if len(rows) > _MOST_MATERIALS:
        raise InputError(
            f"the coefficients make {len(rows):,} materials, and voxels take {_MOST_MATERIALS:,}. "
            "Round them, or use cells = 'simplices'."
        )
    voxels = np.zeros(scan.phases.shape, np.min_scalar_type(len(rows)))
    voxels[*inside.T] = of_voxel + 1
    return voxels, rows


def _sampled(scan: VoxelScan, data: Data, voxels: np.ndarray, name: str) -> np.ndarray:
    if not has_box_array(data):
        points = np.pad((voxels + 0.5) * scan.spacing, ((0, 0), (0, 3 - scan.dim)))
        return at_points(data, points, (), name)[:, 0]
    array: Any = read_array(Path(data), name) if names_file(data) else data
    if array.dtype.kind not in "iuf" or array.ndim != scan.dim or not array.size:
        raise InputError(
            f"{name} must be a {scan.dim}D array of real numbers, not one of {array.dtype} with "
            f"the shape {array.shape}"
        )
    if not names_file(data) and array.shape == (scan.dim, scan.dim):
        raise InputError(f"{name} of shape {array.shape} looks like a tensor, but must be a scalar")
    by_xyz = np.flip(array.T, axis=1)
    entries = (2 * voxels + 1) * by_xyz.shape // (2 * np.array(scan.phases.shape))
    values = np.ma.filled(by_xyz[*entries.T].astype(float), np.nan)
    if not np.isfinite(values).all():
        raise InputError(f"{name}: the array is not finite everywhere in the domain")
    return values
