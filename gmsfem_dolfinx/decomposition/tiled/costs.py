"""The scale that makes a solve quickest.

Larger coarse cells make a smaller coarse system, but larger local problems and more kinds. Shifted
ones make more kinds too, but a far smaller skeleton where a tile is thinnest in its middle.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from gmsfem_dolfinx.decomposition.tiled.scale import Scale
from gmsfem_dolfinx.geometry.keys import scramble
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.physics.tiles.system import TiledSystem

_SIZES = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32])

# Measured on one core: seconds for a floating-point operation in dense algebra, for the set-up of
# a kind, for an unknown of a kind of block, and for an entry of the skeleton in one iteration.
_FLOP, _KIND, _UNKNOWN, _ENTRY = 1 / 60e9, 4e-3, 4e-6, 2e-8
_ITERATIONS = 6

# Seconds for a patch of a tile in the tables, which every rank builds.
_PATCH = 1e-6

# Beyond so many places, the kinds are counted in a corner of the array.
_MOST_COUNTED = 100_000


def quickest_scale(system: TiledSystem, modes: int, shifted: bool | None) -> Scale:
    shifts = (False, True) if shifted is None else (shifted,)
    scales = [
        Scale.nearest(system.domain, counts, shift, system.tiling.wraps)
        for counts in dict.fromkeys(_cubic_grids(system.domain))
        for shift in shifts
    ]
    return min(scales, key=_Costs(system, modes).seconds)


def _cubic_grids(domain: TiledDomain) -> Iterator[tuple[int, ...]]:
    sides, repeat = domain._tile_box[1] - domain._tile_box[0], np.array(domain.repeat)
    for length in sides[repeat == repeat.max()].max() * np.append(_SIZES, 1 / _SIZES):
        split, group = (
            np.maximum(np.rint(x), 1).astype(int) for x in (sides / length, length / sides)
        )
        if (counts := -(-split * repeat // group)).prod(dtype=float) <= 1e8:
            yield tuple(counts.tolist())


class _Costs:
    """A rough model of a solve's time. It leaves the ranks out, so that results do too."""

    def __init__(self, system: TiledSystem, modes: int) -> None:
        self._domain, self._atlas, patches = system.domain, system.atlas, system.patches
        self._dim, nodes, is_flow = system.domain.dim, system.atlas.nodes, system.fluid is not None
        self._wraps = system.tiling.wraps
        self._per_node = nodes.width / len(system.tiling.of_variant)
        self._unknowns = nodes.owned * self._per_node
        self._pressures = len(nodes.of_cell) / len(system.tiling.of_variant) * is_flow
        self._sides = patches.sizes @ (patches.ends >= 0) * self._per_node / 2
        self._functions = modes + (self._dim + 1) * is_flow
        low, high = self._atlas.domain.box
        self._centroids = (self._atlas.centroids() - low) / (high - low)
        self._cuts = cache(self._cut_unknowns)

    def seconds(self, scale: Scale) -> float:
        dim, tiles = self._dim, scale.group / scale.split
        counts, volume = np.array(scale.grid(self._domain, self._wraps).counts), tiles.prod()
        unknowns, pressures = self._unknowns * volume, self._pressures * volume
        cuts = np.array(
            [self._cuts(axis, split) for axis, split in enumerate(scale.split.tolist())]
        )
        sections = np.where(scale.shift, cuts, (cuts + self._sides) / scale.split)
        faces = (sections * volume / tiles)[counts > 1].sum()
        skeleton, inner, columns = 2 * faces, 2 ** (dim - 1) * faces, 2 * faces + pressures
        band = (unknowns ** (dim - 1) * self._atlas.nodes.width) ** (1 / dim)
        block = unknowns * (_UNKNOWN + _FLOP * (8 * band**2 + 4 * band * columns + columns**2))
        neighborhood = _KIND + _FLOP * (3 * inner**3 + 2000 * inner**2)
        step = 2 * _FLOP * (skeleton**2 + inner**2) + _ENTRY * (skeleton + inner)
        of_blocks, of_neighborhoods = self._kinds(scale)
        offline = of_blocks * (_KIND + block) + of_neighborhoods * neighborhood
        offline += _PATCH * self._domain._variants.size * (2 * scale.split + 1).prod()
        return offline + _ITERATIONS * counts.prod() * step + self._coarse(counts + 1)

    def _cut_unknowns(self, axis: int, split: int) -> float:
        """How many of a tile's unknowns lie between its slices."""
        nodes, slices = self._atlas.nodes, (self._centroids[:, axis, None] * split).astype(int)
        one = np.empty(nodes.owned, dtype=int)
        one[nodes.of_cell] = slices
        return len(np.unique(nodes.of_cell[one[nodes.of_cell] != slices])) * self._per_node

    def _coarse(self, vertices: np.ndarray) -> float:
        count, functions = float(vertices.prod()), self._functions
        front = count / vertices.max() * functions
        factoring = 20 * _FLOP * front**3 * vertices.max() / np.sort(vertices)[-2]
        return factoring + count * (4e-5 + 2.5e-7 * 3**self._dim * functions**2)

    def _kinds(self, scale: Scale) -> tuple[float, float]:
        """About how many kinds of block and of neighborhood there are, as if all were whole."""
        variants, group = self._domain._variants, np.maximum(scale.group // scale.split, 1)
        side = int(_MOST_COUNTED ** (1 / self._dim))
        corner = (slice(None if variants.size <= _MOST_COUNTED else side),) * self._dim
        counted, before = variants[corner], group + scale.shift
        after = group + -(scale.shift + counted.shape) % group
        keys = np.pad(counted + 1, np.column_stack([before, after]))
        for axis, (size, shift) in enumerate(zip(group, scale.shift, strict=True)):
            keys = _windows(keys, axis, size + shift, size)
        of_blocks = self._distinct(keys, variants.size / counted.size)
        for axis in range(self._dim):
            keys = _windows(keys, axis, 2, 1)
        of_vertices = self._distinct(keys, variants.size / counted.size)
        slices = np.where(scale.shift, 1, scale.split)
        within, cells = (slices - 1).prod(), slices.prod()
        between = (cells - within - 1) * np.sqrt(of_blocks * of_vertices)
        # Those at the edge of the array are smaller, but conditions there make more of them.
        return 0.7 * (of_blocks + 2) * cells, 0.7 * (of_blocks * within + between + of_vertices)

    def _distinct(self, keys: np.ndarray, enlargement: float) -> float:
        counts = np.unique(keys, return_counts=True)[1]
        rare = max(np.count_nonzero(counts == 1) - 4**self._dim, 0)
        return len(counts) - 1 + (enlargement - 1) * rare


def _windows(keys: np.ndarray, axis: int, size: int, step: int) -> np.ndarray:
    """A key for each run of ``size`` keys along an axis, every ``step`` places."""
    runs = np.lib.stride_tricks.sliding_window_view(scramble(keys).swapaxes(0, axis), size, axis=0)
    return (runs[::step] @ scramble(np.arange(size))).swapaxes(0, axis)
