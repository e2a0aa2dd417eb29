"""The memory that a solve takes at its peak, estimated from above before it is allocated."""

import math

import numpy as np

from gmsfem_dolfinx.coarse.layout import Layout
from gmsfem_dolfinx.memory import require_memory
from gmsfem_dolfinx.offline_stage.block import MOST_DENSE_PRESSURES
from gmsfem_dolfinx.offline_stage.settings import OfflineSettings
from gmsfem_dolfinx.physics.problem import Problem

# Measured bytes: of an idle rank, and of the mesh, the vectors and the sparse matrices.
_PER_RANK, _PER_CELL, _PER_UNKNOWN, _PER_CELL_ENTRY = 2e8, 500, 350, 10

# A coarse entry is held here and in PETSc, and brings fill into the factor.
_PER_COARSE_ENTRY, _PER_FILL = 90, 20

# The online functions of a neighborhood in a solve to 1e-6.
_ONLINE = 5

# What a dense number costs, with the gaps that the allocator leaves.
_PER_NUMBER = 10


def refuse_oversized_mesh(problem: Problem, settings: OfflineSettings) -> None:
    """The early check, before anything is assembled. Collective."""
    assert settings.coarse_grid is not None and settings.modes is not None
    comm, cells = problem.domain.comm, int(problem.bodies.sizes.sum())
    what = f"a solve with {problem.fine_dofs:,} unknowns"
    require_memory(comm, _sparse_bytes(problem, settings), what, "Use a coarser mesh")
    neighborhoods = min(math.prod(count + 1 for count in settings.coarse_grid), cells)
    needed = _coarse_bytes(problem.domain.dim, neighborhoods, settings.modes)
    what = f"a coarse system of {settings.modes:,} modes on {neighborhoods:,} neighborhoods"
    require_memory(comm, needed * problem.domain.porosity, what, "Ask for fewer modes")


def refuse_oversized_blocks(problem: Problem, layout: Layout, settings: OfflineSettings) -> None:
    """The whole estimate, before any dense matrix is allocated. Collective."""
    assert settings.modes is not None
    partition, dim = layout.partition, problem.domain.dim
    split = dim if layout.constrained and settings.classic else 1
    each: float = _ONLINE + settings.modes * split
    if layout.constrained:  # A block has a pressure, and shares a flux function with each facet.
        each += len(partition.blocks) * (dim + 3) / 2 / len(partition)
    dense = _PER_NUMBER * layout.comm.allreduce(_dense_numbers(layout, settings, each))
    coarse = _coarse_bytes(dim, len(partition), each)
    remedy = "finer" if dense > coarse else "coarser"
    require_memory(
        layout.comm,
        _sparse_bytes(problem, settings) + dense + coarse,
        f"a solve with {problem.fine_dofs:,} unknowns and coarse_grid = "
        f"{list(partition.grid.counts)}",
        f"Use a coarser mesh or a {remedy} coarse_grid",
    )


def _sparse_bytes(problem: Problem, settings: OfflineSettings) -> float:
    entries = (problem.nodes.of_cell.shape[1] * problem.nodes.width) ** 2 * (1 + settings.classic)
    per_cell = _PER_CELL + _PER_CELL_ENTRY * entries
    idle = _PER_RANK * problem.domain.comm.size
    return idle + per_cell * int(problem.bodies.sizes.sum()) + _PER_UNKNOWN * problem.fine_dofs


def _dense_numbers(layout: Layout, settings: OfflineSettings, functions: float) -> float:
    """This rank's, if a neighborhood has so many functions."""
    partition, dim = layout.partition, layout.points.shape[1]
    shared, unshared = (
        np.bincount(layout.classes.repeat(layout.width), mask, partition.classes.shape[0])
        for mask in (layout.on_skeleton, layout.free & ~layout.on_skeleton)
    )
    held = partition.holders[:, [layout.comm.rank]].nonzero()[0]
    skeleton, interior = (shared @ partition.classes)[held], (unshared @ partition.classes)[held]
    bands = 2 * interior * (interior ** (dim - 1) * layout.width) ** (1 / dim)
    pressures = (
        np.minimum(partition.blocks.sizes[held], float(MOST_DENSE_PRESSURES)) * layout.constrained
    )
    blocks = skeleton @ skeleton + bands.sum() + pressures @ partition.blocks.sizes[held]

    around = partition.members[layout.own] @ partition.classes.T > 0
    inner, whole = (shared @ partition.inner)[layout.own], around @ shared
    stored = inner + (around @ unshared) * layout.bubbles
    neighborhoods = inner @ inner / 2 + 2 * functions * stored.sum()

    snapshots = whole if settings.snapshots == "full" else 2 * functions
    workspace = 2 * whole**2 + 6 * snapshots * (whole + stored)
    return blocks + neighborhoods + workspace.max(initial=0) + (interior * skeleton).max(initial=0)


def _coarse_bytes(dim: int, neighborhoods: int, functions: float) -> float:
    entries = neighborhoods * (2 ** (dim + 1) - 1) * float(functions) ** 2
    fill = math.log2(neighborhoods + 1) / 2 if dim == 2 else 0.6 * neighborhoods ** (1 / 3)
    return entries * (_PER_COARSE_ENTRY + _PER_FILL * fill)
