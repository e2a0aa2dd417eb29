"""A proved bound on the error. docs/method.md has the proof."""

import numpy as np

from gmsfem_dolfinx.modes.model import Model
from gmsfem_dolfinx.online.approximation import Approximation
from gmsfem_dolfinx.online.coarse_solver import CoarseSolver
from gmsfem_dolfinx.online.estimate import Estimate
from gmsfem_dolfinx.online.functions import OnlineFunctions
from gmsfem_dolfinx.online.loop import improve
from gmsfem_dolfinx.online.settings import OnlineSettings
from gmsfem_dolfinx.parallel import summed

# A bound is sharp if it is proved to lie within this many times the error.
_SHARP = 8

_FURTHER = {
    "adaptive": OnlineSettings(tolerance=1e-14, marking="all", max_iterations=10),
    "cg": OnlineSettings(tolerance=1e-14, method="cg", max_iterations=60),
}


def error_bound(model: Model, approximation: Approximation, estimate: Estimate) -> float | None:
    """The bound on the relative error in energy, or None if the proof does not hold. Collective."""
    if not _is_proved(model):
        return None
    if not estimate.total:
        return 0.0
    return _relative(approximation, _error_range(model, approximation, estimate)[1])


def sharp_bound(
    approximation: Approximation,
    solver: CoarseSolver,
    online: OnlineFunctions,
    estimate: Estimate,
    method: str,
) -> float | None:
    """As :func:`error_bound`, but it may improve the approximation to learn more about it.

    The error is at most the distance to a later iterate, plus the bound on that one's.
    """
    model = solver.space.model
    if not _is_proved(model) or not estimate.total or estimate.stalled:
        return error_bound(model, approximation, estimate)
    least, most = _error_range(model, approximation, estimate)
    if most <= _SHARP * least:
        return _relative(approximation, most)
    approximation.mark()
    for _, later in improve(approximation, solver, online, _FURTHER[method]):
        distance = approximation.distance_from_mark()
        left = _error_range(model, approximation, later)[1]
        most = min(most, distance + left)
        if left <= distance / 2:
            break
    size = approximation.least_size(left)
    return float(most / size) if size else None


def _is_proved(model: Model) -> bool:
    if model.pinned.size or not model.settings.proves_bound:
        return False
    indefinite = not all(block.is_positive for block in model.blocks.values())
    return not model.layout.comm.allreduce(indefinite) and bool(model.gaps.all())


def _error_range(
    model: Model, approximation: Approximation, estimate: Estimate
) -> tuple[float, float]:
    """The least and the most that the error's energy norm can be.

    With zᵢ the local solution for the residual R, rᵢ² its energy, λᵢ the neighborhood's gap and k
    the most neighborhoods at a block, Σ rᵢ² / k ≤ ‖e‖² ≤ Σ R(χᵢzᵢ) + ‖e‖ √(k Σ rᵢ² / λᵢ).
    """
    layout, iterate = model.layout, approximation.iterate
    gaps, sums = model.gaps, np.zeros(3)
    for some in model.locals.by_kind(iterate.residual, np.ones(len(gaps), dtype=bool)):
        neighborhood = model.neighborhoods[some.kind]
        cut = model.space.cut(neighborhood, neighborhood.padded(some.values.T))
        work = np.vdot(iterate.residual[some.places], cut.T)
        sums += some.squares.sum(), np.sum(some.squares / gaps[some.indices]), work
    squares, weighted, work = summed(layout.comm, sums)
    overlap = layout.partition.members.sum(axis=0).max()
    slope = np.sqrt(overlap * weighted)
    most = (slope + np.sqrt(max(slope**2 + 4 * work, 0))) / 2
    round_off = (
        np.sqrt(iterate.unresolved) + (estimate.stray + 2 * estimate.floor) * approximation.size
    )
    return np.sqrt(squares / overlap), most + round_off


def _relative(approximation: Approximation, error: float) -> float | None:
    size = approximation.least_size(error)
    return float(error / size) if size else None
