"""Arrays of cells of any supported shape, with their corners in the order of Basix.

A *tensor cell* is a quadrilateral or a hexahedron: the multilinear image of a square or a cube.
"""

import itertools

import basix
import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry import simplices

_SHAPES = {
    (2, 3): basix.CellType.triangle,
    (2, 4): basix.CellType.quadrilateral,
    (3, 4): basix.CellType.tetrahedron,
    (3, 8): basix.CellType.hexahedron,
}

# From the corners in a loop, as gmsh and VTK list them, to those of Basix, and back.
LOOP_ORDER = np.array([0, 1, 3, 2, 4, 5, 7, 6])

# Opposite edges that differ by less than this share of the shortest edge are equal.
_EQUAL = 1e-10
_CELLS_AT_ONCE = 20_000


def shape_of(dim: int, corners: int) -> basix.CellType:
    return _SHAPES[dim, corners]


def entity_corners(dim: int, corners: int, entity_dim: int) -> np.ndarray:
    """The corners of each of a cell's vertices, edges or facets."""
    return np.array(basix.topology(shape_of(dim, corners))[entity_dim])


def are_simplices(points: np.ndarray, cells: np.ndarray) -> bool:
    return cells.shape[1] == points.shape[1] + 1


def volumes(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    if are_simplices(points, cells):
        return abs(simplices.signed_volumes(points, cells))
    gauss = 0.5 + np.array([-0.5, 0.5]) / 3**0.5
    means = [_determinants(_edges(points, some), gauss).mean(axis=0) for some in _batches(cells)]
    return abs(np.concatenate(means))


def check_cells(points: np.ndarray, cells: np.ndarray) -> None:
    """Refuse coordinates that are not finite, and cells that are flat or folded."""
    if are_simplices(points, cells):
        return simplices.check_cells(points, cells)
    simplices.check_points(points)
    for some in _batches(cells):
        edges = _edges(points, some)
        determinants = _determinants(edges, np.array([0, 0.5, 1]))
        least = (determinants * np.sign(determinants.sum(axis=0))).min(axis=0)
        bad = least <= 1e-14 * np.linalg.norm(edges, axis=0).max(axis=1).prod(axis=0)
        if bad.any():
            raise InputError(
                f"the cell at {simplices.position(points, some[bad.argmax()])} is flat, folded or "
                "not convex at a corner. Mesh again, or let read_mesh cut it into simplices."
            )


def are_parallelotopes(points: np.ndarray, cells: np.ndarray) -> bool:
    """Whether all tensor cells are parallelograms or parallelepipeds."""
    return not any(_are_twisted(_edges(points, some)).any() for some in _batches(cells))


def cut_into_simplices(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, ...]:
    """The simplices of tensor cells; the cell of each; and by simplex and facet, the facet of the
    cells that it lies in, as ``cell * facets of a cell + facet``, or -1."""
    dim, width = points.shape[1], cells.shape[1]
    cut, parents = simplices.split(points, cells[:, LOOP_ORDER[:width]], dim)
    bits = 1 << (cut[:, :, None] == cells[parents][:, None]).argmax(axis=2)
    spanned = bits.sum(axis=1, keepdims=True) - bits
    facets = np.full(cut.shape, -1)
    for facet, corners in enumerate(entity_corners(dim, width, dim - 1)):
        within = spanned & ~(1 << corners).sum() == 0
        facets = np.where(within, 2 * dim * parents[:, None] + facet, facets)
    return cut, parents, facets


def _batches(cells: np.ndarray) -> list[np.ndarray]:
    return np.split(cells, range(_CELLS_AT_ONCE, len(cells), _CELLS_AT_ONCE))


def _edges(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """By coordinate, reference axis, edge along that axis, and cell."""
    dim = points.shape[1]
    corners = np.moveaxis(points[cells.T], 2, 0).reshape(dim, *(2,) * dim, len(cells))
    along = [np.diff(corners, axis=dim - axis) for axis in range(dim)]
    return np.stack([edges.reshape(dim, 2 ** (dim - 1), len(cells)) for edges in along], axis=1)


def _are_twisted(edges: np.ndarray) -> np.ndarray:
    shortest = np.linalg.norm(edges[:, :, 0], axis=0).min(axis=0)
    return abs(edges - edges[:, :, :1]).max(axis=(0, 1, 2)) > _EQUAL * shortest


def _determinants(edges: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The Jacobian's, by point of the lattice with these steps, and cell."""
    dim = len(edges)
    if not _are_twisted(edges).any():
        return simplices.determinants(edges[:, :, 0])[None]
    found = []
    for point in itertools.product(steps, repeat=dim):
        columns = []
        for axis in range(dim):
            weights = np.ones(1)
            for step in np.delete(point, axis):
                weights = np.kron([1 - step, step], weights)
            columns.append(weights @ edges[:, axis])
        found.append(simplices.determinants(np.stack(columns, axis=1)))
    return np.array(found)
