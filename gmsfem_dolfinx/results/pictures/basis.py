"""Pictures of the offline stage: its blocks, and one neighborhood's modes. Collective."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from gmsfem_dolfinx.algebra.fields import Chunk
from gmsfem_dolfinx.decomposition.meshed.decomposition import MeshedDecomposition
from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.keys import uniform
from gmsfem_dolfinx.modes.model import Model
from gmsfem_dolfinx.results.pictures.canvas import write_figure
from gmsfem_dolfinx.results.pictures.opengl import require_opengl
from gmsfem_dolfinx.results.pictures.overlays import arrows, outlines
from gmsfem_dolfinx.results.pictures.panels import Look, draw_panels, paint
from gmsfem_dolfinx.results.pictures.sections import Section, coordinate, section, views
from gmsfem_dolfinx.results.vtk import to_grid
from gmsfem_dolfinx.tables import row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_FUNCTIONS, _MOST_COLUMNS = 12, 4

# Larger eigenvalues belong to snapshots that χ wipes out, and are infinite but for round-off.
_LARGEST_EIGENVALUE = 1e8


def plot_grid(cut: MeshedDecomposition, path: str | Path) -> Path:
    """The geometry, cut into its blocks."""
    system, partition = cut.system, cut.layout.partition
    domain, blocks = system.domain, cut.pieces
    require_opengl(domain.comm)
    grid = to_grid(system, fem.Function(system.space), None)
    shades = uniform(blocks.keys)
    grid.cell_data["shade"] = shades[blocks.of_cell]
    low, width = shades.min(), np.ptp(shades) or 1
    look = Look("", "Blues", outlines, limits=(low - 0.4 * width, low + 1.8 * width))
    # A cut along a coarse facet would show the blocks of both its sides, in shreds.
    through = domain.box[0] + (np.array(partition.grid.counts) // 2 + 0.4) * partition.grid.spacing
    panels = {
        view.name: section(domain.comm, grid, "shade", view)
        for view in views(domain.comm, grid, domain.box, through)
    }
    title = f"{' × '.join(map(str, partition.grid.counts))} coarse grid, {len(blocks):,} blocks"
    return write_figure(domain.comm, path, lambda figure: draw_panels(figure, title, panels, look))


def plot_modes(
    cut: MeshedDecomposition, model: Model, path: str | Path, point: ArrayLike | None = None
) -> Path:
    """The first coarse functions and the spectrum of the neighborhood nearest to ``point``."""
    comm, partition, system = model.layout.comm, model.layout.partition, cut.system
    index = _nearest(cut, point)
    require_opengl(comm)
    modes = model.modes.get(index)
    mine = modes and (modes.eigenvalues, modes.count, modes.functions.shape[1])
    eigenvalues, kept, count = comm.bcast(mine, root=partition.owners[index])
    sections = [_cut_out(cut, model, index, k) for k in range(min(count, _MOST_FUNCTIONS))]
    if not system.space.value_shape:
        look = Look("value / largest", "coolwarm", limits=(-1, 1))
    else:
        spatial = system.nodes.width == system.domain.dim
        look = Look("length / largest", overlay=arrows if spatial else None, limits=(0, 1))
    centre = (coordinate(x, partition.grid.spacing.max()) for x in partition.centres()[index])
    title = f"The neighborhood of ({', '.join(centre)})"
    title += f": {len(sections)} of its {count} coarse functions" if count > len(sections) else ""
    title += f", {sections[0].view.name}" if sections and sections[0].view.name else ""

    def draw(figure: "Figure") -> None:
        rows = math.ceil(len(sections) / _MOST_COLUMNS) or 1
        columns = math.ceil(len(sections) / rows)
        figure.set_size_inches(2 * columns + 4.2, max(2.1 * rows + 0.4, 2.8))
        figure.suptitle(title)
        cells = figure.add_gridspec(rows, columns + 1, width_ratios=[1.6] + [1] * columns)
        _draw_spectrum(figure.add_subplot(cells[:, 0]), eigenvalues, kept, model.settings.threshold)
        places = [
            figure.add_subplot(cells[k // columns, 1 + k % columns], title=f"function {k + 1}")
            for k in range(len(sections))
        ]
        for axes in places:
            axes.set_axis_off()
        if sections:
            paint(figure, places, [_normalized(part) for part in sections], look)

    return write_figure(comm, path, draw)


def _nearest(cut: MeshedDecomposition, point: ArrayLike | None) -> int:
    domain, partition = cut.system.domain, cut.layout.partition
    try:
        place = domain.box.mean(axis=0) if point is None else np.asarray(point, dtype=float)
    except (TypeError, ValueError):
        place = np.empty(0)
    if place.shape != (domain.dim,) or not np.isfinite(place).all():
        raise InputError(f"point must be {domain.dim} finite numbers, not {point!r}")
    of_vertices = partition.centres()[partition.colours >= 0]
    return int(np.linalg.norm(of_vertices - place, axis=1).argmin())


def _cut_out(cut: MeshedDecomposition, model: Model, index: int, number: int) -> Section:
    """One of a neighborhood's coarse functions, on the neighborhood's cells."""
    comm, partition = model.layout.comm, model.layout.partition
    inside = np.isin(cut.pieces.of_cell, row(partition.members, index))
    grid = to_grid(cut.system, _coarse_function(cut, model, index, number), None)
    grid = grid.extract_cells(np.flatnonzero(inside))
    dim = partition.grid.dim
    ends = np.vstack(comm.allgather(grid.points[:, :dim]))
    box = np.array([ends.min(axis=0), ends.max(axis=0)])
    return section(comm, grid, "u", views(comm, grid, box, partition.centres()[index])[0])


def _coarse_function(
    cut: MeshedDecomposition, model: Model, index: int, number: int
) -> fem.Function:
    layout, reduced = model.layout, np.zeros(model.layout.size)
    if index in model.modes:
        reduced[model.supports[index][0]] = model.modes[index].functions[:, number]
    layout.halo.add(reduced)

    def extended(kind: int, rows: np.ndarray) -> Iterator[Chunk]:
        block, values = model.blocks[kind], reduced[layout.places[kind][rows]].T
        fields, pressures = block.rebuild(values, block.field(values[:0], rows[:0]), 0.0, None)
        yield slice(None), fields.T, pressures.T

    return cut.system.function(cut.system.ties.completed(cut.transfer.state(extended).u))


def _normalized(part: Section) -> Section:
    largest = part.scalars[abs(part.scalars).argmax()]
    return replace(part, values=part.values / (largest or 1))


def _draw_spectrum(axes: "Axes", eigenvalues: np.ndarray, kept: int, threshold: float) -> None:
    shown = eigenvalues[eigenvalues < _LARGEST_EIGENVALUE][: kept + 20]
    numbers = np.arange(1, len(shown) + 1)
    axes.plot(numbers[:kept], shown[:kept], "o", label="kept", clip_on=False)
    axes.plot(numbers[kept:], shown[kept:], "o", color="0.5", fillstyle="none", label="left out")
    if shown.min(initial=np.inf) < threshold:
        axes.set_yscale("symlog", linthresh=threshold)
        axes.set_ylim(0, 3 * max(shown.max(), threshold))
    elif shown.size:
        axes.set_yscale("log")
    axes.set(title="spectrum", xlabel="mode", ylabel="eigenvalue")
    axes.locator_params(axis="x", integer=True, nbins=6)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
