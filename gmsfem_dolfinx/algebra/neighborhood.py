"""A kind of neighborhood, as the union of its condensed blocks."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.layout import Layout
from gmsfem_dolfinx.errors import SolverError
from gmsfem_dolfinx.tables import narrow, row, runs, starts_of


class Neighborhood:
    """The unknowns of some blocks, in *rows*: inner skeleton, interface, and stored bubbles.

    Attributes:
        index, members: The first neighborhood of the kind, and its blocks.
        instances: How many there are of the kind.
        inner, skeleton, size: How many rows are inner, how many with the interface, and in all.
        support: The rows on which its functions live: all but the interface.
        classes: The class of each inner row.
        parts: Each block with the rows of its stored entries.
        diagonal: On the skeleton, that of the blocks' ``weights`` summed.
        fluxes: The net flux out of each block, as rows on the skeleton; none without a constraint.
    """

    def __init__(self, kind: int, layout: Layout, blocks: Mapping[int, Block]) -> None:
        self.partition = partition = layout.partition
        self.index = int(layout.neighborhood_kinds.firsts[kind])
        self.instances = int(layout.neighborhood_kinds.counts[kind])
        self.members = row(partition.members, self.index)
        slots = [partition.classes.of(member) for member in self.members]
        classes, inner = np.unique(np.concatenate(slots)), row(partition.inner_classes, self.index)
        lengths, is_inner = partition.classes.lengths[classes], np.zeros(len(classes), dtype=bool)
        is_inner[classes.searchsorted(inner)] = True
        self.classes = classes.repeat(lengths * is_inner)
        self.inner, self.skeleton = len(self.classes), int(lengths.sum())
        starts = starts_of(lengths * is_inner)
        starts = np.where(is_inner, starts, self.inner + starts_of(lengths) - starts)

        self.size, self.parts = self.skeleton, []
        self.diagonal, fluxes = np.zeros(self.skeleton), []
        for member, of_slot in zip(self.members, slots, strict=True):
            block, found = blocks[layout.block_kinds.of[member]], classes.searchsorted(of_slot)
            at = runs(starts[found], lengths[found])
            bubble = np.arange(self.size, self.size + len(block.stored) - len(at))
            self.size += len(bubble)
            self.parts.append((block, narrow(np.append(at, bubble))))
            self.diagonal[at] += block.weights
            fluxes += [np.bincount(at, flux, self.skeleton) for flux in block.fluxes]
        self.fluxes = np.reshape(fluxes, (len(fluxes), self.skeleton))
        self.support = np.append(np.arange(self.inner), np.arange(self.skeleton, self.size))

    @property
    def interface_diagonal(self) -> np.ndarray:
        """The fine matrix's diagonal on the interface, after zeros."""
        diagonal = np.zeros(self.skeleton)
        for block, at in self.parts:
            diagonal[at[: len(block.skeleton)]] += block.diagonal[block.skeleton]
        diagonal[: self.inner] = 0
        return diagonal

    @property
    def points(self) -> np.ndarray:
        """Where the rows lie."""
        origins = self.partition.blocks.origins[self.members]
        parts = [block.points + at for (block, _), at in zip(self.parts, origins, strict=True)]
        points = np.concatenate(parts).take(self._sources, axis=0)
        return self.partition.grid.near(self.partition.vertices[self.index, 0], points)

    @cached_property
    def unity(self) -> np.ndarray:
        """Its function χ of the partition of unity, as a column on the inner rows."""
        return self.partition.unity(self.index, self.classes, self.points[: self.inner])[:, None]

    @property
    def is_open(self) -> np.ndarray:
        """By inner row, whether fluid can leave the domain there."""
        return self.by_row(lambda block: block.nodes.is_open.repeat(block.width))[: self.inner]

    @property
    def keys(self) -> np.ndarray:
        """A name for each row, the same on any number of ranks."""
        return self.by_row(lambda block: block.keys)

    @property
    def components(self) -> np.ndarray:
        return self.by_row(lambda block: np.arange(len(block.diagonal))) % self.parts[0][0].width

    def by_row(self, field_of: Callable[[Block], np.ndarray]) -> np.ndarray:
        """A field that each block has, on all rows."""
        values = np.concatenate([field_of(block)[block.stored] for block, _ in self.parts])
        return values[self._sources]

    def supports(self, layout: Layout, indices: np.ndarray) -> np.ndarray:
        """The places of the support in a reduced vector, a row for each of some instances."""
        members = self.partition.members_of(indices)
        kinds = layout.block_kinds.of[members[0]]
        places = np.empty_like(layout.places[kinds[0]], shape=(len(indices), len(self.support)))
        for kind, rows, (entries, at) in zip(kinds, layout.rows[members].T, self._own, strict=True):
            places[:, at] = layout.places[kind][rows[:, None], entries]
        return places

    def trace(self, member: int, functions: np.ndarray) -> np.ndarray:
        """Functions on the support, at the stored entries of one of the blocks."""
        entries, at = self._own[member]
        trace = np.zeros((len(self.parts[member][1]), functions.shape[1]))
        trace[entries] = functions[at]
        return trace

    def apply(self, values: np.ndarray) -> np.ndarray:
        """The neighborhood's own operator, on all rows or on the skeleton alone."""
        image, values = np.zeros(values.shape), np.ascontiguousarray(values)
        for block, at in self.parts:
            if len(values) > self.skeleton:
                image[at] += block.apply(values.take(at, axis=0))
            else:
                block.schur.add_product(values, at, image)
        return image

    def padded(self, functions: np.ndarray) -> np.ndarray:
        """Functions on the support, with zeros on the interface."""
        values = np.zeros((self.size, *functions.shape[1:]))
        values[self.support] = functions
        return values

    def cholesky(self) -> np.ndarray:
        """The lower Cholesky factor of the condensed matrix on the inner skeleton."""
        matrix = np.zeros((self.inner, self.inner))
        for block, at in self.parts:
            kept = narrow((at < self.inner).nonzero()[0])
            block.schur.add_to(matrix, kept, at[kept])
        factor, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1, clean=0)
        if failed:
            raise SolverError("the operator is not positive definite on a neighborhood")
        return factor

    @property
    def _sources(self) -> np.ndarray:
        """For each row, one of its places among the blocks' stored entries."""
        rows, sources = np.concatenate([at for _, at in self.parts]), np.empty(self.size, int)
        sources[rows] = np.arange(len(rows))
        return sources

    @cached_property
    def _own(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each block, which of its stored entries are in the support, and where."""
        in_support = np.full(self.size, -1, np.int32)
        in_support[self.support] = np.arange(len(self.support))
        found = [in_support[at] for _, at in self.parts]
        return [(entries := narrow((at >= 0).nonzero()[0]), at.take(entries)) for at in found]
