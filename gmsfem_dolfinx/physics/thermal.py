"""Thermal strain: the expansion α times the temperature change ΔT."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.parallel import fail_together
from gmsfem_dolfinx.physics.coefficients import coefficient
from gmsfem_dolfinx.physics.fields import Data, at_points, is_solution, is_symbolic, samples
from gmsfem_dolfinx.physics.tensors import check_symmetric
from gmsfem_dolfinx.physics.tiles.temperature import TiledTemperature

THERMAL = ("expansion", "temperature_change")


def temperature(domain: Domain, data: Any) -> Any:
    """ΔT in UFL. Unlike a material, a function of the points varies within a cell. Collective."""
    if isinstance(data, TiledTemperature):
        return data.term
    if is_solution(data):
        data = data.u
    if is_symbolic(data) or not callable(data):
        return coefficient(domain, data, "temperature_change")
    function = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 2)))
    points = function.function_space.tabulate_dof_coordinates()
    with fail_together(domain.comm):
        function.x.array[:] = at_points(data, points, (), "temperature_change")[:, 0]
    return function


def is_field(data: Data) -> bool:
    """Whether a temperature change is a solution or a Python function of the points."""
    return is_solution(data) or (callable(data) and not is_symbolic(data))


def thermal_strain(coefficients: Mapping[str, Any]) -> Any:
    """αΔT as a tensor, or None without a temperature change."""
    if "temperature_change" not in coefficients:
        return None
    expansion, change = (coefficients[name] for name in THERMAL)
    return change * (ufl.sym(expansion) if expansion.ufl_shape else expansion * ufl.Identity(3))


def check_thermal(domain: Domain, coefficients: Mapping[str, Any]) -> None:
    """Collective."""
    for name in (name for name in THERMAL if name in coefficients):
        if coefficients[name].ufl_shape:
            check_symmetric(domain, coefficients[name], name)
        elif domain.comm.allreduce(not np.isfinite(samples(domain, coefficients[name])).all()):
            raise InputError(f"{name} is not finite everywhere")
