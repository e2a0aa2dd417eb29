"""Meshing a perforated 2D box: each rank has gmsh fill its own pieces of the coarse triangles."""

from contextlib import AbstractContextManager
from typing import Any

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.boxes.overlay import cut_box
from gmsfem_dolfinx.geometry.boxes.shapes import Shape
from gmsfem_dolfinx.geometry.boxes.sizing import SizeField, in_3d
from gmsfem_dolfinx.geometry.boxes.tiling import Tiling
from gmsfem_dolfinx.geometry.gmsh_session import gmsh_session
from gmsfem_dolfinx.geometry.grid import CoarseGrid, bisect
from gmsfem_dolfinx.parallel import fail_together

LINE, TRIANGLE = 1, 2  # gmsh's element types.
# Smoothing nearly doubles the time, and the frontal mesher's triangles hardly need it.
_OPTIONS = {"Mesh.Smoothing": 0, "Mesh.MeshSizeExtendFromBoundary": 0}


def mesh_triangles(
    comm: MPI.Comm, grid: CoarseGrid, holes: list[Shape], mesh_size: float, round_off: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """This rank's points and triangles, and the area that the whole mesh stands for.

    Points are numbered through the ranks in order.
    """
    with fail_together(comm), triangle_session(mesh_size) as gmsh:
        tiling, size, area = cut_box(grid, holes, mesh_size)
        tiling = tiling.divided(size, round_off).without_specks(size)
        borders = _own_borders(comm, grid, tiling)
        inner, triangles = fill_borders(gmsh.model, tiling.points, borders, size)
    triangles[triangles >= len(tiling.points)] += sum(comm.allgather(len(inner))[: comm.rank])
    return np.concatenate([tiling.points, inner]) if comm.rank == 0 else inner, triangles, area


def triangle_session(mesh_size: float) -> AbstractContextManager[Any]:
    """A gmsh session for ``fill_borders``."""
    return gmsh_session(_OPTIONS | {"Mesh.MeshSizeMax": mesh_size})


def fill_borders(
    model: Any, points: np.ndarray, borders: list[np.ndarray], size: SizeField
) -> tuple[np.ndarray, np.ndarray]:
    """The new points, which count after ``points``, and the triangles within each border."""
    added, cells = [np.empty((0, 2))], [np.empty((0, 3), dtype=np.int64)]
    count = len(points)
    for segments in borders:
        # Welding can pinch a piece into several parts, and gmsh fills one at a time.
        while len(segments):
            corners, lines = np.unique(segments, return_inverse=True)
            inner, triangles = _fill(model, points[corners], lines, size)
            added.append(inner)
            cells.append(np.append(corners, count + np.arange(len(inner)))[triangles])
            count += len(inner)
            segments = segments[_unfilled(lines, triangles)]
    return np.concatenate(added), np.concatenate(cells)


def _own_borders(comm: MPI.Comm, grid: CoarseGrid, tiling: Tiling) -> list[np.ndarray]:
    """The segments of each piece in this rank's share of the coarse cells."""
    order = np.argsort(tiling.labels, kind="stable")
    _, starts, counts = np.unique(tiling.labels[order], return_index=True, return_counts=True)
    middles = np.add.reduceat(tiling.points[tiling.segments[order]].mean(axis=1), starts)
    indices = np.floor(middles / counts[:, None] / grid.spacing)
    cells, cell_of_piece = np.unique(indices, axis=0, return_inverse=True)
    owners = bisect(cells * grid.spacing, np.bincount(cell_of_piece, counts), comm.size)
    mine = np.flatnonzero(owners[cell_of_piece] == comm.rank)
    return [tiling.segments[order[starts[i] : starts[i] + counts[i]]] for i in mine]


def _unfilled(lines: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Which of the border ``lines`` are the edge of no triangle."""
    edges = triangles[:, [(0, 1), (1, 2), (2, 0)]].reshape(-1, 2)
    as_number = [len(lines) + triangles.size, 1]
    unfilled = ~np.isin(np.sort(lines) @ as_number, np.sort(edges) @ as_number)
    if unfilled.all():
        raise InputError("gmsh left a part of the box without cells. Change mesh_size")
    return unfilled


def _fill(
    model: Any, corners: np.ndarray, lines: np.ndarray, size: SizeField
) -> tuple[np.ndarray, np.ndarray]:
    """The inner points and the triangles within ``lines``; inner points count after corners."""
    # A model of its own makes the result independent of what this rank meshed before.
    outer_model = model.getCurrent()
    model.add(f"{outer_model} piece")
    try:
        curve = model.addDiscreteEntity(1)
        model.mesh.addNodes(1, curve, np.arange(len(corners)) + 1, in_3d(corners).ravel())
        model.mesh.addElementsByType(curve, LINE, [], lines.ravel() + 1)
        surface = model.geo.addPlaneSurface([model.geo.addCurveLoop([curve])])
        size.impose(model, model.geo, np.array([corners.min(axis=0), corners.max(axis=0)]))
        model.mesh.generate(2)
        tags, inner, _ = model.mesh.getNodes(2, surface, returnParametricCoord=False)
        border_tags = model.mesh.getNodes(1, curve, returnParametricCoord=False)[0]
        triangles = model.mesh.getElementsByType(TRIANGLE)[1].reshape(-1, 3)
    finally:
        model.remove()
        model.setCurrent(outer_model)
    tags = np.append(border_tags, tags)
    numbers = np.zeros(tags.max() + 1, dtype=np.int64)
    numbers[tags] = np.arange(len(tags))
    return inner.reshape(-1, 3)[:, :2], numbers[triangles]
