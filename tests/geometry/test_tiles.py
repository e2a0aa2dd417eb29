"""Tiled domains, against the same geometry meshed directly."""

import itertools

from mpi4py import MPI

import basix.ufl
import dolfinx
import meshio
import numpy as np
import plain
import pytest
import ufl
from launch import ROOT, run_script
from measures import measure
from scipy import ndimage

import gmsfem_dolfinx as gm

RING = np.pad([[0]], 1, constant_values=1)
FULL = np.ones((3, 3), int)
# The corners are pieces of their own, which only neighbours join to each other.
CROSS = np.array([[1, 0, 1, 0, 1], [0, 0, 1, 0, 0], [1] * 5, [0, 0, 1, 0, 0], [1, 0, 1, 0, 1]])


def image(pixels, keep="all"):
    values = np.unique(pixels[pixels > 0]).tolist()
    return gm.read_image(pixels, domain_value=values, keep=keep)


def meshed(points, cells, **keywords):
    dim = np.shape(points)[1]
    element = basix.ufl.element("Lagrange", ("triangle", "tetrahedron")[dim - 2], 1, shape=(dim,))
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_WORLD, np.array(cells), element, np.array(points, "d"))
    return gm.Domain(mesh, **keywords)


def square(n=3, m=3):
    return dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, n, m)


def nodes(domain):
    return domain.mesh.geometry.index_map().size_global


def heat(domain, conductivity=1.0):
    """The integral of a plain solution that is held on the left."""
    problem = gm.Laplace(domain, boundary={"left": gm.Dirichlet(0)})
    fixed = [("left", None, 0.0)]
    solution = plain.laplace(problem, fixed=fixed, conductivity=conductivity, source=1.0)
    return gm.integrate(solution.u * ufl.dx)


def facet_points(domain, facets):
    mesh = domain.mesh
    return mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, domain.dim - 1, facets)]


def assert_same_geometry(array, direct):
    whole = array.expanded()
    assert nodes(whole) == nodes(direct)
    for domain in array, whole:
        assert domain.box == pytest.approx(direct.box)
        assert domain.volume == pytest.approx(direct.volume)
        assert domain.porosity == pytest.approx(direct.porosity)
        assert domain.removed_volume == pytest.approx(direct.removed_volume)
    for name in direct._side_names:
        assert len(whole.facets(name)) == len(direct.facets(name))
    middles = [
        dolfinx.mesh.compute_midpoints(d.mesh, d.dim, np.arange(len(d.mesh.geometry.dofmaps[0])))
        for d in (whole, direct)
    ]
    assert np.array_equal(*(np.unique(np.floor(x), axis=0) for x in middles))
    assert_exact_seams(array)


def assert_exact_seams(array):
    atlas = array._atlas
    for axis, end in np.ndindex(array.dim, 2):
        x = facet_points(atlas.domain, atlas.side_facets[axis][end])
        assert (x[..., axis] == array._tile_box[end, axis]).all()
    links = atlas.domain.mesh.topology.connectivity(array.dim - 1, array.dim)
    for (axis, *variants), seam in atlas.seams.items():
        corners = []
        for end, variant, facets in zip((1, 0), variants, seam, strict=True):
            side = atlas.side_facets[axis][end]
            own = side[atlas.variant_of_cell[links.array[links.offsets[side]]] == variant]
            assert np.array_equal(np.sort(facets), own)
            x = np.delete(facet_points(atlas.domain, facets), axis, axis=2)
            corners.append([sorted(facet) for facet in x.tolist()])
        assert corners[0] == corners[1]


@pytest.mark.parametrize("repeat", [(1, 1), (4, 1), (3, 2), (2, 3, 2)])
def test_a_repeated_image_is_the_larger_image(repeat):
    pixels = np.pad(np.zeros((1, 2, 1)[: len(repeat)], int), 1, constant_values=1)
    array, direct = gm.tiled(image(pixels), repeat), image(np.tile(pixels, repeat[::-1]))
    assert array.repeat == repeat
    assert_same_geometry(array, direct)
    assert heat(array.expanded()) == pytest.approx(heat(direct), rel=1e-10)


def test_a_layout_looks_like_its_picture():
    array = gm.tiled({"A": image(RING), "B": image(FULL)}, ["AAB", "B.A"])
    direct = image(np.block([[RING, RING, FULL], [FULL, 0 * FULL, RING]]))
    assert_same_geometry(array, direct)
    assert array._variants.tolist() == [[1, 0], [-1, 0], [0, 1]]
    assert heat(array.expanded()) == pytest.approx(heat(direct), rel=1e-10)


