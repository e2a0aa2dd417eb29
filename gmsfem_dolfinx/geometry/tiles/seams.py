"""Pairing the facets of tiles that lie side by side, and refusing those that do not match."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.sides import SIDES
from gmsfem_dolfinx.geometry.simplices import facet_normals, position
from gmsfem_dolfinx.geometry.tiles.places import neighbours, own_end
from gmsfem_dolfinx.geometry.tiles.tile import Tile

# Noise can bring the middle of a thin facet nearer to its neighbour's than to its partner's.
_CANDIDATES = 4


@dataclass(frozen=True)
class Seam:
    """Partners in a lower and an upper tile, indexed by those two, by facet, and by its corner."""

    facets: np.ndarray
    vertices: np.ndarray

    @property
    def links(self) -> np.ndarray:
        """The distinct pairs of vertices, as columns."""
        lower, upper = self.vertices
        base = upper.max(initial=0) + 1
        return np.array(np.divmod(np.unique(lower * base + upper), base))


# By axis, and by what lies below and above.
type Seams = dict[tuple[int, int, int], Seam]


@dataclass(frozen=True)
class _Side:
    tile: Tile
    axis: int
    end: int

    def __str__(self) -> str:
        return f"the {SIDES[self.axis][self.end]} side of {self.tile}"

    @property
    def facets(self) -> np.ndarray:
        return self.tile.sides[self.axis][self.end]

    @property
    def vertices(self) -> np.ndarray:
        return self.tile.mesh.facet_vertices(self.facets)

    @property
    def corners(self) -> np.ndarray:
        """The corners of the facets, by their coordinates within the side."""
        return np.delete(self.tile.mesh.points[self.vertices], self.axis, axis=2)

    @property
    def cover(self) -> str:
        areas = facet_normals(self.tile.mesh.points[self.vertices])[1]
        whole = np.delete(self.tile.box[1] - self.tile.box[0], self.axis).prod()
        return f"{len(areas)} facets on {100 * areas.sum() / whole:.4g} % of it"


def find_seams(tiles: list[Tile], poses: np.ndarray) -> Seams:
    """The seam of each pair of poses that occur side by side. The tiles lie in one box."""
    pairs = {
        (axis, lower, upper): (
            _Side(tiles[lower >> poses.ndim], axis, own_end(lower, axis, 1)),
            _Side(tiles[upper >> poses.ndim], axis, own_end(upper, axis, 0)),
        )
        for axis, lower, upper, _, _ in neighbours(poses)
    }
    # A skew cell has mismatched sides too, but that is not its trouble.
    for sides in pairs.values():
        _refuse_mere_contact(*sides)
    return {key: _matched(*sides) for key, sides in pairs.items()}


def _refuse_mere_contact(lower: _Side, upper: _Side) -> None:
    if all(not len(s.facets) and s.tile.reaches(s.axis, s.end) for s in (lower, upper)):
        sides = " and ".join(dict.fromkeys(map(str, (lower, upper))))
        raise InputError(
            f"tiles would not join along {'xyz'[lower.axis]}: on {sides}, the mesh touches its "
            "box but has no facet in that plane. A round, skew or hexagonal cell cannot be tiled: "
            "cut a rectangular cell out of the pattern. Sides must be flat to 1e-5 of the box."
        )


def _matched(lower: _Side, upper: _Side) -> Seam:
    count = len(lower.facets)
    if count != len(upper.facets):
        raise _mismatch(lower, upper)
    if not count:
        return Seam(np.empty((2, 0), np.int64), np.array([lower.vertices, upper.vertices]))
    partners, turns, misses = _nearest_facets(lower, upper)
    if misses.max() > _allowance(lower, upper) or len(np.unique(partners)) < count:
        raise _mismatch(lower, upper)
    opposite = np.take_along_axis(upper.vertices[partners], turns, axis=1)
    return Seam(
        np.array([lower.facets, upper.facets[partners]]), np.array([lower.vertices, opposite])
    )


def _allowance(one: _Side, other: _Side) -> float:
    return float(np.maximum(one.tile.noise, other.tile.noise).max())


def _nearest_facets(one: _Side, other: _Side) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each facet of ``one``: the most alike, the order of its corners, and the worst miss."""
    mine, theirs = one.corners, other.corners
    ranks = list(range(1, min(_CANDIDATES, len(theirs)) + 1))
    near = KDTree(theirs.mean(axis=1)).query(mine.mean(axis=1), ranks)[1]
    turns = np.array(list(itertools.permutations(range(mine.shape[1]))))
    misses = abs(theirs[near][:, :, turns] - mine[:, None, None]).max(axis=(3, 4))
    candidate, turn = np.divmod(misses.reshape(len(mine), -1).argmin(axis=1), len(turns))
    return near[np.arange(len(mine)), candidate], turns[turn], misses.min(axis=(1, 2))


def _mismatch(lower: _Side, upper: _Side) -> InputError:
    sentences = [
        f"{lower} does not match {upper}: the first has {lower.cover}, the second {upper.cover}."
    ]
    fewer, more = sorted((upper, lower), key=lambda side: len(side.facets))
    if len(fewer.facets):
        misses = _nearest_facets(more, fewer)[2]
        worst = position(more.tile.mesh.points, more.vertices[misses.argmax()])
        allowed = _allowance(lower, upper)
        if astray := np.count_nonzero(misses > allowed):
            sentences.append(
                f"Facets without a partner: {astray}. The one at {worst} misses the nearest by "
                f"{misses.max():.3g}, where {allowed:.2g} is allowed."
            )
    if cut := next((side.tile for side in (lower, upper) if side.tile.mesh.removed_volume), None):
        sentences.append(
            f"Clusters were removed from {cut} when it was read, and its neighbours may join "
            'them: read it with keep="all".'
        )
    if lower.tile is upper.tile:
        sentences.append(
            "Make a box with periodic=True, mesh opposite sides alike (in gmsh: Periodic Curve "
            "or Periodic Surface), or use mirror=True, with which any tile matches itself."
        )
    else:
        sentences.append(
            "Make boxes with periodic=True and one mesh_size, with the same holes across these "
            "sides, or mesh the sides alike. mirror=True makes a tile match only itself."
        )
    return InputError(" ".join(sentences))
