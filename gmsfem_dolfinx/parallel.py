"""MPI helpers: shared failure, messages from one rank, and exchange between ranks."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache

from mpi4py import MPI

import numpy as np
from threadpoolctl import ThreadpoolController

from gmsfem_dolfinx.errors import InputError, SolverError

logger = logging.getLogger("gmsfem_dolfinx")

_SECONDS_BETWEEN_REPORTS = 5


@contextmanager
def fail_together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank if the body raises on any. The body must not communicate."""
    try:
        yield
    except Exception as error:
        known = type(error) in (InputError, SolverError)
        comm.allgather(error if known else RuntimeError(f"rank {comm.rank} failed: {error!r}"))
        raise
    for failure in comm.allgather(None):
        if failure is not None:
            raise failure


def on_root[T](comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run ``task`` on rank 0 and give every rank its (small) result or its error."""
    with fail_together(comm):
        result = task() if comm.rank == 0 else None
    return comm.bcast(result)


def progress(comm: MPI.Comm, message: str) -> None:
    if comm.rank == 0:
        logger.info(message)


class Progress:
    """Says now and again how far rank 0 has come with its share of some long work."""

    def __init__(self, comm: MPI.Comm, title: str) -> None:
        self._comm, self._title = comm, title

    def over[T](self, items: Sequence[T]) -> Iterator[T]:
        start = last = time.monotonic()
        for done, item in enumerate(items):
            if (now := time.monotonic()) > last + _SECONDS_BETWEEN_REPORTS:
                last, left = now, (now - start) * (len(items) - done) / max(done, 1)
                progress(self._comm, f"{self._title}: {done / len(items):.0%}, {left:.0f} s left")
            yield item


@contextmanager
def without_progress() -> Iterator[None]:
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)


def notice(comm: MPI.Comm, message: str) -> None:
    """Tell the user, once, about something done to their input or amiss in a result."""
    if comm.rank == 0:
        logger.warning(message)


def one_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread: the local matrices are small, and the cores belong to ranks."""
    return _thread_pools().limit(limits=1)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def exchange[T](comm: MPI.Comm, parcels: Sequence[T]) -> list[T]:
    """Send one parcel to each rank and return one from each. A rank's own is not copied."""
    received = comm.alltoall([None if rank == comm.rank else p for rank, p in enumerate(parcels)])
    received[comm.rank] = parcels[comm.rank]
    return received


def summed(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    """The sum of an array over all ranks, the same to the last bit on each."""
    # Ranks branch on these sums, and Allreduce need not round alike everywhere.
    total = np.empty_like(values)
    comm.Reduce(np.ascontiguousarray(values), total)
    comm.Bcast(total)
    return total


def largest(comm: MPI.Comm, values: np.ndarray) -> float:
    """The largest entry on any rank, or −∞ if there is none."""
    return comm.allreduce(float(np.max(values, initial=-np.inf)), op=MPI.MAX)


class Halo:
    """The entries of a vector of which other ranks hold copies.

    Args:
        shared: For each such rank, the entries, in the order in which it lists them too.

    Attributes:
        ghosts: The entries that a lower rank holds too.
    """

    def __init__(self, comm: MPI.Comm, shared: Mapping[int, np.ndarray]) -> None:
        self._comm, self._shared, none = comm, shared, np.empty(0, dtype=np.intp)
        self._all = np.unique(np.concatenate([none, *shared.values()]))
        self.ghosts = np.unique(
            np.concatenate([none, *(shared[r] for r in shared if r < comm.rank)])
        )

    def add(self, vector: np.ndarray) -> np.ndarray:
        """Replace each copy by the sum of all, the same to the last bit on each. Collective."""
        comm, entries = self._comm, {**self._shared, self._comm.rank: self._all}
        sent = {rank: vector[at] for rank, at in entries.items()}
        received = sent | {rank: np.empty(len(at)) for rank, at in self._shared.items()}
        requests = [comm.Irecv(received[rank], rank) for rank in self._shared]
        MPI.Request.Waitall(requests + [comm.Isend(sent[rank], rank) for rank in self._shared])
        vector[self._all] = 0
        for rank in sorted(entries):
            vector[entries[rank]] += received[rank]
        return vector


class Routing:
    """Moves rows between the ranks that own them and the ranks that hold copies. Collective.

    Args:
        owned: How many rows this rank owns. Rows are numbered rank after rank.
        held: The sorted numbers of the rows that this rank copies.
    """

    def __init__(self, comm: MPI.Comm, owned: int, held: np.ndarray) -> None:
        starts = np.cumsum([0, *comm.allgather(owned)])
        self._comm, self._owned = comm, owned
        self._cuts = np.searchsorted(held, starts[1:-1])
        asked = exchange(comm, np.split(held, self._cuts))
        self._asked = [(rows - starts[comm.rank]).astype(np.int32) for rows in asked]

    def fetch(self, owned: np.ndarray) -> np.ndarray:
        """The held rows of a distributed array."""
        return np.concatenate(exchange(self._comm, [owned.take(r, axis=0) for r in self._asked]))

    def accumulate(self, held: np.ndarray) -> np.ndarray:
        """For each owned row, the sum of its copies."""
        copies = np.concatenate(exchange(self._comm, np.split(held, self._cuts)))
        rows = np.concatenate(self._asked)
        total = np.empty((self._owned, *held.shape[1:]), held.dtype)
        for column in np.ndindex(held.shape[1:]):
            total[:, *column] = np.bincount(rows, copies[:, *column], self._owned)
        return total
