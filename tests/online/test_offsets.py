"""A part of the solution without energy changes neither the result nor the iterations."""

import numpy as np
import pytest
import ufl
from scenarios import SQUARE, ZERO, inclusions, square

import gmsfem_dolfinx as gm

OUTSIDE = ("left", "right", "bottom", "top", "holes")


def heat(level):
    boundary = {"left": gm.Dirichlet(level), "right": gm.Dirichlet(level + 0.01)}
    return gm.Laplace(square(0.04), conductivity=inclusions, boundary=boundary)


def cooling(level):
    def form(u, v):
        return ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx + 50 * u * v * ufl.ds

    boundary = dict.fromkeys(OUTSIDE, gm.Flux(50 * level))
    return gm.Operator(square(0.04), form, source=1, boundary=boundary)


def turn(x, level):
    return level * np.array([1 - x[1], 2 + x[0]])


def grips(level):
    boundary = {
        "left": gm.Dirichlet(lambda x: turn(x, level)),
        "right": gm.Dirichlet(lambda x: turn(x, level) + np.array([[0.01], [0]])),
    }
    return gm.Elasticity(square(0.04), young=2e11, poisson=0.3, boundary=boundary)


def reservoir(level):
    ends = {"left": gm.Pressure(level + 0.01), "right": gm.Pressure(level)}
    return gm.Stokes(square(0.04), boundary=dict.fromkeys(OUTSIDE, ZERO) | ends)


@pytest.mark.parametrize(
    ("problem", "level", "offset"),
    [
        (heat, 300, lambda x: 300),
        (cooling, 293, lambda x: 293),
        (grips, 50, lambda x: turn(x, 50).T.ravel()),
        (reservoir, 101325, lambda x: 0),
    ],
)
def test_an_offset_changes_nothing(problem, level, offset, caplog):
    plain, shifted = (gm.offline(problem(one)).solve(tolerance=1e-4) for one in (0, level))
    assert shifted.converged
    assert not caplog.text
    assert [s.coarse_dofs for s in shifted.history] == [s.coarse_dofs for s in plain.history]
    points, values = shifted.u.function_space.tabulate_dof_coordinates().T, plain.u.x.array
    assert shifted.u.x.array - offset(points) == pytest.approx(values, abs=1e-6 * np.ptp(values))
    if plain.p is not None:
        assert shifted.p.x.array - level == pytest.approx(plain.p.x.array, abs=1e-8)


def test_an_offset_that_swamps_the_solution_is_told_and_the_loop_stops(caplog):
    solution = gm.offline(heat(1e9)).solve(tolerance=1e-8)
    assert not solution.converged
    assert "round-off" in caplog.text
    assert len(solution.history) < 20


def test_a_stiff_body_that_is_barely_cooled_keeps_its_heat_balance():
    def form(u, v):
        return 1e6 * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx + 1e-4 * u * v * ufl.ds

    problem = gm.Operator(gm.perforated_box(SQUARE, mesh_size=0.05), form, source=1)
    solution = gm.offline(problem).solve(tolerance=1e-3)
    assert gm.integrate(1e-4 * solution.u * ufl.ds) == pytest.approx(1, rel=1e-10)
