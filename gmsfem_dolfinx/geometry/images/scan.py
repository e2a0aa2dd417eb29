"""What every reader of an image gives: the pixels as stored, and how they lie in space."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from gmsfem_dolfinx.errors import InputError, unknown_name

type RequireRoom = Callable[[int, int], None]  # Told the numbers of pixels and of decoded bytes.
type Tell = Callable[[str], None]

_SKEW = 1e-3  # Headers round their directions to a few digits.


@dataclass(frozen=True)
class Scan:
    """Pixels indexed by [slice,] row, column [, channel].

    Attributes:
        coloured: Whether the last axis holds channels.
        spacing: The distance from one column, row [and slice] to the next, if the file states it.
        directions: In its rows, the way that each of those three runs in space. Without them
            the pixels are a picture, whose first row is the top.
        units: The different units of the spacing, if the file states any.
        unread: An entry of the file that may be the spacing, but has no agreed meaning.
    """

    pixels: np.ndarray
    coloured: bool = False
    spacing: np.ndarray | None = None
    directions: np.ndarray | None = None
    units: tuple[str, ...] = ()
    unread: str = ""

    @classmethod
    def of_array(cls, array: np.ndarray, by_colour: bool) -> "Scan":
        may_have_channels = array.ndim == 4 or (array.ndim == 3 and by_colour)
        return cls(array, may_have_channels and array.shape[-1] in (3, 4))

    @classmethod
    def in_space(
        cls,
        samples: np.ndarray,
        spacing: np.ndarray,
        directions: np.ndarray,
        units: tuple[str, ...] = (),
    ) -> "Scan":
        """From samples by slice, row, column and channel. A single slice is a 2D image."""
        channels = samples.shape[-1]
        if channels > 1 and (channels not in (3, 4) or samples.dtype.kind != "u"):
            raise InputError(
                f"each voxel has {channels} numbers that are no colour. Save one channel."
            )
        pixels = samples if channels > 1 else samples[..., 0]
        directions = directions * np.where(spacing < 0, -1, 1)[:, None]
        dim = 3
        if len(pixels) == 1:
            pixels, dim = pixels[0], 2
            if np.abs(directions[:2, 2]).max() > _SKEW:  # The slice is no xy plane.
                directions = np.eye(3)
        return cls(pixels, channels > 1, np.abs(spacing[:dim]), directions[:dim, :dim], units)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pixels.shape[: self.pixels.ndim - self.coloured]


@dataclass(frozen=True)
class Orientation:
    """For x, y [and z]: which of column, row and slice runs along it, and whether backwards."""

    axes: tuple[int, ...]
    backwards: tuple[bool, ...]

    @classmethod
    def of(cls, scan: Scan, tell: Tell) -> "Orientation":
        dim = len(scan.shape)
        stored = tuple(range(dim))
        if scan.directions is None:
            return cls(stored, (False, True, False)[:dim])
        if not np.allclose(scan.directions @ scan.directions.T, np.eye(dim), rtol=0, atol=_SKEW):
            raise InputError("the image's axes are not at right angles. Resample it.")
        if np.count_nonzero(np.abs(scan.directions) > _SKEW) > dim:
            tell("The file sets the image at an angle. Took its own axes as x, y and z.")
            return cls(stored, (False,) * dim)
        axes = np.abs(scan.directions).argmax(axis=0)
        return cls(tuple(axes.tolist()), tuple((scan.directions[axes, stored] < 0).tolist()))

    def by_xyz(self, pixels: np.ndarray) -> np.ndarray:
        reversed_axes = tuple(axis for axis, backwards in enumerate(self.backwards) if backwards)
        return np.flip(pixels.T.transpose(self.axes), reversed_axes)


def chosen_array(shapes: Mapping[str, tuple[int, ...]], name: str | None) -> str:
    """The array that the user names, or else the only one with the shape of an image."""
    if name is not None:
        if name not in shapes:
            raise unknown_name("array", name, shapes)
        return name
    images = [key for key, shape in shapes.items() if sum(size > 1 for size in shape) > 1]
    if len(images) == 1:
        return images[0]
    listing = ", ".join(f"'{key}' {list(shapes[key])}" for key in images or shapes)
    if images:
        raise InputError(f"it holds several arrays. Set array to one of {listing}")
    raise InputError(f"it holds no array of numbers with 2 or 3 axes. Arrays: {listing or 'none'}")
