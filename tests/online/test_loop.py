"""The promise: the true error is at most twice the tolerance, and never grows."""

import itertools

import numpy as np
import pytest
import ufl
from launch import ROOT
from scenarios import NAMES, ONE_OF_EACH, ZERO, basis_of, energy_error, scenario

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.online.adaptive import bulk

PLANE = [name for name in NAMES if not name.endswith("3d")]


def check_promise(solution):
    """A run to a loose tolerance is the start of a run to a tight one, so one run tests all."""
    assert solution.converged
    for tolerance in np.logspace(-2, -8, 25):
        stop = next(step for step in solution.history if step.estimate <= tolerance)
        assert stop.error_energy <= 2 * tolerance
    for before, after in itertools.pairwise(solution.history):
        assert after.error_energy <= before.error_energy * (1 + 1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_default_settings(name):
    check_promise(basis_of(name).solve(tolerance=1e-8, reference=scenario(name)[1]))


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
@pytest.mark.parametrize("name", PLANE)
def test_stops_once_the_tolerance_is_met(name, tolerance):
    solution = basis_of(name).solve(tolerance=tolerance)
    assert energy_error(solution, scenario(name)[1]) <= 2 * tolerance
    assert all(step.estimate > tolerance for step in solution.history[:-1])


@pytest.mark.parametrize("name", PLANE)
def test_mesh_that_follows_no_coarse_grid(name):
    problem, reference = scenario(name)
    basis = gm.offline(problem, coarse_grid=(4, 3))
    check_promise(basis.solve(tolerance=1e-8, reference=reference))


@pytest.mark.parametrize("name", ["laplace-contrast", "elasticity-contrast", "stokes-cavity"])
@pytest.mark.parametrize(
    "settings",
    [
        {"modes": 1},
        {"modes": 2, "snapshots": "full"},
        {"modes": 2, "oversampling": 2},
        {"modes": 2, "space": "classic"},
        {"space": "classic", "snapshots": "full", "partition_of_unity": "multiscale"},
    ],
    ids=str,
)
def test_other_offline_spaces(name, settings):
    problem, reference = scenario(name)
    basis = gm.offline(problem, **settings)
    check_promise(basis.solve(tolerance=1e-8, marking="all", reference=reference))


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_spectral_indicator(name):
    basis, reference = basis_of(name), scenario(name)[1]
    spectral = basis.solve(tolerance=1e-8, indicator="spectral", reference=reference)
    check_promise(spectral)
    sizes = [
        [step.coarse_dofs for step in s.history] for s in (spectral, basis.solve(tolerance=1e-8))
    ]
    assert sizes[0] != sizes[1]


@pytest.mark.parametrize("coarse_grid", [(1, 1), (2, 1), (30, 30)])
@pytest.mark.parametrize("name", ["elasticity-free", "stokes-cavity"])
def test_extreme_coarse_grids(name, coarse_grid):
    problem, reference = scenario(name)
    solution = gm.offline(problem, coarse_grid=coarse_grid, modes=3).solve(
        tolerance=1e-6, marking="all"
    )
    assert solution.converged
    assert energy_error(solution, reference) <= 2e-6


def test_limits_stop_the_loop_and_say_so():
    basis = basis_of("laplace")
    offline = basis.solve(max_iterations=0, tolerance=1e-6)
    assert [step.coarse_dofs for step in offline.history] == [basis.coarse_dofs]
    assert not offline.converged
    assert len(basis.solve(max_iterations=2, tolerance=1e-9).history) == 3
    for marking in ("adaptive", "all"):
        capped = basis.solve(max_dofs=basis.coarse_dofs + 20, tolerance=1e-9, marking=marking)
        assert (capped.coarse_dofs, capped.converged) == (basis.coarse_dofs + 20, False)


def test_tolerance_below_round_off_is_missed_without_harm():
    solution = basis_of("stokes-cavity").solve(tolerance=1e-18, marking="all", max_iterations=20)
    assert not solution.converged
    assert energy_error(solution, scenario("stokes-cavity")[1]) < 1e-10


@pytest.mark.parametrize("snapshots", ["randomized", "full"])
def test_the_classic_space_sees_compartments_between_thin_barriers(snapshots):
    def conductivity(x):
        slants = [x[0] - 1.2 * x[1] + 0.5, x[0] + 0.45 * x[1] - 0.6, x[0] - 0.15 * x[1] - 0.27]
        return np.where(np.min(np.abs(slants), axis=0) < 0.022, 1e-8, 1)

    domain = gm.read_image(np.ones((60, 60), dtype=bool), pixel_size=1 / 60)
    ends = {"left": ZERO, "right": ZERO}
    problem = gm.Laplace(domain, conductivity=conductivity, source=1, boundary=ends)
    basis = gm.offline(problem, space="classic", snapshots=snapshots)
    check_promise(basis.solve(tolerance=1e-8, marking="all", reference=gm.solve_fine(problem)))


def test_oversampling_ends_at_the_next_blocks():
    problem = scenario("laplace")[0]
    far, endless = (gm.offline(problem, oversampling=layers) for layers in (100, 10**12))
    assert endless.solve().history == far.solve().history


def test_stiff_islands_in_a_cantilever_are_refined_past_the_rounded_matrix(caplog):
    def islands(x):
        return np.where(np.sin(9 * x[0]) * np.sin(9 * x[1]) > 0.5, 1e9, 1)

    domain = gm.perforated_box([(0, 0), (1, 1)], mesh_size=0.025)
    problem = gm.Elasticity(
        domain, young=islands, poisson=0.3, source=(0, 1), boundary={"left": ZERO}
    )
    basis, reference = gm.offline(problem), gm.solve_fine(problem)
    assert energy_error(basis.solve(tolerance=1e-8), reference) <= 2e-8
    assert not caplog.text
    assert not basis.solve(tolerance=1e-13).converged
    assert "round-off" in caplog.text


def test_solutions_without_energy(caplog):
    domain = scenario("laplace")[0].domain
    basis = gm.offline(gm.Laplace(domain, boundary={"left": ZERO}))
    nothing = basis.solve()
    assert nothing.converged
    assert not nothing.u.x.array.any()
    constant = basis.solve(boundary={"left": gm.Dirichlet(300)})
    assert constant.converged
    assert constant.u.x.array == pytest.approx(300, rel=1e-8)
    assert not caplog.text


def test_an_offset_in_the_dirichlet_data_costs_nothing():
    problem = scenario("laplace")[0]
    shifted = basis_of("laplace").solve(boundary={"left": gm.Dirichlet(1000)}, max_iterations=0)
    plain = basis_of("laplace").solve(max_iterations=0)
    assert shifted.estimate == pytest.approx(plain.estimate, rel=1e-3)
    assert gm.integrate((shifted.u - plain.u) * ufl.dx) == pytest.approx(
        999 * problem.domain.volume
    )


def test_dorfler_marking_takes_the_fewest_that_suffice():
    generator = np.random.default_rng(0)
    for _ in range(50):
        indicators, theta = generator.lognormal(size=30, sigma=2), generator.uniform(0.05, 0.95)
        marked = indicators[bulk(indicators, theta)]
        assert marked.sum() >= theta * indicators.sum() > marked[:-1].sum()
        assert np.array_equal(marked, np.sort(indicators)[::-1][: len(marked)])


@pytest.mark.parametrize(
    ("name", "mesh_size", "dofs", "error"),
    [("small", 0.0145, 654, 0.06e-2), ("big", 0.0105, 628, 0.035e-2)],
)
def test_a_fifth_of_the_papers_elasticity_error(name, mesh_size, dofs, error):
    holes = gm.read_holes(ROOT / "cases" / f"{name}-holes.csv")
    domain = gm.perforated_box([(0, 0), (1, 1)], holes, mesh_size=mesh_size, coarse_grid=(10, 10))
    boundary = {"holes": ZERO, "left": gm.Dirichlet(x=0), "bottom": gm.Dirichlet(y=0)}
    problem = gm.Elasticity(domain, young=1e9, poisson=0.22, source=(1e7, 1e7), boundary=boundary)
    reference = gm.solve_fine(problem)
    online = gm.offline(problem, modes=3).solve(marking="all", max_iterations=2, tolerance=1e-9)
    assert online.coarse_dofs <= dofs
    assert energy_error(online, reference) <= error
    assert energy_error(gm.offline(problem, modes=5).solve(max_iterations=0), reference) <= 0.2


@pytest.mark.parametrize(
    ("name", "mesh_size", "dofs", "error"),
    [("small", 0.0127, 532, 0.077e-2), ("big", 0.011, 593, 0.087e-2)],
)
def test_a_tenth_of_the_papers_stokes_error(name, mesh_size, dofs, error):
    holes = gm.read_holes(ROOT / "cases" / f"{name}-holes.csv")
    domain = gm.perforated_box([(0, 0), (1, 1)], holes, mesh_size=mesh_size, coarse_grid=(5, 5))
    problem = gm.Stokes(domain, source=(1, 1), boundary={"holes": ZERO})
    online = gm.offline(problem, modes=6).solve(marking="all", max_iterations=3, tolerance=1e-9)
    assert online.coarse_dofs <= dofs
    assert energy_error(online, gm.solve_fine(problem)) <= error
