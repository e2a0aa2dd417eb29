"""Other programs' mesh files, written by hand, by meshio or by gmsh, with their named sets."""

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
import pyvista
from measures import measure
from scipy import ndimage
from scipy.io import netcdf_file

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.command.case import Case
from gmsfem_dolfinx.command.geometry import build_geometry
from gmsfem_dolfinx.geometry.gmsh_session import gmsh_session

# [0, 3] × [0, 1] in two triangles of area 1/2 and two of area 1.
POINTS = np.array([[0, 0], [1, 0], [3, 0], [3, 1], [1, 1], [0, 1]]) @ np.eye(2, 3)
TRIANGLES = np.array([[0, 1, 4], [0, 4, 5], [1, 2, 3], [1, 3, 4]])

DECK = """*Heading
*Part, name=Plate
*Node
 10, 0., 0.
 20, 1., 0.
** A comment ends no block.
 30, 3., 0.
*Node, nset=Lid
 40, 3., 1.
 50, 1., 1.
 60, 0., 1.
*Element, type=CPE4R
1, 10, 20, 50, 60
*Element, type=dc2d3, elset=Steel
2, 20, 30, 40
*Element, type=CPE3, elset=STEEL
3, 20, 40, 50
*Elset, elset=Foam
 1,
*Elset, elset=All
 Foam, Steel
*Nset, nset=Set-1, generate
 10, 30, 10
*End Part
*Assembly, name=Assembly
*Instance, name=Plate-1, part=Plate
*End Instance
*Nset, nset=Set-1, instance=Plate-1
 10, 60
*Nset, nset=Pin, instance=Plate-1
 30,
*End Assembly
"""
BULK = """$ No executive section.
GRID,1,,0.,0.,0.
GRID,2,,1.,0.,0.
GRID,3,,3.,0.,0.
GRID,4,,3.,1.,0.
GRID,5,,1.,1.,0.
GRID,6,,0.,1.,0.
CQUAD4,1,7,1,2,5,6
CQUAD4,2,8,2,3,4,5
ENDDATA
"""


@pytest.fixture
def read(tmp_path):
    def read(name, text, encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding)
        return gm.read_mesh(tmp_path / name)

    return read


def write_with_meshio(path):
    cells = [("triangle", TRIANGLES)]
    meshio.Mesh(POINTS, cells, cell_data={"zone": [np.array([1, 1, 2, 2])]}).write(path)
    return path


@pytest.mark.parametrize("suffix", [".vtk", ".mesh", ".meshb", ".med", ".avs", ".tec", ".vol"])
def test_tags_that_meshio_writes(tmp_path, suffix):
    domain = gm.read_mesh(write_with_meshio(tmp_path / f"a{suffix}"))
    assert [measure(domain, cells=tag) for tag in (1, 2)] == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("suffix", "inlet", "body"),
    [
        (".inp", "inlet", "body"),
        (".med", "inlet", "body"),
        (".su2", "inlet", None),
        (".bdf", 7, 9),
        (".mesh", 7, 9),
        (".vtk", 7, 9),
    ],
)
def test_groups_that_gmsh_writes(tmp_path, suffix, inlet, body):
    with gmsh_session({"Mesh.MeshSizeMin": 2, "Mesh.SaveElementTagType": 2}) as gmsh:
        gmsh.model.occ.addBox(0, 0, 0, 1, 2, 3)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [1], 7, "inlet")
        gmsh.model.addPhysicalGroup(3, [1], 9, "body")
        gmsh.model.mesh.generate(3)
        gmsh.write(str(tmp_path / f"a{suffix}"))
    domain = gm.read_mesh(tmp_path / f"a{suffix}")
    assert (domain.volume, measure(domain, facets=inlet)) == pytest.approx((6, 6))
    assert body is None or measure(domain, cells=body) == pytest.approx(6)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_sets_of_an_abaqus_deck(read, encoding):
    domain = read("a.inp", DECK, encoding)
    areas = [measure(domain, cells=name) for name in ("Foam", "Steel", "All")]
    assert areas == pytest.approx([1, 2, 3])
    assert [measure(domain, facets=name) for name in ("Lid", "Set-1")] == pytest.approx([3, 1])
    u = gm.solve_fine(gm.Laplace(domain, boundary={"Pin": gm.Dirichlet(5)})).u
    assert u.x.array == pytest.approx(5)


