"""The plain fine solve, against which multiscale solutions are measured."""

from contextlib import ExitStack

from mpi4py import MPI

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from gmsfem_dolfinx.direct import checked_solve, direct_solver
from gmsfem_dolfinx.physics.conditions import Boundary
from gmsfem_dolfinx.physics.fields import Data
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.results.fields import FineSolution, pressure_function

PREFIX = "gmsfem_fine_"
_ONE_REFINEMENT = {10: -1}  # As a control of MUMPS.


def solve_fine(
    problem: Problem, *, source: Data = None, boundary: Boundary | None = None
) -> FineSolution:
    """Solve the global fine system with MUMPS. Collective.

    ``source`` and ``boundary`` replace the problem's, as in :meth:`Basis.solve`.
    """
    load, owned = problem.load(source, boundary), problem.nodes.owned
    forces, values = load.forces.ravel(), load.values.ravel()
    fixed = problem.boundary.constrained[:owned].ravel()
    cell_dofs = problem.cell_space.dofmap.list[: len(problem.nodes.of_cell), 0]
    if problem.constraint is not None:
        zeros = np.zeros(len(cell_dofs))
        forces, values = np.append(forces, zeros), np.append(values, zeros)
        fixed = np.append(fixed, _pinned_cells(problem)[cell_dofs.argsort()])
    with ExitStack() as stack:
        matrix = _assemble(problem)
        left, right = matrix.createVecs()
        for handle in (matrix, left, right):
            stack.callback(handle.destroy)
        diagonal = matrix.getDiagonal(left).max()[1]
        left.array[:], right.array[:] = values, forces
        rows = np.flatnonzero(fixed) + matrix.getOwnershipRange()[0]
        matrix.zeroRowsColumns(rows.astype(PETSc.IntType), diagonal, left, right)
        solver = direct_solver(matrix, PREFIX, problem.domain.dim > 2, _ONE_REFINEMENT)
        stack.callback(solver.destroy)
        checked_solve(solver, right, left, "fine")
        u, p = np.split(left.array_r.copy(), [load.forces.size])
    pressure = pressure_function(problem, p[cell_dofs] if len(p) else p)
    return FineSolution(problem, problem.function(u), pressure)


def _assemble(problem: Problem) -> PETSc.Mat:
    form = problem.form(ufl.TrialFunction(problem.space), ufl.TestFunction(problem.space))
    if problem.constraint is not None:
        cells = problem.cell_space
        divergence = problem.constraint.form(
            ufl.TrialFunction(problem.space), ufl.TestFunction(cells)
        )
        # Zeros on the diagonal leave room to pin a pressure.
        zero = fem.Constant(problem.domain.mesh, 0.0)
        nothing = zero * ufl.TrialFunction(cells) * ufl.TestFunction(cells) * ufl.dx
        form = [[form, ufl.adjoint(divergence)], [divergence, nothing]]
    matrix = dolfinx.fem.petsc.assemble_matrix(fem.form(form))
    matrix.assemble()
    return matrix


def _pinned_cells(problem: Problem) -> np.ndarray:
    """A mask of one cell in each sealed body."""
    assert problem.constraint is not None
    comm, of_cell = problem.domain.comm, problem.bodies.of_cell
    bodies, cells = np.unique(of_cell, return_index=True)
    first_ranks = np.full(len(problem.bodies), comm.size)
    first_ranks[bodies] = comm.rank
    comm.Allreduce(MPI.IN_PLACE, first_ranks, op=MPI.MIN)
    pinned = np.zeros(len(of_cell), dtype=bool)
    pinned[cells] = (first_ranks[bodies] == comm.rank) & np.isin(
        bodies, problem.constraint.sealed_bodies
    )
    return pinned
