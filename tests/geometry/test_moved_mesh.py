"""A domain follows its mesh's nodes."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from launch import ROOT, run_script
from measures import corners, measure

import gmsfem_dolfinx as gm


def turn(domain, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    x = domain.mesh.geometry.x
    x[:, :2] = x[:, :2] @ [[cos, sin], [-sin, cos]]


def plate():
    hole = gm.Polygon([(0.5, 0.25), (1.5, 0.25), (1.5, 0.75), (0.5, 0.75)])
    return gm.perforated_box([(0, 0), (2, 1)], [hole], mesh_size=0.2, coarse_grid=(4, 2))


def test_new_units_leave_the_conductivity_and_the_porosity():
    domain = plate()
    before = gm.upscale(domain, gm.Laplace)
    domain.mesh.geometry.x[:, :2] = 1e-3 * domain.mesh.geometry.x[:, :2] + 5
    after = gm.upscale(domain, gm.Laplace)
    assert after.porosity == pytest.approx(0.75)
    assert after.tensor.diagonal() == pytest.approx(before.tensor.diagonal(), rel=1e-3)


def test_an_images_box_and_removed_volume_stretch():
    image = np.zeros((6, 8), dtype=np.uint8)
    image[:2], image[4, 4] = 1, 1
    domain = gm.read_image(image, domain_value=1)
    assert (domain.volume, domain.removed_volume) == pytest.approx((16, 1))
    box = domain.box.copy()
    domain.mesh.geometry.x[:, 1] *= 3
    assert domain.box == pytest.approx(box * (1, 3))
    assert (domain.volume, domain.removed_volume, domain.porosity) == pytest.approx((48, 3, 1 / 3))
    domain.mesh.geometry.x[:, :2] **= 2
    with pytest.raises(gm.InputError, match="deformed"):
        _ = domain.removed_volume


def test_a_quarter_turn_in_two_steps_turns_the_sides_and_the_grids(caplog):
    domain = plate()
    turn(domain, 30)
    assert (domain.porosity, measure(domain, facets="left")) == pytest.approx((0.75, 1))
    assert "turned or deformed" in caplog.text
    assert domain._followed_grid is None
    with pytest.raises(gm.InputError, match="no box"):
        gm.upscale(domain, gm.Laplace)
    turn(domain, 60)
    assert domain.box == pytest.approx(np.array([[-1, 0], [0, 2]]))
    assert corners(domain, facets="left")[..., 0] == pytest.approx(-1)
    assert gm.integrate(1 * domain.ds("left")) == pytest.approx(2)
    assert domain.coarse_grid == domain._followed_grid == (2, 4)


def test_a_graded_mesh_keeps_its_sides_and_a_flattened_one_is_refused(caplog):
    domain = gm.Domain(dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[1, 0], [2, 1]], [4, 4]))
    domain.mesh.geometry.x[:, 0] **= 2
    assert domain.box.tolist() == [[1, 0], [4, 1]]
    assert (domain.volume, measure(domain, facets="top")) == pytest.approx((3, 3))
    domain.box = [(0, 0), (4, 1)]
    assert domain.porosity == pytest.approx(0.75)
    assert not caplog.text
    domain.mesh.geometry.x[:, 0] = 0
    with pytest.raises(gm.InputError, match="zero volume"):
        _ = domain.box


def test_a_turned_plate_is_solved_with_the_names_that_it_had():
    domain = gm.perforated_box([(0, 0), (2, 1)], mesh_size=0.2)
    turn(domain, 30)
    problem = gm.Laplace(domain, boundary={"left": gm.Dirichlet(0), "right": gm.Flux(1)})
    solution = gm.offline(problem).solve(tolerance=1e-8)
    assert abs(gm.integrate(solution.u * ufl.dx)) == pytest.approx(2)


def test_one_rank_alone_may_ask():
    script = """
        import sys
        from mpi4py import MPI
        import numpy as np, pytest
        sys.path.insert(0, sys.argv[1])
        from measures import measure
        import gmsfem_dolfinx as gm

        domain = gm.perforated_box([(0, 0), (2, 1)], mesh_size=0.2, coarse_grid=(4, 2))
        comm, x = domain.comm, domain.mesh.geometry.x
        assert domain.volume == pytest.approx(2)
        x[:, :2] = x[:, 1::-1] * (-3, 1)
        if comm.rank == 0:
            assert domain.box == pytest.approx(np.array([[-3, 0], [0, 2]]))
            assert (domain.volume, domain.porosity) == pytest.approx((6, 1))
        assert measure(domain, facets="top") == pytest.approx(3)
        assert gm.integrate(1 * domain.ds("left")) == pytest.approx(2)

        x[:, 1] **= 2
        with pytest.raises(gm.InputError, match="deformed"):
            domain.box
        gm.Laplace(domain, boundary={"left": gm.Dirichlet(0)})
        assert comm.allgather(domain.box.tolist()) == [[[-3, 0], [0, 4]]] * comm.size

        # A rank without cells cannot see the motion by itself.
        small = gm.perforated_box([(0, 0), (2, 1)], mesh_size=0.2)
        assert 0 in comm.allgather(len(small.mesh.geometry.x))
        small.mesh.geometry.x[:] *= 1e-3
        result = gm.upscale(small, gm.Laplace)
        assert (result.porosity, *result.tensor.diagonal()) == pytest.approx((1, 1, 1))
    """
    run_script(script, ROOT / "tests", ranks=2)
