"""A temperature change that differs from tile to tile."""

from collections.abc import Iterator
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem, la

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.geometry.tiles.window import Window
from gmsfem_dolfinx.memory import require_memory
from gmsfem_dolfinx.parallel import fail_together
from gmsfem_dolfinx.physics.fields import is_solution
from gmsfem_dolfinx.physics.nodes import Nodes
from gmsfem_dolfinx.physics.tiles.forces import Integrals, allowed_noise, sampled
from gmsfem_dolfinx.physics.tiles.mixtures import Mixture, compressed
from gmsfem_dolfinx.physics.tiles.tiling import Tiling
from gmsfem_dolfinx.tables import grouped

_FIELD = "temperature_change"


class TiledTemperature:
    """A function of the points, or a tiled Laplace solution, in all tiles. Collective.

    Attributes:
        term: Stands for it in forms on the atlas. It is zero but while they are assembled.
    """

    def __init__(self, domain: TiledDomain, data: Any) -> None:
        if not is_solution(data):
            space = fem.functionspace(domain._atlas.domain.mesh, ("Lagrange", 2))
        elif data.problem.domain is not domain or data.problem.system.atlas.space.value_shape:
            raise InputError(f"{_FIELD} must solve a Laplace problem on the same tiled domain")
        else:
            space = data.problem.system.atlas.space
        self.term, self._nodes = fem.Function(space), Nodes(space)
        self._tiling = tiling = Tiling(domain, self._nodes, np.zeros(domain.dim, dtype=bool))
        self._of_variant = grouped(tiling.variant_of_node, np.arange(self._nodes.owned))
        tables = self._gathered(domain.comm, data) if is_solution(data) else None
        with fail_together(domain.comm):
            self._mixtures = {
                variant: self._compressed(variant, tables[variant])
                if tables
                else self._sampled(variant, data)
                for variant in tiling.of_variant
            }

    def forces(self, integrals: Integrals, variant_of_node: np.ndarray) -> Iterator[Mixture]:
        """Those of a linear form that holds ``term``, on the nodes of its test function."""
        for variant, mixture in self._mixtures.items():
            if mixture.weights.size:
                forces = integrals.of(
                    mixture, self.term, np.flatnonzero(variant_of_node == variant)
                )
                self.term.x.array[:] = 0
                yield forces

    def on(self, window: Window) -> fem.Function:
        """Collective."""
        element = "Lagrange", self.term.ufl_element().degree
        function = fem.Function(fem.functionspace(window.domain.mesh, element))
        of_cell, cells = function.function_space.dofmap.list, np.arange(len(window.tiles))
        values, counts = function.x, function.copy().x
        for variant, some in grouped(self._tiling.variants[window.tiles], cells).items():
            tiles, rows = np.unique(window.tiles[some], return_inverse=True)
            nodes = self._of_variant[variant]
            table = self._mixtures[variant].at(tiles, nodes)[:, :, 0]
            columns = nodes.searchsorted(self._nodes.of_cell[window.cells[some]])
            values.array[of_cell[some]] = table[rows[:, None], columns]
            counts.array[of_cell[some]] = 1
        # A node's owner need not own any of its cells.
        for vector in (values, counts):
            vector.scatter_reverse(la.InsertMode.add)
            vector.scatter_forward()
        values.array[:] /= counts.array
        return function

    def _sampled(self, variant: int, function: Any) -> Mixture:
        tiles, nodes = self._tiling.of_variant[variant], self._of_variant[variant]
        return sampled(function, self._tiling, tiles, nodes, self._nodes.points[nodes], (), _FIELD)

    def _compressed(self, variant: int, table: np.ndarray) -> Mixture:
        tiles, nodes = self._tiling.of_variant[variant], self._of_variant[variant]

        def values_in(some: np.ndarray) -> np.ndarray:
            return table[tiles.searchsorted(some)]

        noise = allowed_noise(table.reshape(-1, 1))
        return compressed(values_in, tiles, nodes, 1, noise, f"the {_FIELD}")

    def _gathered(self, comm: MPI.Comm, solution: Any) -> dict[int, np.ndarray]:
        """By variant, the solution by tile and node."""
        tiles, nodes = self._tiling.of_variant, self._of_variant
        shapes = {variant: (len(tiles[variant]), len(nodes[variant])) for variant in tiles}
        needed = 8.0 * comm.size * sum(rows * columns for rows, columns in shapes.values())
        require_memory(comm, needed, f"{_FIELD} at all nodes", "Give a function of the points")
        tables = {variant: np.full(shape, -np.inf) for variant, shape in shapes.items()}
        with fail_together(comm):
            for part in solution._parts():
                variant = self._tiling.variant_of_node[part.nodes[0]]
                rows = tiles[variant].searchsorted(part.tiles)
                columns = nodes[variant].searchsorted(part.nodes)
                tables[variant][np.ix_(rows, columns)] = part.u[:, :, 0]
        for table in tables.values():
            comm.Allreduce(MPI.IN_PLACE, table, op=MPI.MAX)
        return tables
