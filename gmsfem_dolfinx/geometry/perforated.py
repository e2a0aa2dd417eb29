"""A box with holes, meshed by gmsh."""

import math
from collections.abc import Sequence

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np

from gmsfem_dolfinx.errors import InputError, check_number
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.grid import CoarseGrid, checked_counts, suggest_counts
from gmsfem_dolfinx.geometry.shapes import (
    Ellipse,
    Holes,
    Polygon,
    Rows,
    Shape,
    checked_box,
    checked_holes,
)
from gmsfem_dolfinx.geometry.sizing import SMALLEST, estimate_cells
from gmsfem_dolfinx.geometry.triangles import mesh_triangles
from gmsfem_dolfinx.memory import require_memory
from gmsfem_dolfinx.parallel import fail_together

_BYTES_PER_CELL = {2: 4e3, 3: 8e3}  # With the solve that follows.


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
        corners = checked_box(box)
        dim = corners.shape[1]
        check_number("mesh_size", mesh_size)
        counts = None if coarse_grid is None else checked_counts(coarse_grid, dim)
        # Meshing in a box of unit size at the origin frees every tolerance from the user's units.
        scale = (corners[1] - corners[0]).max()
        unit_box = (corners - corners[0]) / scale
        size = min(float(mesh_size) / scale, 1.0)
        round_off = 1e-10 + 4 * np.spacing(abs(corners).max()) / scale
        shapes = _in_unit_box(checked_holes(holes, dim), corners, scale)
        cells = estimate_cells(unit_box, shapes, size)

    most = max(cells, 2 * math.prod(counts) if counts and dim == 2 else 0)
    remedy = "Raise mesh_size" if most == cells else "Lower coarse_grid"
    what = f"a mesh of about {most:.2g} cells (mesh_size = {mesh_size:g})"
    require_memory(comm, most * _BYTES_PER_CELL[dim], what, remedy)

    counts = counts or suggest_counts(unit_box, cells)
    points, simplices = mesh_triangles(comm, CoarseGrid(unit_box, counts), shapes, size, round_off)
    if comm.allreduce(len(simplices)) == 0:
        raise InputError("the holes cover the whole box: nothing is left to mesh")
    x = corners[0] + scale * points
    for end in (0, 1):
        x = np.where(abs(points - unit_box[end]) <= round_off, corners[end], x)
    return Domain(_mesh_in_place(comm, x, simplices), coarse_grid=counts, box=corners)


def _in_unit_box(holes: list[Shape], box: np.ndarray, scale: float) -> list[Shape]:
    """The holes that reach into the box, moved and scaled with it."""
    shapes: list[Shape] = []
    for number, hole in enumerate(holes, start=1):
        low, high = hole.bounds
        if (low >= box[1]).any() or (high <= box[0]).any():
            continue
        if (high - low).min() < 10 * SMALLEST * scale:
            raise InputError(f"hole {number} of holes is too small to mesh")
        if isinstance(hole, Polygon):
            shapes.append(Polygon((hole.vertices - box[0]) / scale))
        else:
            center = (hole.center - box[0]) / scale
            shapes.append(Ellipse(center, np.divide(hole.radii, scale), hole.angle))
    return shapes


def _mesh_in_place(comm: MPI.Comm, x: np.ndarray, cells: np.ndarray) -> dolfinx.mesh.Mesh:
    """A mesh whose cells stay on the ranks that pass them."""
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    owners = dolfinx.graph.adjacencylist(np.full((len(cells), 1), comm.rank, dtype=np.int32))
    return dolfinx.mesh.create_mesh(comm, cells, element, x, lambda *_: owners._cpp_object)
