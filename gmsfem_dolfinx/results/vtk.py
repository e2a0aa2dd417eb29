"""Solutions as VTK grids and files."""

from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree

import dolfinx.plot
import numpy as np
from dolfinx import fem

from gmsfem_dolfinx.files import replacing
from gmsfem_dolfinx.parallel import fail_together
from gmsfem_dolfinx.physics.fields import interpolated
from gmsfem_dolfinx.physics.problem import Problem

if TYPE_CHECKING:
    import pyvista

# VTK's linear and quadratic simplices, by dimension and degree.
_CELL_TYPES = {(2, 1): 5, (2, 2): 22, (3, 1): 10, (3, 2): 24}


def to_grid(
    problem: Problem, u: fem.Function, p: fem.Function | None
) -> "pyvista.UnstructuredGrid":
    """This rank's cells with point data ``u``, and cell data ``p`` and derived fields."""
    import pyvista

    mesh, dim, count = problem.domain.mesh, problem.domain.dim, len(problem.nodes.of_cell)
    continuous = _continuous(u)
    space = continuous.function_space
    cells, _, points = dolfinx.plot.vtk_mesh(space, np.arange(count, dtype=np.int32))
    types = np.full(count, _CELL_TYPES[dim, space.ufl_element().degree], dtype=np.uint8)
    grid = pyvista.UnstructuredGrid(cells, types, points)
    by_cell = {} if p is None else {"p": p}
    for name, expression in problem.derived_fields(u).items():
        cell_space = fem.functionspace(mesh, ("DG", 0, expression.ufl_shape))
        by_cell[name] = interpolated(cell_space, expression)
    if not count:  # PyVista takes no empty arrays.
        return grid
    grid.point_data["u"] = _columns(continuous.x.array, u.ufl_shape, dim)
    for name, field in by_cell.items():
        order = field.function_space.dofmap.list[:count, 0]
        grid.cell_data[name] = _columns(field.x.array, field.ufl_shape, dim)[order]
    return grid


def write_grid(problem: Problem, grid: "pyvista.UnstructuredGrid", path: Path) -> Path:
    """Write a .vtu file or, from several ranks, one each and a .pvtu index. Returns which."""
    comm = problem.domain.comm
    piece = path.with_name(f"{path.stem}-{comm.rank}.vtu" if comm.size > 1 else f"{path.stem}.vtu")
    with fail_together(comm):
        if grid.n_cells:
            with replacing(piece) as scratch:
                grid.save(scratch)
    if comm.size == 1:
        return piece
    pieces = comm.allgather(piece.name if grid.n_cells else "")
    index = path.with_name(f"{path.stem}.pvtu")
    with fail_together(comm):
        if piece.name == next(filter(None, pieces)):
            _write_index(index, grid, list(filter(None, pieces)))
    return index


def _continuous(u: fem.Function) -> fem.Function:
    """``u`` itself or, if it jumps between cells, its average at each vertex."""
    space = u.function_space
    if space.ufl_element().family_name in ("P", "Lagrange"):
        return u
    jumping = interpolated(fem.functionspace(space.mesh, ("DG", 1, u.ufl_shape)), u)
    average = fem.Function(fem.functionspace(space.mesh, ("Lagrange", 1, u.ufl_shape)))
    weights, width = average.copy(), space.dofmap.index_map_bs
    count = space.mesh.topology.index_map(space.mesh.topology.dim).size_local
    corners = jumping.x.array.reshape(-1, width)[jumping.function_space.dofmap.list[:count]]
    for total, terms in ((average, corners), (weights, 1)):
        np.add.at(
            total.x.array.reshape(-1, width), average.function_space.dofmap.list[:count], terms
        )
        total.x.scatter_reverse(dolfinx.la.InsertMode.add)
        total.x.scatter_forward()
    average.x.array[:] /= weights.x.array
    return average


def _columns(values: np.ndarray, shape: tuple[int, ...], dim: int) -> np.ndarray:
    """A row for each node. Plane vectors get a third component, as ParaView's filters expect."""
    if not shape:
        return values.copy()
    return np.pad(
        values.reshape(-1, np.prod(shape)), ((0, 0), (0, 3 - dim if shape == (dim,) else 0))
    )


def _write_index(path: Path, grid: "pyvista.UnstructuredGrid", pieces: list[str]) -> None:
    root = ElementTree.Element("VTKFile", type="PUnstructuredGrid", version="0.1")
    body = ElementTree.SubElement(root, "PUnstructuredGrid", GhostLevel="0")
    sections = {
        "PPoints": {"Points": grid.points},
        "PPointData": grid.point_data,
        "PCellData": grid.cell_data,
    }
    for tag, arrays in sections.items():
        section = ElementTree.SubElement(body, tag)
        for name, array in arrays.items():
            width = str(array.shape[1] if array.ndim > 1 else 1)
            attributes = {"type": "Float64", "Name": name, "NumberOfComponents": width}
            ElementTree.SubElement(section, "PDataArray", attributes)
    for piece in pieces:
        ElementTree.SubElement(body, "Piece", Source=piece)
    with replacing(path) as scratch:
        ElementTree.ElementTree(root).write(scratch, xml_declaration=True)
