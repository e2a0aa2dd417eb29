"""The size of a pixel: the one that the user gives, or else the one that the file states."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.errors import InputError, check_number
from gmsfem_dolfinx.geometry.images.scan import Orientation, Scan
from gmsfem_dolfinx.parallel import notice

type PixelSize = float | Sequence[float] | np.ndarray | None


def check_pixel_size(pixel_size: Any) -> None:
    if isinstance(pixel_size, list | tuple) or np.ndim(pixel_size) == 1:
        for side in np.array(pixel_size, dtype=object):
            check_number("each entry of pixel_size", side)
    elif pixel_size is not None:
        check_number("pixel_size", pixel_size)


def spacing_by_xyz(
    comm: MPI.Comm, scan: Scan, orientation: Orientation, pixel_size: PixelSize
) -> np.ndarray:
    dim = len(scan.shape)
    if pixel_size is not None:
        if np.shape(pixel_size) not in ((), (dim,)):
            raise InputError(
                f"the image is {dim}D, so pixel_size must be one number or "
                f"[{', '.join(['dx', 'dy', 'dz'][:dim])}], not {pixel_size!r}"
            )
        return np.full(dim, pixel_size, dtype=float)
    if scan.spacing is None:
        if scan.unread:
            notice(
                comm, f"Took pixels of size 1, though the file has {scan.unread}. Set pixel_size."
            )
        return np.ones(dim)
    if len(scan.spacing) != dim or not (np.isfinite(scan.spacing) & (scan.spacing > 0)).all():
        raise InputError(f"the image states the spacing {scan.spacing.tolist()}. Set pixel_size.")
    if len(scan.units) > 1:
        raise InputError(
            f"the image states its spacing in {' and '.join(scan.units)}. Set pixel_size."
        )
    spacing = scan.spacing[list(orientation.axes)]
    if scan.units or (spacing != 1).any():
        size = " ".join([" × ".join(f"{side:g}" for side in spacing), *scan.units])
        notice(comm, f"Took the file's pixel size, {size}. Lengths are in the file's unit.")
    return spacing