def test_a_deck_may_include_its_mesh(read, tmp_path):
    start, stop = DECK.index("*Node"), DECK.index("*Elset")
    (tmp_path / "bulk.inp").write_text(DECK[start:stop])
    domain = read("a.inp", f"{DECK[:start]}*INCLUDE, INPUT=bulk.inp\n{DECK[stop:]}")
    assert measure(domain, cells="Foam") == pytest.approx(1)


def test_nastran_properties_are_groups(read):
    assert measure(read("a.bdf", BULK), cells=8) == pytest.approx(2)


def test_dolfin_xml(read):
    vertices = [f'<vertex index="{k}" x="{x}" y="{y}"/>' for k, (x, y, _) in enumerate(POINTS)]
    cells = [
        f'<triangle index="{k}" v0="{a}" v1="{b}" v2="{c}"/>'
        for k, (a, b, c) in enumerate(TRIANGLES)
    ]
    text = f"""<dolfin><mesh celltype="triangle" dim="2"><vertices size="6">{"".join(vertices)}
        </vertices><cells size="4">{"".join(cells)}</cells></mesh></dolfin>"""
    assert read("a.xml", text).volume == pytest.approx(3)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.inp", DECK.replace("*End Instance", "1., 0., 0.\n*End Instance"), "moved or turned"),
        ("a.inp", DECK + "*Part, name=Other\n*End Part", "several parts"),
        ("a.inp", DECK[: DECK.index("*Elset")], "cut short"),
        ("a.inp", DECK.replace("CPE3", "U7"), "U7"),
        ("a.inp", "*Include, input=a.inp", "circle"),
        ("a.bdf", BULK.replace("GRID,2,,", "GRID,2,4,"), "local coordinate system"),
        ("a.bdf", "INCLUDE 'more.bdf'\n" + BULK, "INCLUDE"),
        ("a.mesh", "MFEM mesh v1.0\n", "no Medit file"),
        ("a.off", "OFF\n", "cut short"),
        ("a.exo", BULK, "no Exodus"),
        ("a.cdb", BULK, r"format '\.cdb' is unknown"),
    ],
    ids=lambda value: value[:20],
)
def test_what_would_be_misread_is_refused(read, name, text, message):
    with pytest.raises(gm.InputError, match=message):
        read(name, text)


def write_exodus(path):
    """By the format's manual, which numbers nodes, elements and their sides from 1."""
    with netcdf_file(path, "w", version=2) as file:
        file.api_version = file.version = np.float32(5.1)
        file.floating_point_word_size, file.file_size, file.title = 8, 1, "plate"
        sizes = {"time_step": None, "len_string": 33, "len_name": 33, "num_dim": 2, "num_nodes": 6}
        sizes |= {"num_elem": 3, "num_el_blk": 2, "num_side_sets": 1, "num_node_sets": 2}
        sizes |= {"num_el_in_blk1": 1, "num_nod_per_el1": 4, "num_el_in_blk2": 2}
        sizes |= {"num_nod_per_el2": 3, "num_side_ss1": 2, "num_nod_ns1": 2, "num_nod_ns2": 1}
        for name, size in (sizes | {"num_elem_var": 1}).items():
            file.createDimension(name, size)

        def add(name, kind, values, *dimensions):
            if kind == "c":
                values = np.array(values, "S33").view("S1").reshape(-1, 33)
                dimensions = (*dimensions, "len_name")
            variable = file.createVariable(name, kind, dimensions)
            variable[: len(values)] = values
            return variable

        add("time_whole", "d", [0.0], "time_step")
        add("coordx", "d", POINTS[:, 0], "num_nodes")
        add("coordy", "d", POINTS[:, 1], "num_nodes")
        for prefix, dimension, numbers, names in (
            ("eb", "num_el_blk", [20, 10], ["foam", ""]),
            ("ss", "num_side_sets", [1], ["lid"]),
            ("ns", "num_node_sets", [1, 2], ["inlet", "pin"]),
        ):
            add(f"{prefix}_status", "i", [1] * len(numbers), dimension)
            add(f"{prefix}_prop1", "i", numbers, dimension).name = "ID"
            add(f"{prefix}_names", "c", names, dimension)
        add(
            "connect1", "i", [[1, 2, 5, 6]], "num_el_in_blk1", "num_nod_per_el1"
        ).elem_type = "QUAD4"
        add(
            "connect2", "i", TRIANGLES[2:] + 1, "num_el_in_blk2", "num_nod_per_el2"
        ).elem_type = "TRI3"
        add("elem_ss1", "i", [1, 3], "num_side_ss1")
        add("side_ss1", "i", [3, 2], "num_side_ss1")
        add("node_ns1", "i", [1, 6], "num_nod_ns1")
        add("node_ns2", "i", [3], "num_nod_ns2")
        add("name_elem_var", "c", ["k"], "num_elem_var")
        add("vals_elem_var1eb1", "d", [[1.0]], "time_step", "num_el_in_blk1")
        add("vals_elem_var1eb2", "d", [[4.0, 4.0]], "time_step", "num_el_in_blk2")
    return path


