"""Boundary conditions applied to a space: constrained unknowns, their values, and loads."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import THIN_ENTITIES, Domain
from gmsfem_dolfinx.geometry.facet_measures import FacetMeasures
from gmsfem_dolfinx.geometry.locating import Located
from gmsfem_dolfinx.parallel import fail_together, largest, summed
from gmsfem_dolfinx.physics import fields
from gmsfem_dolfinx.physics.condition_parts import (
    check_fits,
    components_of,
    kind_of,
    negative_transfer,
    parabola,
    parts_of,
    surface_force,
)
from gmsfem_dolfinx.physics.conditions import (
    Condition,
    Conditions,
    Convection,
    Dirichlet,
    Flux,
    Periodic,
    Pin,
    PointForce,
    Pressure,
    Slip,
    Traction,
    boundary_names,
    each,
    periodic_pairs,
)
from gmsfem_dolfinx.physics.fields import Data
from gmsfem_dolfinx.physics.interpolation import nodal_values
from gmsfem_dolfinx.physics.nodes import Nodes
from gmsfem_dolfinx.physics.periodic import Periodicity
from gmsfem_dolfinx.physics.points import nearest_node, shared_forces
from gmsfem_dolfinx.physics.slip import Slipping, faced_axes, wall_sums
from gmsfem_dolfinx.physics.ties import Ties


class Film(NamedTuple):
    """A convection's term in the form: ``transfer`` u v, over a ``measure``."""

    transfer: ufl.core.expr.Expr
    measure: ufl.Measure


