"""Reading a list of circular or spherical holes from a text file, as people save them."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.boxes.table import (
    SEPARATORS,
    Fields,
    count_numbers,
    find_separator,
    parse_numbers,
    quoted_breaks,
    split_fields,
)
from gmsfem_dolfinx.parallel import notice
from gmsfem_dolfinx.text import read_text

_COMMENT = re.compile(r"#(?!DIV/0|N/A|[A-Z]+[!?])|//|^\s*(?:[%!]|```)")  # Not #N/A or #REF!.
_COMMENT_MARKS = frozenset("#/%!`")  # Far quicker to look for than the pattern.
_QUOTED_OR_COMMENT = re.compile(rf'(?<![^\s,;|])("[^"]*")+|(?P<comment>{_COMMENT.pattern})')
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|mean|average):?", re.IGNORECASE)
_LENGTH = "[nuμmck]?m|px|inch"
_UNIT = re.compile(rf"\s*[(\[]([^)\]]*)[)\]]|(?<=\w)[_/ ]+({_LENGTH})\b")
_FILLER = "cent(?:er|re|roid)|pos(?:ition)?|coord(?:inate)?|hole|circle|sphere|[c0]"
_NAME = re.compile(f"(?:{_FILLER})*([xyz]|r|rad|radius|radii|d|dia|diam|diameter)(?:{_FILLER}|s)*")
_LIKE_A_NAME = re.compile(
    r"\w\d?|\w+_\w+|.+[(\[].*|id|index|no|nr|size|width|area|volume|length|"
    r"(east|north)(ing)?|rayon|radio|raggio|raio|durchmesser|gr(ö|oe)(ß|ss)e|breite|taille"
)
_MOST_TITLES = 10
_NAMING = "name the columns x, y, [z,] and r or diameter"

type Row = tuple[int, Fields]  # A line's number and its fields.
type Tell = Callable[[str], None]


def read_holes(path: str | Path, dim: int | None = None) -> np.ndarray:
    """The rows (x, y, [z,] r) in a file. Not collective.

    Encoding, separator and decimal mark are detected. A header may name the columns in any order,
    among others; without one they are x, y, [z,] r. Titles and comments are skipped.

    Args:
        path: The file.
        dim: The dimension that the holes must have, if it is known.
    """
    text = unicodedata.normalize("NFKC", read_text(path)).replace("−", "-")

    def tell(message: str) -> None:
        notice(MPI.COMM_WORLD, f"{path}, {message}.")

    try:
        return _parse(text.split("\n"), dim, tell)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None


def _parse(lines: list[str], dim: int | None, tell: Tell) -> np.ndarray:
    _join_quoted_breaks(lines, tell)
    bare = list(map(_without_comment, lines))
    separator = find_separator([line for line in bare if line.strip()])
    split = (split_fields(line, separator) for line in bare)
    rows = [(number, fields) for number, fields in enumerate(split, start=1) if fields]
    if header := _find_header(lines, rows, separator):
        header_line, names = header
        rows = [row for row in rows if row[0] > header_line]
        if rows and _is_units(rows[0][1]):
            _require_one_unit(*rows.pop(0), names)
        rows = [row for row in rows if _header_names(lines[row[0] - 1], separator) != names]
    else:
        rows, names = _without_titles(lines, rows, separator, tell)
        header_line = rows[0][0]
    columns = _columns(header_line, names)

    last = max(columns.values())
    for number, fields in rows:
        if _TOTAL.fullmatch(fields[0]):
            raise InputError(f"line {number}: '{fields[0]}' is not a hole; remove the line")
        # Blanks cannot mark an empty field, so with them a short row may have lost any column.
        if not (len(names) if separator == " " else last + 1) <= len(fields) <= len(names):
            raise InputError(
                f"line {number}: expected {len(names)} columns, as on line {header_line}, "
                f"but found {len(fields)}: '{lines[number - 1].strip():.80}'"
            )
    texts = [fields[column] for _, fields in rows for column in columns.values()]
    numbers = [number for number, _ in rows for _ in columns]
    holes = np.reshape(parse_numbers(texts, numbers), (-1, len(columns)))
    for bad in np.flatnonzero(~np.isfinite(holes).all(axis=1) | (holes[:, -1] <= 0))[:1]:
        number = rows[bad][0]
        raise InputError(
            f"line {number}: a hole needs a finite centre and a radius greater than 0, "
            f"not '{lines[number - 1].strip():.80}'"
        )
    if "d" in columns:
        holes[:, -1] /= 2
    if dim == 2 and header and "z" in columns and not holes[:, 2].any():
        holes = np.delete(holes, 2, axis=1)
    if dim not in (None, holes.shape[1] - 1):
        raise InputError(
            f"line {header_line}: the columns are {', '.join(columns)}, but the box is {dim}D"
            + ("" if header else f"; add a header to {_NAMING}")
        )
    if not rows:
        tell(f"line {header_line}: the list is empty, with no holes below this header")
    return holes


def _join_quoted_breaks(lines: list[str], tell: Tell) -> None:
    """Move each row onto its first line, so that all lines keep their numbers."""
    # A quote in a comment opens nothing, but a # after an open quote is no comment.
    bare = [line if '"' not in line or '"' in _without_comment(line) else "" for line in lines]
    for start, stop in quoted_breaks(bare):
        ends = lines[start:stop]
        lines[start:stop] = [" ".join(ends), *[""] * (stop - start - 1)]
        # Two stray quotes, such as ditto marks, would swallow the holes between them.
        if sum(_looks_like_a_hole(line.replace('"', "")) for line in ends) > 1:
            tell(f"lines {start + 1} to {stop}: read as one row, since quotes join them")


def _looks_like_a_hole(line: str) -> bool:
    return any(count_numbers(split_fields(line, separator)) > 2 for separator in SEPARATORS)


def _without_comment(line: str) -> str:
    if not _COMMENT_MARKS.isdisjoint(line):
        for match in _QUOTED_OR_COMMENT.finditer(line):
            if match["comment"]:
                return line[: match.start()]
    return line


def _is_data(fields: Fields) -> bool:
    return count_numbers(fields) > max(sum(map(bool, fields)) / 2, 1)


def _is_units(fields: Fields) -> bool:
    units = [text for text in fields if re.fullmatch(rf"\W*({_LENGTH}|-)\W*", text)]
    return len(units) > 2 and not count_numbers(fields)


def _role(name: str) -> str:
    """x, y, z, r or d for a column's name, such as ``Center X [mm]``, and else nothing."""
    match = _NAME.fullmatch(re.sub(r"[\W_]", "", _UNIT.sub("", name.lower())))
    return match[1][0] if match else ""


