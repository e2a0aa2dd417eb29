"""How the coarse cells lie among the tiles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmsfem_dolfinx.geometry.grid import BoxGrid, WrappedGrid, checked_counts
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain


class Scale(NamedTuple):
    """Along each axis a tile is ``split`` into slices, a coarse cell is a ``group`` of slices, and
    the first cell begins ``shift`` slices before the array."""

    split: np.ndarray
    group: np.ndarray
    shift: np.ndarray

    @classmethod
    def nearest(
        cls, domain: TiledDomain, coarse_grid: Sequence[int], shifted: bool, wraps: np.ndarray
    ) -> "Scale":
        """The one with about so many cells, which may be ``shifted`` by half a tile. Along the axes
        of the mask ``wraps``, they end where the array does."""
        counts, repeat = np.array(checked_counts(coarse_grid, domain.dim)), np.array(domain.repeat)
        split, group = np.maximum(np.rint(counts / repeat), 1).astype(int), -(-repeat // counts)
        while (uneven := wraps & (repeat % group > 0)).any():
            group = group - uneven
        shift = (shifted & (split == 1) & (group < repeat) & ~wraps).astype(int)
        return cls(split << shift, group << shift, shift)

    def coarse_grid(self, domain: TiledDomain) -> tuple[int, ...]:
        """The counts for which it is the nearest. A shift may add a cell to them."""
        return tuple((-(-self.split * domain.repeat // self.group)).tolist())

    def grid(self, domain: TiledDomain, wraps: np.ndarray) -> BoxGrid:
        """Its first and last cells may reach beyond the array."""
        counts = -(-(self.split * domain.repeat + self.shift) // self.group)
        low, width = domain.box[0], np.diff(domain._tile_box, axis=0)[0] / self.split
        ends = np.array([-self.shift, counts * self.group - self.shift])
        cells = low + ends * width, tuple(counts.tolist())
        return WrappedGrid(*cells, np.eye(domain.dim), wraps) if wraps.any() else BoxGrid(*cells)

    def cells(self, tiles: np.ndarray, slices: np.ndarray) -> np.ndarray:
        """The (i, j, ...) of the cells that hold given slices of given tiles."""
        return (tiles * self.split + slices + self.shift) // self.group

    def anchors(self, cells: np.ndarray) -> np.ndarray:
        """The (i, j, ...) of the first tile that each cell reaches into."""
        return np.maximum((cells * self.group - self.shift) // self.split, 0)
