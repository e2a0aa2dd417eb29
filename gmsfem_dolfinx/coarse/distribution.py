"""From a problem to each rank's share of it: its neighborhoods and their assembled blocks."""

from collections import defaultdict
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.coarse.partition import Family, Partition, incidence, row
from gmsfem_dolfinx.coarse.tearing import Submesh, TornSpace, joined
from gmsfem_dolfinx.geometry.grid import CoarseGrid
from gmsfem_dolfinx.geometry.keys import scramble, sum_keys
from gmsfem_dolfinx.geometry.pieces import connected_pieces
from gmsfem_dolfinx.parallel import exchange
from gmsfem_dolfinx.physics.problem import Problem


@dataclass(frozen=True)
class Cut:
    """A problem cut along a coarse grid, with the class of each owned node."""

    partition: Partition
    torn: TornSpace
    node_classes: np.ndarray


def cut(problem: Problem, grid: CoarseGrid, family: Family) -> Cut:
    """Give each fine cell to the coarse simplex of its centroid, and find the blocks."""
    mesh, cells = problem.domain.mesh, np.arange(len(problem.nodes.of_cell), dtype=np.int32)
    corners = mesh.geometry.dofmaps[0][: len(cells)].T
    centroids = mesh.geometry.x.take(corners, axis=0).mean(axis=0)
    simplices = grid.locate(centroids[:, : grid.dim])
    blocks = connected_pieces(mesh, simplices, problem.nodes.cell_keys, problem.boundary.walls)
    torn = TornSpace(problem, blocks, cells)
    node_classes, classes = _classify(problem, torn, len(blocks))
    bodies = np.zeros(len(blocks), dtype=np.int64)
    bodies[blocks.of_cell] = problem.bodies.of_cell
    mesh.comm.Allreduce(MPI.IN_PLACE, bodies, op=MPI.MAX)
    return Cut(Partition(grid, blocks, bodies, classes, family, mesh.comm.size), torn, node_classes)


def deal(problem: Problem, partition: Partition, torn: TornSpace, mass: bool) -> dict[int, Submesh]:
    """Assemble the torn blocks and send each to the ranks that hold it."""
    comm = problem.domain.comm
    parcels: list[list[tuple[int, Submesh]]] = [[] for _ in range(comm.size)]
    for block, part in torn.submeshes(mass):
        for rank in row(partition.holders, block):
            parcels[rank].append((block, part))
    parts = defaultdict(list)
    for parcel in exchange(comm, parcels):
        for block, part in parcel:
            parts[block].append(part)
    return {block: joined(parts[block]) for block in sorted(parts)}


def _classify(
    problem: Problem, torn: TornSpace, blocks: int
) -> tuple[np.ndarray, sparse.csr_array]:
    """The class of each owned node, and the blocks of all classes."""
    comm, owned = problem.domain.comm, problem.nodes.owned
    starts = np.cumsum([0, *comm.allgather(owned)])
    owners = np.searchsorted(starts, torn.nodes, side="right") - 1
    pairs = np.stack([torn.nodes - starts[owners], torn.blocks])
    received = np.hstack(exchange(comm, [pairs[:, owners == rank] for rank in range(comm.size)]))
    touching = incidence(received[0], received[1], (owned, blocks))
    nodes, members = touching.nonzero()
    node_keys = sum_keys(nodes, scramble(members), owned)
    keys, examples, of_node = np.unique(node_keys, return_index=True, return_inverse=True)
    rows, members = touching[examples].nonzero()
    all_keys, members = map(
        np.concatenate, zip(*comm.allgather((keys[rows], members)), strict=True)
    )
    class_keys, rows = np.unique(all_keys, return_inverse=True)
    classes = incidence(rows, members, (len(class_keys), blocks))
    return np.searchsorted(class_keys, keys)[of_node].astype(np.int32), classes
