"""Every kind of gmsh file gives the area, lengths and groups of the geometry that made it."""

from mpi4py import MPI  # noqa: F401

import meshio
import numpy as np
import pytest
from launch import ROOT, run_script
from measures import measure

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.gmsh_session import gmsh_session, import_gmsh
from gmsfem_dolfinx.geometry.meshes.mesh_file import from_gmsh, read_mesh

# [0, 3] × [0, 1] with a square hole of side 0.5 in its left part, cut by a line at x = 2.
PLATE = """
Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Point(3) = {3, 0, 0};
Point(4) = {3, 1, 0}; Point(5) = {2, 1, 0}; Point(6) = {0, 1, 0};
Point(7) = {.5, .25, 0}; Point(8) = {1, .25, 0}; Point(9) = {1, .75, 0}; Point(10) = {.5, .75, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 6};
Line(6) = {6, 1}; Line(7) = {2, 5};
Line(8) = {7, 8}; Line(9) = {8, 9}; Line(10) = {9, 10}; Line(11) = {10, 7};
Curve Loop(1) = {1, 7, 5, 6}; Curve Loop(2) = {8:11}; Curve Loop(3) = {2, 3, 4, -7};
Plane Surface(1) = {1, 2}; Plane Surface(2) = {3};
"""
GROUPS = """
Physical Surface("steel", 1) = {1}; Physical Surface(2) = {2};
Physical Surface("plate", 3) = {1, 2};
Physical Curve("inlet", 11) = {6}; Physical Curve(12) = {8:11};
Physical Curve("seam", 13) = {7}; Physical Curve("plate", 3) = {3, 6};
"""
BRICK = """
Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Point(3) = {2, 1, 0}; Point(4) = {0, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Physical Surface("base") = {1};
Mesh.MeshSizeMin = 0.4;
"""


@pytest.fixture
def geo(tmp_path):
    def write(script):
        (tmp_path / "model.geo").write_text(script)
        return tmp_path / "model.geo"

    return write


@pytest.fixture
def msh(geo):
    def write(script, **options):
        path = geo(script + "\n")
        with gmsh_session({f"Mesh.{name}": value for name, value in options.items()}) as gmsh:
            gmsh.merge(str(path))
            gmsh.model.mesh.generate(3)
            if options.get("NbPartitions"):
                gmsh.model.mesh.partition(options["NbPartitions"])
            gmsh.write(str(path.with_suffix(".msh")))
        return path.with_suffix(".msh")

    return write


def check_plate(domain, scale=1.0):
    assert domain.dim == domain.mesh.geometry.dim == 2
    assert domain.volume / scale**2 == pytest.approx(2.75)
    assert domain.porosity == pytest.approx(2.75 / 3)
    for name, length in {"left": 1, "right": 1, "bottom": 3, "top": 3, "holes": 2}.items():
        assert measure(domain, facets=name) / scale == pytest.approx(length)


def check_groups(domain):
    for name, area in {"steel": 1.75, 1: 1.75, "2": 1, "plate": 2.75}.items():
        assert measure(domain, cells=name) == pytest.approx(area)
    for name, length in {"inlet": 1, 11: 1, 12: 2, "seam": 1, "plate": 2, 3: 2}.items():
        assert measure(domain, facets=name) == pytest.approx(length)


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
def test_formats_keep_overlapping_unnamed_and_interior_groups(msh, version, binary, caplog, capfd):
    domain = read_mesh(msh(PLATE + GROUPS, MshFileVersion=version, Binary=binary))
    check_plate(domain)
    check_groups(domain)
    assert (caplog.text, *capfd.readouterr()) == ("", "", "")


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_no_physical_groups(msh, version):
    domain = read_mesh(msh(PLATE, MshFileVersion=version))
    check_plate(domain)
    with pytest.raises(InputError, match="Known: none"):
        domain.cells(1)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_partitioned_file(msh, version):
    domain = read_mesh(msh(PLATE + GROUPS, NbPartitions=3, MshFileVersion=version))
    check_plate(domain)
    check_groups(domain)


def test_untagged_cells_are_kept(msh, caplog):
    domain = read_mesh(msh(PLATE + 'Physical Surface("steel") = {1};', SaveAll=1))
    check_plate(domain)
    assert measure(domain, cells="steel") == pytest.approx(1.75)
    assert "in no cell group" in caplog.text


def test_a_name_that_is_another_groups_number_wins(geo):
    groups = 'Physical Surface("2", 1) = {1}; Physical Surface("rubber", 2) = {2};'
    assert measure(read_mesh(geo(PLATE + groups)), cells=2) == pytest.approx(1.75)


