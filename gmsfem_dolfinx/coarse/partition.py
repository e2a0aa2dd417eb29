"""Blocks, neighborhoods and their owners: the coarse tables, which every rank holds whole."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.geometry.grid import CoarseGrid, bisect
from gmsfem_dolfinx.geometry.pieces import Pieces


def incidence(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    """The table with a 1 at each (row, column), however often it is listed."""
    table = sparse.csr_array((np.ones(len(rows), dtype=np.int32), (rows, columns)), shape=shape)
    table.data[:] = 1
    return table


def row(table: sparse.csr_array, index: int | np.integer) -> np.ndarray:
    return table.indices[table.indptr[index] : table.indptr[index + 1]]


@dataclass(frozen=True)
class Family:
    """Which neighborhoods there are, and how far beyond them a rank must see."""

    edges: bool = False
    ring: bool = False


class Partition:
    """The neighborhoods of a coarse grid, as sets of blocks.

    A *class* is a set of blocks that share a node. A node is *inner* to a neighborhood that has
    all the blocks of its class, and on the interface of one that has only some.

    Attributes:
        bodies: The connected body of each block.
        vertices: Two coarse vertices a neighborhood: an edge's ends, or one vertex twice.
        members: Neighborhoods × blocks.
        classes: Classes × blocks.
        inner: Classes × neighborhoods.
        overlaps: Neighborhoods × neighborhoods that share a block.
        reach: Neighborhoods × the blocks that their owner needs.
        holders: Blocks × ranks.
        owners, block_owners: The rank that answers for each neighborhood, and each block.
        colours: Neighborhoods of one colour do not overlap. Those of edges have the colour −1.
    """

    def __init__(
        self,
        grid: CoarseGrid,
        blocks: Pieces,
        bodies: np.ndarray,
        classes: sparse.csr_array,
        family: Family,
        ranks: int,
    ) -> None:
        self.grid, self.blocks, self.bodies, self.classes = grid, blocks, bodies, classes
        corners = grid.simplex_vertices(blocks.labels)
        self.vertices, self.members = _stars(corners, [(k, k) for k in range(grid.dim + 1)])
        self.members = _adopt_orphans(self.members, classes)
        indices = grid.vertex_indices(self.vertices[:, 0])
        self.colours = indices.sum(axis=1) % (grid.dim + 1)
        self.owners = bisect(indices * grid.spacing, self.members @ blocks.sizes, ranks)
        if family.edges:
            ends, members = _stars(corners, list(itertools.combinations(range(grid.dim + 1), 2)))
            first_ends = np.searchsorted(self.vertices[:, 0], ends[:, 0])
            self.owners = np.append(self.owners, self.owners[first_ends])
            self.colours = np.append(self.colours, np.full(len(ends), -1))
            self.vertices = np.vstack([self.vertices, ends])
            self.members = sparse.vstack([self.members, members], format="csr")

        self.inner = _complete(classes @ self.members.T, classes)
        self.overlaps = (self.members @ self.members.T).tocsr().sorted_indices()
        self.reach = (self.members @ classes.T @ classes).tocsr() if family.ring else self.members
        neighborhoods, held = self.reach.nonzero()
        self.holders = incidence(held, self.owners[neighborhoods], (len(blocks), ranks))
        around = self.members.T.tocsr()
        self.block_owners = self.owners[around.indices[around.indptr[:-1]]]

    def __len__(self) -> int:
        return len(self.vertices)

    def centres(self) -> np.ndarray:
        """The coarse vertex, or the middle of the coarse edge, of each neighborhood."""
        indices = self.grid.vertex_indices(self.vertices).mean(axis=1)
        return self.grid.box[0] + indices * self.grid.spacing

    def shape(self, neighborhoods: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Coarse shape functions: hats, or with edge neighborhoods their products by pairs."""
        first, second = self.vertices[neighborhoods].T
        hats = self.grid.hat(first, points)
        if self.colours[-1] >= 0:
            return hats
        return hats * self.grid.hat(second, points) * np.where(first == second, 1, 2)


def _stars(
    corners: np.ndarray, pairs: list[tuple[int, int]]
) -> tuple[np.ndarray, sparse.csr_array]:
    ends, stars = np.unique(corners[:, pairs].reshape(-1, 2), axis=0, return_inverse=True)
    blocks = np.arange(len(corners)).repeat(len(pairs))
    return ends, incidence(stars, blocks, (len(ends), len(corners)))


def _complete(counts: sparse.sparray, classes: sparse.csr_array) -> sparse.csr_array:
    """Where a neighborhood's count of a class's blocks is all of them."""
    counts = counts.tocoo()
    whole = counts.data == np.diff(classes.indptr)[counts.row]
    return incidence(counts.row[whole], counts.col[whole], counts.shape)


def _adopt_orphans(members: sparse.csr_array, classes: sparse.csr_array) -> sparse.csr_array:
    """Make every node inner to some neighborhood.

    Where fine cells are as large as coarse ones, the blocks at a node may share no coarse vertex.
    The neighborhood that has most of them then takes the rest.
    """
    counts = (classes @ members.T).tocsr().sorted_indices()
    orphans = np.flatnonzero(np.diff(_complete(counts, classes).indptr) == 0)
    if not len(orphans):
        return members
    shape = (members.shape[0], classes.shape[0])
    adopted = incidence(counts[orphans].argmax(axis=1), orphans, shape)
    rows, columns = (members + adopted @ classes).nonzero()
    return incidence(rows, columns, members.shape)
