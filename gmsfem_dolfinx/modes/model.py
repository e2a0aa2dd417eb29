"""What the offline stage leaves: the reduced operator, and the local problems with their modes."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.layout import Layout
from gmsfem_dolfinx.algebra.local_solver import LocalSolver
from gmsfem_dolfinx.algebra.neighborhood import Neighborhood
from gmsfem_dolfinx.modes.finder import Modes
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.modes.spaces import Space
from gmsfem_dolfinx.parallel import summed
from gmsfem_dolfinx.tables import add_at, chunks


class LocalSolutions(NamedTuple):
    """The local solutions for a residual in some neighborhoods of one kind, a row each.

    Attributes:
        squares: Their energies.
        whole: The residual's squared norms. In flow these also hold what only a flux between
            blocks can mend.
    """

    kind: int
    indices: np.ndarray
    places: np.ndarray
    values: np.ndarray
    squares: np.ndarray
    whole: np.ndarray


@dataclass(frozen=True)
class Model:
    """A rank's share of the offline stage, by kind. Nothing in it changes once it is built.

    Attributes:
        blocks: Of the held blocks.
        neighborhoods, solvers, modes: Of the own neighborhoods.
        supports: For those, a row each: the places on which their functions live.
    """

    settings: OfflineSettings
    space: Space
    layout: Layout
    blocks: dict[int, Block]
    neighborhoods: dict[int, Neighborhood]
    supports: dict[int, np.ndarray]
    solvers: dict[int, LocalSolver]
    modes: dict[int, Modes]

    @property
    def colours(self) -> np.ndarray:
        """As in :class:`Partition`."""
        return self.layout.partition.colours

    @property
    def pinned(self) -> np.ndarray:
        """By coarse pressure, of which there may be none: whether it is held at zero."""
        return self.layout.partition.blocks.pinned.ravel()

    def own_blocks(self, kinds: Iterable[int]) -> Iterator[tuple[int, slice, np.ndarray]]:
        """The own blocks of some kinds, a chunk at a time: the kind, their rows and places."""
        return itertools.chain.from_iterable(map(self._chunks.__getitem__, kinds))

    @cached_property
    def _chunks(self) -> dict[int, list[tuple[int, slice, np.ndarray]]]:
        return {
            kind: [(kind, rows, at[rows]) for rows in chunks(self.layout.owned[kind], at.shape[1])]
            for kind, at in self.layout.places.items()
        }

    def apply(self, reduced: np.ndarray) -> tuple[np.ndarray, float]:
        """The reduced operator on a vector, and the vector's energy. Collective."""
        image, energy = np.zeros(len(reduced)), 0.0
        for kind, _, places in self.own_blocks(self.blocks):
            values = reduced.take(places)
            if len(values) > 1 or np.count_nonzero(values):
                pushed, share = self.blocks[kind].push(values.T)
                add_at(image, places, pushed.T)
                energy += share
        return self.layout.halo.add(image), float(summed(self.layout.comm, np.array([energy]))[0])

    def local_solutions(self, residual: np.ndarray, wanted: np.ndarray) -> Iterator[LocalSolutions]:
        """Those of the own neighborhoods in the mask ``wanted``, a chunk at a time."""
        layout = self.layout
        own = wanted & (layout.partition.owners == layout.comm.rank)
        for kind in np.unique(layout.neighborhood_kinds.of[own]).tolist():
            indices, supports = layout.neighborhoods[kind], self.supports[kind]
            rows = np.flatnonzero(wanted[indices])
            for chunk in chunks(len(rows), supports.shape[1]):
                places = supports[rows[chunk]]
                solved = self.solvers[kind].solve(residual.take(places))
                yield LocalSolutions(kind, indices[rows[chunk]], places, *solved)

    def gathered(self, name: str) -> np.ndarray:
        """A number of the modes, for every neighborhood. Collective."""
        values = np.zeros(len(self.layout.partition))
        for kind, modes in self.modes.items():
            values[self.layout.neighborhoods[kind]] = getattr(modes, name)
        return summed(self.layout.comm, values)
