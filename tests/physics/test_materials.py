"""Tensor coefficients, thermal strain and quadratic elements, against exact answers."""

import json

import numpy as np
import pytest
import pyvista
from dolfinx import fem
from launch import run_script

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.command.main import main

TIGHT = {"tolerance": 1e-9}
K = [[10, 3], [3, 1]]
ROOT = np.random.default_rng(0).normal(size=(6, 6))
C = ROOT @ ROOT.T + np.eye(6)
VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
HELD = {"left": gm.Dirichlet(0)}
ROLLERS = {"left": gm.Dirichlet(x=0), "bottom": gm.Dirichlet(y=0)}


def box(dim=2, cells=4):
    return gm.read_image(np.ones((cells,) * dim, int), pixel_size=1 / cells)


def layers():
    """Tiles A on the left and B on the right, two high."""
    return gm.tiled({"A": box(), "B": box()}, ["AB", "AB"])


def all_sides(dim, value):
    sides = ["left", "right", "bottom", "top", "back", "front"][: 2 * dim]
    return dict.fromkeys(sides, gm.Dirichlet(value))


def saved(solution, folder):
    return pyvista.read(solution.save(folder / "u.vtu"))


def rows(grid, values):
    return pytest.approx(np.tile(np.ravel(values), (len(grid), 1)), abs=1e-6)


@pytest.mark.parametrize("given", [np.array(K), lambda x: [[10 + 0 * x[0], 3], [3, 1]]])
def test_a_tensor_turns_the_flux(given, tmp_path):
    problem = gm.Laplace(box(), conductivity=given, boundary=all_sides(2, lambda x: x[0]))
    flux = saved(gm.offline(problem).solve(**TIGHT), tmp_path)["flux"]
    assert flux == rows(flux, [-10, -3, 0])


def test_tensors_by_tile_are_saved_and_updated(tmp_path):
    def posed(along):
        table = {"A": np.diag([along, 40]), "B": 2}
        return gm.Laplace(domain, conductivity=table, boundary=HELD | {"right": gm.Dirichlet(1)})

    domain = layers()
    gm.offline(posed(3)).save(tmp_path / "basis")
    basis = gm.load_basis(tmp_path / "basis", posed(3))
    assert basis.solve(**TIGHT).energy == pytest.approx(2 / (1 / 3 + 1 / 2))
    assert basis.updated(posed(5)).solve(**TIGHT).energy == pytest.approx(2 / (1 / 5 + 1 / 2))
    with pytest.raises(gm.InputError):
        gm.load_basis(tmp_path / "basis", posed(5))


def test_upscaled_tensors_go_straight_back_in():
    cell = gm.perforated_box([(0, 0), (1, 1)], [(0.4, 0.55, 0.25)], mesh_size=0.15)
    found = gm.upscale(cell, gm.Elasticity, young=1, poisson=0.3, plane="stress").tensor
    again = gm.upscale(box(), gm.Elasticity, stiffness=found, plane="stress")
    assert again.tensor == pytest.approx(found)
    result = gm.upscale(box(), gm.Laplace, conductivity=np.diag([3, 40]))
    assert result.tensor == pytest.approx(np.diag([3, 40]), abs=1e-6)
    assert result.tortuosity == pytest.approx([1, 1])


@pytest.mark.parametrize(("dim", "plane"), [(2, "strain"), (2, "stress"), (3, "strain")])
def test_a_heated_crystal_obeys_hookes_law(dim, plane, tmp_path):
    gradient, expansion = np.pad(ROOT[:dim, :dim], (0, 3 - dim)), C[:3, :3] / 100
    problem = gm.Elasticity(
        box(dim, 2),
        stiffness=C,
        plane=plane,
        expansion=expansion,
        temperature_change=20,
        boundary=all_sides(dim, lambda x: (gradient @ x)[:dim]),
    )
    strain = (gradient + gradient.T) / 2 - 20 * expansion
    vector = np.bincount(VOIGT.ravel(), strain.ravel())
    stress, free = np.zeros(6), [0, 1, 5] if plane == "stress" else list(range(6))
    stress[free] = np.linalg.solve(np.linalg.inv(C)[np.ix_(free, free)], vector[free])
    grid = saved(gm.offline(problem).solve(**TIGHT), tmp_path)
    for name in ("stress", "nodal_stress"):
        assert grid[name] == rows(grid[name], stress[VOIGT])
    assert grid["nodal_von_mises"] == pytest.approx(grid["von_mises"][0])


