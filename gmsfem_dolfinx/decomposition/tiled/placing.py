"""Finding the blocks of a tiled domain in the mesh of a window."""

from collections.abc import Mapping

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.decomposition.tiled.blueprint import Blueprint
from gmsfem_dolfinx.decomposition.transfer import Placement
from gmsfem_dolfinx.geometry.tiles.window import Window
from gmsfem_dolfinx.physics.system import FineSystem


def placements(
    window: Window,
    system: FineSystem,
    atlas: FineSystem,
    blueprints: Mapping[int, Blueprint],
    anchors: Mapping[int, np.ndarray],
) -> dict[int, Placement]:
    """By kind, where the held blocks lie in a system on the window's mesh. Collective."""
    comm, tiles = system.domain.comm, window.tiles.astype(np.int64)
    node_numbers = system.nodes.numbers[system.nodes.of_cell]
    nodes = _Directory(comm, tiles[:, None], atlas.nodes.of_cell[window.cells], node_numbers)
    first_cell = system.domain.mesh.topology.index_map(system.domain.dim).local_range[0]
    shown = slice(None if system.constraint else 0)  # Only pressures live on cells.
    cell_numbers = first_cell + np.arange(len(tiles))
    cells = _Directory(comm, tiles[shown], window.cells[shown], cell_numbers[shown])
    inside, found = np.concatenate(comm.allgather(np.unique(tiles))), {}
    for kind, blueprint in blueprints.items():
        tiles = anchors[kind][:, None] + [member.step for member in blueprint.members]
        if len(rows := np.flatnonzero(np.isin(tiles, inside).any(axis=1))):
            pairs = list(zip(tiles[rows].T[:, :, None], blueprint.members, strict=True))
            found[kind] = Placement(
                rows,
                np.hstack([nodes(at, member.nodes) for at, member in pairs]),
                np.hstack([cells(at, member.cells[shown]) for at, member in pairs]),
                blueprint.picks,
            )
    return found


class _Directory:
    """The numbers that any rank has for things of the atlas in tiles. Collective to build."""

    def __init__(
        self, comm: MPI.Comm, tiles: np.ndarray, things: np.ndarray, numbers: np.ndarray
    ) -> None:
        names, firsts = np.unique(_names(tiles, things), return_index=True)
        names = np.concatenate([[-1], *comm.allgather(names)])
        numbers = np.concatenate([[-1], *comm.allgather(numbers.ravel()[firsts])])
        order = names.argsort(kind="stable")
        self._names, self._numbers = names[order], numbers[order]

    def __call__(self, tiles: np.ndarray, things: np.ndarray) -> np.ndarray:
        """−1 where no rank has one."""
        names = _names(tiles, things)
        found = self._names.searchsorted(names, side="right") - 1
        return np.where(self._names[found] == names, self._numbers[found], -1)


def _names(tiles: np.ndarray, things: np.ndarray) -> np.ndarray:
    return (tiles << 31) + things
