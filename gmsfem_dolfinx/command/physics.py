"""The [physics] and [boundary] sections of a case, turned into the arguments of a problem."""

import inspect
from typing import Any

from gmsfem_dolfinx.command.case import Case, check_keys
from gmsfem_dolfinx.errors import InputError, check_choice
from gmsfem_dolfinx.physics.coefficients import names_file
from gmsfem_dolfinx.physics.conditions import (
    Condition,
    Conditions,
    Convection,
    Dirichlet,
    Flux,
    Periodic,
    Pressure,
    Slip,
    Traction,
    listed,
)
from gmsfem_dolfinx.physics.elasticity import Elasticity, check_given
from gmsfem_dolfinx.physics.laplace import Laplace
from gmsfem_dolfinx.physics.stokes import Stokes

type Physics = type[Laplace | Elasticity | Stokes]

KINDS: dict[str, Physics] = {"laplace": Laplace, "elasticity": Elasticity, "stokes": Stokes}
_DIRICHLET = ("value", "x", "y", "z", "profile")
_NATURAL: dict[str, type[Flux | Traction | Pressure]] = {
    "flux": Flux,
    "traction": Traction,
    "pressure": Pressure,
}


def read_physics(case: Case) -> tuple[Physics, dict[str, Any]]:
    """The problem's class and its keywords, defaults included."""
    keys = dict(case.physics)
    if "kind" not in keys:
        raise InputError(f"[physics] needs the key 'kind': one of {', '.join(KINDS)}")
    check_choice("physics kind", keys["kind"], tuple(KINDS))
    physics = KINDS[keys.pop("kind")]
    defaults = _keys(physics)
    is_isotropic = physics is Elasticity and "stiffness" not in keys
    check_keys("[physics]", keys, defaults, ("young", "poisson") if is_isotropic else ())
    if physics is Elasticity:
        check_given(keys)
    located = {key: _located(case, value) for key, value in keys.items() if key != "source"}
    return physics, defaults | keys | located


def read_boundary(case: Case) -> Conditions:
    """With the points."""
    boundary = {
        name: _conditions(f"[boundary] {name}", keys) for name, keys in case.boundary.items()
    }
    return listed(boundary, case.points)


def _conditions(where: str, keys: Any) -> list[Condition]:
    check_keys(where, keys, (*_DIRICHLET, *_NATURAL, "transfer", "ambient", "slip", "periodic"))
    found: list[Condition] = [kind(keys[key]) for key, kind in _NATURAL.items() if key in keys]
    if "transfer" in keys or "ambient" in keys:
        check_keys(where, keys, keys, required=["transfer"])
        found.append(Convection(keys["transfer"], keys.get("ambient", 0.0)))
    if "value" in keys and found:
        raise InputError(f"{where} prescribes its value, so it can take no load")
    if not isinstance(slips := keys.get("slip", False), bool):
        raise InputError(f"{where}: slip must be true or false, not {slips!r}")
    try:
        found += [Slip()] * slips + ([Periodic(keys["periodic"])] if "periodic" in keys else [])
        prescribed = {key: keys[key] for key in _DIRICHLET if key in keys}
        return [*found, Dirichlet(**prescribed)] if prescribed else found
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _located(case: Case, value: Any) -> Any:
    """A coefficient, with the names of its files made relative to the case."""
    if isinstance(value, dict):
        return {group: _located(case, entry) for group, entry in value.items()}
    return case.folder / value if names_file(value) else value


def _keys(physics: Physics) -> dict[str, Any]:
    parameters = inspect.signature(physics).parameters.values()
    return {p.name: p.default for p in parameters if p.name not in ("domain", "boundary", "points")}
