"""Wall time and peak memory, over all ranks."""

import ctypes
import gc
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

COMM = MPI.COMM_WORLD
REPEATS = 3
RESULTS = Path("out/benchmarks")


class Stopwatch(dict[str, float]):
    """Seconds by stage, each from the end of the one before."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        """Leave out the time since the last stage."""
        COMM.Barrier()
        self._last = time.perf_counter()

    @property
    def total(self) -> float:
        return sum(self.values())

    def lap(self, stage: str) -> None:
        now = COMM.allreduce(time.perf_counter(), op=MPI.MAX)
        self[stage], self._last = now - self._last, now


def measured(
    tasks: Mapping[str, Callable[[Stopwatch], Any]], patience: float = 25
) -> dict[str, dict[str, Any]]:
    """For each task, its median run's stages and total, its peak memory, and its last result.

    The tasks take turns, so that a machine's changing speed affects all alike. One that has run for
    ``patience`` seconds is not repeated.
    """
    runs: dict[str, list[Stopwatch]] = {name: [] for name in tasks}
    figures: dict[str, dict[str, Any]] = {}
    for _ in range(REPEATS):
        for name, task in tasks.items():
            if COMM.bcast(sum(run.total for run in runs[name])) > patience:
                continue
            figures.pop(name, None)  # Its last result must not count towards the next peak.
            reset_peak()
            runs[name].append(watch := Stopwatch())
            figures[name] = {"result": task(watch)}
            peaks = COMM.allgather(peak_gigabytes())
            median = sorted(runs[name], key=lambda run: run.total)[(len(runs[name]) - 1) // 2]
            figures[name] |= {"seconds": median.total, "stages": median, "memory": sum(peaks)}
            figures[name] |= {"rank_memory": max(peaks), "runs": [run.total for run in runs[name]]}
    return figures


def timed(**tasks: Callable[[], Any]) -> tuple[dict[str, float], dict[str, Any]]:
    """The median seconds and the last result of each task."""

    def run(task: Callable[[], Any], watch: Stopwatch) -> Any:
        result = task()
        watch.lap("all")
        return result

    figures = measured({name: partial(run, task) for name, task in tasks.items()}, patience=8)
    seconds, results = ({k: v[key] for k, v in figures.items()} for key in ("seconds", "result"))
    return seconds, results


def reset_peak() -> None:
    gc.collect()
    PETSc.garbage_cleanup(COMM)
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")


def peak_gigabytes() -> float:
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) * 1024 / 1e9
