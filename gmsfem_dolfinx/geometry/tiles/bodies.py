"""The connected bodies of an array of tiles, and which of them stay."""

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.images.pixels import Keep, touching
from gmsfem_dolfinx.geometry.pieces import components
from gmsfem_dolfinx.geometry.tiles.layout import GAP
from gmsfem_dolfinx.geometry.tiles.places import neighbours, own_end
from gmsfem_dolfinx.geometry.tiles.seams import Seams
from gmsfem_dolfinx.geometry.tiles.tile import Tile
from gmsfem_dolfinx.memory import require_memory
from gmsfem_dolfinx.tables import runs, starts_of

_BYTES_PER_PIECE = 200


class Bodies:
    """Joins the pieces of all places through the seams. Pieces are numbered place after place.

    Attributes:
        starts: The first piece of each place.
        of_piece: The body of each piece.
        volumes: The volume of each body.
    """

    def __init__(self, tiles: list[Tile], poses: np.ndarray, seams: Seams) -> None:
        self._tiles, self._poses = tiles, poses
        volumes = [tile.piece_volumes for tile in tiles]
        # A gap's number stays −1 when it is shifted, and so finds the last entry.
        sizes, at = np.array([*map(len, volumes), 0]), poses.ravel() >> poses.ndim
        total = int(sizes[at].sum())
        what = f"finding the bodies among the tiles' {total:,} pieces"
        require_memory(MPI.COMM_SELF, total * _BYTES_PER_PIECE, what, 'Use keep="all"')
        self.starts = starts_of(sizes[at])
        self.of_piece = components(total, *self._links(seams))[1]
        piece_volumes = np.concatenate(volumes)[runs(starts_of(sizes)[at], sizes[at])]
        self.volumes = np.bincount(self.of_piece, piece_volumes)

    def kept(self, keep: Keep) -> np.ndarray:
        """Whether each body stays."""
        stays = np.zeros(len(self.volumes), dtype=bool)
        if keep != "largest":
            stays = touching(self._touched_sides(), keep)
        if not stays.any():
            if not isinstance(keep, str):
                raise InputError(f"no part of the tiled domain touches the sides {list(keep)}")
            # Round-off must not choose among equal bodies.
            stays[np.argmax(self.volumes >= (1 - 1e-9) * self.volumes.max())] = True
        return stays

    def _links(self, seams: Seams) -> np.ndarray:
        links, dim = [np.empty((2, 0), np.int64)], self._poses.ndim
        for axis, lower, upper, *places in neighbours(self._poses):
            below, above = seams[axis, lower, upper].facets
            pieces = [
                self._tiles[lower >> dim].pieces_at(below),
                self._tiles[upper >> dim].pieces_at(above),
            ]
            starts = self.starts[np.array(places)]
            links.append((starts[:, :, None] + np.unique(pieces, axis=1)[:, None]).reshape(2, -1))
        return np.hstack(links)

    def _touched_sides(self) -> np.ndarray:
        """By axis, end and body, whether the body has facets in that side of the array."""
        dim, starts = self._poses.ndim, self.starts.reshape(self._poses.shape)
        touched = np.zeros((dim, 2, len(self.volumes)), dtype=bool)
        for axis, end in np.ndindex(dim, 2):
            poses, outermost = self._poses.take(-end, axis), starts.take(-end, axis)
            for pose in np.unique(poses[poses != GAP]):
                tile = self._tiles[pose >> dim]
                pieces = np.unique(tile.pieces_at(tile.sides[axis][own_end(pose, axis, end)]))
                touched[axis, end, self.of_piece[outermost[poses == pose, None] + pieces]] = True
        return touched
