"""The local spectral problem A x = λ S x in the space of the snapshots."""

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
    scales, at = scale * scale[:, None], (kept[:, None], kept)
    inverses, unit_vectors = _solved(weight[at] * scales, both[at] * scales)
    eigenvalues = np.maximum(1 / np.maximum(inverses, 1e-16) - 1, 0)
    wanted = min(max(count, int(np.count_nonzero(eigenvalues < threshold))), size)
    vectors = np.zeros((len(both), wanted))
    vectors[kept] = scale[:, None] * unit_vectors[:, :wanted]
    return eigenvalues, vectors


def _solved(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of a definite pencil in decreasing order, and its eigenvectors.

    SLEPc's solver of dense problems is called directly: an EPS around it costs more than the solve.
    """
    size, solver, parts = len(left), SLEPc.DS().create(PETSc.COMM_SELF), SLEPc.DS.MatType
    try:
        solver.setType(SLEPc.DS.Type.GHEP)
        solver.allocate(size)
        solver.setDimensions(size, 0, 0)
        for part, values in ((parts.A, left), (parts.B, right)):
            matrix = solver.getMat(part)
            matrix.getDenseArray()[:] = values
            solver.restoreMat(part, matrix)
        solver.setState(SLEPc.DS.StateType.RAW)
        eigenvalues = np.real(solver.solve())
        matrix = solver.getMat(parts.Q)
        vectors = matrix.getDenseArray(readonly=True)[:, ::-1].copy()
        solver.restoreMat(parts.Q, matrix)
    except PETSc.Error as error:
        raise SolverError(f"a local eigenproblem failed, with SLEPc's code {error.ierr}") from None
    finally:
        solver.destroy()
    return eigenvalues[::-1], vectors


def independent(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A largest independent set among vectors with this Gram matrix, and their inverse lengths."""
    squares = gram.diagonal()
    scale = np.where(squares > 0, squares, np.inf) ** -0.5
    if not scale.any():
        return np.empty(0, dtype=int), np.empty(0)
    _, pivots, rank, _ = lapack.dpstrf(gram * scale * scale[:, None], tol=_DEPENDENT)
    chosen = np.sort(pivots[:rank] - 1)
    return chosen, scale[chosen]
