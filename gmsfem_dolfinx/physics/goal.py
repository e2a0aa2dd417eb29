"""The number that a solve is for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import ufl

from gmsfem_dolfinx.errors import InputError

_KINDS = ("at", "region", "reaction", "form")


@dataclass(frozen=True, kw_only=True)
class Goal:
    """One number that depends linearly on the solution. Give one of the first four arguments.

    Args:
        at: The field's value at this point.
        region: Its mean over a group of cells, or over the cells whose middles lie in a box.
        reaction: The reaction on this boundary.
        form: The functional ``form(u)`` or, for flow, ``form(u, p)``.
        field: "u"; or "p", "flux" or "stress" where the physics has it.
        component: Of a vector, as "y", or of a tensor, as "xy".
    """

    at: Sequence[float] | None = None
    region: str | int | Sequence[Sequence[float]] | None = None
    reaction: str | int | None = None
    form: Callable[..., ufl.Form] | None = None
    field: str = "u"
    component: str = ""

    def __post_init__(self) -> None:
        if sum(getattr(self, kind) is not None for kind in _KINDS) != 1:
            raise InputError(f"a goal needs exactly one of {', '.join(_KINDS)}")
        if self.form is not None and not callable(self.form):
            raise InputError("a goal's form must be a Python function that returns a UFL form")
        if self.field != "u" and self.at is None and self.region is None:
            raise InputError("a goal takes a field only with at or region")
        if self.component and self.form is not None:
            raise InputError("a goal with a form takes no component")

    def _indices(self, shape: tuple[int, ...], what: Any) -> tuple[int, ...]:
        """The component's place in a value of this shape."""
        letters = self.component if isinstance(self.component, str) else "?"
        indices = tuple("xyz".find(letter) for letter in letters)
        if len(indices) != len(shape) or not all(
            0 <= k < n for k, n in zip(indices, shape, strict=True)
        ):
            wanted = f"a component such as '{'xy'[: len(shape)]}'" if shape else "no component"
            raise InputError(f"the goal's {what} takes {wanted}, not {self.component!r}")
        return indices
