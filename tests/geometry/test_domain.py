"""Domains made from users' own DOLFINx meshes."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
from launch import ROOT, run_script
from measures import measure

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain

SELF = MPI.COMM_SELF


def square(**options):
    return dolfinx.mesh.create_unit_square(SELF, 2, 2, **options)


def triangle(points, degree=1, count=1):
    element = basix.ufl.element("Lagrange", "triangle", degree, shape=(len(points[0]),))
    cells = np.arange(len(points))[None][:count]
    return dolfinx.mesh.create_mesh(SELF, cells, element, np.array(points, dtype=float))


def test_sides_volume_and_porosity_of_a_brick():
    mesh = dolfinx.mesh.create_box(SELF, [[1, 1, 1], [2, 3, 4]], [2, 2, 2])
    domain = Domain(mesh)
    areas = {"left": 6, "right": 6, "bottom": 3, "top": 3, "back": 2, "front": 2, "holes": 0}
    assert {name: measure(domain, facets=name) for name in areas} == pytest.approx(areas)
    assert (domain.volume, domain.porosity, domain.removed_volume) == pytest.approx((6, 1, 0))
    wider = Domain(mesh, box=[[0, 1, 1], [2, 3, 4]])
    assert (wider.porosity, measure(wider, facets="holes")) == pytest.approx((0.5, 6))


def test_groups_come_before_sides_and_a_wrong_name_gets_a_hint():
    mesh = square()
    top = Domain(mesh).facets("top")
    domain = Domain(mesh, facet_tags={"left": [*top, *top]})
    assert domain.facets("left").tolist() == top.tolist()
    with pytest.raises(InputError, match="did you mean 'right'"):
        domain.facets("rigth")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: "part.msh", "read_mesh"),
        (lambda: dolfinx.mesh.create_unit_interval(SELF, 3), "1D"),
        (
            lambda: dolfinx.mesh.create_unit_cube(SELF, 1, 1, 1, dolfinx.mesh.CellType.prism),
            "prism",
        ),
        (lambda: square(dtype=np.float32), "float64"),
        (lambda: triangle([[0, 0, 0], [1, 0, 0], [0, 1, 0]]), "gdim=2"),
        (lambda: triangle([[0, 0], [2, 0], [0, 2], [1, 1], [0, 1], [1, 0]], 2), "curved"),
        (lambda: triangle([[0, 0], [1, 0], [0, 1]], count=0), "no cells"),
        (lambda: triangle([[0, 0], [1, 0], [0, np.inf]]), "infinite"),
        (lambda: triangle([[0, 0], [0.1, 0.3], [0.3, 0.9]]), "zero volume"),
    ],
)
def test_meshes_that_cannot_be_solved_on_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        Domain(make())


def test_wrong_tags_and_boxes_are_refused():
    mesh = square()
    tags = dolfinx.mesh.meshtags(mesh, 2, np.array([0], np.int32), 1)
    assert measure(Domain(mesh, cell_tags=tags), cells=1) == pytest.approx(1 / 8)
    with pytest.raises(InputError, match="another mesh"):
        Domain(square(), cell_tags=tags)
    for options, message in [
        ({"facet_tags": tags}, "dimension 1, not 2"),
        ({"cell_tags": {"steel": [8]}}, "from 0 to 7"),
        ({"cell_tags": {"steel": [True, False]}}, "indices"),
        ({"cell_tags": [1, 2]}, "MeshTags"),
        ({"box": [[1, 1], [0, 0]]}, "low and a high"),
        ({"box": [[0, 0]]}, "low and a high"),
    ]:
        with pytest.raises(InputError, match=message):
            Domain(mesh, **options)


def test_ranks_agree_with_or_without_ghosts_and_cells():
    script = """
        import sys
        from mpi4py import MPI
        import dolfinx, numpy as np, pytest
        from dolfinx.mesh import GhostMode, create_unit_square, locate_entities, meshtags
        sys.path.insert(0, sys.argv[1])
        from measures import measure
        from gmsfem_dolfinx.errors import InputError
        from gmsfem_dolfinx.geometry.domain import Domain

        world = MPI.COMM_WORLD
        for comm, size, ghosts in [
            (world, 6, GhostMode.none),
            (world, 6, GhostMode.shared_facet),
            (world, 1, GhostMode.shared_facet),
            (world.Split(world.rank > 0), 6, GhostMode.none),
        ]:
            mesh = create_unit_square(comm, size, size, ghost_mode=ghosts)
            mesh.topology.create_entities(1)
            facets = mesh.topology.index_map(1)
            tags = meshtags(mesh, 1, np.arange(facets.size_local, dtype=np.int32), 5)
            domain = Domain(mesh, facet_tags=tags)
            assert len(domain.facets(5)) == facets.size_local + facets.num_ghosts
            left = locate_entities(mesh, 1, lambda x: x[0] < 1e-9)
            assert domain.facets("left").tolist() == sorted(left)
            assert (domain.volume, measure(domain, facets="top")) == pytest.approx((1, 1))
            assert len(domain.facets("holes")) == 0

        mesh = create_unit_square(world, 6, 6)
        if world.rank == 1:
            mesh.geometry.x[0] = np.nan
        with pytest.raises(InputError, match="NaN"):
            Domain(mesh)
    """
    run_script(script, ROOT / "tests", ranks=3)
