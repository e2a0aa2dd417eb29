"""Which bodies of a sample join opposite sides of its box."""

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.geometry.domain import SIDES, Domain
from gmsfem_dolfinx.geometry.pieces import connected_pieces
from gmsfem_dolfinx.parallel import summed
from gmsfem_dolfinx.results.fields import integrate


class Percolation:
    """The bodies of a domain and the axes that each spans. Collective.

    Attributes:
        spans: Bodies × axes.
    """

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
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

    def side_mean(self, field: ufl.core.expr.Expr, side: str, active: np.ndarray) -> float:
        """A field's mean where the ``active`` bodies meet a side, or NaN if they do not."""
        mesh, on_side = self._domain.mesh, np.isin(self._facets, self._domain.facets(side))
        facets = self._facets[on_side & active[self._of_facet]]
        tags = dolfinx.mesh.meshtags(mesh, self._domain.dim - 1, facets, 1)
        measure = ufl.ds(1, domain=mesh, subdomain_data=tags)
        area = integrate(fem.Constant(mesh, 1.0) * measure)
        return integrate(field * measure) / area if area else np.nan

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
