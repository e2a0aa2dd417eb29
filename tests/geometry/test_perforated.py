"""Generated meshes against exact areas, volumes and topology."""

import itertools

from mpi4py import MPI

import numpy as np
import pytest
import shapely
from launch import run_script
from measures import corners, measure

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.boxes.packing import random_packing
from gmsfem_dolfinx.geometry.boxes.perforated import perforated_box
from gmsfem_dolfinx.geometry.boxes.shapes import Ellipse, Polygon
from gmsfem_dolfinx.geometry.gmsh_session import import_gmsh
from gmsfem_dolfinx.geometry.grid import CoarseGrid

SQUARE = [(0, 0), (1, 1)]
CUBE = [(0, 0, 0), (1, 1, 1)]
DISC = np.pi * 0.2**2
LENS = 0.2**2 * (2 * np.pi / 3 - np.sqrt(3) / 2)  # Of two such discs, one radius apart.


def rectangle(x, y, width, height):
    return Polygon([(x, y), (x + width, y), (x + width, y + height), (x, y + height)])


def cell_corners(domain):
    return domain.mesh.geometry.x[domain.mesh.geometry.dofmaps[0], : domain.dim]


def euler_characteristic(domain):
    """In 2D the number of parts less that of holes; in 3D, plus that of cavities."""
    topology = domain.mesh.topology
    topology.create_entities(1)
    return sum((-1) ** dim * topology.index_map(dim).size_global for dim in range(domain.dim + 1))


def assert_follows_coarse_grid(domain):
    grid = CoarseGrid(domain.box, domain.coarse_grid or domain._followed_grid)
    points = cell_corners(domain)
    lines = (points - grid.box[0]) / grid.spacing @ [(1, 0, 1), (0, 1, -1)]
    assert (np.floor(lines.min(axis=1) + 1e-7) >= np.ceil(lines.max(axis=1) - 1e-7) - 1).all()


@pytest.mark.parametrize(
    ("holes", "hole_area", "euler"),
    [
        pytest.param([], 0, 1, id="solid"),
        pytest.param([(3, 3, 1), (-0.2, 0.5, 0.2)], 0, 1, id="outside"),
        pytest.param([(0.4, 0.4, 0.2)], DISC, 0, id="through coarse vertices"),
        pytest.param([(0.43, 0.51, 0.2)] * 2 + [(0.4, 0.5, 0.1)], DISC, 0, id="nested"),
        pytest.param([(0.4, 0.5, 0.2), (0.6, 0.5, 0.2)], 2 * DISC - LENS, 0, id="overlapping"),
        pytest.param([(0, 0, 0.2), (1, 0.5, 0.2)], 0.75 * DISC, 1, id="crossing the box"),
        pytest.param([(0.2, 0.4, 0.2), (0.6, 0.4, 0.2)], 2 * DISC, -1, id="tangent"),
        pytest.param([(0.3, 0.5, 0.2), (0.7 + 1e-9, 0.5, 0.2)], 2 * DISC, -1, id="nearly tangent"),
        pytest.param([(0.5, 0.5, 0.5)], np.pi / 4, 0, id="inscribed"),
        pytest.param([(0.5, 0.5, 0.6)], 0.950911, 4, id="leaving corners"),
        pytest.param([(0.5, -1e5, 1e5 + 0.3)], 0.3 - 1 / 24e5, 1, id="huge"),
        pytest.param([Ellipse((0.5, 0.5), (0.4, 0.1), 30)], np.pi * 0.04, 0, id="ellipse"),
    ],
)
def test_area_and_topology(holes, hole_area, euler):
    domain = perforated_box(SQUARE, holes, mesh_size=0.02, coarse_grid=(5, 5))
    assert 1 - domain.volume == pytest.approx(hole_area, rel=4e-3, abs=1e-12)
    assert euler_characteristic(domain) == euler
    assert_follows_coarse_grid(domain)


