"""The loads on the blocks, condensed to a reduced vector."""

from collections.abc import Mapping

import numpy as np

from gmsfem_dolfinx.algebra.block import Condensed
from gmsfem_dolfinx.algebra.neumann import NeumannFactor
from gmsfem_dolfinx.algebra.submesh import BlockLoad
from gmsfem_dolfinx.modes.model import Model
from gmsfem_dolfinx.parallel import fail_together, summed
from gmsfem_dolfinx.tables import add_at, chunks


class CondensedLoad:
    """A load as the reduced problem sees it. Collective.

    The fine solution is the sum of three parts: the extension of the Dirichlet values into each
    block; the field of the reduced vector; and, unless reduced vectors store bubbles, the exact
    response to the forces inside each block.

    Attributes:
        forces: The reduced right-hand side.
        inner_stray: Σ Aᵢᵢ |uᵢ| over what the load raises inside the blocks.
        force_energy: Σ fᵢ² / Aᵢᵢ, the size of the forces in the unit of an energy.
    """

    def __init__(self, model: Model, loads: Mapping[int, BlockLoad]) -> None:
        self._model, self._loads, layout = model, loads, model.layout
        condensed = {
            kind: model.blocks[kind].condense(load) for kind, load in loads.items() if load.any()
        }
        self._pushes = {kind: one.pushes for kind, one in condensed.items() if one.pushes.any()}
        self.forces = np.zeros(layout.size)
        for kind, rows, places in model.operator.own_blocks(condensed):
            add_at(self.forces, places, loads[kind].mixed(condensed[kind].forces, rows))
        layout.halo.add(self.forces)
        sums = sum((self._sums(kind, one) for kind, one in condensed.items()), np.zeros(3))
        self._known_energy, self.inner_stray, self.force_energy = summed(layout.comm, sums)

    def energy(self, reduced: np.ndarray, reduced_energy: float) -> float:
        """a(u, u) of the fine field, given the reduced vector's."""
        mixed = np.zeros(1)
        for kind, rows, places in self._model.operator.own_blocks(self._pushes):
            pushes = self._loads[kind].mixed(self._pushes[kind], rows)
            mixed += np.vdot(pushes, reduced[places[:, : pushes.shape[1]]])
        mixed = summed(self._model.layout.comm, mixed)
        return max(float(reduced_energy + 2 * mixed[0] + self._known_energy), 0.0)

    def lifting(self) -> np.ndarray:
        """A reduced vector that continues the Dirichlet values with little energy.

        It glues the local solutions that take these values and are free on the interface.
        """
        layout = self._model.layout
        lifting = np.zeros(layout.size)
        with fail_together(layout.comm):
            for kind, neighborhood in self._model.neighborhoods.items():
                kinds = layout.block_kinds.of[neighborhood.members].tolist()
                if neighborhood.inner and not self._pushes.keys().isdisjoint(kinds):
                    self._lift(lifting, kind, kinds)
        return layout.halo.add(lifting)

    def _lift(self, lifting: np.ndarray, kind: int, block_kinds: list[int]) -> None:
        layout, neighborhood = self._model.layout, self._model.neighborhoods[kind]
        factor, inner = NeumannFactor(neighborhood), neighborhood.inner
        rows = layout.rows[layout.partition.members_of(layout.neighborhoods[kind])]
        for chunk in chunks(len(rows), neighborhood.skeleton):
            forces = np.zeros((neighborhood.skeleton, len(rows[chunk])))
            for of, them, (_, at) in zip(
                block_kinds, rows[chunk].T, neighborhood.parts, strict=True
            ):
                if (pushes := self._pushes.get(of)) is not None:
                    forces[at[: len(pushes)]] -= self._loads[of].mixed(pushes, them).T
            solutions = neighborhood.unity * factor.backward(factor.forward(forces))[:inner]
            add_at(lifting, self._model.supports[kind][chunk, :inner], solutions.T)

    def _sums(self, kind: int, condensed: Condensed) -> np.ndarray:
        """The own blocks' shares of the energy that needs no reduced vector, of ``inner_stray``
        and of ``force_energy``."""
        block, load = self._model.blocks[kind], self._loads[kind]
        weights = load.weights[: self._model.layout.owned[kind]]
        lifted, bubbles, products = condensed.lifted, condensed.bubbles, weights.T @ weights
        energy, sizes = 0.0, block.diagonal.take(block.interior) @ abs(bubbles)
        if lifted.any():
            energy = abs(np.vdot(lifted @ products, block.stiffness @ lifted))
            sizes += block.diagonal @ abs(lifted)
        if not block.has_bubble:
            energy += np.vdot(bubbles @ products, load.forces.take(block.interior, axis=0))
        forces = np.vdot(load.forces @ products, load.forces / block.diagonal[:, None])
        return np.array([energy, np.sum(abs(weights) @ sizes), forces])
