"""The default snapshots find every low mode that the full ones find, and mostly cost less."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from scenarios import ZERO

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.modes.screening import screened

MEDIA = {
    "plain": lambda x: 1 + 0 * x[0],
    "layers": lambda x: np.where(np.sin(37 * x[1] + 5 * x[0]) > 0.4, 1e6, 1),
    "barriers": lambda x: np.where(np.sin(23 * x[0] + 3 * x[1]) > 0.9, 1e-7, 1),
    "islands": lambda x: np.where(np.sin(25 * x[0]) * np.sin(19 * x[1]) > 0.5, 1e8, 1),
}


def models(physics, medium, dim):
    if dim == 2:
        mesh, grid = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 48, 48), (4, 4)
    else:
        mesh, grid = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 12, 12, 12), (3, 3, 3)
    value = MEDIA[medium]
    material = (
        {"conductivity": value} if physics is gm.Laplace else {"young": value, "poisson": 0.3}
    )
    problem = physics(gm.Domain(mesh), boundary={"left": ZERO}, **material)
    settings = {"coarse_grid": grid, "coarse_cells": "boxes"}
    return [gm.offline(problem, snapshots=s, **settings)._model for s in ("auto", "full")]


@pytest.mark.parametrize("medium", MEDIA)
@pytest.mark.parametrize(("physics", "dim"), [(gm.Laplace, 2), (gm.Elasticity, 2), (gm.Laplace, 3)])
def test_no_low_mode_is_missed(physics, dim, medium):
    default, full = models(physics, medium, dim)
    for kind, modes in full.modes.items():
        low = np.count_nonzero(modes.eigenvalues < 1e-3)
        assert np.count_nonzero(default.modes[kind].eigenvalues < 1e-2) >= low
    spared = [screened(one) is not None for one in default.neighborhoods.values()]
    assert np.mean(spared) >= (1 if medium == "plain" else 0.3)
