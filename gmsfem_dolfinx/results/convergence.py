"""How a multiscale solve went."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.results.pictures.history import plot_convergence


@dataclass(frozen=True)
class Step:
    """One row of a history. The errors are relative, and there if a reference was given."""

    iteration: int
    coarse_dofs: int
    estimate: float
    error_l2: float | None = None
    error_energy: float | None = None
    error_pressure: float | None = None
    goal: float | None = None
    goal_estimate: float | None = None

    @property
    def judged(self) -> float:
        """The estimate that the tolerance is on."""
        return self.estimate if self.goal_estimate is None else self.goal_estimate

    def columns(self) -> dict[str, float]:
        """The values that are there, by name."""
        return {name: value for name, value in asdict(self).items() if value is not None}

    def table_row(self) -> str:
        """A line of the convergence table, after its heading if it is the first."""
        columns = self.columns()
        cells = (f"{v:>15.3e}" if isinstance(v, float) else f"{v:>15}" for v in columns.values())
        heading = "".join(f"{name:>15}" for name in columns) + "\n" if self.iteration == 0 else ""
        return heading + "".join(cells)


@dataclass(frozen=True, eq=False, kw_only=True)
class Convergence:
    """What every multiscale solution has beside its field.

    Attributes:
        history: The offline solution's row, then one for each online iteration.
        converged: Whether the estimate, or with a goal the goal's, is within the tolerance.
        bound: A proved bound on the relative error in energy. It is None for flow, and without
            full snapshots.
    """

    if TYPE_CHECKING:
        problem: Problem = field(kw_only=False)
    history: tuple[Step, ...]
    converged: bool
    bound: float | None
    # The centre of each neighborhood, and how many online functions it has.
    _enrichment: tuple[np.ndarray, np.ndarray] = field(repr=False)
    # The seconds that went into the true errors of the history.
    _error_seconds: float = field(repr=False)

    @property
    def estimate(self) -> float:
        """The estimated relative error in energy."""
        return self.history[-1].estimate

    @property
    def goal(self) -> float | None:
        """The value of the goal, if the solve had one."""
        return self.history[-1].goal

    @property
    def goal_estimate(self) -> float | None:
        """The estimated relative error of that value."""
        return self.history[-1].goal_estimate

    @property
    def coarse_dofs(self) -> int:
        """The size of the last coarse system, pressures included."""
        return self.history[-1].coarse_dofs

    def plot_convergence(self, path: str | Path) -> Path:
        """Plot the estimate, and any true errors, by coarse DOFs or by iteration. Collective."""
        return plot_convergence(self.problem.domain.comm, self.history, path)
