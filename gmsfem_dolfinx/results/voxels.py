"""A solution on an image's voxels, as an image."""

from pathlib import Path

import numpy as np
from dolfinx import fem

from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.results.image_file import save_voxels
from gmsfem_dolfinx.results.vtk import at_midpoints, cell_fields

# As a share of a voxel: a corner this near to its place is drawn there.
_UNSEEN = 1e-3


def save_as_image(
    system: FineSystem, u: fem.Function, p: fem.Function | None, path: Path
) -> Path | None:
    """The file to open, or None if the cells are not the voxels of the box. Collective."""
    domain, counts = system.domain, system.domain._voxel_counts
    if counts is None:
        return None
    box = domain._placement.update().box
    assert box is not None
    spacing = (box[1] - box[0]) / counts
    voxels = _voxels(domain, box[0], spacing, counts)
    if any(domain.comm.allgather(voxels is None)):
        return None
    assert voxels is not None
    arrays = {"u": at_midpoints(system, u), **cell_fields(system, u, p)}
    return save_voxels(domain.comm, path, counts, spacing, voxels, arrays, box[0])


def _voxels(
    domain: Domain, origin: np.ndarray, spacing: np.ndarray, counts: tuple[int, ...]
) -> np.ndarray | None:
    """The voxel of each cell, unless the mesh was turned or deformed."""
    geometry = domain.mesh.geometry
    steps = (geometry.x[:, : domain.dim] - origin) / spacing
    corners = steps.round().astype(np.int32)[geometry.dofmaps[0]]
    low, high = corners.min(axis=1), corners.max(axis=1)
    if (abs(steps - steps.round()) > _UNSEEN).any() or (high - low != 1).any():
        return None
    return (
        np.ravel_multi_index(tuple(low.T), counts) if ((low >= 0) & (low < counts)).all() else None
    )
