"""Lengths, areas and volumes of a domain's groups, computed without the package's own formulas."""

import math

import dolfinx
import numpy as np


def corners(domain, *, cells=None, facets=None):
    """The corner coordinates of the entities of a group that this rank owns."""
    dim = domain.dim if facets is None else domain.dim - 1
    members = domain.cells(cells) if facets is None else domain.facets(facets)
    owned = members[members < domain.mesh.topology.index_map(dim).size_local]
    domain.mesh.topology.create_connectivity(dim, domain.dim)
    nodes = dolfinx.mesh.entities_to_geometry(domain.mesh, dim, owned)
    return domain.mesh.geometry.x[nodes, : domain.dim]


def measure(domain, **group):
    points = corners(domain, **group)
    edges = points[:, 1:] - points[:, :1]
    sizes = np.linalg.svd(edges, compute_uv=False).prod(axis=1) / math.factorial(edges.shape[1])
    return domain.comm.allreduce(sizes.sum())
