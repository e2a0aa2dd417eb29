"""A box with holes, meshed by gmsh."""

import itertools
from collections.abc import Callable, Sequence
from typing import cast

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np

from gmsfem_dolfinx.errors import InputError, check_number
from gmsfem_dolfinx.geometry.boxes import limits
from gmsfem_dolfinx.geometry.boxes.contacts import opened_contacts
from gmsfem_dolfinx.geometry.boxes.periodic_triangles import mesh_periodic_triangles
from gmsfem_dolfinx.geometry.boxes.shapes import (
    Ellipse,
    Holes,
    Rows,
    Shape,
    checked_bounds,
    checked_box,
    listed_holes,
)
from gmsfem_dolfinx.geometry.boxes.sizing import estimate_cells
from gmsfem_dolfinx.geometry.boxes.tetrahedra import mesh_tetrahedra
from gmsfem_dolfinx.geometry.boxes.triangles import mesh_triangles
from gmsfem_dolfinx.geometry.boxes.unit_frame import UnitFrame
from gmsfem_dolfinx.geometry.boxes.wrapping import clear_of_sides, periodic_copies, wrapped_bounds
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.drift import porosity_change
from gmsfem_dolfinx.geometry.grid import CoarseGrid, checked_counts, suggest_counts
from gmsfem_dolfinx.geometry.whole_mesh import WholeMesh, distribute
from gmsfem_dolfinx.parallel import fail_together, notice, on_root

_SLENDER = 12  # Length over width of an ellipsoid, beyond which gmsh's time rises steeply.


