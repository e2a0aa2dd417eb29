"""The container of a saved basis: a ZIP archive in which no damaged byte goes unnoticed."""

import hashlib
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.files import replacing

# The archive's comment, and so the end of the file, is this and the digest of all that precedes.
_SEAL, _DIGITS = b"sha256:", 64


@contextmanager
def writing(path: Path) -> Iterator[zipfile.ZipFile]:
    with replacing(path) as scratch:
        with zipfile.ZipFile(scratch, "w") as archive:
            archive.comment = _SEAL + b"0" * _DIGITS
            yield archive
        with scratch.open("r+b") as file:
            file.write(_digest(file))


@contextmanager
def damage_of(path: Path) -> Iterator[None]:
    """Blame any error on the file."""
    try:
        yield
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"the basis {path} cannot be read: {error.strerror}") from None
    except Exception as error:  # Damage surfaces as almost any error of zipfile, json or NumPy.
        raise InputError(f"{path} is truncated, damaged, or no saved basis ({error})") from None


def write_array(archive: zipfile.ZipFile, name: str, array: np.ndarray) -> None:
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        np.lib.format.write_array(member, array, allow_pickle=False)


def read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    # A member's checksum is checked at its end, which a damaged shape would never reach.
    return np.lib.format.read_array(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)


def check_seal(path: Path) -> None:
    with path.open("rb") as file:
        if _digest(file) != file.read():
            raise ValueError("its checksum is wrong")


def _digest(file: IO[bytes]) -> bytes:
    """Of all but the file's last digits, where it leaves the position."""
    left, digest = file.seek(-_DIGITS, io.SEEK_END), hashlib.sha256()
    file.seek(0)
    while chunk := file.read(min(left, 1 << 24)):
        digest.update(chunk)
        left -= len(chunk)
    return digest.hexdigest().encode()
