"""Upscaling on voxels, against exact values and plain solves on the same elements."""

import json
import re
import tomllib

import numpy as np
import pytest
import pyvista
from launch import run_script
from voxel_reference import Plain, noise

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.command.main import main
from gmsfem_dolfinx.geometry.images import voxels

TIGHT = {"tolerance": 1e-7}


def boxes(dim, count=3):
    return {"coarse_grid": [count] * dim}


def two_phases(size, dim):
    return gm.read_scan(noise(size, dim, 0.5) + 1, domain_value=[1, 2], pixel_size=[1, 2, 3][:dim])


def cylinder(fraction, size):
    y, x = (np.indices((size, size)) + 0.5) / size - 0.5
    return gm.read_scan(np.pi * (x**2 + y**2) > fraction, pixel_size=1e-6 / size)


def checkerboard(refine=1):
    squares = (np.indices((24, 24)) // 4).sum(axis=0) % 2
    return gm.read_scan(squares, domain_value=[0, 1], refine=refine)


@pytest.mark.parametrize(("size", "dim"), [(23, 2), (10, 3)])
def test_conductivity_is_that_of_a_plain_solve(size, dim):
    scan = two_phases(size, dim)
    settings = {"offline": boxes(dim), "online": TIGHT}
    result = gm.upscale(scan, gm.Laplace, conductivity={1: 1, 2: 50}, **settings)
    plain = [Plain(scan).conductivity([1, 50], axis, on_faces=False) for axis in range(dim)]
    assert result.converged
    assert result.tensor.diagonal() == pytest.approx(plain, rel=1e-10)


def test_lower_bound_reaches_the_face_elements_and_never_passes_them():
    scan = gm.read_scan(noise(14, 3, 0.5))
    exact, found = Plain(scan).conductivity([1], 2, on_faces=True), []
    for online in ({"max_iterations": 0}, {"tolerance": 0.03}, TIGHT):
        settings = {"offline": boxes(3, 5) | {"modes": 1}, "online": online}
        found.append(gm.upscale(scan, gm.Laplace, axes=["z"], bounds=True, **settings).lower[2])
    assert 0 < found[0] < found[1] < found[2] == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("online", [{"max_iterations": 0}, {}])
@pytest.mark.parametrize("contrast", [9, 1e6])
def test_checkerboard_lies_between_its_bounds(contrast, online):
    settings = {"bounds": True, "offline": boxes(2, 5), "online": online}
    coarse, fine = (
        gm.upscale(checkerboard(refine), gm.Laplace, conductivity={0: 1, 1: contrast}, **settings)
        for refine in (1, 2)
    )
    for result in (coarse, fine):
        assert np.all((result.lower < contrast**0.5) & (contrast**0.5 < result.upper))
    if not online:
        assert np.all((coarse.lower < fine.lower) & (fine.upper < coarse.upper))


def test_bounds_meet_in_layers_of_flat_voxels():
    layers = np.arange(1.0, 7.0)[None].repeat(3, axis=0)
    scan = gm.read_scan(np.ones((18, 36), bool), pixel_size=[1e-7, 5e-7])
    settings = {"bounds": True, "offline": boxes(2), "online": TIGHT}
    result = gm.upscale(scan, gm.Laplace, conductivity=layers, **settings)
    for bound in (result.lower, result.upper):
        assert bound == pytest.approx([1 / np.mean(1 / layers), layers.mean()], rel=1e-9)


@pytest.mark.parametrize(("size", "dim"), [(17, 2), (7, 3)])
def test_stiffness_is_that_of_a_plain_solve(size, dim):
    scan, material = two_phases(size, dim), {"young": {1: 2.5, 2: 25}, "poisson": 0.25}
    result = gm.upscale(scan, gm.Elasticity, offline=boxes(dim), online=TIGHT, **material)
    pairs = [(i, i) for i in range(dim)] + [(1, 2), (0, 2), (0, 1)][-1 if dim == 2 else 0 :]
    dyads = [np.outer(*np.eye(dim)[list(pair)]) for pair in pairs]
    plain = Plain(scan).stiffness([1, 10], [1, 10], [(one + one.T) / 2 for one in dyads])
    assert result.tensor == pytest.approx(plain, abs=1e-9)


@pytest.mark.parametrize(("size", "dim"), [(26, 2), (9, 3)])
def test_permeability_is_that_of_a_plain_solve(size, dim):
    scan = gm.read_scan(noise(size, dim, 0.75), pixel_size=[2, 3, 4][:dim])
    result = gm.upscale(scan, gm.Stokes, axes=["x"], viscosity=7, offline=boxes(dim), online=TIGHT)
    assert result.tensor[0, 0] == pytest.approx(Plain(scan).permeability(), rel=1e-6)


@pytest.mark.parametrize("width", [2, 4])
def test_square_duct(width):
    duct = np.pad(np.ones((width, width, 30), bool), ((1, 1), (1, 1), (0, 0)))
    result = gm.upscale(gm.read_scan(duct), gm.Stokes)
    exact = 0.0351443 * width**4 / (width + 2) ** 2
    assert result.tensor == pytest.approx(np.diag([exact, 0, 0]), rel=0.015)
    assert any("throats" in note for note in result.notes) == (width == 2)


def test_dead_ends_add_no_permeability():
    slit = np.zeros((40, 40), bool)
    slit[1:3] = True
    with_cave = slit.copy()
    with_cave[3:6, 20], with_cave[6:-1, 1:-1] = True, True
    bare, caved = (
        gm.upscale(gm.read_scan(one), gm.Stokes, axes=["x"]) for one in (slit, with_cave)
    )
    assert caved.tensor[0, 0] == pytest.approx(bare.tensor[0, 0], rel=0.03)


def test_arrays_of_cylinders():
    flow = gm.upscale(cylinder(0.2, 80), gm.Stokes)
    assert 1e-12 / flow.tensor.diagonal() == pytest.approx(51.53, rel=0.04)  # Sangani and Acrivos
    heat = gm.upscale(cylinder(0.3, 120), gm.Laplace)
    assert heat.tensor.diagonal() == pytest.approx(0.537580, rel=0.015)  # Perrins and others


@pytest.mark.parametrize("online", [{}, {"method": "adaptive"}])
def test_walls_between_clusters_that_span_other_axes(online):
    image = np.zeros((4, 12, 30), bool)
    image[:, :, :3] = image[:2, :, 25:] = image[2:, 5, 15] = True
    result = gm.upscale(gm.read_scan(image, keep="all"), gm.Laplace, bounds=True, online=online)
    for found in (result.lower, result.upper):
        assert found == pytest.approx([0, 5.5 / 30, 3 / 30], rel=1e-5)


def test_boxes_one_voxel_thin():
    scan = gm.read_scan(np.ones((2, 14), bool))
    result = gm.upscale(scan, gm.Laplace, bounds=True, offline=boxes(2, 6), online=TIGHT)
    assert result.lower == pytest.approx([1, 1]) == result.upper


def test_nothing_passes_through_a_corner():
    image = np.kron(np.eye(2), np.ones((6, 6))).astype(bool)
    result = gm.upscale(gm.read_scan(image, keep="all"), gm.Laplace, bounds=True)
    assert not result.tensor.any() and not result.lower.any() and len(result.notes) == 2
    # Two arms that touch at a corner conduct as if they were apart.
    bend = np.zeros((4, 5), bool)
    bend[0, :3] = bend[1, 0] = bend[2, 0] = bend[3, :4] = bend[2, 3] = bend[1, 3:] = True
    apart = bend.copy()
    apart[0, 2] = False
    touching, free = (
        gm.upscale(gm.read_scan(one), gm.Laplace, axes=["x"]) for one in (bend, apart)
    )
    assert touching.tensor[0, 0] == pytest.approx(free.tensor[0, 0], rel=1e-3)


def test_simplices_give_nearly_the_same_tensor_and_take_axes():
    image = noise(40, 2, 0.75, smoothing=2).repeat(2, axis=0).repeat(2, axis=1)
    voxels, mesh = gm.upscale(gm.read_scan(image), gm.Laplace), gm.read_image(image)
    meshed, one = gm.upscale(mesh, gm.Laplace), gm.upscale(mesh, gm.Laplace, axes=["y"])
    assert voxels.tensor == pytest.approx(meshed.tensor, abs=0.01)
    assert voxels.tortuosity == pytest.approx(meshed.tortuosity, rel=0.02)
    assert voxels.porosity == pytest.approx(meshed.porosity)
    assert one.tensor[1, 1] == pytest.approx(meshed.tensor[1, 1], rel=1e-5)
    assert np.isnan(one.tensor).sum() == 3 and len(one.solutions) == 1


@pytest.mark.parametrize(
    ("physics", "keywords", "cause"),
    [
        (gm.Laplace, {"axes": ["z"]}, "unknown axis"),
        (gm.Laplace, {"axes": "x"}, "axes must list"),
        (gm.Laplace, {"conductivity": {0: 1}}, "without a value"),
        (gm.Laplace, {"conductivity": {5: 1}}, "unknown cell group"),
        (gm.Laplace, {"conductivity": -1}, "must be positive"),
        (gm.Laplace, {"young": 1}, "unknown keyword"),
        (gm.Laplace, {"offline": {"space": "classic"}}, "voxels take no"),
        (gm.Elasticity, {"young": 1}, "needs poisson"),
        (gm.Stokes, {"bounds": True}, "conductivity only"),
        (gm.Stokes, {}, "no holes"),
    ],
)
def test_refusals(physics, keywords, cause):
    with pytest.raises(gm.InputError, match=cause):
        gm.upscale(checkerboard(), physics, **keywords)


def test_a_scan_too_large_is_told_what_would_fit(monkeypatch):
    monkeypatch.setenv("GMSFEM_MEMORY_GB", "0.21")
    image = noise(48, 3, 0.6, smoothing=3)
    with pytest.raises(gm.InputError, match="needs about") as refusal:
        gm.upscale(gm.read_scan(image), gm.Laplace)
    remedies = re.findall(r"crop = \[.*\]|coarsen = \d+", str(refusal.value))
    assert len(remedies) == 2
    for remedy in remedies:
        assert gm.upscale(gm.read_scan(image, **tomllib.loads(remedy)), gm.Laplace).converged


def test_the_command_refuses_a_large_scan_before_it_looks_for_clusters(
    tmp_path, monkeypatch, capfd
):
    monkeypatch.setenv("GMSFEM_MEMORY_GB", "0.21")
    monkeypatch.setattr(voxels, "_SLOW_PIXELS", 0)
    image = noise(40, 3, 0.6, smoothing=3)
    image[:3, :3, :3], image[1, 1, 1] = False, True
    np.save(tmp_path / "rock.npy", image)
    (case := tmp_path / "case.toml").write_text(
        '[geometry]\nimage = "rock.npy"\n[physics]\nkind = "stokes"\n'
    )
    arguments = ["upscale", str(case), "--out", str(tmp_path / "out")]
    assert main(arguments) == 2
    said = "".join(capfd.readouterr())
    assert "isolated" not in said
    crop = re.search(r"crop = (\[.*\])", said)[1]
    assert main([*arguments, "--set", f"geometry.crop={crop}"]) == 0


@pytest.mark.parametrize(
    ("physics", "porosity", "contrast"),
    [(gm.Laplace, 0.35, 30), (gm.Laplace, 0.2, 1e6), (gm.Stokes, 0.8, None)],
)
def test_the_tolerance_holds_with_one_mode(physics, porosity, contrast):
    image = noise(12 if physics is gm.Stokes else 16, 3, porosity, smoothing=1)
    scan = gm.read_scan(image + 1, domain_value=[1, 2] if contrast else 2)
    material = {"conductivity": {1: 1, 2: contrast}} if contrast else {}
    result = gm.upscale(scan, physics, axes=["x"], offline=boxes(3, 4), **material)
    if physics is gm.Stokes:
        exact = Plain(scan).permeability()
    else:
        exact = Plain(scan).conductivity([1, contrast], 0, on_faces=False)
    # The value is an energy, so its error is the square of the field's.
    assert result.tensor[0, 0] == pytest.approx(exact, rel=1e-3**2)


def test_command(tmp_path):
    image = np.zeros((6, 8, 10), np.uint8)
    image[1:4, 2:6] = 1
    np.save(tmp_path / "bar.npy", image)
    (case := tmp_path / "case.toml").write_text(
        '[geometry]\nimage = "bar.npy"\npixel_size = [2, 1, 3]\nrefine = 2\n'
        '[physics]\nkind = "laplace"\nconductivity = 4\n[upscale]\naxes = ["x"]\nbounds = true\n'
    )
    arguments = ["upscale", str(case), "--out", str(out := tmp_path / "out")]
    assert main([*arguments, "--plot"]) == 0
    summary = json.loads((out / "summary.json").read_text())
    for key in ("lower", "upper", "tortuosity"):
        assert summary[key] == [pytest.approx(1), None, None]
    assert set(summary["files"]) == {"fields.vti", "fields.png"}
    fields = pyvista.read(out / "fields.vti")
    inside = fields["phase"] > 0
    assert fields.bounds == (0, 20, 0, 8, 0, 18) and inside.mean() == 0.25
    assert abs(fields["flux_x"][inside] - [4, 0, 0]).max() < 1e-4
    x = (np.flatnonzero(inside) % 20) + 0.5
    assert fields["u_x"][inside] == pytest.approx(20 - x, abs=1e-4)

    meshed = [*arguments, "--set", "geometry.cells=simplices"]
    assert main(meshed) == 2  # Bounds need voxels.
    case.write_text(case.read_text().replace("bounds = true", ""))
    assert main(meshed) == 0
    assert json.loads((out / "summary.json").read_text())["tensor"][0][0] == pytest.approx(1)
    assert [path.name for path in out.iterdir()] == ["summary.json"]


def test_three_ranks_agree_with_one(tmp_path):
    script = """
        import json
        from mpi4py import MPI
        import numpy as np
        from voxel_reference import noise
        import gmsfem_dolfinx as gm

        def results(comm):
            solid, flat, tiny = (
                gm.read_scan(noise(*one), comm=comm)
                for one in ((12, 3, 0.5), (40, 2, 0.75), (4, 2, 0.9))
            )
            fine = {"coarse_grid": [5, 5]}
            heat = gm.upscale(solid, gm.Laplace, bounds=True, offline={"coarse_grid": [4, 3, 3]})
            flow = gm.upscale(flat, gm.Stokes, offline=fine)
            load = gm.upscale(flat, gm.Elasticity, young=1, poisson=0.3, offline=fine)
            few = gm.upscale(tiny, gm.Laplace, bounds=True)
            if comm.size > 1:
                flow.save(sys.argv[1] + "/flow.vti")
            speeds = np.nansum(flow.solutions[0].array(), axis=(0, 1))
            parts = heat.tensor, heat.lower, flow.tensor, speeds, load.tensor, few.lower
            return np.concatenate([part.ravel() for part in parts]).tolist()

        together = results(MPI.COMM_WORLD)
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps([together, results(MPI.COMM_SELF)]))
    """
    together, alone = json.loads(run_script(script, tmp_path, ranks=3))
    assert together == pytest.approx(alone, rel=1e-6)
    assert pyvista.read(tmp_path / "flow.vti")["u_y"].shape == (1600, 3)
