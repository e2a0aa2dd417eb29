"""The names of a tiled domain's groups, and those that it refuses."""

import numpy as np

from gmsfem_dolfinx.geometry.tiles.tile import Tile


def cell_groups(tile: Tile) -> dict[str, np.ndarray]:
    """A tile's own groups and, if it has a name, the whole of it and its groups under that name."""
    return tile.mesh.cell_groups | _named_groups(tile)


def refusals(tiles: list[Tile]) -> dict[tuple[int, str], str]:
    """Why a name cannot be used, by the dimension of its group and the name."""
    dim = tiles[0].box.shape[1]
    owners = {name: tile for tile in tiles for name in tile.mesh.cell_groups}
    ambiguous = {
        (dim, name): f"the cell group '{name}' is ambiguous: it names {tile}, and a group of "
        f"{owners[name]}. Rename the tile, or write '{owners[name].name}/{name}' for that group."
        for tile in tiles
        for name in _named_groups(tile)
        if name in owners
    }
    facet_names = {name for tile in tiles for name in tile.mesh.facet_groups}
    return ambiguous | {
        (dim - 1, name): f"'{name}' is a group of points or lines of {tile}, and a tiled domain "
        "has no such groups. Use a side, or a group of facets."
        for tile in tiles
        for name in sorted(tile.thin_names - facet_names)
    }


def _named_groups(tile: Tile) -> dict[str, np.ndarray]:
    if tile.name is None:
        return {}
    own = {f"{tile.name}/{name}": cells for name, cells in tile.mesh.cell_groups.items()}
    return {tile.name: np.arange(len(tile.mesh.cells))} | own
