"""Coefficients from cell arrays and from arrays over the box, against layers in series."""

import json

import meshio
import numpy as np
import pytest
import pyvista
import ufl
from launch import run_script

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.command.main import main

LAYERS = np.array([0.5, 2.0, 8.0, 1.5])
RESISTANCE = (1 / LAYERS).sum()
ENDS = {"left": gm.Dirichlet(0), "right": gm.Dirichlet(1)}


def write_layers(path, dim=2):
    """Four layers along x, each 1 thick, 2 high and 1 deep. Array ``gap`` lacks a value."""
    grid = pyvista.ImageData(dimensions=(5, 3, dim - 1))
    grid.cell_data["k"] = np.tile(LAYERS, 2)
    grid.cell_data["gap"] = np.where(np.arange(8) == 1, np.nan, 1.5)
    (grid if path.suffix == ".vtk" else grid.cast_to_unstructured_grid()).save(path)
    return path


def conductance(domain, conductivity):
    return gm.solve_fine(gm.Laplace(domain, conductivity=conductivity, boundary=ENDS)).energy


@pytest.fixture
def layers(tmp_path):
    return gm.read_mesh(write_layers(tmp_path / "a.vtu"))


@pytest.mark.parametrize(("name", "dim"), [("a.vtu", 2), ("a.vtu", 3), ("a.vtk", 3)])
def test_a_cell_array_follows_cells_that_are_cut(tmp_path, name, dim):
    domain = gm.read_mesh(write_layers(tmp_path / name, dim))
    assert conductance(domain, "k") == pytest.approx(2 / RESISTANCE)


@pytest.mark.parametrize("suffix", [".xdmf", ".msh"])
def test_cell_arrays_that_meshio_writes(tmp_path, suffix):
    grid = pyvista.read(write_layers(tmp_path / "a.vtu"))
    cells = [("quad", grid.cell_connectivity.reshape(-1, 4)[:, [0, 1, 3, 2]])]
    mesh = meshio.Mesh(grid.points.astype(float), cells, cell_data={"k": [grid["k"]]})
    mesh.write(tmp_path / f"a{suffix}", "gmsh22" if suffix == ".msh" else None)
    assert conductance(gm.read_mesh(tmp_path / f"a{suffix}"), "k") == pytest.approx(2 / RESISTANCE)


@pytest.mark.parametrize("shape", [(3, 4), (2, 3, 4)])
def test_an_array_lies_in_the_box_as_an_image_does(tmp_path, shape):
    phases = np.random.default_rng(0).integers(1, 5, shape)
    domain = gm.read_image(phases, domain_value=[1, 2, 3, 4], pixel_size=1e-6)
    domain.mesh.geometry.x[:, :2] += 1e-3
    np.save(tmp_path / "k.npy", np.asfortranarray(LAYERS[phases - 1], ">f4"))
    expected = conductance(domain, dict(enumerate(LAYERS, start=1)))
    for array in LAYERS[phases - 1], tmp_path / "k.npy", {1: 0.5, "default": LAYERS[phases - 1]}:
        assert conductance(domain, array) / expected == pytest.approx(1)


def test_young_from_an_array(layers):
    boundary = {"left": gm.Dirichlet(0), "right": gm.Traction((1, 0))}
    for young in "k", LAYERS[None]:
        problem = gm.Elasticity(layers, young=young, poisson=np.zeros((1, 1)), boundary=boundary)
        assert gm.solve_fine(problem).energy == pytest.approx(2 * RESISTANCE)


def test_the_first_row_of_a_viscosity_is_at_the_top(layers):
    boundary = {"bottom": gm.Dirichlet(0), "top": gm.Dirichlet((1, 0))}
    boundary |= dict.fromkeys(("left", "right"), gm.Dirichlet(y=0))
    u = gm.solve_fine(gm.Stokes(layers, viscosity=np.array([[3], [1]]), boundary=boundary)).u
    # Couette flow, with a speed of 3/4 between the layers.
    assert gm.integrate(u[0] * ufl.dx) / 4 == pytest.approx(3 / 8 + 7 / 8)


