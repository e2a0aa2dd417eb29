"""One online run, from a fine load to a solution with its history."""

import time
from collections.abc import Callable

import numpy as np

from gmsfem_dolfinx.online_stage.coarse_solver import CoarseSolver
from gmsfem_dolfinx.online_stage.coarse_space import CoarseSpace
from gmsfem_dolfinx.online_stage.iterate import Iterate
from gmsfem_dolfinx.online_stage.load import CondensedLoad
from gmsfem_dolfinx.online_stage.loop import enrich
from gmsfem_dolfinx.online_stage.round_off import attainable_error
from gmsfem_dolfinx.online_stage.settings import OnlineSettings
from gmsfem_dolfinx.parallel import notice, progress
from gmsfem_dolfinx.physics.problem import FineLoad
from gmsfem_dolfinx.results.fields import FineSolution, pressure_function
from gmsfem_dolfinx.results.solution import Solution, Step


class Run:
    """Drives the online loop, and rebuilds fine fields only when someone looks. Collective.

    Attributes:
        space: The coarse space, as enriched so far.
    """

    def __init__(
        self, space: CoarseSpace, load: FineLoad, start: FineSolution | None = None
    ) -> None:
        self.space, self._first_counts, model = space, space.counts, space.model
        self._watching = 0.0
        self._load = CondensedLoad(model, load)
        if start is None:
            reduced = self._load.lifting()
        else:
            layout = model.layout
            values = layout.routing.fetch(model.problem.nodes.rows(start.u.x.array)).ravel()
            reduced = (values * layout.on_skeleton)[layout.unknowns]
        self._iterate = Iterate(model, self._load, reduced)

    def solve(
        self,
        solver: CoarseSolver,
        settings: OnlineSettings,
        reference: FineSolution | None = None,
        callback: Callable[[Solution], None] | None = None,
    ) -> Solution:
        comm = self.space.model.layout.comm
        history: list[Step] = []
        for space, estimate in enrich(self._iterate, self.space, solver, settings):
            self.space = space
            start = time.perf_counter()
            fields = self._fields() if reference or callback else None
            errors = fields.errors(reference) if fields and reference else {}
            self._watching += time.perf_counter() - start
            history.append(step := Step(len(history), space.size, estimate, **errors))
            progress(comm, step.table_row())
            if fields and callback:
                callback(self._solution(fields, history, settings))
        fields = self._fields()
        self._report_round_off(fields, settings.tolerance)
        return self._solution(fields, history, settings)

    def _report_round_off(self, fields: FineSolution, tolerance: float) -> None:
        model, energy = self.space.model, self._iterate.energy
        rows = model.problem.nodes.rows(fields.u.x.array)
        floor = attainable_error(model, rows, energy) if energy > self._load.least_energy else 0
        if floor > tolerance:
            notice(
                model.layout.comm,
                f"Round-off may leave an error of about {floor:.0e}, above the tolerance "
                f"{tolerance:g}, and the estimate does not show it. A direct solve suffers too. "
                "The usual causes are high contrast, slender parts and a large offset in the data.",
            )

    def _fields(self) -> FineSolution:
        problem = self.space.model.problem
        u, p = self._load.rebuild(self._iterate.reduced, self._iterate.pressures)
        return FineSolution(problem, problem.function(u), pressure_function(problem, p))

    def _solution(
        self, fields: FineSolution, history: list[Step], settings: OnlineSettings
    ) -> Solution:
        partition = self.space.model.layout.partition
        vertices = np.flatnonzero(partition.colours >= 0)
        enrichment = (
            partition.centres()[vertices],
            (self.space.counts - self._first_counts)[vertices],
        )
        return Solution(
            fields.problem,
            fields.u,
            fields.p,
            history=tuple(history),
            converged=history[-1].estimate <= settings.tolerance,
            _enrichment=enrichment,
            _error_seconds=self._watching,
        )
