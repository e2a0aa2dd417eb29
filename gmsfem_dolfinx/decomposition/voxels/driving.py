"""Moving a flow's drive from the inlet to where the pressure falls.

A pressure that is constant in each voxel pushes on the faces across its gradient only, and not on
the voxel's volume. That makes a duct two voxels wide 78 % too permeable. A uniform body force in
place of the inlet's pressure mends the duct, but stirs fluid that should rest: it adds about h²/18
to the permeability of every dead end. The gradient of any potential with the right values at the
inlet and the outlet drives the same exact flow, and that of the true pressure has neither fault.
"""

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.algebra.constrained import ConstrainedBlock
from gmsfem_dolfinx.algebra.fields import BlockFields
from gmsfem_dolfinx.algebra.submesh import BlockLoad
from gmsfem_dolfinx.decomposition.voxels.element import VoxelElement
from gmsfem_dolfinx.decomposition.voxels.task import VoxelTask
from gmsfem_dolfinx.kernels.library import FEW
from gmsfem_dolfinx.tables import add_at


def gradient_task(element: VoxelElement, first: BlockFields) -> VoxelTask:
    """The load of a first solution, with the fall of its pressure as a body force. Collective."""
    layout, pushes, shared = first.layout, {}, np.zeros(first.layout.size)
    blocks = {k: block for k, block in first.blocks.items() if isinstance(block, ConstrainedBlock)}
    for kind, block in blocks.items():
        places, own = layout.places[kind][:, :-1], slice(layout.owned[kind])
        pressures = np.vstack([p for _, _, p in first.of(kind, np.arange(len(places)))])
        pushes[kind] = first.loads[kind].forces - block.divergence.T @ pressures.T
        add_at(shared, places[own], pushes[kind][block.skeleton, own].T)
    layout.halo.add(shared)

    loads = {}
    for kind, block in blocks.items():
        pushed, count = pushes.pop(kind), len(layout.blocks[kind])
        pushed[block.skeleton] = shared[layout.places[kind][:, :-1]].T
        pushed[block.fixed] = 0
        pushed[block.nodes.is_open.repeat(block.width)] *= 2  # They span half a voxel.
        forces = first.loads[kind].forces + _spread(element, block, pushed)
        forces[block.fixed] = 0
        nothing = (np.zeros((size, count)) for size in (len(block.fixed), len(block.cell_volumes)))
        weights = np.eye(count) if count <= FEW else sparse.eye_array(count, format="csr")
        loads[kind] = BlockLoad(forces, next(nothing), next(nothing), weights)
    return VoxelTask(loads, np.zeros(layout.size), is_driven=True, is_held=False)


def _spread(element: VoxelElement, block: ConstrainedBlock, pushed: np.ndarray) -> np.ndarray:
    """What changes if each voxel takes the pushes on its faces as a force on its volume."""
    width, faces = block.width, len(element.sites)
    normals = block.divergence.indices.reshape(-1, faces)
    is_along = normals[:, None] % width == np.arange(width)[:, None]
    totals = is_along @ pushed[normals] / 2
    changes = (element.means[0, 0] - is_along / 2)[..., None] * totals[:, :, None]
    unknowns = (normals - normals % width)[:, None] + np.arange(width)[:, None]
    forces, count = np.zeros(pushed.shape), pushed.shape[1]
    add_at(forces.ravel(), count * unknowns[..., None] + np.arange(count), changes)
    return forces
