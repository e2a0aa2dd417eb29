"""Parts of a mesh that overlap, or that touch without sharing their nodes.

Both show at the boundary: other cells lie just behind a boundary facet, or just before it.
"""

import itertools
import math

import dolfinx
import numpy as np
from scipy import sparse

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.cells import are_simplices, cut_into_simplices, entity_corners
from gmsfem_dolfinx.geometry.point_search import cells_around
from gmsfem_dolfinx.geometry.simplices import (
    facet_normals,
    outward_normals,
    position,
    signed_volumes,
)
from gmsfem_dolfinx.parallel import notice, on_root

_REMEDY = "in gmsh: BooleanFragments with OpenCASCADE, or else Coherence"

# As fractions of a cell: the widest gap and the deepest overlap that count as touching.
_GAP = 1e-3
_OVERLAP = 2e-2

# Off the middle of a facet, where it would lie between two cells of a regular mesh.
_WEIGHTS = {2: np.array([0.4729, 0.5271]), 3: np.array([0.3079, 0.3347, 0.3574])}

# Facets that meet at a larger angle form a corner, and not a curve.
_CORNER = np.radians(70)

_MOST_CELLS_GATHERED = 1_000_000


def check_distributed_joints(mesh: dolfinx.mesh.Mesh) -> None:
    """Run :func:`check_joints` on rank 0, unless the mesh is too large to gather. Collective."""
    topology, geometry, dim = mesh.topology, mesh.geometry, mesh.topology.dim
    cell_map, node_map = topology.index_map(dim), geometry.index_map()
    simplices_a_cell = 1 if mesh.ufl_cell().is_simplex else math.factorial(dim)
    if cell_map.size_global * simplices_a_cell > _MOST_CELLS_GATHERED:
        return
    nodes = geometry.dofmaps[0][: cell_map.size_local]
    facets = topology.connectivity(dim, dim - 1).array[: len(nodes) * mesh.ufl_cell().num_facets]
    shares = mesh.comm.gather(
        (
            geometry.x[: node_map.size_local, :dim],
            node_map.local_to_global(nodes.ravel()).reshape(nodes.shape),
            np.isin(facets, dolfinx.mesh.exterior_facet_indices(topology)),
        )
    )

    def check() -> list[str]:
        points, cells, outer = map(np.concatenate, zip(*shares or [], strict=True))
        return check_joints(points, cells, np.flatnonzero(outer))

    for message in on_root(mesh.comm, check):
        notice(mesh.comm, message)


