"""The cells that hold given points, in a mesh or in tiles."""

import itertools
from typing import NamedTuple

import basix
import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.tiles.domain import TiledDomain
from gmsfem_dolfinx.parallel import fail_together, summed

# A point may miss a cell by this share of its size, and by the rounding of the coordinates.
_SLACK, _ROUNDING = 1e-6, 1e-15

_NEWTON_STEPS = 12


class _Hits(NamedTuple):
    """Pairs of a point and a cell that holds it, with the point's place in the reference cell."""

    points: np.ndarray
    cells: np.ndarray
    places: np.ndarray


class Located:
    """Points that were found in a domain. Collective, with the same points on all ranks.

    Attributes:
        hits: Among this rank's cells; on a tiled domain, among the atlas's, in ``tiles``.
        counts: How many cells hold each point.
    """

    def __init__(self, domain: Domain | TiledDomain, points: ArrayLike) -> None:
        self._comm = domain.comm
        with fail_together(self._comm):
            given = checked_points(points, domain.dim)
        if self._comm.allreduce(not np.array_equal(self._comm.bcast(given), given)):
            raise InputError("all ranks must ask for the same points")
        self._shape, rows = given.shape[:-1], given.reshape(-1, domain.dim)
        if isinstance(domain, TiledDomain):
            self.hits, self.tiles = _in_tiles(domain, rows)
            self.counts = np.bincount(self.hits.points, minlength=len(rows))
        else:
            self.hits = _in_mesh(domain.mesh, rows, _ROUNDING * abs(domain.box).max())
            self.counts = summed(self._comm, np.bincount(self.hits.points, minlength=len(rows)))
        if not self.counts.all():
            raise _missed(rows[self.counts == 0], domain.box)

    def shapes(self, space: dolfinx.fem.FunctionSpace) -> np.ndarray:
        """By hit, a column of its cell's shape functions at its point."""
        if not len(self.hits.places):
            return np.empty((0, space.dofmap.list.shape[1], 1))
        return np.asarray(space.element.basix_element.tabulate(0, self.hits.places)[0])


def checked_points(points: ArrayLike, dim: int) -> np.ndarray:
    try:
        given = np.asarray(points)
    except ValueError:
        given = np.asarray(None)
    if given.shape == (0,):
        return np.empty((0, dim))
    if given.dtype.kind not in "iuf" or given.shape[-1:] != (dim,) or not np.isfinite(given).all():
        raise InputError(f"each point must be {dim} finite numbers, not as in {points!r:.80}")
    return given.astype(float)


def _in_mesh(mesh: dolfinx.mesh.Mesh, points: np.ndarray, rounding: float) -> _Hits:
    """Among the owned cells. DOLFINx's own test for that has a tolerance that depends on units."""
    dim, x = mesh.topology.dim, mesh.geometry.x
    owned = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
    none = _Hits(np.empty(0, dtype=int), owned[:0], np.empty((0, dim)))
    if not len(owned) or not len(points):
        return none
    padding = _SLACK * np.ptp(x, axis=0).max() + rounding
    tree = dolfinx.geometry.bb_tree(mesh, dim, entities=owned, padding=padding)
    near = dolfinx.geometry.compute_collisions_points(tree, np.pad(points, ((0, 0), (0, 3 - dim))))
    if not len(cells := near.array):
        return none
    asked = np.arange(len(points)).repeat(np.diff(near.offsets))
    arms = x[mesh.geometry.dofmaps[0][cells], :dim] - points[asked, None]
    places, misses = _nearest_places(mesh, arms)
    inside = misses <= _SLACK * np.ptp(arms, axis=1).max(axis=1) + rounding
    return _Hits(asked[inside], cells[inside], places[inside])


def _nearest_places(mesh: dolfinx.mesh.Mesh, arms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For cells with these corners: where in the reference cell the origin lies, or a place on its
    rim; and how far that is from the origin."""
    cell, is_simplex = mesh.basix_cell(), mesh.ufl_cell().is_simplex
    element = basix.create_element(basix.ElementFamily.P, cell, 1)
    places = np.tile(np.mean(basix.geometry(cell), axis=0), (len(arms), 1))
    for _ in range(1 if is_simplex else _NEWTON_STEPS):
        terms = np.einsum("dnv,nvx->nxd", element.tabulate(1, places)[..., 0], arms)
        step = np.linalg.solve(terms[:, :, 1:], terms[:, :, :1])[:, :, 0]
        places = np.clip(places - step, 0, 1)
    if is_simplex:
        places /= np.maximum(places.sum(axis=1, keepdims=True), 1)
    return places, np.linalg.norm(np.sum(element.tabulate(0, places)[0] * arms, axis=1), axis=1)


def _in_tiles(domain: TiledDomain, points: np.ndarray) -> tuple[_Hits, np.ndarray]:
    """The hits in the atlas, and the tile of each. A point on a seam lies in several tiles."""
    (low, high), atlas = domain._tile_box, domain._atlas
    size, rounding = high - low, _ROUNDING * abs(domain.box).max()
    signs = np.array(list(itertools.product((-1, 1), repeat=domain.dim)))
    steps = np.floor((points[:, None] - low + signs * (_SLACK * size + rounding)) / size)
    steps = np.clip(steps, 0, np.subtract(domain.repeat, 1)).astype(int).reshape(-1, domain.dim)
    asked = np.arange(len(points)).repeat(len(signs))
    pairs = np.unique(np.column_stack([asked, steps]), axis=0)
    asked, steps = pairs[:, 0], pairs[:, 1:]
    hits = _in_mesh(atlas.domain.mesh, points[asked] - steps * size, rounding)
    tiles = np.ravel_multi_index(tuple(steps[hits.points].T), domain.repeat)
    real = atlas.variant_of_cell[hits.cells] == domain._variants.ravel()[tiles]
    return _Hits(asked[hits.points[real]], hits.cells[real], hits.places[real]), tiles[real]


def _missed(points: np.ndarray, box: np.ndarray) -> InputError:
    first = points[0]
    where = "in a hole, or elsewhere off the mesh"
    if ((first < box[0]) | (first > box[1])).any():
        where = f"outside the domain, whose box is {box.tolist()}"
    others = f" In all, {len(points)} points miss the mesh." if len(points) > 1 else ""
    return InputError(f"the point {first.tolist()} lies {where}.{others}")
