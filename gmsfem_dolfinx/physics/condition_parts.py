"""What a condition prescribes, pushes with and refuses, on a mesh and on tiles alike."""

import dolfinx
import numpy as np
import ufl

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.physics.conditions import (
    Condition,
    Convection,
    Dirichlet,
    Flux,
    Pressure,
    Slip,
    Traction,
)
from gmsfem_dolfinx.physics.fields import Data


def parts_of(condition: Dirichlet, width: int) -> list[tuple[str, list[int], Data]]:
    """Each key that a condition gives, with its components and its data."""
    if condition.value is not None:
        return [("value", list(range(width)), condition.value)]
    given = zip("xyz", (condition.x, condition.y, condition.z), strict=True)
    return [(key, [k], data) for k, (key, data) in enumerate(given) if data is not None]


def components_of(condition: Dirichlet, width: int) -> list[int]:
    return [k for _, components, _ in parts_of(condition, width) for k in components]


def kind_of(condition: Condition) -> str:
    return type(condition).__name__.lower()


def check_fits(name: str, condition: Condition, shape: tuple[int, ...], domain: Domain) -> None:
    """Refuse a condition that does not suit the solution's shape, or its boundary."""
    if isinstance(condition, Dirichlet):
        for key, components, _ in parts_of(condition, 1):
            if key != "value" and (not shape or components[0] >= shape[0]):
                raise InputError(f"boundary '{name}': the solution has no component {key}")
        return
    kind = kind_of(condition)
    if isinstance(condition, Slip) and shape != (domain.dim,):
        raise InputError(
            f"boundary '{name}': slip is for displacements and velocities. For a scalar, a plane "
            "of symmetry needs no condition."
        )
    if isinstance(condition, Flux | Convection if shape else Traction | Pressure):
        fitting = "traction or pressure" if shape else "flux"
        raise InputError(f"boundary '{name}': this problem takes {fitting}, not {kind}")
    if domain._measures.runs_inside(name):
        raise InputError(f"boundary '{name}' runs inside the domain, so it takes no {kind}")


def negative_transfer(name: str) -> InputError:
    return InputError(f"{name}.transfer must be finite and not negative")


def surface_force(
    condition: Condition, data: ufl.core.expr.Expr, test: ufl.Argument, facets: np.ndarray
) -> ufl.Form:
    """The linear form of a flux, a traction or a pressure on some facets."""
    mesh = test.ufl_function_space().mesh
    force = -data * ufl.FacetNormal(mesh) if isinstance(condition, Pressure) else data
    tags = dolfinx.mesh.meshtags(mesh, mesh.topology.dim - 1, facets, 1)
    return ufl.inner(force, test) * ufl.ds(1, domain=mesh, subdomain_data=tags)


def parabola(points: np.ndarray, box: np.ndarray, dim: int) -> np.ndarray:
    """The inflow profile of a boundary with this bounding box, as a column."""
    low, high = box
    across = np.argsort(low - high)[: dim - 1]
    t = (points - low)[:, across] / (high - low)[across]
    return np.prod(4 * t * (1 - t), axis=1, keepdims=True)
