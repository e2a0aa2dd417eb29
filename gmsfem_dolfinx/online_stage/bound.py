"""A proved bound on the error. docs/method.md has the proof."""

import numpy as np

from gmsfem_dolfinx.offline_stage.driver import Model, space_of
from gmsfem_dolfinx.online_stage.approximation import Approximation
from gmsfem_dolfinx.online_stage.coarse_solver import CoarseSolver
from gmsfem_dolfinx.online_stage.coarse_space import CoarseSpace
from gmsfem_dolfinx.online_stage.estimate import Estimate
from gmsfem_dolfinx.online_stage.loop import enrich
from gmsfem_dolfinx.online_stage.settings import OnlineSettings
from gmsfem_dolfinx.parallel import summed

# A bound is sharp if it is proved to lie within this many times the error.
_SHARP = 8

_FURTHER = OnlineSettings(tolerance=1e-14, marking="all", max_iterations=10)


def error_bound(model: Model, approximation: Approximation, estimate: Estimate) -> float | None:
    """The bound on the relative error in energy, or None if the proof does not hold. Collective."""
    if not _is_proved(model):
        return None
    if not estimate.total:
        return 0.0
    return _relative(approximation, _error_range(model, approximation, estimate)[1])


def sharp_bound(
    approximation: Approximation, space: CoarseSpace, solver: CoarseSolver, estimate: Estimate
) -> float | None:
    """As :func:`error_bound`, but it may improve the approximation to learn more about it.

    The error is at most the distance to a later iterate, plus the bound on that one's.
    """
    model, problem = space.model, space.model.problem
    if not _is_proved(model) or not estimate.total or estimate.stalled:
        return error_bound(model, approximation, estimate)
    least, most = _error_range(model, approximation, estimate)
    if most <= _SHARP * least:
        return _relative(approximation, most)
    first = approximation.state().u
    for _, later in enrich(approximation, space, solver, _FURTHER):
        distance = problem.norm(problem.function(approximation.state().u - first))
        left = _error_range(model, approximation, later)[1]
        most = min(most, distance + left)
        if left <= distance / 2:
            break
    size = approximation.least_size(left)
    return float(most / size) if size else None


def _is_proved(model: Model) -> bool:
    if model.layout.constrained or model.settings.snapshots != "full":
        return False
    indefinite = not all(block.is_positive for block in model.blocks.values())
    return not model.layout.comm.allreduce(indefinite) and bool(model.gathered("gap").all())


def _error_range(
    model: Model, approximation: Approximation, estimate: Estimate
) -> tuple[float, float]:
    """The least and the most that the error's energy norm can be.

    With zᵢ the local solution for the residual R, rᵢ² its energy, λᵢ the neighborhood's gap and k
    the most neighborhoods at a block, Σ rᵢ² / k ≤ ‖e‖² ≤ Σ R(χᵢzᵢ) + ‖e‖ √(k Σ rᵢ² / λᵢ).
    """
    layout, iterate = model.layout, approximation.iterate
    gaps, space = model.gathered("gap"), space_of(model, [])
    solutions, squares, _ = iterate.local_corrections(np.ones(len(gaps), dtype=bool))
    work = np.zeros(1)
    for index, neighborhood in model.neighborhoods.items():
        cut = space.cut(neighborhood, neighborhood.padded(solutions[index][:, None]))
        work += iterate.residual[neighborhood.support] @ cut
    overlap = layout.partition.members.sum(axis=0).max()
    slope = np.sqrt(overlap * np.sum(squares / gaps))
    most = (slope + np.sqrt(max(slope**2 + 4 * summed(layout.comm, work)[0], 0))) / 2
    round_off = (
        np.sqrt(iterate.unresolved) + (estimate.stray + 2 * estimate.floor) * approximation.size
    )
    return np.sqrt(squares.sum() / overlap), most + round_off


def _relative(approximation: Approximation, error: float) -> float | None:
    size = approximation.least_size(error)
    return float(error / size) if size else None
