"""Replacing the files of one result by those of the next: all of them, or none."""

import hashlib
import itertools
import os
import shutil
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.files import scratch_name, writing
from gmsfem_dolfinx.parallel import logger, on_root


@dataclass(frozen=True)
class Earlier:
    """What a folder holds of an earlier result, by file name.

    Attributes:
        ours: Proved to be as we wrote them. Only these are ever deleted. Files that name
            others come last.
        replaceable: Others that a new file of the same name may overwrite.
        lookalikes: Those that could be taken for a part of the new result.
    """

    ours: Sequence[str]
    replaceable: Collection[str]
    lookalikes: Collection[str]


@contextmanager
def staging(comm: MPI.Comm, folder: Path) -> Iterator[Path]:
    """Yield a hidden folder in ``folder``, in which a result waits to be whole. Collective."""
    stage = folder / comm.bcast(scratch_name())
    missing = [parent for parent in stage.parents if not os.path.lexists(parent)]
    try:
        on_root(comm, lambda: _create(stage))
        yield stage
    except InputError as error:  # The user knows the files by their final names.
        raise InputError(str(error).replace(f"{stage.name}{os.sep}", "")) from None
    finally:
        if comm.rank == 0:
            shutil.rmtree(stage, ignore_errors=True)
            with suppress(OSError):
                for parent in missing:
                    parent.rmdir()  # Only if nothing came of it.


def publish(stage: Path, names: Sequence[str], earlier: Earlier) -> None:
    """Move staged files out, in place of the earlier result. For one rank to call.

    Files that name others must come last. They are the first to go and the last to arrive, so
    not even a killed run leaves an index to old and new files.
    """
    folder = stage.parent
    in_the_way = [name for name in names if os.path.lexists(folder / name)]
    for name in in_the_way:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} cannot be written: it is a directory")
    expendable = {*earlier.ours, *earlier.replaceable}
    kept = {name: _spare_name(folder / name) for name in in_the_way if name not in expendable}
    leaving = list(dict.fromkeys([*reversed(in_the_way), *reversed(earlier.ours)]))
    if len(names) == 1 and not kept:  # A lone file is overwritten in one step.
        leaving = [name for name in leaving if name not in names]
    # Outside the stage, which is deleted come what may.
    retired = {name: folder / scratch_name() for name in leaving if name not in kept}
    with writing(folder / names[-1]):
        _move_all(
            [(folder / name, kept.get(name) or retired[name]) for name in leaving]
            + [(stage / name, folder / name) for name in names]
        )
    for path in retired.values():
        with suppress(OSError):
            path.unlink()
    if removed := sorted({*retired} - {*names}):
        logger.info(f"removed the earlier {', '.join(removed)}")
    for name, spare in kept.items():
        logger.warning(f"{folder / name} was in the way and may be yours; it is now {spare.name}.")
    if left := sorted({*earlier.lookalikes} - {*earlier.ours, *names}):
        logger.warning(
            f"These files in {folder.absolute()} are no part of the new result. They may be "
            f"yours, so they stay: {', '.join(left)}"
        )


def digest(path: Path) -> str | None:
    """The SHA-256 of a plain file, or None if it is no such thing or cannot be read."""
    with suppress(OSError):
        if path.is_file() and not path.is_symlink():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def names_in(folder: Path) -> list[str]:
    with writing(folder):
        return sorted(path.name for path in folder.iterdir())


def _create(stage: Path) -> None:
    with writing(stage.parent):
        stage.mkdir(parents=True)


def _spare_name(path: Path) -> Path:
    spares = (path.with_stem(f"{path.stem}.kept-{number}") for number in itertools.count(1))
    return next(spare for spare in spares if not os.path.lexists(spare))


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise
