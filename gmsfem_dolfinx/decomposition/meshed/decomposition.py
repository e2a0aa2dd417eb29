"""Cutting an ordinary mesh into blocks, and dealing them out to the ranks."""

import copy
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.constrained import condensed
from gmsfem_dolfinx.algebra.layout import Layout
from gmsfem_dolfinx.algebra.partition import Blocks, Classes, Demands, Partition
from gmsfem_dolfinx.algebra.submesh import BlockNodes
from gmsfem_dolfinx.decomposition import footprint
from gmsfem_dolfinx.decomposition.meshed.sizing import completed
from gmsfem_dolfinx.decomposition.meshed.task import MeshedTask
from gmsfem_dolfinx.decomposition.tearing import Submesh, TornSpace, joined
from gmsfem_dolfinx.decomposition.transfer import Placement, Transfer
from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.keys import scramble, sum_keys
from gmsfem_dolfinx.geometry.pieces import connected_pieces
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.parallel import exchange, summed
from gmsfem_dolfinx.physics.loads import Load
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.tables import incidence, row


class MeshedDecomposition:
    """Each fine cell goes to the coarse cell of its centroid, and a block is a connected piece of
    one. Collective.

    Attributes:
        pieces: The block of each owned cell.
        settings: The given ones, with the defaults chosen.
    """

    quickest_method = "adaptive"

    def __init__(self, system: FineSystem, settings: OfflineSettings, demands: Demands) -> None:
        self.settings = settings = completed(system, settings)
        footprint.refuse_oversized_mesh(system, settings, demands.bubbles)
        self.system, self._fingerprint, comm = system, system.fingerprint(), system.domain.comm
        self.identity = system.identity(self._fingerprint)
        grid = settings.grid(system.domain.box)
        mesh, cells = system.domain.mesh, np.arange(len(system.nodes.of_cell), dtype=np.int32)
        corners = mesh.geometry.dofmaps[0][: len(cells)].T
        labels = grid.locate(mesh.geometry.x.take(corners, axis=0).mean(axis=0)[:, : grid.dim])
        self.pieces = connected_pieces(mesh, labels, system.nodes.cell_keys, system.boundary.walls)
        torn = TornSpace(system, self.pieces, cells)
        partition = Partition(grid, *self._tables(torn), demands, comm.size)
        self.layout = Layout(comm, partition)
        footprint.refuse_oversized_blocks(
            self.layout, settings, system.fine_dofs, system.nodes.width,
            footprint.ONLINE_FUNCTIONS, footprint.mesh_bytes(system, demands.bubbles),
        )  # fmt: skip
        self._submeshes = self._dealt(torn)
        pressures, first = slice(None if system.constraint else 0), np.zeros(1, dtype=int)
        placements = {
            block: Placement(first, part.nodes[None], part.cells[None, pressures])
            for block, part in self._submeshes.items()
        }
        self.transfer = Transfer(system, self.layout, placements)
        self._nodes = self._block_nodes()

    def release(self) -> None:
        """Drop the matrices that no block has taken."""
        self._submeshes = {}

    def condensed(self, kind: int) -> Block:
        matrices = self._submeshes.pop(kind).matrices
        return condensed(matrices, self._nodes[kind], self.layout.partition.demands.bubbles)

    def task(self, blocks: Mapping[int, Block], load: Load) -> MeshedTask:
        split = self.system.load(load.source, load.boundary)
        return MeshedTask(self.system, self.transfer, blocks, split)

    def refuse_stale(self) -> None:
        if self.system.mesh_moved():
            raise InputError("the mesh moved after the basis was built; use basis.updated()")
        changed = _differs(self.system.fingerprint(), self._fingerprint)
        if self.layout.comm.allreduce(np.count_nonzero(changed)):
            raise InputError("a coefficient changed after the basis was built; use basis.updated()")

    def updated(self, problem: Problem) -> "MeshedDecomposition | None":
        """The blocks of the same mesh under other coefficients. Those that change get new keys.
        None if all must be done anew."""
        system = problem.meshed("the basis of an ordinary domain")
        self.system.require_same_space(system, "the changed problem")
        if (
            system.space.ufl_element() != self.system.space.ufl_element()
            or self.system.mesh_moved()
        ):
            return None
        if system is not self.system and system.keys() != self.system.keys():
            raise InputError("the problem constrains other unknowns than the basis's")
        new, partition, of_cell = (
            copy.copy(self),
            copy.copy(self.layout.partition),
            self.pieces.of_cell,
        )
        new.system, new._fingerprint = system, system.fingerprint()
        new.identity = system.identity(new._fingerprint)
        cells = of_cell[_differs(new._fingerprint, self._fingerprint)]
        changed = summed(system.domain.comm, np.bincount(cells, minlength=len(self.pieces))) > 0
        keys = partition.blocks.keys
        partition.blocks = replace(partition.blocks, keys=np.where(changed, scramble(keys), keys))
        new.layout = Layout(system.domain.comm, partition)
        cells = np.flatnonzero(changed[of_cell]).astype(np.int32)
        new._submeshes = new._dealt(TornSpace(system, self.pieces, cells))
        return new

    def _tables(self, torn: TornSpace) -> tuple[Blocks, Classes]:
        system, pieces, comm = self.system, self.pieces, self.system.domain.comm
        self._classes, slots = _classify(system, torn, len(pieces))
        self._free = ~system.boundary.constrained[: system.nodes.owned]
        self._is_open = np.zeros(system.nodes.owned, dtype=bool)
        if system.constraint is not None:
            self._is_open = system.constraint.open_nodes[: system.nodes.owned]
        # Flux through an open boundary is the coarse pressure's business, as between blocks.
        self._shared = (slots.sum(axis=0) > 1)[self._classes] | self._is_open
        lengths, inside = (
            summed(
                comm,
                np.bincount(self._classes[at], self._free[at].sum(axis=1), slots.shape[1]).astype(
                    np.int64
                ),
            )
            for at in (self._shared, ~self._shared)
        )
        dim = system.domain.dim
        origins = np.zeros((len(pieces), dim))
        blocks = Blocks(
            pieces.labels, pieces.sizes, scramble(pieces.keys), origins, slots @ inside,
            self._pinned(),
        )  # fmt: skip
        return blocks, Classes(
            slots.indptr, slots.indices, lengths, np.full((len(lengths), dim), -1)
        )

    def _pinned(self) -> np.ndarray:
        """The first block of each sealed body holds its pressure."""
        system = self.system
        if system.constraint is None:
            return np.empty((len(self.pieces), 0), dtype=bool)
        bodies = np.zeros(len(self.pieces), dtype=np.int64)
        bodies[self.pieces.of_cell] = system.bodies.of_cell
        system.domain.comm.Allreduce(MPI.IN_PLACE, bodies, op=MPI.MAX)
        bodies, firsts = np.unique(bodies, return_index=True)
        pinned = np.zeros((len(self.pieces), 1), dtype=bool)
        pinned[firsts[np.isin(bodies, system.constraint.sealed_bodies)]] = True
        return pinned

    def _dealt(self, torn: TornSpace) -> dict[int, Submesh]:
        """Assemble the torn blocks and send each to the ranks that hold it."""
        comm, partition = self.layout.comm, self.layout.partition
        parcels: list[list[tuple[int, Submesh]]] = [[] for _ in range(comm.size)]
        for block, part in torn.submeshes(with_mass=partition.demands.bubbles):
            for rank in row(partition.holders, block):
                parcels[rank].append((block, part))
        parts = defaultdict(list)
        for parcel in exchange(comm, parcels):
            for block, part in parcel:
                parts[block].append(part)
        return {block: joined(parts[block]) for block in sorted(parts)}

    def _block_nodes(self) -> dict[int, BlockNodes]:
        system, owned = self.system, self.system.nodes.owned
        points, keys = system.nodes.points[:owned, : system.domain.dim], system.nodes.keys[:owned]
        arrays = points, keys, self._classes, self._is_open, self._free, self._shared
        by_block = [self.transfer.by_block(array) for array in arrays]
        by_block.append(self.transfer.shares(system.node_volumes()[:, None]))
        nodes = {}
        for block in self._submeshes:
            points, keys, classes, is_open, free, shared, volumes = (a[block][0] for a in by_block)
            slots = self.layout.partition.classes.of(block).searchsorted(classes)
            skeleton = np.flatnonzero(shared)
            skeleton = skeleton[np.lexsort((keys[skeleton], slots[skeleton]))]
            nodes[block] = BlockNodes(
                points,
                keys,
                slots,
                volumes[:, 0],
                is_open,
                free,
                skeleton,
                np.empty((free.size, 0)),
            )
        return nodes


def _differs(fingerprint: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The cells on which two operators differ by more than round-off."""
    return ~np.isclose(fingerprint, other, rtol=1e-12, atol=0)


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
