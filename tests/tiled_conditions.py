"""Problems with each kind of condition, for any array of `arrays` or its mesh."""

import numpy as np

import gmsfem_dolfinx as gm

SOLID = {"young": 7.0, "poisson": 0.3}
SIDES = [("left", "right"), ("bottom", "top"), ("back", "front")]


def _all_round(domain):
    return {low: gm.Periodic(high) for low, high in SIDES[: domain.dim]}


def _vector(domain, *components):
    return components[: domain.dim]


def _in_material(domain, share):
    """A point near the left side, or some way along x."""
    start = (0.07, domain.box[1, 1] - 0.06) if domain.dim == 2 else (0.9, 2.4, 2.7)
    step = 1 if domain.dim == 2 else 6
    return np.add(start, np.eye(domain.dim)[0] * step * (share * domain.box[1, 0] // step))


def cooled(domain):
    boundary = {"holes": gm.Convection(0.3, 300), "left": gm.Flux(2)}
    return gm.Laplace(domain, source=1, boundary=boundary)


def cooled_and_held(domain):
    boundary = {"left": gm.Dirichlet(350), "top": gm.Convection(2, lambda x: 300 + x[0])}
    return gm.Laplace(domain, boundary=boundary)


def periodic_heat(domain):
    boundary = {"left": gm.Periodic("right"), "bottom": gm.Dirichlet(1)}
    return gm.Laplace(domain, source=lambda x: 1 + np.sin(x[0]), boundary=boundary)


def periodic_strip(domain):
    boundary = {"left": gm.Periodic("right"), "bottom": gm.Dirichlet(0)}
    return gm.Elasticity(domain, source=_vector(domain, 1, 0.3, 0.1), boundary=boundary, **SOLID)


def periodic_flow(domain):
    boundary = _all_round(domain) | {"holes": gm.Dirichlet(0)}
    return gm.Stokes(domain, source=_vector(domain, 1, 0.3, 0.1), boundary=boundary)


def pins(domain):
    points = [
        {"at": _in_material(domain, 0.5), "force": _vector(domain, 1, -2, 0.5)},
        {"at": _in_material(domain, 0.9), "y": 0.1},
    ]
    return gm.Elasticity(domain, boundary={"left": gm.Dirichlet(0)}, points=points, **SOLID)


def free(domain):
    heat = {"expansion": 0.01, "temperature_change": lambda x: np.sin(x[0]) + x[1] ** 2 / 9}
    return gm.Elasticity(domain, **heat, **SOLID)


def free_heat(domain):
    points = [{"at": _in_material(domain, 0), "force": 1}]
    points.append({"at": _in_material(domain, 0.9) + 0.5 * np.eye(domain.dim)[0], "force": -1})
    return gm.Laplace(domain, points=points)


def smooth_holes(domain):
    boundary = {"holes": gm.Slip(), "left": gm.Dirichlet(0), "bottom": gm.Slip()}
    return gm.Elasticity(domain, source=_vector(domain, 1, 0.3, 0.1), boundary=boundary, **SOLID)


def slipping_flow(domain):
    boundary = {"holes": gm.Slip(), "left": gm.Pressure(1), "bottom": gm.Dirichlet(0)}
    return gm.Stokes(domain, boundary=boundary | {"top": gm.Slip()})


POSES = {
    pose.__name__.replace("_", " "): pose
    for pose in (
        *(cooled, cooled_and_held, periodic_heat, periodic_strip, periodic_flow),
        *(pins, free, free_heat, smooth_holes, slipping_flow),
    )
}
