"""Reading users' text files, however their editor or spreadsheet saved them."""

import codecs
import re
from pathlib import Path

from mpi4py import MPI

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.memory import require_memory

_BYTES_PER_BYTE = 40  # To split a text into fields.

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def read_text(path: str | Path) -> str:
    """The text of a file, with no byte-order mark and with ``\\n`` for every line end.

    What is neither UTF-8, UTF-16 nor UTF-32 is read as Windows-1252. Every legacy code page agrees
    with it on digits, punctuation and unaccented Latin letters.
    """
    try:
        size = Path(path).stat().st_size
        what = f"reading the {size:,} bytes of {path}"
        require_memory(MPI.COMM_SELF, size * _BYTES_PER_BYTE, what, "Use a shorter file")
        content = Path(path).read_bytes()
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path} cannot be read: {reason}") from None
    encoding = _unicode_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    if re.search("[\x00-\x08]", text):
        raise InputError(f"{path} is not a text file; save it as plain text")
    # Joined files hold a mark at each seam, and DOS programs end a file with Ctrl-Z.
    return re.sub("\r+\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a")


def _unicode_encoding(content: bytes) -> str:
    for encoding, marks in _MARKS.items():
        if content.startswith(marks):
            return encoding
    # UTF-16 without a mark shows by its ASCII characters, whose other byte is zero.
    for encoding, high_bytes in (("utf-16-le", content[1::2]), ("utf-16-be", content[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return "utf-8"
