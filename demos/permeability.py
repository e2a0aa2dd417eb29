"""The permeability of a segmented image.

A picture of a fibre's cross-section is meshed, and a slow flow is driven around the fibre along
each axis. The drag is compared with the published one.

Run it with ``mpirun -n 2 python demos/permeability.py``.
"""

import numpy as np

import gmsfem_dolfinx as gm


def main(pixels=200):
    # A stand-in for a scan: one cell of an array of fibres that fill a fifth of it. Pores are 255.
    # For a real one, pass read_image the name of a PNG, TIFF, .npy or raw file.
    side = 1e-4
    y, x = (np.indices((pixels, pixels)) + 0.5) / pixels - 0.5
    scan = np.where(np.pi * (x**2 + y**2) < 0.2, 0, 255).astype(np.uint8)
    domain = gm.read_image(scan, domain_value=255, pixel_size=side / pixels)

    # One flow is solved along each axis, under a unit pressure gradient between slipping sides.
    result = gm.upscale(domain, gm.Stokes)

    drag = side**2 / result.tensor[0, 0]
    if domain.comm.rank == 0:
        print(f"porosity {result.porosity:.3f}, permeability in m²:\n{result.tensor}")
        print(f"drag {drag:.1f}; Sangani and Acrivos give 51.53 for smooth fibres")
    return {"porosity": result.porosity, "drag": drag}


if __name__ == "__main__":
    main()
