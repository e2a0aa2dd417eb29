"""Reactions, probes and peaks against formulas, on meshes and on tiles."""

import json
from functools import cache

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from arrays import cell
from launch import ROOT, run_script
from scenarios import CUBE, ZERO

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.command.main import main
from gmsfem_dolfinx.results.gauges import gauges_of
from gmsfem_dolfinx.results.peak_search import peak_bounds

SIDES = ("left", "right", "bottom", "top")
both = pytest.mark.parametrize("tiles", [False, True], ids=["mesh", "tiles"])


@cache
def bar(tiles, dim=2):
    """3 long, 2 across y, and 1 across z."""
    tile = cell(0) if dim == 2 else gm.perforated_box(CUBE, [], mesh_size=0.34, periodic=True)
    array = gm.tiled(tile, (3, 2, 1)[:dim])
    return array if tiles else array.expanded()


def solved(problem, tolerance=1e-9, **load):
    return gm.offline(problem).solve(tolerance=tolerance, **load)


@both
def test_sides_that_meet_each_take_their_own_heat(tiles):
    plane = gm.Dirichlet(lambda x: 300 + 3 * x[0] + 4 * x[1])
    solution = solved(gm.Laplace(bar(tiles), conductivity=2, boundary=dict.fromkeys(SIDES, plane)))
    assert solution.reactions == pytest.approx(dict(left=-12, right=12, bottom=-24, top=24))
    assert solution.at([(0, 0), (1, 1), (2.3, 0.4), (3, 2)]) == pytest.approx(
        [300, 307, 308.5, 317]
    )
    assert solution.at((0.5, 2)) == pytest.approx(309.5)
    assert solution.peak[:2] == ("flux", pytest.approx(10))


@both
@pytest.mark.parametrize("dim", [2, 3])
def test_a_bar_in_tension(tiles, dim):
    boundary = {"left": gm.Dirichlet(x=0), "right": gm.Traction(5 * np.eye(dim)[0])}
    boundary |= {"bottom": gm.Dirichlet(y=0)} if dim == 2 else {}
    stretch = np.array([1, -0.25, -0.25])[:dim] / 2
    if dim == 3:
        boundary["left"] = gm.Dirichlet(lambda x: stretch[:, None] * x)
    plane = "stress" if dim == 2 else "strain"
    solution = solved(
        gm.Elasticity(bar(tiles, dim), young=10, poisson=0.25, plane=plane, boundary=boundary)
    )
    assert solution.reactions["left"] == pytest.approx(-10 * np.eye(dim)[0], abs=1e-7)
    points = np.random.default_rng(0).uniform(size=(4, 5, dim)) * (3, 2, 1)[:dim]
    assert solution.at(points) == pytest.approx(points * stretch, abs=1e-7)
    assert solution.peak[:2] == ("von_mises", pytest.approx(5))


@both
@pytest.mark.parametrize("dim", [2, 3])
def test_shear_flow_under_a_high_pressure(tiles, dim):
    shear = gm.Dirichlet(lambda x: np.outer(np.eye(dim)[0], 2 * x[1]))
    walls = [name for name in bar(False, dim)._side_names if name not in ("right", "holes")]
    boundary = dict.fromkeys(walls, shear) | {"right": gm.Pressure(1000)}
    solution = solved(gm.Stokes(bar(tiles, dim), viscosity=0.5, boundary=boundary))
    forces = {tuple(np.round(force[:2], 4)) for force in solution.reactions.values()}
    assert forces - {(0, 0)} == {(2000, 0), (-3, 3000), (3, -3000)}
    assert solution.at([1.7, 0.6, 0.3][:dim]) == pytest.approx([1.2, 0, 0][:dim], abs=1e-6)
    assert solution.peak[:2] == ("speed", pytest.approx(4))
    assert solution.peak.point[1] == pytest.approx(2)


@both
def test_a_channel_driven_by_a_force(tiles):
    along = gm.Dirichlet(y=0)
    boundary = {"top": ZERO, "bottom": ZERO, "left": along, "right": along}
    solution = solved(gm.Stokes(bar(tiles), source=(2, 0), boundary=boundary))
    for wall in ("top", "bottom"):
        assert solution.reactions[wall] == pytest.approx([-6, 0], abs=1e-6)
    assert solution.at((1.3, 0.5)) == pytest.approx([0.75, 0], abs=1e-7)


