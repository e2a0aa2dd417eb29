"""Groups of points, and of lines in 3D, take prescribed values and nothing else."""

from mpi4py import MPI  # noqa: F401

import meshio
import numpy as np
import pytest
import ufl
from launch import run_script

import gmsfem_dolfinx as gm

CUBE = """SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Mesh.MeshSizeMax = 0.3; e = 1e-3;
Physical Volume(1) = {1};
Physical Curve("hinge", 5) = Curve In BoundingBox{-e, -e, -e, e, e, 1 + e};
Physical Point("origin", 5) = Point In BoundingBox{-e, -e, -e, e, e, e};
Point(99) = {5, 5, 5}; Physical Point("stray", 6) = {99};
"""


@pytest.fixture
def cube(tmp_path):
    (tmp_path / "cube.geo").write_text(CUBE)
    return tmp_path / "cube.geo"


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_bar_held_on_a_line_and_a_point_stretches_freely(cube, ranks):
    script = """
        import sys
        import numpy as np
        import gmsfem_dolfinx as gm

        domain = gm.read_mesh(sys.argv[1])
        boundary = {
            "left": gm.Dirichlet(x=0),
            "hinge": gm.Dirichlet(y=0.1),
            "origin": gm.Dirichlet(z=0.2),
            "right": gm.Traction((1, 0, 0)),
            "holes": gm.Traction(0),
        }
        problem = gm.Elasticity(domain, young=1, poisson=0.25, boundary=boundary)
        exact = problem.space.tabulate_dof_coordinates() * (1, -0.25, -0.25) + (0, 0.1, 0.2)
        for solution in gm.solve_fine(problem), gm.offline(problem).solve(tolerance=1e-9):
            assert np.allclose(solution.u.x.array, exact.ravel(), atol=1e-6)
    """
    run_script(script, cube, ranks=ranks)


def test_a_line_holds_the_middle_nodes_of_quadratic_elements(cube):
    def form(u, v):
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx

    problem = gm.Operator(gm.read_mesh(cube), form, degree=2, boundary={"hinge": gm.Dirichlet(1)})
    on_line = (problem.space.tabulate_dof_coordinates()[:, :2] < 1e-9).all(axis=1)
    assert np.array_equal(problem.system.boundary.constrained[:, 0], on_line)


def test_what_they_cannot_take_is_refused_by_name(cube):
    domain = gm.read_mesh(cube)
    for physics, boundary, message in [
        (gm.Laplace, {"hinge": gm.Flux(1)}, "'hinge' is a group of lines.*no flux"),
        (gm.Laplace, {"stray": gm.Dirichlet(1)}, "'stray'.*embed"),
        (gm.Laplace, {5: gm.Dirichlet(1)}, "'5' is both"),
        (gm.Laplace, {"hinje": gm.Dirichlet(1)}, "did you mean 'hinge'"),
        (gm.Stokes, {"origin": gm.Dirichlet(0)}, "'origin'.*Crouzeix"),
    ]:
        with pytest.raises(gm.InputError, match=message):
            physics(domain, boundary=boundary)
    with pytest.raises(gm.InputError, match="'hinge' is a group of lines"):
        domain.ds("hinge")


def test_a_line_named_like_a_side_is_the_line_except_in_upscaling(cube):
    cube.write_text(CUBE.replace("hinge", "left"))
    domain = gm.read_mesh(cube)
    problem = gm.Laplace(domain, boundary={"left": gm.Dirichlet(1)})
    on_line = (problem.space.tabulate_dof_coordinates()[:, :2] < 1e-9).all(axis=1)
    assert np.array_equal(problem.system.boundary.constrained[:, 0], on_line)
    assert gm.upscale(domain, gm.Laplace).tensor == pytest.approx(np.eye(3), abs=1e-3)


@pytest.mark.parametrize("name", ["a.vtu", "a.xdmf", "a.msh"])
def test_points_of_a_plane_mesh_and_groups_numbered_zero(tmp_path, name):
    points = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]])
    cells = [("vertex", [[0], [2]]), ("triangle", [[0, 1, 2], [0, 2, 3]])]
    tags = {"gmsh:physical": [[0, 7], [0, 1]], "gmsh:geometrical": [[1, 2], [1, 2]]}
    mesh = meshio.Mesh(points, cells, cell_data=tags)
    mesh.write(tmp_path / name, "gmsh22" if name == "a.msh" else None)
    domain = gm.read_mesh(tmp_path / name)
    assert len(domain.cells(0)) == 1
    u = gm.solve_fine(gm.Laplace(domain, boundary={0: gm.Dirichlet(1), 7: gm.Dirichlet(3)})).u
    assert u.x.array == pytest.approx(1 + u.function_space.tabulate_dof_coordinates().sum(axis=1))
