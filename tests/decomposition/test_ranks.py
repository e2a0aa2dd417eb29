"""The number of ranks changes nothing."""

import json
from functools import cache

import pytest
from launch import ROOT, run, run_script

IMPORTS = f"""
import json, sys
sys.path.insert(0, {str(ROOT / "tests")!r})
from mpi4py import MPI
import dolfinx, numpy as np, ufl
import gmsfem_dolfinx as gm
from scenarios import *
world = MPI.COMM_WORLD
"""

SOLVES = """
results = {}
for name, settings in [
    ("laplace-contrast", {}),
    ("laplace", {"coarse_grid": (1, 1)}),
    ("elasticity-free", {"coarse_grid": (4, 3)}),
    ("elasticity-clamped", {"space": "classic", "oversampling": 2}),
    ("stokes-cavity", {}),
    ("stokes-channel", {"space": "classic", "modes": 1, "coarse_grid": (3, 4)}),
    ("stokes-3d", {}),
]:
    problem, reference = scenario(name)
    solution = gm.offline(problem, **settings).solve(tolerance=1e-6, marking="all")
    results[name] = solution.errors(reference) | {
        "first": [solution.history[0].coarse_dofs, solution.history[0].estimate],
        "norm": gm.integrate(ufl.inner(solution.u, solution.u) * ufl.dx),
        "fine": energy_error(gm.solve_fine(problem), reference),
    }
if world.rank == 0:
    print(json.dumps(results))
"""


@cache
def results(ranks):
    return json.loads(run_script(IMPORTS + SOLVES, ranks=ranks))


@pytest.mark.parametrize("ranks", [2, 3])
def test_same_solution_as_on_one_rank(ranks):
    for name, result in results(ranks).items():
        assert result["error_energy"] <= 2e-6, name
        assert result.get("error_pressure", 0) <= 1e-4, name
        assert result["fine"] <= 1e-7, name
        assert result["first"] == pytest.approx(results(1)[name]["first"], rel=1e-4), name
        assert result["norm"] == pytest.approx(results(1)[name]["norm"], rel=1e-5), name


def test_users_meshes_shares_and_reuse_on_three_ranks():
    script = """
# A ghosted mesh on a communicator of its own; one with fewer cells than ranks.
group = world.Split(world.rank > 0)
for mesh in (
    dolfinx.mesh.create_unit_square(group, 12, 9, ghost_mode=dolfinx.mesh.GhostMode.shared_facet),
    dolfinx.mesh.create_unit_square(world, 1, 1),
):
    problem = gm.Stokes(gm.Domain(mesh), source=(1, 2), boundary={"left": ZERO})
    assert energy_error(gm.offline(problem).solve(tolerance=1e-6), gm.solve_fine(problem)) <= 2e-6

def plate(depth):
    weak = lambda x: 1 - depth * (np.hypot(x[0] - 0.5, x[1] - 0.6) < 0.08)
    domain = square(0.0125, (12, 12))
    return gm.Laplace(domain, conductivity=weak, source=1, boundary={"left": ZERO})

basis = gm.offline(plate(0))
cells = basis._model.layout.partition.blocks.sizes
held = world.allgather(cells[basis._model.layout.held].sum() / cells.sum())
assert max(held) < 0.5 and max(held) < 1.25 * min(held), held
changed = basis.updated(plate(0.99))
assert energy_error(changed.solve(tolerance=1e-6), gm.solve_fine(changed.problem)) <= 2e-6
"""
    assert run_script(IMPORTS + script + "print('done')", ranks=3).count("done") == 3


def test_one_rank_alone_may_read_the_energy():
    script = """
problem = gm.Laplace(notched(), boundary={"left": ZERO, "right": gm.Dirichlet(1)})
square = gm.Domain(dolfinx.mesh.create_unit_square(world, 3, 3))
sheet = gm.Laplace(gm.tiled(square, (2, 6)), boundary={"left": ZERO, "right": gm.Dirichlet(1)})
tiled = gm.offline(sheet).solve(tolerance=1e-8)
found = gm.offline(problem).solve(tolerance=1e-8), gm.solve_fine(problem)
found += tiled, tiled.window([(0, 0), (1, 2)])
if world.rank == 0:
    print(*(one.energy for one in found))
"""
    ours, fine, whole, part = map(float, run_script(IMPORTS + script, ranks=2).split())
    assert [ours, whole, part] == pytest.approx([fine, 3, 0.5])


def test_solutions_hold_no_communicators():
    script = """
problem = gm.Stokes(notched(4), source=(1, 0), boundary={"left": ZERO})
mixes = gm.Superposition([gm.offline(problem).solve()])
print(len([mixes.solution([1.0]) for _ in range(1500)]))
"""
    assert run_script(IMPORTS + script, ranks=2).count("1500") == 2


def test_an_error_on_one_rank_ends_all():
    script = """
def source(x):
    if world.rank == 1:
        raise KeyError("only here")
    return x[0]

gm.Laplace(notched(), source=source, boundary={"left": ZERO})
"""
    done = run("-c", IMPORTS + script, ranks=2)
    assert done.returncode != 0
    assert "only here" in done.stderr
