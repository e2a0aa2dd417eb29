"""Flat sections of a distributed grid: all of it in 2D, and cuts in 3D."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.parallel import fail_together

if TYPE_CHECKING:
    import pyvista


@dataclass(frozen=True)
class View:
    """A rectangle along two axes of ``box``; in 3D, at ``level`` on the third.

    VTK has absolute tolerances and draws in single precision, so it is given only *unit*
    coordinates, in which the rectangle starts at zero and its longer side is 1.
    """

    box: np.ndarray
    axes: tuple[int, int] = (0, 1)
    level: float | None = None

    @property
    def normal(self) -> int:
        return 3 - sum(self.axes)

    @property
    def corners(self) -> np.ndarray:
        return self.box[:, self.axes]

    @property
    def length(self) -> float:
        return float(np.ptp(self.corners, axis=0).max())

    @property
    def unit_sides(self) -> np.ndarray:
        return np.ptp(self.corners, axis=0) / self.length

    @property
    def name(self) -> str:
        if self.level is None:
            return ""
        return f"cut at {'xyz'[self.normal]} = {coordinate(self.level, self.length)}"

    def to_unit(self, points: np.ndarray) -> np.ndarray:
        origin = [*self.corners[0], self.level or 0.0]
        return (points[:, [*self.axes, self.normal]] - origin) / self.length

    def from_unit(self, points: np.ndarray) -> np.ndarray:
        return self.corners[0] + self.length * points[..., :2]


@dataclass(frozen=True)
class Section:
    """Triangles in a view's unit coordinates, with a row of values for each point or triangle."""

    view: View
    points: np.ndarray
    triangles: np.ndarray
    values: np.ndarray
    by_cell: bool

    @property
    def scalars(self) -> np.ndarray:
        """The values or, of vectors, their lengths."""
        return self.values if self.values.ndim == 1 else np.linalg.norm(self.values, axis=1)

    def surface(self, values: np.ndarray) -> "pyvista.PolyData":
        import pyvista

        surface = pyvista.PolyData.from_regular_faces(self.points, self.triangles)
        (surface.cell_data if self.by_cell else surface.point_data)["values"] = values
        return surface


def coordinate(value: float, length: float) -> str:
    """A coordinate with the digits that matter in a picture of this length."""
    return f"{round(value, 3 - math.ceil(math.log10(length))) + 0.0:.12g}"


def views(
    comm: MPI.Comm,
    grid: "pyvista.UnstructuredGrid",
    box: np.ndarray,
    through: np.ndarray | None = None,
) -> list[View]:
    """The box in 2D; in 3D, cuts across z, y and x near a point or its centre. Collective."""
    if box.shape[1] == 2:
        return [View(box)]
    point = box.mean(axis=0) if through is None else through
    # A cut through the middle of a cell is never empty, and never runs along a mesh's planes.
    offsets = grid.cell_centers().points - point if grid.n_cells else np.full((1, 3), np.inf)
    levels = point + _smallest(np.array(comm.allgather(_smallest(offsets))))
    return [View(box, axes, levels[3 - sum(axes)]) for axes in ((0, 1), (0, 2), (1, 2))]


def section(comm: MPI.Comm, grid: "pyvista.UnstructuredGrid", name: str, view: View) -> Section:
    """The array ``name`` in a view: whole on rank 0, and empty on the others. Collective."""
    with fail_together(comm):
        part = _local_part(grid, name, view) if grid.n_cells else None
    parts = [part for part in comm.gather(part) or [] if part is not None]
    if not parts:
        return Section(view, np.empty((0, 3)), np.empty((0, 3), dtype=int), np.empty(0), False)
    starts = np.cumsum([0, *(len(part.points) for part in parts)])
    return Section(
        view,
        np.concatenate([part.points for part in parts]),
        np.concatenate([part.triangles + starts[k] for k, part in enumerate(parts)]),
        np.concatenate([part.values for part in parts]),
        parts[0].by_cell,
    )


def _local_part(grid: "pyvista.UnstructuredGrid", name: str, view: View) -> Section | None:
    import pyvista

    by_cell = name in grid.cell_data
    unit = pyvista.UnstructuredGrid(grid.cells, grid.celltypes, view.to_unit(grid.points))
    (unit.cell_data if by_cell else unit.point_data)[name] = grid[name]
    flat = unit if view.level is None else unit.slice("z", origin=(0, 0, 0))
    if not flat.n_cells:
        return None
    flat = flat.triangulate().cast_to_unstructured_grid()
    points, triangles = np.array(flat.points) * [1, 1, 0], flat.cells.reshape(-1, 4)[:, 1:]
    return Section(view, points, np.array(triangles), np.array(flat[name]), by_cell)


def _smallest(rows: np.ndarray) -> np.ndarray:
    """The entry of each column that is nearest to zero; of two, the lower."""
    return np.where(abs(rows) == abs(rows).min(axis=0), rows, np.inf).min(axis=0)
