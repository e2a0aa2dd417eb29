"""A kind of block in terms of the atlas: its nodes, its matrices, and its loads."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.submesh import BlockLoad, BlockNodes, Matrices
from gmsfem_dolfinx.decomposition.tearing import Submesh, TornSpace
from gmsfem_dolfinx.decomposition.tiled.blocks import TiledBlocks
from gmsfem_dolfinx.geometry.keys import place_codes, scramble
from gmsfem_dolfinx.physics.condition_parts import surface_force
from gmsfem_dolfinx.physics.conditions import Flux
from gmsfem_dolfinx.physics.slip import Slipping
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.physics.tiles.mixtures import reweighted
from gmsfem_dolfinx.physics.tiles.system import TiledLoad, TiledSystem
from gmsfem_dolfinx.tables import grouped, starts_of


class Parts:
    """The parts of the atlas, assembled.

    Attributes:
        submeshes: With their cells in the order of their keys, which no layout changes.
        owners: For each node, the one part that takes its forces.
        volumes: The integral of each node's shape function.
        films: By part, the matrix of each convection on it, and the tiles that have that.
    """

    def __init__(self, system: TiledSystem, blocks: TiledBlocks) -> None:
        atlas, self.submeshes = system.atlas, {}
        cells = np.arange(len(atlas.nodes.of_cell), dtype=np.int32)
        self.owners = np.empty(atlas.nodes.owned, dtype=np.int64)
        for part, submesh in TornSpace(atlas, blocks.parts, cells).submeshes(with_mass=False):
            order, matrices = atlas.nodes.cell_keys[submesh.cells].argsort(), submesh.matrices
            if matrices.divergence is not None and matrices.volumes is not None:
                rows = matrices.divergence[order]
                matrices = replace(matrices, divergence=rows, volumes=matrices.volumes[order])
            self.submeshes[part] = Submesh(submesh.nodes, submesh.cells[order], matrices)
            self.owners[submesh.nodes] = part
        self.volumes = atlas.node_volumes()
        self.films: dict[int, list[tuple[np.ndarray, sparse.csr_array]]] = defaultdict(list)
        for (*_, facets, tiles), transfer in system.boundary.films:
            for part, own in grouped(
                blocks.parts.of_cell[system.facets.cells[facets]], facets
            ).items():
                nodes = self.submeshes[part].nodes
                self.films[part].append((tiles, transfer * _mass_on(atlas, own)[nodes][:, nodes]))


def _mass_on(atlas: FineSystem, facets: np.ndarray) -> sparse.csr_array:
    trial = ufl.TrialFunction(atlas.space)
    form = surface_force(Flux(trial), trial, ufl.TestFunction(atlas.space), facets)
    return sparse.csr_array(fem.assemble_matrix(fem.form(form)).to_scipy(), copy=True)


class Member(NamedTuple):
    """A part in a block.

    Attributes:
        step: From the flat index of the block's anchor to that of the part's tile.
        shift: The same as a distance.
        nodes, cells: The part's, in the atlas.
        at: The block's node for each of those nodes.
        first_cell: Where its cells begin among the block's.
    """

    part: int
    variant: int
    step: int
    shift: np.ndarray
    nodes: np.ndarray
    cells: np.ndarray
    at: np.ndarray
    first_cell: int


class Blueprint:
    """It is read off one block, and holds for all of that kind.

    Attributes:
        cooling: The forces of its convections on a constant of 1.
    """

    def __init__(self, system: TiledSystem, blocks: TiledBlocks, parts: Parts, block: int) -> None:
        self._system, self._blocks, self._parts = system, blocks, parts
        tiles, numbers, self._joints, self._slots = blocks.members(block)
        self._sizes, order = blocks.sizes[self._joints], self._joints.argsort()
        starts, anchor, tiling = starts_of(self._sizes), blocks.anchors[block], system.tiling
        self.members, first_cell = [], 0
        for tile, part in zip(tiles.tolist(), numbers.tolist(), strict=True):
            nodes, cells = parts.submeshes[part].nodes, parts.submeshes[part].cells
            joints = order[self._joints[order].searchsorted(blocks.patches.joints_at(tile, nodes))]
            at, step = starts[joints] + blocks.patches.ordinals[nodes], tile - anchor
            variant, shift = int(tiling.variants[tile]), tiling.shifts(step)
            self.members.append(Member(part, variant, step, shift, nodes, cells, at, first_cell))
            first_cell += len(cells)
        self.picks = np.concatenate([member.at for member in self.members])
        self.cell_count = first_cell * (system.fluid is not None)
        self._films = [
            [matrix for having, matrix in parts.films.get(one.part, ()) if tile in having]
            for tile, one in zip(tiles, self.members, strict=True)
        ]
        self.cooling = np.zeros(self._sizes.sum())
        for one, films in zip(self.members, self._films, strict=True):
            for film in films:
                np.add.at(self.cooling, one.at, film.sum(axis=1))
        self._slip = self._slip_matrix(tiles) if system.slip else None

    @property
    def is_loose(self) -> bool:
        """Whether no condition acts on it."""
        return (
            not (self._blocks.fixed[self._joints].any() or self.cooling.any())
            and self._slip is None
        )

    def matrices(self) -> Matrices:
        plain = (self._parts.submeshes[member.part].matrices for member in self.members)
        parts = [
            replace(matrices, stiffness=sum(films, matrices.stiffness))
            for matrices, films in zip(plain, self._films, strict=True)
        ]
        glued = Matrices.glued(parts, self.picks)
        return glued if self._slip is None else glued.restricted(self._slip)

    def folded(self, forces: np.ndarray) -> np.ndarray:
        """Columns of forces, less what slip walls bear."""
        return forces if self._slip is None else self._slip.T @ forces

    def nodes(self) -> BlockNodes:
        atlas, count, dim = self._system.atlas, self._sizes.sum(), self._system.domain.dim
        points, keys, volumes = np.empty((count, dim)), np.empty(count, np.uint64), np.zeros(count)
        for one in self.members:
            points[one.at] = atlas.nodes.points[one.nodes, :dim] + one.shift
            place = place_codes(self._system.tiling.indices(np.array([one.step])))
            keys[one.at] = scramble(atlas.nodes.keys[one.nodes] + place)
            shares = self._parts.volumes[one.nodes] * (self._parts.owners[one.nodes] == one.part)
            np.add.at(volumes, one.at, shares)
        slots = np.arange(len(self._joints)).repeat(self._sizes)
        joints = self._joints[slots]
        free, is_open = ~self._blocks.fixed[joints], self._blocks.is_open[joints]
        motions = atlas.problem.rigid_motions((points - points[0]) / np.ptp(points, axis=0).max())
        # A block that goes all round the array cannot turn.
        is_ring = (self._system.tiling.wraps & np.equal(self._blocks.grid.counts, 1)).any()
        motions = motions.reshape(free.size, -1)[:, : None if self.is_loose and not is_ring else 0]
        skeleton = np.flatnonzero(slots < self._slots)
        return BlockNodes(points, keys, slots, volumes, is_open, free, skeleton, motions)

    def load(
        self, block: Block, load: TiledLoad, anchors: np.ndarray, bodies: np.ndarray
    ) -> BlockLoad:
        """The load on the blocks of this kind at some anchors, which lie in some bodies."""
        terms = list(self._terms(load, anchors))
        if self.cooling.any() and load.prescribed.size:
            levels = load.prescribed.amounts[self._system.holds.clusters[bodies]]
            terms.append(
                (levels, False, np.arange(len(self.cooling)), -self.cooling[:, None, None])
            )
        shape = (2, len(block.diagonal) // block.width, block.width)
        if not terms:
            columns, weights = np.zeros((*shape, 0)), np.zeros((len(anchors), 0))
        else:
            weights, turn = reweighted(np.hstack([term[0] for term in terms]))
            columns, start = np.zeros((*shape, weights.shape[1])), 0
            for _, is_value, at, values in terms:
                stop = start + values.shape[2]
                np.add.at(columns[int(is_value)], at, values @ turn[start:stop])
                start = stop
        forces, values = columns.reshape(2, len(block.diagonal), weights.shape[1])
        inflows = np.zeros((self.cell_count, weights.shape[1]))
        return BlockLoad(self.folded(forces), values[block.fixed], inflows, weights)

    def _slip_matrix(self, tiles: np.ndarray) -> sparse.csr_array | None:
        places, maps = [], []
        for tile, one in zip(tiles.tolist(), self.members, strict=True):
            slipping = self._system.slip.at(tile, one.nodes)
            places.append(one.at[slipping.nodes])
            maps.append(slipping.maps)
        nodes, firsts = np.unique(np.concatenate(places), return_index=True)
        slipping = Slipping(nodes, np.concatenate(maps)[firsts])
        return slipping.matrix(self._sizes.sum()) if len(nodes) else None

    def _terms(
        self, load: TiledLoad, anchors: np.ndarray
    ) -> Iterator[tuple[np.ndarray, bool, np.ndarray, np.ndarray]]:
        """Weights; whether they are of prescribed values; the block's nodes; and columns there."""
        is_first = np.zeros(len(self.picks), dtype=bool)
        is_first[np.unique(self.picks, return_index=True)[1]] = True
        cuts = np.cumsum([len(member.at) for member in self.members])
        for one, firsts in zip(self.members, np.split(is_first, cuts[:-1]), strict=True):
            owned = self._parts.owners[one.nodes] == one.part
            given = [(forces, False, owned) for forces in load.forces.get(one.variant, ())]
            if one.variant in load.prescribed.rest:
                given.append((load.prescribed.rest[one.variant], True, firsts))
            for mixture, is_value, taken in given:
                if (weights := mixture.weights_of(anchors + one.step)).any():
                    yield weights, is_value, one.at[taken], mixture.columns_at(one.nodes[taken])
