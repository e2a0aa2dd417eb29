"""A block's Schur complement S, stored or left implicit."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from gmsfem_dolfinx.algebra.factors import BandCholesky
from gmsfem_dolfinx.kernels.library import kernels, table
from gmsfem_dolfinx.tables import arrays_of, counted

type Schur = StoredSchur | ImplicitSchur

# Beyond so many columns BLAS multiplies quicker than the kernel does.
_MANY_COLUMNS = 32


class StoredSchur:
    """S as a dense matrix."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._matrix = matrix

    @property
    def largest_diagonal(self) -> np.ndarray:
        """Its diagonal, or a bound on that."""
        return self._matrix.diagonal()

    @property
    def record(self) -> tuple[np.ndarray | int, ...]:
        """The first members of the kernels' ``Schur``."""
        return self._matrix, 0

    def dense(self) -> np.ndarray:
        return self._matrix

    def times(self, values: np.ndarray) -> np.ndarray:
        if values.size == len(values) > 0:  # Reading half of the matrix takes half the time.
            return blas.dsymv(1.0, self._matrix.T, values.ravel()).reshape(values.shape)
        return (values.T @ self._matrix).T

    def add_product(self, values: np.ndarray, at: np.ndarray, target: np.ndarray) -> None:
        """target[at] += S values[at], for columns. Entries of ``at`` beyond S's are ignored."""
        size, count = len(self._matrix), values.shape[1]
        if count > _MANY_COLUMNS:
            target[at[:size]] += self._matrix @ values[at[:size]]
        else:
            kernels.add_product(size, self._matrix, at, count, values, target)

    def add_to(self, target: np.ndarray, entries: np.ndarray, at: np.ndarray) -> None:
        """target[at, at] += S[entries, entries]."""
        add_submatrix(target, at, self._matrix, entries)


class ImplicitSchur:
    """S as the block's sparse matrix and its interior factor, with the methods of the stored one.

    In 3D most of a small block lies on its skeleton, and these are far smaller than S.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        factor: BandCholesky,
        skeleton: np.ndarray,
        diagonal: np.ndarray,
    ) -> None:
        self._matrix, self._factor, self._skeleton = matrix, factor, skeleton
        self._arrays, self.largest_diagonal = arrays_of(matrix), diagonal[skeleton]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_addresses"}

    @property
    def is_quicker(self) -> bool:
        """Whether a product reads fewer bytes than half of the stored S."""
        return 12 * self._matrix.nnz + self._factor.band.nbytes < 4 * len(self._skeleton) ** 2

    @property
    def record(self) -> tuple[np.ndarray | int, ...]:
        return 0, self._addresses

    def dense(self) -> np.ndarray:
        every = counted(size := len(self._skeleton))
        self.add_to(matrix := np.zeros((size, size)), every, every)
        return matrix

    def times(self, values: np.ndarray) -> np.ndarray:
        columns = np.ascontiguousarray(values).reshape(len(values), -1)
        self.add_product(columns, counted(len(values)), image := np.zeros(columns.shape))
        return image.reshape(values.shape)

    def add_product(self, values: np.ndarray, at: np.ndarray, target: np.ndarray) -> None:
        kernels.add_implicit_product(self._addresses, at, values.shape[1], values, target)

    def add_to(self, target: np.ndarray, entries: np.ndarray, at: np.ndarray) -> None:
        rows = self._skeleton[entries]
        add_sparse(target, at, at, self._matrix, rows, rows)
        self._factor.subtract_gram(self._matrix, rows, target, at)

    @cached_property
    def _addresses(self) -> np.ndarray:
        factor, skeleton = self._factor, self._skeleton
        sizes = self._matrix.shape[0], len(factor.order), len(skeleton), factor.width
        return table([(*self._arrays, factor.band, factor.order, skeleton, *sizes)])


def add_submatrix(
    target: np.ndarray, at: np.ndarray, source: np.ndarray, entries: np.ndarray
) -> None:
    """target[at, at] += source[entries, entries]."""
    kernels.add_submatrix(len(source), source, len(at), entries, at, len(target), target)


def add_sparse(
    target: np.ndarray,
    at_rows: np.ndarray,
    at_columns: np.ndarray,
    source: sparse.csr_array,
    rows: np.ndarray,
    columns: np.ndarray,
) -> None:
    """target[at_rows, at_columns] += source[rows, columns]."""
    places = np.full(source.shape[1], -1, dtype=np.int32)
    places[columns] = at_columns
    kernels.add_rows(*arrays_of(source), len(rows), rows, at_rows, places, target.shape[1], target)
