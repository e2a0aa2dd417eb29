"""A picture means what it looks like, in every format and compression."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from measures import corners
from PIL import Image

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.images.image import read_image

FLAG = np.array([[1, 1, 1, 1, 1], [1, 1, 1, 0, 0], [1, 0, 0, 0, 0]], np.uint8)
WHITE = 255 * FLAG
RED = FLAG[..., None] * np.uint8([255, 0, 0])
GREYS = np.zeros((3, 256), np.uint16)
GREYS[:, 0] = 65535
REDS = GREYS * np.uint16([[1], [0], [0]])
# How FLAG is stored under each value of the Orientation tag.
STORED = {
    1: FLAG,
    2: FLAG[:, ::-1],
    3: FLAG[::-1, ::-1],
    4: FLAG[::-1],
    5: FLAG.T,
    6: np.rot90(FLAG),
    7: FLAG[::-1, ::-1].T,
    8: np.rot90(FLAG, -1),
}


def seen(path, domain_value):
    """Which pixels are meshed, with the first row at the top."""
    domain = read_image(path, domain_value=domain_value, keep="all")
    image = np.zeros(domain.box[1].astype(int), np.uint8)
    image[tuple(corners(domain, cells=domain_value).mean(axis=1).astype(int).T)] = 1
    return np.flip(image, axis=1).T.tolist()


@pytest.mark.parametrize("compression", [None, "lzw", "zstd"])
@pytest.mark.parametrize(
    ("stored", "tags", "domain_value"),
    [
        (255 - WHITE, {"photometric": "miniswhite"}, "white"),
        (255 - WHITE, {"photometric": "miniswhite"}, 255),
        (~(FLAG * np.uint16(65535)), {"photometric": "miniswhite"}, "white"),
        (WHITE, {"photometric": "miniswhite", "imagej": True}, 255),
        (WHITE, {"photometric": "miniswhite", "imagej": True}, "black"),
        (FLAG > 0, {}, 1),
        (FLAG > 0, {"metadata": None}, 1),
        (FLAG > 0, {"software": "mine"}, "white"),
        (1 - FLAG, {"colormap": GREYS}, 255),
        (1 - FLAG, {"colormap": REDS}, "red"),
        (1 - FLAG, {"colormap": REDS >> 8}, "red"),
        (1 - FLAG, {"colormap": REDS}, 0),
        (RED * np.uint16(257), {}, "red"),
        (np.moveaxis(RED, -1, 0), {"photometric": "rgb", "planarconfig": "separate"}, "red"),
        (FLAG[..., None] * np.uint8([0, 255, 255, 0]), {"photometric": "separated"}, "red"),
        (np.dstack([0 * FLAG, WHITE]), {"photometric": 1, "extrasamples": [2]}, "black"),
        (FLAG[..., None] * np.uint8([200, 0, 0, 200]), {"extrasamples": ["assocalpha"]}, "red"),
        (np.dstack([RED, 255 - WHITE]), {"photometric": "rgb", "extrasamples": [0]}, "red"),
        *[(v, {"extratags": [(274, "H", 1, tag)]}, 1) for tag, v in STORED.items()],
    ],
)
def test_tiff_tags(tmp_path, compression, stored, tags, domain_value):
    tifffile.imwrite(tmp_path / "a.tif", stored, compression=compression, **tags)
    assert seen(tmp_path / "a.tif", domain_value) == FLAG.tolist()


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw", "packbits", "group3", "group4"])
@pytest.mark.parametrize("photometric", [0, 1])
def test_one_bit_scans(tmp_path, compression, photometric):
    path = tmp_path / "a.tif"
    Image.fromarray(FLAG > 0).save(path, compression=compression, tiffinfo={262: photometric})
    assert seen(path, "white") == FLAG.tolist()


def test_each_page_has_its_own_tags_and_a_thumbnail_is_no_slice(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(WHITE, metadata=None)
        tiff.write(WHITE, metadata=None, photometric="miniswhite", compression="lzw")
        tiff.write(WHITE[::-1], metadata=None, extratags=[(274, "H", 1, 4)])
        tiff.write(WHITE[:2, :2], metadata=None, subfiletype=1)
    assert seen(tmp_path / "a.tif", 255) == np.stack([FLAG, 1 - FLAG, FLAG]).tolist()


@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize(
    ("shape", "tags", "message"),
    [
        ((4, 2, 6, 7), {"imagej": True, "metadata": {"axes": "ZCYX"}}, "several channels"),
        ((2, 6, 7), {"ome": True, "metadata": {"axes": "CYX"}}, "several channels"),
        ((6, 7, 3), {"photometric": "minisblack", "planarconfig": "contig"}, "several channels"),
        ((6, 7, 3), {"photometric": "cielab"}, "several channels"),
        ((2, 5, 6, 7), {"imagej": True, "metadata": {"axes": "TZYX"}}, "axes TZYX"),
    ],
)
def test_channels_and_times_are_no_slices(tmp_path, compression, shape, tags, message):
    stored = np.random.default_rng(0).integers(0, 2, shape, np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", stored, compression=compression, **tags)
    with pytest.raises(InputError, match=message):
        read_image(tmp_path / "a.tif", domain_value=1)


def test_colour_planes_that_may_be_slices_get_a_notice(tmp_path, caplog):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, np.stack([WHITE] * 3), photometric="rgb", planarconfig="separate")
    assert seen(path, 255) == FLAG.tolist()
    assert "If they are slices" in caplog.text


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.btf", "a"])
def test_the_content_decides_the_format(tmp_path, name):
    tifffile.imwrite(tmp_path / name, FLAG > 0, bigtiff=True)
    assert seen(tmp_path / name, 1) == FLAG.tolist()
    Image.fromarray(FLAG).save(tmp_path / name, format="PNG")
    assert seen(tmp_path / name, 1) == FLAG.tolist()


@pytest.mark.parametrize("orientation", STORED)
def test_exif_orientation(tmp_path, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(STORED[orientation]).save(tmp_path / "a.png", exif=exif)
    assert seen(tmp_path / "a.png", 1) == FLAG.tolist()


def test_png_files_of_16_bits(tmp_path):
    path = tmp_path / "a.png"
    Image.fromarray(np.where(FLAG, 65535, 255).astype(np.uint16)).save(path)
    assert seen(path, "white") == seen(path, 65535) == FLAG.tolist()
    path.write_bytes(imagecodecs.png_encode(RED * np.uint16(257)))
    assert seen(path, "red") == FLAG.tolist()
    path.write_bytes(imagecodecs.png_encode(np.dstack([FLAG] * 3).astype(np.uint16)))
    with pytest.raises(InputError, match="merge some of its values"):
        read_image(path, domain_value=0)


def test_transparency(tmp_path, caplog):
    path = tmp_path / "a.png"
    Image.fromarray(9 * FLAG).save(path, transparency=9)
    assert seen(path, "white") == seen(path, 9) == FLAG.tolist()
    assert not caplog.text
    Image.fromarray(np.dstack([WHITE] * 4)).save(path)
    assert read_image(path, domain_value="white").porosity == 1
    assert "one phase with the white ones" in caplog.text
