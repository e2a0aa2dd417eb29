"""How large a coarse cell is beside a tile, and the choice that makes a solve quickest."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gmsfem_dolfinx.geometry.grid import BoxGrid, checked_counts
from gmsfem_dolfinx.geometry.keys import scramble
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.physics.tiles.system import TiledSystem

_SIZES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32)

# Measured on one core: seconds for a floating-point operation in dense algebra, for the set-up of
# a kind, for an unknown of a kind of block, and for an entry of the skeleton in one iteration.
_FLOP, _KIND, _UNKNOWN, _ENTRY = 1 / 35e9, 4e-3, 4e-6, 2.5e-8
_ITERATIONS = 10


class Scale(NamedTuple):
    """Along each axis, a tile is ``split`` into coarse cells, or a cell is a ``group`` of tiles."""

    split: np.ndarray
    group: np.ndarray

    @classmethod
    def nearest(cls, domain: TiledDomain, coarse_grid: Sequence[int]) -> "Scale":
        """The one that gives about so many coarse cells."""
        counts, repeat = np.array(checked_counts(coarse_grid, domain.dim)), np.array(domain.repeat)
        return cls(np.maximum(np.rint(counts / repeat), 1).astype(int), -(-repeat // counts))

    def grid(self, domain: TiledDomain) -> BoxGrid:
        """Its last cells may reach beyond the array."""
        counts, (low, high) = -(-self.split * domain.repeat // self.group), domain._tile_box
        spacing = (high - low) * self.group / self.split
        return BoxGrid(np.array([low, low + counts * spacing]), tuple(counts.tolist()))


def quickest_scale(system: TiledSystem, modes: int) -> Scale:
    """Larger cells make a smaller coarse system, but larger local problems and more kinds."""
    return min(_candidates(system.domain), key=_Costs(system, modes).seconds)


def _candidates(domain: TiledDomain) -> Iterator[Scale]:
    """Scales of nearly cubic cells."""
    sides, seen = domain._tile_box[1] - domain._tile_box[0], set()
    longest = sides[np.array(domain.repeat) == max(domain.repeat)].max()
    for length in longest * np.array([*_SIZES, *(1 / size for size in _SIZES)]):
        counts = np.maximum(np.rint(sides / length), 1) * domain.repeat
        counts = -(-counts.astype(int) // np.maximum(np.rint(length / sides), 1).astype(int))
        if (key := tuple(counts.tolist())) not in seen and counts.prod(dtype=float) <= 1e8:
            seen.add(key)
            yield Scale.nearest(domain, key)


class _Costs:
    """A rough model of a solve's time. It leaves the ranks out, so that results do too."""

    def __init__(self, system: TiledSystem, modes: int) -> None:
        self._domain, atlas, patches = system.domain, system.atlas, system.patches
        self._dim, self._width, variants = system.domain.dim, atlas.nodes.width, len(system.repeats)
        self._unknowns = atlas.nodes.owned * self._width / variants
        self._faces = patches.sizes @ (patches.ends >= 0) * self._width / (2 * variants)
        self._pressures = len(atlas.nodes.of_cell) / variants * (system.fluid is not None)
        self._functions = modes + (self._dim + 1) * (system.fluid is not None)

    def seconds(self, scale: Scale) -> float:
        dim, tiles = self._dim, scale.group / scale.split
        counts, volume = np.array(scale.grid(self._domain).counts), tiles.prod()
        unknowns, pressures = self._unknowns * volume, self._pressures * volume
        band = (unknowns ** (dim - 1) * self._width) ** (1 / dim)
        # A cut through a tile is ragged, and need not be where the tile is thin.
        faces = self._faces * volume / tiles
        faces = np.where(scale.split > 1, np.maximum(1.5 * faces, band), faces)[counts > 1].sum()
        skeleton, inner = 2 * faces, 2 ** (dim - 1) * faces
        of_blocks, of_neighborhoods = self._kinds(scale)
        columns = skeleton + pressures
        block = unknowns * (_UNKNOWN + _FLOP * (3 * band**2 + 2 * band * columns + columns**2 / 2))
        neighborhood = _KIND + _FLOP * (4 * inner**3 + 3000 * inner**2)
        step = 2 * _FLOP * (skeleton**2 + inner**2) + _ENTRY * (skeleton + inner)
        offline = of_blocks * (_KIND + block) + of_neighborhoods * neighborhood
        return offline + _ITERATIONS * counts.prod() * step + self._coarse(counts + 1)

    def _coarse(self, vertices: np.ndarray) -> float:
        count, functions = float(vertices.prod()), self._functions
        front = count / vertices.max() * functions
        factoring = 20 * _FLOP * front**3 * vertices.max() / np.sort(vertices)[-2]
        return factoring + count * (2e-5 + 1.5e-7 * 3**self._dim * functions**2)

    def _kinds(self, scale: Scale) -> tuple[float, float]:
        """About how many kinds of block and of neighborhood there are."""
        variants, dim = self._domain._variants + 1, self._dim
        padding = [
            (group, group + -size % group)
            for size, group in zip(variants.shape, scale.group, strict=True)
        ]
        keys = np.pad(variants, padding).astype(np.uint64)
        for axis, group in enumerate(scale.group):
            rows = np.moveaxis(keys, axis, 0)
            rows = rows.reshape(-1, group, *rows.shape[1:])
            keys = np.moveaxis(np.tensordot(_weights(axis, group), rows, (0, 1)), 0, axis)
        of_blocks = len(np.unique(keys)) - 1
        for axis in range(dim):
            rows = scramble(np.moveaxis(keys, axis, 0))
            keys = np.moveaxis(rows[:-1] + np.uint64(3) * rows[1:], 0, axis)
        of_vertices, within = len(np.unique(keys)), math.prod(np.maximum(scale.split - 1, 0))
        cells = scale.split.prod()
        between = (cells - within - 1) * math.sqrt(of_blocks * of_vertices)
        # Conditions on the sides make about one more kind for each.
        return (of_blocks + 1) * cells, 1.3 * (of_blocks * within + between + of_vertices)


def _weights(axis: int, count: int) -> np.ndarray:
    return scramble(np.arange(count) * 3 + axis)
