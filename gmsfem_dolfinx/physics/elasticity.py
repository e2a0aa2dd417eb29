"""Linear elasticity."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.errors import InputError, check_choice
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.parallel import notice
from gmsfem_dolfinx.physics.coefficients import tensor
from gmsfem_dolfinx.physics.conditions import Boundary, Points, listed
from gmsfem_dolfinx.physics.fields import Data, check_range
from gmsfem_dolfinx.physics.floating import translations_and_rotations
from gmsfem_dolfinx.physics.hooke import Anisotropic, Hooke, Isotropic, Unlocked
from gmsfem_dolfinx.physics.locking import (
    exceeds_nearly_incompressible,
    notice_bending,
    notice_incompressible,
    notice_quadratic_boxes,
)
from gmsfem_dolfinx.physics.problem import Problem, degree_option
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.physics.tensors import check_positive, leading, tensor_size
from gmsfem_dolfinx.physics.thermal import (
    THERMAL,
    check_thermal,
    is_field,
    temperature,
    thermal_strain,
)
from gmsfem_dolfinx.physics.tiles.temperature import TiledTemperature


class Elasticity(Problem):
    """−∇·σ = f with σ = C(ε(u) − αΔT). Collective.

    Args:
        young: Young's modulus of an isotropic material.
        poisson: Its Poisson's ratio.
        stiffness: Or C itself, in Voigt order: 6 × 6 or, in 2D, also 3 × 3.
        plane: In 2D, "strain" for a thick body and "stress" for a thin plate.
        expansion: α, a scalar or a tensor.
        temperature_change: ΔT, which may be the solution of a Laplace problem on the domain.
        degree: That of the Lagrange elements, 1 or 2.
        source: f, by default zero.
        boundary: By boundary name, a condition or a list of them.
        points: Forces and pins at points.
    """

    load_coefficients = THERMAL
    _unlocked = False

    def __init__(
        self,
        domain: Domain | TiledDomain,
        *,
        young: Data = None,
        poisson: Data = None,
        stiffness: Data = None,
        plane: str = "strain",
        expansion: Data = None,
        temperature_change: Data = None,
        degree: int = 1,
        source: Data = None,
        boundary: Boundary | None = None,
        points: Points | None = None,
    ) -> None:
        check_plane(plane, domain.dim)
        self._thin = plane == "stress"
        given = {"young": young, "poisson": poisson, "stiffness": stiffness}
        given |= {"expansion": expansion, "temperature_change": temperature_change}
        check_given(given)
        material = {name: data for name, data in given.items() if data is not None}
        options = {"plane": plane, **degree_option(degree)}
        if isinstance(domain, TiledDomain) and is_field(temperature_change):
            # Peaks over all tiles rest on this: such a thermal stress leaves von Mises's as it is.
            if self._thin or stiffness is not None or tensor_size(expansion, (3,)):
                raise InputError(
                    "on a tiled domain, a temperature_change that is a solution or a function "
                    "needs young, poisson and a scalar expansion, in 3D or plane strain. Otherwise "
                    "give numbers by tile or cell group, or use the domain's expanded()."
                )
            self.tiled_temperature = TiledTemperature(domain, temperature_change)
            material["temperature_change"] = self.tiled_temperature
        super().__init__(domain, material, options, source, listed(boundary, points))
        if isinstance(domain, Domain) and degree == 1:
            notice_bending(domain)

    def stress(self, u: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        """σ(u) in UFL, thermal strain included; in 2D, its part in the plane.

        For a trial or test function it is the linear part, Cε(u).
        """
        return leading(self._stress_in_space(u), self.domain.dim)

    def form(self, u: ufl.core.expr.Expr, v: ufl.core.expr.Expr) -> ufl.Form:
        return self._work(ufl.sym(ufl.grad(u)), v)

    def strain_load(self, v: ufl.core.expr.Expr) -> ufl.Form | None:
        strain = thermal_strain(self.coefficients)
        return None if strain is None else self._work(strain, v)

    def check_coefficients(self, system: FineSystem) -> None:
        domain, coefficients = system.domain, self.coefficients
        check_thermal(domain, coefficients)
        if "stiffness" in coefficients:
            check_positive(domain, coefficients["stiffness"], "stiffness")
            if coefficients["stiffness"].ufl_shape == (3, 3) and not self._thin:
                self._admit_unknown_across()
            return
        check_range(domain, coefficients["young"], "young", 0, np.inf)
        check_range(domain, coefficients["poisson"], "poisson", -1, 0.5)
        if not self._thin and self._degree == 1:
            notice_incompressible(domain, coefficients["poisson"])
        elif not self._thin:
            notice_quadratic_boxes(domain, coefficients["poisson"])

    def modulus(self) -> ufl.core.expr.Expr:
        return self._hooke.modulus

    def rigid_motions(self, points: np.ndarray) -> np.ndarray:
        return translations_and_rotations(points)

    def derived_fields(self, u: fem.Function) -> dict[str, ufl.core.expr.Expr]:
        stress = self._stress_in_space(u)
        deviator = ufl.dev(stress)
        return {"stress": stress, "von_mises": ufl.sqrt(1.5 * ufl.inner(deviator, deviator))}

    @property
    def _hooke(self) -> Hooke:
        if "stiffness" in self.coefficients:
            return Anisotropic(self.coefficients["stiffness"], self._thin)
        young, poisson = self.coefficients["young"], self.coefficients["poisson"]
        if self._unlocked:
            return Unlocked(young, poisson)
        return Isotropic(young, poisson, self._thin)

    def _stress_in_space(self, u: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        stress, strain = self._hooke.stress(ufl.sym(ufl.grad(u))), thermal_strain(self.coefficients)
        if strain is None or ufl.algorithms.extract_arguments(u):
            return stress
        return stress - self._hooke.stress(strain)

    def _work(self, strain: ufl.core.expr.Expr, v: ufl.core.expr.Expr) -> ufl.Form:
        return self._hooke.work(strain, ufl.sym(ufl.grad(v)))

    def _admit_unknown_across(self) -> None:
        cause = "3 × 3 stiffness does not tell the stress across the plane in plane strain"
        if "temperature_change" in self.coefficients:
            raise InputError(
                f"a {cause}, which thermal strain needs. Give the 6 × 6 one, or plane = 'stress'."
            )
        notice(
            self.domain.comm,
            f"A {cause}, so stress and von_mises take it as zero. The 6 × 6 one tells it.",
        )

    def _tensor_sizes(self, name: str) -> tuple[int, ...]:
        if name == "stiffness":
            return (3, 6) if self.domain.dim == 2 else (6,)
        if name == "expansion":
            return (2, 3) if self._thin else (3,)
        return ()

    def _coefficient(self, domain: Domain, name: str, data: Data) -> Any:
        if name == "stiffness":
            return tensor(domain, data, name, self._tensor_sizes(name))
        if name == "temperature_change":
            return temperature(domain, data)
        return super()._coefficient(domain, name, data)

    def _choose_element(self, domain: Domain) -> Any:
        self._unlocked = self._would_lock(domain)
        return "Lagrange", self._degree, (domain.dim,)

    def _would_lock(self, domain: Domain) -> bool:
        poisson, cell = self.coefficients.get("poisson"), domain.mesh.topology.cell_name()
        if poisson is None or (self._degree, cell) != (2, "tetrahedron"):
            return False
        return exceeds_nearly_incompressible(domain, poisson)

    def _is_outdated(self) -> bool:
        if not isinstance(self.domain, Domain):
            return False
        return super()._is_outdated() or self._would_lock(self.domain) > self._unlocked


def check_given(material: Mapping[str, Data]) -> None:
    """Refuse coefficients that lack their partners, or that exclude each other."""
    given = {name for name, data in material.items() if data is not None}
    for name in ("young", "poisson"):
        if {name, "stiffness"} <= given:
            raise InputError(f"give {name} or stiffness, not both")
        if not {name, "stiffness"} & given:
            raise InputError(f"Elasticity needs {name}, or else stiffness")
    if "temperature_change" in given and "expansion" not in given:
        raise InputError("temperature_change needs expansion, the strain that one degree makes")


def check_plane(plane: Any, dim: int) -> None:
    check_choice("plane", plane, ("strain", "stress"))
    if plane == "stress" and dim != 2:
        raise InputError("plane = 'stress' needs a 2D domain")
