"""The ways of collecting on a basis, each beside its plain counterpart."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

import gmsfem_dolfinx as gm
from benchmarks.speed.baselines import MOST_ITERATIONS, Plain
from benchmarks.speed.cases import Case
from benchmarks.speed.measure import COMM, Stopwatch, timed
from benchmarks.speed.solves import warm_up

LOADS, BATCH = 4, 32
L2_TOLERANCE = 0.03  # In energy; it leaves well under 1 % in L².


def reuse(case: Case) -> dict[str, Any]:
    warm_up(case)
    domain = case.domain()
    modulus = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
    modulus.x.array[:] = 1
    problem = case.problem(domain, modulus)
    with tempfile.TemporaryDirectory() as folder:
        path, basis = Path(COMM.bcast(folder)) / "basis", gm.offline(problem)
        results, _ = timed(
            offline=lambda: gm.offline(problem).coarse_dofs,
            save=lambda: basis.save(path),
            load=lambda: gm.load_basis(path, problem).coarse_dofs,
        )
        results |= {"megabytes": path.stat().st_size / 1e6, "unknowns": problem.fine_dofs}
        COMM.Barrier()
    return results | _many_loads(case, basis) | _local_change(case, basis, modulus)


def _velocity(problem: Any, values: np.ndarray) -> gm.FineSolution:
    return gm.FineSolution(problem, problem.function(values), None)


def _many_loads(case: Case, basis: gm.Basis) -> dict[str, float]:
    problem = basis.problem
    weights = np.random.default_rng(0).uniform(0.5, 1.5, (BATCH, LOADS))

    def source(k: int) -> Any:
        return lambda x: np.multiply.outer(case.source, np.cos(k * x[0] + 2 * k * x[1]))

    def mean(u: Any) -> ufl.Form:
        return (u[0] if u.ufl_shape else u) * ufl.dx

    def superpose() -> gm.Superposition:
        solutions = basis.solve_many(loads, tolerance=L2_TOLERANCE)
        return gm.Superposition(solutions, {"mean": lambda solution: mean(solution.u)})

    loads = [gm.Load(source=source(k)) for k in range(LOADS)]
    seconds, results = timed(given_loads=superpose)
    mixes, watch = results["given_loads"], Stopwatch()
    system = Plain(case, problem.domain).with_mumps()
    system.solve()
    watch.lap("factor")
    free = ~problem.boundary.constrained[: problem.nodes.owned]
    forces = np.array([(problem.load(load.source).forces * free).ravel() for load in loads])
    functional = problem.assemble(mean(ufl.TestFunction(problem.space))).ravel()
    right = PETSc.Mat().createDense((system.right.sizes, (None, BATCH)), comm=COMM)
    right.assemble()
    left = right.duplicate()

    def substitute() -> np.ndarray:
        right.getDenseArray()[: free.size] = (weights @ forces).T
        system.factor.matSolve(right, left)
        return COMM.allreduce(functional @ left.getDenseArray()[: free.size])

    batch, results = timed(
        outputs=lambda: mixes.outputs(weights)["mean"],
        fields=lambda: sum(1 for row in weights if mixes.solution(row)),
        substitution=substitute,
    )
    errors = [
        _velocity(problem, mixes.solution(row).u.x.array).errors(_velocity(problem, exact))
        for row, exact in zip(weights, left.getDenseArray()[: free.size].T, strict=True)
    ]
    for handle in (left, right, system):
        handle.destroy()
    seconds |= watch | {name: value / BATCH for name, value in batch.items()}
    return seconds | {
        "field_error": max(error["error_l2"] for error in errors),
        "output_error": float(np.max(abs(results["outputs"] / results["substitution"] - 1))),
    }


def _local_change(case: Case, basis: gm.Basis, modulus: fem.Function) -> dict[str, float]:
    """The hundredth of the blocks nearest to one point lose half of their stiffness."""
    problem, blocks = basis.problem, basis._model.layout.partition.blocks
    cells = np.arange(len(blocks.of_cell), dtype=np.int32)
    midpoints = dolfinx.mesh.compute_midpoints(problem.domain.mesh, case.dim, cells)
    distances = np.linalg.norm(midpoints[:, :2] - (0.5, 0.45), axis=1)
    distances = COMM.allreduce(np.bincount(blocks.of_cell, distances, len(blocks))) / blocks.sizes
    changed = np.isin(blocks.of_cell, distances.argsort()[: round(len(blocks) / 100)])
    before = basis.solve(tolerance=1e-2)
    modulus.x.array[modulus.function_space.dofmap.list[cells[changed], 0]] = 0.5
    system = Plain(case, problem.domain, modulus).with_mumps()
    system.solve()

    def anew(tuned: bool) -> None:
        fresh = Plain(case, problem.domain, modulus).with_mumps(tuned)
        fresh.solve()
        fresh.destroy()

    seconds, results = timed(
        update=lambda: basis.updated().solve(start=before, tolerance=1e-2).u,
        tuned=partial(anew, True),
        default=partial(anew, False),
        refactor=system.solve_reassembled,
    )
    error = system.error(results["update"].x.array, results["refactor"].x.array)
    system.destroy()
    return seconds | {"update_error": error}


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
                system = Plain(medium, domain).with_multigrid()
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