def test_a_clamped_body_stays_where_it_is(tmp_path):
    material = {"young": 200, "poisson": 0.3, "expansion": 1e-3, "temperature_change": 50}
    for domain in (box(), layers()):
        problem = gm.Elasticity(domain, **material, boundary=all_sides(2, 0))
        solution = gm.offline(problem).solve()
        assert solution.converged and abs(solution.u.x.array).max() < 1e-14
    stress = saved(solution.window(), tmp_path)["stress"]
    assert stress == rows(stress, -200 * 1e-3 * 50 / (1 - 2 * 0.3) * np.eye(3))


def test_tiles_between_walls_share_a_basis_at_any_temperature(tmp_path):
    def posed(change):
        material = {"young": 200, "poisson": 0, "expansion": {"A": 1e-3, "B": 3e-3}}
        walls = {"left": gm.Dirichlet(0), "right": gm.Dirichlet(x=0)}
        walls |= dict.fromkeys(("bottom", "top"), gm.Dirichlet(y=0))
        return gm.Elasticity(
            domain, **material, plane="stress", temperature_change=change, degree=2, boundary=walls
        )

    domain = layers()
    gm.offline(posed(1)).save(tmp_path / "basis")
    solution = gm.load_basis(tmp_path / "basis", posed(50)).solve(**TIGHT)
    along, across = -200 * 50 * 2e-3, -200 * 50 * np.array([1e-3, 3e-3, 1e-3, 3e-3])
    peaks = pyvista.read(solution.save(tmp_path / "overview"))["peak_von_mises"]
    assert peaks == pytest.approx(np.sqrt(along**2 - along * across + across**2))


def test_a_solution_keeps_the_temperature_that_it_was_solved_with(tmp_path):
    domain = box()
    change = fem.Constant(domain.mesh, 10.0)
    material = {"young": 1, "poisson": 0.3, "expansion": 0.01, "temperature_change": change}
    basis = gm.offline(gm.Elasticity(domain, **material, plane="stress", boundary=ROLLERS))
    first = basis.solve(**TIGHT)
    change.value = 20
    second = basis.solve(**TIGHT)
    tripled = gm.Superposition([second]).solution([3])
    for solution, strain in ((first, 0.1), (second, 0.2), (tripled, 0.6)):
        grid = saved(solution, tmp_path)
        assert grid["u"] == pytest.approx(strain * grid.points, abs=1e-8)
        assert abs(grid["stress"]).max() < 1e-7


def test_a_case_takes_its_temperature_from_another(tmp_path):
    """A bar between walls, 100 degrees warmer at one end, bears the stress of the mean."""
    (tmp_path / "heat.toml").write_text("""
        physics = { kind = "laplace", conductivity = [[3, 0], [0, 40]] }
        boundary = { left = { value = 0 }, right = { value = 100 } }
        online = { tolerance = 1e-9 }""")
    (tmp_path / "case.toml").write_text("""
        geometry = { box = [[0, 0], [1, 1]], mesh_size = 0.2 }
        boundary = { left.x = 0, right.x = 0, bottom.y = 0, top.y = 0 }
        online = { tolerance = 1e-9 }
        [physics]
        kind = "elasticity"
        stiffness = [[200, 0, 0], [0, 70, 0], [0, 0, 30]]
        plane = "stress"
        degree = 2
        expansion = 1e-3
        temperature_change = "heat.toml"
        """)
    assert main(["solve", str(tmp_path / "case.toml"), "--out", str(tmp_path / "out")]) == 0
    grid = pyvista.read(tmp_path / "out" / "solution.vtu")
    assert grid["nodal_stress"][:, 0] == pytest.approx(-200 * 1e-3 * 50)
    assert grid["nodal_stress"][:, 4] == pytest.approx(-7 * grid.points[:, 0], abs=1e-6)


