"""Work on all places of an array of tiles at once. A place holds a number, or ``GAP``."""

from collections.abc import Iterator

import numpy as np

from gmsfem_dolfinx.geometry.tiles.layout import GAP


def posed(tiles: np.ndarray, mirror: bool) -> np.ndarray:
    """The *pose* at each place: its tile's number, then a bit for each axis of reflection."""
    poses = tiles << tiles.ndim
    if mirror:
        for axis in range(tiles.ndim):
            poses.swapaxes(0, axis)[1::2] |= 1 << axis
    poses[tiles == GAP] = GAP
    return poses


def own_end(pose: int, axis: int, end: int) -> int:
    """The end of a tile that its pose turns to ``end``."""
    return end ^ (pose >> axis & 1)


def neighbours(values: np.ndarray) -> Iterator[tuple[int, int, int, np.ndarray, np.ndarray]]:
    """Each axis, lower and upper value that occur side by side, with the flat places of both."""
    flat, base = values.ravel(), int(values.max()) + 1
    for axis in range(values.ndim):
        joined = values != GAP
        along = joined.swapaxes(0, axis)
        along[:-1] &= along[1:]
        along[-1] = False
        lower, step = np.flatnonzero(joined), int(np.prod(values.shape[axis + 1 :]))
        pairs = flat[lower].astype(np.min_scalar_type(base**2)) * base
        pairs += flat[lower + step].astype(pairs.dtype)
        order = pairs.argsort(kind="stable")
        starts = np.flatnonzero(np.diff(pairs[order])) + 1
        for at in np.split(lower[order], starts) if len(lower) else []:
            yield axis, int(flat[at[0]]), int(flat[at[0] + step]), at, at + step
