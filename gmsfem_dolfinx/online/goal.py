"""The online stage for one linear output J, in place of the energy norm.

The *adjoint* z solves the same problem with J as its load. Add to J(u) the work of u's residual
on the approximate z, and what is left of its error is a(e, e*), the product of the two errors. Each
lies near its residual, so the neighborhoods' products of the residuals tell its size, and where to
enrich.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gmsfem_dolfinx.algebra.local_problems import Survey
from gmsfem_dolfinx.online.adaptive import bulk, enriched
from gmsfem_dolfinx.online.approximation import Approximation
from gmsfem_dolfinx.online.coarse_solver import CoarseSolver
from gmsfem_dolfinx.online.estimate import Estimate, Stall, caution
from gmsfem_dolfinx.online.functions import OnlineFunctions
from gmsfem_dolfinx.online.iterate import Iterate
from gmsfem_dolfinx.online.loop import Measurement, begin, measure
from gmsfem_dolfinx.online.round_off import EPSILON
from gmsfem_dolfinx.online.settings import OnlineSettings

_TINY = np.finfo(float).tiny

# The share of its squared residual that a solve with the other problem's functions may leave.
_UNSETTLED = 1e-3

# Gives J(u), the size that its error is relative to, and the round-off of its sum.
type Evaluation = Callable[[], tuple[float, float, float]]


@dataclass(frozen=True)
class Output:
    """The value of J, and the estimate of its relative error."""

    value: float
    estimate: Estimate


def improve_output(
    primal: Approximation,
    adjoint: Approximation,
    evaluate: Evaluation,
    solver: CoarseSolver,
    settings: OnlineSettings,
) -> Iterator[tuple[OnlineFunctions, Estimate, Output]]:
    """As :func:`improve`, until the output is within the tolerance. Collective."""
    model, stall = solver.space.model, Stall()
    # Neither field has a tolerance of its own, so round-off is weighed against its residual.
    online, each = OnlineFunctions.none(model.layout), replace(settings, tolerance=_TINY)
    for approximation in (primal, adjoint):
        begin(approximation, solver, online, each.tolerance)
    weights = caution(model.gaps)
    for iteration in range(settings.max_iterations + 1):
        is_last = settings.is_spent(iteration, solver.space.size + len(online))
        of_adjoint = measure(adjoint, solver, online, each, is_last)
        for may_restart in (primal.task.can_restart, False):
            of_primal = measure(primal, solver, online, each, is_last)
            products = weights * np.sqrt(of_primal.survey.whole) * np.sqrt(of_adjoint.survey.whole)
            value, size, rounding = evaluate()
            # The residual misses the stray forces, so all of their work counts.
            stray = primal.stray * of_adjoint.size
            if not primal.task.can_restart:
                stray, rounding = 0.0, rounding + stray
            seen = Estimate(float(products.sum()), stray, rounding)
            estimate = _relative(seen, size, of_primal, of_adjoint)
            if not (may_restart and estimate.is_astray(settings.tolerance)):
                break
            primal.restart()
            begin(primal, solver, online, each.tolerance)
        value += model.layout.dot(primal.iterate.residual, adjoint.reduced)
        estimate = stall.judged(estimate, of_primal.restarted or of_adjoint.restarted)
        yield online, of_primal.estimate, Output(value, estimate)
        if is_last or estimate.total <= settings.tolerance or estimate.stalled:
            return
        both = [(primal.iterate, of_primal.survey), (adjoint.iterate, of_adjoint.survey)]
        if settings.method == "cg":
            for iterate, survey in both:
                iterate.descend(survey.total, solver)
        else:
            online = _enriched(both, products, solver, online, settings)


def _enriched(
    both: list[tuple[Iterate, Survey]],
    products: np.ndarray,
    solver: CoarseSolver,
    online: OnlineFunctions,
    settings: OnlineSettings,
) -> OnlineFunctions:
    """The marked neighborhoods get local solutions of the problem that has more of its residual
    there. The other problem uses them too."""
    marked = bulk(products, settings.theta)
    (other, its_survey), (iterate, survey) = sorted(
        both, key=lambda one: one[1].squares[marked].sum() / max(one[1].squares.sum(), _TINY)
    )
    online = enriched(iterate, solver, online, survey.squares, settings, products)
    other.settle(solver, online, _UNSETTLED * its_survey.squares.sum())
    return online


def _relative(seen: Estimate, size: float, primal: Measurement, adjoint: Measurement) -> Estimate:
    """Over the goal's size, and with the products of the errors that no residual shows."""
    residual = seen.residual + primal.hidden * (adjoint.shown + adjoint.hidden)
    residual += (adjoint.hidden + adjoint.floor) * primal.shown + primal.floor * adjoint.shown
    floor = seen.floor + primal.floor * adjoint.floor
    size = max(size, EPSILON * (residual + seen.stray + floor), _TINY)
    return Estimate(float(residual / size), float(seen.stray / size), float(floor / size))
