"""The errors that the package raises, and the checks of user input that raise them."""

import difflib
import inspect
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np


class InputError(ValueError):
    """The input cannot be solved as given. The message names the cause."""


class SolverError(RuntimeError):
    """A factorization or an eigensolver failed."""


def unknown_name(what: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among ``known``, with the nearest one suggested."""
    names = [str(candidate) for candidate in known]
    nearest = difflib.get_close_matches(str(name), names, n=1)
    hint = f"; did you mean '{nearest[0]}'?" if nearest else "."
    return InputError(f"unknown {what} '{name}'{hint} Known: {', '.join(names) or 'none'}")


def check_choice(field: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise unknown_name(field, value, choices)


def check_integer(field: str, value: object, minimum: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{field} must be a whole number of at least {minimum}, not {value!r}")


def check_number(field: str, value: object, above: float = 0.0, at_most: float = np.inf) -> None:
    """Require a finite number in (above, at_most]; by default, a positive one."""
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"{field} must be a finite number, not {value!r}")
    if not above < float(value) <= at_most:
        limit = f" and at most {at_most:g}" if np.isfinite(at_most) else ""
        raise InputError(f"{field} must be greater than {above:g}{limit}, not {value!r}")


def from_keywords[T](build: Callable[..., T], keywords: Mapping[str, Any]) -> T:
    """Call ``build``, with a suggestion instead of a TypeError for a keyword it does not take."""
    known = inspect.signature(build).parameters
    for keyword in keywords:
        if keyword not in known:
            raise unknown_name("keyword", keyword, known)
    return build(**keywords)
