"""The basis: built once, then asked many times."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from petsc4py import PETSc

from gmsfem_dolfinx.decomposition.meshed.decomposition import MeshedDecomposition
from gmsfem_dolfinx.decomposition.meshed.task import MeshedTask
from gmsfem_dolfinx.errors import InputError, from_keywords
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.online.coarse_solver import CoarseSolver
from gmsfem_dolfinx.online.settings import OnlineSettings
from gmsfem_dolfinx.parallel import one_thread
from gmsfem_dolfinx.physics.conditions import Boundary, Points
from gmsfem_dolfinx.physics.fields import Data
from gmsfem_dolfinx.physics.goal import Goal
from gmsfem_dolfinx.physics.loads import Load
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.results.fields import FineSolution
from gmsfem_dolfinx.results.pictures.basis import plot_grid, plot_modes
from gmsfem_dolfinx.results.solution import Solution
from gmsfem_dolfinx.results.tiled import TiledSolution
from gmsfem_dolfinx.solvers.multiscale import Run
from gmsfem_dolfinx.solvers.offline import Offline, build, decompose
from gmsfem_dolfinx.solvers.preconditioner import TwoLevel
from gmsfem_dolfinx.storage import basis_file


def offline(problem: Problem, **settings: Any) -> "Basis":
    """Build the offline space of a problem. Collective.

    The settings are the keys of a case file's ``[offline]`` section: ``coarse_grid``,
    ``coarse_cells``, ``coarse_shift``, ``modes``, ``threshold``, ``space``, ``partition_of_unity``,
    ``snapshots``, ``oversampling``, ``extra_snapshots`` and ``seed``.
    """
    checked = from_keywords(OfflineSettings, settings)
    with one_thread():
        return Basis(build(decompose(problem.current(), checked)))


def load_basis(path: str | Path, problem: Problem) -> "Basis":
    """Read a saved basis, on any number of ranks. Collective.

    ``problem`` must have the mesh, the operator and the constrained unknowns that the basis was
    built for. Its source and its boundary values are free.
    """
    with one_thread():
        return Basis(basis_file.load(problem.current(), Path(path)))


class Basis:
    """An offline space, from :func:`offline` or :func:`load_basis`.

    No method changes it, and it owns no PETSc object. All methods are collective.
    """

    def __init__(self, built: Offline) -> None:
        self._built, self._cut = built, built.decomposition
        self._space, self._model = built.space, built.model

    @property
    def problem(self) -> Problem:
        """The problem that it was built for."""
        return self._cut.system.problem

    @property
    def settings(self) -> dict[str, Any]:
        """The offline settings, with the defaults that were chosen."""
        return asdict(self._model.settings)

    @property
    def coarse_dofs(self) -> int:
        """The size of the offline coarse system, pressures included."""
        return self._space.size

    def solve(
        self,
        *,
        source: Data = None,
        boundary: Boundary | None = None,
        points: Points | None = None,
        start: FineSolution | None = None,
        reference: FineSolution | None = None,
        callback: Callable[[Any], None] | None = None,
        goal: Goal | None = None,
        **settings: Any,
    ) -> Solution | TiledSolution:
        """Enrich the offline space until the estimated error in energy is within the tolerance.

        Each iteration is a Galerkin solve in a larger space, so the error never grows. If a limit
        is reached first, the solution says so in ``converged``.

        Args:
            source, boundary, points: Replace the problem's, as in :class:`Load`.
            start: An earlier solution on the same mesh, to start from.
            reference: A fine solution, for true errors in the history.
            callback: Called with the offline solution, and with that of each iteration.
            goal: The one number that matters. The tolerance is then on its relative error.
            settings: The keys of a case file's ``[online]`` section: ``tolerance``, ``method``,
                ``marking``, ``theta``, ``indicator``, ``max_iterations`` and ``max_dofs``.
        """
        checked = OnlineSettings.of(settings, self._cut.quickest_method)
        self._cut.refuse_stale()
        with one_thread(), CoarseSolver(self._space) as solver:
            load = Load(source=source, boundary=boundary, points=points)
            task = self._cut.task(self._model.blocks, load)
            if start is not None:
                system = self.problem.meshed("start")
                system.require_same_space(start._system, "start")
                assert isinstance(task, MeshedTask)
                task.start_from(system.rows_of(start.u), self._model.layout)
            return Run(self._cut, solver, task).solve(checked, reference, callback, goal)

    def solve_many(
        self, loads: Iterable[Load], *, keep_online: bool = False, **settings: Any
    ) -> list[Solution | TiledSolution]:
        """Solve for each load in turn, with the settings of :meth:`solve`.

        With ``keep_online``, each load starts with the online functions of those before it.
        """
        checked = OnlineSettings.of(settings, self._cut.quickest_method)
        self._cut.refuse_stale()
        online, solutions = None, []
        with one_thread(), CoarseSolver(self._space) as solver:
            for load in loads:
                task = self._cut.task(self._model.blocks, load)
                run = Run(self._cut, solver, task, online)
                solutions.append(run.solve(checked))
                online = run.online if keep_online else None
        return solutions

    def updated(self, problem: Problem | None = None) -> "Basis":
        """The basis for changed coefficients. It recomputes only the neighborhoods they touch.

        Args:
            problem: The problem with other coefficients. Leave it out after changing the values
                of a ``fem.Function`` or ``fem.Constant`` coefficient in place, or after moving the
                mesh, which changes all neighborhoods. On a tiled domain it may also have other
                tiles, another layout and other conditions, and only new kinds are computed.
        """
        if problem is None:
            problem = self.problem
            if isinstance(self._cut, MeshedDecomposition):
                problem.check_coefficients(self._cut.system)
        with one_thread():
            if (cut := self._cut.updated(problem := problem.current())) is None:
                return offline(problem, **self.settings)
            return Basis(build(cut, earlier=self._space))

    def save(self, path: str | Path) -> None:
        """Write the basis to one file. An old file is replaced only once the new one is whole."""
        basis_file.save(self._built, Path(path))

    def plot(self, path: str | Path) -> Path:
        """Draw the geometry with its coarse grid."""
        return plot_grid(self._meshed("basis.plot"), path)

    def plot_modes(self, path: str | Path, point: Sequence[float] | None = None) -> Path:
        """Draw the functions and the spectrum of the neighborhood at a point, or in the middle."""
        return plot_modes(self._meshed("basis.plot_modes"), self._model, path, point)

    def precondition(self, ksp: PETSc.KSP) -> None:
        """Make the basis the preconditioner of a KSP, to be destroyed along with it.

        The KSP's matrix is assembled on ``problem.space`` with the problem's Dirichlet unknowns.
        """
        cut = self._meshed("the preconditioner")
        if cut.system.constraint is not None:
            raise InputError("the preconditioner is for positive problems, not for Stokes flow")
        if cut.system.ties or cut.system.free_bodies.count:
            raise InputError(
                "the preconditioner takes no periodic condition, slip or floating body"
            )
        cut.refuse_stale()
        ksp.pc.setType(PETSc.PC.Type.PYTHON)
        ksp.pc.setPythonContext(TwoLevel(cut, self._space))

    def _relaxed(self, rows: np.ndarray, settings: Mapping[str, Any]) -> Solution:
        """The solution that differs from a field, by owned node, by one that meets the ties."""
        checked = OnlineSettings.of(settings, self._cut.quickest_method)
        with one_thread(), CoarseSolver(self._space) as solver:
            task = self._meshed("upscaling").task(self._model.blocks, Load()).relaxing(rows)
            solution = Run(self._cut, solver, task).solve(checked)
        assert isinstance(solution, Solution)
        return solution

    def _meshed(self, what: str) -> MeshedDecomposition:
        self.problem.meshed(what)
        assert isinstance(self._cut, MeshedDecomposition)
        return self._cut
