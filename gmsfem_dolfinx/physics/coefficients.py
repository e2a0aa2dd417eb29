"""Scalar and tensor coefficients, which may come as arrays: of a mesh file, or over the box."""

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
from gmsfem_dolfinx.parallel import fail_together, notice, on_root
from gmsfem_dolfinx.physics.fields import Data, PerCell, at_points, cellwise, is_symbolic, numbers
from gmsfem_dolfinx.physics.tensors import tensor_size

# In entries. A midpoint on the border of two takes the higher one, whatever its round-off.
_NUDGE = 1e-6


def coefficient(domain: Domain, data: Data, field: str) -> Any:
    """A scalar coefficient in UFL. Collective."""
    if isinstance(data, Mapping):
        data = {group: _resolved(domain, value, field) for group, value in data.items()}
    return cellwise(domain, _resolved(domain, data, field), (), field)


def scalar_or_tensor(domain: Domain, data: Data, field: str, sizes: tuple[int, ...]) -> Any:
    """A coefficient in UFL. Beside tensors, a scalar multiplies the identity. Collective."""
    data, size = _evaluated(domain, data, field, sizes)
    if size is None:
        return coefficient(domain, data, field)

    def as_tensor(entry: Data) -> Data:
        if tensor_size(entry, sizes):
            return entry
        if isinstance(entry := _resolved(domain, entry, field), PerCell):
            return PerCell(np.multiply.outer(entry.values, np.eye(size)), entry.origin)
        return numbers(entry, (), field) * np.eye(size)

    if isinstance(data, Mapping):
        data = {group: as_tensor(entry) for group, entry in data.items()}
    return cellwise(domain, data, (size, size), field)


def tensor(domain: Domain, data: Data, field: str, sizes: tuple[int, ...]) -> Any:
    """A square matrix with one of the ``sizes``, in UFL. Collective."""
    data, size = _evaluated(domain, data, field, sizes)
    if size is None:
        raise _other_size(field, sizes)
    return cellwise(domain, data, (size, size), field)


def names_file(data: Data) -> TypeGuard[str | PathLike[str]]:
    return isinstance(data, PathLike) or (isinstance(data, str) and data.lower().endswith(".npy"))


def has_box_array(data: Data, tensor_sizes: tuple[int, ...] = ()) -> bool:
    if isinstance(data, Mapping):
        return any(has_box_array(entry, tensor_sizes) for entry in data.values())
    is_array = isinstance(data, np.ndarray) and data.ndim > 1
    return names_file(data) or (is_array and not tensor_size(data, tensor_sizes))


def _evaluated(
    domain: Domain, data: Data, field: str, sizes: tuple[int, ...]
) -> tuple[Data, int | None]:
    """The data, and the size of their tensors. A function shows that only once it is called."""
    if callable(data) and not is_symbolic(data):
        return _at_midpoints(domain, data, field, sizes)
    if (size := tensor_size(data, sizes)) not in (None, *sizes):
        raise _other_size(field, sizes)
    return data, size


def _at_midpoints(
    domain: Domain, function: Any, field: str, sizes: tuple[int, ...]
) -> tuple[Data, int | None]:
    cells = np.arange(domain.mesh.topology.index_map(domain.dim).size_local, dtype=np.int32)
    points = dolfinx.mesh.compute_midpoints(domain.mesh, domain.dim, cells)
    with fail_together(domain.comm):
        rows = function(points.T.copy())
        is_nested = isinstance(rows, list | tuple) and any(not np.isscalar(row) for row in rows)
        if not is_nested and np.ndim(rows) < 2:
            return _returning(rows), None
        if (size := len(rows)) not in sizes:
            raise _other_size(field, sizes)
        values = np.stack([at_points(_returning(row), points, (size,), field) for row in rows], 1)
        return PerCell(values, "the function"), size


def _returning(values: Any) -> Data:
    return lambda _: values


def _other_size(field: str, sizes: tuple[int, ...]) -> InputError:
    shapes = " or ".join(f"{size} × {size}" for size in sizes)
    return InputError(f"here a tensor of {field} must be {shapes} numbers, given row by row")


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
