"""The [geometry] section of a case that is upscaled on the voxels of an image."""

import inspect
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.command.case import Case, check_keys
from gmsfem_dolfinx.command.physics import KINDS
from gmsfem_dolfinx.decomposition.voxels.sizing import (
    SIZES,
    completed,
    refuse_oversized,
    unfit_setting,
    unknowns,
)
from gmsfem_dolfinx.errors import InputError, check_choice
from gmsfem_dolfinx.geometry.images.voxel_scan import VoxelScan, broadcast, crop_starts, read_scan
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.parallel import notice

_PARAMETERS = inspect.signature(read_scan).parameters
_KEYS = ("cells", *(key for key in _PARAMETERS if key not in ("comm", "_preview")))


def upscaled_cells(case: Case, comm: MPI.Comm) -> str | None:
    """For an image, "voxels" or "simplices". Settings that need a mesh choose the second."""
    if "image" not in case.geometry:
        return None
    if "cells" in case.geometry:
        check_choice("cells", case.geometry["cells"], ("voxels", "simplices"))
        return case.geometry["cells"]
    if setting := unfit_setting(OfflineSettings(**case.offline)):
        notice(comm, f"Took cells = 'simplices', since voxels take no {setting}.")
        return "simplices"
    return "voxels"


def build_scan(case: Case, comm: MPI.Comm) -> VoxelScan:
    keys: dict[str, Any] = dict(case.geometry)
    for key in keys.keys() & {"repeat", "tiles", "layout", "mirror"}:
        raise InputError(
            f"[geometry] has '{key}', but this command takes no tiles. Describe one cell."
        )
    check_keys("[geometry] with an image", keys, _KEYS)
    keys.pop("cells", None)
    if not isinstance(name := keys.pop("image"), str):
        raise InputError(f"image must be a file name, not {name!r}")
    return read_scan(case.folder / name, comm=comm, _preview=partial(_vet, case, comm), **keys)


def _vet(case: Case, comm: MPI.Comm, phases: np.ndarray | None, sure: int) -> None:
    """Refuse a large scan ahead of the slow search for its clusters, if ``sure`` voxels that will
    stay are too many already."""
    phases, keys = broadcast(comm, phases), case.geometry
    read = crop_starts(keys.get("crop"), phases.ndim), keys.get("coarsen", 1)
    scan = VoxelScan(comm, phases, (), np.ones(phases.ndim), keys.get("refine", 1), np.nan, *read)
    settings, shape = OfflineSettings(**case.offline), np.array(scan._refined_shape)
    physics = KINDS[case.physics["kind"]]
    # The one that takes most memory comes last.
    sizes = SIZES[unknowns(physics, case.upscale.get("bounds", False))[-1]][scan.dim]
    refuse_oversized(scan, completed(settings, shape, sizes)[1], sizes, sure)
