"""The holes of a periodic box: each with the copies of it that the neighbouring boxes send in.

All is in the unit frame, where a box is given by its ``period``: the lengths of its sides.
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.boxes.shapes import Ellipse, Polygon, Shape
from gmsfem_dolfinx.geometry.sides import NOISE

_CLEARANCE = 5e-4  # In cells, or in radii of a hole that is smaller than a cell.
_MOST_COPIES = 1000


def wrapped_bounds(bounds: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The bounds, each moved by whole periods to have its middle in the box. In any frame."""
    period = box[1] - box[0]
    return bounds - period * np.floor((bounds.mean(axis=1, keepdims=True) - box[0]) / period)


def periodic_copies(holes: list[Shape], period: np.ndarray, round_off: float) -> list[Shape]:
    """Every copy of the holes that shapes the box, once."""
    copies = [_moved(hole, step) for hole in holes for step in _steps(hole, period, round_off)]
    if not copies:
        return []
    bounds = np.array([copy.bounds.ravel() for copy in copies])
    alike = KDTree(bounds).query_pairs(round_off, p=np.inf)
    repeated = {last for first, last in alike if _same(copies[first], copies[last], round_off)}
    return [copy for index, copy in enumerate(copies) if index not in repeated]


def clear_of_sides(hole: Shape, period: np.ndarray, mesh_size: float) -> Shape:
    """The hole, changed by a hair if it is in doubt whether it crosses a side, edge or corner."""
    if isinstance(hole, Polygon):
        corners = np.array(hole.vertices)
        planes = period * np.rint(corners / period)
        reach = min(NOISE, np.ptp(corners, axis=0).min() / 100)
        return Polygon(np.where(abs(corners - planes) <= reach, planes, corners).tolist())
    margin = clearance(min(*hole.radii, mesh_size)) / min(hole.radii)
    scale = 1.0
    for touching in np.sort(_touching_scales(hole, period))[::-1]:
        if abs(scale - touching) < margin:
            scale = touching - margin
    return replace(hole, radii=[scale * radius for radius in hole.radii])


def clearance(size: float) -> float:
    """The least gap to a side that no one takes for noise, where cells have this size."""
    return min(max(_CLEARANCE * size, 3 * NOISE), size / 100)


def _steps(hole: Shape, period: np.ndarray, round_off: float) -> np.ndarray:
    """The translations that bring a hole into the box."""
    low, high = hole.bounds
    if isinstance(hole, Ellipse) and not hole.angle:
        # Beyond half a period from its centre, the next copy covers all that this one does.
        center = np.array(hole.center)
        low, high = np.maximum(low, center - period / 2), np.minimum(high, center + period / 2)
    # A polygon that only touches the box still bounds it.
    reach = NOISE if isinstance(hole, Polygon) else -round_off
    first, last = np.ceil((-high - reach) / period), np.floor((period - low + reach) / period)
    if (last - first + 1).prod() > _MOST_COPIES:
        raise InputError(
            f"a hole spans more than {_MOST_COPIES} periods of the box. Are the holes in its unit?"
        )
    return period * list(itertools.product(*map(np.arange, first, last + 1)))


def _moved(hole: Shape, step: np.ndarray) -> Shape:
    if isinstance(hole, Polygon):
        return Polygon(hole.vertices + step)
    return replace(hole, center=hole.center + step)


def _same(first: Shape, second: Shape, round_off: float) -> bool:
    """Whether two holes with the same bounds are one."""
    if isinstance(first, Ellipse) and isinstance(second, Ellipse):
        gaps = np.subtract(first.radii, second.radii)
        return first.angle == second.angle and bool(abs(gaps).max() <= round_off)
    if isinstance(first, Polygon) and isinstance(second, Polygon):
        same_count = len(first.vertices) == len(second.vertices)
        return same_count and np.allclose(first.vertices, second.vertices, rtol=0, atol=round_off)
    return False


def _touching_scales(hole: Ellipse, period: np.ndarray) -> np.ndarray:
    """The factors on the radii at which the hole touches a side, edge or corner of some box."""
    dim = len(period)
    semi_axes = np.diag(hole.radii)
    cos, sin = np.cos(np.radians(hole.angle)), np.sin(np.radians(hole.angle))
    semi_axes[:2] = [[cos, -sin], [sin, cos]] @ semi_axes[:2]
    spread = semi_axes @ semi_axes.T
    reach = np.minimum(np.sqrt(spread.diagonal()), np.inf if hole.angle else period)
    first, last = np.floor((hole.center - reach) / period), np.ceil((hole.center + reach) / period)
    gaps = [np.arange(first[i], last[i] + 1) * period[i] - hole.center[i] for i in range(dim)]
    squares = []
    for count in range(1, dim + 1):
        for axes in itertools.combinations(range(dim), count):
            offsets = np.array(list(itertools.product(*(gaps[axis] for axis in axes))))
            metric = np.linalg.pinv(spread[np.ix_(axes, axes)])
            squares.append((offsets @ metric * offsets).sum(axis=1))
    return np.sqrt(np.concatenate(squares))