@pytest.mark.parametrize(
    ("holes", "area", "perimeter"),
    [
        pytest.param([rectangle(0.2, 0.3, 0.4, 0.3)], 0.12, 1.4, id="on coarse edges"),
        pytest.param(
            [Polygon([(0.13, 0.13), (0.53, 0.53), (0.13, 0.53)])],
            0.08,
            0.8 + 0.32**0.5,
            id="on a diagonal",
        ),
        pytest.param(
            [rectangle(0.23, 0.1 + 1e-11, 0.04, 0.03 - 2e-11)], 12e-4, 0.14, id="pinching"
        ),
        pytest.param([rectangle(0.2, 0.5, 0.5, 1e-5)], 5e-6, 1.00002, id="slit"),
        pytest.param(
            [rectangle(0.1, 0.1, 0.2, 0.2), rectangle(0.3, 0.15, 0.1, 0.1)],
            0.05,
            1,
            id="sharing an edge",
        ),
        pytest.param(
            [rectangle(0.42, 0.31, 0.03, 0.01), rectangle(0.45, 0.32, 0.03, 0.01)],
            6e-4,
            0.16,
            id="sharing a corner",
        ),
    ],
)
def test_polygons_are_exact(holes, area, perimeter):
    domain = perforated_box(SQUARE, holes, mesh_size=0.05, coarse_grid=(10, 10))
    assert domain.volume == pytest.approx(1 - area, rel=1e-9)
    assert measure(domain, facets="holes") == pytest.approx(perimeter, rel=1e-8)


def test_a_corner_may_meet_a_mesh_vertex_on_a_coarse_edge():
    hole = rectangle(0.15, 0.7, 0.25, 0.2)
    domain = perforated_box(SQUARE, [hole], mesh_size=0.07, coarse_grid=(4, 4))
    assert measure(domain, facets="holes") == pytest.approx(0.9)


def test_an_ellipse_turns_from_x_towards_y():
    domain = perforated_box(SQUARE, [Ellipse((0.5, 0.5), (0.4, 0.1), 30)], mesh_size=0.05)
    x, y = (corners(domain, facets="holes") - 0.5).T
    turned = (x + 1j * y) * np.exp(-1j * np.pi / 6)
    assert np.hypot(turned.real / 0.4, turned.imag / 0.1) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("seed", range(25))
def test_holes_on_and_near_the_coarse_grid_leave_a_conforming_mesh(seed):
    random = np.random.default_rng(seed)
    misses = random.choice([-1, 0, 1], (6, 3)) * 10 ** random.uniform(-16, -2, (6, 3))
    rows = random.integers([0, 0, 1], [21, 21, 5], (6, 3)) / 20 + misses
    x, y = random.integers(0, 20, 2) / 20 + misses[0, :2]
    polygon = rectangle(x, y, 0.2, 0.1)
    domain = perforated_box(SQUARE, [*rows, polygon], mesh_size=0.04, coarse_grid=(5, 10))

    discs = shapely.buffer(shapely.points(rows[:, :2]), rows[:, 2], quad_segs=200)
    solid = shapely.box(0, 0, 1, 1) - shapely.union_all([*discs, shapely.Polygon(polygon.vertices)])
    sagitta = 0.04 * (np.pi / 6) / 8
    assert -1e-5 < domain.volume - solid.area < sagitta * measure(domain, facets="holes")
    # A crack between two pieces would count as the boundary of a hole.
    middles = shapely.points(corners(domain, facets="holes").mean(axis=1))
    assert shapely.distance(middles, solid.boundary).max() < 1.2 * sagitta
    assert_follows_coarse_grid(domain)


@pytest.mark.parametrize("center", [(0.37, 0.21), (0.5, 0.5)])
def test_a_tiny_hole_is_resolved_by_few_well_shaped_cells(center):
    domain = perforated_box(SQUARE, [(*center, 1e-5)], mesh_size=0.05, coarse_grid=(4, 4))
    rim = corners(domain, facets="holes")
    assert len(rim) >= 12
    assert np.linalg.norm(rim - center, axis=2) == pytest.approx(1e-5, rel=2e-4)
    z = cell_corners(domain) @ [1, 1j]
    angles = abs(np.angle((np.roll(z, 1, axis=1) - z) / (np.roll(z, 2, axis=1) - z), deg=True))
    assert angles.min() > 12
    assert len(z) < 2500


