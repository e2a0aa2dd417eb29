"""The local problem of the online stage, for all instances of a kind of neighborhood."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.linalg import blas, lapack

from gmsfem_dolfinx.algebra.factors import substitute
from gmsfem_dolfinx.algebra.neighborhood import Neighborhood
from gmsfem_dolfinx.kernels.library import FEW, kernels

# From so many residuals at once it pays to keep the factor's inverse, since BLAS multiplies twice
# as fast as it substitutes.
_MANY = 64

# Rounding L changes a solution by ε times the root of the matrix's condition, which does the
# online stage no harm while no pivot falls below this share of its diagonal entry.
_LEAST_PIVOT = 1e-7

# A smaller factor is not worth rounding, and other diagonal entries would leave the range.
_SMALLEST_ROUNDED, _SINGLE_RANGE = 100, (1e-40, 1e40)


class LocalSolver:
    """Solves on a neighborhood with zero interface values and zero net flux out of each block.

    Args:
        factor: The lower Cholesky factor L of the inner skeleton matrix.
        exact: Whether L must keep its double precision, as the proved bound needs.

    Attributes:
        is_swept: Whether the kernel can solve with it, and will be quicker than :meth:`solve`.
        directions: As rows, an orthonormal basis of L⁻¹Gᵀ, where G holds the block fluxes.
    """

    def __init__(self, neighborhood: Neighborhood, factor: np.ndarray, exact: bool) -> None:
        self._size = size = neighborhood.inner
        self._bubbles = [
            (block, at[len(block.skeleton) :] - (neighborhood.skeleton - size))
            for block, at in neighborhood.parts
            if block.has_bubble
        ]
        # Both of LAPACK's packings halve the memory. One is quick for one column, one for several.
        self._is_lone = neighborhood.instances <= FEW
        self.is_swept = self._is_lone and not self._bubbles
        if self.is_swept and not exact and _may_be_rounded(neighborhood, factor):
            self._packed: np.ndarray = np.empty(size * (size + 1) // 2, np.float32)
            kernels.pack_single(size, factor.T, self._packed)
            factor = factor.astype(np.float32) if len(neighborhood.fluxes) else factor
        else:
            pack = lapack.dtrttp if self._is_lone else lapack.dtrttf
            self._packed = pack(factor, uplo="L")[0] if size else np.empty(0)
        self.directions = np.ascontiguousarray(flux_directions(neighborhood, factor).T)

    def record(self, places: np.ndarray) -> tuple[np.ndarray | int, ...]:
        """The kernels' ``Local`` for an instance."""
        sizes = self._size, len(self.directions), self._packed.dtype == np.float32
        return self._packed, self.directions, places, *sizes

    def solve(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For residuals on the support, a row each: their Riesz representatives; the energies of
        those; and the energies that they would have if the blocks could exchange flux."""
        size, divide = self._size, self._divider(len(residuals))
        halves, withheld = divide(residuals[:, :size], False), np.zeros(len(residuals))
        # Projecting twice removes the flux even where the residual is nearly all pressure.
        for _ in range(2 if self.directions.size else 0):
            halves -= (amounts := halves @ self.directions.T) @ self.directions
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


def flux_directions(neighborhood: Neighborhood, factor: np.ndarray) -> np.ndarray:
    """An orthonormal basis of L⁻¹Gᵀ, as columns."""
    fluxes = neighborhood.fluxes[:, : neighborhood.inner].T
    if not fluxes.size:
        return np.empty((neighborhood.inner, 0))
    left, sizes, _ = np.linalg.svd(substitute(factor, fluxes), full_matrices=False)
    return left[:, sizes > 1e-9 * sizes[0]]


def _may_be_rounded(neighborhood: Neighborhood, factor: np.ndarray) -> bool:
    if neighborhood.inner < _SMALLEST_ROUNDED:
        return False
    pivots, diagonal = factor.diagonal() ** 2, neighborhood.diagonal[: neighborhood.inner]
    in_range = _SINGLE_RANGE[0] < pivots.min() and diagonal.max() < _SINGLE_RANGE[1]
    return bool(in_range and (pivots > _LEAST_PIVOT * diagonal).all())
