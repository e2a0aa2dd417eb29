"""The [geometry] section of a case that is upscaled on the voxels of an image."""

import inspect
from typing import Any

from mpi4py import MPI

from gmsfem_dolfinx.command.case import Case, check_keys
from gmsfem_dolfinx.decomposition.voxels.sizing import unfit_setting
from gmsfem_dolfinx.errors import InputError, check_choice
from gmsfem_dolfinx.geometry.images.voxel_scan import VoxelScan, read_scan
from gmsfem_dolfinx.modes.settings import OfflineSettings
from gmsfem_dolfinx.parallel import notice

_KEYS = ("cells", *(key for key in inspect.signature(read_scan).parameters if key != "comm"))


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
    return read_scan(case.folder / name, comm=comm, **keys)
