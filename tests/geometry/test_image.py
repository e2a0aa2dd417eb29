"""Images give the volumes, orientation and clusters that counting their pixels gives."""

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest
import tifffile
from launch import ROOT, run_script
from measures import corners, measure
from PIL import Image
from scipy import ndimage, sparse

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.images.image import read_image


def picture(*rows):
    return np.array([[int(pixel) for pixel in row.replace(".", "0")] for row in rows], np.uint8)


FLAG = picture("11111", "111..", "1....")
STACK = (np.random.default_rng(0).random((5, 6, 7)) < 0.6).astype(np.uint8)
PHASES = picture("11222", "11..2")
COLOURS = np.array([[255, 255, 255], [255, 0, 0], [10, 20, 30]], np.uint8)
# A bar across the box, a cluster at the top, and one that touches the bar only at a corner.
CLUSTERS = picture("...11.", "......", "..1...", "11.111", ".111..", "......")


def redrawn(domain, group):
    """The image of a group of unit pixels, with the first row at the top."""
    image = np.zeros(domain.box[1].astype(int), np.uint8)
    image[tuple(corners(domain, cells=group).mean(axis=1).astype(int).T)] = 1
    return np.flip(image, axis=1).T


def test_columns_are_x_the_first_row_is_the_top_and_slices_are_z():
    image = np.zeros((2, 5, 7), bool)
    image[0, 0, 6] = True
    domain = read_image(image, pixel_size=0.5)
    assert domain.box.tolist() == [[0, 0, 0], [3.5, 2.5, 1]]
    assert domain.mesh.geometry.x.mean(axis=0).tolist() == [3.25, 2.25, 0.25]
    areas = {"left": 0, "right": 1, "bottom": 0, "top": 1, "back": 1, "front": 0, "holes": 3}
    assert {name: 4 * measure(domain, facets=name) for name in areas} == pytest.approx(areas)
    flat = read_image(FLAG)
    assert [measure(flat, facets=side) for side in ("top", "bottom", "left")] == [5, 1, 3]


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGB", "RGBA", "I;16"])
@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_black_and_white_pictures(tmp_path, mode, suffix):
    Image.fromarray(255 * FLAG).convert(mode).save(path := tmp_path / f"flag{suffix}")
    assert (redrawn(read_image(path, domain_value=255), 255) == FLAG).all()
    assert (redrawn(read_image(path, domain_value="black"), "black") == 1 - FLAG).all()


def save_pages(path, stack):
    for page in stack:
        tifffile.imwrite(path, page, append=True)


def save_lzw(path, stack):
    first, *others = map(Image.fromarray, stack)
    first.save(path, save_all=True, append_images=others, compression="tiff_lzw")


@pytest.mark.parametrize(
    ("name", "save", "options"),
    [
        ("a.tif", tifffile.imwrite, {}),
        ("a.TIFF", lambda path, stack: tifffile.imwrite(path, stack, imagej=True), {}),
        ("a.tif", lambda path, stack: tifffile.imwrite(path, stack[..., None].repeat(3, -1)), {}),
        ("a.tif", save_pages, {}),
        ("a.tif", save_lzw, {}),
        ("a.npy", lambda path, stack: np.save(path, np.asfortranarray(stack, float)), {}),
        ("a.raw", lambda path, stack: stack.tofile(path), {"shape": STACK.shape}),
        ("a", lambda path, s: s.astype(">u2").tofile(path), {"shape": [5, 6, 7], "dtype": ">u2"}),
    ],
)
def test_stacks(tmp_path, name, save, options):
    save(tmp_path / name, STACK)
    domain = read_image(tmp_path / name, domain_value=1, keep="all", **options)
    assert (redrawn(domain, 1) == STACK).all()


def test_each_phase_is_a_cell_group(caplog):
    domain = read_image(PHASES, domain_value=[1, 2, 3], pixel_size=1e-6)
    areas = [measure(domain, cells=phase) * 1e12 for phase in (1, 2, 3)]
    assert (*areas, domain.porosity) == pytest.approx((4, 4, 0, 0.8))
    assert "No pixel has the domain_value 3" in caplog.text


