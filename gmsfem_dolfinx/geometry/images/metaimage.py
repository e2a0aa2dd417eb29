"""The voxels of MetaImage files: .mha, or an .mhd header beside its data.

VTK reads them. It drops their directions and does not check all of their data, so the few fields
needed for that are looked up here.
"""

import re
import zlib
from codecs import BOM_UTF8
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from vtkmodules.vtkIOImage import vtkMetaImageReader

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.images.scan import RequireRoom, Scan
from gmsfem_dolfinx.geometry.images.vtk_image import read_whole, samples_of

_LONGEST_HEADER = 2**20
_ZLIB_OR_GZIP = zlib.MAX_WBITS | 32
_LAST_FIELD = re.compile(rb"^[ \t]*ElementDataFile[ \t]*[=:].*\n?", re.MULTILINE)
_NUMBERED = re.compile(r"([^%]*%\d{0,2}d[^%]*?)\s+(\d+)\s+(\d+)\s+([1-9]\d*)")


def read_metaimage(path: Path, require_room: RequireRoom) -> Scan:
    header, rest = _header_and_rest(path)
    if (dim := _stated(header, "NDims")) not in ("2", "3"):
        raise InputError(f"its NDims must be 2 or 3, not '{dim}'")
    if _stated(header, "ElementType").endswith("LONG_LONG"):
        raise InputError("its integers have 64 bits. Save it with at most 32, or as NRRD.")
    files = _data_files(path, header, rest)
    reader = vtkMetaImageReader()
    reader.SetFileName(str(path))
    image = read_whole(reader, require_room)
    samples = samples_of(image, None)
    is_text = _stated(header, "BinaryData").startswith(("F", "f", "0"))
    if not is_text and _stated(header, "HeaderSize") in ("", "0"):
        _check_data(header, files, len(header) if files == [path] else 0, samples.nbytes)
    return Scan.in_space(samples, np.array(image.GetSpacing()), _directions(header, int(dim)))


def _header_and_rest(path: Path) -> tuple[bytes, bytes]:
    with path.open("rb") as file:
        start = file.read(_LONGEST_HEADER)
    # VTK loses the field after the mark. It can do without the usual first one.
    if start.startswith(BOM_UTF8) and not start.startswith(BOM_UTF8 + b"ObjectType"):
        raise InputError("it starts with a byte-order mark. Save it as UTF-8 without one.")
    if not (last := _LAST_FIELD.search(start)):
        raise InputError("it is cut short, or no MetaImage header: no line gives ElementDataFile")
    return start[: last.end()], start[last.end() :]


def _stated(header: bytes, keys: str) -> str:
    found = re.search(rf"^[ \t]*(?:{keys})[ \t]*[=:](.*)".encode(), header, re.MULTILINE)
    return found[1].decode(errors="replace").strip() if found else ""


def _data_files(path: Path, header: bytes, rest: bytes) -> list[Path]:
    stated = _stated(header, "ElementDataFile")
    if stated.upper() == "LOCAL":
        return [path]
    names: Iterable[str] = [stated]
    if stated.startswith("LIST"):
        names = filter(None, map(str.strip, rest.decode().splitlines()))
    elif numbered := _NUMBERED.fullmatch(stated):
        first, last, step = map(int, numbered.groups()[1:])
        names = (numbered[1] % number for number in range(first, last + 1, step))
    elif "%" in stated:
        raise InputError(f"its ElementDataFile must be like 'slice%03d.raw 1 50 1', not '{stated}'")
    files = []
    for name in names:
        files.append(path.parent / name)
        if not files[-1].is_file():
            raise InputError(f"its data file '{files[-1]}' is missing")
    return files


def _check_data(header: bytes, files: list[Path], start: int, expected: int) -> None:
    """VTK misses a wrong checksum, data that are left over, and too short a list of files."""
    size = sum(file.stat().st_size - start for file in files)
    if _stated(header, "CompressedData").startswith(("T", "t", "1")):
        try:
            size = sum(len(zlib.decompress(f.read_bytes()[start:], _ZLIB_OR_GZIP)) for f in files)
        except zlib.error as error:
            raise InputError(f"it is cut short or damaged ({error})") from None
    if not expected <= size <= expected + len("\r\n"):
        raise InputError(
            f"its DimSize and ElementType take {expected:,} bytes, but its data have {size:,}"
        )


def _directions(header: bytes, dim: int) -> np.ndarray:
    directions = np.eye(3)
    if stated := _stated(header, "TransformMatrix|Orientation|Rotation").split():
        if len(stated) != dim**2:
            raise InputError(f"its TransformMatrix has {len(stated)} entries for {dim} axes")
        directions[:dim, :dim] = np.array(stated, dtype=float).reshape(dim, dim)
    return directions
