"""The connected pieces of a distributed mesh."""

from dataclasses import dataclass

import dolfinx
import numpy as np
from scipy import sparse

from gmsfem_dolfinx.geometry.keys import sum_keys
from gmsfem_dolfinx.parallel import exchange

# A coarse grid that the mesh does not follow cuts off pieces this small by the thousand.
_CRUMB = 4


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
    """Join owned cells of equal label across every facet but the ``walls``. Collective.

    A crumb of a few cells joins the largest piece beside it instead, if that is no crumb.
    """
    comm = mesh.comm
    pairs, rim_facets, rim_cells = facet_neighbors(mesh, len(labels), walls)
    alike = labels[pairs[0]] == labels[pairs[1]]
    count, local = components(len(labels), pairs[0][alike], pairs[1][alike])
    start, sizes = sum(comm.allgather(count)[: comm.rank]), np.bincount(local)
    local_labels = np.zeros(count, dtype=np.int64)
    local_labels[local] = labels

    # The two sides of a facet between ranks meet on a third, chosen by the facet's number.
    sides = np.column_stack([rim_facets, start + local[rim_cells]])
    parcels = [sides[rim_facets % comm.size == rank] for rank in range(comm.size)]
    met = np.concatenate(exchange(comm, parcels))
    met = met[met[:, 0].argsort()]
    across_ranks = np.column_stack([met[:-1, 1], met[1:, 1]])[met[1:, 0] == met[:-1, 0]]
    unlike = local[np.column_stack([pairs[0][~alike], pairs[1][~alike]])]
    at_crumbs = start + unlike[(sizes[unlike] <= _CRUMB).any(axis=1)]
    contacts = np.unique(np.vstack([across_ranks, at_crumbs]), axis=0)

    mine = contacts, local_labels, sum_keys(local, cell_keys, count), sizes
    contacts, *parts = map(np.concatenate, zip(*comm.allgather(mine), strict=True))
    pieces = Pieces(start + local, *parts)
    joints = contacts[pieces.labels[contacts[:, 0]] == pieces.labels[contacts[:, 1]]]
    groups = components(len(pieces), *joints.T)[1]
    leaders = np.unique(groups, return_index=True)[1][groups]
    pieces, numbers = merged(pieces, leaders)
    return merged(pieces, _hosts(pieces.sizes, numbers[contacts]))[0]


def facet_neighbors(
    mesh: dolfinx.mesh.Mesh, owned: int, walls: np.ndarray
) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray, np.ndarray]:
    """The pairs of owned cells at a facet; the global facets with just one; and that cell."""
    dim = mesh.topology.dim
    links = mesh.topology.connectivity(dim - 1, dim)
    ends = links.array[links.offsets[:-1]], links.array[links.offsets[1:] - 1]
    first, second = np.minimum(*ends), np.maximum(*ends)
    passable = first < owned
    passable[walls] = False
    inside = passable & (first != second) & (second < owned)
    rim = np.flatnonzero(passable & ~inside).astype(np.int32)
    facets = mesh.topology.index_map(dim - 1).local_to_global(rim)
    return (first[inside], second[inside]), facets, first[rim]


def merged(pieces: Pieces, leaders: np.ndarray) -> tuple[Pieces, np.ndarray]:
    """Each piece joined to its leader, in the order of labels and keys; and their new numbers."""
    distinct, groups = np.unique(leaders, return_inverse=True)
    labels, keys = pieces.labels[distinct], sum_keys(groups, pieces.keys, len(distinct))
    order = np.lexsort((keys, labels))
    numbers = order.argsort()[groups]
    sizes = np.bincount(numbers, pieces.sizes).astype(np.int64)
    return Pieces(numbers[pieces.of_cell], labels[order], keys[order], sizes), numbers


def _hosts(sizes: np.ndarray, contacts: np.ndarray) -> np.ndarray:
    """For each piece the one that it joins, which is itself unless it is a crumb."""
    guests, hosts = np.vstack([contacts, contacts[:, ::-1]]).T
    offers = (sizes[guests] <= _CRUMB) & (sizes[hosts] > _CRUMB)
    best = np.arange(len(sizes))
    np.maximum.at(best, guests[offers], (sizes[hosts] * len(sizes) + hosts)[offers])
    return best % len(sizes)


def components(size: int, first: np.ndarray, second: np.ndarray) -> tuple[int, np.ndarray]:
    """How many connected sets the links between ``size`` things make, and each thing's."""
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(size, size))
    return sparse.csgraph.connected_components(graph, directed=False)
