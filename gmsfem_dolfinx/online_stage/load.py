"""A fine load condensed to reduced vectors, and the way back to fine fields."""

import numpy as np

from gmsfem_dolfinx.offline_stage.block import Block, ConstrainedBlock
from gmsfem_dolfinx.offline_stage.driver import Model
from gmsfem_dolfinx.offline_stage.neighborhood import Neighborhood
from gmsfem_dolfinx.offline_stage.neumann import NeumannFactor
from gmsfem_dolfinx.parallel import fail_together, summed
from gmsfem_dolfinx.physics.loads import FineLoad, State


class CondensedLoad:
    """A load as the reduced problem sees it. Collective.

    The fine solution is the sum of three parts: the extension of the Dirichlet values into each
    block; the field of the reduced vector; and, unless reduced vectors store bubbles, the exact
    response to the forces inside each block.

    Attributes:
        forces: The reduced right-hand side.
        fluxes: What net flux the reduced vector must have out of each held block.
        inner_stray: Σ Aᵢᵢ |uᵢ| over what the load raises inside the blocks.
        force_energy: Σ fᵢ² / Aᵢᵢ, the size of the forces in the unit of an energy.
    """

    def __init__(self, model: Model, load: FineLoad) -> None:
        self._model, layout = model, model.layout
        self._fine_forces = layout.routing.fetch(load.forces).ravel()
        self._values = layout.routing.fetch(load.values).ravel()
        self._inflows = layout.cell_routing.fetch(load.inflows)
        self.forces = self._fine_forces[layout.unknowns]
        self.fluxes = np.zeros(len(layout.partition.blocks) if layout.constrained else 0)
        self._pushes: dict[int, np.ndarray] = {}
        self._own_pushes = np.zeros(layout.size)
        sums, own = np.zeros(3), model.own_blocks
        for index, block in model.blocks.items():
            shares = self._condense(index, block, index in own)
            sums += shares if index in own else 0
        self._known_energy, self.inner_stray, self.force_energy = summed(layout.comm, sums)

    def energy(self, reduced: np.ndarray, reduced_energy: float) -> float:
        """a(u, u) of the fine field, given this rank's share of the reduced vector's."""
        share = np.array([reduced_energy + 2 * self._own_pushes @ reduced])
        return max(summed(self._model.layout.comm, share)[0] + self._known_energy, 0.0)

    def lifting(self) -> np.ndarray:
        """A reduced vector that continues the Dirichlet values with little energy.

        It glues the local solutions that take these values and are free on the interface.
        """
        layout = self._model.layout
        with fail_together(layout.comm):
            pieces = {
                index: layout.unity(index) * self._local_lifting(neighborhood)
                for index, neighborhood in self._model.neighborhoods.items()
                if neighborhood.inner and not self._pushes.keys().isdisjoint(neighborhood.members)
            }
        return layout.glue(pieces)

    def rebuild(self, reduced: np.ndarray, pressures: np.ndarray) -> State:
        """The fine field that a reduced vector and the blocks' pressures stand for."""
        layout, partition = self._model.layout, self._model.layout.partition
        values = np.zeros(len(layout.free))
        fine_pressure = np.zeros(len(layout.cells))
        for index, block in self._model.own_blocks.items():
            on_skeleton, bubble = np.split(reduced[block.places], [len(block.skeleton)])
            field = block.field(on_skeleton, block.skeleton)
            field[block.fixed] = self._values[block.unknowns[block.fixed]]
            forces = self._fine_forces[block.unknowns[block.interior]]
            if isinstance(block, ConstrainedBlock):
                pressure = block.extend_with_pressure(field, forces, self._inflows[block.cells])
                fine_pressure[block.cells] = pressure + block.flux_scale * pressures[index]
            else:
                block.extend(field, forces)
            if layout.bubbles:
                field[block.interior] += bubble - block.respond(forces)[0]
            values[block.unknowns] = field
        # Of the ranks that have a node, the owner of its class's first block speaks for it.
        speakers = partition.block_owners[partition.classes.indices[partition.classes.indptr[:-1]]]
        rows = (
            values.reshape(-1, layout.width) * (speakers == layout.comm.rank)[layout.classes, None]
        )
        cells = layout.cell_routing.accumulate(fine_pressure)
        return State(layout.routing.accumulate(rows), cells)

    def _local_lifting(self, neighborhood: Neighborhood) -> np.ndarray:
        forces = np.zeros(neighborhood.skeleton)
        for member, (block, at) in zip(neighborhood.members, neighborhood.parts, strict=True):
            forces[at[: len(block.skeleton)]] -= self._pushes.get(member, 0)
        factor = NeumannFactor(neighborhood)
        solution = factor.backward(factor.forward(forces[:, None]))[:, 0]
        bubbles = len(neighborhood.support) - neighborhood.inner
        return np.pad(solution[: neighborhood.inner], (0, bubbles))

    def _condense(self, index: int, block: Block, own: bool) -> np.ndarray:
        """Add a block's part. Returns its shares of the energy that needs no reduced vector, of
        ``inner_stray`` and of ``force_energy``."""
        on_skeleton, forces = block.places[: len(block.skeleton)], self._fine_forces[block.unknowns]
        shares = np.array([0, 0, forces @ (forces / block.diagonal)])
        if (inside := forces[block.interior]).any():
            bubble, passed_on = block.respond(inside)
            self.forces[on_skeleton] += passed_on
            shares[0] += 0 if self._model.layout.bubbles else bubble @ inside
            shares[1] += block.diagonal[block.interior] @ abs(bubble)
        values = self._values[block.unknowns[block.fixed]]
        field = block.field(values, block.fixed)
        if isinstance(block, ConstrainedBlock):
            if not (inflows := self._inflows[block.cells]).any() and not values.any():
                return shares
            pushed = block.extend(field, inflows=inflows)
            self.fluxes[index] = inflows.sum() - block.outflow[block.fixed] @ values
            self.fluxes[index] *= block.flux_scale
        elif values.any():
            pushed = block.extend(field)
        else:
            return shares
        self._pushes[index] = push = pushed[block.skeleton]
        self.forces[on_skeleton] -= push
        self._own_pushes[on_skeleton] += push * own
        shares[:2] += abs(field @ (block.stiffness @ field)), block.diagonal @ abs(field)
        return shares
