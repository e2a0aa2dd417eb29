"""Cutting a 2D box by the coarse grid and the holes, into the pieces that are meshed apart.

Curved holes are overlaid as very fine polygons, so that their crossings lie on the true curves.
Their arcs are then thinned to the mesh size. That only shrinks a convex hole, so no new crossing
can appear.
"""

from collections.abc import Iterable

import numpy as np
import shapely

from gmsfem_dolfinx.geometry.boxes.outlines import (
    Outline,
    as_complex,
    as_rows,
    ellipse_outline,
    polygon_outline,
)
from gmsfem_dolfinx.geometry.boxes.shapes import Ellipse, Polygon, Shape
from gmsfem_dolfinx.geometry.boxes.sizing import SizeField
from gmsfem_dolfinx.geometry.boxes.tiling import Tiling
from gmsfem_dolfinx.geometry.grid import CoarseGrid
from gmsfem_dolfinx.tables import ordinals

_NEAR_MISS = 0.01  # In local sizes: a curve this close to a coarse vertex is led through it.


def cut_box(
    grid: CoarseGrid, holes: list[Shape], mesh_size: float
) -> tuple[Tiling, SizeField, float]:
    """The pieces that the holes leave of the coarse triangles, the cell sizes and the true area."""
    curves = [ellipse_outline(h, grid.box, mesh_size) for h in holes if isinstance(h, Ellipse)]
    polygons = [polygon_outline(hole) for hole in holes if isinstance(hole, Polygon)]
    rings = np.array([shapely.linearrings(points) for points, _ in curves + polygons], dtype=object)
    slack = [_NEAR_MISS * sizes.min() for _, sizes in curves] + [0.0] * len(polygons)
    vertices, edges = _coarse_lines(grid)
    rings = _led_through(vertices, rings, np.array(slack), grid.box)
    return cut_pieces(grid.box, edges, rings, curves, polygons, mesh_size)


def cut_pieces(
    box: np.ndarray,
    edges: Iterable[shapely.Geometry],
    rings: np.ndarray,
    curves: list[Outline],
    polygons: list[Outline],
    mesh_size: float,
) -> tuple[Tiling, SizeField, float]:
    """The same for any ``edges`` that include the sides. ``rings`` follow the holes' outlines."""
    lines = shapely.get_parts(shapely.line_merge(shapely.union_all([*rings, *edges])))
    faces = shapely.get_parts(shapely.polygonize(lines))
    inner = shapely.point_on_surface(faces)
    solid = shapely.intersects(shapely.box(*box.flat), inner)
    solid[shapely.STRtree(inner).query(shapely.polygons(rings), "intersects")[1]] = False
    borders, face_of_border = shapely.get_rings(faces[solid], return_index=True)
    points, border = shapely.get_coordinates(borders, return_index=True)

    sizes = _sizes_on_curves(points, curves)
    junctions = shapely.get_coordinates(shapely.get_point(lines, [[0], [-1]]))
    sizes[np.isin(as_complex(points), as_complex(junctions))] = np.nan
    kept = _thinned(points, sizes, box)
    points, border, sizes = points[kept], border[kept], sizes[kept]

    distinct, numbers = np.unique(as_complex(points), return_inverse=True)
    joined = border[1:] == border[:-1]
    segments = np.column_stack([numbers[:-1], numbers[1:]])[joined]
    tiling = Tiling(as_rows(distinct), segments, face_of_border[border[1:][joined]])
    curved = ~np.isnan(sizes)
    sources = map(np.concatenate, zip((points[curved], sizes[curved]), *polygons, strict=True))
    return tiling, SizeField(mesh_size, *sources), float(shapely.area(faces[solid]).sum())


def _coarse_lines(grid: CoarseGrid) -> tuple[np.ndarray, np.ndarray]:
    """The coarse vertices and edges, as Shapely geometries."""
    axes = [np.linspace(grid.box[0, i], grid.box[1, i], n + 1) for i, n in enumerate(grid.counts)]
    x = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    ends = [(x[:-1], x[1:]), (x[:, :-1], x[:, 1:]), (x[:-1, :-1], x[1:, 1:])]
    edges = np.concatenate([np.stack(pair, axis=2).reshape(-1, 2, 2) for pair in ends])
    return shapely.points(x.reshape(-1, 2)), shapely.linestrings(edges)


def _led_through(
    vertices: np.ndarray, rings: np.ndarray, slack: np.ndarray, box: np.ndarray
) -> np.ndarray:
    """The rings through the vertices that they barely miss, which would leave minute cells."""
    moved = rings.copy()
    near_rings, near = shapely.STRtree(vertices).query(rings, "dwithin", distance=slack)
    tree = shapely.STRtree(rings)
    for ring, vertex in zip(near_rings, vertices[near], strict=True):
        # The gap between two holes, or between a hole and a side, must stay open.
        alone = len(tree.query(vertex, "dwithin", distance=2 * slack[ring])) == 1
        grazed_sides = abs(shapely.bounds(rings[ring]).reshape(2, 2) - box) <= 2 * slack[ring]
        if alone and not (grazed_sides & (shapely.get_coordinates(vertex) == box)).any():
            moved[ring] = shapely.snap(moved[ring], vertex, slack[ring])
    return moved


def _sizes_on_curves(points: np.ndarray, curves: list[Outline]) -> np.ndarray:
    """The size at each point that is one of the curves' own, and NaN at the others."""
    own, sizes = map(np.concatenate, zip(*curves, ([[np.inf, 0]], [np.nan]), strict=True))
    order = np.argsort(own_keys := as_complex(own))
    found = order[np.searchsorted(own_keys[order], as_complex(points))]
    return np.where((own[found] == points).all(axis=1), sizes[found], np.nan)


def _thinned(points: np.ndarray, sizes: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Which points to keep: those with no size, and between them one every ``sizes``."""
    kept = np.isnan(sizes)
    if kept.all():
        return kept
    steps = np.hypot(*np.diff(points, axis=0).T) / np.fmin(sizes[1:], sizes[:-1])
    travelled = np.append(0, np.nancumsum(steps))
    fixed = np.flatnonzero(kept)
    spans = np.diff(travelled[fixed])
    # One chord across a notch would lie in the side of the box, and the hole would be lost.
    on_side = np.isclose(points[fixed, None], box, rtol=0, atol=1e-12).any(axis=(1, 2))
    counts = np.maximum(np.ceil(spans), 1 + (on_side[1:] & on_side[:-1])).astype(int)
    arcs = np.repeat(np.arange(len(spans)), counts)
    fractions = ordinals(counts) / counts[arcs]
    stops = travelled[fixed[arcs]] + fractions * spans[arcs]
    kept[np.rint(np.interp(stops, travelled, np.arange(len(points)))).astype(int)] = True
    return kept
