"""Direct solves with MUMPS, as the coarse and the fine system share them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from gmsfem_dolfinx.errors import InputError, SolverError

_ORDERING, _EXTRA_MEMORY = 7, 14  # MUMPS's numbers for these controls.
_MINIMUM_FILL, _AUTOMATIC = 2, 7
_FACTORING = (PETSc.PC.Type.LU, PETSc.PC.Type.CHOLESKY)
# PETSc's codes for an unsupported, wrong or out-of-range value, an unknown type and no such factor.
_REFUSALS = (56, 62, 63, 86, 92)


def direct_solver(
    matrix: PETSc.Mat, prefix: str, large_fronts: bool, controls: Mapping[int, int] | None = None
) -> PETSc.KSP:
    """A solver of a symmetric matrix, which PETSc options under ``prefix`` may change.

    ``large_fronts`` is for graphs with large separators, as 3D meshes have. Only there does nested
    dissection save more than it costs; and there LU beats LDLᵀ, whose updates take a slow path
    through OpenBLAS.
    """
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOptionsPrefix(prefix)
    solver.setOperators(matrix)
    solver.setType(PETSc.KSP.Type.PREONLY)
    solver.pc.setType(PETSc.PC.Type.LU if large_fronts else PETSc.PC.Type.CHOLESKY)
    ordering = _AUTOMATIC if large_fronts else _MINIMUM_FILL
    try:
        with _blaming_options(prefix):
            solver.setFromOptions()
            # The extra memory is for the pivots that pressures delay.
            _prefer_mumps(solver.pc, {_ORDERING: ordering, _EXTRA_MEMORY: 200, **(controls or {})})
    except Exception:
        solver.destroy()
        raise
    return solver


def checked_solve(solver: PETSc.KSP, right: PETSc.Vec, left: PETSc.Vec, system: str) -> None:
    with _blaming_options(solver.getOptionsPrefix()):
        solver.solve(right, left)
    if (reason := solver.getConvergedReason()) <= 0 or not np.isfinite(left.norm()):
        raise SolverError(f"the {system} solver failed, with PETSc's reason {reason}")


def _prefer_mumps(preconditioner: PETSc.PC, controls: Mapping[int, int]) -> None:
    """MUMPS reads its options later, as it analyses the matrix, so they win over ``controls``."""
    prefix = preconditioner.getOptionsPrefix()
    options = PETSc.Options(prefix)
    package = options.getString("pc_factor_mat_solver_type", "mumps")
    if preconditioner.getType() not in _FACTORING or package.lower() != "mumps":
        return
    preconditioner.setFactorSolverType("mumps")
    # Else PETSc would hand MUMPS the ordering of its own package, with four times the fill.
    preconditioner.setFactorOrdering(options.getString("pc_factor_mat_ordering_type", "external"))
    preconditioner.setFactorSetUpSolverType()
    factor = preconditioner.getFactorMatrix()
    # A factor made ahead of the set-up inherits no prefix, and would read the bare options.
    factor.setOptionsPrefix(prefix)
    for control, value in controls.items():
        factor.setMumpsIcntl(control, value)
    factor.destroy()


@contextmanager
def _blaming_options(prefix: str) -> Iterator[None]:
    """Turn PETSc's refusal of a user's option, which all ranks meet, into an ``InputError``."""
    try:
        yield
    except PETSc.Error as error:
        given = [f"-{prefix}{name}" for name in PETSc.Options(prefix).getAll()]
        if not given or error.ierr not in _REFUSALS:
            raise
        cause = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
        raise InputError(f"PETSc refuses {' or '.join(given)}: {cause}") from None