def _header_names(line: str, separator: str) -> Fields | None:
    """The names on a line, if x and y are among them. NumPy writes its header as a comment."""
    if "x" not in line.lower():
        return None
    line = re.sub(r"^\s*(#+|//|%|!) *([a-z ]+: *)?", "", line, flags=re.IGNORECASE)
    for candidate in (separator, *SEPARATORS):
        names = split_fields(re.sub(r" +(?=[(\[])", "", line.split(" #")[0]), candidate)
        if {"x", "y"} <= set(map(_role, names)):
            return names
    return None


def _find_header(lines: list[str], rows: list[Row], separator: str) -> Row | None:
    """The last line that names columns before the first row of three or more numbers.

    Failing that, the first rows may be titles that hold numbers among words, as in "Box 0 0 1 1".
    """
    data = (row for row in rows if _is_data(row[1]) and count_numbers(row[1]) > 2)
    searched = 0
    for stop, fields in itertools.islice(
        itertools.chain(data, [(len(lines) + 1, ())]), _MOST_TITLES
    ):
        for number in range(stop - 1, searched, -1):
            if names := _header_names(lines[number - 1], separator):
                return number, names
        if count_numbers(fields) == sum(map(bool, fields)):
            break
        searched = stop
    return None


def _without_titles(
    lines: list[str], rows: list[Row], separator: str, tell: Tell
) -> tuple[list[Row], Fields]:
    """The rows of a file with no header, and the names that its columns are taken to have."""
    start = next((i for i, (_, fields) in enumerate(rows) if _is_data(fields)), None)
    if start is None:
        raise InputError("from line 1 on: found no rows of numbers x, y, [z,] r")
    first, fields = rows[start]
    margin = min(next(i for i, text in enumerate(row) if text) for _, row in rows[start:])
    width = len(fields) - margin
    if width not in (3, 4):
        raise InputError(
            f"line {first}: expected the 3 or 4 columns x, y, [z,] r, but found {width}; "
            f"add a header to {_NAMING}"
        )
    # Skipping a header that was not understood could swap columns or double every radius.
    doubtful = [row for row in rows[:start][-1:] if len(row[1]) == len(fields)]
    unread = [number for number, title in doubtful if not _is_prose(title, separator)]
    unread += [i + 1 for i, line in enumerate(lines[: first - 1]) if "diam" in line.lower()]
    if unread:
        line = lines[unread[0] - 1].strip()
        raise InputError(f"line {unread[0]}: cannot tell the columns from '{line:.80}'; {_NAMING}")
    names = (*"xyz"[: width - 1], "r")
    for number, _ in doubtful:
        tell(f"line {number}: taken as a title, and the columns as {', '.join(names)}")
    return rows[start:], ("",) * margin + names


def _is_prose(fields: Fields, separator: str) -> bool:
    """Whether a line with a field for each column reads as a title rather than as their names."""
    words = [text.lower() for text in fields if text and not count_numbers([text])]
    like_names = [bool(_role(word) or _LIKE_A_NAME.fullmatch(word)) for word in words]
    if separator == " ":
        return sum(like_names) < 2 and "d" not in map(_role, words)
    return not any(like_names) and any(" " in word for word in words)


def _columns(line: int, names: Fields) -> dict[str, int]:
    """The places of x, y, [z,] and r or d among the names."""
    roles = [_role(name) for name in names]
    wanted = [role for role in "xyz" if role in roles] + ["r" if "r" in roles else "d"]
    if wanted[-1] not in roles:
        raise InputError(f"line {line}: no column of {[*names]} is a radius or diameter; {_NAMING}")
    for role in wanted:
        if roles.count(role) > 1:
            raise InputError(f"line {line}: more than one column of {[*names]} could be {role}")
    units = [_UNIT.search(name.lower()) for name in names]
    _require_one_unit(line, [unit[1] or unit[2] if unit else "" for unit in units], names)
    return {role: roles.index(role) for role in wanted}


def _require_one_unit(line: int, units: Sequence[str], names: Fields) -> None:
    used = {unit for unit, name in zip(units, names, strict=False) if unit and _role(name)}
    if len(used) > 1:
        raise InputError(
            f"line {line}: the columns are in different units ({', '.join(sorted(used))}); "
            "give them all in the unit of the box"
        )
