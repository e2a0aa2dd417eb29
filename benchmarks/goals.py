"""Count the online functions that a local output takes, and write docs/goal-benchmarks.md."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import ufl

import gmsfem_dolfinx as gm
from benchmarks.speed.cases import CASES, POISSON
from benchmarks.speed.page import fill_page, table_rows

ERRORS, THETAS, COARSE_GRID = (1e-3, 1e-4, 1e-5), (0.3, 0.7), (30, 30)
LOW, HIGH = np.array([0.6, 0.3]), np.array([0.66, 0.36])


def problems() -> Iterator[tuple[str, Any, Any]]:
    """Each with a title, and the field whose integral over a small box is the output."""
    domain, held = CASES["free"].scaled(0.15).domain(), gm.Dirichlet(0)
    solid = {"young": 1, "poisson": POISSON, "source": (1, 1)}
    clamped = gm.Elasticity(domain, boundary={"holes": held}, **solid)
    yield "Displacement, clamped holes", clamped, lambda u: u[0]
    cooled = gm.Laplace(domain, source=1, boundary={"holes": gm.Convection(100)})
    yield "Temperature, cooled holes", cooled, lambda u: u
    free = gm.Elasticity(domain, boundary={"left": held}, **solid)
    yield "Stress, free holes", free, lambda u: free.stress(u)[0, 0]
    walls = dict.fromkeys(("holes", "bottom", "top"), held) | {"left": gm.Pressure(1)}
    flow = gm.Stokes(CASES["stokes"].scaled(0.15).domain(), boundary=walls)
    yield "Velocity, flow past holes", flow, lambda u: u[0]


def needed(history: Sequence[Any], errors: Sequence[float], wanted: float) -> int:
    """The number of online functions from which on the error stays within what is wanted."""
    worst_to_come = np.maximum.accumulate(np.array(errors)[::-1])[::-1]
    return history[np.flatnonzero(worst_to_come <= wanted)[0]].coarse_dofs - history[0].coarse_dofs


def measured(title: str, problem: Any, field: Any) -> Iterator[list[str]]:
    x = ufl.SpatialCoordinate(problem.domain.mesh)
    inside = [ufl.And(x[k] > LOW[k], x[k] < HIGH[k]) for k in range(2)]
    weight = ufl.conditional(ufl.And(*inside), 1, 0)

    def output(u: Any) -> ufl.Form:
        return field(u) * weight * ufl.dx(degree=1)

    exact = gm.integrate(output(gm.solve_fine(problem).u))
    basis, counts = gm.offline(problem, coarse_grid=COARSE_GRID), []
    goal = gm.Goal(form=lambda u, *_: output(u))
    for theta in THETAS:
        settings = {"tolerance": ERRORS[-1] / 30, "theta": theta, "max_iterations": 400}
        ours = basis.solve(goal=goal, **settings).history
        values: list[float] = []
        plain = basis.solve(
            callback=lambda one, to=values: to.append(gm.integrate(output(one.u))), **settings
        ).history
        runs = (
            (plain, abs(np.array(values) / exact - 1)),
            (ours, [abs(step.goal / exact - 1) for step in ours]),
            (ours, [step.goal_estimate for step in ours]),
        )
        counts.append([[needed(*run, wanted) for run in runs] for wanted in ERRORS])
    for wanted, (energy, aimed, stop) in zip(ERRORS, np.min(counts, axis=0), strict=True):
        name = f"{title}, {problem.fine_dofs / 1e3:.0f} k unknowns" * (wanted == ERRORS[0])
        share = f"**{aimed / energy:.2f}**" if energy else ""
        yield [name, f"1e{np.log10(wanted):.0f}", f"{energy:,}", f"{aimed:,}", share, f"{stop:,}"]


def main() -> None:
    rows = table_rows(row for case in problems() for row in measured(*case))
    fill_page(Path(__file__).with_suffix(".md"), "goal-benchmarks.md", rows=rows)


if __name__ == "__main__":
    main()
