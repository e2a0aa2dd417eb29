"""Cutting an ordinary mesh into blocks."""

from mpi4py import MPI

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.algebra.partition import Blocks, Classes
from gmsfem_dolfinx.algebra.submesh import BlockNodes
from gmsfem_dolfinx.decomposition.pinning import pinned_blocks
from gmsfem_dolfinx.decomposition.tearing import TornSpace
from gmsfem_dolfinx.decomposition.transfer import Transfer
from gmsfem_dolfinx.geometry.grid import CoarseGrid
from gmsfem_dolfinx.geometry.keys import scramble, sum_keys
from gmsfem_dolfinx.geometry.pieces import connected_pieces
from gmsfem_dolfinx.parallel import exchange, summed
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.tables import incidence


class MeshedBlocks:
    """Each fine cell goes to the coarse cell of its middle, and a block is a connected piece of
    one. Collective.

    Attributes:
        pieces: The block of each owned cell.
        blocks, classes: The tables that the core asks for.
    """

    def __init__(self, system: FineSystem, grid: CoarseGrid) -> None:
        self._system, self._grid = system, grid
        mesh, owned = system.domain.mesh, system.nodes.owned
        cells = np.arange(len(system.nodes.of_cell), dtype=np.int32)
        corners = mesh.geometry.dofmaps[0][: len(cells)].T.copy()
        axes = grid.aligned(mesh.geometry.x[:, : grid.dim]).T.copy()
        labels = grid.locate(np.array([grid.middles(x.take(corners)) for x in axes]).T)
        self.pieces = connected_pieces(mesh, labels, system.nodes.cell_keys, system.boundary.walls)
        self.torn = TornSpace(system, self.pieces, cells)
        self._classes, slots = _classify(system, self.torn, len(self.pieces))
        self._free, self._is_open = system.free, np.zeros(owned, bool)
        if system.constraint is not None:
            self._is_open = system.constraint.open_nodes[:owned]
        # Flux through an open boundary is the coarse pressure's business, as between blocks.
        self._shared = (slots.sum(axis=0) > 1)[self._classes] | self._is_open

        count, pieces = slots.shape[1], self.pieces
        lengths, planes = self._unknowns(self._shared, count), np.full((count, grid.dim), -1)
        self.classes = Classes(slots.indptr, slots.indices, lengths, planes)
        self.blocks = Blocks(
            cells=pieces.labels,
            sizes=pieces.sizes,
            keys=scramble(pieces.keys),
            origins=np.zeros((len(pieces), grid.dim)),
            interiors=slots @ self._unknowns(~self._shared, count),
            pinned=self._pinned(),
        )

    def nodes(self, transfer: Transfer) -> dict[int, BlockNodes]:
        """Those of each held block. Collective."""
        system, owned = self._system, self._system.nodes.owned
        points = self._grid.aligned(system.nodes.points[:owned, : system.domain.dim])
        corners = self._grid.cell_vertices(self.blocks.cells)[:, 0]
        arrays = (
            points,
            system.nodes.keys[:owned],
            self._classes,
            self._is_open,
            self._free,
            self._shared,
        )
        by_block = [transfer.by_block(array) for array in arrays]
        nodes, whole_volumes = {}, system.ties.periodic.folded(system.node_volumes()[:, None])
        for block, volumes in transfer.shares(whole_volumes).items():
            points, keys, classes, is_open, free, shared = (one[block][0] for one in by_block)
            points = self._grid.near(corners[block], points)
            slots, skeleton = self.classes.of(block).searchsorted(classes), np.flatnonzero(shared)
            skeleton = skeleton[np.lexsort((keys[skeleton], slots[skeleton]))]
            no_motions = np.empty((free.size, 0))
            nodes[block] = BlockNodes(
                points, keys, slots, volumes.ravel(), is_open, free, skeleton, no_motions
            )
        return nodes

    def _unknowns(self, nodes: np.ndarray, classes: int) -> np.ndarray:
        """By class, how many free unknowns the nodes of a mask have."""
        counts = np.bincount(self._classes[nodes], self._free[nodes].sum(axis=1), classes)
        return summed(self._system.domain.comm, counts.astype(np.int64))

    def _pinned(self) -> np.ndarray:
        system, bodies = self._system, np.zeros(len(self.pieces), dtype=np.int64)
        if system.constraint is None:
            return pinned_blocks(bodies, None)
        bodies[self.pieces.of_cell] = system.bodies.of_cell
        system.domain.comm.Allreduce(MPI.IN_PLACE, bodies, op=MPI.MAX)
        sealed = system.constraint.sealed_bodies
        return pinned_blocks(bodies, np.isin(np.arange(len(system.bodies)), sealed))


def _classify(
    system: FineSystem, torn: TornSpace, blocks: int
) -> tuple[np.ndarray, sparse.csr_array]:
    """The class of each owned node, and the classes of all blocks."""
    comm, owned = system.domain.comm, system.nodes.owned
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
    class_keys, classes = np.unique(all_keys, return_inverse=True)
    slots = incidence(members, classes, (blocks, len(class_keys)))
    return np.searchsorted(class_keys, keys)[of_node].astype(np.int32), slots
