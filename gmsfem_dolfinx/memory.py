"""Refusing work that cannot fit in memory before any of it is allocated."""

import os
from pathlib import Path

from mpi4py import MPI

import psutil

from gmsfem_dolfinx.errors import InputError

# By dimension: what a fine cell takes, with the solve that follows its meshing.
BYTES_PER_CELL = {2: 4e3, 3: 8e3}

_OVERRIDE = "GMSFEM_MEMORY_GB"
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def require_memory(comm: MPI.Comm, needed: float, what: str, remedy: str) -> None:
    """Refuse ``what`` if its ``needed`` bytes exceed those of all machines in use. Collective."""
    machines = dict(comm.allgather((MPI.Get_processor_name(), _machine_memory())))
    available = sum(machines.values())
    if not needed <= available:
        raise InputError(
            f"{what} needs about {needed / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB "
            f"are there. {remedy}, or set {_OVERRIDE} to the gigabytes a machine may use."
        )


def _machine_memory() -> float:
    if text := os.environ.get(_OVERRIDE):
        try:
            return float(text) * 1e9
        except ValueError:
            raise InputError(f"{_OVERRIDE} must be a number of gigabytes, not '{text}'") from None
    limit = _CONTAINER_LIMIT.read_text().strip() if _CONTAINER_LIMIT.exists() else ""
    return min(psutil.virtual_memory().total, float(limit) if limit.isdigit() else float("inf"))
