"""The online stage: one loop for every problem (section 3.1.3 of the paper)."""

from collections.abc import Iterator

import numpy as np

from gmsfem_dolfinx.online_stage.approximation import Approximation
from gmsfem_dolfinx.online_stage.coarse_solver import CoarseSolver
from gmsfem_dolfinx.online_stage.coarse_space import CoarseSpace
from gmsfem_dolfinx.online_stage.estimate import Estimate, Stall
from gmsfem_dolfinx.online_stage.iterate import Iterate
from gmsfem_dolfinx.online_stage.settings import OnlineSettings

# The error in a neighborhood can be its residual over the root of its gap. Below this gap, the
# estimate scales the residual accordingly.
_SAFE_GAP, _LEAST_GAP = 1.0, 1e-12

# A residual this far below the largest is round-off, and would make a useless function.
_NEGLIGIBLE = 1e-24

_MOST_RESTARTS = 3


def enrich(
    approximation: Approximation, space: CoarseSpace, solver: CoarseSolver, settings: OnlineSettings
) -> Iterator[tuple[CoarseSpace, Estimate]]:
    """Yield the space and the error estimate after the first coarse solve and after each
    iteration, until the tolerance, a limit or round-off is reached. Collective."""
    model, tolerance = space.model, settings.tolerance
    colours = model.layout.partition.colours
    caution = np.maximum(_SAFE_GAP / np.maximum(model.gathered("gap"), _LEAST_GAP), 1)
    weights: np.ndarray | float = 1.0
    if settings.indicator == "spectral":
        weights = 1 / np.minimum(model.gathered("first_left_out"), 1e12)
    budget = settings.max_dofs or np.iinfo(int).max
    stall = Stall()
    approximation.iterate.correct(space, solver)
    for iteration in range(settings.max_iterations + 1):
        for restarts in range(_MOST_RESTARTS + 1):
            iterate = approximation.iterate
            squares, whole = _squares(approximation, space, solver, tolerance)
            estimate = approximation.estimate(caution @ whole + iterate.unresolved)
            if restarts == _MOST_RESTARTS or not approximation.is_doubtful(estimate, tolerance):
                break
            approximation.restart()
            approximation.iterate.correct(space, solver)
        estimate = stall.judged(estimate, restarts > 0)
        yield space, estimate
        finished = iteration == settings.max_iterations or space.size >= budget
        if finished or estimate.total <= tolerance or estimate.stalled:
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
            approximation.iterate.correct(space, solver)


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
        functions, squares, _ = iterate.local_corrections(is_marked & (colours == colour))
        iterate.add_local(functions)
        for index in bulk(squares, 1.0).tolist():
            if index in functions:
                new[index] = functions[index][:, None] / np.sqrt(squares[index])
    return new


def _squares(
    approximation: Approximation, space: CoarseSpace, solver: CoarseSolver, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The residual's squares, once the coarse solver's shift no longer matters."""
    iterate, of_vertex = approximation.iterate, space.model.layout.partition.colours >= 0
    _, squares, whole = iterate.local_corrections(of_vertex)
    negligible = 0.01 * max(squares.sum(), (tolerance * approximation.size) ** 2)
    if iterate.unresolved <= negligible:
        return squares, whole
    iterate.polish(space, solver, negligible)
    return iterate.local_corrections(of_vertex)[1:]
