"""Periodic boxes against exact porosities, and their sides facet by facet."""

import itertools

import numpy as np
import pytest
from launch import run_script
from measures import corners

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.boxes.matching import require_matching
from gmsfem_dolfinx.geometry.boxes.packing import random_packing
from gmsfem_dolfinx.geometry.boxes.perforated import perforated_box
from gmsfem_dolfinx.geometry.boxes.shapes import Ellipse, Polygon
from gmsfem_dolfinx.geometry.sides import SIDES

SQUARE = [(0, 0), (1, 1)]
CUBE = [(0, 0, 0), (1, 1, 1)]
DISC = np.pi * 0.2**2


def ball(radius):
    return 4 / 3 * np.pi * radius**3


def overlapping_ball(radius):
    """The volume of a ball, less the six caps that stand out of the unit cube around it."""
    height = radius - 0.5
    return ball(radius) - 2 * np.pi * height**2 * (3 * radius - height)


def rectangle(x, y, width, height):
    return Polygon([(x, y), (x + width, y), (x + width, y + height), (x, y + height)])


def periodic_box(box, holes, mesh_size, **options):
    return perforated_box(box, holes, mesh_size=mesh_size, periodic=True, **options)


def side_facets(domain, axis, end):
    """The corners of a side's facets, in the coordinates along the side."""
    points = corners(domain, facets=SIDES[axis][end])
    assert (points[..., axis] == domain.box[end, axis]).all()
    return np.delete(points, axis, axis=2)


def as_set(facets):
    return {frozenset(map(tuple, facet)) for facet in facets}


def assert_periodic(domain):
    for axis in range(domain.dim):
        assert as_set(side_facets(domain, axis, 0)) == as_set(side_facets(domain, axis, 1))


def assert_same_sides(first, second, axes):
    for axis in axes:
        ours, theirs = (
            (side_facets(domain, axis, 0) - np.delete(domain.box[0], axis))
            / np.ptp(domain.box, axis=0).max()
            for domain in (first, second)
        )
        assert ours.shape == theirs.shape
        nodes = np.unique(ours.reshape(-1, first.dim - 1), axis=0)
        distances = np.linalg.norm(theirs[:, :, None] - nodes, axis=3)
        assert distances.min(axis=2).max() < 1e-10
        assert as_set(ours) == as_set(nodes[distances.argmin(axis=2)])


def angles(domain):
    """The angles between the facets of each cell, in degrees."""
    points = domain.mesh.geometry.x[domain.mesh.geometry.dofmaps[0], : domain.dim]
    normals = np.linalg.inv(np.insert(points, 0, 1, axis=2))[:, 1:]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    first, second = np.triu_indices(domain.dim + 1, 1)
    return np.degrees(np.arccos(-(normals[..., first] * normals[..., second]).sum(axis=1)))


@pytest.mark.parametrize(
    ("holes", "area"),
    [
        pytest.param([], 0, id="blank"),
        pytest.param([(0.5, 0.5, 0.2)], DISC, id="inside"),
        pytest.param([(0.07, 0.4, 0.2)], DISC, id="across a side"),
        pytest.param([(0.95, 0.08, 0.2)], DISC, id="across a corner"),
        pytest.param([(-0.1, 1.05, 0.2)], DISC, id="centre outside"),
        pytest.param([(3.3, -1.6, 0.2)], DISC, id="periods away"),
        pytest.param([(0.1, 0.3, 0.2), (1.1, 0.3, 0.2)], DISC, id="with its copy"),
        pytest.param([(x, y, 0.2) for x in (0, 1) for y in (0, 1)], DISC, id="on all corners"),
        pytest.param([(0.12, 0.16, 0.2)], DISC, id="through a corner"),
        pytest.param([(0.5, 0.5, 0.6)], 0.950911, id="overlapping itself"),
        pytest.param([(0.3, 0.4, 0.6)], 0.950911, id="overlapping itself askew"),
        pytest.param([(0.001, 0.4, 0.004)], np.pi * 0.004**2, id="small"),
        pytest.param([Ellipse((0.9, 0.1), (0.4, 0.1), 30)], np.pi * 0.04, id="ellipse"),
        pytest.param([Ellipse((0.5, 0.5), (1.2, 0.05), 25)], np.pi * 0.06, id="long ellipse"),
    ],
)
def test_curved_holes_come_back_whole(holes, area):
    domain = periodic_box(SQUARE, holes, 0.02)
    assert_periodic(domain)
    assert 1 - domain.porosity == pytest.approx(area, rel=5e-3, abs=3e-6)
    assert angles(domain).max() < 140
    assert domain._followed_grid is None


