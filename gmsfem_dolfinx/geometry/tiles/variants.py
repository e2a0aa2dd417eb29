"""The distinct meshes in an array of tiles: a tile, reflected, with the pieces of it that stay."""

from dataclasses import dataclass

import numpy as np

from gmsfem_dolfinx.geometry.tiles.bodies import Bodies
from gmsfem_dolfinx.geometry.tiles.layout import GAP
from gmsfem_dolfinx.geometry.tiles.tile import Tile


@dataclass(frozen=True)
class Variant:
    """``kept`` says for each cell of the tile whether it stays."""

    tile: Tile
    pose: int
    kept: np.ndarray

    @property
    def points(self) -> np.ndarray:
        """All points of the tile, reflected within its box."""
        points = self.tile.mesh.points.copy()
        for axis, (low, high) in enumerate(self.tile.box.T):
            if self.pose >> axis & 1:
                x = points[:, axis]
                points[:, axis] = np.where(x == low, high, low + (high - x))
        return points


def whole_variants(tiles: list[Tile], poses: np.ndarray) -> tuple[list[Variant], np.ndarray]:
    """One variant for each pose that occurs, and the number of the variant at each place."""
    occurring = np.flatnonzero(np.bincount(poses[poses != GAP]))
    numbers = np.full(occurring[-1] + 2, GAP, np.int32)
    numbers[occurring] = np.arange(len(occurring))
    posed = [(tiles[pose >> poses.ndim], int(pose)) for pose in occurring]
    variants = [Variant(tile, pose, np.ones(len(tile.pieces), bool)) for tile, pose in posed]
    return variants, numbers[poses]


def trimmed_variants(
    variants: list[Variant], numbers: np.ndarray, bodies: Bodies, stays: np.ndarray
) -> tuple[list[Variant], np.ndarray]:
    """The same when only some bodies stay. A place that loses all its pieces becomes a gap."""
    trimmed: list[Variant] = []
    renumbered = np.full(numbers.size, GAP, np.int32)
    for number, variant in enumerate(variants):
        places, pieces = np.flatnonzero(numbers == number), variant.tile.pieces
        kept = stays[bodies.of_piece[bodies.starts[places, None] + np.arange(pieces.max() + 1)]]
        places, kept = places[kept.any(axis=1)], kept[kept.any(axis=1)]
        packed = np.packbits(~kept, axis=1)
        rows = packed.view(f"S{packed.shape[1]}").ravel()
        _, examples, which = np.unique(rows, return_index=True, return_inverse=True)
        renumbered[places] = len(trimmed) + which
        trimmed += [Variant(variant.tile, variant.pose, row[pieces]) for row in kept[examples]]
    return trimmed, renumbered.reshape(numbers.shape)
