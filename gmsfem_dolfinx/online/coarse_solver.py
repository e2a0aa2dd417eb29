"""The coarse system in PETSc."""

import itertools
from types import TracebackType
from typing import Self

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from gmsfem_dolfinx.direct import checked_solve, direct_solver
from gmsfem_dolfinx.online.coarse_space import CoarseSpace
from gmsfem_dolfinx.parallel import exchange
from gmsfem_dolfinx.tables import filled

PREFIX = "gmsfem_coarse_"

# Functions of different neighborhoods can be dependent (hats times rotations always are), and
# this, added to their unit energies, keeps the matrix regular. It is no penalty on the answer:
# the system only ever yields corrections to true residuals, and the constraint rows are exact.
SHIFT = 1e-13


class CoarseSolver:
    """Factors a space's matrix on first use. Collective; destroy it after use."""

    def __init__(self, space: CoarseSpace) -> None:
        self.space = space
        self._handles: list[PETSc.Object] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: object, trace: TracebackType | None) -> None:
        self.destroy()

    def destroy(self) -> None:
        while self._handles:
            self._handles.pop().destroy()

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """The coarse solution, in place of this rank's share of the right-hand side."""
        if not (space := self.space).size:
            return loads
        if not self._handles:
            self._set_up(space)
        comm, (_, solver, right, left) = space.model.layout.comm, self._handles
        loads[_pinned(space)] = 0
        counts = np.diff(right.getOwnershipRanges())
        comm.Reduce_scatter(loads, right.array, counts)
        checked_solve(solver, right, left, "coarse")
        comm.Allgatherv(left.array_r, (loads, counts))
        return loads

    def _set_up(self, space: CoarseSpace) -> None:
        matrix, partition = _assemble(space), space.model.layout.partition
        crowded = partition.grid.dim > 2 or partition.demands.edges
        self._handles = [matrix, direct_solver(matrix, PREFIX, crowded), *matrix.createVecs()]


def _pinned(space: CoarseSpace) -> np.ndarray:
    return np.flatnonzero(space.model.pinned)


def _assemble(space: CoarseSpace) -> PETSc.Mat:
    comm, half, pinned = space.model.layout.comm, space.half, _pinned(space)
    if len(pinned):  # Pressures come first, so they are columns of H and never rows.
        half = filled(half, half.data * ~np.isin(half.indices, pinned))
    diagonal = np.full(space.size, SHIFT)
    diagonal[space.pressures], diagonal[pinned] = np.finfo(float).tiny, 1
    bounds = space.size * np.arange(comm.size + 1) // comm.size
    whole, (first, last) = half + half.T, bounds[comm.rank : comm.rank + 2]
    parts = exchange(comm, [whole[low:high] for low, high in itertools.pairwise(bounds)])
    shape = (last - first, space.size)
    rows = sum(parts, sparse.diags_array(diagonal[first:last], offsets=first, shape=shape).tocsr())
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ((shape, shape), csr=csr, comm=comm)
