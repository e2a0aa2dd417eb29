"""The page's figures."""

from pathlib import Path

from mpi4py import MPI

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

import gmsfem_dolfinx as gm
from benchmarks.paper.rows import ROOT, SNAPSHOT_TABLES, STRATEGIES, Row, select
from gmsfem_dolfinx.files import replacing
from gmsfem_dolfinx.parallel import notice
from gmsfem_dolfinx.results.pictures import opengl
from gmsfem_dolfinx.results.pictures.canvas import write_figure
from gmsfem_dolfinx.results.pictures.fields import plot_stages

_COLOURS = {"published": "black", "classic": "tab:blue", "enriched": "tab:orange"}
_LINES = {"all": "-", "residual": "--", "spectral": ":", "full": "-", "randomized": "--"}
_GEOMETRIES = ("small", "big")


def draw_stages(
    offline: gm.Solution, online: gm.Solution, fine: gm.FineSolution, name: str
) -> None:
    if opengl.has_opengl(MPI.COMM_SELF):
        _shrink(plot_stages(offline, online, fine, _path(name)))
    else:
        notice(MPI.COMM_SELF, f"{_path(name)} was not redrawn: {opengl.MISSING}")


def draw_errors(rows: list[Row]) -> None:
    """The plots of error against DOFs, from published and measured rows."""
    online = [row for row in rows if row.table not in SNAPSHOT_TABLES]
    drawings = {
        "elasticity": lambda figure: _online(figure, select(online, physics="elasticity")),
        "stokes": lambda figure: _online(figure, select(online, physics="stokes")),
        "snapshots": lambda figure: _snapshots(figure, rows),
    }
    for name, draw in drawings.items():
        _shrink(write_figure(MPI.COMM_SELF, _path(name), draw))


def _online(figure: Figure, rows: list[Row]) -> None:
    figure.set_size_inches(10.5, 6.4)
    counts = sorted({row.bases for row in rows if row.bases})
    for line, geometry in zip(figure.subplots(2, 3, sharey=True), _GEOMETRIES, strict=True):
        for axes, bases in zip(line, counts, strict=True):
            here = select(rows, geometry=geometry, bases=bases)
            for space in _COLOURS:
                for strategy in STRATEGIES:
                    run = [
                        r for r in select(here, space=space) if r.strategy in ("offline", strategy)
                    ]
                    _curve(axes, run, strategy)
            axes.set_title(f"Table {here[0].table}: {geometry} holes, bases = {bases}")
        line[0].set_ylabel("$H^1$ error, %")
    _legend(figure, STRATEGIES)


def _snapshots(figure: Figure, rows: list[Row]) -> None:
    figure.set_size_inches(9, 3.7)
    for axes, table in zip(figure.subplots(1, 2, sharey=True), SNAPSHOT_TABLES, strict=True):
        here = select(rows, table=table)
        for percent in {row.snapshot_percent for row in select(here, space="published")}:
            run = select(here, space="published", snapshot_percent=percent)
            _curve(axes, run, run[0].snapshots)
        for space in ("classic", "enriched"):
            for snapshots in ("full", "randomized"):
                _curve(axes, select(here, space=space, snapshots=snapshots), snapshots)
        axes.set_title(f"Table {table}: {here[0].geometry} holes")
    figure.axes[0].set_ylabel("$H^1$ error, %")
    _legend(figure, {"full": "full snapshots", "randomized": "randomized"})


def _curve(axes: Axes, run: list[Row], kind: str) -> None:
    dofs, errors = zip(*sorted((row.coarse_dofs, row.h1_percent) for row in run), strict=True)
    colour = _COLOURS[run[0].space]
    axes.semilogy(dofs, errors, _LINES[kind], color=colour, marker=".", markersize=4, linewidth=1.2)
    axes.set_xlabel("coarse DOFs")
    axes.grid(True, alpha=0.3)


def _legend(figure: Figure, kinds: dict[str, str]) -> None:
    keys = [Line2D([], [], color=colour, lw=4, label=space) for space, colour in _COLOURS.items()]
    keys += [Line2D([], [], color="0.4", ls=_LINES[k], label=label) for k, label in kinds.items()]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False)


def _path(name: str) -> Path:
    return ROOT / "docs" / "figures" / f"paper-{name}.png"


def _shrink(path: Path) -> None:
    """A palette makes the file a third of the size."""
    with Image.open(path) as image, replacing(path) as scratch:
        image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(scratch, optimize=True)
