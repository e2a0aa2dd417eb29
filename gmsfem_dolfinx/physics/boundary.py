"""Boundary conditions applied to a space: constrained unknowns, their values, and loads."""

from collections.abc import Callable, Iterator

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import THIN_ENTITIES, Domain
from gmsfem_dolfinx.parallel import fail_together
from gmsfem_dolfinx.physics import fields
from gmsfem_dolfinx.physics.conditions import Condition, Dirichlet, Flux, Pressure, Traction
from gmsfem_dolfinx.physics.fields import Data
from gmsfem_dolfinx.physics.interpolation import nodal_values
from gmsfem_dolfinx.physics.nodes import Nodes


class AppliedBoundary:
    """Conditions located on the mesh. Collective.

    Attributes:
        constrained: For each node and component, whether it is prescribed.
        walls: The facets on which every component is.
    """

    def __init__(
        self,
        domain: Domain,
        space: fem.FunctionSpace,
        nodes: Nodes,
        conditions: dict[str, list[Condition]],
    ) -> None:
        self.conditions = conditions
        self._domain, self._space, self._nodes = domain, space, nodes
        self._shape = tuple(space.value_shape)
        domain._placement.update()
        self._places = {name: self._locate(name) for name in conditions}
        self._fixed_nodes: dict[str, np.ndarray] = {}
        self.constrained = np.zeros((len(nodes.points), nodes.width), dtype=bool)
        walls = [np.empty(0, dtype=np.int32)]
        for name, condition in self._each():
            check_fits(name, condition, self._shape, domain)
            if isinstance(condition, Dirichlet):
                dim, entities = self._places[name]
                at = fem.locate_dofs_topological(space, dim, entities)
                self._fixed_nodes[name] = at
                columns = [
                    k
                    for _, components, _ in parts_of(condition, self._nodes.width)
                    for k in components
                ]
                self.constrained[np.ix_(at, columns)] = True
                if len(columns) == nodes.width and dim == domain.dim - 1:
                    walls.append(entities)
        self.walls = np.concatenate(walls)

    def values(self) -> np.ndarray:
        """The prescribed values by node. Where boundaries meet, zero wins, or else the later."""
        values = np.zeros(self.constrained.shape)
        resting = np.zeros_like(self.constrained)
        for name, condition in self._each():
            if isinstance(condition, Dirichlet):
                at = self._fixed_nodes[name]
                scale = self._parabola(name) if condition.profile == "parabolic" else 1
                for key, components, data in parts_of(condition, self._nodes.width):
                    where = np.ix_(at, components)
                    shape = self._shape if key == "value" else ()
                    values[where] = scale * self._evaluate(data, at, shape, f"{name}.{key}")
                    resting[where] |= not callable(data) and not np.asarray(data).any()
        values[resting] = 0
        return values

    def forces(self, test: ufl.Argument) -> Iterator[ufl.Form]:
        """The linear forms of the fluxes, tractions and pressures."""
        for name, condition in self._each():
            if isinstance(condition, Dirichlet):
                continue
            data = self._surface_data(name, condition)
            yield surface_force(condition, data, test, self._places[name][1])

    def _each(self) -> Iterator[tuple[str, Condition]]:
        return ((name, one) for name, several in self.conditions.items() for one in several)

    def _locate(self, name: str) -> tuple[int, np.ndarray]:
        """The dimension of a boundary's entities, and this rank's."""
        domain = self._domain
        if dims := domain._thin_dimensions(name):
            return dims[0], self._locate_thin(name, dims)
        facets = domain.facets(name, besides=self.conditions)
        if not domain.comm.allreduce(len(facets)) and name != "holes":
            raise InputError(f"boundary '{name}' has no facets in this domain")
        return domain.dim - 1, facets

    def _locate_thin(self, name: str, dims: list[int]) -> np.ndarray:
        if len(dims) > 1:
            raise InputError(
                f"boundary '{name}' is both a group of points and one of lines. Name them apart."
            )
        members = self._domain._thin_groups[dims[0]][name]
        what = f"boundary '{name}' is a group of {THIN_ENTITIES[dims[0]]}"
        if not self._domain.comm.allreduce(len(members)):
            raise InputError(f"{what} that are no part of any cell. In gmsh, embed them.")
        for condition in self.conditions[name]:
            if not isinstance(condition, Dirichlet):
                kind = type(condition).__name__.lower()
                raise InputError(f"{what}, so it takes prescribed values but no {kind}")
            if condition.profile == "parabolic":
                raise InputError(f"{what}, so it takes no parabolic profile")
        if not len(self._space.dofmap.dof_layout.entity_dofs(0, 0)):
            raise InputError(
                f"{what}, where this flow's Crouzeix–Raviart or Rannacher–Turek elements have no "
                "nodes. Prescribe the velocity on facets."
            )
        return members

    def _evaluate(
        self, data: Data, at: np.ndarray, shape: tuple[int, ...], field: str
    ) -> np.ndarray:
        if not fields.is_symbolic(data):
            with fail_together(self._domain.comm):
                return self._nodal(at, lambda points: fields.at_points(data, points, shape, field))
        fields.check_symbolic(self._domain, data, shape, field)
        if shape != self._shape:
            data = ufl.as_vector([data] * self._nodes.width)
        values = self._nodes.rows(fields.interpolated(self._space, data).x.array)
        return values[at] if shape else values[at, :1]

    def _nodal(self, at: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return nodal_values(self._space, self._nodes.points, at, function)

    def _surface_data(self, name: str, condition: Condition) -> ufl.core.expr.Expr:
        data, field = condition.value, f"{name}.{type(condition).__name__.lower()}"
        shape = self._shape if isinstance(condition, Traction) else ()
        if fields.is_symbolic(data):
            fields.check_symbolic(self._domain, data, shape, field)
            return data
        if not callable(data):
            return fem.Constant(self._domain.mesh, fields.numbers(data, shape, field))
        # A continuous interpolant needs the callable on its own boundary alone.
        space = fem.functionspace(self._domain.mesh, ("Lagrange", 2, shape))
        at = fem.locate_dofs_topological(space, *self._places[name])
        function = fem.Function(space)
        with fail_together(self._domain.comm):
            values = fields.at_points(data, space.tabulate_dof_coordinates()[at], shape, field)
        function.x.array.reshape(-1, values.shape[1])[at] = values
        return function

    def _parabola(self, name: str) -> np.ndarray:
        mesh, dim = self._domain.mesh, self._domain.dim
        corners = dolfinx.mesh.entities_to_geometry(mesh, *self._places[name])
        x = mesh.geometry.x[corners.ravel()]
        ends = np.array(mesh.comm.allgather((x.min(0, initial=np.inf), x.max(0, initial=-np.inf))))
        box = np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])
        return self._nodal(self._fixed_nodes[name], lambda points: parabola(points, box, dim))


