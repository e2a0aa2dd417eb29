"""The [physics] and [boundary] sections of a case, turned into the arguments of a problem."""

import inspect
from typing import Any

from gmsfem_dolfinx.command.case import Case, check_keys
from gmsfem_dolfinx.errors import InputError, check_choice
from gmsfem_dolfinx.physics.coefficients import names_file
from gmsfem_dolfinx.physics.conditions import Condition, Dirichlet, Flux, Pressure, Traction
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


def _located(case: Case, value: Any) -> Any:
    """A coefficient, with the names of its files made relative to the case."""
    if isinstance(value, dict):
        return {group: _located(case, entry) for group, entry in value.items()}
    return case.folder / value if names_file(value) else value


def _keys(physics: Physics) -> dict[str, Any]:
    parameters = inspect.signature(physics).parameters.values()
    return {p.name: p.default for p in parameters if p.name not in ("domain", "boundary")}
