"""Domains from segmented images."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any, cast

from mpi4py import MPI

import numpy as np
from numpy.typing import DTypeLike
from scipy import ndimage

from gmsfem_dolfinx.errors import check_choice, check_integer
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.images.pixels import Keep, refined, triangulate
from gmsfem_dolfinx.geometry.images.spacing import PixelSize
from gmsfem_dolfinx.geometry.images.voxel_mesh import voxel_domain
from gmsfem_dolfinx.geometry.images.voxels import Voxels, read_voxels
from gmsfem_dolfinx.geometry.whole_mesh import WholeMesh, distribute
from gmsfem_dolfinx.memory import BYTES_PER_CELL, require_memory
from gmsfem_dolfinx.parallel import fail_together, on_root

# Tetrahedra make a duct of fewer cells across over a tenth too permeable.
_RESOLVED = 7


def read_image(
    image: str | PathLike[str] | np.ndarray,
    *,
    array: str | None = None,
    domain_value: Any = None,
    threshold: float | None = None,
    pixel_size: PixelSize = None,
    shape: Sequence[int] | None = None,
    dtype: DTypeLike = "uint8",
    crop: Sequence[Sequence[int]] | None = None,
    coarsen: int = 1,
    keep: Keep = "spanning",
    cells: str = "simplices",
    refine: int = 1,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """Mesh the chosen pixels of a 2D or 3D image, which rank 0 reads. Collective.

    The axes are [slice,] row, column. Columns run along x, the first row is the top, and slices
    run along z; but MetaImage, NRRD and VTK files lie as their coordinates say. The domain's box
    is the cropped image, with its low corner at the origin.

    Args:
        image: A PNG, TIFF, MetaImage, NRRD, VTK, HDF5, MATLAB, .npy or raw file, a folder of
            slices, or an array.
        array: The name of the image in a file that holds several arrays.
        domain_value: The value or colour of the domain's pixels, or a list of them. Each becomes
            a cell group. By default, the only non-zero value.
        threshold: First turn the image into 1 at and above this value, and 0 below.
        pixel_size: The side of a pixel, or its sides [dx, dy] or [dx, dy, dz]. By default what a
            MetaImage, NRRD, VTK or HDF5 file states, or else 1.
        shape: For a raw file, [ny, nx] or [nz, ny, nx].
        dtype: For a raw file, the type of a pixel.
        crop: [start, stop] for each axis, in the order of ``shape``.
        coarsen: Merge this many pixels along each axis into one, by majority.
        keep: The face-connected clusters that stay: ``"all"``; those that touch one of a list of
            sides, or one of each of several lists; or ``"spanning"``, those that join opposite
            sides, or else the largest.
        cells: ``"simplices"`` for 2 triangles a pixel or 6 tetrahedra a voxel, or ``"voxels"`` for
            one quadrilateral or hexahedron.
        refine: Last of all, cut each pixel into this many along each axis.
        comm: The ranks that share the mesh.
    """
    check_choice("cells", cells, ("simplices", "voxels"))
    check_integer("refine", refine, 1)
    voxels = read_voxels(
        image,
        array=array,
        domain_value=domain_value,
        threshold=threshold,
        pixel_size=pixel_size,
        shape=shape,
        dtype=dtype,
        crop=crop,
        coarsen=coarsen,
        keep=keep,
        comm=comm,
        require_room=partial(require_room, comm, cells, int(refine)),
    )
    domain = meshed(comm, voxels, cells, int(refine))
    if domain.removed_volume and isinstance(keep, str) and keep == "spanning":
        domain._restored = partial(meshed, comm, voxels and voxels.restored(), cells, int(refine))
    return domain


def meshed(comm: MPI.Comm, voxels: Voxels | None, cells: str, refine: int) -> Domain:
    """The domain of voxels that rank 0 has. Collective."""
    if cells == "simplices":
        domain = distribute(comm, lambda: _mesh(_refined(cast(Voxels, voxels), refine)))
        domain._narrow_share = on_root(comm, lambda: _narrow_share(cast(Voxels, voxels), refine))
        return domain
    voxels = comm.bcast(voxels and replace(voxels, whole=None))
    with fail_together(comm):
        finer = _refined(cast(Voxels, voxels), refine)
    return voxel_domain(comm, finer)


def require_room(
    comm: MPI.Comm, cells: str, refine: int, dim: int, pixels: int, complete: bool
) -> None:
    count = pixels * refine**dim * (1 if cells == "voxels" else math.factorial(dim))
    what = f"solving on the image's {'' if complete else 'first '}{count:,} cells"
    remedy = "Use crop or coarsen" if refine == 1 else "Lower refine, use crop"
    require_memory(comm, count * BYTES_PER_CELL[dim], what, remedy)


def _narrow_share(voxels: Voxels, refine: int) -> float:
    pores = voxels.phases > 0
    wide = ndimage.grey_opening(pores, -(-_RESOLVED // refine)) if pores.ndim == 3 else pores
    return 1 - np.count_nonzero(wide) / np.count_nonzero(pores)


def _refined(voxels: Voxels, factor: int) -> Voxels:
    phases = refined(voxels.phases, factor)
    removed = voxels.removed * factor**phases.ndim
    return Voxels(phases, voxels.names, voxels.spacing / factor, removed)


def _mesh(voxels: Voxels) -> WholeMesh:
    phases, names, spacing = voxels.phases, voxels.names, voxels.spacing
    points, cells = triangulate(phases > 0)
    cell_phases = phases[phases > 0].repeat(math.factorial(phases.ndim))
    return WholeMesh(
        points * spacing,
        cells,
        {name: np.flatnonzero(cell_phases == phase) for phase, name in enumerate(names, start=1)},
        box=np.outer((0, 1), spacing * phases.shape),
        removed_volume=voxels.removed * float(spacing.prod()),
    )
