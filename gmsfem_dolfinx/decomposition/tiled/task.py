"""A load on a tiled domain, as the online stage takes it; and the field that solves it."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.fields import BlockFields, Chunk
from gmsfem_dolfinx.algebra.submesh import BlockLoad
from gmsfem_dolfinx.decomposition.meshed.task import MeshedTask
from gmsfem_dolfinx.decomposition.transfer import FieldSource
from gmsfem_dolfinx.parallel import progress, summed
from gmsfem_dolfinx.physics.loads import Load

if TYPE_CHECKING:
    from gmsfem_dolfinx.decomposition.tiled.decomposition import TiledDecomposition

# A true residual takes a mesh of the whole, and beyond so many unknowns that takes minutes.
_MOST_REFINED = 5e6


class TiledTask:
    """The online stage's ``Task``. A restart moves it to a mesh of the whole. Collective."""

    start: np.ndarray | None = None
    base_size: float | None = None
    rest_level, energy_misleads = 0.0, False

    def __init__(
        self, decomposition: "TiledDecomposition", blocks: Mapping[int, Block], given: Load
    ) -> None:
        self._decomposition, self._blocks, self._given = decomposition, blocks, given
        system, layout = decomposition.system, decomposition.layout
        wanted = decomposition.cut.tiles_in(layout.held)
        self._load = system.load(given.source, given.boundary, wanted)
        self.loads: Mapping[int, BlockLoad] = {
            kind: blueprint.load(blocks[kind], self._load, decomposition.anchors(kind))
            for kind, blueprint in decomposition.blueprints.items()
        }
        has_forces = any(load.forces.any() for load in self.loads.values())
        self.is_driven = layout.comm.allreduce(has_forces) > 0
        self.is_held, self.floor = bool(self._load.prescribed.rest), self._load.floor
        self.can_restart = system.fine_dofs <= _MOST_REFINED

    def restarted(self, found: BlockFields) -> MeshedTask:
        decomposition, given = self._decomposition, self._given
        progress(decomposition.layout.comm, "online: refining round-off on a mesh of all tiles")
        system = decomposition.system.problem.expanded().meshed("refinement")
        transfer = decomposition.transfer(decomposition.system.domain._window(), system)
        task = MeshedTask(system, transfer, self._blocks, system.load(given.source, given.boundary))
        return task.continuing(transfer.state(self.fields(found)))

    def fields(self, found: BlockFields) -> FieldSource:
        """The whole field, offset included. Collective, unlike what it returns."""
        decomposition, load = self._decomposition, self._load
        system, cut, levels = decomposition.system, decomposition.cut, self._sealed_levels(found)

        def whole(kind: int, rows: np.ndarray) -> Iterator[Chunk]:
            blocks, points = found.layout.blocks[kind][rows], self._blocks[kind].nodes.points
            for chunk, u, p in found.of(kind, rows):
                bodies, origins = cut.bodies[blocks[chunk]], cut.blocks.origins[blocks[chunk]]
                if load.prescribed.size:
                    amounts = load.prescribed.amounts[system.holds.clusters[bodies]]
                    u = u + system.holds.moved(amounts, origins, points).reshape(u.shape)
                if load.head is not None:
                    p = p + (load.head.at(bodies, origins) - levels[bodies])[:, None]
                    if load.head.gravity.any():
                        p += load.head.gravity[bodies] @ self._centroids(kind).T
                yield chunk, u, p

        return whole

    def _centroids(self, kind: int) -> np.ndarray:
        fluid = self._decomposition.system.fluid
        members = self._decomposition.blueprints[kind].members
        assert fluid is not None
        return np.vstack([fluid.centroids[member.cells] + member.shift for member in members])

    def _sealed_levels(self, found: BlockFields) -> np.ndarray:
        """The mean pressure of each sealed body, and zero for the others."""
        system, layout = self._decomposition.system, found.layout
        sums = np.zeros((2, system.body_count))
        if system.fluid is None:
            return sums[0]
        for kind, block in self._blocks.items():
            own = slice(layout.owned[kind])
            pressures = block.pressure_scales * found.reduced[layout.places[kind][own, -1]]
            bodies = self._decomposition.cut.bodies[layout.blocks[kind][own]]
            sums[0] += block.volumes * np.bincount(bodies, pressures, system.body_count)
            sums[1] += block.volumes * np.bincount(bodies, minlength=system.body_count)
        return np.divide(*summed(layout.comm, sums)) * system.fluid.openings.is_sealed
