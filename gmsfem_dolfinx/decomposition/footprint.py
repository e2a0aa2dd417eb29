"""The memory that a solve takes at its peak, estimated from above before it is allocated."""

import math

import numpy as np

from gmsfem_dolfinx.algebra.constrained import MOST_DENSE_PRESSURES
from gmsfem_dolfinx.algebra.layout import Layout
from gmsfem_dolfinx.memory import require_memory
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.physics.system import FineSystem

# Measured bytes: of an idle rank, and of a mesh, its vectors and its sparse matrices.
PER_RANK, _PER_CELL, _PER_UNKNOWN, _PER_CELL_ENTRY = 2e8, 500, 350, 10

# A coarse entry is held here and in PETSc, and brings fill into the factor.
_PER_COARSE_ENTRY, _PER_FILL = 90, 20

# By dimension, the room of a row of a block's sparse matrix, in numbers for each component.
_PER_ROW = {2: 10, 3: 18}

# The online functions of a neighborhood in an adaptive solve to 1e-6.
ONLINE_FUNCTIONS = 5

# What a dense number costs, with the gaps that the allocator leaves.
_PER_NUMBER = 9


def refuse_oversized_mesh(system: FineSystem, settings: OfflineSettings, bubbles: bool) -> None:
    """The early check, before anything is assembled. Collective."""
    assert settings.coarse_grid is not None and settings.modes is not None
    comm, cells = system.domain.comm, int(system.bodies.sizes.sum())
    what = f"a solve with {system.fine_dofs:,} unknowns"
    require_memory(comm, mesh_bytes(system, bubbles), what, "Use a coarser mesh")
    neighborhoods = min(math.prod(count + 1 for count in settings.coarse_grid), cells)
    needed = _coarse_bytes(system.domain.dim, neighborhoods, settings.modes)
    what = f"a coarse system of {settings.modes:,} modes on {neighborhoods:,} neighborhoods"
    require_memory(comm, needed * system.domain.porosity, what, "Ask for fewer modes")


def refuse_oversized_blocks(
    layout: Layout, settings: OfflineSettings, fine_dofs: int, width: int, online: int, other: float
) -> None:
    """The whole estimate, before any dense matrix is allocated. Collective.

    Args:
        online: How many online functions a neighborhood is likely to get.
        other: The bytes of all that does not depend on the settings.
    """
    assert settings.modes is not None
    partition, dim = layout.partition, layout.partition.grid.dim
    each: float = settings.modes * (dim if partition.demands.edges else 1)
    # A block with a pressure shares a flux function with each of its facets too.
    each += partition.blocks.pinned.size * (dim + 3) / 2 / len(partition)
    numbers = _in_blocks(layout, width, each) + _in_neighborhoods(layout, settings, each, online)
    dense = _PER_NUMBER * layout.comm.allreduce(numbers)
    coarse = _coarse_bytes(dim, len(partition), each)
    remedy = "finer" if dense > coarse else "coarser"
    require_memory(
        layout.comm,
        other + dense + coarse,
        f"a solve with {fine_dofs:,} unknowns and coarse_grid = {list(partition.grid.counts)}",
        f"Use a coarser mesh or a {remedy} coarse_grid",
    )


def mesh_bytes(system: FineSystem, bubbles: bool) -> float:
    entries = (system.nodes.of_cell.shape[1] * system.nodes.width) ** 2 * (1 + bubbles)
    per_cell = _PER_CELL + _PER_CELL_ENTRY * entries
    idle = PER_RANK * system.domain.comm.size
    return idle + per_cell * int(system.bodies.sizes.sum()) + _PER_UNKNOWN * system.fine_dofs


def _in_blocks(layout: Layout, width: int, functions: float) -> float:
    """The numbers of this rank's kinds of block, if a neighborhood has so many functions."""
    partition, dim, kinds = layout.partition, layout.partition.grid.dim, list(layout.blocks)
    held = layout.block_kinds.firsts[kinds]
    skeleton = (partition.classes.lengths * 1.0 @ partition.sharers)[held]
    interior = partition.blocks.interiors[held] * 1.0
    bands = 1.5 * interior * (interior ** (dim - 1) * width) ** (1 / dim)
    cells = partition.blocks.sizes[held] * float(partition.blocks.pinned.shape[1])
    # Where a lone block's Schur complement is far the largest of its matrices, it is not stored.
    others = bands + _PER_ROW[dim] * width * (skeleton + interior)
    implicit = (layout.block_kinds.counts[kinds] == 1) & (cells == 0) & (2 * others < skeleton**2)
    images = functions * skeleton.sum() * partition.members.nnz / len(partition.blocks)
    pressures = np.minimum(cells, MOST_DENSE_PRESSURES) @ cells
    workspace = (np.maximum(interior, skeleton) * skeleton).max(initial=0)
    return np.sum(skeleton[~implicit] ** 2) + bands.sum() + pressures + images + workspace


def _in_neighborhoods(
    layout: Layout, settings: OfflineSettings, functions: float, online: int
) -> float:
    """The same for its kinds of neighborhood."""
    partition, lengths = layout.partition, layout.partition.classes.lengths * 1.0
    own = layout.neighborhood_kinds.firsts[list(layout.neighborhoods)]
    inner = partition.inner_classes[own] @ lengths
    whole = (partition.members[own] @ partition.sharers.T > 0) @ lengths
    stored = inner + partition.members[own] @ partition.blocks.interiors * partition.demands.bubbles
    snapshots = whole if settings.snapshots == "full" else 2 * (functions + online)
    workspace = 2 * whole**2 + 6 * snapshots * (whole + stored)
    return inner @ inner / 2 + (functions + 2 * online) * stored.sum() + workspace.max(initial=0)


def _coarse_bytes(dim: int, neighborhoods: int, functions: float) -> float:
    entries = neighborhoods * (2 ** (dim + 1) - 1) * float(functions) ** 2
    fill = math.log2(neighborhoods + 1) / 2 if dim == 2 else 0.6 * neighborhoods ** (1 / 3)
    return entries * (_PER_COARSE_ENTRY + _PER_FILL * fill)
