"""The unit cell that a mesh fills: its box, or a parallelogram or a hexagon."""

import itertools
from typing import NamedTuple

import dolfinx
import numpy as np
from scipy.spatial import ConvexHull, KDTree

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.lattice import independent
from gmsfem_dolfinx.geometry.sides import NOISE, SIDES
from gmsfem_dolfinx.geometry.simplices import facet_normals

# A face of the cell has at least this share of the largest one's area.
_LEAST_FACE = 0.02

_MOST_FACES = 14


class UnitCell(NamedTuple):
    """A domain with no boundary names but those of its faces, which come in ``pairs``."""

    domain: Domain
    pairs: list[tuple[str, str]]
    volume: float


def unit_cell(domain: Domain) -> UnitCell:
    """A box that was given is the cell. Otherwise the outline tells it. Collective."""
    bare = domain._regrouped({})
    box = UnitCell(bare, list(SIDES[: domain.dim]), float(np.ptp(domain.box, axis=0).prod()))
    if domain._placement.box_given:
        return box
    facets = dolfinx.mesh.exterior_facet_indices(domain.mesh.topology)
    vertices = dolfinx.mesh.entities_to_geometry(domain.mesh, domain.dim - 1, facets)
    shares = domain.comm.allgather(domain.mesh.geometry.x[vertices, : domain.dim])
    corners = (np.concatenate(shares) - domain.box[0]) / (size := np.ptp(domain.box, 0).max())
    faces, periods = _opposite_faces(corners)
    basis = independent(periods)
    is_box = len(basis) == len(periods) and (np.sum(abs(periods) > 10 * NOISE, 1) == 1).all()
    if len(basis) < domain.dim or is_box:
        if all(domain.comm.allreduce(len(bare.facets(n))) for n in itertools.chain(*box.pairs)):
            return box
        raise _no_cell()
    multiples, volume = periods @ np.linalg.inv(basis), abs(np.linalg.det(basis * size))
    if abs(multiples - multiples.round()).max() > 1e-3 or volume < (1 - 1e-3) * domain.volume:
        raise _no_cell()
    start = sum(map(len, shares[: domain.comm.rank]))
    groups = {
        f"face {k + 1}": facets[on[start : start + len(facets)]] for k, on in enumerate(faces)
    }
    return UnitCell(domain._regrouped(groups), list(zip(*[iter(groups)] * 2, strict=True)), volume)


def _opposite_faces(corners: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Masks of the facets in the planes of the convex hull, for those pairs that a translation
    maps onto each other; and the translations."""
    dim, middles, areas = corners.shape[2], corners.mean(axis=1), facet_normals(corners)[1]
    faces, left = [], np.ones(len(corners), dtype=bool)
    for *normal, offset in _largest_planes(corners.reshape(-1, dim)):
        faces.append(on := left & (abs(corners @ normal + offset).max(axis=1) <= 10 * NOISE))
        left &= ~on
    sizes = np.array([areas[on].sum() for on in faces])
    faces = [faces[k] for k in np.flatnonzero(sizes > _LEAST_FACE * sizes.max())]
    paired, periods = [], []
    for one, other in itertools.combinations(faces, 2):
        period = middles[other].mean(axis=0) - middles[one].mean(axis=0)
        normal = facet_normals(corners[one][:1])[0][0]
        if one.sum() != other.sum() or np.ptp(corners[other] @ normal) > 100 * NOISE:
            continue
        if KDTree(middles[other]).query(middles[one] + period)[0].max() <= NOISE:
            paired += [one, other]
            periods.append(period)
    return paired, np.reshape(periods, (-1, dim))


def _largest_planes(points: np.ndarray) -> np.ndarray:
    """Those of the convex hull's largest pieces, of which a face may have many."""
    hull = ConvexHull(points)
    areas = facet_normals(points[hull.simplices])[1]
    return hull.equations[np.argsort(-areas, kind="stable")[: 50 * _MOST_FACES]]


def _no_cell() -> InputError:
    return InputError(
        "the mesh is no periodic cell: its outline has no opposite faces that translations map "
        "onto each other, facet by facet, to fill the space. Mesh them alike (in gmsh: Periodic "
        "Curve or Periodic Surface). If the cell is a box, name its corners: by domain.box, or by "
        "box in [geometry]."
    )
