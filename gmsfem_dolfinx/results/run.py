"""One online run, from a fine load to a solution with its history."""

import time
from collections.abc import Callable

import numpy as np

from gmsfem_dolfinx.online_stage.approximation import Approximation
from gmsfem_dolfinx.online_stage.bound import error_bound, sharp_bound
from gmsfem_dolfinx.online_stage.coarse_solver import CoarseSolver
from gmsfem_dolfinx.online_stage.coarse_space import CoarseSpace
from gmsfem_dolfinx.online_stage.estimate import Estimate
from gmsfem_dolfinx.online_stage.loop import enrich
from gmsfem_dolfinx.online_stage.settings import OnlineSettings
from gmsfem_dolfinx.parallel import notice, progress
from gmsfem_dolfinx.physics.loads import SplitLoad
from gmsfem_dolfinx.results.fields import FineSolution, fine_solution
from gmsfem_dolfinx.results.solution import Solution, Step


class Run:
    """Drives the online loop, and rebuilds fine fields only when someone looks. Collective.

    Attributes:
        space: The coarse space, as enriched so far.
    """

    def __init__(
        self, space: CoarseSpace, load: SplitLoad, start: FineSolution | None = None
    ) -> None:
        self.space, self._first_counts, self._model = space, space.counts, space.model
        self._watching = 0.0
        rows = None if start is None else self._model.problem.rows_of(start.u)
        self._approximation = Approximation(self._model, load, rows)

    def solve(
        self,
        solver: CoarseSolver,
        settings: OnlineSettings,
        reference: FineSolution | None = None,
        callback: Callable[[Solution], None] | None = None,
    ) -> Solution:
        history: list[Step] = []
        for space, estimate in enrich(self._approximation, self.space, solver, settings):
            self.space = space
            start = time.perf_counter()
            fields = self._fields() if reference or callback else None
            errors = fields.errors(reference) if fields and reference else {}
            self._watching += time.perf_counter() - start
            history.append(step := Step(len(history), space.size, estimate.total, **errors))
            progress(self._model.layout.comm, step.table_row())
            if fields and callback:
                bound = error_bound(self._model, self._approximation, estimate)
                callback(self._solution(fields, history, bound, settings))
        self._report_miss(estimate, settings)
        fields = fields or self._fields()
        bound = sharp_bound(self._approximation, self.space, solver, estimate)
        return self._solution(fields, history, bound, settings)

    def _report_miss(self, estimate: Estimate, settings: OnlineSettings) -> None:
        if estimate.total <= settings.tolerance:
            return
        if estimate.stalled or max(estimate.floor, estimate.stray) > estimate.residual:
            cause = (
                "The limit is round-off, from which a direct solve suffers too. Its usual causes "
                "are high contrast, slender parts and a large offset in the data."
            )
        elif settings.max_iterations:
            cause = "Raise max_iterations, max_dofs or modes."
        else:
            return
        notice(
            self._model.layout.comm,
            f"The tolerance {settings.tolerance:g} was not reached: the estimate is "
            f"{estimate.total:.3g}. {cause}",
        )

    def _fields(self) -> FineSolution:
        return fine_solution(self._model.problem, self._approximation.state())

    def _solution(
        self,
        fields: FineSolution,
        history: list[Step],
        bound: float | None,
        settings: OnlineSettings,
    ) -> Solution:
        partition = self._model.layout.partition
        vertices = np.flatnonzero(partition.colours >= 0)
        return Solution(
            self._model.problem,
            fields.u,
            fields.p,
            history=tuple(history),
            converged=history[-1].estimate <= settings.tolerance,
            bound=bound,
            _enrichment=(
                partition.centres()[vertices],
                (self.space.counts - self._first_counts)[vertices],
            ),
            _error_seconds=self._watching,
        )
