"""The coarse matrix, assembled by blocks as a finite element matrix is by cells."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.geometry.keys import row_keys, scramble, sum_keys
from gmsfem_dolfinx.modes.model import Model
from gmsfem_dolfinx.parallel import exchange
from gmsfem_dolfinx.tables import filled, grouped, narrow, ordinals, rows_of, runs


class Element(NamedTuple):
    """What a kind of block makes of the coarse unknowns on it: its pressure, if any, and functions.

    Attributes:
        images: The operator's image of each, as rows.
        products: Those of each function with each of the images.
    """

    images: np.ndarray
    products: np.ndarray


class Placing(NamedTuple):
    """The own blocks that have one element, and for each the number of each coarse unknown."""

    key: int
    kind: int
    blocks: np.ndarray
    numbers: np.ndarray


class Assembly:
    """The elements of a model. Collective.

    Args:
        starts, counts: For each neighborhood, the number of its first function, and their count.
        known: Elements of an earlier model.

    Attributes:
        elements: By a key of the kinds of block and neighborhood that meet in them.
    """

    def __init__(
        self, model: Model, starts: np.ndarray, counts: np.ndarray, known: Mapping[int, Element]
    ) -> None:
        self._model, layout = model, model.layout
        members, self._kinds = layout.partition.members, layout.neighborhood_kinds.of
        # Blocks × neighborhoods that have functions: which member the block is, plus one.
        positions = 1 + ordinals(np.diff(members.indptr))
        corners = filled(members, positions * (counts > 0)[rows_of(members)]).T.tocsr()
        corners.eliminate_zeros()
        self._corners, self._foreign = corners, self._exchanged(corners)
        self.placings = list(self._placings(starts, counts))
        self.elements = {
            one.key: known.get(one.key) or self._element(one.kind, one.blocks[0])
            for one in self.placings
        }

    def half(self, size: int) -> sparse.csr_array:
        """This rank's entries of H, where the coarse matrix is H + Hᵀ."""
        total, by_shape = sparse.csr_array((size, size)), defaultdict(list)
        for placing in self.placings:
            by_shape[self.elements[placing.key].products.shape].append(placing)
        for alike in by_shape.values():
            total += sparse.csr_array(self._entries(alike), shape=total.shape)
        return total

    def _entries(self, alike: Sequence[Placing]) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        products = np.array([self.elements[one.key].products for one in alike])
        functions, every = products.shape[1:]
        rows, columns = np.tril_indices(functions, every - functions, every)
        values = products[:, rows, columns] * np.where(columns == rows + every - functions, 0.5, 1)
        values = values.repeat([len(one.blocks) for one in alike], axis=0)
        numbers = np.vstack([one.numbers for one in alike])
        rows += every - functions
        return values.ravel(), (numbers[:, rows].ravel(), numbers[:, columns].ravel())

    def _placings(self, starts: np.ndarray, counts: np.ndarray) -> Iterator[Placing]:
        layout, corners = self._model.layout, self._corners
        blocks, kinds = layout.partition.blocks, layout.neighborhood_kinds
        around = kinds.keys[kinds.of[corners.indices]]
        keys = row_keys(around, corners.data, ordinals(np.diff(corners.indptr)))
        keys = scramble(sum_keys(rows_of(corners), keys, len(blocks))) + blocks.keys
        own = np.flatnonzero(layout.partition.block_owners == layout.comm.rank)
        mine, pressures = corners[own], blocks.pinned.shape[1]
        # Each block's pressure, numbered as the block is, and then the functions at its corners.
        firsts = np.insert(starts[mine.indices], mine.indptr[:-1], own)
        lengths = np.insert(counts[mine.indices], mine.indptr[:-1], pressures)
        numbers, ends = narrow(runs(firsts, lengths)), np.append(0, lengths.cumsum())
        bounds = ends[mine.indptr + np.arange(len(own) + 1)]
        for key, them in grouped(keys[own], np.arange(len(own))).items():
            at = bounds[them, None] + np.arange(bounds[them[0] + 1] - bounds[them[0]])
            yield Placing(key, int(layout.block_kinds.of[own[them[0]]]), own[them], numbers[at])

    def _element(self, kind: int, index: int) -> Element:
        block, corners = self._model.blocks[kind], self._corners
        around = slice(*corners.indptr[index : index + 2])
        kinds, members = self._kinds[corners.indices[around]], corners.data[around] - 1
        traces = map(self._trace, kinds.tolist(), members.tolist())
        functions = np.concatenate([np.empty((len(block.stored), 0)), *traces], axis=1)
        pressures = len(block.fluxes)
        images = np.zeros((pressures + functions.shape[1], len(block.stored)))
        images[:pressures, : len(block.skeleton)] = block.fluxes
        images[pressures:] = block.apply(functions).T
        return Element(images, (images @ functions).T)

    def _trace(self, kind: int, member: int) -> np.ndarray:
        if (modes := self._model.modes.get(kind)) is None:
            return self._foreign[kind, member]
        return self._model.neighborhoods[kind].trace(member, modes.functions)

    def _exchanged(self, corners: sparse.csr_array) -> dict[tuple[int, int], np.ndarray]:
        """The traces of other ranks' functions on the own blocks."""
        comm, partition = self._model.layout.comm, self._model.layout.partition
        takers = partition.block_owners[rows_of(corners)]
        sent = (partition.owners[corners.indices] == comm.rank) & (takers != comm.rank)
        wanted = np.column_stack([takers, self._kinds[corners.indices], corners.data - 1])[sent]
        parcels: list[dict[tuple[int, int], np.ndarray]] = [{} for _ in range(comm.size)]
        for rank, kind, member in np.unique(wanted, axis=0).tolist():
            parcels[rank][kind, member] = self._trace(kind, member)
        return {key: trace for parcel in exchange(comm, parcels) for key, trace in parcel.items()}
