"""Where the unknowns of one rank's blocks lie in its reduced vectors."""

from mpi4py import MPI

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.algebra.kinds import Kinds, neighborhood_keys
from gmsfem_dolfinx.algebra.partition import Partition
from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.parallel import Halo, summed
from gmsfem_dolfinx.tables import grouped, incidence, ordinals, runs, starts_of


class Layout:
    """This rank's share of the *reduced vectors*, on which the method works.

    A reduced vector holds the free skeleton unknowns of the blocks that the rank holds, class by
    class; then their bubbles, if those are stored; then their pressures, if there are any. Where
    ranks hold the same unknown, they have the same value.

    Attributes:
        blocks: By kind, the held blocks, with the own ones first.
        owned: By kind, how many of those are own.
        places: By kind, a row for each held block: where its skeleton, bubble and pressure lie.
        rows: For each held block, its row there.
        neighborhoods: By kind, the own neighborhoods.
        pressures: The slice of the pressures, which are in the order of ``held``.
    """

    def __init__(self, comm: MPI.Comm, partition: Partition) -> None:
        self.comm, self.partition = comm, partition
        blocks, count = partition.blocks, len(partition)
        self.block_kinds = Kinds.by_keys(blocks.keys, partition.holders)
        owners = incidence(np.arange(count), partition.owners, (count, comm.size))
        self.neighborhood_kinds = Kinds.by_keys(neighborhood_keys(partition), owners)
        own = np.flatnonzero(partition.owners == comm.rank)
        self.neighborhoods = grouped(self.neighborhood_kinds.of[own], own)

        self.held = partition.holders[:, [comm.rank]].nonzero()[0]
        is_own = partition.block_owners == comm.rank
        ordered = self.held[(~is_own[self.held]).argsort(kind="stable")]
        self.blocks = grouped(self.block_kinds.of[ordered], ordered)
        self.owned = {kind: int(is_own[them].sum()) for kind, them in self.blocks.items()}

        # A segment of a reduced vector is a class, a block's bubble or a block's pressure.
        pressures = np.full(len(blocks), blocks.pinned.shape[1])
        bubbles = blocks.interiors * partition.demands.bubbles
        lengths = np.concatenate([partition.classes.lengths, bubbles, pressures])
        holders = partition.holders
        holders = sparse.vstack([partition.sharers @ holders, holders, holders], format="csr")
        mine = holders[:, [comm.rank]].nonzero()[0]
        self.size = int(lengths[mine].sum())
        self.pressures = slice(self.size - pressures[self.held].sum(), self.size)
        if comm.allreduce(self.size >= 2**31):
            raise InputError("a rank has over 2 billion unknowns on the skeleton; use more ranks")
        starts = np.zeros(len(lengths), dtype=np.int32)
        starts[mine] = starts_of(lengths[mine])
        self.halo = Halo(comm, self._shared(holders[mine], starts[mine], lengths[mine]))

        self.rows, self.places = np.zeros(len(blocks), dtype=np.int32), {}
        for kind, them in self.blocks.items():
            self.rows[them] = np.arange(len(them))
            self.places[kind] = self._places(them, starts, lengths)

    def dot(self, one: np.ndarray, other: np.ndarray, start: int = 0) -> float:
        """The product of two reduced vectors, from the place ``start`` on. Collective."""
        ghosts = self.halo.ghosts[self.halo.ghosts.searchsorted(start) :]
        share = one[start:] @ other[start:] - one[ghosts] @ other[ghosts]
        return float(summed(self.comm, np.array([share]))[0])

    def _places(self, blocks: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        classes, count = self.partition.classes, len(self.partition.blocks)
        slots = classes.starts[blocks, None] + np.arange(len(classes.of(blocks[0])))
        inside = len(classes.lengths) + blocks[:, None] + [0, count]
        segments = np.hstack([classes.of_slot[slots], inside])
        sizes = lengths[segments[0]]
        places = starts[segments].repeat(sizes, axis=1)
        places += ordinals(sizes).astype(places.dtype)
        return places

    def _shared(
        self, holders: sparse.csr_array, starts: np.ndarray, lengths: np.ndarray
    ) -> dict[int, np.ndarray]:
        segments, ranks = holders.nonzero()
        others = ranks != self.comm.rank
        by_rank = grouped(ranks[others], segments[others])
        return {rank: runs(starts[them], lengths[them]) for rank, them in by_rank.items()}
