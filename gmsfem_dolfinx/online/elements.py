"""The coarse matrix, assembled by blocks as a finite element matrix is by cells."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.geometry.keys import row_keys, sum_keys
from gmsfem_dolfinx.modes.model import Model
from gmsfem_dolfinx.parallel import exchange
from gmsfem_dolfinx.tables import filled, grouped, ordinals, row, rows_of


class Bundle(NamedTuple):
    """Functions, as columns, that some own neighborhoods of one kind all have at their places."""

    kind: int
    indices: np.ndarray
    places: np.ndarray
    functions: np.ndarray


class Element(NamedTuple):
    """Own blocks of one kind on which the coarse space looks the same.

    Attributes:
        images: What the block's operator makes of each coarse function there, as rows.
        numbers: For each block, the coarse unknown of each of those.
    """

    kind: int
    blocks: np.ndarray
    images: np.ndarray
    numbers: np.ndarray


def bare_elements(model: Model) -> list[Element]:
    """Those of a space that has only the blocks' pressures, if any, numbered as the blocks are."""
    elements = []
    for kind, held in model.layout.blocks.items():
        block, own = model.blocks[kind], held[: model.layout.owned[kind]]
        images = np.zeros((len(block.fluxes), len(block.stored)))
        images[:, : len(block.skeleton)] = block.fluxes
        if len(own):
            elements.append(Element(kind, own, images, own[:, None][:, : len(images)]))
    return elements


class Assembly:
    """Adds functions to elements. Collective.

    Args:
        labels: For each neighborhood, a number that it shares with those of the same functions.
        starts, counts: For each, the number of its first new function, and how many there are.

    Attributes:
        elements: The elements with the new functions.
    """

    def __init__(
        self,
        model: Model,
        elements: Sequence[Element],
        bundles: Sequence[Bundle],
        labels: np.ndarray,
        starts: np.ndarray,
        counts: np.ndarray,
    ) -> None:
        self._model, self._labels, self._starts = model, labels, starts
        self._bundles = {int(labels[bundle.indices[0]]): bundle for bundle in bundles}
        members = model.layout.partition.members
        # Blocks × neighborhoods that have new functions: which member the block is, plus one.
        positions = 1 + ordinals(np.diff(members.indptr))
        corners = filled(members, positions * (counts > 0)[rows_of(members)]).T.tocsr()
        corners.eliminate_zeros()
        self._corners, self._foreign = corners, self._exchanged(corners)
        # By their shape: the products of new functions with all, and the coarse unknowns.
        self._products: dict[tuple[int, ...], list[Any]] = defaultdict(list)
        keys = row_keys(labels[corners.indices], corners.data, ordinals(np.diff(corners.indptr)))
        keys = sum_keys(rows_of(corners), keys, corners.shape[0])
        self.elements = [self._extended(part) for old in elements for part in _split(old, keys)]

    def entries(self, size: int) -> sparse.csr_array:
        """This rank's new entries of H, where the coarse matrix is H + Hᵀ."""
        total = sparse.csr_array((size, size))
        for (new, every), parts in self._products.items():
            rows, columns = np.tril_indices(new, every - new, every)
            halved = np.where(columns == rows + every - new, 0.5, 1)
            values = np.array([products for products, _ in parts])[:, rows, columns] * halved
            values = values.repeat([len(numbers) for _, numbers in parts], axis=0)
            numbers = np.vstack([numbers for _, numbers in parts], dtype=np.int32)
            places = numbers[:, rows + every - new].ravel(), numbers[:, columns].ravel()
            total += sparse.csr_array((values.ravel(), places), shape=total.shape)
        return total

    def _extended(self, element: Element) -> Element:
        corners, first = self._corners, element.blocks[0]
        if not len(around := row(corners, first)):
            return element
        members = corners.data[corners.indptr[first] :][: len(around)] - 1
        traces = list(map(self._trace, self._labels[around].tolist(), members.tolist()))
        counts = np.array([trace.shape[1] for trace in traces])
        around = corners.indices[corners.indptr[element.blocks, None] + np.arange(len(around))]
        new = self._starts[around].repeat(counts, axis=1) + ordinals(counts)
        functions = np.concatenate(traces, axis=1)
        images = self._model.blocks[element.kind].apply(functions).T
        images = np.concatenate([element.images, images])
        numbers = np.concatenate([element.numbers, new], axis=1)
        products = (images @ functions).T
        self._products[products.shape].append((products, numbers))
        return Element(element.kind, element.blocks, images, numbers)

    def _trace(self, label: int, member: int) -> np.ndarray:
        if (bundle := self._bundles.get(label)) is None:
            return self._foreign[label, member]
        return self._model.neighborhoods[bundle.kind].trace(member, bundle.functions)

    def _exchanged(self, corners: sparse.csr_array) -> dict[tuple[int, int], np.ndarray]:
        """The traces of other ranks' functions on the own blocks."""
        comm, partition = self._model.layout.comm, self._model.layout.partition
        takers = partition.block_owners[rows_of(corners)]
        sent = (partition.owners[corners.indices] == comm.rank) & (takers != comm.rank)
        wanted = np.column_stack([takers, self._labels[corners.indices], corners.data - 1])[sent]
        parcels: list[dict[tuple[int, int], np.ndarray]] = [{} for _ in range(comm.size)]
        for rank, label, member in np.unique(wanted, axis=0).tolist():
            parcels[rank][label, member] = self._trace(label, member)
        return {key: trace for parcel in exchange(comm, parcels) for key, trace in parcel.items()}


def _split(element: Element, keys: np.ndarray) -> Iterator[Element]:
    """The element's blocks, parted by their keys."""
    if len(element.blocks) == 1:
        yield element
        return
    for rows in grouped(keys[element.blocks], np.arange(len(element.blocks))).values():
        yield element._replace(blocks=element.blocks[rows], numbers=element.numbers[rows])
