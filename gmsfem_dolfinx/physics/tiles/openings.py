"""The boundaries through which fluid can leave a tiled domain, and the pressures on them."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import dolfinx
import numpy as np
import ufl

from gmsfem_dolfinx.physics.hydrostatics import outer_squares
from gmsfem_dolfinx.physics.loads import CANCELLED
from gmsfem_dolfinx.physics.tiles.facets import Stretch
from gmsfem_dolfinx.physics.tiles.forces import Integrals
from gmsfem_dolfinx.physics.tiles.mixtures import Mixture, compressed
from gmsfem_dolfinx.tables import grouped, means_by

if TYPE_CHECKING:
    from gmsfem_dolfinx.physics.tiles.system import TiledSystem

_TINY = np.finfo(float).tiny

# Forces on each opening, by tile, node and component.
type Forces = list[np.ndarray]


class _Opening(NamedTuple):
    """The open facets of a stretch, in tiles in which they are the same.

    Attributes:
        bodies: By tile and node.
        free: By tile, node and component.
        moments: ∫ v·n and ∫ (x − centre) v·n in the atlas, by node, component and moment.
    """

    stretch: Stretch
    nodes: np.ndarray
    bodies: np.ndarray
    free: np.ndarray
    moments: np.ndarray


class Openings:
    """Every rank holds their forces node by node, so that equal pressures cancel exactly.

    Attributes:
        is_open: By joint.
        is_sealed: By body.
    """

    def __init__(self, system: "TiledSystem", centre: np.ndarray) -> None:
        self._system, self._centre, self._count = system, centre, system.body_count
        self.is_open = np.zeros(len(system.fixed), dtype=bool)
        leaky = [
            one for one in system.facets.exposed(system.boundary.slipping) if self._mark_open(one)
        ]
        self._openings = [opening for one in leaky for opening in self._openings_in(one)]
        self._normals = self._pushes(np.ones(self._count), np.zeros((self._count, len(centre))))
        self.is_sealed = self._products(self._normals, self._normals) == 0

    def taken_from(self, outside: list[tuple[Stretch, Mixture]]) -> tuple[Forces, list[Mixture]]:
        """Boundary forces, parted into those on the nodes of the openings and the others."""
        taken, left = [np.zeros(one.free.shape) for one in self._openings], []
        for stretch, forces in outside:
            tiles = forces.tiles
            for opening, total in zip(self._openings, taken, strict=True):
                if opening.stretch[:2] == stretch[:2]:
                    total += forces.at(opening.stretch.tiles, opening.nodes) * opening.free
                    tiles = np.setdiff1d(tiles, opening.stretch.tiles)
            if len(tiles):
                left.append(Mixture(tiles, forces.nodes, forces.weights_of(tiles), forces.columns))
        return taken, left

    def spreads(self) -> np.ndarray:
        """By body, the covariance of the corners of its open facets."""
        system, dim = self._system, len(self._centre)
        mesh, bodies, points = system.atlas.domain.mesh, [np.empty(0, int)], [np.empty((0, 3))]
        for (_, _, facets, tiles), *_ in self._openings:
            corners = dolfinx.mesh.entities_to_geometry(mesh, dim - 1, facets).ravel()
            pieces = system.pieces.of_cell[system.facets.cells[facets]].repeat(dim)
            bodies.append(system.bodies[system.copies.of(tiles[:, None], pieces)].ravel())
            points.append(system.tiling.points(tiles, mesh.geometry.x[corners]))
        of_point, arms = np.concatenate(bodies), np.vstack(points)[:, :dim] - self._centre
        arms -= means_by(of_point, arms, np.ones(len(arms)), self._count)[of_point]
        spreads = means_by(of_point, outer_squares(arms), np.ones(len(arms)), self._count)
        return spreads.reshape(-1, dim, dim)

    def bear(self, means: np.ndarray, outside: Forces, share: float) -> np.ndarray:
        """By body: whether the forces on its openings leave less than a share of its mean force."""
        weight = self._pushes(np.zeros(self._count), means)
        left, whole = (self._levelled(rows)[1] for rows in (_added(outside, weight), weight))
        uneven = self._products(whole, whole) > 1e-20 * self._products(weight, weight)
        return uneven & (self._products(left, left) < share**2 * self._products(whole, whole))

    def relieved(
        self, outside: Forces, gravity: np.ndarray
    ) -> tuple[np.ndarray, list[Mixture], float]:
        """The level p₀ of each body; the forces that p₀ + g·x leaves; and the norm of its own."""
        system = self._system
        levels, left = self._levelled(_added(outside, self._pushes(np.zeros(self._count), gravity)))
        sizes = abs(levels) + abs(gravity) @ np.ptp(system.domain.box, axis=0)
        borne = [abs(rows) for rows in self._pushes(sizes, 0 * gravity)]
        most, rest = (max((abs(rows).max() for rows in one), default=0) for one in (borne, left))
        energy, found = 0.0, []
        for (stretch, nodes, *_), own, rows in zip(self._openings, borne, left, strict=True):
            energy += np.sum(own**2 / system.diagonal[nodes]) if most else 0
            if rest > CANCELLED * most:
                found.append(_mixture(rows, stretch.tiles, nodes, 1e-15 * rest + 2e-16 * most))
        return levels, found, energy**0.5

    def _mark_open(self, stretch: Stretch) -> bool:
        """Mark the joints whose free components carry a flux, and say whether any is free."""
        system = self._system
        nodes = np.unique(system.facets.nodes(stretch.facets))
        joints = system.patches.joints_of(stretch.tiles, nodes)
        if system.fixed[joints].all():
            return False
        flux = abs(self._integrals(stretch.facets, 1).at(nodes))
        patches, of_node = np.unique(system.patches.of_node[nodes], return_inverse=True)
        carries = np.zeros((len(patches), flux.shape[1]), dtype=bool)
        np.logical_or.at(carries, of_node, flux > 1e-8 * flux.sum(axis=1)[:, None])
        carries = np.tile(carries, (len(stretch.tiles), 1))
        self.is_open[joints[(carries & ~system.fixed[joints]).any(axis=1)]] = True
        return True

    def _openings_in(self, stretch: Stretch) -> Iterator[_Opening]:
        """A facet is open if the node inside it is."""
        system = self._system
        middles = system.facets.nodes(stretch.facets)[:, -1]
        patches, of_facet = np.unique(system.patches.of_node[middles], return_inverse=True)
        joints = system.patches.joints[system.patches.copies.of(stretch.tiles[:, None], patches)]
        patterns, of_tile = np.unique(self.is_open[joints], axis=0, return_inverse=True)
        cells = system.facets.cells[stretch.facets]
        nodes, firsts = np.unique(system.atlas.nodes.of_cell[cells], return_index=True)
        pieces = system.pieces.of_cell[cells[firsts // system.atlas.nodes.of_cell.shape[1]]]
        mesh = system.atlas.domain.mesh
        arms = ufl.SpatialCoordinate(mesh) - dolfinx.fem.Constant(mesh, self._centre)
        for pattern, tiles in grouped(of_tile, stretch.tiles).items():
            if len(facets := stretch.facets[patterns[pattern][of_facet]]):
                moments = [self._integrals(facets, factor).at(nodes) for factor in (1, *arms)]
                yield _Opening(
                    stretch._replace(facets=facets, tiles=tiles),
                    nodes,
                    system.bodies[system.copies.of(tiles[:, None], pieces)],
                    ~system.fixed[system.patches.joints_at(tiles[:, None], nodes)],
                    np.stack(moments, axis=2),
                )

    def _integrals(self, facets: np.ndarray, factor: ufl.core.expr.Expr | int) -> Integrals:
        atlas, mesh = self._system.atlas, self._system.atlas.domain.mesh
        tags = dolfinx.mesh.meshtags(mesh, mesh.topology.dim - 1, facets, 1)
        flux = ufl.dot(ufl.TestFunction(atlas.space), ufl.FacetNormal(mesh))
        return Integrals(atlas, factor * flux * ufl.ds(1, domain=mesh, subdomain_data=tags))

    def _pushes(self, levels: np.ndarray, gravity: np.ndarray) -> Forces:
        """∫ (p₀ + g·x) v·n, for p₀ and g by body."""
        pushes = []
        for stretch, _, bodies, free, moments in self._openings:
            shifts = self._system.tiling.shifts(stretch.tiles)[:, None]
            level = levels[bodies] + np.vecdot(gravity[bodies], shifts)
            slope = np.vecdot(moments[:, :, 1:], gravity[bodies][:, :, None])
            pushes.append((level[:, :, None] * moments[:, :, 0] + slope) * free)
        return pushes

    def _levelled(self, forces: Forces) -> tuple[np.ndarray, Forces]:
        """By body, the multiple of the normals that cancels most of some forces; and the rest."""
        squares, levels = np.maximum(self._products(self._normals, self._normals), _TINY), 0.0
        left = forces
        for _ in range(2):
            levels -= self._products(left, self._normals) / squares
            left = _added(forces, self._pushes(levels, np.zeros((self._count, len(self._centre)))))
        return np.asarray(levels), left

    def _products(self, left: Forces, right: Forces) -> np.ndarray:
        total = np.zeros(self._count)
        for opening, one, other in zip(self._openings, left, right, strict=True):
            total += np.bincount(opening.bodies.ravel(), np.vecdot(one, other).ravel(), self._count)
        return total


def _added(one: Forces, other: Forces) -> Forces:
    return [left + right for left, right in zip(one, other, strict=True)]


def _mixture(forces: np.ndarray, tiles: np.ndarray, nodes: np.ndarray, noise: float) -> Mixture:
    def values_in(some: np.ndarray) -> np.ndarray:
        return forces[tiles.searchsorted(some)]

    return compressed(values_in, tiles, nodes, forces.shape[2], noise, "the boundary data")
