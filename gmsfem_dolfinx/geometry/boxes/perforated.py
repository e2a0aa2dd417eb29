"""A box with holes, meshed by gmsh."""

import math
from collections.abc import Sequence
from typing import cast

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np

from gmsfem_dolfinx.errors import InputError, check_number
from gmsfem_dolfinx.geometry.boxes.shapes import (
    Ellipse,
    Holes,
    Rows,
    Shape,
    checked_box,
    checked_holes,
)
from gmsfem_dolfinx.geometry.boxes.sizing import estimate_cells
from gmsfem_dolfinx.geometry.boxes.tetrahedra import mesh_tetrahedra
from gmsfem_dolfinx.geometry.boxes.triangles import mesh_triangles
from gmsfem_dolfinx.geometry.boxes.unit_frame import UnitFrame
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.grid import CoarseGrid, checked_counts, suggest_counts
from gmsfem_dolfinx.geometry.whole_mesh import WholeMesh, distribute
from gmsfem_dolfinx.memory import BYTES_PER_CELL, require_memory
from gmsfem_dolfinx.parallel import fail_together

_BYTES_PER_COARSE_TRIANGLE = 1e4


def perforated_box(
    box: Rows,
    holes: Holes = (),
    *,
    mesh_size: float,
    coarse_grid: Sequence[int] | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """Mesh a 2D or 3D box with holes. Collective; the mesh is the same on any number of ranks.

    Args:
        box: The low and the high corner.
        holes: Rows (x, y, [z,] r) and shapes. They may overlap, touch and cross the box.
        mesh_size: The length of cell edges. Cells are smaller around small holes.
        coarse_grid: Coarse cells along each axis; by default, chosen from the mesh's size.
            A 2D mesh follows their edges and diagonals.
        comm: The ranks that share the mesh. All pass the same arguments.
    """
    with fail_together(comm):
        frame = UnitFrame(checked_box(box))
        dim = frame.box.shape[1]
        check_number("mesh_size", mesh_size)
        counts = None if coarse_grid is None else checked_counts(coarse_grid, dim)
        size = min(float(mesh_size) / frame.scale, 1.0)
        shapes = frame.unit_holes(checked_holes(holes, dim))

    cells = estimate_cells(frame.unit_box, shapes, size)
    what = f"a mesh of about {cells:.2g} cells (mesh_size = {mesh_size:g})"
    require_memory(comm, cells * BYTES_PER_CELL[dim], what, "Raise mesh_size")
    frame.require_resolved(f"mesh_size = {mesh_size:g}", mesh_size)

    def build() -> WholeMesh:
        points, tetrahedra = mesh_tetrahedra(frame.unit_box, cast("list[Ellipse]", shapes), size)
        _require_cells(len(tetrahedra))
        return WholeMesh(frame.true_points(points), tetrahedra, box=frame.box)

    if dim == 2:
        followed = counts or suggest_counts(frame.unit_box, cells)
        domain = _box_2d(comm, frame, shapes, size, followed)
        domain._followed_grid = followed
    else:
        domain = distribute(comm, build)
    domain.coarse_grid = counts
    return domain


def _box_2d(
    comm: MPI.Comm, frame: UnitFrame, holes: list[Shape], size: float, counts: tuple[int, ...]
) -> Domain:
    needed = 2 * math.prod(counts) * _BYTES_PER_COARSE_TRIANGLE
    what = f"a mesh that follows coarse_grid = {list(counts)}"
    require_memory(comm, needed, what, "Lower coarse_grid")
    grid = CoarseGrid(frame.unit_box, counts)
    points, triangles = mesh_triangles(comm, grid, holes, size, frame.round_off)
    _require_cells(comm.allreduce(len(triangles)))
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    stay = dolfinx.graph.adjacencylist(np.full((len(triangles), 1), comm.rank, dtype=np.int32))
    x = frame.true_points(points)
    mesh = dolfinx.mesh.create_mesh(comm, triangles, element, x, lambda *_: stay._cpp_object)
    return Domain(mesh, box=frame.box)


def _require_cells(count: int) -> None:
    if count == 0:
        raise InputError("the holes cover the whole box: nothing is left to mesh")
