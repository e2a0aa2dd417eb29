"""Answers from outside any code: manufactured solutions and Poiseuille flow."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from scenarios import SQUARE, ZERO, square

import gmsfem_dolfinx as gm

SIDES = ("left", "right", "bottom", "top")


def norm(expression):
    return np.sqrt(gm.integrate(ufl.inner(expression, expression) * ufl.dx(degree=6)))


def unit_square(cells):
    return gm.Domain(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, cells, cells))


def laplace_errors(domain):
    x = ufl.SpatialCoordinate(domain.mesh)
    exact, conductivity = ufl.sin(2 * x[0]) * ufl.exp(x[1]), 1 + x[0] * x[1]
    flux = conductivity * ufl.grad(exact)
    boundary = dict.fromkeys(SIDES[:3], gm.Dirichlet(exact)) | {"top": gm.Flux(flux[1])}
    problem = gm.Laplace(
        domain, conductivity=conductivity, source=-ufl.div(flux), boundary=boundary
    )
    error = gm.offline(problem).solve(tolerance=1e-7).u - exact
    return norm(error), norm(ufl.grad(error))


def elasticity_errors(domain):
    x = ufl.SpatialCoordinate(domain.mesh)
    exact = ufl.as_vector([ufl.sin(x[0] + 2 * x[1]), x[0] ** 2 * ufl.cos(x[1])])
    strain = ufl.sym(ufl.grad(exact))
    stress = 2 / (1 - 0.25**2) * ((1 - 0.25) * strain + 0.25 * ufl.tr(strain) * ufl.Identity(2))
    boundary = dict.fromkeys(SIDES[:3], gm.Dirichlet(exact)) | {"top": gm.Traction(stress[:, 1])}
    problem = gm.Elasticity(
        domain, young=2, poisson=0.25, plane="stress", source=-ufl.div(stress), boundary=boundary
    )
    error = gm.offline(problem).solve(tolerance=1e-7).u - exact
    return norm(error), norm(ufl.grad(error))


def stokes_errors(domain):
    x = ufl.SpatialCoordinate(domain.mesh)
    stream = (ufl.sin(ufl.pi * x[0]) * ufl.sin(ufl.pi * x[1])) ** 2 / 100
    velocity, pressure = ufl.as_vector([stream.dx(1), -stream.dx(0)]), 5 * ufl.cos(ufl.pi * x[0])
    source = -2 * ufl.div(ufl.grad(velocity)) + ufl.grad(pressure)
    problem = gm.Stokes(domain, viscosity=2, source=source, boundary=dict.fromkeys(SIDES, ZERO))
    solution = gm.offline(problem).solve(tolerance=1e-6)
    return norm(solution.u - velocity), norm(solution.p - pressure)


@pytest.mark.parametrize("errors", [laplace_errors, elasticity_errors, stokes_errors])
def test_manufactured_solutions_converge_at_the_elements_order(errors):
    orders = np.log2(np.divide(errors(unit_square(16)), errors(unit_square(32))))
    assert orders == pytest.approx([2, 1], abs=0.15)


@pytest.mark.parametrize("inlet", [gm.Pressure(16), gm.Dirichlet((1, 0), profile="parabolic")])
def test_poiseuille_flow(inlet):
    domain = gm.perforated_box([(0, 0), (2, 1)], mesh_size=0.04)
    boundary = {"left": inlet, "bottom": ZERO, "top": ZERO}
    solution = gm.offline(gm.Stokes(domain, boundary=boundary)).solve(tolerance=1e-6)
    x = ufl.SpatialCoordinate(domain.mesh)
    velocity, pressure = ufl.as_vector([4 * x[1] * (1 - x[1]), 0]), 16 - 8 * x[0]
    assert norm(solution.u - velocity) < 2e-3 * norm(velocity)
    assert norm(solution.p - pressure) < 1e-2 * norm(pressure)


def test_numbers_callables_functions_and_tables_agree():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 10, 10)
    low = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[0] < 0.5 + 1e-9)
    domain = gm.Domain(mesh, cell_tags={"low": low})
    layers = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    layers.interpolate(lambda x: np.where(x[0] < 0.5, 1.0, 3.0))
    pull = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))
    pull.interpolate(lambda x: 6 * x[0])
    for conductivity, flux in [
        ({"low": 1, "default": 3}, 6),
        (lambda x: np.where(x[0] < 0.5, 1, 3), lambda x: 6 * x[0]),
        (layers, pull),
    ]:
        boundary = {"left": gm.Dirichlet(flux), "right": gm.Flux(flux)}
        problem = gm.Laplace(domain, conductivity=conductivity, boundary=boundary)
        u = gm.offline(problem).solve(tolerance=1e-9).u
        rise = gm.integrate(u * domain.ds("right")) - gm.integrate(u * domain.ds("left"))
        assert rise == pytest.approx(6 * (0.5 / 1 + 0.5 / 3))


@pytest.mark.parametrize(("length", "origin", "modulus"), [(2e-5, 0, 1e11), (1e3, 1e6, 1e-9)])
@pytest.mark.parametrize("physics", [gm.Elasticity, gm.Stokes])
def test_units_change_nothing(physics, length, origin, modulus):
    def estimates(length, origin, modulus):
        whole = gm.perforated_box(
            SQUARE, [(0.4, 0.55, 0.2)], mesh_size=0.06, coarse_grid=(3, 3)
        ).mesh
        whole.geometry.x[:, :2] = origin + length * whole.geometry.x[:, :2]
        material = {"viscosity": modulus}
        if physics is gm.Elasticity:
            material = {"young": modulus, "poisson": 0.3}
        problem = physics(gm.Domain(whole), source=(1, 2), boundary={"holes": ZERO}, **material)
        basis = gm.offline(problem, coarse_grid=(3, 3), snapshots="full")
        solution = basis.solve(tolerance=1e-6, marking="all", reference=gm.solve_fine(problem))
        return [(step.estimate, step.error_energy) for step in solution.history]

    assert np.allclose(estimates(length, origin, modulus), estimates(1, 0, 1), rtol=1e-2, atol=0)


def test_own_operator_needs_no_dirichlet_condition_if_it_is_definite():
    domain = square()

    def form(u, v):
        return (1e-2 * ufl.inner(ufl.grad(u), ufl.grad(v)) + 2 * u * v) * ufl.dx

    solution = gm.offline(gm.Operator(domain, form, degree=2, source=6)).solve(tolerance=1e-8)
    assert solution.u.x.array == pytest.approx(3, rel=1e-6)
