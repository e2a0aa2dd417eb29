"""What every problem is: a symmetric positive form, boundary conditions and a load."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.keys import scramble, uniform
from gmsfem_dolfinx.geometry.pieces import connected_pieces
from gmsfem_dolfinx.parallel import fail_together
from gmsfem_dolfinx.physics import fields
from gmsfem_dolfinx.physics.boundary import AppliedBoundary
from gmsfem_dolfinx.physics.conditions import Boundary, listed
from gmsfem_dolfinx.physics.fields import Data
from gmsfem_dolfinx.physics.floating import refuse_floating_bodies, translations
from gmsfem_dolfinx.physics.nodes import Nodes


@dataclass(frozen=True, kw_only=True)
class Load:
    """A source and boundary data. What is left out stays as the problem has it.

    ``boundary`` replaces conditions by name, and must constrain the same unknowns.
    """

    source: Data = None
    boundary: Boundary | None = None


@dataclass(frozen=True)
class FineLoad:
    """The assembled forces and the prescribed values, with a row for each owned node."""

    forces: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class Constraint:
    """The condition b(u, q) = 0 for all q that are constant on each cell.

    Attributes:
        form: b.
        open_nodes: The free boundary nodes through which b(u, 1), the net flux, can pass.
        sealed_bodies: The bodies that have none, and so a pressure known up to a constant.
    """

    form: Callable[[ufl.Argument, ufl.Argument], ufl.Form]
    open_nodes: np.ndarray
    sealed_bodies: np.ndarray


class Problem(ABC):
    """Find u with a(u, v) = (f, v) + boundary loads for all v. Collective.

    Attributes:
        domain: Where the problem is posed.
        space: The fine function space of u.

    The other members are the solver's view of the problem, and no public interface.
    """

    constraint: Constraint | None = None

    def __init__(
        self, domain: Domain, element: tuple, source: Data, boundary: Boundary | None
    ) -> None:
        self.domain = domain
        self.space = fem.functionspace(domain.mesh, element)
        self.nodes = Nodes(self.space)
        self.source = source
        self.boundary = AppliedBoundary(domain, self.space, self.nodes, listed(boundary))
        self.check_coefficients()
        # Bad data should be refused now, not after the offline stage.
        self._source_term(source)
        self.boundary.values()
        list(self.boundary.forces(ufl.TestFunction(self.space)))
        one_label = np.zeros(len(self.nodes.of_cell), dtype=np.int8)
        self.bodies = connected_pieces(
            domain.mesh, one_label, self.nodes.cell_keys, self.boundary.walls
        )
        refuse_floating_bodies(
            domain, self.nodes, self.boundary.constrained, self.bodies, self.rigid_motions,
            self.resisted_motions(),
        )  # fmt: skip

    @abstractmethod
    def form(self, u: ufl.core.expr.Expr, v: ufl.core.expr.Expr) -> ufl.Form:
        """The bilinear form a(u, v)."""

    @abstractmethod
    def check_coefficients(self) -> None:
        """Refuse an impossible material."""

    def modulus(self) -> ufl.core.expr.Expr | float:
        """The weight of the mass in the classic eigenproblem."""
        return 1.0

    def derived_fields(self, u: fem.Function) -> dict[str, ufl.core.expr.Expr]:
        """What result files hold for each cell besides the solution."""
        return {}

    def rigid_motions(self, points: np.ndarray) -> np.ndarray:
        """Fields that may cost no energy, by point, component and field."""
        return translations(points, self.nodes.width)

    def resisted_motions(self) -> np.ndarray | bool:
        """Which of them cost energy all the same, by body and field."""
        return False

    @property
    def fine_dofs(self) -> int:
        """The unknowns of the fine system, prescribed ones and pressures included."""
        pressures = 0 if self.constraint is None else int(self.bodies.sizes.sum())
        return self.space.dofmap.index_map.size_global * self.nodes.width + pressures

    @cached_property
    def cell_space(self) -> fem.FunctionSpace:
        return fem.functionspace(self.domain.mesh, ("DG", 0))

    def load(self, source: Data = None, boundary: Boundary | None = None) -> FineLoad:
        """Assemble the problem's load, or one with another source and other boundary data."""
        applied = self.boundary if boundary is None else self._changed_boundary(boundary)
        test = ufl.TestFunction(self.space)
        forms = list(applied.forces(test))
        if (term := self._source_term(self.source if source is None else source)) is not None:
            forms.append(ufl.inner(term, test) * ufl.dx)
        load = FineLoad(self.assemble(*forms), applied.values()[: self.nodes.owned])
        with fail_together(self.domain.comm):
            if not (np.isfinite(load.forces).all() and np.isfinite(load.values).all()):
                raise InputError("the source or the boundary data are not finite everywhere")
        return load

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

    def require_same_space(self, other: "Problem", what: str) -> None:
        if other.domain.mesh is not self.domain.mesh:
            raise InputError(f"{what} is on another mesh")
        same_kind = (other.constraint is None) == (self.constraint is None)
        if not same_kind or other.space.ufl_element() != self.space.ufl_element():
            raise InputError(f"{what} is of another kind of physics")

    def keys(self) -> dict[str, int]:
        """Keys of the mesh and of the constrained unknowns, the same on any number of ranks."""
        owned, components = self.nodes.owned, np.arange(self.nodes.width, dtype=np.uint64)
        fixed = scramble(self.nodes.keys[:owned, None] + components)[
            self.boundary.constrained[:owned]
        ]
        constraints = self.domain.comm.allreduce(int(fixed.sum())) % 2**64
        return {"mesh": int(self.bodies.keys.sum()), "constraints": constraints}

    def fingerprint(self) -> np.ndarray:
        """The energy of a fixed rough field in each owned cell: it changes with the operator."""
        return self.by_cell(self.form(self._rough_field, self._rough_field))

    @cached_property
    def _blank(self) -> fem.Function:
        return fem.Function(self.space)

    @cached_property
    def _blank_cells(self) -> fem.Function:
        return fem.Function(self.cell_space)

    @cached_property
    def _rough_field(self) -> fem.Function:
        components = np.arange(self.nodes.width, dtype=np.uint64)
        return self.function(uniform(self.nodes.keys[:, None] + components))

    def _source_term(self, source: Data) -> ufl.core.expr.Expr | None:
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

    def _changed_boundary(self, boundary: Boundary) -> AppliedBoundary:
        conditions = self.boundary.conditions | listed(boundary)
        changed = AppliedBoundary(self.domain, self.space, self.nodes, conditions)
        if self.domain.comm.allreduce(np.sum(changed.constrained != self.boundary.constrained)):
            raise InputError(
                "these boundary conditions constrain other unknowns than the problem's; "
                "only their values may change"
            )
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
