"""Slip on a tiled domain. A joint's normals come from all the tiles that meet in it."""

from collections.abc import Iterator

import numpy as np

from gmsfem_dolfinx.geometry.keys import row_keys, sum_keys
from gmsfem_dolfinx.physics.slip import Slipping, wall_sums
from gmsfem_dolfinx.physics.system import FineSystem
from gmsfem_dolfinx.physics.tiles.facets import Facets, Stretch
from gmsfem_dolfinx.physics.tiles.patches import Patches
from gmsfem_dolfinx.tables import grouped


class TiledSlip:
    """The maps of :class:`Slipping`, once for each sort of joint. It never communicates.

    Attributes:
        keys: By joint: equal where the maps are, and zero off the walls.
    """

    def __init__(
        self,
        atlas: FineSystem,
        facets: Facets,
        patches: Patches,
        stretches: list[Stretch],
        fixed: np.ndarray,
    ) -> None:
        self._patches, self._width = patches, atlas.nodes.width
        self._touched: list[tuple[np.ndarray, int]] = []
        self.keys = np.zeros(len(fixed), dtype=np.uint64)
        shares = []
        for stretch in stretches:
            sums = wall_sums(atlas.space, stretch.facets)
            for patch in np.unique(patches.of_node[facets.nodes(stretch.facets)]).tolist():
                joints = patches.joints[patches.copies.of(stretch.tiles, patch)]
                key = row_keys(patches.keys[[patch]], facets.key(stretch))
                self.keys += sum_keys(joints, key.repeat(len(joints)), len(fixed))
                self._touched.append((stretch.tiles, patch))
                shares.append((joints, sums[patches.nodes[patch]]))
        slipping = np.flatnonzero(self.keys)
        self.keys[slipping] = row_keys(self.keys[slipping], *fixed[slipping].T)
        self._maps: dict[int, np.ndarray] = {}
        for joint in slipping[np.unique(self.keys[slipping], return_index=True)[1]]:
            sums = np.sum([n * own for at, own in shares if (n := np.sum(at == joint))], axis=0)
            prescribed = np.tile(fixed[joint], (len(sums), 1))
            self._maps[int(self.keys[joint])] = Slipping.of(sums, prescribed).maps

    def __bool__(self) -> bool:
        return bool(self._maps)

    def at(self, tile: int, nodes: np.ndarray) -> Slipping:
        """For some nodes in a tile, by their places in that list."""
        keys = self.keys[self._patches.joints_at(np.array(tile), nodes)]
        places = np.flatnonzero(keys)
        maps = np.empty((len(places), self._width, self._width))
        for key, rows in grouped(keys[places], np.arange(len(places))).items():
            maps[rows] = self._maps[key][self._patches.ordinals[nodes[places[rows]]]]
        return Slipping(places, maps)

    def walls(self) -> Iterator[tuple[np.ndarray, int, np.ndarray]]:
        """Each patch on a wall, with some tiles in which it has the same maps, and those."""
        patches = self._patches
        for tiles, patch in self._touched:
            keys = self.keys[patches.joints[patches.copies.of(tiles, patch)]]
            for key, alike in grouped(keys, tiles).items():
                yield alike, patch, self._maps[key]
