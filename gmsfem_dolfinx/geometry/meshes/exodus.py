"""Exodus II meshes. VTK reads them, since meshio drops their blocks' names and their side sets."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.meshes.blocks import Block, named_part, tagged_parts
from gmsfem_dolfinx.geometry.meshes.mesh_parts import Part, node_set
from gmsfem_dolfinx.geometry.meshes.vtk_input import blocks_of, refusing_complaints

_NO_EXODUS = "it is cut short, damaged, or no Exodus II file"


def read_exodus(path: Path) -> tuple[np.ndarray, list[Part]]:
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    _check_whole(path)
    reader = vtkExodusIIReader()
    reader.SetFileName(str(path))
    with refusing_complaints(_NO_EXODUS):
        reader.UpdateInformation()
    reader.SetSqueezePoints(False)  # So that all blocks and sets number the points alike.
    reader.ApplyDisplacementsOff()
    reader.GenerateObjectIdCellArrayOff()
    reader.SetAllArrayStatus(reader.ELEM_BLOCK, 1)
    for kind in reader.ELEM_BLOCK, reader.SIDE_SET, reader.NODE_SET:
        for index in range(reader.GetNumberOfObjects(kind)):
            reader.SetObjectStatus(kind, index, 1)
    with refusing_complaints(_NO_EXODUS):
        reader.Update()

    points, blocks, parts = np.empty((0, 3)), list[Block](), []
    for grid, names in _objects(reader, reader.ELEM_BLOCK, "Element Blocks", "block"):
        points, own = np.array(grid.points), blocks_of(grid)
        blocks += own
        parts += [named_part(shape, nodes, *names) for shape, nodes, _ in own]
    for grid, names in _objects(reader, reader.SIDE_SET, "Side Sets", "sideset"):
        parts += [named_part(shape, nodes, *names) for shape, nodes, _ in blocks_of(grid)]
    for grid, names in _objects(reader, reader.NODE_SET, "Node Sets", "nodeset"):
        parts.append(node_set(grid.cell_connectivity, *names))
    return points, tagged_parts(blocks, bare_numbers=False) + parts


def _objects(reader: Any, kind: int, title: str, word: str) -> Iterator[tuple[Any, list[str]]]:
    """The grid and the names of each block or set of one kind."""
    import pyvista

    grids = pyvista.wrap(reader.GetOutput())[title]
    names = [reader.GetObjectName(kind, index) for index in range(len(grids))]
    for index, (grid, name) in enumerate(zip(grids, names, strict=True)):
        if grid is not None and grid.n_cells:
            number = str(reader.GetObjectId(kind, index))
            own = [] if name.startswith("Unnamed ") else [name]
            yield grid, [*own, *([] if number in names else [number]), f"{word}:{number}"]


def _check_whole(path: Path) -> None:
    """The netCDF library reads zeros beyond the end of a classic file, and prints its errors."""
    import h5py

    with path.open("rb") as file:
        mark = file.read(4)
        file.seek(0)
        try:
            if mark in (b"CDF\x01", b"CDF\x02"):
                with warnings.catch_warnings(action="ignore"), netcdf_file(file) as classic:
                    has_nodes = "num_nodes" in classic.dimensions
            elif mark == b"CDF\x05":
                return
            else:
                with h5py.File(file) as modern:
                    has_nodes = "num_nodes" in modern
        except (OSError, ValueError, TypeError, LookupError):
            has_nodes = False
    if not has_nodes:
        raise InputError(_NO_EXODUS)
