"""How the prescribed values hold the bodies of an array: whether at all, and at what offset."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np
from scipy import linalg

from gmsfem_dolfinx.geometry.pieces import components
from gmsfem_dolfinx.physics.floating import floating_bodies, floating_error
from gmsfem_dolfinx.physics.loads import CANCELLED, EPSILON
from gmsfem_dolfinx.physics.offsets import pseudo_inverse
from gmsfem_dolfinx.physics.tiles.boundary import TiledBoundary
from gmsfem_dolfinx.physics.tiles.mixtures import Mixture, compressed
from gmsfem_dolfinx.tables import grouped, rows_of

if TYPE_CHECKING:
    from gmsfem_dolfinx.physics.tiles.system import TiledSystem

_ROUNDING = 2 * EPSILON


@dataclass(frozen=True)
class Prescribed:
    """Prescribed values, parted into an offset and the rest.

    Attributes:
        amounts: The offset, by cluster and rigid motion.
        sizes: By cluster, its largest value in the array's box.
        rest: By variant.
    """

    amounts: np.ndarray
    sizes: np.ndarray
    rest: dict[int, Mixture]

    @property
    def size(self) -> float:
        return float(self.sizes.max())


class Holds:
    """Rigid motions are affine, so a few nodes of each constrained patch stand for all of them.

    Attributes:
        clusters: For each body, the set of bodies that shared nodes tie it to.
        of_joint: The cluster of each joint.
    """

    def __init__(self, system: "TiledSystem") -> None:
        self._system, patches = system, system.patches
        box = system.domain.box
        self._centre, self._length = box.mean(axis=0), np.max(box[1] - box[0])
        samples = zip(*self._samples(), strict=True)
        self._joints, self._bodies, self._points = map(np.concatenate, samples)
        self.of_joint = np.zeros(len(patches.examples), dtype=np.int32)
        self.clusters = np.zeros(system.body_count, dtype=np.int32)
        if system.body_count > 1:
            pieces, copies = patches.in_parts(system.copies)
            bodies, joints = system.bodies[pieces], patches.joints[copies]
            self.of_joint[joints] = bodies
            self.clusters = components(system.body_count, bodies, self.of_joint[joints])[1]
            self.of_joint = self.clusters[self.of_joint]

    def refuse_floating(self) -> None:
        system = self._system
        felt = self._felt()
        floating = floating_bodies(MPI.COMM_SELF, felt, self._bodies, system.body_count, False)
        if len(floating):
            copy = np.argmax(system.bodies == floating[0])
            cell = np.argmax(system.pieces.of_cell == system.copies.things[copy])
            node = system.atlas.nodes.points[system.atlas.nodes.of_cell[cell, :1]]
            point = system.tiling.points(system.copies.tiles[[copy]], node)[0, : system.domain.dim]
            hint = " To leave loose pieces out, tile with keep='largest'." * (system.body_count > 1)
            raise floating_error(len(floating), system.body_count, point, hint)

    def motions(self, points: np.ndarray) -> np.ndarray:
        """The rigid motions by point, component and motion."""
        arms = (points[:, : len(self._centre)] - self._centre) / self._length
        return self._system.atlas.problem.rigid_motions(arms)

    def moved(self, amounts: np.ndarray, origins: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The rigid motion of each row of amounts, at points that lie around its own origin."""
        at_origins = np.vecdot(self.motions(origins + points[0]), amounts[:, None])
        turns = self.motions(self._centre + points - points[0]) - self.motions(self._centre[None])
        return at_origins[:, None] + np.tensordot(amounts, turns, (1, 2))

    def prescribed(self, boundary: TiledBoundary, origins: np.ndarray) -> Prescribed:
        """The offset is the rigid motion that best fits the values in each cluster."""
        values = boundary.values(origins[self._joints], self._points)
        amounts = self._fitted(values)
        corners = np.array(list(itertools.product(*self._system.domain.box.T)))
        sizes = abs(self.motions(corners) @ amounts.T).max(axis=(0, 1))
        noise = _ROUNDING * abs(values).max(initial=0)
        rest = dict(self._rest(boundary, origins, amounts, noise))
        if max(map(_largest, rest.values()), default=0) <= CANCELLED * sizes.max():
            rest = {}
        return Prescribed(amounts, sizes, rest)

    def _felt(self) -> np.ndarray:
        """What the prescribed components of the samples feel of each motion."""
        return self.motions(self._points) * self._system.fixed[self._joints, :, None]

    def _fitted(self, values: np.ndarray) -> np.ndarray:
        """By cluster, the amounts of the motions that come nearest to values at the samples."""
        felt, clusters = self._felt(), self.clusters[self._bodies]
        amounts = np.zeros((self.clusters.max() + 1, felt.shape[2]))
        if not values.any():
            return amounts
        grams = np.zeros((*amounts.shape, felt.shape[2]))
        np.add.at(grams, clusters, felt.mT @ felt)
        for _ in range(2):  # A second pass leaves no more than the round-off of the data.
            misfit, sums = values - np.vecdot(felt, amounts[clusters, None]), 0 * amounts
            np.add.at(sums, clusters, np.vecdot(felt.mT, misfit[:, None]))
            amounts += np.vecdot(pseudo_inverse(grams), sums[:, None])
        return amounts

    def _rest(
        self, boundary: TiledBoundary, origins: np.ndarray, amounts: np.ndarray, noise: float
    ) -> Iterator[tuple[int, Mixture]]:
        system, patches = self._system, self._system.patches
        moved = amounts.any(axis=1)[self.of_joint]
        matter = np.flatnonzero((origins.max(axis=1) + moved > 0)[patches.joints])
        variants = system.tiling.variants[patches.copies.tiles[matter]]
        for variant in np.unique(variants).tolist():
            copies = matter[variants == variant]
            nodes = np.flatnonzero(np.isin(patches.of_node, patches.copies.things[copies]))

            def values_in(tiles: np.ndarray, nodes: np.ndarray = nodes) -> np.ndarray:
                joints = patches.joints_at(tiles[:, None], nodes).ravel()
                points = system.tiling.points(tiles, system.atlas.nodes.points[nodes])
                offset = np.vecdot(self.motions(points), amounts[self.of_joint[joints], None])
                return (boundary.values(origins[joints], points) - offset) * system.fixed[joints]

            tiles, width = np.unique(patches.copies.tiles[copies]), origins.shape[1]
            yield variant, compressed(values_in, tiles, nodes, width, noise, "the boundary data")

    def _samples(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The joint, the body and the point of each sample."""
        system, patches = self._system, self._system.patches
        yield np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty((0, 3))
        held = np.flatnonzero(system.fixed.any(axis=1)[patches.joints])
        tiles_of = grouped(patches.copies.things[held], patches.copies.tiles[held])
        for piece, patch in zip(rows_of(patches.of_part), patches.of_part.indices, strict=True):
            if (tiles := tiles_of.get(patch)) is not None:
                points = _spanning(system.atlas.nodes.points[patches.nodes[patch]])
                joints = patches.joints[patches.copies.of(tiles, patch)].repeat(len(points))
                bodies = system.bodies[system.copies.of(tiles, piece)].repeat(len(points))
                yield joints, bodies, system.tiling.points(tiles, points)


def _spanning(points: np.ndarray) -> np.ndarray:
    """At most four of some points, which span the same line, plane or space."""
    first = np.linalg.norm(points - points.mean(axis=0), axis=1).argmax()
    others = linalg.qr((points - points[first]).T, mode="r", pivoting=True)[1][:3]
    return points[np.union1d(first, others)]


def _largest(values: Mixture) -> float:
    """About the largest value, and no less than their root mean square in any tile."""
    return float(abs(values.weights).max(initial=0) * abs(values.columns).max(initial=0))