def test_exodus_blocks_sets_and_variables(tmp_path):
    domain = gm.read_mesh(write_exodus(tmp_path / "a.exo"))
    assert [measure(domain, cells=name) for name in ("foam", 20, 10)] == pytest.approx([1, 1, 2])
    lengths = [measure(domain, facets=name) for name in ("lid", 1, "inlet", "nodeset:1")]
    assert lengths == pytest.approx([3, 3, 1, 1])
    with pytest.raises(gm.InputError, match="group of points"):
        domain.facets("pin")
    boundary = {"inlet": gm.Flux(1), "right": gm.Dirichlet(0)}
    solution = gm.solve_fine(gm.Laplace(domain, conductivity="k", boundary=boundary))
    assert solution.energy == pytest.approx(1 / 1 + 2 / 4)


@pytest.mark.parametrize(
    "suffix", [".vtk", ".mesh", ".meshb", ".bdf", ".med", ".tec", ".ply", ".exo"]
)
def test_a_file_cut_short_is_refused_in_silence(tmp_path, suffix, capfd):
    path = (write_exodus if suffix == ".exo" else write_with_meshio)(tmp_path / f"a{suffix}")
    content = path.read_bytes()
    capfd.readouterr()
    for share in 0.1, 0.3, 0.5, 0.7, 0.9:
        path.write_bytes(content[: int(share * len(content))])
        with pytest.raises(gm.InputError, match=f"a{suffix}"):
            gm.read_mesh(path)
    assert capfd.readouterr() == ("", "")


def test_meshio_tags_in_a_second_file(tmp_path):
    mesh = write_with_meshio(tmp_path / "mesh.xdmf")

    def read(points, lines):
        data = {"name_to_read": [[5, 6]]}
        meshio.Mesh(points, [("line", lines)], cell_data=data).write(tmp_path / "facets.xdmf")
        return gm.read_mesh(mesh, tags=tmp_path / "facets.xdmf")

    lines = np.array([[0, 5], [1, 2]])
    for domain in read(POINTS, lines), read(POINTS[::-1, :2] + 1e-7, 5 - lines):
        found = [measure(domain, facets=5), measure(domain, facets=6), measure(domain, cells=2)]
        assert found == pytest.approx([1, 2, 2])
    for foreign in (POINTS * 1000, lines), (POINTS, np.array([[0, 5], [0, 3]])):
        with pytest.raises(gm.InputError, match=r"facets\.xdmf.*another mesh"):
            read(*foreign)


def test_a_case_finds_the_tags_of_its_tile(tmp_path):
    write_with_meshio(tmp_path / "mesh.xdmf")
    facets = meshio.Mesh(POINTS, [("line", [[1, 2]])], cell_data={"name_to_read": [[6]]})
    facets.write(tmp_path / "facets.xdmf")
    geometry = {"mesh": "mesh.xdmf", "tags": "facets.xdmf", "repeat": [2, 1]}
    domain = build_geometry(Case(tmp_path, geometry, {}, {}, {}, {}), MPI.COMM_WORLD, "all")
    assert measure(domain.expanded(), facets=6) == pytest.approx(4)


