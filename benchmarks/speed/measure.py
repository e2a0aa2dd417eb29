"""Wall time and peak memory, over all ranks."""

import ctypes
import gc
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

COMM = MPI.COMM_WORLD
REPEATS = 3
_PATIENCE = 40.0  # Seconds after which a measurement is not repeated.


class Stopwatch(dict[str, float]):
    """Seconds by stage, each from the end of the one before."""

    def __init__(self) -> None:
        COMM.Barrier()
        self._last = time.perf_counter()

    def lap(self, stage: str) -> None:
        now = COMM.allreduce(time.perf_counter(), op=MPI.MAX)
        self[stage], self._last = now - self._last, now


def measured[T](task: Callable[[Stopwatch], T]) -> tuple[dict[str, Any], T]:
    """The median run's stages and total, the peak memory of all ranks, and the task's result."""
    runs: list[Stopwatch] = []
    while len(runs) < REPEATS and COMM.bcast(sum(sum(run.values()) for run in runs)) < _PATIENCE:
        result = None  # The last result must not count towards the next peak.
        reset_peak()
        runs.append(Stopwatch())
        result = task(runs[-1])
    middle = statistics.median_low(totals := [sum(run.values()) for run in runs])
    peaks = COMM.allgather(peak_gigabytes())
    figures = {"seconds": middle, "stages": runs[totals.index(middle)], "runs": len(runs)}
    return figures | {"memory": sum(peaks), "rank_memory": max(peaks)}, result


def reset_peak() -> None:
    gc.collect()
    PETSc.garbage_cleanup(COMM)
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")


def peak_gigabytes() -> float:
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) * 1024 / 1e9
