"""Telling the format of an image, and handing it to its reader."""

from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.images.raw import read_raw
from gmsfem_dolfinx.geometry.images.scan import Scan, Tell
from gmsfem_dolfinx.geometry.images.slices import slice_files, stacked
from gmsfem_dolfinx.geometry.input_file import reading
from gmsfem_dolfinx.memory import require_memory
from gmsfem_dolfinx.parallel import notice

BYTES_PER_PIXEL = 16  # To find phases and clusters.

_SIGNATURES = {
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "picture": (b"\x89PNG\r\n", b"GIF87a", b"GIF89a"),
    "npy": (b"\x93NUMPY",),
}
_SUFFIXES = {
    "picture": (".png", ".bmp", ".gif", ".pbm", ".pgm", ".ppm", ".jpg", ".jpeg", ".tif", ".tiff"),
    "npy": (".npy",),
    "metaimage": (".mhd", ".mha"),
    "nrrd": (".nrrd", ".nhdr"),
    "vti": (".vti",),
    "vtk": (".vtk",),
    "hdf5": (".h5", ".hdf5", ".hdf"),
    "matlab": (".mat",),
    "raw": (".raw", ".bin", ""),
}
_UTF_16 = (BOM_UTF16_LE, BOM_UTF16_BE)
_UNREADABLE_MARKS: dict[str | None, tuple[bytes, ...]] = {
    "metaimage": _UTF_16,
    "nrrd": _UTF_16,
    "vti": _UTF_16,
    "vtk": (*_UTF_16, BOM_UTF8),
}
_WITH_NAMED_ARRAYS = ("vti", "vtk", "hdf5", "matlab")
_WITH_SPACING = ("metaimage", "nrrd", "vti", "vtk", "hdf5")
_NO_NAMED_ARRAYS = "array is for VTK, HDF5 and MATLAB files, which name theirs. Remove it."


@dataclass(frozen=True)
class Request:
    """What the user says about an image, as far as it bears on reading.

    Attributes:
        by_colour: Colours are asked for. This decides for arrays and palettes, which can be read
            either way.
        cropped: Only a part is wanted. Otherwise the image must fit in memory whole.
    """

    array: str | None
    shape: Sequence[int] | None
    dtype: Any
    by_colour: bool
    cropped: bool

    def require_room(self, pixels: int, decoded_bytes: int) -> None:
        needed = max(3 * decoded_bytes, 0 if self.cropped else pixels * BYTES_PER_PIXEL)
        what = f"reading its {pixels:,} pixels"
        require_memory(MPI.COMM_SELF, needed, what, "Save it as .npy or raw and use crop")


def load_scan(comm: MPI.Comm, source: Any, request: Request) -> Scan:
    """The pixels of an array, a file or a folder. Not collective."""
    if not isinstance(request.array, str | None):
        raise InputError(f"array must be a name, not {request.array!r}")
    tell = cache(partial(notice, comm))  # Once, however many slices have the same to say.
    if isinstance(source, np.ndarray):
        if request.array is not None:
            raise InputError(_NO_NAMED_ARRAYS)
        scan = Scan.of_array(source, request.by_colour)
    elif not isinstance(source, str | PathLike):
        raise InputError(f"an image must be a path or a NumPy array, not {type(source).__name__}")
    elif Path(source).is_dir():
        files = slice_files(Path(source), _SUFFIXES["picture"] + _SUFFIXES["npy"], tell)
        scan = stacked(files, partial(_read_file, request=request, tell=tell), request.require_room)
    else:
        scan = _read_file(Path(source), request, tell)
    found, shape = list(scan.shape), request.shape
    if len(found) not in (2, 3) or 0 in found:
        raise InputError(f"an image must have 2 or 3 axes with pixels, not the shape {found}")
    if shape is not None and not np.array_equal(shape, found):
        raise InputError(f"shape = {shape!r}, but the image has the shape {found}. Remove shape.")
    return scan


def may_state_spacing(path: Path) -> bool:
    return _format_by_suffix(path) in _WITH_SPACING


def _read_file(path: Path, request: Request, tell: Tell) -> Scan:
    """Each library is imported only for a file that needs it."""
    array, by_colour, require_room = request.array, request.by_colour, request.require_room
    with reading("image", path):
        with path.open("rb") as file:
            start = file.read(8)
        kind = _format_by_content(start) or _format_by_suffix(path)
        if array is not None and kind is not None and kind not in _WITH_NAMED_ARRAYS:
            raise InputError(_NO_NAMED_ARRAYS)
        if start.startswith(_UNREADABLE_MARKS.get(kind, ())):
            raise InputError("it starts with a byte-order mark. Save it as UTF-8 without one.")
        match kind:
            case "tiff":
                from gmsfem_dolfinx.geometry.images.tiff import read_tiff

                return read_tiff(path, by_colour, require_room, tell)
            case "picture":
                from gmsfem_dolfinx.geometry.images.picture import read_picture

                return read_picture(path, by_colour, require_room)
            case "metaimage":
                from gmsfem_dolfinx.geometry.images.metaimage import read_metaimage

                return read_metaimage(path, require_room)
            case "nrrd":
                from gmsfem_dolfinx.geometry.images.nrrd_file import read_nrrd

                return read_nrrd(path, require_room)
            case "vti":
                from gmsfem_dolfinx.geometry.images.vtk_image import read_vti

                return read_vti(path, array, require_room)
            case "vtk":
                from gmsfem_dolfinx.geometry.images.vtk_image import read_legacy_vtk

                return read_legacy_vtk(path, array, require_room)
            case "hdf5":
                from gmsfem_dolfinx.geometry.images.hdf5 import read_hdf5

                return read_hdf5(path, array, by_colour, require_room)
            case "matlab":
                from gmsfem_dolfinx.geometry.images.matlab import read_matlab

                return read_matlab(path, array, by_colour, require_room)
            case "npy":
                return Scan.of_array(np.lib.format.open_memmap(path, "r"), by_colour)
            case "raw":
                return Scan(read_raw(path, request.shape, request.dtype))
            case _:
                return _read_unknown(path, request)


def _format_by_content(start: bytes) -> str | None:
    return next((name for name, marks in _SIGNATURES.items() if start.startswith(marks)), None)


def _format_by_suffix(path: Path) -> str | None:
    return next((name for name, ends in _SUFFIXES.items() if path.suffix.lower() in ends), None)


def _read_unknown(path: Path, request: Request) -> Scan:
    """Raw files go by any name. Only a shape that accounts for every byte shows that it is one."""
    try:
        return Scan(read_raw(path, request.shape, request.dtype))
    except InputError as error:
        known = ", ".join(
            suffix for suffixes in _SUFFIXES.values() for suffix in suffixes if suffix
        )
        name = "".join(path.suffixes[-2:]) if path.suffix == ".gz" else path.suffix
        raise InputError(
            f"the format '{name}' is unknown. Known: {known}, and a folder of slices. "
            f"If it has no header: {error}"
        ) from None
