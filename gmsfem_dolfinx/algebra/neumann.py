"""The local problem that leaves a neighborhood's interface free."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from gmsfem_dolfinx.algebra.factors import substitute
from gmsfem_dolfinx.algebra.neighborhood import Neighborhood
from gmsfem_dolfinx.algebra.schur import add_submatrix
from gmsfem_dolfinx.errors import SolverError
from gmsfem_dolfinx.tables import counted, narrow

# Springs on the interface, relative to its stiffness, hold a floating neighborhood in place.
# The weakest that survives round-off is used.
SPRINGS = (1e-11, 1e-8, 1e-5)

# A smaller rim costs more in calls than it saves in arithmetic.
_SMALLEST_RIM = 16


class _Rim(NamedTuple):
    """The columns of L for a rim: a triangle at its own ``rows``, and more at ``other_rows``."""

    rows: np.ndarray
    triangle: np.ndarray
    other_rows: np.ndarray
    below: np.ndarray


class NeumannFactor:
    """A Cholesky factor L of a neighborhood's whole condensed matrix, with its springs.

    A block's *rim* is the part of the interface that it shares with no other block here. The rims
    are eliminated first, each on its own, which leaves a *core* of about half the size.
    """

    def __init__(self, neighborhood: Neighborhood) -> None:
        self._parts = [(block.schur, at[: len(block.skeleton)]) for block, at in neighborhood.parts]
        self._on_rim = np.bincount(np.concatenate([at for _, at in self._parts])) == 1
        self._on_rim[: neighborhood.inner] = False
        for _, at in self._parts:
            if np.count_nonzero(self._on_rim[at]) < _SMALLEST_RIM:
                self._on_rim[at] = False
        self._core = np.flatnonzero(~self._on_rim)
        if not any(self._factor(spring * neighborhood.interface_diagonal) for spring in SPRINGS):
            raise SolverError("the operator is not positive definite on a neighborhood")

    def forward(self, columns: np.ndarray) -> np.ndarray:
        """L⁻¹ times columns on the skeleton."""
        result = columns.copy()
        for rim in self._rims if columns[self._on_rim].any() else []:
            result[rim.rows] = half = substitute(rim.triangle, columns[rim.rows])
            result[rim.other_rows] -= rim.below @ half
        result[self._core] = substitute(self._triangle, result[self._core])
        return result

    def backward(self, columns: np.ndarray) -> np.ndarray:
        """L⁻ᵀ times columns on the skeleton."""
        result = columns.copy(order="C")
        result[self._core] = substitute(self._triangle, result[self._core], transposed=True)
        for rim in self._rims:
            rest = result[rim.rows] - rim.below.T @ result[rim.other_rows]
            result[rim.rows] = substitute(rim.triangle, rest, transposed=True)
        return result

    def _factor(self, springs: np.ndarray) -> bool:
        """Whether the matrix with these springs proves positive."""
        self._rims: list[_Rim] = []
        core, in_core = np.diag(springs[self._core]), narrow((~self._on_rim).cumsum() - 1)
        for schur, at in self._parts:
            if size := np.count_nonzero(on_rim := self._on_rim[at]):
                order = (~on_rim).argsort(kind="stable")
                matrix, rows = np.zeros((len(at), len(at))), at[order]
                schur.add_to(matrix, counted(len(at)), narrow(order.argsort()))
                matrix.ravel()[:: len(at) + 1][:size] += springs[rows[:size]]
                triangle, failed = lapack.dpotrf(matrix[:size, :size].T, lower=1, clean=0)
                if failed:
                    return False
                below = blas.dtrsm(
                    1.0, triangle, matrix[:size, size:].T, side=1, lower=1, trans_a=1
                )
                self._rims.append(_Rim(rows[:size], triangle, rows[size:], below))
                left = matrix[size:, size:] - below @ below.T
                add_submatrix(core, in_core[rows[size:]], left, counted(len(left)))
            else:
                schur.add_to(core, counted(len(at)), in_core[at])
        self._triangle, failed = lapack.dpotrf(core.T, lower=1, overwrite_a=1, clean=0)
        return not failed
