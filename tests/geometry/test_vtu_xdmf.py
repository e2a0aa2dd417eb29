"""XDMF and VTU files as DOLFINx, meshio and PyVista write them."""

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
import pyvista
from dolfinx.mesh import CellType
from measures import measure

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.meshes.mesh_file import read_mesh

# [0, 2] × [0, 1]: a quadrilateral, two triangles (one clockwise), and an unused node.
POINTS = np.array([[0, 0], [1, 0], [2, 0], [2, 1], [1, 1], [0, 1], [7, 7]]) @ np.eye(2, 3)
CELLS = [("quad", [[0, 1, 4, 5]]), ("triangle", [[1, 2, 3], [1, 4, 3]]), ("line", [[5, 0], [1, 4]])]
TAGS = [[1], [2, 3], [1, 8]]

suffixes = pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])


@pytest.fixture
def write(tmp_path):
    def write(suffix, points=POINTS, cells=CELLS, data=None):
        meshio.Mesh(points, cells, cell_data=data).write(tmp_path / f"mesh{suffix}")
        return tmp_path / f"mesh{suffix}"

    return write


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_dolfinx_xdmf_with_tags(tmp_path, shape, encoding):
    dim = 3 if "hedron" in shape else 2
    create = dolfinx.mesh.create_box if dim == 3 else dolfinx.mesh.create_rectangle
    box = np.array([[0, 0, 0], [2, 1 / 3, 1]])[:, :dim]
    mesh = create(MPI.COMM_SELF, box, [4, 3, 2][:dim], CellType[shape])
    mesh.topology.create_connectivity(dim - 1, dim)
    encoding = dolfinx.io.XDMFFile.Encoding[encoding]
    with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "mesh.xdmf", "w", encoding) as file:
        file.write_mesh(mesh)
        for tagged, limit in (dim, 0.6), (dim - 1, 0.01), (0, 0.01):
            mesh.topology.create_connectivity(tagged, dim)
            found = dolfinx.mesh.locate_entities(mesh, tagged, lambda x, at=limit: x[0] < at)
            tags = dolfinx.mesh.meshtags(mesh, tagged, found, 7)
            tags.name = f"tags{tagged}"
            file.write_meshtags(tags, mesh.geometry)
    domain = read_mesh(tmp_path / "mesh.xdmf")
    assert domain.volume == pytest.approx(2 / 3, rel=1e-13)
    assert measure(domain, cells=7) == pytest.approx(1 / 6)
    assert measure(domain, facets=7) == pytest.approx(1 / 3)
    assert len(domain.facets("holes")) == 0


@suffixes
def test_mixed_cells_and_lines_in_one_grid(write, suffix):
    domain = read_mesh(write(suffix, data={"material": TAGS, "size": [[0.5], [0.1, 1], [1, 1]]}))
    assert [measure(domain, cells=tag) for tag in (1, 2, 3)] == pytest.approx([1, 0.5, 0.5])
    assert [measure(domain, facets=tag) for tag in (1, 8)] == pytest.approx([1, 1])
    assert domain.box.tolist() == [[0, 0], [2, 1]]


@suffixes
def test_several_arrays_of_tags_are_told_apart_by_name(write, suffix):
    other = [[2], [1, 1], [0, 0]]
    domain = read_mesh(write(suffix, data={"material": TAGS, "zone": other}))
    assert measure(domain, cells="material:2") == pytest.approx(0.5)
    assert measure(domain, cells="zone:2") == pytest.approx(1)
    with pytest.raises(InputError, match="material:2"):
        domain.cells(2)
    domain = read_mesh(write(suffix, data={"gmsh:physical": TAGS, "zone": other}))
    assert measure(domain, cells=2) == pytest.approx(0.5)


@suffixes
def test_second_order_cells_are_straightened(write, suffix, caplog):
    points = np.array([[0, 0], [1, 0], [0, 1], [0.5, 0], [0.6, 0.6], [0, 0.5]]) @ np.eye(2, 3)
    assert read_mesh(write(suffix, points, [("triangle6", [range(6)])])).volume == 0.5
    assert "Straightened" in caplog.text


@suffixes
def test_prisms_beside_a_hexahedron_are_cells(write, suffix):
    floor = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [2, 0.0]])
    points = np.vstack([np.column_stack([floor, np.full(5, z)]) for z in (0, 1)])
    cells = [("hexahedron", [[0, 1, 2, 3, 5, 6, 7, 8]]), ("wedge", [[1, 4, 2, 6, 9, 7]])]
    assert read_mesh(write(suffix, points, cells, {})).volume == pytest.approx(1.5)


@suffixes
def test_second_order_cells_and_facets_in_one_grid(write, suffix):
    corners = np.eye(4, 3, -1)
    points = np.vstack([corners, (corners[[0, 1, 0, 0, 1, 2]] + corners[[1, 2, 2, 3, 3, 3]]) / 2])
    cells = [("tetra10", [range(10)]), ("triangle6", [[0, 1, 2, 4, 5, 6]]), ("line3", [[0, 1, 4]])]
    domain = read_mesh(write(suffix, points, cells, {"tag": [[1], [2], [3]]}))
    assert (measure(domain, cells=1), measure(domain, facets=2)) == pytest.approx((1 / 6, 1 / 2))


