"""Direct solves with MUMPS, as the coarse and the fine system share them."""

from collections.abc import Mapping

import numpy as np
from petsc4py import PETSc

from gmsfem_dolfinx.errors import SolverError

_ORDERING, _EXTRA_MEMORY = 7, 14  # MUMPS's numbers for these controls.
_MINIMUM_FILL, _AUTOMATIC = 2, 7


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
    solver.pc.setFactorSolverType("mumps")
    solver.pc.setFactorSetUpSolverType()
    factor = solver.pc.getFactorMatrix()
    ordering = _AUTOMATIC if large_fronts else _MINIMUM_FILL
    # The extra memory is for the pivots that pressures delay.
    for control, value in {_ORDERING: ordering, _EXTRA_MEMORY: 200, **(controls or {})}.items():
        factor.setMumpsIcntl(control, value)
    factor.destroy()
    solver.setFromOptions()
    return solver


def checked_solve(solver: PETSc.KSP, right: PETSc.Vec, left: PETSc.Vec, system: str) -> None:
    solver.solve(right, left)
    if (reason := solver.getConvergedReason()) <= 0 or not np.isfinite(left.norm()):
        raise SolverError(f"the {system} solver failed, with PETSc's reason {reason}")
