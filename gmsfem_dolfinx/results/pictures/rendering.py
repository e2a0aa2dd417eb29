"""Turning sections into pixels with PyVista. This is the only step that needs OpenGL."""

from collections.abc import Sequence
from contextlib import closing
from typing import TYPE_CHECKING

import numpy as np

from gmsfem_dolfinx.results.pictures.sections import Section

if TYPE_CHECKING:
    from matplotlib.colors import Normalize


def rendered(
    sections: Sequence[Section], scale: "Normalize", colours: str, longer: float
) -> list[np.ndarray]:
    """An image of each section's rectangle, with ``longer`` pixels along its longer side."""
    import pyvista

    sizes = [np.maximum(longer * part.view.unit_sides, 8).astype(int) for part in sections]
    window, images = np.max(sizes, axis=0), []
    # VTK warns of each kind of window that it tries in vain.
    with (
        pyvista.vtk_verbosity("error"),
        closing(pyvista.Plotter(off_screen=True, theme=pyvista.themes.Theme())) as plotter,
    ):
        plotter.window_size = window.tolist()
        plotter.set_background("white")
        plotter.disable_anti_aliasing()
        plotter.enable_parallel_projection()
        plotter.camera_position = [(*window / 2, 1), (*window / 2, 0), (0, 1, 0)]
        plotter.camera.parallel_scale = window[1] / 2
        plotter.camera.clipping_range = (0.5, 2)
        for part, (width, height) in zip(sections, sizes, strict=True):
            surface = part.surface(np.asarray(scale(np.clip(part.scalars, scale.vmin, scale.vmax))))
            surface.points = part.points * [*(width, height) / part.view.unit_sides, 0]
            plotter.add_mesh(
                surface, cmap=colours, clim=(0, 1), lighting=False, show_scalar_bar=False,
                name="section", reset_camera=False,
            )  # fmt: skip
            images.append(np.array(plotter.screenshot()[-height:, :width]))
    return images
