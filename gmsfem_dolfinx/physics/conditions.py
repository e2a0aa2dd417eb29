"""Boundary conditions. A boundary that has none is natural: no flux, no traction, do-nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from gmsfem_dolfinx.errors import InputError, check_choice
from gmsfem_dolfinx.physics.fields import Data


@dataclass(frozen=True)
class Dirichlet:
    """Prescribes all components by ``value``, or single ones by ``x``, ``y`` and ``z``.

    With ``profile="parabolic"`` the data are the peak of a parabola that vanishes at the ends of
    the boundary: an inflow profile. In 3D it is a product of two, for a rectangular inlet.
    """

    value: Data = None
    _: KW_ONLY
    x: Data = None
    y: Data = None
    z: Data = None
    profile: str = "uniform"

    def __post_init__(self) -> None:
        check_choice("profile", self.profile, ("uniform", "parabolic"))
        if (self.value is None) == all(part is None for part in (self.x, self.y, self.z)):
            raise InputError("a Dirichlet condition takes either value or some of x, y and z")


@dataclass(frozen=True)
class Flux:
    """Prescribes κ ∂u/∂n, the flux into the domain, of a scalar problem."""

    value: Data


@dataclass(frozen=True)
class Traction:
    """Prescribes the force on a unit of boundary: σn in elasticity, μ ∂u/∂n − pn in flow."""

    value: Data


@dataclass(frozen=True)
class Pressure:
    """Prescribes the traction −pn."""

    value: Data


type Condition = Dirichlet | Flux | Traction | Pressure
type Boundary = Mapping[Any, Condition | Sequence[Condition]]


def listed(boundary: Boundary | None) -> dict[str, list[Condition]]:
    """The conditions of each boundary as a list."""
    if not isinstance(boundary, Mapping | None):
        raise InputError(f"boundary must map names to conditions, not {boundary!r}")
    result = {}
    for name, given in (boundary or {}).items():
        conditions = list(given) if isinstance(given, Sequence) else [given]
        if not all(isinstance(c, Dirichlet | Flux | Traction | Pressure) for c in conditions):
            raise InputError(
                f"boundary '{name}' takes Dirichlet, Flux, Traction or Pressure, not {given!r}"
            )
        result[str(name)] = conditions
    return result
