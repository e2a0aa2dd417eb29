"""A mesh held by one rank, and its distribution over all of them."""

from collections.abc import Callable
from dataclasses import dataclass, field

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from gmsfem_dolfinx.geometry.cells import are_simplices, entity_corners, shape_of
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.grid import bisect
from gmsfem_dolfinx.geometry.meshes.in_order import mesh_in_order
from gmsfem_dolfinx.parallel import fail_together, notice


@dataclass
class WholeMesh:
    """Points, all in use, and the cells of one shape between them.

    A facet group lists ``cell * facets of a cell + facet``, with a cell's own numbered as in Basix:
    in a simplex, by the opposite corner. ``thin_groups`` list points and lines in the same way, by
    dimension. ``cell_arrays`` hold a number for each cell, or NaN. ``notices`` say what was done to
    the user's input.

    If the simplices were cut from other cells, ``recut(points, order)`` cuts those anew, with the
    points at new positions and listed in that order. The order decides each face's diagonal.
    """

    points: np.ndarray
    cells: np.ndarray
    cell_groups: dict[str, np.ndarray] = field(default_factory=dict)
    facet_groups: dict[str, np.ndarray] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    box: np.ndarray | None = None
    removed_volume: float = 0.0
    thin_groups: dict[int, dict[str, np.ndarray]] = field(default_factory=dict)
    recut: Callable[[np.ndarray, np.ndarray], "WholeMesh"] | None = None
    cell_arrays: dict[str, np.ndarray] = field(default_factory=dict)

    def facet_vertices(self, facets: np.ndarray) -> np.ndarray:
        dim, width = self.points.shape[1], self.cells.shape[1]
        if not are_simplices(self.points, self.cells):
            cells, own = np.divmod(facets, 2 * dim)
            return self.cells[cells[:, None], entity_corners(dim, width, dim - 1)[own]]
        cells, corners = np.divmod(facets[:, None], width)
        return self.cells[cells, (corners + np.arange(1, width)) % width]


def distribute(comm: MPI.Comm, build: Callable[[], WholeMesh], reorder: bool = True) -> Domain:
    """Run ``build`` on rank 0, and give each rank a compact share of its cells. Collective.

    Without ``reorder`` it is quicker, and suits cells that are listed near their neighbours.
    """
    owners, shares, arrays, outline = np.empty(0, np.int32), None, None, None
    with fail_together(comm):
        if comm.rank == 0:
            whole = build()
            owners = _owners(whole, comm.size)
            shares = [_share(whole, owners, rank) for rank in range(comm.size)]
            arrays = [
                {name: values[owners == rank] for name, values in whole.cell_arrays.items()}
                for rank in range(comm.size)
            ]
            outline = whole.points.shape[1], whole.cells.shape[1], whole.box, whole.removed_volume
    dim, width, box, removed_volume = comm.bcast(outline)
    if comm.rank > 0:
        whole = WholeMesh(np.empty((0, dim)), np.empty((0, width), np.int64))
    for message in whole.notices:
        notice(comm, message)

    element = basix.ufl.element("Lagrange", shape_of(dim, width), 1, shape=(dim,))
    if reorder:
        destinations = dolfinx.graph.adjacencylist(owners[:, None])._cpp_object
        mesh = dolfinx.mesh.create_mesh(
            comm, whole.cells, element, whole.points, lambda *_: destinations
        )
    else:
        mesh = mesh_in_order(comm, ufl.Mesh(element), whole.points, whole.cells, owners)
    groups = {held: _localized(mesh, share, held) for held, share in comm.scatter(shares).items()}
    cells, facets = groups.pop(dim), groups.pop(dim - 1)
    domain = Domain(mesh, cell_tags=cells, facet_tags=facets, box=box, _joints_checked=True)
    domain._thin_groups = {held: domain._groups("groups", groups[held], held) for held in groups}
    if own := comm.scatter(arrays):
        order = local_entities(mesh, dim).argsort()
        domain._cell_arrays = {name: values[order] for name, values in own.items()}
    domain.removed_volume, domain._recut = removed_volume, whole.recut
    return domain


def _owners(whole: WholeMesh, ranks: int) -> np.ndarray:
    if ranks == 1:
        return np.zeros(len(whole.cells), np.int32)
    centroids = whole.points[whole.cells].mean(axis=1)
    return bisect(centroids, np.ones(len(centroids)), ranks).astype(np.int32)


def _share(whole: WholeMesh, owners: np.ndarray, rank: int) -> dict[int, dict[str, np.ndarray]]:
    """The groups of one rank by their dimension, numbered within its own cells."""
    dim, owned = whole.points.shape[1], owners == rank
    by_dim = {dim: whole.cell_groups, dim - 1: whole.facet_groups} | whole.thin_groups
    shares = {}
    for entity_dim, groups in by_dim.items():
        held = owned.repeat(len(entity_corners(dim, whole.cells.shape[1], entity_dim)))
        numbers = held.cumsum() - 1
        shares[entity_dim] = {name: numbers[at[held[at]]] for name, at in groups.items()}
    return shares


def _localized(
    mesh: dolfinx.mesh.Mesh, share: dict[str, np.ndarray], dim: int
) -> dict[str, np.ndarray]:
    """A share's groups as DOLFINx numbers their entities. Collective."""
    entities = local_entities(mesh, dim)
    return {name: entities[members] for name, members in share.items()}


def local_entities(mesh: dolfinx.mesh.Mesh, dim: int) -> np.ndarray:
    """The DOLFINx index of each entity of a share, as ``WholeMesh`` numbers them. Collective."""
    topology = mesh.topology
    # A share counts its cells in their original order, and DOLFINx has reordered them.
    entities = np.argsort(topology.original_cell_index)
    if dim < topology.dim:
        topology.create_connectivity(topology.dim, dim)
        topology.create_connectivity(dim, topology.dim)
        per_cell = mesh.ufl_cell().num_sub_entities(dim)
        entities = topology.connectivity(topology.dim, dim).array.reshape(-1, per_cell)[entities]
    return entities.ravel()
