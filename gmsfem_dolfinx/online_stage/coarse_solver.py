"""The coarse system in PETSc."""

from types import TracebackType
from typing import Self

import numpy as np
from petsc4py import PETSc

from gmsfem_dolfinx.direct import checked_solve, direct_solver
from gmsfem_dolfinx.online_stage.coarse_space import CoarseSpace

PREFIX = "gmsfem_coarse_"

# Functions of different neighborhoods can be dependent (hats times rotations always are), and
# this, added to their unit energies, keeps the matrix regular. It is no penalty on the answer:
# the system only ever yields corrections to true residuals, and the constraint rows are exact.
SHIFT = 1e-13

_FEW_NEIGHBORS = 10


class CoarseSolver:
    """Factors the matrix of the space it is last asked about. Collective; destroy it after use."""

    def __init__(self) -> None:
        self._space: CoarseSpace | None = None
        self._handles: list[PETSc.Object] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: object, trace: TracebackType | None) -> None:
        self.destroy()

    def destroy(self) -> None:
        self._space = None
        while self._handles:
            self._handles.pop().destroy()

    def solve(self, space: CoarseSpace, loads: np.ndarray) -> np.ndarray:
        """The whole coarse solution, from this rank's part of the right-hand side."""
        if not space.size:
            return loads
        if space is not self._space:
            self._set_up(space, len(loads))
        _, solver, right, left = self._handles
        right.array[:] = loads
        checked_solve(solver, right, left, "coarse")
        return np.concatenate(space.model.layout.comm.allgather(left.array_r))

    def _set_up(self, space: CoarseSpace, owned: int) -> None:
        self.destroy()
        matrix, partition = _assemble(space, owned), space.model.layout.partition
        crowded = partition.overlaps.nnz > _FEW_NEIGHBORS * np.count_nonzero(partition.colours >= 0)
        self._handles = [matrix, direct_solver(matrix, PREFIX, crowded), *matrix.createVecs()]
        self._space = space


def _assemble(space: CoarseSpace, owned: int) -> PETSc.Mat:
    comm = space.model.layout.comm
    rows, columns, values = space.triplets()
    diagonal = np.full(space.size, SHIFT)
    diagonal[space.pressures] = space.pinned
    mine = space.counts[space.owners < comm.rank].sum() + np.arange(owned)
    matrix = PETSc.Mat().createAIJ(((owned, space.size),) * 2, comm=comm)
    matrix.setPreallocationCOO(
        np.concatenate([rows, columns, mine], dtype=PETSc.IntType),
        np.concatenate([columns, rows, mine], dtype=PETSc.IntType),
    )
    matrix.setValuesCOO(np.concatenate([values, values, diagonal[mine]]))
    return matrix
