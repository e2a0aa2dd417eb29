"""Cutting an array of tiles into blocks, and finding which of them are alike."""

from typing import NamedTuple

import dolfinx
import numpy as np

from gmsfem_dolfinx.algebra.partition import Blocks, Classes
from gmsfem_dolfinx.decomposition.tiled.scale import Scale
from gmsfem_dolfinx.geometry.grid import BoxGrid
from gmsfem_dolfinx.geometry.keys import place_codes, scramble, sum_keys
from gmsfem_dolfinx.physics.tiles.system import TiledSystem
from gmsfem_dolfinx.tables import numbered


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


class TiledBlocks:
    """A *part* is a connected piece of a tile within a coarse cell, and a block a connected union
    of parts. The skeleton holds the sides of the coarse cells even at the edge of the array, so
    that the blocks there are of the same kind as the others.

    Attributes:
        blocks, classes: The tables that the core asks for.
        anchors: The tile at each block's origin.
        bodies: The body of each block.
        fixed, is_open: By joint.
    """

    def __init__(self, system: TiledSystem, scale: Scale) -> None:
        self._system, self._scale, tiling = system, scale, system.tiling
        self.grid = scale.grid(system.domain)
        self.parts, self._copies, self.patches = system.pieces, system.copies, system.patches
        if (splits := int(scale.split.prod())) > 1:
            self.parts, self._copies, self.patches = system.cut(self._subcells(), splits)
        self._read_joints()

        copies, indices = self._copies, tiling.indices(self._copies.tiles)
        within = np.stack(np.unravel_index(self.parts.labels % splits, scale.split), axis=-1)
        cells = (indices * scale.split + within[copies.things]) // scale.group
        cells = np.ravel_multi_index(tuple(cells.T), self.grid.counts)
        count, of_copy = copies.joined(
            lambda seam: self.parts.of_cell[system.facets.joined_cells(seam)], cells
        )
        places = scramble(place_codes(indices % scale.group))
        looks = self.parts.keys + system.variant_keys[self.parts.labels // splits]
        self._copy_keys = scramble(looks[copies.things] + places)

        # A joint is known to a block by the patches through which the block has it.
        having, had = self.patches.in_parts(copies)
        pairs = of_copy[having].astype(np.int64) * len(self.fixed) + self.patches.joints[had]
        pairs, of_pair = np.unique(pairs, return_inverse=True)
        blocks, joints = np.divmod(pairs, len(self.fixed))
        looks = scramble(
            self._copy_keys[having] + self.patches.keys[self.patches.copies.things[had]]
        )
        planes = self._planes()
        on_skeleton = (np.bincount(joints) > 1) | self.is_open | (planes >= 0).any(axis=1)
        flags = np.column_stack([on_skeleton, self.is_open, self.fixed])
        flags = (flags @ 2 ** np.arange(flags.shape[1])).astype(np.uint64)
        looks = scramble(sum_keys(of_pair, looks, len(pairs)) + flags[joints])

        keys, examples = sum_keys(blocks, looks, count), np.unique(of_copy, return_index=True)[1]
        order = np.lexsort((keys, cells[examples]))
        numbers, examples = order.argsort(), examples[order]
        self._of_copy, blocks = numbers[of_copy], numbers[blocks]
        ordered = np.lexsort((looks, 2 * blocks + ~on_skeleton[joints]))
        blocks, self._joints = blocks[ordered], joints[ordered]
        self._joint_starts = blocks.searchsorted(np.arange(count + 1))
        self._ordered_copies = np.lexsort((self._copy_keys, self._of_copy))
        self._copy_starts = self._of_copy[self._ordered_copies].searchsorted(np.arange(count + 1))

        unknowns = self.sizes * np.count_nonzero(~self.fixed, axis=1)
        in_slot = on_skeleton[self._joints]
        of_slot, firsts = numbered(self._joints[in_slot])
        of_class = self._joints[in_slot][firsts]
        starts = blocks[in_slot].searchsorted(np.arange(count + 1))
        self.classes = Classes(starts, of_slot, unknowns[of_class], planes[of_class])

        origins = indices[examples] // scale.group * scale.group
        self.anchors = np.ravel_multi_index(tuple(origins.T), tiling.shape)
        pieces = np.empty(len(self.parts), dtype=np.int64)
        pieces[self.parts.of_cell] = system.pieces.of_cell
        self.bodies = system.bodies[system.copies.of(copies.tiles, pieces[copies.things])[examples]]
        self.blocks = Blocks(
            cells[examples],
            np.bincount(self._of_copy, self.parts.sizes[copies.things]).astype(np.int64),
            keys[order],
            origins * tiling.size,
            np.bincount(blocks, unknowns[self._joints] * ~in_slot).astype(np.int64),
            self._pinned(),
        )

    def members(self, block: int) -> Members:
        copies = self._ordered_copies[self._copy_starts[block] : self._copy_starts[block + 1]]
        joints = self._joints[self._joint_starts[block] : self._joint_starts[block + 1]]
        slots = len(self.classes.of(block))
        return Members(self._copies.tiles[copies], self._copies.things[copies], joints, slots)

    def tiles_in(self, blocks: np.ndarray) -> np.ndarray:
        """A mask of the tiles that some blocks reach into."""
        mask, chosen = (
            np.zeros_like(self._system.tiling.variants, bool),
            np.zeros(len(self.blocks), bool),
        )
        chosen[blocks] = True
        mask[self._copies.tiles[chosen[self._of_copy]]] = True
        return mask

    def _subcells(self) -> np.ndarray:
        atlas = self._system.atlas.domain
        cells = np.arange(len(self._system.atlas.nodes.of_cell), dtype=np.int32)
        centroids = dolfinx.mesh.compute_midpoints(atlas.mesh, atlas.dim, cells)[:, : atlas.dim]
        return BoxGrid(atlas.box, tuple(self._scale.split)).locate(centroids)

    def _read_joints(self) -> None:
        """The system's joints hold these, which are smaller where tiles are split."""
        system, patches = self._system, self.patches
        tiles, things = (
            patches.copies.tiles[patches.examples],
            patches.copies.things[patches.examples],
        )
        a_node = np.array([nodes[0] for nodes in patches.nodes.values()])
        theirs = system.patches.joints_at(tiles, a_node[things])
        self.sizes, self.fixed = patches.sizes[things], system.fixed[theirs]
        self.is_open = system.fluid.openings.is_open[theirs] if system.fluid else theirs < 0

    def _planes(self) -> np.ndarray:
        """By joint and axis, the plane of the coarse grid in which it lies, or −1."""
        patches, (split, group) = self.patches, self._scale
        ends = patches.ends[patches.copies.things[patches.examples]]
        steps = (self._system.tiling.indices(patches.copies.tiles[patches.examples]) + ends) * split
        # Along an axis with so few cells, none would be like another anyway.
        repeats = np.array(self._system.tiling.shape) > 2 * group
        return np.where((ends >= 0) & (steps % group == 0) & repeats, steps // group, -1)

    def _pinned(self) -> np.ndarray:
        """The first block of each sealed body holds its pressure."""
        fluid = self._system.fluid
        pinned = np.zeros((len(self.bodies), int(fluid is not None)), dtype=bool)
        if fluid is not None:
            pinned[np.unique(self.bodies, return_index=True)[1][fluid.openings.is_sealed]] = True
        return pinned
