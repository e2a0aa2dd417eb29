"""Choosing the phases of an image that make the domain, by value, colour or threshold."""

from numbers import Real
from typing import Any

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.errors import InputError, check_number
from gmsfem_dolfinx.geometry.images.pixels import distinct
from gmsfem_dolfinx.parallel import notice

_MOST_OTHER_VALUES = 16  # An image with more values outside the domain counts as grey.
_GREY = 0x010101  # Colours are packed as 0xRRGGBB.


def names_colours(domain_value: Any) -> bool:
    """Whether ``domain_value`` can only mean colours. Three different numbers may be values."""
    items = _items(domain_value)
    if all(isinstance(item, Real | np.bool_) for item in items):
        return len(items) in (3, 4) and len(set(items)) < len(items)
    return True


def select_phases(
    comm: MPI.Comm, pixels: np.ndarray, coloured: bool, domain_value: Any, threshold: float | None
) -> tuple[np.ndarray, list[str]]:
    """Each pixel's phase (from 1, or 0 outside the domain), and the names of the phases."""
    if pixels.dtype.kind not in "biuf" or not np.isfinite([pixels.min(), pixels.max()]).all():
        raise InputError("the image must hold finite numbers only")
    if coloured:
        pixels, coloured = _pack_colours(comm, pixels)
    elif pixels.ndim == 3 and pixels.shape[2] in (3, 4) and min(pixels.shape[:2]) > 16:
        notice(comm, "Read the array as a thin 3D image. If it is RGB, give a colour: '#rrggbb'.")
    if threshold is not None:
        check_number("threshold", threshold, above=-np.inf)
        pixels, coloured = _above(pixels, coloured, threshold), False
        domain_value = 1 if domain_value is None else domain_value
    values = distinct(pixels).tolist()
    listing = ", ".join(_name(value, coloured) for value in values[:_MOST_OTHER_VALUES])

    deep = pixels.dtype.kind == "u" and pixels.itemsize == 2 and values[-1] > 255
    wanted = {} if domain_value is None else _wanted(domain_value, coloured, pixels.dtype, deep)
    if len(set(values) - set(wanted)) > _MOST_OTHER_VALUES:
        raise InputError(
            f"the image is not segmented: it has {len(values)} values, from "
            f"{_name(values[0], coloured)} to {_name(values[-1], coloured)}. Set threshold."
        )
    if domain_value is None:
        if len(set(values) - {0}) != 1:
            raise InputError(f"set domain_value to one or more of the image's values: {listing}")
        wanted = {max(values, key=abs): _name(max(values, key=abs), coloured)}
        if pixels.dtype != bool:
            notice(comm, "Took the image's non-zero pixels as the domain; domain_value chooses.")
    if missing := [name for value, name in wanted.items() if value not in values]:
        message = f"has the domain_value {', '.join(missing)}. The image's values are {listing}."
        if len(missing) == len(wanted):
            raise InputError(f"no pixel {message}")
        notice(comm, f"No pixel {message}")

    phases = np.zeros(pixels.shape, np.min_scalar_type(len(wanted)))
    for phase, value in enumerate(wanted, start=1):
        if value in values:
            phases += (pixels == value) * phases.dtype.type(phase)
    return phases, list(wanted.values())


def _items(domain_value: Any) -> list[Any]:
    if isinstance(domain_value, list | tuple | range) or np.ndim(domain_value) > 0:
        return list(domain_value)
    return [] if domain_value is None else [domain_value]


def _pack_colours(comm: MPI.Comm, pixels: np.ndarray) -> tuple[np.ndarray, bool]:
    """One number a pixel, and whether it is a packed colour rather than a grey value."""
    if pixels.shape[-1] == 4 and pixels[..., 3].min() < pixels[..., 3].max():
        pixels = _on_white(comm, pixels[..., :3], pixels[..., 3])
    pixels = pixels[..., :3]
    if (pixels == pixels[..., :1]).all():
        return pixels[..., 0], False
    if pixels.dtype == np.uint16 and pixels.max() > 255:
        pixels = pixels >> 8
    if pixels.dtype.kind == "f" or pixels.min() < 0 or pixels.max() > 255:
        raise InputError("a colour image must have whole numbers from 0 to 255 in each channel")
    red, green, blue = (pixels[..., channel].astype(np.int32) for channel in range(3))
    return red << 16 | green << 8 | blue, True


def _on_white(comm: MPI.Comm, colours: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    most = alpha.max()
    opaque, white = alpha > most / 2, 255 if alpha.dtype == np.uint8 and most > 1 else most
    if (colours[opaque] == white).all(axis=-1).any():
        notice(comm, "Transparent pixels count as white, and so are one phase with the white ones.")
    return np.where(opaque[..., None], colours, white)


def _above(pixels: np.ndarray, coloured: bool, threshold: float) -> np.ndarray:
    if coloured:
        pixels = ((pixels >> 16) + (pixels >> 8 & 255) + (pixels & 255)) / 3
    above = pixels >= threshold
    if above.all() or not above.any():
        raise InputError(
            f"threshold = {threshold:g} splits nothing: "
            f"the image's values run from {pixels.min():g} to {pixels.max():g}"
        )
    return above


def _wanted(domain_value: Any, coloured: bool, dtype: np.dtype, deep: bool) -> dict[float, str]:
    """The name of each pixel value that ``domain_value`` asks for. ``deep`` greys have 16 bits."""
    items = _items(domain_value)
    flat = len(items) in (3, 4) and all(isinstance(item, Real) for item in items)
    if flat and (coloured or names_colours(items)):
        items = [items]
    wanted = {}
    for item in items:
        if isinstance(item, Real | np.bool_):
            value, name = float(item) * (_GREY if coloured else 1), _name(float(item), False)
        else:
            value = _colour(item)
            name = item if isinstance(item, str) else _name(value, True)
            if not coloured:
                value = value // _GREY * (0x101 if deep else 1) if value % _GREY == 0 else np.nan
        if dtype.kind == "b" and value == 255:  # White in a one-bit picture.
            value = 1
        wanted[float(dtype.type(value)) if dtype.kind == "f" else value] = name
    if not wanted:
        raise InputError("domain_value must not be an empty list")
    return wanted


def _colour(item: Any) -> int:
    from PIL import ImageColor

    try:
        channels = ImageColor.getrgb(item) if isinstance(item, str) else list(item)
        if len(channels) in (3, 4):
            return int.from_bytes(bytes(channels[:3]))
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"domain_value must hold numbers, or colours such as '#ff0000' or [255, 0, 0], not {item!r}"
    )


def _name(value: float, coloured: bool) -> str:
    if coloured:
        return f"#{int(value):06x}"
    return str(int(value)) if float(value).is_integer() else f"{value:g}"
