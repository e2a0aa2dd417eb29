"""Creeping flow."""

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.parallel import summed
from gmsfem_dolfinx.physics.conditions import Boundary
from gmsfem_dolfinx.physics.fields import Data, cellwise, check_range
from gmsfem_dolfinx.physics.problem import Constraint, FineLoad, Problem

# Velocities that are inf-sup stable beside a piecewise constant pressure.
_VELOCITY_ELEMENTS = {2: ("Lagrange", 2), 3: ("CR", 1)}


def _divergence(velocity: ufl.Argument, pressure: ufl.Argument) -> ufl.Form:
    return -pressure * ufl.div(velocity) * ufl.dx


class Stokes(Problem):
    """−∇·(μ∇u) + ∇p = f and ∇·u = 0, where μ is the ``viscosity``. Collective.

    The velocity is quadratic in 2D and Crouzeix–Raviart in 3D; the pressure is constant on each
    cell. In a body of fluid that has no open boundary, the pressure has zero mean.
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
        self._viscosity = cellwise(domain, viscosity, (), "viscosity")
        element = (*_VELOCITY_ELEMENTS[domain.dim], (domain.dim,))
        super().__init__(domain, element, source, boundary)
        open_nodes = self._open_nodes()
        openings = self._by_body(open_nodes[self.nodes.of_cell].any(axis=1))
        self.constraint = Constraint(_divergence, open_nodes, np.flatnonzero(openings == 0))
        self._refuse_net_flux(self.boundary.values())

    def form(self, u: ufl.core.expr.Expr, v: ufl.core.expr.Expr) -> ufl.Form:
        return self._viscosity * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx

    def check_coefficients(self) -> None:
        check_range(self.domain, self._viscosity, "viscosity", 0, np.inf)

    def modulus(self) -> ufl.core.expr.Expr:
        return self._viscosity

    def load(self, source: Data = None, boundary: Boundary | None = None) -> FineLoad:
        load = super().load(source, boundary)
        if boundary is not None:
            self._refuse_net_flux(load.values)
        return load

    def _by_body(self, cell_values: np.ndarray) -> np.ndarray:
        sums = np.bincount(self.bodies.of_cell, cell_values, len(self.bodies))
        return summed(self.domain.comm, sums.astype(float))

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
        velocity = self.function(values)
        outflow = self._by_body(self.by_cell(ufl.div(velocity) * ufl.dx))[sealed]
        speed = sum(abs(component) for component in velocity) * ufl.ds(degree=2)
        leaking = abs(outflow) > 1e-10 * self._by_body(self.by_cell(speed))[sealed]
        if leaking.any():
            raise InputError(
                f"the prescribed velocities give enclosed fluid a net flux of "
                f"{outflow[leaking][0]:.6g} (outward). Balance them, or leave a boundary open."
            )
