"""Pictures are read back, and what they show is compared with what is known of the solution."""

import ctypes.util
import os
import sys

import numpy as np
import pytest
from launch import run
from matplotlib import colormaps
from matplotlib.figure import Figure
from PIL import Image

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.command.pictures import write_pictures

ACROSS = {"left": gm.Dirichlet(0), "right": gm.Dirichlet(1)}


@pytest.fixture
def figures(monkeypatch):
    """Every figure that is saved."""
    saved, save = [], Figure.savefig

    def keep(figure, *arguments, **options):
        saved.append(figure)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", keep)
    return saved


@pytest.fixture(scope="module")
def flow():
    """A channel with one hole, off its centre."""
    domain = gm.perforated_box(
        [(0, 0), (1.5, 1)], [(0.4, 0.7, 0.15)], mesh_size=0.08, coarse_grid=(3, 2)
    )
    walls = dict.fromkeys(["holes", "top", "bottom"], gm.Dirichlet((0, 0)))
    problem = gm.Stokes(domain, boundary={**walls, "left": gm.Pressure(1)})
    basis, reference = gm.offline(problem, modes=2), gm.solve_fine(problem)
    return basis, basis.solve(reference=reference), basis.solve(max_iterations=0), reference


def shades(axes, colours="viridis"):
    """A panel's place on the colour scale, from 0 to 1, with y upwards. Holes are NaN."""
    pixels = np.asarray(axes.images[0].get_array())[::-8, ::8, :3] / 255
    distances = abs(pixels[:, :, None] - colormaps[colours](np.arange(256))[:, :3]).sum(axis=3)
    return np.where(pixels.min(axis=2) == 1, np.nan, distances.argmin(axis=2) / 255)


def ramp(panel):
    return np.broadcast_to(np.linspace(0, 1, panel.shape[1]), panel.shape)


@pytest.mark.parametrize("origin, side", [(0, 1), (0, 2e-9), (1e6, 0.5)])
def test_a_linear_field_is_a_ramp_at_any_scale(tmp_path, figures, origin, side):
    box = origin + side * np.array([(0, 0), (2, 1)])
    domain = gm.perforated_box(box, mesh_size=side / 4)
    gm.solve_fine(gm.Laplace(domain, boundary=ACROSS)).plot(tmp_path / "u.png")
    panel, bar = figures[0].axes
    assert shades(panel) == pytest.approx(ramp(shades(panel)), abs=0.02)
    assert panel.images[0].get_extent() == pytest.approx(box.T.ravel(), rel=1e-12, abs=0)
    assert bar.get_ylim() == pytest.approx((0, 1), abs=1e-6)


def test_cuts_in_3d_show_their_own_axes(tmp_path, figures):
    domain = gm.perforated_box([(0, 0, 0), (1.5, 1, 1)], mesh_size=0.25)
    gm.solve_fine(gm.Laplace(domain, boundary=ACROSS)).plot(tmp_path / "u.png")
    *along, across, _ = figures[0].axes
    for panel in map(shades, along):
        assert panel == pytest.approx(ramp(panel), abs=0.02)
    level = float(across.get_title().removeprefix("cut at x = "))
    assert shades(across) == pytest.approx(level / 1.5, abs=0.02)


def test_a_uniform_stress_is_one_colour_at_its_value(tmp_path, figures):
    boundary = {
        "left": gm.Dirichlet(x=0),
        "bottom": gm.Dirichlet(y=0),
        "right": gm.Traction((5, 0)),
    }
    domain = gm.perforated_box([(0, 0), (1, 1)], mesh_size=0.25)
    problem = gm.Elasticity(domain, young=1e3, poisson=0.3, plane="stress", boundary=boundary)
    gm.solve_fine(problem).plot(tmp_path / "stress.png", "von_mises")
    panel, bar = figures[0].axes
    low, high = bar.get_ylim()
    assert low + (high - low) * shades(panel, "inferno") == pytest.approx(5, abs=0.02)


def test_the_pictures_of_a_run(tmp_path, figures, flow):
    basis, solution, offline, reference = flow
    written = write_pictures(tmp_path, basis, solution, reference)
    assert sorted(written) == sorted(tmp_path.iterdir())
    drawn = {path.stem: figure.axes for path, figure in zip(written, figures, strict=True)}
    assert set(drawn) == {
        *("convergence", "enrichment", "geometry", "modes", "u", "p", "stages", "error")
    }

    estimate, energy, *_ = drawn["convergence"][0].lines
    assert list(estimate.get_ydata()) == [step.estimate for step in solution.history]
    assert list(energy.get_ydata()) == [step.error_energy for step in solution.history]
    added = drawn["enrichment"][0].collections[1].get_array()
    assert added.sum() == solution.coarse_dofs - offline.coarse_dofs

    hole = np.isnan(speed := shades(drawn["u"][0]))
    centre = (np.argwhere(hole).mean(axis=0) + 0.5) / hole.shape * (1, 1.5)
    assert centre == pytest.approx((0.7, 0.4), abs=0.02)
    assert hole.mean() == pytest.approx(np.pi * 0.15**2 / 1.5, rel=0.1)
    assert speed[0].max() < 0.1 and np.nanmax(speed) > 0.98
    steps = np.vstack([np.diff(s, axis=0) for s in drawn["u"][0].collections[0].get_segments()])
    assert len(steps) > 100 and np.mean(steps[:, 0] > abs(steps[:, 1])) > 0.8
    pressure = shades(drawn["p"][0], "RdYlBu_r")
    assert pressure[:, 0].mean() > 0.7 and pressure[:, -1].mean() < 0.3

    fine, coarse, online = map(shades, drawn["stages"][:3])
    assert np.nanmax(abs(online - fine)) < 0.02 < np.nanmax(abs(coarse - fine))
    before, after = (np.nanmedian(shades(panel, "magma")) for panel in drawn["error"][:2])
    assert after < before - 0.2

    # The hole cuts one of the 12 coarse triangles in two.
    assert drawn["geometry"][0].get_title() == "3 × 2 coarse grid, 13 blocks"
    assert len(np.unique(shades(drawn["geometry"][0], "Blues")[~hole])) >= 10


