"""A load on a tiled domain, as the online stage takes it; and the field that solves it."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.fields import BlockFields, Chunk
from gmsfem_dolfinx.algebra.submesh import BlockLoad
from gmsfem_dolfinx.decomposition.meshed.task import MeshedTask
from gmsfem_dolfinx.decomposition.tiled.motions import BlockMotions, Loads, on_unknowns
from gmsfem_dolfinx.decomposition.transfer import FieldSource
from gmsfem_dolfinx.parallel import largest, progress, summed
from gmsfem_dolfinx.physics.goal import Goal
from gmsfem_dolfinx.physics.loads import CANCELLED, EPSILON, Load
from gmsfem_dolfinx.physics.tiles.functional import TiledFunctional
from gmsfem_dolfinx.physics.tiles.holds import Prescribed
from gmsfem_dolfinx.physics.tiles.system import TiledLoad

if TYPE_CHECKING:
    from gmsfem_dolfinx.decomposition.tiled.decomposition import TiledDecomposition

# A true residual takes a mesh of the whole, and beyond so many unknowns that takes minutes.
_MOST_REFINED = 5e6


class TiledTask:
    """The online stage's ``Task``. A restart moves it to a mesh of the whole. Collective.

    Attributes:
        given, load: The load as the user gave it, and on the atlas.
    """

    start: np.ndarray | None = None
    base_size: float | None = None
    rest_level = 0.0

    def __init__(
        self, decomposition: "TiledDecomposition", blocks: Mapping[int, Block], given: Load
    ) -> None:
        self._decomposition, self._blocks, self.given = decomposition, blocks, given
        system, self._comm = decomposition.system, decomposition.layout.comm
        self._motions, self._floats = BlockMotions(decomposition, blocks), system.free_motions.any()
        self.load = system.load(given, decomposition.cut.tiles_in(decomposition.layout.held))
        self._pose(self._levelled() if system.boundary.films else self._on_blocks(self.load), True)
        self.is_held, self.floor = bool(self.load.prescribed.rest), self.load.floor
        self.energy_misleads = bool(system.boundary.films and system.fixed.any())
        self.rigid_energy = self._rigid_energy if self.energy_misleads else None
        # A mesh of the whole would choose other unknowns for these.
        is_tied = self._floats or system.slip or system.tiling.wraps.any()
        self.can_restart = system.fine_dofs <= _MOST_REFINED and not is_tied

    def restarted(self, found: BlockFields) -> MeshedTask:
        decomposition = self._decomposition
        progress(self._comm, "online: refining round-off on a mesh of all tiles")
        system = decomposition.system.problem.expanded().meshed("refinement")
        transfer = decomposition.transfer(decomposition.system.domain._window(), system)
        task = MeshedTask(system, transfer, self._blocks, system.load(self.given))
        return task.continuing(transfer.state(self.fields(found)[0]))

    def adjoint(self, goal: Goal) -> "TiledTask":
        """The task with a goal as its load. This one's :meth:`output` is then that goal."""
        functional, self.can_restart = TiledFunctional(self._decomposition.system, goal), False
        adjoint, (amounts, sizes, _) = copy.copy(self), vars(self.load.prescribed).values()
        at_rest = Prescribed(0 * amounts, 0 * sizes, {})
        load = replace(self.load, forces=functional.forces, prescribed=at_rest)
        self._constant, self._gauges = functional.constant, self._on_blocks(load)
        adjoint._pose(self._gauges, False)
        adjoint.is_held, adjoint.floor = False, 0.0
        adjoint.energy_misleads, adjoint.rigid_energy = False, None
        return adjoint

    def output(self, found: BlockFields) -> tuple[float, float, float]:
        """The goal's value; its size, which no offset makes larger; and its round-off."""
        sums, layout = np.zeros(2), found.layout
        for kind, gauge in self._gauges.items():
            if len(rows := np.flatnonzero(gauge.weights[: layout.owned[kind]].any(axis=1))):
                terms = found.products(kind, rows, gauge.forces) * gauge.weights[rows]
                largest_value = abs(found.reduced[layout.places[kind][rows]]).max(initial=0)
                weight = abs(gauge.weights[rows]).sum(axis=0) @ abs(gauge.forces).sum(axis=0)
                sums += terms.sum(), weight * (largest_value + self.load.prescribed.size)
        rest, rounding = summed(self._comm, sums)
        resultants = self._motions.resultants(self._gauges)
        value = self._constant + rest + np.vdot(resultants, self._amounts(found))
        change = np.vdot(resultants, self.load.prescribed.amounts[self._clusters])
        return float(value), float(min(abs(value), abs(value - change))), EPSILON * float(rounding)

    def whole_energy(self, found: BlockFields, energy: float) -> float:
        """a(u, u), from that of the field without its offset."""
        if not self._decomposition.system.boundary.films:
            return energy
        levels, motions = self.load.prescribed.amounts[:, 0], self._motions
        return energy + float(
            levels @ (2 * motions.coolings(found) + levels * motions.conductances)
        )

    def fields(self, found: BlockFields) -> tuple[FieldSource, float]:
        """The whole field, and the largest value of its offset. Collective, unlike the field."""
        decomposition, head, amounts = self._decomposition, self.load.head, self._amounts(found)
        holds, levels = decomposition.system.holds, self._sealed_levels(found)

        def whole(kind: int, rows: np.ndarray) -> Iterator[Chunk]:
            bodies, origins = decomposition.bodies(kind)[rows], decomposition.origins(kind)[rows]
            for chunk, u, p in found.of(kind, rows):
                if (own := amounts[bodies[chunk]]).any():
                    points = self._blocks[kind].nodes.points
                    u = u + holds.moved(own, origins[chunk], points).reshape(u.shape)
                if head is not None:
                    rises = head.at(bodies[chunk], origins[chunk]) - levels[bodies[chunk]]
                    p = p + rises[:, None]
                    if head.gravity.any():
                        p += head.gravity[bodies[chunk]] @ self._centroids(kind).T
                yield chunk, u, p

        return whole, float(holds.sizes(amounts).max())

    @property
    def _clusters(self) -> np.ndarray:
        return self._decomposition.system.holds.clusters

    def _amounts(self, found: BlockFields) -> np.ndarray:
        """By body, the rigid motion that makes a field whole."""
        amounts = self.load.prescribed.amounts[self._clusters]
        return self._motions.centring(found, amounts) if self._floats else amounts

    def _on_blocks(self, load: TiledLoad) -> Loads:
        cut = self._decomposition
        return {
            kind: blueprint.load(self._blocks[kind], load, cut.anchors(kind), cut.bodies(kind))
            for kind, blueprint in cut.blueprints.items()
        }

    def _pose(self, loads: Loads, must_balance: bool) -> None:
        loads = self._motions.balanced(loads, must_balance) if self._floats else loads
        self.loads: Mapping[int, BlockLoad] = on_unknowns(loads, self._blocks)
        self.is_driven = (
            self._comm.allreduce(any(one.forces.any() for one in self.loads.values())) > 0
        )

    def _levelled(self) -> Loads:
        """Where only convection holds a cluster, its offset is the level that balances it."""
        system, load = self._decomposition.system, self.load
        conductances = self._motions.conductances
        is_cooled = conductances > 0
        is_cooled[system.holds.of_joint[system.fixed[:, 0]]] = False
        for _ in range(2 * is_cooled.any()):  # A second pass leaves only round-off.
            amounts = load.prescribed.amounts.copy()
            heatings = self._motions.heatings(self._on_blocks(load))
            amounts[is_cooled, 0] += heatings[is_cooled] / conductances[is_cooled]
            levelled = replace(load.prescribed, amounts=amounts, sizes=abs(amounts[:, 0]))
            load = replace(load, prescribed=levelled)
        floor = max(load.floor, EPSILON * system.of_storing(load.prescribed.sizes))
        self.load, loads = replace(load, floor=floor), self._on_blocks(load)
        blueprints = self._decomposition.blueprints.values()
        taken = load.prescribed.size * largest(
            self._comm, np.array([b.cooling.max() for b in blueprints])
        )
        left = [(abs(one.forces) @ abs(one.weights).max(axis=0)).max() for one in loads.values()]
        if largest(self._comm, np.array(left)) > CANCELLED * taken:
            return loads
        return {kind: replace(one, forces=0 * one.forces) for kind, one in loads.items()}

    def _rigid_energy(self, found: BlockFields) -> float:
        conductances = np.maximum(self._motions.conductances, np.finfo(float).tiny)
        return float(np.sum(self._motions.coolings(found) ** 2 / conductances))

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
            bodies = self._decomposition.bodies(kind)[own]
            sums[0] += block.volumes * np.bincount(bodies, pressures, system.body_count)
            sums[1] += block.volumes * np.bincount(bodies, minlength=system.body_count)
        return np.divide(*summed(layout.comm, sums)) * system.fluid.openings.is_sealed
