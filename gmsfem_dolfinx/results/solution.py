"""What a multiscale solve returns."""

from dataclasses import dataclass, field

import numpy as np

from gmsfem_dolfinx.results.fields import FineSolution


@dataclass(frozen=True)
class Step:
    """One row of a history. The errors are relative, and there if a reference was given."""

    iteration: int
    coarse_dofs: int
    estimate: float
    error_l2: float | None = None
    error_energy: float | None = None
    error_pressure: float | None = None


@dataclass(frozen=True, eq=False)
class Solution(FineSolution):
    """A multiscale solution on the fine mesh.

    Attributes:
        history: The offline solution's row, then one for each online iteration.
        converged: Whether the estimate is within the tolerance.
    """

    history: tuple[Step, ...]
    converged: bool
    # The centre of each neighborhood, and how many online functions it has.
    _enrichment: tuple[np.ndarray, np.ndarray] = field(repr=False)

    @property
    def estimate(self) -> float:
        """The estimated relative error in energy."""
        return self.history[-1].estimate

    @property
    def coarse_dofs(self) -> int:
        return self.history[-1].coarse_dofs
