"""What a notebook shows of domains and solutions: a short table, and a picture.

One rank alone may display a value, so on several ranks nothing here communicates, and what would
need to is left out.
"""

import base64
import html
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.geometry.tiles.layout import GAP
from gmsfem_dolfinx.parallel import without_progress
from gmsfem_dolfinx.results.convergence import Convergence
from gmsfem_dolfinx.results.pictures.domains import plot_domain
from gmsfem_dolfinx.results.windows import cells_in, close_up

if TYPE_CHECKING:
    from gmsfem_dolfinx.results.fields import FineSolution
    from gmsfem_dolfinx.results.tiled import TiledSolution

# Beyond so many cells, of a mesh and of all tiles, a picture takes too long to draw unasked.
_MOST_CELLS, _MOST_TILED_CELLS = 2_000_000, 200_000_000


def domain_html(domain: Domain | TiledDomain) -> str:
    rows = {"Cells": f"{_cell_count(domain):,}"}
    if domain.comm.size == 1:
        rows["Box"] = " to ".join(map(_numbers, domain.box))
        rows["Porosity"] = f"{domain.porosity:.4g}"
    if isinstance(domain, TiledDomain):
        title = f"Tiled domain of {' × '.join(map(str, domain.repeat))} places"
        picture = _picture(domain.comm, False, lambda path: _plot_first_tiles(domain, path))
        return _card(title, rows, picture)
    rows["Boundaries"] = ", ".join(dict.fromkeys([*domain._side_names, *domain._facet_groups]))
    if domain._cell_groups:
        rows["Cell groups"] = ", ".join(domain._cell_groups)
    picture = _picture(domain.comm, _is_large(domain), lambda path: plot_domain(domain, path))
    return _card(f"Domain in {domain.dim}D", rows, picture)


def solution_html(solution: "FineSolution | TiledSolution") -> str:
    problem, domain = solution.problem, solution.problem.domain
    rows = {"Fine unknowns": f"{problem.fine_dofs:,}"}
    if isinstance(solution, Convergence):
        rows["Coarse unknowns"] = f"{solution.coarse_dofs:,}"
        verdict = "within" if solution.converged else "above"
        if solution.goal is not None:
            rows["Goal"] = f"{solution.goal:.6g}"
        error = solution.history[-1].judged
        rows["Estimated error"] = f"{error:.2g}, {verdict} the tolerance"
    with without_progress():
        picture = _picture(domain.comm, _is_large(domain), solution.plot)
    if domain.comm.size == 1:
        rows["Energy"] = f"{solution.energy:.6g}"
        if not _is_large(domain):
            peak = solution.peak
            quantity = peak.quantity.replace("von_mises", "von Mises stress")
            rows[f"Peak {quantity}"] = f"{peak.value:.4g} at {_numbers(peak.point)}"
    return _card(f"{type(problem).__name__} solution in {domain.dim}D", rows, picture)


def _cell_count(domain: Domain | TiledDomain) -> int:
    if isinstance(domain, TiledDomain):
        return cells_in(domain, np.array([[0] * domain.dim, domain.repeat]))
    return domain.mesh.topology.index_map(domain.dim).size_global


def _is_large(domain: Domain | TiledDomain) -> bool:
    return _cell_count(domain) > (_MOST_CELLS if isinstance(domain, Domain) else _MOST_TILED_CELLS)


def _plot_first_tiles(domain: TiledDomain, path: Path) -> Path:
    first = np.unravel_index(np.argmax(domain._variants != GAP), domain.repeat)
    corners = close_up(domain, tuple(map(int, first))).tolist()
    return plot_domain(domain._window(corners).domain, path, f"The tiles {corners}")


def _picture(comm: MPI.Comm, is_large: bool, plot: Callable[[Path], Path]) -> str:
    """An image, or why there is none."""
    if comm.size > 1 or is_large:
        return f"<p>No picture {'at this size' if is_large else 'on several ranks'}.</p>"
    with tempfile.TemporaryDirectory() as folder:
        try:
            encoded = base64.b64encode(plot(Path(folder, "picture.png")).read_bytes()).decode()
        except InputError as error:
            return f"<p>No picture: {html.escape(str(error))}</p>"
    source = f"data:image/png;base64,{encoded}"
    return f'<img alt="picture" style="max-width: 100%; max-height: 26em" src="{source}">'


def _card(title: str, rows: dict[str, str], picture: str) -> str:
    lines = (f"<tr><th>{key}</th><td>{html.escape(text)}</td></tr>" for key, text in rows.items())
    return f"<div><b>{html.escape(title)}</b><table>{''.join(lines)}</table>{picture}</div>"


def _numbers(point: np.ndarray) -> str:
    return f"({', '.join(f'{x:.6g}' for x in point)})"
