"""The forms of the problems on voxels. A ``Problem`` has them only with a mesh and conditions."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import ufl

from gmsfem_dolfinx.physics.elasticity import Elasticity
from gmsfem_dolfinx.physics.problem import Problem
from gmsfem_dolfinx.physics.rotated import rotated_viscous_form
from gmsfem_dolfinx.physics.stokes import Stokes


class Law(NamedTuple):
    """a(u, v); and of v the flux, the stress in 3D, or for flow the divergence."""

    form: ufl.Form
    derived: ufl.core.expr.Expr


def law_of(
    physics: type[Problem], coefficients: Mapping[str, Any], plane: str | None, u: Any, v: Any
) -> Law:
    if physics is Stokes:
        return Law(rotated_viscous_form(coefficients["viscosity"], u, v), ufl.div(v))
    if physics is Elasticity:
        return _elastic(coefficients["young"], coefficients["poisson"], plane == "stress", u, v)
    flux = -coefficients["conductivity"] * ufl.grad(v)
    return Law(-ufl.inner(ufl.grad(u), flux) * ufl.dx, flux)


def _elastic(young: Any, poisson: Any, is_thin: bool, u: Any, v: Any) -> Law:
    shear = young / (2 * (1 + poisson))
    tension = 2 * shear * poisson / (1 - (1 if is_thin else 2) * poisson) * ufl.div(v)
    stress = 2 * shear * ufl.sym(ufl.grad(v)) + tension * ufl.Identity(len(v))
    form = ufl.inner(ufl.sym(ufl.grad(u)), stress) * ufl.dx
    if len(v) == 3:
        return Law(form, stress)
    across = 0 if is_thin else tension
    return Law(form, ufl.as_matrix([[*stress[0, :], 0], [*stress[1, :], 0], [0, 0, across]]))
