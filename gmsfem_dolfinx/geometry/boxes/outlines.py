"""The holes' outlines in 2D, with the cell size that each of their points asks for."""

import numpy as np

from gmsfem_dolfinx.geometry.boxes.shapes import Ellipse, Polygon
from gmsfem_dolfinx.geometry.boxes.sizing import SEGMENTS_PER_TURN

_POINTS_PER_SEGMENT = 16
# No point falls on a round angle, so tangent holes never meet in a point, which would be a hinge.
_FIRST_ANGLE = np.sqrt(2) / 128

type Outline = tuple[np.ndarray, np.ndarray]  # Points, and their sizes.


def ellipse_outline(
    ellipse: Ellipse, box: np.ndarray, mesh_size: float, through: np.ndarray | None = None
) -> Outline:
    """Points on an ellipse, many to a mesh segment where they are near the box, and their sizes.

    The points at the angles ``through`` are among them.
    """
    a, b = ellipse.radii
    turn = np.exp(1j * np.radians(ellipse.angle))
    angles = _FIRST_ANGLE + np.linspace(0, 2 * np.pi, SEGMENTS_PER_TURN * _POINTS_PER_SEGMENT + 1)
    if through is not None:
        angles = np.union1d(angles, _FIRST_ANGLE + (through - _FIRST_ANGLE) % (2 * np.pi))
    while True:
        cos, sin = np.cos(angles), np.sin(angles)
        points = as_rows(complex(*ellipse.center) + turn * (a * cos + 1j * b * sin))
        speed = np.hypot(a * sin, b * cos)
        bend_radius = np.clip(speed**3 / (a * b), min(a, b) / 16, speed)
        sizes = np.minimum(2 * np.pi / SEGMENTS_PER_TURN * bend_radius, mesh_size)
        lengths = np.hypot(*np.diff(points, axis=0).T)
        outside = np.maximum(box[0] - points, points - box[1]).max(axis=1)
        coarse = (lengths > 1.5 * sizes[1:] / _POINTS_PER_SEGMENT) & (outside[1:] < 2 * lengths)
        if not coarse.any():
            return points[:-1], sizes[:-1]
        angles = np.sort(np.append(angles, (angles[1:] + angles[:-1])[coarse] / 2))


def polygon_outline(polygon: Polygon) -> Outline:
    """The corners of a polygon, and their sizes."""
    corners = np.array(polygon.vertices)
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1)
    shorter = np.minimum(edges, np.roll(edges, -1))
    return corners, np.clip(shorter, 1e-4 * edges.sum(), edges.sum() / SEGMENTS_PER_TURN)


def as_rows(numbers: np.ndarray) -> np.ndarray:
    """Complex numbers as points (x, y)."""
    return np.column_stack([numbers.real, numbers.imag])


def as_complex(points: np.ndarray) -> np.ndarray:
    """Points (x, y) as complex numbers, which NumPy can sort and search."""
    return points[..., 0] + 1j * points[..., 1]
