"""All variants in one set of arrays, from which the atlas and every window are made."""

from dataclasses import dataclass

import numpy as np

from gmsfem_dolfinx.geometry.simplices import signed_volumes
from gmsfem_dolfinx.geometry.tiles.groups import cell_groups, refusals
from gmsfem_dolfinx.geometry.tiles.places import neighbours, own_end
from gmsfem_dolfinx.geometry.tiles.seams import Seam, Seams
from gmsfem_dolfinx.geometry.tiles.tile import Tile
from gmsfem_dolfinx.geometry.tiles.variants import Variant
from gmsfem_dolfinx.geometry.whole_mesh import WholeMesh
from gmsfem_dolfinx.tables import starts_of


@dataclass(frozen=True)
class Stack:
    """The variants one after another in ``mesh``, all in ``box`` and with no vertex in common.

    Attributes:
        point_counts, cell_counts: By variant.
        sides, holes: As a tile's.
        seams: By axis, lower and upper variant.
        refusals: Why a name cannot be used, by the dimension of its group and the name.
    """

    mesh: WholeMesh
    box: np.ndarray
    point_counts: np.ndarray
    cell_counts: np.ndarray
    sides: list[list[np.ndarray]]
    holes: np.ndarray
    seams: Seams
    refusals: dict[tuple[int, str], str]

    @property
    def volumes(self) -> np.ndarray:
        """By variant."""
        volumes = abs(signed_volumes(self.mesh.points, self.mesh.cells))
        return np.add.reduceat(volumes, starts_of(self.cell_counts))


class _Layer:
    """A variant's part of the stack, which follows ``points`` points and ``cells`` cells.

    The ``*_numbers`` say where each entity of the tile went, or −1.
    """

    def __init__(self, variant: Variant, points: int, cells: int) -> None:
        self.tile, self.pose = variant.tile, variant.pose
        mesh, kept = variant.tile.mesh, variant.kept
        used = np.zeros(len(mesh.points), dtype=bool)
        used[mesh.cells[kept]] = True
        width = mesh.cells.shape[1]
        self.point_numbers = _numbered(used, points)
        self.cell_numbers = _numbered(kept, cells)
        self.facet_numbers = _numbered(kept.repeat(width), cells * width)
        self.points, self.cells = variant.points[used], self.point_numbers[mesh.cells[kept]]

    def cell_array(self, name: str) -> np.ndarray:
        values = self.tile.mesh.cell_arrays.get(name)
        return (
            np.full(len(self.cells), np.nan) if values is None else values[self.cell_numbers >= 0]
        )

    def side(self, axis: int, end: int) -> np.ndarray:
        return self.facet_numbers[self.tile.sides[axis][own_end(self.pose, axis, end)]]


def stacked(tiles: list[Tile], variants: list[Variant], numbers: np.ndarray, seams: Seams) -> Stack:
    """``numbers`` has the variant at each place, and ``seams`` are by pose."""
    layers, points, cells = [], 0, 0
    for variant in variants:
        layers.append(_Layer(variant, points, cells))
        points, cells = points + len(layers[-1].points), cells + len(layers[-1].cells)
    box, refused = tiles[0].box, refusals(tiles)
    dim = box.shape[1]

    # A tile that the layout does not use still has its names, so materials suit any layout.
    in_cells: dict[str, list] = {name: [] for tile in tiles for name in cell_groups(tile)}
    in_facets: dict[str, list] = {name: [] for tile in tiles for name in tile.mesh.facet_groups}
    for layer in layers:
        for name, members in cell_groups(layer.tile).items():
            in_cells[name].append(layer.cell_numbers[members])
        for name, members in layer.tile.mesh.facet_groups.items():
            in_facets[name].append(layer.facet_numbers[members])
    mesh = WholeMesh(
        np.vstack([layer.points for layer in layers]),
        np.vstack([layer.cells for layer in layers]),
        {name: _united(parts) for name, parts in in_cells.items() if (dim, name) not in refused},
        {name: _united(parts) for name, parts in in_facets.items()},
        box=box,
        cell_arrays={
            name: np.concatenate([layer.cell_array(name) for layer in layers])
            for name in dict.fromkeys(name for tile in tiles for name in tile.mesh.cell_arrays)
        },
    )
    return Stack(
        mesh,
        box,
        np.array([len(layer.points) for layer in layers]),
        np.array([len(layer.cells) for layer in layers]),
        [[_united([at.side(axis, end) for at in layers]) for end in (0, 1)] for axis in range(dim)],
        _united([layer.facet_numbers[layer.tile.holes] for layer in layers]),
        {
            (axis, lower, upper): _between(layers[lower], layers[upper], axis, seams)
            for axis, lower, upper, _, _ in neighbours(numbers)
        },
        refused,
    )


def _between(lower: _Layer, upper: _Layer, axis: int, seams: Seams) -> Seam:
    seam = seams[axis, lower.pose, upper.pose]
    stays = lower.facet_numbers[seam.facets[0]] >= 0
    facets, vertices = seam.facets[:, stays], seam.vertices[:, stays]
    return Seam(
        np.array([lower.facet_numbers[facets[0]], upper.facet_numbers[facets[1]]]),
        np.array([lower.point_numbers[vertices[0]], upper.point_numbers[vertices[1]]]),
    )


def _numbered(stays: np.ndarray, start: int) -> np.ndarray:
    return np.where(stays, start + stays.cumsum() - 1, -1)


def _united(parts: list[np.ndarray]) -> np.ndarray:
    members = np.concatenate([np.empty(0, np.int64), *parts])
    return members[members >= 0]
