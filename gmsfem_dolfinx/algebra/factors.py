"""Factorizations for blocks. Thousands are alive at once, so none holds a communicator."""

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from gmsfem_dolfinx.errors import SolverError
from gmsfem_dolfinx.kernels.library import kernels
from gmsfem_dolfinx.tables import arrays_of, narrow

# As in kernels.h.
FORWARD, BACKWARD = 1, 2

# Beyond so many columns BLAS substitutes quicker than the kernel does.
_MANY_COLUMNS = 48


class BandCholesky:
    """LAPACK's band Cholesky factor of a positive submatrix A: on small blocks, the fastest.

    Args:
        seeds: The unknowns from which the order starts.

    Attributes:
        order: The unknowns of the mask ``chosen``, in the order of the factor's rows.
        band: A row for each of those, from the diagonal on.
    """

    def __init__(self, matrix: sparse.csr_array, chosen: np.ndarray, seeds: np.ndarray) -> None:
        size, arrays = np.count_nonzero(chosen), arrays_of(matrix)
        self.order, self._places = np.empty(size, np.int32), np.empty(len(chosen), np.int32)
        graph, found = (len(chosen), *arrays[:2], chosen), (self.order, self._places)
        self.width = kernels.band_order(*graph, len(seeds), seeds, *found)
        self.band = np.zeros((size, self.width + 1))
        kernels.fill_band(*arrays, size, self.order, self._places, self.width, self.band)
        if size and lapack.dpbtrf(self.band.T, lower=1, overwrite_ab=1)[1]:
            raise SolverError("the operator is not positive definite inside a block")

    def solve(self, loads: np.ndarray) -> np.ndarray:
        return _substituted(self.band, self.width, FORWARD | BACKWARD, loads)

    def subtract_gram(
        self, matrix: sparse.csr_array, rows: np.ndarray, target: np.ndarray, at: np.ndarray
    ) -> None:
        """target[at, at] −= C A⁻¹ Cᵀ, where C is some rows of a matrix, at A's unknowns."""
        factor, arrays = (len(self.order), self.width, self.band), arrays_of(matrix)
        kernels.subtract_gram(
            *factor, *arrays, self._places, len(rows), rows, at, len(target), target
        )


class SaddleCholesky:
    """The factor of [[A, Bᵀ], [B, 0]], from those of A and of the dense B A⁻¹ Bᵀ.

    B is some ``rows`` of a constraint, at A's unknowns.
    """

    def __init__(
        self,
        velocity: BandCholesky,
        constraint: sparse.csr_array,
        rows: np.ndarray,
        schur: np.ndarray,
    ) -> None:
        self._velocity, self._rows = velocity, rows
        self._constraint, self._gradient = constraint, constraint.T
        self.lower, failed = lapack.dpotrf(schur.T, lower=1, overwrite_a=1, clean=0)
        if failed:
            raise SolverError("the pressure inside a block is not determined")

    def solve(self, loads: np.ndarray) -> np.ndarray:
        order, columns = self._velocity.order, loads.shape[1:]
        forces, fluxes = loads[: len(order)], loads[len(order) :]
        pressures, field = (np.zeros((size, *columns)) for size in self._constraint.shape)
        field[order] = self._velocity.solve(forces)
        excess = (self._constraint @ field)[self._rows] - fluxes
        tested = substitute(self.lower, substitute(self.lower, excess), transposed=True)
        pressures[self._rows] = tested
        velocity = self._velocity.solve(forces - (self._gradient @ pressures)[order])
        return np.concatenate([velocity, tested])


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


def band_seeds(points: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The chosen unknowns along one end of a block. Fronts that start there stay flat."""
    width, unknowns = len(chosen) // len(points), np.flatnonzero(chosen)
    count = int(width * (len(unknowns) / width) ** (1 - 1 / points.shape[1]))
    if count >= len(unknowns):
        return narrow(unknowns[:0])
    longest = np.argsort([np.ptp(axis) for axis in points.T])[::-1]
    along, across = (points[:, axis].repeat(width) for axis in longest[:2])
    nearest = unknowns[along[unknowns].argpartition(count)[:count]]
    return narrow(nearest[across[nearest].argsort()])


def substitute(factor: np.ndarray, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
    """L⁻¹ or L⁻ᵀ times some columns, for a dense lower triangle L."""
    if columns.size <= _MANY_COLUMNS * len(columns):
        return _substituted(factor.T, len(factor), BACKWARD if transposed else FORWARD, columns)
    return blas.dtrsm(1.0, factor, columns, lower=1, trans_a=transposed)


def _substituted(band: np.ndarray, width: int, passes: int, columns: np.ndarray) -> np.ndarray:
    values, count = np.array(columns, order="C"), columns.size // max(len(columns), 1)
    kernels.substitute(len(values), width, np.ascontiguousarray(band, float), passes, count, values)
    return values


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """Householder's basis of the columns' span, in their order."""
    return lapack.dorgqr(*lapack.dgeqrf(columns)[:2], overwrite_a=1)[0]