@both
def test_a_rough_solution_balances_the_load_that_it_was_solved_for(tiles):
    array = gm.tiled(cell(), (5, 4))
    domain = array if tiles else array.expanded()
    problem = gm.Laplace(domain, source=1, boundary={"holes": ZERO, "left": ZERO})
    rate = [3]
    load = {"source": lambda x: rate[0] + 0 * x[0], "boundary": {"top": gm.Flux(2)}}
    basis = gm.offline(problem)
    own, other, exact = basis.solve(), basis.solve(**load), gm.solve_fine(problem, **load)
    rate[0] = 0
    assert sum(own.reactions.values()) == pytest.approx(-domain.volume, rel=1e-11)
    assert sum(other.reactions.values()) == pytest.approx(-3 * domain.volume - 10, rel=1e-11)
    assert other.reactions == pytest.approx(exact.reactions, rel=1e-2)


def test_a_superposition_has_the_reactions_of_its_sum():
    basis = gm.offline(gm.Laplace(bar(False), boundary={"left": ZERO, "right": ZERO}))
    loads = [gm.Load(source=1), gm.Load(boundary={"right": gm.Dirichlet(3)})]
    mixture = gm.Superposition(basis.solve_many(loads, tolerance=1e-9)).solution([2, 5])
    assert mixture.reactions == pytest.approx({"left": -6 - 10, "right": -6 + 10})


def test_a_term_in_u_takes_its_part_of_the_source():
    def screened(u, v):
        return (ufl.inner(ufl.grad(u), ufl.grad(v)) + 4 * u * v) * ufl.dx

    problem = gm.Operator(bar(False), screened, degree=2, source=8, boundary={"left": ZERO})
    solution = gm.solve_fine(problem)  # u = 2 − 2 cosh(6 − 2x) / cosh 6
    assert solution.reactions["left"] == pytest.approx(-8 * np.tanh(6), rel=1e-4)
    assert solution.at((0.52, 1)) == pytest.approx(2 - 2 * np.cosh(4.96) / np.cosh(6), rel=1e-3)


@pytest.mark.parametrize(("unit", "corner"), [(1e-9, 0), (1, 1e6)])
def test_probes_on_warped_quadrilaterals_in_any_unit(unit, corner):
    mesh = dolfinx.mesh.create_unit_square(
        MPI.COMM_WORLD, 3, 3, dolfinx.mesh.CellType.quadrilateral
    )
    x = mesh.geometry.x
    x[:, 1] *= 1 + x[:, 0]
    x[:, :2] = (x[:, :2] + corner) * unit
    problem = gm.Laplace(gm.Domain(mesh), boundary={"left": ZERO})
    u = dolfinx.fem.Function(problem.space)
    u.interpolate(lambda x: x[1] / unit - corner)
    solution, points = gm.FineSolution(problem, u), np.array([(0.5, 1.5), (0.9, 1.2), (1, 2)])
    assert solution.at((points + corner) * unit) == pytest.approx(points[:, 1])
    with pytest.raises(gm.InputError, match="off the mesh"):
        solution.at((np.array([0.5, 1.501]) + corner) * unit)


@both
def test_points_that_miss_the_domain_are_refused(tiles):
    array = gm.tiled({"A": cell(), "B": cell(0)}, ["A.", "BA"])
    solution = solved(
        gm.Laplace(array if tiles else array.expanded(), boundary={"left": gm.Dirichlet(7)})
    )
    assert solution.at([(0.5, 0.5), (1, 1.5), (1.5, 1)]) == pytest.approx(7)
    for points, cause in (
        ([(0, 0), (1.5, 0.5)], r"\[1.5, 0.5\] lies in a hole"),
        ((1.1, 1.1), "in a hole"),
        ((2.01, 0), "outside the domain"),
        ([(0, 0, 0)], "2 finite numbers"),
        ([(0, np.nan)], "2 finite numbers"),
    ):
        with pytest.raises(gm.InputError, match=cause):
            solution.at(points)
    if tiles:
        with pytest.raises(gm.InputError, match="window has no reactions"):
            _ = solution.window().reactions


def test_the_peak_is_kirschs():
    plate = gm.perforated_box([(0, 0), (12, 12)], [(0, 0, 1)], mesh_size=0.1)
    boundary = {
        "left": gm.Dirichlet(x=0),
        "bottom": gm.Dirichlet(y=0),
        "right": gm.Traction((1, 0)),
    }
    problem = gm.Elasticity(plate, young=1, poisson=0.3, plane="stress", boundary=boundary)
    peak = gm.solve_fine(problem).peak
    assert peak.value == pytest.approx(3, rel=0.05)
    assert peak.point == pytest.approx((0, 1), abs=0.15)


ARRAYS = {
    "heat": lambda array: gm.Laplace(
        array,
        source=lambda x: np.exp(-((x[0] - 9) ** 2) - (x[1] - 7) ** 2),
        boundary={"left": ZERO},
    ),
    "solid": lambda array: gm.Elasticity(
        array, young=1e9, poisson=0.3, source=(0, -1), boundary={"left": ZERO, "top": ZERO}
    ),
    "flow": lambda array: gm.Stokes(
        array, source=(1, 0.3), boundary=dict.fromkeys(("holes", "top"), gm.Dirichlet((0.01, 0)))
    ),
}


