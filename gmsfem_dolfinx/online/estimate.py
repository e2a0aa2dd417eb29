"""The error estimate, and when round-off keeps it from falling further."""

import math
from dataclasses import dataclass, replace

import numpy as np

# The error in a neighborhood can be its residual over the root of its gap. Below this gap, the
# estimate scales the residual accordingly.
_SAFE_GAP, _LEAST_GAP = 1.0, 1e-12

# A doubt below this share of the error, or of the norm, is not worth a restart.
MATTERS = 0.1

# The estimate has stalled if so many iterations in a row leave more than this share of its best.
_PATIENCE, _PROGRESS = 4, 0.8


def caution(gaps: np.ndarray) -> np.ndarray:
    """The weight of each neighborhood's squared residual."""
    return np.maximum(_SAFE_GAP / np.maximum(gaps, _LEAST_GAP), 1)


@dataclass(frozen=True)
class Estimate:
    """The parts of the relative error in energy.

    Attributes:
        residual: What the residual shows, and enriching removes.
        stray: The most that the stray forces of the rounded matrix may add.
        floor: What storing the solution in floating point adds.
        stalled: Whether round-off leaves nothing more to gain.
    """

    residual: float
    stray: float = 0.0
    floor: float = 0.0
    stalled: bool = False

    @property
    def total(self) -> float:
        return math.hypot(self.residual, self.stray, self.floor)

    def is_astray(self, tolerance: float) -> bool:
        """Whether the stray forces matter beside the rest."""
        return self.stray > MATTERS * max(self.residual, self.floor, tolerance)


class Stall:
    """Watches the estimates of one run."""

    def __init__(self) -> None:
        self._best, self._idle = math.inf, 0

    def judged(self, estimate: Estimate, restarted: bool) -> Estimate:
        # Far from round-off, slow progress is a matter of settings, and no reason to give up.
        suspect = restarted or estimate.residual < 100 * estimate.floor
        if estimate.total < _PROGRESS * self._best or not suspect:
            self._best, self._idle = min(self._best, estimate.total), 0
        else:
            self._idle += 1
        at_floor = estimate.residual < 0.3 * estimate.floor
        return replace(estimate, stalled=at_floor or self._idle >= _PATIENCE)
