"""The core's tables of all blocks of a scan, and the matrices and nodes of any one."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.algebra.partition import Blocks, Classes
from gmsfem_dolfinx.algebra.submesh import BlockNodes, Matrices
from gmsfem_dolfinx.decomposition.voxels.boxes import Boxes
from gmsfem_dolfinx.decomposition.voxels.element import VoxelElement
from gmsfem_dolfinx.decomposition.voxels.slab import Slab
from gmsfem_dolfinx.geometry.keys import place_codes, scramble, sum_keys
from gmsfem_dolfinx.parallel import Progress, fail_together
from gmsfem_dolfinx.tables import counted, narrow, numbered, unknowns_of


def tables(
    comm: MPI.Comm, boxes: Boxes, slab: Callable[[int], Slab], is_flow: bool
) -> tuple[Blocks, Classes]:
    """The ranks share out the slabs. Collective."""
    with fail_together(comm):
        own = Progress(comm, "offline: cutting").over(range(comm.rank, boxes.counts[0], comm.size))
        rows = {index: _described(boxes, slab(index)) for index in own}
    for others in comm.allgather(rows):
        rows |= others
    columns = zip(*(rows[index] for index in sorted(rows)), strict=True)
    cells, sizes, keys, interiors, slots, classes, lengths = map(np.concatenate, columns)
    origins = np.column_stack(np.unravel_index(cells, boxes.grid.counts)) * boxes.grid.spacing
    # Every body of fluid reaches an open side, so no pressure is held.
    pinned = np.zeros((len(cells), int(is_flow)), dtype=bool)
    of_slot, firsts = numbered(classes)
    planes = np.full((len(firsts), boxes.dim), -1)
    return (
        Blocks(cells, sizes, keys, origins, interiors, pinned),
        Classes(np.append(0, slots.cumsum()), of_slot, lengths[firsts], planes),
    )


def _described(boxes: Boxes, slab: Slab) -> tuple[np.ndarray, ...]:
    """By block: its box, voxels, key, inner unknowns and slots. By slot: its class and unknowns."""
    nodes, count, firsts = slab.nodes, len(slab), slab.voxel_starts[:-1]
    cells = np.ravel_multi_index(tuple((slab.voxels[firsts] // boxes.sides).T), boxes.grid.counts)
    unknowns, slot_blocks = nodes.free.sum(axis=1), slab.node_blocks[nodes.firsts]
    lengths = np.bincount(nodes.slots, unknowns * nodes.on_skeleton).astype(np.int64)
    interiors = np.bincount(slab.node_blocks, unknowns * ~nodes.on_skeleton).astype(np.int64)

    # A key holds all that the matrices and the nodes depend on, and nothing of where the box is.
    own_nodes = slab.of_voxel - slab.node_starts[slab.blocks, None]
    of_voxels = np.column_stack([slab.voxels % boxes.sides, slab.materials, own_nodes])
    own_slots = nodes.slots - nodes.slots[slab.node_starts[slab.node_blocks]]
    numbers = np.arange(len(own_slots)) - slab.node_starts[slab.node_blocks]
    of_nodes = np.column_stack([numbers, own_slots, nodes.on_skeleton, nodes.is_open, nodes.free])
    keys = sum_keys(slab.blocks, scramble(place_codes(of_voxels)), count)
    keys += scramble(sum_keys(slab.node_blocks, scramble(place_codes(of_nodes)), count))
    sizes, slots = np.diff(slab.voxel_starts), np.bincount(slot_blocks, minlength=count)
    return cells, sizes, keys, interiors, slots, nodes.classes[nodes.firsts], lengths


def glued(slab: Slab, element: VoxelElement, block: int) -> tuple[Matrices, BlockNodes]:
    """Those of a block of the slab."""
    voxels, own = (slice(*at[block : block + 2]) for at in (slab.voxel_starts, slab.node_starts))
    of_voxel, width = slab.of_voxel[voxels] - own.start, element.width
    unknowns = narrow(unknowns_of(of_voxel.ravel(), width)).reshape(len(of_voxel), -1)
    size = width * (own.stop - own.start)
    matrices = Matrices(_summed(element, slab.materials[voxels], unknowns, size))
    if element.is_flow:
        count, used = len(of_voxel), np.flatnonzero(element.divergence)
        starts = narrow(len(used) * np.arange(count + 1))
        csr = np.tile(element.divergence[used], count), unknowns[:, used].ravel(), starts
        divergence = sparse.csr_array(csr, shape=(count, size))
        matrices = Matrices(matrices.stiffness, None, divergence, np.full(count, element.volume))

    nodes, shares = slab.nodes, element.volume * element.means[0, ::width]
    slots = narrow(nodes.slots[own] - nodes.slots[own.start])
    skeleton = np.flatnonzero(nodes.on_skeleton[own])
    return matrices, BlockNodes(
        points=nodes.sites[own] * (element.spacing / 2),
        keys=place_codes(nodes.sites[own]),
        slots=slots,
        volumes=np.bincount(of_voxel.ravel(), np.tile(shares, len(of_voxel))),
        is_open=nodes.is_open[own].copy(),
        free=nodes.free[own].copy(),
        skeleton=narrow(skeleton[slots[skeleton].argsort(kind="stable")]),
        motions=np.empty((size, 0)),
    )


def _summed(
    element: VoxelElement, materials: np.ndarray, unknowns: np.ndarray, size: int
) -> sparse.csr_array:
    """The voxels' matrices. A product adds up their rows without sorting each of their entries."""
    (rows, columns), count = element.pattern, unknowns.size
    entries = element.entries.take(materials, axis=0).ravel()
    starts = np.zeros(count + 1, dtype=np.int32)
    np.tile(np.bincount(rows), len(materials)).cumsum(out=starts[1:])
    apart = entries, unknowns.take(columns, axis=1).ravel(), starts
    adding = sparse.csc_array((np.ones(count), unknowns.ravel(), counted(count + 1)), (size, count))
    matrix = adding.tocsr() @ sparse.csr_array(apart, shape=(count, size))
    matrix.sort_indices()
    return matrix
