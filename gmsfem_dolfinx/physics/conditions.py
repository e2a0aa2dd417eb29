"""Boundary conditions. A boundary that has none is natural: no flux, no traction, do-nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any

from gmsfem_dolfinx.errors import InputError, check_choice, unknown_name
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


@dataclass(frozen=True)
class Convection:
    """Makes the flux into the domain ``transfer`` × (``ambient`` − u), in a Laplace problem."""

    transfer: Data
    ambient: Data = 0.0


@dataclass(frozen=True)
class Slip:
    """Lets nothing through a boundary, and leaves the motion along it free: a smooth wall, or a
    plane of symmetry. The boundary may be slanted or curved."""


@dataclass(frozen=True)
class Periodic:
    """Joins a boundary to its ``partner``, onto which a translation maps it facet by facet."""

    partner: str | int

    def __post_init__(self) -> None:
        if isinstance(self.partner, bool) or not isinstance(self.partner, str | Integral):
            raise InputError(f"periodic must name the opposite boundary, not {self.partner!r}")


@dataclass(frozen=True, kw_only=True)
class Pin(Dirichlet):
    """Prescribes values at the node nearest to a point."""

    at: Sequence[float]


@dataclass(frozen=True)
class PointForce:
    at: Sequence[float]
    force: Data


type Condition = Dirichlet | Flux | Traction | Pressure | Convection | Slip | Periodic | PointForce
type Boundary = Mapping[Any, Condition | Sequence[Condition]]
type Conditions = dict[str, list[Condition]]
type Points = Sequence[Mapping[str, Any]]

_FORCES = "forces at points"
_POINT_KEYS = ("at", "force", "value", "x", "y", "z")


def listed(boundary: Boundary | None, points: Points | None = None) -> Conditions:
    """The conditions of each boundary as a list. Points count as boundaries of their own."""
    if not isinstance(boundary, Mapping | None):
        raise InputError(f"boundary must map names to conditions, not {boundary!r}")
    result = {}
    for name, given in (boundary or {}).items():
        conditions = list(given) if isinstance(given, Sequence) else [given]
        if not all(isinstance(one, Condition.__value__) for one in conditions):
            raise InputError(
                f"boundary '{name}' takes Dirichlet, Flux, Traction, Pressure, Convection, Slip or "
                f"Periodic, not {given!r}"
            )
        result[str(name)] = conditions
    for name, conditions in ({} if points is None else _at_points(points)).items():
        if name in result:
            raise InputError(f"'{name}' names both a boundary and a point. Rename the boundary.")
        result[name] = conditions
    return result


def each[C](conditions: Conditions, kind: type[C]) -> list[tuple[str, C]]:
    """Those of one kind, with their boundaries."""
    return [
        (name, c) for name, several in conditions.items() for c in several if isinstance(c, kind)
    ]


def periodic_pairs(conditions: Conditions) -> list[tuple[str, str]]:
    """Each pair once. Refuses any other condition on them."""
    pairs = {
        frozenset(pair := (name, str(c.partner))): pair for name, c in each(conditions, Periodic)
    }
    names = [name for pair in pairs.values() for name in pair]
    for name in names:
        others = [one for one in conditions.get(name, ()) if not isinstance(one, Periodic)]
        if name == "holes" or names.count(name) > 1:
            raise InputError(f"boundary '{name}' cannot be periodic with itself or with several")
        if others:
            raise InputError(f"boundary '{name}' is periodic, so it takes no other condition")
    return list(pairs.values())


def boundary_names(conditions: Conditions) -> list[str]:
    """All that have a condition, periodic partners included, but no points."""
    points = {_FORCES, *(name for name, _ in each(conditions, Pin))}
    partners = [str(one.partner) for _, one in each(conditions, Periodic)]
    return [name for name in dict.fromkeys([*conditions, *partners]) if name not in points]


def check_same_ties(conditions: Conditions, changed: Conditions) -> None:
    """A load must leave the operator as it is."""
    if any(dict(each(conditions, kind)) != dict(each(changed, kind)) for kind in (Slip, Periodic)):
        raise other_constraints()
    old, new = (
        sorted(((name, c.transfer) for name, c in each(one, Convection)), key=lambda pair: pair[0])
        for one in (conditions, changed)
    )
    if len(old) != len(new) or not all(map(_is_same, old, new)):
        raise InputError(
            "a load may change the ambient of a convection, but not its transfer or its boundary. "
            "Pose the changed problem, and use basis.updated."
        )


def other_constraints() -> InputError:
    return InputError(
        "these boundary conditions constrain other unknowns than the problem's; "
        "only their values may change"
    )


def _is_same(one: tuple[str, Data], other: tuple[str, Data]) -> bool:
    are_numbers = isinstance(one[1], Real) and isinstance(other[1], Real)
    return one == other if are_numbers else one[0] == other[0] and one[1] is other[1]


def _at_points(points: Points) -> Conditions:
    """All forces under one name, and the pins as 'pin 1', 'pin 2' and so on."""
    if not isinstance(points, list | tuple) or not all(isinstance(p, Mapping) for p in points):
        raise InputError(f"points must be a list of tables, each with 'at', not {points!r:.80}")
    found: Conditions = {_FORCES: []}
    for point in points:
        for key in point.keys() - _POINT_KEYS:
            raise unknown_name("key of a point", key, _POINT_KEYS)
        if "at" not in point or len(point) == 1 or point.keys() >= {"value", "force"}:
            raise InputError(
                f"a point needs 'at', and a force, a value or components, not {dict(point)!r:.80}"
            )
        if "force" in point:
            found[_FORCES].append(PointForce(point["at"], point["force"]))
        if len(held := {key: data for key, data in point.items() if key != "force"}) > 1:
            found[f"pin {len(found)}"] = [Pin(**held)]
    return found
