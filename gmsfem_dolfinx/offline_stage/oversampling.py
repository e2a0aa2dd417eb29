"""The paper's randomized snapshots: random data some layers of fine cells further out."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.coarse.layout import Layout
from gmsfem_dolfinx.coarse.partition import row
from gmsfem_dolfinx.offline_stage.block import Block, ConstrainedBlock
from gmsfem_dolfinx.offline_stage.factors import SparseLU
from gmsfem_dolfinx.offline_stage.neighborhood import Neighborhood

# Only interface values are taken from these solves, and they are extended exactly afterwards.
_DIVERGENCE_PENALTY = 1e4


class Oversampled:
    """A neighborhood grown by ``layers`` of fine cells, as far as the blocks around it reach."""

    def __init__(
        self, neighborhood: Neighborhood, layout: Layout, blocks: Mapping[int, Block], layers: int
    ) -> None:
        around = [blocks[index] for index in row(layout.partition.reach, neighborhood.index)]
        torn = np.concatenate([block.unknowns for block in around])
        unknowns, at, copies = np.unique(torn, return_inverse=True, return_counts=True)
        glue = sparse.eye_array(len(unknowns), format="csr")[at]
        matrix = glue.T @ sparse.block_diag([_penalized(block) for block in around]) @ glue
        links = glue.T @ sparse.block_diag([_links(block) for block in around]) @ glue

        nodes, components = np.divmod(unknowns, layout.width)
        own = np.concatenate([block.unknowns for block, _ in neighborhood.parts])
        inside = np.isin(unknowns, own)
        complete = copies == np.diff(layout.partition.classes.indptr)[layout.classes[nodes]]
        for _ in range(layers - 1):
            if np.array_equal(grown := (links @ inside > 0) & complete, inside):
                break
            inside = grown
        rim = np.flatnonzero((links @ inside > 0) & ~inside & layout.free[unknowns])
        self._rim = rim[np.lexsort((components[rim], layout.keys[nodes[rim]]))]
        solved = np.flatnonzero(inside & layout.free[unknowns])
        rows = matrix.tocsr()[solved]
        self._factor, self._coupling = SparseLU(rows[:, solved]), rows[:, self._rim]
        interface = layout.unknowns[neighborhood.places[neighborhood.inner : neighborhood.skeleton]]
        self._interface = unknowns[solved].searchsorted(interface)
        self._constants = np.eye(layout.width)[interface % layout.width]

    def interface_values(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """The traces of ``count`` solutions with Gaussian data, and of the constants."""
        noise = generator.standard_normal((len(self._rim), count))
        traces = self._factor.solve(-self._coupling @ noise)[self._interface]
        return np.hstack([traces, self._constants])


def _penalized(block: Block) -> sparse.csr_array:
    if not isinstance(block, ConstrainedBlock):
        return block.stiffness
    squared = block.divergence.T @ (block.divergence / block.volumes[:, None])
    return block.stiffness + _DIVERGENCE_PENALTY * block.diagonal.sum() / squared.trace() * squared


def _links(block: Block) -> sparse.csr_array:
    """Which unknowns share a cell, by the stored pattern: values can cancel."""
    pattern = (block.divergence if isinstance(block, ConstrainedBlock) else block.stiffness).copy()
    pattern.data[:] = 1
    return pattern.T @ pattern if isinstance(block, ConstrainedBlock) else pattern
