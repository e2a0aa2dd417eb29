"""Creeping flow."""

from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.parallel import largest
from gmsfem_dolfinx.physics.conditions import Boundary
from gmsfem_dolfinx.physics.fields import Data, cellwise, check_range, samples
from gmsfem_dolfinx.physics.floating import translations_and_rotations
from gmsfem_dolfinx.physics.hydrostatics import Hydrostatics
from gmsfem_dolfinx.physics.loads import SplitLoad
from gmsfem_dolfinx.physics.problem import Constraint, Problem
from gmsfem_dolfinx.physics.velocities import velocity_element


def _divergence(velocity: Any, pressure: Any) -> ufl.Form:
    return -pressure * ufl.div(velocity) * ufl.dx


class Stokes(Problem):
    """−∇·(2με(u)) + ∇p = f and ∇·u = 0, where μ is the ``viscosity``. Collective.

    A constant viscosity makes that −μΔu + ∇p = f, and a traction then means μ ∂u/∂n − pn. With a
    varying one it means the true force, 2με(u)n − pn.

    The velocity is quadratic in 2D. In 3D it is Crouzeix–Raviart or, if the viscosity varies,
    linear with a bubble on each face. The pressure is constant on each cell, and has zero mean in
    a body of fluid that has no open boundary.
    """

    constraint: Constraint

    def __init__(
        self,
        domain: Domain,
        *,
        viscosity: Data = 1.0,
        source: Data = None,
        boundary: Boundary | None = None,
    ) -> None:
        self.domain = domain
        self._keywords = {"viscosity": cellwise(domain, viscosity, (), "viscosity")}
        self._symmetric = self._viscosity_varies()
        super().__init__(domain, velocity_element(domain.dim, self._symmetric), source, boundary)
        open_nodes = self._open_nodes()
        openings = self.by_body(self.bodies.of_cell, open_nodes[self.nodes.of_cell].any(axis=1))
        self.constraint = Constraint(_divergence, open_nodes, np.flatnonzero(openings == 0))
        self._refuse_net_flux(self.boundary.values())

    def form(self, u: ufl.core.expr.Expr, v: ufl.core.expr.Expr) -> ufl.Form:
        if self._symmetric:
            strain_rates = ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v))
            return 2 * self.modulus() * ufl.inner(*strain_rates) * ufl.dx
        return self.modulus() * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx

    def check_coefficients(self) -> None:
        check_range(self.domain, self.modulus(), "viscosity", 0, np.inf)

    def modulus(self) -> ufl.core.expr.Expr:
        return self._keywords["viscosity"]

    def rigid_motions(self, points: np.ndarray) -> np.ndarray:
        if self._symmetric:
            return translations_and_rotations(points)
        return super().rigid_motions(points)

    def load(self, source: Data = None, boundary: Boundary | None = None) -> SplitLoad:
        load = super().load(source, boundary)
        if boundary is not None:
            self._refuse_net_flux(load.prescribed)
        return load

    def as_in_format_1(self) -> Problem:
        if not self._symmetric:
            return self
        conditions: Any = self.boundary.conditions
        return _PlainGradient(self.domain, boundary=conditions, **self._keywords)

    def _viscosity_varies(self) -> bool:
        values = samples(self.domain, self.modulus())
        most, least = (sign * largest(self.domain.comm, sign * values) for sign in (1, -1))
        return most - least > 1e-12 * most

    def _is_outdated(self) -> bool:
        return super()._is_outdated() or self._viscosity_varies() != self._symmetric

    @cached_property
    def _hydrostatics(self) -> Hydrostatics:
        return Hydrostatics(self, self.constraint.open_nodes)

    def _without_pressure(
        self, source: ufl.core.expr.Expr | None, inside: np.ndarray, outside: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._hydrostatics.split(source, inside, outside)

    def _open_nodes(self) -> np.ndarray:
        mesh = self.domain.mesh
        normal_flux = ufl.dot(ufl.TestFunction(self.space), ufl.FacetNormal(mesh)) * ufl.ds
        flux = abs(self.nodes.rows(self.function(self.assemble(normal_flux)).x.array))
        facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        outer = fem.locate_dofs_topological(self.space, self.domain.dim - 1, facets)
        is_open = np.zeros(len(flux), dtype=bool)
        free_flux = (flux * ~self.boundary.constrained)[outer].sum(axis=1)
        is_open[outer] = free_flux > 1e-8 * flux[outer].sum(axis=1)
        return is_open

    def _refuse_net_flux(self, values: np.ndarray) -> None:
        sealed = self.constraint.sealed_bodies
        if not len(sealed) or not self.domain.comm.allreduce(np.count_nonzero(values)):
            return
        velocity, bodies = self.function(values), self.bodies.of_cell
        outflow = self.by_body(bodies, self.by_cell(ufl.div(velocity) * ufl.dx))[sealed]
        speed = sum(abs(component) for component in velocity) * ufl.ds(degree=2)
        speed += abs(ufl.div(velocity)) * ufl.dx(degree=2)
        leaking = abs(outflow) > 1e-10 * self.by_body(bodies, self.by_cell(speed))[sealed]
        if leaking.any():
            raise InputError(
                f"the prescribed velocities give enclosed fluid a net flux of "
                f"{outflow[leaking][0]:.6g} (outward). Balance them, or leave a boundary open."
            )


class _PlainGradient(Stokes):
    """The form μ∇u : ∇v whatever the viscosity. It serves only to recognize saved bases."""

    def _viscosity_varies(self) -> bool:
        return False
