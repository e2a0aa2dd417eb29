"""Users' numbers, tables, callables and functions, turned into nodal values and UFL."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.simplices import position
from gmsfem_dolfinx.parallel import fail_together

# A callable takes points of shape (3, n), as in DOLFINx. A mapping gives values by cell group.
type Data = float | Sequence[float] | Mapping[Any, Any] | Callable[..., Any] | Any


@dataclass(frozen=True)
class PerCell:
    """A number or a tensor for each owned cell, and what to call them in a message."""

    values: np.ndarray
    origin: str


def is_symbolic(data: Data) -> bool:
    return isinstance(data, ufl.core.expr.Expr)


def is_solution(data: Data) -> bool:
    """Solutions lie further down the flow of data, so their classes are unknown here."""
    return hasattr(data, "problem") and hasattr(data, "errors")


def refuse_symbolic(data: Data, field: str) -> None:
    if is_symbolic(data):
        raise InputError(
            f"on a tiled domain {field} cannot be a UFL expression or a DOLFINx function, which "
            "need a mesh of the whole. Give numbers, or a Python function of the points."
        )


def numbers(data: Data, shape: tuple[int, ...], field: str) -> np.ndarray:
    """Finite numbers of the given shape. A lone zero stands for a zero vector."""
    expected = f"{' × '.join(map(str, shape))} numbers" if shape else "a number"
    try:
        values = np.asarray(data)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "iuf" or (values.shape != shape and (values.ndim or values != 0)):
        raise InputError(f"{field} must be {expected}, not {data!r}")
    if not np.isfinite(values).all():
        raise InputError(f"{field} must be finite, not {data!r}")
    return np.broadcast_to(values, shape).astype(float)


def at_points(data: Data, points: np.ndarray, shape: tuple[int, ...], field: str) -> np.ndarray:
    """Numbers or a callable at some points, a row for each."""
    if not callable(data):
        return np.tile(numbers(data, shape, field), (len(points), 1))
    returned = data(points.T.copy())
    try:
        rows = returned if shape else [returned]
        values = np.column_stack([np.broadcast_to(row, len(points)) for row in rows]).astype(float)
    except (TypeError, ValueError):
        values = np.empty((0, 0))
    if values.shape != (len(points), *(shape or (1,))):
        wanted = f"({shape[0]}, n)" if shape else "(n,)"
        raise InputError(f"{field} must return an array of shape {wanted} for n points")
    if not np.isfinite(values).all():
        raise InputError(f"{field} is not finite everywhere")
    return values


def check_symbolic(
    domain: Domain, data: ufl.core.expr.Expr, shape: tuple[int, ...], field: str
) -> None:
    if data.ufl_shape != shape:
        raise InputError(f"{field} must have shape {shape}, not {data.ufl_shape}")
    if ufl.algorithms.extract_arguments(data):
        raise InputError(
            f"{field} holds a trial or test function, but must be known data. A term in u, such "
            "as a Robin condition, belongs in the form of an Operator."
        )
    if any(mesh != domain.mesh.ufl_domain() for mesh in ufl.domain.extract_domains(data)):
        raise InputError(f"{field} is defined on another mesh than the domain's")


def interpolated(space: fem.FunctionSpace, data: Data) -> fem.Function:
    """A UFL expression or a function, in ``space``. Collective."""
    function = fem.Function(space)
    if not isinstance(data, fem.Function):
        data = fem.Expression(data, space.element.interpolation_points, comm=space.mesh.comm)
    function.interpolate(data)
    function.x.scatter_forward()
    return function


def cellwise(domain: Domain, data: Data, shape: tuple[int, ...], field: str) -> Any:
    """A constant, or a function with one value a cell. Users' own are kept as they are."""
    if is_symbolic(data):
        check_symbolic(domain, data, shape, field)
        return data
    if not callable(data) and not isinstance(data, Mapping | PerCell):
        return fem.Constant(domain.mesh, numbers(data, shape, field))
    function = fem.Function(fem.functionspace(domain.mesh, ("DG", 0, shape)))
    cell_map = domain.mesh.topology.index_map(domain.dim)
    cells = np.arange(cell_map.size_local, dtype=np.int32)
    with fail_together(domain.comm):
        if callable(data):
            midpoints = dolfinx.mesh.compute_midpoints(domain.mesh, domain.dim, cells)
            values = at_points(data, midpoints, shape, field)
        elif isinstance(data, Mapping):
            values = _by_group(domain, data, len(cells), shape, field)
        else:
            values = _in_cells(domain, data, cells, shape, field)
    rows = function.x.array.reshape(-1, *values.shape[1:])
    rows[function.function_space.dofmap.list[cells, 0]] = values
    function.x.scatter_forward()
    return function


def samples(domain: Domain, coefficient: Any) -> np.ndarray:
    """This rank's values of a coefficient, flat; of an expression, its cell means. Collective."""
    if isinstance(coefficient, fem.Constant):
        return np.ravel(coefficient.value)
    shape = coefficient.ufl_shape
    # A symmetric element stores only half of a tensor.
    is_function = isinstance(coefficient, fem.Function)
    if is_function and coefficient.function_space.dofmap.bs == math.prod(shape):
        return coefficient.x.array
    space = fem.functionspace(domain.mesh, ("DG", 0, shape))
    owned = space.dofmap.index_map.size_local * space.dofmap.bs

    def by_cell(integrand: Any) -> np.ndarray:
        form = fem.form(ufl.inner(integrand, ufl.TestFunction(space)) * ufl.dx)
        return fem.assemble_vector(form).array[:owned]

    return by_cell(coefficient) / by_cell(fem.Constant(domain.mesh, np.ones(shape)))


def check_range(domain: Domain, coefficient: Any, field: str, low: float, high: float) -> None:
    """Require values strictly between ``low`` and ``high``. Collective."""
    values = samples(domain, coefficient)
    with fail_together(domain.comm):
        check_between(values, field, low, high)


def check_between(values: np.ndarray, field: str, low: float, high: float) -> None:
    if len(outside := values[~((low < values) & (values < high))]):
        wanted = f"between {low:g} and {high:g}" if np.isfinite(high) else "positive and finite"
        raise InputError(f"{field} must be {wanted}, not {outside[0]:g}")


def _by_group(
    domain: Domain, table: Mapping[Any, Any], count: int, shape: tuple[int, ...], field: str
) -> np.ndarray:
    values = np.full((count, *(shape or (1,))), np.nan)
    for group, value in table.items():
        if group != "default":
            cells = domain.cells(group)
            cells = cells[cells < count]
            values[cells] = _in_cells(domain, value, cells, shape, f"{field} of group '{group}'")
    missing = np.flatnonzero(np.isnan(values).any(axis=tuple(range(1, values.ndim))))
    if "default" in table:
        values[missing] = _in_cells(
            domain, table["default"], missing, shape, f"the default of {field}"
        )
    elif len(missing):
        raise InputError(f"{field} leaves cells without a value: add their groups, or 'default'")
    return values


def _in_cells(
    domain: Domain, data: Data, cells: np.ndarray, shape: tuple[int, ...], field: str
) -> np.ndarray:
    if not isinstance(data, PerCell):
        return numbers(data, shape, field)
    values = data.values[cells]
    if len(lacking := cells[np.nonzero(~np.isfinite(values))[0]]):
        geometry = domain.mesh.geometry
        where = position(geometry.x[:, : domain.dim], geometry.dofmaps[0][lacking[0]])
        raise InputError(f"{field}: {data.origin} has no finite value for the cell at {where}")
    return values if shape else values[:, None]
