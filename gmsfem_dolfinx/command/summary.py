"""summary.json: what was computed, with which settings, how long it took, and on which stack."""

import importlib.metadata
import json
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mpi4py
from mpi4py import MPI

import dolfinx
import numpy as np
import scipy
from petsc4py import PETSc
from slepc4py import SLEPc

from gmsfem_dolfinx.files import write_whole

NAME = "summary.json"


class Timings(dict[str, float]):
    """Wall seconds by stage."""

    def __init__(self, comm: MPI.Comm, *always_listed: str) -> None:
        super().__init__(dict.fromkeys(always_listed, 0.0))
        self._comm = comm

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self._comm.Barrier()
        self[name] = self.get(name, 0.0) + time.perf_counter() - start


def listed(values: np.ndarray) -> list[Any]:
    """With null for what is unknown or infinite, since JSON has no such numbers."""
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def version() -> str:
    return importlib.metadata.version("gmsfem-dolfinx")


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    text = json.dumps(summary | {"versions": _versions()}, indent=2, default=str)
    write_whole(folder / NAME, f"{text}\n".encode())


def _versions() -> dict[str, str]:
    try:
        gmsh = {"gmsh": importlib.metadata.version("gmsh")}
    except importlib.metadata.PackageNotFoundError:
        gmsh = {}
    return gmsh | {
        "gmsfem-dolfinx": version(),
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "slepc": ".".join(map(str, SLEPc.Sys.getVersion())),
        "mpi4py": mpi4py.__version__,
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }
