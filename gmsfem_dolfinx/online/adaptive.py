"""The paper's online step: mark neighborhoods, and give each its local solution as a function."""

import numpy as np

from gmsfem_dolfinx.online.coarse_solver import CoarseSolver
from gmsfem_dolfinx.online.estimate import caution
from gmsfem_dolfinx.online.functions import OnlineFunctions
from gmsfem_dolfinx.online.iterate import Iterate
from gmsfem_dolfinx.online.settings import OnlineSettings
from gmsfem_dolfinx.parallel import largest

# A residual this far below the largest is round-off, and would make a useless function.
_NEGLIGIBLE, _TINY = 1e-24, np.finfo(float).tiny

# By marking, the share of the marked indicators that the solve in the larger space may leave.
_UNSETTLED = {"adaptive": 1e-2, "all": 1e-6}


def enriched(
    iterate: Iterate,
    solver: CoarseSolver,
    online: OnlineFunctions,
    squares: np.ndarray,
    settings: OnlineSettings,
    indicators: np.ndarray | None = None,
) -> OnlineFunctions:
    """More online functions. The iterate moves to the Galerkin solution with them. Collective.

    Args:
        indicators: What to mark by, in place of the residual's ``squares``.
    """
    model, colours = iterate.model, iterate.model.colours
    if settings.marking == "all":  # A sweep solves the coarse system after each colour.
        ranked = np.argsort(-squares, kind="stable")
        rounds = [ranked[colours[ranked] == colour] for colour in range(colours.max() + 1)]
    elif indicators is not None:
        rounds = [bulk(indicators, settings.theta)]
    elif settings.indicator == "spectral":
        left_out = model.gaps if model.space.shows_gap else model.gathered("first_left_out")
        rounds = [bulk(squares / np.clip(left_out, 1e-12, 1e12), settings.theta)]
    else:
        rounds = [bulk(squares, settings.theta)]
    # Where gaps are small, a small residual can stand for a large gain.
    share = _UNSETTLED[settings.marking] * squares.sum() / max(caution(model.gaps) @ squares, _TINY)
    for marked in rounds:
        room = settings.budget - solver.space.size - len(online)
        online = _with_local_solutions(iterate, online, marked[:room])
        iterate.settle(solver, online, share * squares[marked].sum())
    return online


def bulk(indicators: np.ndarray, theta: float) -> np.ndarray:
    """Dörfler marking: the fewest largest indicators that make up ``theta`` of the sum."""
    order = np.argsort(-indicators, kind="stable")
    ranked = indicators[order]
    remaining = ranked[::-1].cumsum()[::-1]
    return order[(remaining > (1 - theta) * remaining[0]) & (ranked > _NEGLIGIBLE * ranked[0])]


def _with_local_solutions(
    iterate: Iterate, online: OnlineFunctions, marked: np.ndarray
) -> OnlineFunctions:
    """Each colour sees the corrections of those before it, so overlapping functions do not mend
    the same error twice."""
    model, colours, layout = iterate.model, iterate.model.colours, iterate.model.layout
    is_marked, neighborhoods, functions = np.isin(np.arange(len(colours)), marked), [marked[:0]], []
    for colour in np.unique(colours[marked]):
        wanted = is_marked & (colours == colour)
        indices, rows, squares = model.locals.solutions(iterate.residual, wanted)
        iterate.add(layout.halo.add(np.ones(len(indices)) @ rows))
        useful = squares > _NEGLIGIBLE * largest(layout.comm, squares)
        rows = rows if useful.all() else rows[useful]
        rows.data /= np.sqrt(squares[useful]).repeat(np.diff(rows.indptr))
        neighborhoods.append(indices[useful])
        functions.append(rows)
    return online.joined(np.concatenate(neighborhoods), functions)
