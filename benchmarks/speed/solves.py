"""One problem solved once: we, MUMPS and multigrid."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import gmsfem_dolfinx as gm
from benchmarks.speed.baselines import THRESHOLDS, Plain
from benchmarks.speed.cases import Case
from benchmarks.speed.measure import COMM, Stopwatch, measured

TOLERANCES = {"loose": 1e-2, "tight": 1e-6}


def ours(case: Case, domain: gm.Domain, tolerance: float, watch: Stopwatch) -> dict[str, Any]:
    problem = case.problem(domain)
    basis = gm.offline(problem)
    watch.lap("offline")
    solution = basis.solve(tolerance=tolerance)
    watch.lap("online")
    if not solution.converged:
        raise RuntimeError(f"{case.title}: the tolerance {tolerance} was not reached")
    sizes = {"unknowns": problem.fine_dofs, "coarse_dofs": solution.coarse_dofs}
    return sizes | {"u": solution.u.x.array.copy(), "iterations": len(solution.history) - 1}


def plain(
    case: Case, domain: gm.Domain, choose: Callable[[Plain], Plain], watch: Stopwatch
) -> dict[str, Any]:
    system = choose(Plain(case, domain))
    watch.lap("assemble")
    u = system.solve().x.array.copy()
    watch.lap("solve")
    system.destroy()
    return {"u": u}


def warm_up(case: Case) -> None:
    """Compile every form on a tiny copy of the case."""
    tiny = case.scaled(0.01)
    domain = tiny.domain()
    ours(tiny, domain, 0.1, Stopwatch())
    for choose in (Plain.with_mumps, partial(Plain.with_multigrid, threshold=0)):
        plain(tiny, domain, choose, Stopwatch())


def compare(case: Case) -> dict[str, Any]:
    """By accuracy, our figures with multigrid's; and those of MUMPS."""
    warm_up(case)
    watch = Stopwatch()
    domain = case.domain()
    watch.lap("mesh")
    tasks = {name: partial(ours, case, domain, value) for name, value in TOLERANCES.items()}
    direct = {"mumps": partial(plain, case, domain, Plain.with_mumps)}
    first = measured(tasks | direct, patience=0)
    fields = {name: one["result"].pop("u") for name, one in first.items()}
    exact = fields.pop("mumps")
    errors, tuned = _tuned(case, domain, fields, exact, patience=min(first["mumps"]["seconds"], 30))
    del fields, exact

    for name, choice in tuned.items():
        tasks[f"multigrid {name}"] = partial(
            plain, case, domain, partial(Plain.with_multigrid, **choice)
        )
    if first["mumps"]["seconds"] < 3 * first["tight"]["seconds"]:  # Else once is enough.
        tasks |= direct
    figures = first | measured(
        {name: partial(_forgetting, task) for name, task in tasks.items()}, patience=11
    )
    for name, error in zip(TOLERANCES, errors, strict=True):
        figures[name] |= first[name]["result"] | {"error": error}
        if name in tuned:
            figures[name]["multigrid"] = figures.pop(f"multigrid {name}") | tuned[name]
    return figures | {"mesh": watch["mesh"]}


def on_one_rank(case: Case) -> dict[str, Any]:
    """As :func:`compare`, to 1 % and against the rival that won on two ranks."""
    warm_up(case)
    domain = case.domain()
    tasks = {"ours": partial(ours, case, domain, TOLERANCES["loose"])}
    if case.physics is gm.Stokes:
        name, choose = "MUMPS", Plain.with_mumps
    else:
        basis = gm.offline(case.problem(domain))
        found, exact = (basis.solve(tolerance=t).u.x.array.copy() for t in TOLERANCES.values())
        del basis
        choice = _tuned(case, domain, {"loose": found}, exact, patience=30)[1]["loose"]
        name, choose = "Multigrid", partial(Plain.with_multigrid, **choice)
    tasks[name] = partial(plain, case, domain, choose)
    tasks = {name: partial(_forgetting, task) for name, task in tasks.items()}
    return {"methods": measured(tasks, patience=10)}


def _forgetting(task: Callable[[Stopwatch], Any], watch: Stopwatch) -> None:
    task(watch)


def _tuned(
    case: Case, domain: gm.Domain, fields: dict[str, np.ndarray], exact: np.ndarray, patience: float
) -> tuple[list[float], dict[str, dict[str, Any]]]:
    """Our errors; and by accuracy, the threshold with which multigrid gets there soonest."""
    best: dict[str, tuple[float, dict[str, Any]]] = {}
    for threshold in THRESHOLDS:
        system = Plain(case, domain).with_multigrid(threshold)
        errors = [system.error(field, exact) for field in fields.values()]
        start = time.process_time()
        system.solver.setUp()
        set_up = time.process_time() - start
        needed = system.iterations_to(errors, exact, patience)
        step = (time.process_time() - start - set_up) / system.solver.getIterationNumber()
        system.destroy()
        for name, iterations in zip(fields, needed, strict=True):
            seconds = COMM.bcast(set_up + step * (iterations or np.inf))
            if seconds < best.get(name, (np.inf,))[0]:
                best[name] = seconds, {"threshold": threshold, "iterations": iterations}
    return errors, {name: choice for name, (_, choice) in best.items()}