@pytest.mark.parametrize(
    ("kind", "nodes", "message"),
    [
        ("Polygon", "0 1 2", "Polygon cells"),
        ("Mixed", "3 3 0 1 2", "polygon cells"),
        ("Mixed", "99 0 1 2", "type 99 cells"),
        ("Mixed", "4 0 1 2 4 0", "cut short"),
    ],
)
def test_xdmf_topologies_that_are_not_read_are_named(tmp_path, kind, nodes, message):
    (tmp_path / "a.xdmf").write_text(f"""<Xdmf><Domain><Grid>
        <Geometry Type="XY"><DataItem Dimensions="3 2">0 0 1 0 0 1</DataItem></Geometry>
        <Topology Type="{kind}"><DataItem Dimensions="{len(nodes.split())}">{nodes}</DataItem>
        </Topology></Grid></Domain></Xdmf>""")
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / "a.xdmf")


def test_every_link_of_a_polyline_is_in_its_group(tmp_path):
    cells = [4, 0, 1, 4, 5, 4, 1, 2, 3, 4, 3, 0, 1, 2]
    kinds = [pyvista.CellType.QUAD, pyvista.CellType.QUAD, pyvista.CellType.POLY_LINE]
    grid = pyvista.UnstructuredGrid(cells, kinds, POINTS)
    grid.cell_data["tag"] = [1, 1, 2]
    grid.save(tmp_path / "a.vtu")
    assert measure(read_mesh(tmp_path / "a.vtu"), facets=2) == pytest.approx(2)


def test_dolfinx_vtu(tmp_path):
    with dolfinx.io.VTKFile(MPI.COMM_SELF, tmp_path / "mesh.pvd", "w") as file:
        file.write_mesh(dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 2, 3, 4))
    assert read_mesh(next(tmp_path.glob("*.vtu"))).volume == pytest.approx(1)


@pytest.mark.parametrize(("points", "volume"), [((4, 3, 1), 6), ((4, 3, 5), 24)])
def test_vtk_pixels_and_voxels(tmp_path, points, volume):
    pyvista.ImageData(dimensions=points).cast_to_unstructured_grid().save(tmp_path / "grid.vtu")
    domain = read_mesh(tmp_path / "grid.vtu")
    assert (domain.volume, len(domain.facets("holes"))) == (pytest.approx(volume), 0)


@pytest.mark.parametrize("seed", range(3))
def test_warped_hexahedra_in_any_numbering_split_conformingly(write, seed):
    random = np.random.default_rng(seed)
    grid = pyvista.ImageData(dimensions=(5, 5, 5)).to_hexahedra()
    inner = (grid.points % 4 > 0).all(axis=1, keepdims=True)
    points = grid.points + inner * random.uniform(-0.15, 0.15, grid.points.shape)
    order = random.permutation(len(points))
    cells = np.argsort(order)[grid.cell_connectivity.reshape(-1, 8)]
    domain = read_mesh(write(".vtu", points[order], [("hexahedron", cells)]))
    assert (domain.volume, len(domain.facets("holes"))) == (pytest.approx(64), 0)


@pytest.mark.parametrize("turn", range(4))
def test_a_concave_quadrilateral_is_cut_inside(write, turn):
    dart = np.roll([[0, 0, 0], [2, 1, 0], [0, 2, 0], [1, 1, 0.0]], turn, axis=0)
    assert read_mesh(write(".vtu", dart, [("quad", [range(4)])])).volume == pytest.approx(1)


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (POINTS, ("polygon", [[0, 1, 3, 4, 5]]), "polygon cells"),
        (POINTS, ("quad", [[0, 1, 5, 4]]), "crosses itself|zero volume"),
        (POINTS, ("triangle", [[0, 1, 2]]), r"zero volume at \(1, 0\)"),
        (POINTS, ("triangle", [[0, 1, 9]]), "does not exist"),
        (POINTS[:, ::-1], ("triangle", [[0, 1, 4]]), "x-y plane"),
        (POINTS * [np.nan, 1, 1], ("triangle", [[0, 1, 4]]), "NaN"),
    ],
)
def test_bad_cells_are_refused(write, points, cells, message):
    with pytest.raises(InputError, match=message):
        read_mesh(write(".vtu", points, [cells]))


@suffixes
def test_a_file_cut_short_is_refused_in_silence(write, suffix, capfd):
    path = write(suffix, data={"material": TAGS})
    content = path.read_bytes()
    for length in range(0, len(content) - 50, 37):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=f"mesh{suffix}"):
            read_mesh(path)
    assert capfd.readouterr() == ("", "")


def test_xdmf_without_its_data_file_names_that_file(write):
    path = write(".xdmf")
    path.with_suffix(".h5").unlink()
    with pytest.raises(InputError, match=r"mesh\.h5"):
        read_mesh(path)
