"""Data on many tiles, kept as mixtures of a few columns. Smooth data need few."""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from scipy import linalg

from gmsfem_dolfinx.memory import require_memory
from gmsfem_dolfinx.parallel import Progress

_NUMBERS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Mixture:
    """Values on some nodes of one variant. Other nodes and tiles have zeros.

    Attributes:
        tiles, nodes: In increasing order.
        weights: Tiles × columns.
        columns: Nodes × components × columns.
    """

    tiles: np.ndarray
    nodes: np.ndarray
    weights: np.ndarray
    columns: np.ndarray

    def weights_of(self, tiles: np.ndarray) -> np.ndarray:
        return _looked_up(self.weights, self.tiles, tiles)

    def columns_at(self, nodes: np.ndarray) -> np.ndarray:
        return _looked_up(self.columns, self.nodes, nodes)

    def at(self, tiles: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """The values by tile, node and component."""
        return np.tensordot(self.weights_of(tiles), self.columns_at(nodes), (1, 2))


def compressed(
    values_in: Callable[[np.ndarray], np.ndarray],
    tiles: np.ndarray,
    nodes: np.ndarray,
    width: int,
    noise: float,
    what: str,
) -> Mixture:
    """The mixture of values that are given for a few tiles at a time. Not collective.

    Args:
        values_in: Maps tiles to values by tile, node and component.
        noise: The root mean square error that is allowed in a tile.
    """
    size, parts = len(nodes) * width, []
    basis, step = np.empty((size, 0)), max(_NUMBERS_AT_ONCE // size, 16)
    for start in Progress(MPI.COMM_WORLD, what).over(range(0, len(tiles), step)):
        values = values_in(tiles[start : start + step]).reshape(-1, size)
        weights = values @ basis
        missed = values - weights @ basis.T
        allowed = np.maximum(noise**2 * size, 1e-29 * np.vecdot(values, values))
        if basis.shape[1] < size and (bad := np.vecdot(missed, missed) > allowed).any():
            basis = _extended(basis, missed[bad].T / np.sqrt(allowed[bad]))
            needed = 24.0 * basis.shape[1] * (len(tiles) + 4 * size)
            remedy = "Make it smoother, or the same in more tiles"
            require_memory(MPI.COMM_SELF, needed, f"{what}, which is unlike in most tiles,", remedy)
            weights = values @ basis
        parts.append(weights)
    count = basis.shape[1]
    weights = np.vstack([np.pad(part, ((0, 0), (0, count - part.shape[1]))) for part in parts])
    return Mixture(tiles, nodes, weights, basis.reshape(len(nodes), width, count))


def reweighted(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal weights, as few as may be; and the matrix that turns the columns to suit them."""
    lengths = np.maximum(linalg.norm(weights, axis=0), np.finfo(float).tiny)
    basis, sizes, turn = linalg.svd(weights / lengths, full_matrices=False)
    kept = sizes > 1e-15 * np.sqrt(len(weights)) * sizes.max(initial=0)
    return basis[:, kept], lengths[:, None] * turn[kept].T * sizes[kept]


def _extended(basis: np.ndarray, missed: np.ndarray) -> np.ndarray:
    """An orthonormal basis that holds more columns to within 1/2."""
    missed = missed - basis @ (basis.T @ missed)
    new, triangle, _ = linalg.qr(missed, mode="economic", pivoting=True)
    new = new[:, abs(triangle.diagonal()) > 0.5][:, : len(basis) - basis.shape[1]]
    for _ in range(2):
        new = linalg.qr(new - basis @ (basis.T @ new), mode="economic")[0]
    return np.hstack([basis, new])


def _looked_up(rows: np.ndarray, names: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    found = np.minimum(names.searchsorted(wanted), len(names) - 1)
    values = rows[found]
    values[names[found] != wanted] = 0
    return values
