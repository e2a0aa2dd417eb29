"""An XDMF mesh together with the further files that hold its tags."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.input_file import reading
from gmsfem_dolfinx.geometry.meshes.blocks import Block, named_part, tagged_parts
from gmsfem_dolfinx.geometry.meshes.mesh_parts import Part
from gmsfem_dolfinx.geometry.meshes.xdmf import read_grids
from gmsfem_dolfinx.tables import incidence, rows_of

# A point is the mesh's nearest node if the next one is this many times as far.
_CLEAR = 20
_AT_ONCE = 50_000
_FOREIGN = "it belongs to another mesh, or to this one in other units"


def read_xdmf(path: Path, tag_files: Sequence[Path] = ()) -> tuple[np.ndarray, list[Part]]:
    points, blocks = read_grids(path)
    tags: list[Block] = []
    for file in tag_files:
        with reading("tags", file):
            if file.suffix.lower() not in (".xdmf", ".xmf"):
                raise InputError("tags must be in an XDMF file")
            tags += _tag_blocks(file, points, blocks)
    return points, tagged_parts(blocks + tags)


def _tag_blocks(file: Path, points: np.ndarray, mesh: list[Block]) -> list[Block]:
    """The blocks of a file that have data, with their corners numbered as in the mesh."""
    own_points, blocks = read_grids(file, points)
    blocks = [block for block in blocks if block[2]]
    if not blocks:
        raise InputError("it has no data on cells or facets")
    if any(nodes.min() < 0 or nodes.max() >= len(own_points) for _, nodes, _ in blocks):
        raise InputError(f"it has an element whose node does not exist, so {_FOREIGN}")
    if not np.array_equal(own_points, points):
        numbers = _nearest(points, own_points)
        blocks = [(shape, numbers[nodes], data) for shape, nodes, data in blocks]
    for shape, nodes, _ in blocks:
        if (nodes < 0).any() or not _within_cells(named_part(shape, nodes), mesh, len(points)):
            raise InputError(f"its elements are no parts of the mesh's cells, so {_FOREIGN}")
    return blocks


def _nearest(points: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The number of each wanted point, or −1. Files differ in order, in digits and in a flat z."""
    dim = min(points.shape[1], wanted.shape[1])
    distances, numbers = KDTree(points[:, :dim]).query(wanted[:, :dim], k=2)
    return np.where(_CLEAR * distances[:, 0] <= distances[:, 1], numbers[:, 0], -1)


def _within_cells(part: Part, mesh: list[Block], point_count: int) -> bool:
    def table(nodes: np.ndarray) -> sparse.csr_array:
        rows = np.arange(len(nodes)).repeat(nodes.shape[1])
        return incidence(rows, nodes.ravel(), (len(nodes), point_count))

    found = np.zeros(len(part.corners), dtype=bool)
    for _, nodes, _ in mesh:
        cells = table(nodes).T.tocsr()
        for start in range(0, len(found), _AT_ONCE):
            common = table(part.corners[start : start + _AT_ONCE]) @ cells
            found[start + rows_of(common)[common.data == part.corners.shape[1]]] = True
    return bool(found.all())
