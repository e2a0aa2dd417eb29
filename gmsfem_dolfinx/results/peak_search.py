"""The peak of a tiled field, which is rebuilt only in the blocks where a bound leaves room."""

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from gmsfem_dolfinx.algebra.fields import BlockFields
from gmsfem_dolfinx.decomposition.tiled.decomposition import TiledDecomposition
from gmsfem_dolfinx.decomposition.tiled.part_fields import PartField, own_rows, part_fields
from gmsfem_dolfinx.decomposition.transfer import FieldSource
from gmsfem_dolfinx.parallel import fail_together, largest, one_thread
from gmsfem_dolfinx.physics.tiles.system import TiledSystem
from gmsfem_dolfinx.results.gauges import Gauge, Gauges, gauges_of
from gmsfem_dolfinx.results.peaks import TIE, Peak
from gmsfem_dolfinx.tables import chunks

# Of each kind, so many blocks are read first, and their peak rules out most others.
_FIRST_READ = 16

# The share of a bound that covers its round-off.
_MARGIN = 1e-5


class Skeleton(NamedTuple):
    """What a tiled field is rebuilt from, and a bound on the length of its rigid offset."""

    fields: BlockFields
    offset: float


class Highest:
    """The highest peak in the fields that it is shown. Of equal ones, that in the first tile."""

    def __init__(self, system: TiledSystem, gauges: Gauges) -> None:
        self._system, self._gauges = system, gauges
        self._peak: Peak | None = None

    @property
    def value(self) -> float:
        return self._peak.value if self._peak else 0.0

    def read(self, field: PartField) -> np.ndarray:
        """Returns the peak in each of its tiles."""
        gauge = self._gauges.of(field.part, field.nodes, field.cells)
        peaks = gauge.peaks(field.u)
        if not peaks.max() < (1 - TIE) * self.value:
            peak = self._located(gauge, field, peaks)
            self._peak = _higher(self._peak or peak, peak)
        return peaks

    def of_all_ranks(self) -> Peak:
        """Collective."""
        return reduce(_higher, filter(None, self._system.domain.comm.allgather(self._peak)))

    def _located(self, gauge: Gauge, field: PartField, peaks: np.ndarray) -> Peak:
        rows, tiling = np.flatnonzero(~(peaks < (1 - TIE) * peaks.max())), self._system.tiling
        row = rows[field.tiles[rows].argmin()]
        tile, point = field.tiles[row], gauge.points[gauge.squares(field.u[[row]]).argmax()]
        index = tuple(tiling.indices(tile).tolist())
        return Peak(self._gauges.intensity, float(peaks[row]), point + tiling.shifts(tile), index)


def search_peak(cut: TiledDecomposition, source: FieldSource, skeleton: Skeleton | None) -> Peak:
    """The same peak as in a pass over all cells, which it takes without a skeleton. Collective."""
    comm, gauges = cut.layout.comm, gauges_of(cut.system)
    highest, rows = Highest(cut.system, gauges), own_rows(cut)

    def read(some: Mapping[int, np.ndarray]) -> None:
        with fail_together(comm), one_thread():
            for field in part_fields(cut, source, some):
                highest.read(field)

    bounds: dict[int, np.ndarray] = {}
    with fail_together(comm), one_thread():
        for kind, own in rows.items():
            # Bounds cost as much as to read one block for each unknown of its skeleton.
            if skeleton and len(own) > 2 * cut.layout.places[kind].shape[1] + _FIRST_READ:
                bounds[kind] = peak_bounds(cut, gauges, skeleton, kind)
    read(rows | {kind: np.sort(of.argsort()[-_FIRST_READ:]) for kind, of in bounds.items()})
    to_beat = (1 - _MARGIN) * largest(comm, np.array(highest.value))
    read({kind: np.flatnonzero(~(of < to_beat)) for kind, of in bounds.items()})
    return highest.of_all_ranks()


def peak_bounds(
    cut: TiledDecomposition, gauges: Gauges, skeleton: Skeleton, kind: int
) -> np.ndarray:
    """For each own block of a kind, a number that its peak does not exceed.

    A block's field is linear in its skeleton values and the weights of its load. In orthonormal
    directions dₖ of these, with amounts cₖ, its peak is at most Σ |cₖ| peak(dₖ). The principal
    directions of all the blocks make that sharp, since a few of them hold nearly everything.
    """
    found, count = skeleton.fields, cut.layout.owned[kind]
    block, load, places = found.blocks[kind], found.loads[kind], cut.layout.places[kind]
    size, is_flow = len(block.skeleton), cut.system.fluid is not None

    def values_in(rows: slice) -> np.ndarray:
        values = found.reduced[places[rows, :size]]
        return values if is_flow else block.deformation(values.T).T

    sample = slice(0, count, max(count // (4 * size + 64), 1))
    typical, weights = values_in(sample), np.asarray(load.weights[:count])
    # The weights have no unit, so they are given the size of the values.
    scale = np.linalg.norm(typical) / (np.linalg.norm(weights[sample]) or 1.0) or 1.0
    typical = np.hstack([typical, scale * weights[sample]])
    directions = np.linalg.eigh(typical.T @ typical)[1]

    reduced = np.pad(directions[:size], ((0, places.shape[1] - size), (0, 0)))
    loads = (part @ directions[size:] / scale for part in (load.forces, load.values, load.inflows))
    fields = block.rebuild(reduced, *loads)[0].T.reshape(len(directions), -1, block.width)
    members = [
        (gauges.of(one.part, one.nodes, one.cells), one.at) for one in cut.blueprints[kind].members
    ]
    peaks = np.max([gauge.linear().peaks(fields[:, at]) for gauge, at in members], axis=0)
    bounds = np.full(count, max(gauge.peak_at_rest for gauge, _ in members))
    for rows in chunks(count, len(directions)):
        bounds[rows] += (
            abs(np.hstack([values_in(rows), scale * weights[rows]]) @ directions) @ peaks
        )
    return bounds + is_flow * skeleton.offset


def _higher(one: Peak, other: Peak) -> Peak:
    if abs(one.value - other.value) <= TIE * one.value:
        return min(one, other, key=lambda peak: (peak.tile, *peak.point))
    return max(one, other, key=lambda peak: peak.value)
