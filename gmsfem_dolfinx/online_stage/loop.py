"""The online stage: one loop for every problem (section 3.1.3 of the paper)."""

from collections.abc import Iterator

import numpy as np

from gmsfem_dolfinx.offline_stage.driver import Model
from gmsfem_dolfinx.online_stage.coarse_solver import CoarseSolver
from gmsfem_dolfinx.online_stage.coarse_space import CoarseSpace
from gmsfem_dolfinx.online_stage.iterate import Iterate
from gmsfem_dolfinx.online_stage.settings import OnlineSettings
from gmsfem_dolfinx.parallel import summed

# The error in a neighborhood can be its residual over the root of the first eigenvalue left out.
# Below this eigenvalue, the estimate scales the residual accordingly.
_SAFE_EIGENVALUE = 1.0

# A residual this far below the largest is round-off, and would make a useless function.
_NEGLIGIBLE = 1e-24

_MOST_CORRECTIONS = 4


def enrich(
    iterate: Iterate, space: CoarseSpace, solver: CoarseSolver, settings: OnlineSettings
) -> Iterator[tuple[CoarseSpace, float]]:
    """Yield the space and the relative error estimate after the first coarse solve and after
    each iteration, until the tolerance or a limit is reached. Collective."""
    colours = space.model.layout.partition.colours
    left_out = _first_eigenvalues_left_out(space.model)
    caution = np.maximum(_SAFE_EIGENVALUE / left_out, 1)
    weights = 1 / np.minimum(left_out, 1e12) if settings.indicator == "spectral" else 1
    budget = settings.max_dofs or np.iinfo(int).max
    _settle(iterate, space, solver, settings.tolerance)
    for iteration in range(settings.max_iterations + 1):
        _, squares = iterate.local_corrections(colours >= 0)
        error = caution @ squares + iterate.unresolved
        estimate = float(np.sqrt(error / iterate.energy)) if error else 0.0
        yield space, estimate
        finished = iteration == settings.max_iterations or space.size >= budget
        if finished or estimate <= settings.tolerance:
            return
        # A sweep solves the coarse system after each colour, an adaptive step only after all.
        for colour in range(colours.max() + 1) if settings.marking == "all" else [None]:
            if colour is None:
                marked = bulk(weights * squares, settings.theta)
            else:
                ranked = np.argsort(-squares, kind="stable")
                marked = ranked[colours[ranked] == colour]
            space = space.enriched(
                _online_functions(iterate, marked[: budget - space.size], colours)
            )
            _settle(iterate, space, solver, settings.tolerance)


def bulk(indicators: np.ndarray, theta: float) -> np.ndarray:
    """Dörfler marking: the fewest largest indicators that make up ``theta`` of the sum."""
    order = np.argsort(-indicators, kind="stable")
    ranked = indicators[order]
    remaining = ranked[::-1].cumsum()[::-1]
    return order[(remaining > (1 - theta) * remaining[0]) & (ranked > _NEGLIGIBLE * ranked[0])]


def _online_functions(
    iterate: Iterate, marked: np.ndarray, colours: np.ndarray
) -> dict[int, np.ndarray]:
    """The functions of the own marked neighborhoods, at unit energy.

    Each colour sees the corrections of those before it, so overlapping functions do not mend the
    same error twice.
    """
    new, is_marked = {}, np.isin(np.arange(len(colours)), marked)
    for colour in np.unique(colours[marked]):
        functions, squares = iterate.local_corrections(is_marked & (colours == colour))
        iterate.add_local(functions)
        for index in bulk(squares, 1.0).tolist():
            if index in functions:
                new[index] = functions[index][:, None] / np.sqrt(squares[index])
    return new


def _settle(iterate: Iterate, space: CoarseSpace, solver: CoarseSolver, tolerance: float) -> None:
    """Correct in the coarse space until its solver's shift no longer matters."""
    for _ in range(_MOST_CORRECTIONS):
        iterate.correct(space, solver)
        if iterate.unresolved <= (0.1 * tolerance) ** 2 * iterate.energy:
            return


def _first_eigenvalues_left_out(model: Model) -> np.ndarray:
    values = np.zeros(len(model.layout.partition))
    values[list(model.modes)] = [modes.first_left_out for modes in model.modes.values()]
    return summed(model.layout.comm, values)
