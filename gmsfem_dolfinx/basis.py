"""The basis: built once, then asked many times."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from petsc4py import PETSc

from gmsfem_dolfinx.errors import InputError, from_keywords
from gmsfem_dolfinx.offline_stage import driver, storage
from gmsfem_dolfinx.offline_stage.settings import OfflineSettings
from gmsfem_dolfinx.offline_stage.sizing import completed
from gmsfem_dolfinx.online_stage.coarse_solver import CoarseSolver
from gmsfem_dolfinx.online_stage.coarse_space import CoarseSpace
from gmsfem_dolfinx.online_stage.preconditioner import TwoLevel
from gmsfem_dolfinx.online_stage.settings import OnlineSettings
from gmsfem_dolfinx.parallel import one_thread
from gmsfem_dolfinx.physics.conditions import Boundary
from gmsfem_dolfinx.physics.fields import Data
from gmsfem_dolfinx.physics.loads import Load
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.results.fields import FineSolution
from gmsfem_dolfinx.results.pictures.basis import plot_grid, plot_modes
from gmsfem_dolfinx.results.run import Run
from gmsfem_dolfinx.results.solution import Solution


def offline(problem: Problem, **settings: Any) -> "Basis":
    """Build the offline space of a problem. Collective.

    The settings are the keys of a case file's ``[offline]`` section: ``coarse_grid``, ``modes``,
    ``threshold``, ``space``, ``partition_of_unity``, ``snapshots``, ``oversampling``,
    ``extra_snapshots`` and ``seed``.
    """
    problem = problem.current()
    checked = completed(problem, from_keywords(OfflineSettings, settings))
    with one_thread():
        model = driver.condensed(problem, checked)
        return Basis(CoarseSpace.offline(driver.with_modes(model, model.layout.own)))


def load_basis(path: str | Path, problem: Problem) -> "Basis":
    """Read a saved basis, on any number of ranks. Collective.

    ``problem`` must have the mesh, the operator and the constrained unknowns that the basis was
    built for. Its source and its boundary values are free.
    """
    with one_thread():
        return Basis(CoarseSpace.offline(storage.load(problem.current(), Path(path))))


class Basis:
    """An offline space, from :func:`offline` or :func:`load_basis`.

    No method changes it, and it owns no PETSc object. All methods are collective.
    """

    def __init__(self, space: CoarseSpace) -> None:
        self._space, self._model = space, space.model

    @property
    def problem(self) -> Problem:
        return self._model.problem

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
        start: FineSolution | None = None,
        reference: FineSolution | None = None,
        callback: Callable[[Solution], None] | None = None,
        **settings: Any,
    ) -> Solution:
        """Enrich the offline space until the estimated error in energy is within the tolerance.

        Each iteration is a Galerkin solve in a larger space, so the error never grows. If a limit
        is reached first, the solution says so in ``converged``.

        Args:
            source, boundary: Replace the problem's, as in :class:`Load`.
            start: An earlier solution on the same mesh, to start from.
            reference: A fine solution, for true errors in the history.
            callback: Called with the offline solution, and with that of each iteration.
            settings: The keys of a case file's ``[online]`` section: ``tolerance``, ``marking``,
                ``theta``, ``indicator``, ``max_iterations`` and ``max_dofs``.
        """
        checked = from_keywords(OnlineSettings, settings)
        self._refuse_stale()
        if start is not None:
            self.problem.require_same_space(start.problem, "start")
        with one_thread(), CoarseSolver() as solver:
            run = Run(self._space, self.problem.load(source, boundary), start)
            return run.solve(solver, checked, reference, callback)

    def solve_many(
        self, loads: Iterable[Load], *, keep_online: bool = False, **settings: Any
    ) -> list[Solution]:
        """Solve for each load in turn, with the settings of :meth:`solve`.

        With ``keep_online``, each load starts with the online functions of those before it.
        """
        checked = from_keywords(OnlineSettings, settings)
        self._refuse_stale()
        space, solutions = self._space, []
        with one_thread(), CoarseSolver() as solver:
            for load in loads:
                run = Run(space, self.problem.load(load.source, load.boundary))
                solutions.append(run.solve(solver, checked))
                space = run.space if keep_online else space
        return solutions

    def updated(self, problem: Problem | None = None) -> "Basis":
        """The basis for changed coefficients. It recomputes only the neighborhoods they touch.

        Args:
            problem: The problem with other coefficients. Leave it out after changing the values
                of a ``fem.Function`` or ``fem.Constant`` coefficient in place, or after moving the
                mesh, which changes all neighborhoods.
        """
        if problem is None:
            problem = self.problem
            problem.check_coefficients()
        self.problem.require_same_space(problem := problem.current(), "the changed problem")
        other_element = problem.space.ufl_element() != self.problem.space.ufl_element()
        if other_element or self.problem.mesh_moved():
            return offline(problem, **self.settings)
        if problem is not self.problem and problem.keys() != self.problem.keys():
            raise InputError("the problem constrains other unknowns than the basis's")
        with one_thread():
            return Basis(self._space.updated(*driver.updated(self._model, problem)))

    def save(self, path: str | Path) -> None:
        """Write the basis to one file. An old file is replaced only once the new one is whole."""
        storage.save(self._model, Path(path))

    def plot(self, path: str | Path) -> Path:
        """Draw the geometry with its coarse grid."""
        return plot_grid(self._model, path)

    def plot_modes(self, path: str | Path, point: Sequence[float] | None = None) -> Path:
        """Draw the functions and the spectrum of the neighborhood at a point, or in the middle."""
        return plot_modes(self._model, path, point)

    def precondition(self, ksp: PETSc.KSP) -> None:
        """Make the basis the preconditioner of a KSP, to be destroyed along with it.

        The KSP's matrix is assembled on ``problem.space`` with the problem's Dirichlet unknowns.
        """
        if self.problem.constraint is not None:
            raise InputError("the preconditioner is for positive problems, not for Stokes flow")
        self._refuse_stale()
        ksp.pc.setType(PETSc.PC.Type.PYTHON)
        ksp.pc.setPythonContext(TwoLevel(self._space))

    def _refuse_stale(self) -> None:
        if self.problem.mesh_moved():
            raise InputError("the mesh moved after the basis was built; use basis.updated()")
        changed = driver.differs(self.problem.fingerprint(), self._model.fingerprint)
        if self.problem.domain.comm.allreduce(np.count_nonzero(changed)):
            raise InputError("a coefficient changed after the basis was built; use basis.updated()")