def test_tiles_that_meet_at_a_corner_share_no_node():
    assert nodes(gm.tiled({"B": image(FULL)}, ["B.", ".B"]).expanded()) == 32


@pytest.mark.parametrize(
    ("dim", "keep"),
    list(itertools.product((2, 3), ["all", "spanning", ["left"], [["left", "top"], ["right"]]])),
)
def test_mirrored_noise_has_the_bodies_and_corner_contacts_of_its_image(dim, keep):
    pixels = np.random.default_rng(3).random((7, 6, 4)[:dim]) < (0.62, 0.36)[dim - 2]
    # An image's first row is its top, so an odd count starts with the tile at either end.
    mirrored = np.pad(pixels, [(0, 2 * size) for size in pixels.shape], mode="symmetric")
    array = gm.tiled(image(pixels.astype(int)), (3,) * dim, mirror=True, keep=keep)
    assert_same_geometry(array, image(mirrored.astype(int), keep))


def test_pieces_are_dropped_only_after_tiling(caplog):
    array = gm.tiled(image(CROSS), (3, 2), keep="largest")
    count = ndimage.label(np.tile(CROSS, (2, 3)))[1]
    assert f"Removed isolated bodies after tiling: {count - 1}," in caplog.text
    assert (array.volume, array.removed_volume) == pytest.approx((6 * 9, 6 * 4))
    held = gm.tiled(image(CROSS), (3, 2), keep=["left"])
    assert_same_geometry(held, image(np.tile(CROSS, (2, 3)), ["left"]))
    assert held._variants.max() == 1


def test_a_tile_that_loses_everything_is_a_gap():
    array = gm.tiled({"A": image(RING)}, ["AA.A"], keep="largest")
    assert array._variants.ravel().tolist() == [0, 0, -1, -1]
    assert (array.box[1, 0], array.removed_volume) == pytest.approx((12, 8))


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-6, 0), (1e3, -7e5)])
def test_noise_is_snapped_beside_short_edges(scale, offset):
    mesh = square(4, 4)
    x = mesh.geometry.x[:, :2]
    x[:] = np.interp(x, np.linspace(0, 1, 5), [0, 0.3, 0.3001, 0.7, 1])
    x[:] = offset + scale * (x + np.random.default_rng(0).uniform(-1e-5, 1e-5, x.shape))
    array = gm.tiled(gm.Domain(mesh), (3, 2))
    assert_exact_seams(array)
    assert nodes(array.expanded()) == 13 * 9
    assert array.porosity == pytest.approx(1, abs=1e-9)
    assert not len(array.expanded().facets("holes"))


def test_tiles_may_lie_anywhere():
    here, there = square(), square()
    here.geometry.x[:, :2] += 0.1, -0.7
    there.geometry.x[:, :2] += 31.3, 8.9
    array = gm.tiled({"A": gm.Domain(here), "B": gm.Domain(there)}, ["AB", "BA"], mirror=True)
    assert array.box == pytest.approx(np.array([[0.1, -0.7], [2.1, 1.3]]))
    assert nodes(array.expanded()) == 49
    assert_exact_seams(array)


def test_hexahedra_match_however_they_are_numbered(tmp_path):
    random = np.random.default_rng(1)
    numbers = random.permutation(64).reshape(4, 4, 4)
    points = np.empty((64, 3))
    points[numbers.ravel()] = np.argwhere(numbers >= 0) + random.uniform(-1e-6, 1e-6, (64, 3))
    ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
    cubes = [
        [numbers[i + a, j + b, k + c] for c in (0, 1) for a, b in ring]
        for i, j, k in np.ndindex(3, 3, 3)
        if (i, j, k) != (1, 1, 1)
    ]
    cells = [("hexahedron", cubes), ("quad", [cubes[0][:4]])]
    tags = {"tag": [[1] * 9 + [2] * 17, [5]]}
    meshio.Mesh(points, cells, cell_data=tags).write(tmp_path / "cell.vtu")
    cell = gm.read_mesh(tmp_path / "cell.vtu")
    cell.mesh.geometry.x[:] *= 2
    whole = gm.tiled(cell, (2, 2, 2)).expanded()
    assert nodes(whole) == 7**3
    assert len(whole.facets("holes")) == 8 * 12
    assert measure(whole, cells=1) == pytest.approx(8 * 9 * 8, rel=1e-5)
    assert measure(whole, facets=5) == pytest.approx(4 * 4, rel=1e-5)


