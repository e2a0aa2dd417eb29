"""The stiffness of a printed lattice of struts, in 3D.

One crossing of struts is drawn in voxels, and repeated along all three axes. The energy that it
takes to squeeze the block gives its effective Young's modulus.

Run it with ``mpirun -n 2 python demos/lattice.py``.
"""

import numpy as np

import gmsfem_dolfinx as gm


def main(tiles=16):
    # Three square struts cross in the middle of a tile. Each covers a ninth of a side.
    voxels, middle = np.zeros((9, 9, 9), dtype=bool), slice(3, 6)
    voxels[middle, middle, :] = voxels[middle, :, middle] = voxels[:, middle, middle] = True
    lattice = gm.tiled(gm.read_image(voxels, pixel_size=1 / 9), (tiles, tiles, tiles))

    boundary = {
        "left": gm.Dirichlet(x=0),
        "bottom": gm.Dirichlet(y=0),
        "back": gm.Dirichlet(z=0),
        "front": gm.Dirichlet(z=-1),
    }
    problem = gm.Elasticity(lattice, young=1, poisson=0, boundary=boundary)
    solution = gm.offline(problem).solve(tolerance=1e-2)
    young = solution.energy / tiles  # The energy is E* × strain² × volume.

    solution.save("out/lattice.vti")
    if lattice.comm.rank == 0:
        print(f"{problem.fine_dofs:,} unknowns: E*/E = {young:.4f}; upright struts alone have 1/9")
    return {"young": young}


if __name__ == "__main__":
    main()
