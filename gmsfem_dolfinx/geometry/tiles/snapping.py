"""Taking the noise out of the sides of tiles, so that partners coincide to the last bit."""

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.pieces import components
from gmsfem_dolfinx.geometry.simplices import position, signed_volumes
from gmsfem_dolfinx.geometry.tiles.seams import Seams
from gmsfem_dolfinx.geometry.tiles.tile import Tile
from gmsfem_dolfinx.tables import starts_of


def snapped(tiles: list[Tile], seams: Seams) -> list[Tile]:
    """The tiles with their sides in the planes of their box, and partners opposite each other."""
    box = tiles[0].box
    dim, starts = box.shape[1], starts_of(np.array([len(tile.mesh.points) for tile in tiles]))
    points = np.vstack([tile.mesh.points for tile in tiles])
    for axis in range(dim):
        links = [
            seam.links + starts[[lower >> dim, upper >> dim], None]
            for (across, lower, upper), seam in seams.items()
            if across != axis
        ]
        alike = components(len(points), *np.hstack([np.empty((2, 0), np.int64), *links]))[1]
        values = points[np.unique(alike, return_index=True)[1], axis]
        for tile, start in zip(tiles, starts, strict=True):
            for end, facets in enumerate(tile.sides[axis]):
                values[alike[start + tile.mesh.facet_vertices(facets)]] = box[end, axis]
        points[:, axis] = values[alike]
    return [_moved(*pair) for pair in zip(tiles, np.split(points, starts[1:]), strict=True)]


def _moved(tile: Tile, points: np.ndarray) -> Tile:
    cells = tile.mesh.cells
    crushed = signed_volumes(points, cells) / signed_volumes(tile.mesh.points, cells) < 1e-3
    if crushed.any():
        raise InputError(
            f"the cell of {tile} at {position(points, cells[crushed.argmax()])} is thinner than "
            "the noise in the tile's sides. Mesh again, or save the mesh with more digits."
        )
    return tile.with_points(points)
