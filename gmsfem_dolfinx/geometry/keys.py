"""Keys: 64-bit hashes that name mesh entities alike on any number of ranks.

A vertex's key hashes its coordinates, and a set's key is the sum of its members' keys.
"""

import dolfinx
import numpy as np


def scramble(values: np.ndarray) -> np.ndarray:
    """Hash 64-bit integers, by the finalizer of SplitMix64."""
    bits = values.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))


def uniform(keys: np.ndarray) -> np.ndarray:
    """A number in [0, 1) for each key."""
    return (scramble(keys) >> np.uint64(11)) / 2.0**53


def row_keys(*columns: np.ndarray) -> np.ndarray:
    """A key of each row. A plain sum of keys would take (1, 2) for (2, 1)."""
    keys = np.zeros(len(columns[0]), dtype=np.uint64)
    for column in columns:
        keys = scramble(keys + column.astype(np.uint64))
    return keys


def place_codes(indices: np.ndarray) -> np.ndarray:
    """A number for each row (i, j, ...), such that equal steps give equal differences."""
    return indices.astype(np.uint64) @ scramble(np.arange(indices.shape[-1]))


def point_keys(points: np.ndarray) -> np.ndarray:
    keys = np.zeros(len(points), dtype=np.uint64)
    for coordinate in points.T:
        keys = scramble(keys ^ (coordinate + 0.0).view(np.uint64))  # Adding turns -0 into 0.
    return keys


def corner_keys(mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """The keys of the vertices of each cell, ghost cells included."""
    return point_keys(mesh.geometry.x)[mesh.geometry.dofmaps[0]]


def sum_keys(groups: np.ndarray, keys: np.ndarray, count: int) -> np.ndarray:
    """The key of each of ``count`` groups."""
    total = np.zeros(count, dtype=np.uint64)
    np.add.at(total, groups, keys)
    return total
