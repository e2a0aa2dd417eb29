"""Sections side by side under one colour bar: PyVista renders them, Matplotlib labels them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from gmsfem_dolfinx.results.pictures.rendering import rendered
from gmsfem_dolfinx.results.pictures.sections import Section, View

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Normalize
    from matplotlib.figure import Figure

type Overlay = Callable[[Axes, Section], None]

_DECADES = 6


@dataclass(frozen=True)
class Look:
    """How a field is drawn.

    Attributes:
        label: Of the colour bar. Without one there is no bar.
        limits: Of the colours; by default, those of the values.
        spacing: Of the colours between the limits.
    """

    label: str
    colours: str = "viridis"
    overlay: Overlay | None = None
    limits: tuple[float, float] | None = None
    spacing: Literal["linear", "root", "log"] = "linear"


def draw_panels(figure: "Figure", title: str, panels: dict[str, Section], look: Look) -> None:
    """Fill a figure with titled sections: in a row or, if they are wide, in a column."""
    ratios = np.array([np.divide(*part.view.unit_sides) for part in panels.values()])
    side = 5.0 if len(panels) == 1 else 3.3
    if ratios.min() > 1.8:
        heights = 9 / np.minimum(ratios, 12)
        figure.set_size_inches(10.5, heights.sum() + 0.5 * len(panels) + 0.5)
        grid = figure.subplots(len(panels), 1, height_ratios=heights, squeeze=False)
    else:
        widths = side * np.clip(ratios, 0.2, 3)
        figure.set_size_inches(widths.sum() + 0.6 * len(panels) + 1, side + 0.9)
        grid = figure.subplots(1, len(panels), width_ratios=widths, squeeze=False)
    for axes, (name, part) in zip(grid.flat, panels.items(), strict=True):
        axes.set_title(name or title)
        label_axes(axes, part.view)
    if all(panels):
        figure.suptitle(title)
    paint(figure, list(grid.flat), list(panels.values()), look)


def paint(figure: "Figure", places: list["Axes"], sections: Sequence[Section], look: Look) -> None:
    """Draw each section in its axes, on one scale."""
    scalars, first = [part.scalars for part in sections], sections[0]
    scale = scale_of(scalars, look, singular=first.by_cell, from_zero=first.values.ndim > 1)
    # Twice the resolution, since averaging it down smooths the edges.
    images = rendered(sections, scale, look.colours, 2 * max(max(a.bbox.size) for a in places))
    for axes, part, pixels in zip(places, sections, images, strict=True):
        (left, bottom), (right, top) = part.view.corners
        axes.imshow(pixels, extent=(left, right, bottom, top))
        axes.set_autoscale_on(False)
        axes.apply_aspect()
        if look.overlay:
            look.overlay(axes, part)
    if look.label:
        colour_bar(figure, places, np.concatenate(scalars), scale, look)


def colour_bar(
    figure: "Figure", places: list["Axes"], scalars: np.ndarray, scale: "Normalize", look: Look
) -> None:
    from matplotlib.cm import ScalarMappable

    beyond = (scalars.min() < scale.vmin) + 2 * (scalars.max() > scale.vmax)
    extend = ("neither", "min", "max", "both")[beyond]
    key = ScalarMappable(scale, look.colours)
    figure.colorbar(key, ax=places, label=look.label, extend=extend, pad=0.02)


def label_axes(axes: "Axes", view: View) -> None:
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize=8, length=2)
    if view.level is not None:
        axes.set_xlabel("xyz"[view.axes[0]], labelpad=0)
        axes.set_ylabel("xyz"[view.axes[1]], labelpad=4, rotation=0)


def scale_of(
    panels: Sequence[np.ndarray], look: Look, *, singular: bool, from_zero: bool
) -> "Normalize":
    """One scale for the values of several panels."""
    from matplotlib.colors import LogNorm, Normalize, PowerNorm

    scalars = np.concatenate(panels)
    if look.spacing == "log" and scalars.any():
        low = min(np.percentile(values, 20) for values in panels)
        high = scalars.max()
        return LogNorm(np.clip(low, high / 10**_DECADES, high / 100), high)
    # Pressures and gradients are singular at corners, where a few cells would use up the colours.
    tail = 0.2 if singular else 0
    low, high = look.limits or np.percentile(scalars, [tail, 100 - tail])
    if from_zero:
        low = 0
    if high - low <= 1e-9 * max(abs(low), abs(high)):  # A constant, but for round-off.
        return Normalize(low - 0.1 * abs(low), high + (0.1 * abs(high) or 1))
    return PowerNorm(0.5, low, high) if look.spacing == "root" else Normalize(low, high)
