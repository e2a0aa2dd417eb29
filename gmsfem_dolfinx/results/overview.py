"""A few values for each tile, gathered from a fine field that is never held whole."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.decomposition.tiled.part_fields import PartField
from gmsfem_dolfinx.parallel import fail_together, one_thread, summed
from gmsfem_dolfinx.physics.tiles.system import TiledSystem
from gmsfem_dolfinx.results.gauges import gauges_of
from gmsfem_dolfinx.results.peak_search import Highest
from gmsfem_dolfinx.results.peaks import Peak

if TYPE_CHECKING:
    import pyvista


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
    of_u, gauges = np.zeros((count, system.atlas.nodes.width)), gauges_of(system)
    highest = Highest(system, gauges)
    with fail_together(comm), one_thread():
        for field in parts:
            gauge, tiles = gauges.of(field.part, field.nodes, field.cells), field.tiles
            volumes[tiles] += gauge.cell_volumes.sum()
            of_u[tiles] += gauge.node_volumes @ field.u
            if is_flow:
                of_p[tiles] += field.p @ gauge.cell_volumes
            peaks[tiles] = np.maximum(peaks[tiles], highest.read(field))
    comm.Allreduce(MPI.IN_PLACE, peaks, op=MPI.MAX)
    volumes = summed(comm, volumes)
    gaps = volumes == 0
    volumes[gaps] = peaks[gaps] = np.nan
    mean_u = summed(comm, of_u) / volumes[:, None]
    return Overview(
        domain.box,
        gauges.intensity,
        mean_u.reshape(*domain.repeat, *system.atlas.space.value_shape),
        (summed(comm, of_p) / volumes).reshape(domain.repeat) if is_flow else None,
        peaks.reshape(domain.repeat),
        highest.of_all_ranks(),
    )
