"""Blocks, neighborhoods and their owners: the coarse tables, which every rank holds whole."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.geometry.grid import CoarseGrid, bisect
from gmsfem_dolfinx.tables import incidence, row, rows_of, runs

# Keeps the sum of the shape functions positive where a mesh follows no coarse grid.
_LEAST_SHAPE = 1e-6


@dataclass(frozen=True)
class Demands:
    """What a coarse space asks of a decomposition.

    Attributes:
        bubbles: Reduced vectors store the insides of blocks too, and blocks have a mass matrix.
        edges: Coarse edges have neighborhoods too.
        ring: A rank sees the blocks around its neighborhoods too.
    """

    bubbles: bool = False
    edges: bool = False
    ring: bool = False


@dataclass(frozen=True)
class Blocks:
    """All blocks of a domain, in the order of their coarse cells.

    Attributes:
        cells: The coarse cell of each.
        sizes: How many fine cells it has.
        keys: Equal for the blocks of one *kind*, which are alike but for their origins.
        origins: Where it lies.
        interiors: How many free unknowns it has off the skeleton.
        pinned: By block and pressure, of which there is one or none: whether it is held at zero.
    """

    cells: np.ndarray
    sizes: np.ndarray
    keys: np.ndarray
    origins: np.ndarray
    interiors: np.ndarray
    pinned: np.ndarray

    def __len__(self) -> int:
        return len(self.cells)


@dataclass(frozen=True)
class Classes:
    """Sets of nodes that lie in the same blocks. A block lists its classes in its *slots*.

    Attributes:
        starts, of_slot: Where each block's slots begin, and the class in each slot.
        lengths: How many free skeleton unknowns each class has.
        planes: By class and axis, a plane of the coarse grid in which it lies, or −1. It then
            belongs to the vertices of that plane alone, whether or not a block lies beyond.
    """

    starts: np.ndarray
    of_slot: np.ndarray
    lengths: np.ndarray
    planes: np.ndarray

    def of(self, block: int | np.integer) -> np.ndarray:
        return self.of_slot[self.starts[block] : self.starts[block + 1]]

    def blocks(self) -> sparse.csr_array:
        """Classes × blocks."""
        counts = np.diff(self.starts)
        blocks = np.arange(len(counts), dtype=np.int32).repeat(counts)
        return incidence(self.of_slot, blocks, (len(self.lengths), len(counts)))


class Partition:
    """The neighborhoods of a coarse grid, as sets of blocks.

    A class is *inner* to a neighborhood that has all its blocks, and on the interface of one that
    has only some.

    Attributes:
        vertices: Two coarse vertices a neighborhood: an edge's ends, or one vertex twice.
        members: Neighborhoods × blocks.
        sharers: Classes × blocks.
        inner, inner_classes: Classes × neighborhoods, and its transpose.
        reach: Neighborhoods × the blocks that their owner needs.
        holders: Blocks × ranks.
        owners, block_owners: The rank that answers for each neighborhood, and each block.
        colours: Neighborhoods of one colour do not overlap. Those of edges have the colour −1.
    """

    def __init__(
        self, grid: CoarseGrid, blocks: Blocks, classes: Classes, demands: Demands, ranks: int
    ) -> None:
        self.grid, self.blocks, self.classes, self.demands = grid, blocks, classes, demands
        self.sharers = sharers = classes.blocks()
        corners = grid.cell_vertices(blocks.cells)
        self.vertices, self.members = _stars(corners, [(k, k) for k in range(corners.shape[1])])
        self.members, inner = _covering(self.members, sharers)
        indices = grid.vertex_indices(self.vertices[:, 0])
        self.colours = grid.colours(indices)
        self.owners = bisect(indices * grid.spacing, self.members @ blocks.sizes, ranks)
        self.inner = _in_planes(inner, classes.planes, indices)
        if demands.edges:
            self._add_edges(corners)
        self.inner_classes = self.inner.T.tocsr()
        self.reach = (self.members @ sharers.T @ sharers).tocsr() if demands.ring else self.members
        neighborhoods, held = self.reach.nonzero()
        self.holders = incidence(held, self.owners[neighborhoods], (len(blocks), ranks))
        around = self.members.T.tocsr()
        self.block_owners = self.owners[around.indices[around.indptr[:-1]]]

    def __len__(self) -> int:
        return len(self.vertices)

    def members_of(self, alike: np.ndarray) -> np.ndarray:
        """The blocks of some neighborhoods of one kind, a row for each."""
        ordinals = np.arange(len(row(self.members, alike[0])))
        return self.members.indices[self.members.indptr[alike, None] + ordinals]

    def centres(self) -> np.ndarray:
        """The coarse vertex, or the middle of the coarse edge, of each neighborhood."""
        indices = self.grid.vertex_indices(self.vertices).mean(axis=1)
        return self.grid.placed(self.grid.box[0] + indices * self.grid.spacing)

    def shape(self, neighborhoods: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Coarse shape functions: hats, or with edge neighborhoods their products by pairs."""
        first, second = self.vertices.take(neighborhoods, axis=0).T
        hats = self.grid.hat(first, points)
        if not self.demands.edges:
            return hats
        return hats * self.grid.hat(second, points) * np.where(first == second, 1, 2)

    def unity(self, neighborhood: int, classes: np.ndarray, points: np.ndarray) -> np.ndarray:
        """A neighborhood's function χ of the partition of unity, at points of the given classes.

        It is the shape function, zeroed on the interface and rescaled so that all sum to 1.
        """
        starts = self.inner.indptr[classes]
        counts = self.inner.indptr[classes + 1] - starts
        others = self.inner.indices[runs(starts, counts)]
        of_point = np.arange(len(classes)).repeat(counts)
        weights = self.shape(others, points.take(of_point, axis=0)) + _LEAST_SHAPE
        own = np.bincount(of_point, weights * (others == neighborhood), len(classes))
        return own / np.bincount(of_point, weights, len(classes))

    def _add_edges(self, corners: np.ndarray) -> None:
        ends, members = _stars(corners, list(itertools.combinations(range(corners.shape[1]), 2)))
        first_ends = np.searchsorted(self.vertices[:, 0], ends[:, 0])
        self.owners = np.append(self.owners, self.owners[first_ends])
        self.colours = np.append(self.colours, np.full(len(ends), -1))
        self.vertices = np.vstack([self.vertices, ends])
        self.members = sparse.vstack([self.members, members], format="csr")
        self.inner = _complete((self.sharers @ self.members.T).tocsr(), self.sharers)