def test_format_2_tags_elements_rather_than_entities(tmp_path):
    tags = {"gmsh:physical": [[1, 2]], "gmsh:geometrical": [[0, 0]]}
    points = [[0, 0, 0], [2, 0, 0], [1, 1, 0], [0, 1, 0]]
    mesh = meshio.Mesh(points, [("triangle", [[0, 1, 2], [0, 2, 3]])], cell_data=tags)
    mesh.write(tmp_path / "a.msh", "gmsh22")
    domain = read_mesh(tmp_path / "a.msh")
    assert [measure(domain, cells=tag) for tag in (1, 2)] == pytest.approx([1, 0.5])


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ("ReverseMesh Surface{1};", ""),
        ('Point(99) = {9, 9, 9}; Physical Point("probe") = {99};', ""),
        ("Translate {0, 0, 5} { Surface{1, 2}; }", ""),
        ("Mesh.ElementOrder = 2;", "Straightened"),
        ("Mesh.ElementOrder = 3; Recombine Surface{1, 2};", "Straightened"),
        ("Recombine Surface{1, 2};", "Split"),
        ("Recombine Surface{1};", "Split"),
        ("Point(20) = {5, 0, 0}; Line(20) = {3, 20}; Physical Curve(20) = {20};", "not facets"),
    ],
)
def test_kinds_of_cells_and_stray_nodes(msh, change, told, caplog):
    domain = read_mesh(msh(PLATE + GROUPS + change))
    check_plate(domain)
    check_groups(domain)
    assert told in caplog.text if told else not caplog.text


@pytest.mark.parametrize(("scale", "origin"), [(2e-5, 0), (1, 5e6), (1e4, -1e5)])
def test_units_and_origin_do_not_matter(msh, scale, origin, caplog):
    path = msh(PLATE + GROUPS, MshFileVersion=2.2)
    mesh = meshio.gmsh.read(path)
    mesh.points = scale * mesh.points + origin
    mesh.write(path, "gmsh22")
    check_plate(read_mesh(path), scale)
    assert not caplog.text


@pytest.mark.parametrize(
    ("height", "cells"),
    [
        (0.5, "Extrude {0, 0, h} { Surface{1}; }"),
        (1e-4, "Extrude {0, 0, h} { Surface{1}; Layers{1}; }"),
        (0.5, "Extrude {0, 0, h} { Surface{1}; } Mesh.ElementOrder = 2;"),
        (0.5, "Extrude {0, 0, h} { Surface{1}; Layers{2}; Recombine; }"),
        (0.5, "Recombine Surface{1}; Extrude {0, 0, h} { Surface{1}; Layers{2}; Recombine; }"),
        (0.5, "Extrude {0, 0, h} { Surface{1}; } Recombine Surface{1};"),
    ],
    ids=["tetrahedra", "thin plate", "second order", "prisms", "hexahedra", "pyramids"],
)
def test_solids_become_conforming_tetrahedra(msh, height, cells):
    domain = read_mesh(msh(f'{BRICK} h = {height}; {cells} Physical Volume("all") = {{1}};'))
    assert measure(domain, cells="all") == pytest.approx(2 * height)
    assert measure(domain, facets="base") == pytest.approx(2)
    assert measure(domain, facets="front") == pytest.approx(2)
    assert measure(domain, facets="left") == pytest.approx(height)
    assert len(domain.facets("holes")) == 0


def test_mesh_size_refines_a_disc(geo):
    path = geo('SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; Physical Curve("rim") = 1;')
    coarse, fine = (read_mesh(path, mesh_size=size) for size in (0.2, 0.1))
    assert (np.pi - coarse.volume) / (np.pi - fine.volume) == pytest.approx(4, rel=0.1)
    assert measure(fine, facets="rim") == pytest.approx(2 * np.pi, rel=1e-3)
    assert len(fine.facets("holes", besides=["rim"])) == 0


@pytest.mark.parametrize("sizes", ["Mesh.MeshSizeMax = 0.1;", "Mesh 2; RefineMesh; RefineMesh;"])
def test_the_smaller_of_a_scripts_size_and_mesh_size_holds(geo, sizes):
    def count(script, mesh_size=None):
        domain = read_mesh(geo(PLATE + script), mesh_size=mesh_size)
        return domain.mesh.topology.index_map(2).size_global

    assert count(sizes, 0.5) == count(sizes)
    assert count(sizes, 0.04) == count("", 0.04)


@pytest.mark.parametrize("coarser", ["Mesh.MeshSizeFactor = 3;", "Mesh.MeshSizeMin = 0.5;"])
def test_no_script_lifts_mesh_size(geo, coarser):
    domain = read_mesh(geo(PLATE + coarser), mesh_size=0.1)
    assert measure(domain, facets="left") / len(domain.facets("left")) < 0.1001


