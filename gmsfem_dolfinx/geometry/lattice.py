"""Boundaries that a translation maps onto each other, and the bodies that they join."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.spatial import KDTree

from gmsfem_dolfinx.geometry.pieces import components

# Vectors are independent, and a sum of periods is not zero, beyond this share of their lengths.
_DISTINCT = 1e-3

_CANDIDATES = 4


def partners(mine: np.ndarray, theirs: np.ndarray, allowance: float) -> np.ndarray:
    """The pairs of facets that coincide, in two rows. Both are given by their corners."""
    if not len(mine) or not len(theirs):
        return np.empty((2, 0), dtype=int)
    near = KDTree(theirs.mean(axis=1)).query(mine.mean(axis=1))[1]
    matched = np.flatnonzero(distances(mine, theirs[near]).min(axis=2).max(axis=1) <= allowance)
    return np.array([matched, near[matched]])


def distances(mine: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """For pairs of facets, from each point of the one to each of the other."""
    return np.linalg.norm(mine[:, :, None] - theirs[:, None], axis=3)


def overlap(mine: np.ndarray, theirs: np.ndarray) -> bool:
    """Whether the middle of a facet lies in another. Corners have coordinates within one plane."""
    if not len(mine) or not len(theirs):
        return False
    if theirs.shape[1] == 4:
        theirs = np.vstack([theirs[:, :3], theirs[:, 1:]])
    ranks = list(range(1, min(_CANDIDATES, len(theirs)) + 1))
    middles = mine.mean(axis=1)
    near = theirs[KDTree(theirs.mean(axis=1)).query(middles, ranks)[1]]
    edges, arms = near[:, :, 1:] - near[:, :, :1], middles[:, None] - near[:, :, 0]
    weights = np.linalg.solve(edges.mT, arms[..., None])[..., 0]
    return bool(((weights >= -_DISTINCT).all(axis=2) & (weights.sum(axis=2) <= 1)).any())


def independent(periods: np.ndarray) -> np.ndarray:
    """The shortest of some vectors that span them all."""
    basis = periods[:0]
    for period in periods[np.linalg.norm(periods, axis=1).argsort(kind="stable")]:
        if np.linalg.norm(across(basis) @ period) > _DISTINCT * np.linalg.norm(period):
            basis = np.vstack([basis, period])
    return basis


def across(vectors: np.ndarray) -> np.ndarray:
    """The projection onto the directions that are normal to all of some rows."""
    return np.eye(vectors.shape[1]) - np.linalg.pinv(vectors, rcond=_DISTINCT**2) @ vectors


def frame_of(periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors along and across some periods, each near the axis of its row; and the period
    along each, or zero."""
    basis = independent(periods)
    lengths = np.pad(np.linalg.norm(basis, axis=1), (0, basis.shape[1] - len(basis)))
    others = linalg.qr(across(basis), pivoting=True)[0].T[: basis.shape[1] - len(basis)]
    frame = np.vstack([basis / lengths[: len(basis), None], others])
    order = optimize.linear_sum_assignment(abs(frame.T), maximize=True)[1]
    return frame[order] * np.copysign(1, frame[order].diagonal())[:, None], lengths[order]


class Unwrapped(NamedTuple):
    """Pieces that periodic boundaries join into bodies.

    Attributes:
        bodies, shifts: By piece: its body, and the shift that puts it beside the others in that.
        winders, windings: Bodies that meet their own images, and how far away those lie.
    """

    bodies: np.ndarray
    shifts: np.ndarray
    winders: np.ndarray
    windings: np.ndarray


def unwrapped(count: int, ends: np.ndarray, periods: np.ndarray) -> Unwrapped:
    """Of ``count`` pieces, where x in the first row of ``ends`` is x + a period in the second."""
    links = np.unique(np.column_stack([*ends, periods]), axis=0)
    (first, second), periods = links[:, :2].T.astype(int), links[:, 2:]
    steps = defaultdict(list)
    for one, other, period in zip(first.tolist(), second.tolist(), periods, strict=True):
        steps[one].append((other, -period))
        steps[other].append((one, period))
    shifts, placed = np.zeros((count, periods.shape[1])), set()
    for root in steps:
        reached = [] if root in placed else [root]
        placed.add(root)
        for piece in reached:
            for other, step in steps[piece]:
                if other not in placed:
                    shifts[other] = shifts[piece] + step
                    placed.add(other)
                    reached.append(other)
    bodies, windings = components(count, first, second)[1], shifts[second] + periods - shifts[first]
    winds = np.linalg.norm(windings, axis=1) > _DISTINCT * np.linalg.norm(periods, axis=1)
    return Unwrapped(bodies, shifts, bodies[first[winds]], windings[winds])
