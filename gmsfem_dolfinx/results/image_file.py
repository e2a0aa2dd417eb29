"""Values on some of an image's voxels, as a .vti file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.results.vtk_files import save_image

if TYPE_CHECKING:
    import pyvista

_HIDDEN_CELL = 32  # VTK's flag for a cell that is not drawn.


def save_voxels(
    comm: MPI.Comm,
    path: Path,
    shape: Sequence[int],
    spacing: np.ndarray,
    voxels: np.ndarray,
    arrays: Mapping[str, np.ndarray],
    origin: np.ndarray | None = None,
) -> Path:
    """Write an image with cell data, and return the file to open. Collective.

    A voxel that no rank lists is blanked, and holds NaN, or 0 in an array of whole numbers.

    Args:
        shape, spacing, origin: The image's voxel counts, a voxel's sides and the low corner, along
            x, y [and z].
        voxels: This rank's voxels, as flat indices into an array of ``shape`` in C order.
        arrays: By name, a number or a row for each of them. All ranks give the same names.
    """
    shares = comm.gather((voxels, dict(arrays))) or []

    def image() -> "pyvista.ImageData":
        import pyvista

        flat = 3 - len(shape)
        grid = pyvista.ImageData(
            dimensions=[count + 1 for count in shape] + [1] * flat,
            spacing=[*spacing] + [min(spacing)] * flat,
            origin=[0.0] * 3 if origin is None else [*origin] + [0.0] * flat,
        )
        listed = np.concatenate([own for own, _ in shares])
        places = np.ravel_multi_index(np.unravel_index(listed, shape), shape, order="F")
        for name in arrays:
            rows = np.concatenate([values[name] for own, values in shares if len(own)])
            blank = np.nan if rows.dtype.kind == "f" else 0
            filled = np.full((grid.n_cells, *rows.shape[1:]), blank, rows.dtype)
            filled[places] = rows
            grid.cell_data[name] = filled
        flags = np.full(grid.n_cells, _HIDDEN_CELL, np.uint8)
        flags[places] = 0
        grid.cell_data.set_array(flags, "vtkGhostType")
        return grid

    return save_image(comm, image, path)
