"""The pixels of PNG, TIFF, .npy and raw files, indexed by [slice,] row, column [, channel]."""

import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.errors import InputError, check_integer
from gmsfem_dolfinx.geometry.input_file import reading
from gmsfem_dolfinx.memory import require_memory

_PICTURES = (".png", ".bmp", ".gif", ".pbm", ".pgm", ".ppm", ".jpg", ".jpeg")
_TIFFS = (".tif", ".tiff")


def load_pixels(
    source: Any, shape: Sequence[int] | None, dtype: Any, by_colour: bool
) -> tuple[np.ndarray, bool]:
    """The pixels, and whether their last axis holds channels.

    ``by_colour`` says that the user asks for colours. It decides for arrays and palettes, which
    can be read either way.
    """
    if isinstance(source, np.ndarray):
        pixels, coloured = _from_array(source, by_colour)
    elif not isinstance(source, str | PathLike):
        raise InputError(f"an image must be a path or a NumPy array, not {type(source).__name__}")
    else:
        path = Path(source)
        with reading("image", path):
            if path.suffix.lower() in _TIFFS:
                pixels, coloured = _read_tiff(path, by_colour)
            elif path.suffix.lower() in _PICTURES:
                pixels, coloured = _read_picture(path, by_colour)
            elif path.suffix.lower() == ".npy":
                pixels, coloured = _from_array(np.lib.format.open_memmap(path, "r"), by_colour)
            else:
                return _read_raw(path, shape, dtype), False
    found = list(pixels.shape[: pixels.ndim - coloured])
    if len(found) not in (2, 3) or 0 in found:
        raise InputError(f"an image must have 2 or 3 axes with pixels, not the shape {found}")
    if shape is not None and not np.array_equal(shape, found):
        raise InputError(f"shape = {shape!r}, but the image has the shape {found}. Remove shape.")
    return pixels, coloured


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


def _read_picture(path: Path, by_colour: bool) -> tuple[np.ndarray, bool]:
    from PIL import Image, ImageSequence

    formats = ("PNG", "TIFF", "BMP", "GIF", "PPM", "JPEG")
    with warnings.catch_warnings(action="ignore"), Image.open(path, formats=formats) as picture:
        warnings.filterwarnings("error", "Corrupt EXIF|Truncated")
        _require_memory_to_decode(getattr(picture, "n_frames", 1) * math.prod(picture.size) * 8)
        if picture.mode == "P":
            colours = np.asarray(picture.convert("RGB"))
            coloured = by_colour or bool((colours == colours[..., :1]).all())
        else:
            coloured = len(picture.getbands()) > 1
        frames = [
            np.array(frame.convert("RGBA") if coloured else frame)
            for frame in ImageSequence.Iterator(picture)
        ]
    return frames[0] if len(frames) == 1 else np.stack(frames), coloured


def _read_tiff(path: Path, by_colour: bool) -> tuple[np.ndarray, bool]:
    import tifffile

    with _logged_errors_raised(tifffile.logger()), tifffile.TiffFile(path) as tiff:
        page, series = tiff.pages.first, tiff.series
        if len({part.shape for part in series}) > 1:
            raise InputError("its pages differ in size")
        through_palette = by_colour and page.colormap is not None
        decodable = page.compression in tifffile.TIFF.DECOMPRESSORS
        if through_palette or page.samplesperpixel == 2 or not decodable:
            return _read_picture(path, by_colour)
        _require_memory_to_decode(2 * sum(part.nbytes for part in series))
        pixels = np.stack([part.asarray() for part in series]) if series[1:] else tiff.asarray()
        axes = series[0].axes
    # Stacks saved for ImageJ with no word on their axes call their slices channels.
    if ("C" in axes and (pixels.ndim > 3 or len(pixels) <= 4)) or page.samplesperpixel > 4:
        raise InputError("it has several channels that are not RGB. Save one channel.")
    if "S" in axes:
        pixels = np.moveaxis(pixels, axes.index("S") - len(axes), -1)
    return pixels, "S" in axes


@contextmanager
def _logged_errors_raised(logger: logging.Logger) -> Iterator[None]:
    """tifffile only logs a broken chain of pages, and goes on with fewer slices."""
    errors = []

    def hold_back(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    logger.addFilter(hold_back)
    try:
        yield
    finally:
        logger.removeFilter(hold_back)
    if errors:
        raise InputError(f"it is cut short or damaged: {errors[0]}")


def _require_memory_to_decode(size: float) -> None:
    require_memory(MPI.COMM_SELF, size, "decoding it", "Save it as .npy or raw and use crop")