@pytest.mark.parametrize("form", ["array", "rgb.png", "rgb.tif", "palette.png", "palette.tif"])
def test_colours_name_their_groups(tmp_path, form):
    source = COLOURS[PHASES]
    if form != "array":
        image = Image.fromarray(PHASES if "palette" in form else source)
        if "palette" in form:
            image.putpalette(COLOURS.tobytes())
        image.save(source := tmp_path / form)
    domain = read_image(source, domain_value=["red", [10, 20, 30]])
    assert (redrawn(domain, "red") + 2 * redrawn(domain, "#0a141e") == PHASES).all()
    assert read_image(source, domain_value=(255, 0, 0)).cells("#ff0000").size == 8
    if "palette" in form:
        assert (redrawn(read_image(source, domain_value=2), 2) == (PHASES == 2)).all()
    if "rgb" in form:
        assert read_image(source, domain_value=[10, 20, 30]).volume == 4
        assert read_image(source, domain_value=255).volume == 2


def test_a_transparent_background_is_white(tmp_path):
    Image.fromarray(FLAG[..., None] * np.uint8([0, 0, 0, 255])).save(tmp_path / "flag.png")
    assert (redrawn(read_image(tmp_path / "flag.png", domain_value=0), 0) == FLAG).all()


def test_a_grey_image_needs_a_threshold():
    grey = np.arange(100).reshape(10, 10)
    for domain_value in None, 0:
        with pytest.raises(InputError, match=r"100 values.*threshold"):
            read_image(grey, domain_value=domain_value)
    assert read_image(grey, threshold=30).porosity == pytest.approx(0.7)
    assert read_image(grey, threshold=30, domain_value=0).porosity == pytest.approx(0.3)


def test_crop_and_coarsen(caplog):
    cropped = read_image(STACK, crop=[[1, 3], [0, 5], [2, 7]], keep="all")
    assert (redrawn(cropped, 1) == STACK[1:3, :5, 2:]).all()
    fine = np.pad(np.kron(PHASES, np.ones((3, 3), int)), (0, 2))
    fine[::3, ::3] = 2 - fine[::3, ::3]
    coarse = read_image(fine, domain_value=[1, 2], coarsen=3, pixel_size=1 / 3)
    assert (redrawn(coarse, 1) + 2 * redrawn(coarse, 2) == PHASES).all()
    assert "Trimmed the image to [6, 15]" in caplog.text


def test_coarsening_by_two_favours_neither_phase():
    noise = np.random.default_rng(1).random((200, 200)) < 0.5
    assert read_image(noise, coarsen=2, keep="all").porosity == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("keep", "area"),
    [
        ("spanning", 8),
        ("all", 11),
        (["top"], 2),
        (("left", "top"), 10),
        ([["left", "top"], ["right", "front"]], 8),
    ],
)
def test_clusters_that_stay(keep, area, caplog):
    domain = read_image(CLUSTERS, domain_value=1, keep=keep, pixel_size=2)
    assert (domain.volume, domain.removed_volume) == (4 * area, 4 * (11 - area))
    assert domain.box.tolist() == [[0, 0], [12, 12]]
    assert ("0.3056 as imaged" in caplog.text) == (keep != "all")


def test_the_largest_cluster_stays_if_none_spans():
    assert read_image(picture("1....", "..11.", "..1..", "....1")).volume == 3


@pytest.mark.parametrize(("shape", "fraction"), [((150, 200), 0.45), ((20, 22, 24), 0.25)])
def test_the_mesh_is_conforming_and_joined_only_through_faces(shape, fraction):
    image = np.random.default_rng(2).random(shape) < fraction
    domain = read_image(image, keep="all")
    padded = np.pad(image, 1, mode="edge")
    inner = (slice(1, -1),) * (image.ndim - 1)
    faces = sum(np.diff(np.moveaxis(padded, a, -1))[inner].sum() for a in range(image.ndim))
    assert (domain.volume, measure(domain, facets="holes")) == pytest.approx((image.sum(), faces))
    cells = domain.mesh.geometry.dofmaps[0]
    links = (np.ones(cells.size), (cells.ravel(), np.roll(cells, 1, axis=1).ravel()))
    pieces, _ = sparse.csgraph.connected_components(sparse.coo_array(links))
    assert pieces == ndimage.label(image)[1] > 500


