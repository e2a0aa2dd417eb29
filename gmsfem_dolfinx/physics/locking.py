"""Notices where linear cells are likely to lock: to come out far stiffer than the material."""

from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.simplices import facet_normals
from gmsfem_dolfinx.parallel import largest, notice, summed
from gmsfem_dolfinx.physics.fields import samples

NEARLY_INCOMPRESSIBLE = 0.49

# By dimension: a part is at most two cells thick if fewer than this share of its vertices lie
# inside it.
_FEW_INSIDE = {2: 0.35, 3: 0.15}

# A part is slender if it is this many times longer than thick.
_SLENDER = 10

_UNSEEN = (
    "The tolerance does not cover that error. Use degree = 2, or refine the mesh until the result "
    "settles."
)


def notice_incompressible(domain: Domain, poisson: Any) -> None:
    """Collective."""
    notice_poisson(domain.comm, largest(domain.comm, samples(domain, poisson)))


def exceeds_nearly_incompressible(domain: Domain, poisson: Any) -> bool:
    """Collective."""
    return largest(domain.comm, samples(domain, poisson)) > NEARLY_INCOMPRESSIBLE


def notice_quadratic_boxes(domain: Domain, poisson: Any) -> None:
    """Collective."""
    if not domain.mesh.ufl_cell().is_simplex and exceeds_nearly_incompressible(domain, poisson):
        notice(
            domain.comm,
            f"Above poisson = {NEARLY_INCOMPRESSIBLE} even quadratic quadrilaterals and hexahedra "
            "may come out too stiff. Compare with cells = 'simplices', or refine the mesh.",
        )


def notice_poisson(comm: MPI.Comm, most: float) -> None:
    if most >= NEARLY_INCOMPRESSIBLE:
        notice(
            comm,
            f"At poisson = {most:g} linear cells are likely to lock: displacements come out too "
            f"small, and stresses oscillate. {_UNSEEN}",
        )


def notice_bending(domain: Domain) -> None:
    """Collective."""
    mesh, dim = domain.mesh, domain.dim
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    corners = dolfinx.mesh.entities_to_geometry(mesh, dim - 1, facets)
    outside = dolfinx.la.vector(mesh.geometry.index_map())
    outside.array[corners] = 1
    outside.scatter_reverse(dolfinx.la.InsertMode.add)
    _, areas = facet_normals(mesh.geometry.x[corners, :dim])
    owned = outside.array[: mesh.geometry.index_map().size_local]
    inside, surface = summed(domain.comm, np.array([np.sum(owned == 0), areas.sum()]))
    if inside >= _FEW_INSIDE[dim] * mesh.geometry.index_map().size_global:
        return
    if np.max(domain.box[1] - domain.box[0]) > _SLENDER * 2 * domain.volume / surface:
        notice(
            domain.comm,
            "The mesh is one or two cells thick, so linear cells are likely to lock in bending, "
            f"and to come out far too stiff. {_UNSEEN}",
        )
