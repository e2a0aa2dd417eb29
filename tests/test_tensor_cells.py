"""Quadrilaterals and hexahedra: voxels, files and users' meshes, against exact answers."""

import json

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
import pyvista
import ufl
from dolfinx import fem
from launch import run_script

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.command.main import main

ENDS = {"left": gm.Dirichlet(1), "right": gm.Dirichlet(0)}
SIDES = ["left", "right", "bottom", "top", "back", "front"]


def unit_box(dim, count, jitter=0.0):
    """Its inner nodes are moved by up to ``jitter`` cells, but not along y."""
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    shape = dolfinx.mesh.CellType.quadrilateral if dim == 2 else dolfinx.mesh.CellType.hexahedron
    mesh = create(MPI.COMM_WORLD, *[count] * dim, shape)
    x = mesh.geometry.x[:, :dim]
    shifts = np.random.default_rng(0).uniform(-jitter, jitter, x.shape) / count
    x += shifts * (abs(x - 0.5) < 0.499) * (np.arange(dim) != 1)
    return gm.Domain(mesh)


def voxels(image, **keywords):
    return gm.read_image(np.asarray(image, np.uint8), cells="voxels", **keywords)


def cell_count(domain):
    return domain.mesh.topology.index_map(domain.dim).size_global


@pytest.mark.parametrize("width", [2, 4, 8])
def test_a_square_duct_of_few_voxels_has_its_permeability(width):
    image = np.zeros((width + 2, width + 2, 4))
    image[1:-1, 1:-1] = 1
    permeability = gm.upscale(voxels(image), gm.Stokes).tensor[0, 0]
    assert permeability == pytest.approx(0.0351443 * width**4 / (width + 2) ** 2, rel=0.012)


@pytest.mark.parametrize("width", [2, 7])
def test_tetrahedra_in_a_narrow_duct_get_a_note(width):
    duct = gm.read_image(np.pad(np.ones((width, width, 2)), ((1, 1), (1, 1), (0, 0))))
    notes = gm.upscale(duct, gm.Stokes, axes=["x"]).notes
    assert any("too permeable" in note for note in notes) == (width == 2)


def test_a_throat_between_large_pores_carries_no_more_than_its_own_length_allows():
    image = np.ones((8, 8, 12))
    image[:, :, 2:10], image[3:5, 3:5] = 0, 1
    flow = gm.upscale(voxels(image), gm.Stokes).tensor[0, 0] * 8**2 / 12
    # Its ends resist about as much as one more width of it.
    assert 0.0351443 * 2**4 / (8 + 2 * 2) < flow < 0.0351443 * 2**4 / 8


@pytest.mark.parametrize("dim", [2, 3])
def test_distorted_cells_hold_a_uniform_stretch_exactly(dim, tmp_path):
    domain = unit_box(dim, 4, jitter=0.25)
    rollers = {"left": gm.Dirichlet(x=0), "bottom": gm.Dirichlet(y=0), "back": gm.Dirichlet(z=0)}
    boundary = dict(list(rollers.items())[:dim]) | {"right": gm.Traction(6 * np.eye(dim)[0])}
    plane = "stress" if dim == 2 else "strain"
    problem = gm.Elasticity(domain, young=2, poisson=0.25, plane=plane, boundary=boundary)
    grid = pyvista.read(gm.offline(problem).solve(tolerance=1e-9).save(tmp_path / "u"))
    assert domain.volume == pytest.approx(1, rel=1e-12)
    assert grid["u"] == pytest.approx(grid.points * (3, -0.75, -0.75), abs=1e-7)
    assert grid["von_mises"] == pytest.approx(6, rel=1e-6)
    sizes = grid.compute_cell_sizes()["Area" if dim == 2 else "Volume"]
    assert (len(sizes), sizes.sum()) == pytest.approx((4**dim, 1), rel=0.02)


