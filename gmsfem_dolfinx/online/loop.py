"""The online stage: one loop for every problem (section 3.1.3 of the paper)."""

from collections.abc import Iterator

import numpy as np

from gmsfem_dolfinx.algebra.local_problems import Survey
from gmsfem_dolfinx.online.adaptive import enriched
from gmsfem_dolfinx.online.approximation import Approximation
from gmsfem_dolfinx.online.coarse_solver import CoarseSolver
from gmsfem_dolfinx.online.estimate import Estimate, Stall, caution
from gmsfem_dolfinx.online.functions import OnlineFunctions
from gmsfem_dolfinx.online.settings import OnlineSettings

_MOST_RESTARTS = 3

# The share of the squared residual that a solve with earlier online functions may leave.
_FIRST_UNSETTLED = 1e-3


def improve(
    approximation: Approximation,
    solver: CoarseSolver,
    online: OnlineFunctions,
    settings: OnlineSettings,
) -> Iterator[tuple[OnlineFunctions, Estimate]]:
    """Yield the online functions and the error estimate after the first coarse solve and after each
    iteration, until the tolerance, a limit or round-off is reached. Collective."""
    tolerance, stall, space = settings.tolerance, Stall(), solver.space
    weights = caution(space.model.gaps)
    _begin(approximation, solver, online, tolerance)
    for iteration in range(settings.max_iterations + 1):
        is_last = (
            iteration == settings.max_iterations or space.size + len(online) >= settings.budget
        )
        for restarts in range(_MOST_RESTARTS + 1):
            survey = _survey(approximation, solver, settings, is_last)
            estimate = approximation.estimate(
                weights @ survey.whole + approximation.iterate.unresolved
            )
            if restarts == _MOST_RESTARTS or not approximation.is_doubtful(estimate, tolerance):
                break
            approximation.restart()
            _begin(approximation, solver, online, tolerance)
        estimate = stall.judged(estimate, restarts > 0)
        yield online, estimate
        if is_last or estimate.total <= tolerance or estimate.stalled:
            return
        if settings.method == "cg":
            approximation.iterate.descend(survey.total, solver)
        else:
            online = enriched(approximation.iterate, solver, online, survey.squares, settings)


def _begin(
    approximation: Approximation, solver: CoarseSolver, online: OnlineFunctions, tolerance: float
) -> None:
    """Move a new iterate to the Galerkin solution."""
    iterate, left = approximation.iterate, np.inf
    iterate.correct(solver)
    while online:  # How far they lead is not known beforehand.
        before, left = left, iterate.survey(with_total=False).squares.sum()
        if not (tolerance * approximation.size) ** 2 / 10 < left < before / 10:
            return
        iterate.settle(solver, online, _FIRST_UNSETTLED * left)


def _survey(
    approximation: Approximation, solver: CoarseSolver, settings: OnlineSettings, is_last: bool
) -> Survey:
    """The local solutions, once the coarse solver's shift no longer matters."""
    iterate, allowed = approximation.iterate, (settings.tolerance * approximation.size) ** 2
    survey = iterate.survey(with_total := settings.method == "cg")
    negligible = 0.01 * max(survey.squares.sum(), allowed)
    # Conjugate gradients mend what the shift leaves as they go.
    goes_on = settings.method == "cg" and not is_last and survey.squares.sum() > allowed
    if iterate.unresolved <= negligible or goes_on:
        return survey
    iterate.polish(solver, negligible)
    return iterate.survey(with_total)
