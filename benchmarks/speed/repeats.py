"""Solving again: for many loads, and after a local change. The rivals keep what they can too."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dolfinx
import numpy as np
from dolfinx import fem

import gmsfem_dolfinx as gm
from benchmarks.speed.baselines import Plain
from benchmarks.speed.cases import Case
from benchmarks.speed.measure import Stopwatch, measured

LOADS, TOLERANCE, STIFFENING = 32, 1e-2, 1e3

# The best in the single solves of this case.
_THRESHOLD = 0.03

_FACTORED = "MUMPS, factored again"


def many_loads(case: Case) -> dict[str, Any]:
    """Waves of random direction, length and phase as body forces, set-up included."""
    _many_loads(case.scaled(0.01), 2)
    return _many_loads(case, LOADS)


def _many_loads(case: Case, count: int) -> dict[str, Any]:
    domain, random = case.domain(), np.random.default_rng(0)
    blank = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1, (case.dim,))))
    sources = [blank.copy() for _ in range(count)]
    for source in sources:
        waves, phases = random.uniform(-20, 20, (case.dim, 3)), random.uniform(0, 7, (case.dim, 1))
        source.interpolate(lambda x, waves=waves, phases=phases: np.sin(waves @ x + phases))

    def ours(watch: Stopwatch) -> np.ndarray:
        basis = gm.offline(case.problem(domain))
        watch.lap("set-up")
        solutions = basis.solve_many([gm.Load(source=one) for one in sources], tolerance=TOLERANCE)
        watch.lap("loads")
        return solutions[0].u.x.array.copy()

    def plain(choose: Callable[[Plain], Plain], watch: Stopwatch) -> np.ndarray:
        system = choose(Plain(case, domain))
        system.solver.setUp()
        watch.lap("set-up")
        fields = system.solve_many(sources)
        watch.lap("loads")
        system.destroy()
        return fields[0].x.array.copy()

    figures = measured({"ours": ours, "MUMPS": partial(plain, Plain.with_mumps)})
    found, exact = (one.pop("result") for one in figures.values())
    system = Plain(case, domain).with_multigrid(_THRESHOLD)
    system.right.array[:] = exact[: system.right.local_size]
    system.matrix.mult(system.right, system.left)
    system.left.copy(system.right)
    (iterations,) = system.iterations_to([error := system.error(found, exact)], exact)
    system.destroy()
    choose = partial(Plain.with_multigrid, threshold=_THRESHOLD, iterations=iterations)
    figures |= measured({"Multigrid": partial(plain, choose)}, patience=0)
    del figures["Multigrid"]["result"]
    return {"methods": figures, "error": error}


def local_change(case: Case) -> dict[str, Any]:
    """A disc of 1 % of the box becomes stiff. Each method starts from its state before that."""
    _local_change(case.scaled(0.01))
    return _local_change(case)


def _local_change(case: Case) -> dict[str, Any]:
    domain = case.domain()
    modulus = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
    owned = np.arange(domain.mesh.topology.index_map(case.dim).size_local, dtype=np.int32)
    middles = dolfinx.mesh.compute_midpoints(domain.mesh, case.dim, owned)[:, : case.dim]
    cells = owned[np.pi * np.sum((middles - [0.4, 0.3]) ** 2, axis=1) < 0.01]

    def ours(watch: Stopwatch) -> np.ndarray:
        modulus.x.array[:] = 1
        basis = gm.offline(case.problem(domain, modulus))
        before = basis.solve(tolerance=TOLERANCE)
        modulus.x.array[modulus.function_space.dofmap.list[cells, 0]] = STIFFENING
        modulus.x.scatter_forward()
        watch.restart()
        changed = basis.updated()
        watch.lap("set-up")
        after = changed.solve(start=before, tolerance=TOLERANCE)
        watch.lap("solve")
        return after.u.x.array.copy()

    def restarted(name: str, finish: Callable[[Plain], Any], watch: Stopwatch) -> Any:
        system = Plain(case, domain)
        system.with_mumps() if "MUMPS" in name else system.with_multigrid(_THRESHOLD, 8)
        system.solve()
        stiffen = system.stiffening(cells, STIFFENING)
        if name != _FACTORED:
            system.solver.setType("cg")
            system.solver.setInitialGuessNonzero(True)
        system.solver.pc.setReusePreconditioner("kept" in name)
        watch.restart()
        stiffen()
        system.solver.setUp()
        watch.lap("set-up")
        result = finish(system)
        watch.lap("solve")
        system.destroy()
        return result

    def iterate(iterations: int, system: Plain) -> None:
        system.limit(iterations)
        system.solve()

    direct = partial(restarted, _FACTORED, lambda system: system.solve().x.array.copy())
    tasks = {"ours": ours, _FACTORED: direct}
    found, exact = (task(Stopwatch()) for task in tasks.values())

    def search(system: Plain) -> tuple[float, int | None]:
        system.limit(1000)
        error = system.error(found, exact)
        return error, system.iterations_to([error], exact, seconds=6)[0]

    for name in ("MUMPS, kept as a preconditioner", "Multigrid, kept", "Multigrid, renewed"):
        error, iterations = restarted(name, search, Stopwatch())
        if iterations:
            tasks[name] = partial(restarted, name, partial(iterate, iterations))
    figures = measured(tasks, patience=5)
    return {
        "methods": {name: one | {"result": None} for name, one in figures.items()},
        "error": error,
    }
