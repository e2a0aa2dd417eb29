"""Sides are whole despite rounded coordinates, and take no facet of a real feature."""

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
from measures import measure

import gmsfem_dolfinx as gm

NAMES = ["left", "right", "bottom", "top", "back", "front"]


def brick(lengths, counts):
    create = dolfinx.mesh.create_box if len(lengths) == 3 else dolfinx.mesh.create_rectangle
    return create(MPI.COMM_SELF, np.outer((0.0, 1.0), lengths), counts)


def turned(x, angle):
    cos, sin = np.cos(x.dtype.type(angle)), np.sin(x.dtype.type(angle))
    return x @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]], x.dtype)


def digits(x, count):
    return np.char.mod(f"%.{count}g", x).astype(float)


ROUNDINGS = {
    "single": lambda x: turned(turned(x.astype("f4"), 0.7), -0.7),
    "six digits": lambda x: digits(turned(digits(turned(x, 0.7), 6), -0.7), 6),
    "seven digits": lambda x: digits(turned(digits(turned(x, 0.7), 7), -0.7), 7),
}


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("unit", [1e-6, 1, 3e4])
@pytest.mark.parametrize(
    ("lengths", "origin"), [((1, 1), 0), ((1, 1), 70), ((1, 2e-3), 0), ((1, 2, 0.5), 3)]
)
def test_rounded_sides_are_whole(lengths, origin, unit, rounding, caplog):
    mesh = brick(lengths, [9, 2, 3][: len(lengths)])
    mesh.geometry.x[:, : len(lengths)] += origin
    mesh.geometry.x[:] = ROUNDINGS[rounding](unit * mesh.geometry.x)
    domain = gm.Domain(mesh)
    for name, length in zip(NAMES, np.repeat(lengths, 2), strict=False):
        area = np.prod(lengths) / length * unit ** (domain.dim - 1)
        assert measure(domain, facets=name) == pytest.approx(area, rel=2e-3, abs=0)
    assert (len(domain.facets("holes")), caplog.text) == (0, "")


def test_a_file_turned_in_single_precision(tmp_path):
    plate = gm.perforated_box([(0, 0), (1, 1)], [(0.5, 0.5, 0.2)], mesh_size=0.1)
    x, cells = plate.mesh.geometry.x, plate.mesh.geometry.dofmaps[0]
    points = turned(x.astype("f4"), np.pi / 2)
    points[:, 2] = points[:, 0] * np.sin(np.float32(np.pi))
    meshio.Mesh(points, [("triangle", cells)]).write(tmp_path / "turned.vtu")
    domain = gm.read_mesh(tmp_path / "turned.vtu")
    assert [measure(domain, facets=name) for name in NAMES[:4]] == pytest.approx([1] * 4)
    assert len(domain.facets("holes")) == len(plate.facets("holes"))


@pytest.mark.parametrize("origin", [0, 1e6])
@pytest.mark.parametrize(("hole", "top"), [((1 - 2e-6, 2), 0.5), ((0.5, 1 - 2e-6), 1)])
def test_a_shallow_notch_and_a_thin_ligament_are_holes(tmp_path, hole, top, origin, caplog):
    y = np.unique([0, 0.5, 1 - 2e-6, 1])
    mesh = brick((4, 3), (4, 3))
    x, cells = mesh.geometry.x, mesh.geometry.dofmaps[0]
    points = np.column_stack([x[:, 0] / 4, y[x[:, 1].round().astype(int)], x[:, 2]])
    middles = points[cells].mean(axis=1)
    cut = (abs(middles[:, 0] - 0.5) < 0.25) & (hole[0] < middles[:, 1]) & (middles[:, 1] < hole[1])
    meshio.Mesh(points + origin, [("triangle", cells[~cut])]).write(tmp_path / "a.vtu")
    assert measure(gm.read_mesh(tmp_path / "a.vtu"), facets="top") == pytest.approx(top)
    assert not caplog.text


def test_a_curve_that_grazes_the_box_is_no_side(caplog):
    mesh = brick((1, 1), (1000, 1))
    x = mesh.geometry.x
    x[:, 1] *= 1 - (x[:, 0] - 0.5) ** 2
    assert len(gm.Domain(mesh).facets("top")) == 0
    assert not caplog.text


@pytest.mark.parametrize("unit", [1e-6, 1e3])
@pytest.mark.parametrize("flaw", ["slope", "noise", "one node out", "one node in"])
def test_a_side_that_is_nearly_flat_gets_a_notice(flaw, unit, caplog):
    mesh = brick((1, 1), (10, 10))
    x = mesh.geometry.x
    middle = np.isclose(x[:, 0], 0.5)
    random = np.random.default_rng(0).random(len(x))
    rise = {"slope": x[:, 0], "noise": random, "one node out": middle, "one node in": -1 * middle}
    x[:, 1] *= 1 + 3e-4 * rise[flaw]
    x *= unit
    gm.Domain(mesh)
    assert "narrowly ('top' by" in caplog.text


def test_a_small_hole_beside_a_side_is_no_part_of_it_that_was_missed(caplog):
    holes = [(0.005, y, 0.003) for y in np.linspace(0.1, 0.9, 17)]
    gm.perforated_box([(0, 0), (1, 1)], [*holes, (0.5, 1, 0.1)], mesh_size=0.05)
    assert not caplog.text
