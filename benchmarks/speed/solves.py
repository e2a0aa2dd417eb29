"""One problem solved once: we, MUMPS and multigrid."""

from functools import partial
from typing import Any

import gmsfem_dolfinx as gm
from benchmarks.speed.baselines import Plain
from benchmarks.speed.cases import Case
from benchmarks.speed.measure import Stopwatch, measured

TOLERANCES = (1e-2, 1e-6)


def ours(case: Case, domain: gm.Domain, tolerance: float, watch: Stopwatch) -> gm.Solution:
    basis = gm.offline(case.problem(domain))
    watch.lap("offline")
    solution = basis.solve(tolerance=tolerance)
    watch.lap("online")
    if not solution.converged:
        raise RuntimeError(f"{case.title}: the tolerance {tolerance} was not reached")
    return solution


def plain(case: Case, domain: gm.Domain, iterations: int | None, watch: Stopwatch) -> Any:
    """MUMPS, or a fixed number of multigrid iterations."""
    system = Plain(case, domain)
    system = system.with_mumps() if iterations is None else system.with_multigrid(iterations)
    watch.lap("assemble")
    u = system.solve()
    watch.lap("solve")
    system.destroy()
    return u


def warm_up(case: Case) -> None:
    """Compile every form on a tiny copy of the case."""
    tiny = case.scaled(0.01)
    domain = tiny.domain()
    ours(tiny, domain, 0.1, Stopwatch())
    for iterations in (None, 1):
        plain(tiny, domain, iterations, Stopwatch())


def compare(case: Case) -> dict[str, Any]:
    warm_up(case)
    watch = Stopwatch()
    domain = case.domain()
    watch.lap("mesh")
    results: dict[str, Any] = {"mesh": watch["mesh"], "ours": [], "multigrid": []}
    results["mumps"], exact = measured(partial(plain, case, domain, None))
    problem = case.problem(domain)
    results["unknowns"] = problem.fine_dofs

    def error_of(u: Any) -> float:
        candidate = gm.FineSolution(problem, problem.function(u.x.array), None)
        return candidate.errors(gm.FineSolution(problem, problem.function(exact.x.array), None))[
            "error_energy"
        ]

    for tolerance in TOLERANCES:
        figures, solution = measured(partial(ours, case, domain, tolerance))
        figures |= {"error": error_of(solution.u), "iterations": len(solution.history) - 1}
        results["ours"].append(figures | {"coarse_dofs": solution.coarse_dofs})
        del solution

    system = Plain(case, domain).with_multigrid()
    needed = system.iterations_to([figures["error"] for figures in results["ours"]], error_of)
    system.destroy()
    for iterations in needed:
        figures = measured(partial(plain, case, domain, iterations))[0] if iterations else {}
        results["multigrid"].append(figures | {"iterations": iterations})
    return results
