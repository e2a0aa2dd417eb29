"""The pixels of PNG, TIFF, .npy and raw files, indexed by [slice,] row, column [, channel]."""

import math
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.errors import InputError, check_integer
from gmsfem_dolfinx.geometry.input_file import reading
from gmsfem_dolfinx.memory import require_memory

BYTES_PER_PIXEL = 16  # To find phases and clusters.

_SIGNATURES = {
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "picture": (b"\x89PNG\r\n", b"GIF87a", b"GIF89a"),
    "npy": (b"\x93NUMPY",),
}
_SUFFIXES = {
    "picture": (".png", ".bmp", ".gif", ".pbm", ".pgm", ".ppm", ".jpg", ".jpeg", ".tif", ".tiff"),
    "npy": (".npy",),
}


def load_pixels(
    comm: MPI.Comm,
    source: Any,
    shape: Sequence[int] | None,
    dtype: Any,
    *,
    by_colour: bool,
    cropped: bool,
) -> tuple[np.ndarray, bool]:
    """The pixels, and whether their last axis holds channels. Not collective.

    ``by_colour`` says that the user asks for colours. It decides for arrays and palettes, which
    can be read either way. A file that will not be ``cropped`` must fit in memory whole.
    """

    def require_room(pixels: int, decoded_bytes: int) -> None:
        needed = max(3 * decoded_bytes, 0 if cropped else pixels * BYTES_PER_PIXEL)
        what = f"reading its {pixels:,} pixels"
        require_memory(MPI.COMM_SELF, needed, what, "Save it as .npy or raw and use crop")

    if isinstance(source, np.ndarray):
        pixels, coloured = _from_array(source, by_colour)
    elif not isinstance(source, str | PathLike):
        raise InputError(f"an image must be a path or a NumPy array, not {type(source).__name__}")
    else:
        path = Path(source)
        with reading("image", path):
            match _format(path):
                case "tiff":
                    from gmsfem_dolfinx.geometry.images.tiff import read_tiff

                    pixels, coloured = read_tiff(comm, path, by_colour, require_room)
                case "picture":
                    from gmsfem_dolfinx.geometry.images.picture import read_picture

                    pixels, coloured = read_picture(path, by_colour, require_room)
                case "npy":
                    pixels, coloured = _from_array(np.lib.format.open_memmap(path, "r"), by_colour)
                case _:
                    return _read_raw(path, shape, dtype), False
    found = list(pixels.shape[: pixels.ndim - coloured])
    if len(found) not in (2, 3) or 0 in found:
        raise InputError(f"an image must have 2 or 3 axes with pixels, not the shape {found}")
    if shape is not None and not np.array_equal(shape, found):
        raise InputError(f"shape = {shape!r}, but the image has the shape {found}. Remove shape.")
    return pixels, coloured


def _format(path: Path) -> str:
    """What a file's first bytes say that it is, or else its suffix."""
    with path.open("rb") as file:
        start = file.read(8)
    by_content = (name for name, marks in _SIGNATURES.items() if start.startswith(marks))
    by_suffix = (name for name, suffixes in _SUFFIXES.items() if path.suffix.lower() in suffixes)
    return next(by_content, None) or next(by_suffix, "raw")


def _from_array(array: np.ndarray, by_colour: bool) -> tuple[np.ndarray, bool]:
    return array, (array.ndim == 4 or (array.ndim == 3 and by_colour)) and array.shape[-1] in (3, 4)


def _read_raw(path: Path, shape: Sequence[int] | None, dtype: Any) -> np.ndarray:
    if shape is None or np.shape(shape) not in ((2,), (3,)):
        raise InputError(
            "any file but PNG, TIFF or .npy is raw, and needs shape = [ny, nx] or [nz, ny, nx]"
        )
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
