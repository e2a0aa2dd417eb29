"""Upscaling whole scans, against multigrid on a stencil and plain solves on the same elements."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import psutil
from scipy import ndimage

import gmsfem_dolfinx as gm
from benchmarks.speed import scan_rivals as rivals
from benchmarks.speed.measure import COMM, Stopwatch, measured, peak_gigabytes, reset_peak

TOLERANCE = 1e-3

# Rivals are first tried on this share of the voxels; and in full only if they should then fit in
# this share of the memory, and are not so many times slower than the best one.
_TRIAL, _MEMORY_SHARE, _HOPELESS = 1 / 8, 0.8, 2

# By dimension: a direct solve's memory grows about as this power of the voxels.
_FILL = {2: 1.1, 3: 4 / 3}

type Figures = dict[str, Any]


@dataclass(frozen=True)
class ScanCase:
    """White noise, smoothed over some voxels and cut at a porosity."""

    title: str
    physics: type
    dim: int
    size: int
    porosity: float = 0.45
    smoothing: float = 2

    def scaled(self, factor: float) -> "ScanCase":
        return replace(self, size=round(self.size * factor ** (1 / self.dim)))

    def scan(self) -> gm.VoxelScan:
        noise = np.random.default_rng(0).standard_normal((self.size,) * self.dim, np.float32)
        grey = ndimage.gaussian_filter(noise, self.smoothing)
        return gm.read_scan(grey < np.quantile(grey, self.porosity))


SCAN_CASES = {
    "conductivity-128": ScanCase("Conductivity", gm.Laplace, 3, 128),
    "conductivity-256": ScanCase("Conductivity", gm.Laplace, 3, 256),
    "permeability-64": ScanCase("Permeability", gm.Stokes, 3, 64),
    # In a plane, pores percolate only above a porosity of a half.
    "permeability-2000": ScanCase("Permeability", gm.Stokes, 2, 2000, 0.7, 4),
}


def compare(case: ScanCase) -> Figures:
    is_flow, tiny = case.physics is gm.Stokes, replace(case, size=16, porosity=0.8).scan()
    rival = _plain_flow if is_flow else _stencil
    names = list(rivals.FLOW_SOLVERS if is_flow else rivals.MULTIGRIDS)
    for task in (partial(_ours, case, tiny), *(rival(tiny, name) for name in names)):
        task(Stopwatch())  # Compiles the forms.
    reset_peak()
    idle, scan = COMM.allreduce(peak_gigabytes()), case.scan()
    ours = _once(partial(_ours, case, scan))

    small = case.scaled(_TRIAL).scan()
    trials, theirs = {name: _once(rival(small, name)) for name in names}, {}
    best = min(one["seconds"] for one in trials.values() if np.isfinite(one["result"]).all())
    for name, trial in trials.items():
        growth = _TRIAL ** -(_FILL[case.dim] if name == "MUMPS" else 1)
        memory = idle + (trial["memory"] - idle) * growth
        fits = memory < _MEMORY_SHARE * psutil.virtual_memory().total / 1e9
        if fits and trial["seconds"] <= _HOPELESS * best:
            theirs[name] = _once(rival(scan, name))
        else:
            result = None if np.isfinite(trial["result"]).all() else trial["result"]
            theirs[name] = {
                "seconds": trial["seconds"] / _TRIAL,
                "memory": memory,
                "result": result,
            }
    size = {"shape": scan.phases.shape, "voxels": int(np.count_nonzero(scan.phases))}
    return size | {"ranks": COMM.size, "ours": ours, "rivals": theirs}


def _once(task: Callable[[Stopwatch], list[float]]) -> Figures:
    return measured({"it": task}, patience=0)["it"]


def _ours(case: ScanCase, scan: gm.VoxelScan, watch: Stopwatch) -> list[float]:
    result = gm.upscale(scan, case.physics, online={"tolerance": TOLERANCE})
    watch.lap("all")
    if not result.converged:
        raise RuntimeError(f"{case.title} did not converge")
    return result.tensor.diagonal().tolist()


def _stencil(scan: gm.VoxelScan, multigrid: str) -> Callable[[Stopwatch], list[float]]:
    def task(watch: Stopwatch) -> list[float]:
        axes = range(scan.dim if COMM.rank == 0 else 0)
        values = [rivals.stencil_conductivity(scan.phases, a, multigrid, TOLERANCE) for a in axes]
        watch.lap("all")
        return COMM.bcast(values)

    return task


def _plain_flow(scan: gm.VoxelScan, solver: str) -> Callable[[Stopwatch], list[float]]:
    def task(watch: Stopwatch) -> list[float]:
        values = []
        for axis in range(scan.dim):
            mesh = rivals.voxel_mesh(COMM, rivals.spanning(scan.phases, axis))
            watch.lap("mesh")
            del watch["mesh"]  # They get it for free.
            values.append(rivals.plain_permeability(mesh, scan.phases.shape, axis, solver))
            watch.lap("xyz"[axis])
        return values

    return task
