"""What is special to flow: mass conservation, inf-sup stability and the pressure."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scenarios import SQUARE, ZERO, basis_of, scenario
from scipy import linalg

import gmsfem_dolfinx as gm

FLOWS = ["stokes-open", "stokes-channel", "stokes-cavity", "stokes-3d"]
WALLS = dict.fromkeys(("left", "right", "bottom", "top", "holes"), ZERO)


def relative_divergence(solution):
    indicator = ufl.TestFunction(solution.p.function_space)
    net, gross = (
        fem.assemble_vector(fem.form(term * indicator * ufl.dx)).array
        for term in (ufl.div(solution.u), abs(solution.u[0].dx(0)))
    )
    return abs(net).max() / gross.max()


@pytest.mark.parametrize("name", FLOWS)
def test_fine_pressure_is_recovered(name):
    errors = basis_of(name).solve(tolerance=1e-7, marking="all").errors(scenario(name)[1])
    assert errors["error_pressure"] < 1e-5


@pytest.mark.parametrize("space", ["enriched", "classic"])
@pytest.mark.parametrize("name", FLOWS[:3])
def test_every_iterate_is_divergence_free(name, space):
    divergences = []
    gm.offline(scenario(name)[0], space=space, modes=1).solve(
        max_iterations=4,
        callback=lambda solution: divergences.append(relative_divergence(solution)),
    )
    assert len(divergences) == 5
    assert max(divergences) < 1e-11


def inf_sup_constant(basis):
    space, blocks = basis._space, basis._model.blocks.values()
    matrix, velocities = (space.half + space.half.T).toarray(), np.arange(len(blocks), space.size)
    scales = [block.pressure_scales * np.sqrt(block.volumes) for block in blocks]
    divergence = matrix[space.pressures, velocities] / scales
    inverse = linalg.pinvh(matrix[np.ix_(velocities, velocities)])
    return np.sqrt(linalg.eigvalsh(divergence @ inverse @ divergence.T)[0])


@pytest.mark.parametrize("space", ["enriched", "classic"])
def test_one_mode_is_inf_sup_stable_with_split_blocks(space):
    constants = []
    for mesh_size in (0.05, 0.025):
        holes = [(0.3, 0.3, 0.13), (0.62, 0.6, 0.11), (0.25, 0.75, 0.05)]
        domain = gm.perforated_box(SQUARE, holes, mesh_size=mesh_size, coarse_grid=(4, 4))
        basis = gm.offline(gm.Stokes(domain, boundary={"holes": ZERO}), modes=1, space=space)
        assert len(basis._model.blocks) > 32
        constants.append(inf_sup_constant(basis))
    assert min(constants) > 0.1
    assert constants[1] > 0.8 * constants[0]


def test_each_sealed_pocket_has_its_own_pressure_constant():
    wall = gm.Polygon([(0.45, -1), (0.55, -1), (0.55, 2), (0.45, 2)])
    domain = gm.perforated_box(SQUARE, [wall], mesh_size=0.04)
    problem = gm.Stokes(domain, source=(1, 0), boundary=WALLS)
    solution = gm.offline(problem).solve(tolerance=1e-6, reference=gm.solve_fine(problem))
    assert solution.history[-1].error_pressure < 1e-6
    x = ufl.SpatialCoordinate(domain.mesh)[0]
    hydrostatic = x - ufl.conditional(x < 0.5, 0.225, 0.775)
    assert gm.integrate((solution.p - hydrostatic) ** 2 * ufl.dx) < 0.01**2


def test_enclosed_flow_with_a_net_flux_is_refused():
    domain = gm.perforated_box(SQUARE, mesh_size=0.1)
    inflow = gm.Dirichlet((3, 0), profile="parabolic")
    with pytest.raises(gm.InputError, match="net flux of -2 "):
        gm.Stokes(domain, boundary=WALLS | {"left": inflow})
    basis = gm.offline(gm.Stokes(domain, boundary=WALLS | {"left": inflow, "right": inflow}))
    assert basis.solve().converged
    with pytest.raises(gm.InputError, match="net flux of 2 "):
        basis.solve(boundary={"left": ZERO})
