"""Meshing a box gives a notice if, and only if, it changes the porosity or what is connected."""

import re

import numpy as np
import pytest
from launch import run_script

from gmsfem_dolfinx.geometry.boxes.perforated import perforated_box
from gmsfem_dolfinx.geometry.boxes.shapes import Ellipse, Polygon

SQUARE = [(0, 0), (1, 1)]
CUBE = [(0, 0, 0), (1, 1, 1)]
QUARTERS = [(x, y, 0.22) for x in (0.25, 0.75) for y in (0.25, 0.75)]


@pytest.mark.parametrize(
    ("box", "holes", "porosity"),
    [
        (SQUARE, QUARTERS, 1 - 4 * np.pi * 0.22**2),
        (SQUARE, [(0, 0, 0.95), (0.1, 0.1, 0.3)], 1 - np.pi / 4 * 0.95**2),
        (CUBE, [(0.5, 0.5, 0.5, 0.45)], 1 - 4 * np.pi / 3 * 0.45**3),
        (CUBE, [Ellipse((0.5, 0.5, 0), (0.45, 0.4, 0.9))], 1 - 2 * np.pi / 3 * 0.45 * 0.4 * 0.9),
    ],
)
@pytest.mark.parametrize("scale", [1, 1e-6])
def test_both_porosities_are_told(box, holes, porosity, scale, caplog):
    holes = [
        Ellipse(scale * np.array(h.center), scale * np.array(h.radii))
        if isinstance(h, Ellipse)
        else scale * np.array(h)
        for h in holes
    ]
    domain = perforated_box(scale * np.array(box), holes, mesh_size=scale)
    told = re.search(r"porosity went from (\S+) to (\S+)\.", caplog.text).groups()
    assert list(map(float, told)) == pytest.approx([porosity, domain.porosity], abs=6e-4)


@pytest.mark.parametrize(
    ("holes", "message"),
    [
        ([(0.25, 0.5, 0.25), (0.75, 0.5, 0.25)], "along x, and now does along x and y"),
        ([(0.5, 0.5, 0.5)], "parts of the domain went from 4 to 1"),
        ([(0.3, 0.5, 0.2), (0.7 - 1e-7, 0.5, 0.2)], "separate holes went from 1 to 2"),
        ([Ellipse((0.5, 0.5), (0.5, 0.1), 90)], "along y, and now does along x and y"),
        ([Ellipse((0.4, 0.5), (0.3, 0.1), 90), (0.6, 0.5, 0.1)], "holes went from 1 to 2"),
        ([(0.3, 0.5, 0.2), Polygon([(0.5, 0.2), (0.8, 0.5), (0.5, 0.8)])], "went from 1 to 2"),
    ],
)
def test_an_opened_contact_is_told(holes, message, caplog):
    perforated_box(SQUARE, holes, mesh_size=0.05)
    assert message in caplog.text


@pytest.mark.parametrize(
    ("box", "holes"),
    [
        (SQUARE, []),
        (SQUARE, [(0.5, 0.5, 0.2), (3, 3, 1)]),
        (SQUARE, [(0.3, 0.5, 0.2), (0.7 + 1e-7, 0.5, 0.2)]),
        (SQUARE, [(0.2, 0.5, 0.21), (0.6, 0.5, 0.2), (1, 0.5, 0.21)]),
        (SQUARE, [(0.4, 0.5, 0.1), (0.6, 0.5, 0.1), (0.5, 0.5, 0.25)]),
        (CUBE, [(0.5, 0.5, 0.5, 0.3)]),
    ],
)
def test_ordinary_boxes_get_no_notice(box, holes, caplog):
    perforated_box(box, holes, mesh_size=0.1)
    assert not caplog.text


def test_holes_that_all_miss_the_box_get_a_notice(caplog):
    perforated_box(SQUARE, [(500, 500, 200)], mesh_size=0.5)
    assert "outside the box" in caplog.text


def test_a_slender_ellipsoid_gets_a_notice(caplog, monkeypatch):
    monkeypatch.setattr("gmsfem_dolfinx.geometry.boxes.perforated.mesh_tetrahedra", None)
    with pytest.raises(TypeError):
        perforated_box(CUBE, [Ellipse((0.5, 0.5, 0.5), (0.02, 0.4, 0.02))], mesh_size=0.2)
    assert "very long to mesh" in caplog.text


def test_two_ranks_tell_once_and_refuse_together():
    script = """
        import logging, sys
        import numpy as np
        from mpi4py import MPI
        import gmsfem_dolfinx as gm

        logging.basicConfig(stream=sys.stdout, force=True)
        gm.perforated_box([(0, 0), (1, 1)], [(0.5, 0.5, 0.5)], mesh_size=1)
        gm.perforated_box([(0, 0, 0), (1, 1, 1)], [(0.5, 0.5, 0.5, 0.45)], mesh_size=1)
        gm.read_image(np.indices((16, 16))[0] > 0, coarsen=4)
        for refused in (
            lambda: gm.perforated_box([(0, 0), (1, 1)], [(0.5, 0.5, 0.1)], mesh_size=1e-5),
            lambda: gm.read_image(np.eye(16) > 0, coarsen=4),
        ):
            try:
                refused()
            except gm.InputError:
                assert MPI.COMM_WORLD.allreduce(1) == 2
            else:
                sys.exit(1)
    """
    told = run_script(script, ranks=2)
    assert (told.count("The porosity went"), told.count("percolated")) == (3, 2)
