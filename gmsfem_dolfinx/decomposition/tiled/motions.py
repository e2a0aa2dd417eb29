"""Rigid motions on the blocks of a tiled domain: the resultants of loads, and the means of fields.

They give what a mesh finds node by node: the offset under convection, and the balance and the
mean position of floating bodies.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.fields import BlockFields
from gmsfem_dolfinx.algebra.submesh import BlockLoad
from gmsfem_dolfinx.parallel import summed
from gmsfem_dolfinx.physics.floating import BALANCED, unbalanced_error
from gmsfem_dolfinx.physics.offsets import pseudo_inverse

if TYPE_CHECKING:
    from gmsfem_dolfinx.decomposition.tiled.decomposition import TiledDecomposition

type Loads = dict[int, BlockLoad]


class BlockMotions:
    """Amounts of motions are by body and motion. All methods are collective."""

    def __init__(self, cut: "TiledDecomposition", blocks: Mapping[int, Block]) -> None:
        self._cut, self._blocks, self._system = cut, blocks, cut.system
        self._holds, self._layout = cut.system.holds, cut.layout

    def resultants(self, loads: Loads) -> np.ndarray:
        """The work of some loads in each motion."""

        def work(kind: int, own: np.ndarray) -> np.ndarray:
            return loads[kind].mixed(self._shapes(kind).T @ loads[kind].forces, own)

        return self._moments(work)

    def balanced(self, loads: Loads, must_be: bool) -> Loads:
        """Less a spread load with their resultants on the floating bodies. If they ``must_be``
        balanced, that is no more than the data's errors can account for."""
        net = np.vecdot(self._system.free_motions, self.resultants(loads)[:, None])
        amounts = np.vecdot(self._inverse_mass, net[:, None])
        if must_be:
            self._refuse_unbalanced(loads, amounts)
        balanced = {}
        for kind, load in loads.items():
            local = np.vecdot(self._frames(kind), amounts[self._cut.bodies(kind), None])
            spread = self._cut.blueprints[kind].folded(self._weighed(kind))
            values, inflows = (
                np.pad(part, ((0, 0), (0, local.shape[1]))) for part in (load.values, load.inflows)
            )
            scale = abs(local).max() or 1.0
            weights = np.hstack([load.weights, local / scale])
            forces = np.hstack([load.forces, -scale * spread])
            balanced[kind] = BlockLoad(forces, values, inflows, weights)
        return balanced

    def centring(self, found: BlockFields, amounts: np.ndarray) -> np.ndarray:
        """The amounts that, in place of these, leave a field no mean in the free motions."""
        means = self._moments(lambda kind, own: found.products(kind, own, self._weighed(kind)))
        means += np.vecdot(self._mass, amounts[:, None])
        return amounts - np.vecdot(self._inverse_mass, means[:, None])

    @cached_property
    def conductances(self) -> np.ndarray:
        """By cluster, a(1, 1) of the convections."""
        blueprints = self._cut.blueprints
        return self._by_cluster(lambda kind, own: np.full(len(own), blueprints[kind].cooling.sum()))

    def coolings(self, found: BlockFields) -> np.ndarray:
        """By cluster, a(u, 1) of a field."""

        def cooling(kind: int, own: np.ndarray) -> np.ndarray:
            column = self._cut.blueprints[kind].cooling
            return found.products(kind, own, column[:, None])[:, 0] if column.any() else 0.0 * own

        return self._by_cluster(cooling)

    def heatings(self, loads: Loads) -> np.ndarray:
        """By cluster, the sum of some scalar loads."""
        return np.bincount(self._holds.clusters, self.resultants(loads)[:, 0])

    def _refuse_unbalanced(self, loads: Loads, amounts: np.ndarray) -> None:
        def size(kind: int, own: np.ndarray) -> np.ndarray:
            return abs(loads[kind].weights[own]) @ abs(loads[kind].forces).sum(axis=0)

        atlas, mass = self._system.atlas, self._mass
        net, whole = np.vecdot(mass, amounts[:, None]), self._by_body(size)
        left = np.sqrt(abs(np.vecdot(net, amounts)) * mass[:, 0, 0])
        for body in np.flatnonzero(left > BALANCED * whole)[:1]:
            centre, resultants = self._holds.about_centre(mass[body], net[body])
            hint = " To leave loose pieces out, tile with keep='largest'." * (len(whole) > 1)
            raise unbalanced_error(len(whole), centre, resultants, whole[body], atlas, hint)

    @cached_property
    def _mass(self) -> np.ndarray:
        def mass(kind: int, own: np.ndarray) -> np.ndarray:
            frames = self._frames(kind)[own]
            return frames.mT @ (self._shapes(kind).T @ self._weighed(kind)) @ frames

        return self._by_body(mass, self._system.free_motions.shape[1:])

    @cached_property
    def _inverse_mass(self) -> np.ndarray:
        free = self._system.free_motions
        return pseudo_inverse(free @ self._mass @ free)

    def _shapes(self, kind: int) -> np.ndarray:
        """The motions of a block at the origin, as columns."""
        motions = self._holds.motions(self._blocks[kind].nodes.points)
        return motions.reshape(-1, motions.shape[2])

    def _weighed(self, kind: int) -> np.ndarray:
        block = self._blocks[kind]
        return block.nodes.volumes.repeat(block.width)[:, None] * self._shapes(kind)

    def _frames(self, kind: int) -> np.ndarray:
        """For each held block, its body's motions as mixtures of the shapes."""
        return self._holds.shifting(self._cut.origins(kind))

    def _moments(self, local: Callable[[int, np.ndarray], np.ndarray]) -> np.ndarray:
        """From those of each own block in the shapes."""
        return self._by_body(
            lambda kind, own: np.vecdot(self._frames(kind)[own].mT, local(kind, own)[:, None]),
            self._system.free_motions.shape[1:2],
        )

    def _by_cluster(self, shares: Callable[[int, np.ndarray], np.ndarray]) -> np.ndarray:
        return np.bincount(self._holds.clusters, self._by_body(shares))

    def _by_body(
        self, shares: Callable[[int, np.ndarray], np.ndarray], shape: tuple[int, ...] = ()
    ) -> np.ndarray:
        sums = np.zeros((self._system.body_count, *shape))
        for kind, count in self._layout.owned.items():
            if count:
                np.add.at(sums, self._cut.bodies(kind)[:count], shares(kind, np.arange(count)))
        return summed(self._layout.comm, sums)


def on_unknowns(loads: Loads, blocks: Mapping[int, Block]) -> Loads:
    """Without the forces on prescribed values."""
    return {
        kind: replace(load, forces=load.forces * blocks[kind].nodes.free.reshape(-1, 1))
        for kind, load in loads.items()
    }