@pytest.mark.parametrize("name", ARRAYS)
def test_the_pruned_search_finds_the_peak_of_the_whole_mesh(name):
    problem = ARRAYS[name](gm.tiled(cell(mesh_size=0.25), (22, 20)))
    solution = gm.offline(problem, coarse_grid=(22, 20), coarse_shift=False).solve()
    found, whole = solution.peak, solution.window().peak
    assert found.value == pytest.approx(whole.value, rel=1e-9)
    assert found.point == pytest.approx(whole.point)
    assert found.point == pytest.approx(np.add(found.tile, 0.5), abs=0.5001)

    cut = solution._decomposition
    kind = max(cut.layout.owned, key=cut.layout.owned.get)
    bounds = peak_bounds(cut, gauges_of(cut.system), solution._skeleton, kind)
    peaks = solution._overview.peaks.ravel()[cut.anchors(kind)[: len(bounds)]]
    assert np.all(bounds >= peaks * (1 - 1e-9))
    assert name == "flow" or np.mean(bounds < found.value) > 0.8


def test_a_solution_that_was_refined_on_a_mesh_answers_too():
    array = gm.tiled({"A": cell(0), "B": cell(0)}, ["ABA"])
    boundary = {"left": ZERO, "right": gm.Flux(2)}
    problem = gm.Laplace(array, conductivity={"A": 1, "B": 1e9}, boundary=boundary)
    solution = gm.offline(problem, coarse_grid=(2, 2)).solve(tolerance=1e-9)
    assert solution._skeleton is None
    assert solution.reactions == pytest.approx({"left": -2})
    assert solution.at((1.5, 0.5)) == pytest.approx(2)
    assert solution.peak.value == pytest.approx(2, rel=1e-4)


def test_split_tiles_answer_as_their_mesh_does():
    problem = ARRAYS["solid"](gm.tiled(cell(), (2, 2)))
    solution = gm.offline(problem, coarse_grid=(4, 6)).solve(tolerance=1e-9)
    exact, points = gm.solve_fine(problem), [(0.5, 0.1), (1, 1), (1.93, 0.66)]
    for name, force in exact.reactions.items():
        assert solution.reactions[name] == pytest.approx(force)
    assert solution.at(points) == pytest.approx(exact.at(points), rel=1e-6, abs=0)
    assert solution.peak.value == pytest.approx(exact.peak.value)


def test_on_two_ranks(tmp_path):
    script = f"""
sys.path.insert(0, {str(ROOT / "tests" / "results")!r})
import pathlib, test_answers as t
for tiles in False, True:
    t.test_a_bar_in_tension(tiles, 3)
    t.test_shear_flow_under_a_high_pressure(tiles, 2)
    t.test_points_that_miss_the_domain_are_refused(tiles)
    t.test_the_summary_has_the_answers(tiles, pathlib.Path(sys.argv[1]))
t.test_the_pruned_search_finds_the_peak_of_the_whole_mesh("heat")
"""
    run_script(script, tmp_path, ranks=2)


CASE = """
[geometry]
box = [[0, 0], [1, 1]]
mesh_size = 0.125
{geometry}
[physics]
kind = "laplace"
source = 2
[boundary]
left = {{ value = 0 }}
[online]
tolerance = 1e-8
[output]
probes = [[1, 0.5], [0, 0]]
"""


@both
def test_the_summary_has_the_answers(tiles, tmp_path):
    case, geometry = tmp_path / "case.toml", "repeat = [1, 3]" * tiles
    if MPI.COMM_WORLD.rank == 0:
        case.write_text(CASE.format(geometry=geometry))  # u = x (2 − x)
    assert main(["solve", str(case), f"--out={tmp_path}/out"]) == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["reactions"] == pytest.approx({"left": -6 if tiles else -2})
    assert summary["probes"] == pytest.approx([1, 0], abs=3e-3)
    peak = summary["peak"]
    assert (peak["quantity"], "tile" in peak) == ("flux", tiles)
    assert (peak["value"], peak["point"][0]) == pytest.approx((2, 0), abs=0.15)


@pytest.mark.parametrize(
    ("probes", "cause"), [("[[0.5, 0.5]]", "lies in a hole"), ("[0.5, 0.5]", "a list of points")]
)
def test_a_bad_probe_is_refused_before_the_solve(probes, cause, tmp_path, capsys):
    (case := tmp_path / "case.toml").write_text(CASE.format(geometry="holes = [[0.5, 0.5, 0.2]]"))
    assert main(["solve", str(case), f"--out={tmp_path}/out", f"--set=output.probes={probes}"]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
