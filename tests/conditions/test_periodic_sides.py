"""Periodic conditions, against waves and published drags."""

import numpy as np
import pytest
import ufl
from shapes import bent, misfit, solved

import gmsfem_dolfinx as gm

ALL_ROUND = {"left": gm.Periodic("right"), "bottom": gm.Periodic("top")}


def wave(x):
    return np.sin(2 * np.pi * (x[0] + x[1]) + 1)


@pytest.mark.parametrize("coarse_grid", [(1, 1), (2, 3), (5, 4)], ids=str)
def test_a_wave_runs_through_a_periodic_square(coarse_grid):
    problem = gm.Laplace(bent((48, 48)), source=wave, boundary=ALL_ROUND)
    solution = solved(problem, coarse_grid=coarse_grid)
    assert misfit(solution, lambda x: wave(x.T) / (8 * np.pi**2)) < 0.02


@pytest.mark.parametrize("counts", [(24, 4), (24, 3, 3)], ids=str)
def test_a_shear_wave_runs_through_a_skew_cell(counts):
    dim = len(counts)
    across, lean = np.eye(dim)[1], np.eye(dim) + 0.4 * np.eye(dim, k=1)
    boundary = {side: gm.Periodic(side + 1) for side in range(1, 2 * dim, 2)}
    problem = gm.Elasticity(
        bent(counts, lambda x: x @ lean),
        young=2.6,
        poisson=0.3,
        source=lambda x: np.outer(across, np.cos(2 * np.pi * x[0])) * 4 * np.pi**2,
        boundary=boundary,
    )
    assert misfit(solved(problem), lambda x: np.outer(np.cos(2 * np.pi * x[:, 0]), across)) < 0.02


@pytest.mark.parametrize("centre", [(0.5, 0.5), (0.1, 0.8)])
def test_the_drag_of_sangani_and_acrivos(centre):
    hole = (*centre, (0.2 / np.pi) ** 0.5)
    cell = gm.perforated_box([(0, 0), (1, 1)], [hole], mesh_size=0.025, periodic=True)
    problem = gm.Stokes(cell, source=(1, 0), boundary=ALL_ROUND | {"holes": gm.Dirichlet(0)})
    solution = solved(problem, 1e-6)
    assert 1 / gm.integrate(solution.u[0] * ufl.dx) == pytest.approx(51.53, rel=0.01)
    assert solution.reactions["holes"] == pytest.approx([-cell.volume, 0], abs=1e-9)


def test_a_saved_basis_stays_periodic(tmp_path):
    domain, held = bent((12, 12)), {"bottom": gm.Dirichlet(0)}
    problem = gm.Laplace(domain, source=wave, boundary=held | {"left": gm.Periodic("right")})
    gm.offline(problem).save(tmp_path / "strip.basis")
    solution = gm.load_basis(tmp_path / "strip.basis", problem).solve(tolerance=1e-8)
    assert solution.errors(gm.solve_fine(problem))["error_energy"] < 2e-8
    assert np.ptp(solution.at([(0, 0.4), (1, 0.4)])) < 1e-15
    with pytest.raises(gm.InputError):
        gm.load_basis(tmp_path / "strip.basis", gm.Laplace(domain, boundary=held))


@pytest.mark.parametrize(
    ("boundary", "cause"),
    [
        ({"left": gm.Periodic("top")}, "do not match"),
        ({"left": gm.Periodic("left")}, "with itself"),
        ({"left": gm.Periodic("rigth")}, "rigth"),
        ({"left": gm.Periodic("right"), "right": gm.Flux(1)}, "no other condition"),
        ({"left": gm.Periodic("right"), "top": gm.Dirichlet(lambda x: x[0])}, "values differ"),
    ],
)
def test_refusals(boundary, cause):
    with pytest.raises(gm.InputError, match=cause):
        gm.Laplace(bent((4, 4)), boundary=boundary)


def test_sides_that_were_meshed_apart_are_refused():
    domain = bent((4, 4), lambda x: x + np.outer(0.1 * x[:, 0] * np.sin(np.pi * x[:, 1]), (0, 1)))
    with pytest.raises(gm.InputError, match="do not match"):
        gm.Laplace(domain, boundary={"left": gm.Periodic("right")})