def test_a_shallow_notch_is_kept():
    domain = perforated_box(SQUARE, [(0.4, -0.199, 0.2)], mesh_size=0.1, coarse_grid=(1, 1))
    assert measure(domain, facets="holes") == pytest.approx(0.4 * np.arccos(0.995), rel=0.02)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("origin", "side"), [(0, 2e-5), (-3e6, 7.0), (1e9, 1e9)])
def test_units_and_origin_do_not_matter(dim, origin, side):
    box = origin + side * np.array([[0] * dim, [1] * dim])
    domain = perforated_box(box, [[origin + 0.4 * side] * dim + [0.3 * side]], mesh_size=side / 10)
    hole = np.pi * 0.3**2 * (1 if dim == 2 else 0.4)
    assert 1 - domain.porosity == pytest.approx(hole, rel=0.05)
    assert (corners(domain, facets="right")[..., 0] == box[1, 0]).all()
    assert measure(domain, facets="right") == pytest.approx(side ** (dim - 1))


def test_mesh_size_sets_the_edges_and_the_default_coarse_grid():
    box = [(0, 0), (2, 1)]
    domain = perforated_box(box, random_packing(box, porosity=0.7, radius=0.06), mesh_size=0.01)
    points = cell_corners(domain)
    assert np.linalg.norm(points[:, 0] - points[:, 1], axis=1).mean() == pytest.approx(
        0.01, rel=0.1
    )
    assert domain.porosity == pytest.approx(0.7, abs=0.002)
    assert domain._followed_grid == (8, 4)
    assert_follows_coarse_grid(domain)


@pytest.mark.parametrize(
    ("holes", "unit_balls", "euler"),
    [
        pytest.param([], 0, 1, id="solid"),
        pytest.param([(0.3, 0.5, 0.5, 0.2), (0.7, 0.5, 0.5, 0.2)], 2 * 0.2**3, 3, id="tangent"),
        pytest.param([(0.5, 0.5, 0.5, 0.5)], 0.5**3, 2, id="inscribed"),
        pytest.param(
            [(*c, 0.4) for c in itertools.product((0, 1), repeat=3)], 0.4**3, 1, id="corners"
        ),
        pytest.param(
            [(0.4, 0.5, 0.5, 0.3), (0.7, 0.5, 0.5, 0.3)], 27 / 16 * 0.3**3, 2, id="overlapping"
        ),
        pytest.param([Ellipse((0.5, 0.5, 0.5), (0.4, 0.3, 0.2))], 0.024, 2, id="ellipsoid"),
    ],
)
def test_volume_and_topology(holes, unit_balls, euler):
    domain = perforated_box(CUBE, holes, mesh_size=0.07)
    assert 1 - domain.volume == pytest.approx(4 * np.pi / 3 * unit_balls, rel=0.05, abs=1e-12)
    assert euler_characteristic(domain) == euler


def test_a_tiny_sphere_is_resolved():
    domain = perforated_box(CUBE, [(0.3, 0.4, 0.5, 1e-4)], mesh_size=0.2, coarse_grid=(2, 3, 4))
    assert measure(domain, facets="holes") == pytest.approx(4e-8 * np.pi, rel=0.07)
    assert len(cell_corners(domain)) < 10_000
    assert domain.coarse_grid == (2, 3, 4)


def test_the_mesh_is_the_same_on_any_number_of_ranks():
    script = """
        import hashlib
        import numpy as np
        from gmsfem_dolfinx.errors import InputError
        from gmsfem_dolfinx.geometry.boxes.perforated import perforated_box

        random = np.random.default_rng(1)
        cases = [(2, 30, 0.02, (4, 3)), (2, 1, 0.3, (1, 1)), (3, 4, 0.2, None)]
        for dim, count, size, grid in cases:
            box = [[0] * dim, [1] * dim]
            holes = random.uniform(0, [1] * dim + [0.15], (count, dim + 1))
            domain = perforated_box(box, holes, mesh_size=size, coarse_grid=grid)
            geometry = domain.mesh.geometry
            cells = domain.comm.allgather(geometry.x[geometry.dofmaps[0]].reshape(-1, 3 * dim + 3))
            digest = hashlib.sha256(np.unique(np.concatenate(cells), axis=0)).hexdigest()
            rim = domain.comm.allreduce(len(domain.facets("holes")))
            try:
                perforated_box(box, [[0.5] * dim + [2]], mesh_size=size)
            except InputError as error:
                refusals = set(domain.comm.allgather(str(error)))
            if domain.comm.rank == 0:
                print(digest, rim, refusals)
    """
    serial, *parallel = [run_script(script, ranks=ranks) for ranks in (1, 2, 3)]
    assert serial.count("nothing is left") == 3
    assert parallel == [serial, serial]


