"""Which bodies of a sample join opposite sides of its box."""

import dolfinx
import numpy as np

from gmsfem_dolfinx.geometry.domain import SIDES, Domain
from gmsfem_dolfinx.geometry.pieces import connected_pieces
from gmsfem_dolfinx.parallel import summed


class Percolation:
    """The bodies of a domain and the axes that each spans. Collective.

    Attributes:
        spans: Bodies × axes.
    """

    def __init__(self, domain: Domain) -> None:
        # A mesh's own groups may reuse the names of the box's sides.
        self._domain = domain = domain._regrouped({})
        topology = domain.mesh.topology
        same = np.zeros(topology.index_map(domain.dim).size_local, dtype=np.uint64)
        bodies = connected_pieces(domain.mesh, same.astype(int), same, np.empty(0, dtype=int))
        self._of_cell = bodies.of_cell
        self._facets = dolfinx.mesh.exterior_facet_indices(topology)
        links = topology.connectivity(domain.dim - 1, domain.dim)
        self._of_facet = bodies.of_cell[links.array[links.offsets[self._facets]]]
        touches = np.zeros((len(bodies), domain.dim, 2))
        for axis in range(domain.dim):
            for end, side in enumerate(SIDES[axis]):
                touches[self._of_facet[np.isin(self._facets, domain.facets(side))], axis, end] = 1
        self.has_holes = domain.comm.allreduce(len(domain.facets("holes"))) > 0
        self.spans = summed(domain.comm, touches).all(axis=2)

    def sample(self, active: np.ndarray) -> Domain:
        """The domain with the box's own boundary names, and ``idle`` around all but the ``active``
        bodies, to hold those at rest."""
        domain, mesh = self._domain, self._domain.mesh
        # Bodies can meet at a vertex, and holding that would hold the active one too.
        in_use = dolfinx.la.vector(mesh.geometry.index_map())
        in_use.array[mesh.geometry.dofmaps[0][np.flatnonzero(active[self._of_cell])]] = 1
        in_use.scatter_reverse(dolfinx.la.InsertMode.add)
        in_use.scatter_forward()
        idle = self._facets[~active[self._of_facet]]
        corners = dolfinx.mesh.entities_to_geometry(mesh, domain.dim - 1, idle)
        return domain._regrouped({"idle": idle[~in_use.array[corners].any(axis=1)]})
