"""The blocks of one slab with their nodes, all found at once by index arithmetic."""

import itertools
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from gmsfem_dolfinx.decomposition.voxels.boxes import Boxes
from gmsfem_dolfinx.decomposition.voxels.conditions import Conditions
from gmsfem_dolfinx.decomposition.voxels.element import VoxelElement
from gmsfem_dolfinx.geometry.images.pixels import connected_sets
from gmsfem_dolfinx.geometry.keys import scramble
from gmsfem_dolfinx.tables import numbered

# A node's code is its place in the slab times this, plus what tells the nodes of a place apart.
_PER_PLACE = 8

_sets = cache(connected_sets)


class Nodes(NamedTuple):
    """What the blocks of a slab know of their nodes.

    Attributes:
        sites: Where each lies in its box, in half voxels.
        classes: A key of the blocks that share it, the same in all slabs.
        slots: Pairs of a block and a class, numbered block by block.
        firsts: The first node of each of those.
    """

    sites: np.ndarray
    classes: np.ndarray
    slots: np.ndarray
    firsts: np.ndarray
    free: np.ndarray
    is_open: np.ndarray
    on_skeleton: np.ndarray


class Slab:
    """Each block has nodes of its own, in an order that is the same wherever it lies.

    A grid point has one vertex for each face-connected set of the voxels around it, so nothing
    passes through a mere corner or edge.

    Attributes:
        voxels, materials, blocks, of_voxel: Each voxel's indices, material from 0, block and nodes.
        node_blocks: The block of each node.
        voxel_starts, node_starts: Where each block's voxels and nodes begin.
    """

    def __init__(
        self, boxes: Boxes, element: VoxelElement, conditions: Conditions, index: int
    ) -> None:
        self._boxes, self._element, self._conditions = boxes, element, conditions
        self.index, pieces = index, self._padded_pieces(index)
        self._pieces, self._strides = pieces.ravel(), np.array(pieces.strides) // pieces.itemsize
        places = np.flatnonzero(pieces[1:-1]) + self._strides[0]
        self._places = places = places[self._pieces[places].argsort(kind="stable")]
        self.blocks = self._pieces[places] - 1
        self.voxels = np.column_stack(np.unravel_index(places, pieces.shape)) - 1
        self.voxels[:, 0] += index * boxes.sides[0]
        self.materials = boxes.materials[*self.voxels.T] - 1

        codes = self._face_codes() if element.on_faces else self._vertex_codes()
        span = _PER_PLACE * pieces.size
        codes += span * self.blocks[:, None].astype(np.int64)
        distinct, self._examples, of_voxel = np.unique(
            codes.ravel(), return_index=True, return_inverse=True
        )
        self.of_voxel = of_voxel.reshape(codes.shape)
        self.node_blocks, self._codes = np.divmod(distinct, span)
        self.voxel_starts = self.blocks.searchsorted(np.arange(len(self) + 1))
        self.node_starts = self.node_blocks.searchsorted(np.arange(len(self) + 1))

    def __len__(self) -> int:
        return self._count

    @cached_property
    def nodes(self) -> Nodes:
        boxes, element = self._boxes, self._element
        examples, corners = np.divmod(self._examples, len(element.sites))
        voxels, sites = self.voxels[examples], element.sites[corners]
        on_sides = (2 * voxels + sites) % (2 * boxes.shape) == 0
        around = self._pieces_around()
        is_outer = np.count_nonzero(around, axis=1) == 1
        free, is_open = self._conditions.at(on_sides, is_outer, element.width)
        around.sort(axis=1)
        around[:, 1:] *= around[:, 1:] != around[:, :-1]
        classes = self._names[around].sum(axis=1)
        on_skeleton = (classes != self._names[self.node_blocks + 1]) | is_open
        slots, firsts = numbered(scramble(classes) + self.node_blocks.astype(np.uint64))
        sites += 2 * (voxels % boxes.sides)
        return Nodes(sites, classes, slots, firsts, free, is_open, on_skeleton)

    def _padded_pieces(self, index: int) -> np.ndarray:
        """The slab's pieces and a rim of one voxel, whose pieces are numbered after its own."""
        before, own, after = (self._boxes.pieces(index + step) for step in (-1, 0, 1))
        self._count = int(own.max())
        pieces = np.ascontiguousarray(np.pad(own, 1))
        names = [np.zeros(1, np.uint64), _names(index, self._count)]
        for step, end, layer in ((-1, 0, before[-1]), (1, -1, after[0])):
            known = sum(map(len, names)) - 1
            pieces[end] = np.pad((layer + known) * (layer > 0), 1)
            names.append(_names(index + step, int(layer.max())))
        self._names = np.concatenate(names)
        return pieces

    def _face_codes(self) -> np.ndarray:
        """A face's place is that of the voxel below it."""
        sites = self._element.sites
        below = self._places[:, None] - (sites == 0) @ self._strides
        return _PER_PLACE * below + (sites != 1).argmax(axis=1)

    def _vertex_codes(self) -> np.ndarray:
        """A grid point's place is that of the lowest voxel around it."""
        dim, inside = self._boxes.dim, (self._pieces > 0).view(np.uint8)
        self._window = np.array(list(itertools.product((0, 1), repeat=dim))) @ self._strides
        self._patterns = np.zeros(len(inside), np.uint8)
        for bit, step in enumerate(self._window):
            self._patterns[: len(inside) - step] |= inside[step:] << bit
        back = 1 - self._element.sites // 2
        lowest = self._places[:, None] - back @ self._strides
        sets = _sets(dim)[self._patterns[lowest], back @ 2 ** np.arange(dim)[::-1]]
        return _PER_PLACE * lowest + sets

    def _pieces_around(self) -> np.ndarray:
        """By node, the piece of each voxel that might have it, or 0 if it has not."""
        places, tags = np.divmod(self._codes, _PER_PLACE)
        if self._element.on_faces:
            return self._pieces[np.column_stack([places, places + self._strides[tags]])]
        joined = _sets(self._boxes.dim)[self._patterns[places]] == tags[:, None]
        return self._pieces[places[:, None] + self._window] * joined


def _names(slab: int, count: int) -> np.ndarray:
    """A key for each of the first pieces of a slab."""
    return scramble(((slab + 1) << 32) + np.arange(count))