@pytest.mark.parametrize("dim", [2, 3])
def test_a_users_gmsh_session_and_the_mesh_leave_each_other_alone(dim, capfd):
    def mesh():
        box, hole = [[0] * dim, [1] * dim], [0.4] * dim + [0.1]
        return cell_corners(perforated_box(box, [hole], mesh_size=0.2, comm=MPI.COMM_SELF))

    alone = mesh()
    gmsh = import_gmsh()
    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.option.setNumber("Mesh.MeshSizeMax", 7)
        gmsh.option.setNumber("Mesh.ElementOrder", 2)
        assert np.array_equal(mesh(), alone)
        assert (gmsh.model.getCurrent(), gmsh.model.list()) == ("mine", ["", "mine"])
        assert gmsh.option.getNumber("Mesh.MeshSizeMax") == 7
    finally:
        gmsh.finalize()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mesh_size": 1e-7}, "GB of memory.*Raise mesh_size"),
        ({"mesh_size": 1e-300}, "Raise mesh_size"),
        ({"box": CUBE, "mesh_size": 1e-4}, "Raise mesh_size"),
        ({"coarse_grid": (10_000, 10_000)}, "Lower coarse_grid"),
        ({"mesh_size": np.nan}, "mesh_size must be a finite number"),
        ({"mesh_size": -1}, "mesh_size must be greater than 0"),
        ({"coarse_grid": (2, 2, 2)}, "coarse_grid must list 2"),
        ({"box": [(0, 0), (1, 0)]}, "box must list its low corner"),
        ({"box": [(0, 0), (1, 1, 1)]}, "box must be a low and a high corner"),
        ({"box": [(0, 0), (1, np.inf)]}, "box must be finite"),
        ({"box": [(1e15, 0), (1e15 + 1, 1)]}, "far from the origin"),
        ({"holes": "holes.csv"}, "holes must be a list"),
        ({"holes": [0.5, 0.5, 0.1]}, r"hole 1 of holes must be a row \(x, y, r\)"),
        ({"holes": [(0.5, 0.5, 0.1), (0.2, np.nan, 0.1)]}, "hole 2 of holes must be finite"),
        ({"holes": [(0.5, 0.5, 0)]}, "radius of hole 1"),
        ({"holes": [(0.5, 0.5, 1e-12)]}, "hole 1 of holes is too small"),
        ({"holes": [(0.5, 0.5, 1e300)]}, "hole 1 of holes is over a million"),
        ({"box": CUBE, "holes": [rectangle(0, 0, 1, 1)]}, "2D shape, but the box is 3D"),
        ({"holes": [rectangle(0, 0, 1, 1)]}, "nothing is left"),
        ({"holes": [(x, y, 0.5**0.5) for x in (0, 1) for y in (0, 1)]}, "nothing is left"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        perforated_box(**{"box": SQUARE, "mesh_size": 0.1} | change)


def test_holes_that_graze_coarse_edges_leave_no_piece_without_width():
    # Each hole covers a coarse vertex and ends just beyond an edge that is nearly its chord.
    generator = np.random.default_rng(0)
    for depth in generator.uniform(0.001, 0.03, size=8):
        holes = [(0.5 - 0.2 * (1 - depth), 0.5 - 0.2 * depth, 0.2)]
        domain = perforated_box([(0, 0), (1, 1)], holes, mesh_size=0.1, coarse_grid=(2, 2))
        assert domain.volume == pytest.approx(1 - np.pi * 0.04, abs=0.008)
