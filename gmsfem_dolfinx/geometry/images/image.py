"""Domains from segmented images."""

import math
from collections.abc import Sequence
from os import PathLike
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import DTypeLike

from gmsfem_dolfinx.errors import InputError, check_integer, check_number
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.images.drift import coarsening_changes, trimming_changes
from gmsfem_dolfinx.geometry.images.image_file import BYTES_PER_PIXEL, load_pixels
from gmsfem_dolfinx.geometry.images.phases import names_colours, select_phases
from gmsfem_dolfinx.geometry.images.pixels import (
    Keep,
    central_cluster_size,
    coarsened,
    kept_clusters,
    triangulate,
)
from gmsfem_dolfinx.geometry.whole_mesh import WholeMesh, distribute
from gmsfem_dolfinx.memory import BYTES_PER_CELL, require_memory
from gmsfem_dolfinx.parallel import fail_together, notice, on_root, progress

_SLOW_PIXELS = 50_000_000  # To find the clusters of more takes longer than a refusal should.


def read_image(
    image: str | PathLike[str] | np.ndarray,
    *,
    domain_value: Any = None,
    threshold: float | None = None,
    pixel_size: float = 1.0,
    shape: Sequence[int] | None = None,
    dtype: DTypeLike = "uint8",
    crop: Sequence[Sequence[int]] | None = None,
    coarsen: int = 1,
    keep: Keep = "spanning",
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """Mesh the chosen pixels of a 2D or 3D image, which rank 0 reads. Collective.

    The axes are [slice,] row, column. Columns run along x, the first row is the top, and slices
    run along z. The domain's box is the cropped image, with its low corner at the origin.

    Args:
        image: A PNG, TIFF, .npy or raw file, or an array.
        domain_value: The value or colour of the domain's pixels, or a list of them. Each becomes
            a cell group. By default, the only non-zero value.
        threshold: First turn the image into 1 at and above this value, and 0 below.
        pixel_size: The side of a pixel.
        shape: For a raw file, [ny, nx] or [nz, ny, nx].
        dtype: For a raw file, the type of a pixel.
        crop: [start, stop] for each axis, in the order of ``shape``.
        coarsen: Merge this many pixels along each axis into one, by majority.
        keep: The face-connected clusters that stay: ``"all"``; those that touch one of a list of
            sides, or one of each of several lists; or ``"spanning"``, those that join opposite
            sides, or else the largest.
        comm: The ranks that share the mesh.
    """
    with fail_together(comm):
        if comm.rank == 0:
            check_number("pixel_size", pixel_size)
            check_integer("coarsen", coarsen, 1)
            by_colour, cropped = names_colours(domain_value), crop is not None
            pixels, coloured = load_pixels(
                comm, image, shape, dtype, by_colour=by_colour, cropped=cropped
            )
            pixels = pixels[_window(pixels.shape[: pixels.ndim - coloured], crop, coarsen)]
            what = f"segmenting the image of shape {list(pixels.shape)}"
            require_memory(MPI.COMM_SELF, pixels.size * BYTES_PER_PIXEL, what, "Use crop")
            whole, names = select_phases(comm, pixels, coloured, domain_value, threshold)
            fine = whole[tuple(slice(size - size % coarsen) for size in whole.shape)]
            coarse = fine if coarsen == 1 else coarsened(fine, int(coarsen))
            if not coarse.any():
                raise InputError(f"coarsen = {coarsen} leaves nothing of the domain. Lower it.")
    dim, size = on_root(comm, lambda: (coarse.ndim, coarse.size))
    if size > _SLOW_PIXELS:
        _require_room(comm, dim, on_root(comm, lambda: central_cluster_size(coarse)), "first ")
    with fail_together(comm):
        if comm.rank == 0:
            phases, removed = _without_isolated(comm, _by_xyz(coarse), keep)
    _require_room(comm, dim, on_root(comm, lambda: int(np.count_nonzero(phases))))

    def build() -> WholeMesh:
        if fine.shape != whole.shape:
            trimmed = f"Trimmed the image to {list(fine.shape)}, a multiple of coarsen."
            notice(comm, " ".join([trimmed, *trimming_changes(_by_xyz(whole), _by_xyz(fine))]))
        if coarsen > 1:
            _report_coarsening(comm, _by_xyz(fine), _by_xyz(coarse), names)
        return _mesh(phases, names, removed, float(pixel_size) * coarsen)

    return distribute(comm, build)


def _require_room(comm: MPI.Comm, dim: int, pixels: int, qualifier: str = "") -> None:
    cells = pixels * math.factorial(dim)
    what = f"solving on the image's {qualifier}{cells:,} cells"
    require_memory(comm, cells * BYTES_PER_CELL[dim], what, "Use crop or coarsen")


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


def _by_xyz(pixels: np.ndarray) -> np.ndarray:
    return np.flip(pixels.T, axis=1)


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


def _mesh(phases: np.ndarray, names: list[str], removed: int, pixel_size: float) -> WholeMesh:
    points, cells = triangulate(phases > 0)
    cell_phases = phases[phases > 0].repeat(math.factorial(phases.ndim))
    return WholeMesh(
        points * pixel_size,
        cells,
        {name: np.flatnonzero(cell_phases == phase) for phase, name in enumerate(names, start=1)},
        box=np.outer((0, pixel_size), phases.shape),
        removed_volume=removed * pixel_size**phases.ndim,
    )
