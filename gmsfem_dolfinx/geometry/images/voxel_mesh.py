"""A mesh with one cell a voxel, of which each rank builds only its own box."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl

from gmsfem_dolfinx.geometry.cells import shape_of
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.images.pixels import connected_sets, corner_patterns
from gmsfem_dolfinx.geometry.images.voxels import Voxels
from gmsfem_dolfinx.geometry.meshes.in_order import mesh_of_shares
from gmsfem_dolfinx.parallel import fail_together


def voxel_domain(comm: MPI.Comm, voxels: Voxels) -> Domain:
    """The quadrilaterals or hexahedra of voxels that all ranks hold. Collective."""
    phases, spacing, dim = voxels.phases, voxels.spacing, voxels.phases.ndim
    with fail_together(comm):
        low, high = _own_box(phases, comm.rank, comm.size)
        own = phases[*map(slice, low, high)]
        vertices = _vertex_numbers(phases, low, high)
        nodes = np.unique(vertices)
        points = np.column_stack(np.unravel_index(nodes >> (dim - 1), np.add(phases.shape, 1)))
        at_cut = ((points == low) & (low > 0)) | ((points == high) & (high < phases.shape))
    numbers = sum(comm.allgather(len(vertices))[: comm.rank]) + np.arange(len(vertices))
    element = basix.ufl.element("Lagrange", shape_of(dim, 2**dim), 1, shape=(dim,))
    share = numbers, vertices.ravel(), nodes, points * spacing, nodes[at_cut.any(axis=1)]
    mesh = mesh_of_shares(comm, ufl.Mesh(element), *share)
    of_cell = own[own > 0]
    groups = {name: np.flatnonzero(of_cell == k) for k, name in enumerate(voxels.names, start=1)}
    domain = Domain(mesh, cell_tags=groups, box=np.outer((0, 1), spacing * phases.shape))
    domain.removed_volume = voxels.removed * float(spacing.prod())
    domain._voxel_counts = phases.shape
    return domain


def _own_box(phases: np.ndarray, rank: int, ranks: int) -> tuple[np.ndarray, np.ndarray]:
    """A rank's low and high corner, from halving the image by its count of domain voxels."""
    low, high = np.zeros(phases.ndim, np.int64), np.array(phases.shape)
    while ranks > 1:
        axis, lower = int((high - low).argmax()), ranks // 2
        layers = np.moveaxis(phases[*map(slice, low, high)], axis, 0)
        totals = np.cumsum([0, *map(np.count_nonzero, layers)])
        cut = low[axis] + abs(totals - totals[-1] * lower / ranks).argmin()
        if rank < lower:
            high[axis], ranks = cut, lower
        else:
            low[axis], rank, ranks = cut, rank - lower, ranks - lower
    return low, high


def _vertex_numbers(phases: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The corners of a box's voxels, by numbers that every rank finds alike.

    A grid point has a vertex for each face-connected set of the voxels around it, so that nothing
    passes through a mere corner or edge. There are at most 2^(dim − 1), as on a checkerboard.
    """
    dim, counts = phases.ndim, np.add(phases.shape, 1)
    start, stop = np.maximum(low - 1, 0), np.minimum(high + 1, phases.shape)
    margins = np.column_stack([start - (low - 1), high + 1 - stop])
    patterns = corner_patterns(np.pad(phases[*map(slice, start, stop)] > 0, margins))
    sets = connected_sets(dim)
    voxels = np.array(np.nonzero(phases[*map(slice, low, high)]))
    columns = []
    for corner in np.indices((2,) * dim).reshape(dim, -1)[::-1].T:
        at = voxels + corner[:, None]
        # Seen from its corner, a voxel lies in the opposite direction.
        seen_as = np.ravel_multi_index(tuple(1 - corner), (2,) * dim)
        grid_points = np.ravel_multi_index(tuple(at + low[:, None]), counts)
        columns.append((grid_points << (dim - 1)) + sets[patterns[*at], seen_as] - 1)
    return np.column_stack(columns)
