"""Meshes in VTU and XDMF files, whose groups are whole numbers attached to the elements."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.meshes.mesh_parts import Part
from gmsfem_dolfinx.geometry.meshes.xdmf import Block, read_grids

# The dimension and the number of corners, by the words of VTK, XDMF and meshio for a shape.
_SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "wedge": (3, 6),  # Before "edge", which it contains.
    "edge": (1, 2),
    "curve": (1, 2),
    "triangle": (2, 3),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "hexahedron": (3, 8),
    "quad": (2, 4),
    "pixel": (2, 4),
    "voxel": (3, 8),
}
_MOST_GROUPS = 10_000


def read_vtu(path: Path) -> tuple[np.ndarray, list[Part]]:
    import pyvista

    with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as catcher:
        grid = pyvista.XMLUnstructuredGridReader(path).read()
    if catcher.error_events or grid.n_cells == 0:
        raise InputError("it is cut short, empty, or no VTK unstructured grid")
    blocks = []
    offsets = pyvista.convert_array(grid.GetCells().GetOffsetsArray())
    kinds, sizes = grid.celltypes, np.diff(offsets)
    for kind in np.unique(kinds):
        for size in np.unique(sizes[kinds == kind]):
            chosen = np.flatnonzero((kinds == kind) & (sizes == size))
            nodes = grid.cell_connectivity[offsets[chosen, None] + np.arange(size)]
            data = {name: np.asarray(values)[chosen] for name, values in grid.cell_data.items()}
            blocks.append((pyvista.CellType(kind).name, nodes, data))
    return np.asarray(grid.points), _tagged_parts(blocks)


def read_xdmf(path: Path) -> tuple[np.ndarray, list[Part]]:
    points, blocks = read_grids(path)
    return points, _tagged_parts(blocks)


def _tagged_parts(blocks: list[Block]) -> list[Part]:
    """Parts from blocks of elements.

    Each array of tags makes groups ``ARRAY:VALUE``. The main array of a dimension also makes
    groups ``VALUE``: it is ``gmsh:physical``, or else the only one.
    """
    parts, tags = [], []
    for shape, nodes, data in map(_unchained, blocks):
        parts.append(_part(shape, nodes))
        tags += [
            (parts[-1], name, values.ravel())
            for name, values in data.items()
            if len(nodes) == values.size
        ]
    unfit = {name for _, name, values in tags if not _are_tags(name, values)}
    tags = [(part, name, values) for part, name, values in tags if name not in unfit]
    for part, name, values in tags:
        alone = all(other == name for rival, other, _ in tags if rival.dim == part.dim)
        prefixes = (f"{name}:", "") if alone or name == "gmsh:physical" else (f"{name}:",)
        order = np.argsort(values, kind="stable")
        numbers, starts = np.unique(values[order], return_index=True)
        for number, members in zip(numbers, np.split(order, starts)[1:], strict=True):
            groups = tuple(f"{prefix}{int(number)}" for prefix in prefixes)
            parts.append(replace(part, corners=part.corners[members], groups=groups))
    return parts


def _unchained(block: Block) -> Block:
    """Single points and lines in place of elements that are a row of them."""
    shape, nodes, data = block
    count = {"vertex": 1, "poly_vertex": 1, "line": 2, "poly_line": 2}.get(shape.lower())
    if count is None or nodes.shape[1] <= count:
        return block
    links = np.lib.stride_tricks.sliding_window_view(nodes, count, axis=1)
    data = {name: values.repeat(links.shape[1], axis=0) for name, values in data.items()}
    return shape, links.reshape(-1, count), data


def _part(shape: str, nodes: np.ndarray) -> Part:
    words = shape.lower().replace("quadratic", "").replace("linear", "")
    word = next((word for word in _SHAPES if word in words), None)
    if word is None or "strip" in words:
        raise InputError(f"it has {shape.lower()} cells. Mesh with triangles or tetrahedra.")
    dim, count = _SHAPES[word]
    if nodes.shape[1] < count:
        raise InputError(f"it has {shape.lower()} cells with only {nodes.shape[1]} nodes")
    # Pixels and voxels list their corners row by row, and all other shapes in a loop.
    corners = [0, 1, 3, 2, 4, 5, 7, 6][:count] if word in ("pixel", "voxel") else range(count)
    return Part(dim, nodes[:, corners], curved=nodes.shape[1] > count)


def _are_tags(name: str, values: np.ndarray) -> bool:
    if name.startswith("vtk") or name == "gmsh:geometrical" or values.dtype.kind not in "iuf":
        return False
    whole = np.isfinite(values) & (values == np.round(values))
    return bool(whole.all()) and len(np.unique(values)) <= _MOST_GROUPS
