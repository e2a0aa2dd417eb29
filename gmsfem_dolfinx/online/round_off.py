"""A gauge of the error that the rounded matrix leaves, and that its residual does not show."""

import numpy as np

from gmsfem_dolfinx.modes.model import Model
from gmsfem_dolfinx.online.iterate import Iterate
from gmsfem_dolfinx.parallel import largest, summed

EPSILON = float(np.finfo(float).eps)

# How far the solves inside the blocks may magnify the round-off of a pressure.
_PRESSURE_GROWTH = 1e3

# An iterate is gauged anew once its energy has changed by this share.
_CHANGED = 0.05


class StrayGauge:
    """A generous guess, in the energy norm. Collective.

    The matrix puts stray forces of ε Aᵢᵢ |uᵢ| on the unknowns, here taken to pull together. They
    meet the softer of the softest unknown, and the body as the load finds it.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._comm = model, model.layout.comm
        softest = np.array([block.diagonal.min() for block in model.blocks.values()])
        self._give = largest(self._comm, softest**-0.5)
        self._last: tuple[Iterate, float, float] | None = None

    def __call__(self, iterate: Iterate) -> float:
        if self._last is not None:
            gauged, energy, stray = self._last
            if gauged is iterate and abs(iterate.energy - energy) < _CHANGED * energy:
                return stray
        self._last = iterate, iterate.energy, self._gauged(iterate)
        return self._last[2]

    def _gauged(self, iterate: Iterate) -> float:
        model, load, sums, most = self._model, iterate.load, np.zeros(2), np.zeros(1)
        for kind, _, places in model.operator.own_blocks(model.blocks):
            block = model.blocks[kind]
            values = iterate.reduced.take(places[:, : len(block.stored)]).T
            sizes = abs(strained := block.deformation(values))
            most = np.maximum(most, sizes.max(initial=0))
            sums[0] += np.sum(block.lumped @ sizes)
            if strained is not values:  # Motions that the matrix never sees are rounded still.
                sums[1] += np.sum(block.diagonal[block.stored] @ values**2)
        forces, stored = summed(self._comm, sums)
        if iterate.energy:
            self._give = max(self._give, largest(self._comm, most) / iterate.energy**0.5)
        pressures = model.layout.dot(iterate.reduced, iterate.reduced, model.layout.pressures.start)
        pressures = _PRESSURE_GROWTH * np.sqrt(load.force_energy + abs(pressures))
        return float(EPSILON * ((forces + load.inner_stray) * self._give + stored**0.5 + pressures))
