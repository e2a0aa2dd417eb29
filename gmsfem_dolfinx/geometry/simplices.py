"""Arrays of simplices: their volumes, and other cells cut into them."""

import math

import numpy as np

from gmsfem_dolfinx.errors import InputError

# The faces of pyramids, prisms and hexahedra by their number of corners, in the corner order that
# gmsh and VTK share. Each face turns the same way seen from outside.
_FACES: dict[int, list[tuple[int, ...]]] = {
    5: [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    6: [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    8: [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}
_HALVES = np.array([(0, 1, 2), (0, 2, 3)])


def signed_volumes(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return determinants(_edges(points, cells)) / math.factorial(points.shape[1])


def facet_normals(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unit normals of facets, of either sign, and the facets' areas.

    A quadrilateral, with its corners in the order of Basix, is spanned by its diagonals.
    """
    if corners.shape[1] == 4:
        edges = corners[:, [3, 2]] - corners[:, :2]
    else:
        edges = corners[:, 1:] - corners[:, :1]
    plane = corners.shape[2] == 2
    normals = edges[:, 0, ::-1] * (1, -1) if plane else np.cross(edges[:, 0], edges[:, 1]) / 2
    areas = np.linalg.norm(normals, axis=1)
    return normals / areas[:, None], areas


def outward_normals(corners: np.ndarray, behind: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same, with normals that point away from ``behind``."""
    normals, areas = facet_normals(corners)
    away = np.einsum("fx,fx->f", normals, corners.mean(axis=1) - behind)
    return normals * np.copysign(1, away)[:, None], areas


def check_points(points: np.ndarray) -> None:
    if not np.isfinite(points).all():
        raise InputError("the mesh has a vertex with a NaN or infinite coordinate")


def check_cells(points: np.ndarray, cells: np.ndarray) -> None:
    """Refuse coordinates that are not finite, and cells that are flat to round-off."""
    check_points(points)
    edges = _edges(points, cells)
    flat = abs(determinants(edges)) <= 1e-14 * np.sqrt((edges**2).sum(axis=0)).prod(axis=0)
    if flat.any():
        raise InputError(
            f"the mesh has a cell of zero volume at {position(points, cells[flat.argmax()])}. "
            "Remove it or mesh again."
        )


def position(points: np.ndarray, vertices: np.ndarray) -> str:
    """The middle of some vertices, for a message."""
    return f"({', '.join(f'{x:.6g}' for x in points[vertices].mean(axis=0))})"


def split(points: np.ndarray, corners: np.ndarray, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Cut cells of one shape into simplices, so that neighbors agree on the faces they share.

    Every cell and face is coned from its lowest-numbered vertex (a pulling triangulation).
    Returns the simplices, and the cell that each came from.
    """
    if corners.shape[1] == dim + 1:
        return corners, np.arange(len(corners))
    if dim == 2:
        turned = _lowest_first(corners) if points.shape[1] == 3 else _best_first(points, corners)
        return _halve(turned), np.arange(len(corners)).repeat(2)
    apexes = corners.min(axis=1)
    cones, parents = [], []
    for face in _FACES[corners.shape[1]]:
        cells = np.flatnonzero((corners[:, face] != apexes[:, None]).all(axis=1))
        bases = corners[cells][:, face]
        if len(face) == 4:
            bases, cells = _halve(_lowest_first(bases)), cells.repeat(2)
        cones.append(np.column_stack([apexes[cells], bases]))
        parents.append(cells)
    tetrahedra, parent = np.concatenate(cones), np.concatenate(parents)
    volumes = signed_volumes(points, tetrahedra)
    folded = volumes * np.bincount(parent, volumes)[parent] < 0
    if folded.any():
        raise InputError(
            f"the cell at {position(points, corners[parent[folded.argmax()]])} is too distorted "
            "to be cut into tetrahedra. Mesh with tetrahedra."
        )
    return tetrahedra, parent


def _halve(quadrilaterals: np.ndarray) -> np.ndarray:
    return quadrilaterals[:, _HALVES].reshape(-1, 3)


def _lowest_first(quadrilaterals: np.ndarray) -> np.ndarray:
    turned = (quadrilaterals.argmin(axis=1)[:, None] + np.arange(4)) % 4
    return np.take_along_axis(quadrilaterals, turned, axis=1)


def _best_first(points: np.ndarray, quadrilaterals: np.ndarray) -> np.ndarray:
    """Start plane quadrilaterals at the diagonal that halves them more evenly, and so is inside."""
    first = _lowest_first(quadrilaterals)
    second = np.roll(first, 1, axis=1)
    evenness = [signed_volumes(points, _halve(q)).reshape(-1, 2).prod(1) for q in (first, second)]
    crossed = np.maximum(*evenness) < 0
    if crossed.any():
        where = position(points, first[crossed.argmax()])
        raise InputError(f"the quadrilateral at {where} crosses itself. Mesh again.")
    return np.where((evenness[1] > 1.01 * evenness[0])[:, None], second, first)


def _edges(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The edges from each cell's first vertex, indexed by coordinate, edge and cell."""
    corners = np.ascontiguousarray(points.T).take(cells.T, axis=1)
    return corners[:, 1:] - corners[:, :1]


def determinants(edges: np.ndarray) -> np.ndarray:
    if len(edges) == 2:
        return edges[0, 0] * edges[1, 1] - edges[0, 1] * edges[1, 0]
    return (np.cross(edges[0], edges[1], axis=0) * edges[2]).sum(axis=0)
