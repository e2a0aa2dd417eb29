"""The largest von Mises stress, flux or speed, and its place."""

from typing import NamedTuple

import basix
import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.results.vtk import at_midpoints

# Peaks that are relatively this close count as equal, so that round-off does not choose the place.
TIE = 1e-9


class Peak(NamedTuple):
    """The largest intensity of a solution.

    Attributes:
        quantity: "von_mises", "flux" or "speed"; for an ``Operator``, "u".
        point: Its coordinates.
        tile: On a tiled domain, the (i, j, ...) of its tile; else empty.
    """

    quantity: str
    value: float
    point: np.ndarray
    tile: tuple[int, ...] = ()


def intensity_of(system: FineSystem, u: fem.Function) -> tuple[str, ufl.core.expr.Expr | None]:
    """The name of what peaks, and the expression whose length it is, unless that is u itself."""
    derived = system.problem.derived_fields(u)
    if "stress" in derived:
        return "von_mises", 1.5**0.5 * ufl.dev(derived["stress"])
    if "flux" in derived:
        return "flux", derived["flux"]
    return "u" if system.constraint is None else "speed", None


def reading_places(system: FineSystem) -> np.ndarray:
    """Where in the reference cell a stress or a flux is read: at the midpoint for elements of
    first degree, and else at the corners, where a linear field is largest."""
    corners = np.asarray(basix.geometry(system.domain.mesh.basix_cell()))
    return corners.mean(axis=0, keepdims=True) if system.space.ufl_element().degree < 2 else corners


def reading_points(system: FineSystem, cells: np.ndarray, count: int) -> np.ndarray:
    """The midpoints of some cells or, if there are several readings in each, their corners."""
    geometry, dim = system.domain.mesh.geometry, system.domain.dim
    corners = geometry.x[geometry.dofmaps[0][cells], :dim]
    return corners.mean(axis=1) if count == 1 else corners.reshape(-1, dim)


def peak_of(system: FineSystem, u: fem.Function) -> Peak:
    """Of equal peaks, the one with the least coordinates. Collective."""
    comm, (quantity, vector) = system.domain.comm, intensity_of(system, u)
    if vector is None:
        values = np.linalg.norm(system.rows_of(u), axis=1)[:, None]
    else:
        values = _in_cells(system, ufl.sqrt(ufl.inner(vector, vector)))
    highest = max(comm.allgather(float(values.max(initial=0))))
    is_high = values >= (1 - TIE) * highest
    rows = np.flatnonzero(is_high.any(axis=1))
    if vector is None:
        points = system.nodes.points[rows, : system.domain.dim]
    else:
        points = reading_points(system, rows, values.shape[1])[is_high[rows].ravel()]
    firsts = comm.allgather(points[np.lexsort(points.T[::-1])[:1]].tolist())
    return Peak(quantity, highest, np.array(min(filter(None, firsts))[0]))


def _in_cells(system: FineSystem, scalar: ufl.core.expr.Expr) -> np.ndarray:
    """By owned cell and reading."""
    mesh, places = system.domain.mesh, reading_places(system)
    elements = ufl.algorithms.extract_sub_elements(ufl.algorithms.extract_elements(scalar))
    if len(places) == 1 or any(element.has_custom_quadrature for element in elements):
        return at_midpoints(system, scalar)[:, None]
    cells = np.arange(len(system.nodes.of_cell), dtype=np.int32)
    values = fem.Expression(scalar, places, comm=mesh.comm).eval(mesh, cells)
    return values.reshape(len(cells), len(places))
