"""Arrays of repeated tiles: we at full size, and the rivals at the sizes that they can hold."""

import json
import tempfile
import time
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from petsc4py import PETSc

import gmsfem_dolfinx as gm
from benchmarks.speed.baselines import THRESHOLDS, Plain
from benchmarks.speed.cases import Case
from benchmarks.speed.measure import COMM, RESULTS, Stopwatch, measured, peak_gigabytes, reset_peak

TOLERANCE = 1e-2

# Multigrid has lost if it needs more, or more than so many times the other rival's seconds.
_MOST_ITERATIONS, _HOPELESS = 1000, 3

# A rival is given this share of the machine's memory, by its use at the common size.
_MEMORY_SHARE = 0.8


@dataclass(frozen=True)
class TiledCase(Case):
    """Unit tiles, each with one round hole in its middle.

    Attributes:
        radii: One for each kind of tile. Several kinds are placed at random.
        repeat: The tiles along each axis.
        ladder: Smaller repeats, at which the rivals run too.
    """

    radii: tuple[float, ...] = (0.3,)
    repeat: int = 1
    ladder: tuple[int, ...] = ()

    def scaled(self, factor: float) -> "TiledCase":
        return replace(self, repeat=round(self.repeat * factor ** (1 / self.dim)))

    def tiled(self) -> gm.TiledDomain:
        tiles = [_tile(self.dim, radius, self.mesh_size) for radius in self.radii]
        if len(tiles) == 1:
            return gm.tiled(tiles[0], (self.repeat,) * self.dim)
        layout = np.random.default_rng(0).integers(len(tiles), size=(self.repeat,) * self.dim)
        return gm.tiled(dict(enumerate(tiles)), layout)


_PLATE = TiledCase("Perforated plate", gm.Elasticity, 1, 0.025, held="left", repeat=190)
TILED_CASES = {
    "plate": replace(_PLATE, ladder=(2, 4, 6, 8, 12, 20)),
    "fine": replace(
        _PLATE, title="The same, finer", mesh_size=0.0125, repeat=305, ladder=(2, 3, 4, 6, 10)
    ),
    "lattice": TiledCase(
        "3D strut lattice",
        gm.Elasticity,
        1,
        0.04,
        "left",
        dim=3,
        radii=(0.65,),
        repeat=14,
        ladder=(2, 3, 4, 5),
    ),
    "pillars": TiledCase(
        "Flow through pillars", gm.Stokes, 1, 0.04, repeat=74, ladder=(2, 4, 6, 9, 14)
    ),
    "ten": replace(
        _PLATE,
        title="Plate of ten tiles at random",
        radii=tuple(np.linspace(0.15, 0.375, 10)),
        ladder=(6, 12, 20),
    ),
}


def full_size(case: TiledCase) -> dict[str, Any]:
    """To 1 %, the same with a tenth of the tiles, and to 1e-6."""
    _warm_up(case)
    tasks = {
        "tenth": partial(_ours, case.scaled(0.1), TOLERANCE),
        "loose": partial(_ours, case, TOLERANCE),
    }
    figures = measured(tasks, patience=15) | measured(
        {"tight": partial(_ours, case, 1e-6)}, patience=0
    )
    return {name: one | one.pop("result") for name, one in figures.items()}


def every_cell(case: TiledCase) -> dict[str, Any]:
    """The work on all fine cells: the peak, the overview, and a source given as a function."""
    with tempfile.TemporaryDirectory() as folder:
        for sized in (replace(case, repeat=2), case):
            basis = gm.offline(problem := sized.problem(sized.tiled()))
            watch, solution = Stopwatch(), basis.solve(tolerance=TOLERANCE)
            watch.lap("uniform")
            _ = solution.peak  # Before the overview, which would give it away.
            watch.lap("peak")
            solution.save(Path(COMM.bcast(folder), "overview"))
            watch.lap("overview")
            basis.solve(source=lambda x: (x[1] / 100, np.sin(x[0] / 30)), tolerance=TOLERANCE)
            watch.lap("varying")
    return {"unknowns": problem.fine_dofs, **watch}


def ladder(case: TiledCase) -> dict[str, Any]:
    """We and the rivals at sizes that all can hold."""
    _warm_up(case)
    rungs = []
    for repeat in case.ladder:
        sized = replace(case, repeat=repeat)
        ours = measured({"ours": partial(_ours, sized, TOLERANCE)}, patience=3)["ours"]
        rungs.append({"ours": ours | ours.pop("result")} | _rivals(sized, ("mumps", *THRESHOLDS)))
    return {"rungs": rungs}