def test_only_sides_that_meet_must_match():
    pixels = np.array([[1, 0, 1], [1, 1, 1]])
    assert gm.tiled(image(pixels), (5, 1)).volume == pytest.approx(25)
    message = r"top side of the tile.*bottom side.*2 facets on 66.67 %.*periodic=True.*mirror=True"
    with pytest.raises(gm.InputError, match=message):
        gm.tiled(image(pixels), (5, 2))


def test_equal_counts_do_not_make_a_match():
    bent = square()
    bent.geometry.x[:, 1] **= 1.01
    with pytest.raises(gm.InputError, match=r"right side of tile 'A'.*tile 'B'.*by 0.0036"):
        gm.tiled({"A": gm.Domain(square()), "B": gm.Domain(bent)}, ["AB"])


def test_an_image_that_lost_clusters_is_told_to_keep_them():
    pixels = np.array([[1, 0, 1], [1, 0, 0], [1, 1, 1]])
    pixels = np.vstack([pixels[::-1], [[0, 0, 0]]])
    with pytest.raises(gm.InputError, match='keep="all"'):
        gm.tiled(image(pixels, "spanning"), (2, 1))


def test_skew_and_hexagonal_cells_are_refused():
    skew = square()
    skew.geometry.x[:, 0] += 0.5 * skew.geometry.x[:, 1]
    turns = np.arange(6) * np.pi / 3
    corners = [(0, 0), *np.column_stack([np.cos(turns), np.sin(turns)])]
    hexagon = meshed(corners, [(0, k + 1, (k + 1) % 6 + 1) for k in range(6)])
    for cell in gm.Domain(skew), gm.Domain(skew, box=[(0, 0), (1, 1)]), hexagon:
        with pytest.raises(gm.InputError, match="skew or hexagonal"):
            gm.tiled(cell, (2, 2))


def test_parallel_channels_need_not_join():
    channel = image(np.array([[0, 0], [1, 1], [0, 0]]))
    assert nodes(gm.tiled(channel, (2, 3)).expanded()) == 3 * 10


def test_cell_groups_by_name_and_by_tile():
    tiles = {"A": image(2 - RING), "B": image(FULL), "unused": image(RING), 2: image(FULL)}
    array = gm.tiled(tiles, [["A", "B"], ["A", "A"]])
    areas = {"A": 27, "B": 9, "1": 33, "A/1": 24, "A/2": 3, "B/1": 9}
    whole = array.expanded()
    assert {name: measure(whole, cells=name) for name in areas} == pytest.approx(areas)
    assert len(array._atlas.domain.cells("A/2")) == 2
    assert not len(whole.cells("unused"))
    for domain in whole, array._atlas.domain:
        with pytest.raises(gm.InputError, match=r"ambiguous.*'A/2'"):
            domain.cells(2)


def test_facet_groups_leave_out_what_is_glued():
    mesh = square()
    markers = {
        "wall": lambda x: np.isclose(x[0], 0) | np.isclose(x[0], 1),
        "left": lambda x: np.isclose(x[0], 0),
        "inside": lambda x: np.isclose(x[0], 1 / 3),
    }
    tags = {name: dolfinx.mesh.locate_entities(mesh, 1, at) for name, at in markers.items()}
    array = gm.tiled({"A": gm.Domain(mesh, facet_tags=tags)}, ["AA.A"])
    lengths = {"wall": 4, "left": 1, "inside": 3, "holes": 2}
    assert {name: len(array.expanded().facets(name)) / 3 for name in lengths} == lengths
    assert sorted(array._atlas.facet_groups) == ["inside", "wall"]
    assert len(array._window([(1, 0), (2, 1)]).domain.facets("wall")) == 3


