"""Effective properties against published values."""

import numpy as np
import pytest
from scenarios import CUBE, SQUARE

import gmsfem_dolfinx as gm

WALL = gm.Polygon([(0.45, -1), (0.55, -1), (0.55, 2), (0.45, 2)])


def cylinder_cell(solid, mesh_size):
    return gm.perforated_box(SQUARE, [(0.5, 0.5, np.sqrt(solid / np.pi))], mesh_size=mesh_size)


@pytest.mark.parametrize(("solid", "drag"), [(0.05, 15.56), (0.3, 102.90), (0.6, 1763)])
def test_permeability_of_cylinders_by_sangani_and_acrivos(solid, drag):
    result = gm.upscale(cylinder_cell(solid, 0.0125), gm.Stokes, viscosity=1e-3)
    assert result.converged
    assert result.porosity == pytest.approx(1 - solid, rel=2e-3)
    assert result.tensor * drag == pytest.approx(np.eye(2), abs=0.01)


@pytest.mark.parametrize(("solid", "expected"), [(0.1, 0.818177), (0.5, 0.324657)])
def test_conductivity_of_cylinders_by_perrins_mckenzie_and_mcphedran(solid, expected):
    result = gm.upscale(cylinder_cell(solid, 0.015), gm.Laplace, conductivity=4)
    assert result.tensor / (4 * expected) == pytest.approx(np.eye(2), abs=0.01)
    assert result.tortuosity == pytest.approx((1 - solid) / expected, rel=0.01)


def test_permeability_of_spheres_by_zick_and_homsy():
    # The mirror planes cut the cell down to an eighth.
    radius = (0.125 * 3 / (4 * np.pi)) ** (1 / 3)
    domain = gm.perforated_box([(0, 0, 0), (0.5, 0.5, 0.5)], [(0, 0, 0, radius)], mesh_size=0.04)
    result = gm.upscale(domain, gm.Stokes, online={"tolerance": 0.03})
    assert result.tensor.diagonal() == pytest.approx(1 / (6 * np.pi * radius * 4.292), rel=0.03)


@pytest.mark.parametrize("box", [[(0, 0), (2, 1)], CUBE])
def test_a_solid_box_returns_its_material(box):
    dim = len(box[0])
    domain = gm.perforated_box(box, mesh_size=0.1 if dim == 2 else 0.3)
    assert gm.upscale(domain, gm.Laplace, conductivity=7).tensor == pytest.approx(
        7 * np.eye(dim), abs=1e-10
    )
    shear, lame = 10 / 2.5, 10 * 0.25 / (1.25 * 0.5)
    expected = np.diag([2 * shear] * dim + [shear] * (2 * dim - 3))
    expected[:dim, :dim] += lame
    stiffness = gm.upscale(domain, gm.Elasticity, young=10, poisson=0.25).tensor
    assert stiffness == pytest.approx(expected, abs=1e-10)
    with pytest.raises(gm.InputError, match="infinite"):
        gm.upscale(domain, gm.Stokes)


def test_layers_conduct_in_series_and_in_parallel():
    image = np.repeat([[1], [2]], 8, axis=0).repeat(12, axis=1)
    result = gm.upscale(
        gm.read_image(image, domain_value=[1, 2]), gm.Laplace, conductivity={1: 1, 2: 9}
    )
    assert result.tensor == pytest.approx(np.diag([5, 1.8]), abs=1e-3)


@pytest.mark.parametrize(
    ("physics", "material", "along"),
    [
        (gm.Laplace, {}, 0.9),
        (gm.Stokes, {}, 2 * 0.45**3 / 3),
        (gm.Elasticity, {"young": 1, "poisson": 0}, 0.9),
    ],
)
def test_a_blocked_direction_is_exactly_zero(physics, material, along):
    result = gm.upscale(gm.perforated_box(SQUARE, [WALL], mesh_size=0.03), physics, **material)
    assert result.tensor[1, 1] == pytest.approx(along, rel=0.01)
    assert np.count_nonzero(result.tensor) == 1
    assert len(result.notes) == 1
    assert "does not percolate along x" in result.notes[0]


def test_islands_carry_nothing():
    image = np.zeros((12, 12), dtype=int)
    image[1:4], image[6:9, 3:8], image[10:, :5] = 1, 1, 1
    result = gm.upscale(gm.read_image(image, keep="all"), gm.Laplace)
    assert result.tensor == pytest.approx(np.diag([0.25, 0]), abs=1e-6)
