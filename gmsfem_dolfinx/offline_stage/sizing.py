"""Default sizes of the offline stage, and the refusal of sizes that cannot fit."""

import math
from dataclasses import replace

import numpy as np

from gmsfem_dolfinx.coarse.layout import Layout
from gmsfem_dolfinx.geometry.grid import checked_counts, suggest_counts
from gmsfem_dolfinx.memory import require_memory
from gmsfem_dolfinx.offline_stage.settings import OfflineSettings
from gmsfem_dolfinx.physics.problem import Problem

# A coarse entry is stored here, in PETSc, and several times over in the factor.
_BYTES_PER_COARSE_ENTRY = 100

# By default there are as many modes as linear fields, but in 3D more than this cost more in
# coarse solves than they save.
_MOST_DEFAULT_MODES = 6

# How much more work a cell takes if it has nodes beyond its vertices.
_HEAVY_CELL = 2.5


def completed(problem: Problem, settings: OfflineSettings) -> OfflineSettings:
    """The settings with the coarse grid and the mode count chosen where they were left open."""
    domain = problem.domain
    counts = domain.coarse_grid if settings.coarse_grid is None else settings.coarse_grid
    counts = _default_grid(problem) if counts is None else checked_counts(counts, domain.dim)
    modes = settings.modes or min((domain.dim + 1) * problem.nodes.width, _MOST_DEFAULT_MODES)
    neighborhoods = min(math.prod(count + 1 for count in counts), problem.bodies.sizes.sum())
    entries = neighborhoods * (2 ** (domain.dim + 1) - 1) * float(modes) ** 2
    what = f"a coarse system of {modes:,} modes on {int(neighborhoods):,} neighborhoods"
    require_memory(domain.comm, _BYTES_PER_COARSE_ENTRY * entries, what, "Ask for fewer modes")
    return replace(settings, coarse_grid=counts, modes=modes)


def _default_grid(problem: Problem) -> tuple[int, ...]:
    domain = problem.domain
    linear = problem.constraint is None and problem.space.ufl_element().degree == 1
    weight = 1 if linear else _HEAVY_CELL
    wanted = suggest_counts(domain.box, problem.bodies.sizes.sum() / domain.porosity, weight)
    if domain._followed_grid is None:
        return wanted
    # A multiple keeps those coarse edges that the mesh follows.
    factor = max(round(max(wanted) / max(domain._followed_grid)), 1)
    return tuple(factor * count for count in domain._followed_grid)


def refuse_oversized(layout: Layout, settings: OfflineSettings) -> None:
    """Estimate the dense local matrices before any is allocated. Collective."""
    partition = layout.partition
    skeleton = layout.classes[np.flatnonzero(layout.on_skeleton) // layout.width]
    sizes = np.bincount(skeleton, minlength=partition.classes.shape[0]).astype(float)
    held = partition.holders[:, [layout.comm.rank]].nonzero()[0]
    schur, inner = (sizes @ partition.classes)[held], (sizes @ partition.inner)[layout.own]
    whole = (partition.members[layout.own] @ partition.classes.T > 0) @ sizes
    workspace = 6 if settings.snapshots == "full" else 2
    entries = schur @ schur + inner @ inner / 2 + workspace * whole.max(initial=0) ** 2
    what = f"the offline stage with coarse_grid = {list(partition.grid.counts)}"
    require_memory(layout.comm, 8 * layout.comm.allreduce(entries), what, "Use a finer coarse_grid")
