"""A problem on an ordinary mesh, as its solvers see it: unknowns, loads and fields."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.keys import scramble, uniform
from gmsfem_dolfinx.geometry.pieces import connected_pieces
from gmsfem_dolfinx.parallel import fail_together, summed
from gmsfem_dolfinx.physics import fields
from gmsfem_dolfinx.physics.boundary import AppliedBoundary
from gmsfem_dolfinx.physics.conditions import Conditions, other_constraints
from gmsfem_dolfinx.physics.fields import Data
from gmsfem_dolfinx.physics.floating import BARELY_HELD, floating_note
from gmsfem_dolfinx.physics.forms import total
from gmsfem_dolfinx.physics.free_bodies import FreeBodies
from gmsfem_dolfinx.physics.loads import AppliedLoad, FineLoad, Load, SplitLoad, State
from gmsfem_dolfinx.physics.nodes import Nodes
from gmsfem_dolfinx.physics.offsets import Offsets

if TYPE_CHECKING:
    from gmsfem_dolfinx.physics.problem import Problem

_OPERATOR_SUMS = 256


@dataclass(frozen=True)
class Constraint:
    """The condition b(u, q) = 0 for all q that are constant on each cell.

    Attributes:
        form: b.
        open_nodes: The free boundary nodes through which b(u, 1), the net flux, can pass.
        sealed_bodies: The bodies that have none, and so a pressure known up to a constant.
    """

    form: Callable[[Any, Any], ufl.Form]
    open_nodes: np.ndarray
    sealed_bodies: np.ndarray


class FineSystem:
    """The fine unknowns of a problem's form on a domain, under some conditions. Collective.

    Attributes:
        pieces, bodies: The connected parts of the mesh, and those once periodic sides are joined.
        unwrapping: How the pieces make up the bodies.
        films: The convections' terms in the form.
        notes: What the user has yet to be told of how it is solved.
    """

    constraint: Constraint | None = None

    def __init__(self, problem: "Problem", domain: Domain, conditions: Conditions) -> None:
        self.problem, self.domain = problem, domain
        self._mesh_points = domain.mesh.geometry.x.copy()
        self.space = fem.functionspace(domain.mesh, problem.element)
        self.nodes = Nodes(self.space)
        self.boundary = AppliedBoundary(domain, self.space, self.nodes, conditions)
        self.ties, self.films = self.boundary.ties, self.boundary.films()
        self.notes = list(self.boundary.notes)
        one_label = np.zeros(len(self.nodes.of_cell), dtype=np.int8)
        self.pieces = connected_pieces(
            domain.mesh, one_label, self.nodes.cell_keys, self.boundary.walls
        )
        self.bodies, self.unwrapping = self.ties.periodic.bodies(self.pieces)

    def check(self) -> None:
        """Refuse bad data and unbalanced loads now, and not after the offline stage."""
        self.source_term(self.problem.source)
        self.boundary.values()
        list(self.boundary.forces(ufl.TestFunction(self.space)))
        self.boundary.point_forces()
        if count := self.free_bodies.count:
            self.load(Load())
            self.notes.append(floating_note(count, len(self.bodies), self.nodes.width))
        if self.free_bodies.is_barely_held:
            self.notes.append(BARELY_HELD)

    def mesh_moved(self) -> bool:
        """Whether the mesh's points have changed since the problem was posed."""
        moved = not np.array_equal(self._mesh_points, self.domain.mesh.geometry.x)
        return self.domain.comm.allreduce(moved) > 0

    @property
    def fine_dofs(self) -> int:
        """The unknowns of the fine system, prescribed ones and pressures included."""
        pressures = 0 if self.constraint is None else int(self.bodies.sizes.sum())
        return self.space.dofmap.index_map.size_global * self.nodes.width + pressures

    @cached_property
    def cell_space(self) -> fem.FunctionSpace:
        return fem.functionspace(self.domain.mesh, ("DG", 0))

    @cached_property
    def body_of_node(self) -> np.ndarray:
        """One of the bodies at each node, the same on all ranks. Collective on first use."""
        return self.ties.periodic.spread(self._at_nodes(self.bodies.of_cell))

    @cached_property
    def free_bodies(self) -> FreeBodies:
        """Collective on first use."""
        return FreeBodies(self)

    @cached_property
    def free(self) -> np.ndarray:
        """By owned node and component, whether solvers seek its value. Collective on first use."""
        known = self.boundary.constrained | self.ties.dependent
        return ~(known[: self.nodes.owned] | self.free_bodies.pins)

    @cached_property
    def supported(self) -> np.ndarray:
        """The owned nodes at which there can be a reaction."""
        held = np.flatnonzero(self.boundary.constrained.any(axis=1))
        nodes = np.union1d(held, self.ties.slip.nodes)
        return nodes[nodes < self.nodes.owned]

    def unwrapped_points(self) -> np.ndarray:
        """Those of the nodes, with the pieces of each body side by side."""
        shifts = self.unwrapping.shifts[self._at_nodes(self.pieces.of_cell)]
        return self.nodes.points[:, : self.domain.dim] + shifts

    def load(self, given: Load) -> SplitLoad:
        """Assemble the problem's load, with what is given in place of its own."""
        boundary, test = self._changed_boundary(given), ufl.TestFunction(self.space)
        term = self.source_term(self.problem.source if given.source is None else given.source)
        inside = self.assemble(*[] if term is None else [ufl.inner(term, test) * ufl.dx])
        if (strained := self.problem.strain_load(test)) is not None:
            inside += self.assemble(strained)
        outside, others = self.assemble(*boundary.forces(test)), boundary.point_forces()
        prescribed = boundary.values()[: self.nodes.owned]
        with fail_together(self.domain.comm):
            if not all(np.isfinite(rows).all() for rows in (inside, outside, prescribed)):
                raise InputError("the source or the boundary data are not finite everywhere")
        if self.free_bodies.count:
            others = others - self.free_bodies.excess(inside + outside + others)
        whole = self.ties.periodic.folded(inside + outside + others)
        applied = AppliedLoad(boundary, whole[self.supported], whole.sum(axis=0))
        pressure, borne, forces = self._without_pressure(term, inside, outside)
        offsets = Offsets(self)
        motion, held, forces, values = offsets.split(forces + others, prescribed)
        rest = FineLoad(self.on_unknowns(forces), values, np.zeros_like(pressure))
        offset = State(motion, pressure)
        return SplitLoad(rest, offset, prescribed, borne + held, offsets.resisted, applied)

    def on_unknowns(self, forces: np.ndarray) -> np.ndarray:
        """What forces by owned node come to on the values that solvers seek."""
        return self.ties.folded(forces) * self.free

    def whole(self, load: SplitLoad, rest: State) -> State:
        """The solution of a whole load, from that of its rest."""
        state, fixed = rest + load.offset, self.boundary.constrained[: self.nodes.owned]
        return State(np.where(fixed, load.prescribed, self.free_bodies.centred(state.u)), state.p)

    def residual(self, load: FineLoad, state: State) -> FineLoad:
        """The load whose solution is the error of ``state``.

        Unlike a product with the matrix, it takes gradients before it multiplies by coefficients.
        So a stiff part that moves far leaves no stray force.
        """
        u, test = self.function(state.u), ufl.TestFunction(self.space)
        pushed, inflows = self.problem.form(u, test), load.inflows
        if self.constraint is not None:
            pushed += self.constraint.form(test, self.cell_function(state.p, "p"))
            inflows = inflows - self.by_cell(self.constraint.form(u, 1))
        fixed = self.boundary.constrained[: self.nodes.owned]
        forces = self.on_unknowns(load.forces - self.assemble(pushed))
        return FineLoad(forces, (load.values - state.u) * fixed, inflows)

    def deformation(self, rows: np.ndarray) -> fem.Function:
        """A field less the rigid motion that takes the most energy out of it."""
        return self.function(rows - Offsets(self).nearest(rows))

    def norm(self, u: fem.Function) -> float:
        """√a(u, u)."""
        return abs(total(self.problem.form(u, u))) ** 0.5

    def pressure_norm(self, state: State) -> float:
        """The size of the pressure, in the unit of :meth:`norm`."""
        if self.constraint is None:
            return 0.0
        return total(self.cell_function(state.p, "p") ** 2 / self.problem.modulus() * ufl.dx) ** 0.5

    def by_body(self, bodies: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Over all ranks, each body's sum of values that lie in the given ``bodies``."""
        sums = np.bincount(bodies, values, len(self.bodies))
        return summed(self.domain.comm, sums.astype(float))

    def centroids(self) -> np.ndarray:
        """Those of the owned cells."""
        cells, dim = np.arange(len(self.nodes.of_cell), dtype=np.int32), self.domain.dim
        return dolfinx.mesh.compute_midpoints(self.domain.mesh, dim, cells)[:, :dim]

    def node_volumes(self) -> np.ndarray:
        """The integral of each owned node's shape function."""
        ones = fem.Constant(self.domain.mesh, np.ones(self.space.value_shape))
        return self.assemble(ufl.inner(ones, ufl.TestFunction(self.space)) * ufl.dx)[:, 0]

    def assemble(self, *forms: ufl.Form) -> np.ndarray:
        """The sum of linear forms, with a row for each owned node."""
        vector = dolfinx.la.vector(self.space.dofmap.index_map, self.nodes.width)
        for form in forms:
            fem.assemble_vector(vector.array, fem.form(form))
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return self.nodes.rows(vector.array)[: self.nodes.owned].copy()

    def function(self, rows: np.ndarray, name: str = "u") -> fem.Function:
        """The function with the given values on the owned nodes."""
        return _filled(self._blank, slice(rows.size), rows.ravel(), name)

    def cell_function(self, values: np.ndarray, name: str) -> fem.Function:
        """The function with the given values on the owned cells."""
        return _filled(
            self._blank_cells, self.cell_space.dofmap.list[: len(values), 0], values, name
        )

    def by_cell(self, functional: ufl.Form) -> np.ndarray:
        """Each owned cell's share of a functional."""
        indicator = ufl.TestFunction(self.cell_space)
        terms = [part.reconstruct(part.integrand() * indicator) for part in functional.integrals()]
        shares = fem.assemble_vector(fem.form(ufl.Form(terms))).array
        return shares[self.cell_space.dofmap.list[: len(self.nodes.of_cell), 0]]

    def require_same_space(self, other: "FineSystem", what: str) -> None:
        if other.domain.mesh is not self.domain.mesh:
            raise InputError(f"{what} is on another mesh")
        flows = self.constraint is not None, other.constraint is not None
        if not all(flows) and (any(flows) or other.space.ufl_element() != self.space.ufl_element()):
            raise InputError(f"{what} is of another kind of physics")

    def rows_of(self, u: fem.Function) -> np.ndarray:
        """The owned rows of a solution of the same physics. Flows may differ in their element."""
        if u.ufl_element() != self.space.ufl_element():
            u = fields.interpolated(self.space, u)
        return self.nodes.rows(u.x.array)[: self.nodes.owned]

    def keys(self) -> dict[str, int]:
        """Keys of the mesh and of the constrained unknowns, the same on any number of ranks."""
        owned, components = self.nodes.owned, np.arange(self.nodes.width, dtype=np.uint64)
        keys = scramble(self.nodes.keys[:owned, None] + components)
        tied = scramble(keys[self.ties.dependent[:owned]])
        fixed = np.append(keys[self.boundary.constrained[:owned]], tied)
        constraints = self.domain.comm.allreduce(int(fixed.sum())) % 2**64
        return {"mesh": int(self.bodies.keys.sum()), "constraints": constraints}

    def identity(self, fingerprint: np.ndarray | None = None) -> dict[str, Any]:
        """What a saved basis must share with it. Sums of logarithms see cells at any contrast."""
        keys = self.nodes.cell_keys
        fingerprint = self.fingerprint() if fingerprint is None else fingerprint
        buckets = (keys % np.uint64(_OPERATOR_SUMS)).astype(np.intp)
        sums = np.bincount(buckets, (1 + uniform(keys)) * np.log(fingerprint), _OPERATOR_SUMS)
        degree = self.space.ufl_element().degree
        return {name: f"{key:016x}" for name, key in self.keys().items()} | {
            "box": self.domain.box.tolist(),
            "element": [degree, self.nodes.width, self.constraint is not None],
            "operator": summed(self.domain.comm, sums.astype(float)).tolist(),
        }

    def fingerprint(self) -> np.ndarray:
        """The energy of a fixed rough field in each owned cell: it changes with the operator."""
        return self.by_cell(self.problem.form(self.rough_field, self.rough_field))

    def coefficient_values(self) -> list[np.ndarray]:
        """All that a user can change in the operator, but for the mesh."""
        form = self.problem.form(ufl.TrialFunction(self.space), ufl.TestFunction(self.space))
        return [one.x.array for one in form.coefficients()] + [
            one.value for one in form.constants()
        ]

    @cached_property
    def _blank(self) -> fem.Function:
        return fem.Function(self.space)

    @cached_property
    def _blank_cells(self) -> fem.Function:
        return fem.Function(self.cell_space)

    @cached_property
    def rough_field(self) -> fem.Function:
        components = np.arange(self.nodes.width, dtype=np.uint64)
        return self.function(uniform(self.nodes.keys[:, None] + components))

    def _without_pressure(
        self, source: ufl.core.expr.Expr | None, inside: np.ndarray, outside: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the source's and the boundary's forces: the pressure that bears some and moves
        nothing, the size of its forces, and the forces that are left."""
        return np.empty(0), np.zeros_like(inside), inside + outside

    def source_term(self, source: Data) -> ufl.core.expr.Expr | None:
        shape = tuple(self.space.value_shape)
        if source is None:
            return None
        if callable(source) and not fields.is_symbolic(source):
            with fail_together(self.domain.comm):
                values = fields.at_points(source, self.nodes.points, shape, "source")
            return self.function(values)
        if isinstance(source, Mapping):
            source = {"default": 0, **source}
        return fields.cellwise(self.domain, source, shape, "source")

    def _at_nodes(self, of_cell: np.ndarray) -> np.ndarray:
        """The number of one of the cells at each node, the same on all ranks."""
        numbers = dolfinx.la.vector(self.space.dofmap.index_map, dtype=np.int32)
        numbers.array[self.nodes.of_cell] = of_cell[:, None]
        numbers.scatter_forward()
        return numbers.array.copy()

    def _changed_boundary(self, given: Load) -> AppliedBoundary:
        if (conditions := given._conditions(self.boundary.conditions)) is None:
            return self.boundary
        changed = AppliedBoundary(self.domain, self.space, self.nodes, conditions, self.ties)
        if self.domain.comm.allreduce(np.sum(changed.constrained != self.boundary.constrained)):
            raise other_constraints()
        return changed


def _filled(
    blank: fem.Function, at: slice | np.ndarray, values: np.ndarray, name: str
) -> fem.Function:
    # A copy shares its original's communicators, where a new function would take two more.
    function = blank.copy()
    function.name = name
    function.x.array[at] = values
    function.x.scatter_forward()
    return function
