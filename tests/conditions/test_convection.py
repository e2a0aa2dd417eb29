"""Convection, against the fin's and the wall's formulas."""

import numpy as np
import pytest
from shapes import bent, misfit, sector, solved

import gmsfem_dolfinx as gm


@pytest.mark.parametrize("counts", [(8, 8), (4, 4, 4)], ids=str)
def test_a_wall_and_its_film_resist_in_series(counts):
    boundary = {1: gm.Dirichlet(400), 2: gm.Convection(5, 300)}
    solution = solved(gm.Laplace(bent(counts), conductivity=2, boundary=boundary))
    flux = 100 / (1 / 2 + 1 / 5)
    assert misfit(solution, lambda x: 400 - flux * x[:, 0] / 2) < 1e-8
    assert solution.reactions["1"] == pytest.approx(flux)


@pytest.mark.parametrize("ambient", [0, 300, 1e6])
def test_convection_alone_holds_a_heated_pipe_at_any_ambient(ambient):
    pipe = bent((16, 24), sector(1, 2, np.pi / 2))
    boundary = {1: gm.Flux(3), 2: gm.Convection(0.5, ambient)}
    solution = gm.offline(gm.Laplace(pipe, boundary=boundary)).solve(tolerance=1e-3)
    rises = solution.at([(1, 0), (2, 0)]) - ambient
    assert rises == pytest.approx([3 + 3 * np.log(2), 3], rel=5e-3)


def test_transfer_and_ambient_may_vary_and_a_load_may_change_the_ambient():
    def transfer(x):
        return 1 + x[1]

    def cooled(scale):  # Makes u = scale × x exact.
        return {2: gm.Convection(transfer, lambda x: scale * (1 + 1 / transfer(x)))}

    basis = gm.offline(gm.Laplace(bent((16, 16)), boundary={1: gm.Dirichlet(0)} | cooled(1)))
    assert misfit(basis.solve(tolerance=1e-6), lambda x: x[:, 0]) < 1e-5
    assert misfit(basis.solve(boundary=cooled(3), tolerance=1e-6), lambda x: 3 * x[:, 0]) < 1e-5
    with pytest.raises(gm.InputError, match="not its transfer"):
        basis.solve(boundary={2: gm.Convection(2, 0)})


def test_a_saved_basis_knows_its_transfer(tmp_path):
    def posed(transfer):
        return gm.Laplace(domain, source=1, boundary={2: gm.Convection(transfer, 20)})

    domain = bent((8, 8))
    (basis := gm.offline(posed(4))).save(tmp_path / "wall.basis")
    for again, transfer in (
        (gm.load_basis(tmp_path / "wall.basis", posed(4)), 4),
        (basis.updated(posed(0.1)), 0.1),
    ):
        face = again.solve(tolerance=1e-8).at([(1, 0.5)])
        assert face == pytest.approx(20 + 1 / transfer, rel=1e-4)
    with pytest.raises(gm.InputError):
        gm.load_basis(tmp_path / "wall.basis", posed(5))


def test_refusals():
    domain = bent((4, 4))
    with pytest.raises(gm.InputError, match="not negative"):
        gm.Laplace(domain, boundary={1: gm.Convection(-1, 0)})
    with pytest.raises(gm.InputError, match="not convection"):
        gm.Elasticity(domain, young=1, poisson=0, boundary={1: gm.Convection(1, 0)})
