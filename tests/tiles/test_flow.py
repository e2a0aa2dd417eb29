"""Inflows, sealed fluid and weight, on an array as on its expanded domain."""

import numpy as np
import pytest
import ufl
from arrays import array, assert_agrees, cell, grouped, pockets
from scenarios import ZERO

import gmsfem_dolfinx as gm

SIDES = ("left", "right", "bottom", "top", "back", "front")


def closed(domain, *but):
    return {name: ZERO for name in ("holes", *SIDES[: 2 * domain.dim]) if name not in but}


def swirl(dim):
    return lambda x: np.array([np.sin(x[1]), 0.3 * x[0] - 9.81, x[0] * x[1]])[:dim]


def box(dim):
    return gm.tiled(grouped(dim), (3, 2, 2)[:dim])


@pytest.mark.parametrize("viscosity", [1e-3, {"band": 100, "default": 1}], ids=["even", "layered"])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_parabolic_inflow(dim, viscosity):
    def pose(domain):
        inflow = {"left": gm.Dirichlet((1, 0, 0)[:dim], profile="parabolic")}
        return gm.Stokes(domain, viscosity=viscosity, boundary=closed(domain, "right") | inflow)

    assert_agrees(pose, box(dim))


@pytest.mark.parametrize("openings", [(), ("top",), ("left", "right"), ("left", "top")], ids=str)
@pytest.mark.parametrize("dim", [2, 3])
def test_a_varying_force(dim, openings):
    def pose(domain):
        return gm.Stokes(domain, source=swirl(dim), boundary=closed(domain, *openings))

    assert_agrees(pose, box(dim))


@pytest.mark.parametrize("coarse_grid", [(4, 3), (2, 2), (8, 6)], ids=str)
@pytest.mark.parametrize("openings", [("left", "right"), ("top",), ()], ids=str)
def test_sealed_pockets_beside_open_channels(openings, coarse_grid):
    def pose(domain):
        boundary = closed(domain) | dict.fromkeys(openings, gm.Pressure(lambda x: 5 - x[0]))
        return gm.Stokes(domain, source=swirl(2), boundary=boundary)

    assert_agrees(pose, gm.tiled(pockets(), (4, 3)), coarse_grid=coarse_grid)


def test_heavier_fluid_in_some_tiles_and_slip_walls():
    def pose(domain):
        slip = {"left": gm.Dirichlet(x=0), "bottom": [gm.Dirichlet(y=0), gm.Traction((1, 0))]}
        weight = {"B": (0, -12), "default": (0, -10)}
        return gm.Stokes(domain, source=weight, boundary=closed(domain, "top") | slip)

    assert_agrees(pose, array("mixed"))


def test_openings_in_the_tiles_own_groups():
    def pose(domain):
        wells = {"floor": gm.Pressure(lambda x: x[0] ** 2), "wire": ZERO}
        return gm.Stokes(domain, source=(0, -1), boundary=closed(domain) | wells)

    assert_agrees(pose, box(2))


def test_balanced_flow_through_sealed_fluid():
    def pose(domain):
        through = gm.Dirichlet((1, 0), profile="parabolic")
        return gm.Stokes(domain, boundary=closed(domain) | {"left": through, "right": through})

    assert_agrees(pose, box(2))


def test_sealed_fluid_may_move_as_a_whole():
    def pose(domain):
        belt = dict.fromkeys(closed(domain), gm.Dirichlet((0.7, 0.1)))
        return gm.Stokes(domain, source=swirl(2), boundary=belt)

    assert_agrees(pose, array("mixed"))


def test_a_net_flux_into_sealed_fluid_is_refused():
    inflow = {"left": gm.Dirichlet((1, 0), profile="parabolic")}
    with pytest.raises(gm.InputError, match=r"net flux of -1\.33333"):
        gm.Stokes(box(2), boundary=closed(box(2)) | inflow)


@pytest.mark.parametrize("openings", [(), ("top",), ("left", "right", "top")], ids=str)
@pytest.mark.parametrize("name", ["mixed", "slab"])
def test_water_at_rest(name, openings):
    domain = array(name)
    head = gm.Pressure(lambda x: 101325 + 9810 * (domain.box[1, 1] - x[1]))
    boundary = closed(domain) | dict.fromkeys(openings, head)
    weight = (0, -9810, 0)[: domain.dim]
    problem = gm.Stokes(domain, viscosity=1e-3, source=weight, boundary=boundary)
    solution = gm.offline(problem, coarse_grid=domain.repeat).solve(tolerance=1e-6)
    assert solution.converged
    assert abs(solution.u.x.array).max() < 1e-12
    assert solution.errors(gm.solve_fine(problem))["error_pressure"] < 1e-12


def test_layered_water_at_rest():
    domain = gm.tiled({"A": cell(), "B": cell()}, ["AAA", "AAA", "BBB"])
    weight = {"A": (0, -9810), "B": (0, -10050)}
    problem = gm.Stokes(domain, viscosity=1e-3, source=weight, boundary=closed(domain, "top"))
    solution = gm.offline(problem, coarse_grid=domain.repeat).solve(tolerance=1e-6)
    assert solution.converged
    assert abs(solution.u.x.array).max() < 1e-8
    depth = 3 - ufl.SpatialCoordinate(domain.expanded().mesh)[1]
    exact = 9810 * depth + 240 * ufl.max_value(depth - 2, 0)
    assert gm.integrate(solution.p * ufl.dx) == pytest.approx(gm.integrate(exact * ufl.dx))
