"""The loads of upscaling on voxels, as the online stage takes them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from gmsfem_dolfinx.algebra.fields import BlockFields
from gmsfem_dolfinx.algebra.submesh import BlockLoad
from gmsfem_dolfinx.errors import SolverError
from gmsfem_dolfinx.modes.model import Model


@dataclass
class VoxelTask:
    """The online stage's ``Task``. With no mesh there is no true residual, so what round-off may
    leave counts towards the estimate."""

    loads: Mapping[int, BlockLoad]
    start: np.ndarray | None
    is_driven: bool
    is_held: bool
    energy_misleads: bool = False
    rigid_energy: None = None
    floor: float = 0.0
    base_size: float | None = None
    rest_level: float = 0.0
    can_restart: bool = False

    def restarted(self, found: BlockFields) -> NoReturn:
        raise SolverError("round-off cannot be refined on voxels")


def affine_task(model: Model, gradient: np.ndarray, centre: np.ndarray) -> VoxelTask:
    """The prescribed values are gradient · (x − centre), and so is the start."""
    layout, loads = model.layout, {}
    start, units = np.zeros(layout.size), np.eye(len(gradient))
    levels = (layout.partition.blocks.origins - centre) @ gradient.T
    for kind, block in model.blocks.items():
        own, level = (block.nodes.points @ gradient.T).ravel(), levels[layout.blocks[kind]]
        start[layout.places[kind]] = own[block.skeleton] + level[:, block.skeleton % block.width]
        weights, values = np.ones((len(level), 1)), own[block.fixed, None]
        if len(level) == 1:
            values = values + level.T[block.fixed % block.width]
        elif len(values):
            weights = np.hstack([weights, level])
            values = np.hstack([values, units[block.fixed % block.width]])
        forces = np.broadcast_to(0.0, (len(own), weights.shape[1]))
        loads[kind] = BlockLoad(forces, values, forces[:0], weights)
    # Ranks must agree to the last bit where blocks have rounded a shared value differently.
    start = layout.halo.add(start) / layout.halo.add(np.ones(layout.size))
    return VoxelTask(loads, start, is_driven=False, is_held=True)


def pressure_task(model: Model, axis: int, force: float) -> VoxelTask:
    """A pressure puts ``force`` on each face of the inlet, the low side along an axis."""
    layout, loads = model.layout, {}
    sizes = layout.partition.blocks.sizes[layout.block_kinds.firsts]
    for kind, block in model.blocks.items():
        nodes, forces = block.nodes, np.zeros(block.nodes.free.shape)
        forces[nodes.is_open & (nodes.points[:, axis] == 0), axis] = force
        values, inflows = np.zeros((len(block.fixed), 1)), np.zeros((sizes[kind], 1))
        weights = np.ones((len(layout.blocks[kind]), 1))
        loads[kind] = BlockLoad(forces.reshape(-1, 1), values, inflows, weights)
    return VoxelTask(loads, np.zeros(layout.size), is_driven=True, is_held=False)
