"""Refusing a box that cannot fit in memory, at once and with the cause that weighs most."""

import math

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.geometry.boxes.shapes import Ellipse, Polygon, Shape
from gmsfem_dolfinx.geometry.boxes.sizing import SEGMENTS_PER_TURN, estimate_cells
from gmsfem_dolfinx.geometry.boxes.unit_frame import UnitFrame
from gmsfem_dolfinx.memory import BYTES_PER_CELL, require_memory

_FEWEST_CELLS_PER_HOLE = {2: 30, 3: 200}
_CELLS_PER_CORNER = 3
_CELLS_PER_RIDGE_EDGE = 50
_BYTES_PER_COARSE_TRIANGLE = 1e4
_BYTES_PER_OVERLAP = 5e3
_SAMPLED_HOLES = 100


def require_room_for_count(comm: MPI.Comm, count: float, dim: int, remedy: str) -> None:
    """Refuse more holes than any ``mesh_size`` could mesh. Collective, as all here are."""
    needed = count * _FEWEST_CELLS_PER_HOLE[dim] * BYTES_PER_CELL[dim]
    require_memory(comm, needed, f"a mesh around {np.rint(count):,.10g} holes", remedy)


def require_room_for_holes(
    comm: MPI.Comm, frame: UnitFrame, bounds: np.ndarray, mesh_size: float
) -> None:
    """All that the holes' bounds settle. Lengths are in the user's unit."""
    dim = frame.box.shape[1]
    bounds = _distinct((bounds - frame.box[0]) / frame.scale)
    require_room_for_count(comm, len(bounds), dim, "Use fewer holes")

    size = min(mesh_size / frame.scale, 1.0)
    plain, cells = (estimate_cells(frame.unit_box, some, size) for some in (bounds[:0], bounds))
    what, remedy = f"a mesh of about {cells:.2g} cells", "Raise mesh_size"
    if cells > 2 * plain:
        what += f" around {len(bounds):,} small holes"
        remedy = "Use fewer or larger holes"
    require_memory(comm, cells * BYTES_PER_CELL[dim], f"{what} (mesh_size = {mesh_size:g})", remedy)

    pairs = _overlapping_pairs(bounds)
    what = f"cutting out {len(bounds):,} holes, of which about {pairs:.2g} pairs overlap,"
    require_memory(comm, pairs * _BYTES_PER_OVERLAP, what, "Use fewer or smaller holes")


def require_room_for_details(comm: MPI.Comm, holes: list[Shape], dim: int) -> None:
    """The cells that polygons' corners and ellipsoids' sharp ridges force, in the unit box."""
    if dim == 2:
        corners = sum(len(hole.vertices) for hole in holes if isinstance(hole, Polygon))
        cells: float = _CELLS_PER_CORNER * corners
        what, remedy = f"a mesh around polygons with {corners:,} vertices", "Use fewer vertices"
    else:
        ridges = sum(_ridge_edges(hole) for hole in holes if isinstance(hole, Ellipse))
        cells = _CELLS_PER_RIDGE_EDGE * ridges
        what, remedy = f"a mesh of about {cells:.2g} cells at thin holes", "Use rounder holes"
    require_memory(comm, cells * BYTES_PER_CELL[dim], what, remedy)


def require_room_for_grid(comm: MPI.Comm, counts: tuple[int, ...]) -> None:
    needed = 2 * math.prod(counts) * _BYTES_PER_COARSE_TRIANGLE
    what = f"a mesh that follows coarse_grid = {list(counts)}"
    require_memory(comm, needed, what, "Lower coarse_grid")


def _distinct(bounds: np.ndarray) -> np.ndarray:
    """Each once. To sort one number a hole is far quicker than to sort rows."""
    weights = np.random.default_rng(0).random(bounds.shape[1:])
    return bounds[np.unique((bounds * weights).sum(axis=(1, 2)), return_index=True)[1]]


def _overlapping_pairs(bounds: np.ndarray) -> float:
    """About how many pairs of bounds overlap, from a sample."""
    sample = bounds[:: len(bounds) // _SAMPLED_HOLES + 1]
    met = sum(((bounds[:, 0] < high) & (bounds[:, 1] > low)).all(1).sum() for low, high in sample)
    return float(len(bounds) * (met / max(len(sample), 1) - 1) / 2)


def _ridge_edges(ellipsoid: Ellipse) -> float:
    """How many edges run along the most curved line, within the unit box."""
    least, middle, most = sorted(ellipsoid.radii)
    edge = max(2 * np.pi / SEGMENTS_PER_TURN * least**2 / middle, least / 20)
    return min(2 * most, 1) / edge
