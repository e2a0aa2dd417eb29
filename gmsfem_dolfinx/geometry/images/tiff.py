"""The pixels of a TIFF file as it looks, whatever its compression."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.images.scan import RequireRoom, Scan, Tell

_CHANNELS = "it has several channels that are not RGB. Save one channel."
_COLOUR_SAMPLES = {PHOTOMETRIC.RGB: 3, PHOTOMETRIC.YCBCR: 3, PHOTOMETRIC.SEPARATED: 4}
_DECODED_TO_RGB = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
# By the Orientation tag: the steps through the stored rows and columns. From 5 on they also swap.
_STEPS = {2: (1, -1), 3: (-1, -1), 4: (-1, 1), 6: (-1, 1), 7: (-1, -1), 8: (1, -1)}

type Plane = tuple[Any, np.ndarray]  # A page's tags, and its samples by row, column and sample.


def read_tiff(path: Path, by_colour: bool, require_room: RequireRoom, tell: Tell) -> Scan:
    with _logged_errors_raised(tifffile.logger()), tifffile.TiffFile(path) as tiff:
        series = [part for part in tiff.series if not part.keyframe.is_reduced] or [*tiff.series]
        shape = _shape(series)
        require_room(math.prod(shape), sum(part.nbytes for part in series))
        planes = _planes(series)
        # ImageJ shows a pixel through a lookup table, but gives its user the stored number.
        stored = tiff.is_imagej and not by_colour
        indexed = stored or not (by_colour or all(map(_shows_only_greys, planes)))
        # tifffile marks every boolean array as "white is zero".
        boolean = series[0].dtype == bool and (
            tiff.is_shaped or series[0].keyframe.software.startswith("tifffile")
        )
        slices = [
            _upright(page, _shown(page, samples, indexed, inverts=not (stored or boolean)))
            for page, samples in planes
        ]
        if not (by_colour or stored):
            _tell_other_readings(series[0], tell)
    channels = max(plane.shape[-1] for plane in slices)
    if len({plane.shape for plane in slices}) > 1:
        raise InputError("its pages differ in size or in their channels")
    if slices[0].shape[:2] != planes[0][1].shape[:2]:
        shape = (*shape[:-2], *slices[0].shape[:2])
    pixels = np.stack(slices)
    return Scan(pixels.reshape((*shape, channels) if channels > 1 else shape), channels > 1)


def _shape(series: list[Any]) -> tuple[int, ...]:
    """The shape of the image, without its samples."""
    first, page = series[0], series[0].keyframe
    plane = page.imagelength, page.imagewidth
    if any((part.keyframe.imagelength, part.keyframe.imagewidth) != plane for part in series):
        raise InputError("its pages differ in size")
    counts = [part.size // part.keyframe.samplesperpixel // math.prod(plane) for part in series]
    if len(series) > 1:
        if first.kind != "generic" and max(counts) > 1:
            raise InputError(f"it holds {len(series)} separate stacks. Save one.")
        return sum(counts), *plane
    shape = list(first.shape)
    if page.samplesperpixel > 1:
        shape = [*shape[: -len(page.shape)], *[page.imagedepth] * (page.imagedepth > 1), *plane]
    # Stacks saved for ImageJ with no word on their axes call their slices channels.
    if "C" in first.axes and page.samplesperpixel == 1:
        channels = first.shape[first.axes.index("C")]
        if channels > 1 and (len(shape) > 3 or channels <= 4):
            raise InputError(_CHANNELS)
    if len(shape) > 3:
        raise InputError(f"it has the axes {first.axes} of sizes {shape}. Save one stack.")
    return tuple(shape)


def _planes(series: list[Any]) -> list[Plane]:
    """The slices in order. Each may have its own palette, orientation and compression."""
    planes = []
    for part in series:
        separate, _, rows, columns, together = part.keyframe.shaped
        blocks = part.asarray().reshape(-1, *part.keyframe.shaped)
        own_tags = part.kind in ("generic", "uniform") and len(part) == len(blocks)
        pages = [page.aspage() for page in part] if own_tags else [part.keyframe] * len(blocks)
        for page, block in zip(pages, blocks, strict=True):
            block = np.moveaxis(block, 0, -1).reshape(-1, rows, columns, separate * together)
            planes += [(page, samples) for samples in block]
    return sorted(planes, key=lambda plane: plane[0].index)


def _shown(page: Any, samples: np.ndarray, indexed: bool, inverts: bool) -> np.ndarray:
    """One grey value or index, RGB or RGBA for each pixel."""
    count = _COLOUR_SAMPLES.get(page.photometric, 1)
    colours, extras = samples[..., :count], samples[..., count:]
    kind = page.extrasamples[0] if page.extrasamples else EXTRASAMPLE.UNASSALPHA
    has_alpha = extras.shape[-1] == 1 and kind != EXTRASAMPLE.UNSPECIFIED
    padded = count > 1 and extras.shape[-1] == 1
    if colours.shape[-1] < count or not (has_alpha or padded or (extras == colours[..., :1]).all()):
        raise InputError(_CHANNELS)
    if has_alpha and kind == EXTRASAMPLE.ASSOCALPHA and samples.dtype.kind == "u":
        opacity = np.maximum(extras, 1) / _brightest(page)
        colours = np.minimum(np.rint(colours / opacity), _brightest(page)).astype(samples.dtype)
    if page.photometric == PHOTOMETRIC.PALETTE:
        if indexed:
            return colours
        colours = _palette(page)[colours[..., 0].astype(np.intp)]
    elif count > 1:
        colours = _as_rgb(page, colours)
    else:
        colours = _as_grey(page, colours, inverts)
    if not has_alpha:
        return colours
    return np.concatenate([np.broadcast_to(colours, (*colours.shape[:2], 3)), extras], axis=-1)


def _as_grey(page: Any, values: np.ndarray, inverts: bool) -> np.ndarray:
    if inverts and _white_is_zero(page):
        values = ~values if values.dtype == bool else _brightest(page) - values
    if page.bitspersample in (2, 4):  # As in a PNG file.
        values = values * (255 // _brightest(page))
    return values


def _as_rgb(page: Any, colours: np.ndarray) -> np.ndarray:
    inked = page.photometric == PHOTOMETRIC.SEPARATED
    if page.photometric == PHOTOMETRIC.RGB or (page.compression in _DECODED_TO_RGB and not inked):
        return colours
    if colours.dtype not in (np.uint8, np.uint16):
        raise InputError(f"its {page.photometric.name} colours are {colours.dtype}. Save as RGB.")
    content = (colours >> 8 * (colours.itemsize - 1)).astype(np.uint8).tobytes()
    picture = Image.frombytes("CMYK" if inked else "YCbCr", colours.shape[1::-1], content)
    return np.asarray(picture.convert("RGB"))


def _brightest(page: Any) -> int:
    return 2**page.bitspersample - 1


def _white_is_zero(page: Any) -> bool:
    """Signed and floating-point samples have no brightest value to count down from."""
    tag = page.tags.valueof("PhotometricInterpretation")
    return tag == PHOTOMETRIC.MINISWHITE and page.dtype.kind in "bu"


def _palette(page: Any) -> np.ndarray:
    """Rows of 8-bit RGB. The format asks for 16 bits, which some programs ignore."""
    colours = page.colormap.T
    return (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)


def _shows_only_greys(plane: Plane) -> bool:
    page, samples = plane
    if page.photometric != PHOTOMETRIC.PALETTE:
        return True
    return not np.ptp(_palette(page), axis=1)[samples[..., 0].astype(np.intp)].any()


def _upright(page: Any, pixels: np.ndarray) -> np.ndarray:
    orientation = page.tags.valueof("Orientation", 1)
    down, across = _STEPS.get(orientation, (1, 1))
    pixels = pixels[::down, ::across]
    return pixels.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else pixels


def _tell_other_readings(series: Any, tell: Tell) -> None:
    """Where a number in ``domain_value`` may well have been meant another way."""
    page = series.keyframe
    if _white_is_zero(page) and page.bitspersample > 1:
        tell("The TIFF stores white as 0. Read it as it looks, so 0 is black.")
    if series.kind == "shaped" and series.axes == "SYX" and page.photometric == PHOTOMETRIC.RGB:
        tell(
            f"Read the TIFF's {page.samplesperpixel} planes as the colours of one picture. "
            "If they are slices, write it with photometric='minisblack'."
        )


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
