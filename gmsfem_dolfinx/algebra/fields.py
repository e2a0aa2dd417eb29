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
        block, load = self.blocks[kind], self.loads[kind]
        units = self._units(kind, len(rows))
        for chunk in chunks(len(rows), len(block.diagonal)):
            if units:
                amounts = self._amounts(kind, rows[chunk])
                yield chunk, amounts @ units[0].T, amounts @ units[1].T
            else:
                values = self.reduced[self.layout.places[kind][rows[chunk]]]
                parts = load.forces, load.values, load.inflows
                fields, pressures = block.rebuild(
                    values.T, *(load.mixed(p, rows[chunk]).T for p in parts)
                )
                yield chunk, fields.T, pressures.T

    def products(self, kind: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Those of the same fields with some columns, a row for each."""
        if units := self._units(kind, len(rows)):
            return self._amounts(kind, rows) @ (units[0].T @ columns)
        return np.vstack([columns[:0], *(fields @ columns for _, fields, _ in self.of(kind, rows))])

    def _units(self, kind: int, blocks: int) -> tuple[np.ndarray, np.ndarray] | None:
        """The fields and pressures that all are mixtures of, if that is quicker than to solve."""
        load, count = self.loads[kind], self.layout.places[kind].shape[1]
        if blocks <= (columns := count + load.weights.shape[1]):
            return None
        parts = (
            np.pad(part, ((0, 0), (count, 0))) for part in (load.forces, load.values, load.inflows)
        )
        return self.blocks[kind].rebuild(np.eye(count, columns), *parts)

    def _amounts(self, kind: int, rows: np.ndarray) -> np.ndarray:
        return np.hstack(
            [self.reduced[self.layout.places[kind][rows]], self.loads[kind].weights[rows]]
        )
