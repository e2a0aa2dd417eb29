"""The command on tiled cases."""

import json
from pathlib import Path

import numpy as np
import pytest
import pyvista
from launch import gmsfem

from gmsfem_dolfinx.command.main import main

TILE = "box = [[0, 0], [1, 1]]\nmesh_size = 0.125\n"
PHYSICS = """
[physics]
kind = "laplace"
conductivity = 2
[boundary]
left = { value = 0 }
right = { flux = 4 }
"""
BAR = f"[geometry]\n{TILE}repeat = [6, 3]{PHYSICS}"  # u = 2x
NOTCHED = f"""
[geometry]
layout = ["AA.AA", "AAAAA"]
[geometry.tiles.A]
{TILE}holes = [[0.5, 0.5, 0.3]]{PHYSICS}"""
PLAIN = f"[geometry]\n{TILE}{PHYSICS}"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def solve(text, *overrides):
    Path("case.toml").write_text(text)
    return ["solve", "case.toml", "--out", "out", *(f"--set={one}" for one in overrides)]


def summary_in(out):
    return json.loads((out / "summary.json").read_text())


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_files_hold_the_exact_field(out, ranks):
    done = gmsfem(
        *solve(BAR, "output.window=[[4, 1], [6, 2]]", "online.tolerance=1e-9"), ranks=ranks
    )
    assert (done.returncode, done.stderr) == (0, "")
    summary = summary_in(out)
    assert summary["window"] == [[4, 1], [6, 2]]
    assert summary["energy"] == pytest.approx(2 * 2**2 * 18)
    assert summary["settings"]["offline"]["coarse_cells"] == "boxes"
    grid, image = (pyvista.read(out / summary[key]) for key in ("solution", "overview"))
    assert grid.bounds == pytest.approx((4, 6, 1, 2, 0, 0))
    assert grid["u"] == pytest.approx(2 * grid.points[:, 0])
    assert image["mean_u"] == pytest.approx(2 * image.cell_centers().points[:, 0])
    assert image["peak_flux"] == pytest.approx(4)


def test_a_small_array_is_written_whole_and_the_next_run_clears_up(out):
    assert main([*solve(NOTCHED), "--reference", "--plot"]) == 0
    summary = summary_in(out)
    assert summary["window"] == [[0, 0], [5, 2]]
    assert summary["history"][-1]["error_energy"] <= 2e-3
    assert pyvista.read(out / "solution.vtu").n_points == summary["fine_dofs"]
    assert {"overview.vti", "convergence.png"} <= set(summary["files"])
    assert {path.name for path in out.iterdir()} == {*summary["files"], "summary.json"}
    assert main(solve(PLAIN)) == 0
    assert {path.name for path in out.iterdir()} == {"solution.vtu", "summary.json"}
    assert summary_in(out)["energy"] == pytest.approx(8, rel=1e-4)


def test_of_a_large_array_only_the_tiles_at_the_peak_are_written(out, capsys):
    rows = ["A" * 90] * 60
    rows[20] = "A" * 70 + "." + "A" * 19
    assert main(solve(NOTCHED, f"geometry.layout={rows}")) == 0
    (low, high), grid = summary_in(out)["window"], pyvista.read(out / "solution.vtu")
    assert str([low, high]) in capsys.readouterr().err
    assert np.subtract(high, low).tolist() == [5, 5]
    assert low[0] <= 70 < high[0] and low[1] <= 39 < high[1]
    peak = np.nanmax(pyvista.read(out / "overview.vti")["peak_flux"])
    assert np.linalg.norm(grid["flux"], axis=1).max() == pytest.approx(peak)


def test_a_saved_basis_serves_another_load(out):
    arguments = solve(BAR, "boundary.right.flux=2")
    assert main(["offline", "case.toml", "--out", "bar.basis"]) == 0
    assert main([*arguments, "--basis", "bar.basis"]) == 0
    assert summary_in(out)["energy"] == pytest.approx(2 * 18, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "overrides", "method"),
    [
        (NOTCHED, [], "cg"),
        (NOTCHED, ["online.theta=0.5"], "adaptive"),
        (PLAIN, [], "adaptive"),
        (PLAIN, ["online.method=cg", "offline.coarse_cells=boxes"], "cg"),
    ],
    ids=["tiled", "tuned", "plain", "asked"],
)
def test_the_summary_names_the_method_that_ran(out, text, overrides, method):
    settings = ["online.tolerance=1e-8", "offline.coarse_grid=[5, 2]", "physics.source=1"]
    assert main(solve(text, *settings, *overrides)) == 0
    summary = summary_in(out)
    assert summary["settings"]["online"]["method"] == method
    assert (summary["coarse_dofs"] == summary["history"][0]["coarse_dofs"]) == (method == "cg")


@pytest.mark.parametrize(
    ("text", "override", "cause"),
    [
        (PLAIN, "output.window=[[0, 0], [1, 1]]", "window chooses among tiles"),
        (BAR, "output.windows=1", "did you mean 'window'"),
        (BAR, "output.window=[0, 5]", "two corners"),
        (BAR, "output.window=[[0, 0], [7, 1]]", "reaches outside"),
        (BAR, "output.window=[[1, 1], [1, 2]]", "is empty"),
        (NOTCHED, "output.window=[[2, 1], [3, 2]]", "only gaps"),
        (BAR, "offline.coarse_cells=simplices", "takes no coarse_cells"),
        (
            f"{BAR}[output]\nwindow = [[0, 0], [200, 200]]",
            "geometry.repeat=[200, 200]",
            "fewer tiles",
        ),
        (BAR, "geometry.repeat=[200, 200]", "--reference"),
    ],
    ids=lambda value: value[:20].strip(),
)
def test_refusals_come_before_the_solve(out, text, override, cause, capsys, monkeypatch):
    monkeypatch.setenv("GMSFEM_MEMORY_GB", "2")
    assert main([*solve(text, override), "--reference"]) == 2
    printed = capsys.readouterr()
    (message,) = printed.err.splitlines()
    assert cause in message
    assert "offline" not in printed.out
    assert not out.exists()
