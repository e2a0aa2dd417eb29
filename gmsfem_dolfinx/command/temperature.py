"""A temperature change that another case file describes."""

from pathlib import Path
from typing import Any

from gmsfem_dolfinx.basis import offline
from gmsfem_dolfinx.command.case import Case, read_case
from gmsfem_dolfinx.command.physics import read_boundary, read_physics
from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.parallel import on_root, progress
from gmsfem_dolfinx.physics.laplace import Laplace


def solved_temperature(case: Case, domain: Domain | TiledDomain) -> dict[str, Any]:
    """The keyword ``temperature_change``, if the case names a Laplace case for it. Collective."""
    name = case.physics.get("temperature_change")
    if not isinstance(name, str) or not name.lower().endswith(".toml"):
        return {}
    try:
        return {"temperature_change": _solved(case.folder / name, case, domain)}
    except InputError as error:
        raise InputError(f"temperature_change = '{name}': {error}") from None


def _solved(path: Path, case: Case, domain: Domain | TiledDomain) -> Any:
    heat = on_root(domain.comm, lambda: read_case(path, ()))
    physics, keywords = read_physics(heat)
    if physics is not Laplace:
        raise InputError("its kind must be 'laplace'")
    if heat.geometry and heat.geometry != case.geometry:
        raise InputError("it has another [geometry]. Give it the same, or none.")
    progress(domain.comm, f"temperature: solving {path}")
    problem = Laplace(domain, boundary=read_boundary(heat), **keywords)
    solution = offline(problem, **heat.offline).solve(**heat.online)
    if not solution.converged:
        raise InputError("its solve did not reach the tolerance. Change its [online] section.")
    return solution
