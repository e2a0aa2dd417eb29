"""The plain fine solve, against which multiscale solutions are measured."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from mpi4py import MPI

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from gmsfem_dolfinx.direct import checked_solve, direct_solver
from gmsfem_dolfinx.parallel import notice
from gmsfem_dolfinx.physics.conditions import Boundary
from gmsfem_dolfinx.physics.fields import Data
from gmsfem_dolfinx.physics.loads import FineLoad, Load, State
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.reactions import applied_load
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.results.fields import FineSolution, fine_solution

PREFIX = "gmsfem_fine_"

_MOST_REFINEMENTS = 30

# Relative errors in energy: below the first, refinement stops; above the second, it has failed.
_REFINED, _UNTRUSTWORTHY = 1e-11, 1e-6


def solve_fine(
    problem: Problem, *, source: Data = None, boundary: Boundary | None = None
) -> FineSolution:
    """Solve the global fine system with MUMPS and iterative refinement. Collective.

    ``source`` and ``boundary`` replace the problem's, as in :meth:`Basis.solve`. The solution
    of a problem on a tiled domain lies on its ``expanded()``.
    """
    system = problem.current().expanded().meshed("solve_fine")
    load = system.load(source, boundary)
    with _factored(system) as solve:
        state, last = State(load.rest.values, np.zeros_like(load.rest.inflows)), np.inf
        state += solve(system.residual(load.rest, state))
        for _ in range(_MOST_REFINEMENTS):
            correction = solve(system.residual(load.rest, state))
            if (error := system.norm(system.function(correction.u))) > 0.9 * last:
                break
            state, last = state + correction, error
            size = system.norm(system.function(state.u)) + 1e-6 * system.pressure_norm(state)
            if error <= _REFINED * size:
                break
    if error > _UNTRUSTWORTHY * size:
        notice(
            system.domain.comm,
            f"In the fine solve, round-off leaves an error of about {error / size:.0e}.",
        )
    whole = load.whole(state, system.boundary.constrained)
    applied = applied_load(system, Load(source=source, boundary=boundary))
    return fine_solution(system, whole, applied)._measured()


@contextmanager
def _factored(system: FineSystem) -> Iterator[Callable[[FineLoad], State]]:
    """A solver for loads whose prescribed values are zero."""
    fixed = system.boundary.constrained[: system.nodes.owned].ravel()
    cell_dofs = np.empty(0, dtype=int)
    if system.constraint is not None:
        cell_dofs = system.cell_space.dofmap.list[: len(system.nodes.of_cell), 0]
        fixed = np.append(fixed, _pinned_cells(system)[cell_dofs.argsort()])

    def solve(load: FineLoad) -> State:
        right.array[:] = np.append(load.forces, load.inflows[cell_dofs.argsort()]) * ~fixed
        checked_solve(solver, right, left, "fine")
        u, p = np.split(left.array_r.copy(), [load.forces.size])
        return State(u.reshape(load.forces.shape), p[cell_dofs])

    with ExitStack() as stack:
        matrix = _assemble(system)
        left, right = matrix.createVecs()
        for handle in (matrix, left, right):
            stack.callback(handle.destroy)
        rows = np.flatnonzero(fixed) + matrix.getOwnershipRange()[0]
        matrix.zeroRowsColumns(rows.astype(PETSc.IntType), matrix.getDiagonal(left).max()[1])
        solver = direct_solver(matrix, PREFIX, system.domain.dim > 2)
        stack.callback(solver.destroy)
        yield solve


def _assemble(system: FineSystem) -> PETSc.Mat:
    form = system.problem.form(ufl.TrialFunction(system.space), ufl.TestFunction(system.space))
    if system.constraint is not None:
        cells = system.cell_space
        divergence = system.constraint.form(
            ufl.TrialFunction(system.space), ufl.TestFunction(cells)
        )
        # Zeros on the diagonal leave room to pin a pressure.
        zero = fem.Constant(system.domain.mesh, 0.0)
        nothing = zero * ufl.TrialFunction(cells) * ufl.TestFunction(cells) * ufl.dx
        form = [[form, ufl.adjoint(divergence)], [divergence, nothing]]
    matrix = dolfinx.fem.petsc.assemble_matrix(fem.form(form))
    matrix.assemble()
    return matrix


def _pinned_cells(system: FineSystem) -> np.ndarray:
    """A mask of one cell in each sealed body."""
    assert system.constraint is not None
    comm, of_cell = system.domain.comm, system.bodies.of_cell
    bodies, cells = np.unique(of_cell, return_index=True)
    first_ranks = np.full(len(system.bodies), comm.size)
    first_ranks[bodies] = comm.rank
    comm.Allreduce(MPI.IN_PLACE, first_ranks, op=MPI.MIN)
    pinned = np.zeros(len(of_cell), dtype=bool)
    pinned[cells] = (first_ranks[bodies] == comm.rank) & np.isin(
        bodies, system.constraint.sealed_bodies
    )
    return pinned