@pytest.mark.parametrize(("dim", "jitter", "thick"), [(2, 0, 5), (2, 0.25, 1), (3, 0.25, 5)])
def test_layers_in_shear_are_exact_where_the_rotated_element_would_fail(dim, jitter, thick):
    def profile(x):
        speed = np.minimum(x[1], 0.5) + np.maximum(x[1] - 0.5, 0) / thick
        return np.outer(np.eye(dim)[0], speed)

    problem = gm.Stokes(
        unit_box(dim, 4, jitter),
        viscosity=lambda x: np.where(x[1] < 0.5, 1, thick),
        boundary=dict.fromkeys(SIDES[: 2 * dim], gm.Dirichlet(profile)),
    )
    solution, exact = gm.offline(problem).solve(tolerance=1e-9), fem.Function(problem.space)
    exact.interpolate(profile)
    assert solution.u.x.array == pytest.approx(exact.x.array, abs=1e-7)
    assert solution.energy == pytest.approx(0.5 + 0.5 / thick, rel=1e-7)


def test_an_inflow_on_few_pixels_carries_its_exact_flux(tmp_path):
    domain = voxels(np.ones((3, 12)), pixel_size=1 / 3)
    x = ufl.SpatialCoordinate(domain.mesh)
    inflows = [
        gm.Dirichlet((1, 0), profile="parabolic"),
        gm.Dirichlet(lambda x: (4 * x[1] * (1 - x[1]), 0)),
        gm.Dirichlet(ufl.as_vector([4 * x[1] * (1 - x[1]), 0])),
    ]
    for inflow in inflows:
        walls = {"left": inflow, "top": gm.Dirichlet(0), "bottom": gm.Dirichlet(0)}
        solution = gm.solve_fine(gm.Stokes(domain, boundary=walls))
        assert gm.integrate(solution.u[0] * domain.ds("right")) == pytest.approx(2 / 3)
    pressure = pyvista.read(solution.save(tmp_path / "u"))["p"].reshape(3, 12).mean(axis=0)
    assert 3 * np.diff(pressure)[5:7] == pytest.approx(-8, rel=1e-3)


def test_layered_water_stays_at_rest_on_pixels():
    image = np.ones((8, 8))
    image[:4], image[3:6, 2:4] = 2, 0
    walls = dict.fromkeys([*SIDES[:4], "holes"], gm.Dirichlet(0))
    domain = voxels(image, domain_value=[1, 2])
    problem = gm.Stokes(domain, source={1: (0, -3), 2: (0, -1)}, boundary=walls)
    solution = gm.solve_fine(problem)
    assert abs(solution.u.x.array).max() < 1e-12
    assert np.ptp(solution.p.x.array) == pytest.approx(3.5 * 3 + 3.5 * 1)


@pytest.mark.parametrize("dim", [2, 3])
def test_voxels_and_simplices_have_the_same_vertices_and_pieces(dim):
    image = np.random.default_rng(1).integers(-1, 3, (6, 9, 7)[:dim]).clip(0)
    for keep in ("all", "spanning"):
        keywords = {"domain_value": [1, 2], "keep": keep, "pixel_size": [1, 2, 3][:dim]}
        whole, cut = voxels(image, **keywords), gm.read_image(image, **keywords)
        assert sorted(whole.mesh.geometry.x.tolist()) == sorted(cut.mesh.geometry.x.tolist())
        assert (whole.volume, whole.removed_volume) == pytest.approx(
            (cut.volume, cut.removed_volume)
        )
        assert len(whole.cells(2)) * (2, 6)[dim - 2] == len(cut.cells(2))
        assert len(whole.facets("holes")) * (dim - 1) == len(cut.facets("holes"))


def test_nothing_passes_through_a_corner():
    domain = voxels([[1, 0], [0, 1]], keep="all")
    assert gm.solve_fine(gm.Laplace(domain, boundary=ENDS)).energy == pytest.approx(0, abs=1e-20)


