"""Factorizations for blocks. Thousands are alive at once, so none holds a communicator."""

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from gmsfem_dolfinx.algebra.entries import Entries
from gmsfem_dolfinx.errors import SolverError
from gmsfem_dolfinx.tables import starts_of

_FROM_THE_RIGHT = {"side": 1, "trans_a": 1, "overwrite_b": 1}

# The columns times the band's width, from which BLAS on panels beats LAPACK on columns.
_PANELS_PAY = 800


class BandCholesky:
    """LAPACK's band Cholesky factor L of a positive matrix: on small blocks, the fastest.

    The matrix should come in :func:`band_order`.
    """

    def __init__(self, matrix: Entries) -> None:
        offsets = matrix.rows - matrix.columns
        lower = np.flatnonzero(offsets >= 0)
        self._size, self._width = size, width = matrix.shape[0], int(offsets.max(initial=1))
        # An identity fills the matrix up to whole square panels.
        self._storage = np.zeros(-(-size // width) * width * (width + 1))
        self._storage[size * (width + 1) :: width + 1] = 1
        self._storage[matrix.rows[lower] + matrix.columns[lower] * width] = matrix.values[lower]
        if size and lapack.dpbtrf(self._band, lower=1, overwrite_ab=1)[1]:
            raise SolverError("the operator is not positive definite inside a block")

    @property
    def _band(self) -> np.ndarray:
        return self._storage.reshape(-1, self._width + 1).T[:, : self._size]

    def solve(self, loads: np.ndarray) -> np.ndarray:
        if loads.size and loads[0].size * self._width >= _PANELS_PAY:
            return self._solve_by_panels(loads.reshape(self._size, -1)).reshape(loads.shape)
        return lapack.dpbtrs(self._band, loads, lower=1)[0] if loads.size else loads

    def gram(self, matrix: Entries) -> np.ndarray:
        """Cᵀ A⁻¹ C for a sparse C.

        LAPACK substitutes one column at a time. But square panels of L lie whole in its band
        storage, so BLAS can take all columns at once, each from its first nonzero on.
        """
        width, count = self._width, matrix.shape[1]
        panels, within = np.divmod(matrix.rows, width)
        firsts = np.full(count, self._size)
        np.minimum.at(firsts, matrix.columns, panels)
        order = firsts.argsort()
        places, numbers = order.argsort(), np.arange(-(-self._size // width))
        # Growing the sum in a few large steps saves copying it.
        step = count // 6 + 1
        begun = np.minimum((firsts[order].searchsorted(numbers, "right") // step + 1) * step, count)
        starts = width * starts_of(begun)
        loads = np.zeros(width * begun.sum())
        loads[starts[panels] + within * begun[panels] + places[matrix.columns]] = matrix.values
        # Columns are stored as rows, because BLAS substitutes twice as fast from the right.
        total, last = np.zeros((0, 0), order="F"), np.zeros((0, width))
        for panel, active in enumerate(begun.tolist() if count else []):
            half = loads[starts[panel] :][: active * width].reshape(width, active).T
            if panel:
                below = self._panel(panel - 1, below=True)
                half[: len(last)] -= blas.dtrmm(1.0, below, last, **_FROM_THE_RIGHT)
            last = blas.dtrsm(1.0, self._panel(panel), half, lower=1, **_FROM_THE_RIGHT)
            total = blas.dsyrk(1.0, last, 1.0, _grown(total, active), overwrite_c=1)
        total = _grown(total, count)
        whole = np.add(total, total.T, order="C")
        np.fill_diagonal(whole, total.diagonal())
        return whole.take(places, axis=0).take(places, axis=1)

    def _solve_by_panels(self, loads: np.ndarray) -> np.ndarray:
        values = np.zeros((len(self._storage) // (self._width + 1), loads.shape[1]))
        values[: self._size] = loads
        parts = values.reshape(-1, self._width, loads.shape[1]).mT
        for panel, part in enumerate(parts):
            if panel:
                below = self._panel(panel - 1, below=True)
                part -= blas.dtrmm(1.0, below, parts[panel - 1], side=1, trans_a=1)
            part[:] = blas.dtrsm(1.0, self._panel(panel), part, lower=1, **_FROM_THE_RIGHT)
        for panel, part in reversed(list(enumerate(parts))):
            if panel + 1 < len(parts):
                part -= blas.dtrmm(1.0, self._panel(panel, below=True), parts[panel + 1], side=1)
            part[:] = blas.dtrsm(1.0, self._panel(panel), part, lower=1, side=1, overwrite_b=1)
        return values[: self._size]

    def _panel(self, number: int, below: bool = False) -> np.ndarray:
        """A diagonal panel of L, valid in its lower half; or the one below, in its upper half."""
        width = self._width
        start = number * width * (width + 1) + below * width
        return self._storage[start : start + width * width].reshape(width, width).T


class SaddleCholesky:
    """The factor of [[A, Bᵀ], [B, 0]], from those of A and of the dense B A⁻¹ Bᵀ."""

    def __init__(
        self, velocity: BandCholesky, constraint: sparse.csr_array, schur: np.ndarray
    ) -> None:
        self._velocity, self._constraint, self._gradient = velocity, constraint, constraint.T
        self.lower, failed = lapack.dpotrf(schur, lower=1)
        if failed:
            raise SolverError("the pressure inside a block is not determined")

    def solve(self, loads: np.ndarray) -> np.ndarray:
        forces, fluxes = np.split(loads, [self._constraint.shape[1]])
        excess = self._constraint @ self._velocity.solve(forces) - fluxes
        pressure = lapack.dpotrs(self.lower, excess, lower=1)[0] if excess.size else excess
        return np.concatenate([self._velocity.solve(forces - self._gradient @ pressure), pressure])


class SparseLU:
    """SuperLU's factor of a symmetric matrix, whose diagonal may have zeros."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = matrix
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
            raise SolverError(f"a local problem is singular: {error}") from None

    def __reduce__(self) -> tuple[type, tuple[sparse.csr_array]]:
        return SparseLU, (self._matrix,)  # SuperLU's factors cannot travel.

    def solve(self, loads: np.ndarray) -> np.ndarray:
        return (self._scale * self._factor.solve((self._scale * loads.T).T).T).T


def substitute(factor: np.ndarray, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
    """L⁻¹ or L⁻ᵀ times some columns, for a dense lower triangle L."""
    if not columns.size:
        return columns.copy()
    return blas.dtrsm(1.0, factor, columns, lower=1, trans_a=transposed)


def band_order(matrix: sparse.csr_array, unknowns: np.ndarray) -> np.ndarray:
    """The chosen unknowns in an order that gives their submatrix a narrow band."""
    order = sparse.csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True)
    return order[unknowns[order]].astype(np.intp)


def _grown(square: np.ndarray, size: int) -> np.ndarray:
    if len(square) == size:
        return square
    larger = np.zeros((size, size), order="F")
    larger[: len(square), : len(square)] = square
    return larger
