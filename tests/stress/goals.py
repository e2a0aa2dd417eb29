"""An earlier seed's problem, solved for the mean of its solution over a random box."""

import numpy as np
import ufl
from dolfinx import fem

import gmsfem_dolfinx as gm
from stress.reference import Reference
from stress.trial import Trial, pose, solved


def judged_for_goal(seed, earlier):
    case, offline, online = pose(earlier)
    random, meshed = np.random.default_rng(seed), case.problem.expanded()
    middles, space = meshed.system.centroids(), meshed.space
    centre, reach = random.choice(middles), random.uniform(0.02, 0.2) * np.ptp(middles, axis=0)
    component = int(random.integers(space.dofmap.bs))
    letter = "xyz"[component] if space.value_shape else ""
    goal = gm.Goal(region=[centre - reach, centre + reach], component=letter)
    solution, warning = solved(case.problem, offline, online | {"goal": goal})

    inside = meshed.system.cell_function(np.all(abs(middles - centre) <= reach, axis=1), "inside")
    test = ufl.TestFunction(space)
    weights = fem.assemble_vector(fem.form(inside * (test[component] if letter else test) * ufl.dx))
    weights = weights.array / gm.integrate(inside * ufl.dx)
    reference, offset = Reference(case.plain, meshed.domain, space), fem.Function(space)
    offset.interpolate(case.offset)
    level, exact = weights @ (offset.x.array + reference.level), weights @ reference.values
    # The package takes its offset from the prescribed values, so it knows ours only to their size.
    size = min(abs(level + exact), abs(exact) + reference.largest_prescribed)
    least = min(size, abs(exact), abs(exact + reference.level))
    # An error in energy of some share can move a value by that share of the largest.
    spread = abs(reference.values).max() / size
    return Trial(
        seed,
        f"{case.name}, {goal}",
        online["tolerance"],
        error=abs(solution.goal - level - exact) / size,
        doubt=max(reference.doubt * spread, np.finfo(float).eps * abs(level) / least),
        direct=reference.unrefined * spread,
        estimate=solution.goal_estimate,
        bound=None,
        iterations=len(solution.history) - 1,
        warning=warning,
    )
