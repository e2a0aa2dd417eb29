"""Linear combinations of solutions, answered without solving again."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import ufl
from numpy.typing import ArrayLike

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.parallel import one_thread, summed
from gmsfem_dolfinx.physics.loads import AppliedLoad, Load
from gmsfem_dolfinx.results.fields import FineSolution, integrate
from gmsfem_dolfinx.results.solution import Solution

type Output = Callable[[FineSolution], ufl.Form]


class Superposition:
    """All weighted sums of some solutions of one problem. Building it is collective.

    ``weights`` are one number a solution, or a batch with one such row a query.

    Args:
        solutions: As :meth:`Basis.solve_many` returns them.
        outputs: By name, functions from a solution to a UFL functional that is linear in it.
    """

    def __init__(
        self, solutions: Sequence[Solution], outputs: Mapping[str, Output] | None = None
    ) -> None:
        for solution in solutions:
            solution.problem.meshed("a Superposition")
        if not solutions or not _share_problem(solutions):
            raise InputError(
                "a superposition needs one or more solutions of the same problem, with the same "
                "coefficients"
            )
        self._first, system = solutions[0], solutions[0]._system
        self._loads = [solution._load or system.load(Load()).applied for solution in solutions]
        self._fields = np.array([solution.u.x.array for solution in solutions])
        self._pressures = np.array([s.p.x.array for s in solutions if s.p is not None])
        test = ufl.TestFunction(system.space)
        strained = [system.deformation(system.rows_of(solution.u)) for solution in solutions]
        rows = np.array([system.rows_of(u).ravel() for u in strained])
        products = np.array(
            [rows @ system.assemble(system.problem.form(u, test)).ravel() for u in strained]
        )
        self._gram = summed(system.domain.comm, products)
        self._errors = np.sqrt(abs(self._gram.diagonal())) * [s.estimate for s in solutions]
        self._outputs = {
            name: self._tabulate(name, output, solutions)
            for name, output in (outputs or {}).items()
        }

    def outputs(self, weights: ArrayLike) -> dict[str, np.ndarray]:
        """Each output's value. It touches nothing of fine size, and does not communicate."""
        checked = self._checked(weights)
        return {name: checked @ values for name, values in self._outputs.items()}

    def estimate(self, weights: ArrayLike) -> np.ndarray:
        """The estimated relative error in energy, which grows where the solutions cancel."""
        checked = self._checked(weights)
        size = np.sqrt(abs(np.sum(checked @ self._gram * checked, axis=-1)))
        return abs(checked) @ self._errors / np.maximum(size, np.finfo(float).tiny ** 0.5)

    def solution(self, weights: ArrayLike) -> FineSolution:
        """The fine fields of one query."""
        checked = self._checked(weights)
        if checked.ndim != 1:
            raise InputError("solution takes the weights of one query")
        u, p = self._first.u.copy(), None if self._first.p is None else self._first.p.copy()
        with one_thread():
            np.matmul(checked, self._fields, out=u.x.array)
            if p is not None:
                np.matmul(checked, self._pressures, out=p.x.array)
        problem = self._first.problem.with_strain_times(checked.sum())
        return FineSolution(problem, u, p, _load=AppliedLoad.mixed(checked, self._loads))

    def _checked(self, weights: ArrayLike) -> np.ndarray:
        values = np.asarray(weights, dtype=float)
        if values.shape[-1:] != (len(self._fields),) or not np.isfinite(values).all():
            raise InputError(f"weights must be {len(self._fields)} finite numbers a query")
        return values

    def _tabulate(self, name: str, output: Output, solutions: Sequence[Solution]) -> np.ndarray:
        values = np.array([integrate(output(solution)) for solution in solutions])
        # Doubling and negating are exact in floating point, so a linear output must follow suit.
        for unit, value in zip(np.eye(len(values)), values, strict=True):
            if abs(integrate(output(self.solution(-2 * unit))) + 2 * value) > 1e-10 * abs(value):
                raise InputError(f"the output '{name}' is not linear in the solution")
        return values


def _share_problem(solutions: Sequence[Solution]) -> bool:
    first = solutions[0].problem
    if any(one.problem.space is not first.space for one in solutions):
        return False
    return not first.domain.comm.allreduce(any(one.problem is not first for one in solutions))
