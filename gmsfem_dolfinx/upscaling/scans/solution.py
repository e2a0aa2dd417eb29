"""A solution on a scan, as values by voxel; its file and its picture."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gmsfem_dolfinx.errors import unknown_name
from gmsfem_dolfinx.geometry.images.pixels import refined
from gmsfem_dolfinx.geometry.images.voxel_scan import VoxelScan
from gmsfem_dolfinx.results.convergence import Step
from gmsfem_dolfinx.results.image_file import save_voxels
from gmsfem_dolfinx.results.pictures.canvas import write_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {"von_mises": "von Mises stress", "flux": "Flux", "u": "Speed"}


@dataclass(frozen=True, eq=False)
class VoxelSolution:
    """What one load raises in a scan.

    Attributes:
        load: Its axis, or for a strain its two axes.
        history, converged: As for a solution on a mesh.
    """

    load: str
    history: tuple[Step, ...]
    converged: bool
    _scan: VoxelScan = field(repr=False)
    # This rank's voxels, as flat indices, and their means. A lower bound's solution keeps none.
    _voxels: np.ndarray = field(repr=False)
    _fields: dict[str, np.ndarray] = field(repr=False)

    @property
    def estimate(self) -> float:
        """The estimated relative error in energy."""
        return self.history[-1].estimate

    @property
    def coarse_dofs(self) -> int:
        return self.history[-1].coarse_dofs

    def array(self, name: str = "u") -> np.ndarray:
        """A field by x, y [, z] and component, on all ranks. NaN where nothing is solved.
        Collective."""
        if name not in self._fields:
            raise unknown_name("field", name, self._fields)
        rows, shape = self._fields[name], self._scan._refined_shape
        whole = np.full((np.prod(shape), *rows.shape[1:]), np.nan, rows.dtype)
        for voxels, values in self._scan.comm.allgather((self._voxels, rows)):
            whole[voxels] = values
        return whole.reshape(*shape, *rows.shape[1:])


def save_fields(solutions: Sequence[VoxelSolution], path: Path) -> Path:
    """One image, with an array such as ``flux_x`` for each field and load. Collective."""
    scan, shape = solutions[0]._scan, solutions[0]._scan._refined_shape
    # Loads differ in the clusters that carry them, and in the ranks that hold those.
    inside = np.flatnonzero(refined(scan.phases, scan.refine)) if scan.comm.rank == 0 else None
    voxels, arrays = np.empty(0, dtype=int) if inside is None else inside, {}
    for solution in solutions:
        for name, rows in solution._fields.items():
            columns = (3,) if rows.ndim > 1 else ()
            whole = np.full((len(voxels), *columns), np.nan, rows.dtype)
            for own, values in scan.comm.gather((solution._voxels, rows)) or []:
                padding = [(0, 0), (0, 3 - scan.dim)][: rows.ndim]
                whole[voxels.searchsorted(own)] = np.pad(values, padding)
            arrays[f"{name}_{solution.load}"] = whole
    indices = np.array(np.unravel_index(voxels, shape)) // scan.refine
    arrays["phase"] = scan.phases[*indices]
    return save_voxels(scan.comm, path, shape, scan.spacing / scan.refine, voxels, arrays)


def plot_fields(solutions: Sequence[VoxelSolution], path: str | Path) -> Path:
    """A panel for each load. Collective."""
    scan, name = solutions[0]._scan, next(n for n in _TITLES if n in solutions[0]._fields)
    panels = [_section(solution, name) for solution in solutions]

    def draw(figure: "Figure") -> None:
        columns = min(len(panels), 3)
        rows = -(-len(panels) // columns)
        figure.set_size_inches(4 * columns + 1, 3.8 * rows)
        top = np.nanpercentile(np.concatenate([[0], *(p.ravel() for _, p in panels)]), 99.5)
        for k, (solution, (plane, values)) in enumerate(zip(solutions, panels, strict=True)):
            axes = figure.add_subplot(rows, columns, k + 1, facecolor="0.85")
            width, height = scan.box[1, plane]
            picture = axes.imshow(
                values.T, origin="lower", extent=(0, width, 0, height), vmin=0, vmax=top
            )
            labels = {"xlabel": "xyz"[plane[0]], "ylabel": "xyz"[plane[1]]}
            axes.set(title=f"{_TITLES[name]} under the load {solution.load}", **labels)
        figure.colorbar(picture, ax=figure.axes, extend="max")

    return write_figure(scan.comm, path, draw)


def _section(solution: VoxelSolution, name: str) -> tuple[list[int], np.ndarray]:
    """The axes of a middle plane that holds the load, and on rank 0 the field's size there."""
    scan, shape = solution._scan, np.array(solution._scan._refined_shape)
    normal = max(axis for axis in range(3) if "xyz"[axis] not in solution.load)
    plane = [axis for axis in range(scan.dim) if axis != normal]
    indices, rows = (
        np.array(np.unravel_index(solution._voxels, tuple(shape))),
        solution._fields[name],
    )
    if scan.dim == 3:
        cut = indices[normal] == shape[normal] // 2
        indices, rows = indices[:, cut], rows[cut]
    sizes = rows if rows.ndim == 1 else np.linalg.norm(rows.astype(float), axis=1)
    section = np.full(shape[plane], np.nan)
    for at, values in scan.comm.gather((indices[plane], sizes)) or []:
        section[*at] = values
    return plane, section
