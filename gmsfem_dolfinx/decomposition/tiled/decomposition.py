"""A problem on a tiled domain, as the core takes it."""

from collections.abc import Mapping
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.algebra.block import Block
from gmsfem_dolfinx.algebra.constrained import condensed
from gmsfem_dolfinx.algebra.layout import Layout
from gmsfem_dolfinx.algebra.partition import Demands, Partition
from gmsfem_dolfinx.decomposition import footprint
from gmsfem_dolfinx.decomposition.meshed.sizing import default_modes
from gmsfem_dolfinx.decomposition.tiled.blocks import TiledBlocks
from gmsfem_dolfinx.decomposition.tiled.blueprint import Blueprint, Parts
from gmsfem_dolfinx.decomposition.tiled.costs import quickest_scale
from gmsfem_dolfinx.decomposition.tiled.scale import Scale
from gmsfem_dolfinx.decomposition.tiled.task import TiledTask
from gmsfem_dolfinx.decomposition.transfer import Placement, Transfer
from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.tiles.window import Window
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.physics.loads import Load
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.physics.tiles.system import TiledSystem

# Measured bytes: of a skeleton unknown in all vectors and tables, and of a tile on each rank.
_PER_SKELETON_UNKNOWN, _PER_PATCH = 90, 150


class TiledDecomposition:
    """Collective.

    Attributes:
        settings: The given ones, with the defaults chosen.
        blueprints: By kind of held block.
    """

    quickest_method = "cg"

    def __init__(self, system: TiledSystem, settings: OfflineSettings, demands: Demands) -> None:
        _refuse_unfit(settings, demands)
        self.system, self._demands, domain = system, demands, system.domain
        width = system.atlas.nodes.width
        modes = settings.modes or default_modes(domain.dim, width)
        if settings.coarse_grid is None:
            scale = quickest_scale(system, modes, settings.coarse_shift)
        else:
            scale = Scale.nearest(domain, settings.coarse_grid, bool(settings.coarse_shift))
        self._scale, self.cut = scale, (cut := TiledBlocks(system, scale))
        self.settings = replace(
            settings,
            coarse_grid=scale.coarse_grid(domain),
            coarse_cells="boxes",
            coarse_shift=bool(scale.shift.any()),
            modes=modes,
        )
        partition = Partition(cut.grid, cut.blocks, cut.classes, demands, domain.comm.size)
        self.layout = layout = Layout(domain.comm, partition)
        tables = _PER_PATCH * len(cut.patches.copies) + footprint.mesh_bytes(system.atlas, False)
        other = domain.comm.size * tables + _PER_SKELETON_UNKNOWN * cut.classes.lengths.sum()
        footprint.refuse_oversized_blocks(layout, self.settings, system.fine_dofs, width, 0, other)
        parts, firsts = Parts(system, cut), layout.block_kinds.firsts
        self.blueprints = {
            kind: Blueprint(system, cut, parts, firsts[kind]) for kind in layout.blocks
        }

    @property
    def identity(self) -> dict[str, object]:
        return self.system.identity()

    def condensed(self, kind: int) -> Block:
        return condensed(self.blueprints[kind].matrices(), self.blueprints[kind].nodes(), False)

    def release(self) -> None:
        """The atlas's matrices are small, and stay."""

    def refuse_stale(self) -> None:
        """Nothing in a tiled problem can change."""

    def task(self, blocks: Mapping[int, Block], load: Load) -> TiledTask:
        return TiledTask(self, blocks, load)

    def updated(self, problem: Problem) -> "TiledDecomposition":
        """That of other tiles, materials or conditions. Kinds that stay have the same keys."""
        if (
            not isinstance(problem.system, TiledSystem)
            or problem.domain.dim != self.system.domain.dim
        ):
            raise InputError("the changed problem is not on a tiled domain of the same dimension")
        if self.layout.comm.size != problem.domain.comm.size:
            raise InputError("the changed problem is on another communicator")
        counts = self._scale.coarse_grid(problem.system.domain)
        settings = replace(self.settings, coarse_grid=counts)
        return TiledDecomposition(problem.system, settings, self._demands)

    def anchors(self, kind: int) -> np.ndarray:
        """The tile at the origin of each held block of a kind."""
        return self.cut.anchors[self.layout.blocks[kind]]

    def transfer(self, window: Window, system: FineSystem) -> Transfer:
        """Between the blocks and a system on a window's mesh."""
        atlas, comm = self.system.atlas, self.layout.comm
        tiles = window.tiles.astype(np.int64)
        names = tiles[:, None] * atlas.nodes.owned + atlas.nodes.of_cell[window.cells]
        names, at = np.unique(names, return_index=True)
        nodes = _Directory(comm, names, system.nodes.numbers[system.nodes.of_cell.ravel()[at]])
        first = system.domain.mesh.topology.index_map(system.domain.dim).local_range[0]
        count = len(atlas.nodes.of_cell)
        shown = slice(None if system.constraint else 0)
        cells = _Directory(
            comm, (tiles * count + window.cells)[shown], first + np.arange(len(tiles))[shown]
        )
        inside = np.zeros(len(self.system.tiling.variants), dtype=bool)
        inside[np.concatenate(comm.allgather(np.unique(tiles)))] = True
        placements = {}
        for kind, blueprint in self.blueprints.items():
            members = blueprint.members
            tiles = self.anchors(kind)[:, None] + [member.step for member in members]
            if len(rows := np.flatnonzero(inside[tiles].any(axis=1))):
                pairs = list(zip(tiles[rows].T[:, :, None], members, strict=True))
                placements[kind] = Placement(
                    rows,
                    np.hstack([nodes(at * atlas.nodes.owned + one.nodes) for at, one in pairs]),
                    np.hstack([cells(at * count + one.cells[shown]) for at, one in pairs]),
                    blueprint.picks,
                )
        return Transfer(system, self.layout, placements)


class _Directory:
    """Finds the numbers that any rank has given to some names, or −1. Collective to build."""

    def __init__(self, comm: MPI.Comm, names: np.ndarray, numbers: np.ndarray) -> None:
        names, numbers = (np.concatenate([*comm.allgather(one), [-1]]) for one in (names, numbers))
        order = names.argsort(kind="stable")
        self._names, self._numbers = names[order], numbers[order]

    def __call__(self, names: np.ndarray) -> np.ndarray:
        found = self._names.searchsorted(names, side="right") - 1
        return np.where(self._names[found] == names, self._numbers[found], -1)


def _refuse_unfit(settings: OfflineSettings, demands: Demands) -> None:
    unfit = {
        "space = 'classic', which stores every fine unknown": demands.bubbles,
        "oversampling": demands.ring,
        "coarse_cells = 'simplices'": settings.coarse_cells == "simplices",
    }
    for setting in (name for name, is_asked in unfit.items() if is_asked):
        raise InputError(f"a tiled domain takes no {setting}. Leave it out, or use its expanded().")
