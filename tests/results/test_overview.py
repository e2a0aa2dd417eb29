"""The overview of a tiled solution, against plain solves on the expanded domain; its pictures."""

import arrays
import numpy as np
import pytest
import pyvista
import ufl
from dolfinx import fem
from launch import ROOT, run
from PIL import Image

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.results.pictures import opengl

PEAKS = {"laplace": "peak_flux", "elasticity": "peak_von_mises", "stokes": "peak_speed"}
ARRAYS = [("mixed", (3, 2)), ("mixed", (10, 12)), ("mirrored", (4, 5)), ("lattice", (3, 3, 3))]


def by_cell(mesh, integrand):
    space = fem.functionspace(mesh, ("DG", 0))
    shares = fem.assemble_vector(fem.form(integrand * ufl.TestFunction(space) * ufl.dx))
    return shares.array[space.dofmap.list[:, 0]]


def intensities(physics, u):
    """The largest in each cell, for the materials of ``arrays``."""
    mesh, dim = u.function_space.mesh, u.function_space.mesh.geometry.dim
    if physics == "stokes":
        return np.linalg.norm(u.x.array.reshape(-1, dim), axis=1)[u.function_space.dofmap.list].max(
            1
        )
    strain, shear = ufl.sym(ufl.grad(u)) if u.ufl_shape else None, 7 / 2.6
    if physics == "laplace":
        square = 4 * ufl.grad(u) ** 2
    else:
        square = 6 * shear**2 * (ufl.inner(strain, strain) - ufl.tr(strain) ** 2 / 3)
    return np.sqrt(by_cell(mesh, square) / by_cell(mesh, 1))


def expected(physics, reference, image):
    """Each array of the overview, by the cells of its image."""
    u, mesh = reference.u, reference.u.function_space.mesh
    tiles = image.find_containing_cell(mesh.geometry.x[mesh.geometry.dofmaps[0]].mean(axis=1))
    volumes = np.bincount(tiles, by_cell(mesh, 1), image.n_cells)
    peaks = np.where(volumes > 0, 0, np.nan)
    np.maximum.at(peaks, tiles, intensities(physics, u))

    def mean(field):
        sums = np.bincount(tiles, by_cell(mesh, field), image.n_cells)
        return sums / np.where(volumes > 0, volumes, np.nan)

    mean_u = np.column_stack([mean(one) for one in u]) if u.ufl_shape else mean(u)
    pressure = {} if reference.p is None else {"mean_p": mean(reference.p)}
    return {PEAKS[physics]: peaks, "mean_u": mean_u, **pressure}


def saved(physics, name, coarse_grid, folder):
    problem = arrays.posed(physics, name)[0]
    solution = gm.offline(problem, coarse_grid=coarse_grid).solve(tolerance=1e-9)
    return solution, solution.save(f"{folder}/{physics}-{name}-{coarse_grid[0]}")


def check(physics, name, path):
    image = pyvista.read(path)
    wanted = expected(physics, arrays.posed(physics, name)[1], image)
    assert set(image.cell_data) - {"vtkGhostType"} == set(wanted)
    for key, values in wanted.items():
        found = image[key] if values.ndim == 1 else image[key][:, : values.shape[1]]
        assert found == pytest.approx(values, abs=1e-6 * np.nanmax(abs(values)), nan_ok=True), key
    return image


@pytest.mark.parametrize(("name", "coarse_grid"), ARRAYS, ids=str)
@pytest.mark.parametrize("physics", PEAKS)
def test_the_overview_has_the_means_and_peaks_of_a_plain_solve(
    physics, name, coarse_grid, tmp_path
):
    solution, path = saved(physics, name, coarse_grid, tmp_path)
    image, peak = check(physics, name, path), solution._overview.peak
    assert [path] == list(tmp_path.glob("*.vti")) == list(tmp_path.iterdir())
    assert peak.value == pytest.approx(np.nanmax(image[PEAKS[physics]]))
    if name == "mixed":
        assert np.flatnonzero(image["vtkGhostType"]).tolist() == [4, 8, 11]


def test_the_overview_on_two_ranks(tmp_path):
    script = f"""
from test_overview import PEAKS, saved
for physics in PEAKS:
    for grid in (3, 2), (10, 12):
        saved(physics, "mixed", grid, {str(tmp_path)!r})
"""
    paths = f"import sys; sys.path += {[str(ROOT / 'tests'), str(ROOT / 'tests' / 'results')]}"
    done = run("-c", paths + script, ranks=2)
    assert done.returncode == 0, done.stderr
    for physics in PEAKS:
        for count in (3, 10):
            check(physics, "mixed", tmp_path / f"{physics}-mixed-{count}.vti")


def test_the_peak_lies_in_the_most_stressed_cell():
    problem, reference = arrays.posed("elasticity", "mixed")
    peak = gm.offline(problem).solve(tolerance=1e-8)._overview.peak
    geometry = reference.u.function_space.mesh.geometry
    cell = intensities("elasticity", reference.u).argmax()
    assert peak.point == pytest.approx(geometry.x[geometry.dofmaps[0][cell], :2].mean(axis=0))
    assert peak.tile == tuple(peak.point.astype(int))


def test_the_flux_through_a_stiff_tile_survives_round_off(tmp_path):
    bar = gm.tiled({"A": arrays.cell(0), "B": arrays.cell(0)}, ["ABA"])
    boundary = {"left": gm.Dirichlet(300), "right": gm.Flux(2)}
    problem = gm.Laplace(bar, conductivity={"A": 1, "B": 1e6}, boundary=boundary)
    image = pyvista.read(gm.offline(problem).solve(tolerance=1e-8).save(tmp_path / "bar.vtu"))
    assert image["peak_flux"] == pytest.approx(2, rel=1e-4)
    assert image["mean_u"] == pytest.approx([301, 302, 303])


@pytest.mark.parametrize(
    ("physics", "name", "field"),
    [("laplace", "row", "flux"), ("stokes", "mixed", "p"), ("elasticity", "lattice", None)],
)
def test_a_picture_shows_the_field_and_marks_the_close_up(physics, name, field, tmp_path):
    problem = arrays.posed(physics, name)[0]
    if not opengl.has_opengl(problem.domain.comm):
        pytest.skip(opengl.MISSING)
    solution = gm.offline(problem, coarse_grid=problem.domain.repeat).solve()
    pixels = np.asarray(Image.open(solution.plot(tmp_path / "a.png", field)).convert("RGB"))
    assert (np.ptp(pixels, axis=2) > 30).mean() > 0.1
    assert (pixels == (0, 200, 255)).all(axis=2).sum() > 500
    with pytest.raises(gm.InputError, match="field"):
        solution.plot(tmp_path / "b.png", "stress")
    with pytest.raises(gm.InputError, match="plot_enrichment takes no tiled domain"):
        solution.plot_enrichment(tmp_path / "b.png")
    with pytest.raises(gm.InputError, match="cannot be written"):
        solution.save(tmp_path / "a.png" / "overview")
    assert [path.name for path in tmp_path.iterdir()] == ["a.png"]
