"""Parts that overlap are refused, and parts that touch without being joined get a notice."""

from mpi4py import MPI  # noqa: F401

import meshio
import numpy as np
import pytest
from launch import run_script

import gmsfem_dolfinx as gm

SQUARE = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1};'
CUBE = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1};'
SOCKET = """Disk(2) = {.5, .5, 0, .3};
BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }"""
CAVITY = """Sphere(2) = {.5, .5, .5, .3};
BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }"""


@pytest.fixture(params=[1e-6, 1e3])
def read(tmp_path, request):
    def read(script):
        (tmp_path / "a.geo").write_text(f"{script}\nMesh.ScalingFactor = {request.param};\n")
        return gm.read_mesh(tmp_path / "a.geo", mesh_size=0.2)

    return read


@pytest.mark.parametrize(
    "script",
    [
        SQUARE + "Disk(2) = {.5, .5, 0, .3};",
        SQUARE + "Disk(2) = {.52, .47, 0, .003};",
        SQUARE + "Rectangle(2) = {0, 0, 0, 1, 1};",
        SQUARE + "Rectangle(2) = {.99, .2, 0, 1, .5};",
        SQUARE + "Rectangle(2) = {-1, .4, 0, 3, .01};",
        SQUARE + SOCKET + "Disk(3) = {.5, .5, 0, .36};",
        CUBE + "Sphere(2) = {.5, .5, .5, .2};",
        CUBE + "Box(2) = {.9, .2, .2, 1, .5, .5};",
        CUBE + "Cylinder(2) = {.5, .5, 0, 0, 0, 1, .2};",
    ],
)
def test_overlapping_parts_are_refused(read, script):
    with pytest.raises(gm.InputError, match=r"overlap.*BooleanFragments"):
        read(script)


@pytest.mark.parametrize(
    "script",
    [
        SQUARE + "Rectangle(2) = {1, .213, 0, 1, .5};",
        SQUARE + "Rectangle(2) = {1, .43, 0, 1, .01};",
        SQUARE + "Rectangle(2) = {1, .2, 0, 1, .5}; Rotate{{0,0,1}, {0,0,0}, .4}{Surface{1,2};}",
        SQUARE + SOCKET + "Disk(3) = {.5, .5, 0, .3};",
        SQUARE + SOCKET + "Disk(3) = {.5, .5, 0, .3}; MeshSize{PointsOf{Surface{3};}} = .02;",
        CUBE + "Box(2) = {1, .21, .33, 1, .5, .5};",
        CUBE + CAVITY + "Sphere(3) = {.5, .5, .5, .3}; MeshSize{PointsOf{Volume{3};}} = .08;",
    ],
)
def test_touching_parts_get_a_notice(read, script, caplog):
    read(script)
    assert "not joined" in caplog.text


@pytest.mark.parametrize(
    "script",
    [
        SQUARE + "Disk(2) = {.5, .5, 0, .3}; BooleanFragments{ Surface{1, 2}; Delete; }{}",
        SQUARE + "Rectangle(2) = {1.002, .2, 0, 1, .5};",
        SQUARE + SOCKET + "Disk(3) = {.5, .5, 0, .2};",
        CUBE + CAVITY,
    ],
)
def test_parts_that_are_joined_or_apart_get_none(read, script, caplog):
    read(script)
    assert not caplog.text


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
def test_a_crack_is_kept_and_a_fold_is_refused(tmp_path, suffix, caplog):
    path = tmp_path / f"a{suffix}"
    points = np.array([[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [1, -1], [1, 0]]) @ np.eye(2, 3)
    fan = [("triangle", [[0, k, k + 1] for k in range(1, 6)])]
    meshio.Mesh(points, fan).write(path)
    domain = gm.read_mesh(path)
    assert (domain.volume, len(domain.facets("holes"))) == (4, 2)
    assert "cut there" in caplog.text
    points[0] = -2, 0.3, 0
    meshio.Mesh(points, fan).write(path)
    with pytest.raises(gm.InputError, match="folded"):
        gm.read_mesh(path)


def test_a_dolfinx_mesh_is_checked_across_its_ranks():
    script = """
        import logging, sys
        from mpi4py import MPI
        import dolfinx, pytest
        import gmsfem_dolfinx as gm

        def halves(gap):
            square = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 10, 10)
            kept = dolfinx.mesh.locate_entities(square, 2, lambda x: abs(x[0] - 0.5) > 0.05)
            mesh = dolfinx.mesh.create_submesh(square, 2, kept)[0]
            x = mesh.geometry.x
            x[x[:, 0] > 0.5] += gap - 0.2, 0.03, 0
            return mesh

        with pytest.raises(gm.InputError, match="overlap"):
            gm.Domain(halves(-0.05))
        logging.basicConfig(stream=sys.stdout)
        gm.Domain(halves(0.01))
        gm.Domain(halves(0))
    """
    assert run_script(script, ranks=2).count("not joined") == 1
