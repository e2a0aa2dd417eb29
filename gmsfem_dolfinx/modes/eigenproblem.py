"""The local spectral problem A x = λ S x in the space of the snapshots."""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc
from scipy.linalg import lapack
from slepc4py import SLEPc

from gmsfem_dolfinx.errors import SolverError

# Squared distance below which a unit snapshot counts as a combination of the others.
_DEPENDENT = 1e-11


def lowest_modes(
    stiffness: np.ndarray, weight: np.ndarray, count: int, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """All eigenvalues in increasing order, and the eigenvectors of the ``count`` lowest and of
    any others below ``threshold``.

    Either matrix may be singular, so SLEPc solves S x = μ (A + S) x, with μ = 1 / (1 + λ).
    """
    both = stiffness + weight
    kept, scale = independent(both)
    size = len(kept)
    if not size:
        return np.empty(0), np.empty((len(both), 0))
    with ExitStack() as stack:
        matrices = []
        for matrix in (weight, both):
            scaled = np.asfortranarray(matrix[np.ix_(kept, kept)] * np.outer(scale, scale))
            matrices.append(PETSc.Mat().createDense(size, array=scaled, comm=PETSc.COMM_SELF))
            stack.callback(matrices[-1].destroy)
        solver, vector = SLEPc.EPS().create(PETSc.COMM_SELF), matrices[0].createVecRight()
        stack.callback(solver.destroy)
        stack.callback(vector.destroy)
        solver.setOperators(*matrices)
        solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        solver.setType(SLEPc.EPS.Type.LAPACK)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
        solver.solve()
        if solver.getConvergedReason() <= 0 or solver.getConverged() < size:
            raise SolverError(f"a local eigenproblem failed, reason {solver.getConvergedReason()}")
        inverses = np.array([solver.getEigenvalue(k).real for k in range(size)])
        eigenvalues = np.maximum(1 / np.maximum(inverses, 1e-16) - 1, 0)
        wanted = min(max(count, int(np.sum(eigenvalues < threshold))), size)
        vectors = np.zeros((len(both), wanted))
        for k in range(wanted):
            solver.getEigenvector(k, vector)
            vectors[kept, k] = scale * vector.array_r
    return eigenvalues, vectors


def independent(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A largest independent set among vectors with this Gram matrix, and their inverse lengths."""
    nonzero = np.flatnonzero(gram.diagonal() > 0)
    if not len(nonzero):
        return nonzero, np.empty(0)
    scale = 1 / np.sqrt(gram.diagonal()[nonzero])
    unit = gram[np.ix_(nonzero, nonzero)] * np.outer(scale, scale)
    _, pivots, rank, _ = lapack.dpstrf(unit, tol=_DEPENDENT)
    chosen = np.sort(pivots[:rank] - 1)
    return nonzero[chosen], scale[chosen]
