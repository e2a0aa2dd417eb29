"""The coarse space: the offline functions of all neighborhoods, and their Galerkin matrix."""

from collections.abc import Mapping

import numpy as np

from gmsfem_dolfinx.algebra.scattered import Part, Scattered
from gmsfem_dolfinx.modes.model import Model
from gmsfem_dolfinx.online.elements import Assembly, Element
from gmsfem_dolfinx.parallel import summed
from gmsfem_dolfinx.tables import starts_of


class CoarseSpace:
    """A value that is never changed. Collective.

    Coarse unknowns are the blocks' pressures, if they have any, and then the functions,
    neighborhood by neighborhood. Every rank holds coarse vectors whole.

    Args:
        known: The ``elements`` of a space with the same settings, which are not computed again.

    Attributes:
        half: This rank's entries of H, where the coarse matrix is H + Hᵀ.
    """

    def __init__(self, model: Model, known: Mapping[int, Element] | None = None) -> None:
        self.model, layout = model, model.layout
        counts = np.zeros(len(layout.partition), dtype=np.int64)
        for kind, modes in model.modes.items():
            counts[layout.neighborhoods[kind]] = modes.functions.shape[1]
        counts = summed(layout.comm, counts)
        self.pressures = slice(0, model.pinned.size)
        self.size = model.pinned.size + int(counts.sum())
        starts, shape = model.pinned.size + starts_of(counts), (self.size, layout.size)

        assembly = Assembly(model, starts, counts, known or {})
        self.elements = assembly.elements
        self.half = assembly.half(self.size)
        images = (
            Part(self.elements[key].images, numbers, layout.places[kind], layout.rows[blocks])
            for key, kind, blocks, numbers in assembly.placings
        )
        functions = []
        for kind, modes in model.modes.items():
            them = layout.neighborhoods[kind]
            numbers = starts[them, None] + np.arange(modes.functions.shape[1])
            picks = np.arange(len(them))
            functions.append(Part(modes.functions.T, numbers, model.supports[kind], picks))
        self._images, self._functions = Scattered(shape, images), Scattered(shape, functions)

    def restrict(self, residual: np.ndarray) -> np.ndarray:
        """This rank's share of a reduced vector's products with the coarse functions."""
        layout, loads = self.model.layout, self._functions.times(residual)
        if self.pressures.stop:
            is_own = layout.partition.block_owners[layout.held] == layout.comm.rank
            loads[layout.held] = residual[layout.pressures] * is_own
        return loads

    def restrict_image(self, reduced: np.ndarray) -> np.ndarray:
        """The same for the operator's image of a vector without pressures, at far less cost."""
        return self._images.times(reduced)

    def prolong(self, coefficients: np.ndarray) -> np.ndarray:
        """The reduced vector of a coarse one."""
        layout = self.model.layout
        vector = layout.halo.add(self._functions.transposed_times(coefficients))
        if self.pressures.stop:
            vector[layout.pressures] = coefficients[layout.held]
        return vector
