"""Isotropic linear elasticity."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.errors import InputError, check_choice
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.physics.conditions import Boundary
from gmsfem_dolfinx.physics.fields import Data, check_range
from gmsfem_dolfinx.physics.floating import translations_and_rotations
from gmsfem_dolfinx.physics.locking import notice_bending, notice_incompressible
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.system import FineSystem


class Elasticity(Problem):
    """−∇·σ = f with σ = 2με(u) + λ(∇·u)I and (multi)linear elements. Collective.

    In 2D, ``plane`` is "strain" for a thick body and "stress" for a thin plate.
    """

    def __init__(
        self,
        domain: Domain | TiledDomain,
        *,
        young: Data,
        poisson: Data,
        plane: str = "strain",
        source: Data = None,
        boundary: Boundary | None = None,
    ) -> None:
        check_plane(plane, domain.dim)
        self._thin, material = plane == "stress", {"young": young, "poisson": poisson}
        super().__init__(domain, material, {"plane": plane}, source, boundary)
        if isinstance(domain, Domain):
            notice_bending(domain)

    @property
    def _shear(self) -> ufl.core.expr.Expr:
        return self.coefficients["young"] / (2 * (1 + self.coefficients["poisson"]))

    @property
    def _lame(self) -> ufl.core.expr.Expr:
        poisson = self.coefficients["poisson"]
        return 2 * self._shear * poisson / (1 - (1 if self._thin else 2) * poisson)

    def stress(self, u: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        """σ(u) in UFL; in 2D, its part in the plane."""
        identity = ufl.Identity(self.domain.dim)
        return 2 * self._shear * ufl.sym(ufl.grad(u)) + self._lame * ufl.div(u) * identity

    def form(self, u: ufl.core.expr.Expr, v: ufl.core.expr.Expr) -> ufl.Form:
        return ufl.inner(self.stress(u), ufl.sym(ufl.grad(v))) * ufl.dx

    def check_coefficients(self, system: FineSystem) -> None:
        check_range(system.domain, self.coefficients["young"], "young", 0, np.inf)
        check_range(system.domain, self.coefficients["poisson"], "poisson", -1, 0.5)
        if not self._thin:
            notice_incompressible(system.domain, self.coefficients["poisson"])

    def modulus(self) -> ufl.core.expr.Expr:
        return self._lame + 2 * self._shear

    def rigid_motions(self, points: np.ndarray) -> np.ndarray:
        return translations_and_rotations(points)

    def derived_fields(self, u: fem.Function) -> dict[str, ufl.core.expr.Expr]:
        stress = self.stress(u)
        if self.domain.dim == 2:
            across = 0 if self._thin else self._lame * ufl.div(u)
            stress = ufl.as_matrix([[*stress[0, :], 0], [*stress[1, :], 0], [0, 0, across]])
        deviator = ufl.dev(stress)
        return {"stress": stress, "von_mises": ufl.sqrt(1.5 * ufl.inner(deviator, deviator))}

    def _choose_element(self, domain: Domain) -> Any:
        return "Lagrange", 1, (domain.dim,)


def check_plane(plane: Any, dim: int) -> None:
    check_choice("plane", plane, ("strain", "stress"))
    if plane == "stress" and dim != 2:
        raise InputError("plane = 'stress' needs a 2D domain")
