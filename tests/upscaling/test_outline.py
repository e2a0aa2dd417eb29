"""A cell that is no box is refused, and a box that its material does not cross is blocked."""

import numpy as np
import pytest
from launch import run_script
from scenarios import SQUARE

import gmsfem_dolfinx as gm


@pytest.fixture
def meshed(tmp_path):
    def read(geometry, mesh_size=0.2):
        (tmp_path / "cell.geo").write_text(f'SetFactory("OpenCASCADE");\n{geometry}\n')
        return gm.read_mesh(tmp_path / "cell.geo", mesh_size=mesh_size)

    return read


def polygon(corners):
    count = len(corners)
    points = [f"Point({k + 1}) = {{{x}, {y}, 0}};" for k, (x, y) in enumerate(corners)]
    lines = [f"Line({k + 1}) = {{{k + 1}, {(k + 1) % count + 1}}};" for k in range(count)]
    return "\n".join([*points, *lines, f"Curve Loop(1) = {{1:{count}}}; Plane Surface(1) = {{1}};"])


def regular(count):
    angles = 2 * np.pi * (np.arange(count) + 0.5) / count
    return polygon(np.column_stack([np.cos(angles), np.sin(angles)]))


NO_BOXES = {
    "skew": polygon([(0, 0), (1, 0), (1.3, 1), (0.3, 1)]),
    "turned": polygon([(0, 0), (2, 1), (1, 3), (-1, 2)]),
    "hexagon": regular(6),
    "octagon": regular(8),
    "disc with a facet in each side": regular(24),
    "ring": "Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 0.4};"
    "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}",
    "cylinder": "Cylinder(1) = {0, 0, 0, 0, 0, 1, 0.5};",
    "prism": regular(16) + "Extrude {0, 0, 0.5} {Surface{1};}",
}


@pytest.mark.parametrize("shape", NO_BOXES)
def test_a_cell_that_is_no_box_is_refused(meshed, shape):
    with pytest.raises(gm.InputError, match="no box"):
        gm.upscale(meshed(NO_BOXES[shape]), gm.Elasticity, young=1, poisson=0.3)


def test_holes_in_the_corners_leave_a_box(meshed):
    disks = "".join(f"Disk({k + 2}) = {{{k % 2}, {k // 2}, 0, 0.3989}};" for k in range(4))
    cut = "BooleanDifference{Surface{1}; Delete;}{Surface{2:5}; Delete;}"
    result = gm.upscale(meshed(f"Rectangle(1) = {{0, 0, 0, 1, 1}};{disks}{cut}", 0.025), gm.Laplace)
    assert result.tensor == pytest.approx(0.324657 * np.eye(2), abs=0.004)  # Perrins and others
    assert result.notes == ()


def test_a_chamfer_is_noted(meshed):
    domain = meshed(polygon([(0, 0), (1, 0), (1, 0.9), (0.9, 1), (0, 1)]))
    (note,) = gm.upscale(domain, gm.Laplace).notes
    assert "may be no box" in note


def test_material_that_stops_short_of_a_side_is_blocked():
    gap = gm.Polygon([(0.8, -1), (2, -1), (2, 2), (0.8, 2)])
    cut = gm.perforated_box(SQUARE, [gap], mesh_size=0.1)
    image = gm.read_image(np.ones((5, 1)) * [1, 1, 1, 1, 0], domain_value=1)
    for domain in (cut, image, gm.Domain(cut.mesh, box=SQUARE)):
        result = gm.upscale(domain, gm.Laplace)
        assert result.tensor == pytest.approx(np.diag([0, 0.8]))
        assert "does not percolate along x" in result.notes[0]


def test_a_box_must_hold_its_mesh():
    mesh = gm.perforated_box(SQUARE, mesh_size=0.2).mesh
    with pytest.raises(gm.InputError, match="beyond the sample's box"):
        gm.upscale(gm.Domain(mesh, box=[(0, 0), (0.5, 1)]), gm.Laplace)


def test_every_rank_refuses(tmp_path):
    (tmp_path / "cell.geo").write_text(regular(8))
    script = """
    import sys
    import gmsfem_dolfinx as gm
    try:
        gm.upscale(gm.read_mesh(sys.argv[1], mesh_size=0.3), gm.Laplace)
    except gm.InputError as error:
        print(error)
    """
    assert run_script(script, tmp_path / "cell.geo", ranks=2).count("50% of its outer") == 2
