"""When a change to the user's geometry earns a notice, and how it is worded.

Each function gives one sentence, or none if the change does not matter.
"""

from collections.abc import Iterator

import numpy as np

_ABSOLUTE_DRIFT, _RELATIVE_DRIFT = 0.01, 0.02


def porosity_change(before: float, after: float, allowed: float = np.inf) -> Iterator[str]:
    """``allowed`` tightens the usual limits."""
    if abs(after - before) > min(_ABSOLUTE_DRIFT, _RELATIVE_DRIFT * before, allowed):
        yield f"The porosity went {from_to(before, after)}."


def count_change(what: str, before: int, after: int) -> Iterator[str]:
    if before != after:
        yield f"The number of {what} went from {before} to {after}."


def crossing_change(what: str, before: np.ndarray, after: np.ndarray) -> Iterator[str]:
    """``before`` and ``after`` say for each axis whether ``what`` joins its two sides."""
    if not np.array_equal(before, after):
        yield f"{what} percolated along {_axes(before)}, and now does along {_axes(after)}."


def from_to(before: float, after: float) -> str:
    """Two fractions, with enough digits to tell them apart."""
    digits = next((n for n in range(3, 9) if f"{before:.{n}g}" != f"{after:.{n}g}"), 3)
    return f"from {before:.{digits}g} to {after:.{digits}g}"


def _axes(spans: np.ndarray) -> str:
    return " and ".join("xyz"[axis] for axis in np.flatnonzero(spans)) or "no axis"
