"""A picture of a tiled solution: the whole array, beside a close-up of its fine field."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gmsfem_dolfinx.errors import check_choice
from gmsfem_dolfinx.results.overview import Overview
from gmsfem_dolfinx.results.pictures.canvas import write_figure
from gmsfem_dolfinx.results.pictures.fields import drawable_fields
from gmsfem_dolfinx.results.pictures.opengl import require_opengl
from gmsfem_dolfinx.results.pictures.panels import Look, colour_bar, label_axes, paint, scale_of
from gmsfem_dolfinx.results.pictures.sections import View, section, views
from gmsfem_dolfinx.results.vtk import to_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from gmsfem_dolfinx.results.tiled import TiledSolution

_MARK = "#00c8ff"


def plot_tiles(solution: "TiledSolution", path: str | Path, field: str | None) -> Path:
    """In 3D both are cut through the peak, the whole above the close-up. Collective."""
    comm, name = solution.problem.domain.comm, "u" if field is None else field
    require_opengl(comm)
    overview, near = solution._overview, solution._close_up
    known = drawable_fields(near)
    check_choice("field", name, tuple(known))
    title, look = known[name]
    grid, box = to_grid(near._system, near.u, near.p), near.problem.domain.box
    cuts = [section(comm, grid, name, v) for v in views(comm, grid, box, overview.peak.point)]
    wholes = [replace(cut.view, box=overview.box) for cut in cuts]

    def draw(figure: "Figure") -> None:
        far, close = _arranged(figure, wholes)
        tiles = " × ".join(map(str, overview.peaks.shape))
        figure.suptitle(f"{title}: {tiles} tiles, {solution.problem.fine_dofs:,} unknowns")
        _paint_tiles(figure, far, wholes, overview, name, look)
        for whole, part, cut in zip(far, close, cuts, strict=True):
            whole.set_title(cut.view.name or "the whole array")
            part.set_title(_peak_title(overview))
            label_axes(part, cut.view)
            _frame(whole, part, cut.view)
        highest = max(cut.scalars.max() for cut in cuts)
        limits = (0, highest) if name == overview.intensity else None
        paint(figure, close, cuts, replace(look, limits=limits))
        for part, cut in zip(close, cuts, strict=True):
            at = overview.peak.point[list(cut.view.axes)]
            part.plot(*at, "o", color=_MARK, markersize=14, markerfacecolor="none", clip_on=False)

    return write_figure(comm, path, draw)


def _arranged(figure: "Figure", wholes: list[View]) -> tuple[list["Axes"], list["Axes"]]:
    """The axes of the whole, and those of the close-up."""
    figure.set_layout_engine("constrained")
    if len(wholes) > 1:
        figure.set_size_inches(12, 8.4)
        far, close = figure.subplots(2, len(wholes))
        return list(far), list(close)
    width = 4 * float(np.clip(np.divide(*wholes[0].unit_sides), 0.4, 2.2))
    figure.set_size_inches(width + 7, 4.9)
    far, close = figure.subplots(1, 2, width_ratios=[width, 4])
    return [far], [close]


def _paint_tiles(
    figure: "Figure",
    places: list["Axes"],
    wholes: list[View],
    overview: Overview,
    name: str,
    look: Look,
) -> None:
    values, label = _by_tile(overview, name, look)
    layers = [
        values if view.level is None else values.take(overview.peak.tile[view.normal], view.normal)
        for view in wholes
    ]
    shown = np.concatenate([layer[~np.isnan(layer)] for layer in layers])
    look = replace(look, label=label)
    # Lengths start at zero, or an even field would show nothing but its error.
    is_peaked, is_vector = name == overview.intensity, overview.mean_u.ndim > values.ndim
    is_length = is_peaked or (name == "u" and is_vector)
    scale = scale_of([shown], look, singular=is_peaked, from_zero=is_length)
    for axes, view, layer in zip(places, wholes, layers, strict=True):
        extent = view.corners.T.ravel()
        axes.imshow(layer.T, look.colours, scale, origin="lower", extent=tuple(extent))
        axes.set_autoscale_on(False)
        label_axes(axes, view)
    colour_bar(figure, places, shown, scale, look)


def _by_tile(overview: Overview, name: str, look: Look) -> tuple[np.ndarray, str]:
    if name == overview.intensity:
        return overview.peaks, f"peak {look.label} in each tile"
    if name == "p" and overview.mean_p is not None:
        return overview.mean_p, "mean p in each tile"
    if overview.mean_u.ndim > overview.peaks.ndim:
        return np.linalg.norm(overview.mean_u, axis=-1), "|mean u| in each tile"
    return overview.mean_u, "mean u in each tile"


def _peak_title(overview: Overview) -> str:
    what = {"von_mises": "stress"}.get(overview.intensity, overview.intensity)
    return f"close-up at the peak {what}, {overview.peak.value:.3g}"


def _frame(whole: "Axes", part: "Axes", view: View) -> None:
    """Mark a close-up's place in the whole, in the colour of its own frame."""
    from matplotlib.patches import Rectangle

    low, high = view.corners
    outline = Rectangle(low, *high - low, fill=False, color=_MARK, linewidth=1.5, clip_on=False)
    whole.add_patch(outline)
    for spine in part.spines.values():
        spine.set(color=_MARK, linewidth=1.5)