def perforated_box(
    box: Rows,
    holes: Holes = (),
    *,
    mesh_size: float,
    coarse_grid: Sequence[int] | None = None,
    periodic: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """Mesh a 2D or 3D box with holes. Collective; the mesh is the same on any number of ranks.

    Args:
        box: The low and the high corner.
        holes: Rows (x, y, [z,] r) and shapes. They may overlap, touch and cross the box.
        mesh_size: The length of cell edges. Cells are smaller around small holes.
        coarse_grid: Coarse cells along each axis; by default, chosen from the mesh's size.
            A 2D mesh follows their edges and diagonals, unless it is periodic.
        periodic: Give opposite sides the same mesh, and let a hole that crosses one come back
            through the other. A side that no hole crosses is the same in every periodic box of
            this size and ``mesh_size``.
        comm: The ranks that share the mesh. All pass the same arguments.
    """
    with fail_together(comm):
        frame = UnitFrame(checked_box(box))
        dim = frame.box.shape[1]
        check_number("mesh_size", mesh_size)
        if not isinstance(periodic, bool | np.bool_):
            raise InputError(f"periodic must be true or false, not {periodic!r}")
        counts = None if coarse_grid is None else checked_counts(coarse_grid, dim)
        holes = listed_holes(holes, dim)
        bounds = checked_bounds(holes, dim)
        all_outside = len(holes) > 0 and len(frame.reaching(bounds)) == 0
        if periodic:
            bounds = wrapped_bounds(bounds, frame.box)
        reaching = frame.reaching(bounds)
    limits.require_room_for_holes(comm, frame, bounds[reaching], float(mesh_size))
    frame.require_resolved(f"mesh_size = {mesh_size:g}", mesh_size)
    if dim == 2 and counts and not periodic:
        limits.require_room_for_grid(comm, counts)
    with fail_together(comm):
        shapes = frame.unit_holes(holes, reaching)
        if periodic:
            shapes = periodic_copies(shapes, frame.unit_box[1], frame.round_off)
    limits.require_room_for_details(comm, shapes, dim)
    if all_outside:
        notice(comm, "All holes lie outside the box. Are they in its unit?")

    size = min(float(mesh_size) / frame.scale, 1.0)
    if dim == 3:
        domain = _box_3d(comm, frame, shapes, size, periodic)
    elif periodic:
        domain = _periodic_box_2d(comm, frame, shapes, size)
    else:
        domain = _box_2d(comm, frame, shapes, size, counts)
    domain.coarse_grid = counts
    return domain


def _box_3d(
    comm: MPI.Comm, frame: UnitFrame, shapes: list[Shape], size: float, periodic: bool
) -> Domain:
    if periodic:
        shapes = [clear_of_sides(shape, frame.unit_box[1], size) for shape in shapes]
    holes = cast("list[Ellipse]", shapes)
    if any(max(hole.radii) > _SLENDER * np.median(hole.radii) for hole in holes):
        notice(comm, f"An ellipsoid over {_SLENDER} times as long as wide takes very long to mesh.")
    return _from_root(comm, frame, lambda: mesh_tetrahedra(frame.unit_box, holes, size, periodic))


def _periodic_box_2d(comm: MPI.Comm, frame: UnitFrame, holes: list[Shape], size: float) -> Domain:
    period = frame.unit_box[1]
    domain = _from_root(
        comm, frame, lambda: mesh_periodic_triangles(period, holes, size, frame.round_off)
    )
    # A copy that only grazes the box is left out of the mesh, and parts nothing.
    bounds = np.reshape([clear_of_sides(hole, period, size).bounds for hole in holes], (-1, 2, 2))
    inside = ((bounds[:, 0] < period) & (bounds[:, 1] > 0)).all(axis=1)
    _report_contacts(comm, frame, list(itertools.compress(holes, inside)), size)
    return domain


def _from_root(
    comm: MPI.Comm, frame: UnitFrame, mesh: Callable[[], tuple[np.ndarray, np.ndarray, float]]
) -> Domain:
    """The domain of the points and cells that rank 0 makes, with the volume they stand for."""
    with fail_together(comm):
        if comm.rank == 0:
            points, cells, volume = mesh()
            _require_cells(len(cells))
    domain = distribute(comm, lambda: WholeMesh(frame.true_points(points), cells, box=frame.box))
    _report_porosity(domain, on_root(comm, lambda: volume) / frame.unit_box[1].prod())
    return domain


def _box_2d(
    comm: MPI.Comm,
    frame: UnitFrame,
    holes: list[Shape],
    size: float,
    counts: tuple[int, ...] | None,
) -> Domain:
    if counts is None:
        bounds = np.reshape([hole.bounds for hole in holes], (-1, 2, 2))
        counts = suggest_counts(frame.unit_box, estimate_cells(frame.unit_box, bounds, size))
    grid = CoarseGrid(frame.unit_box, counts)
    points, triangles, area = mesh_triangles(comm, grid, holes, size, frame.round_off)
    _require_cells(comm.allreduce(len(triangles)))
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    stay = dolfinx.graph.adjacencylist(np.full((len(triangles), 1), comm.rank, dtype=np.int32))
    x = frame.true_points(points)
    mesh = dolfinx.mesh.create_mesh(comm, triangles, element, x, lambda *_: stay._cpp_object)
    domain = Domain(mesh, box=frame.box)
    domain._followed_grid = counts
    _report_porosity(domain, area / frame.unit_box[1].prod())
    _report_contacts(comm, frame, holes, size)
    return domain


def _report_contacts(comm: MPI.Comm, frame: UnitFrame, holes: list[Shape], size: float) -> None:
    if changes := on_root(comm, lambda: " ".join(opened_contacts(frame, holes, size))):
        notice(
            comm,
            f"Meshing left gaps where holes only touch. {changes} "
            "To close a gap, overlap them by a thousandth of the radius.",
        )


def _report_porosity(domain: Domain, given: float) -> None:
    for change in porosity_change(given, domain.porosity):
        notice(
            domain.comm,
            f"Meshing made the curved holes smaller. {change} Lower mesh_size to keep it.",
        )


def _require_cells(count: int) -> None:
    if count == 0:
        raise InputError("the holes cover the whole box: nothing is left to mesh")
