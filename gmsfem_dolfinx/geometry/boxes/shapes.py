"""The shapes that a hole can have, and the checks of a user's box and holes."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import shapely

from gmsfem_dolfinx.errors import InputError, check_number

type Rows = Sequence[Sequence[float]] | np.ndarray


@dataclass(frozen=True)
class Ellipse:
    """An elliptic hole, or in 3D an ellipsoid along the axes.

    Args:
        center: Two or three coordinates.
        radii: A semi-axis for each coordinate.
        angle: Degrees by which the first semi-axis is turned from x towards y. 2D only.
    """

    center: Sequence[float]
    radii: Sequence[float]
    angle: float = 0.0

    def __post_init__(self) -> None:
        center = finite_numbers("center", self.center, "2 or 3 numbers", (2,), (3,))
        radii = finite_numbers("radii", self.radii, f"{len(center)} numbers", center.shape)
        if radii.min() <= 0:
            raise InputError(f"radii must be greater than 0, not {radii.tolist()}")
        check_number("angle", self.angle, above=-np.inf)
        if self.angle and len(center) == 3:
            raise InputError(f"angle must be 0 in 3D, not {self.angle!r}")
        object.__setattr__(self, "center", tuple(center.tolist()))
        object.__setattr__(self, "radii", tuple(radii.tolist()))

    @property
    def bounds(self) -> np.ndarray:
        """The low and high corner of the smallest box around the shape."""
        reach = np.array(self.radii)
        if self.angle:
            cos, sin = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
            reach = np.hypot(reach * cos, reach[::-1] * sin)
        return np.array([self.center - reach, self.center + reach])


@dataclass(frozen=True)
class Polygon:
    """A 2D hole with straight edges that do not cross.

    Args:
        vertices: The corners (x, y), in order around the hole in either direction.
    """

    vertices: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        corners = finite_numbers("vertices", self.vertices, "rows (x, y)", (-1, 2))
        corners = corners[(corners != np.roll(corners, -1, axis=0)).any(axis=1)]
        if len(corners) < 3:
            raise InputError("vertices must hold at least 3 different points")
        outline = shapely.Polygon(corners - corners[0])
        if outline.convex_hull.area <= 1e-12 * outline.length**2:
            raise InputError("vertices must enclose an area, but lie on one line")
        if not outline.is_valid:
            raise InputError("vertices must go around the hole in order, but two edges intersect")
        object.__setattr__(self, "vertices", tuple(map(tuple, corners.tolist())))

    @property
    def bounds(self) -> np.ndarray:
        """The low and high corner of the smallest box around the shape."""
        return np.array([np.min(self.vertices, axis=0), np.max(self.vertices, axis=0)])


type Shape = Ellipse | Polygon
type Holes = Sequence[Sequence[float] | Shape] | np.ndarray


def finite_numbers(field: str, value: Any, wanted: str, *shapes: tuple[int, ...]) -> np.ndarray:
    """``value`` as an array with one of ``shapes``, where a leading -1 is any length."""
    try:
        items = np.array(value, dtype=object)
    except ValueError:
        items = np.array(None)
    fits = items.shape in shapes or (-1, *items.shape[1:]) in shapes
    numeric = all(isinstance(item, Real) and not isinstance(item, bool) for item in items.flat)
    if not (fits and numeric):
        raise InputError(f"{field} must be {wanted}, not {value!r:.200}")
    if not np.isfinite(numbers := items.astype(float)).all():
        raise InputError(f"{field} must be finite, not {numbers.tolist()!r:.200}")
    return numbers


def checked_box(box: Any) -> np.ndarray:
    """A user's box as its low and its high corner."""
    wanted = "a low and a high corner of 2 or 3 numbers each"
    corners = finite_numbers("box", box, wanted, (2, 2), (2, 3))
    if not (corners[0] < corners[1]).all():
        raise InputError(
            f"box must list its low corner, then one that is higher on every axis, "
            f"not {corners.tolist()}"
        )
    return corners


def checked_holes(holes: Any, dim: int) -> list[Shape]:
    """A user's rows and shapes, all as shapes."""
    row = "(x, y, r)" if dim == 2 else "(x, y, z, r)"
    if isinstance(holes, str | bytes) or not np.iterable(holes):
        raise InputError(f"holes must be a list of rows {row} or of shapes, not {holes!r}")
    shapes = []
    for number, hole in enumerate(holes, start=1):
        field = f"hole {number} of holes"
        if not isinstance(hole, Ellipse | Polygon):
            *center, radius = finite_numbers(field, hole, f"a row {row}", (dim + 1,)).tolist()
            check_number(f"the radius of {field}", radius)
            hole = Ellipse(center, [radius] * dim)
        elif hole.bounds.shape[1] != dim:
            raise InputError(f"{field} is a {hole.bounds.shape[1]}D shape, but the box is {dim}D")
        shapes.append(hole)
    return shapes
