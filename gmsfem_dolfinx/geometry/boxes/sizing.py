"""How large the cells should be: small at small holes, and growing away from them."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

SEGMENTS_PER_TURN = 12
_GROWTH = 0.5  # Size gained per distance.
_CELLS_PER_CUBE = {2: 2.31, 3: 4.6}  # In a square or cube whose side is the mesh size.
_CELLS_PER_HALVING = {2: 50, 3: 400}  # Added around a hole each time that its own size halves.


class SizeField:
    """The size min(largest, sizes[i] + _GROWTH |x - sources[i]|), the least over all i.

    Sizes are rounded to a few levels, so that one nearest-point search a level finds the least.
    """

    def __init__(self, largest: float, sources: np.ndarray, sizes: np.ndarray) -> None:
        self.largest = largest
        levels = np.rint(2 * np.log2(largest / sizes))
        self._sources = {
            largest / 2 ** (level / 2): KDTree(sources[levels == level])
            for level in np.unique(levels[levels > 0])
        }

    def __call__(self, points: np.ndarray) -> np.ndarray:
        sizes = np.full(len(points), self.largest)
        for size, tree in self._sources.items():
            distances, _ = tree.query(points, distance_upper_bound=self._reach(size))
            sizes = np.minimum(sizes, size + _GROWTH * distances)
        return sizes

    def impose(self, model: Any, kernel: Any, bounds: np.ndarray) -> None:
        """Make this the background field, within ``bounds``, of a gmsh model and its kernel."""
        field = model.mesh.field
        ramps = []
        for size, tree in self._sources.items():
            radius = np.linalg.norm(bounds[1] - bounds[0]) / 2 + self._reach(size)
            near = tree.data[tree.query_ball_point(bounds.mean(axis=0), radius)]
            if len(near) == 0:
                continue
            tags = [kernel.addPoint(*point) for point in in_3d(near)]
            distance, ramp = field.add("Distance"), field.add("Threshold")
            field.setNumbers(distance, "PointsList", tags)
            field.setNumber(ramp, "InField", distance)
            field.setNumber(ramp, "DistMin", 0)
            field.setNumber(ramp, "DistMax", self._reach(size))
            field.setNumber(ramp, "SizeMin", size)
            field.setNumber(ramp, "SizeMax", self.largest)
            ramps.append(ramp)
        kernel.synchronize()
        if ramps:
            least = field.add("Min")
            field.setNumbers(least, "FieldsList", ramps)
            field.setAsBackgroundMesh(least)

    def _reach(self, size: float) -> float:
        return (self.largest - size) / _GROWTH


def in_3d(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points, np.zeros((len(points), 3 - points.shape[1]))])


def estimate_cells(box: np.ndarray, bounds: np.ndarray, mesh_size: float) -> float:
    """About how many cells would fill the whole box, graded around holes with these bounds."""
    sides = box[1] - box[0]
    dim = len(sides)
    with np.errstate(over="ignore", divide="ignore"):
        plain = _CELLS_PER_CUBE[dim] * np.maximum(sides / mesh_size, 1).prod()
    widths = (bounds[:, 1] - bounds[:, 0]).min(axis=1)
    halvings = np.log2(np.maximum(mesh_size / (np.pi * widths / SEGMENTS_PER_TURN), 1))
    return float(plain + _CELLS_PER_HALVING[dim] * halvings.sum())
