"""Bodies that nothing holds: solved up to rigid motions, or refused with their resultants."""

import numpy as np
import pytest
import ufl
from shapes import bent, misfit, solved

import gmsfem_dolfinx as gm

SIZES = pytest.mark.parametrize("counts", [(8, 8), (4, 4, 4)], ids=str)


@SIZES
def test_a_bar_pulled_at_both_ends(counts, caplog):
    along = np.eye(len(counts))[0]
    boundary = {1: gm.Traction(-along), 2: gm.Traction(along)}
    problem = gm.Elasticity(bent(counts), young=2, poisson=0.3, boundary=boundary)
    strains = [0.91 / 2, -0.39 / 2] if len(counts) == 2 else [0.5, -0.15, -0.15]
    solution = solved(problem)
    stretches = solution.at(np.eye(len(counts))) - solution.at([0 * along])
    assert (stretches + stretches.T) / 2 == pytest.approx(np.diag(strains), abs=1e-7)
    assert gm.integrate(solution.u[0] * ufl.dx) == pytest.approx(0, abs=1e-12)
    assert caplog.text.count("known up to a rigid motion") == 1


def test_a_heated_part_grows_without_stress():
    plate = gm.perforated_box([(0, 0), (1, 1)], [(0.5, 0.5, 0.2)], mesh_size=0.08)
    heated = {"expansion": 1e-5, "temperature_change": 100, "plane": "stress"}
    solution = solved(gm.Elasticity(plate, young=200e3, poisson=0.3, **heated))
    assert np.diff(solution.at([(0, 0), (1, 1)]), axis=0)[0] == pytest.approx([1e-3, 1e-3])
    assert solution.peak.value < 1e-6 * 200


def test_rollers_leave_one_motion_free():
    boundary = {3: gm.Dirichlet(y=0.25), 4: gm.Pressure(1)}
    solution = solved(gm.Elasticity(bent((8, 8)), young=1, poisson=0.3, boundary=boundary))
    assert misfit(solution, lambda x: (x - (0.5, 0)) * (0.39, -0.91) + (0, 0.25)) < 1e-6
    assert solution.reactions["3"] == pytest.approx([0, 1])


@SIZES
def test_fluxes_alone_leave_a_constant_free(counts, caplog):
    problem = gm.Laplace(bent(counts), boundary={1: gm.Flux(-2), 2: gm.Flux(2)})
    assert misfit(solved(problem), lambda x: 2 * x[:, 0] - 1) < 1e-6
    assert "known up to a constant" in caplog.text


def test_one_body_is_held_and_another_floats():
    image = np.ones((9, 8), dtype=np.uint8)
    image[4] = 0
    domain = gm.read_image(image, domain_value=1, keep="all")
    boundary = {"left": gm.Flux(-1), "right": gm.Flux(1), "bottom": gm.Dirichlet(lambda x: x[0])}
    solution = solved(gm.Laplace(domain, boundary=boundary))
    assert solution.at([(1, 2), (1, 7)]) == pytest.approx([1, -3])


@pytest.mark.parametrize(
    ("loads", "resultants"),
    [
        (
            {2: gm.Traction((3, 0))},
            r"force is \(3, 0\), and their moment about \(0.5, 0.5\) is 0\.",
        ),
        ({1: gm.Traction((0, -2)), 2: gm.Traction((0, 2))}, r"force is \(0, 0\), .* is 2\."),
    ],
)
def test_unbalanced_loads_are_refused_with_their_resultants(loads, resultants):
    domain = bent((8, 8))
    with pytest.raises(gm.InputError, match=resultants):
        gm.Elasticity(domain, young=1, poisson=0.3, boundary=loads)
    with pytest.raises(gm.InputError, match=resultants):
        gm.offline(gm.Elasticity(domain, young=1, poisson=0.3)).solve(boundary=loads)


def test_the_moment_in_space_follows_the_right_hand():
    loads = {1: gm.Traction((0, 0, -1)), 2: gm.Traction((0, 0, 1))}
    with pytest.raises(gm.InputError, match=r"is \(0, -1, 0\)\."):
        gm.Elasticity(bent((2, 2, 2)), young=1, poisson=0.3, boundary=loads)
