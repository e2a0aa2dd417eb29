"""Sparse factorizations for blocks. Thousands are alive at once, so none holds a communicator."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from gmsfem_dolfinx.errors import SolverError

_COLUMNS_AT_ONCE = 32


class BandCholesky:
    """LAPACK's band Cholesky factor of a positive matrix, which on small blocks is the fastest.

    The matrix should come in :func:`band_order`.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        rows = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
        offsets = rows - matrix.indices
        lower = np.flatnonzero(offsets >= 0)
        band = np.zeros((offsets.max(initial=0) + 1, matrix.shape[0]), order="F")
        band[offsets[lower], matrix.indices[lower]] = matrix.data[lower]
        self._band, failed = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
        if failed:
            raise SolverError("the operator is not positive definite inside a block")

    def solve(self, loads: np.ndarray) -> np.ndarray:
        return lapack.dpbtrs(self._band, loads, lower=1)[0] if loads.size else loads

    def gram(self, columns: np.ndarray) -> np.ndarray:
        """Cᵀ A⁻¹ C."""
        if not columns.size:
            return np.zeros((columns.shape[1],) * 2)
        # Substitution keeps a column's leading zeros, so it starts after them.
        firsts = (columns != 0).argmax(axis=0)
        order = firsts.argsort()
        halves = np.zeros(columns.shape, order="F")
        for group in np.array_split(order, -(-len(order) // _COLUMNS_AT_ONCE)):
            start = firsts[group[0]]
            tail = columns[start:, group]
            halves[start:, group] = lapack.dtbtrs(self._band[:, start:], tail, uplo="L")[0]
        return halves.T @ halves


class SparseLU:
    """SuperLU's factor of a symmetric matrix, whose diagonal may have zeros."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        # Pivots are chosen by size, which must not depend on units.
        diagonal = matrix.diagonal()
        positive = diagonal > 0
        inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=positive)
        self._scale = 1 / np.sqrt(np.where(positive, diagonal, matrix.power(2) @ inverse))
        scaled = (matrix * self._scale[:, None] * self._scale).tocsc()
        scaled.eliminate_zeros()
        try:
            self._factor = sparse.linalg.splu(scaled, permc_spec="COLAMD", diag_pivot_thresh=0.1)
        except RuntimeError as error:
            raise SolverError(f"the problem inside a block is singular: {error}") from None

    def solve(self, loads: np.ndarray) -> np.ndarray:
        return (self._scale * self._factor.solve((self._scale * loads.T).T).T).T

    def gram(self, columns: np.ndarray) -> np.ndarray:
        """Cᵀ A⁻¹ C."""
        rows = np.flatnonzero(columns.any(axis=1))
        product = columns[rows].T @ self.solve(columns)[rows]
        return (product + product.T) / 2


def band_order(matrix: sparse.csr_array, unknowns: np.ndarray) -> np.ndarray:
    """The chosen unknowns in an order that gives their submatrix a narrow band."""
    order = sparse.csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True)
    return order[unknowns[order]]
