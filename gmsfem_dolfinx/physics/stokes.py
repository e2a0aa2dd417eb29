"""Creeping flow."""

from typing import Any

import numpy as np
import ufl

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.parallel import largest
from gmsfem_dolfinx.physics.conditions import (
    Boundary,
    Pin,
    Points,
    Slip,
    boundary_names,
    each,
    listed,
)
from gmsfem_dolfinx.physics.fields import Data, check_range, samples
from gmsfem_dolfinx.physics.floating import translations, translations_and_rotations
from gmsfem_dolfinx.physics.flow import FlowSystem
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.rotated import rotated_element, rotated_viscous_form
from gmsfem_dolfinx.physics.slip import is_flat
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.physics.velocities import suits_rotated, velocity_element


class Stokes(Problem):
    """−∇·(2με(u)) + ∇p = f and ∇·u = 0, where μ is the ``viscosity``. Collective.

    A constant viscosity makes that −μΔu + ∇p = f, and a traction then means μ ∂u/∂n − pn. With a
    varying one, or slip on a wall that is not flat, it means the true force, 2με(u)n − pn.

    With a constant viscosity, the velocity is Crouzeix–Raviart on tetrahedra, and Rannacher–Turek
    on parallelograms and parallelepipeds, such as voxels. Otherwise it is quadratic in 2D, and
    linear or trilinear with a bubble on each face in 3D. The pressure is constant on each cell, and
    has zero mean in a body of fluid that has no open boundary.

    Args:
        source: f, by default zero.
        boundary: By boundary name, a condition or a list of them.
        points: Forces at points.
    """

    _system_type = FlowSystem

    def __init__(
        self,
        domain: Domain | TiledDomain,
        *,
        viscosity: Data = 1.0,
        source: Data = None,
        boundary: Boundary | None = None,
        points: Points | None = None,
    ) -> None:
        if each(conditions := listed(boundary, points), Pin):
            raise InputError("a flow takes forces at points, but no pins. Hold it on a boundary.")
        super().__init__(domain, {"viscosity": viscosity}, {}, source, conditions)

    @property
    def law(self) -> str:
        return f"{super().law} symmetric={bool(self._symmetric)}"

    def form(self, u: ufl.core.expr.Expr, v: ufl.core.expr.Expr) -> ufl.Form:
        if self._symmetric:
            strain_rates = ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v))
            return 2 * self.modulus() * ufl.inner(*strain_rates) * ufl.dx
        if self._rotated:
            return rotated_viscous_form(self.modulus(), u, v)
        return self.modulus() * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx

    def check_coefficients(self, system: FineSystem) -> None:
        check_range(system.domain, self.modulus(), "viscosity", 0, np.inf)

    def modulus(self) -> ufl.core.expr.Expr:
        return self.coefficients["viscosity"]

    def rigid_motions(self, points: np.ndarray) -> np.ndarray:
        if self._symmetric:
            return translations_and_rotations(points)
        return translations(points, points.shape[1])

    def as_in_format_1(self) -> Problem:
        if not self._symmetric:
            return self
        return _PlainGradient(self.domain, boundary=self.conditions, **self.coefficients)

    def _choose_element(self, domain: Domain) -> Any:
        self._symmetric = self._needs_true_stress(domain)
        # The rotated element has no Korn inequality, which the symmetric gradient needs.
        self._rotated = not self._symmetric and suits_rotated(domain)
        if self._rotated:
            return rotated_element(domain.dim, (domain.dim,))
        return velocity_element(domain, self._symmetric)

    def _needs_true_stress(self, domain: Domain) -> bool:
        names = boundary_names(self.conditions)
        walls = (domain.facets(name, besides=names) for name, _ in each(self.conditions, Slip))
        return self._viscosity_varies(domain) or not all(is_flat(domain, wall) for wall in walls)

    def _viscosity_varies(self, domain: Domain) -> bool:
        values = samples(domain, self.modulus())
        most, least = (sign * largest(domain.comm, sign * values) for sign in (1, -1))
        return most - least > 1e-12 * most

    def _is_outdated(self) -> bool:
        if not isinstance(self.domain, Domain):
            return False
        return super()._is_outdated() or self._needs_true_stress(self.domain) != self._symmetric


class _PlainGradient(Stokes):
    """The form μ∇u : ∇v whatever the viscosity. It serves only to recognize saved bases."""

    def _needs_true_stress(self, domain: Domain) -> bool:
        return False
