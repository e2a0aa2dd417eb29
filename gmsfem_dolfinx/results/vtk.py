"""Solutions as VTK grids."""

from typing import TYPE_CHECKING

import basix
import dolfinx.plot
import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.physics.fields import interpolated
from gmsfem_dolfinx.physics.system import FineSystem

if TYPE_CHECKING:
    import pyvista

# VTK's cells of first and second degree.
_CELL_TYPES = {
    "triangle": (5, 22),
    "quadrilateral": (9, 28),
    "tetrahedron": (10, 24),
    "hexahedron": (12, 29),
}


def to_grid(
    system: FineSystem, u: fem.Function, p: fem.Function | None
) -> "pyvista.UnstructuredGrid":
    """This rank's cells with point data ``u``, and cell data ``p`` and derived fields, and
    stresses at the nodes. Collective."""
    import pyvista

    mesh, dim, count = system.domain.mesh, system.domain.dim, len(system.nodes.of_cell)
    continuous = _continuous(u)
    space = continuous.function_space
    cells, _, points = dolfinx.plot.vtk_mesh(space, np.arange(count, dtype=np.int32))
    shape = _CELL_TYPES[mesh.topology.cell_name()][space.ufl_element().degree - 1]
    grid = pyvista.UnstructuredGrid(cells, np.full(count, shape, dtype=np.uint8), points)
    by_cell, by_node = cell_fields(system, u, p), nodal_stresses(system, u)
    if not count:  # PyVista takes no empty arrays.
        return grid
    grid.point_data["u"] = _columns(continuous.x.array, u.ufl_shape, dim)
    for name, values in by_node.items():
        grid.point_data[name] = values
    for name, values in by_cell.items():
        grid.cell_data[name] = values
    return grid


def cell_fields(
    system: FineSystem, u: fem.Function, p: fem.Function | None
) -> dict[str, np.ndarray]:
    """``p`` and the derived fields, by owned cell. Collective."""
    fields, count = {}, len(system.nodes.of_cell)
    if p is not None:
        fields["p"] = p.x.array[p.function_space.dofmap.list[:count, 0]]
    derived = system.problem.derived_fields(u)
    return fields | {name: at_midpoints(system, field) for name, field in derived.items()}


def nodal_stresses(system: FineSystem, u: fem.Function) -> dict[str, np.ndarray]:
    """If there is a stress: its mean over the cells at each node, and that mean's von Mises
    stress. Collective."""
    if (stress := system.problem.derived_fields(u).get("stress")) is None:
        return {}
    mesh, of_cell = system.domain.mesh, system.nodes.of_cell
    if _own_rule(stress) is None:
        compiled = fem.Expression(stress, system.space.element.interpolation_points, comm=mesh.comm)
        values = compiled.eval(mesh, np.arange(len(of_cell), dtype=np.int32))
        values = values.reshape(*of_cell.shape, 9)
    else:
        values = at_midpoints(system, stress)[:, None]
    means = _node_means(system.space, values)
    deviators = means - means[:, ::4].mean(axis=1, keepdims=True) * np.eye(3).ravel()
    von_mises = np.sqrt(1.5 * np.vecdot(deviators, deviators))
    return {"nodal_stress": means, "nodal_von_mises": von_mises}


def at_midpoints(system: FineSystem, expression: ufl.core.expr.Expr) -> np.ndarray:
    """The value at the midpoint of each owned cell. Collective.

    A coefficient in a quadrature element has none there, so then it is the mean by its rule.
    """
    mesh, count = system.domain.mesh, len(system.nodes.of_cell)
    midpoint = np.mean(basix.geometry(mesh.basix_cell()), axis=0, keepdims=True)
    points, weights = _own_rule(expression) or (midpoint, np.ones(1))
    compiled = fem.Expression(expression, points, comm=mesh.comm)
    values = compiled.eval(mesh, np.arange(count, dtype=np.int32))
    means = np.average(values, axis=1, weights=weights).ravel()
    return _columns(means, expression.ufl_shape, system.domain.dim)


def _own_rule(expression: ufl.core.expr.Expr) -> tuple[np.ndarray, np.ndarray] | None:
    """The points and weights of a quadrature element in the expression."""
    for element in ufl.algorithms.extract_sub_elements(ufl.algorithms.extract_elements(expression)):
        if element.has_custom_quadrature:
            return element.custom_quadrature()
    return None


def _node_means(space: fem.FunctionSpace, values: np.ndarray) -> np.ndarray:
    """A row for each node, from values by owned cell, node and component. Collective."""
    of_cell, width = space.dofmap.list[: len(values)], values.shape[2]
    sums = dolfinx.la.vector(space.dofmap.index_map, width + 1)
    rows = sums.array.reshape(-1, width + 1)
    np.add.at(rows[:, :width], of_cell, values)
    np.add.at(rows[:, width], of_cell, 1)
    sums.scatter_reverse(dolfinx.la.InsertMode.add)
    sums.scatter_forward()
    return rows[:, :width] / rows[:, width:]


def _continuous(u: fem.Function) -> fem.Function:
    """``u`` itself or, if it jumps between cells, its average at each vertex."""
    space = u.function_space
    if space.ufl_element().family_name in ("P", "Lagrange"):
        return u
    jumping = interpolated(fem.functionspace(space.mesh, ("DG", 1, u.ufl_shape)), u)
    average = fem.Function(fem.functionspace(space.mesh, ("Lagrange", 1, u.ufl_shape)))
    width = space.dofmap.index_map_bs
    count = space.mesh.topology.index_map(space.mesh.topology.dim).size_local
    corners = jumping.x.array.reshape(-1, width)[jumping.function_space.dofmap.list[:count]]
    average.x.array[:] = _node_means(average.function_space, corners).ravel()
    return average


def _columns(values: np.ndarray, shape: tuple[int, ...], dim: int) -> np.ndarray:
    """A row for each node. Plane vectors get a third component, as ParaView's filters expect."""
    if not shape:
        return values.copy()
    return np.pad(
        values.reshape(-1, np.prod(shape)), ((0, 0), (0, 3 - dim if shape == (dim,) else 0))
    )
