"""The fields and numbers of a text table, whatever its separator and decimal mark."""

import csv
import re
from collections.abc import Sequence

from gmsfem_dolfinx.errors import InputError

SEPARATORS = ("\t", ";", "|", ",", " ")

_PLAIN = r"[+-]?(\d+{0}?\d*|{0}\d+)([ed][+-]?\d+)?"
_GROUPED = r"[+-]?[1-9]\d{{0,2}}([{1} '’]\d{{3}})+({0}\d+)?"
_NUMBER = {
    mark: re.compile(f"{_PLAIN}|{_GROUPED}".format(re.escape(mark), other), re.IGNORECASE)
    for mark, other in (".,", ",.")
}
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def split_fields(line: str, separator: str) -> list[str]:
    """The fields of a line, without quotes, padding or empty ones at the end."""
    if separator == " ":
        line = " ".join(line.split())
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        fields = [line]
    fields = [field.strip().strip("'") for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def count_numbers(fields: Sequence[str]) -> int:
    return sum(any(number.fullmatch(field) for number in _NUMBER.values()) for field in fields)


def find_separator(lines: Sequence[str]) -> str:
    """The separator that makes the most lines into rows of three or more numbers."""
    sample = [*lines[:100], *lines[-100:]]

    def score(separator: str) -> tuple[int, int]:
        counts = [count_numbers(split_fields(line, separator)) for line in sample]
        full_rows = sum(count >= 3 for count in counts)
        # With no full row, the best near miss still gives the most helpful message.
        return full_rows, 0 if full_rows else sum(counts)

    return max(SEPARATORS, key=score)


def parse_numbers(fields: Sequence[tuple[int, str]]) -> list[float]:
    """The values of (line number, text) fields, which must agree on one decimal mark."""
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
    plain = str.maketrans(dict.fromkeys(".,'’ ") | {mark: ".", "d": "e", "D": "e"})
    return [float(text.translate(plain)) for _, text in fields]