@pytest.mark.parametrize("with_mesh", [True, False])
def test_dolfinx_tags_in_further_files(tmp_path, with_mesh):
    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 2, 3, 2)
    mesh.topology.create_connectivity(2, 3)
    with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "mesh.xdmf", "w") as file:
        file.write_mesh(mesh)
    for dim, limit in (2, 0.01), (3, 0.51):
        found = dolfinx.mesh.locate_entities(mesh, dim, lambda x, at=limit: x[0] < at)
        with dolfinx.io.XDMFFile(mesh.comm, tmp_path / f"{dim}.xdmf", "w") as file:
            if with_mesh:
                file.write_mesh(mesh)
            file.write_meshtags(dolfinx.mesh.meshtags(mesh, dim, found, 7), mesh.geometry)
    domain = gm.read_mesh(tmp_path / "mesh.xdmf", tags=[tmp_path / "2.xdmf", tmp_path / "3.xdmf"])
    found = [domain.volume, measure(domain, cells=7), measure(domain, facets=7)]
    assert found == pytest.approx([1, 0.5, 1])


def test_the_solids_of_a_step_file_are_joined(tmp_path, capfd):
    path = tmp_path / "a.step"
    with gmsh_session() as gmsh:
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh.model.occ.addBox(1, 0, 0, 2, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))
    capfd.readouterr()
    domain = gm.read_mesh(path, mesh_size=0.5)
    assert [measure(domain, cells=solid) for solid in (1, 2)] == pytest.approx([1, 2])
    assert (len(domain.facets("holes")), measure(domain, facets=1)) == (0, pytest.approx(1))
    with pytest.raises(gm.InputError, match="needs a mesh_size"):
        gm.read_mesh(path)
    text = path.read_text()
    for broken, message in (text[:-500], "cut short"), (text[:3000] + text[4000:], "damaged"):
        path.write_text(broken)
        with pytest.raises(gm.InputError, match=message):
            gm.read_mesh(path, mesh_size=0.5)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("unit", "binary"), [(1, True), (1e-9, False)])
def test_an_stl_body_with_a_cavity_and_an_island_in_it(tmp_path, unit, binary):
    cubes = [pyvista.Box(np.tile([-half, half], 3) * unit).triangulate() for half in (3, 2, 1)]
    pyvista.merge(cubes, merge_points=False).save(tmp_path / "a.stl", binary=binary)
    domain = gm.read_mesh(tmp_path / "a.stl", mesh_size=1.5 * unit)
    assert domain.volume / unit**3 == pytest.approx(6**3 - 4**3 + 2**3)
    assert measure(domain, facets="holes") / unit**2 == pytest.approx(6 * (4**2 + 2**2))
    assert len(domain.facets("left")) > 16


def test_the_contour_of_a_scan_keeps_its_volume(tmp_path):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(10, 10, 10)), 1)
    scan = pyvista.ImageData(dimensions=(12, 12, 12))
    scan["grey"] = np.pad(noise, 1, constant_values=-0.1).ravel()
    surface = scan.contour([0.0])
    surface.save(tmp_path / "a.stl")
    volume = gm.read_mesh(tmp_path / "a.stl", mesh_size=0.7).volume
    assert volume == pytest.approx(surface.volume, rel=0.05)


def test_an_stl_surface_of_four_triangles(tmp_path):
    (surface := pyvista.Tetrahedron()).save(tmp_path / "a.stl")
    volume = gm.read_mesh(tmp_path / "a.stl", mesh_size=0.5).volume
    assert volume == pytest.approx(surface.volume, rel=1e-6)


def test_an_stl_file_that_is_open_or_cut_short_is_refused(tmp_path):
    path, cube = tmp_path / "a.stl", pyvista.Box().triangulate()
    pyvista.PolyData.from_regular_faces(cube.points, cube.regular_faces[1:]).save(path)
    with pytest.raises(gm.InputError, match=r"open.*3 edges"):
        gm.read_mesh(path, mesh_size=1)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(gm.InputError, match="cut short"):
        gm.read_mesh(path, mesh_size=1)
