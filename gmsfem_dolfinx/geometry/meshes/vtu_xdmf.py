"""Meshes in VTU and XDMF files, whose groups are whole numbers attached to the elements."""

from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.meshes.mesh_parts import Part

# The dimension and the number of corners, by the words of VTK, XDMF and meshio for a shape.
_SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "edge": (1, 2),
    "curve": (1, 2),
    "triangle": (2, 3),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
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
    from meshio.xdmf.main import XdmfReader

    meshes = [XdmfReader(path).read_xdmf3(document) for document in _single_grids(path)]
    if not all(np.array_equal(mesh.points, meshes[0].points, equal_nan=True) for mesh in meshes):
        raise InputError("it holds several meshes. Write one a file.")
    blocks = [
        (block.type, block.data, {name: data[place] for name, data in mesh.cell_data.items()})
        for mesh in meshes
        for place, block in enumerate(mesh.cells)
    ]
    return meshes[0].points, _tagged_parts(blocks)


def _single_grids(path: Path) -> list[ElementTree.Element]:
    """One document for the mesh and one for each set of tags, as meshio reads a single grid."""
    root = ElementTree.parse(path).getroot()
    grids = [g for g in root.findall("Domain/Grid") if g.find("Topology/DataItem") is not None]
    geometry = grids[0].find("Geometry") if grids else None
    if geometry is None:
        raise InputError("it holds no unstructured grid")
    documents = []
    for grid in grids:
        document = ElementTree.Element("Xdmf")
        single = ElementTree.SubElement(ElementTree.SubElement(document, "Domain"), "Grid")
        single.extend(grid.findall("Geometry[DataItem]") or [geometry])
        single.extend(grid.findall("Topology") + grid.findall("Attribute[@Center='Cell']"))
        for topology in single.findall("Topology[@TopologyType]"):
            topology.set("TopologyType", topology.attrib["TopologyType"].capitalize())
        for item in single.findall(".//DataItem[@Format='XML']"):
            item.set("Precision", "8")  # DOLFINx states none, which would mean float32.
        documents.append(document)
    return documents


def _tagged_parts(blocks: list[tuple[str, np.ndarray, dict[str, np.ndarray]]]) -> list[Part]:
    """Parts from blocks of a shape's name, the elements' nodes, and their data by name.

    Each array of tags makes groups ``ARRAY:VALUE``. The main array of a dimension also makes
    groups ``VALUE``: it is ``gmsh:physical``, or else the only one.
    """
    parts, tags = [], []
    for shape, nodes, data in blocks:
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


def _part(shape: str, nodes: np.ndarray) -> Part:
    words = shape.lower().replace("quadratic", "")
    word = next((word for word in _SHAPES if word in words), None)
    if word is None or "strip" in words:
        raise InputError(f"it has {shape.lower()} cells. Mesh with triangles or tetrahedra.")
    dim, count = _SHAPES[word]
    # Pixels and voxels list their corners row by row, and all other shapes in a loop.
    corners = [0, 1, 3, 2, 4, 5, 7, 6][:count] if word in ("pixel", "voxel") else range(count)
    return Part(dim, nodes[:, corners], curved=nodes.shape[1] > count)


def _are_tags(name: str, values: np.ndarray) -> bool:
    if name.startswith("vtk") or name == "gmsh:geometrical" or values.dtype.kind not in "iuf":
        return False
    whole = np.isfinite(values) & (values == np.round(values))
    return bool(whole.all()) and len(np.unique(values)) <= _MOST_GROUPS
