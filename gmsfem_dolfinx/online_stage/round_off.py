"""Gauges of the errors that floating point leaves, and that the reduced residual does not show."""

import numpy as np

from gmsfem_dolfinx.offline_stage.driver import Model
from gmsfem_dolfinx.online_stage.iterate import Iterate
from gmsfem_dolfinx.online_stage.load import CondensedLoad
from gmsfem_dolfinx.parallel import largest, summed

EPSILON = float(np.finfo(float).eps)

# How far the solves inside the blocks may magnify the round-off of a pressure.
_PRESSURE_GROWTH = 1e3


class RoundOff:
    """Errors in the energy norm, from the fine matrix's diagonal. All methods are collective."""

    def __init__(self, model: Model) -> None:
        layout, self._comm = model.layout, model.layout.comm
        held, self._lumped = np.zeros(len(layout.free)), np.zeros(layout.size)
        for block in model.own_blocks.values():
            held[block.unknowns] += block.diagonal
            self._lumped[block.places] += block.diagonal.sum() / max(len(block.places), 1)
            self._lumped[block.places[: len(block.schur)]] += block.schur.diagonal()
        self._diagonal = layout.routing.accumulate(held.reshape(-1, layout.width))
        self._free = ~model.problem.boundary.constrained[: len(self._diagonal)]
        self._give = largest(self._comm, self._diagonal**-0.5)

    def of_values(self, rows: np.ndarray) -> float:
        """What relative errors of ε in a field's values amount to."""
        return self._root(self._diagonal * rows**2)

    def of_forces(self, rows: np.ndarray) -> float:
        """What relative errors of ε in some forces amount to."""
        return self._root(rows**2 / self._diagonal)

    def of_work(self, forces: np.ndarray, values: np.ndarray) -> float:
        """The same for forces that pull together, and move the body by ``values``."""
        return 4 * self._root(abs(forces * values))

    def of_matrix(self, load: CondensedLoad, iterate: Iterate) -> float:
        """A generous guess at the error that the rounded matrix leaves in an iterate.

        The matrix puts stray forces of ε Aᵢᵢ |uᵢ| on the unknowns, here taken to pull together.
        They meet the softer of the softest unknown, and the body as the load finds it.
        """
        sizes, norm = abs(iterate.reduced), iterate.energy**0.5
        forces = summed(self._comm, np.array([self._lumped @ sizes]))[0] + load.inner_stray
        if norm:
            self._give = max(self._give, largest(self._comm, sizes) / norm)
        pressures = np.sqrt(load.force_energy + iterate.pressures @ iterate.pressures)
        return float(EPSILON * (forces * self._give + _PRESSURE_GROWTH * pressures))

    def _root(self, squares: np.ndarray) -> float:
        return EPSILON * float(summed(self._comm, np.array([squares[self._free].sum()]))[0]) ** 0.5
