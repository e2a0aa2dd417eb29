"""Domains and settings that take the solver off its usual path."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from petsc4py import PETSc
from scenarios import ZERO, basis_of, energy_error, scenario, square

import gmsfem_dolfinx as gm


def check(problem, **settings):
    solution = gm.offline(problem, **settings).solve(tolerance=1e-5)
    assert solution.converged
    assert energy_error(solution, gm.solve_fine(problem)) <= 2e-5
    return solution


def test_a_slender_beam_bends_as_euler_says():
    domain = gm.perforated_box([(0, 0), (100, 1)], mesh_size=0.1)
    boundary = {"left": ZERO, "right": gm.Traction((0, 1))}
    solution = check(gm.Elasticity(domain, young=1, poisson=0, boundary=boundary))
    assert gm.integrate(solution.u[1] * domain.ds("right")) == pytest.approx(4e6, rel=0.03)


def test_a_thin_plate_in_three_dimensions():
    domain = gm.perforated_box([(0, 0, 0), (1, 1, 0.02)], [(0.5, 0.5, 0.01, 0.2)], mesh_size=0.04)
    check(gm.Elasticity(domain, young=1, poisson=0.3, source=(0, 0, 1), boundary={"left": ZERO}))


def test_a_graded_mesh_under_a_fine_coarse_grid():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 24, 24)
    mesh.geometry.x[:] **= 4
    check(gm.Laplace(gm.Domain(mesh), source=1, boundary={"left": ZERO}), coarse_grid=(20, 20))


def test_a_wall_inside_the_domain_seals_a_pocket():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 16, 16)
    wall = dolfinx.mesh.locate_entities(mesh, 1, lambda x: np.isclose(x[0], 0.375))
    domain = gm.Domain(mesh, facet_tags={"wall": wall})
    boundary = dict.fromkeys(("left", "bottom", "wall"), ZERO) | {"top": gm.Dirichlet((1, 0))}
    solution = check(gm.Stokes(domain, boundary=boundary), coarse_grid=(3, 3))
    pocket = ufl.conditional(ufl.SpatialCoordinate(mesh)[0] < 0.375, 1, 0)
    assert gm.integrate(pocket * solution.p * ufl.dx) == pytest.approx(0, abs=1e-10)
    with pytest.raises(gm.InputError, match="inside the domain"):
        gm.Laplace(domain, boundary={"left": ZERO, "wall": gm.Flux(1)})


def test_blocks_with_thousands_of_pressures():
    problem = gm.Stokes(square(0.017), source=(1, 1), boundary={"holes": ZERO})
    assert problem.system.bodies.sizes.sum() > 2 * 2500
    check(problem, coarse_grid=(1, 1))


def test_the_coarse_solver_takes_petsc_options_and_its_failure_is_seen():
    basis, options = basis_of("laplace"), PETSc.Options("gmsfem_coarse_")
    chosen = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-10, "ksp_max_it": 5000}
    try:
        for name, value in chosen.items():
            options[name] = value
        assert energy_error(basis.solve(tolerance=1e-6), scenario("laplace")[1]) <= 2e-6
        options["ksp_max_it"] = 1
        with pytest.raises(gm.SolverError, match="coarse solver failed"):
            basis.solve()
    finally:
        for name in chosen:
            del options[name]
