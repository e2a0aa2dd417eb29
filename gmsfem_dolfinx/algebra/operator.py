"""The reduced operator: the sum of the blocks' own."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.layout import Layout
from gmsfem_dolfinx.kernels.library import FEW, kernels, table
from gmsfem_dolfinx.parallel import summed
from gmsfem_dolfinx.tables import add_at, chunks


class ReducedOperator:
    """Kinds with many instances take one product for all, and the others one sweep together."""

    def __init__(self, layout: Layout, blocks: Mapping[int, Block]) -> None:
        self._layout, self._blocks, self._unswept, self._records = layout, blocks, [], []
        bubbles = []
        for kind, block in blocks.items():
            if layout.owned[kind] > FEW or block.sheds_motions:
                self._unswept.append(kind)
                continue
            rest = block.fluxes, len(block.skeleton), len(block.fluxes)
            inside = slice(len(block.skeleton), len(block.stored))
            for places in layout.places[kind][: layout.owned[kind]]:
                if block.has_bubble:
                    bubbles.append((block, places[inside]))
                    places = np.delete(places, inside)
                self._records.append((*block.schur.record, places, *rest))
        self._table = table(self._records)
        self._on_bubbles = _on_bubbles(bubbles, layout.size) if bubbles else None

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
        if self._on_bubbles is not None:
            image += (pushed := self._on_bubbles @ reduced)
            energy += pushed @ reduced
        for kind, _, places in self.own_blocks(self._unswept):
            values = reduced.take(places)
            if len(values) > 1 or np.count_nonzero(values):
                pushed, share = self._blocks[kind].push(values.T)
                add_at(image, places, pushed.T)
                energy += share
        return self._layout.halo.add(image), float(summed(self._layout.comm, energy)[0])


def _on_bubbles(bubbles: list[tuple[Block, np.ndarray]], size: int) -> sparse.csr_array:
    """The interior matrices of some blocks, at the places of their bubbles."""
    matrices = [block.stiffness[block.interior][:, block.interior] for block, _ in bubbles]
    apart, places = (
        sparse.block_diag(matrices, format="coo"),
        np.concatenate([at for _, at in bubbles]),
    )
    return sparse.csr_array((apart.data, (places[apart.row], places[apart.col])), (size, size))
