"""The online stage: one loop for every problem (section 3.1.3 of the paper)."""

from collections.abc import Iterator
from typing import NamedTuple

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


class Measurement(NamedTuple):
    """What is known of an error. The properties are its parts in the energy norm.

    Attributes:
        size: The norm that the estimate is relative to.
        unresolved: As in :class:`Iterate`.
    """

    survey: Survey
    estimate: Estimate
    restarted: bool
    size: float
    unresolved: float

    @property
    def shown(self) -> float:
        return self.estimate.residual * self.size

    @property
    def hidden(self) -> float:
        """What no local residual shows."""
        return self.estimate.stray * self.size + self.unresolved**0.5

    @property
    def floor(self) -> float:
        return self.estimate.floor * self.size


def improve(
    approximation: Approximation,
    solver: CoarseSolver,
    online: OnlineFunctions,
    settings: OnlineSettings,
) -> Iterator[tuple[OnlineFunctions, Estimate]]:
    """Yield the online functions and the error estimate after the first coarse solve and after each
    iteration, until the tolerance, a limit or round-off is reached. Collective."""
    stall = Stall()
    begin(approximation, solver, online, settings.tolerance)
    for iteration in range(settings.max_iterations + 1):
        is_last = settings.is_spent(iteration, solver.space.size + len(online))
        survey, estimate, restarted, *_ = measure(approximation, solver, online, settings, is_last)
        estimate = stall.judged(estimate, restarted)
        yield online, estimate
        if is_last or estimate.total <= settings.tolerance or estimate.stalled:
            return
        if settings.method == "cg":
            approximation.iterate.descend(survey.total, solver)
        else:
            online = enriched(approximation.iterate, solver, online, survey.squares, settings)


def measure(
    approximation: Approximation,
    solver: CoarseSolver,
    online: OnlineFunctions,
    settings: OnlineSettings,
    is_last: bool,
) -> Measurement:
    """Estimate the error, after a restart if round-off leaves it in doubt."""
    weights = caution(solver.space.model.gaps)
    for restarts in range(_MOST_RESTARTS + 1):
        survey = _survey(approximation, solver, settings, is_last)
        estimate = approximation.estimate(weights @ survey.whole + approximation.iterate.unresolved)
        if restarts == _MOST_RESTARTS or not approximation.is_doubtful(
            estimate, settings.tolerance
        ):
            break
        approximation.restart()
        begin(approximation, solver, online, settings.tolerance)
    unresolved = approximation.iterate.unresolved
    return Measurement(survey, estimate, restarts > 0, approximation.size, unresolved)


def begin(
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