def test_a_ring_closed_only_at_a_corner_stays_open_there():
    x = read_image(picture("11.", "1.1", "111")).mesh.geometry.x
    assert (len(x), len(np.unique(x, axis=0))) == (16, 15)


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (PHASES, {}, "set domain_value.*0, 1, 2"),
        (FLAG, {"domain_value": 255}, "no pixel.*values are 0, 1"),
        (FLAG, {"domain_value": "pore"}, "not 'pore'"),
        (FLAG, {"domain_value": []}, "empty"),
        (FLAG, {"domain_value": float("nan")}, "domain_value nan"),
        (FLAG, {"threshold": 128}, "from 0 to 1"),
        (FLAG, {"pixel_size": -1}, "pixel_size"),
        (FLAG, {"coarsen": 0}, "coarsen"),
        (FLAG, {"coarsen": 4}, "coarsen = 4 exceeds"),
        (np.eye(3), {"coarsen": 3}, "leaves nothing"),
        (FLAG, {"crop": [[0, 4], [0, 5]]}, "no part"),
        (FLAG, {"crop": [0, 2]}, "2 pairs"),
        (FLAG, {"shape": [5, 3]}, r"has the shape \[3, 5\]"),
        (FLAG, {"keep": "largest"}, "keep"),
        (FLAG, {"keep": ["lfet"]}, "did you mean 'left'"),
        (CLUSTERS, {"keep": ["bottom"]}, "touches"),
        (FLAG * np.nan, {}, "finite"),
        (FLAG[0], {}, "2 or 3 axes"),
        (FLAG.tolist(), {}, "NumPy array"),
        ("missing.png", {}, "no such file"),
    ],
)
def test_bad_arguments_are_refused(image, options, message):
    with pytest.raises(InputError, match=message):
        read_image(image, **options)


def test_bad_raw_and_npy_files_are_refused(tmp_path):
    STACK.tofile(raw := tmp_path / "a.raw")
    for options, message in [
        ({}, "needs shape"),
        ({"shape": [5000, 6000, 7000]}, "210000000000 bytes, but the file has 210"),
        ({"shape": [5, 6, 7], "dtype": "pixel"}, "dtype"),
    ]:
        with pytest.raises(InputError, match=message):
            read_image(raw, **options)
    np.save(tmp_path / "pickled.npy", FLAG.astype(object))
    with pytest.raises(InputError, match="objects"):
        read_image(tmp_path / "pickled.npy")


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.tif", tifffile.imwrite),
        ("a.tif", save_pages),
        ("a.tif", save_lzw),
        ("a.tif", lambda path, stack: tifffile.imwrite(path, stack, imagej=True)),
        ("a.npy", np.save),
        ("a.png", lambda path, stack: Image.fromarray(stack.reshape(30, 7)).save(path)),
    ],
)
def test_a_file_cut_short_is_never_misread(tmp_path, name, save, caplog, capfd):
    save(path := tmp_path / name, STACK)
    content = path.read_bytes()
    for length in range(0, len(content), 23):
        path.write_bytes(content[:length])
        try:
            assert read_image(path, domain_value=1, keep="all").volume == pytest.approx(STACK.sum())
        except InputError as error:
            assert name in str(error)
    assert (caplog.text, *capfd.readouterr()) == ("", "", "")


def test_an_image_too_large_to_solve_is_refused_before_meshing(monkeypatch):
    monkeypatch.setenv("GMSFEM_MEMORY_GB", "2")
    image = np.ones((100, 100, 100), bool)
    with pytest.raises(InputError, match=r"6,000,000 cells needs about 48 GB.*coarsen"):
        read_image(image)
    assert read_image(image, coarsen=20).volume == pytest.approx(1e6)


def test_three_ranks_share_an_image_even_of_two_cells():
    script = """
        import sys
        from mpi4py import MPI
        import numpy as np, pytest
        sys.path.insert(0, sys.argv[1])
        from measures import measure
        from gmsfem_dolfinx.errors import InputError
        from gmsfem_dolfinx.geometry.images.image import read_image

        image = np.random.default_rng(3).integers(0, 3, (6, 7, 8))
        whole = read_image(image, domain_value=[1, 2], comm=MPI.COMM_SELF)
        domain = read_image(image if MPI.COMM_WORLD.rank == 0 else None, domain_value=[1, 2])
        assert domain.removed_volume == whole.removed_volume > 0
        for group in {"cells": 1}, {"cells": 2}, {"facets": "holes"}, {"facets": "front"}:
            assert measure(domain, **group) == pytest.approx(measure(whole, **group))
        assert measure(read_image(np.ones((1, 1), bool)), facets="left") == 1
        with pytest.raises(InputError, match="domain_value"):
            read_image(image)
    """
    run_script(script, ROOT / "tests", ranks=3)
