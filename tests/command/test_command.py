"""The command, as scripts use it."""

import json
import os
import shutil

import numpy as np
import pytest
import pyvista
from launch import ROOT, gmsfem

from gmsfem_dolfinx.command.main import main

CASE = """
[geometry]
box = [[0, 0], [1, 1]]
holes = "holes.csv"
mesh_size = 0.05

[physics]
kind = "laplace"
source = 1

[boundary]
left = { value = 0 }

[offline]
coarse_grid = [3, 3]
"""
FLOW = ["physics.kind=stokes", "physics.source=[1, 0]", "boundary.holes.value=[0, 0]"]


@pytest.fixture
def case(tmp_path):
    (tmp_path / "holes.csv").write_text("x,y,r\n0.4,0.5,0.2\n")
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def arguments(command, case, *overrides, out="out"):
    return [command, str(case), "--out", str(case.parent / out), *(f"--set={o}" for o in overrides)]


def summary_of(case):
    return json.loads((case.parent / "out" / "summary.json").read_text())


def test_the_locale_does_not_matter(case):
    case.write_text(f"# κ in W/(m·K){CASE}", "utf-8")
    assert main(arguments("solve", case)) == 0
    energy = summary_of(case)["energy"]
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = gmsfem(*arguments("solve", case), env=os.environ | ascii_only)
    assert done.returncode == 0, done.stderr
    assert summary_of(case)["energy"] == pytest.approx(energy)


@pytest.mark.parametrize("ranks", [1, 2])
def test_results_of_a_flow(case, ranks):
    done = gmsfem(*arguments("solve", case, *FLOW), "--reference", ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("error_energy") == 1
    summary = summary_of(case)
    last = summary["history"][-1]
    assert summary["converged"]
    assert summary["bound"] is None
    assert (summary["coarse_dofs"], summary["estimate"]) == (last["coarse_dofs"], last["estimate"])
    assert max(last["error_l2"], last["error_energy"], last["error_pressure"]) < 5e-3
    assert set(summary["timings"]) == {"mesh", "offline", "online", "reference", "output"}
    assert summary["settings"]["offline"]["modes"] > 0
    assert summary["settings"]["physics"]["viscosity"] == 1
    assert summary["versions"]["dolfinx"].startswith("0.")
    grid = pyvista.read(case.parent / "out" / summary["solution"])
    assert set(grid.celltypes) == {pyvista.CellType.QUADRATIC_TRIANGLE}
    assert grid["u"].dtype == grid.cell_data["p"].dtype == np.float64
    assert grid.area == pytest.approx(1 - np.pi * 0.04, rel=5e-3)
    assert summary["fine_dofs"] == 2 * len(np.unique(grid.points.round(9), axis=0)) + grid.n_cells


def test_written_fields_are_the_exact_ones(case):
    bar = ["geometry.holes=[]", "physics.kind=elasticity", "physics.young=4", "physics.poisson=0"]
    pulled = ["physics.source=[0, 0]", "boundary.right.traction=[2, 0]", "online.tolerance=1e-9"]
    assert main(arguments("solve", case, *bar, *pulled)) == 0
    grid = pyvista.read(case.parent / "out" / "solution.vtu")
    assert grid["u"] == pytest.approx(grid.points * (0.5, 0, 0), abs=1e-8)
    assert grid["von_mises"] == pytest.approx(2)
    assert grid["stress"][:, 0] == pytest.approx(2)


def test_the_bound_lies_above_the_true_error(case):
    assert main([*arguments("solve", case, "offline.snapshots=full"), "--reference"]) == 0
    error = summary_of(case)["history"][-1]["error_energy"]
    assert error <= summary_of(case)["bound"] <= 10 * error


def test_exit_status_says_whether_the_tolerance_holds(case, capsys):
    assert main(arguments("solve", case, "online.max_iterations=0", "online.tolerance=1e-9")) == 0
    assert len(summary_of(case)["history"]) == 1
    assert main(arguments("solve", case, "online.max_iterations=1", "online.tolerance=1e-9")) == 3
    assert capsys.readouterr().err.count("was not reached") == 1
    assert not summary_of(case)["converged"]
    assert "error_energy" not in summary_of(case)["history"][0]


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("offline.mode=3", "did you mean 'modes'"),
        ("ofline.modes=3", "did you mean 'offline'"),
        ("geometry.meshsize=1", "did you mean 'mesh_size'"),
        ("physics.conductivty=1", "did you mean 'conductivity'"),
        ("physics.kind=stoke", "did you mean 'stokes'"),
        ("physics.kind=elasticity", "needs the key 'young'"),
        ("physics.conductivity=nan", "conductivity must be finite"),
        ("physics.source=__import__('os')", "source must be a number"),
        ("boundary.left=0", "[boundary] left must be a table"),
        ("boundary.left.valu=0", "did you mean 'value'"),
        ("boundary.left.flux=1", "can take no load"),
        ("geometry.mesh=part.msh", "does not go with 'box'"),
        ("geometry.mesh_size=1e-7", "GMSFEM_MEMORY_GB"),
        ("geometry.ellipses=[{center=[0, 0]}]", "needs the key 'radii'"),
        ("offline.modes=1000000", "GB of memory"),
        ("online.tolerance=0", "tolerance must be greater than 0"),
        ("online.theta=true", "theta must be a finite number"),
        ("tolerance", "SECTION.KEY=VALUE"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(case, override, cause, capsys):
    assert main(arguments("solve", case, override)) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
    assert not (case.parent / "out").exists()


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("boundary.left={flux=1}", "floating"),
        ("boundary.lid.value=1", "unknown boundary 'lid'"),
        ("physics.conductivity=-1", "conductivity must be positive"),
        ("geometry.holes=missing.csv", "missing.csv: no such file"),
    ],
)
def test_bad_input_on_three_ranks(case, override, cause):
    done = gmsfem(*arguments("solve", case, override), ranks=3)
    assert done.returncode == 2
    (message,) = done.stderr.splitlines()
    assert cause in message


