"""Which tile lies where: a user's ``repeat`` or ``layout`` as an array indexed by x, y [, z]."""

import csv
import itertools
import math
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.errors import InputError, check_integer, unknown_name
from gmsfem_dolfinx.geometry.input_file import reading
from gmsfem_dolfinx.memory import require_memory
from gmsfem_dolfinx.text import read_text

GAP = -1
GAP_NAME = "."

_UNKNOWN = -2
_BYTES_PER_PLACE = 60

type Layout = str | PathLike[str] | Sequence[Any] | np.ndarray


def repeated(repeat: Any, dim: int) -> np.ndarray:
    """Tile 0 at every place."""
    counts = repeat.tolist() if isinstance(repeat, np.ndarray) else repeat
    if not isinstance(counts, list | tuple) or len(counts) != dim:
        raise InputError(f"repeat must list {dim} whole numbers for a {dim}D tile, not {repeat!r}")
    for count in counts:
        check_integer("each entry of repeat", count, 1)
    _require_room("repeat", [int(count) for count in counts])
    return np.zeros(counts, np.int32)


def laid_out(layout: Layout, names: list[str], dim: int) -> np.ndarray:
    """The number in ``names`` of the tile at each place, or ``GAP``."""
    if isinstance(layout, str) and "\n" in layout:
        layout = _text_rows(layout, dim)
    elif isinstance(layout, str | PathLike):
        layout = _read(Path(layout), dim)
    if isinstance(layout, np.ndarray) and layout.ndim < 2:
        layout = layout.tolist()
    entries = layout if isinstance(layout, np.ndarray) else _entries(layout, names, dim)
    if entries.dtype.kind not in "biufOSUT":
        raise InputError(f"a layout must hold names or whole numbers, not {entries.dtype}")
    if entries.ndim > dim:
        raise InputError(f"the layout has {entries.ndim} axes, but the tiles are {dim}D")
    _require_room("the layout's shape", list(entries.shape))
    numbers = _numbers(entries, names)
    if not (numbers != GAP).any():
        raise InputError("the layout holds no tile")
    layers = numbers[None] if numbers.ndim < dim else numbers
    return np.ascontiguousarray(np.flip(layers.T, axis=1))


def _require_room(what: str, counts: list[int]) -> None:
    places = math.prod(counts)
    if places >= 2**31:
        raise InputError(f"{what} {counts} makes more than two billion tiles. Use fewer.")
    what = f"placing the {places:,} tiles of {what} {counts}"
    require_memory(MPI.COMM_SELF, places * _BYTES_PER_PLACE, what, "Use fewer")


def _read(path: Path, dim: int) -> Any:
    with reading("layout", path):
        if path.suffix.lower() == ".npy":
            return np.load(path, mmap_mode="r", allow_pickle=False)
        return _text_rows(read_text(path), dim)


def _text_rows(text: str, dim: int) -> list[Any]:
    """A row a line. In 3D an empty line ends a layer."""
    lines = [re.sub(r"[\s,;]+$", "", line) for line in textwrap.dedent(text).splitlines()]
    layers = [list(rows) for filled, rows in itertools.groupby(lines, bool) if filled]
    if not layers:
        raise InputError("the layout holds no tile")
    if dim == 2 and len(layers) > 1:
        raise InputError(
            f"an empty line follows row {len(layers[0])} of the layout, but 2D tiles have no "
            f"layers. Remove it, or write '{GAP_NAME}' for each place with no tile."
        )
    return layers if dim == 3 else layers[0]


