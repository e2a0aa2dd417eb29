"""The reduced operator: the sum of the blocks' own."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.layout import Layout
from gmsfem_dolfinx.kernels.library import FEW, kernels, table
from gmsfem_dolfinx.parallel import summed
from gmsfem_dolfinx.tables import add_at, chunks


class ReducedOperator:
    """Kinds with many instances take one product for all, and the others one sweep together.

    Attributes:
        unswept: The first of those.
    """

    def __init__(self, layout: Layout, blocks: Mapping[int, Block]) -> None:
        self._layout, self._blocks, self.unswept, records = layout, blocks, [], []
        for kind, block in blocks.items():
            if layout.owned[kind] > FEW or not block.is_plain:
                self.unswept.append(kind)
                continue
            rest = block.fluxes, len(block.skeleton), len(block.fluxes)
            own = layout.places[kind][: layout.owned[kind]]
            records += [(*block.schur.record, places, *rest) for places in own]
        self._table = table(records)

    def own_blocks(self, kinds: Iterable[int]) -> Iterator[tuple[int, slice, np.ndarray]]:
        """The own blocks of some kinds, a chunk at a time: the kind, their rows and places."""
        for kind in kinds:
            places = self._layout.places[kind]
            for rows in chunks(self._layout.owned[kind], places.shape[1]):
                yield kind, rows, places[rows]

    def apply(self, reduced: np.ndarray) -> tuple[np.ndarray, float]:
        """The image of a vector, and the vector's energy. Collective."""
        image, energy = np.zeros(len(reduced)), np.zeros(1)
        kernels.push(len(self._table), self._table, reduced, image, energy)
        for kind, _, places in self.own_blocks(self.unswept):
            values = reduced.take(places)
            if len(values) > 1 or np.count_nonzero(values):
                pushed, share = self._blocks[kind].push(values.T)
                add_at(image, places, pushed.T)
                energy += share
        return self._layout.halo.add(image), float(summed(self._layout.comm, energy)[0])
