"""A scratch copy of a text file, for libraries that read only UTF-8 with plain line ends."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def plain_copy(text: str, suffix: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"mesh{suffix}")
        copy.write_text(f"{text.rstrip()}\n", encoding="utf-8")
        yield copy
