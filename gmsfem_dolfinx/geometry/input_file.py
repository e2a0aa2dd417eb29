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
    except Exception as error:  # Libraries report a damaged file with errors of every type.
        raise InputError(f"cannot read the {what} '{path}': {_cause(error)}") from error


def _cause(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, UnicodeDecodeError):
        text = error.object.decode(errors="replace")[max(error.start - 40, 0) : error.end + 10]
        return f"a character is out of place or not UTF-8 in {text!r}. Mend it, and save as UTF-8."
    detail = f"{type(error).__name__}: {error}".removesuffix(": ")
    if isinstance(error, OSError | MemoryError):
        return detail
    return f"it is damaged, or of a kind that is not supported ({detail})"