@pytest.mark.parametrize("space", ["enriched", "classic"])
def test_the_first_function_of_a_free_neighborhood_is_its_hat(tmp_path, figures, space):
    domain = gm.perforated_box([(0, 0), (1, 1)], mesh_size=0.05, coarse_grid=(4, 4))
    basis = gm.offline(gm.Laplace(domain, boundary=ACROSS), modes=2, space=space)
    basis.plot_modes(tmp_path / "modes.png", (0.45, 0.3))
    spectrum, first, _, _ = figures[0].axes
    assert figures[0].get_suptitle() == "The neighborhood of (0.5, 0.25)"
    null, second = spectrum.lines[0].get_ydata()
    assert null < 1e-6 < second
    values = 2 * shades(first, "coolwarm") - 1
    x, y = 2 * ramp(values) - 1, 2 * ramp(values.T).T - 1
    hat = 1 - np.max([abs(x), abs(y), abs(x - y)], axis=0)
    assert abs(values - hat)[hat > 0.1].mean() < 0.05
    assert np.isnan(values[hat < -0.1]).all()


def test_bad_requests_are_refused(tmp_path, flow):
    basis, solution, _, reference = flow
    path = tmp_path / "picture.png"
    other = gm.solve_fine(gm.Laplace(solution.problem.domain, boundary=ACROSS))
    (tmp_path / "file").touch()
    refusals = {
        "unknown field 'von_mises'": lambda: solution.plot(path, "von_mises"),
        "needs a reference": lambda: solution.plot(path, "error"),
        "no other field takes one": lambda: solution.plot(path, "p", reference=reference),
        "same physics on the same mesh": lambda: solution.plot(path, reference=other),
        "suffix '.vtu'": lambda: solution.plot_convergence(tmp_path / "a.vtu"),
        "cannot be written": lambda: solution.plot_convergence(tmp_path / "file" / "a.png"),
        "2 finite numbers": lambda: basis.plot_modes(path, (0, 0, 0)),
    }
    for message, request in refusals.items():
        with pytest.raises(gm.InputError, match=message):
            request()
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


TWO_CELLS = """
import sys
from pathlib import Path
import gmsfem_dolfinx as gm
import dolfinx
from mpi4py import MPI
from gmsfem_dolfinx.command.pictures import write_pictures

mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 1, 1)
problem = gm.Laplace(gm.Domain(mesh), source=1, boundary={"left": gm.Dirichlet(0)})
basis = gm.offline(problem, coarse_grid=(1, 1))
solution, folder = basis.solve(), Path(sys.argv[1])
"""


def test_three_ranks_draw_two_cells_as_one_rank_does(tmp_path):
    script = """
solution.plot(folder / "u.png")
solution.plot_enrichment(folder / "enrichment.png")
basis.plot(folder / "geometry.png")
basis.plot_modes(folder / "modes.png")
"""
    for ranks in (1, 3):
        done = run("-m", "mpi4py", "-c", TWO_CELLS + script, tmp_path / str(ranks), ranks=ranks)
        assert done.returncode == 0, done.stderr
    for name in ("u", "enrichment", "geometry", "modes"):
        one, three = (
            np.asarray(Image.open(tmp_path / ranks / f"{name}.png"), dtype=float)
            for ranks in ("1", "3")
        )
        assert one.std() > 20 and abs(one - three).mean() < 0.5


@pytest.mark.skipif(
    sys.platform != "linux" or ctypes.util.find_library("OSMesa") is not None,
    reason="only X and EGL can be hidden from VTK",
)
def test_without_opengl_the_plots_are_written_and_the_package_is_named(tmp_path):
    script = """
write_pictures(folder, basis, solution, None)
try:
    solution.plot(folder / "u.png")
except gm.InputError as error:
    print(error)
"""
    hidden = {"DISPLAY": "", "__EGL_VENDOR_LIBRARY_FILENAMES": str(tmp_path / "none.json")}
    done = run("-c", TWO_CELLS + script, tmp_path, ranks=2, env=os.environ | hidden)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("apt install libegl1") == 2
    assert done.stderr.count("apt install libegl1") == 1
    assert {path.name for path in tmp_path.iterdir()} == {"convergence.png", "enrichment.png"}
