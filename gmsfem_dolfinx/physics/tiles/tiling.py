"""The tiles of an array, and the copies that they hold of things in the atlas."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from gmsfem_dolfinx.geometry.pieces import components
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.geometry.tiles.layout import GAP
from gmsfem_dolfinx.geometry.tiles.places import neighbours
from gmsfem_dolfinx.physics.nodes import Nodes
from gmsfem_dolfinx.tables import grouped, runs, starts_of

# An axis, and the variants that lie low and high along it.
type Seam = tuple[int, int, int]

# What lies beyond a tile's side.
TILE, OUTSIDE, HOLE = range(3)


class Tiling:
    """Tiles are known by the flat index of their place. Every rank holds these tables whole.

    Attributes:
        variant_of_node: For the atlas's nodes.
        variants: By place, or ``GAP``.
        of_variant: The tiles of each variant, in order.
        pairs: By seam, the tiles on its low side and those on its high side.
        wraps: By axis, whether the last tiles are joined to the first.
        rounds: The same as ``pairs``, for those.
        beyond: By axis, end and place.
    """

    def __init__(self, domain: TiledDomain, nodes: Nodes, wraps: np.ndarray) -> None:
        self.variant_of_node = np.empty(nodes.owned, dtype=np.int64)
        self.variant_of_node[nodes.of_cell] = domain._atlas.variant_of_cell[:, None]
        self._low, self._high = domain._tile_box
        self.shape, self.size = domain.repeat, self._high - self._low
        self.variants, array = domain._variants.ravel(), domain._variants
        tiles = np.flatnonzero(self.variants != GAP)
        self.of_variant = grouped(self.variants[tiles], tiles)
        self.pairs = {(axis, a, b): (low, high) for axis, a, b, low, high in neighbours(array)}
        self.wraps, self.rounds = wraps, dict(_rounds(array, wraps))
        beyond = np.full((domain.dim, 2, *self.shape), OUTSIDE, dtype=np.int8)
        for axis in range(domain.dim):
            there = np.where(array == GAP, HOLE, TILE).swapaxes(0, axis)
            beyond[axis, 0].swapaxes(0, axis)[1:] = there[:-1]
            beyond[axis, 1].swapaxes(0, axis)[:-1] = there[1:]
            if wraps[axis]:
                beyond[axis, 0].swapaxes(0, axis)[0] = there[-1]
                beyond[axis, 1].swapaxes(0, axis)[-1] = there[0]
        self.beyond = beyond.reshape(domain.dim, 2, -1)

    @property
    def periods(self) -> np.ndarray:
        """A row for each axis that wraps."""
        return np.diag(self.size * self.shape)[self.wraps]

    def indices(self, tiles: np.ndarray) -> np.ndarray:
        """The (i, j, ...) of some tiles."""
        return np.stack(np.unravel_index(tiles, self.shape), axis=-1)

    def shifts(self, tiles: np.ndarray) -> np.ndarray:
        """How far some tiles lie from the atlas."""
        return self.indices(tiles) * self.size

    def points(self, tiles: np.ndarray, in_atlas: np.ndarray) -> np.ndarray:
        """Points of the atlas in each of some tiles, with three coordinates."""
        points = np.zeros((3, len(tiles), len(in_atlas)))
        for axis, steps in enumerate(self.indices(tiles).T):
            x, size = in_atlas[:, axis], self.size[axis]
            np.add((steps * size)[:, None], x, out=points[axis])
            # Both tiles at a seam must round alike, or data that jump there would tear it.
            seams = np.where(steps, (steps - 1) * size + self._high[axis], self._low[axis])
            points[axis][:, x == self._low[axis]] = seams[:, None]
        return points.reshape(3, -1).T


class Copies:
    """Numbers the copies of some things of the atlas, tile after tile.

    Args:
        variants: The variant of each thing, in increasing order.

    Attributes:
        tiles, things: Of each copy.
    """

    def __init__(self, tiling: Tiling, variants: np.ndarray) -> None:
        self._tiling = tiling
        counts = np.bincount(variants, minlength=tiling.variants.max() + 2)  # Gaps take the last.
        firsts, counts = starts_of(counts)[tiling.variants], counts[tiling.variants]
        self._offsets = starts_of(counts) - firsts
        self.tiles, self.things = np.arange(len(counts)).repeat(counts), runs(firsts, counts)

    def __len__(self) -> int:
        return len(self.tiles)

    def of(self, tiles: np.ndarray, things: np.ndarray | int) -> np.ndarray:
        """The copy of each thing in its tile. The two broadcast."""
        return self._offsets[tiles] + things

    def linked(
        self, links: Callable[[Seam], np.ndarray], pairs: Mapping[Seam, tuple[np.ndarray, ...]]
    ) -> np.ndarray:
        """The copies that some seams join between some pairs of tiles, in two rows.

        Args:
            links: Gives the things that a seam joins, in two rows: the low and the high ones.
        """
        ends = [np.empty((2, 0), dtype=np.int64)]
        for seam, tiles in pairs.items():
            things = np.unique(links(seam), axis=1)
            ends.append(self.of(np.array(tiles)[:, :, None], things[:, None]).reshape(2, -1))
        return np.hstack(ends)

    def joined(
        self, links: Callable[[Seam], np.ndarray], labels: np.ndarray | None = None
    ) -> tuple[int, np.ndarray]:
        """How many sets the seams within the array join the copies into, and each copy's.

        Args:
            labels: By copy. If given, only those of equal label are joined.
        """
        low, high = self.linked(links, self._tiling.pairs)
        kept = slice(None) if labels is None else labels[low] == labels[high]
        return components(len(self), low[kept], high[kept])


def _rounds(array: np.ndarray, wraps: np.ndarray) -> Iterator[tuple[Seam, tuple[np.ndarray, ...]]]:
    flat, places = array.ravel(), np.arange(array.size).reshape(array.shape)
    for axis in np.flatnonzero(wraps).tolist():
        ends = np.array([places.take(end, axis).ravel() for end in (-1, 0)])
        ends = ends[:, (flat[ends] != GAP).all(axis=0)]
        for low, high in np.unique(flat[ends], axis=1).T.tolist():
            yield (axis, low, high), tuple(ends[:, ((low, high) == flat[ends].T).all(axis=1)])
