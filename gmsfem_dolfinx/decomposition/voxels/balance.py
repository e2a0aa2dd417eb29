"""From an inexact potential on face elements to fluxes that balance exactly.

The fluxes of a solution balance inside each block. What they miss on a face between two blocks is
the residual. The two share it, and pass on to each other what keeps every block's net inflow zero.
Each block then carries its share away by a local solve. The potential jumps between blocks
afterwards, but its flux does not.
"""

from collections.abc import Iterator
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from gmsfem_dolfinx.algebra.constrained import condensed
from gmsfem_dolfinx.algebra.fields import BlockFields, Chunk
from gmsfem_dolfinx.algebra.submesh import Matrices
from gmsfem_dolfinx.direct import checked_solve, direct_solver
from gmsfem_dolfinx.parallel import fail_together, summed


class BalancedFields:
    """Making it is collective, and ``of`` is not."""

    def __init__(self, found: BlockFields, residual: np.ndarray) -> None:
        self._found, layout = found, found.layout
        count, none = len(layout.partition.blocks), [np.empty(0, dtype=int)]
        places, blocks, diagonal, is_held = [*none], [*none], [np.empty(0)], np.zeros(count)
        for kind, block in found.blocks.items():
            own = layout.blocks[kind][: layout.owned[kind]]
            places.append(layout.places[kind][: len(own)].ravel())
            blocks.append(own.repeat(len(block.skeleton)))
            diagonal.append(np.tile(block.diagonal[block.skeleton], len(own)))
            is_held[own] = len(block.fixed)
        at, block_of, stiffness = map(np.concatenate, (places, blocks, diagonal))

        def of_both(values: np.ndarray) -> np.ndarray:
            """The sum over the two sides of each face."""
            return layout.halo.add(np.bincount(at, values, layout.size).astype(float))

        # The stiffer side takes more of the residual, and faces pass on more if they conduct well.
        self._per_stiffness = residual / of_both(stiffness)
        self._conductances = 1 / of_both(1 / stiffness)
        self._pairs = of_both(block_of).astype(np.int64)
        entries = self._conductances[at], (block_of, self._pairs[at] - block_of)
        links = layout.comm.allreduce(sparse.csr_array(entries, shape=(count, count)))
        inflows = np.bincount(block_of, stiffness * self._per_stiffness[at], count).astype(float)
        inflows, is_held = summed(layout.comm, np.stack([inflows, is_held]))
        self._levels = np.zeros(count)
        with fail_together(layout.comm):
            if layout.comm.rank == 0 and len(loose := np.flatnonzero(is_held == 0)):
                network = (sparse.diags_array(links.sum(axis=1)) - links).tocsr()
                self._levels[loose] = _solved(network[loose][:, loose], inflows[loose])
        layout.comm.Bcast(self._levels)

    def of(self, kind: int, rows: np.ndarray) -> Iterator[Chunk]:
        layout, block = self._found.layout, self._found.blocks[kind]
        free = block.nodes.free.copy()
        if free.all():  # Its net inflow is zero, so any one value may be held.
            free[block.diagonal.argmax()] = False
        nodes = replace(block.nodes, free=free, skeleton=block.nodes.skeleton[:0])
        alone = condensed(Matrices(block.stiffness), nodes, bubbles=False)
        for chunk, fields, pressures in self._found.of(kind, rows):
            at, own = layout.places[kind][rows[chunk]], layout.blocks[kind][rows[chunk], None]
            falls = self._levels[own] - self._levels[self._pairs[at] - own]
            shares = block.diagonal[block.skeleton] * self._per_stiffness[at]
            forces = block.field((shares - self._conductances[at] * falls).T, block.skeleton)
            fields[:, alone.interior] += alone.respond(forces[alone.interior])[0].T
            yield chunk, fields, pressures


def _solved(network: sparse.csr_array, inflows: np.ndarray) -> np.ndarray:
    network.sort_indices()
    csr = network.indptr.astype(PETSc.IntType), network.indices.astype(PETSc.IntType), network.data
    handles = [matrix := PETSc.Mat().createAIJ(network.shape, csr=csr, comm=MPI.COMM_SELF)]
    try:
        handles += [solver := direct_solver(matrix, "gmsfem_balance_", True), *matrix.createVecs()]
        right, left = handles[2:]
        right.array[:] = inflows
        checked_solve(solver, right, left, "balancing")
        return left.array_r.copy()
    finally:
        for handle in reversed(handles):
            handle.destroy()
