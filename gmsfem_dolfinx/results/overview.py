"""A few values for each tile, gathered from a fine field that is never held whole."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.parallel import fail_together, one_thread, summed
from gmsfem_dolfinx.physics.tiles.system import TiledSystem
from gmsfem_dolfinx.results.gauges import Gauge, Gauges

if TYPE_CHECKING:
    import pyvista

# Peaks that are relatively this close count as equal, so that round-off does not choose the tile.
_TIE = 1e-9


class PartField(NamedTuple):
    """The field on one part of the atlas, in some of the tiles that have it.

    Attributes:
        nodes, cells: The part's, in the atlas.
        u: By tile, node and component.
        p: By tile and cell, in flow.
    """

    part: int
    nodes: np.ndarray
    cells: np.ndarray
    tiles: np.ndarray
    u: np.ndarray
    p: np.ndarray


class Peak(NamedTuple):
    """The largest intensity, the (i, j, ...) of its tile, and its coordinates."""

    value: float
    tile: tuple[int, ...]
    point: np.ndarray


@dataclass(frozen=True)
class Overview:
    """Arrays by place, with NaN in the gaps. Every rank has them whole.

    Attributes:
        intensity: What peaks: "von_mises", "flux" or "speed".
        mean_u, mean_p: Over the tile's cells. A vector has its components along a last axis.
    """

    box: np.ndarray
    intensity: str
    mean_u: np.ndarray
    mean_p: np.ndarray | None
    peaks: np.ndarray
    peak: Peak

    def image(self) -> "pyvista.ImageData":
        """A cell for each place. The gaps are hidden."""
        import pyvista
        from vtkmodules.vtkCommonDataModel import vtkDataSetAttributes

        shape, flat = self.peaks.shape, (0, 3 - self.peaks.ndim)
        spacing = np.ptp(self.box, axis=0) / shape
        image = pyvista.ImageData(
            dimensions=np.pad(shape, flat) + 1,
            spacing=np.pad(spacing, flat, "edge"),
            origin=np.pad(self.box[0], flat),
        )
        arrays = {
            f"peak_{self.intensity}": self.peaks,
            "mean_u": self.mean_u,
            "mean_p": self.mean_p,
        }
        for name, values in arrays.items():
            if values is not None:
                rows = values.reshape(self.peaks.size, -1, order="F")
                is_vector = values.ndim > len(shape)
                image.cell_data[name] = np.pad(rows, ((0, 0), flat)) if is_vector else rows[:, 0]
        if (gaps := np.isnan(self.peaks).ravel(order="F")).any():
            hidden = vtkDataSetAttributes.HIDDENCELL
            image.cell_data["vtkGhostType"] = (hidden * gaps).astype(np.uint8)
        return image


def survey(system: TiledSystem, parts: Iterable[PartField]) -> Overview:
    """The overview of a field of which ``parts`` is this rank's share. Collective."""
    domain, count = system.domain, len(system.tiling.variants)
    comm, is_flow = domain.comm, system.constraint is not None
    volumes, of_p, peaks = np.zeros((3, count))
    of_u, highest = np.zeros((count, system.atlas.nodes.width)), None
    # Ranks that compile the same forms at once would wait on each other's files.
    with fail_together(comm):
        maker = Gauges(system.atlas) if comm.rank == 0 else None
    with fail_together(comm), one_thread():
        maker, gauges = maker or Gauges(system.atlas), {}
        for field in parts:
            if field.part not in gauges:
                gauges[field.part] = maker.of(field.nodes, field.cells)
            gauge, tiles = gauges[field.part], field.tiles
            volumes[tiles] += gauge.cell_volumes.sum()
            of_u[tiles] += gauge.node_volumes @ field.u
            if is_flow:
                of_p[tiles] += field.p @ gauge.cell_volumes
            found = gauge.peaks(field.u)
            peaks[tiles] = np.maximum(peaks[tiles], found)
            if highest is None or found.max() >= (1 - _TIE) * highest.value:
                peak = _located(system, gauge, field, found)
                highest = _higher(highest or peak, peak)
    comm.Allreduce(MPI.IN_PLACE, peaks, op=MPI.MAX)
    volumes = summed(comm, volumes)
    gaps = volumes == 0
    volumes[gaps] = peaks[gaps] = np.nan
    mean_u = summed(comm, of_u) / volumes[:, None]
    return Overview(
        domain.box,
        maker.intensity,
        mean_u.reshape(*domain.repeat, *system.atlas.space.value_shape),
        (summed(comm, of_p) / volumes).reshape(domain.repeat) if is_flow else None,
        peaks.reshape(domain.repeat),
        reduce(_higher, filter(None, comm.allgather(highest))),
    )


def _located(system: TiledSystem, gauge: Gauge, field: PartField, peaks: np.ndarray) -> Peak:
    rows = np.flatnonzero(~(peaks < (1 - _TIE) * peaks.max()))
    row = rows[field.tiles[rows].argmin()]
    tile, point = field.tiles[row], gauge.points[gauge.squares(field.u[[row]]).argmax()]
    index = tuple(system.tiling.indices(tile).tolist())
    return Peak(float(peaks[row]), index, point + system.tiling.shifts(tile))


def _higher(one: Peak, other: Peak) -> Peak:
    if abs(one.value - other.value) <= _TIE * one.value:
        return min(one, other, key=lambda peak: peak.tile)
    return max(one, other, key=lambda peak: peak.value)
