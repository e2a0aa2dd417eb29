"""A pressure bears the weight of a fluid, and the weight stirs nothing."""

import numpy as np
import pytest
import ufl
from launch import ROOT, run_script
from scenarios import ZERO, cube, energy_error, square

import gmsfem_dolfinx as gm

WALLS = dict.fromkeys(("left", "right", "bottom", "top", "holes"), ZERO)
GRAVITY = (0, -9810)


def head(x):
    return 101325 + 9810 * (1 - x[1])


@pytest.mark.parametrize("solve", [gm.solve_fine, lambda problem: gm.offline(problem).solve()])
@pytest.mark.parametrize(
    ("domain", "source", "boundary"),
    [
        (lambda: square(0.04), GRAVITY, {}),
        (lambda: square(0.04), (3000, -9000), {}),
        (lambda: square(0.04), GRAVITY, {"top": []}),
        (lambda: square(0.04), GRAVITY, {"top": gm.Pressure(101325)}),
        (lambda: square(0.04), GRAVITY, dict.fromkeys(("left", "right"), gm.Pressure(head))),
        (cube, (0, -9810, 0), {"back": ZERO, "front": ZERO}),
    ],
    ids=["sealed", "tilted", "open", "atmosphere", "submerged", "3d"],
)
def test_water_at_rest_stays_at_rest(domain, source, boundary, solve, caplog):
    domain = domain()
    solution = solve(gm.Stokes(domain, viscosity=1e-3, source=source, boundary=WALLS | boundary))
    assert abs(solution.u.x.array).max() < 1e-7
    assert not caplog.text
    centroids = solution.p.function_space.tabulate_dof_coordinates()[:, : domain.dim]
    assert np.ptp(solution.p.x.array - centroids @ source) < 1e-6


def test_oil_rests_on_water_and_a_tilted_interface_moves():
    domain = gm.read_image(np.ones((16, 16), dtype=bool))
    walls = dict.fromkeys(("left", "right", "bottom", "top"), ZERO)
    x, basis = ufl.SpatialCoordinate(domain.mesh), gm.offline(gm.Stokes(domain, boundary=walls))
    middle = domain.box.mean(axis=0)
    level, upright = (
        basis.solve(source=ufl.as_vector([0, ufl.conditional(x[k] < middle[k], -1000, -800)]))
        for k in (1, 0)
    )
    assert level.converged
    assert abs(level.u.x.array).max() < 1e-10 * abs(upright.u.x.array).max()


def test_a_force_with_a_curl_drives_the_analytic_flow():
    domain = gm.perforated_box([(0, 0), (1, 1)], mesh_size=0.04)
    x, y = ufl.SpatialCoordinate(domain.mesh)
    stream = (x * (1 - x) * y * (1 - y)) ** 2
    exact = ufl.as_vector([stream.dx(1), -stream.dx(0)])
    source = -ufl.div(ufl.grad(exact)) + 1e4 * ufl.grad(x * y)
    walls = dict.fromkeys(("left", "right", "bottom", "top"), ZERO)
    u = gm.offline(gm.Stokes(domain, source=source, boundary=walls)).solve().u
    error, size = (gm.integrate(ufl.dot(f, f) * ufl.dx(degree=6)) for f in (u - exact, exact))
    assert (error / size) ** 0.5 < 0.02


def test_gravity_leaves_a_driven_cavity_as_it_is():
    boundary = WALLS | {"top": gm.Dirichlet((1e-6, 0))}
    light, heavy = (gm.Stokes(square(0.04), source=f, boundary=boundary) for f in (0, GRAVITY))
    assert energy_error(gm.offline(heavy).solve(tolerance=1e-6), gm.solve_fine(light)) <= 2e-6


def test_water_rests_on_three_ranks():
    script = """
    import sys
    sys.path.insert(0, sys.argv[1])
    import gmsfem_dolfinx as gm
    from scenarios import ZERO, square
    boundary = dict.fromkeys(("left", "right", "bottom", "holes"), ZERO) | {"top": gm.Pressure(1e5)}
    problem = gm.Stokes(square(0.04), source=(0, -9810), boundary=boundary)
    print(abs(gm.offline(problem).solve().u.x.array).max() < 1e-10)
    """
    assert run_script(script, ROOT / "tests", ranks=3).count("True") == 3
