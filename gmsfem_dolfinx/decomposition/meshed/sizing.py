"""Default sizes of the offline stage."""

from dataclasses import replace

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.grid import CoarseGrid, WrappedGrid, checked_counts, suggest_counts
from gmsfem_dolfinx.geometry.lattice import frame_of
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.parallel import largest
from gmsfem_dolfinx.physics.system import FineSystem

# By default there are as many modes as linear fields, but in 3D more than this cost more in
# coarse solves than they save.
_MOST_DEFAULT_MODES = 6

# How much more work a cell takes if it has nodes beyond its vertices, by dimension.
_HEAVY_CELL = {"simplices": {2: 2.5, 3: 2.5}, "boxes": {2: 4, 3: 1.2}}
_ROTATED_CELL = 2.5


def completed(system: FineSystem, settings: OfflineSettings) -> OfflineSettings:
    """The settings with the coarse grid and the mode count chosen where they were left open."""
    if settings.coarse_shift:
        raise InputError("coarse_shift is for tiled domains only")
    domain = system.domain
    counts = domain.coarse_grid if settings.coarse_grid is None else settings.coarse_grid
    # A grid that someone chose is the paper's.
    is_free = counts is None and settings.space == "enriched"
    is_free |= not domain.mesh.ufl_cell().is_simplex
    if system.ties.periodic:
        is_free = True
        if settings.space == "classic" or settings.coarse_cells == "simplices":
            raise InputError(
                "periodic conditions need space = 'enriched' and coarse_cells = 'boxes'"
            )
    cells = settings.coarse_cells or ("boxes" if is_free else "simplices")
    counts = _default_grid(system, cells) if counts is None else checked_counts(counts, domain.dim)
    modes = settings.modes or default_modes(domain.dim, system.nodes.width)
    return replace(settings, coarse_grid=counts, coarse_cells=cells, modes=modes)


def coarse_grid(system: FineSystem, settings: OfflineSettings) -> CoarseGrid:
    """That of completed settings. Under periodic conditions it follows the periods."""
    domain, grid = system.domain, settings.grid(system.domain.box)
    if not system.ties.periodic:
        return grid
    frame, periods = frame_of(system.ties.periodic.periods)
    aligned = np.linalg.solve(frame.T, domain.mesh.geometry.x[:, : domain.dim].T)
    low, high = (
        sign * np.array([largest(domain.comm, sign * x) for x in aligned]) for sign in (-1, 1)
    )
    box = np.array([low, np.where(periods > 0, low + periods, high)])
    return WrappedGrid(box, grid.counts, frame, periods > 0)


def default_modes(dim: int, width: int) -> int:
    return min((dim + 1) * width, _MOST_DEFAULT_MODES)


def _default_grid(system: FineSystem, cells: str) -> tuple[int, ...]:
    domain = system.domain
    linear = system.constraint is None and system.space.ufl_element().degree == 1
    weight = 1 if linear else _HEAVY_CELL[cells][domain.dim]
    if not domain.mesh.ufl_cell().is_simplex:
        on_vertices = len(system.space.dofmap.dof_layout.entity_dofs(0, 0))
        like_simplices = 2 if domain.dim == 2 else 2 * system.nodes.width
        weight = weight * like_simplices if on_vertices else _ROTATED_CELL
    wanted = suggest_counts(domain.box, system.bodies.sizes.sum() / domain.porosity, weight)
    if domain._followed_grid is None:
        return wanted
    # A multiple keeps those coarse edges that the mesh follows.
    factor = max(round(max(wanted) / max(domain._followed_grid)), 1)
    return tuple(factor * count for count in domain._followed_grid)
