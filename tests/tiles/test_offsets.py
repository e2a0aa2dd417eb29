"""What strains nothing changes neither the iterations nor the error."""

import numpy as np
import pytest
from arrays import array, assert_agrees, cell, posed
from scenarios import ZERO

import gmsfem_dolfinx as gm


def estimates(solution):
    return [step.estimate for step in solution.history]


def test_room_temperature():
    def heat(level):
        boundary = {"left": gm.Dirichlet(level), "right": gm.Dirichlet(level + 0.01)}
        return lambda domain: gm.Laplace(domain, source=1e-3, boundary=boundary)

    cold, warm = (assert_agrees(heat(level), array("mixed"), 1e-7) for level in (0, 300))
    assert estimates(warm) == pytest.approx(estimates(cold), rel=0.02)
    assert warm.energy == pytest.approx(cold.energy, rel=1e-8)


@pytest.mark.parametrize("name", ["mixed", "lattice"])
def test_a_shifted_and_turned_grip(name):
    dim = array(name).dim

    def solid(size):
        grip = gm.Dirichlet(lambda x: size * np.array([3 - x[1], x[0] + x[2], -x[1]])[:dim])
        boundary = {"left": grip, "right": gm.Traction((1, 1, 0)[:dim])}
        return lambda domain: gm.Elasticity(domain, young=1e3, poisson=0.3, boundary=boundary)

    still, moved = (assert_agrees(solid(size), array(name), 1e-7) for size in (0, 50))
    assert estimates(moved) == pytest.approx(estimates(still), rel=0.02)
    assert moved.energy == pytest.approx(still.energy, rel=1e-8)


def test_each_body_has_its_own_offset():
    def pose(domain):
        steps = gm.Dirichlet(lambda x: np.where(x[1] > 1.5, 300.0, -7e4))
        return gm.Laplace(domain, source=1e-2, boundary={"left": steps})

    assert_agrees(pose, gm.tiled({"A": cell()}, ["AAAA", "....", "AAA."]), 1e-7)


def test_an_offset_alone_takes_no_iteration():
    problem = gm.Laplace(array("mixed"), boundary={"holes": gm.Dirichlet(300)})
    solution = gm.offline(problem).solve(tolerance=1e-10)
    assert (solution.converged, len(solution.history), solution.energy) == (True, 1, 0)
    assert solution.u.x.array == pytest.approx(300, rel=1e-14)


@pytest.mark.parametrize("ripple", [0, 1e-2])
def test_atmospheric_pressure(ripple):
    def flow(level):
        inlet = gm.Pressure(lambda x: level + 0.1 + ripple * np.sin(x[1] ** 2))
        boundary = dict.fromkeys(("holes", "top", "bottom"), ZERO)
        boundary |= {"left": inlet, "right": gm.Pressure(level)}
        return lambda domain: gm.Stokes(domain, boundary=boundary)

    domain = gm.tiled(cell(), (2, 30))
    gauge, absolute = (assert_agrees(flow(level), domain, 1e-8) for level in (0, 101325))
    assert absolute.errors(gauge)["error_energy"] < 2e-8
    assert absolute.p.x.array - 101325 == pytest.approx(gauge.p.x.array, abs=1e-7)


@pytest.mark.parametrize("method", ["cg", "adaptive"])
@pytest.mark.parametrize("physics", ["laplace", "elasticity"])
def test_full_snapshots_prove_a_bound(physics, method):
    problem, reference = posed(physics, "mixed")
    basis = gm.offline(problem, coarse_grid=(5, 4), snapshots="full")
    for tolerance in (1e-2, 1e-5):
        solution = basis.solve(tolerance=tolerance, method=method)
        assert 1 <= solution.bound / solution.errors(reference)["error_energy"] <= 10
