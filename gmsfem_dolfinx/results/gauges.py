"""Linear maps from the field on a part of the atlas to what an overview keeps of it."""

from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse
from ufl.algorithms import expand_derivatives

from gmsfem_dolfinx.parallel import fail_together
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.physics.tiles.system import TiledSystem
from gmsfem_dolfinx.results.peaks import intensity_of, reading_places, reading_points
from gmsfem_dolfinx.tables import unknowns_of

# So many fields and their readings stay in the cache.
_FIELDS_AT_ONCE = 16

# A gauge's points, vectors and at_rest.
type _Readings = tuple[np.ndarray, sparse.csr_array, np.ndarray | None]


class Gauge(NamedTuple):
    """For one part. Its *intensity* is the von Mises stress, the size of the flux, or the speed.

    Attributes:
        cell_volumes, node_volumes: The weights that integrate p and u.
        points: Where the intensity is read: in the cells or, for the speed, at the nodes.
        vectors: From the unknowns to vectors as long as the intensity, by component and point.
        at_rest: What those vectors are where u is zero, as under a thermal strain, if not zero.
    """

    cell_volumes: np.ndarray
    node_volumes: np.ndarray
    points: np.ndarray
    vectors: sparse.csr_array
    at_rest: np.ndarray | None = None

    @property
    def peak_at_rest(self) -> float:
        return float(self.peaks(np.zeros((1, self.vectors.shape[1])))[0])

    def linear(self) -> "Gauge":
        return self._replace(at_rest=None)

    def squares(self, u: np.ndarray) -> np.ndarray:
        """The squared intensity by point and field, for ``u`` by field, node and component."""
        # In single precision, the gradient in a stiff material would drown in round-off.
        vectors = self.vectors @ np.ascontiguousarray(u.reshape(len(u), -1).T)
        if self.at_rest is not None:
            vectors += self.at_rest[:, None]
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
        self._atlas, self._places, u = atlas, reading_places(atlas), fem.Function(atlas.space)
        self.intensity, vector = intensity_of(atlas, u)
        self._expressions = []
        if vector is not None:
            slope = expand_derivatives(ufl.derivative(vector, u, ufl.TrialFunction(atlas.space)))
            comm = atlas.domain.comm
            self._expressions = [
                fem.Expression(e, self._places, comm=comm) for e in (slope, vector)
            ]
        self._integrals = _integrals(atlas)
        self._made: dict[int, Gauge] = {}

    def of(self, part: int, nodes: np.ndarray, cells: np.ndarray) -> Gauge:
        if part not in self._made:
            read = self._in_cells(nodes, cells) if self._expressions else self._at_nodes(nodes)
            integrals = self._integrals[cells]
            self._made[part] = Gauge(integrals.sum(axis=1), integrals.sum(axis=0)[nodes], *read)
        return self._made[part]

    def _at_nodes(self, nodes: np.ndarray) -> _Readings:
        atlas, width = self._atlas, self._atlas.nodes.width
        by_component = np.arange(len(nodes) * width).reshape(-1, width).T.ravel()
        vectors = sparse.eye_array(len(by_component), format="csr")[by_component]
        return atlas.nodes.points[nodes, : atlas.domain.dim], vectors, None

    def _in_cells(self, nodes: np.ndarray, cells: np.ndarray) -> _Readings:
        atlas, width, count = self._atlas, self._atlas.nodes.width, len(self._places)
        of_point = atlas.nodes.of_cell[cells].repeat(count, axis=0)
        unknowns = unknowns_of(of_point.ravel(), width).reshape(len(of_point), -1)
        slopes, at_rest = (
            one.eval(atlas.domain.mesh, cells.astype(np.int32)) for one in self._expressions
        )
        slopes = slopes.reshape(len(unknowns), -1, unknowns.shape[1])
        at_rest = at_rest.reshape(len(unknowns), -1)
        directions = _fewest_components(slopes, at_rest[:, :, None])
        local = np.tensordot(directions, slopes, (0, 1))
        at_rest = (at_rest @ directions).T.ravel()
        columns = np.broadcast_to(unknowns, local.shape).ravel()
        starts = np.arange(0, local.size + 1, unknowns.shape[1])
        shape = len(starts) - 1, atlas.nodes.owned * width
        vectors = sparse.csr_array((local.ravel(), columns, starts), shape=shape)
        points = reading_points(atlas, cells, count)
        return points, vectors[:, unknowns_of(nodes, width)], at_rest if at_rest.any() else None


def gauges_of(system: TiledSystem) -> Gauges:
    """Collective. Ranks that compile the same forms at once would wait on each other's files."""
    comm = system.domain.comm
    with fail_together(comm):
        first = Gauges(system.atlas) if comm.rank == 0 else None
    with fail_together(comm):
        return first or Gauges(system.atlas)


def _integrals(atlas: FineSystem) -> sparse.csr_array:
    """Of each node's shape function over each cell, by cell and node."""
    space, width = atlas.space, atlas.nodes.width
    constants = fem.functionspace(space.mesh, ("DG", 0, tuple(space.value_shape)))
    form = fem.form(ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(constants)) * ufl.dx)
    matrix = sparse.csr_array(fem.assemble_matrix(form).to_scipy())
    return matrix[width * constants.dofmap.list[:, 0]][:, ::width]


def _fewest_components(*maps: np.ndarray) -> np.ndarray:
    """For maps by point, component and unknown, orthonormal columns that span all their values.
    Of a deviator's nine components, three or five remain."""
    sums = np.zeros((maps[0].shape[1],) * 2)
    for local in maps:
        scaled = local / np.maximum(
            abs(local).max(axis=(1, 2), keepdims=True), np.finfo(float).tiny
        )
        sums += np.tensordot(scaled, scaled, ((0, 2), (0, 2)))
    sizes, directions = np.linalg.eigh(sums)
    return directions[:, sizes > 1e-14 * sizes[-1]]
