"""Moving loads and fields between a distributed mesh and the blocks that a rank holds."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.fields import Chunk
from gmsfem_dolfinx.algebra.layout import Layout
from gmsfem_dolfinx.algebra.submesh import BlockLoad
from gmsfem_dolfinx.parallel import Routing
from gmsfem_dolfinx.physics.loads import FineLoad, State
from gmsfem_dolfinx.physics.system import FineSystem

# Gives the fields of some held blocks of a kind, as ``BlockFields.of`` does.
type FieldSource = Callable[[int, np.ndarray], Iterator[Chunk]]

_MOST_DENSE_WEIGHTS = 100


class Placement(NamedTuple):
    """Where some held blocks of a kind lie in a mesh.

    Attributes:
        rows: Those blocks among the held ones of the kind, in increasing order.
        nodes, cells: For each, the mesh's global numbers, or −1 where the mesh does not reach.
            Cells are listed only if they have pressures.
        picks: The block's node behind each column of ``nodes``, unless they are in its order.
    """

    rows: np.ndarray
    nodes: np.ndarray
    cells: np.ndarray
    picks: np.ndarray | None = None


class Transfer:
    """Collective. Anything but :meth:`state` needs a mesh that covers all blocks."""

    def __init__(
        self, system: FineSystem, layout: Layout, placements: Mapping[int, Placement]
    ) -> None:
        self._layout, self._width, comm = layout, system.nodes.width, layout.comm
        nodes, self._nodes = _held([one.nodes for one in placements.values()])
        cells, self._cells = _held([one.cells for one in placements.values()])
        self._placements = {
            kind: one._replace(nodes=at, cells=within)
            for (kind, one), at, within in zip(placements.items(), nodes, cells, strict=True)
        }
        self._node_routing = Routing(comm, system.nodes.owned, self._nodes)
        pressures = len(system.nodes.of_cell) * (system.constraint is not None)
        self._cell_routing = Routing(comm, pressures, self._cells)

    def state(self, fields: FieldSource) -> State:
        """The mesh's field, from those of the own blocks."""
        # A spare last place takes what lies outside the mesh.
        u, p = np.zeros((self._width, len(self._nodes) + 1)), np.zeros(len(self._cells) + 1)
        for kind, (rows, nodes, cells, picks) in self._own():
            for chunk, values, pressures in fields(kind, rows):
                values = values.reshape(len(values), -1, self._width)
                values, p[cells[chunk]] = values if picks is None else values[:, picks], pressures
                for k, component in enumerate(u):
                    component[nodes[chunk]] = values[..., k]
        u = self._node_routing.accumulate(u.T[:-1])
        return State(u / self._ranks, self._cell_routing.accumulate(p[:-1]))

    def source(self, u: np.ndarray, p: np.ndarray) -> FieldSource:
        """The reverse of :meth:`state`."""
        values, pressures = self.by_block(u), self.by_cell(p)

        def stored(kind: int, rows: np.ndarray) -> Iterator[Chunk]:
            if len(rows):
                yield slice(None), values[kind][rows].reshape(len(rows), -1), pressures[kind][rows]

        return stored

    def by_block(self, rows: np.ndarray) -> dict[int, np.ndarray]:
        """An array by owned node, by kind, held block and the block's node."""
        held = self._node_routing.fetch(rows)
        return {kind: held.take(nodes, axis=0) for kind, nodes in self._block_nodes.items()}

    def by_cell(self, values: np.ndarray) -> dict[int, np.ndarray]:
        held = self._cell_routing.fetch(values)
        return {kind: held[one.cells] for kind, one in self._placements.items()}

    def diagonal(self, blocks: Mapping[int, Block]) -> np.ndarray:
        """That of the fine matrix, by owned node."""
        total = np.zeros((self._width, len(self._nodes)))
        for kind, nodes in self._block_nodes.items():
            for own in nodes[: self._layout.owned[kind]]:
                for k, component in enumerate(total):
                    component[own] += blocks[kind].diagonal[k :: self._width]
        return self._node_routing.accumulate(total.T)

    def shares(self, rows: np.ndarray) -> dict[int, np.ndarray]:
        """As :meth:`by_block`, with each node's row shared out among its blocks."""
        return self.by_block(rows / self._copies)

    def loads(self, load: FineLoad, blocks: Mapping[int, Block]) -> dict[int, BlockLoad]:
        forces, values = self.shares(load.forces), self.by_block(load.values)
        loads = {}
        for kind, inflows in self.by_cell(load.inflows).items():
            count = len(inflows)
            fixed = values[kind].reshape(count, -1)[:, blocks[kind].fixed]
            few = count <= _MOST_DENSE_WEIGHTS
            weights = np.eye(count) if few else sparse.eye_array(count, format="csr")
            loads[kind] = BlockLoad(forces[kind].reshape(count, -1).T, fixed.T, inflows.T, weights)
        return loads

    @cached_property
    def _block_nodes(self) -> dict[int, np.ndarray]:
        return {
            kind: nodes if picks is None else nodes[:, np.unique(picks, return_index=True)[1]]
            for kind, (_, nodes, _, picks) in self._placements.items()
        }

    @cached_property
    def _copies(self) -> np.ndarray:
        own = [at[: self._layout.owned[kind]].ravel() for kind, at in self._block_nodes.items()]
        counts = np.bincount(np.concatenate([np.empty(0, int), *own]), minlength=len(self._nodes))
        return np.maximum(self._node_routing.accumulate(counts), 1)[:, None]

    @cached_property
    def _ranks(self) -> np.ndarray:
        """By owned node, how many ranks own a block there; but at least one."""
        is_reached = np.zeros(len(self._nodes) + 1)
        for _, placement in self._own():
            is_reached[placement.nodes] = 1
        return np.maximum(self._node_routing.accumulate(is_reached[:-1]), 1)[:, None]

    def _own(self) -> Iterator[tuple[int, Placement]]:
        for kind, (rows, nodes, cells, picks) in self._placements.items():
            if count := rows.searchsorted(self._layout.owned[kind]):
                yield kind, Placement(rows[:count], nodes[:count], cells[:count], picks)


def _held(tables: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """Tables of global numbers as places among the distinct ones, with −1 kept; and those."""
    values = np.sort(np.concatenate([np.empty(0, np.int64), *(table.ravel() for table in tables)]))
    values = values[np.diff(values, prepend=-1) > 0]
    return [values.searchsorted(table, side="right") - 1 for table in tables], values