def largest(case: TiledCase) -> dict[str, Any]:
    """The rival that led on the ladder's last rung, on the largest array that it can hold."""
    name = next(name for name, one in TILED_CASES.items() if one == case)
    last = json.loads(Path(RESULTS, f"tiles-ladder-{name}.json").read_text())["rungs"][-1]
    leader = min(last["rivals"], key=lambda rival: rival["seconds"])
    # The idle processes take the same at any size, and a factor's fill grows.
    growth = 1 if leader["name"] != "mumps" else 1.25 if case.dim == 2 else 1.6
    room = _MEMORY_SHARE * psutil.virtual_memory().total / 1e9 - last["idle"]
    factor = room / (growth * (leader["memory"] - last["idle"]))
    sized = replace(case, repeat=int(case.ladder[-1] * factor ** (1 / case.dim)))
    _warm_up(case)
    return _rivals(sized, (leader["name"],))


@cache
def _tile(dim: int, radius: float, mesh_size: float) -> gm.Domain:
    box, hole = [(0,) * dim, (1,) * dim], (*(0.5,) * dim, radius)
    return gm.perforated_box(box, [hole], mesh_size=mesh_size, periodic=True)


def _warm_up(case: TiledCase) -> None:
    """Mesh the tiles, and compile every form."""
    tiny = replace(case, repeat=2)
    _ours(tiny, 0.1, Stopwatch())
    _rivals(tiny, ("mumps", THRESHOLDS[0]))


def _ours(case: TiledCase, tolerance: float, watch: Stopwatch) -> dict[str, Any]:
    problem = case.problem(case.tiled())
    basis = gm.offline(problem)
    watch.lap("offline")
    solution = basis.solve(tolerance=tolerance)
    watch.lap("online")
    solution.window([(0,) * case.dim, (min(case.repeat, {2: 5, 3: 2}[case.dim]),) * case.dim])
    watch.lap("window")
    if not solution.converged:
        raise RuntimeError(f"{case.title}: the tolerance {tolerance} was not reached")
    layout = basis._model.layout
    return {
        "unknowns": problem.fine_dofs,
        "tiles": case.repeat**case.dim,
        "energy": float(solution.energy),
        "iterations": len(solution.history) - 1,
        "coarse_dofs": solution.coarse_dofs,
        "kinds": [len(layout.block_kinds), len(layout.neighborhood_kinds)],
    }


def _rivals(case: TiledCase, names: tuple[str | float, ...]) -> dict[str, Any]:
    """Each is "mumps" or a threshold of multigrid. Their mesh costs them memory, but no time."""
    reset_peak()
    idle, problem = COMM.allreduce(peak_gigabytes()), case.problem(array := case.tiled())
    basis = gm.offline(problem)
    exact, loose = (basis.solve(tolerance=tolerance) for tolerance in (1e-7, TOLERANCE))
    values, error = exact.u.x.array.copy(), loose.errors(exact)["error_energy"]
    figures = {"unknowns": problem.fine_dofs, "idle": idle, "our_error": error, "rivals": []}
    domain, rivals = array.expanded(), []
    del problem, basis, exact, loose
    for name in names:
        reset_peak()
        limit = _HOPELESS * min((rival["seconds"] for rival in rivals), default=np.inf)
        if rival := _rival(case, domain, name, values, limit + 1):
            rivals.append(rival | {"name": name, "memory": COMM.allreduce(peak_gigabytes())})
    return figures | {"rivals": rivals}


def _rival(
    case: TiledCase, domain: gm.Domain, name: str | float, exact: np.ndarray, limit: float
) -> dict[str, Any] | None:
    """Its seconds to a true error of 1 %, less those of looking at the error."""
    watch, looking, errors = Stopwatch(), [0.0], [1.0]
    begun, system = time.perf_counter(), Plain(case, domain)

    def is_done(solver: PETSc.KSP, iteration: int, residual: float) -> bool:
        start = time.perf_counter()
        if iteration:
            errors.append(system.error(solver.buildSolution(scratch).array_r, exact))
        looking[0] += time.perf_counter() - start
        is_late = COMM.bcast(time.perf_counter() - begun - looking[0] > limit)
        return errors[-1] <= TOLERANCE or iteration == _MOST_ITERATIONS or is_late

    if isinstance(name, str):
        system.with_mumps()
    else:
        system.with_multigrid(name, _MOST_ITERATIONS).solver.setConvergenceTest(is_done)
    scratch = system.left.duplicate()
    u = system.solve().x.array
    watch.lap("all")
    error = system.error(u, exact)
    scratch.destroy()
    system.destroy()
    seconds = COMM.bcast(watch.total - looking[0])
    found = {"seconds": seconds, "iterations": len(errors) - 1, "error": error}
    return found if error <= TOLERANCE else None
