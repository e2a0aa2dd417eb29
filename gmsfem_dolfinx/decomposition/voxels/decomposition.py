"""A problem on voxels, as the core takes it."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.constrained import condensed
from gmsfem_dolfinx.algebra.fields import Chunk
from gmsfem_dolfinx.algebra.layout import Layout
from gmsfem_dolfinx.algebra.partition import Demands, Partition
from gmsfem_dolfinx.decomposition.voxels.blocks import glued, tables
from gmsfem_dolfinx.decomposition.voxels.boxes import Boxes
from gmsfem_dolfinx.decomposition.voxels.conditions import Conditions
from gmsfem_dolfinx.decomposition.voxels.element import VoxelElement
from gmsfem_dolfinx.decomposition.voxels.lean import LeanBlock
from gmsfem_dolfinx.decomposition.voxels.slab import Slab
from gmsfem_dolfinx.kernels.library import FEW
from gmsfem_dolfinx.parallel import Progress
from gmsfem_dolfinx.tables import grouped, runs

# As ``BlockFields.of``.
type Field = Callable[[int, np.ndarray], Iterator[Chunk]]


class VoxelValues(NamedTuple):
    """Some fields on some voxels.

    Attributes:
        voxels, materials: Each voxel's indices, and its material from 0.
        u: By field, voxel and unknown of the element.
        p: By field and voxel, in flow.
    """

    voxels: np.ndarray
    materials: np.ndarray
    u: np.ndarray
    p: np.ndarray


class VoxelDecomposition:
    """Blocks are the connected pieces of boxes. Nodes are numbered for one slab at a time, anew
    whenever they are needed. Collective."""

    def __init__(
        self, comm: MPI.Comm, boxes: Boxes, element: VoxelElement, conditions: Conditions
    ) -> None:
        self.boxes, self.element, self._conditions = boxes, element, conditions
        self._last: Slab | None = None
        blocks, classes = tables(comm, boxes, self._slab, element.is_flow)
        self.layout = Layout(comm, Partition(boxes.grid, blocks, classes, Demands(), comm.size))
        self._slabs = blocks.cells // boxes.counts[1:].prod()
        self._firsts = self._slabs.searchsorted(np.arange(boxes.counts[0]))

    def condensed(self, kind: int) -> Block:
        """Quickest for kinds in their order, which is that of the slabs."""
        kinds = self.layout.block_kinds
        slab = self._slab(int(self._slabs[kinds.firsts[kind]]))
        parts = glued(slab, self.element, kinds.firsts[kind] - self._firsts[slab.index])
        is_lean = self.element.dim == 3 and self.element.width == 1
        return (LeanBlock if is_lean else condensed)(*parts, False, kinds.counts[kind] <= FEW)

    def by_voxel(self, fields: Sequence[Field]) -> Iterator[VoxelValues]:
        """The fields on the own blocks, a slab at a time."""
        layout, width = self.layout, self.element.width
        own = np.flatnonzero(layout.partition.block_owners == layout.comm.rank)
        by_slab = list(grouped(self._slabs[own], own).items())
        for index, blocks in Progress(layout.comm, "fields").over(by_slab):
            slab, first = self._slab(index), self._firsts[index]
            u = np.empty((len(fields), width * slab.node_starts[-1]))
            p = np.zeros((len(fields), len(slab.voxels)))
            for kind, them in grouped(layout.block_kinds.of[blocks], blocks).items():
                for k, field in enumerate(fields):
                    for chunk, values, pressures in field(kind, layout.rows[them]):
                        _put(u[k], width * slab.node_starts[them[chunk] - first], values)
                        _put(p[k], slab.voxel_starts[them[chunk] - first], pressures)
            at = runs(slab.voxel_starts[blocks - first], layout.partition.blocks.sizes[blocks])
            u = u.reshape(len(fields), -1, width)[:, slab.of_voxel[at]]
            u = u.reshape(len(fields), len(at), -1)
            yield VoxelValues(slab.voxels[at], slab.materials[at], u, p[:, at])

    def _slab(self, index: int) -> Slab:
        if self._last is None or self._last.index != index:
            self._last = Slab(self.boxes, self.element, self._conditions, index)
        return self._last


def _put(target: np.ndarray, starts: np.ndarray, rows: np.ndarray) -> None:
    if rows.size:
        target[starts[:, None] + np.arange(rows.shape[1])] = rows
