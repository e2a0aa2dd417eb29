"""Saving and loading a basis, and the basis as a preconditioner."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import gmsfem_dolfinx as gm
from benchmarks.speed.baselines import MOST_ITERATIONS, Plain
from benchmarks.speed.cases import Case
from benchmarks.speed.measure import COMM, Stopwatch, timed
from benchmarks.speed.solves import warm_up


def reuse(case: Case) -> dict[str, Any]:
    warm_up(case)
    problem = case.problem(case.domain())
    with tempfile.TemporaryDirectory() as folder:
        path, basis = Path(COMM.bcast(folder)) / "basis", gm.offline(problem)
        results, _ = timed(
            offline=lambda: gm.offline(problem).coarse_dofs,
            save=lambda: basis.save(path),
            load=lambda: gm.load_basis(path, problem).coarse_dofs,
            solve=lambda: basis.solve(tolerance=1e-2).coarse_dofs,
        )
        results |= {"megabytes": path.stat().st_size / 1e6, "unknowns": problem.fine_dofs}
        COMM.Barrier()
    system = Plain(case, problem.domain).with_mumps()
    system.solve()
    results |= timed(substitute=system.solve)[0]
    system.destroy()
    return results


def preconditioning(case: Case) -> dict[str, Any]:
    """CG to a relative residual of 1e-8, by contrast and size."""
    warm_up(case)
    rows = []
    for sized in (case.scaled(0.1), case):
        domain = sized.domain()
        for contrast in (1, 1e6):
            medium = replace(sized, contrast=contrast)
            row: dict[str, Any] = {"contrast": contrast}
            for name in ("ours", "gamg"):
                watch = Stopwatch()
                system = Plain(medium, domain).with_multigrid(0.01)
                system.solver.setTolerances(rtol=1e-8)
                if name == "ours":
                    basis = gm.offline(medium.problem(domain))
                    basis.precondition(system.solver)
                    row["unknowns"] = basis.problem.fine_dofs
                    row["neighborhoods"] = len(basis._model.layout.partition)
                system.solve()
                watch.lap("all")
                iterations = system.solver.getIterationNumber()
                row[name] = [iterations if iterations < MOST_ITERATIONS else None, watch["all"]]
                system.destroy()
            rows.append(row)
    return {"rows": rows}
