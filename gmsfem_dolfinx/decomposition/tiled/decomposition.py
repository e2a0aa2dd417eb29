"""A problem on a tiled domain, as the core takes it."""

from collections.abc import Mapping
from dataclasses import replace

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
from gmsfem_dolfinx.decomposition.tiled.placing import placements
from gmsfem_dolfinx.decomposition.tiled.scale import Scale
from gmsfem_dolfinx.decomposition.tiled.task import TiledTask
from gmsfem_dolfinx.decomposition.transfer import Transfer
from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.tiles.window import Window
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.physics.loads import Load
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.physics.tiles.system import TiledSystem

# Measured bytes: of a skeleton unknown in all vectors and tables, and of a patch on each rank.
_PER_SKELETON_UNKNOWN, _PER_PATCH = 90, 150


class TiledDecomposition:
    """Few kinds of block, each with many instances. Collective.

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
            shifted = bool(settings.coarse_shift)
            scale = Scale.nearest(domain, settings.coarse_grid, shifted, system.tiling.wraps)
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

    def bodies(self, kind: int) -> np.ndarray:
        """That of each held block of a kind."""
        return self.cut.bodies[self.layout.blocks[kind]]

    def origins(self, kind: int) -> np.ndarray:
        """Where each lies, beside the rest of its body."""
        blocks = self.layout.blocks[kind]
        return self.cut.blocks.origins[blocks] + self.system.unwrapping_shifts(
            self.cut.copies[blocks]
        )

    def transfer(self, window: Window, system: FineSystem) -> Transfer:
        """Between the blocks and a system on a window's mesh."""
        anchors = {kind: self.anchors(kind) for kind in self.blueprints}
        placed = placements(window, system, self.system.atlas, self.blueprints, anchors)
        return Transfer(system, self.layout, placed)


def _refuse_unfit(settings: OfflineSettings, demands: Demands) -> None:
    unfit = {
        "space = 'classic', which stores every fine unknown": demands.bubbles,
        "oversampling": demands.ring,
        "coarse_cells = 'simplices'": settings.coarse_cells == "simplices",
    }
    for setting in (name for name, is_asked in unfit.items() if is_asked):
        raise InputError(f"a tiled domain takes no {setting}. Leave it out, or use its expanded().")
