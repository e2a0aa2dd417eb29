"""The sizes of the offline stage on voxels, and the memory that it takes."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmsfem_dolfinx.decomposition.footprint import PER_RANK
from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.grid import checked_counts
from gmsfem_dolfinx.geometry.images.voxel_scan import VoxelScan
from gmsfem_dolfinx.memory import available_memory, require_memory
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.physics.elasticity import Elasticity
from gmsfem_dolfinx.physics.laplace import Laplace
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.stokes import Stokes


class Sizes(NamedTuple):
    """From trials on smoothed noise.

    Attributes:
        side, modes: The voxels along a box, and the modes, that balance time and memory.
        memory: The bytes that a voxel of the domain then takes at the peak.
    """

    side: int
    modes: int
    memory: float


# By what is solved for, and by dimension.
SIZES = {
    "potential": {2: Sizes(32, 3, 1500), 3: Sizes(8, 1, 2500)},
    "flux": {2: Sizes(32, 3, 1600), 3: Sizes(8, 1, 5000)},
    "displacement": {2: Sizes(24, 6, 3000), 3: Sizes(6, 6, 20000)},
    "velocity": {2: Sizes(16, 1, 4000), 3: Sizes(6, 1, 25000)},
}

_UNKNOWNS = {Laplace: "potential", Elasticity: "displacement", Stokes: "velocity"}

# A crop or a coarsening is advised only if it leaves this much room, since it changes the clusters.
_MARGIN = 1.1


def unfit_setting(settings: OfflineSettings) -> str | None:
    """One that needs a mesh, if there is any."""
    unfit = {
        "space = 'classic'": settings.space == "classic",
        "oversampling": settings.oversampled,
        "coarse_cells = 'simplices'": settings.coarse_cells == "simplices",
        "coarse_shift": settings.coarse_shift,
    }
    return next((name for name, is_asked in unfit.items() if is_asked), None)


def completed(
    settings: OfflineSettings, shape: np.ndarray, sizes: Sizes
) -> tuple[OfflineSettings, np.ndarray]:
    """The settings with the defaults chosen, and how many voxels a box has along each axis."""
    if setting := unfit_setting(settings):
        raise InputError(f"voxels take no {setting}. Leave it out, or use cells = 'simplices'.")
    counts = -(-shape // sizes.side)
    if settings.coarse_grid is not None:
        counts = np.array(checked_counts(settings.coarse_grid, len(shape)))
    sides = -(-shape // counts)
    grid, modes = tuple((-(-shape // sides)).tolist()), settings.modes or sizes.modes
    return replace(settings, coarse_grid=grid, coarse_cells="boxes", modes=modes), sides


def unknowns(physics: type[Problem], bounds: bool) -> list[str]:
    """The keys of ``SIZES`` for what an upscaling solves for, in turn."""
    return [_UNKNOWNS[physics], "flux"][: 1 + (bounds and physics is Laplace)]


def refuse_oversized(
    scan: VoxelScan, sides: np.ndarray, sizes: Sizes, sure: int | None = None
) -> None:
    """Name a crop and a coarsening that would fit, if the scan does not. Collective.

    Args:
        sure: How many voxels will stay, if isolated clusters are yet to be removed.
    """
    dim, count = scan.dim, np.count_nonzero(scan.phases)
    # The factors of blocks and neighborhoods grow with the boxes' faces.
    growth = max(sides.prod() / sizes.side**dim, 1) ** (1 - 1 / dim)
    usual, idle = sizes.memory * scan.refine**dim, PER_RANK * scan.comm.size
    room = (available_memory(scan.comm) - idle) / (usual * growth)
    if (count if sure is None else sure) <= room:
        return
    remedies = ["a finer coarse_grid"] * bool(count <= room * growth)
    remedies += ["a lower refine"] * (scan.refine > 1)
    if side := _largest_cube(scan.phases, room / _MARGIN):
        crop = [[start, start + side * scan._coarsen] for start in scan._crop_starts]
        factor = math.ceil((_MARGIN * count / room) ** (1 / dim) * scan._coarsen)
        remedies.append(f"crop = {crop}")
        remedies += [f"coarsen = {factor}"] * (factor <= min(scan.phases.shape) * scan._coarsen)
    what = f"upscaling {count * scan.refine**dim:,} voxels"
    remedy = f"Use {' or '.join(remedies) or 'fewer ranks'}"
    require_memory(scan.comm, idle + count * usual * growth, what, remedy)


def _largest_cube(phases: np.ndarray, room: float) -> int:
    """The side of a cube that fits in whichever corner the image's own axes begin."""
    side = min(*phases.shape, int((max(room, 0) / np.mean(phases > 0)) ** (1 / phases.ndim)))
    while side:
        corners = itertools.product((slice(side), slice(-side, None)), repeat=phases.ndim)
        if max(np.count_nonzero(phases[corner]) for corner in corners) <= room:
            break
        side = int(0.95 * side)
    return side
