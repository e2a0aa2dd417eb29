"""From a 3D scan to its tortuosity, with bounds on the conductivity, and a picture.

The tortuosity says how much worse the pores conduct than straight channels would. The exact
conductivity of the voxels lies between two bounds, which finer cells narrow.

Run it with ``mpirun -n 2 python demos/scan.py``.
"""

from pathlib import Path

import numpy as np
from scipy import ndimage

import gmsfem_dolfinx as gm


def main(voxels=48):
    # A stand-in for a scan of an electrode: smoothed noise, in which the darkest 45 % are pores.
    # For a real one, pass read_scan the name of a file or of a folder of slices.
    grey = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((voxels,) * 3), 2)
    pores = {"threshold": np.quantile(grey, 0.45), "domain_value": 0}
    scan = gm.read_scan(grey, **pores, pixel_size=0.4e-6)

    # Vertex elements give the tensor and the upper bounds, and face elements the lower ones.
    result = gm.upscale(scan, gm.Laplace, bounds=True)

    # Cutting each voxel into eight narrows the bounds. One axis is enough to show that.
    finer = gm.read_scan(grey, **pores, pixel_size=0.4e-6, refine=2)
    narrowed = gm.upscale(finer, gm.Laplace, axes=["x"], bounds=True)

    Path("out").mkdir(exist_ok=True)
    result.plot("out/scan.png")
    result.save("out/scan.vti")  # For ParaView
    if scan.comm.rank == 0:
        print(f"porosity {result.porosity:.3f}, tortuosity {result.tortuosity.round(2)}")
        for axis, lower, upper in zip("xyz", result.lower, result.upper, strict=True):
            print(f"along {axis} the conductivity lies between {lower:.4f} and {upper:.4f}")
        print(f"refined, along x: between {narrowed.lower[0]:.4f} and {narrowed.upper[0]:.4f}")
    return {"bounds": [result.lower[0], narrowed.lower[0], narrowed.upper[0], result.upper[0]]}


if __name__ == "__main__":
    main()
