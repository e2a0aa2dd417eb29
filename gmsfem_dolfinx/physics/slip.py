"""Slip: at each node of a wall, one component follows from the others, so that u·n = 0."""

from dataclasses import dataclass

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.simplices import outward_normals
from gmsfem_dolfinx.physics.nodes import Surface

# Normals that scatter by more than this variance, as two at 33° do, meet in a corner.
_CORNER = 0.08


def unit_normals(mesh: dolfinx.mesh.Mesh, facets: np.ndarray) -> np.ndarray:
    """The outward one of each of some boundary facets."""
    dim, x = mesh.topology.dim, mesh.geometry.x[:, : mesh.topology.dim]
    links = mesh.topology.connectivity(dim - 1, dim)
    cells = mesh.geometry.dofmaps[0][links.array[links.offsets[facets]]]
    corners = dolfinx.mesh.entities_to_geometry(mesh, dim - 1, facets.astype(np.int32))
    return outward_normals(x[corners], x[cells].mean(axis=1))[0]


def is_flat(domain: Domain, facets: np.ndarray) -> bool:
    """Whether a boundary's facets are all parallel. Collective."""
    normals = np.concatenate(domain.comm.allgather(unit_normals(domain.mesh, facets)))
    return bool(abs(normals @ normals[:1].T).min(initial=1) > 1 - 1e-8)


def faced_axes(domain: Domain, facets: np.ndarray) -> np.ndarray:
    """Those along which a wall can push. Collective."""
    faces = (abs(unit_normals(domain.mesh, facets)) > 1e-9).any(axis=0)
    return np.flatnonzero(np.any(domain.comm.allgather(faces), axis=0))


def wall_sums(space: fem.FunctionSpace, facets: np.ndarray) -> np.ndarray:
    """By node, this rank's share of what tells its normals. It never communicates.

    That is Σ [1, n][1, n]ᵀ over its facets, and one more row with ∫ φ n for its shape function φ.
    """
    mesh, dim, surface = space.mesh, space.mesh.topology.dim, Surface.of(space, facets)
    tags = dolfinx.mesh.meshtags(mesh, dim - 1, np.unique(facets).astype(np.int32), 1)
    flux = ufl.dot(ufl.TestFunction(space), ufl.FacetNormal(mesh))
    fluxes = fem.assemble_vector(fem.form(flux * ufl.ds(1, domain=mesh, subdomain_data=tags))).array
    sums = np.zeros((len(fluxes) // dim, dim + 2, dim + 1))
    padded = np.pad(unit_normals(mesh, surface.facets), ((0, 0), (1, 0)), constant_values=1)
    np.add.at(sums[:, :-1], surface.nodes, (padded[:, :, None] * padded[:, None])[:, None])
    fluxes = fluxes.reshape(-1, dim)
    largest = np.linalg.norm(fluxes[surface.nodes], axis=2).max(axis=1, keepdims=True, initial=0)
    np.add.at(sums[:, -1, 0], surface.nodes, largest)
    sums[surface.nodes, -1, 1:] = fluxes[surface.nodes]
    return sums


@dataclass(frozen=True)
class Slipping:
    """Nodes on slip walls.

    Attributes:
        maps: For each, the matrix that turns any value into one that slips. It keeps the prescribed
            components and as many others as it can, and ignores the rest.
    """

    nodes: np.ndarray
    maps: np.ndarray

    @classmethod
    def of(cls, sums: np.ndarray, prescribed: np.ndarray) -> "Slipping":
        """From the whole :func:`wall_sums`, and a mask by node and component."""
        nodes, dim = np.flatnonzero(sums[:, 0, 0]), prescribed.shape[1]
        maps, each = np.tile(np.eye(dim), (len(nodes), 1, 1)), np.arange(len(nodes))
        # Round-off must not choose between equal components.
        preferences = ~prescribed[nodes] * (1 - 0.013 * np.arange(dim))
        for normals in _blocked_directions(sums[nodes]):
            left = np.vecdot(maps.mT, normals[:, None])
            chosen = (abs(left) * preferences).argmax(axis=1)
            pivots = left[each, chosen] * (preferences[each, chosen] > 0)
            ratios = left / np.where(abs(pivots) > 1e-6, pivots, np.inf)[:, None]
            maps = maps - maps[each, :, chosen, None] * ratios[:, None]
        return cls(nodes, maps)

    @property
    def dependent(self) -> np.ndarray:
        """By node of these and component, whether it follows from the others."""
        return ~self.maps.any(axis=1)

    def completed(self, rows: np.ndarray) -> np.ndarray:
        """Values by node, and perhaps by field last, with the dependent components filled in."""
        return self._times(self.maps, rows)

    def folded(self, rows: np.ndarray) -> np.ndarray:
        """The transpose: forces, less what the walls bear."""
        return self._times(self.maps.mT, rows)

    def among(self, nodes: np.ndarray) -> "Slipping":
        """Those in a list of nodes, by their places in it."""
        places = np.flatnonzero(np.isin(nodes, self.nodes))
        return Slipping(places, self.maps[self.nodes.searchsorted(nodes[places])])

    def matrix(self, count: int) -> sparse.csr_array:
        """:meth:`completed` for the unknowns of ``count`` nodes."""
        tiles = np.tile(np.eye(self.maps.shape[1]), (count, 1, 1))
        tiles[self.nodes] = self.maps
        matrix = sparse.bsr_array((tiles, np.arange(count), np.arange(count + 1))).tocsr()
        matrix.eliminate_zeros()
        return matrix

    def _times(self, maps: np.ndarray, rows: np.ndarray) -> np.ndarray:
        if not (count := self.nodes.searchsorted(len(rows))):
            return rows
        result, at = rows.copy(), self.nodes[:count]
        result[at] = np.einsum("nij,nj...->ni...", maps[:count], rows[at])
        return result


def _blocked_directions(sums: np.ndarray) -> list[np.ndarray]:
    """Unit or zero vectors by node: the normal, and the directions across a corner.

    The normal is that of ∫ φ n, with which no fluid passes the wall and a curved one does not jam.
    """
    moments, scales, fluxes = sums[:, :-1] / sums[:, :1, :1], sums[:, -1, :1], sums[:, -1, 1:]
    means = moments[:, 0, 1:]
    # The shape function at a vertex of a quadratic triangle has no integral.
    normals = np.where(_lengths(fluxes) > 1e-6 * scales, fluxes / scales, means)
    normals /= np.where(_lengths(normals) > 1e-6, _lengths(normals), np.inf)
    variances, axes = np.linalg.eigh(moments[:, 1:, 1:] - means[:, :, None] * means[:, None])
    directions = normals, *np.moveaxis(axes * (variances > _CORNER)[:, None], 2, 0)
    return [rows * (abs(rows) > 1e-15) for rows in directions]


def _lengths(rows: np.ndarray) -> np.ndarray:
    return np.linalg.norm(rows, axis=1, keepdims=True)