def check_joints(points: np.ndarray, cells: np.ndarray, outer: np.ndarray) -> list[str]:
    """Refuse parts that overlap, and return a notice of those that touch and are not joined.

    ``outer`` numbers the boundary facets as ``WholeMesh`` does.
    """
    dim = points.shape[1]
    if not are_simplices(points, cells):
        try:
            cells, _, within = cut_into_simplices(points, cells)
        except InputError:
            return ["The mesh's cells are too distorted to check it for overlaps and cracks."]
        outer = np.flatnonzero(np.isin(within, outer))
    owners, opposite = np.divmod(outer, dim + 1)
    facets = cells[owners[:, None], (opposite[:, None] + np.arange(1, dim + 1)) % (dim + 1)]
    corners, apexes = points[facets], points[cells[owners, opposite]]
    normals, areas = outward_normals(corners, apexes)
    middles, sizes = _WEIGHTS[dim] @ corners, areas ** (1 / (dim - 1))
    heights = np.einsum("fx,fx->f", middles - apexes, normals)
    before = middles + _GAP * np.minimum(sizes, heights)[:, None] * normals
    behind = middles + _OVERLAP * (apexes - middles)
    # A corner may reach into another part by less than half a facet.
    vertices, first = np.unique(facets, return_index=True)
    at_vertex = owners[first // dim]
    tips = points[vertices] + _OVERLAP * (points[cells[at_vertex]].mean(1) - points[vertices])

    probes = np.vstack([behind, before, tips])
    probe, cell = cells_around(points, cells, probes)
    foreign = cell != np.concatenate([owners, owners, at_vertex])[probe]
    probe, cell = probe[foreign], cell[foreign]
    if not len(probe):
        return _doubled_vertices(points, vertices)

    covered, cover = probe[probe < len(outer)], cell[probe < len(outer)]
    if len(covered):
        # Two meshes of one curved interface cut into each other by the sagitta of their facets.
        curvatures = _bends(facets, normals, covered) / sizes[covered]
        spans = np.maximum(sizes[covered], np.ptp(points[cells[cover]], axis=1).max(axis=1))
        sagittas = np.minimum(curvatures * spans**2 / 3, 0.25 / np.maximum(curvatures, 1 / spans))
        _refuse_covered(points, cells, behind[covered] - sagittas[:, None] * normals[covered])
    return [
        f"Parts of the mesh touch but are not joined, as at {position(probes, probe[:1])}, so the "
        f"mesh is cut there and nothing crosses. If that is no crack, join them ({_REMEDY})."
    ]


def check_folds(points: np.ndarray, cells: np.ndarray, one: np.ndarray, other: np.ndarray) -> None:
    """Refuse cells that lie on the same side of a facet, which has a number in each of them."""
    find = _folded_simplices if are_simplices(points, cells) else _folded_tensor_cells
    if len(folded := find(points, cells, one, other)):
        where = position(points, cells[folded[0]])
        raise InputError(f"cells overlap: the mesh is folded over at {where}. Mesh again.")


def _folded_tensor_cells(
    points: np.ndarray, cells: np.ndarray, one: np.ndarray, other: np.ndarray
) -> np.ndarray:
    dim = points.shape[1]
    (first, facets), second = np.divmod(one, 2 * dim), other // (2 * dim)
    corners = points[cells[first[:, None], entity_corners(dim, 2**dim, dim - 1)[facets]]]
    arms = points[cells].mean(axis=1)[[first, second]] - corners.mean(axis=1)
    return first[np.sign(np.vecdot(arms, facet_normals(corners)[0])).prod(axis=0) > 0]


def _folded_simplices(
    points: np.ndarray, cells: np.ndarray, one: np.ndarray, other: np.ndarray
) -> np.ndarray:
    width = cells.shape[1]
    # With its vertices sorted, a cell lies on alternating sides of its facets.
    places = np.zeros(cells.shape, dtype=np.int8)
    for a, b in itertools.permutations(range(width), 2):
        places[:, a] += cells[:, b] < cells[:, a]
    volumes = signed_volumes(points, np.sort(cells, axis=1))
    sides = ((places % 2 == 1) ^ (volumes > 0)[:, None]).ravel()
    same = sides[one] == sides[other]
    pairs = np.array([one[same], other[same]]) // width
    # Rounding can turn a sliver over, to no effect.
    return pairs[0, abs(volumes[pairs]).min(axis=0) > 1e-3 * abs(volumes[pairs]).max(axis=0)]


def _refuse_covered(points: np.ndarray, cells: np.ndarray, probes: np.ndarray) -> None:
    layers = np.bincount(cells_around(points, cells, probes)[0], minlength=1)
    if layers.max() > 1:
        raise InputError(
            f"parts of the mesh overlap, as at {position(probes, layers.argmax(keepdims=True))}. "
            f"Cut them against each other before meshing ({_REMEDY}), or delete one."
        )


def _bends(facets: np.ndarray, normals: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The largest angle, corners aside, between each chosen facet and one that it touches."""
    starts = np.arange(0, facets.size + 1, facets.shape[1])
    at_vertices = sparse.csr_array((np.ones(facets.size), facets.ravel(), starts))
    rows, neighbors = (at_vertices[chosen] @ at_vertices.T).nonzero()
    angles = np.arccos(np.einsum("fx,fx->f", normals[chosen[rows]], normals[neighbors]).clip(-1, 1))
    bends = np.zeros(len(chosen))
    np.maximum.at(bends, rows, np.where(angles < _CORNER, angles, 0))
    return bends


def _doubled_vertices(points: np.ndarray, vertices: np.ndarray) -> list[str]:
    # Two copies of a vertex that are meshed apart agree only to about nine digits.
    rounded = np.round((points[vertices] - points.min(axis=0)) / np.ptp(points, axis=0) * 2**28)
    order = np.lexsort(rounded.T)
    doubled = vertices[order[1:][(np.diff(rounded[order], axis=0) == 0).all(axis=1)]]
    if not len(doubled):
        return []
    return [
        f"{len(doubled)} vertices lie on others, as at {position(points, doubled[:1])}, so "
        "the mesh is cut there. If that is not meant, merge them (in gmsh: Coherence)."
    ]
