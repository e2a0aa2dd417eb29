"""A picture of a domain."""

from pathlib import Path

import dolfinx.plot
import numpy as np

from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.results.pictures.canvas import write_figure
from gmsfem_dolfinx.results.pictures.opengl import require_opengl
from gmsfem_dolfinx.results.pictures.panels import Look, draw_panels
from gmsfem_dolfinx.results.pictures.sections import section, views
from gmsfem_dolfinx.results.vtk import _CELL_TYPES


def plot_domain(domain: Domain, path: Path, title: str = "Domain") -> Path:
    """The material, with a shade for each cell group; in 3D on three cuts. For one rank."""
    import pyvista

    require_opengl(domain.comm)
    cells, types, points = dolfinx.plot.vtk_mesh(domain.mesh)
    types = np.full(len(types), _CELL_TYPES[domain.mesh.topology.cell_name()][0], dtype=np.uint8)
    grid, shades = pyvista.UnstructuredGrid(cells, types, points), np.zeros(len(types))
    # Small groups come last, so that none hides in a larger one.
    groups = sorted(domain._cell_groups.values(), key=len, reverse=True)
    for number, members in enumerate(groups, 1):
        shades[members] = number / len(groups)
    grid.cell_data["shade"] = shades
    panels = {
        view.name: section(domain.comm, grid, "shade", view)
        for view in views(domain.comm, grid, domain.box)
    }
    look = Look("", "Blues", limits=(-0.7, 1.1))
    return write_figure(domain.comm, path, lambda figure: draw_panels(figure, title, panels, look))
