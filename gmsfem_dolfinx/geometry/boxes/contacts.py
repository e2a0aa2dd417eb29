"""What changes in 2D because curved holes are inscribed, so that those that only touch part."""

from collections.abc import Iterator

import numpy as np
import shapely

from gmsfem_dolfinx.geometry.boxes.outlines import as_complex, as_rows, ellipse_outline
from gmsfem_dolfinx.geometry.boxes.shapes import Ellipse, Shape
from gmsfem_dolfinx.geometry.boxes.unit_frame import UnitFrame
from gmsfem_dolfinx.geometry.drift import count_change, crossing_change

_SAGITTA = 2e-3  # Of the cell size: no outline lies further within its curve.
_ANGLES, _ZOOMS = 256, 5


def opened_contacts(frame: UnitFrame, holes: list[Shape], mesh_size: float) -> Iterator[str]:
    """A sentence for each change in what is connected. The holes are in unit coordinates."""
    box = shapely.box(*frame.unit_box.flat)
    outlines = [_outline(hole, frame, mesh_size) for hole in holes]
    plugs = list(_plugs(frame, holes, outlines, mesh_size))
    if not plugs:
        return
    # The mesher joins what lies within round-off.
    meshed = shapely.union_all(shapely.buffer(outlines, frame.round_off, join_style="mitre"))
    both = shapely.union_all([meshed, *plugs]), meshed
    parts = [_areas(box - cut) for cut in both]
    yield from crossing_change("The domain", *(_spans(some, frame) for some in parts))
    yield from count_change("parts of the domain", *map(len, parts))
    yield from count_change("separate holes", *(len(_areas(box & cut)) for cut in both))


def _outline(hole: Shape, frame: UnitFrame, mesh_size: float) -> shapely.Polygon:
    if isinstance(hole, Ellipse):
        return shapely.Polygon(ellipse_outline(hole, frame.unit_box, mesh_size)[0])
    return shapely.Polygon(hole.vertices)


def _plugs(
    frame: UnitFrame, holes: list[Shape], outlines: list[shapely.Polygon], mesh_size: float
) -> Iterator[shapely.Polygon]:
    """A small disc on each contact, of two holes or of a hole and a side, that outlines miss."""
    corners = shapely.get_coordinates(shapely.box(*frame.unit_box.flat))
    others = [*outlines, *shapely.linestrings(np.stack([corners[:-1], corners[1:]], axis=1))]
    tree = shapely.STRtree(others)
    for index, hole in enumerate(holes):
        if not isinstance(hole, Ellipse):
            continue
        outline, reach = outlines[index], 2 * _SAGITTA * min(mesh_size, max(hole.radii))
        for near in tree.query(outline, "dwithin", distance=reach):
            if outline.intersects(others[near]):
                continue
            other = holes[near] if near < len(holes) else None
            point = _contact(hole, other if isinstance(other, Ellipse) else others[near], frame)
            if point is not None:
                gap = shapely.distance(point, [outline, others[near]]).max()
                yield point.buffer(2 * gap + frame.round_off, quad_segs=2)


def _contact(
    ellipse: Ellipse, other: Ellipse | shapely.Geometry, frame: UnitFrame
) -> shapely.Point | None:
    """The point of ``other`` that is deepest in ``ellipse``, if they meet within round-off."""
    if isinstance(other, Ellipse):
        middle, reach = 0.0, np.pi
        for _ in range(_ZOOMS):
            angles = middle + np.linspace(-reach, reach, _ANGLES)
            points = _onto_disc(ellipse, _from_disc(other, np.exp(1j * angles)))
            middle, reach = angles[abs(points).argmin()], 4 * reach / _ANGLES
    else:
        mapped = shapely.transform(other, lambda x: as_rows(_onto_disc(ellipse, as_complex(x))))
        line = shapely.shortest_line(mapped, shapely.Point(0, 0))
        points = as_complex(shapely.get_coordinates(line)[:1])
    deepest = points[[abs(points).argmin()]]
    if abs(deepest[0]) > 1 + frame.round_off / max(ellipse.radii):
        return None
    return shapely.Point(as_rows(_from_disc(ellipse, deepest))[0])


def _from_disc(ellipse: Ellipse, points: np.ndarray) -> np.ndarray:
    """The map of complex points that takes the unit disc to the ellipse."""
    a, b = ellipse.radii
    turn = np.exp(1j * np.radians(ellipse.angle))
    return complex(*ellipse.center) + turn * (a * points.real + 1j * b * points.imag)


def _onto_disc(ellipse: Ellipse, points: np.ndarray) -> np.ndarray:
    a, b = ellipse.radii
    upright = (points - complex(*ellipse.center)) * np.exp(-1j * np.radians(ellipse.angle))
    return upright.real / a + 1j * upright.imag / b


def _areas(geometry: shapely.Geometry) -> np.ndarray:
    parts = shapely.get_parts(geometry)
    return parts[shapely.area(parts) > 0]


def _spans(parts: np.ndarray, frame: UnitFrame) -> np.ndarray:
    """For each axis, whether one part joins its two sides."""
    on_side = abs(shapely.bounds(parts).reshape(-1, 2, 2) - frame.unit_box) <= frame.round_off
    return on_side.all(axis=1).any(axis=0)
