"""Tensors of samples that have no mirror symmetry."""

import json

import numpy as np
import pytest
from launch import run_script

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.upscaling.cross_terms import coupled, fitted_couplings


def two_phases(second, **options):
    return gm.read_image(1 + second.astype(np.uint8), domain_value=[1, 2], **options)


@pytest.mark.parametrize(("pixel", "unit"), [(1, 1), (1e-7, 1e-12)])
def test_a_checkerboard_is_isotropic_by_keller(pixel, unit):
    domain = two_phases(np.kron(np.eye(2), np.ones((16, 16))), pixel_size=pixel)
    result = gm.upscale(domain, gm.Laplace, conductivity={1: unit, 2: 1.5 * unit})
    assert result.tensor / unit == pytest.approx(np.sqrt(1.5) * np.eye(2), abs=1e-3)
    assert result.notes == ()


def test_slanted_layers_conduct_in_parallel_and_in_series():
    def layers(x):
        return 2 + np.sin(12 * np.pi * (x[0] - x[1]))

    domain = gm.perforated_box([(0, 0), (1, 1)], mesh_size=0.015)
    values, directions = np.linalg.eigh(gm.upscale(domain, gm.Laplace, conductivity=layers).tensor)
    assert values == pytest.approx([np.sqrt(3), 2], rel=0.02)
    assert abs(directions[:, 1].sum()) == pytest.approx(np.sqrt(2), rel=1e-3)


@pytest.mark.parametrize("contrast", [1.1, 10, 1e5])
@pytest.mark.parametrize("pattern", ["noise", "layers", "octants"])
def test_every_direction_is_within_wieners_bounds(pattern, contrast):
    second = {
        "noise": np.random.default_rng(3).random((4, 5)).repeat(4, 0).repeat(4, 1) < 0.5,
        "layers": np.indices((16, 24)).sum(axis=0) // 4 % 2,
        "octants": (np.indices((6, 6, 4))[:2] // 3).sum(axis=0) % 2,
    }[pattern]
    tensor = gm.upscale(two_phases(second), gm.Laplace, conductivity={1: 1, 2: contrast}).tensor
    pixels, values = np.where(second, contrast, 1), np.linalg.eigvalsh(tensor)
    assert (tensor == tensor.T).all()
    assert values[0] * np.mean(1 / pixels) >= 1 - 1e-9
    assert values[-1] <= pixels.mean() * (1 + 1e-9)


def test_stiffness_is_within_the_bounds_of_reuss_and_voigt():
    second = np.indices((16, 24)).sum(axis=0) // 4 % 2
    tensor = gm.upscale(two_phases(second), gm.Elasticity, young={1: 1, 2: 3}, poisson=0).tensor
    to_mandel = np.sqrt([1, 1, 2])
    values = np.linalg.eigvalsh(tensor * np.outer(to_mandel, to_mandel))
    assert 1.5 <= values[0] < values[-1] <= 2 + 1e-12


def test_a_quarter_of_a_symmetric_cell_gives_its_diagonal():
    domain = gm.perforated_box([(0, 0), (0.5, 0.5)], [(0, 0, 0.3989)], mesh_size=0.015)
    tensor = gm.upscale(domain, gm.Laplace).tensor
    assert tensor.diagonal() == pytest.approx(0.324657, rel=0.005)  # Perrins and others


@pytest.mark.parametrize("physics", [gm.Laplace, gm.Stokes])
def test_a_diagonal_channel_conducts_along_itself(physics):
    row, column = np.indices((32, 32))
    result = gm.upscale(gm.read_image(abs(row - column) < 3), physics)
    across, along = np.linalg.eigvalsh(result.tensor)
    assert 0 <= across < 0.15 * along
    assert "strong slant" in result.notes[0]
    assert physics is gm.Stokes or along <= result.porosity * (1 + 1e-9)


def test_the_fit_recovers_a_uniform_material():
    tensor = np.array([[4, 1, 1e-3], [1, 2, 0], [1e-3, 0, 1e-6]])
    resistances = np.linalg.inv(tensor)
    gradients = resistances / resistances.diagonal()  # No flux crosses the sides.
    expected = [[1, 8**-0.5, 0.5], [8**-0.5, 1, 0], [0.5, 0, 1]]
    couplings = fitted_couplings(gradients, tensor @ gradients)
    assert couplings == pytest.approx(np.array(expected), abs=1e-9)


def test_noise_beside_an_axis_at_a_bound_spares_the_other_cross_terms():
    couplings = np.array([[1, 1e-4, 0.25], [1e-4, 1, 0], [0.25, 0, 1]])
    tensor = coupled(np.array([2.0, 3, 2]), couplings, low=1, high=3)
    assert tensor == pytest.approx(np.array([[2, 0, 0.5], [0, 3, 0], [0.5, 0, 2]]), abs=1e-3)


def test_a_response_that_no_material_has_is_not_fitted():
    assert fitted_couplings(np.eye(2), np.array([[1, 2], [2, 1]])) is None


def test_two_ranks_find_the_same_tensor_far_from_the_origin():
    script = """
    import sys
    import gmsfem_dolfinx as gm
    at = float(sys.argv[1])
    hole = gm.Ellipse((at + 0.5, at + 0.5), (0.4, 0.15), 30)
    domain = gm.perforated_box([(at, at), (at + 1, at + 1)], [hole], mesh_size=0.05)
    tensor = gm.upscale(gm.Domain(domain.mesh), gm.Stokes, viscosity=1e-3).tensor
    if domain.comm.rank == 0:
        print(tensor.ravel().tolist())
    """
    near, far = json.loads(run_script(script, 0)), json.loads(run_script(script, 1e5, ranks=2))
    assert far == pytest.approx(near, rel=0.01)
