"""How one rank numbers the unknowns of its blocks, and the partition of unity on them."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.coarse.distribution import Cut
from gmsfem_dolfinx.coarse.partition import row
from gmsfem_dolfinx.coarse.tearing import Submesh, unknowns_of
from gmsfem_dolfinx.parallel import Routing, exchange, summed
from gmsfem_dolfinx.physics.problem import Problem

# Keeps the sum of the shape functions positive where a mesh follows no coarse grid.
_LEAST_SHAPE = 1e-6


class Layout:
    """This rank's nodes, and the *reduced vectors* on which the method works. Collective.

    A reduced vector holds the free skeleton unknowns of the held blocks and, with ``bubbles``,
    their other free unknowns after them. Its order does not depend on the number of ranks.

    Attributes:
        points, classes: By held node.
        free, on_skeleton, positions: By held unknown; the last is its place in a reduced vector.
        unknowns: The held unknown at each place of a reduced vector.
        own: This rank's neighborhoods.
        supports: The places that are inner to each neighborhood that this rank sees.
    """

    def __init__(
        self, problem: Problem, cut: Cut, submeshes: Mapping[int, Submesh], bubbles: bool
    ) -> None:
        self.comm, self.partition = comm, partition = problem.domain.comm, cut.partition
        self.width, self.bubbles = problem.nodes.width, bubbles
        owned = problem.nodes.owned
        self.nodes = _union([part.nodes for part in submeshes.values()])
        self.routing = routing = Routing(comm, owned, self.nodes)
        self.points = routing.fetch(problem.nodes.points[:, : problem.domain.dim])
        self.classes = routing.fetch(cut.node_classes)
        self.free = ~routing.fetch(problem.boundary.constrained).ravel()
        self.is_open = np.zeros(len(self.nodes), dtype=bool)
        self.constrained = problem.constraint is not None
        if problem.constraint is not None:
            self.is_open = routing.fetch(problem.constraint.open_nodes)
        # Only pressures live on cells.
        self.cells = _union([part.cells for part in submeshes.values() if self.constrained])
        self.cell_routing = Routing(comm, len(problem.nodes.of_cell) * self.constrained, self.cells)
        # Flux through an open boundary is the coarse pressure's business, as between blocks.
        self.shared = (np.diff(partition.classes.indptr) > 1)[self.classes] | self.is_open
        self.on_skeleton = self.free & self.shared.repeat(self.width)
        self.keys = routing.fetch(problem.nodes.keys)

        kept = np.flatnonzero(self.shared | bubbles)
        kept = kept[np.lexsort((self.keys[kept], self.classes[kept], ~self.shared[kept]))]
        unknowns = unknowns_of(kept, self.width)
        self.unknowns = unknowns[self.free[unknowns]]
        self.positions = np.full(len(self.free), -1, dtype=np.int32)
        self.positions[self.unknowns] = np.arange(len(self.unknowns))

        self.own = np.flatnonzero(partition.owners == comm.rank).tolist()
        self._unity = self.partition_of_unity(self.unknowns // self.width).T.tocsr()
        seen = np.flatnonzero(partition.members @ partition.holders[:, [comm.rank]].toarray())
        self.supports = {index: row(self._unity, index) for index in seen.tolist()}
        self._own_share = self._unity[self.own].sum(axis=0)
        self._audiences = self._find_audiences()

    @property
    def size(self) -> int:
        return len(self.unknowns)

    def partition_of_unity(self, nodes: np.ndarray) -> sparse.csr_array:
        """Nodes × neighborhoods: shape functions, zeroed on interfaces and rescaled to sum to 1."""
        inner = self.partition.inner[self.classes[nodes]]
        rows = np.arange(len(nodes)).repeat(np.diff(inner.indptr))
        weights = self.partition.shape(inner.indices, self.points[nodes[rows]]) + _LEAST_SHAPE
        weights /= np.bincount(rows, weights)[rows]
        return sparse.csr_array((weights, inner.indices, inner.indptr), shape=inner.shape)

    def unity(self, neighborhood: int) -> np.ndarray:
        """A neighborhood's function of the partition of unity, on its support."""
        return self._unity.data[slice(*self._unity.indptr[neighborhood : neighborhood + 2])]

    def dot(self, one: np.ndarray, other: np.ndarray) -> float:
        """The product of reduced vectors that are whole on own supports. Collective."""
        return float(summed(self.comm, np.array([one * self._own_share @ other]))[0])

    def share(self, functions: Mapping[int, np.ndarray]) -> dict[int, np.ndarray]:
        """Own neighborhoods' arrays over their supports, joined by other ranks'. Collective."""
        parcels = [
            {index: functions[index][rows] for index, rows in audience if index in functions}
            for audience in self._audiences
        ]
        received = exchange(self.comm, parcels)
        return {**functions, **{i: part for parcel in received for i, part in parcel.items()}}

    def glue(self, functions: Mapping[int, np.ndarray]) -> np.ndarray:
        """The sum over all ranks of one function a neighborhood, as a reduced vector."""
        total = np.zeros(self.size)
        for index, function in self.share(functions).items():
            total[self.supports[index]] += function
        return total

    def _find_audiences(self) -> list[list[tuple[int, np.ndarray]]]:
        """For each other rank, the own neighborhoods that it sees, and which rows of them."""
        partition = self.partition
        audiences: list[list[tuple[int, np.ndarray]]] = [[] for _ in range(self.comm.size)]
        watchers = (partition.members[self.own] @ partition.holders).tocsc()
        for rank in np.flatnonzero(np.diff(watchers.indptr)):
            if rank != self.comm.rank:
                held = partition.classes @ partition.holders[:, [rank]].toarray()[:, 0] > 0
                for index in np.array(self.own)[row(watchers, rank)].tolist():
                    nodes = self.unknowns[self.supports[index]] // self.width
                    audiences[rank].append((index, held[self.classes[nodes]]))
        return audiences


def _union(arrays: list[np.ndarray]) -> np.ndarray:
    values = np.sort(np.concatenate([np.empty(0, dtype=np.int64), *arrays]))
    return values[np.diff(values, prepend=-1) > 0]
