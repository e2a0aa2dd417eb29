"""How large a window of tiles is, and which one makes a close-up."""

from collections.abc import Sequence

import numpy as np

from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain

# A close-up has at most so many tiles along an axis, by dimension, and so many cells.
_MOST_TILES, _MOST_CELLS = {2: 5, 3: 3}, 200_000


def cells_in(domain: TiledDomain, corners: np.ndarray) -> int:
    counts = np.append(domain._arrangement.stack.cell_counts, 0)  # Gaps take the last.
    return int(counts[domain._variants[tuple(map(slice, *corners))]].sum())


def close_up(domain: TiledDomain, tile: Sequence[int]) -> np.ndarray:
    """The corners of a few tiles around one, or of that one alone if tiles are large."""
    for side in range(_MOST_TILES[domain.dim], 0, -1):
        sides = np.minimum(side, domain.repeat)
        first = np.clip(tile - sides // 2, 0, domain.repeat - sides)
        if cells_in(domain, corners := np.array([first, first + sides])) <= _MOST_CELLS:
            break
    return corners