@pytest.mark.parametrize(("cells", "each"), [("voxels", 1), ("simplices", 2)])
def test_refining_a_checkerboard_nears_its_exact_conductivity_from_above(cells, each):
    found = []
    for refine in (2, 16):
        board = gm.read_image(
            np.eye(2, dtype=int) + 1, domain_value=[1, 2], cells=cells, refine=refine
        )
        assert (cell_count(board), board.volume) == (4 * each * refine**2, pytest.approx(4))
        problem = gm.Laplace(board, conductivity={1: 1, 2: 4}, boundary=ENDS)
        found.append(gm.solve_fine(problem).energy)
    assert 2 < found[1] < 2.015 < found[0]


@pytest.mark.parametrize(
    ("keywords", "words"),
    [({"cells": "cubes"}, "cells"), ({"refine": 0}, "refine"), ({"refine": 10**6}, "Lower refine")],
)
def test_bad_settings_are_refused(keywords, words):
    with pytest.raises(gm.InputError, match=words):
        gm.read_image(np.ones((4, 4), int), **keywords)


def test_reduced_integration_is_refused_where_it_would_be_miscompiled():
    def form(u, v):
        return ufl.dot(ufl.grad(u), ufl.grad(v)) * (ufl.dx(degree=2) + ufl.dx(degree=1))

    with pytest.raises(gm.InputError, match="one-point rule"):
        gm.Operator(unit_box(2, 2), form, boundary=ENDS)


def test_a_concave_cell_is_refused():
    mesh = unit_box(2, 2).mesh
    mesh.geometry.x[(mesh.geometry.x[:, :2] == 0.5).all(axis=1), :2] = 0.1
    with pytest.raises(gm.InputError, match="not convex"):
        gm.Domain(mesh)


def test_a_case_on_voxels_writes_an_image_and_replaces_it(tmp_path):
    image = np.ones((2, 3, 4), np.uint8)
    image[:, 0] = 0
    np.save(tmp_path / "scan.npy", image)
    (tmp_path / "case.toml").write_text(
        '[geometry]\nimage = "scan.npy"\ncells = "voxels"\nrefine = 2\npixel_size = [1, 2, 3]\n'
        '[physics]\nkind = "laplace"\n[boundary]\nleft = { value = 1 }\nright = { value = 0 }\n'
        "[online]\ntolerance = 1e-9\n"
    )
    command = ["solve", str(tmp_path / "case.toml"), "--out", str(out := tmp_path / "out")]
    assert main(command) == 0
    grid = pyvista.read(out / json.loads((out / "summary.json").read_text())["solution"])
    assert (grid.dimensions, tuple(grid.bounds)) == ((9, 7, 5), (0, 4, 0, 6, 0, 6))
    x, y, _ = np.transpose([grid.get_cell(k).center for k in range(grid.n_cells)])
    shown = np.array([grid.IsCellVisible(k) for k in range(grid.n_cells)], bool)
    assert shown.sum() == 128 and np.isnan(grid["u"][~shown]).all() and (y[shown] < 4).all()
    assert grid["u"][shown] == pytest.approx(1 - x[shown] / 4, abs=1e-7)
    assert main([*command, "--set", "geometry.cells=simplices"]) == 0
    assert sorted(path.name for path in out.iterdir()) == ["solution.vtu", "summary.json"]


def test_a_turned_image_is_saved_as_a_mesh(tmp_path):
    domain = voxels(np.ones((2, 3)))
    domain.mesh.geometry.x[:, :2] = domain.mesh.geometry.x[:, 1::-1]
    solution = gm.solve_fine(gm.Laplace(domain, boundary=ENDS))
    grid = pyvista.read(solution.save(tmp_path / "u"))
    assert grid.point_data["u"] == pytest.approx(1 - grid.points[:, 0] / 2)


def bar(dim, path):
    """Two materials in a row along x, with a group of facets at x = 0."""
    grid = pyvista.ImageData(dimensions=(5, 3, 3 if dim == 3 else 1))
    grid = grid.to_hexahedra() if dim == 3 else grid.to_quads()
    cells = grid.cells.reshape(grid.n_cells, -1)[:, 1:]
    inlet = cells[grid.points[cells[:, 0], 0] == 0][:, [0, 3, 7, 4][: 2 * dim - 2]]
    names = ("quad", "line") if dim == 2 else ("hexahedron", "quad")
    tags = [1 + (grid.points[cells[:, 0], 0] >= 1), np.full(len(inlet), 7)]
    blocks = list(zip(names, (cells, inlet), strict=True))
    meshio.write_points_cells(path, grid.points.astype(float), blocks, cell_data={"tag": tags})
    return path


