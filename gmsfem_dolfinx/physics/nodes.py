"""The nodes of a finite element space: where they lie and how they are named."""

import dolfinx
import numpy as np

from gmsfem_dolfinx.geometry.keys import corner_keys, scramble
from gmsfem_dolfinx.physics.interpolation import corner_weights


class Nodes:
    """The nodes of a space with ``width`` unknowns at each. A facet's mean lies at its middle.

    Attributes:
        owned: How many nodes this rank owns. Its ghosts follow them.
        of_cell: The nodes of each owned cell.
        points: Three coordinates a node.
        keys, cell_keys: The keys of the nodes and of the owned cells.
    """

    def __init__(self, space: dolfinx.fem.FunctionSpace) -> None:
        mesh, index_map = space.mesh, space.dofmap.index_map
        cells = mesh.topology.index_map(mesh.topology.dim).size_local
        self.width: int = space.dofmap.index_map_bs
        self.owned: int = index_map.size_local
        self.of_cell: np.ndarray = space.dofmap.list[:cells]
        count = self.owned + index_map.num_ghosts
        self.numbers: np.ndarray = index_map.local_to_global(np.arange(count, dtype=np.int32))

        # Any one cell around a node places it.
        slots = np.zeros(count, dtype=np.int64)
        slots[space.dofmap.list.ravel()] = np.arange(space.dofmap.list.size)
        cell, slot = np.divmod(slots, space.dofmap.list.shape[1])
        weights = corner_weights(space)[slot]
        corners = corner_keys(mesh)
        vertices = mesh.geometry.x.take(mesh.geometry.dofmaps[0].take(cell, axis=0), axis=0)
        self.points: np.ndarray = np.einsum("nv,nvx->nx", weights, vertices)
        self.cell_keys = scramble(np.einsum("cv->c", corners[:cells]))

        # The cells around a node tell it from its twin across a crack or a corner contact.
        around = dolfinx.la.vector(index_map, dtype=np.int64)
        sums = around.array.view(np.uint64)
        for slot_nodes in self.of_cell.T:
            np.add.at(sums, slot_nodes, self.cell_keys >> np.uint64(16))
        around.scatter_reverse(dolfinx.la.InsertMode.add)
        around.scatter_forward()
        vertex_sums = np.einsum("nv,nv->n", corners[cell], weights > 1e-8)
        self.keys: np.ndarray = vertex_sums + sums

    def rows(self, values: np.ndarray) -> np.ndarray:
        """A view of a function's array with a row for each node."""
        return values.reshape(-1, self.width)
