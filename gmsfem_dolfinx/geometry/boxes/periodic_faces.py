"""Matching meshes on the faces of a 3D box, put in the place of gmsh's own.

gmsh can copy a face's mesh only if the opposite face has the same curves, and the seams of the
spheres split them differently. Nor would the mesh be the same from box to box. So each curve and
face is meshed here, by a rule that sees only how the holes cut that side.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.boxes.matching import even_stops, tied
from gmsfem_dolfinx.geometry.boxes.sizing import SEGMENTS_PER_TURN, SizeField
from gmsfem_dolfinx.geometry.boxes.triangles import LINE, TRIANGLE, fill_borders, triangle_session
from gmsfem_dolfinx.geometry.pieces import components

_SAMPLES = 256  # Along a curve.
_MOST_ROUNDS = 5
_TWINS = 1e-4  # In cells: how far OpenCASCADE's error may part the two nodes of a pair.

# For each axis across which an entity lies in a side, that side's coordinate.
type Planes = dict[int, float]


def mesh_surface(
    model: Any, period: np.ndarray, size_on: Callable[[list[int]], SizeField]
) -> dict[int, np.ndarray]:
    """Mesh the surface of a box with holes, and return the exact places of its sides' nodes.

    Args:
        model: The gmsh model, with the box's low corner at the origin.
        period: The box's high corner.
        size_on: The sizes on the face or edge of the box at which these coordinates are zero.
    """
    faces = _faces(model, period)
    curves: dict[int, Planes] = defaultdict(dict)
    for face, planes in faces.items():
        for curve in model.getAdjacencies(2, face)[1]:
            curves[curve] |= planes
    model.mesh.generate(1)
    _mesh_with_matching_curves(model, curves, period, size_on)
    for _, surface in model.getEntities(2):
        if surface not in faces:
            _lift_dents(model, surface, curves)

    mesh_size = size_on([0]).largest
    nodes = _curve_nodes(model, curves)
    points = tied(np.reshape(list(nodes.values()), (-1, 3)), period, _TWINS * mesh_size)
    nodes = dict(zip(nodes, points, strict=True))
    for face, planes in faces.items():
        _triangulate(model, face, planes, nodes, mesh_size)
    # gmsh caps all sizes by the extent of the model it last synchronized, which was a face.
    model.occ.synchronize()
    return nodes


def _faces(model: Any, period: np.ndarray) -> dict[int, Planes]:
    faces = {}
    for _, face in model.getEntities(2):
        if model.getType(2, face) == "Plane":
            axis = int(abs(model.getNormal(face, [0, 0])).argmax())
            is_high = model.getValue(2, face, [0, 0])[axis] > period[axis] / 2
            faces[face] = {axis: period[axis] * is_high}
    return faces


def _mesh_with_matching_curves(
    model: Any,
    curves: dict[int, Planes],
    period: np.ndarray,
    size_on: Callable[[list[int]], SizeField],
) -> None:
    """Divide the curves on the sides, and let gmsh mesh the surfaces between them."""
    kept = [point for tag, point in _curve_nodes(model, curves).items() if _is_vertex(model, tag)]
    for _ in range(_MOST_ROUNDS):
        points = np.reshape(kept, (-1, 3))
        on_sides = (points == 0) | (points == period)
        marks = [shapely.points(np.delete(points[on_sides[:, i]], i, axis=1)) for i in range(3)]
        for curve, planes in curves.items():
            _divide(model, curve, planes, marks[min(planes)], size_on(list(planes)))
        planned = len(_curve_nodes(model, curves))
        model.mesh.generate(2)
        kept = list(_curve_nodes(model, curves).values())
        if len(kept) == planned:
            return
        # gmsh has split edges that cross in a surface's parameters. Their twins must follow.
        model.mesh.clear(model.getEntities(2))
    raise InputError("gmsh could not mesh the holes up to the sides of the box")


def _is_vertex(model: Any, node: int) -> bool:
    return bool(model.mesh.getNode(node)[2] == 0)


def _divide(model: Any, curve: int, planes: Planes, kept: np.ndarray, size: SizeField) -> None:
    """Mesh a curve evenly between those of the ``kept`` points of its plane that lie on it."""
    (start,), (end,) = model.getParametrizationBounds(1, curve)
    axis = min(planes)
    samples = np.linspace(start, end, 4 * _SAMPLES)
    path = np.delete(_along(model, curve, samples), axis, axis=1)
    line, travelled = shapely.LineString(path), np.append(0, _lengths(path).cumsum())
    reach = 2e-5 * line.length
    met = np.sort(line.project(kept[shapely.dwithin(line, kept, reach)]))
    met = met[(np.diff(met, prepend=0) > reach) & (met < line.length - reach)]

    stops: list[float] = []
    marks = np.interp(met, travelled, samples)
    for first, last in zip([start, *marks], [*marks, end], strict=True):
        stops += [*_stops(model, curve, first, last, planes, size), last]
    stops.pop()

    old = model.mesh.getElementsByType(LINE, curve)[1]
    model.mesh.clear([(1, curve)])
    tags = _add_nodes(model, 1, curve, _along(model, curve, np.array(stops)), stops)
    chain = np.r_[old[:1], tags, old[-1:]]
    model.mesh.addElementsByType(curve, LINE, [], chain.repeat(2)[1:-1])


def _stops(
    model: Any, curve: int, first: float, last: float, planes: Planes, size: SizeField
) -> np.ndarray:
    """The parameters of the nodes between two vertices."""
    samples = np.linspace(first, last, _SAMPLES)
    points = _along(model, curve, samples)
    points[:, list(planes)] = 0
    bends = model.getCurvature(1, curve, (samples[1:] + samples[:-1]) / 2)
    density = np.maximum(
        1 / size((points[1:] + points[:-1]) / 2), bends * SEGMENTS_PER_TURN / (2 * np.pi)
    )
    return even_stops(samples, density * _lengths(points))


def _lift_dents(model: Any, surface: int, curves: dict[int, Planes]) -> None:
    """Give a middle node to each shallow part of a hole whose triangles lie flat in a side."""
    on_side: dict[tuple[int, float], list[int]] = defaultdict(list)
    for curve in model.getAdjacencies(2, surface)[1]:
        for side in curves.get(curve, {}).items():
            on_side[side] += model.mesh.getElementsByType(LINE, curve)[1].tolist()
    for (axis, plane), rim in on_side.items():
        tags, triangles = model.mesh.getElementsByType(TRIANGLE, surface)
        triangles = triangles.reshape(-1, 3)
        flat = np.flatnonzero(np.isin(triangles, rim).all(axis=1))
        shared = (triangles[flat, None, :, None] == triangles[flat, None]).sum(axis=(2, 3))
        count, dents = components(len(flat), *np.nonzero(shared == 2))
        for dent in (flat[dents == number] for number in range(count)):
            middle = np.mean([model.mesh.getNode(tag)[0] for tag in np.unique(triangles[dent])], 0)
            apex = model.getClosestPoint(2, surface, middle)[0]
            if (apex[axis] > plane) == (plane > 0):
                raise InputError("gmsh laid a part of a hole flat on a side of the box")
            (tag,) = _add_nodes(model, 2, surface, apex[None], [])
            edges = triangles[dent][:, [(0, 1), (1, 2), (2, 0)]].reshape(-1, 2).tolist()
            fan = [node for edge in edges if edge[::-1] not in edges for node in (*edge, int(tag))]
            model.mesh.removeElements(2, surface, tags[dent])
            model.mesh.addElementsByType(surface, TRIANGLE, [], fan)


def _curve_nodes(model: Any, curves: dict[int, Planes]) -> dict[int, np.ndarray]:
    """The nodes of the curves by their tags, exactly in their planes."""
    nodes: dict[int, np.ndarray] = {}
    for curve, planes in curves.items():
        tags, coordinates, _ = model.mesh.getNodes(1, curve, True, False)
        for tag, point in zip(tags.tolist(), coordinates.reshape(-1, 3), strict=True):
            nodes.setdefault(tag, point)[list(planes)] = list(planes.values())
    return nodes


def _triangulate(
    model: Any, face: int, planes: Planes, nodes: dict[int, np.ndarray], mesh_size: float
) -> None:
    """Mesh a face anew, and add its inner nodes to ``nodes``."""
    ((axis, plane),) = planes.items()
    curves = model.getAdjacencies(2, face)[1]
    ends = np.concatenate([model.mesh.getElementsByType(LINE, curve)[1] for curve in curves])
    tags, lines = np.unique(ends, return_inverse=True)
    corners = np.delete([nodes[tag] for tag in tags], axis, axis=1)
    inner, triangles = _repeatable_fill(corners / mesh_size, lines.reshape(-1, 2))
    points = np.insert(inner * mesh_size, axis, plane, axis=1)
    model.mesh.clear([(2, face)])
    inner_tags = _add_nodes(model, 2, face, points, [])
    model.mesh.addElementsByType(face, TRIANGLE, [], np.append(tags, inner_tags)[triangles].ravel())
    nodes.update(zip(inner_tags.tolist(), points, strict=True))


def _repeatable_fill(corners: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inner points and triangles of size 1 that depend neither on numbering nor on round-off."""
    shortest = np.linalg.norm(np.diff(corners[lines], axis=1), axis=2).min()
    step = 2 ** np.floor(np.log2(1e-5 * shortest))
    corners = step * np.rint(corners / step)
    order = np.lexsort(corners.T)
    corners, lines = corners[order], np.unique(np.sort(order.argsort()[lines]), axis=0)
    lengths = np.linalg.norm(np.diff(corners[lines], axis=1)[:, 0], axis=1)
    size = SizeField(1.0, corners[lines].mean(axis=1), lengths)
    with triangle_session(1.0) as gmsh:
        inner, triangles = fill_borders(gmsh.model, corners, [lines], size)
    return inner, np.append(order, len(order) + np.arange(len(inner)))[triangles]


def _add_nodes(
    model: Any, dim: int, entity: int, points: np.ndarray, parameters: list[float]
) -> np.ndarray:
    tags = model.mesh.getMaxNodeTag() + 1 + np.arange(len(points), dtype=np.uint64)
    model.mesh.addNodes(dim, entity, tags, points.ravel(), parameters)
    return tags


def _along(model: Any, curve: int, parameters: np.ndarray) -> np.ndarray:
    return model.getValue(1, curve, parameters).reshape(-1, 3)


def _lengths(path: np.ndarray) -> np.ndarray:
    return np.linalg.norm(np.diff(path, axis=0), axis=1)
