"""The coarse space: the functions of all neighborhoods, and their Galerkin matrix."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.modes.model import Model
from gmsfem_dolfinx.online.elements import Assembly, Bundle, Element, bare_elements
from gmsfem_dolfinx.parallel import summed
from gmsfem_dolfinx.tables import add_at, chunks, starts_of


@dataclass(frozen=True)
class CoarseSpace:
    """A value that is never changed: enriching returns a new space. Collective.

    Coarse unknowns are the blocks' pressures, if they have any, and then the functions in the order
    in which they came. Every rank holds coarse vectors whole.

    Attributes:
        bundles: The own functions, with the coarse unknown of each, by instance.
        counts: How many functions each neighborhood has.
        half: This rank's entries of H, where the coarse matrix is H + Hᵀ.
    """

    model: Model
    bundles: tuple[tuple[Bundle, np.ndarray], ...]
    elements: Sequence[Element]
    counts: np.ndarray
    half: sparse.csr_array

    @classmethod
    def offline(cls, model: Model) -> "CoarseSpace":
        layout, size = model.layout, model.pinned.size
        counts = np.zeros(len(layout.partition), dtype=np.int64)
        bare = cls(model, (), bare_elements(model), counts, sparse.csr_array((size, size)))
        bundles = [
            Bundle(kind, layout.neighborhoods[kind], model.supports[kind], modes.functions)
            for kind, modes in model.modes.items()
            if modes.functions.size
        ]
        return bare.enriched(bundles, layout.neighborhood_kinds.of)

    @property
    def size(self) -> int:
        return self.half.shape[0]

    @property
    def pressures(self) -> slice:
        return slice(0, self.model.pinned.size)

    def enriched(self, bundles: Sequence[Bundle], labels: np.ndarray) -> "CoarseSpace":
        """The space with more functions. ``labels`` are equal for neighborhoods with the same."""
        added = np.zeros_like(self.counts)
        for bundle in bundles:
            added[bundle.indices] = bundle.functions.shape[1]
        added = summed(self.model.layout.comm, added)
        starts, size = self.size + starts_of(added), self.size + int(added.sum())
        assembly = Assembly(self.model, self.elements, bundles, labels, starts, added)
        numbered = [(b, starts[b.indices, None] + np.arange(b.functions.shape[1])) for b in bundles]
        old = self.half.copy()
        old.resize(size, size)
        half, counts = old + assembly.entries(size), self.counts + added
        return CoarseSpace(self.model, (*self.bundles, *numbered), assembly.elements, counts, half)

    def restrict(self, residual: np.ndarray) -> np.ndarray:
        """This rank's share of a reduced vector's products with the coarse functions."""
        layout, loads = self.model.layout, np.zeros(self.size)
        for functions, places, numbers in self._chunks():
            loads[numbers] = residual.take(places) @ functions
        if self.pressures.stop:
            is_own = layout.partition.block_owners[layout.held] == layout.comm.rank
            loads[layout.held] = residual[layout.pressures] * is_own
        return loads

    def restrict_image(self, reduced: np.ndarray) -> np.ndarray:
        """The same for the operator's image of a vector without pressures, at far less cost."""
        layout, loads = self.model.layout, np.zeros(self.size)
        for kind, blocks, images, numbers in self.elements:
            for rows in chunks(len(blocks), images.shape[1]):
                places = layout.places[kind][layout.rows[blocks[rows]], : images.shape[1]]
                add_at(loads, numbers[rows], reduced.take(places) @ images.T)
        return loads

    def prolong(self, coefficients: np.ndarray) -> np.ndarray:
        """The reduced vector of a coarse one."""
        layout = self.model.layout
        vector = np.zeros(layout.size)
        for functions, places, numbers in self._chunks():
            add_at(vector, places, coefficients[numbers] @ functions.T)
        layout.halo.add(vector)
        if self.pressures.stop:
            vector[layout.pressures] = coefficients[layout.held]
        return vector

    def _chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for (_, _, places, functions), numbers in self.bundles:
            if len(places) == 1:
                yield functions, places, numbers
            else:
                yield from ((functions, places[at], numbers[at]) for at in chunks(*places.shape))
