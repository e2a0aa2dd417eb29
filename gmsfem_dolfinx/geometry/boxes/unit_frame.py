"""Coordinates in which a box has unit size, so that no tolerance depends on the user's units."""

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.boxes.shapes import Ellipse, Polygon, Shape

_FINEST = 1e-6  # The least length that gmsh's tolerances allow, as a fraction of the box.


class UnitFrame:
    """The map that moves the low corner of ``box`` to the origin and makes its longest side 1.

    Attributes:
        round_off: The distance, in the unit box, within which two points are one.
    """

    def __init__(self, box: np.ndarray) -> None:
        self.box = box
        self.scale = float((box[1] - box[0]).max())
        self.unit_box = (box - box[0]) / self.scale
        self.round_off = max(1e-9, 4 * float(np.spacing(abs(box).max())) / self.scale)
        self.require_resolved("the shortest side of box", (box[1] - box[0]).min())

    def require_resolved(self, what: str, length: float) -> None:
        finest = max(_FINEST, 1e3 * self.round_off) * self.scale
        if length < finest:
            raise InputError(
                f"{what} is too small to mesh: for a box of this size and this far from the "
                f"origin, the least length is {finest:.2g}"
            )

    def unit_holes(self, holes: list[Shape]) -> list[Shape]:
        """The holes that reach into the box, each once, in unit coordinates."""
        shapes: list[Shape] = []
        for number, hole in enumerate(holes, start=1):
            low, high = hole.bounds
            if (low >= self.box[1]).any() or (high <= self.box[0]).any():
                continue
            width = 2 * min(hole.radii) if isinstance(hole, Ellipse) else (high - low).min()
            self.require_resolved(f"hole {number} of holes", width)
            if (high - low).max() > self.scale / _FINEST:
                raise InputError(f"hole {number} of holes is over a million times the box's size")
            if isinstance(hole, Polygon):
                shapes.append(Polygon((hole.vertices - self.box[0]) / self.scale))
            else:
                center = (hole.center - self.box[0]) / self.scale
                shapes.append(Ellipse(center, [r / self.scale for r in hole.radii], hole.angle))
        return list(dict.fromkeys(shapes))

    def true_points(self, points: np.ndarray) -> np.ndarray:
        """Points in the user's coordinates, with those on a side exactly on it."""
        x = self.box[0] + self.scale * points
        for unit_corner, corner in zip(self.unit_box, self.box, strict=True):
            x = np.where(abs(points - unit_corner) <= self.round_off, corner, x)
        return x
