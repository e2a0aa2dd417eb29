"""The pixels of PNG, BMP, GIF, Netpbm and JPEG files as they look."""

import math
import warnings
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image, ImageFile, ImageOps, ImageSequence

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.images.scan import RequireRoom, Scan

_FORMATS = ("PNG", "BMP", "GIF", "PPM", "JPEG")
_MOST_PHASES = 256


def read_picture(path: Path, by_colour: bool, require_room: RequireRoom) -> Scan:
    with warnings.catch_warnings(action="ignore"), _opened(path) as picture:
        warnings.filterwarnings("error", "Truncated")
        count = getattr(picture, "n_frames", 1) * math.prod(picture.size)
        require_room(count, 4 * count)
        if picture.format == "PNG" and picture.tile[0][3] in ("LA;16B", "RGB;16B", "RGBA;16B"):
            _require_phases_apart_at_8_bits(path)
        if picture.mode == "P":
            colours = np.asarray(picture.convert("RGB"))
            coloured = by_colour or bool((colours == colours[..., :1]).all())
        else:
            keyed = by_colour and picture.mode == "L" and "transparency" in picture.info
            coloured = keyed or len(picture.getbands()) > 1
        frames = [
            np.array(frame.convert("RGBA") if coloured else frame)
            for frame in map(ImageOps.exif_transpose, ImageSequence.Iterator(picture))
        ]
    if len({frame.shape for frame in frames}) > 1:
        raise InputError("its frames share no palette. Give domain_value as a colour.")
    return Scan(frames[0] if len(frames) == 1 else np.stack(frames), coloured)


def _opened(path: Path) -> ImageFile.ImageFile:
    try:
        return Image.open(path, formats=_FORMATS)
    except Image.DecompressionBombError:
        raise InputError(
            "it has too many pixels to decode. Save it as .npy or raw and use crop."
        ) from None


def _require_phases_apart_at_8_bits(path: Path) -> None:
    """Pillow keeps only the high byte of a PNG with several 16-bit channels."""
    channels = imagecodecs.png_decode(path.read_bytes())
    for channel in np.moveaxis(channels, -1, 0):
        values = np.flatnonzero(np.bincount(channel.ravel()))
        if len(np.unique(values >> 8)) < len(values) <= _MOST_PHASES:
            raise InputError(
                "its 16-bit channels are read at 8 bits, which would merge some of its values. "
                "Save it with one channel, or as TIFF."
            )
