"""Cutting an array of tiles into blocks, and finding which of them are alike."""

from typing import NamedTuple

import numpy as np

from gmsfem_dolfinx.algebra.partition import Blocks, Classes
from gmsfem_dolfinx.decomposition.pinning import pinned_blocks
from gmsfem_dolfinx.decomposition.tiled.scale import Scale
from gmsfem_dolfinx.geometry.grid import BoxGrid
from gmsfem_dolfinx.geometry.keys import place_codes, scramble, sum_keys
from gmsfem_dolfinx.geometry.pieces import components, facet_neighbors
from gmsfem_dolfinx.physics.tiles.system import TiledSystem
from gmsfem_dolfinx.tables import incidence, numbered, row, runs


class Members(NamedTuple):
    """What a block consists of, in an order that depends on its kind alone.

    Attributes:
        tiles, parts: The copies of parts.
        joints: Their joints, those of the skeleton first.
        slots: How many those are.
    """

    tiles: np.ndarray
    parts: np.ndarray
    joints: np.ndarray
    slots: int


class _Holdings(NamedTuple):
    """Pairs of a block and one of its joints, with a key by which all of its kind know that."""

    blocks: np.ndarray
    joints: np.ndarray
    looks: np.ndarray

    def merged(self) -> "_Holdings":
        """Each pair once."""
        base = self.joints.max(initial=0) + np.int64(1)
        pairs, of_pair = np.unique(self.blocks * base + self.joints, return_inverse=True)
        return _Holdings(pairs // base, pairs % base, sum_keys(of_pair, self.looks, len(pairs)))


class TiledBlocks:
    """A *part* is a connected piece of a tile within a coarse cell, and a block a connected union
    of parts. The skeleton holds the sides of the coarse cells even at the edge of the array, so
    that the blocks there are of the same kind as the others.

    Attributes:
        blocks, classes: The tables that the core asks for.
        anchors: The tile at each block's origin.
        copies, bodies: For each block, a copy of a piece that it reaches into, and its body.
        fixed, is_open: By joint.
    """

    def __init__(self, system: TiledSystem, scale: Scale) -> None:
        self._system, self._scale = system, scale
        self.grid = scale.grid(system.domain, system.tiling.wraps)
        self.parts, self._copies, self.patches = system.pieces, system.copies, system.patches
        if (splits := int(scale.split.prod())) > 1:
            self.parts, self._copies, self.patches = system.cut(self._subcells(), splits)
        self._read_joints()
        cells, anchors = self._locate_copies()
        count, of_copy = self._joined(cells)
        keys, interiors, slots = self._describe(count, of_copy)

        examples = np.empty(count, dtype=np.int64)
        examples[of_copy] = np.arange(len(of_copy))
        order = np.lexsort((keys, cells[examples]))
        numbers, examples = order.argsort(), examples[order]
        self._of_copy = numbers[of_copy]
        self._by_block = incidence(self._of_copy, np.arange(len(of_copy)), (count, len(of_copy)))
        self.classes = self._classes(slots._replace(blocks=numbers[slots.blocks]), count)
        self.anchors = np.ravel_multi_index(tuple(anchors[examples].T), system.tiling.shape)
        pieces = np.empty(len(self.parts), dtype=np.int64)
        pieces[self.parts.of_cell] = system.pieces.of_cell
        tiles, parts = self._copies.tiles[examples], self._copies.things[examples]
        self.copies = system.copies.of(tiles, pieces[parts])
        self.bodies = system.bodies[self.copies]
        sizes = np.bincount(self._of_copy, self.parts.sizes[self._copies.things]).astype(np.int64)
        origins = anchors[examples] * system.tiling.size
        pinned = pinned_blocks(
            self.bodies, system.fluid.openings.is_sealed if system.fluid else None
        )
        self.blocks = Blocks(cells[examples], sizes, keys[order], origins, interiors[order], pinned)

    def members(self, block: int) -> Members:
        copies = row(self._by_block, block)
        copies = copies[self._copy_keys[copies].argsort()]
        holding = self._holdings(copies, self._of_copy).merged()
        joints = holding.joints[np.lexsort((holding.looks, ~self._on_skeleton[holding.joints]))]
        slots = len(self.classes.of(block))
        return Members(self._copies.tiles[copies], self._copies.things[copies], joints, slots)

    def tiles_in(self, blocks: np.ndarray) -> np.ndarray:
        """A mask of the tiles that some blocks reach into."""
        mask = np.zeros(len(self._system.tiling.variants), dtype=bool)
        chosen = np.zeros(len(self.blocks), dtype=bool)
        chosen[blocks] = True
        mask[self._copies.tiles[chosen[self._of_copy]]] = True
        return mask

    def _locate_copies(self) -> tuple[np.ndarray, np.ndarray]:
        """Name the copies of parts by their places in their cells; return those and the anchors."""
        system, scale, copies = self._system, self._scale, self._copies
        variants, slices = np.divmod(self.parts.labels, scale.split.prod())
        slices = np.stack(np.unravel_index(slices, scale.split), axis=-1)
        indices = system.tiling.indices(copies.tiles)
        cells = scale.cells(indices, slices.take(copies.things, axis=0))
        anchors, looks = scale.anchors(cells), self.parts.keys + system.variant_keys[variants]
        self._copy_keys = scramble(looks[copies.things] + scramble(place_codes(indices - anchors)))
        for stretch, transfer in system.boundary.films:
            parts = np.unique(self.parts.of_cell[system.facets.cells[stretch.facets]])
            cooled = copies.of(stretch.tiles[:, None], parts)
            self._copy_keys[cooled] += system.film_key(stretch, transfer)
        return np.ravel_multi_index(tuple(cells.T), self.grid.counts), anchors

    def _describe(
        self, count: int, of_copy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, _Holdings]:
        """Find the skeleton. Returns the blocks' keys, their inner unknowns, and their slots."""
        blocks, joints, looks = self._holdings(np.arange(len(of_copy)), of_copy)
        a_block = np.zeros(len(self.sizes), dtype=of_copy.dtype)
        a_block[joints] = blocks
        self._on_skeleton = self.is_open.copy()
        self._on_skeleton[joints[a_block[joints] != blocks]] = True
        self._on_skeleton[self._in_planes()] = True
        flags = self._on_skeleton.astype(np.uint8)
        for bit, flag in enumerate([self.is_open, *self.fixed.T], 1):
            flags |= flag.view(np.uint8) << bit
        shared = self._on_skeleton[joints]
        slots = _Holdings(blocks[shared], joints[shared], looks[shared]).merged()
        keys = sum_keys(blocks, looks * (2 * flags[joints] + 1), count)
        keys += sum_keys(slots.blocks, scramble(slots.looks), count)
        walled = np.flatnonzero(self._slip_keys[joints]) if self._system.slip else slice(0)
        keys += sum_keys(
            blocks[walled], scramble(looks[walled] + self._slip_keys[joints[walled]]), count
        )
        interiors = np.bincount(a_block, self._unknowns * ~self._on_skeleton, count)
        return keys, interiors.astype(np.int64), slots

    def _holdings(self, copies: np.ndarray, of_copy: np.ndarray) -> _Holdings:
        """The joints that some copies of parts bring to their blocks."""
        parts, table = self._copies.things[copies], self.patches.of_part
        counts = np.diff(table.indptr)[parts]
        patches = table.indices[runs(table.indptr[parts], counts)]
        at = self.patches.copies.of(self._copies.tiles[copies].repeat(counts), patches)
        looks = scramble(self._copy_keys[copies].repeat(counts) + self.patches.keys[patches])
        return _Holdings(of_copy[copies].repeat(counts), self.patches.joints[at], looks)

    def _classes(self, slots: _Holdings, count: int) -> Classes:
        order = np.lexsort((slots.looks, slots.blocks))
        of_slot, firsts = numbered(slots.joints[order])
        joints = slots.joints[order[firsts]]
        starts = slots.blocks[order].searchsorted(np.arange(count + 1))
        return Classes(starts, of_slot, self._unknowns[joints], self._planes(joints))

    def _joined(self, cells: np.ndarray) -> tuple[int, np.ndarray]:
        """How many blocks the copies of parts make within their coarse cells, and each copy's."""
        system, copies, of_cell = self._system, self._copies, self.parts.of_cell
        count, of_copy = copies.joined(
            lambda seam: of_cell[system.facets.joined_cells(seam)], cells
        )
        # A shifted cell may hold several parts of one tile.
        beside = facet_neighbors(system.atlas.domain.mesh, len(of_cell), system.boundary.walls)[0]
        pairs, links = np.unique(of_cell[np.array(beside)], axis=1), [np.empty((2, 0), dtype=int)]
        for pair in pairs.T[pairs[0] != pairs[1]] if self._scale.shift.any() else []:
            variant = self.parts.labels[pair[0]] // self._scale.split.prod()
            ends = copies.of(system.tiling.of_variant[variant], pair[:, None])
            links.append(of_copy[ends[:, cells[ends[0]] == cells[ends[1]]]])
        count, merged = components(count, *np.hstack(links))
        return count, merged[of_copy]

    def _subcells(self) -> np.ndarray:
        atlas = self._system.atlas
        return BoxGrid(atlas.domain.box, tuple(self._scale.split)).locate(atlas.centroids())

    def _read_joints(self) -> None:
        """The system's joints hold these, which are smaller where tiles are split."""
        system, patches = self._system, self.patches
        tiles = patches.copies.tiles[patches.examples]
        things = patches.copies.things[patches.examples]
        a_node = np.array([nodes[0] for nodes in patches.nodes.values()])
        theirs = system.patches.joints_at(tiles, a_node[things])
        self.sizes, self.fixed = patches.sizes[things], system.fixed[theirs]
        self._slip_keys = system.slip.keys[theirs]
        self._unknowns = self.sizes * sum(~fixed * 1 for fixed in self.fixed.T)
        self.is_open = system.fluid.openings.is_open[theirs] if system.fluid else theirs < 0

    def _in_planes(self) -> np.ndarray:
        """The joints that lie in some plane of the coarse grid."""
        if self._scale.shift.all():
            return np.empty(0, dtype=int)
        on_side = (self.patches.ends >= 0).any(axis=1)
        joints = np.flatnonzero(on_side[self.patches.copies.things[self.patches.examples]])
        return joints[(self._planes(joints) >= 0).any(axis=1)]

    def _planes(self, joints: np.ndarray) -> np.ndarray:
        """By joint and axis, the plane of the coarse grid in which it lies, or −1."""
        tiling, copies = self._system.tiling, self.patches.copies
        examples = self.patches.examples[joints]
        indices = np.unravel_index(copies.tiles[examples], tiling.shape)
        planes = np.full((len(indices), len(joints)), -1, dtype=np.int32)
        for axis, (split, group, shift) in enumerate(zip(*self._scale, strict=True)):
            # Along an axis with two cells or one, none would be like another anyway.
            if tiling.shape[axis] > 2 * max(group // split, 1):
                plane, beyond = np.divmod(np.arange(tiling.shape[axis] + 1) * split + shift, group)
                ends = self.patches.ends[copies.things[examples], axis]
                plane[beyond > 0] = -1
                plane[-1] *= not tiling.wraps[axis]
                planes[axis] = np.where(ends >= 0, plane[indices[axis] + ends], -1)
        return planes.T