@pytest.mark.parametrize(
    ("hole", "area", "tolerance"),
    [
        pytest.param(rectangle(0.8, 0.9, 0.4, 0.3), 0.12, 1e-12, id="across a corner"),
        pytest.param(rectangle(-0.5, 0.3, 2, 0.2), 0.2, 1e-12, id="strip"),
        pytest.param(rectangle(0, 0.3, 1, 0.2), 0.2, 1e-12, id="strip from side to side"),
        pytest.param(Polygon([(0, 0.43), (0.4, 0.2), (0.4, 0.7)]), 0.1, 1e-12, id="tip on a side"),
        pytest.param(rectangle(1e-3, 0.3, 0.2, 0.4), 0.08, 1e-12, id="beside a side"),
        pytest.param(rectangle(0, 0.31, 0.2, 0.4), 0.08, 2e-5, id="edge on a side"),
        pytest.param(rectangle(0.7, 1e-7, 0.3, 0.2), 0.06, 2e-5, id="edges on two sides"),
    ],
)
def test_polygons_keep_their_area(hole, area, tolerance):
    domain = periodic_box(SQUARE, [hole], 0.05)
    assert_periodic(domain)
    assert 1 - domain.porosity == pytest.approx(area, abs=tolerance)
    assert angles(domain).max() < 145


@pytest.mark.parametrize("gap", [1e-3, 1e-9, 0, -1e-9, -1e-5, -1e-3])
@pytest.mark.parametrize("height", [0.5, 0.525, 0.512])
def test_a_disc_that_grazes_a_side_leaves_no_flat_triangle(gap, height):
    domain = periodic_box(SQUARE, [(0.2 + gap, height, 0.2)], 0.05)
    assert_periodic(domain)
    assert 1 - domain.porosity == pytest.approx(DISC, rel=0.015)
    assert angles(domain).max() < 145


@pytest.mark.parametrize(
    ("holes", "volume"),
    [
        pytest.param([(0, 0, 0, 0.3)], ball(0.3), id="corner"),
        pytest.param([(0.5, 1, 0, 0.3)], ball(0.3), id="edge"),
        pytest.param([(1.1, 0.4, 0.5, 0.3)], ball(0.3), id="face"),
        pytest.param([(0.1, 0.93, 0.15, 0.3)], ball(0.3), id="near a corner"),
        pytest.param([(0.299, 0.5, 0.5, 0.3)], ball(0.3), id="grazing"),
        pytest.param([(0.5, 0.5, 0.5, 0.5)], ball(0.5), id="tangent"),
        pytest.param([(0.5, 0.5, 0.5, 0.62)], overlapping_ball(0.62), id="struts on edges"),
        pytest.param(
            [(*corner, 0.62) for corner in itertools.product((0, 1), repeat=3)],
            overlapping_ball(0.62),
            id="struts through faces",
        ),
        pytest.param([Ellipse((0.9, 0.1, 0.5), (0.4, 0.3, 0.25))], ball(1) * 0.03, id="ellipsoid"),
    ],
)
def test_spheres_come_back_whole(holes, volume):
    domain = periodic_box(CUBE, holes, 0.1)
    assert_periodic(domain)
    assert 1 - domain.porosity == pytest.approx(volume, rel=0.05)
    assert np.quantile(angles(domain).min(axis=1), 0.05) > 10


@pytest.mark.parametrize(("dim", "seed"), [(2, 0), (2, 1), (2, 2), (3, 0), (3, 1)])
def test_a_packing_keeps_its_porosity_wherever_the_box_cuts_it(dim, seed):
    box = np.array([(-3, 5, 0.1), (-1.7, 6, 1.2)])[:, :dim]
    radius, size = {2: ((0.04, 0.1), 0.02), 3: ((0.18, 0.25), 0.12)}[dim]
    holes = np.array(random_packing(box, porosity=0.8, radius=radius, seed=seed))
    holes[:, :dim] += np.random.default_rng(seed).random(dim)
    domain = periodic_box(box, holes, size)
    assert_periodic(domain)
    assert domain.porosity == pytest.approx(0.8, abs={2: 0.005, 3: 0.02}[dim])


