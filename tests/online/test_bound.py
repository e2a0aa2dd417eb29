"""The proved bound lies above the error, and within ten times it."""

import pytest
from scenarios import basis_of, energy_error, scenario

import gmsfem_dolfinx as gm


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("laplace", {}),
        ("laplace-3d", {}),
        ("laplace-contrast", {"modes": 1}),
        ("laplace-contrast", {"space": "classic"}),
        ("elasticity-clamped", {"space": "classic", "partition_of_unity": "multiscale"}),
        ("elasticity-contrast", {}),
    ],
    ids=str,
)
def test_the_bound_holds_at_every_iteration(name, settings):
    problem, reference = scenario(name)
    basis, iterates = gm.offline(problem, snapshots="full", **settings), []
    last = basis.solve(tolerance=1e-5, callback=iterates.append)
    assert all(one.bound is None or one.bound >= energy_error(one, reference) for one in iterates)
    assert iterates[-1].bound is not None
    for solution in (last, basis.solve(max_iterations=0), basis.solve(tolerance=1e-2)):
        assert 1 <= solution.bound / energy_error(solution, reference) <= 10


def test_there_is_none_where_the_proof_does_not_hold():
    assert basis_of("laplace").solve().bound is None
    flow = gm.offline(scenario("stokes-channel")[0], snapshots="full")
    assert flow.solve(tolerance=0.1).bound is None