def test_carriage_returns_end_lines(msh):
    path = msh(PLATE + "// In metres\nMesh.ScalingFactor = 0.001;")
    for file in path, path.with_suffix(".geo"):
        file.write_bytes(file.read_bytes().replace(b"\n", b"\r"))
        check_plate(read_mesh(file), 0.001)


def test_a_scripts_scale_holds_as_in_the_file_that_gmsh_saves(msh):
    path = msh(PLATE + "Mesh.ScalingFactor = 0.001;")
    check_plate(read_mesh(path), 0.001)
    check_plate(read_mesh(path.with_suffix(".geo"), mesh_size=0.2), 0.001)


@pytest.mark.parametrize(("suffix", "version"), [(".geo", 4.1), (".msh", 4.1), (".msh", 2.2)])
@pytest.mark.parametrize("others", ["", "Physical Surface(1) = {2};"])
def test_groups_numbered_zero(msh, suffix, version, others):
    zeros = "Physical Surface(0) = {1}; Physical Curve(0) = {6};"
    domain = read_mesh(msh(PLATE + zeros + others, MshFileVersion=version).with_suffix(suffix))
    assert (measure(domain, cells=0), measure(domain, facets=0)) == pytest.approx((1.75, 1))


def test_a_script_may_include_another_and_mesh_itself(geo, tmp_path):
    (tmp_path / "plate.geo").write_text(PLATE)
    check_groups(read_mesh(geo(f'Include "plate.geo"; // Exit\n{GROUPS} Mesh 2;')))


@pytest.mark.parametrize("suffix", [".geo", ".msh"])
def test_files_saved_on_windows(msh, suffix):
    path = msh(PLATE + GROUPS.replace("inlet", "entrée")).with_suffix(suffix)
    text = path.read_text()
    for encoding in "utf-8-sig", "utf-16":
        path.write_text(text, encoding=encoding, newline="\r\n")
        assert measure(read_mesh(path), facets="entrée") == pytest.approx(1)
    path.write_text(text, encoding="cp1252")
    with pytest.raises(InputError, match=r"entr.*save as UTF-8"):
        read_mesh(path)


def test_surfaces_that_were_not_joined_get_a_notice(geo, caplog):
    squares = "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 1, 1};"
    domain = read_mesh(geo('SetFactory("OpenCASCADE");' + squares))
    assert measure(domain, facets="holes") == pytest.approx(2)
    assert "the mesh is cut there" in caplog.text


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (PLATE + "Physical Curve(1) = {1};", "no 2D or 3D cells.*SaveAll"),
        (BRICK + "Extrude {0, 0, 1} { Surface{1}; } Physical Surface(7) = Surface{:};", "volumes"),
        (PLATE + "Plane Surface(3) = {1}; Plane Surface(4) = {2};", "overlap"),
    ],
    ids=["only lines", "only a skin", "a region meshed twice"],
)
def test_unusable_meshes_are_refused_with_the_remedy(msh, script, message):
    with pytest.raises(InputError, match=message):
        read_mesh(msh(script))


@pytest.mark.parametrize(
    ("script", "mesh_size", "message"),
    [
        ("Point(1) = {0, 0;", None, "line.*syntax error"),
        ("Point(1) = {0, 0, 0};", None, "no surface or volume"),
        (PLATE.replace("{1, .75", "{1, 1.75"), None, "cross itself|recover"),
        (PLATE + "Exit;", None, "Exit"),
        (PLATE, 1e-7, "GB of memory"),
        (PLATE + "MeshSize{:} = 1e-7;", None, "GB of memory"),
        (PLATE, float("nan"), "mesh_size"),
    ],
    ids=[
        "syntax",
        "no cells",
        "hole across the boundary",
        "exit",
        "tiny size",
        "tiny point sizes",
        "NaN",
    ],
)
def test_bad_scripts_are_refused(geo, script, mesh_size, message, capfd):
    with pytest.raises(InputError, match=message):
        read_mesh(geo(script), mesh_size=mesh_size)
    assert capfd.readouterr() == ("", "")
    check_plate(read_mesh(geo(PLATE)))


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
def test_a_file_cut_anywhere_is_refused(msh, version, binary):
    path = msh(PLATE + GROUPS, MshFileVersion=version, Binary=binary)
    content = path.read_bytes()
    for length in [0, content.index(b"$Elements"), *range(5, len(content) - 2, 499)]:
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=r"model\.msh"):
            read_mesh(path)


