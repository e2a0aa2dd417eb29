"""A plate with 38,000 holes and 100 million unknowns, from the mesh of one tile.

The plate is stretched, and its effective Young's modulus is compared with the published one. The
fine field is built only for the nine tiles that are saved.

Run it with ``mpirun -n 2 python demos/plate.py``.
"""

import gmsfem_dolfinx as gm


def main(tiles=195):
    cell = gm.perforated_box([(0, 0), (1, 1)], [(0.5, 0.5, 0.25)], mesh_size=0.026, periodic=True)
    plate = gm.tiled(cell, (tiles, tiles))
    boundary = {"left": gm.Dirichlet(x=0), "bottom": gm.Dirichlet(y=0), "right": gm.Dirichlet(x=1)}
    problem = gm.Elasticity(plate, young=1, poisson=0, plane="stress", boundary=boundary)
    solution = gm.offline(problem).solve(tolerance=1e-2)

    solution.save("out/plate.vti")  # The mean displacement and the peak stress of each tile.
    solution.window([(0, 0), (3, 3)]).save("out/plate-corner.vtu")  # The fine field of nine tiles.

    # A square that is stretched by 1 has its effective Young's modulus as its energy.
    if plate.comm.rank == 0:
        print(f"{problem.fine_dofs:,} unknowns: E*/E = {solution.energy:.4f}; Slot has 0.6168")
    return {"young": solution.energy}


if __name__ == "__main__":
    main()
