"""Lines drawn over a coloured section."""

from typing import TYPE_CHECKING

import numpy as np

from gmsfem_dolfinx.results.pictures.sections import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def streamlines(axes: "Axes", section: Section) -> None:
    """Evenly spaced streamlines of a vector field's part in the plane, thicker where faster."""
    x, y, vectors = _sampled(section, 500)
    speed = np.ma.hypot(*vectors)
    if speed.filled(0).any():
        axes.streamplot(
            x,
            y,
            vectors[0],
            vectors[1],
            density=np.maximum(section.view.unit_sides * max(axes.bbox.size) / 300, 0.2),
            color=(1, 1, 1, 0.85),
            linewidth=0.3 + 0.8 * np.sqrt(speed.filled(0)),
            arrowsize=0.6,
            minlength=0.06,
        )


def arrows(axes: "Axes", section: Section) -> None:
    """A lattice of arrows for a vector field's part in the plane."""
    count = max(round(max(axes.bbox.size) / 28), 12)
    x, y, vectors = _sampled(section, count)
    if vectors.filled(0).any():
        axes.quiver(x, y, *vectors, color="white", pivot="middle", units="dots", width=1.6,
                    scale=count / max(axes.bbox.size))  # fmt: skip


def outlines(axes: "Axes", section: Section) -> None:
    """The edges of the regions that have one value each."""
    from matplotlib.collections import LineCollection

    # Each rank sent its own copy of the points that it shares.
    surface = section.surface(section.values).clean(tolerance=1e-9, polys_to_lines=False)
    edges = np.sort(surface.regular_faces[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2))
    sides = np.unique(surface["values"], return_inverse=True)[1].repeat(3)
    numbers = np.unique(edges @ [surface.n_points, 1], return_inverse=True)[1]
    _, first, counts = np.unique(sides * len(edges) + numbers, True, return_counts=True)
    segments = section.view.from_unit(np.asarray(surface.points)[edges[first[counts == 1]]])
    axes.add_collection(LineCollection(list(segments), colors="#17324d", linewidths=0.5))


def _sampled(section: Section, count: int) -> tuple[np.ndarray, np.ndarray, np.ma.MaskedArray]:
    """The x and y of a raster with ``count`` points along its longer side, and on it the two
    components in the plane: at most 1 long, and masked in the holes."""
    import pyvista

    view = section.view
    counts = np.maximum(np.round(count * view.unit_sides).astype(int), 2)
    steps = view.unit_sides / counts
    raster = pyvista.ImageData(dimensions=(*counts, 1), spacing=(*steps, 1), origin=(*steps / 2, 0))
    in_plane = section.values[:, view.axes] / (section.scalars.max() or 1)
    found = raster.sample(section.surface(in_plane))
    missed = np.tile(found["vtkValidPointMask"] == 0, (2, 1))
    vectors = np.ma.array(np.asarray(found["values"]).T, mask=missed).reshape(2, *counts[::-1])
    first, last = view.from_unit(np.array([steps / 2, view.unit_sides - steps / 2]))
    x, y = map(np.linspace, first, last, counts)
    return x, y, vectors
