"""Linear maps from the field on a part of the atlas to what an overview keeps of it."""

from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.tables import unknowns_of

# So many fields and their readings stay in the cache.
_FIELDS_AT_ONCE = 16


class Gauge(NamedTuple):
    """For one part. Its *intensity* is the von Mises stress, the size of the flux, or the speed.

    Attributes:
        cell_volumes, node_volumes: The weights that integrate p and u.
        points: Where the intensity is read: the cells' midpoints or, for the speed, the nodes.
        vectors: From the unknowns to vectors as long as the intensity, by component and point.
        at_rest: What a thermal strain adds to those, as a column; or None.
    """

    cell_volumes: np.ndarray
    node_volumes: np.ndarray
    points: np.ndarray
    vectors: sparse.csr_array
    at_rest: np.ndarray | None

    def squares(self, u: np.ndarray) -> np.ndarray:
        """The squared intensity by point and field, for ``u`` by field, node and component."""
        # In single precision, the gradient in a stiff material would drown in round-off.
        vectors = self.vectors @ np.ascontiguousarray(u.reshape(len(u), -1).T)
        if self.at_rest is not None:
            vectors += self.at_rest
        vectors = vectors.reshape(-1, len(self.points), len(u))
        return np.einsum("cpf,cpf->pf", vectors, vectors)

    def peaks(self, u: np.ndarray) -> np.ndarray:
        """The largest intensity of each field."""
        batches = np.split(u, range(_FIELDS_AT_ONCE, len(u), _FIELDS_AT_ONCE))
        return np.sqrt(np.concatenate([self.squares(batch).max(axis=0) for batch in batches]))


class Gauges:
    """Makes the gauges of an atlas's parts. Not collective.

    Attributes:
        intensity: "von_mises", "flux" or "speed".
    """

    def __init__(self, atlas: FineSystem) -> None:
        self._atlas, mesh, dim = atlas, atlas.domain.mesh, atlas.domain.dim
        u, self._midpoint = ufl.TrialFunction(atlas.space), np.full((1, dim), 1 / (dim + 1))
        self.intensity, vector = _intensity(atlas, u)
        self._vector = (
            None if vector is None else fem.Expression(vector, self._midpoint, comm=mesh.comm)
        )
        self._integrals, self._at_rest = _integrals(atlas), None
        if atlas.problem.strain_load(u) is not None:
            _, at_rest = _intensity(atlas, fem.Function(atlas.space))
            self._at_rest = fem.Expression(at_rest, self._midpoint, comm=mesh.comm)

    def of(self, nodes: np.ndarray, cells: np.ndarray) -> Gauge:
        mesh, width = self._atlas.domain.mesh, self._atlas.nodes.width
        if self._vector is None:
            points, count = self._atlas.nodes.points[nodes], len(nodes) * width
            by_component = np.arange(count).reshape(-1, width).T.ravel()
            vectors = sparse.eye_array(count, format="csr")[by_component]
            at_rest = None
        else:
            points = mesh.geometry.x[mesh.geometry.dofmaps[0][cells]].mean(axis=1)
            vectors, at_rest = self._at_midpoints(self._vector, cells)
            vectors = vectors[:, unknowns_of(nodes, width)]
        integrals, dim = self._integrals[cells], self._atlas.domain.dim
        return Gauge(
            integrals.sum(axis=1), integrals.sum(axis=0)[nodes], points[:, :dim], vectors, at_rest
        )

    def _at_midpoints(
        self, vector: fem.Expression, cells: np.ndarray
    ) -> tuple[sparse.csr_array, np.ndarray | None]:
        nodes = self._atlas.nodes
        unknowns = unknowns_of(nodes.of_cell[cells].ravel(), nodes.width).reshape(len(cells), -1)
        local = vector.eval(self._atlas.domain.mesh, cells.astype(np.int32))
        local, at_rest = local.reshape(len(cells), -1, unknowns.shape[1]), None
        if self._at_rest is None:
            local = _fewest_components(local)
        else:
            at_rest = self._at_rest.eval(self._atlas.domain.mesh, cells.astype(np.int32))
            local, at_rest = local.swapaxes(0, 1), at_rest.reshape(len(cells), -1).T.reshape(-1, 1)
        columns = np.broadcast_to(unknowns, local.shape).ravel()
        starts = np.arange(0, local.size + 1, unknowns.shape[1])
        shape = len(starts) - 1, nodes.owned * nodes.width
        return sparse.csr_array((local.ravel(), columns, starts), shape=shape), at_rest


def _integrals(atlas: FineSystem) -> sparse.csr_array:
    """Of each node's shape function over each cell, by cell and node."""
    space, width = atlas.space, atlas.nodes.width
    constants = fem.functionspace(space.mesh, ("DG", 0, tuple(space.value_shape)))
    form = fem.form(ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(constants)) * ufl.dx)
    matrix = sparse.csr_array(fem.assemble_matrix(form).to_scipy())
    return matrix[width * constants.dofmap.list[:, 0]][:, ::width]


def _intensity(atlas: FineSystem, u: ufl.core.expr.Expr) -> tuple[str, ufl.core.expr.Expr | None]:
    """Its name, and the linear expression whose length it is, unless that is u itself."""
    derived = atlas.problem.derived_fields(u)
    if "stress" in derived:
        return "von_mises", 1.5**0.5 * ufl.dev(derived["stress"])
    return ("flux", derived["flux"]) if "flux" in derived else ("speed", None)


def _fewest_components(local: np.ndarray) -> np.ndarray:
    """Maps by cell, component and unknown, as maps by component, cell and unknown that give the
    same lengths. Of a deviator's nine components, three or five remain."""
    scaled = local / abs(local).max(axis=(1, 2), keepdims=True)
    sizes, directions = np.linalg.eigh(np.tensordot(scaled, scaled, ((0, 2), (0, 2))))
    return np.tensordot(directions[:, sizes > 1e-14 * sizes[-1]], local, (0, 1))
