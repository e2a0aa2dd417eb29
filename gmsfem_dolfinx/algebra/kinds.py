"""Kinds: which blocks and neighborhoods are alike, and which rank does the work on each kind."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.algebra.partition import Partition
from gmsfem_dolfinx.geometry.keys import place_codes, scramble, sum_keys
from gmsfem_dolfinx.parallel import Progress, exchange, fail_together, progress
from gmsfem_dolfinx.tables import filled, incidence, numbered, ordinals, row, rows_of

# Results travel a few at a time, since packing them doubles their memory.
_AT_ONCE = 8


@dataclass(frozen=True)
class Kinds:
    """The kinds of some *instances*, numbered in the order in which they first occur.

    Attributes:
        of: The kind of each instance.
        firsts, counts, keys: Each kind's first instance, number of instances, and key.
        needs: Kinds × the ranks that need them.
    """

    of: np.ndarray
    firsts: np.ndarray
    counts: np.ndarray
    keys: np.ndarray
    needs: sparse.csr_array

    @classmethod
    def by_keys(cls, keys: np.ndarray, needs: sparse.csr_array) -> "Kinds":
        """From the instances' keys, and the table of the ranks that need each instance."""
        of, firsts = numbered(keys)
        ranks = incidence(of[rows_of(needs)], needs.indices, (len(firsts), needs.shape[1]))
        return cls(of, firsts, np.bincount(of), keys[firsts], ranks)

    def __len__(self) -> int:
        return len(self.firsts)

    def name(self, kind: int) -> int:
        """What seeds a kind's random numbers and finds it in a file, on any number of ranks."""
        return kind if len(self) == len(self.of) else int(self.keys[kind])

    def keyed[T](self, results: Mapping[int, T], others: "Kinds") -> dict[int, T]:
        """The results that are of use to some other kinds, by key."""
        is_useful = np.isin(self.keys, others.keys)
        return {int(self.keys[kind]): one for kind, one in results.items() if is_useful[kind]}


def neighborhood_keys(partition: Partition) -> np.ndarray:
    """Keys that are equal where the same kinds of block lie and are joined in the same way."""
    grid, blocks, classes = partition.grid, partition.blocks, partition.classes
    places, ends = place_codes(grid.vertex_indices(partition.vertices)).T
    corners = place_codes(grid.vertex_indices(grid.cell_vertices(blocks.cells)[:, 0]))

    def placed(table: sparse.csr_array) -> sparse.csr_array:
        offsets = scramble(corners[table.indices] - places[rows_of(table)])
        return filled(table, scramble(blocks.keys[table.indices] + offsets))

    # A class is known by the slots in which it lies, and by the vertices that share it.
    slots = scramble(ordinals(np.diff(classes.starts))) | np.uint64(1)
    shape = partition.sharers.shape[::-1]
    in_slots = sparse.csr_array((slots, classes.of_slot, classes.starts), shape=shape, copy=True)
    inner, of_entry = partition.inner, rows_of(partition.inner)
    offsets = scramble(places[inner.indices] - places[inner.indices[inner.indptr[of_entry]]])
    sharing = filled(inner, scramble(sum_keys(of_entry, offsets, shape[1])[of_entry] + offsets))
    joints = (placed(partition.members) @ in_slots + sharing.T).tocsr()
    parts = filled(joints, scramble(joints.data)), placed(partition.reach)
    return scramble(ends - places) + sum(part @ np.ones(part.shape[1], np.uint64) for part in parts)


def shared_out[T](
    comm: MPI.Comm, kinds: Kinds, work: Callable[[int], T], known: Mapping[int, T], what: str
) -> dict[int, T]:
    """The result of ``work`` for each kind that this rank needs. Collective.

    One rank does it and sends it to the others. ``work`` must not communicate.

    Args:
        known: This rank's results from earlier work, by key.
        what: The kinds' name, for the progress.
    """
    keys = kinds.keys.tolist()
    workers = np.array([comm.rank if key in known else comm.size for key in keys])
    comm.Allreduce(MPI.IN_PLACE, workers, op=MPI.MIN)
    new = np.flatnonzero(workers == comm.size)
    workers[new] = _balanced(kinds.needs[new])
    mine = np.flatnonzero(workers == comm.rank).tolist()
    results = {kind: known[keys[kind]] for kind in mine if keys[kind] in known}
    progress(comm, title := f"offline: {len(new):,} {what}")
    with fail_together(comm):
        todo = [kind for kind in mine if kind not in results]
        for kind in Progress(comm, title).over(todo):
            results[kind] = work(kind)
    needed = kinds.needs[:, [comm.rank]].nonzero()[0].tolist()
    results |= {kind: known[keys[kind]] for kind in needed if keys[kind] in known}
    lacking = [kind for kind in needed if kind not in results]
    for start in range(0, comm.allreduce(len(lacking), op=MPI.MAX), _AT_ONCE):
        some = lacking[start : start + _AT_ONCE]
        asked = exchange(comm, [[k for k in some if workers[k] == r] for r in range(comm.size)])
        for parcel in exchange(comm, [{kind: results[kind] for kind in them} for them in asked]):
            results |= parcel
    return {kind: results[kind] for kind in needed}


def _balanced(needs: sparse.csr_array) -> np.ndarray:
    """For each kind one of the ranks that need it, such that all have about as many."""
    workers, counts = needs.indices[needs.indptr[:-1]], np.diff(needs.indptr)
    loads = np.bincount(workers[counts == 1], minlength=needs.shape[1])
    for kind in np.flatnonzero(counts > 1):
        workers[kind] = worker = row(needs, kind)[loads[row(needs, kind)].argmin()]
        loads[worker] += 1
    return workers