def test_an_unusable_output_path_is_refused_before_the_work(case, capsys):
    assert main(arguments("solve", case, out="holes.csv")) == 2
    assert capsys.readouterr().out == ""


def test_case_files_from_windows(case):
    assert main(arguments("solve", case)) == 0
    expected = summary_of(case)["history"]
    for encoding in ("utf-8-sig", "utf-16"):
        case.write_text(CASE, encoding=encoding, newline="\r\n")
        assert main(arguments("solve", case)) == 0
        assert summary_of(case)["history"] == expected


def test_a_basis_serves_any_number_of_ranks(case):
    assert gmsfem(*arguments("offline", case, *FLOW, out="flow.basis"), ranks=2).returncode == 0
    other_load = arguments("solve", case, *FLOW, "physics.source=[0, 3]")
    assert main(other_load) == 0
    expected = summary_of(case)["history"][0]
    with_basis = [*other_load, "--basis", case.parent / "flow.basis"]
    assert gmsfem(*with_basis, ranks=3).returncode == 0
    assert summary_of(case)["history"][0] == pytest.approx(expected, rel=1e-5)
    refused = gmsfem(*with_basis, "--set=physics.viscosity=2", ranks=2)
    assert (refused.returncode, refused.stderr.count("another operator")) == (2, 1)


def test_upscaling_shapes_and_packings(case):
    case.write_text(
        "[geometry]\nbox = [[0, 0], [2, 1]]\nmesh_size = 0.04\n"
        "ellipses = [{center = [0.5, 0.5], radii = [0.3, 0.1], angle = 30}]\n"
        "polygons = [[[1.4, -1], [1.5, -1], [1.5, 2], [1.4, 2]]]\n[physics]\nkind = 'laplace'"
    )
    assert gmsfem(*arguments("upscale", case), ranks=2).returncode == 0
    summary = summary_of(case)
    assert summary["porosity"] == pytest.approx(1 - (0.1 + np.pi * 0.03) / 2, rel=3e-3)
    assert summary["tensor"][0] == [0, 0]
    assert summary["tortuosity"][0] is None
    assert "does not percolate along x" in summary["notes"][0]
    assert summary["settings"]["offline"]["modes"] == 3
    packed = [
        "geometry.ellipses=[]",
        "geometry.polygons=[]",
        "geometry.packing={porosity=0.8, radius=0.1}",
    ]
    assert main(arguments("upscale", case, *packed)) == 0
    assert summary_of(case)["tensor"][0][0] == pytest.approx(0.8 / 1.2, rel=0.05)  # Maxwell's rule


def test_a_round_mesh_is_upscaled_only_in_a_named_box(case, capsys):
    pipe = 'SetFactory("OpenCASCADE");\nCylinder(1) = {0, 0, 0, 0, 0, 1, 1};\n'
    (case.parent / "pipe.geo").write_text(pipe)
    case.write_text("[geometry]\nmesh = 'pipe.geo'\nmesh_size = 0.3\n[physics]\nkind = 'laplace'")
    assert main(arguments("upscale", case)) == 2
    assert "no box" in capsys.readouterr().err
    assert main(arguments("upscale", case, "geometry.box=[[-2, -2, 0], [2, 2, 1]]")) == 0
    expected = np.diag([0, 0, np.pi / 16])
    assert summary_of(case)["tensor"] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(
    "physics",
    [
        "kind = 'laplace'\n[boundary]\nleft = {value = 1}\nright = {value = 0}",
        "kind = 'stokes'\n[boundary]\nleft = {pressure = 1}\nholes = {value = 0}",
        "kind = 'elasticity'\nyoung = 1\npoisson = 0.3\n"
        "[boundary]\nleft = {x = 0}\nbottom = {y = 0}\nright = {traction = [1, 0]}",
    ],
)
def test_a_noisy_scan_is_cleaned_and_solved(case, physics, capsys):
    np.save(case.parent / "scan.npy", np.random.default_rng(0).random((40, 48)) < 0.68)
    case.write_text(f"[geometry]\nimage = 'scan.npy'\npixel_size = 1e-6\n[physics]\n{physics}")
    assert main([*arguments("solve", case), "--reference"]) == 0
    assert "Removed isolated clusters" in capsys.readouterr().err
    assert summary_of(case)["history"][-1]["error_energy"] <= 2e-3


@pytest.mark.parametrize("kind", ["laplace", "elasticity", "stokes", "tiles"])
def test_init_writes_a_case_that_runs(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["init", kind]) == 0
    assert main(["solve", f"{kind}.toml", "--out", "out", "--reference"]) == 0
    assert summary_of(tmp_path / "case")["history"][-1]["error_energy"] <= 2e-3
    assert main(["init", kind]) == 2


def test_paths_are_relative_to_the_case(tmp_path):
    shutil.copytree(ROOT / "cases", tmp_path / "my cases")
    case = tmp_path / "my cases" / "elasticity-small.toml"
    assert main(arguments("solve", case)) == 0
    assert summary_of(case)["fine_dofs"] == pytest.approx(13262, rel=0.15)
