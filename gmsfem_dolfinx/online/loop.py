"""The online stage: one loop for every problem (section 3.1.3 of the paper)."""

from collections.abc import Iterator

import numpy as np

from gmsfem_dolfinx.online.adaptive import enriched
from gmsfem_dolfinx.online.approximation import Approximation
from gmsfem_dolfinx.online.coarse_solver import CoarseSolver
from gmsfem_dolfinx.online.coarse_space import CoarseSpace
from gmsfem_dolfinx.online.estimate import Estimate, Stall
from gmsfem_dolfinx.online.iterate import Survey
from gmsfem_dolfinx.online.settings import OnlineSettings

# The error in a neighborhood can be its residual over the root of its gap. Below this gap, the
# estimate scales the residual accordingly.
_SAFE_GAP, _LEAST_GAP = 1.0, 1e-12

_MOST_RESTARTS = 3


def improve(
    approximation: Approximation, space: CoarseSpace, solver: CoarseSolver, settings: OnlineSettings
) -> Iterator[tuple[CoarseSpace, Estimate]]:
    """Yield the space and the error estimate after the first coarse solve and after each
    iteration, until the tolerance, a limit or round-off is reached. Collective."""
    tolerance, stall = settings.tolerance, Stall()
    caution = np.maximum(_SAFE_GAP / np.maximum(space.model.gathered("gap"), _LEAST_GAP), 1)
    approximation.iterate.correct(space, solver)
    for iteration in range(settings.max_iterations + 1):
        is_last = iteration == settings.max_iterations or space.size >= settings.budget
        for restarts in range(_MOST_RESTARTS + 1):
            survey = _survey(approximation, space, solver, settings, is_last)
            estimate = approximation.estimate(
                caution @ survey.whole + approximation.iterate.unresolved
            )
            if restarts == _MOST_RESTARTS or not approximation.is_doubtful(estimate, tolerance):
                break
            approximation.restart()
            approximation.iterate.correct(space, solver)
        estimate = stall.judged(estimate, restarts > 0)
        yield space, estimate
        if is_last or estimate.total <= tolerance or estimate.stalled:
            return
        if settings.method == "cg":
            approximation.iterate.descend(survey.total, space, solver)
        else:
            space = enriched(approximation.iterate, space, solver, survey.squares, settings)


def _survey(
    approximation: Approximation,
    space: CoarseSpace,
    solver: CoarseSolver,
    settings: OnlineSettings,
    is_last: bool,
) -> Survey:
    """The local solutions, once the coarse solver's shift no longer matters."""
    iterate, allowed = approximation.iterate, (settings.tolerance * approximation.size) ** 2
    survey = iterate.survey()
    negligible = 0.01 * max(survey.squares.sum(), allowed)
    # Conjugate gradients mend what the shift leaves as they go.
    goes_on = settings.method == "cg" and not is_last and survey.squares.sum() > allowed
    if iterate.unresolved <= negligible or goes_on:
        return survey
    iterate.polish(space, solver, negligible)
    return iterate.survey()
