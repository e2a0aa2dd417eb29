"""A varying viscosity resists strain, not rotation."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import pyvista
import ufl
from dolfinx import fem
from scenarios import ZERO, energy_error

import gmsfem_dolfinx as gm

SIDES = ("left", "right", "bottom", "top", "back", "front")


def box(dim):
    if dim == 2:
        return gm.Domain(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 12, 12))
    return gm.Domain(dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 4, 4, 4))


def layers(x):
    return np.where(x[1] < 0.5, 1.0, 9.0)


@pytest.mark.parametrize("dim", [2, 3])
def test_sheared_layers_carry_one_stress_however_they_spin(dim, tmp_path):
    def flow(x):
        slide = np.where(x[1] < 0.5, 1.8 * x[1], 0.8 + 0.2 * x[1])
        return np.array([slide - 3 * x[1], 3 * x[0], 0 * x[0]][:dim])

    # The left side is given the stress of 1.8, which only the symmetric gradient bears.
    boundary = dict.fromkeys(SIDES[1 : 2 * dim], gm.Dirichlet(flow))
    boundary["left"] = gm.Traction((0, -1.8, 0)[:dim])
    problem = gm.Stokes(box(dim), viscosity=layers, boundary=boundary)
    exact, solution = fem.Function(problem.space), gm.offline(problem).solve(tolerance=1e-8)
    exact.interpolate(flow)
    assert solution.u.x.array == pytest.approx(exact.x.array, abs=1e-6)
    grid = pyvista.read(solution.save(tmp_path / "flow"))
    assert grid["u"][:, :dim] == pytest.approx(flow(grid.points.T).T, abs=1e-6)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_viscosity_may_begin_to_vary(dim):
    domain = box(dim)
    viscosity = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
    viscosity.x.array[:] = 1
    data = {"source": (1, 0, 0)[:dim], "boundary": {"bottom": ZERO, "top": ZERO}}
    basis = gm.offline(gm.Stokes(domain, viscosity=viscosity, **data))
    before = basis.solve()
    viscosity.interpolate(layers)
    after = basis.updated().solve(start=before, tolerance=1e-6)
    assert energy_error(after, gm.solve_fine(gm.Stokes(domain, viscosity=layers, **data))) <= 2e-6
    assert gm.integrate(after.u[0] * ufl.dx) < gm.integrate(before.u[0] * ufl.dx) / 2