def _stars(
    corners: np.ndarray, pairs: list[tuple[int, int]]
) -> tuple[np.ndarray, sparse.csr_array]:
    count = corners.max() + 1
    codes, stars = np.unique((corners[:, pairs] @ [count, 1]).ravel(), return_inverse=True)
    blocks = np.arange(len(corners)).repeat(len(pairs))
    ends = np.column_stack(np.divmod(codes, count))
    return ends, incidence(stars, blocks, (len(ends), len(corners)))


def _complete(counts: sparse.csr_array, sharers: sparse.csr_array) -> sparse.csr_array:
    """Where a neighborhood's count of a class's blocks is all of them."""
    rows = rows_of(counts)
    whole = counts.data == np.diff(sharers.indptr)[rows]
    return incidence(rows[whole], counts.indices[whole], counts.shape)


def _covering(
    members: sparse.csr_array, sharers: sparse.csr_array
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The members and the table ``inner``, such that every class is inner to some neighborhood.

    Where fine cells are as large as coarse ones, the blocks at a node may share no coarse vertex.
    The neighborhood that has most of them then takes the rest.
    """
    counts = (sharers @ members.T).tocsr()
    inner = _complete(counts, sharers)
    if not len(orphans := np.flatnonzero(np.diff(inner.indptr) == 0)):
        return members, inner
    shape = (members.shape[0], sharers.shape[0])
    adopted = incidence(counts[orphans].sorted_indices().argmax(axis=1), orphans, shape)
    rows, columns = (members + adopted @ sharers).nonzero()
    return _covering(incidence(rows, columns, members.shape), sharers)


def _in_planes(
    inner: sparse.csr_array, planes: np.ndarray, indices: np.ndarray
) -> sparse.csr_array:
    """The table without the vertices off a class's planes, unless it has no others."""
    classes = rows_of(inner)
    fits = ((planes[classes] < 0) | (planes[classes] == indices[inner.indices])).all(axis=1)
    fits |= np.bincount(classes, fits, inner.shape[0])[classes] == 0
    return incidence(classes[fits], inner.indices[fits], inner.shape)
