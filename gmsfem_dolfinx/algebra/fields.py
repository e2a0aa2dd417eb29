"""Fine fields that are rebuilt only where someone asks for them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.layout import Layout
from gmsfem_dolfinx.algebra.submesh import BlockLoad
from gmsfem_dolfinx.tables import chunks

# Some blocks of a kind, as a slice of those asked for; their fields; and their cells' pressures.
type Chunk = tuple[slice, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class BlockFields:
    """What a reduced vector stands for under a load."""

    layout: Layout
    blocks: Mapping[int, Block]
    loads: Mapping[int, BlockLoad]
    reduced: np.ndarray

    def of(self, kind: int, rows: np.ndarray) -> Iterator[Chunk]:
        """The fields of some held blocks of a kind, a row for each."""
        block, load, places = self.blocks[kind], self.loads[kind], self.layout.places[kind]
        parts, count = (load.forces, load.values, load.inflows), places.shape[1]
        columns = count + load.weights.shape[1]
        if many := len(rows) > columns:  # Then mixing fields is quicker than solving for each.
            padded = (np.pad(part, ((0, 0), (count, 0))) for part in parts)
            units = block.rebuild(np.eye(count, columns), *padded)
        for chunk in chunks(len(rows), len(block.diagonal)):
            values = self.reduced[places[rows[chunk]]]
            if many:
                amounts = np.hstack([values, load.weights[rows[chunk]]])
                yield chunk, amounts @ units[0].T, amounts @ units[1].T
            else:
                mixed = (load.mixed(part, rows[chunk]).T for part in parts)
                fields, pressures = block.rebuild(values.T, *mixed)
                yield chunk, fields.T, pressures.T
