"""MPI helpers: shared failure, messages from one rank, and exchange between ranks."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache

from mpi4py import MPI

import numpy as np
from threadpoolctl import ThreadpoolController

from gmsfem_dolfinx.errors import InputError, SolverError

logger = logging.getLogger("gmsfem_dolfinx")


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
        total = np.zeros((self._owned, *held.shape[1:]), dtype=held.dtype)
        for rows, values in zip(
            self._asked, exchange(self._comm, np.split(held, self._cuts)), strict=True
        ):
            total[rows] += values
        return total
