"""The local problem of the online stage, for all instances of a kind of neighborhood."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from gmsfem_dolfinx.algebra.factors import substitute
from gmsfem_dolfinx.algebra.neighborhood import Neighborhood

# From so many residuals at once it pays to keep the factor's inverse, since BLAS multiplies twice
# as fast as it substitutes.
_MANY = 64


class LocalSolver:
    """Solves on a neighborhood with zero interface values and zero net flux out of each block.

    Args:
        factor: The lower Cholesky factor L of the inner skeleton matrix.

    Attributes:
        directions: An orthonormal basis Q of L⁻¹Gᵀ, where G holds the block fluxes.
    """

    def __init__(self, neighborhood: Neighborhood, factor: np.ndarray) -> None:
        self._size = neighborhood.inner
        # Both of LAPACK's packings halve the memory. One is quick for one column, one for several.
        self._is_lone = neighborhood.instances <= 2
        pack = lapack.dtrttp if self._is_lone else lapack.dtrttf
        self._packed = pack(factor, uplo="L")[0] if self._size else factor
        self._bubbles = [
            (block, at[len(block.schur) :] - (neighborhood.skeleton - self._size))
            for block, at in neighborhood.parts
            if block.has_bubble
        ]
        self.directions = np.empty((self._size, 0))
        if neighborhood.fluxes[:, : self._size].size:
            whitened = substitute(factor, neighborhood.fluxes[:, : self._size].T)
            self.directions = linalg.orth(whitened, rcond=1e-9)

    def solve(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For residuals on the support, a row each: their Riesz representatives; the energies of
        those; and the energies that they would have if the blocks could exchange flux."""
        size, divide = self._size, self._divider(len(residuals))
        halves, withheld = divide(residuals[:, :size], False), np.zeros(len(residuals))
        # Projecting twice removes the flux even where the residual is nearly all pressure.
        for _ in range(2 if self.directions.size else 0):
            halves -= (amounts := halves @ self.directions) @ self.directions.T
            withheld += np.vecdot(amounts, amounts)
        energies = np.vecdot(halves, halves)
        solutions = divide(halves, True)
        if self._bubbles:
            solutions = np.hstack([solutions, residuals[:, size:]])
        for block, rows in self._bubbles:
            for k, residual in enumerate(residuals):
                solutions[k, rows], energy = block.bubble(residual[rows])
                energies[k] += energy
        return solutions, energies, energies + withheld

    def _divider(self, count: int) -> Callable[[np.ndarray, bool], np.ndarray]:
        """A function that gives L⁻¹ or L⁻ᵀ times each of ``count`` rows."""
        if not self._size:
            return lambda rows, _: rows.copy()
        if self._is_lone:
            one = partial(blas.dtpsv, self._size, self._packed, lower=1)
            return lambda rows, transposed: np.array([one(r, trans=transposed) for r in rows])
        if count >= _MANY:
            many = partial(blas.dtrmm, 1.0, self._inverse, lower=1)
            return lambda rows, transposed: many(rows.T, trans_a=transposed).T
        several = partial(lapack.dtfsm, 1.0, self._packed, uplo="L")
        return lambda rows, transposed: several(rows.T, trans="NT"[transposed]).T

    @cached_property
    def _inverse(self) -> np.ndarray:
        factor = lapack.dtfttr(self._size, self._packed, uplo="L")[0]
        return lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
