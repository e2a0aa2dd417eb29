"""The online functions: local solutions that were added to the coarse space."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.algebra.layout import Layout
from gmsfem_dolfinx.parallel import summed


@dataclass(frozen=True)
class OnlineFunctions:
    """A value that is never changed. All methods are collective.

    Attributes:
        batches: The own functions, as rows of unit energy.
        counts: How many each neighborhood has.
    """

    layout: Layout
    batches: tuple[sparse.csr_array, ...]
    counts: np.ndarray

    @classmethod
    def none(cls, layout: Layout) -> "OnlineFunctions":
        return cls(layout, (), np.zeros(len(layout.partition), dtype=np.int64))

    def __len__(self) -> int:
        return int(self.counts.sum())

    def joined(
        self, neighborhoods: np.ndarray, functions: Sequence[sparse.csr_array]
    ) -> "OnlineFunctions":
        """With one more function in each of some own neighborhoods."""
        added = summed(self.layout.comm, np.bincount(neighborhoods, minlength=len(self.counts)))
        batch = [sparse.vstack(functions, format="csr")] if len(neighborhoods) else []
        return OnlineFunctions(self.layout, (*self.batches, *batch), self.counts + added)

    def projections(self, residual: np.ndarray) -> tuple[np.ndarray, float]:
        """The sum of the solutions for a residual along each function, and of their energies."""
        total, squares = np.zeros(len(residual)), np.zeros(1)
        for batch in self.batches:
            amounts = batch @ residual
            total += amounts @ batch
            squares += amounts @ amounts
        return self.layout.halo.add(total), float(summed(self.layout.comm, squares)[0])
