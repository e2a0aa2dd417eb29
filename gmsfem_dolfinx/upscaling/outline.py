"""Whether a sample is a box, as upscaling assumes."""

import itertools

import dolfinx
import numpy as np
from scipy.spatial import ConvexHull

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.sides import SIDES
from gmsfem_dolfinx.geometry.simplices import facet_normals
from gmsfem_dolfinx.parallel import fail_together, summed

# Shares of the outer walls that lie askew. A regular octagon has a half.
_NOTED, _REFUSED = 0.01, 0.4

# How far the mesh may reach beyond an outer wall, as a fraction of the box.
_FLAT = 1e-3


def check_outline(domain: Domain) -> list[str]:
    """Refuse a cell that is no box, and return a note if that is in doubt. Collective.

    A box that was given is the sample, whatever the mesh fills of it.
    """
    if domain._placement.box_given:
        beyond = abs(_in_unit_box(domain) - 0.5).max(initial=0) > 0.5 + _FLAT
        if domain.comm.allreduce(int(beyond)):
            raise InputError(f"the mesh reaches beyond the sample's box {domain.box.tolist()}")
        return []
    names = list(itertools.chain(*SIDES[: domain.dim]))
    areas = np.array([_planes(domain, name)[2].sum() for name in names])
    areas = summed(domain.comm, areas)
    if missing := [name for name, area in zip(names, areas, strict=True) if not area]:
        raise _no_box(f"it has no face in these sides of its bounding box: {', '.join(missing)}")
    askew = _askew_area(domain)
    share = askew / (askew + areas.sum())
    finding = f"{share:.0%} of its outer walls lie askew to the axes"
    if share > _REFUSED:
        raise _no_box(finding)
    if share > _NOTED:
        return [f"The mesh may be no box: {finding}. What they cut off counts as holes."]
    return []


def _no_box(finding: str) -> InputError:
    return InputError(
        f"the sample is no box along the axes: {finding}. For a skew cell that repeats, use "
        "conditions = 'periodic'. Else cut a box out of it or, if it is what holes leave of a box, "
        "name that box's corners: by domain.box, or by box in [geometry]."
    )


def _askew_area(domain: Domain) -> float:
    """The area of the facets that are on the mesh's convex hull, but on no side of its box."""
    if not domain.comm.allreduce(len(domain.facets("holes"))):
        return 0.0
    with fail_together(domain.comm):
        points = _in_unit_box(domain)
        extremes = _extremes(points) if len(points) else points
    extremes = _extremes(np.vstack(domain.comm.allgather(extremes)))
    normals, levels, areas = _planes(domain, "holes")
    highest, lowest = np.zeros((2, len(levels)))
    for point in extremes:
        heights = normals @ point - levels
        highest, lowest = np.maximum(highest, heights), np.minimum(lowest, heights)
    outer = np.minimum(highest, -lowest) <= _FLAT
    return float(summed(domain.comm, np.array([areas[outer].sum()]))[0])


def _planes(domain: Domain, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each owned facet of a boundary, in the unit box: n and c of n·x = c, and its area."""
    mesh, dim, facets = domain.mesh, domain.dim, domain.facets(name)
    owned = facets[facets < mesh.topology.index_map(dim - 1).size_local]
    corners = _in_unit_box(domain)[dolfinx.mesh.entities_to_geometry(mesh, dim - 1, owned)]
    normals, areas = facet_normals(corners)
    return normals, np.vecdot(normals, corners[:, 0]), areas


def _in_unit_box(domain: Domain) -> np.ndarray:
    low, high = domain.box
    return (domain.mesh.geometry.x[:, : domain.dim] - low) / (high - low)


def _extremes(points: np.ndarray) -> np.ndarray:
    return points[ConvexHull(points).vertices]
