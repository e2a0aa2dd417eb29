"""Tiles in a case file's [geometry], against areas and counts worked out by hand."""

from mpi4py import MPI

import numpy as np
import pytest
from launch import ROOT, run_script
from measures import measure

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.command.case import read_case
from gmsfem_dolfinx.command.geometry import build_domain, build_geometry, geometry_defaults

BOX = "box = [[0, 0], [1, 1]], mesh_size = 0.2"
WINDOW = "polygons = [[[0.2, 0.2], [0.7, 0.2], [0.7, 0.6], [0.2, 0.6]]]"
NOTCH = "polygons = [[[0.8, 0.2], [1.2, 0.2], [1.2, 0.7], [0.8, 0.7]]]"
# A bar, and below it two pixels that only a neighbour joins to each other.
PIXELS = np.array([[1, 1, 1], [0, 0, 0], [1, 0, 1]])


@pytest.fixture
def case(tmp_path):
    np.save(tmp_path / "cell.npy", PIXELS)

    def written(keys, rest=""):
        (tmp_path / "case.toml").write_text(f"geometry = {{ {keys} }}\n{rest}")
        return read_case(tmp_path / "case.toml", [])

    return written


def built(case, keep="spanning"):
    return build_geometry(case, MPI.COMM_WORLD, keep)


def test_a_repeated_box_matches_itself_whatever_the_coarse_grid(case):
    keys = f"{BOX}, {WINDOW}, repeat = [3, 2]"
    array, other = built(case(keys)), built(case(keys, "offline = { coarse_grid = [7, 5] }"))
    assert array.repeat == (3, 2)
    assert array.volume == pytest.approx(6 * 0.8)
    assert len(array.expanded().facets("holes")) == 6 * len(array._atlas.hole_facets)
    assert np.array_equal(array._atlas.domain.mesh.geometry.x, other._atlas.domain.mesh.geometry.x)


def test_a_hole_across_a_side_wraps_only_on_request(case):
    with pytest.raises(gm.InputError, match=r"does not match.*periodic.*mirror"):
        built(case(f"{BOX}, {NOTCH}, repeat = [2, 1]"))
    for keys, area in [
        ("repeat = [2, 1], periodic = true", 1.6),
        ("repeat = [2, 1], mirror = true", 1.8),
        ("periodic = true", 0.8),
        ("periodic = false", 0.9),
    ]:
        assert built(case(f"{BOX}, {NOTCH}, {keys}")).volume == pytest.approx(area)


@pytest.mark.parametrize("mirror", ["true", "false"])
@pytest.mark.parametrize("layout", ['["AAB", "A.A"]', '"plan.txt"', '"AAB\\nA.A"'])
def test_tiles_in_a_layout(case, tmp_path, layout, mirror):
    (tmp_path / "plan.txt").write_text("AAB\nA.A\n")
    tiles = f"{{ A = {{ {BOX}, {WINDOW} }}, B = {{ {BOX} }} }}"
    whole = built(case(f"tiles = {tiles}, layout = {layout}, mirror = {mirror}")).expanded()
    assert [measure(whole, cells=name) for name in "AB"] == pytest.approx([3.2, 1])


@pytest.mark.parametrize(
    "keys", ['image = "cell.npy", repeat = [2, 1]', 'tiles.A.image = "cell.npy", layout = ["AA"]']
)
def test_an_image_loses_clusters_only_after_tiling(case, keys):
    assert built(case(keys)).volume == pytest.approx(6)
    assert built(case(keys), [["left"]]).volume == pytest.approx(7)
    assert built(case(f'{keys}, keep = "all"')).volume == pytest.approx(10)


