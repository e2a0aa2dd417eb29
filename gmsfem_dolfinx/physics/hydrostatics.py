"""The part of a load on a fluid that a pressure bears, and that moves nothing.

A pressure that is constant on each cell cannot balance gravity against all velocities, and what it
leaves would stir water at rest. So the weight is taken out before it is discretized.
"""

from typing import TYPE_CHECKING

import basix
import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.geometry.lattice import across
from gmsfem_dolfinx.physics.loads import without_round_off

if TYPE_CHECKING:
    from gmsfem_dolfinx.physics.system import FineSystem

# Along a direction, openings are level if their spread is below this share of their body's.
_LEVEL = 0.05

# The pressures on the openings bear the weight if they leave less than this share of it.
BORNE = 0.25


class Hydrostatics:
    """Parts loads into a pressure p₀ + g·x in each body of fluid, and the rest. Collective.

    g is the mean force along the directions in which it drives no flow: those in which the body's
    openings are level or, if the pressures on them bear the weight, all. The force's variation in
    these directions meets only the velocity's flux through each facet, so that any gradient is
    balanced exactly (Linke's reconstruction). All other forces stay as they are.
    """

    def __init__(self, system: "FineSystem", open_nodes: np.ndarray) -> None:
        self._system, self._comm, mesh = system, system.domain.comm, system.domain.mesh
        self._dim, self._bodies = system.domain.dim, system.bodies.of_cell
        self._of_node = system.body_of_node[: system.nodes.owned]
        self._free = ~system.boundary.constrained[: system.nodes.owned]
        self._test = ufl.TestFunction(system.space)
        self._vectors = fem.Function(fem.functionspace(mesh, ("DG", 0, (self._dim,))))
        self._rows = self._vectors.function_space.dofmap.list[: len(self._bodies), 0]
        self._volumes = system.by_cell(1 * ufl.dx(mesh))
        self._origin = system.domain.box.mean(axis=0)
        self._centroids = system.centroids() - self._origin

        facets, facet_cells = _open_facets(system, open_nodes)
        tags = dolfinx.mesh.meshtags(mesh, self._dim - 1, facets, 1)
        self._openings = ufl.ds(1, domain=mesh, subdomain_data=tags)
        self._across = across(system.ties.periodic.periods)
        self._level = self._level_directions(facets, facet_cells)
        bodies = len(system.bodies)
        self._normals = self._on_openings(np.ones(bodies), np.zeros((bodies, self._dim)))

    def split(
        self, source: ufl.core.expr.Expr | None, inside: np.ndarray, outside: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pressure by cell, the size of its forces, and the forces that it leaves.

        Args:
            inside, outside: The assembled forces of the source and of the boundary.
        """
        outside = outside * self._free
        gravity = np.zeros((len(self._level), self._dim))
        if source is not None:
            forces = self._cell_means(source)
            means = self._means(self._bodies, forces, self._volumes)
            directions = self._level.copy()
            directions[self._are_borne(means @ self._across, outside)] = self._across
            if directions.any():
                gravity = np.einsum("bij,bj->bi", directions, means)
                inside = self._weightless(source, forces, directions, gravity)
        levels = -self._mean_pressures(outside + self._on_openings(0 * gravity[:, 0], gravity))
        pressure = levels[self._bodies] + np.vecdot(gravity[self._bodies], self._centroids)
        sizes = abs(levels) + abs(gravity) @ np.ptp(self._system.domain.box, axis=0)
        borne = sizes[self._of_node, None] * abs(self._normals)
        left = inside * self._free + (outside + self._on_openings(levels, gravity))
        return pressure, borne, without_round_off(self._comm, left, borne)

    def _are_borne(self, forces: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """By body: whether the pressures on its openings nearly balance its mean force."""
        weight = self._on_openings(0 * forces[:, 0], forces)
        left, whole = (
            rows - self._mean_pressures(rows)[self._of_node, None] * self._normals
            for rows in (outside + weight, weight)
        )
        uneven = self._products(whole, whole) > 1e-20 * self._products(weight, weight)
        return uneven & (self._products(left, left) < BORNE**2 * self._products(whole, whole))

    def _weightless(
        self,
        source: ufl.core.expr.Expr,
        forces: np.ndarray,
        directions: np.ndarray,
        gravity: np.ndarray,
    ) -> np.ndarray:
        """The forces of the source less gravity."""
        along = np.einsum("cij,cj->ci", directions[self._bodies], forces)
        variation = without_round_off(self._comm, along - gravity[self._bodies], along)
        others = (np.eye(self._dim) - directions)[self._bodies]
        rest = ufl.as_tensor([self._by_cell(others[:, k]) for k in range(self._dim)])
        force = self._by_cell(variation)
        if self._system.domain.mesh.ufl_cell().is_simplex:
            balanced = [on_fluxes(force, self._test)]
        else:
            balanced = [_on_fluxes_along(axis, force, self._test) for axis in range(self._dim)]
        return self._system.assemble(ufl.dot(rest * source, self._test) * ufl.dx, *balanced)

    def _on_openings(self, levels: np.ndarray, gravity: np.ndarray) -> np.ndarray:
        """∫ (p₀ + g·x) v·n over the openings, for p₀ and g by body."""
        mesh = self._system.domain.mesh
        place = ufl.SpatialCoordinate(mesh) - fem.Constant(mesh, self._origin)
        pressure = self._system.cell_function(levels[self._bodies], "p")
        pressure += ufl.dot(self._by_cell(gravity[self._bodies]), place)
        flux = ufl.dot(self._test, ufl.FacetNormal(mesh))
        return self._system.assemble(pressure * flux * self._openings) * self._free

    def _level_directions(self, facets: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """By body, the projection onto the directions in which its openings are level."""
        mesh = self._system.domain.mesh
        corners = dolfinx.mesh.entities_to_geometry(mesh, self._dim - 1, facets)
        points = mesh.geometry.x[corners.ravel(), : self._dim] - self._origin
        of_points = self._bodies[cells].repeat(corners.shape[1])
        openings = self._spreads(of_points, points, np.ones(len(points)))
        bodies = self._spreads(self._bodies, self._centroids, self._volumes)
        return level_directions(openings, bodies, self._across)

    def _spreads(self, bodies: np.ndarray, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The covariance of each body's points."""
        arms = points - self._means(bodies, points, weights)[bodies]
        return self._means(bodies, outer_squares(arms), weights).reshape(-1, self._dim, self._dim)

    def _means(self, bodies: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        def mean(of: np.ndarray) -> np.ndarray:
            sums = [self._system.by_body(bodies, weights * column) for column in of.T]
            return np.column_stack(sums) / np.maximum(total, np.finfo(float).tiny)[:, None]

        total = self._system.by_body(bodies, weights)
        rough = mean(rows)  # A second pass makes the mean of equal rows exact.
        return rough + mean(rows - rough[bodies])

    def _products(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return self._system.by_body(self._of_node, np.vecdot(left, right))

    def _mean_pressures(self, forces: np.ndarray) -> np.ndarray:
        """By body, the multiple of the openings' normals that is nearest to some forces."""
        squares = np.maximum(self._products(self._normals, self._normals), np.finfo(float).tiny)
        rough = self._products(forces, self._normals) / squares
        misfit = forces - rough[self._of_node, None] * self._normals
        return rough + self._products(misfit, self._normals) / squares

    def _cell_means(self, source: ufl.core.expr.Expr) -> np.ndarray:
        form = ufl.dot(source, ufl.TestFunction(self._vectors.function_space)) * ufl.dx
        totals = fem.assemble_vector(fem.form(form)).array.reshape(-1, self._dim)
        return totals[self._rows] / self._volumes[:, None]

    def _by_cell(self, rows: np.ndarray) -> fem.Function:
        function = self._vectors.copy()
        function.x.array.reshape(-1, self._dim)[self._rows] = rows
        return function


def outer_squares(arms: np.ndarray) -> np.ndarray:
    """Each row's outer product with itself, as a row."""
    return (arms[:, :, None] * arms[:, None]).reshape(len(arms), arms.shape[1] ** 2)


def level_directions(openings: np.ndarray, bodies: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """From the covariances of their points: the projections onto the directions in which each
    body's openings are level. ``allowed`` projects onto those along which nothing is periodic."""
    sizes = np.trace(bodies + openings, axis1=1, axis2=2)[:, None, None] + np.finfo(float).tiny
    openings = allowed @ openings @ allowed + 2 * sizes * (np.eye(len(allowed)) - allowed)
    spreads, axes = np.linalg.eigh(openings)
    is_level = spreads <= _LEVEL**2 * np.einsum("bik,bij,bjk->bk", axes, bodies, axes)
    return axes * is_level[:, None] @ axes.mT


def _open_facets(system: "FineSystem", open_nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The boundary facets whose middle node is open, and their cells."""
    topology, dim = system.domain.mesh.topology, system.domain.dim
    facets = dolfinx.mesh.exterior_facet_indices(topology)
    to_cells = topology.connectivity(dim - 1, dim)
    cells = to_cells.array[to_cells.offsets[facets]]
    count = system.domain.mesh.ufl_cell().num_facets
    of_cell = topology.connectivity(dim, dim - 1).array.reshape(-1, count)
    sides = (of_cell[cells] == facets[:, None]).argmax(axis=1)
    layout = system.space.dofmap.dof_layout
    middles = np.array([layout.entity_dofs(dim - 1, side)[0] for side in range(count)])
    is_open = open_nodes[system.nodes.of_cell[cells, middles[sides]]]
    return facets[is_open], cells[is_open]


def on_fluxes(force: fem.Function, test: ufl.Argument) -> ufl.Form:
    """∫ f·Πv for an f that is constant on each cell, where Πv is the lowest Raviart–Thomas field
    with the facet fluxes of v. In a cell that is Σ f·(facet's centroid − cell's) × flux."""
    mesh = force.function_space.mesh
    dim, cell = mesh.topology.dim, mesh.basix_cell()
    vertices, slopes = basix.geometry(cell), np.vstack([-np.ones(dim), np.eye(dim)])
    points, weights = basix.make_quadrature(basix.cell.subentity_types(cell)[dim - 1][0], dim)
    terms = []
    for corners in basix.topology(cell)[dim - 1]:
        (opposite,) = set(range(dim + 1)) - set(corners)
        first, *others = facet = vertices[corners]
        arm = ufl.Jacobian(mesh) * ufl.as_vector(facet.mean(axis=0) - vertices.mean(axis=0))
        # The facet's area times its normal, over the cell's volume.
        normal = ufl.JacobianInverse(mesh).T * ufl.as_vector(-dim * slopes[opposite])
        rule = {
            "quadrature_rule": "custom",
            "quadrature_points": first + points @ (others - first),
            "quadrature_weights": weights / dim,
        }
        terms.append(ufl.dot(force, arm) * ufl.dot(test, normal) * ufl.dx(metadata=rule))
    return sum(terms[1:], terms[0])


def _on_fluxes_along(axis: int, force: fem.Function, test: ufl.Argument) -> ufl.Form:
    """The terms of :func:`on_fluxes` for two opposite facets of a quadrilateral or hexahedron.

    The axes' forms must be compiled apart: FFCx takes what is constant in one rule for all.
    """
    mesh = force.function_space.mesh
    facet = basix.cell.subentity_types(mesh.basix_cell())[mesh.topology.dim - 1][0]
    points, weights = basix.make_quadrature(facet, 2)
    rule = {
        "quadrature_rule": "custom",
        "quadrature_points": np.vstack([np.insert(points, axis, end, axis=1) for end in (0, 1)]),
        "quadrature_weights": np.tile(weights, 2),
    }
    arm, normal = ufl.Jacobian(mesh)[:, axis] / 2, ufl.JacobianInverse(mesh)[axis, :]
    return ufl.dot(force, arm) * ufl.dot(test, normal) * ufl.dx(metadata=rule)
