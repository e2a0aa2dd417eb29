"""One form for every complaint about a file that a library reads for us."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gmsfem_dolfinx.errors import InputError


@contextmanager
def reading(what: str, path: Path) -> Iterator[None]:
    """Require a file with content, and name it in an ``InputError`` if the body fails."""
    try:
        if not path.is_file():
            raise InputError("it is a folder" if path.is_dir() else "there is no such file")
        if path.stat().st_size == 0:
            raise InputError("the file is empty")
        yield
    except InputError as error:
        raise InputError(f"cannot read the {what} '{path}': {error}") from None
    except Exception as error:  # Libraries report a damaged file with errors of every type.
        cause = f"{type(error).__name__}: {error}".removesuffix(": ")
        raise InputError(f"cannot read the {what} '{path}': {cause}") from error
