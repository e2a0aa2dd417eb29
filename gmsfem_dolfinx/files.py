"""Writing a file so that a failed or killed run leaves the old one whole."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gmsfem_dolfinx.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside ``path``, which takes its place if the body succeeds.

    Write it through Python's own files, which raise on a full disk. The writers of VTK and Pillow
    may not: have those fill a buffer, and call :func:`write_whole`.
    """
    scratch = path.parent / f"{scratch_name()}{path.suffix}"
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            # Quotas and network file systems report a lack of room as late as this.
            with scratch.open("rb") as written:
                os.fsync(written.fileno())
            scratch.replace(path)
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_whole(path: Path, *parts: bytes) -> None:
    """Write all of ``parts``, or leave ``path`` as it was."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.writelines(parts)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure of the file system as one message about ``path``."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}") from None


def scratch_name() -> str:
    """A hidden name that no other process has, on this machine or another."""
    return f".gmsfem-{secrets.token_hex(6)}"


def check_writable(path: Path, directory: bool) -> None:
    """Refuse a place for results before the work, and without creating it."""
    with writing(path):
        if path.exists() and path.is_dir() != directory:
            raise InputError(f"{path} exists and is {'not ' if directory else ''}a directory")
        folder = path.absolute() if directory else path.absolute().parent
        nearest = next(parent for parent in (folder, *folder.parents) if parent.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{path} cannot be written: {nearest} is no writable directory")
