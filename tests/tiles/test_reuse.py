"""Tiled bases, saved and updated."""

import numpy as np
import pytest
from arrays import PHYSICS, assert_near, cell, grouped, posed
from launch import run_script
from scenarios import ZERO

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.decomposition.tiled.decomposition import TiledDecomposition
from gmsfem_dolfinx.modes.finder import ModeFinder

ROWS = ["AAAAAAAA", "AABAAAAA", "AAAAAAAA", "AAAAAAAA", "AAAAAAAA", "AAAAAAAA"]
GRID = {"coarse_grid": (8, 6)}


def plate(rows=ROWS, young=None, held="left", hole=0.15):
    tiles = {"C": cell(0), "A": cell(), "B": cell(hole)}
    domain = gm.tiled({name: tile for name, tile in tiles.items() if name in "".join(rows)}, rows)
    young = {"default": 1} | (young or {})
    return gm.Elasticity(domain, young=young, poisson=0.3, source=(0, 1), boundary={held: ZERO})


def with_row(row):
    return [*ROWS[:4], row, ROWS[5]]


@pytest.fixture
def work(monkeypatch):
    """The blocks that are condensed, and the neighborhoods whose modes are found."""
    done = []

    def count(owner, name):
        method = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: done.append(name) or method(*given))

    count(TiledDecomposition, "condensed")
    count(ModeFinder, "find")
    return done


@pytest.mark.parametrize(
    ("change", "blocks", "neighborhoods"),
    [
        ({}, 0, 0),
        ({"rows": with_row("AAAAABAA")}, 0, 0),
        ({"rows": with_row("AAAABBAA")}, 0, 2),
        ({"rows": with_row("AAAAACAA")}, 1, 4),
        ({"rows": with_row("AAAAA.AA")}, 0, 4),
        ({"young": {"B": 5}}, 1, 4),
        ({"hole": 0.2}, 1, 4),
    ],
    ids=["same", "known", "pair", "new tile", "gap", "material", "new mesh"],
)
def test_an_update_computes_only_the_new_kinds(change, blocks, neighborhoods, work):
    basis, problem = gm.offline(plate(), **GRID), plate(**change)
    work.clear()
    updated = basis.updated(problem)
    assert (work.count("condensed"), work.count("find")) == (blocks, neighborhoods)
    solution, rebuilt = (
        one.solve(tolerance=1e-6) for one in (updated, gm.offline(problem, **GRID))
    )
    assert [step.estimate for step in solution.history] == pytest.approx(
        [step.estimate for step in rebuilt.history], rel=1e-4
    )
    assert_near(solution, gm.solve_fine(problem), 1e-6)


def test_an_update_may_change_everything():
    small, large = (gm.tiled(grouped(unit=unit), (4, 3)) for unit in (1.0, 2.0))
    solid, flow = {"young": 1, "poisson": 0.3}, {"boundary": {"holes": ZERO}, "source": (1, 0)}
    problems = [
        gm.Laplace(small, source=1, boundary={"holes": ZERO}),
        gm.Laplace(large, source=1, boundary={"holes": ZERO}),
        gm.Laplace(large, source=1, boundary={"wire": ZERO}),
        gm.Elasticity(large, **solid, **flow),
        gm.Elasticity(large, plane="stress", **solid, **flow),
        gm.Stokes(large, **flow),
        gm.Stokes(gm.tiled(grouped(unit=2.0), (5, 7), mirror=True), **flow),
    ]
    basis = gm.offline(problems[0], coarse_grid=(4, 3))
    for problem in problems[1:]:
        basis = basis.updated(problem)
        assert_near(basis.solve(tolerance=1e-6), gm.solve_fine(problem), 1e-6)


@pytest.mark.parametrize("coarse_grid", [None, (3, 2), (10, 8)], ids=str)
@pytest.mark.parametrize("physics", PHYSICS)
def test_loading_finds_no_modes_and_changes_nothing(physics, coarse_grid, tmp_path, work):
    problem = posed(physics, "mixed")[0]
    basis = gm.offline(problem, coarse_grid=coarse_grid)
    basis.save(tmp_path / "basis")
    work.clear()
    loaded = gm.load_basis(tmp_path / "basis", problem)
    assert "find" not in work
    assert loaded.settings == basis.settings
    before, after = ([step.estimate for step in b.solve().history] for b in (basis, loaded))
    assert after == pytest.approx(before, rel=1e-6)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"rows": with_row("AAAAABAA")}, "another mesh"),
        ({"rows": ROWS[::-1]}, "another mesh"),
        ({"rows": ROWS[:-1]}, "another mesh"),
        ({"young": {"B": 1.0001}}, "another operator"),
        ({"held": "right"}, "constrained unknowns"),
    ],
    ids=["one tile", "upside down", "fewer rows", "material", "constraints"],
)
def test_another_problem_is_refused(change, cause, tmp_path):
    gm.offline(plate()).save(tmp_path / "basis")
    with pytest.raises(gm.InputError, match=cause):
        gm.load_basis(tmp_path / "basis", plate(**change))
    with pytest.raises(gm.InputError, match="another mesh"):
        gm.load_basis(tmp_path / "basis", plate().expanded())


def test_a_basis_loads_on_another_number_of_ranks(tmp_path):
    script = """
import pathlib, sys, arrays, gmsfem_dolfinx as gm
for physics, name in (("elasticity", "mixed"), ("stokes", "one")):
    problem, path = arrays.posed(physics, name)[0], pathlib.Path(sys.argv[1]) / name
    if problem.domain.comm.size == 2:
        gm.offline(problem, coarse_grid=problem.domain.repeat).save(path)
    solution = gm.load_basis(path, problem).solve()
    if problem.domain.comm.rank == 0:
        print(solution.history[0].estimate, solution.energy)
"""
    saved, loaded = (run_script(script, tmp_path, ranks=n).split() for n in (2, 1))
    assert len(saved) == 4
    assert np.double(loaded) == pytest.approx(np.double(saved), rel=1e-6, abs=1e-12)
