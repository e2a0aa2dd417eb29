"""Blocks of elements as VTK, XDMF and meshio list them. Whole numbers on them make groups."""

from dataclasses import replace

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.meshes.mesh_parts import Part

# A shape's name, its elements' nodes, and their data by name.
type Block = tuple[str, np.ndarray, dict[str, np.ndarray]]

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


def tagged_parts(blocks: list[Block], *, bare_numbers: bool = True) -> list[Part]:
    """Parts from blocks of elements.

    Each array of tags makes groups ``ARRAY:VALUE``. With ``bare_numbers``, the main array of a
    dimension also makes groups ``VALUE``: it is ``gmsh:physical``, or else the only one.
    """
    parts, tags = [], []
    for shape, nodes, data in map(_unchained, blocks):
        part = _part(shape, nodes)
        scalars = {
            name: values.ravel() for name, values in data.items() if values.size == len(nodes)
        }
        arrays = {name: values for name, values in scalars.items() if _are_numbers(name, values)}
        parts.append(replace(part, arrays=arrays))
        tags += [(part, name, values) for name, values in scalars.items()]
    unfit = {name for _, name, values in tags if not _are_tags(name, values)}
    tags = [(part, name, values) for part, name, values in tags if name not in unfit]
    for part, name, values in tags:
        alone = all(other == name for rival, other, _ in tags if rival.dim == part.dim)
        is_main = bare_numbers and (alone or name == "gmsh:physical")
        prefixes = (f"{name}:", "") if is_main else (f"{name}:",)
        order = np.argsort(values, kind="stable")
        numbers, starts = np.unique(values[order], return_index=True)
        for number, members in zip(numbers, np.split(order, starts)[1:], strict=True):
            groups = tuple(f"{prefix}{int(number)}" for prefix in prefixes)
            parts.append(replace(part, corners=part.corners[members], groups=groups))
    return parts


def named_part(shape: str, nodes: np.ndarray, *names: str) -> Part:
    shape, nodes, _ = _unchained((shape, nodes, {}))
    return replace(_part(shape, nodes), groups=names)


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


def _are_numbers(name: str, values: np.ndarray) -> bool:
    return not name.startswith("vtk") and values.dtype.kind in "iuf"


def _are_tags(name: str, values: np.ndarray) -> bool:
    if name == "gmsh:geometrical" or not _are_numbers(name, values):
        return False
    whole = np.isfinite(values) & (values == np.round(values))
    return bool(whole.all()) and len(np.unique(values)) <= _MOST_GROUPS
