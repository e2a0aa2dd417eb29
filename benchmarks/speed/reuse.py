"""The ways of collecting on a basis, each beside its plain counterpart."""

import tempfile
from dataclasses import replace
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
from benchmarks.speed.measure import COMM, Stopwatch, measured
from benchmarks.speed.solves import warm_up

LOADS, BATCH = 4, 32
L2_TOLERANCE = 0.03  # In energy; it leaves well under 1 % in L².


def seconds_of(task: Any) -> tuple[float, Any]:
    def timed(watch: Stopwatch) -> Any:
        result = task()
        watch.lap("all")
        return result

    figures, result = measured(timed)
    return figures["seconds"], result


def reuse(case: Case) -> dict[str, Any]:
    warm_up(case)
    domain = case.domain()
    modulus = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
    modulus.x.array[:] = 1
    problem = case.problem(domain, modulus)
    offline, basis = seconds_of(lambda: gm.offline(problem))
    results = {"unknowns": problem.fine_dofs, "offline": offline} | _saving(basis)
    results |= _many_loads(case, basis, offline)
    return results | _local_change(case, basis, modulus)


def _saving(basis: gm.Basis) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(COMM.bcast(folder)) / "basis"
        save, _ = seconds_of(lambda: basis.save(path))
        load, _ = seconds_of(lambda: gm.load_basis(path, basis.problem))
        megabytes = path.stat().st_size / 1e6
        COMM.Barrier()
    return {"save": save, "load": load, "megabytes": megabytes}


def _many_loads(case: Case, basis: gm.Basis, offline: float) -> dict[str, float]:
    problem = basis.problem
    weights = np.random.default_rng(0).uniform(0.5, 1.5, (BATCH, LOADS))

    def source(k: int) -> Any:
        return lambda x: np.multiply.outer(case.source, np.cos(k * x[0] + 2 * k * x[1]))

    def mean(u: Any) -> ufl.Form:
        return (u[0] if u.ufl_shape else u) * ufl.dx

    loads = [gm.Load(source=source(k)) for k in range(LOADS)]
    solving, solutions = seconds_of(lambda: basis.solve_many(loads, tolerance=L2_TOLERANCE))
    tabulating, mixes = seconds_of(
        lambda: gm.Superposition(solutions, {"mean": lambda s: mean(s.u)})
    )
    outputs, means = seconds_of(lambda: mixes.outputs(weights)["mean"])
    fields, _ = seconds_of(lambda: sum(1 for row in weights if mixes.solution(row)))

    watch = Stopwatch()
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

    substitution, exact_means = seconds_of(substitute)
    columns = left.getDenseArray()[: free.size].T
    errors = [
        replace(mixes.solution(row), p=None).errors(
            gm.FineSolution(problem, problem.function(exact), None)
        )
        for row, exact in zip(weights[:4], columns, strict=False)
    ]
    for handle in (left, right, system):
        handle.destroy()
    return {
        "set_up": offline + solving + tabulating,
        "factor": watch["factor"],
        "new_load": solving / LOADS,
        "outputs": outputs / BATCH,
        "fields": fields / BATCH,
        "substitution": substitution / BATCH,
        "field_error": max(error["error_l2"] for error in errors),
        "output_error": float(np.max(abs(means / exact_means - 1))),
    }


def _local_change(case: Case, basis: gm.Basis, modulus: fem.Function) -> dict[str, float]:
    """The hundredth of the blocks nearest to one point lose half of their stiffness."""
    domain, blocks = basis.problem.domain, basis._model.layout.partition.blocks
    cells = np.arange(len(blocks.of_cell), dtype=np.int32)
    midpoints = dolfinx.mesh.compute_midpoints(domain.mesh, domain.dim, cells)
    distances = np.linalg.norm(midpoints[:, :2] - (0.5, 0.45), axis=1)
    mean_distances = (
        COMM.allreduce(np.bincount(blocks.of_cell, distances, len(blocks))) / blocks.sizes
    )
    changed = np.isin(blocks.of_cell, mean_distances.argsort()[: round(len(blocks) / 100)])
    before = basis.solve(tolerance=1e-2)
    modulus.x.array[modulus.function_space.dofmap.list[cells[changed], 0]] = 0.5
    update, after = seconds_of(lambda: basis.updated().solve(start=before, tolerance=1e-2))

    def anew() -> Any:
        system = Plain(case, domain, modulus).with_mumps()
        u = system.solve()
        system.destroy()
        return u

    factor, exact = seconds_of(anew)
    system = Plain(case, domain, modulus).with_mumps()
    system.solve()
    refactor, _ = seconds_of(system.solve_reassembled)
    system.destroy()
    exact = gm.FineSolution(basis.problem, basis.problem.function(exact.x.array), None)
    error = gm.FineSolution(basis.problem, after.u, None).errors(exact)["error_energy"]
    return {"update": update, "anew": factor, "refactor": refactor, "update_error": error}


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
