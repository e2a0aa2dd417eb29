"""The rigid part of a solution: 300 K, say, or the shift and turn that all grips share.

It has no energy, but it would swamp the rest in round-off and, through a Robin term, in the norm
that the tolerance is relative to. So it is taken out of the load, and added to the result.
"""

from typing import TYPE_CHECKING

import numpy as np

from gmsfem_dolfinx.geometry.pieces import components
from gmsfem_dolfinx.physics import floating
from gmsfem_dolfinx.physics.loads import without_round_off

if TYPE_CHECKING:
    from gmsfem_dolfinx.physics.system import FineSystem

_SINGULAR = 1e-13


class Offsets:
    """The rigid motions of each *cluster*: the bodies that shared nodes tie together. Collective.

    Attributes:
        resisted: Whether any of them has energy all the same, as under a Robin term.
    """

    def __init__(self, system: "FineSystem") -> None:
        self._system, self._comm = system, system.domain.comm
        of_body = clusters(system)
        self._count, self._of_node = of_body.max() + 1, np.zeros(system.nodes.owned, np.int32)
        if self._count > 1:
            self._of_node = of_body[system.body_of_node[: system.nodes.owned]]
        self._fixed = system.boundary.constrained[: system.nodes.owned]
        box = system.domain.box
        self._centre, self._length = box.mean(axis=0), np.max(box[1] - box[0])
        points = system.nodes.points[: system.nodes.owned, : system.domain.dim]
        self._points = (points - self._centre) / self._length
        self._count_of_motions, self._pushes = system.problem.offset_motions(
            system, self._centre, self._length
        )
        self.resisted = self._pushes is not None

    def split(self, forces: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
        """The offset, its forces, and the forces and values that it leaves.

        It is the best fit to the prescribed values and, where those leave it open, the one that
        balances the forces. So a rigid motion added to the solution is added to the offset.
        """
        if not self.resisted and not self._comm.allreduce(np.count_nonzero(values)):
            return np.zeros_like(values), np.zeros_like(forces), forces, values
        motions, pushes = self._allowed()
        felt = motions * self._fixed[:, :, None]
        gram = self._products(felt, felt)
        inverse = pseudo_inverse(gram)
        amounts = inverse @ self._products(felt, values[:, :, None])
        # A second pass leaves no more than the round-off of the data.
        misfit = values - self._combined(motions, amounts)
        amounts += inverse @ self._products(felt, misfit[:, :, None])
        taken = np.zeros_like(forces)
        if pushes is not None:
            sizes, directions = np.linalg.eigh(gram)
            unfelt = directions * (sizes <= _SINGULAR * sizes[:, -1:])[:, None] @ directions.mT
            stiffness = self._products(motions, pushes)
            for _ in range(2):
                unbalanced = forces - self._combined(pushes, amounts)
                net = self._products(motions, unbalanced[:, :, None])
                amounts += pseudo_inverse(unfelt @ stiffness @ unfelt) @ unfelt @ net
            taken = self._combined(pushes, amounts)
        offset = self._combined(motions, amounts)
        return (
            offset,
            abs(taken),
            without_round_off(self._comm, (forces - taken) * ~self._fixed, taken),
            without_round_off(self._comm, (values - offset) * self._fixed, offset),
        )

    def nearest(self, u: np.ndarray) -> np.ndarray:
        """The rigid motion that takes the most energy out of a field."""
        if self._pushes is None:
            return np.zeros_like(u)
        motions, pushes = self._allowed()
        assert pushes is not None
        stiffness = self._products(motions, pushes)
        amounts = pseudo_inverse(stiffness) @ self._products(pushes, u[:, :, None])
        return self._combined(motions, amounts)

    def _allowed(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The motions and their forces, less those that slip or periodic conditions forbid."""
        motions = self._system.problem.rigid_motions(self._points)[:, :, : self._count_of_motions]
        if not (ties := self._system.ties):
            return motions, self._pushes
        misfits = motions - ties.completed(motions)
        allowed = floating.unfelt(self._products(misfits, misfits))[self._of_node]
        return motions @ allowed, None if self._pushes is None else self._pushes @ allowed

    def _products(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return floating.products(self._comm, left, right, self._of_node, self._count)

    def _combined(self, fields: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        return np.einsum("ncm,nm->nc", fields, amounts[self._of_node, :, 0])


def pseudo_inverse(grams: np.ndarray) -> np.ndarray:
    return np.linalg.pinv(grams, rcond=_SINGULAR, hermitian=True)


def clusters(system: "FineSystem") -> np.ndarray:
    """That of each body."""
    nodes, bodies = system.nodes, system.bodies
    if len(bodies) == 1:
        return np.zeros(1, dtype=np.int32)
    of_node = system.body_of_node
    cells, slots = np.nonzero(of_node[nodes.of_cell] != bodies.of_cell[:, None])
    ties = np.column_stack([bodies.of_cell[cells], of_node[nodes.of_cell[cells, slots]]])
    ties = np.vstack(system.domain.comm.allgather(np.unique(ties, axis=0)))
    return components(len(bodies), *ties.T)[1]
