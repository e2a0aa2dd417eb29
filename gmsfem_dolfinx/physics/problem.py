"""What every problem is: a symmetric positive form, boundary conditions and a load."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from numbers import Integral
from typing import Any, Self

import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.geometry.tiles.window import Window
from gmsfem_dolfinx.parallel import notice, one_thread
from gmsfem_dolfinx.physics.boundary import Film
from gmsfem_dolfinx.physics.coefficients import coefficient, has_box_array, scalar_or_tensor
from gmsfem_dolfinx.physics.conditions import Conditions
from gmsfem_dolfinx.physics.fields import Data, is_symbolic
from gmsfem_dolfinx.physics.floating import translations
from gmsfem_dolfinx.physics.parameters import Snapshot
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.physics.tiles.system import TiledSystem
from gmsfem_dolfinx.physics.tiles.temperature import TiledTemperature


class Problem(ABC):
    """Find u with a(u, v) = (f, v) + boundary loads for all v. Collective.

    ``domain``, ``space``, ``fine_dofs`` and ``form`` are public. The other members are not.

    Args:
        material: The coefficients of the form, by their keywords.
        options: The constructor's other keywords.

    Attributes:
        system: The problem as its solvers see it.
        coefficients: The material in UFL; on a tiled domain, over its atlas.
        load_coefficients: The names of those that make a load, and leave the form as it is.
        tiled_temperature: The temperature change, if it differs from tile to tile.
    """

    element: Any
    load_coefficients: tuple[str, ...] = ()
    tiled_temperature: TiledTemperature | None = None
    _is_checked = True
    _system_type: type[FineSystem] = FineSystem

    def __init__(
        self,
        domain: Domain | TiledDomain,
        material: Mapping[str, Data],
        options: Mapping[str, Any],
        source: Data,
        conditions: Conditions,
    ) -> None:
        self.domain, self.source, self.conditions = domain, source, conditions
        self._material = {k: dict(v) if isinstance(v, Mapping) else v for k, v in material.items()}
        self._options = dict(options)
        self._successor: Self | None = None
        self._expanded: Self | None = None
        self._frozen: tuple[Snapshot, Self] | None = None
        mesh = self._atlas_of(domain) if isinstance(domain, TiledDomain) else domain
        self.coefficients = self._coefficients_on(mesh)
        self.element = self._choose_element(mesh)
        meshed = self._system_type(self, mesh, self.conditions if mesh is domain else {})
        self.check_coefficients(meshed)
        with one_thread():
            self.system = TiledSystem(domain, meshed) if isinstance(domain, TiledDomain) else meshed
            self.system.check()

    @property
    def space(self) -> fem.FunctionSpace:
        """The fine function space of u."""
        return self.meshed("space").space

    @property
    def fine_dofs(self) -> int:
        """The unknowns of the fine system, prescribed ones and pressures included."""
        return self.system.fine_dofs

    @property
    def law(self) -> str:
        """Names the form, but for its coefficients."""
        return f"{type(self).__name__} {self._options}"

    @abstractmethod
    def form(self, u: ufl.core.expr.Expr, v: ufl.core.expr.Expr) -> ufl.Form:
        """The bilinear form a(u, v)."""

    @abstractmethod
    def check_coefficients(self, system: FineSystem) -> None:
        """Refuse an impossible material."""

    @abstractmethod
    def _choose_element(self, domain: Domain) -> Any: ...

    def strain_load(self, v: ufl.core.expr.Expr) -> ufl.Form | None:
        """The linear form of a strain that the material takes by itself, as when it is heated."""
        return None

    def modulus(self) -> ufl.core.expr.Expr | float:
        """The weight of the mass in the classic eigenproblem."""
        return 1.0

    def derived_fields(self, u: fem.Function) -> dict[str, ufl.core.expr.Expr]:
        """What result files hold for each cell besides the solution."""
        return {}

    def rigid_motions(self, points: np.ndarray) -> np.ndarray:
        """Fields that may cost no energy, by point, component and field."""
        return translations(points, 1)

    def resisted_motions(self, system: FineSystem) -> np.ndarray | bool:
        """Which of them cost energy all the same, by body and field."""
        return False

    def offset_motions(
        self, system: FineSystem, centre: np.ndarray, length: float
    ) -> tuple[int, np.ndarray | None]:
        """How many of the rigid motions of (x − centre) / length strain nothing; and the forces
        that hold each, by owned node, component and motion, unless all are zero."""
        return self.rigid_motions(np.empty((0, self.domain.dim))).shape[2], None

    def meshed(self, what: str) -> FineSystem:
        """The system of a problem on an ordinary domain, which ``what`` needs."""
        if isinstance(self.system, TiledSystem):
            raise InputError(
                f"{what} needs a mesh of the whole, and a tiled domain has none. Pose the problem "
                "on its expanded(), or take a window() of its solution."
            )
        return self.system

    def on(self, window: Window, conditions: Conditions) -> Self:
        """The problem of a tiled domain on a mesh of some of its tiles.

        It is checked only if someone solves it: a window has no conditions, and floats.
        """
        twin = copy.copy(self)
        twin.domain, twin.conditions, twin._frozen = window.domain, conditions, None
        twin._is_checked = False
        if self.tiled_temperature is not None:
            change = self.tiled_temperature.on(window)
            twin._material = self._material | {"temperature_change": change}
            twin.tiled_temperature = None
        twin.coefficients = twin._coefficients_on(window.domain)
        twin.system = self._system_type(twin, window.domain, conditions)
        return twin

    def expanded(self) -> Self:
        """The problem itself or, on a tiled domain, the same on a mesh of the whole."""
        if not isinstance(self.domain, TiledDomain):
            return self
        self._expanded = self._expanded or self.on(self.domain._window(), self.conditions)
        return self._expanded

    def current(self) -> Self:
        """The problem itself or, if changes in place have outdated it, the same posed anew.

        Solvers begin with this, and so it gives the notices that bear on a solve.
        """
        if not self._is_checked:
            self.system.check()
            self._is_checked = True
        while self.system.notes:
            notice(self.domain.comm, self.system.notes.pop(0))
        if not self._is_outdated():
            return self
        if self._successor is None or self._successor._is_outdated():
            keywords = {"source": self.source, "boundary": self.conditions, **self._options}
            self._successor = type(self)(self.domain, **keywords, **self.coefficients)
        return self._successor

    def frozen(self) -> tuple[Snapshot, Self]:
        """The coefficients as they are now, and a twin that keeps them. Not collective."""
        if self._frozen is None or not self._frozen[0].is_current():
            system = self.meshed("a FineSolution")
            arguments = ufl.TrialFunction(system.space), ufl.TestFunction(system.space)
            forms = self.form(*arguments), self.strain_load(arguments[1])
            snapshot = Snapshot(system.domain.mesh, [form for form in forms if form is not None])
            twin = copy.copy(self)
            twin.coefficients = {k: snapshot.kept(value) for k, value in self.coefficients.items()}
            twin._options = {k: snapshot.kept(value) for k, value in self._options.items()}
            twin._successor = twin._frozen = None
            twin.system = copy.copy(system)
            twin.system.problem = twin
            twin.system.films = [Film(snapshot.kept(h), over) for h, over in system.films]
            self._frozen = snapshot, twin
        return self._frozen

    def with_strain_times(self, factor: float) -> Self:
        """A twin for the stresses of a weighted sum of solutions, each of which has the whole
        thermal strain. Not collective."""
        if "temperature_change" not in self.coefficients:
            return self
        system, twin = self.meshed("a sum of solutions"), copy.copy(self)
        change = fem.Constant(system.domain.mesh, factor) * self.coefficients["temperature_change"]
        twin.coefficients = self.coefficients | {"temperature_change": change}
        twin._successor = twin._frozen = None
        twin.system = copy.copy(system)
        twin.system.problem = twin
        return twin

    def as_in_format_1(self) -> "Problem":
        """The problem that a basis of format 1 was built for, given the same arguments."""
        return self

    def _is_outdated(self) -> bool:
        return self.system.mesh_moved()

    @property
    def _degree(self) -> int:
        return self._options.get("degree", 1)

    def _tensor_sizes(self, name: str) -> tuple[int, ...]:
        """Those that a coefficient may have, if it is a tensor."""
        return ()

    def _coefficient(self, domain: Domain, name: str, data: Data) -> Any:
        if sizes := self._tensor_sizes(name):
            return scalar_or_tensor(domain, data, name, sizes)
        return coefficient(domain, data, name)

    def _coefficients_on(self, domain: Domain) -> dict[str, Any]:
        return {name: self._coefficient(domain, name, one) for name, one in self._material.items()}

    def _atlas_of(self, domain: TiledDomain) -> Domain:
        for name, data in self._material.items():
            if callable(data) or is_symbolic(data):
                raise InputError(
                    f"on a tiled domain {name} must be a number, or numbers by tile or cell group: "
                    "with a function, no two tiles would be alike. For that, use its expanded()."
                )
            if has_box_array(data, self._tensor_sizes(name)):
                raise InputError(
                    f"on a tiled domain {name} cannot be an array over the box: no two tiles would "
                    "be alike. Use its expanded(), or a cell array of the tile's mesh file."
                )
        return domain._atlas.domain


def degree_option(degree: Any) -> dict[str, int]:
    """The default stays out of the options, by which saved bases know the law."""
    if isinstance(degree, bool) or not isinstance(degree, Integral) or degree not in (1, 2):
        raise InputError(f"degree must be 1 or 2, not {degree!r}")
    return {"degree": 2} if degree == 2 else {}