@pytest.mark.parametrize("is_solved", [True, False])
def test_a_temperature_may_differ_from_tile_to_tile(is_solved, tmp_path):
    """Between walls, u' = α (1 + ν) / (1 − ν) (T − mean T)."""
    domain, ends = layers(), HELD | {"right": gm.Dirichlet(100)}
    heat = gm.offline(gm.Laplace(domain, boundary=ends)).solve(**TIGHT)
    material = {"young": 200, "poisson": 0.25, "expansion": 1e-3, "degree": 2}
    material["temperature_change"] = heat if is_solved else lambda x: 50 * x[0]
    walls = ROLLERS | {"right": gm.Dirichlet(x=0), "top": gm.Dirichlet(y=0)}
    solution = gm.offline(gm.Elasticity(domain, **material, boundary=walls)).solve(**TIGHT)
    grid = saved(solution.window([(1, 0), (2, 2)]), tmp_path)
    x = grid.points[:, 0]
    assert grid["u"][:, 0] == pytest.approx(1e-3 * 5 / 3 * 25 * x * (x - 2), abs=1e-8)
    assert grid["nodal_stress"][:, 0] == pytest.approx(-200 * 1e-3 * 50 / (1 - 2 * 0.25))
    peaks = pyvista.read(solution.save(tmp_path / "overview"))["peak_von_mises"]
    assert grid["von_mises"].max() * (1 - 1e-6) < peaks.max() < grid["nodal_von_mises"].max() + 1e-6
    with pytest.raises(gm.InputError, match="expanded"):
        gm.Elasticity(domain, **material, plane="stress", boundary=walls)


@pytest.mark.parametrize("dim", [2, 3])
def test_quadratic_tiles_hold_a_parabola(dim):
    domain = gm.tiled(box(dim, 2), (2,) * dim)
    problem = gm.Laplace(domain, degree=2, source=1, boundary=HELD)
    solution = gm.offline(problem).solve(**TIGHT)
    x = solution.u.function_space.tabulate_dof_coordinates()[:, 0]
    assert problem.fine_dofs == 9**dim
    assert solution.u.x.array == pytest.approx(x * (4 - x) / 2, abs=1e-7)


def test_quadratic_elements_do_not_lock(caplog):
    """Quartic elements on this mesh sag by 1.019, and linear ones by 0.739."""
    holes = [(0.3, 0.3, 0.12), (0.7, 0.65, 0.15)]
    domain = gm.perforated_box([(0, 0), (1, 1)], holes, mesh_size=0.04)
    boundary = HELD | {"holes": gm.Dirichlet(0), "right": gm.Traction((0, -1))}
    problem = gm.Elasticity(domain, young=1, poisson=0.4999, degree=2, boundary=boundary)
    u = gm.offline(problem).solve().u
    assert gm.integrate(-u[1] * domain.ds("right")) == pytest.approx(1.019, rel=0.01)
    assert "likely to lock" not in caplog.text


def test_quadratic_tetrahedra_do_not_lock():
    """Plain quadratic elements sag by 2.80 at ν = 0.49, and by only 2.17 at 0.4999."""
    domain = gm.perforated_box([(0, 0, 0), (1, 1, 1)], [(0.5, 0.5, 0.5, 0.2)], mesh_size=0.16)
    boundary = HELD | {"holes": gm.Dirichlet(0), "right": gm.Traction((0, -1, 0))}
    problem = gm.Elasticity(domain, young=1, poisson=0.4999, degree=2, boundary=boundary)
    solution = gm.offline(problem).solve(tolerance=1e-6)
    sag = gm.integrate(-solution.u[1] * domain.ds("right"))
    assert sag == pytest.approx(2.80, rel=0.03)
    # The matrix and the functional take the cells' means in different ways.
    assert gm.integrate(problem.form(solution.u, solution.u)) == pytest.approx(sag, rel=1e-5)


def test_nafems_le1(tmp_path):
    (tmp_path / "le1.geo").write_text("""
        Point(1) = {0, 0, 0};
        Point(2) = {2, 0, 0, 0.002}; Point(3) = {3.25, 0, 0, 0.1};
        Point(4) = {0, 2.75, 0, 0.1}; Point(5) = {0, 1, 0, 0.1};
        Line(1) = {2, 3}; Ellipse(2) = {3, 1, 3, 4}; Line(3) = {4, 5}; Ellipse(4) = {5, 1, 2, 2};
        Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
        Physical Curve("outer") = {2}; Physical Surface("plate") = {1};
        """)
    (tmp_path / "case.toml").write_text("""
        geometry = { mesh = "le1.geo" }
        physics = { kind = "elasticity", young = 2e5, poisson = 0.3, plane = "stress", degree = 2 }
        boundary = { left.x = 0, bottom.y = 0, outer.pressure = -10 }
        online = { tolerance = 1e-6 }""")
    assert main(["solve", str(tmp_path / "case.toml"), "--out", str(tmp_path / "out")]) == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    grid = pyvista.read(tmp_path / "out" / summary["solution"])
    stress = grid["nodal_stress"][grid.find_closest_point((2, 0, 0))]
    assert stress[4] == pytest.approx(92.7, rel=0.005)


