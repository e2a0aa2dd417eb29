"""Bodies on a mesh that are free to move. Solvers pin them, and the motion is then taken out."""

from typing import TYPE_CHECKING

import numpy as np

from gmsfem_dolfinx.parallel import summed
from gmsfem_dolfinx.physics import floating
from gmsfem_dolfinx.physics.nodes import vertex_slots
from gmsfem_dolfinx.physics.offsets import clusters, pseudo_inverse

if TYPE_CHECKING:
    from gmsfem_dolfinx.physics.system import FineSystem


class FreeBodies:
    """Those of a system, which may have none. Collective, and so are all methods.

    Attributes:
        count: How many there are.
        is_barely_held: Whether slip walls lie almost along some motion that they stop.
        pins: By owned node and component, the unknowns that solvers hold at zero.
    """

    def __init__(self, system: "FineSystem") -> None:
        self._system, self._comm, nodes = system, system.domain.comm, system.nodes
        felt, slid = self._felt()
        self._free = floating.unfelt(felt, system.problem.resisted_motions(system))
        self.is_barely_held = floating.is_barely_held(felt, slid, self._free)
        is_free = self._free.any(axis=(1, 2))
        self.count, self.pins = int(is_free.sum()), np.zeros((nodes.owned, nodes.width), dtype=bool)
        if not self.count:
            return
        self._bodies = system.body_of_node[: nodes.owned]
        self._points = system.unwrapped_points()[: nodes.owned]
        self._volumes = system.node_volumes()
        of_body = clusters(system)
        for body in np.flatnonzero(is_free & (np.bincount(of_body)[of_body] > 1))[:1]:
            raise floating.hinged_error(self._centre(body))
        self._motions = self._rigid(self._points - system.domain.box[0]) @ self._free[self._bodies]
        self._weighed = self._volumes[:, None, None] * self._motions
        self._inverse_mass = pseudo_inverse(self._products(self._weighed, self._motions))
        self.pins[self._chosen_pins(is_free)] = True

    def balanced(self, forces: np.ndarray) -> np.ndarray:
        """Forces by owned node, less a spread load with their resultants."""
        if not self.count:
            return forces
        amounts = self._inverse_mass @ self._products(self._motions, forces[:, :, None])
        return forces - self._combined(self._weighed, amounts)

    def excess(self, forces: np.ndarray) -> np.ndarray:
        """What :meth:`balanced` takes out. Refuses more than the data's errors can account for."""
        system, excess = self._system, forces - self.balanced(forces)
        left, whole = (system.by_body(self._bodies, abs(f).sum(axis=1)) for f in (excess, forces))
        for body in np.flatnonzero(left > floating.BALANCED * whole)[:1]:
            centre, inside = self._centre(body), self._bodies == body
            motions = system.problem.rigid_motions(self._points[inside] - centre)
            resultants = summed(self._comm, np.einsum("ncm,nc->m", motions, excess[inside]))
            raise floating.unbalanced_error(len(left), centre, resultants, whole[body], system)
        return excess

    def centred(self, u: np.ndarray) -> np.ndarray:
        """A field less its mean free motion."""
        if not self.count:
            return u
        amounts = self._inverse_mass @ self._products(self._weighed, u[:, :, None])
        return u - self._combined(self._motions, amounts)

    def pinned(self, u: np.ndarray) -> np.ndarray:
        """A field, moved so that it is zero at the pins."""
        if not self.count:
            return u
        felt = self._motions * self.pins[:, :, None]
        amounts = pseudo_inverse(self._products(felt, felt)) @ self._products(felt, u[:, :, None])
        return u - self._combined(self._motions, amounts)

    def _felt(self) -> tuple[np.ndarray, np.ndarray]:
        """By body, the products of what held values, walls and periods feel of each motion; and
        those of the whole motions on the slip walls."""
        system, nodes, slip = self._system, self._system.nodes, self._system.ties.slip
        constrained, low = system.boundary.constrained, system.domain.box[0]
        is_held = constrained.any(axis=1)
        is_held[slip.nodes] = True
        cells, slots = np.nonzero(is_held[nodes.of_cell])
        held, bodies = nodes.of_cell[cells, slots], system.bodies.of_cell[cells]
        shifts = system.unwrapping.shifts[system.pieces.of_cell[cells]]
        motions = self._rigid(nodes.points[held, : len(low)] + shifts - low)
        felt = motions * constrained[held, :, None] + motions - slip.among(held).completed(motions)
        sliding, count = motions * np.isin(held, slip.nodes)[:, None, None], len(system.bodies)
        slid = floating.products(self._comm, sliding, sliding, bodies, count)
        felt = np.concatenate([felt, floating.turns(self._rigid, system.unwrapping.windings)])
        bodies = np.append(bodies, system.unwrapping.winders)
        return floating.products(self._comm, felt, felt, bodies, count), slid

    def _chosen_pins(self, is_free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At vertices if there are nodes, since a flow needs the others to pass between cells."""
        system, nodes = self._system, self._system.nodes
        is_vertex = np.zeros(len(nodes.points), dtype=bool)
        is_vertex[system.space.dofmap.list[:, vertex_slots(system.space)]] = True
        is_open = ~(system.boundary.constrained | system.ties.dependent) & is_vertex[:, None]
        at, components = np.nonzero(is_open[: nodes.owned] & is_free[self._bodies, None])
        keys = nodes.keys[at] + components.astype(np.uint64)
        rows = self._motions[at, components]
        chosen = floating.stopping_pins(self._comm, rows, self._bodies[at], keys, self._free)
        return at[chosen], components[chosen]

    def _rigid(self, arms: np.ndarray) -> np.ndarray:
        return self._system.problem.rigid_motions(arms / np.ptp(self._system.domain.box, 0).max())

    def _centre(self, body: int) -> np.ndarray:
        volumes = self._volumes * (self._bodies == body)
        sums = summed(self._comm, np.append(volumes @ self._points, volumes.sum()))
        return sums[:-1] / sums[-1]

    def _products(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return floating.products(self._comm, left, right, self._bodies, len(self._free))

    def _combined(self, fields: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        return np.vecdot(fields, amounts[self._bodies, None, :, 0])
