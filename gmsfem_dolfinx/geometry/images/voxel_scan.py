"""A segmented image that stays an array of voxels, and is never meshed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import DTypeLike
from scipy import ndimage

from gmsfem_dolfinx.errors import check_integer
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.images.image import meshed, require_room
from gmsfem_dolfinx.geometry.images.pixels import Keep, touched_sides
from gmsfem_dolfinx.geometry.images.spacing import PixelSize
from gmsfem_dolfinx.geometry.images.voxels import Voxels, read_voxels
from gmsfem_dolfinx.parallel import fail_together, on_root


@dataclass(frozen=True, eq=False)
class VoxelScan:
    """The voxels of a 2D or 3D image, which every rank holds. Its low corner is the origin.

    Attributes:
        phases: By x, y [and z], the phase of each voxel from 1, or 0 outside the domain.
        groups: The cell group of each phase.
        spacing: The sides of a voxel.
        refine: Into how many cells a voxel is cut along each axis.
        porosity: The domain's share of the box, removed clusters included.
    """

    comm: MPI.Comm
    phases: np.ndarray = field(repr=False)
    groups: tuple[str, ...]
    spacing: np.ndarray
    refine: int
    porosity: float
    # How it was read, for advice on reading less.
    _crop_starts: tuple[int, ...] = field(repr=False)
    _coarsen: int = field(repr=False)
    # On rank 0, with the clusters that were removed unasked.
    _restored: Voxels | None = field(default=None, repr=False)

    @property
    def dim(self) -> int:
        """2 or 3."""
        return self.phases.ndim

    @property
    def box(self) -> np.ndarray:
        """The low and the high corner."""
        return np.outer((0, 1), self.spacing * self.phases.shape)

    @property
    def _refined_shape(self) -> tuple[int, ...]:
        return tuple(self.refine * count for count in self.phases.shape)

    def _with_all_clusters(self) -> Domain:
        """A mesh of the voxels, as for a periodic cell. Collective."""
        count = round(self.porosity * self.phases.size)
        require_room(self.comm, "voxels", self.refine, self.dim, count, True)
        return meshed(self.comm, self._restored, "voxels", self.refine)


def read_scan(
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
    refine: int = 1,
    keep: Keep = "spanning",
    comm: MPI.Comm = MPI.COMM_WORLD,
    _preview: Callable[[np.ndarray | None, int], None] = lambda phases, count: None,
) -> VoxelScan:
    """The voxels of an image, for :func:`upscale`. Collective.

    The arguments are those of :func:`read_image`. ``refine`` cuts each voxel into so many cells
    along each axis.
    """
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
        preview=_preview,
    )
    phases = broadcast(comm, voxels.phases if voxels else None)
    names, spacing, removed = comm.bcast(voxels and (voxels.names, voxels.spacing, voxels.removed))
    porosity = float(np.count_nonzero(phases) + removed) / phases.size
    starts = crop_starts(crop, phases.ndim)
    read = starts, coarsen, voxels and voxels.restored()
    return VoxelScan(comm, phases, tuple(names), spacing, int(refine), porosity, *read)


def crop_starts(crop: Sequence[Sequence[int]] | None, dim: int) -> tuple[int, ...]:
    return (0,) * dim if crop is None else tuple(int(start) for start, _ in crop)


def broadcast(comm: MPI.Comm, array: np.ndarray | None) -> np.ndarray:
    """Rank 0's array on all ranks, in C order."""
    shape, dtype = on_root(comm, lambda: (np.asarray(array).shape, np.asarray(array).dtype))
    whole = np.ascontiguousarray(array) if comm.rank == 0 else np.empty(shape, dtype)
    for layer in whole:  # One message holds less than 2 GB.
        comm.Bcast(layer)
    return whole


def spanned_axes(scan: VoxelScan) -> np.ndarray:
    """By voxel, a bit for each axis along which its cluster joins opposite sides. Collective."""
    bits = None
    with fail_together(scan.comm):
        if scan.comm.rank == 0:
            clusters, count = ndimage.label(scan.phases)
            spans = touched_sides(clusters, count).all(axis=1)
            bits = np.packbits(spans, axis=0, bitorder="little")[0][clusters]
    return broadcast(scan.comm, bits)
