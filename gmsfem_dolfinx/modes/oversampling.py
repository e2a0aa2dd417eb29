"""The paper's randomized snapshots: random data some layers of fine cells further out."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.factors import SparseLU
from gmsfem_dolfinx.algebra.layout import Layout
from gmsfem_dolfinx.algebra.neighborhood import Neighborhood
from gmsfem_dolfinx.tables import row


class Oversampled:
    """A neighborhood grown by ``layers`` of fine cells, as far as the blocks around it reach."""

    def __init__(
        self, neighborhood: Neighborhood, layout: Layout, blocks: Mapping[int, Block], layers: int
    ) -> None:
        partition, indices = layout.partition, row(layout.partition.reach, neighborhood.index)
        around = [blocks[kind] for kind in layout.block_kinds.of[indices]]
        torn = np.concatenate([block.keys for block in around])
        keys, firsts, at, copies = np.unique(
            torn, return_index=True, return_inverse=True, return_counts=True
        )
        glue = sparse.eye_array(len(keys), format="csr")[at]
        matrices, patterns = zip(*(block.unconstrained() for block in around), strict=True)
        matrix = glue.T @ sparse.block_diag(matrices) @ glue
        links = glue.T @ sparse.block_diag(patterns) @ glue

        width = around[0].width
        classes = [
            partition.classes.of(i)[b.nodes.slots] for i, b in zip(indices, around, strict=True)
        ]
        classes = np.concatenate(classes)[firsts // width]
        complete = (
            copies == partition.sharers.indptr[classes + 1] - partition.sharers.indptr[classes]
        )
        free = np.concatenate([block.nodes.free.ravel() for block in around])[firsts]
        inside = np.isin(keys, np.concatenate([block.keys for block, _ in neighborhood.parts]))
        for _ in range(layers - 1):
            if np.array_equal(grown := (links @ inside > 0) & complete, inside):
                break
            inside = grown
        self._rim = np.flatnonzero((links @ inside > 0) & ~inside & free)
        solved = np.flatnonzero(inside & free)
        rows = matrix.tocsr()[solved]
        self._factor, self._coupling = SparseLU(rows[:, solved]), rows[:, self._rim]
        interface = slice(neighborhood.inner, neighborhood.skeleton)
        self._interface = keys[solved].searchsorted(neighborhood.keys[interface])
        self._constants = np.eye(width)[neighborhood.components[interface]]

    def interface_values(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """The traces of ``count`` solutions with Gaussian data, and of the constants."""
        noise = generator.standard_normal((len(self._rim), count))
        traces = self._factor.solve(-self._coupling @ noise)[self._interface]
        return np.hstack([traces, self._constants])
