"""Creeping flow through a square array of pillars, and the drag on one of them.

Only the square around one pillar is meshed. The energy that the flow dissipates gives the drag,
which is compared with the published one.

Run it with ``mpirun -n 2 python demos/pillars.py``.
"""

import math

import gmsfem_dolfinx as gm


def main(tiles=70):
    pillar = (0.5, 0.5, math.sqrt(0.2 / math.pi))  # It fills a fifth of its tile.
    cell = gm.perforated_box([(0, 0), (1, 1)], [pillar], mesh_size=0.04, periodic=True)
    array = gm.tiled(cell, (tiles, tiles))

    # No fluid moves along y on the sides, just as between the pillars of an endless array.
    straight = gm.Dirichlet(y=0)
    boundary = {
        "left": [straight, gm.Pressure(1)],
        "right": straight,
        "bottom": straight,
        "top": straight,
        "holes": gm.Dirichlet((0, 0)),
    }
    problem = gm.Stokes(array, boundary=boundary)
    solution = gm.offline(problem).solve(tolerance=1e-2)

    # The dissipation is the pressure drop times the flow: for this square, its permeability.
    drag = 1 / solution.energy

    solution.save("out/pillars.vti")  # Each tile's mean velocity, mean pressure and peak speed.
    if array.comm.rank == 0:
        print(f"{problem.fine_dofs:,} unknowns: drag {drag:.2f}; Sangani and Acrivos have 51.53")
    return {"drag": drag}


if __name__ == "__main__":
    main()
