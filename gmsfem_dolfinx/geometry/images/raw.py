"""The pixels of a file without a header, whose shape and type the user gives."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gmsfem_dolfinx.errors import InputError, check_integer


def read_raw(path: Path, shape: Sequence[int] | None, dtype: Any) -> np.ndarray:
    if shape is None or np.shape(shape) not in ((2,), (3,)):
        raise InputError("a raw file needs shape = [ny, nx] or [nz, ny, nx]")
    for count in shape:
        check_integer("each entry of shape", count, 1)
    try:
        pixel = np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        pixel = np.dtype(object)
    if pixel.kind not in "biuf":
        raise InputError(f"dtype must be a type such as 'uint8' or '>u2', not {dtype!r}")
    expected, size = math.prod(map(int, shape)) * pixel.itemsize, path.stat().st_size
    if expected != size:
        raise InputError(
            f"shape = {list(map(int, shape))} of {pixel} takes {expected} bytes, "
            f"but the file has {size}. Correct shape or dtype."
        )
    return np.memmap(path, pixel, "r", shape=tuple(shape))
