"""The paper's online step: mark neighborhoods, and give each its local solution as a function."""

import numpy as np

from gmsfem_dolfinx.online.coarse_solver import CoarseSolver
from gmsfem_dolfinx.online.coarse_space import CoarseSpace
from gmsfem_dolfinx.online.elements import Bundle
from gmsfem_dolfinx.online.iterate import Iterate, Survey
from gmsfem_dolfinx.online.settings import OnlineSettings

# A residual this far below the largest is round-off, and would make a useless function.
_NEGLIGIBLE = 1e-24


def enriched(
    iterate: Iterate,
    space: CoarseSpace,
    solver: CoarseSolver,
    squares: np.ndarray,
    settings: OnlineSettings,
) -> CoarseSpace:
    """The larger space, to whose Galerkin solution the iterate has been moved. Collective."""
    model, colours = space.model, space.model.colours
    if settings.marking == "all":  # A sweep solves the coarse system after each colour.
        ranked = np.argsort(-squares, kind="stable")
        rounds = [ranked[colours[ranked] == colour] for colour in range(colours.max() + 1)]
    elif settings.indicator == "spectral":
        rounds = [
            bulk(squares / np.minimum(model.gathered("first_left_out"), 1e12), settings.theta)
        ]
    else:
        rounds = [bulk(squares, settings.theta)]
    for marked in rounds:
        bundles = _online_functions(iterate, marked[: settings.budget - space.size])
        space = space.enriched(bundles, np.arange(len(colours)))
        iterate.correct(space, solver)
    return space


def bulk(indicators: np.ndarray, theta: float) -> np.ndarray:
    """Dörfler marking: the fewest largest indicators that make up ``theta`` of the sum."""
    order = np.argsort(-indicators, kind="stable")
    ranked = indicators[order]
    remaining = ranked[::-1].cumsum()[::-1]
    return order[(remaining > (1 - theta) * remaining[0]) & (ranked > _NEGLIGIBLE * ranked[0])]


def _online_functions(iterate: Iterate, marked: np.ndarray) -> list[Bundle]:
    """The functions of the own marked neighborhoods, at unit energy.

    Each colour sees the corrections of those before it, so overlapping functions do not mend the
    same error twice.
    """
    model, colours, bundles = iterate.model, iterate.model.colours, []
    is_marked = np.isin(np.arange(len(colours)), marked)
    for colour in np.unique(colours[marked]):
        solutions = list(model.local_solutions(iterate.residual, is_marked & (colours == colour)))
        survey = Survey(model, solutions)
        iterate.add(survey.total)
        least = _NEGLIGIBLE * survey.squares.max()
        for some in solutions:
            for k in np.flatnonzero(some.squares > least):
                function = some.values[k, :, None] / np.sqrt(some.squares[k])
                bundles.append(Bundle(some.kind, some.indices[[k]], some.places[[k]], function))
    return bundles
