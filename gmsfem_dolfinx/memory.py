"""Refusing work that cannot fit in memory before any of it is allocated."""

import os
from contextlib import suppress

from mpi4py import MPI

import psutil

from gmsfem_dolfinx.cgroups import memory_limit
from gmsfem_dolfinx.errors import InputError

# By dimension: what a fine cell takes, with the solve that follows its meshing.
BYTES_PER_CELL = {2: 4e3, 3: 8e3}

_OVERRIDE = "GMSFEM_MEMORY_GB"


def require_memory(comm: MPI.Comm, needed: float, what: str, remedy: str) -> None:
    """Refuse ``what`` if its ``needed`` bytes exceed those of all machines in use. Collective."""
    available = available_memory(comm)
    if not needed <= available:
        raise InputError(
            f"{what} needs about {needed / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB "
            f"are there. {remedy}, or set {_OVERRIDE} to the gigabytes a machine may use."
        )


def available_memory(comm: MPI.Comm) -> float:
    """The bytes of all machines in use. Collective."""
    return sum(dict(comm.allgather((MPI.Get_processor_name(), _machine_memory()))).values())


def _machine_memory() -> float:
    text = os.environ.get(_OVERRIDE)
    if not text:
        return min(psutil.virtual_memory().total, memory_limit())
    with suppress(ValueError):
        if float(text) > 0:
            return float(text) * 1e9
    raise InputError(f"{_OVERRIDE} must be a positive number of gigabytes, not '{text}'")
