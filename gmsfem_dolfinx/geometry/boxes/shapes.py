"""The shapes that a hole can have, and the checks of a user's box and holes."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import shapely

from gmsfem_dolfinx.errors import InputError, check_number

type Rows = Sequence[Sequence[float]] | np.ndarray

_ROW = {2: "(x, y, r)", 3: "(x, y, z, r)"}
_BATCH = 1000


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
    numbers = _as_numbers(value)
    if numbers is None or not (numbers.shape in shapes or (-1, *numbers.shape[1:]) in shapes):
        raise InputError(f"{field} must be {wanted}, not {value!r:.200}")
    if not np.isfinite(numbers).all():
        raise InputError(f"{field} must be finite, not {numbers.tolist()!r:.200}")
    return numbers


def _as_numbers(value: Any) -> np.ndarray | None:
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
        return np.array(value, dtype=float)
    try:
        items = np.array(value, dtype=object)
        numeric = all(issubclass(t, Real) and t is not bool for t in set(map(type, items.flat)))
        return items.astype(float) if numeric else None
    except (ValueError, OverflowError):
        return None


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


def listed_holes(holes: Any, dim: int) -> Holes:
    if isinstance(holes, str | bytes) or not np.iterable(holes):
        raise InputError(f"holes must be a list of rows {_ROW[dim]} or of shapes, not {holes!r}")
    return holes if isinstance(holes, np.ndarray) else list(holes)


def checked_hole(number: int, hole: Any, dim: int) -> Shape:
    """A user's row or shape, as a shape."""
    field = f"hole {number} of holes"
    if isinstance(hole, Ellipse | Polygon):
        own_dim = len(hole.center) if isinstance(hole, Ellipse) else 2
        if own_dim != dim:
            raise InputError(f"{field} is a {own_dim}D shape, but the box is {dim}D")
        return hole
    *center, radius = finite_numbers(field, hole, f"a row {_ROW[dim]}", (dim + 1,)).tolist()
    check_number(f"the radius of {field}", radius)
    return Ellipse(center, [radius] * dim)


def checked_bounds(holes: Holes, dim: int) -> np.ndarray:
    """The ``bounds`` of each hole. Sound rows go in batches, since there may be millions."""
    bounds = [np.empty((0, 2, dim))]
    for start in range(0, len(holes), _BATCH):
        batch = holes[start : start + _BATCH]
        rows = _as_numbers(batch)
        if rows is not None and _are_balls(rows, dim):
            centers, radii = rows[:, :-1], rows[:, -1:]
            bounds.append(np.stack([centers - radii, centers + radii], axis=1))
        else:
            shapes = (checked_hole(n, hole, dim) for n, hole in enumerate(batch, start + 1))
            bounds.append(np.array([shape.bounds for shape in shapes]))
    return np.concatenate(bounds)


def _are_balls(rows: np.ndarray, dim: int) -> bool:
    return rows.shape[1:] == (dim + 1,) and bool(np.isfinite(rows).all() and rows[:, -1].min() > 0)
