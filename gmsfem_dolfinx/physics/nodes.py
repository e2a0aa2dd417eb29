"""The nodes of a finite element space: where they lie and how they are named."""

from typing import NamedTuple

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


class Surface(NamedTuple):
    """Boundary facets of a rank's own cells, with the cell and a row of nodes for each."""

    facets: np.ndarray
    cells: np.ndarray
    nodes: np.ndarray

    @classmethod
    def of(cls, space: dolfinx.fem.FunctionSpace, facets: np.ndarray) -> "Surface":
        topology, count = space.mesh.topology, space.mesh.ufl_cell().num_facets
        dim, layout = topology.dim, space.dofmap.dof_layout
        of_cell = topology.connectivity(dim, dim - 1).array.reshape(-1, count)
        cells, sides = np.nonzero(np.isin(of_cell[: topology.index_map(dim).size_local], facets))
        closures = np.array([layout.entity_closure_dofs(dim - 1, side) for side in range(count)])
        return cls(of_cell[cells, sides], cells, space.dofmap.list[cells[:, None], closures[sides]])


def vertex_slots(space: dolfinx.fem.FunctionSpace) -> list[int]:
    """Which of a cell's nodes are its vertices; or all, if none is."""
    layout, vertices = space.dofmap.dof_layout, range(space.mesh.ufl_cell().num_vertices)
    slots = [slot for vertex in vertices for slot in layout.entity_dofs(0, vertex)]
    return slots or list(range(layout.num_dofs))
