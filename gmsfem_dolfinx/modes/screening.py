"""Telling from its blocks whether a neighborhood has modes of low energy, and which.

A field of low energy on a neighborhood has low energy on each block. So it lies near a *glued*
field: the weighted mean of one soft motion of each block. There are few of those, and a small
eigenproblem ranks them by a *level*: their energy in the blocks and their jumps between those,
over their size. docs/method.md has the estimates.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from gmsfem_dolfinx.algebra.neighborhood import Neighborhood
from gmsfem_dolfinx.algebra.neumann import SPRINGS
from gmsfem_dolfinx.algebra.soft_motions import SoftMotions
from gmsfem_dolfinx.modes.eigenproblem import independent

# A glued field is surely a low mode below the first level, and surely none above the second.
_LOW, _HIGH = 1e-3, 0.1

# Few snapshots flatter a gap. It is taken to be at most so many times the first level that is not
# low, and at most that of a plain material.
_GAP_BY_LEVEL, _PLAIN_GAP = 3, 10


class LowModes(NamedTuple):
    """How many a neighborhood has; the interface values of the lower glued fields; and a limit on
    the gap."""

    number: int
    fields: np.ndarray
    most_gap: float


class Screened(NamedTuple):
    """Interface values that leave out no mode of low energy; a limit on the gap; and whether the
    neighborhood has such modes."""

    data: np.ndarray
    most_gap: float
    is_loose: bool


def screened(neighborhood: Neighborhood) -> Screened | None:
    """Affine and low glued fields, or None if the blocks leave the low modes in doubt."""
    if not (low := low_modes(neighborhood)):
        return None
    data = np.hstack([_affine(neighborhood), low.fields])
    data = data.take(independent(data.T @ data)[0], axis=1)
    return Screened(data, low.most_gap, low.number > 0)


def low_modes(neighborhood: Neighborhood) -> LowModes | None:
    """None if the blocks leave them in doubt."""
    soft = [one for block, _ in neighborhood.parts if (one := block.soft_motions) is not None]
    if len(soft) < len(neighborhood.parts):
        return None
    levels, fields = _glued(neighborhood, soft)
    if not np.all((levels <= _LOW) | (levels >= _HIGH)):
        return None
    gap = _GAP_BY_LEVEL * levels[levels > _LOW].min(initial=np.inf)
    return LowModes(int(np.count_nonzero(levels <= _LOW)), fields, min(gap, _PLAIN_GAP))


def _glued(neighborhood: Neighborhood, soft: list[SoftMotions]) -> tuple[np.ndarray, np.ndarray]:
    """The levels, or NaN if the eigenproblem fails, and the lower fields' interface values."""
    energies, inner = np.concatenate([one.energies for one in soft]), neighborhood.inner
    glued, first = np.zeros((neighborhood.skeleton, len(energies))), 0
    if not len(energies):
        return energies, glued[inner:]
    roots = np.sqrt(neighborhood.diagonal)
    for (block, at), (motions, _) in zip(neighborhood.parts, soft, strict=True):
        shares = np.sqrt(block.weights) / roots[at]
        glued[at, first : first + motions.shape[1]] = shares[:, None] * motions
        first += motions.shape[1]
    sizes = glued[:inner].T @ (neighborhood.unity * glued[:inner])
    # The motions are orthonormal, so what gluing takes off their norm is their jumps.
    both = sizes - glued.T @ glued
    both.ravel()[:: len(both) + 1] += 1 + energies + SPRINGS[0]
    inverses, mixtures, failed = lapack.dsygvd(sizes, both)
    levels = np.full(len(both), np.nan) if failed else 1 / np.maximum(inverses, 1e-16) - 1
    return levels, glued[inner:] @ mixtures[:, levels < 1 / _GAP_BY_LEVEL] / roots[inner:, None]


def _affine(neighborhood: Neighborhood) -> np.ndarray:
    """The interface values of the fields 1, x, y, ... in each component."""
    points = neighborhood.points[neighborhood.inner :]
    components = neighborhood.components[neighborhood.inner :]
    scalars = np.ones((len(points), 1 + points.shape[1]))
    scalars[:, 1:] = (points - points.mean(axis=0)) / neighborhood.partition.grid.spacing
    fields = np.zeros((len(points), neighborhood.parts[0][0].width, scalars.shape[1]))
    fields[np.arange(len(points)), components] = scalars
    return fields.reshape(len(points), -1)
