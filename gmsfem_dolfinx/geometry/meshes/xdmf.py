"""The grids of an XDMF file, as blocks of elements with their data."""

import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.meshes.blocks import Block

_CORNERS = {
    "vertex": 1, "line": 2, "triangle": 3, "quad": 4,
    "tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8,
}  # fmt: skip
_RUN = 1000  # How many elements of a mixed topology are looked at in one step.


def read_grids(
    path: Path, known_points: np.ndarray | None = None
) -> tuple[np.ndarray, list[Block]]:
    """The points, and the blocks of the mesh and of each set of tags.

    meshio reads the arrays. Its own walk takes one grid only, and few shapes in a mixed one.
    ``known_points`` serve a file that has none, as DOLFINx writes tags without their mesh.
    """
    from meshio.xdmf.main import XdmfReader

    root = ElementTree.parse(path).getroot()
    for item in root.iter("DataItem"):
        if item.attrib.setdefault("Format", "XML") == "XML":
            item.set("Precision", "8")  # DOLFINx states none, which would mean float32.

    def array(element: ElementTree.Element) -> np.ndarray:
        items = element.findall("DataItem")
        if len(items) != 1 or items[0].get("ItemType", "Uniform") != "Uniform":
            raise InputError(f"its {element.tag} is not one plain DataItem. Save it with meshio.")
        return XdmfReader(path)._read_data_item(items[0], root)

    grids = [g for g in root.findall("Domain/Grid") if g.find("Topology/DataItem") is not None]
    if not grids:
        raise InputError("it holds no unstructured grid outside a collection")
    listed = [_points(g, array) for one in grids for g in one.findall("Geometry[DataItem]")]
    points, others = listed[0] if listed else known_points, listed[1:]
    if points is None:
        raise InputError("it holds no points. If it has only tags, name it in tags, with its mesh.")
    if not all(np.array_equal(other, points, equal_nan=True) for other in others):
        raise InputError("it holds several meshes. Write one a file.")
    return points, [block for grid in grids for block in _blocks(grid, array)]


def _kind(element: ElementTree.Element, default: str) -> str:
    return element.get(f"{element.tag}Type") or element.get("Type") or default


def _points(
    geometry: ElementTree.Element, array: Callable[[ElementTree.Element], np.ndarray]
) -> np.ndarray:
    if (kind := _kind(geometry, "XYZ").upper()) not in ("XY", "XYZ"):
        raise InputError(f"its geometry is of the type {kind}. Save it as XY or XYZ.")
    points = array(geometry)
    return points if points.ndim == 2 else points.reshape(-1, len(kind))


def _blocks(
    grid: ElementTree.Element, array: Callable[[ElementTree.Element], np.ndarray]
) -> list[Block]:
    from meshio.xdmf.common import xdmf_to_meshio_type

    topology = grid.findall("Topology[DataItem]")[0]
    kind, nodes = _kind(topology, "untyped").capitalize(), array(topology).astype(np.int64)
    if kind == "Mixed":
        shapes = _unmixed(nodes.ravel())
    elif kind in xdmf_to_meshio_type:
        shape = xdmf_to_meshio_type[kind]
        if nodes.ndim != 2:
            nodes = nodes.reshape(-1, int(topology.get("NodesPerElement", _node_count(shape))))
        shapes = [(shape, nodes, np.arange(len(nodes)))]
    else:
        raise InputError(f"it has {kind} cells. Mesh with triangles or tetrahedra.")
    count = sum(len(places) for *_, places in shapes)
    data = {a.get("Name", ""): array(a) for a in grid.findall("Attribute[@Center='Cell']")}
    for name, values in data.items():
        if values.size % max(count, 1):
            raise InputError(f"its array '{name}' has {len(values)} values for {count} elements")
    return [
        (shape, nodes, {name: values.reshape(count, -1)[places] for name, values in data.items()})
        for shape, nodes, places in shapes
        if len(places)
    ]


def _unmixed(stream: np.ndarray) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """Each shape's name, nodes and places, from elements that each start with their shape."""
    from meshio.xdmf.common import xdmf_idx_to_meshio_type

    runs, start, place = defaultdict(list), 0, 0
    while start < len(stream):
        if (shape := xdmf_idx_to_meshio_type.get(stream[start])) is None:
            kind = {3: "polygon", 16: "polyhedron"}.get(stream[start], f"type {stream[start]}")
            raise InputError(f"it has {kind} cells. Mesh with triangles or tetrahedra.")
        # Points and lines state their number of nodes too.
        head = stream[start : start + 1 + (shape in ("vertex", "line"))]
        count = max(int(head[1]), 1) if len(head) == 2 else _node_count(shape)
        width = len(head) + count
        rows = stream[start:][: width * min(_RUN, (len(stream) - start) // width)]
        rows = rows.reshape(-1, width)
        if not len(rows):
            raise InputError("its mixed topology is cut short")
        rows = rows[np.logical_and.accumulate((rows[:, : len(head)] == head).all(axis=1))]
        runs[shape, count].append((rows[:, len(head) :], place + np.arange(len(rows))))
        start, place = start + rows.size, place + len(rows)
    return [
        (shape, np.vstack([nodes for nodes, _ in run]), np.hstack([places for _, places in run]))
        for (shape, _), run in runs.items()
    ]


def _node_count(shape: str) -> int:
    """meshio ends the name of a shape of higher order with this number."""
    return _CORNERS.get(shape) or int(re.sub(r"\D", "", shape))
