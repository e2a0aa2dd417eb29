"""From an image to the labelled voxels of its domain, without a mesh."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import DTypeLike

from gmsfem_dolfinx.errors import InputError, check_integer
from gmsfem_dolfinx.geometry.images.drift import coarsening_changes, trimming_changes
from gmsfem_dolfinx.geometry.images.image_file import BYTES_PER_PIXEL, Request, load_scan
from gmsfem_dolfinx.geometry.images.phases import names_colours, select_phases
from gmsfem_dolfinx.geometry.images.pixels import (
    Keep,
    central_cluster_size,
    coarsened,
    kept_clusters,
)
from gmsfem_dolfinx.geometry.images.scan import Orientation
from gmsfem_dolfinx.geometry.images.spacing import PixelSize, check_pixel_size, spacing_by_xyz
from gmsfem_dolfinx.memory import require_memory
from gmsfem_dolfinx.parallel import fail_together, notice, on_root, progress

_SLOW_PIXELS = 50_000_000  # To find the clusters of more takes longer than a refusal should.


@dataclass(frozen=True)
class Voxels:
    """A segmented image whose low corner is the origin.

    Attributes:
        phases: By x, y [and z], the phase of each voxel from 1, or 0 outside the domain.
        names: The cell group of each phase.
        spacing: The sides of a voxel along x, y [and z].
        removed: How many voxels of the domain were in clusters that did not stay.
        whole: The phases with those clusters, if nobody chose to remove them.
    """

    phases: np.ndarray
    names: list[str]
    spacing: np.ndarray
    removed: int
    whole: np.ndarray | None = None

    def restored(self) -> "Voxels":
        return self if self.whole is None else Voxels(self.whole, self.names, self.spacing, 0)


def read_voxels(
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
    comm: MPI.Comm = MPI.COMM_WORLD,
    require_room: Callable[[int, int, bool], None] = lambda dim, count, complete: None,
    preview: Callable[[np.ndarray | None, int], None] = lambda phases, count: None,
) -> Voxels | None:
    """The voxels on rank 0, and None elsewhere, for the arguments of ``read_image``. Collective.

    ``require_room`` may refuse the domain ahead of the slow steps. All ranks call it with the
    dimension, a count of the domain's voxels, and whether that count is complete. With an
    incomplete one they call ``preview`` too, and rank 0 gives it the phases with all clusters.
    """
    with fail_together(comm):
        if comm.rank == 0:
            check_pixel_size(pixel_size)
            check_integer("coarsen", coarsen, 1)
            request = Request(array, shape, dtype, names_colours(domain_value), crop is not None)
            scan = load_scan(comm, image, request)
            orientation = Orientation.of(scan, partial(notice, comm))
            by_xyz = orientation.by_xyz
            pixels = scan.pixels[_window(scan.shape, crop, coarsen)]
            what = f"segmenting the image of shape {list(pixels.shape)}"
            require_memory(MPI.COMM_SELF, pixels.size * BYTES_PER_PIXEL, what, "Use crop")
            whole, names = select_phases(comm, pixels, scan.coloured, domain_value, threshold)
            spacing = spacing_by_xyz(comm, scan, orientation, pixel_size) * coarsen
            del scan, pixels
            fine = whole[tuple(slice(size - size % coarsen) for size in whole.shape)]
            coarse = fine if coarsen == 1 else coarsened(fine, int(coarsen))
            if not coarse.any():
                raise InputError(f"coarsen = {coarsen} leaves nothing of the domain. Lower it.")
    dim, size = on_root(comm, lambda: (coarse.ndim, coarse.size))
    if size > _SLOW_PIXELS:
        require_room(dim, least := on_root(comm, lambda: central_cluster_size(coarse)), False)
        preview(by_xyz(coarse) if comm.rank == 0 else None, least)
    with fail_together(comm):
        if comm.rank == 0:
            phases, removed = _without_isolated(comm, by_xyz(coarse), keep)
    require_room(dim, on_root(comm, lambda: int(np.count_nonzero(phases))), True)
    with fail_together(comm):
        if comm.rank == 0 and fine.shape != whole.shape:
            trimmed = f"Trimmed the image to {list(fine.shape)}, a multiple of coarsen."
            notice(comm, " ".join([trimmed, *trimming_changes(by_xyz(whole), by_xyz(fine))]))
        if comm.rank == 0 and coarsen > 1:
            _report_coarsening(comm, by_xyz(fine), by_xyz(coarse), names)
    if comm.rank:
        return None
    is_unasked = removed and isinstance(keep, str) and keep == "spanning"
    return Voxels(phases, names, spacing, removed, by_xyz(coarse) if is_unasked else None)


def _window(shape: tuple[int, ...], crop: Any, coarsen: int) -> tuple[slice, ...]:
    """The cropped part of the image, which must hold a coarse pixel."""
    try:
        bounds = np.array([(0, size) for size in shape] if crop is None else crop)
    except ValueError:
        bounds = np.empty(0)
    if bounds.shape != (len(shape), 2) or bounds.dtype.kind not in "iu":
        raise InputError(f"crop must be {len(shape)} pairs [start, stop] of pixels, not {crop!r}")
    starts, stops = bounds.T
    if not ((starts >= 0) & (starts < stops) & (stops <= shape)).all():
        raise InputError(f"crop = {bounds.tolist()} is no part of an image of shape {list(shape)}")
    sizes = stops - starts
    if coarsen > sizes.min():
        raise InputError(f"coarsen = {coarsen} exceeds the image's shape {sizes.tolist()}")
    return tuple(map(slice, starts, stops))


def _report_coarsening(
    comm: MPI.Comm, fine: np.ndarray, coarse: np.ndarray, names: list[str]
) -> None:
    if changes := " ".join(coarsening_changes(fine, coarse, names)):
        notice(comm, f"Coarsening changed the geometry. {changes} Lower coarsen to keep it.")
    before, after = np.mean(fine > 0), np.mean(coarse > 0)
    progress(comm, f"Coarsening took the porosity from {before:.4g} to {after:.4g}.")


def _without_isolated(comm: MPI.Comm, phases: np.ndarray, keep: Keep) -> tuple[np.ndarray, int]:
    """The phases to mesh, and the number of pixels removed."""
    stays, clusters = kept_clusters(phases, keep)
    imaged, meshed = np.count_nonzero(phases), np.count_nonzero(stays)
    if clusters:
        notice(
            comm,
            f"Removed isolated clusters: {clusters}, with {100 * (1 - meshed / imaged):.3g} % "
            f"of the domain. The porosity is {imaged / phases.size:.4g} as imaged and "
            f"{meshed / phases.size:.4g} as meshed.",
        )
    return phases * stays, int(imaged - meshed)
