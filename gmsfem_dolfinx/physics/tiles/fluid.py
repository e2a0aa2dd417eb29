"""A flow in a tiled domain: its openings, and the pressure that bears part of its load.

This is ``physics/hydrostatics.py`` for arrays, and finds the same discrete solution.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import ufl
from dolfinx import fem

from gmsfem_dolfinx.parallel import largest, summed
from gmsfem_dolfinx.physics.flow import net_flux_error
from gmsfem_dolfinx.physics.hydrostatics import BORNE, level_directions, on_fluxes, outer_squares
from gmsfem_dolfinx.physics.loads import CANCELLED
from gmsfem_dolfinx.physics.tiles.facets import Stretch
from gmsfem_dolfinx.physics.tiles.forces import Integrals, Source, assign
from gmsfem_dolfinx.physics.tiles.holds import Prescribed
from gmsfem_dolfinx.physics.tiles.mixtures import Mixture, reweighted
from gmsfem_dolfinx.physics.tiles.openings import Openings
from gmsfem_dolfinx.tables import grouped, means_by

if TYPE_CHECKING:
    from gmsfem_dolfinx.physics.tiles.system import TiledSystem


@dataclass(frozen=True)
class Head:
    """The pressure p₀ + g·(x − centre) in each body."""

    levels: np.ndarray
    gravity: np.ndarray
    centre: np.ndarray

    def at(self, bodies: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self.levels[bodies] + np.vecdot(self.gravity[bodies], points - self.centre)


class Fluid:
    """Parts loads into a pressure and the rest.

    Attributes:
        centroids: Of the atlas's cells.
    """

    def __init__(self, system: "TiledSystem") -> None:
        self._system, self._atlas, self._dim = system, system.atlas, system.domain.dim
        mesh, self._centre = system.atlas.domain.mesh, system.domain.box.mean(axis=0)
        self.openings = Openings(system, self._centre)
        self._volumes = system.atlas.by_cell(1 * ufl.dx(mesh))
        self.centroids = system.atlas.centroids()
        self._cells = grouped(system.pieces.of_cell, np.arange(len(self._volumes)))
        self._sizes = np.bincount(system.pieces.of_cell, self._volumes)[system.copies.things]
        middles = np.array([self._mean(self.centroids[at], at) for at in self._cells.values()])
        middles = middles[system.copies.things] + system.tiling.shifts(system.copies.tiles)
        self._copy_middles = middles - self._centre
        self._body_middles = self._body_means(self._copy_middles)

    def refuse_net_flux(self, prescribed: Prescribed) -> None:
        system, atlas = self._system, self._atlas
        if not self.openings.is_sealed.any():
            return
        net, gross = np.zeros((2, system.body_count))
        velocity = fem.Function(atlas.space)
        for variant, values in prescribed.rest.items():
            pieces = np.flatnonzero(system.pieces.labels == variant)
            bodies = system.bodies[system.copies.of(values.tiles[:, None], pieces)].ravel()
            for column, weights in enumerate(values.weights.T):
                assign(velocity, values, column)
                by_cell = atlas.by_cell(ufl.div(velocity) * ufl.dx)
                outflows = np.bincount(system.pieces.of_cell, by_cell)[pieces]
                sizes = np.bincount(system.pieces.of_cell, abs(by_cell))[pieces]
                amounts = abs(weights) + 1e-4 * prescribed.size  # The offset leaves round-off.
                net += np.bincount(bodies, np.outer(weights, outflows).ravel(), len(net))
                gross += np.bincount(bodies, np.outer(amounts, sizes).ravel(), len(net))
        if (leaking := self.openings.is_sealed & (abs(net) > 1e-10 * gross)).any():
            raise net_flux_error(net[leaking][0])

    def split(
        self, source: Source | None, outside: list[tuple[Stretch, Mixture]]
    ) -> tuple[Head, list[Mixture], float]:
        """The pressure; the forces that it leaves; and the energy norm of its own. Collective."""
        gravity = np.zeros((self._system.body_count, self._dim))
        inside: Iterable[Mixture] = ()
        on_openings, elsewhere = self.openings.taken_from(outside)
        if source is not None:
            forces = {variant: self._cell_means(source, variant) for variant in source.data}
            means = self._mean_forces(source, forces)
            allowed = np.diag(1.0 - self._system.tiling.wraps)
            directions = level_directions(self.openings.spreads(), self._spreads(), allowed)
            directions[self.openings.bear(means @ allowed, on_openings, BORNE)] = allowed
            gravity = np.vecdot(directions, means[:, None])
            inside = source.forces()
            if directions.any():
                inside = self._weightless(source, forces, directions, gravity)
        levels, left, size = self.openings.relieved(on_openings, gravity)
        levels -= self.openings.is_sealed * np.vecdot(gravity, self._body_middles)
        return Head(levels, gravity, self._centre), [*inside, *left, *elsewhere], size

    def _cell_means(self, source: Source, variant: int) -> np.ndarray:
        """By cell of the atlas, component and column."""
        space = fem.functionspace(self._atlas.domain.mesh, ("DG", 0, (self._dim,)))
        form = fem.form(ufl.dot(source.term, ufl.TestFunction(space)) * ufl.dx)
        columns = [fem.assemble_vector(form).array.copy() for _ in source.columns(variant)]
        totals = np.reshape(columns, (-1, len(self._volumes), self._dim)).transpose(1, 2, 0)
        return totals[space.dofmap.list[:, 0]] / self._volumes[:, None, None]

    def _mean_forces(self, source: Source, forces: dict[int, np.ndarray]) -> np.ndarray:
        """By body."""
        system = self._system
        sums = np.zeros((len(system.copies), self._dim + 1))
        for piece, cells in self._cells.items():
            if (data := source.data.get(variant := int(system.pieces.labels[piece]))) is not None:
                copies = system.copies.of(data.tiles, piece)
                sums[copies, :-1] = data.weights @ self._mean(forces[variant][cells], cells).T
                sums[copies, -1] = 1
        sums = summed(system.domain.comm, sums)
        return self._body_means(sums[:, :-1] / np.maximum(sums[:, -1:], 1), sums[:, -1] > 0)

    def _weightless(
        self,
        source: Source,
        forces: dict[int, np.ndarray],
        directions: np.ndarray,
        gravity: np.ndarray,
    ) -> list[Mixture]:
        """The forces of the source less gravity. What acts along the level directions meets only
        the velocity's fluxes."""
        system, identity = self._system, np.eye(self._dim)
        mesh, test = self._atlas.domain.mesh, ufl.TestFunction(self._atlas.space)
        matrices = fem.Function(fem.functionspace(mesh, ("DG", 0, identity.shape)))
        across = Integrals(self._atlas, ufl.dot(matrices * source.term, test) * ufl.dx)
        found, variations, left, whole = [], [], 0.0, 0.0
        for piece, tiles, weights, direction in self._alike(source, directions):
            cells, variant = self._cells[piece], int(system.pieces.labels[piece])
            nodes = np.unique(self._atlas.nodes.of_cell[cells])
            if weights.size and not np.array_equal(direction, identity):
                _fill(matrices, cells, (identity - direction).ravel())
                columns = np.stack([across.at(nodes) for _ in source.columns(variant)], axis=2)
                found.append(Mixture(tiles, nodes, weights, columns))
            bodies = system.bodies[system.copies.of(tiles, piece)]
            weights, turn = reweighted(np.hstack([weights, -gravity[bodies]]))
            units = np.tile(identity, (len(cells), 1, 1))
            terms = np.concatenate([direction @ forces[variant][cells], units], axis=2)
            variations.append(Mixture(tiles, cells, weights, terms @ turn))
            peaks = abs(weights).max(axis=0, initial=0)
            left = (abs(terms @ turn) * peaks).max(initial=left)
            whole = (abs(terms) @ abs(turn) * peaks).max(initial=whole)
        left, whole = (largest(system.domain.comm, np.array(size)) for size in (left, whole))
        return [*found, *self._on_fluxes(variations)] if left > CANCELLED * whole else found

    def _on_fluxes(self, variations: list[Mixture]) -> Iterator[Mixture]:
        """The forces on the facet fluxes, of mixtures that have cells for nodes."""
        vectors = fem.Function(fem.functionspace(self._atlas.domain.mesh, ("DG", 0, (self._dim,))))
        along = Integrals(self._atlas, on_fluxes(vectors, ufl.TestFunction(self._atlas.space)))
        for variation in variations:
            nodes = np.unique(self._atlas.nodes.of_cell[variation.nodes])
            columns = np.empty((len(nodes), *variation.columns.shape[1:]))
            for k in range(columns.shape[2]):
                _fill(vectors, variation.nodes, variation.columns[:, :, k])
                columns[:, :, k] = along.at(nodes)
            yield Mixture(variation.tiles, nodes, variation.weights, columns)

    def _alike(
        self, source: Source, directions: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
        """Each piece with some of its tiles, the source's weights there, and their directions."""
        system = self._system
        distinct, of_body = np.unique(directions.round(14), axis=0, return_inverse=True)
        for piece in self._cells:
            if (data := source.data.get(int(system.pieces.labels[piece]))) is not None:
                numbers = of_body[system.bodies[system.copies.of(data.tiles, piece)]]
                for number, rows in grouped(numbers, np.arange(len(numbers))).items():
                    yield piece, data.tiles[rows], data.weights[rows], distinct[number]

    def _spreads(self) -> np.ndarray:
        """The covariance of each body's centroids."""
        system, within = self._system, []
        for cells in self._cells.values():
            arms = self.centroids[cells] - self._mean(self.centroids[cells], cells)
            within.append(self._mean(outer_squares(arms), cells))
        between = outer_squares(self._copy_middles - self._body_middles[system.bodies])
        squares = np.array(within)[system.copies.things] + between
        return self._body_means(squares).reshape(-1, self._dim, self._dim)

    def _mean(self, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
        shares = self._volumes[cells] / self._volumes[cells].sum()
        return rows[0] + np.tensordot(shares, rows - rows[0], 1)

    def _body_means(self, rows: np.ndarray, known: np.ndarray | bool = True) -> np.ndarray:
        """From a row for each copy of a piece."""
        return means_by(self._system.bodies, rows, self._sizes * known, self._system.body_count)


def _fill(function: fem.Function, cells: np.ndarray, rows: np.ndarray) -> None:
    function.x.array[:] = 0
    dofmap = function.function_space.dofmap
    function.x.array.reshape(-1, dofmap.bs)[dofmap.list[cells, 0]] = rows
