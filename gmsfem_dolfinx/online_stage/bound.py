"""A proved bound on the error. docs/method.md has the proof."""

import numpy as np

from gmsfem_dolfinx.offline_stage.driver import Model, space_of
from gmsfem_dolfinx.online_stage.approximation import Approximation
from gmsfem_dolfinx.online_stage.estimate import Estimate
from gmsfem_dolfinx.parallel import summed


def error_bound(model: Model, approximation: Approximation, estimate: Estimate) -> float | None:
    """The bound on the relative error in energy, or None if the proof does not hold. Collective.

    With zᵢ the local solution for the residual R, rᵢ² its energy, λᵢ the neighborhood's gap and k
    the most neighborhoods at a block, ‖e‖² ≤ Σ R(χᵢzᵢ) + ‖e‖ √(k Σ rᵢ² / λᵢ).
    """
    layout, iterate = model.layout, approximation.iterate
    if layout.constrained or model.settings.snapshots != "full":
        return None
    if layout.comm.allreduce(not all(block.is_positive for block in model.blocks.values())):
        return None
    if not estimate.total:
        return 0.0
    gaps, space = model.gathered("gap"), space_of(model, [])
    if not gaps.all():
        return None
    solutions, squares = iterate.local_corrections(np.ones(len(gaps), dtype=bool))
    work = np.zeros(1)
    for index, neighborhood in model.neighborhoods.items():
        cut = space.cut(neighborhood, neighborhood.padded(solutions[index][:, None]))
        work += iterate.residual[neighborhood.support] @ cut
    overlap = layout.partition.members.sum(axis=0).max()
    slope = np.sqrt(overlap * np.sum(squares / gaps))
    error = (slope + np.sqrt(max(slope**2 + 4 * summed(layout.comm, work)[0], 0))) / 2
    error += np.sqrt(iterate.unresolved) + (estimate.stray + estimate.floor) * approximation.size
    size = approximation.least_size(error)
    return float(error / size) if size else None
