"""The value of a field at given points."""

from collections.abc import Iterable

import dolfinx
import numpy as np

from gmsfem_dolfinx.decomposition.tiled.part_fields import PartField
from gmsfem_dolfinx.geometry.locating import Located
from gmsfem_dolfinx.parallel import fail_together, one_thread, summed
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.tables import grouped


class Probes(Located):
    """On the border of several cells a point takes the mean of their values, which differ only in
    a flow whose velocity jumps."""

    def read(self, system: FineSystem, u: dolfinx.fem.Function) -> np.ndarray:
        """The values of a function on the domain's mesh."""
        values = system.nodes.rows(u.x.array)[system.nodes.of_cell[self.hits.cells]]
        return self._means(system, values)

    def read_tiles(self, atlas: FineSystem, fields: Iterable[PartField]) -> np.ndarray:
        """Those of a tiled field, given this rank's share of it in ``tiles``."""
        cells, of_cell = self.hits.cells, atlas.nodes.of_cell
        values = np.zeros((len(cells), of_cell.shape[1], atlas.nodes.width))
        in_tile, numbers = (
            grouped(self.tiles, np.arange(len(cells))),
            np.zeros(atlas.nodes.owned, dtype=int),
        )
        with fail_together(self._comm), one_thread():
            for field in fields:
                numbers[field.nodes] = np.arange(len(field.nodes))
                for tile, u in zip(field.tiles.tolist(), field.u, strict=True):
                    if (hits := in_tile.get(tile)) is not None:
                        hits = hits[np.isin(cells[hits], field.cells)]
                        values[hits] = u[numbers[of_cell[cells[hits]]]]
        return self._means(atlas, values)

    def _means(self, system: FineSystem, values: np.ndarray) -> np.ndarray:
        """From the values by hit, node of its cell and component."""
        sums = np.zeros((len(self.counts), system.nodes.width))
        np.add.at(sums, self.hits.points, np.sum(self.shapes(system.space) * values, axis=1))
        means = summed(self._comm, sums) / self.counts[:, None]
        return means.reshape((*self._shape, *system.space.value_shape))[()]
