"""The plain fine solve, against which multiscale solutions are measured."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from mpi4py import MPI

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse

from gmsfem_dolfinx.direct import checked_solve, direct_solver
from gmsfem_dolfinx.parallel import notice
from gmsfem_dolfinx.physics.conditions import Boundary, Points
from gmsfem_dolfinx.physics.fields import Data
from gmsfem_dolfinx.physics.loads import FineLoad, Load, State
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.results.fields import FineSolution, fine_solution
from gmsfem_dolfinx.tables import unknowns_of

PREFIX = "gmsfem_fine_"

_MOST_REFINEMENTS = 30

# Relative errors in energy: below the first, refinement stops; above the second, it has failed.
_REFINED, _UNTRUSTWORTHY = 1e-11, 1e-6


def solve_fine(
    problem: Problem,
    *,
    source: Data = None,
    boundary: Boundary | None = None,
    points: Points | None = None,
) -> FineSolution:
    """Solve the global fine system with MUMPS and iterative refinement. Collective.

    ``source``, ``boundary`` and ``points`` replace the problem's, as in :class:`Load`. The solution
    of a problem on a tiled domain lies on its ``expanded()``.
    """
    system = problem.current().expanded().meshed("solve_fine")
    load = system.load(Load(source=source, boundary=boundary, points=points))
    with _factored(system) as solve:
        values = system.ties.completed(load.rest.values)
        state, last = State(values, np.zeros_like(load.rest.inflows)), np.inf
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
    return fine_solution(system, system.whole(load, state), load.applied)._measured()


@contextmanager
def _factored(system: FineSystem) -> Iterator[Callable[[FineLoad], State]]:
    """A solver for loads whose prescribed values are zero."""
    fixed = ~system.free.ravel()
    cell_dofs = np.empty(0, dtype=int)
    if system.constraint is not None:
        cell_dofs = system.cell_space.dofmap.list[: len(system.nodes.of_cell), 0]
        fixed = np.append(fixed, _pinned_cells(system)[cell_dofs.argsort()])

    def solve(load: FineLoad) -> State:
        right.array[:] = np.append(load.forces, load.inflows[cell_dofs.argsort()]) * ~fixed
        checked_solve(solver, right, left, "fine")
        u, p = np.split(left.array_r.copy(), [load.forces.size])
        return State(system.ties.completed(u.reshape(load.forces.shape)), p[cell_dofs])

    with ExitStack() as stack:
        matrix = _tied(system, _assemble(system)) if system.ties else _assemble(system)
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


def _tied(system: FineSystem, matrix: PETSc.Mat) -> PETSc.Mat:
    """TᵀAT in place of A, with room on the whole diagonal."""
    nodes, comm = system.nodes, system.domain.comm
    starts, masters = matrix.getOwnershipRanges(), system.ties.periodic.numbers[: nodes.owned]
    first_nodes = np.cumsum([0, *comm.allgather(nodes.owned)])
    owners = first_nodes.searchsorted(masters, side="right") - 1
    columns = (starts - nodes.width * first_nodes)[owners].repeat(nodes.width)
    columns += unknowns_of(masters, nodes.width)
    own = np.arange(*matrix.getOwnershipRange())
    slip = system.ties.slip.among(np.arange(nodes.owned)).matrix(nodes.owned)
    local = sparse.block_diag([slip, sparse.eye_array(len(own) - len(columns))], format="coo")
    # Zeros on the diagonal of T put an entry on that of the product.
    entries = np.append(local.data, np.zeros(len(own)))
    rows = np.append(local.row, own - starts[comm.rank])
    columns = np.append(np.append(columns, own[len(columns) :])[local.col], own)
    table = sparse.coo_array((entries, (rows, columns)), shape=(len(own), starts[-1])).tocsr()
    csr = table.indptr.astype(PETSc.IntType), table.indices.astype(PETSc.IntType), table.data
    ties = PETSc.Mat().createAIJ(matrix.getSizes(), bsize=matrix.getBlockSize(), csr=csr, comm=comm)
    product = matrix.PtAP(ties)
    for handle in (matrix, ties):
        handle.destroy()
    return product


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
