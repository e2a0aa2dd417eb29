"""The [physics] and [boundary] sections of a case, turned into the arguments of a problem."""

import inspect
from typing import Any

from gmsfem_dolfinx.command.case import Case, check_keys
from gmsfem_dolfinx.errors import InputError, check_choice
from gmsfem_dolfinx.physics.conditions import Condition, Dirichlet, Flux, Pressure, Traction
from gmsfem_dolfinx.physics.elasticity import Elasticity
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
    required = [key for key, default in defaults.items() if default is inspect.Parameter.empty]
    check_keys("[physics]", keys, defaults, required)
    return physics, defaults | keys


def read_boundary(case: Case) -> dict[str | int, list[Condition]]:
    boundary: dict[str | int, list[Condition]] = {}
    for name, keys in case.boundary.items():
        check_keys(f"[boundary] {name}", keys, (*_DIRICHLET, *_NATURAL))
        boundary[name] = [kind(keys[key]) for key, kind in _NATURAL.items() if key in keys]
        if "value" in keys and boundary[name]:
            raise InputError(f"[boundary] {name} prescribes its value, so it can take no load")
        if prescribed := {key: keys[key] for key in _DIRICHLET if key in keys}:
            try:
                boundary[name].append(Dirichlet(**prescribed))
            except InputError as error:
                raise InputError(f"[boundary] {name}: {error}") from None
    return boundary


def _keys(physics: Physics) -> dict[str, Any]:
    parameters = inspect.signature(physics).parameters.values()
    return {p.name: p.default for p in parameters if p.name not in ("domain", "boundary")}
