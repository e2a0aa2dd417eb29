"""Slip on slanted and curved walls, against Lamé's pipe and flows that walls do not brake."""

import numpy as np
import pytest
from shapes import bent, misfit, sector, solved, turn

import gmsfem_dolfinx as gm


@pytest.mark.parametrize("counts", [(8, 8), (4, 4, 4)], ids=str)
def test_a_block_is_pressed_into_a_slanted_corner(counts):
    axes = turn(dim := len(counts))
    boundary = dict.fromkeys(range(1, 2 * dim, 2), gm.Slip()) | {2: gm.Pressure(1)}
    block = bent(counts, lambda x: x @ axes)
    solution = solved(gm.Elasticity(block, young=1, poisson=0.3, boundary=boundary))
    strains = [-0.91, 0.39] if dim == 2 else [-1, 0.3, 0.3]
    assert misfit(solution, lambda x: (x @ axes.T * strains) @ axes) < 1e-6
    assert solution.reactions["1"] == pytest.approx(axes[0], abs=1e-6)
    assert solution.reactions["3"] == pytest.approx(0 * axes[0], abs=1e-6)


def radial(linear, inverse):
    return lambda x: x * (linear + inverse / np.vecdot(x, x))[:, None]


def test_a_sector_between_planes_of_symmetry_is_lames_pipe():
    boundary = {1: gm.Pressure(1), 3: gm.Slip(), 4: gm.Slip()}
    pipe = bent((24, 16), sector(1, 2, np.pi / 5))
    solution = solved(gm.Elasticity(pipe, young=1, poisson=0.3, boundary=boundary))
    assert misfit(solution, radial(1.3 * 0.4 / 3, 1.3 * 4 / 3)) < 5e-3


def test_a_pipe_in_a_smooth_bore_is_pressed_against_it():
    boundary = {1: gm.Pressure(1), 2: gm.Slip(), 3: gm.Slip(), 4: gm.Slip()}
    pipe = bent((24, 32), sector(1, 2, np.pi / 2))
    solution = solved(gm.Elasticity(pipe, young=1, poisson=0, boundary=boundary))
    assert misfit(solution, radial(-0.2, 0.8)) < 0.01


def test_a_turn_that_only_facets_stop_is_noticed(caplog):
    plate = gm.perforated_box([(-2, -2), (2, 2)], [(0, 0, 1)], mesh_size=0.1)
    pin = {"at": (2, 2), "y": 0}
    on_a_shaft = {"young": 1, "poisson": 0, "boundary": {"holes": gm.Slip()}}
    gm.solve_fine(gm.Elasticity(plate, points=[pin], **on_a_shaft))
    assert not caplog.text
    gm.solve_fine(gm.Elasticity(plate, **on_a_shaft))
    assert "barely hold" in caplog.text


@pytest.mark.parametrize(
    ("counts", "cell"),
    [((8, 8), None), ((4, 4, 4), None), ((6, 6), "quadrilateral"), ((3, 3, 3), "hexahedron")],
    ids=str,
)
def test_a_plug_passes_a_slanted_duct_unbraked(counts, cell):
    axes = turn(dim := len(counts))
    boundary = dict.fromkeys(range(3, 2 * dim + 1), gm.Slip()) | {1: gm.Dirichlet(axes[0])}
    problem = gm.Stokes(bent(counts, lambda x: x @ axes, cell), boundary=boundary)
    speeds = gm.offline(problem).solve().at(np.array([[0.3], [0.9]]) * axes.sum(axis=0))
    assert speeds == pytest.approx(axes[[0, 0]], abs=1e-8)


def test_half_a_slanted_channel_carries_poiseuilles_flow():
    axes = turn(2)
    boundary = {3: gm.Slip(), 4: gm.Dirichlet(0), 1: gm.Periodic(2)}
    channel = bent((8, 8), lambda x: x @ axes)
    solution = solved(gm.Stokes(channel, source=2 * axes[0], boundary=boundary))
    assert misfit(solution, lambda x: np.outer(1 - (x @ axes[1]) ** 2, axes[0])) < 1e-6


def test_a_curved_wall_bears_no_shear():
    """So fluid between a turning cylinder and a smooth one turns as a rigid body."""

    def spin(x):
        return np.array([-x[1], x[0]])

    boundary = dict.fromkeys((1, 3, 4), gm.Dirichlet(spin)) | {2: gm.Slip()}
    problem = gm.Stokes(bent((6, 24), sector(1, 2, np.pi / 2)), boundary=boundary)
    assert misfit(gm.offline(problem).solve(tolerance=1e-6), lambda x: spin(x.T).T) < 0.01


def test_a_scalar_cannot_slip():
    with pytest.raises(gm.InputError, match="needs no condition"):
        gm.Laplace(bent((2, 2)), boundary={1: gm.Slip()})
