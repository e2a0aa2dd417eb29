"""The motions that cost a block little energy: its rigid ones, and those of its loose parts."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from gmsfem_dolfinx.algebra.factors import orthonormal, substitute
from gmsfem_dolfinx.algebra.schur import Schur

# A motion is soft if vᵀSv / vᵀDv is below this, over the nodes across the block. A solid block's
# softest strain has some times more.
_SOFT = 0.03

# The random columns, those that must be left over, and the most before the search is given up.
_COLUMNS, _SPARE, _MOST_COLUMNS = 8, 4, 64

# The shift that makes S positive, as a share of what is soft.
_SHIFT = 1e-5


class SoftMotions(NamedTuple):
    """Eigenvectors v of S v = μ D v, where D is the block's weights.

    Attributes:
        scaled: √D v, as orthonormal columns.
        energies: μ, as a share of the most that is soft.
    """

    scaled: np.ndarray
    energies: np.ndarray


def soft_motions(
    schur: Schur, weights: np.ndarray, across: float, expected: int
) -> SoftMotions | None:
    """By inverse iteration on random columns. None if they are many, or S is not positive.

    Args:
        across, expected: How many nodes the block has from side to side, and its rigid motions.
    """
    size, soft = len(weights), _SOFT / across
    if not size:
        return SoftMotions(np.empty((0, 0)), np.empty(0))
    shifted = schur.dense().copy()
    shifted.ravel()[:: size + 1] += _SHIFT * soft * weights
    factor, failed = lapack.dpotrf(shifted.T, lower=1, overwrite_a=1, clean=0)
    count = _COLUMNS if expected + _SPARE <= _COLUMNS else 2 * _COLUMNS
    roots = np.sqrt(weights)[:, None]
    while not failed and count <= _MOST_COLUMNS:
        noise = _noise(1 << size.bit_length())[:size, : min(count, size)]
        basis = orthonormal(roots * substitute(factor, substitute(factor, roots * noise), True))
        halves = substitute(factor, roots * basis)
        inverses, mixtures, failed = lapack.dsyevd(halves.T @ halves)
        is_soft = inverses > 1 / soft
        if count >= size or count - np.count_nonzero(is_soft) >= _SPARE:
            if not is_soft.any():
                return SoftMotions(np.empty((size, 0)), np.empty(0))
            # One more step, from the softest on, which must take nothing of the others.
            found = roots * substitute(factor, halves @ mixtures[:, is_soft][:, ::-1], True)
            found = orthonormal(found)
            motions = found / roots
            energies, mixtures, failed = lapack.dsyevd(motions.T @ schur.times(motions))
            return None if failed else SoftMotions(found @ mixtures, abs(energies) / soft)
        count *= 2
    return None


@cache
def _noise(rows: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((rows, _MOST_COLUMNS))
