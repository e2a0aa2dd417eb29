"""Diffusion."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.physics.conditions import Boundary
from gmsfem_dolfinx.physics.fields import Data, check_range
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.system import FineSystem


class Laplace(Problem):
    """−∇·(κ∇u) = f with (multi)linear elements, where κ is the ``conductivity``. Collective."""

    def __init__(
        self,
        domain: Domain | TiledDomain,
        *,
        conductivity: Data = 1.0,
        source: Data = None,
        boundary: Boundary | None = None,
    ) -> None:
        super().__init__(domain, {"conductivity": conductivity}, {}, source, boundary)

    def form(self, u: ufl.core.expr.Expr, v: ufl.core.expr.Expr) -> ufl.Form:
        return self.modulus() * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx

    def check_coefficients(self, system: FineSystem) -> None:
        check_range(system.domain, self.modulus(), "conductivity", 0, np.inf)

    def modulus(self) -> ufl.core.expr.Expr:
        return self.coefficients["conductivity"]

    def derived_fields(self, u: fem.Function) -> dict[str, ufl.core.expr.Expr]:
        return {"flux": -self.modulus() * ufl.grad(u)}

    def _choose_element(self, domain: Domain) -> Any:
        return "Lagrange", 1
