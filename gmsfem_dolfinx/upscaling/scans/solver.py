"""The offline and the online stage on voxels."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.algebra.fields import BlockFields
from gmsfem_dolfinx.decomposition.voxels.boxes import Boxes
from gmsfem_dolfinx.decomposition.voxels.conditions import Conditions
from gmsfem_dolfinx.decomposition.voxels.decomposition import VoxelDecomposition
from gmsfem_dolfinx.decomposition.voxels.element import VoxelElement
from gmsfem_dolfinx.decomposition.voxels.sweep import Sweep
from gmsfem_dolfinx.decomposition.voxels.task import VoxelTask
from gmsfem_dolfinx.kernels.library import compile_kernels
from gmsfem_dolfinx.modes.driver import build_model, reusable
from gmsfem_dolfinx.modes.model import Model
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.modes.spaces import space_of
from gmsfem_dolfinx.online.approximation import Approximation
from gmsfem_dolfinx.online.coarse_solver import CoarseSolver
from gmsfem_dolfinx.online.coarse_space import CoarseSpace
from gmsfem_dolfinx.online.functions import OnlineFunctions
from gmsfem_dolfinx.online.loop import improve
from gmsfem_dolfinx.online.settings import OnlineSettings
from gmsfem_dolfinx.parallel import progress
from gmsfem_dolfinx.results.convergence import Step
from gmsfem_dolfinx.solvers.multiscale import report_miss

_SECONDS_BETWEEN_REPORTS = 5


class Found(NamedTuple):
    """The end of an online run."""

    fields: BlockFields
    residual: np.ndarray
    history: tuple[Step, ...]


class VoxelSolver:
    """Solves with one element under one set of conditions after another. Each offline stage takes
    over the kinds that the last one had, which are all but those near the sides. Collective."""

    def __init__(
        self,
        comm: MPI.Comm,
        element: VoxelElement,
        offline: OfflineSettings,
        online: OnlineSettings,
    ) -> None:
        self._comm, self.element, self._offline, self._online = comm, element, offline, online
        self._space: CoarseSpace | None = None
        compile_kernels(comm)

    def solve(
        self, boxes: Boxes, axes: tuple[int, ...], loads: list[Callable[[Model], VoxelTask]]
    ) -> tuple[VoxelDecomposition, list[Found]]:
        """For loads that drive the sides across some axes."""
        conditions = Conditions(axes, self.element.is_flow)
        cut = VoxelDecomposition(self._comm, boxes, self.element, conditions)
        earlier = reusable(self._space.model, cut.layout) if self._space else None
        elements, self._space = self._space.elements if self._space else None, None
        sort, sweep = space_of(self._offline, self.element.is_flow), Sweep(self._offline)
        model = build_model(cut.layout, cut.condensed, sort, self._offline, earlier, sweep.find)
        sweep.release()
        self._space = CoarseSpace(model, elements)
        del earlier, elements
        model.neighborhoods.clear()  # Only a task without a start would need them.
        with CoarseSolver(self._space) as solver:
            return cut, [self._run(solver, load(model)) for load in loads]

    def _run(self, solver: CoarseSolver, task: VoxelTask) -> Found:
        model, history, settings = solver.space.model, list[Step](), self._online
        approximation, none = Approximation(model, task), OnlineFunctions.none(model.layout)
        for online, estimate in improve(approximation, solver, none, settings):
            history.append(
                step := Step(len(history), solver.space.size + len(online), estimate.total)
            )
            now, left = time.monotonic(), ""
            if not step.iteration:
                start = now
            elif now > start + _SECONDS_BETWEEN_REPORTS:
                left = _time_left(history, now - start, settings.tolerance)
            progress(self._comm, step.table_row() + left)
        report_miss(self._comm, estimate, settings)
        return Found(approximation.fields(), approximation.iterate.residual, tuple(history))


def _time_left(history: list[Step], seconds: float, tolerance: float) -> str:
    """If the estimate goes on falling as it has."""
    first, last = history[0].estimate, history[-1].estimate
    if not tolerance < last < first:
        return ""
    return f"   {seconds * math.log(last / tolerance) / math.log(first / last):.0f} s left"
