"""The fields and numbers of a text table, whatever its separator and decimal mark."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from gmsfem_dolfinx.errors import InputError

SEPARATORS = ("\t", ";", "|", ",", " ")

_PLAIN = r"[+-]?(\d+{0}?\d*|{0}\d+)([ed][+-]?\d+)?"
_GROUPED = r"[+-]?[1-9]\d{{0,2}}([{1} '’]\d{{3}})+({0}\d+)?"
_NUMBER = {
    mark: re.compile(f"{_PLAIN}|{_GROUPED}".format(re.escape(mark), other), re.IGNORECASE)
    for mark, other in (".,", ",.")
}
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

type Fields = tuple[str, ...]  # A million lists would keep the garbage collector busy.


def quoted_breaks(lines: Sequence[str]) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of lines that line breaks within quotes make one row."""
    stop = 0
    for start in (index for index, line in enumerate(lines) if line.count('"') % 2):
        if start >= stop and (length := _row_length(lines, start)) > 1:
            stop = start + length
            yield start, stop


def _row_length(lines: Sequence[str], start: int) -> int:
    """In lines. A quote that is never closed, or that stands for inches, joins none."""
    for separator in SEPARATORS:
        rest = (lines[index].strip() for index in range(start, len(lines)))
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
        with suppress(csv.Error):
            next(reader)
            if reader.line_num > 1:
                return reader.line_num
    return 1


def split_fields(line: str, separator: str) -> Fields:
    """The fields of a line, without quotes, padding or empty ones at the end."""
    if separator == " ":
        line = " ".join(line.split())
    fields = line.split(separator)
    if '"' in line:
        with suppress(csv.Error):
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    fields = [field.strip().strip("'") for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return tuple(fields)


def count_numbers(fields: Sequence[str]) -> int:
    return sum(any(number.fullmatch(field) for number in _NUMBER.values()) for field in fields)


def find_separator(lines: Sequence[str]) -> str:
    """The separator that makes the most lines into rows of three or more numbers."""
    sample = [*lines[:100], *lines[-100:]]

    def score(separator: str) -> tuple[int, ...]:
        rows = [split_fields(line, separator) for line in sample]
        counts = list(map(count_numbers, rows))
        full_rows = sum(count >= 3 for count in counts)
        # With no full row, the best near miss still gives the most helpful message.
        return (full_rows,) if full_rows else (0, sum(counts), rows.count(()))

    return max(SEPARATORS, key=score)


def parse_numbers(texts: Sequence[str], lines: Sequence[int]) -> list[float]:
    """The values of fields on these lines, which must agree on one decimal mark."""
    joined = "\n".join(texts)
    # What a number can mean shows in its pattern of digits, and a long table has few patterns.
    patterns = joined.translate(str.maketrans("23456789", "1" * 8)).split("\n")
    firsts = dict(zip(reversed(patterns), reversed(range(len(texts))), strict=False))
    mark = _decimal_mark([(lines[index], texts[index]) for index in sorted(firsts.values())])
    plain = str.maketrans(dict.fromkeys(".,'’ ") | {mark: ".", "d": "e", "D": "e"})
    return list(map(float, joined.translate(plain).split()))


def _decimal_mark(fields: Sequence[tuple[int, str]]) -> str:
    witnesses: dict[str, tuple[int, str]] = {}
    for line, text in fields:
        marks = [mark for mark, number in _NUMBER.items() if number.fullmatch(text)]
        if not marks:
            raise InputError(f"line {line}: '{text}' is not a number")
        if len(marks) == 1:
            witnesses.setdefault(marks[0], (line, text))
    if len(witnesses) == 2:
        (first, one), (second, other) = sorted(witnesses.values())
        raise InputError(
            f"line {second}: '{other}' has another decimal mark than '{one}' on line {first}"
        )
    mark = next(iter(witnesses), ".")
    for line, text in fields:
        if mark not in text and _THOUSANDS_OR_DECIMAL.fullmatch(text):
            raise InputError(
                f"line {line}: '{text}' could be a decimal fraction or thousands; "
                "write the numbers with decimal points and no thousands separators"
            )
    return mark
