"""How the prescribed values hold the bodies of an array: whether at all, and at what offset."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np
from scipy import linalg

from gmsfem_dolfinx.geometry.pieces import components
from gmsfem_dolfinx.physics import floating
from gmsfem_dolfinx.physics.loads import CANCELLED, EPSILON
from gmsfem_dolfinx.physics.nodes import vertex_slots
from gmsfem_dolfinx.physics.offsets import pseudo_inverse
from gmsfem_dolfinx.physics.tiles.boundary import TiledBoundary
from gmsfem_dolfinx.physics.tiles.mixtures import Mixture, compressed
from gmsfem_dolfinx.tables import grouped, row, rows_of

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
        self._joints, copies, self._points = map(np.concatenate, samples)
        self._bodies, self._shifts = system.bodies[copies], system.unwrapping_shifts(copies)
        self.of_joint = np.zeros(len(patches.examples), dtype=np.int32)
        self.clusters = np.zeros(system.body_count, dtype=np.int32)
        if system.body_count > 1:
            pieces, copies = patches.in_parts(system.copies)
            bodies, joints = system.bodies[pieces], patches.joints[copies]
            self.of_joint[joints] = bodies
            self.clusters = components(system.body_count, bodies, self.of_joint[joints])[1]
            self.of_joint = self.clusters[self.of_joint]

    def free_motions(self) -> np.ndarray:
        """By body, the projection onto the motions that nothing holds it against."""
        system, (*_, winders, windings) = self._system, self._system.unwrapping
        felt = np.concatenate([self._felt(), floating.turns(self.motions, windings)])
        bodies = np.append(self._bodies, winders)
        grams = floating.products(MPI.COMM_SELF, felt, felt, bodies, system.body_count)
        is_cooled = np.zeros((system.body_count, 1), dtype=bool)
        for stretch, _ in system.boundary.films:
            pieces = np.unique(system.pieces.of_cell[system.facets.cells[stretch.facets]])
            is_cooled[system.bodies[system.copies.of(stretch.tiles[:, None], pieces)]] = True
        return floating.unfelt(grams + self._on_walls, is_cooled)

    def stopping_pins(self, free: np.ndarray) -> np.ndarray:
        """The tile, the node and the component of each, in three rows."""
        system, atlas, dim = self._system, self._system.atlas, self._system.domain.dim
        is_free, found = free.any(axis=(1, 2)), []
        cells = np.arange(len(atlas.nodes.of_cell))
        for piece, own in grouped(system.pieces.of_cell, cells).items():
            nodes = np.unique(atlas.nodes.of_cell[own][:, vertex_slots(atlas.space)])
            # Slip leaves a pin no component of its own, so the others are preferred.
            inner = np.setdiff1d(nodes, system.facets.nodes(system.facets.exterior))
            nodes = inner if system.slip and len(inner) > dim else nodes
            nodes = nodes[atlas.nodes.keys[nodes].argsort()]
            copies = np.flatnonzero((system.copies.things == piece) & is_free[system.bodies])
            chosen = nodes[_spanning(atlas.nodes.points[nodes])]
            found.append([copies.repeat(len(chosen)), np.tile(chosen, len(copies))])
        copies, nodes = np.hstack(found)
        tiles, bodies = system.copies.tiles[copies], system.bodies[copies]
        points = atlas.nodes.points[nodes, :dim] + system.tiling.shifts(tiles)
        for hinged in np.flatnonzero(np.bincount(self.clusters)[self.clusters[bodies]] > 1)[:1]:
            raise floating.hinged_error(points[hinged])
        rows = self.motions(points + system.unwrapping_shifts(copies))
        at, components = np.nonzero(np.ones(rows.shape[:2]))
        keys = atlas.nodes.keys[nodes[at]] + components.astype(np.uint64)
        pins = floating.stopping_pins(MPI.COMM_SELF, rows[at, components], bodies[at], keys, free)
        return np.array([tiles[at[pins]], nodes[at[pins]], components[pins]])

    def shifting(self, steps: np.ndarray) -> np.ndarray:
        """For each step, the matrix that turns the motions at x into those at x + the step."""
        turns = floating.turns(self.motions, steps)
        width, count = turns.shape[1:]
        return np.eye(count) + np.pad(turns, ((0, 0), (0, count - width), (0, 0)))

    def about_centre(self, mass: np.ndarray, work: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A body's centre, and a load's force and moments about that; from the integrals of the
        motions' products, and the load's work in each. Without turns, the array's centre."""
        dim, width = len(self._centre), self._system.atlas.nodes.width
        slopes = floating.turns(self.motions, np.eye(dim))
        means = mass[:width] / mass[0, 0] - np.eye(width, len(mass))
        arm = np.linalg.lstsq(slopes.reshape(dim, -1).T, means.ravel())[0]
        units = np.where(np.arange(len(work)) < width, 1, self._length)
        return self._centre + arm, work @ self.shifting(-arm[None])[0] * units

    def sizes(self, amounts: np.ndarray) -> np.ndarray:
        """For each row of amounts, the largest value of its motion in the array's box."""
        corners = np.array(list(itertools.product(*self._system.domain.box.T)))
        return abs(self.motions(corners) @ amounts.T).max(axis=(0, 1))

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
        sizes = self.sizes(amounts)
        noise = _ROUNDING * abs(values).max(initial=0)
        rest = dict(self._rest(boundary, origins, amounts, noise))
        if max(map(_largest, rest.values()), default=0) <= CANCELLED * sizes.max():
            rest = {}
        return Prescribed(amounts, sizes, rest)

    def _felt(self) -> np.ndarray:
        """What the prescribed components of the samples feel of each motion."""
        points = self._points[:, : len(self._centre)] + self._shifts
        return self.motions(points) * self._system.fixed[self._joints, :, None]

    @cached_property
    def _on_walls(self) -> np.ndarray:
        """By body, the products of what its slip walls feel of each motion."""
        system, count = self._system, self.motions(self._centre[None]).shape[2]
        grams = np.zeros((system.body_count, count, count))
        pieces = system.patches.of_part.T.tocsr()
        for tiles, patch, maps in system.slip.walls():
            motions = self.motions(system.atlas.nodes.points[system.patches.nodes[patch]])
            felt = (motions - maps @ motions).reshape(-1, count)
            copies = system.copies.of(tiles, row(pieces, patch)[0])
            frames = self.shifting(system.tiling.shifts(tiles) + system.unwrapping_shifts(copies))
            np.add.at(grams, system.bodies[copies], frames.mT @ (felt.T @ felt) @ frames)
        return grams

    def _allowed(self) -> np.ndarray:
        """The projection onto the motions that no slip wall and no period forbids."""
        turns = floating.turns(self.motions, self._system.tiling.periods)
        gram = self._on_walls.sum(axis=0) + (turns.mT @ turns).sum(axis=0)
        return floating.unfelt(gram[None])[0]

    def _fitted(self, values: np.ndarray) -> np.ndarray:
        """By cluster, the amounts of the motions that come nearest to values at the samples."""
        felt, clusters = self._felt() @ self._allowed(), self.clusters[self._bodies]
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
        """The joint, the copy of a piece and the point of each sample."""
        system, patches = self._system, self._system.patches
        yield np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty((0, 3))
        held = np.flatnonzero(system.fixed.any(axis=1)[patches.joints])
        tiles_of = grouped(patches.copies.things[held], patches.copies.tiles[held])
        for piece, patch in zip(rows_of(patches.of_part), patches.of_part.indices, strict=True):
            if (tiles := tiles_of.get(patch)) is not None:
                points = system.atlas.nodes.points[patches.nodes[patch]]
                points = points[_spanning(points)]
                joints = patches.joints[patches.copies.of(tiles, patch)].repeat(len(points))
                copies = system.copies.of(tiles, piece).repeat(len(points))
                yield joints, copies, system.tiling.points(tiles, points)


def _spanning(points: np.ndarray) -> np.ndarray:
    """The places of at most four of some points, which span the same line, plane or space."""
    first = np.linalg.norm(points - points.mean(axis=0), axis=1).argmax()
    others = linalg.qr((points - points[first]).T, mode="r", pivoting=True)[1][:3]
    return np.union1d(first, others)


def _largest(values: Mixture) -> float:
    """About the largest value, and no less than their root mean square in any tile."""
    return float(abs(values.weights).max(initial=0) * abs(values.columns).max(initial=0))
