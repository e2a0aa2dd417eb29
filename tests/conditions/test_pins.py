"""Forces and pins at points, against statics and Green's function."""

import numpy as np
import pytest
from shapes import bent, solved

import gmsfem_dolfinx as gm


def beam(force, **more):
    supports = [{"at": (0, 0), "value": (0, 0)}, {"at": (4, 0), "y": 0}]
    domain = bent((32, 8), lambda x: x * (4, 1))
    return gm.Elasticity(domain, young=1, poisson=0.3, points=[*supports, force], **more)


def test_a_beam_on_two_pins_obeys_the_lever_rule():
    solution = solved(beam({"at": (1.03, 0.97), "force": (2, -8)}))
    right = (8 * 1.03 + 2 * 0.97) / 4
    assert solution.reactions["pin 1"] == pytest.approx([-2, 8 - right])
    assert solution.reactions["pin 2"] == pytest.approx([0, right])


def test_a_load_moves_the_forces_and_betti_holds():
    here, there = (1.03, 0.97), (2.9, 0.4)
    basis = gm.offline(beam({"at": here, "force": (0, 1)}))
    first = basis.solve(tolerance=1e-8)
    second = basis.solve(points=[{"at": there, "force": (1, 0)}], tolerance=1e-8)
    assert first.at([there])[0, 0] == pytest.approx(second.at([here])[0, 1], rel=1e-6)


@pytest.mark.parametrize("counts", [(32, 32), (12, 12, 12)], ids=str)
def test_a_point_source_gives_greens_function(counts):
    centre = np.full(dim := len(counts), 0.5)

    def green(x):
        radii = np.linalg.norm(x[:dim].T - centre, axis=1)
        return -np.log(radii) / (2 * np.pi) if dim == 2 else 1 / (4 * np.pi * radii)

    boundary = {side + 1: gm.Dirichlet(green) for side in range(2 * dim)}
    problem = gm.Laplace(bent(counts), boundary=boundary, points=[{"at": centre, "force": 1}])
    solution, probe = solved(problem, 1e-6), np.full((1, dim), 0.25)
    assert solution.at(probe) == pytest.approx(green(probe.T), rel=0.02)
    assert sum(solution.reactions.values()) == pytest.approx(-1)


def test_a_pin_between_nodes_says_where_it_holds(caplog):
    points = [{"at": (0.26, 0.49), "value": 7}]
    solution = gm.solve_fine(gm.Laplace(bent((4, 4)), source=1, points=points))
    assert "nearest node, at (0.25, 0.5)" in caplog.text
    assert solution.at([(0.25, 0.5)]) == pytest.approx(7)
    assert solution.reactions == {"pin 1": pytest.approx(-1)}


@pytest.mark.parametrize(
    ("point", "cause"),
    [
        ({"at": (2, 2), "force": 1}, "outside"),
        ({"at": (0.5, 0.5, 0.5, 1), "force": 1}, "point"),
        ({"at": (0.5, 0.5)}, "needs 'at'"),
        ({"at": (0.5, 0.5), "froce": 1}, "force"),
        ({"at": (0.5, 0.5), "force": (1, 2)}, "force"),
        ({"at": (0.5, 0.5), "force": np.nan}, "finite"),
        ({"at": (0.5, 0.5), "y": 1}, "no component y"),
    ],
)
def test_refusals(point, cause):
    with pytest.raises(gm.InputError, match=cause):
        gm.Laplace(bent((4, 4)), boundary={1: gm.Dirichlet(0)}, points=[point])
