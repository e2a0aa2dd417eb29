"""The solution so far: what a task holds already, and the multiscale correction to that."""

import math

import numpy as np

from gmsfem_dolfinx.algebra.fields import BlockFields
from gmsfem_dolfinx.modes.model import Model
from gmsfem_dolfinx.online.estimate import MATTERS, Estimate
from gmsfem_dolfinx.online.iterate import Iterate
from gmsfem_dolfinx.online.load import CondensedLoad
from gmsfem_dolfinx.online.round_off import EPSILON, StrayGauge
from gmsfem_dolfinx.online.task import Task

# The gauge of stray forces is generous, and refinement bounds them by this many corrections.
_MOST_STRAY = 10


class Approximation:
    """Solves a task, by iterative refinement where that is needed.

    The iterate works with the rounded matrix. Where this may matter, a *restart* makes the field
    so far the base, and lets a new iterate solve for the base's true residual. Collective.

    Attributes:
        stray: At the last estimate, the most that the rounded matrix added to the error.
    """

    def __init__(self, model: Model, task: Task) -> None:
        self._model, self.task, self._gauge = model, task, StrayGauge(model)
        load = CondensedLoad(model, task.loads)
        start = task.start if task.is_driven or task.is_held else None
        self._started = start is not None
        self.iterate = Iterate(model, load, load.lifting() if start is None else start)
        self._mark: np.ndarray | None = None
        self._travelled = self._rigid_energy = self.stray = 0.0
        self._before_restarts: np.ndarray | float = 0.0

    @property
    def reduced(self) -> np.ndarray:
        """The sum of all iterates: the reduced vector of the field without its offset."""
        return self._before_restarts + self.iterate.reduced

    @property
    def size(self) -> float:
        """The energy norm of the field without its offset or, after a restart, a lower bound."""
        norm, base = self.iterate.energy**0.5, self.task.base_size
        return (
            max(norm**2 - self._rigid_energy, 0.0) ** 0.5 if base is None else max(base - norm, 0.0)
        )

    def least_size(self, error: float) -> float:
        """A lower bound on the exact solution's size, if the error is ``error``."""
        task = self.task
        if task.energy_misleads or (task.is_driven and (task.is_held or self._started)):
            return max(self.size - error, 0.0)
        if task.is_driven:  # The error is orthogonal to the approximation.
            return math.hypot(self.size, error)
        return max(self.size**2 - error**2, 0.0) ** 0.5  # It is orthogonal to the solution.

    def estimate(self, squared_error: float) -> Estimate:
        """The estimate, given the part that the residual shows."""
        task, correction, error = self.task, self.iterate.energy**0.5, math.sqrt(squared_error)
        if not (task.is_driven or task.is_held):
            return Estimate(0.0)
        if (task.base_size or 0.0) + correction + error <= task.rest_level:
            return Estimate(0.0)
        if task.rigid_energy is not None:
            self._rigid_energy = task.rigid_energy(self.fields())
        stray, floor = self._gauge(self.iterate), task.floor
        if task.base_size is not None:
            stray = min(stray, _MOST_STRAY * correction)
        self.stray = stray
        size = max(self.size, EPSILON * (error + stray + correction), np.finfo(float).tiny)
        if not task.can_restart:
            stray, floor = 0.0, math.hypot(stray, floor)
        return Estimate(error / size, stray / size, floor / size)

    def is_doubtful(self, estimate: Estimate, tolerance: float) -> bool:
        """Whether a restart would make the estimate more telling."""
        if estimate.is_astray(tolerance):
            return True
        if (base := self.task.base_size) is None:
            return self.task.energy_misleads and not self.task.rigid_energy and estimate.total > 0
        return estimate.total > 0 and self.iterate.energy > (MATTERS * base) ** 2

    def restart(self) -> None:
        self._travelled, self._mark = self.distance_from_mark(), None
        self._before_restarts = self.reduced
        self.task, model = self.task.restarted(self.fields()), self._model
        load = CondensedLoad(model, self.task.loads)
        self.iterate = Iterate(model, load, np.zeros(model.layout.size))

    def fields(self) -> BlockFields:
        """The correction as it is now."""
        model = self._model
        return BlockFields(model.layout, model.blocks, self.task.loads, self.iterate.reduced.copy())

    def mark(self) -> None:
        self._travelled, self._mark = 0.0, self.iterate.reduced.copy()

    def distance_from_mark(self) -> float:
        """In the energy norm; after a restart, an upper bound."""
        if self._mark is None:
            return self._travelled + self.iterate.energy**0.5
        return abs(self._model.operator.apply(self.iterate.reduced - self._mark)[1]) ** 0.5
