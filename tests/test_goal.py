"""Solving for one number, against that number in a plain solve."""

import numpy as np
import pytest
import ufl
from launch import run_script
from scenarios import SQUARE, ZERO, basis_of, notched, scenario

import gmsfem_dolfinx as gm

BOX = [(0.6, 0.3), (0.8, 0.5)]


def mean_in_box(solution, field):
    system = solution.problem.system
    inside = np.all((BOX[0] <= system.centroids()) & (system.centroids() <= BOX[1]), axis=1)
    weight = system.cell_function(inside * 1.0, "weight")
    return gm.integrate(field * weight * ufl.dx) / gm.integrate(weight * ufl.dx)


@pytest.mark.parametrize("method", ["adaptive", "cg"])
@pytest.mark.parametrize(
    ("name", "field", "component", "expression"),
    [
        ("laplace-contrast", "u", "", lambda s: s.u),
        ("elasticity-free", "stress", "xy", lambda s: s.problem.stress(s.u)[0, 1]),
        ("stokes-channel", "u", "x", lambda s: s.u[0]),
        ("stokes-cavity", "p", "", lambda s: s.p),
    ],
)
def test_a_mean_is_within_the_tolerance(name, field, component, expression, method):
    plain, goal = scenario(name)[1], gm.Goal(region=BOX, field=field, component=component)
    solution = basis_of(name).solve(goal=goal, tolerance=1e-5, method=method)
    exact = mean_in_box(plain, expression(plain))
    assert solution.converged
    assert all(abs(step.goal / exact - 1) <= 2 * step.goal_estimate for step in solution.history)
    assert solution.goal_estimate <= 1e-5 < solution.estimate


@pytest.mark.parametrize(
    ("name", "side", "component"),
    [("laplace", "left", ""), ("elasticity-clamped", "left", "x"), ("stokes-cavity", "top", "x")],
)
def test_a_reaction(name, side, component):
    exact = np.ravel(gm.solve_fine(scenario(name)[0]).reactions[side])[0]
    solution = basis_of(name).solve(
        goal=gm.Goal(reaction=side, component=component), tolerance=1e-5
    )
    assert solution.goal == pytest.approx(exact, rel=2e-5)


def test_a_functional_in_three_dimensions():
    problem, plain = scenario("laplace-3d")
    goal = gm.Goal(form=lambda u: u * problem.domain.ds("right"))
    solution = basis_of("laplace-3d").solve(goal=goal, tolerance=1e-6)
    assert solution.goal == pytest.approx(gm.integrate(goal.form(plain.u)), rel=2e-6)


def test_a_probe_on_two_ranks_ignores_an_offset():
    script = """
        from mpi4py import MPI
        import dolfinx
        import gmsfem_dolfinx as gm

        domain = gm.Domain(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 40, 40))
        ends = {"left": gm.Dirichlet(1e6), "right": gm.Dirichlet(1e6 + 1)}
        layers = gm.Laplace(domain, conductivity=lambda x: 1 + 2 * (x[0] > 0.5), boundary=ends)
        solution = gm.offline(layers).solve(goal=gm.Goal(at=(0.31, 0.5)), tolerance=1e-5)
        assert abs(solution.goal - 1e6 - 1.5 * 0.31) < 1e-5, solution.goal
    """
    run_script(script, ranks=2)


def test_as_many_functions_for_the_energy_leave_a_local_goal_far_worse():
    holes = gm.random_packing(SQUARE, porosity=0.8, radius=0.02)
    domain = gm.perforated_box(SQUARE, holes, mesh_size=0.012)
    problem = gm.Laplace(domain, source=1, boundary={"holes": ZERO})
    basis, plain = gm.offline(problem, coarse_grid=(16, 16)), gm.solve_fine(problem)
    for_goal = basis.solve(goal=gm.Goal(region=BOX), tolerance=1e-3)
    for_energy = basis.solve(tolerance=1e-8, max_dofs=for_goal.coarse_dofs)
    exact = mean_in_box(plain, plain.u)
    assert abs(mean_in_box(for_energy, for_energy.u) - exact) > 10 * abs(for_goal.goal - exact)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "exactly one of"),
        ({"at": (0.5, 0.5)}, "lies in a hole"),
        ({"at": (0.1, 0.1), "component": "x"}, "no component"),
        ({"at": (0.1, 0.1), "field": "flux"}, "a component such as 'x'"),
        ({"at": (0.1, 0.1), "field": "p"}, "unknown linear field"),
        ({"region": [(2, 2), (3, 3)]}, "holds no cell"),
        ({"form": lambda u: u**2 * ufl.dx}, "linear"),
        ({"form": "u * dx"}, "Python function"),
    ],
)
def test_refusals(keys, message):
    basis = gm.offline(gm.Laplace(notched(), source=1, boundary={"left": ZERO}))
    with pytest.raises(gm.InputError, match=message):
        basis.solve(goal=gm.Goal(**keys))
