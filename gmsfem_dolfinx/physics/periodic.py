"""Periodic conditions on a mesh: each set of nodes that they join has one *master*."""

from collections.abc import Sequence
from typing import NamedTuple

import dolfinx
import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.lattice import Unwrapped, distances, overlap, partners, unwrapped
from gmsfem_dolfinx.geometry.pieces import Pieces, components, merged
from gmsfem_dolfinx.geometry.sides import NOISE, SIDES
from gmsfem_dolfinx.parallel import Routing
from gmsfem_dolfinx.physics.nodes import Nodes, Surface


class _Gathered(NamedTuple):
    """A boundary's facets on all ranks, rank after rank.

    Attributes:
        own, start: This rank's, and where they begin.
        numbers, keys, points: Of the facets' nodes.
    """

    own: Surface
    start: int
    corners: np.ndarray
    numbers: np.ndarray
    keys: np.ndarray
    points: np.ndarray

    def own_facets(self, among: np.ndarray) -> np.ndarray:
        at = among - self.start
        return self.own.facets[at[(at >= 0) & (at < len(self.own.facets))]]


class _Seam(NamedTuple):
    """Two boundaries, the period from the first to the second, and their facets in pairs."""

    sides: tuple[_Gathered, _Gathered]
    period: np.ndarray
    facets: np.ndarray


class Periodicity:
    """Joins pairs of boundaries, of which there may be none. Collective.

    Attributes:
        periods: The translation of each pair.
        numbers: For each of this rank's nodes, the global number of its master, or else its own.
        joined, loose: This rank's facets that have a partner, and those that face a hole.
        notes: What a user should know of the loose ones.
    """

    def __init__(
        self,
        domain: Domain,
        space: fem.FunctionSpace,
        nodes: Nodes,
        pairs: Sequence[tuple[str, str]],
    ) -> None:
        self._comm, self._owned, self.numbers = domain.comm, nodes.owned, nodes.numbers
        self._seams = [_seam(domain, space, nodes, pair) for pair in pairs]
        self.periods = np.reshape([seam.period for seam in self._seams], (-1, domain.dim))
        joined, loose, self.notes = [np.empty(0, np.int32)], [np.empty(0, np.int32)], []
        for names, (sides, _, facets) in zip(pairs, self._seams, strict=True):
            for name, other, side, matched in zip(names, names[::-1], sides, facets, strict=True):
                unmatched = np.setdiff1d(np.arange(len(side.corners)), matched)
                joined.append(side.own_facets(matched))
                loose.append(side.own_facets(unmatched))
                if len(unmatched):
                    self.notes.append(
                        f"{len(unmatched):,} of the {len(side.corners):,} facets of '{name}' face "
                        f"a hole in '{other}', so they count as walls of holes."
                    )
        self.joined, self.loose = np.concatenate(joined), np.concatenate(loose)
        if self._seams:
            tied, masters = _masters(self._seams)
            self._tied = np.flatnonzero(np.isin(nodes.numbers, tied))
            self.numbers = nodes.numbers.copy()
            self.numbers[self._tied] = masters[tied.searchsorted(nodes.numbers[self._tied])]
            held, self._at = np.unique(self.numbers[self._tied], return_inverse=True)
            self._routing, self._held = Routing(self._comm, nodes.owned, held), len(held)

    def __bool__(self) -> bool:
        return bool(self._seams)

    def spread(self, rows: np.ndarray) -> np.ndarray:
        """Rows by node, with or without ghosts, in which joined nodes have their masters'."""
        if not self:
            return rows
        spread, present = rows.copy(), self._tied < len(rows)
        spread[self._tied[present]] = self._routing.fetch(rows)[self._at[present]]
        return spread

    def folded(self, rows: np.ndarray) -> np.ndarray:
        """The transpose, by owned node: masters take the sums, and the others have zero."""
        if not self:
            return rows
        folded, own = rows.copy(), self._tied < self._owned
        sums = np.zeros((self._held, *rows.shape[1:]))
        np.add.at(sums, self._at[own], rows[self._tied[own]])
        folded[self._tied[own]] = 0
        return folded + self._routing.accumulate(sums)

    def totals(self, rows: np.ndarray) -> np.ndarray:
        """Rows by node, with or without ghosts, in which joined nodes have their sum."""
        if not self:
            return rows
        return self.spread(np.concatenate([self.folded(rows[: self._owned]), rows[self._owned :]]))

    def bodies(self, pieces: Pieces) -> tuple[Pieces, Unwrapped]:
        """The bodies that some connected pieces are joined into, and how."""
        links: list[ArrayLike] = [np.empty((2, 0), dtype=int)]
        for sides, _, facets in self._seams:
            of_facet = (self._comm.allgather(pieces.of_cell[side.own.cells]) for side in sides)
            links.append([np.concatenate(of)[at] for of, at in zip(of_facet, facets, strict=True)])
        periods = self.periods.repeat([seam.facets.shape[1] for seam in self._seams], axis=0)
        found = unwrapped(len(pieces), np.hstack(links), periods)
        bodies, numbers = merged(pieces, firsts := _firsts(found.bodies))
        renumbered = numbers[np.unique(firsts)]
        return bodies, found._replace(bodies=numbers, winders=renumbered[found.winders])


