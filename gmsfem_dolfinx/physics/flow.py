"""The fine system of a flow: its constraint, its openings and its hydrostatic pressure."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.physics.conditions import Conditions
from gmsfem_dolfinx.physics.hydrostatics import Hydrostatics
from gmsfem_dolfinx.physics.loads import Load, SplitLoad
from gmsfem_dolfinx.physics.system import Constraint, FineSystem

if TYPE_CHECKING:
    from gmsfem_dolfinx.physics.problem import Problem


def _divergence(velocity: Any, pressure: Any) -> ufl.Form:
    return -pressure * ufl.div(velocity) * ufl.dx


class FlowSystem(FineSystem):
    constraint: Constraint

    def __init__(self, problem: "Problem", domain: Domain, conditions: Conditions) -> None:
        super().__init__(problem, domain, conditions)
        open_nodes = self._open_nodes()
        openings = self.by_body(self.bodies.of_cell, open_nodes[self.nodes.of_cell].any(axis=1))
        self.constraint = Constraint(_divergence, open_nodes, np.flatnonzero(openings == 0))

    def check(self) -> None:
        super().check()
        self._refuse_net_flux(self.boundary.values())

    def load(self, given: Load) -> SplitLoad:
        load = super().load(given)
        if given.boundary is not None:
            self._refuse_net_flux(load.prescribed)
        return load

    @cached_property
    def _hydrostatics(self) -> Hydrostatics:
        return Hydrostatics(self, self.constraint.open_nodes)

    def _without_pressure(
        self, source: ufl.core.expr.Expr | None, inside: np.ndarray, outside: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._hydrostatics.split(source, inside, outside)

    def _open_nodes(self) -> np.ndarray:
        mesh = self.domain.mesh
        closed = np.append(self.boundary.slipping, self.ties.periodic.joined)
        facets = np.setdiff1d(dolfinx.mesh.exterior_facet_indices(mesh.topology), closed)
        tags = dolfinx.mesh.meshtags(mesh, self.domain.dim - 1, facets, 1)
        normal_flux = ufl.dot(ufl.TestFunction(self.space), ufl.FacetNormal(mesh))
        flux = self.assemble(normal_flux * ufl.ds(1, domain=mesh, subdomain_data=tags))
        is_outer = np.zeros(len(self.nodes.points), dtype=bool)
        is_outer[fem.locate_dofs_topological(self.space, self.domain.dim - 1, facets)] = True
        flux = self.ties.periodic.totals(flux * is_outer[: len(flux), None])
        free_flux = self.ties.slip.folded(flux) * ~self.boundary.constrained[: len(flux)]
        is_open = abs(free_flux).sum(axis=1) > 1e-8 * abs(flux).sum(axis=1)
        marks = self.function(is_open[:, None].repeat(self.nodes.width, axis=1))
        return self.nodes.rows(marks.x.array)[:, 0] > 0

    def _refuse_net_flux(self, values: np.ndarray) -> None:
        sealed = self.constraint.sealed_bodies
        if not len(sealed) or not self.domain.comm.allreduce(np.count_nonzero(values)):
            return
        velocity, bodies = self.function(self.ties.slip.completed(values)), self.bodies.of_cell
        outflow = self.by_body(bodies, self.by_cell(ufl.div(velocity) * ufl.dx))[sealed]
        speed = sum(abs(component) for component in velocity) * ufl.ds(degree=2)
        speed += abs(ufl.div(velocity)) * ufl.dx(degree=2)
        leaking = abs(outflow) > 1e-10 * self.by_body(bodies, self.by_cell(speed))[sealed]
        if leaking.any():
            raise net_flux_error(outflow[leaking][0])


def net_flux_error(outflow: float) -> InputError:
    return InputError(
        f"the prescribed velocities give enclosed fluid a net flux of {outflow:.6g} (outward). "
        "Balance them, or leave a boundary open."
    )