def test_groups_of_points_are_refused_by_name(tmp_path):
    cells = [("triangle", [[0, 1, 2], [0, 2, 3]]), ("vertex", [[0]])]
    points = [[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
    meshio.Mesh(points, cells, cell_data={"tag": [[1, 1], [7]]}).write(tmp_path / "cell.vtu")
    whole = gm.tiled(gm.read_mesh(tmp_path / "cell.vtu"), (2, 2)).expanded()
    with pytest.raises(gm.InputError, match="'7' is a group of points"):
        gm.Laplace(whole, boundary={7: gm.Dirichlet(0)})


def assert_window_follows_atlas(array, corners):
    window = array._window(corners)
    here, there = window.domain.mesh.geometry, array._atlas.domain.mesh.geometry
    size = np.ptp(array._tile_box, axis=0)
    shifts = np.column_stack(np.unravel_index(window.tiles, array.repeat)) * size
    expected = there.x[there.dofmaps[0][window.cells], : array.dim] + shifts[:, None]
    assert np.allclose(here.x[here.dofmaps[0], : array.dim], expected, rtol=0, atol=1e-12)
    assert (array._atlas.variant_of_cell[window.cells] == array._variants.flat[window.tiles]).all()
    return window


def test_a_window_of_a_million_tiles():
    array = gm.tiled(image(RING), (1000, 1000), mirror=True)
    assert array.volume == pytest.approx(8e6)
    domain = assert_window_follows_atlas(array, [(997, 5), (1000, 7)]).domain
    assert domain.box.tolist() == [[2991, 15], [3000, 21]]
    assert nodes(domain) == 10 * 7


def test_windows_are_checked(monkeypatch):
    array = gm.tiled({"A": image(RING)}, ["A.", "AA"])
    assert array._window(None) is array._window([(0, 0), (2, 2)])
    assert array._window(None).domain is array.expanded()
    for corners, cause in [
        ([(0, 0), (3, 1)], "outside"),
        ([(-1, 0), (1, 1)], "outside"),
        ([(1, 0), (1, 1)], "empty"),
        ([(1, 1), (2, 2)], "only gaps"),
        ([(0, 0), (1.5, 1)], "whole numbers"),
        ([(0, 0), (1,)], "two corners"),
    ]:
        with pytest.raises(gm.InputError, match=f"window.*{cause}"):
            array._window(corners)
    large = gm.tiled(image(RING), (1000, 1000))
    monkeypatch.setenv("GMSFEM_MEMORY_GB", "1")
    with pytest.raises(gm.InputError, match=r"window.*16,000,000 cells.*memory"):
        large.expanded()


def test_what_needs_a_mesh_points_to_expanded():
    array = gm.tiled(image(RING), repeat=(2, 2))
    for use in lambda _: array.mesh, array.cells, array.facets, array.ds:
        with pytest.raises(gm.InputError, match=r"expanded\(\)"):
            use("left")


@pytest.mark.parametrize(
    ("repeat", "keywords", "message"),
    [
        ((2, 2, 2), {}, "repeat must list 2"),
        ((2, 0), {}, "each entry of repeat"),
        ((10**200, 10**200), {}, "repeat.*two billion"),
        (None, {}, "one tile and repeat"),
        ((2, 2), {"mirror": "no"}, "mirror must be"),
        ((2, 2), {"keep": "larges"}, "did you mean 'largest'"),
        ((2, 2), {"keep": ["front"]}, "no part"),
    ],
)
def test_bad_arguments(repeat, keywords, message):
    with pytest.raises(gm.InputError, match=message):
        gm.tiled(image(RING), repeat, **keywords)


def test_tiles_must_be_alike():
    for other, message in [
        (image(CROSS), "'A' is 3 × 3 and tile 'B' is 5 × 5"),
        (image(np.ones((3, 3, 3), int)), "is 2D"),
        ("cell.msh", "must be a Domain"),
    ]:
        with pytest.raises(gm.InputError, match=message):
            gm.tiled({"A": image(RING), "B": other}, ["AB"])


def test_any_number_of_ranks_gives_one_atlas():
    script = """
        import hashlib, sys
        sys.path[:0] = sys.argv[1:]
        from test_tiles import *

        box = gm.perforated_box([(0, 0), (1, 1)], [(0.4, 0.5, 0.2)], mesh_size=0.2)
        pixels = np.random.default_rng(3).integers(0, 3, (4, 3, 3))
        arrays = [gm.tiled(tile, (2,) * tile.dim, mirror=True) for tile in (box, image(pixels))]
        for array in arrays:
            atlas = array._atlas
            geometry = atlas.domain.mesh.geometry
            parts = [geometry.x, geometry.dofmaps[0], *atlas.domain._cell_groups.values()]
            parts += [facets for seam in atlas.seams.values() for facets in seam]
            digest = hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()
            assert len(set(array.comm.allgather(digest))) == 1
            count = nodes(assert_window_follows_atlas(array, None).domain)
            if array.comm.rank == 0:
                print(digest, count)
        value = heat(arrays[0].expanded())
        with pytest.raises(gm.InputError, match="does not match"):
            gm.tiled(image(pixels), (2, 2, 2))
        if array.comm.rank == 0:
            print(f"{value:.8f}")
    """
    folders = ROOT / "tests", ROOT / "tests" / "geometry"
    assert len({run_script(script, *folders, ranks=ranks) for ranks in (1, 2, 3)}) == 1
