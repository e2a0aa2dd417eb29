"""Plots of an online run. They need no OpenGL, and are collective."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

import dolfinx
import numpy as np

from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.results.pictures.canvas import write_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gmsfem_dolfinx.results.convergence import Step

_CURVES = {
    "estimate": ("estimated error in energy", "o--"),
    "error_energy": ("error in energy", "o-"),
    "error_l2": ("error in $L^2$", "s-"),
    "error_pressure": ("pressure error in $L^2$", "^-"),
}


def plot_convergence(comm: MPI.Comm, history: Sequence["Step"], path: str | Path) -> Path:
    def draw(figure: "Figure") -> None:
        figure.set_size_inches(6, 4)
        axes, rows = figure.subplots(), [step.columns() for step in history]
        along, xlabel = [step.coarse_dofs for step in history], "coarse DOFs"
        if len(history) > 1 and along[0] == along[-1]:  # Conjugate gradients add no function.
            along, xlabel = [step.iteration for step in history], "iteration"
        curves = {name: [row[name] for row in rows] for name in _CURVES if name in rows[0]}
        for name, values in curves.items():
            label, line = _CURVES[name]
            axes.plot(along, values, line, label=label, markersize=4)
        if np.any(list(curves.values())):
            axes.set_yscale("log", nonpositive="mask")
        axes.set(title="Convergence", xlabel=xlabel, ylabel="relative error")
        axes.locator_params(axis="x", integer=True)
        axes.grid(alpha=0.3)
        axes.legend()

    return write_figure(comm, path, draw)


def plot_enrichment(
    domain: Domain, centres: np.ndarray, counts: np.ndarray, path: str | Path
) -> Path:
    """A dot at each coarse vertex, coloured by its count of online functions."""
    boundary = _boundary_segments(domain) if domain.dim == 2 else []
    places, of_centre = np.unique(centres[:, :2], axis=0, return_inverse=True)
    totals = np.bincount(of_centre, counts)
    sides = np.ptp(domain.box[:, :2], axis=0)
    inches = np.maximum(sides * min(8 / sides[0], 4 / sides[1]), 1)

    def draw(figure: "Figure") -> None:
        from matplotlib import colormaps
        from matplotlib.collections import LineCollection
        from matplotlib.ticker import MaxNLocator

        figure.set_size_inches(*inches + np.array([1.6, 0.7]))
        axes, most = figure.subplots(), max(int(totals.max()), 1)
        axes.add_collection(LineCollection(boundary, colors="0.55", linewidths=0.7))
        dots = axes.scatter(
            places[:, 0],
            places[:, 1],
            c=totals,
            s=min(0.25 * 72**2 * inches.prod() / len(places), 250),
            cmap=colormaps["YlOrRd"].resampled(most + 1),
            vmin=-0.5,
            vmax=most + 0.5,
            edgecolors="0.3",
            linewidths=0.4,
            zorder=3,
        )
        axes.set(aspect="equal", xlabel="x", ylabel="y")
        axes.set_title(f"Where the {counts.sum():,} online functions went")
        label = "online functions" + (", summed along z" if domain.dim == 3 else "")
        figure.colorbar(dots, label=label, ticks=MaxNLocator(integer=True), pad=0.02)

    return write_figure(domain.comm, path, draw)


def _boundary_segments(domain: Domain) -> list[np.ndarray]:
    """The ends of every boundary edge, on rank 0."""
    mesh = domain.mesh
    edges = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    ends = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, 1, edges), :2]
    return [segment for part in domain.comm.gather(ends) or [] for segment in part]
