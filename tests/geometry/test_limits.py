"""Boxes and images that cannot fit are refused, and the message names the cause."""

import numpy as np
import pytest
import tifffile

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.boxes.packing import random_packing
from gmsfem_dolfinx.geometry.boxes.perforated import perforated_box
from gmsfem_dolfinx.geometry.boxes.shapes import Ellipse, Polygon
from gmsfem_dolfinx.geometry.images.image import read_image


@pytest.fixture(autouse=True)
def one_gigabyte(monkeypatch):
    monkeypatch.setenv("GMSFEM_MEMORY_GB", "1")


def scattered(count, radius, dim=2):
    return np.c_[np.random.default_rng(0).random((count, dim)), np.full(count, radius)]


def rim(count):
    angles = np.linspace(0, 6, count)
    return 0.5 + 0.3 * np.c_[np.cos(angles), np.sin(angles)]


@pytest.mark.parametrize(
    ("dim", "holes", "message"),
    [
        (2, lambda: scattered(10**6, 1e-4), "1,000,000 holes.*Use fewer holes"),
        (3, lambda: scattered(10**5, 1e-3, 3).tolist(), "100,000 holes.*Use fewer holes"),
        (2, lambda: scattered(5000, 1e-5), "5,000 small holes.*Use fewer or larger holes"),
        (2, lambda: scattered(5000, 0.2), "pairs overlap"),
        (2, lambda: np.r_[scattered(10**6, 1e-4), [(0, 0, -1)]], "radius of hole 1000001 "),
        (2, lambda: [Polygon(rim(10**5))], "100,000 vertices"),
        (3, lambda: [Ellipse((0.5, 0.5, 0.5), (0.4, 0.4, 1e-4))], "thin holes"),
    ],
)
def test_holes(dim, holes, message):
    with pytest.raises(InputError, match=message):
        perforated_box([[0] * dim, [1] * dim], holes(), mesh_size=0.05)


def test_only_holes_in_the_box_count():
    holes = np.r_[scattered(10**6, 1e-4) + np.array([2, 0, 0]), [(0.5, 0.5, 0.2)]]
    domain = perforated_box([(0, 0), (1, 1)], holes, mesh_size=0.05)
    assert domain.porosity == pytest.approx(1 - np.pi * 0.2**2, abs=2e-3)


def test_packings(monkeypatch):
    with pytest.raises(InputError, match=r"159,155 holes.*Raise radius"):
        random_packing([(0, 0), (1, 1)], porosity=0.5, radius=1e-3)
    monkeypatch.setenv("GMSFEM_MEMORY_GB", "20")
    with pytest.raises(InputError, match="cannot be reached"):
        random_packing([(0, 0), (1, 1)], porosity=0.11, radius=1.5e-3, gap=0)


def test_images(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", shape=(500, 500, 500), dtype=np.uint8)
    with pytest.raises(InputError, match="125,000,000 pixels"):
        read_image(tmp_path / "a.tif")
    with pytest.raises(InputError, match=r"shape \[2000, 2000, 2000\].*Use crop"):
        read_image(np.broadcast_to(True, (2000,) * 3))
    with pytest.raises(InputError, match="Use crop or coarsen"):
        read_image(np.ones((100,) * 3, bool))
