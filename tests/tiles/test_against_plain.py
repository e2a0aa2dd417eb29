"""Tiled solutions agree with plain DOLFINx solves on the expanded domain."""

import pytest
import ufl
from arrays import DOMAINS, PHYSICS, cell, posed
from launch import run_script

import gmsfem_dolfinx as gm


@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.parametrize("physics", PHYSICS)
def test_every_physics_on_every_array(physics, name):
    problem, reference = posed(physics, name)
    basis = gm.offline(problem, coarse_grid=problem.domain.repeat)
    assert problem.fine_dofs == reference.problem.fine_dofs
    for tolerance in (1e-2, 1e-7):
        solution = basis.solve(tolerance=tolerance)
        errors = solution.errors(reference)
        assert solution.converged
        assert errors["error_energy"] <= 2 * tolerance
    assert errors.get("error_pressure", 0) < 1e-5
    assert solution.energy == pytest.approx(solution.window().energy, rel=1e-9)


@pytest.mark.parametrize("method", ["cg", "adaptive"])
@pytest.mark.parametrize("coarse_grid", [(5, 4), (3, 2), (1, 1), (10, 12), (2, 8)], ids=str)
@pytest.mark.parametrize("name", ["mixed", "pieces"])
@pytest.mark.parametrize("physics", PHYSICS)
def test_coarse_cells_may_hold_several_tiles_or_part_of_one(physics, name, coarse_grid, method):
    problem, reference = posed(physics, name)
    basis = gm.offline(problem, coarse_grid=coarse_grid)
    assert basis.settings["coarse_grid"] == coarse_grid
    assert basis.solve(tolerance=1e-5, method=method).errors(reference)["error_energy"] <= 2e-5


@pytest.mark.parametrize(
    ("name", "coarse_grid"),
    [("plate", (7, 5)), ("mixed", (3, 4)), ("pieces", (5, 2)), ("lattice", (3, 3, 3))],
    ids=str,
)
@pytest.mark.parametrize("physics", PHYSICS)
def test_coarse_cells_may_end_in_the_middles_of_tiles(physics, name, coarse_grid):
    problem, reference = posed(physics, name)
    basis = gm.offline(problem, coarse_grid=coarse_grid, coarse_shift=True)
    assert (basis.settings["coarse_grid"], basis.settings["coarse_shift"]) == (coarse_grid, True)
    assert basis.solve(tolerance=1e-5).errors(reference)["error_energy"] <= 2e-5


@pytest.mark.parametrize(("shift", "blocks", "neighborhoods"), [(False, 2, 12), (True, 9, 25)])
def test_the_kinds_do_not_grow_with_the_array(shift, blocks, neighborhoods):
    for count in (10, 40):
        problem = gm.Laplace(gm.tiled(cell(), (count, count)), boundary={"left": gm.Dirichlet(0)})
        model = gm.offline(problem, coarse_grid=(count // 2,) * 2, coarse_shift=shift)._model
        assert len(model.blocks) == blocks
        assert len(model.modes) == neighborhoods


@pytest.mark.parametrize("physics", PHYSICS)
def test_a_window_holds_the_field_of_its_tiles(physics):
    problem, reference = posed(physics, "mixed")
    window = gm.offline(problem, coarse_grid=(3, 2)).solve(tolerance=1e-8).window([(1, 1), (4, 3)])
    assert window.problem.domain.box.tolist() == [[1, 1], [4, 3]]
    x = ufl.SpatialCoordinate(reference.problem.domain.mesh)
    inside = ufl.conditional(ufl.And(abs(x[0] - 2.5) < 1.5, abs(x[1] - 2) < 1), 1, 0)
    for ours, theirs in ((window.u, reference.u), (window.p, reference.p)):
        if theirs is not None:
            expected = gm.integrate(inside * ufl.inner(theirs, theirs) * ufl.dx)
            assert gm.integrate(ufl.inner(ours, ours) * ufl.dx) == pytest.approx(expected, rel=1e-6)


def test_results_do_not_depend_on_the_ranks():
    script = """
import arrays, gmsfem_dolfinx as gm
for physics in arrays.PHYSICS:
    for name, grid, method in (
        ("plate", None, "cg"), ("mixed", (3, 2), "adaptive"), ("one", None, "cg"),
        ("pieces", (10, 8), "cg"), ("lattice", (3, 3, 3), "cg"),
    ):
        problem, reference = arrays.posed(physics, name)
        solution = gm.offline(problem, coarse_grid=grid).solve(tolerance=1e-3, method=method)
        error = solution.errors(reference)["error_energy"]
        assert error <= 2e-3
        if problem.domain.comm.rank == 0:
            print(solution.coarse_dofs, solution.energy, error)
"""
    one, *more = ([float(x) for x in run_script(script, ranks=n).split()] for n in (1, 2, 3))
    assert len(one) == 45
    assert more == [pytest.approx(one, rel=1e-4, abs=1e-9)] * 2
