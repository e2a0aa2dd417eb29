"""The values that follow from others, under periodic conditions and slip."""

import numpy as np

from gmsfem_dolfinx.physics.nodes import Nodes
from gmsfem_dolfinx.physics.periodic import Periodicity
from gmsfem_dolfinx.physics.slip import Slipping


class Ties:
    """A projection T onto the fields that meet these conditions. Solvers work with TᵀAT and Tᵀf.

    Attributes:
        dependent: By node and component, whether T ignores it.
    """

    def __init__(self, nodes: Nodes, periodic: Periodicity, slip: Slipping, slips: bool) -> None:
        self.periodic, self.slip, self._slips = periodic, slip, slips
        self.dependent = np.repeat((periodic.numbers != nodes.numbers)[:, None], nodes.width, 1)
        self.dependent[slip.nodes] |= slip.dependent

    def __bool__(self) -> bool:
        """The same on all ranks."""
        return self._slips or bool(self.periodic)

    def completed(self, rows: np.ndarray) -> np.ndarray:
        """T times values by node. Collective."""
        return self.periodic.spread(self.slip.completed(rows))

    def folded(self, rows: np.ndarray) -> np.ndarray:
        """Tᵀ times forces by owned node. Collective."""
        return self.slip.folded(self.periodic.folded(rows))