def test_sides_match_where_gmsh_splits_the_edges_of_one():
    random = np.random.default_rng(10)
    holes = random.uniform([0, 0, 0, 0.03], [1, 1, 1, 0.35], (random.integers(1, 5), 4))
    assert_periodic(periodic_box(CUBE, holes, 0.2))


@pytest.mark.parametrize(("dim", "size"), [(2, 0.05), (3, 0.2)])
def test_sides_that_no_hole_crosses_are_those_of_a_blank_box(dim, size):
    box = np.array([(0, 0, 0), (1, 0.8, 0.6)])[:, :dim]
    blank = periodic_box(box, [], size)
    assert len(side_facets(blank, 0, 0)) <= {2: 16, 3: 40}[dim]
    inside = np.array([[0.25] * dim + [0.25], [0.98] + [0.3] * (dim - 1) + [0.01]])
    assert_same_sides(blank, periodic_box(box, inside, size, coarse_grid=[3] * dim), range(dim))

    scale, offset = 1e-6, np.array([7.3e-4, -1.1e-5, 3e-6])[:dim]
    moved = periodic_box(scale * box + offset, scale * inside + [*offset, 0], scale * size)
    assert_same_sides(blank, moved, range(dim))

    crossed = periodic_box(box, [[0] + [0.04] * (dim - 1) + [0.03]], size)
    assert_same_sides(blank, crossed, range(1, dim))


@pytest.mark.parametrize(("dim", "size"), [(2, 0.05), (3, 0.15)])
def test_boxes_that_are_cut_alike_match_each_other(dim, size):
    box, corner = [[0] * dim, [1] * dim], [0] * dim + [0.3]
    inside = [[0.5] * dim + [0.2], [0.06] + [0.4] * (dim - 1) + [0.04]]
    plain, busy = periodic_box(box, [corner], size), periodic_box(box, [*inside, corner], size)
    assert_same_sides(plain, busy, range(dim))


def test_the_mesh_is_the_same_on_any_number_of_ranks():
    script = """
        import hashlib
        import numpy as np
        from gmsfem_dolfinx.errors import InputError
        from gmsfem_dolfinx.geometry.boxes.perforated import perforated_box

        for dim, size in (2, 0.05), (3, 0.25):
            box = [[0] * dim, [1] * dim]
            domain = perforated_box(box, [[0.1] * dim + [0.3]], mesh_size=size, periodic=True)
            geometry = domain.mesh.geometry
            cells = domain.comm.allgather(geometry.x[geometry.dofmaps[0]].reshape(-1, 3 * dim + 3))
            digest = hashlib.sha256(np.unique(np.concatenate(cells), axis=0)).hexdigest()
            try:
                perforated_box(box, [[0] * dim + [0.9]], mesh_size=size, periodic=True)
            except InputError as error:
                refusals = set(domain.comm.allgather(str(error)))
            if domain.comm.rank == 0:
                print(digest, refusals)
    """
    serial = run_script(script)
    assert serial.count("nothing is left") == 2
    assert run_script(script, ranks=2) == serial


@pytest.mark.parametrize(
    ("holes", "size", "words"),
    [([(0, 0, 0.4)], 0.5, "porosity went"), ([(5.5, 5.5, 0.1)], 0.05, "outside the box")],
)
def test_notices(holes, size, words, caplog):
    periodic_box(SQUARE, holes, size)
    assert words in caplog.text


@pytest.mark.parametrize("periodic", [1, "yes", None, [True, False]])
def test_periodic_must_be_a_boolean(periodic):
    with pytest.raises(InputError, match="periodic must be true or false"):
        perforated_box(SQUARE, mesh_size=0.1, periodic=periodic)


def test_a_hole_of_very_many_periods_is_refused():
    with pytest.raises(InputError, match="periods of the box"):
        periodic_box(SQUARE, [rectangle(0, 0, 500, 500)], 0.1)


def test_sides_that_differ_in_the_last_bit_are_refused():
    points = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0.5), (1, np.nextafter(0.5, 1))])
    cells = np.array([(0, 1, 5), (0, 5, 4), (4, 5, 2), (4, 2, 3)])
    with pytest.raises(InputError, match="'left' and 'right' do not match"):
        require_matching(points, cells, np.ones(2))
