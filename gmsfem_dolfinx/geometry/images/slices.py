"""A folder of 2D pictures as one 3D image, in the order of the numbers in their names."""

import re
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.images.scan import RequireRoom, Scan, Tell

_NUMBER = re.compile(r"[0-9]+")


def slice_files(folder: Path, suffixes: Collection[str], tell: Tell) -> list[Path]:
    """The folder's pictures in natural order. Logs and hidden files are no slices."""
    files = sorted(
        (
            path
            for path in folder.iterdir()
            if path.suffix.lower() in suffixes and not (path.name.startswith(".") or path.is_dir())
        ),
        key=lambda path: (_numbers(path), path.name.lower()),
    )
    if not files:
        raise InputError(f"the folder '{folder}' holds no slices ({', '.join(suffixes)})")
    if any(map(_numbers, files)):
        _check_series(folder, files, tell)
    return files


def stacked(files: list[Path], read: Callable[[Path], Scan], require_room: RequireRoom) -> Scan:
    first = read(files[0])
    if len(files) == 1:
        return first
    if len(first.shape) != 2:
        raise InputError(f"the slice '{files[0]}' is no 2D picture: it has {_described(first)}")
    try:
        require_room(len(files) * first.shape[0] * first.shape[1], len(files) * first.pixels.nbytes)
    except InputError as error:
        raise InputError(f"cannot read the folder '{files[0].parent}': {error}") from None
    pixels = np.empty((len(files), *first.pixels.shape), first.pixels.dtype)
    for index, path in enumerate(files):
        scan = read(path) if index else first
        if _described(scan) != _described(first):
            raise InputError(
                f"the slices differ: '{path}' has {_described(scan)}, "
                f"but '{files[0].name}' has {_described(first)}"
            )
        pixels[index] = scan.pixels
    return Scan(pixels, first.coloured)


def _numbers(path: Path) -> list[int]:
    return [int(digits) for digits in _NUMBER.findall(path.stem)]


def _check_series(folder: Path, files: list[Path], tell: Tell) -> None:
    """A preview or a second series would otherwise be stacked among the slices."""
    series = {tuple(_NUMBER.split(path.name.lower())): path.name for path in reversed(files)}
    if len(series) > 1:
        raise InputError(
            f"the folder '{folder}' holds pictures of several series, such as "
            f"{' and '.join(map(repr, sorted(series.values())[:3]))}. Keep only the slices in it."
        )
    steps = np.diff([_numbers(path) for path in files], axis=0)
    for index in np.flatnonzero(~steps.any(axis=1)):
        raise InputError(
            f"the slices '{files[index]}' and '{files[index + 1].name}' have the same number"
        )
    counting = steps[:, steps.any(axis=0)]
    if counting.shape[1] == 1 and (gaps := np.flatnonzero(counting > counting.min())).size:
        tell(
            f"Slices may be missing: the numbers jump from '{files[gaps[0]].name}' "
            f"to '{files[gaps[0] + 1].name}'. Stacked the {len(files)} that are there."
        )


def _described(scan: Scan) -> str:
    channels = f" in {scan.pixels.shape[-1]} channels" if scan.coloured else ""
    return f"{list(scan.shape)} pixels of {scan.pixels.dtype.name}{channels}"