def test_other_tiles_lose_bodies_only_on_request(case):
    keys = f'tiles.A = {{ {BOX} }}, layout = ["AA.A"]'
    assert built(case(keys), [["left"]]).volume == pytest.approx(3)
    assert built(case(f'{keys}, keep = "largest"')).volume == pytest.approx(2)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (f"{BOX}, mirror = true", "'mirror', which needs 'repeat'"),
        (f"{BOX}, repeats = [2, 2]", "did you mean 'repeat'"),
        (f"{BOX}, repeat = 2", "repeat must list 2 whole numbers"),
        (f'{BOX}, repeat = [2, 2], mirror = "yes"', "mirror must be true or false"),
        (f'{BOX}, repeat = [2, 2], layout = ["A"]', "'repeat', which does not go with 'layout'"),
        ('image = "cell.npy", repeat = [2, 2], periodic = true', "not go with 'periodic'"),
        ("repeat = [2, 2]", "needs one of the keys"),
        ('layout = ["A"]', "needs the key 'tiles'"),
        ('tiles.A.mesh = "a.msh"', "needs the key 'layout'"),
        ('tiles = ["a.msh"], layout = ["A"]', "tiles must be a table"),
        ('tiles.A = "a.msh", layout = ["A"]', r"tiles.A\] must be a table"),
        ('tiles.A.mesh = "a.geo", layout = ["A"], mesh_size = 1', "'mesh_size' belongs in each"),
        ('tiles.A = { image = "cell.npy", keep = "all" }, layout = ["A"]', "'keep'.*whole array"),
        ('tiles.A.mesh = "a.msh", layout = ["A"]', "tile 'A': .*a.msh.*no such file"),
        ('tiles.A.image = "cell.npy", layout = "plan.txt"', "plan.txt.*no such file"),
    ],
)
def test_bad_keys(case, keys, cause):
    with pytest.raises(gm.InputError, match=cause):
        built(case(keys))


@pytest.mark.parametrize("key", ["repeat", "tiles", "layout", "mirror"])
def test_a_plain_domain_takes_no_tiles(case, key):
    with pytest.raises(gm.InputError, match=f"'{key}'.*takes no tiles"):
        build_domain(case(f"{BOX}, {key} = 1"), MPI.COMM_WORLD, "all")


def test_defaults(case):
    assert geometry_defaults(case(BOX)) == {}
    assert geometry_defaults(case('tiles.A.mesh = "a.msh", layout = ["A"]')) == {"mirror": False}
    defaults = geometry_defaults(case('image = "cell.npy", repeat = [2, 2]'))
    assert (defaults["mirror"], defaults["pixel_size"]) == (False, 1)


def test_ranks_share_results_and_errors(tmp_path):
    for name, layout in ("good", '["AA", "A."]'), ("bad", '"missing.txt"'):
        keys = f"tiles.A = {{ {BOX}, {WINDOW} }}, layout = {layout}"
        (tmp_path / f"{name}.toml").write_text(f"geometry = {{ {keys} }}")
    script = """
        import pathlib, sys
        sys.path[:0] = sys.argv[2:]
        from test_tiled_cases import *

        folder = pathlib.Path(sys.argv[1])
        with pytest.raises(gm.InputError, match="no such file"):
            built(read_case(folder / "bad.toml", []))
        whole = built(read_case(folder / "good.toml", [])).expanded()
        assert measure(whole, cells="A") == pytest.approx(2.4)

        # A grid of 4 × 4 × 2 cubes: 9 × 9 × 5 quadratic nodes, and 2 triangles a boundary square.
        import dolfinx
        block = gm.tiled(gm.read_image(np.ones((2, 2, 2), int)), (2, 2, 1)).expanded()
        space = dolfinx.fem.functionspace(block.mesh, ("Lagrange", 2))
        assert space.dofmap.index_map.size_global == 405
        outer = dolfinx.mesh.exterior_facet_indices(block.mesh.topology)
        assert block.comm.allreduce(len(outer)) == 128

        # Fewer cells than ranks.
        pixel = gm.tiled(gm.read_image(np.ones((1, 1), int)), (2, 2))._window([(1, 1), (2, 2)])
        assert measure(pixel.domain, cells=1) == pytest.approx(1)
        if whole.comm.rank == 0:
            print("done")
    """
    folders = ROOT / "tests", ROOT / "tests" / "geometry"
    assert run_script(script, tmp_path, *folders, ranks=3) == "done\n"
