"""The solution so far: an offset, a fine field, and the multiscale correction to them."""

import math

import numpy as np

from gmsfem_dolfinx.offline_stage.driver import Model
from gmsfem_dolfinx.online_stage.estimate import Estimate
from gmsfem_dolfinx.online_stage.iterate import Iterate
from gmsfem_dolfinx.online_stage.load import CondensedLoad
from gmsfem_dolfinx.online_stage.round_off import EPSILON, RoundOff
from gmsfem_dolfinx.parallel import largest
from gmsfem_dolfinx.physics.loads import SplitLoad, State

# A doubt below this share of the error, or of the norm, is not worth a restart.
_MATTERS = 0.1

# The gauge of stray forces is generous, and refinement bounds them by this many corrections.
_MOST_STRAY = 10

# A flow below this many roundings of its pressure is fluid at rest.
_AT_REST = 300


class Approximation:
    """Solves for a load without its offset, by iterative refinement where that is needed.

    The iterate works with the rounded matrix. Where this may matter, a *restart* makes the field
    so far the base, and lets a new iterate solve for the base's true residual. Collective.

    Args:
        start: A field to start from, by owned node.
    """

    def __init__(self, model: Model, load: SplitLoad, start: np.ndarray | None = None) -> None:
        self._model, self._load = model, load
        self._gauge = gauge = RoundOff(model)
        layout, problem = model.layout, model.problem
        self._condensed = CondensedLoad(model, load.rest)
        self._driven, self._held = (
            layout.comm.allreduce(np.count_nonzero(rows)) > 0
            for rows in (load.rest.forces, load.rest.values)
        )
        self._started = start is not None and (self._driven or self._held)
        if start is not None and self._started:
            values = layout.routing.fetch(start - load.offset.u).ravel()
            reduced = (values * layout.on_skeleton)[layout.unknowns]
        else:
            reduced = self._condensed.lifting()
        self.iterate = Iterate(model, self._condensed, reduced)
        self._base: State | None = None
        self._base_size = self._rest_level = 0.0
        # Prescribed values fix the offset, and under a Robin term another may leave less energy.
        fixed = layout.comm.allreduce(np.count_nonzero(problem.boundary.constrained))
        self._energy_misleads = fixed > 0 and load.resisted
        # Where an offset turns, the terms of a small value are as large as the largest value.
        turn = largest(layout.comm, abs(load.offset.u)) if layout.width > 1 else 0.0
        self._data_floor = gauge.of_forces(load.cancelled)
        self._data_floor += gauge.of_work(load.cancelled, load.offset.u)
        self._data_floor += 0.3 * gauge.of_values(np.full_like(load.offset.u, turn))
        self._floor = self._data_floor + 0.25 * gauge.of_values(load.offset.u)

    @property
    def size(self) -> float:
        """The energy norm of the field without its offset or, after a restart, a lower bound."""
        norm = self.iterate.energy**0.5
        return norm if self._base is None else max(self._base_size - norm, 0.0)

    def least_size(self, error: float) -> float:
        """A lower bound on the exact solution's size, if the error is ``error``."""
        if self._energy_misleads or (self._driven and (self._held or self._started)):
            return max(self.size - error, 0.0)
        if self._driven:  # The error is orthogonal to the approximation.
            return math.hypot(self.size, error)
        return max(self.size**2 - error**2, 0.0) ** 0.5  # It is orthogonal to the solution.

    def estimate(self, squared_error: float) -> Estimate:
        """The estimate, given the part that the residual shows."""
        correction, error = self.iterate.energy**0.5, math.sqrt(squared_error)
        if not (self._driven or self._held):
            return Estimate(0.0)
        if self._base_size + correction + error <= self._rest_level:
            return Estimate(0.0)
        stray = self._gauge.of_matrix(self._condensed, self.iterate)
        if self._base is not None:
            stray = min(stray, _MOST_STRAY * correction)
        size = max(self.size, EPSILON * (error + stray + correction), np.finfo(float).tiny)
        return Estimate(error / size, stray / size, self._floor / size)

    def is_doubtful(self, estimate: Estimate, tolerance: float) -> bool:
        """Whether a restart would make the estimate more telling."""
        if estimate.stray > _MATTERS * max(estimate.residual, estimate.floor, tolerance):
            return True
        if self._base is None:
            return self._energy_misleads and estimate.total > 0
        return estimate.total > 0 and self.iterate.energy > (_MATTERS * self._base_size) ** 2

    def restart(self) -> None:
        model, problem, gauge = self._model, self._model.problem, self._gauge
        self._base = base = self._rest()
        self._base_size = problem.norm(problem.deformation(base.u))
        self._condensed = CondensedLoad(model, problem.residual(self._load.rest, base))
        self.iterate = Iterate(model, self._condensed, np.zeros(model.layout.size))
        pressure = EPSILON * problem.pressure_norm(base)
        self._rest_level = _AT_REST * pressure
        # The residual of the base is rounded, and so is its sum with the offset.
        stored = 0.5 * gauge.of_values(base.u), 0.25 * gauge.of_values(base.u + self._load.offset.u)
        self._floor = math.hypot(*stored, self._data_floor, pressure)

    def state(self) -> State:
        """The whole fine field."""
        return self._load.whole(self._rest(), self._model.problem.boundary.constrained)

    def _rest(self) -> State:
        correction = self._condensed.rebuild(self.iterate.reduced, self.iterate.pressures)
        return correction if self._base is None else self._base + correction
