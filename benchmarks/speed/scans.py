"""Upscaling whole scans, against multigrid on a stencil and plain solves on the same elements."""

import gc
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import psutil
from petsc4py import PETSc
from scipy import ndimage

import gmsfem_dolfinx as gm
from benchmarks.speed import scan_rivals as rivals
from benchmarks.speed.measure import COMM, Stopwatch, measured, peak_gigabytes, reset_peak

TOLERANCE = 1e-3

# Rivals are first tried on this share of the voxels; and in full only if they should then fit in
# this share of the memory, and could be the quickest.
_TRIAL, _MEMORY_SHARE = 1 / 8, 0.8

# By dimension: a direct solve's memory grows about as this power of the voxels.
_FILL = {2: 1.1, 3: 4 / 3}

type Figures = dict[str, Any]
type Task = Callable[[Stopwatch], list[float]]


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
    tiny = replace(case, size=8, porosity=0.8).scan()
    _ours(case, tiny, Stopwatch())  # Compiles the forms.
    for name in _names(case):
        _rival(tiny, name, math.inf)(Stopwatch())
    scan = case.scan()
    ours = _once(partial(_ours, case, scan))
    size = {"shape": scan.phases.shape, "voxels": int(np.count_nonzero(scan.phases))}
    return size | {"ranks": COMM.size, "ours": ours, "rivals": _race(case, scan)}


def _race(case: ScanCase, scan: gm.VoxelScan) -> dict[str, Figures]:
    """Each rival's ``trial``, and then its ``full`` run or the reason why it was ``skipped``."""
    reset_peak()
    idle, small = COMM.allreduce(peak_gigabytes()), case.scaled(_TRIAL).scan()
    room, found = _MEMORY_SHARE * psutil.virtual_memory().total / 1e9, {}
    best = to_beat = math.inf  # In full, and in the trial.
    for name in _names(case):
        trial = _once(_rival(small, name, to_beat))
        growth = _TRIAL ** -(_FILL[case.dim] if name == "MUMPS" else 1)
        memory = idle + (trial["memory"] - idle) * growth
        found[name] = one = {"trial": trial, "seconds": trial["seconds"] / _TRIAL}
        if not np.isfinite(trial["result"]).all() or trial["seconds"] > to_beat:
            found[name] = {"trial": trial, "skipped": f"needed over {to_beat:.2g} s in the trial"}
            continue
        if memory > room:
            one["skipped"] = f"would need about {memory:.0f} GB"
        else:
            one["full"] = full = _once(_rival(scan, name, best))
            one["seconds"] = full["seconds"]
            if not np.isfinite(full["result"]).all():
                found[name] = {"trial": trial, "skipped": f"gave up after {full['seconds']:.0f} s"}
                continue
        best = min(best, one["seconds"])
        # Multigrids grow alike, but a direct solve may fall behind as the scan grows.
        to_beat = best * _TRIAL if case.physics is gm.Stokes else trial["seconds"]
    return found


def _names(case: ScanCase) -> list[str]:
    return list(rivals.FLOW_SOLVERS if case.physics is gm.Stokes else rivals.MULTIGRIDS)


def _rival(scan: gm.VoxelScan, name: str, patience: float) -> Task:
    if name in rivals.MULTIGRIDS:
        return partial(_stencil, scan, name)
    return partial(_plain_flow, scan, name, patience)


def _once(task: Task) -> Figures:
    return measured({"it": task}, patience=0)["it"]


def _ours(case: ScanCase, scan: gm.VoxelScan, watch: Stopwatch) -> list[float]:
    result = gm.upscale(scan, case.physics, online={"tolerance": TOLERANCE})
    watch.lap("all")
    if not result.converged:
        raise RuntimeError(f"{case.title} did not converge")
    return result.tensor.diagonal().tolist()


def _stencil(scan: gm.VoxelScan, multigrid: str, watch: Stopwatch) -> list[float]:
    axes = range(scan.dim if COMM.rank == 0 else 0)
    values = [rivals.stencil_conductivity(scan.phases, a, multigrid, TOLERANCE) for a in axes]
    done = COMM.Ibarrier()
    while not done.Test():  # A rank that spins would slow the one that works.
        time.sleep(0.005)
    watch.lap("all")
    return COMM.bcast(values)


def _plain_flow(scan: gm.VoxelScan, solver: str, patience: float, watch: Stopwatch) -> list[float]:
    values, meshed = [], None
    for axis in range(scan.dim):
        if not np.array_equal(pores := rivals.spanning(scan.phases, axis), meshed):
            mesh, meshed = rivals.voxel_mesh(COMM, pores), pores
        gc.collect()  # The last axis' factor must not stay beside the next.
        PETSc.garbage_cleanup(mesh.comm)
        watch.restart()  # They get the mesh for free.
        left = patience - watch.total
        values.append(rivals.plain_permeability(mesh, scan.phases.shape, axis, solver, left))
        watch.lap("xyz"[axis])
        if math.isnan(values[-1]):
            break
    return values
