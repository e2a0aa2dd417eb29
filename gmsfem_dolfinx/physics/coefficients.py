"""Coefficients that come as arrays: on the cells of a mesh file, or over the box."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeGuard

from mpi4py import MPI

import dolfinx
import numpy as np

from gmsfem_dolfinx.errors import InputError, unknown_name
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.input_file import reading
from gmsfem_dolfinx.memory import require_memory
from gmsfem_dolfinx.parallel import notice, on_root
from gmsfem_dolfinx.physics.fields import Data, PerCell, cellwise

# In entries. A midpoint on the border of two takes the higher one, whatever its round-off.
_NUDGE = 1e-6


def coefficient(domain: Domain, data: Data, field: str) -> Any:
    """A scalar coefficient in UFL. Collective."""
    if isinstance(data, Mapping):
        data = {group: _resolved(domain, value, field) for group, value in data.items()}
    return cellwise(domain, _resolved(domain, data, field), (), field)


def names_file(data: Data) -> TypeGuard[str | PathLike[str]]:
    return isinstance(data, PathLike) or (isinstance(data, str) and data.lower().endswith(".npy"))


def has_box_array(data: Data) -> bool:
    if isinstance(data, Mapping):
        return any(map(has_box_array, data.values()))
    return names_file(data) or (isinstance(data, np.ndarray) and data.ndim > 1)


def _resolved(domain: Domain, data: Data, field: str) -> Data:
    if names_file(data):
        array = on_root(domain.comm, lambda: read_array(Path(data), field))
        return _sampled(domain, array, field, f"the array '{data}'")
    if isinstance(data, str):
        if data not in domain._cell_arrays:
            raise InputError(
                f"{field} must be a number, a .npy file, or an array of the mesh file with one "
                f"number a cell: {unknown_name('cell array', data, domain._cell_arrays)}"
            )
        return PerCell(domain._cell_arrays[data], f"the cell array '{data}'")
    if isinstance(data, np.ndarray) and data.ndim > 1:
        if data.shape == (domain.dim, domain.dim):
            raise InputError(
                f"{field} of shape {data.shape} looks like a tensor, but must be a scalar. For "
                "values over the box, give more entries, as with repeat(2, axis=0)."
            )
        return _sampled(domain, data, field, "the array")
    return data


def read_array(path: Path, field: str) -> np.ndarray:
    with reading(f"{field} array", path):
        with path.open("rb") as file:
            if file.read(len(np.lib.format.MAGIC_PREFIX)) != np.lib.format.MAGIC_PREFIX:
                raise InputError("it is no .npy file. Write it with numpy.save.")
        array = np.lib.format.open_memmap(path, "r")
        require_memory(MPI.COMM_SELF, 3 * array.nbytes, "reading it", "Use a coarser array")
        return np.array(array)


def _sampled(domain: Domain, array: np.ndarray, field: str, origin: str) -> PerCell:
    """The entries at the cells' midpoints, of an array that lies in the box as an image does."""
    dim, comm = domain.dim, domain.comm
    if array.dtype.kind not in "iuf":
        raise InputError(f"{field}: {origin} must hold real numbers, not {array.dtype}")
    if array.ndim != dim or not array.size:
        raise InputError(
            f"{field}: {origin} has the shape {array.shape}, but over a {dim}D box it needs the "
            f"shape {('(ny, nx)', '(nz, ny, nx)')[dim - 2]}"
        )
    domain._placement.update()
    (low, high), cell_map = domain.box, domain.mesh.topology.index_map(dim)
    by_xyz = np.flip(array.T, axis=1)
    cells = np.arange(cell_map.size_local, dtype=np.int32)
    midpoints = dolfinx.mesh.compute_midpoints(domain.mesh, dim, cells)[:, :dim]
    fractions = (midpoints - low) / (high - low)
    entries = (fractions * by_xyz.shape + _NUDGE).astype(int).clip(0, np.array(by_xyz.shape) - 1)
    values = np.ma.filled(by_xyz[*entries.T].astype(float), np.nan)
    values[((fractions < 0) | (fractions > 1)).any(axis=1)] = np.nan
    covered = array.size * domain.volume / np.prod(high - low)
    if covered > (1 + _NUDGE) * cell_map.size_global:
        notice(
            comm,
            f"The array of {field} is finer than the mesh, with {covered:,.0f} entries on "
            f"{cell_map.size_global:,} cells. Only those at the cells' midpoints count.",
        )
    return PerCell(values, origin)
