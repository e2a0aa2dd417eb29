"""A simplex mesh held by one rank, and its distribution over all of them."""

from collections.abc import Callable
from dataclasses import dataclass, field

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np

from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.grid import bisect
from gmsfem_dolfinx.parallel import fail_together, notice


@dataclass
class WholeMesh:
    """Points, all in use, and the simplices between them.

    A facet group lists ``cell * (dim + 1) + corner`` for the facet opposite that corner of that
    cell. ``notices`` say what was done to the user's input.
    """

    points: np.ndarray
    cells: np.ndarray
    cell_groups: dict[str, np.ndarray] = field(default_factory=dict)
    facet_groups: dict[str, np.ndarray] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    box: np.ndarray | None = None
    removed_volume: float = 0.0


def distribute(comm: MPI.Comm, build: Callable[[], WholeMesh]) -> Domain:
    """Run ``build`` on rank 0, and give each rank a compact share of its cells. Collective."""
    owners, shares, outline = np.empty(0, np.int32), None, None
    with fail_together(comm):
        if comm.rank == 0:
            whole = build()
            owners = _owners(whole, comm.size)
            shares = [_share(whole, owners, rank) for rank in range(comm.size)]
            outline = whole.points.shape[1], whole.box, whole.removed_volume
    dim, box, removed_volume = comm.bcast(outline)
    if comm.rank > 0:
        whole = WholeMesh(np.empty((0, dim)), np.empty((0, dim + 1), np.int64))
    for message in whole.notices:
        notice(comm, message)

    element = basix.ufl.element("Lagrange", ("triangle", "tetrahedron")[dim - 2], 1, shape=(dim,))
    destinations = dolfinx.graph.adjacencylist(owners[:, None])._cpp_object
    mesh = dolfinx.mesh.create_mesh(
        comm, whole.cells, element, whole.points, lambda *_: destinations
    )
    mesh.topology.create_connectivity(dim, dim - 1)
    # A share counts its cells in their original order, and DOLFINx has reordered them.
    cells = np.argsort(mesh.topology.original_cell_index)
    facets = mesh.topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)[cells].ravel()
    cell_groups, facet_groups = comm.scatter(shares)
    domain = Domain(
        mesh,
        cell_tags={name: cells[members] for name, members in cell_groups.items()},
        facet_tags={name: facets[members] for name, members in facet_groups.items()},
        box=box,
    )
    domain.removed_volume = removed_volume
    return domain


def _owners(whole: WholeMesh, ranks: int) -> np.ndarray:
    if ranks == 1:
        return np.zeros(len(whole.cells), np.int32)
    centroids = whole.points[whole.cells].mean(axis=1)
    return bisect(centroids, np.ones(len(centroids)), ranks).astype(np.int32)


def _share(whole: WholeMesh, owners: np.ndarray, rank: int) -> list[dict[str, np.ndarray]]:
    """The cell groups and the facet groups of one rank, numbered within its own cells."""
    owned = owners == rank
    shares = []
    for groups, per_cell in (whole.cell_groups, 1), (whole.facet_groups, whole.cells.shape[1]):
        held = owned.repeat(per_cell)
        numbers = held.cumsum() - 1
        shares.append({name: numbers[members[held[members]]] for name, members in groups.items()})
    return shares