class AppliedBoundary:
    """Conditions located on the mesh. Collective.

    Args:
        ties: Those of other conditions that are known to have the same.

    Attributes:
        places: By boundary, the dimension of its entities, and this rank's.
        constrained: For each node and component, whether it is prescribed.
        walls: The facets on which every component is.
        slipping: The facets with slip.
        notes: What a user should know of how the conditions were placed.
    """

    def __init__(
        self,
        domain: Domain,
        space: fem.FunctionSpace,
        nodes: Nodes,
        conditions: Conditions,
        ties: Ties | None = None,
    ) -> None:
        self.conditions, self._names = conditions, boundary_names(conditions)
        self._domain, self._space, self._nodes = domain, space, nodes
        self._shape = tuple(space.value_shape)
        domain._placement.update()
        self.places = {name: self._locate(name) for name in self._names}
        for name, condition in self._each():
            check_fits(name, condition, self._shape, domain)
        pairs = periodic_pairs(conditions)
        periodic = Periodicity(domain, space, nodes, pairs) if ties is None else ties.periodic
        if "holes" in self.places and periodic:
            self.places["holes"] = (
                domain.dim - 1,
                np.union1d(self.places["holes"][1], periodic.loose),
            )
        self.notes, self._fixed_nodes = list(periodic.notes), {}
        self.constrained = np.zeros((len(nodes.points), nodes.width), dtype=bool)
        walls = [np.empty(0, dtype=np.int32)]
        for name, held in each(conditions, Dirichlet):
            self._fixed_nodes[name] = at = self._nodes_of(name, held)
            columns = components_of(held, nodes.width)
            self.constrained[np.ix_(at, columns)] = True
            if len(columns) == nodes.width and self.places.get(name, [0])[0] == domain.dim - 1:
                walls.append(self.places[name][1])
        self.walls, self._given = np.concatenate(walls), self.constrained
        if periodic:
            self.constrained = periodic.totals(self._given.astype(float)) > 0
        slips = [self.places[name][1] for name, _ in each(conditions, Slip)]
        self.slipping = np.concatenate([walls[0], *slips])
        if ties is None:
            slip = Slipping(walls[0], np.empty((0, nodes.width, nodes.width)))
            ties = Ties(nodes, periodic, self._slip(periodic) if slips else slip, bool(slips))
        self.ties = ties

    def values(self) -> np.ndarray:
        """The prescribed values by node. Where boundaries meet, zero wins, or else the later."""
        values = np.zeros(self.constrained.shape)
        resting = np.zeros_like(self.constrained)
        for name, condition in each(self.conditions, Dirichlet):
            at = self._fixed_nodes[name]
            scale = self._parabola(name) if condition.profile == "parabolic" else 1
            for key, components, data in parts_of(condition, self._nodes.width):
                where = np.ix_(at, components)
                shape = self._shape if key == "value" else ()
                values[where] = scale * self._evaluate(data, at, shape, f"{name}.{key}")
                resting[where] |= not callable(data) and not np.asarray(data).any()
        values[resting] = 0
        return self._made_periodic(values) if self.ties.periodic else values

    def forces(self, test: ufl.Argument) -> Iterator[ufl.Form]:
        """The linear forms of the fluxes, tractions, pressures and ambient values."""
        for name, condition in self._each():
            if isinstance(condition, Convection):
                data = self._surface_data(name, "transfer", condition.transfer, ())
                data *= self._surface_data(name, "ambient", condition.ambient, ())
            elif isinstance(condition, Flux | Traction | Pressure):
                shape = self._shape if isinstance(condition, Traction) else ()
                data = self._surface_data(name, kind_of(condition), condition.value, shape)
            else:
                continue
            yield surface_force(condition, data, test, self.places[name][1])

    def point_forces(self) -> np.ndarray | float:
        """By owned node."""
        if not (loads := [one for _, one in each(self.conditions, PointForce)]):
            return 0.0
        located, nodes = Located(self._domain, [one.at for one in loads]), self._nodes
        rows = np.zeros(self.constrained.shape)
        np.add.at(
            rows, nodes.of_cell[located.hits.cells], shared_forces(located, self._space, loads)
        )
        return self._assembled(rows)[: nodes.owned]

    def films(self) -> list[Film]:
        """Refuses a negative transfer."""
        measures, films = FacetMeasures(self._domain.mesh, {}, self._names), []
        for name, condition in each(self.conditions, Convection):
            transfer = self._surface_data(name, "transfer", condition.transfer, ())
            films.append(Film(transfer, measure := measures.over(name, self.places[name][1])))
            forms = transfer * measure, abs(transfer) * measure
            shares = np.array([fem.assemble_scalar(fem.form(form)) for form in forms])
            net, whole = summed(self._domain.comm, shares)
            if not net >= (1 - 1e-3) * whole:  # An interpolant may dip below zero.
                raise negative_transfer(name)
        return films

    def holds(self) -> dict[str, np.ndarray]:
        """For each boundary that can have a reaction, a mask by owned node and component."""
        masks: dict[str, np.ndarray] = {}
        for name, condition in self._each():
            if isinstance(condition, Dirichlet):
                at, columns = self._fixed_nodes[name], components_of(condition, self._nodes.width)
            elif isinstance(condition, Slip):
                at = fem.locate_dofs_topological(self._space, *self.places[name])
                columns = faced_axes(self._domain, self.places[name][1]).tolist()
            else:
                continue
            masks.setdefault(name, np.zeros(self.constrained.shape))[np.ix_(at, columns)] = 1
        totals, owned = self.ties.periodic.totals, self._nodes.owned
        return {name: totals(mask[:owned]) > 0 for name, mask in masks.items()}

    def _each(self) -> Iterator[tuple[str, Condition]]:
        return ((name, one) for name, several in self.conditions.items() for one in several)

    def _locate(self, name: str) -> tuple[int, np.ndarray]:
        domain = self._domain
        if dims := domain._thin_dimensions(name):
            return dims[0], self._locate_thin(name, dims)
        facets = domain.facets(name, besides=self._names)
        if not domain.comm.allreduce(len(facets)) and name != "holes":
            raise InputError(f"boundary '{name}' has no facets in this domain")
        return domain.dim - 1, facets

    def _nodes_of(self, name: str, condition: Dirichlet) -> np.ndarray:
        if not isinstance(condition, Pin):
            return fem.locate_dofs_topological(self._space, *self.places[name])
        nodes, note = nearest_node(self._domain, self._nodes, condition.at)
        self.notes += [note] * bool(note)
        return nodes

    def _slip(self, periodic: Periodicity) -> Slipping:
        sums = self._assembled(wall_sums(self._space, self.slipping))
        return Slipping.of(periodic.totals(sums), self.constrained)

    def _assembled(self, shares: np.ndarray) -> np.ndarray:
        """By node, ghosts included, the sum of all ranks' shares."""
        vector = dolfinx.la.vector(self._space.dofmap.index_map, int(np.prod(shares.shape[1:])))
        vector.array[:] = shares.ravel()
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        vector.scatter_forward()
        return vector.array.reshape(shares.shape).copy()

    def _made_periodic(self, values: np.ndarray) -> np.ndarray:
        periodic, comm = self.ties.periodic, self._domain.comm
        shared = periodic.totals(values) / np.maximum(periodic.totals(1.0 * self._given), 1)
        most, least = (sign * largest(comm, sign * values[self._given]) for sign in (1, -1))
        allowed = 1e-4 * (most - least) + 1e-14 * max(most, -least)
        if largest(comm, abs(shared - values)[self._given]) > allowed:
            raise InputError("the prescribed values differ at nodes that periodic sides join")
        return shared

    def _locate_thin(self, name: str, dims: list[int]) -> np.ndarray:
        if len(dims) > 1:
            raise InputError(
                f"boundary '{name}' is both a group of points and one of lines. Name them apart."
            )
        members = self._domain._thin_groups[dims[0]][name]
        what = f"boundary '{name}' is a group of {THIN_ENTITIES[dims[0]]}"
        if not self._domain.comm.allreduce(len(members)):
            raise InputError(f"{what} that are no part of any cell. In gmsh, embed them.")
        for condition in self.conditions.get(name, [Periodic(name)]):
            if not isinstance(condition, Dirichlet):
                raise InputError(
                    f"{what}, so it takes prescribed values but no {kind_of(condition)}"
                )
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

    def _surface_data(
        self, name: str, key: str, data: Data, shape: tuple[int, ...]
    ) -> ufl.core.expr.Expr:
        field = f"{name}.{key}"
        if fields.is_symbolic(data):
            fields.check_symbolic(self._domain, data, shape, field)
            return data
        if not callable(data):
            return fem.Constant(self._domain.mesh, fields.numbers(data, shape, field))
        # A continuous interpolant needs the callable on its own boundary alone.
        space = fem.functionspace(self._domain.mesh, ("Lagrange", 2, shape))
        at = fem.locate_dofs_topological(space, *self.places[name])
        function = fem.Function(space)
        with fail_together(self._domain.comm):
            values = fields.at_points(data, space.tabulate_dof_coordinates()[at], shape, field)
        function.x.array.reshape(-1, values.shape[1])[at] = values
        return function

    def _parabola(self, name: str) -> np.ndarray:
        mesh, dim = self._domain.mesh, self._domain.dim
        corners = dolfinx.mesh.entities_to_geometry(mesh, *self.places[name])
        x = mesh.geometry.x[corners.ravel()]
        ends = np.array(mesh.comm.allgather((x.min(0, initial=np.inf), x.max(0, initial=-np.inf))))
        box = np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])
        return self._nodal(self._fixed_nodes[name], lambda points: parabola(points, box, dim))
