"""The connected pieces of a distributed mesh."""

from dataclasses import dataclass

import dolfinx
import numpy as np
from scipy import sparse

from gmsfem_dolfinx.geometry.keys import sum_keys
from gmsfem_dolfinx.parallel import exchange


@dataclass(frozen=True)
class Pieces:
    """Sets of cells, numbered alike on any number of ranks.

    Attributes:
        of_cell: The piece of each cell that this rank owns.
        labels, keys, sizes: The label, key and cell count of every piece.
    """

    of_cell: np.ndarray
    labels: np.ndarray
    keys: np.ndarray
    sizes: np.ndarray

    def __len__(self) -> int:
        return len(self.labels)


def connected_pieces(
    mesh: dolfinx.mesh.Mesh, labels: np.ndarray, cell_keys: np.ndarray, walls: np.ndarray
) -> Pieces:
    """Join owned cells of equal label across every facet but the ``walls``. Collective."""
    comm, dim = mesh.comm, mesh.topology.dim
    links = mesh.topology.connectivity(dim - 1, dim)
    ends = links.array[links.offsets[:-1]], links.array[links.offsets[1:] - 1]
    first, second = np.minimum(*ends), np.maximum(*ends)
    passable = first < len(labels)
    passable[walls] = False
    inside = passable & (first != second) & (second < len(labels))
    pairs = first[inside], second[inside]
    alike = labels[pairs[0]] == labels[pairs[1]]
    count, local = _components(len(labels), pairs[0][alike], pairs[1][alike])
    start = sum(comm.allgather(count)[: comm.rank])

    # The two sides of a facet between ranks meet on a third, chosen by the facet's number.
    rim = np.flatnonzero(passable & ~inside).astype(np.int32)
    facets = mesh.topology.index_map(dim - 1).local_to_global(rim)
    sides = np.column_stack([facets, labels[first[rim]], start + local[first[rim]]])
    met = np.concatenate(exchange(comm, [sides[facets % comm.size == r] for r in range(comm.size)]))
    met = met[met[:, 0].argsort()]
    joined = (met[1:, :2] == met[:-1, :2]).all(axis=1)
    joints = np.unique(np.column_stack([met[:-1, 2], met[1:, 2]])[joined], axis=0)

    local_labels = np.zeros(count, dtype=np.int64)
    local_labels[local] = labels
    mine = joints, local_labels, sum_keys(local, cell_keys, count), np.bincount(local)
    joints, part_labels, part_keys, part_sizes = map(
        np.concatenate, zip(*comm.allgather(mine), strict=True)
    )
    total, merged = _components(len(part_labels), *joints.T)
    piece_labels = np.zeros(total, dtype=np.int64)
    piece_labels[merged] = part_labels
    keys = sum_keys(merged, part_keys, total)
    order = np.lexsort((keys, piece_labels))
    numbers = order.argsort()[merged]
    sizes = np.bincount(numbers, part_sizes)
    return Pieces(numbers[start + local], piece_labels[order], keys[order], sizes)


def _components(size: int, first: np.ndarray, second: np.ndarray) -> tuple[int, np.ndarray]:
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(size, size))
    return sparse.csgraph.connected_components(graph, directed=False)