@pytest.mark.parametrize(("dim", "mirror"), [(2, True), (3, False)])
def test_tiles_repeat_their_cell_arrays(tmp_path, dim, mirror):
    tile = gm.read_mesh(write_layers(tmp_path / "a.vtu", dim))
    domain = gm.tiled(tile, (3, 2, 1)[:dim], mirror=mirror)
    solution = gm.offline(gm.Laplace(domain, conductivity="k", boundary=ENDS)).solve(tolerance=1e-8)
    assert solution.energy == pytest.approx(4 / (3 * RESISTANCE))
    assert solution.window([[0] * dim, [1] * dim]).energy == pytest.approx(solution.energy / 6)
    assert conductance(domain.expanded(), "k") == pytest.approx(solution.energy)
    with pytest.raises(gm.InputError, match="tiled domain conductivity cannot be an array"):
        gm.Laplace(domain, conductivity=np.ones((3,) * dim), boundary=ENDS)


def test_only_some_tiles_need_the_array(layers):
    domain = gm.tiled({"A": layers, "B": gm.read_image(np.ones((2, 4), int))}, ["AB"])
    problem = gm.Laplace(domain, conductivity={"A": "k", "B": 4}, boundary=ENDS)
    assert gm.offline(problem).solve(tolerance=1e-8).energy == pytest.approx(2 / (RESISTANCE + 1))
    with pytest.raises(gm.InputError, match="'k' has no finite value"):
        gm.Laplace(domain, conductivity="k", boundary=ENDS)


@pytest.mark.parametrize(
    ("conductivity", "message"),
    [
        ("kk", "did you mean 'k'"),
        ("gap", r"no finite value for the cell at \(1\."),
        ("missing.npy", "no such file"),
        (np.ones((1, 2, 4)), r"\(ny, nx\)"),
        (np.ones((2, 4), complex), "real numbers"),
        (np.array([[3, 1], [2, 40]]), "symmetric"),
        (np.ma.masked_less(LAYERS[None], 1), "no finite value"),
        (-LAYERS[None], "positive"),
    ],
)
def test_bad_arrays_are_refused(layers, conductivity, message):
    with pytest.raises(gm.InputError, match=message):
        conductance(layers, conductivity)


def test_an_array_finer_than_the_mesh_gets_a_notice(layers, caplog):
    assert conductance(layers, np.ones((4, 4))) == pytest.approx(1 / 2)
    assert "finer" not in caplog.text
    conductance(layers, np.ones((20, 40)))
    assert "800 entries on 16 cells" in caplog.text


@pytest.mark.parametrize("conductivity", ["k", "k.npy"])
def test_a_case_finds_its_arrays(tmp_path, conductivity):
    write_layers(tmp_path / "a.vtu")
    np.save(tmp_path / "k.npy", LAYERS[None])
    (tmp_path / "case.toml").write_text(f"""
        geometry = {{ mesh = "a.vtu" }}
        physics = {{ kind = "laplace", conductivity = "{conductivity}" }}
        online = {{ tolerance = 1e-8 }}""")
    assert main(["upscale", str(tmp_path / "case.toml"), "--out", str(tmp_path / "out")]) == 0
    tensor = json.loads((tmp_path / "out" / "summary.json").read_text())["tensor"]
    assert np.diag(tensor) == pytest.approx([4 / RESISTANCE, LAYERS.mean()])


def test_ranks_share_the_arrays_and_the_errors(tmp_path):
    script = """
        import sys
        import gmsfem_dolfinx as gm, numpy as np, pytest

        domain, expected = gm.read_mesh(sys.argv[1]), pytest.approx(float(sys.argv[3]))
        ends = {"left": gm.Dirichlet(0), "right": gm.Dirichlet(1)}
        for on, k in (domain, "k"), (domain, sys.argv[2]), (gm.tiled(domain, (2, 2, 1)), "k"):
            assert gm.solve_fine(gm.Laplace(on, conductivity=k, boundary=ends)).energy == expected
        with pytest.raises(gm.InputError, match="no finite value"):
            gm.Laplace(domain, conductivity="gap", boundary=ends)
    """
    np.save(tmp_path / "k.npy", LAYERS[None, None])
    mesh = write_layers(tmp_path / "a.vtu", 3)
    run_script(script, mesh, tmp_path / "k.npy", 2 / RESISTANCE, ranks=3)


def test_four_equal_entries_are_values_over_the_box(caplog):
    square = gm.perforated_box([(0, 0), (1, 1)], mesh_size=0.25)
    ends = {"left": gm.Dirichlet(0), "right": gm.Dirichlet(1)}
    problem = gm.Laplace(square, conductivity=np.full((2, 2), 3), boundary=ends)
    assert gm.solve_fine(problem).energy == pytest.approx(3)
    assert "no tensor" in caplog.text
