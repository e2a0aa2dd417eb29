"""Loads on several ranks, of which some may hold no tile."""

from launch import run_script


def test_varying_loads_weight_and_refinement():
    script = """
import numpy as np, gmsfem_dolfinx as gm
from arrays import ZERO, assert_agrees, grouped, pockets

def swirl(x):
    return np.array([np.sin(x[1]) * (x[0] > 1.3), 0.3 * x[0] - 9.81])

def flow(domain):
    boundary = dict.fromkeys(("holes", "left", "bottom"), ZERO)
    return gm.Stokes(domain, source=swirl, boundary=boundary | {"top": gm.Pressure(101325)})

def solid(domain):
    young = {"band": 1e8, "default": 1}
    boundary = {"top": gm.Dirichlet(lambda x: 30 + swirl(x)), "floor": gm.Traction(swirl)}
    return gm.Elasticity(domain, young=young, poisson=0.3, source=swirl, boundary=boundary)

for repeat in ((1, 1), (4, 3)):
    assert_agrees(flow, gm.tiled(pockets(), repeat), 1e-7)
    assert_agrees(solid, gm.tiled(grouped(), repeat), 1e-7)
print("agreed")
"""
    assert run_script(script, ranks=2).count("agreed") == 2


def test_an_error_in_one_ranks_tiles_ends_all_ranks():
    script = """
import gmsfem_dolfinx as gm
from arrays import ZERO, cell

def fussy(x):
    if (x[0] > 11.5).any():
        raise ZeroDivisionError("in the last tile")
    return x[0]

row = gm.tiled(cell(), (12, 1))
basis = gm.offline(gm.Laplace(row, boundary={"left": ZERO}), coarse_grid=(12, 1))
for load in (
    {"source": fussy},
    {"boundary": {"holes": gm.Flux(fussy)}},
    {"boundary": {"left": gm.Dirichlet(lambda x: fussy(x + 12 * (row.comm.rank == 1)))}},
):
    try:
        basis.solve(**load)
    except (ZeroDivisionError, RuntimeError) as error:
        print(error)
"""
    assert run_script(script, ranks=3).count("in the last tile") == 9
