"""One problem solved once: we, MUMPS and multigrid."""

from collections.abc import Callable
from functools import partial
from typing import Any

import gmsfem_dolfinx as gm
from benchmarks.speed.baselines import THRESHOLDS, Plain
from benchmarks.speed.cases import Case
from benchmarks.speed.measure import Stopwatch, measured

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
    warm_up(case)
    watch = Stopwatch()
    domain = case.domain()
    watch.lap("mesh")
    tasks = {name: partial(ours, case, domain, value) for name, value in TOLERANCES.items()}
    figures = measured(tasks | {"mumps": partial(plain, case, domain, Plain.with_mumps)})
    for one in figures.values():
        one |= one.pop("result")
    fields = {name: one.pop("u") for name, one in figures.items()}

    for threshold in THRESHOLDS:
        system = Plain(case, domain).with_multigrid(threshold)
        errors = [system.error(fields[name], fields["mumps"]) for name in TOLERANCES]
        needed = system.iterations_to(errors, fields["mumps"])
        system.destroy()
        for name, error, iterations in zip(TOLERANCES, errors, needed, strict=True):
            figures[name]["error"] = error
            if iterations:
                choose = partial(Plain.with_multigrid, threshold=threshold, iterations=iterations)
                task = partial(plain, case, domain, choose)
                seconds = measured({name: task}, patience=6)[name]["seconds"]
                if seconds < figures[name].get("multigrid", {}).get("seconds", float("inf")):
                    figures[name]["multigrid"] = {"seconds": seconds, "iterations": iterations}
    return figures | {"mesh": watch["mesh"]}
