"""One online run, from a fine load to a solution with its history."""

import time
from collections.abc import Callable, Iterator
from typing import Any

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.decomposition.meshed.task import MeshedTask
from gmsfem_dolfinx.decomposition.tiled.decomposition import TiledDecomposition
from gmsfem_dolfinx.decomposition.tiled.reactions import applied_tiled_load
from gmsfem_dolfinx.decomposition.tiled.task import TiledTask
from gmsfem_dolfinx.online.approximation import Approximation
from gmsfem_dolfinx.online.bound import error_bound, sharp_bound
from gmsfem_dolfinx.online.coarse_solver import CoarseSolver
from gmsfem_dolfinx.online.estimate import Estimate
from gmsfem_dolfinx.online.functions import OnlineFunctions
from gmsfem_dolfinx.online.goal import Output, improve_output
from gmsfem_dolfinx.online.loop import improve
from gmsfem_dolfinx.online.settings import OnlineSettings
from gmsfem_dolfinx.parallel import notice, progress
from gmsfem_dolfinx.physics.goal import Goal
from gmsfem_dolfinx.physics.loads import AppliedLoad
from gmsfem_dolfinx.physics.tiles.system import TiledLoad
from gmsfem_dolfinx.results.convergence import Step
from gmsfem_dolfinx.results.fields import FineSolution, fine_solution
from gmsfem_dolfinx.results.peak_search import Skeleton
from gmsfem_dolfinx.results.solution import Solution
from gmsfem_dolfinx.results.tiled import TiledField, TiledSolution
from gmsfem_dolfinx.solvers.offline import Decomposition


class Run:
    """Drives the online loop, and rebuilds fine fields only when someone looks. Collective.

    Attributes:
        online: The online functions so far.
    """

    def __init__(
        self,
        cut: Decomposition,
        solver: CoarseSolver,
        task: MeshedTask | TiledTask,
        online: OnlineFunctions | None = None,
    ) -> None:
        self._cut, self._model = cut, solver.space.model
        self._solver, self.online = solver, online or OnlineFunctions.none(self._model.layout)
        self._first_counts = self.online.counts
        self._approximation, self._watching = Approximation(self._model, task), 0.0
        self._load: AppliedLoad | TiledLoad
        if isinstance(task, TiledTask):
            assert isinstance(cut, TiledDecomposition)
            self._load = applied_tiled_load(cut, task)
        else:
            self._load = task.applied

    def solve(
        self,
        settings: OnlineSettings,
        reference: FineSolution | None = None,
        callback: Callable[[Any], None] | None = None,
        goal: Goal | None = None,
    ) -> Solution | TiledSolution:
        history: list[Step] = []
        solver = self._solver
        for online, estimate, output in self._iterations(settings, goal):
            self.online, size = online, solver.space.size + len(online)
            start = time.perf_counter()
            fields = self._fields() if reference or callback else None
            errors = fields.errors(reference) if fields and reference else {}
            self._watching += time.perf_counter() - start
            reached = (
                {"goal": output.value, "goal_estimate": output.estimate.total} if output else {}
            )
            history.append(step := Step(len(history), size, estimate.total, **errors, **reached))
            progress(self._model.layout.comm, step.table_row())
            if fields and callback:
                bound = error_bound(self._model, self._approximation, estimate)
                callback(self._solution(fields, history, bound, settings))
        report_miss(self._model.layout.comm, output.estimate if output else estimate, settings)
        fields = fields or self._fields()
        bound = sharp_bound(self._approximation, solver, self.online, estimate, settings.method)
        return self._solution(fields, history, bound, settings)

    def _iterations(
        self, settings: OnlineSettings, goal: Goal | None
    ) -> Iterator[tuple[OnlineFunctions, Estimate, Output | None]]:
        primal, solver, task = self._approximation, self._solver, self._approximation.task
        if goal is None:
            return ((*step, None) for step in improve(primal, solver, self.online, settings))
        assert isinstance(task, MeshedTask | TiledTask)
        adjoint = Approximation(self._model, task.adjoint(goal))

        def evaluate() -> tuple[float, float, float]:
            assert isinstance(primal.task, MeshedTask | TiledTask)
            return primal.task.output(primal.fields())

        return improve_output(primal, adjoint, evaluate, solver, settings)

    def _fields(self) -> FineSolution | TiledField:
        cut, task, found = self._cut, self._approximation.task, self._approximation.fields()
        if isinstance(load := self._load, AppliedLoad):
            assert isinstance(task, MeshedTask)
            return fine_solution(task.system, task.state(found), load)
        assert isinstance(cut, TiledDecomposition)
        if isinstance(task, TiledTask):
            energy = task.whole_energy(found, self._approximation.iterate.energy)
            source, offset = task.fields(found)
            skeleton = Skeleton(found, cut.system.domain.dim**0.5 * offset)
            return TiledField(cut.system.problem, energy, cut, source, load, skeleton)
        assert isinstance(task, MeshedTask)
        whole = fine_solution(task.system, task.state(found))
        source = task.transfer.source(whole._system.rows_of(whole.u), whole._cell_pressures())
        return TiledField(cut.system.problem, whole.energy, cut, source, load, None)

    def _solution(
        self,
        fields: FineSolution | TiledField,
        history: list[Step],
        bound: float | None,
        settings: OnlineSettings,
    ) -> Solution | TiledSolution:
        partition, added = self._model.layout.partition, self.online.counts - self._first_counts
        vertices = np.flatnonzero(partition.colours >= 0)
        record: dict[str, Any] = {
            "history": tuple(history),
            "converged": history[-1].judged <= settings.tolerance,
            "bound": bound,
            "_enrichment": (partition.centres()[vertices], added[vertices]),
            "_error_seconds": self._watching,
        }
        if isinstance(fields, TiledField):
            parts = fields.problem, fields.energy, fields._decomposition, fields._source
            return TiledSolution(*parts, fields._load, fields._skeleton, **record)
        problem = self._cut.system.problem
        return Solution(problem, fields.u, fields.p, _load=fields._load, **record)._measured()


def report_miss(comm: MPI.Comm, estimate: Estimate, settings: OnlineSettings) -> None:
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
        comm,
        f"The tolerance {settings.tolerance:g} was not reached: the estimate is "
        f"{estimate.total:.3g}. {cause}",
    )
