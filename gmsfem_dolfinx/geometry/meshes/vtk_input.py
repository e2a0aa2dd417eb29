"""Meshes in VTU and legacy VTK files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.meshes.blocks import Block, tagged_parts
from gmsfem_dolfinx.geometry.meshes.mesh_parts import Part
from gmsfem_dolfinx.geometry.meshes.plain_copy import plain_copy
from gmsfem_dolfinx.text import read_text

_NO_GRID = "it is cut short, damaged, empty, or no VTK grid"


def read_vtu(path: Path) -> tuple[np.ndarray, list[Part]]:
    import pyvista

    with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as catcher:
        grid = pyvista.XMLUnstructuredGridReader(path).read()
    if catcher.error_events or grid.n_cells == 0:
        raise InputError("it is cut short, empty, or no VTK unstructured grid")
    return np.asarray(grid.points), tagged_parts(blocks_of(grid))


def read_vtk(path: Path) -> tuple[np.ndarray, list[Part]]:
    with path.open("rb") as file:
        binary = b"BINARY" in (line.strip().upper() for line in file.read(1000).splitlines())
    if binary:
        return _read_legacy(path)
    with plain_copy(read_text(path).lstrip(), ".vtk") as copy:
        return _read_legacy(copy)


def blocks_of(grid: Any) -> list[Block]:
    import pyvista

    blocks = []
    offsets = pyvista.convert_array(grid.GetCells().GetOffsetsArray())
    kinds, sizes = grid.celltypes, np.diff(offsets)
    for kind in np.unique(kinds):
        for size in np.unique(sizes[kinds == kind]):
            chosen = np.flatnonzero((kinds == kind) & (sizes == size))
            nodes = grid.cell_connectivity[offsets[chosen, None] + np.arange(size)]
            data = {name: np.asarray(values)[chosen] for name, values in grid.cell_data.items()}
            blocks.append((pyvista.CellType(kind).name, nodes, data))
    return blocks


@contextmanager
def refusing_complaints(reason: str) -> Iterator[None]:
    """Keep VTK silent, and refuse the file if it complains: it only warns of missing numbers."""
    import pyvista
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow

    former, window = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(window)
    try:
        with pyvista.vtk_verbosity("off"):
            yield
    finally:
        vtkOutputWindow.SetInstance(former)
    if window.GetOutput():
        raise InputError(reason)


def _read_legacy(path: Path) -> tuple[np.ndarray, list[Part]]:
    import pyvista
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    reader = vtkDataSetReader()
    reader.SetFileName(str(path))
    reader.ReadAllScalarsOn()
    reader.ReadAllFieldsOn()
    with refusing_complaints(_NO_GRID):
        reader.Update()
    if (found := reader.GetOutput()) is None or found.GetNumberOfCells() == 0:
        raise InputError(_NO_GRID)
    with refusing_complaints(_NO_GRID):
        found.CheckAttributes()
    grid = pyvista.wrap(found).cast_to_unstructured_grid()
    # A structured grid marks its inactive cells as hidden.
    blocks = [block for block in blocks_of(grid) if block[0] != "EMPTY_CELL"]
    return np.asarray(grid.points), tagged_parts(blocks)
