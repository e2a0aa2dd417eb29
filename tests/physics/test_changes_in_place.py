"""Coefficients and meshes that change under a solution or a basis."""

import numpy as np
import pytest
import pyvista
import ufl
from dolfinx import fem
from scenarios import ZERO, notched

import gmsfem_dolfinx as gm


def test_a_solution_keeps_its_coefficients(tmp_path):
    domain = notched(6)
    young = fem.Constant(domain.mesh, 3.0)
    boundary = {"left": ZERO, "right": gm.Traction((2, 0))}
    basis = gm.offline(gm.Elasticity(domain, young=young, poisson=0, boundary=boundary))
    old = basis.solve(tolerance=1e-8)
    young.value = 30.0
    for solution in (old, basis.updated().solve(tolerance=1e-8)):
        assert gm.integrate(solution.problem.stress(solution.u)[0, 0] * ufl.dx) == pytest.approx(2)
        grid = pyvista.read(solution.save(tmp_path / "plate")).compute_cell_sizes()
        assert grid["Area"] @ grid["stress"][:, 0] == pytest.approx(2)


def test_a_basis_follows_a_scaled_mesh_only_when_updated():
    domain = notched(6)
    basis = gm.offline(gm.Laplace(domain, source=1, boundary={"left": ZERO}))
    before = basis.solve(tolerance=1e-8).u.x.array
    domain.mesh.geometry.x[:] *= 3
    with pytest.raises(gm.InputError, match="mesh moved"):
        basis.solve()
    after = basis.updated().solve(tolerance=1e-8).u.x.array
    assert np.allclose(after, 9 * before, atol=1e-6)
