"""Blocks, the partition of unity, and the local spectra."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from scenarios import ZERO, energy_error, scenario

import gmsfem_dolfinx as gm


def solid_square(cells=24):
    return gm.Domain(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, cells, cells))


def middle_modes(basis):
    distances = np.linalg.norm(basis._model.layout.partition.centres() - 0.5, axis=1)
    return basis._model.modes[distances.argmin()]


@pytest.mark.parametrize("space", ["enriched", "classic"])
@pytest.mark.parametrize("snapshots", [{}, {"snapshots": "full"}, {"oversampling": 2}], ids=str)
def test_the_rigid_motions_are_kept_whatever_modes_says(space, snapshots):
    problem = gm.Elasticity(solid_square(), young=1, poisson=0.3, boundary={"left": ZERO})
    modes = middle_modes(gm.offline(problem, coarse_grid=(4, 4), modes=1, space=space, **snapshots))
    assert modes.count == 3
    assert modes.eigenvalues[:3] == pytest.approx(0, abs=1e-6)
    assert modes.first_left_out > 0.1


def test_a_linear_field_nearly_attains_the_second_classic_eigenvalue():
    problem = gm.Laplace(solid_square(48), boundary={"left": ZERO})
    modes = middle_modes(gm.offline(problem, coarse_grid=(4, 4), space="classic", snapshots="full"))
    # The hexagon has the area 3H², the hat the energy 4, and x + y the second moment 5H⁴/2.
    rayleigh = (2 * 3 / (5 / 2)) / (4 / 3)
    assert 0.85 * rayleigh < modes.eigenvalues[1] <= rayleigh


def test_a_threshold_keeps_every_mode_below_it():
    problem = scenario("elasticity-free")[0]
    basis = gm.offline(problem, modes=1, threshold=5.0)
    for modes in basis._model.modes.values():
        assert modes.first_left_out >= 5.0
        assert np.all(modes.eigenvalues[1 : modes.count] < 5.0)
    assert basis.coarse_dofs > 2 * gm.offline(problem, modes=1).coarse_dofs


def test_more_modes_are_more_accurate_and_random_snapshots_nearly_as_good():
    problem, reference = scenario("elasticity-clamped")

    def error(**settings):
        return energy_error(gm.offline(problem, **settings).solve(max_iterations=0), reference)

    full = [error(modes=modes, snapshots="full") for modes in (2, 6, 12)]
    assert full[0] > 2 * full[1] > 4 * full[2]
    assert error(modes=6) < 1.2 * full[1] < error(modes=6, space="classic")
    assert error(modes=6, oversampling=3) < 1.5 * full[1]


def test_the_seed_alone_decides_the_snapshots():
    def estimate(seed):
        basis = gm.offline(scenario("laplace")[0], snapshots="randomized", seed=seed)
        return basis.solve(max_iterations=0).estimate

    assert estimate(1) == estimate(1) != estimate(2)


@pytest.mark.parametrize("seed", range(4))
def test_partition_of_unity_on_any_grid(seed):
    counts = np.random.default_rng(seed).integers(1, 28, size=2).tolist()
    cells = ("simplices", "boxes")[seed % 2]
    model = gm.offline(
        scenario("laplace")[0], coarse_grid=counts, coarse_cells=cells, modes=1
    )._model
    total = np.zeros(model.layout.size)
    for kind, neighborhood in model.neighborhoods.items():
        total[model.supports[kind][0]] += neighborhood.unity[:, 0]
        assert neighborhood.unity.min(initial=1) > 0
    assert total == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"mode": 3}, "did you mean 'modes'"),
        ({"modes": 0}, "modes must be a whole number"),
        ({"modes": 10**6}, "GB of memory"),
        ({"coarse_grid": [3]}, "coarse_grid must list 2"),
        ({"space": "clasic"}, "did you mean 'classic'"),
    ],
)
def test_bad_settings(settings, cause):
    with pytest.raises(gm.InputError, match=cause):
        gm.offline(scenario("laplace")[0], **settings)


def test_boxes_never_cut_a_voxel():
    domain = gm.read_image(np.ones((7, 7, 7), dtype=bool))
    problem = gm.Laplace(domain, boundary={"left": ZERO})
    basis = gm.offline(problem, coarse_grid=(3, 3, 3), coarse_cells="boxes")
    sides = np.array([2, 3, 2])
    voxels = sides[:, None, None] * sides[:, None] * sides
    assert basis._model.layout.partition.blocks.sizes.tolist() == (6 * voxels).ravel().tolist()