def _entries(layout: Any, names: list[str], dim: int) -> np.ndarray:
    """The names in nested lists, by [layer,] row and column."""
    items = _listed(layout, "the layout", "rows")
    in_layers = dim == 3 and not all(isinstance(item, str) for item in items)
    layers = [_listed(item, "a layer", "rows") for item in items] if in_layers else [items]
    _refuse_blanks_for_gaps([row for layer in layers for row in layer])
    rows = [[_row(row, names) for row in layer] for layer in layers]
    # A title would else be blamed on the length of the row below it.
    _numbers(np.array([rows[0][:1]] if in_layers else rows[0][:1], dtype=str), names)
    for k, layer in enumerate(rows):
        if len(layer) != len(rows[0]):
            raise InputError(
                f"layer {k + 1} of the layout has {len(layer)} rows, and the first {len(rows[0])}"
            )
        for j, row in enumerate(layer):
            if len(row) != len(rows[0][0]):
                raise InputError(
                    f"{_where((k, j) if in_layers else (j,))} has {len(row)} places, and the "
                    f"first row {len(rows[0][0])}. Write '{GAP_NAME}' where there is no tile."
                )
    return np.array(rows if in_layers else rows[0], dtype=str)


def _refuse_blanks_for_gaps(rows: list[Any]) -> None:
    words = [row for row in rows if isinstance(row, str) and re.fullmatch(r" *[^\s,;]+ *", row)]
    if len({len(row) - len(row.lstrip()) for row in words}) > 1:
        raise InputError(
            f"the rows of the layout are not indented alike. Write '{GAP_NAME}' where there is "
            "no tile."
        )


def _listed(items: Any, what: str, of: str) -> list[Any]:
    listed = items.tolist() if isinstance(items, np.ndarray) else items
    if not isinstance(listed, list | tuple) or not listed:
        raise InputError(f"{what} must be a list of {of}, not {items!r}")
    return list(listed)


def _row(row: Any, names: list[str]) -> list[str]:
    if not isinstance(row, str):
        listed = _listed(row, "a row of the layout", "names or a string")
        if any(isinstance(name, list | tuple) for name in listed):
            raise InputError(f"a row of the layout must list names, not {row!r}. Are the tiles 2D?")
        return [str(name) for name in listed]
    if separator := next((mark for mark in ",;\t" if mark in row), None):
        fields = next(csv.reader([row], delimiter=separator, skipinitialspace=True))
        return [field.strip() for field in fields]
    if len(words := row.split()) != 1:
        return words
    word, known = _spelling(words[0].strip('"')), {str(GAP), *map(_spelling, names)}
    if len(word) == 1 or word not in known:
        return list(word)
    if set(word) <= known:
        raise InputError(f"the row '{word}' of the layout may be one tile or several. Rename it.")
    return [word]


def _numbers(entries: np.ndarray, names: list[str]) -> np.ndarray:
    known = {GAP_NAME: GAP, str(GAP): GAP} | {_spelling(n): k for k, n in enumerate(names)}
    known |= {name: number for number, name in enumerate(names)}
    entries = entries if entries.dtype.kind in "biufT" else entries.astype(str)
    values = np.unique(entries)
    found = np.searchsorted(values, entries)
    numbers = np.array([_number(value, known) for value in values.tolist()], np.int32)[found]
    if (unknown := numbers == _UNKNOWN).any():
        place = np.unravel_index(unknown.argmax(), unknown.shape)
        error = unknown_name("tile", entries[place], [*names, f"'{GAP_NAME}' or {GAP} for none"])
        raise InputError(f"{_where(place[:-1])}, place {place[-1] + 1}: {error}")
    return numbers


def _number(entry: str | float, known: dict[str, int]) -> int:
    spellings = [str(entry), _spelling(str(entry))]
    # NumPy and spreadsheets write 1 as 1.0 or 1e+00.
    with suppress(ValueError):
        value = float(spellings[1] if isinstance(entry, str) else entry)
        spellings += [str(int(value))] if value.is_integer() else []
    return next((known[spelling] for spelling in spellings if spelling in known), _UNKNOWN)


def _spelling(name: str) -> str:
    return unicodedata.normalize("NFC", name).replace("−", "-")


def _where(row: Sequence[Any]) -> str:
    layer = f" of layer {row[0] + 1}" if len(row) > 1 else ""
    return f"row {row[-1] + 1}{layer} of the layout"
