"""What the offline stage leaves: the reduced operator, and the local problems with their modes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.layout import Layout
from gmsfem_dolfinx.algebra.local_problems import LocalProblems
from gmsfem_dolfinx.algebra.local_solver import LocalSolver
from gmsfem_dolfinx.algebra.neighborhood import Neighborhood
from gmsfem_dolfinx.algebra.operator import ReducedOperator
from gmsfem_dolfinx.modes.finder import Modes
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.modes.spaces import Space
from gmsfem_dolfinx.parallel import summed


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

    @cached_property
    def operator(self) -> ReducedOperator:
        return ReducedOperator(self.layout, self.blocks)

    @cached_property
    def locals(self) -> LocalProblems:
        return LocalProblems(self.layout, self.solvers, self.supports)

    @cached_property
    def gaps(self) -> np.ndarray:
        """Of all neighborhoods. Collective on first use."""
        return self.gathered("gap")

    def gathered(self, name: str) -> np.ndarray:
        """A number of the modes, for every neighborhood. Collective."""
        values = np.zeros(len(self.layout.partition))
        for kind, modes in self.modes.items():
            values[self.layout.neighborhoods[kind]] = getattr(modes, name)
        return summed(self.layout.comm, values)
