"""Work on an array of phases, indexed by x, y [, z], where 0 is outside the domain."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from gmsfem_dolfinx.errors import InputError, check_choice
from gmsfem_dolfinx.geometry.domain import SIDES
from gmsfem_dolfinx.geometry.grid import CoarseGrid
from gmsfem_dolfinx.tables import starts_of

type Keep = str | Sequence[str] | Sequence[Sequence[str]]

_QUICK_PIXELS = 30_000_000


def distinct(pixels: np.ndarray) -> np.ndarray:
    """The values in order. Only the first of each run is sorted, which is far quicker."""
    flat = pixels.ravel(order="K")
    return np.unique(np.append(flat[1:][flat[1:] != flat[:-1]], flat[:1]))


def coarsened(phases: np.ndarray, factor: int) -> np.ndarray:
    """Merge cubes of pixels: in the domain if most are, and then of their commonest phase."""
    # A tie goes to the cube's first pixel, which favours neither side.
    first_inside = phases[(slice(None, None, factor),) * phases.ndim] > 0
    inside = 2 * _counts_in_cubes(phases > 0, factor) + first_inside > factor**phases.ndim
    if phases.max() <= 1:
        return inside.astype(phases.dtype)
    commonest, most = np.zeros(inside.shape, phases.dtype), np.zeros(inside.shape, np.uint8)
    for phase in range(1, int(phases.max()) + 1):
        count = _counts_in_cubes(phases == phase, factor)
        commonest[count > most] = phase
        most = np.maximum(most, count)
    return commonest * inside


def _counts_in_cubes(mask: np.ndarray, factor: int) -> np.ndarray:
    """In the least type that holds twice a full cube, and one more."""
    counts, dtype = mask, np.min_scalar_type(2 * factor**mask.ndim + 1)
    for axis, size in enumerate(mask.shape):
        split = (*counts.shape[:axis], size // factor, factor, *counts.shape[axis + 1 :])
        counts = counts.reshape(split).sum(axis=axis + 1, dtype=dtype)
    return counts


def touched_sides(clusters: np.ndarray, count: int) -> np.ndarray:
    """By axis, end and cluster number, whether the cluster lies on that side."""
    touched = np.zeros((clusters.ndim, 2, count + 1), dtype=bool)
    for axis, end in itertools.product(range(clusters.ndim), (0, -1)):
        touched[axis, end, clusters.swapaxes(0, axis)[end]] = True
    touched[..., 0] = False
    return touched


def central_cluster_size(phases: np.ndarray) -> int:
    """The pixels of the largest cluster within a central block that is quick to label."""
    block = phases
    while block.size > _QUICK_PIXELS:
        longest = int(np.argmax(block.shape))
        margin = block.shape[longest] // 8
        block = block.swapaxes(0, longest)[margin:-margin].swapaxes(0, longest)
    return int(np.bincount(ndimage.label(block)[0].ravel())[1:].max(initial=0))


def kept_clusters(phases: np.ndarray, keep: Keep) -> tuple[np.ndarray, int]:
    """Which pixels stay, and how many face-connected clusters do not."""
    clusters, count = ndimage.label(phases)
    if not isinstance(keep, list | tuple) or not keep:
        check_choice("keep", keep, ("spanning", "all"))
        if keep == "all":
            return phases > 0, 0
    stays = touching(touched_sides(clusters, count), keep)
    if not stays.any():
        if keep != "spanning":
            raise InputError(
                f"no part of the image's domain touches the sides {list(keep)}. "
                "Check domain_value and crop."
            )
        stays[1 + np.bincount(clusters.ravel())[1:].argmax()] = True
    return stays[clusters], count - int(stays.sum())


def touching(touched: np.ndarray, keep: Keep) -> np.ndarray:
    """Which clusters are ``"spanning"``, or touch the listed sides, given all that they touch."""
    if keep == "spanning":
        return touched.all(axis=1).any(axis=0)
    touches = {side: np.zeros(touched.shape[2], dtype=bool) for pair in SIDES for side in pair}
    for pair, ends in zip(SIDES, touched, strict=False):
        touches.update(zip(pair, ends, strict=True))
    lists: Any = keep if all(isinstance(item, list | tuple) and item for item in keep) else [keep]
    for side in itertools.chain(*lists):
        check_choice("side in keep", side, tuple(touches))
    return np.all([np.any([touches[s] for s in sides], axis=0) for sides in lists], axis=0)


def triangulate(inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whole-number points and ``dim!`` simplices a pixel, for the pixels in C order.

    A grid point gets one vertex for each face-connected set of the pixels around it, so nothing
    passes through a mere corner or edge.
    """
    dim = inside.ndim
    corners = np.array(list(itertools.product((0, 1), repeat=dim)))
    patterns = corner_patterns(np.pad(inside, 1))
    grid_points = np.flatnonzero(patterns)
    sets = connected_sets(dim)[patterns.ravel()[grid_points]]
    counts = sets.max(axis=1).astype(np.int64)
    points = np.column_stack(np.unravel_index(grid_points.repeat(counts), patterns.shape))

    lowest = np.ravel_multi_index(np.nonzero(inside), patterns.shape)
    steps = np.ravel_multi_index(tuple(corners.T), patterns.shape)
    places = np.searchsorted(grid_points, lowest + steps[:, None]).T
    # Seen from its corner c, a pixel lies in the opposite direction.
    vertices = starts_of(counts)[places] + sets[places, np.arange(2**dim)[::-1]] - 1
    # Cutting pixels as coarse cells are cut lets the mesh follow a coarse grid exactly.
    pixel = CoarseGrid(corners[[0, -1]], (1,) * dim)
    simplices = pixel.cell_vertices(np.arange(math.factorial(dim)))
    return points, vertices[:, simplices].reshape(-1, dim + 1)


def corner_patterns(inside: np.ndarray) -> np.ndarray:
    """For each inner grid point, a bit for each of the pixels around it, in C order."""
    windows = np.lib.stride_tricks.sliding_window_view(inside, (2,) * inside.ndim)
    patterns = np.zeros(windows.shape[: inside.ndim], np.uint8)
    for bit, corner in enumerate(np.ndindex((2,) * inside.ndim)):
        patterns |= windows[(..., *corner)].astype(np.uint8) << bit
    return patterns


def connected_sets(dim: int) -> np.ndarray:
    """For each pattern of the pixels around a point, their face-connected sets, numbered from 1."""
    patterns = np.arange(2**2**dim)[:, None] >> np.arange(2**dim) & 1
    return np.array([ndimage.label(p.reshape((2,) * dim))[0].ravel() for p in patterns], np.int8)


def refined(voxels: np.ndarray, factor: int) -> np.ndarray:
    for axis in range(voxels.ndim if factor > 1 else 0):
        voxels = voxels.repeat(factor, axis)
    return voxels