@pytest.mark.parametrize("dim", [2, 3])
def test_a_file_keeps_its_cells_if_asked_and_tiles_cut_them(dim, tmp_path):
    path = bar(dim, tmp_path / "bar.vtu")
    domain = gm.read_mesh(path, cells="native")
    assert cell_count(domain) == 2 ** (dim + 1) == cell_count(gm.read_mesh(path)) / (2, 6)[dim - 2]
    conductance = 2 ** (dim - 1) / (1 / 1 + 3 / 2)
    inlet = {7: gm.Dirichlet(1), "right": gm.Dirichlet(0)}
    problem = gm.Laplace(domain, conductivity="tag", boundary=inlet)
    assert gm.solve_fine(problem).energy == pytest.approx(conductance)
    row = gm.tiled(domain, (1, 2, 2)[:dim]).expanded()
    problem = gm.Laplace(row, conductivity={1: 1, 2: 2}, boundary=inlet)
    assert gm.solve_fine(problem).energy == pytest.approx(conductance * 2 ** (dim - 1))


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (("triangle", [[1, 4, 2]]), "one shape"),
        (("quad", [[1, 2, 6, 5]]), "folded"),
        (("quad", [[5, 7, 8, 6]]), "overlap"),
    ],
)
def test_mixed_folded_and_overlapping_cells_are_refused(second, words, tmp_path):
    points = [(0, 0), (1, 0), (1, 1), (0, 1), (2, 0), (0.5, 0.1), (0.5, 0.9), (2, 0.1), (2, 0.9)]
    points = np.pad(points, ((0, 0), (0, 1)))
    meshio.write_points_cells(tmp_path / "a.vtu", points, [("quad", [[0, 1, 2, 3]]), second])
    with pytest.raises(gm.InputError, match=words):
        gm.read_mesh(tmp_path / "a.vtu", cells="native")


def test_a_basis_on_voxels_moves_between_rank_counts_and_follows_a_change(tmp_path):
    image = np.random.default_rng(2).integers(0, 5, (6, 7, 8)).clip(max=2)
    np.save(tmp_path / "scan.npy", image)
    script = """
        from pathlib import Path
        import gmsfem_dolfinx as gm
        import numpy as np
        folder = Path(sys.argv[1])
        domain = gm.read_image(folder / "scan.npy", domain_value=[1, 2], cells="voxels")
        ends = {"left": gm.Dirichlet(1), "right": gm.Dirichlet(0)}
        basis = gm.offline(gm.Laplace(domain, conductivity={1: 1, 2: 1}, boundary=ends))
        basis.save(folder / "basis")
        basis.solve(tolerance=1e-9).save(folder / "shared")
        lone = gm.read_image(np.ones((1, 1, 1), int), cells="voxels")
        gm.solve_fine(gm.Laplace(lone, conductivity={1: 1}, boundary=ends)).save(folder / "lone")
    """
    run_script(script, tmp_path, ranks=3)
    assert pyvista.read(tmp_path / "lone.vti")["u"] == pytest.approx([0.5])
    domain = voxels(image, domain_value=[1, 2])
    first, changed = (gm.Laplace(domain, conductivity={1: k, 2: 1}, boundary=ENDS) for k in (1, 9))
    alone = pyvista.read(gm.solve_fine(first).save(tmp_path / "alone"))["u"]
    assert pyvista.read(tmp_path / "shared.vti")["u"] == pytest.approx(alone, abs=1e-7, nan_ok=True)
    solution = gm.load_basis(tmp_path / "basis", first).updated(changed).solve(tolerance=1e-7)
    assert solution.errors(gm.solve_fine(changed))["error_energy"] < 2e-7
