"""A load on a mesh, as the online stage takes it."""

import copy
import math
from collections.abc import Callable, Mapping

import numpy as np

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.fields import BlockFields
from gmsfem_dolfinx.algebra.layout import Layout
from gmsfem_dolfinx.algebra.submesh import BlockLoad
from gmsfem_dolfinx.decomposition.transfer import Transfer
from gmsfem_dolfinx.parallel import largest, summed
from gmsfem_dolfinx.physics.functional import Functional
from gmsfem_dolfinx.physics.goal import Goal
from gmsfem_dolfinx.physics.loads import EPSILON, SplitLoad, State
from gmsfem_dolfinx.physics.system import FineSystem

# A flow below this many roundings of its pressure is fluid at rest.
_AT_REST = 300


class MeshedTask:
    """The online stage's ``Task``, for blocks that a mesh covers. Collective."""

    can_restart = True
    rigid_energy: Callable[[BlockFields], float] | None = None

    def __init__(
        self, system: FineSystem, transfer: Transfer, blocks: Mapping[int, Block], load: SplitLoad
    ) -> None:
        self.system, self.transfer, self._blocks, self._load = system, transfer, blocks, load
        comm, self._free, self.applied = system.domain.comm, system.free, load.applied
        self.loads: Mapping[int, BlockLoad] = transfer.loads(load.rest, blocks)
        self.start: np.ndarray | None = None
        self.is_driven, self.is_held, is_fixed = (
            comm.allreduce(np.count_nonzero(rows)) > 0
            for rows in (load.rest.forces, load.rest.values, system.boundary.constrained)
        )
        # Prescribed values fix the offset, and under a Robin term another may leave less energy.
        self.energy_misleads = is_fixed and load.resisted
        self._base: State | None = None
        self.base_size: float | None = None
        self.rest_level = 0.0

        self._diagonal, offset = np.where(self._free, transfer.diagonal(blocks), 1), load.offset.u
        # Where an offset turns, the terms of a small value are as large as the largest value.
        turn = largest(comm, abs(offset)) if system.nodes.width > 1 else 0.0
        self._data_floor = self._rounded(load.cancelled**2 / self._diagonal)
        self._data_floor += 4 * self._rounded(abs(load.cancelled * offset))
        self._data_floor += 0.3 * self._of_storing(np.full_like(offset, turn))
        self.floor = self._data_floor + 0.25 * self._of_storing(offset)

    def start_from(self, rows: np.ndarray, layout: Layout) -> None:
        """Start from a whole field, given by owned node."""
        self.start = np.zeros(layout.size)
        rest = self.system.free_bodies.pinned(rows - self._load.offset.u)
        for kind, fields in self.transfer.by_block(rest).items():
            skeleton = self._blocks[kind].skeleton
            places = layout.places[kind][:, : len(skeleton)]
            self.start[places] = fields.reshape(len(fields), -1)[:, skeleton]

    def state(self, found: BlockFields) -> State:
        """The whole fine field."""
        return self.system.whole(self._load, self._rest(found))

    def adjoint(self, goal: Goal) -> "MeshedTask":
        """The task with a goal as its load. This one's :meth:`output` is then that goal."""
        self._functional = Functional(self.system, goal, self.applied)
        return MeshedTask(self.system, self.transfer, self._blocks, self._functional.adjoint_load())

    def output(self, found: BlockFields) -> tuple[float, float, float]:
        """The goal's value; its size, which no offset makes larger; and its round-off."""
        functional, state = self._functional, self.state(found)
        value, change = functional(state), functional.change(self._load.offset)
        return value, min(abs(value), abs(value - change)), functional.round_off(state)

    def restarted(self, found: BlockFields) -> "MeshedTask":
        return self._based_on(self._rest(found))

    def continuing(self, whole: State) -> "MeshedTask":
        """The task of finding what a whole field misses."""
        offset = self._load.offset
        return self._based_on(State(whole.u - offset.u, whole.p - offset.p))

    def relaxing(self, rows: np.ndarray) -> "MeshedTask":
        """The task of a field that need not be periodic, and stays so: only its correction is."""
        task = self._based_on(State(rows, self._load.offset.p))
        task.is_driven = task.energy_misleads = True
        return task

    def _based_on(self, base: State) -> "MeshedTask":
        system, task = self.system, copy.copy(self)
        task._base, task.base_size = base, system.norm(system.deformation(base.u))
        task.loads = self.transfer.loads(system.residual(self._load.rest, base), self._blocks)
        pressure = EPSILON * system.pressure_norm(base)
        task.rest_level = _AT_REST * pressure
        # The residual of the base is rounded, and so is its sum with the offset.
        stored, whole = map(self._of_storing, (base.u, base.u + self._load.offset.u))
        task.floor = math.hypot(stored / 2, whole / 4, self._data_floor, pressure)
        return task

    def _rest(self, found: BlockFields) -> State:
        correction = self.transfer.state(found.of)
        correction = State(self.system.ties.completed(correction.u), correction.p)
        return correction if self._base is None else self._base + correction

    def _of_storing(self, rows: np.ndarray) -> float:
        """What relative errors of ε in a field's values amount to, in the energy norm."""
        return self._rounded(self._diagonal * rows**2)

    def _rounded(self, energies: np.ndarray) -> float:
        share = np.array([energies.sum(where=self._free)])
        return EPSILON * float(summed(self.system.domain.comm, share)[0]) ** 0.5
