"""MPI helpers: shared failure, messages from one rank, and exchange between ranks."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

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


def notice(comm: MPI.Comm, message: str) -> None:
    """Tell the user, once, about something done to their input."""
    if comm.rank == 0:
        logger.warning(message)