def mismatch(first: str, second: str) -> InputError:
    return InputError(
        f"the periodic boundaries '{first}' and '{second}' do not match: one translation must map "
        "the facets of the one onto those of the other. Make a box with periodic=True, or mesh "
        "the two alike (in gmsh: Periodic Curve or Periodic Surface)."
    )


def _seam(domain: Domain, space: fem.FunctionSpace, nodes: Nodes, names: tuple[str, str]) -> _Seam:
    """Only in the sides of the box, where the period is known, may a facet face a hole."""
    one, other = (_gathered(domain, space, nodes, name) for name in names)
    lengths, axis = domain.box[1] - domain.box[0], axis_between(domain, *names)
    if axis is not None:
        period = np.eye(domain.dim)[axis] * lengths * (1 if names == SIDES[axis] else -1)
    elif len(one.corners) == len(other.corners):
        period = (other.corners - one.corners).mean(axis=(0, 1))
    else:
        raise mismatch(*names)
    allowance = NOISE * lengths.max() + 8 * np.spacing(abs(domain.box).max())
    if np.linalg.norm(period) <= allowance:
        raise mismatch(*names)
    facets = partners(one.corners, other.corners - period, allowance)
    left = [np.delete(one.corners, facets[0], 0), np.delete(other.corners, facets[1], 0)]
    if axis is None:
        is_astray = any(map(len, left))
    else:
        left = [np.delete(corners, axis, axis=2) for corners in left]
        is_astray = overlap(*left) or overlap(*left[::-1])
    if is_astray or len(np.unique(facets[1])) < facets.shape[1]:
        raise mismatch(*names)
    return _Seam((one, other), period, facets)


def axis_between(domain: Domain, first: str, second: str) -> int | None:
    """If the two are opposite sides of the box, and no groups of those names."""
    if {first, second} & domain._facet_groups.keys():
        return None
    return next((axis for axis, pair in enumerate(SIDES) if {first, second} == set(pair)), None)


def _gathered(domain: Domain, space: fem.FunctionSpace, nodes: Nodes, name: str) -> _Gathered:
    comm, dim = domain.comm, domain.dim
    own = Surface.of(space, domain.facets(name))
    corners = dolfinx.mesh.entities_to_geometry(domain.mesh, dim - 1, own.facets)
    mine = domain.mesh.geometry.x[corners, :dim], nodes.numbers[own.nodes], nodes.keys[own.nodes]
    tables = zip(*comm.allgather((*mine, nodes.points[own.nodes, :dim])), strict=True)
    start = sum(comm.allgather(len(own.facets))[: comm.rank])
    return _Gathered(own, start, *map(np.concatenate, tables))


def _masters(seams: list[_Seam]) -> tuple[np.ndarray, np.ndarray]:
    """The sorted numbers of all joined nodes, and their masters: those of the least keys."""
    links, keys = [], []
    for (one, other), period, (mine, theirs) in seams:
        turns = distances(one.points[mine], other.points[theirs] - period).argmin(axis=2)
        links.append([one.numbers[mine].ravel(), other.numbers[theirs[:, None], turns].ravel()])
        keys.append([one.keys[mine].ravel(), other.keys[theirs[:, None], turns].ravel()])
    tied, firsts, ends = np.unique(np.hstack(links), return_index=True, return_inverse=True)
    sets, by_key = components(len(tied), *ends)[1], np.hstack(keys).ravel()[firsts].argsort()
    return tied, tied[by_key[np.unique(sets[by_key], return_index=True)[1]][sets]]


def _firsts(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_index=True)[1][labels]