def parts_of(condition: Dirichlet, width: int) -> list[tuple[str, list[int], Data]]:
    """Each key that a condition gives, with its components and its data."""
    if condition.value is not None:
        return [("value", list(range(width)), condition.value)]
    given = zip("xyz", (condition.x, condition.y, condition.z), strict=True)
    return [(key, [k], data) for k, (key, data) in enumerate(given) if data is not None]


def check_fits(name: str, condition: Condition, shape: tuple[int, ...], domain: Domain) -> None:
    """Refuse a condition that does not suit the solution's shape, or its boundary."""
    if isinstance(condition, Dirichlet):
        for key, components, _ in parts_of(condition, 1):
            if key != "value" and (not shape or components[0] >= shape[0]):
                raise InputError(f"boundary '{name}': the solution has no component {key}")
        return
    kind = type(condition).__name__.lower()
    if isinstance(condition, Flux) == bool(shape):
        fitting = "traction or pressure" if shape else "flux"
        raise InputError(f"boundary '{name}': this problem takes {fitting}, not {kind}")
    if domain._measures.runs_inside(name):
        raise InputError(f"boundary '{name}' runs inside the domain, so it takes no {kind}")


def surface_force(
    condition: Condition, data: ufl.core.expr.Expr, test: ufl.Argument, facets: np.ndarray
) -> ufl.Form:
    """The linear form of a flux, a traction or a pressure on some facets."""
    mesh = test.ufl_function_space().mesh
    force = -data * ufl.FacetNormal(mesh) if isinstance(condition, Pressure) else data
    tags = dolfinx.mesh.meshtags(mesh, mesh.topology.dim - 1, facets, 1)
    return ufl.inner(force, test) * ufl.ds(1, domain=mesh, subdomain_data=tags)


def parabola(points: np.ndarray, box: np.ndarray, dim: int) -> np.ndarray:
    """The inflow profile of a boundary with this bounding box, as a column."""
    low, high = box
    across = np.argsort(low - high)[: dim - 1]
    t = (points - low)[:, across] / (high - low)[across]
    return np.prod(4 * t * (1 - t), axis=1, keepdims=True)
