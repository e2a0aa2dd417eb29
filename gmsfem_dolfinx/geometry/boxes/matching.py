"""What makes opposite sides match: one rule to divide them, and the proof that they came out equal.

Points are in the unit frame, and one that is on a side is exactly on it.
"""

import itertools

import numpy as np
from scipy.spatial import KDTree

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.sides import SIDES

# An edge may be too long by this part of a cell. No round number, so round-off decides no count.
_SLACK = np.sqrt(2) / 10


def even_stops(places: np.ndarray, cells: np.ndarray, fewest: int = 1) -> np.ndarray:
    """Where to cut a line, which has room for ``cells`` between each two of its ``places``."""
    travelled = np.append(0, cells.cumsum())
    count = max(int(np.ceil(travelled[-1] - _SLACK)), fewest)
    return np.interp(np.arange(1, count) * travelled[-1] / count, travelled, places)


def tied(points: np.ndarray, period: np.ndarray, tolerance: float) -> np.ndarray:
    """The points, with those on a high side put exactly opposite their twins on the low one."""
    points = points.copy()
    for axis, length in enumerate(period):
        low, high = (np.flatnonzero(points[:, axis] == plane) for plane in (0, length))
        twins = points[low]
        twins[:, axis] = length
        distances, nearest = KDTree(twins).query(points[high])
        found = distances <= tolerance
        points[high[found]] = twins[nearest[found]]
    return points


def require_matching(points: np.ndarray, cells: np.ndarray, period: np.ndarray) -> None:
    """Refuse a mesh unless opposite sides have the same facets, to the last bit."""
    dim = len(period)
    facets = cells[:, list(itertools.combinations(range(dim + 1), dim))].reshape(-1, dim)
    for axis, (low_name, high_name) in enumerate(SIDES[:dim]):
        across = np.delete(points, axis, axis=1)
        low, high = (
            {frozenset(map(tuple, corners)) for corners in across[facets[on[facets].all(axis=1)]]}
            for on in (points[:, axis] == 0, points[:, axis] == period[axis])
        )
        if low != high:
            raise InputError(f"the meshes of the sides '{low_name}' and '{high_name}' do not match")
