"""The offline space and the local solves as a two-level preconditioner for PETSc."""

import numpy as np
from petsc4py import PETSc

from gmsfem_dolfinx.algebra.fields import BlockFields
from gmsfem_dolfinx.decomposition.meshed.decomposition import MeshedDecomposition
from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.online.coarse_solver import CoarseSolver
from gmsfem_dolfinx.online.coarse_space import CoarseSpace
from gmsfem_dolfinx.online.iterate import Iterate
from gmsfem_dolfinx.online.load import CondensedLoad
from gmsfem_dolfinx.parallel import fail_together, one_thread
from gmsfem_dolfinx.physics.loads import FineLoad


class TwoLevel:
    """The context of a PETSc PC of type "python".

    With Q the coarse solve and M the sum of the local solves, it applies the symmetric positive
    operator Q + (I − QA) M (I − AQ) on the skeleton, and solves exactly inside the blocks.
    """

    def __init__(self, decomposition: MeshedDecomposition, space: CoarseSpace) -> None:
        self._space, self._solver, self._transfer = (
            space,
            CoarseSolver(space),
            decomposition.transfer,
        )
        system = decomposition.system
        self._fixed = system.boundary.constrained[: system.nodes.owned]

    def setUp(self, pc: PETSc.PC) -> None:
        diagonal = pc.getOperators()[1].getDiagonal()
        self._diagonal = diagonal.array_r.copy()
        diagonal.destroy()
        with fail_together(self._space.model.layout.comm):
            if self._diagonal.size != self._fixed.size:
                raise InputError("the matrix was not assembled on the space of the basis's problem")

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        model, forces = self._space.model, residual.array_r.reshape(self._fixed.shape)
        with one_thread():
            fine = FineLoad(forces * ~self._fixed, np.zeros_like(forces), np.empty(0))
            loads = self._transfer.loads(fine, model.blocks)
            iterate = Iterate(model, CondensedLoad(model, loads), np.zeros(model.layout.size))
            iterate.correct(self._solver)
            iterate.add(iterate.survey(with_total=True).total)
            iterate.correct(self._solver)
            found = BlockFields(model.layout, model.blocks, loads, iterate.reduced)
            free = self._transfer.state(found.of).u
        fixed = self._fixed.ravel()
        correction.array[:] = np.where(fixed, residual.array_r / self._diagonal, free.ravel())

    def destroy(self, pc: PETSc.PC) -> None:
        self._solver.destroy()