def test_a_file_that_lost_a_line_is_refused(msh):
    path = msh(PLATE + GROUPS, MshFileVersion=2.2)
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:-9] + lines[-8:]))
    with pytest.raises(InputError, match="damaged"):
        read_mesh(path)


def test_wrong_paths_and_arguments_are_refused(msh, tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_mesh(tmp_path / "missing.msh")
    with pytest.raises(InputError, match=r"only to a \.geo"):
        read_mesh(msh(PLATE), mesh_size=0.1)
    with pytest.raises(InputError, match=r"format .\.unv. is unknown.*must end in.*\.vtu"):
        read_mesh(msh(PLATE).rename(tmp_path / "plate.unv"))


def test_only_a_geo_file_itself_is_run(msh, tmp_path):
    path, trace = msh(PLATE), tmp_path / "trace.txt"
    script = f'Printf("ran") > "{trace}";\n'
    for name in "model.msh.opt", "model.geo.opt", "script.msh":
        (tmp_path / name).write_text(script)
    (tmp_path / "both.msh").write_text(script + path.read_text())
    for name in "model.msh", "model.geo", "both.msh":
        check_plate(read_mesh(tmp_path / name))
    with pytest.raises(InputError, match="not a gmsh mesh"):
        read_mesh(tmp_path / "script.msh")
    assert not trace.exists()


@pytest.fixture
def gmsh():
    gmsh = import_gmsh()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


def test_a_model_is_meshed_only_if_it_has_no_mesh(gmsh, geo):
    gmsh.merge(str(geo(PLATE + GROUPS)))
    first = from_gmsh(gmsh.model)
    check_groups(first)
    gmsh.model.mesh.refine()
    assert len(from_gmsh(gmsh.model).cells("plate")) == 4 * len(first.cells("plate"))


def test_a_model_needs_a_running_gmsh():
    with pytest.raises(InputError, match="initialize"):
        from_gmsh(import_gmsh().model)


def test_reading_leaves_the_users_session_alone(gmsh, geo, caplog):
    gmsh.model.add("mine")
    gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
    gmsh.model.add("another")
    gmsh.model.setCurrent("mine")
    gmsh.option.setNumber("Mesh.ElementOrder", 2)
    models = gmsh.model.list()
    check_plate(read_mesh(geo(PLATE), mesh_size=0.2))
    assert not caplog.text
    assert (gmsh.model.list(), gmsh.model.getCurrent()) == (models, "mine")
    assert gmsh.option.getNumber("Mesh.ElementOrder") == 2
    assert gmsh.option.getNumber("Mesh.MeshSizeMax") == 1e22
    gmsh.model.occ.synchronize()
    assert gmsh.model.getEntities(2) == [(2, 1)]


def test_reading_leaves_the_process_alone(geo):
    script = """
        import signal, subprocess, sys
        from gmsfem_dolfinx.geometry.meshes.mesh_file import read_mesh

        signal.signal(signal.SIGTERM, lambda *_: print("handled"))
        paths = subprocess.getoutput("printenv PATH PYTHONPATH")
        read_mesh(sys.argv[1])
        assert subprocess.getoutput("printenv PATH PYTHONPATH") == paths
        signal.raise_signal(signal.SIGTERM)
    """
    assert run_script(script, geo(PLATE)) == "handled\n"


def test_ranks_share_the_same_mesh_and_the_same_errors(msh):
    script = """
        import sys
        from mpi4py import MPI
        import numpy as np, pytest
        sys.path.insert(0, sys.argv[2])
        from measures import measure
        from gmsfem_dolfinx.errors import InputError
        from gmsfem_dolfinx.geometry.meshes.mesh_file import read_mesh

        whole = read_mesh(sys.argv[1], comm=MPI.COMM_SELF)
        x = whole.mesh.geometry.x[np.argsort(whole.mesh.geometry.input_global_indices)]
        for comm in MPI.COMM_WORLD, MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank > 0):
            domain = read_mesh(sys.argv[1], comm=comm)
            geometry, cells = domain.mesh.geometry, domain.mesh.topology.index_map(2)
            assert np.array_equal(geometry.x, x[geometry.input_global_indices])
            assert abs(cells.size_local - cells.size_global / comm.size) < 2
            assert domain.volume == pytest.approx(2.75)
            assert measure(domain, cells="steel") == pytest.approx(1.75)
            for name, length in {"inlet": 1, "seam": 1, "holes": 2, "top": 3}.items():
                assert measure(domain, facets=name) == pytest.approx(length)
            with pytest.raises(InputError, match="no such file"):
                read_mesh("missing.msh", comm=comm)
    """
    run_script(script, msh(PLATE + GROUPS), ROOT / "tests", ranks=3)
