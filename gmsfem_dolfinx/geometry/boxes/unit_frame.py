"""Coordinates in which a box has unit size, so that no tolerance depends on the user's units."""

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.boxes.shapes import Ellipse, Holes, Polygon, Shape, checked_hole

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
        self._finest = max(_FINEST, 1e3 * self.round_off) * self.scale
        self.require_resolved("the shortest side of box", (box[1] - box[0]).min())

    def require_resolved(self, what: str, length: float) -> None:
        if length < self._finest:
            raise InputError(
                f"{what} is too small to mesh: for a box of this size and this far from the "
                f"origin, the least length is {self._finest:.2g}"
            )

    def reaching(self, bounds: np.ndarray) -> np.ndarray:
        """The indices of the holes, given by their bounds, that reach into the box."""
        inside = ((bounds[:, 0] < self.box[1]) & (bounds[:, 1] > self.box[0])).all(axis=1)
        widths = bounds[:, 1] - bounds[:, 0]
        for index in np.flatnonzero(inside & (widths.max(axis=1) > self.scale / _FINEST))[:1]:
            raise InputError(f"hole {index + 1} of holes is over a million times the box's size")
        # Bounds are rounded, so unit_holes decides on widths near the limit.
        for index in np.flatnonzero(inside & (widths.min(axis=1) < self._finest / 2))[:1]:
            self.require_resolved(f"hole {index + 1} of holes", widths[index].min())
        return np.flatnonzero(inside)

    def unit_holes(self, holes: Holes, indices: np.ndarray) -> list[Shape]:
        """The chosen holes, each once, in unit coordinates."""
        shapes: list[Shape] = []
        for index in indices:
            hole = checked_hole(index + 1, holes[index], self.box.shape[1])
            widths = np.ptp(hole.bounds, axis=0)
            width = 2 * min(hole.radii) if isinstance(hole, Ellipse) else widths.min()
            self.require_resolved(f"hole {index + 1} of holes", width)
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