STEEL = {"young": 1, "poisson": 0.3}


@pytest.mark.parametrize(
    ("physics", "keywords", "message"),
    [
        (gm.Laplace, {"conductivity": [[1, 0.5], [0, 1]]}, "symmetric"),
        (gm.Laplace, {"conductivity": [[1e-20, 2e-20], [2e-20, 1e-20]]}, "positive definite"),
        (gm.Laplace, {"conductivity": {"default": [[1, 0], [0, 0]]}}, "positive definite"),
        (gm.Laplace, {"conductivity": [[1, 0], [0, np.nan]]}, "finite"),
        (gm.Laplace, {"conductivity": [1, 2]}, "2 × 2"),
        (gm.Laplace, {"conductivity": np.eye(3).tolist()}, "2 × 2"),
        (gm.Laplace, {"degree": 3}, "1 or 2"),
        (gm.Elasticity, {"stiffness": 5}, "3 × 3 or 6 × 6"),
        (gm.Elasticity, {"stiffness": -C}, "positive definite"),
        (gm.Elasticity, {"stiffness": C, "young": 1}, "not both"),
        (gm.Elasticity, {"young": 1}, "poisson"),
        (gm.Elasticity, STEEL | {"temperature_change": 1}, "needs expansion"),
        (gm.Elasticity, STEEL | {"expansion": ROOT[:3, :3]}, "symmetric"),
        (gm.Elasticity, {"stiffness": np.eye(3), "expansion": 1, "temperature_change": 1}, "6 × 6"),
    ],
)
def test_impossible_materials_are_refused(physics, keywords, message):
    with pytest.raises(gm.InputError, match=message):
        physics(box(), **keywords, boundary=HELD)


def test_ranks_share_tensors_temperatures_and_nodal_stresses():
    script = """
        import numpy as np, pytest
        import gmsfem_dolfinx as gm
        from gmsfem_dolfinx.results.vtk import to_grid
        domain = gm.read_image(np.ones((6, 6), int), pixel_size=1 / 6)
        ends = {"left": gm.Dirichlet(0), "right": gm.Dirichlet(100)}
        heat = gm.offline(gm.Laplace(domain, conductivity=[[3, 0], [0, 40]], boundary=ends))
        walls = dict.fromkeys(("left", "right"), gm.Dirichlet(x=0))
        walls |= dict.fromkeys(("bottom", "top"), gm.Dirichlet(y=0))
        for change in (heat.solve(tolerance=1e-9), lambda x: 100 * x[0]):
            problem = gm.Elasticity(
                domain, stiffness=np.diag([200, 70, 30]), plane="stress", degree=2,
                expansion=1e-3, temperature_change=change, boundary=walls,
            )
            solution = gm.offline(problem).solve(tolerance=1e-9)
            grid = to_grid(problem.system, solution.u, None)
            assert grid["nodal_stress"][:, 0] == pytest.approx(-10)
            assert grid["nodal_stress"][:, 4] == pytest.approx(-7 * grid.points[:, 0], abs=1e-6)
        array = gm.tiled(domain, (3, 2))
        heat = gm.offline(gm.Laplace(array, boundary=ends)).solve(tolerance=1e-9)
        problem = gm.Elasticity(
            array, young=200, poisson=0.25, degree=2, expansion=1e-3, temperature_change=heat,
            boundary=walls,
        )
        near = gm.offline(problem).solve(tolerance=1e-9).window([(1, 0), (3, 2)])
        assert to_grid(near._system, near.u, None)["nodal_stress"][:, 0] == pytest.approx(-20)
        with pytest.raises(gm.InputError, match="positive definite"):
            corner = lambda x: [[1, 2 * (x[0] + x[1] < 0.2)], [2 * (x[0] + x[1] < 0.2), 1]]
            gm.Laplace(domain, conductivity=corner, boundary=ends)
    """
    run_script(script, ranks=2)
