"""The coarse grid: a box cut into equal boxes, which may be cut into simplices."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from gmsfem_dolfinx.errors import InputError, check_integer

# Fine cells in a block at which condensation and the neighborhood work cost least together.
_CELLS_PER_BLOCK = {2: 700, 3: 60}
_FEWEST_BLOCKS = 32


@dataclass(frozen=True)
class CoarseGrid:
    """Kuhn's triangulation of ``box``, with ``counts`` boxes along the axes.

    Every cell is a simplex that holds the diagonal from its box's lowest corner to its highest.
    Vertices and boxes are numbered in C order, and cell ``s`` lies in box ``s // dim!``.
    """

    box: np.ndarray
    counts: tuple[int, ...]

    @property
    def dim(self) -> int:
        return len(self.counts)

    @cached_property
    def spacing(self) -> np.ndarray:
        return (self.box[1] - self.box[0]) / self.counts

    def vertex_indices(self, vertices: np.ndarray) -> np.ndarray:
        """The (i, j, ...) of numbered vertices."""
        return np.stack(np.unravel_index(vertices, np.add(self.counts, 1)), axis=-1)

    def cell_vertices(self, cells: np.ndarray) -> np.ndarray:
        """The vertex numbers of each cell, in increasing order."""
        cells, kinds = np.divmod(cells, math.factorial(self.dim))
        steps = np.eye(self.dim, dtype=np.int64)[self._axis_orders()].cumsum(axis=1)
        paths = np.pad(steps, ((0, 0), (1, 0), (0, 0)))
        corners = np.stack(np.unravel_index(cells, self.counts), axis=-1)[:, None] + paths[kinds]
        return np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), np.add(self.counts, 1))

    def middles(self, corners: np.ndarray) -> np.ndarray:
        """Where fine cells count as lying along an axis, from a row for each of their corners."""
        return corners.mean(axis=0)

    def locate(self, points: np.ndarray) -> np.ndarray:
        """The cell that holds each point."""
        cells, inside = self._box_indices(points)
        pairs = list(itertools.combinations(range(self.dim), 2))
        codes = sum((inside[:, a] < inside[:, b]) << bit for bit, (a, b) in enumerate(pairs))
        kinds = np.zeros(1 << len(pairs), dtype=np.int64)
        for kind, place in enumerate(np.argsort(self._axis_orders())):
            kinds[sum(int(place[a] > place[b]) << bit for bit, (a, b) in enumerate(pairs))] = kind
        cell_numbers = np.ravel_multi_index(tuple(cells.T), self.counts)
        return cell_numbers * math.factorial(self.dim) + kinds[codes]

    def hat(self, vertex: int | np.ndarray, points: np.ndarray) -> np.ndarray:
        """The piecewise linear function that is 1 at ``vertex`` and 0 at all others."""
        offset = self._offsets(vertex, points)
        return np.maximum(1 - offset.max(axis=1, initial=0) + offset.min(axis=1, initial=0), 0)

    def colours(self, indices: np.ndarray) -> np.ndarray:
        """A colour for each vertex (i, j, ...), such that those of a cell all differ."""
        return indices.sum(axis=1) % (self.dim + 1)

    def aligned(self, points: np.ndarray) -> np.ndarray:
        """A mesh's points in the grid's coordinates, which all other methods take."""
        return points

    def placed(self, points: np.ndarray) -> np.ndarray:
        """The reverse."""
        return points

    def near(self, vertex: int | np.integer, points: np.ndarray) -> np.ndarray:
        """Of each point's periodic images, the one nearest to a vertex."""
        return points

    def _box_indices(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (i, j, ...) of the box that holds each point, and where in it the point lies."""
        # The shift settles points on a coarse facet, as centroids of regular meshes often are,
        # the same way whatever their round-off.
        scaled = (points - self.box[0]) / self.spacing + 1e-7 * np.arange(1, self.dim + 1)
        boxes = np.clip(scaled.astype(np.int64), 0, np.subtract(self.counts, 1))
        return boxes, scaled - boxes

    def _offsets(self, vertex: int | np.ndarray, points: np.ndarray) -> np.ndarray:
        return (points - self.box[0]) / self.spacing - self.vertex_indices(np.asarray(vertex))

    def _axis_orders(self) -> np.ndarray:
        return np.array(list(itertools.permutations(range(self.dim))))


class BoxGrid(CoarseGrid):
    """The grid whose cells are the boxes themselves, with multilinear hats."""

    def cell_vertices(self, cells: np.ndarray) -> np.ndarray:
        vertices = np.add(self.counts, 1)
        steps = np.ravel_multi_index(tuple(np.indices((2,) * self.dim)), vertices).ravel()
        return np.ravel_multi_index(np.unravel_index(cells, self.counts), vertices)[:, None] + steps

    def middles(self, corners: np.ndarray) -> np.ndarray:
        # The simplices of a voxel then stay together, which keeps the skeleton flat and small.
        return (corners.min(axis=0) + corners.max(axis=0)) / 2

    def locate(self, points: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(self._box_indices(points)[0].T), self.counts)

    def hat(self, vertex: int | np.ndarray, points: np.ndarray) -> np.ndarray:
        return reduce(np.multiply, np.maximum(1 - abs(self._offsets(vertex, points)), 0).T)

    def colours(self, indices: np.ndarray) -> np.ndarray:
        return indices % 2 @ 2 ** np.arange(self.dim)


@dataclass(frozen=True)
class WrappedGrid(BoxGrid):
    """Boxes that go round along some axes, whose last vertices are then their first.

    Attributes:
        frame: The directions of its axes, which may be skew.
        wraps: By axis, whether the box is one period long.
    """

    frame: np.ndarray
    wraps: np.ndarray

    def cell_vertices(self, cells: np.ndarray) -> np.ndarray:
        vertices = np.add(self.counts, 1)
        indices = self.vertex_indices(super().cell_vertices(cells)) % (vertices - self.wraps)
        return np.ravel_multi_index(tuple(np.moveaxis(indices, -1, 0)), vertices)

    def locate(self, points: np.ndarray) -> np.ndarray:
        lengths = self.box[1] - self.box[0]
        return super().locate(points - (points - self.box[0]) // lengths * lengths * self.wraps)

    def colours(self, indices: np.ndarray) -> np.ndarray:
        # In a ring of odd length, the last vertex lies beside the first.
        is_odd = self.wraps & (np.remainder(self.counts, 2) == 1)
        digits = indices % 2 + 2 * (is_odd & (indices == np.subtract(self.counts, 1)))
        return digits @ np.cumprod([1, *(2 + is_odd[:-1])])

    def aligned(self, points: np.ndarray) -> np.ndarray:
        return points @ np.linalg.inv(self.frame)

    def placed(self, points: np.ndarray) -> np.ndarray:
        return points @ self.frame

    def near(self, vertex: int | np.integer, points: np.ndarray) -> np.ndarray:
        return points - self._rounds(super()._offsets(int(vertex), points)) * self.spacing

    def _offsets(self, vertex: int | np.ndarray, points: np.ndarray) -> np.ndarray:
        offsets = super()._offsets(vertex, points)
        return (offsets - self._rounds(offsets)) * (np.greater(self.counts, 1) | ~self.wraps)

    def _rounds(self, offsets: np.ndarray) -> np.ndarray:
        """The whole periods in some offsets."""
        return np.floor(offsets / self.counts + 0.499) * self.counts * self.wraps


GRIDS = {"simplices": CoarseGrid, "boxes": BoxGrid}


def checked_counts(counts: Any, dim: int) -> tuple[int, ...]:
    """A user's ``coarse_grid`` as one positive count an axis."""
    if isinstance(counts, str) or not isinstance(counts, Sequence | np.ndarray):
        raise InputError(f"coarse_grid must list {dim} whole numbers, not {counts!r}")
    if len(counts) != dim:
        raise InputError(f"coarse_grid must list {dim} whole numbers in {dim}D, not {counts!r}")
    for count in counts:
        check_integer("each entry of coarse_grid", count, 1)
    if math.prod(int(count) for count in counts) > 1e8:
        raise InputError(f"coarse_grid = {list(counts)} has more than 100 million cells")
    return tuple(int(count) for count in counts)


def suggest_counts(box: np.ndarray, fine_cells: float, weight: float = 1) -> tuple[int, ...]:
    """Counts of nearly cubic coarse cells for a mesh of ``fine_cells`` spread over ``box``.

    Each fine cell takes ``weight`` times the work of one with linear elements.
    """
    sides = box[1] - box[0]
    dim = len(sides)
    blocks = max(weight * fine_cells / _CELLS_PER_BLOCK[dim], min(_FEWEST_BLOCKS, fine_cells / 40))
    cells = max(blocks / math.factorial(dim), 1)
    # A side thinner than a coarse cell gets one cell, and the others share the rest.
    long = np.ones(dim, dtype=bool)
    for _ in range(dim):
        spacing = (sides[long].prod() / cells) ** (1 / long.sum())
        long &= sides >= min(spacing, sides.max())
    return tuple(max(round(side / spacing), 1) for side in sides)


def bisect(points: np.ndarray, weights: np.ndarray, parts: int) -> np.ndarray:
    """Split weighted points into compact parts of equal weight, by recursive bisection."""
    owners = np.zeros(len(points), dtype=np.int64)
    if parts == 1 or len(points) == 0:
        return owners
    longest = np.ptp(points, axis=0).argmax()
    order = np.lexsort((*points.T, points[:, longest]))
    lower_parts = parts // 2
    middles = weights[order].cumsum() - weights[order] / 2
    lower, upper = np.split(order, [np.searchsorted(middles, weights.sum() * lower_parts / parts)])
    owners[lower] = bisect(points[lower], weights[lower], lower_parts)
    owners[upper] = lower_parts + bisect(points[upper], weights[upper], parts - lower_parts)
    return owners
