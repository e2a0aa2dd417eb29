"""On tiles, each condition gives what it gives on their mesh, which the other tests check."""

import numpy as np
import pytest
from arrays import array, assert_agrees, cell
from launch import run_script
from tiled_conditions import POSES

import gmsfem_dolfinx as gm


@pytest.mark.parametrize("name", ["plate", "mixed", "one", "lattice"])
@pytest.mark.parametrize("pose", POSES)
def test_every_condition_on_every_array(pose, name):
    solution = assert_agrees(POSES[pose], array(name))
    reference = gm.solve_fine(POSES[pose](array(name).expanded()))
    assert solution.energy == pytest.approx(reference.energy, rel=1e-6)
    assert solution.reactions.keys() == reference.reactions.keys()
    for boundary, force in reference.reactions.items():
        assert solution.reactions[boundary] == pytest.approx(force, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(
    ("coarse_grid", "shift"), [((1, 1), False), ((3, 2), False), ((14, 10), False), ((7, 5), True)]
)
@pytest.mark.parametrize("pose", POSES)
def test_coarse_cells_need_not_be_tiles(pose, coarse_grid, shift):
    problem = POSES[pose](array("plate"))
    basis = gm.offline(problem, coarse_grid=coarse_grid, coarse_shift=shift)
    errors = basis.solve(tolerance=1e-5).errors(gm.solve_fine(problem.expanded()))
    assert errors["error_energy"] <= 2e-5


@pytest.mark.parametrize("pose", POSES)
def test_a_saved_basis_keeps_its_conditions(pose, tmp_path):
    problem = POSES[pose](array("mixed"))
    (basis := gm.offline(problem, coarse_grid=(5, 4))).save(tmp_path / "tiles.basis")
    again = gm.load_basis(tmp_path / "tiles.basis", problem).solve(tolerance=1e-6)
    assert again.energy == pytest.approx(basis.solve(tolerance=1e-6).energy, rel=1e-6)


def test_unbalanced_loads_are_refused_with_their_resultants():
    shear = {"left": gm.Traction((0, -1)), "right": gm.Traction((0, 1))}
    with pytest.raises(gm.InputError, match=r"force is \(0, 0\), and their moment .* is 35\."):
        gm.offline(gm.Elasticity(array("plate"), young=1, poisson=0.3, boundary=shear)).solve()


def test_a_large_periodic_array_carries_the_flow_of_its_cells():
    boundary = {"left": gm.Periodic("right"), "bottom": gm.Periodic("top")}
    flow = {"source": (1, 0), "boundary": boundary | {"holes": gm.Dirichlet(0)}}
    solution = gm.offline(gm.Stokes(gm.tiled(cell(), (40, 30)), **flow)).solve(tolerance=1e-3)
    one = gm.solve_fine(gm.Stokes(cell(), **flow))
    assert solution.energy == pytest.approx(1200 * one.energy, rel=1e-4)


@pytest.mark.parametrize(
    "goal",
    [gm.Goal(at=(3.1, 2.07), component="y"), gm.Goal(region=[(1, 1), (2.5, 2)], component="x")],
    ids=["point", "region"],
)
@pytest.mark.parametrize("pose", ["pins", "free", "periodic flow"])
def test_goals(pose, goal):
    problem = POSES[pose](array("plate"))
    exact = gm.offline(problem.expanded()).solve(goal=goal, tolerance=1e-7).goal
    solution = gm.offline(problem, coarse_grid=(7, 5)).solve(goal=goal, tolerance=1e-3)
    assert solution.converged
    assert solution.goal == pytest.approx(exact, rel=2e-3)
    if goal.at is not None:
        assert gm.solve_fine(problem.expanded()).at([goal.at])[0, 1] == pytest.approx(exact)


def test_two_ranks_give_the_energies_of_one():
    script = """
        from arrays import array
        from tiled_conditions import POSES
        import gmsfem_dolfinx as gm

        for name in ("mixed", "lattice"):
            for pose in POSES.values():
                tiled = pose(array(name))
                meshed, grid = tiled.expanded(), tiled.domain.repeat
                fine = gm.solve_fine(meshed)
                for problem in (tiled, meshed):
                    solution = gm.offline(problem, coarse_grid=grid).solve(tolerance=1e-6)
                    errors = solution.errors(fine)
                    assert errors["error_energy"] < 2e-6 and errors["error_l2"] < 1e-4, pose
                if tiled.domain.comm.rank == 0:
                    print(fine.energy)
    """
    energies = np.array(run_script(script, ranks=2).split(), dtype=float)
    domains = [array(name).expanded() for name in ("mixed", "lattice")]
    expected = [gm.solve_fine(pose(domain)).energy for domain in domains for pose in POSES.values()]
    assert energies == pytest.approx(expected, rel=1e-8)
