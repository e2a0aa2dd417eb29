"""Diffusion."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.parallel import notice
from gmsfem_dolfinx.physics.conditions import Boundary, Points, listed
from gmsfem_dolfinx.physics.fields import Data, check_range
from gmsfem_dolfinx.physics.problem import Problem, degree_option
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.physics.tensors import check_positive


class Laplace(Problem):
    """−∇·(κ∇u) = f. Collective.

    Args:
        conductivity: κ, a scalar or a symmetric positive tensor.
        degree: That of the Lagrange elements, 1 or 2.
        source: f, by default zero.
        boundary: By boundary name, a condition or a list of them.
        points: Forces and pins at points.
    """

    def __init__(
        self,
        domain: Domain | TiledDomain,
        *,
        conductivity: Data = 1.0,
        degree: int = 1,
        source: Data = None,
        boundary: Boundary | None = None,
        points: Points | None = None,
    ) -> None:
        material = {"conductivity": conductivity}
        super().__init__(domain, material, degree_option(degree), source, listed(boundary, points))

    @property
    def _conductivity(self) -> ufl.core.expr.Expr:
        given = self.coefficients["conductivity"]
        return ufl.sym(given) if given.ufl_shape else given

    def form(self, u: ufl.core.expr.Expr, v: ufl.core.expr.Expr) -> ufl.Form:
        form = ufl.inner(self._conductivity * ufl.grad(u), ufl.grad(v)) * ufl.dx
        return sum((transfer * u * v * over for transfer, over in self.system.films), form)

    def check_coefficients(self, system: FineSystem) -> None:
        given = self.coefficients["conductivity"]
        if given.ufl_shape:
            check_positive(system.domain, given, "conductivity")
        else:
            check_range(system.domain, given, "conductivity", 0, np.inf)

    def modulus(self) -> ufl.core.expr.Expr:
        conductivity = self._conductivity
        return ufl.tr(conductivity) / self.domain.dim if conductivity.ufl_shape else conductivity

    def resisted_motions(self, system: FineSystem) -> np.ndarray | bool:
        if not system.films:
            return False
        shares = np.sum([system.by_cell(transfer * over) for transfer, over in system.films], 0)
        return system.by_body(system.bodies.of_cell, shares)[:, None] > 0

    def offset_motions(
        self, system: FineSystem, centre: np.ndarray, length: float
    ) -> tuple[int, np.ndarray | None]:
        test = ufl.TestFunction(system.space)
        forms = [transfer * test * over for transfer, over in system.films]
        return 1, system.assemble(*forms)[:, :, None] if forms else None

    def derived_fields(self, u: fem.Function) -> dict[str, ufl.core.expr.Expr]:
        return {"flux": -self._conductivity * ufl.grad(u)}

    def _coefficient(self, domain: Domain, name: str, data: Data) -> Any:
        is_square = isinstance(data, np.ndarray) and data.shape == (domain.dim, 2) == (2, 2)
        if is_square and len(values := np.unique(np.asarray(data))) == 1:
            notice(domain.comm, f"Four equal entries make no tensor, so {name} is {values[0]}.")
            data = values[0]
        return super()._coefficient(domain, name, data)

    def _tensor_sizes(self, name: str) -> tuple[int, ...]:
        return (self.domain.dim,)

    def _choose_element(self, domain: Domain) -> Any:
        return "Lagrange", self._degree
