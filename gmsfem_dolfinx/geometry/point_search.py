"""All the cells that hold each of many points, in a mesh that may overlap itself."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from gmsfem_dolfinx.geometry.simplices import determinants

_CELLS_AT_ONCE = 50_000
_PAIRS_AT_ONCE = 2_000_000


def cells_around(
    points: np.ndarray, cells: np.ndarray, probes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of a probe and a cell that has it strictly inside, as two arrays of indices."""
    # In these units the usual cell is about as long as it is wide, as the trees want it.
    unit = np.ptp(points[cells[:: len(cells) // 1000 + 1]], axis=1).mean(axis=0)
    points, probes = (points - points[0]) / unit, (probes - points[0]) / unit
    corners = [points.take(column, axis=0) for column in cells.T]
    low, high = corners[0], corners[0]
    for corner in corners[1:]:
        low, high = np.minimum(low, corner), np.maximum(high, corner)
    found = [np.empty((2, 0), dtype=np.int64)]
    for probe, cell in _candidates(probes, low, high):
        x = probes.take(probe, axis=0)
        boxed = ((low.take(cell, axis=0) < x) & (x < high.take(cell, axis=0))).all(axis=1)
        probe, cell, x = probe[boxed], cell[boxed], x[boxed]
        rays = np.stack([(corner.take(cell, axis=0) - x).T for corner in corners], axis=1)
        weights = np.array(
            [(-1) ** k * determinants(np.delete(rays, k, axis=1)) for k in range(len(corners))]
        )
        inside = (weights / weights.sum(axis=0) > 1e-9).all(axis=0)
        found.append(np.stack([probe[inside], cell[inside]]))
    probe, cell = np.hstack(found)
    return probe, cell


def _candidates(
    probes: np.ndarray, low: np.ndarray, high: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of pairs of a probe and a box, with all those among them in which it lies."""
    tree, centres, radii = _tree(probes), (low + high) / 2, (high - low).max(axis=1) / 2
    ranks = np.floor(2 * np.log2(radii))
    for rank in np.unique(ranks):
        alike = np.flatnonzero(ranks == rank)
        radius = radii[alike].max()
        # A long, flat cell can have very many probes near it.
        sample = centres[alike[:: len(alike) // 200 + 1]]
        crowd = tree.query_ball_point(sample, radius, p=np.inf, return_length=True).mean()
        step = int(min(_CELLS_AT_ONCE, _PAIRS_AT_ONCE / (crowd + 1) + 1))
        for batch in np.split(alike, range(step, len(alike), step)):
            near = tree.sparse_distance_matrix(
                _tree(centres[batch]), radius, p=np.inf, output_type="ndarray"
            )
            yield near["i"], batch[near["j"]]


def _tree(points: np.ndarray) -> KDTree:
    return KDTree(points, balanced_tree=False)
