"""Meshing a periodic 2D box. Its sides are divided first, by a rule that sees only their cuts."""

import itertools

import numpy as np
import shapely
from scipy.spatial import KDTree

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.boxes.matching import even_stops, require_matching, tied
from gmsfem_dolfinx.geometry.boxes.outlines import Outline, ellipse_outline, polygon_outline
from gmsfem_dolfinx.geometry.boxes.overlay import cut_pieces
from gmsfem_dolfinx.geometry.boxes.shapes import Ellipse, Polygon, Shape
from gmsfem_dolfinx.geometry.boxes.sizing import SizeField
from gmsfem_dolfinx.geometry.boxes.tiling import Tiling
from gmsfem_dolfinx.geometry.boxes.triangles import fill_borders, triangle_session
from gmsfem_dolfinx.geometry.boxes.wrapping import clear_of_sides, clearance

_SAMPLES_PER_CELL = 8
_BESIDE = 0.6  # In cells: a curve this close to a side has its nodes opposite the side's.


def mesh_periodic_triangles(
    period: np.ndarray, holes: list[Shape], mesh_size: float, round_off: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The points and triangles of the whole mesh, and the area that it stands for."""
    box = np.array([(0, 0), period])
    holes = [clear_of_sides(hole, period, mesh_size) for hole in holes]
    ellipses = [hole for hole in holes if isinstance(hole, Ellipse)]
    curves = [ellipse_outline(hole, box, mesh_size, _crossings(hole, period)) for hole in ellipses]
    curves = [(_onto_sides(points, period, round_off), sizes) for points, sizes in curves]
    polygons = [polygon_outline(hole) for hole in holes if isinstance(hole, Polygon)]

    def cut(curves: list[Outline]) -> tuple[Tiling, SizeField, float]:
        rings = np.array([shapely.linearrings(x) for x, _ in curves + polygons], dtype=object)
        rim = [shapely.box(*box.flat).exterior]
        tiling, size, area = cut_pieces(box, rim, rings, curves, polygons, mesh_size)
        tiling = tiling.cleaned(round_off)
        points = _onto_sides(tiling.points, period, round_off)
        tiling = Tiling(points, tiling.segments, tiling.labels, period)
        for axis in range(2):
            side_size = _size_on_side(axis, curves + polygons, mesh_size)
            tiling = _with_divided_sides(tiling, period, axis, side_size, round_off)
        return tiling, size, area

    tiling, size, area = cut(curves)
    side_nodes = tiling.points[((tiling.points == 0) | (tiling.points == period)).any(axis=1)]
    aligned = [_aligned(curve, side_nodes, mesh_size) for curve in curves]
    if any(new is not old for new, old in zip(aligned, curves, strict=True)):
        tiling, size, area = cut(aligned)
    tiling = tiling.without_flats(round_off).divided(size, round_off).without_specks(size)

    borders = [tiling.segments[tiling.labels == label] for label in np.unique(tiling.labels)]
    with triangle_session(mesh_size) as gmsh:
        inner, triangles = fill_borders(gmsh.model, tiling.points, borders, size)
    points = tied(np.concatenate([tiling.points, inner]), period, round_off)
    try:
        require_matching(points, triangles, period)
    except InputError as error:
        raise InputError(
            f"{error}. Move holes that barely touch them, or change mesh_size"
        ) from None
    return points, triangles, area


def _crossings(ellipse: Ellipse, period: np.ndarray) -> np.ndarray:
    """The angles at which an ellipse crosses the lines of the sides, where its copies meet it."""
    (a, b), turn = ellipse.radii, np.exp(1j * np.radians(ellipse.angle))
    # Each coordinate is that of the centre, plus |wave| cos(angle - arg(wave)).
    waves = np.array([a * turn.real - 1j * b * turn.imag, a * turn.imag + 1j * b * turn.real])
    cosines = (np.array([(0, 0), period]) - ellipse.center) / abs(waves)
    crossed = abs(cosines) < 1
    phases, openings = np.tile(np.angle(waves), (2, 1))[crossed], np.arccos(cosines[crossed])
    return np.append(phases - openings, phases + openings)


def _onto_sides(points: np.ndarray, period: np.ndarray, round_off: float) -> np.ndarray:
    points = np.where(abs(points) <= round_off, 0, points)
    return np.where(abs(points - period) <= round_off, period, points)


def _size_on_side(axis: int, outlines: list[Outline], mesh_size: float) -> SizeField:
    """The sizes on the low side across ``axis``. Only the holes that cross it have a say."""
    crossing = [(x, sizes) for x, sizes in outlines if x[:, axis].min() < 0 < x[:, axis].max()]
    sources, sizes = map(np.concatenate, zip(*crossing, (np.empty((0, 2)), []), strict=True))
    return SizeField(mesh_size, sources[~np.isnan(sizes)], sizes[~np.isnan(sizes)])


def _with_divided_sides(
    tiling: Tiling, period: np.ndarray, axis: int, size: SizeField, round_off: float
) -> Tiling:
    """The two sides across ``axis`` with the same nodes.

    A stretch that lies on one side only is the wall of a polygon. It is moved off the side by a
    hair, for else it would count as a part of the side that has no twin.
    """
    ends = tiling.points[tiling.segments]
    on_sides = [(ends[..., axis] == plane).all(axis=1) for plane in (0, period[axis])]
    spans = np.sort(ends[..., 1 - axis], axis=1)
    marks = np.unique(spans[on_sides[0] | on_sides[1]])
    marks = marks[np.diff(marks, prepend=-np.inf) > round_off]

    elsewhere = ~(on_sides[0] | on_sides[1])
    lines, labels = [ends[elsewhere]], [tiling.labels[elsewhere]]
    for start, end in itertools.pairwise(marks):
        covering = (spans[:, 0] <= start + round_off) & (spans[:, 1] >= end - round_off)
        low, high = (np.flatnonzero(covering & on_side) for on_side in on_sides)
        is_wall = len(low) != len(high)
        places = _places(start, end, axis, size, fewest=1 + is_wall)
        depths = np.pad(np.full(len(places) - 2, is_wall * clearance(size.largest)), 1)
        for segments, across in (low, depths), (high, period[axis] - depths):
            nodes = np.insert(places[:, None], axis, across, axis=1)
            for segment in segments:
                lines.append(np.stack([nodes[:-1], nodes[1:]], axis=1))
                labels.append(np.full(len(nodes) - 1, tiling.labels[segment]))
    points, numbers = np.unique(np.concatenate(lines).reshape(-1, 2), axis=0, return_inverse=True)
    return Tiling(points, numbers.reshape(-1, 2), np.concatenate(labels), period).cleaned(round_off)


def _places(start: float, end: float, axis: int, size: SizeField, fewest: int) -> np.ndarray:
    """The nodes of a stretch of a side, along it."""
    count = _SAMPLES_PER_CELL * (int((end - start) / size.largest) + 32)
    # Samples crowd at the ends, where the holes are.
    samples = start + (end - start) * np.sin(np.linspace(0, np.pi / 2, count)) ** 2
    middles = np.insert((samples[1:, None] + samples[:-1, None]) / 2, axis, 0, axis=1)
    return np.r_[start, even_stops(samples, np.diff(samples) / size(middles), fewest), end]


def _aligned(curve: Outline, side_nodes: np.ndarray, mesh_size: float) -> Outline:
    """A curve whose nodes, where it runs beside a side, are those opposite the side's nodes.

    Any other node there would make a flat triangle with the side, which may not be cut for it.
    """
    points, sizes = curve
    distances, nearest = KDTree(points).query(side_nodes)
    beside = (distances < _BESIDE * mesh_size) & (sizes[nearest] > 0.45 * mesh_size)
    anchors, chosen = np.unique(nearest[beside], return_index=True)
    if len(anchors) == 0:
        return curve
    links = shapely.shortest_line(shapely.linearrings(points), shapely.points(side_nodes[beside]))
    points, sizes = (np.roll(values, -anchors[0], axis=0) for values in curve)
    points[anchors - anchors[0]] = shapely.get_coordinates(shapely.get_point(links[chosen], 0))
    anchors = np.append(anchors - anchors[0], len(points))
    steps = np.linalg.norm(np.roll(points, -1, axis=0) - points, axis=1)
    for first, last in itertools.pairwise(anchors):
        if steps[first:last].sum() < 1.2 * mesh_size:
            sizes[first:last] = 2 * mesh_size
    sizes[anchors[:-1]] = np.nan  # A point without a size is always kept.
    return points, sizes
