"""Polygons that tile a 2D domain, and the division of their borders into mesh edges."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from gmsfem_dolfinx.geometry.boxes.outlines import as_complex
from gmsfem_dolfinx.geometry.boxes.sizing import SizeField
from gmsfem_dolfinx.geometry.pieces import components
from gmsfem_dolfinx.tables import ordinals, starts_of

_WIDEST_ANGLE = np.radians(140)
_MOST_ROUNDS = 40
_SPECK = 2e-3  # In local sizes: the width of islands that the outlines' own error can leave.


@dataclass(frozen=True)
class Tiling:
    """Borders of pieces: ``segments[i]`` joins two ``points`` and bounds piece ``labels[i]``.

    A segment between two pieces is listed for both, and is always divided alike for both.
    With a ``period``, the segments in the sides of the box from the origin to it stay as they are.
    """

    points: np.ndarray
    segments: np.ndarray
    labels: np.ndarray
    period: np.ndarray | None = None

    def divided(self, size: SizeField, round_off: float) -> "Tiling":
        """The same pieces, with segments fit to be the edges of a mesh of that ``size``."""
        tiling = self.cleaned(round_off)._divided_evenly(size.largest)._welded(round_off)
        tiling = tiling._refined(lambda ends, _: _halves(ends, size), round_off)
        return tiling.without_flats(round_off)

    def cleaned(self, round_off: float) -> "Tiling":
        """Drop what has no width, as thinning an arc to its chord can leave."""
        return self._without_slivers()._welded(round_off)

    def without_flats(self, round_off: float) -> "Tiling":
        """Cut the segments that would make a flat triangle with a point beside them."""
        return self._refined(_feet, round_off)

    def without_specks(self, size: SizeField) -> "Tiling":
        """Drop islands too small to be real, such as where three circles pass through a point."""
        # Nodes of the graph are the points, then the pieces.
        links = np.column_stack([self.segments[:, 0], len(self.points) + self.labels])
        islands = components(links.max(initial=0) + 1, *links.T)[1][links[:, 0]]
        starts, ends = np.moveaxis(self.points[self.segments], 1, 0)
        lengths = np.bincount(islands, np.linalg.norm(ends - starts, axis=1))
        kept = lengths[islands] > 10 * _SPECK * size(starts)
        kept |= np.isin(islands, islands[self._fixed(self.segments)])
        return self._with(self.segments[kept], self.labels[kept])

    def _fixed(self, edges: np.ndarray) -> np.ndarray:
        if self.period is None:
            return np.zeros(len(edges), dtype=bool)
        ends = self.points[edges]
        return ((ends == 0).all(axis=1) | (ends == self.period).all(axis=1)).any(axis=1)

    def _edges(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct segments, and which of them each segment is."""
        ordered = np.sort(self.segments, axis=1)
        keys = ordered @ [len(self.points), 1]
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        return ordered[first], inverse

    def _divided_evenly(self, longest: float) -> "Tiling":
        edges, edge_of_segment = self._edges()
        lengths = np.linalg.norm(np.diff(self.points[edges], axis=1)[:, 0], axis=1)
        cuts = np.floor(lengths / longest - 0.2).clip(0).astype(int)
        cuts[self._fixed(edges)] = 0
        fractions = (ordinals(cuts) + 1) / np.repeat(cuts + 1, cuts)
        return self._cut(edges, edge_of_segment, cuts, fractions)

    def _refined(
        self, choose: Callable[[np.ndarray, np.ndarray], np.ndarray], round_off: float
    ) -> "Tiling":
        """Cut edges at the fractions ``choose(their ends, all points)`` until all are NaN."""
        tiling = self
        for _ in range(_MOST_ROUNDS):
            edges, edge_of_segment = tiling._edges()
            fractions = choose(tiling.points[edges], tiling.points)
            if not (chosen := ~np.isnan(fractions) & ~tiling._fixed(edges)).any():
                break
            tiling = tiling._cut(edges, edge_of_segment, chosen, fractions[chosen])
            tiling = tiling._welded(round_off)
        return tiling

    def _cut(
        self, edges: np.ndarray, edge_of_segment: np.ndarray, cuts: np.ndarray, at: np.ndarray
    ) -> "Tiling":
        """Cut each edge ``cuts`` times, ``at`` rising fractions of its length."""
        starts, ends = np.moveaxis(self.points[np.repeat(edges, cuts, axis=0)], 1, 0)
        points = np.concatenate([self.points, starts + at[:, None] * (ends - starts)])
        counts = cuts[edge_of_segment] + 1
        edge, place = np.repeat(edge_of_segment, counts), ordinals(counts)
        new = len(self.points) + starts_of(cuts)[edge] + place
        first = np.where(place == 0, edges[edge, 0], new - 1)
        second = np.where(place == cuts[edge], edges[edge, 1], new)
        segments = np.column_stack([first, second])
        return Tiling(points, segments, np.repeat(self.labels, counts), self.period)

    def _welded(self, round_off: float) -> "Tiling":
        """Make one point of those within ``round_off``, and drop what then has no width."""
        pairs = KDTree(self.points).query_pairs(round_off, output_type="ndarray")
        if len(pairs) == 0:
            return self
        clusters = components(len(self.points), *pairs.T)[1]
        leaders = np.unique(clusters, return_index=True)[1][clusters]
        return replace(self, segments=leaders[self.segments])._without_slivers()

    def _without_slivers(self) -> "Tiling":
        """Drop segments of no length, and pairs that bound the same piece from both sides."""
        rows = np.column_stack([np.sort(self.segments, axis=1), self.labels])
        rows, repeats = np.unique(rows, axis=0, return_counts=True)
        rows = rows[(repeats % 2 == 1) & (rows[:, 0] != rows[:, 1])]
        return self._with(rows[:, :2], rows[:, 2])

    def _with(self, segments: np.ndarray, labels: np.ndarray) -> "Tiling":
        used, numbers = np.unique(segments, return_inverse=True)
        return Tiling(self.points[used], numbers.reshape(-1, 2), labels, self.period)


def _halves(ends: np.ndarray, size: SizeField) -> np.ndarray:
    """0.5 for each edge that is too long for its place, and NaN for the others."""
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    return np.where(lengths > 1.4 * size(ends.mean(axis=1)), 0.5, np.nan)


def _feet(ends: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Where along each edge a point lies so close that their triangle would be flat, or NaN.

    A cut there leaves two thin right triangles, which approximate as well as any.
    """
    _, near = KDTree(points).query(ends.mean(axis=1), k=3)
    start, end = as_complex(ends).T[..., None]
    apexes = (as_complex(points[near]) - start) / (end - start)  # With the edge from 0 to 1.
    between = (apexes.real > 0) & (apexes.real < 1) & (as_complex(points[near]) != end)
    angles = between * abs(np.angle((apexes - 1) * apexes.conj()))
    widest = apexes[np.arange(len(ends)), angles.argmax(axis=1)]
    return np.where(angles.max(axis=1) > _WIDEST_ANGLE, widest.real, np.nan)
