"""A block of tiles glued into an ordinary domain."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.pieces import components
from gmsfem_dolfinx.geometry.tiles.arrangement import Arrangement
from gmsfem_dolfinx.geometry.tiles.atlas import Atlas
from gmsfem_dolfinx.geometry.tiles.layout import GAP
from gmsfem_dolfinx.geometry.tiles.places import neighbours
from gmsfem_dolfinx.geometry.whole_mesh import WholeMesh, distribute, local_entities
from gmsfem_dolfinx.memory import require_memory
from gmsfem_dolfinx.parallel import on_root
from gmsfem_dolfinx.tables import runs, starts_of

# By dimension: a cell's share of the peak while the mesh is glued and distributed, on all ranks.
_BYTES_PER_CELL = {2: 450, 3: 550}


@dataclass(frozen=True)
class Window:
    """Some tiles as a distributed domain. A cell lists its vertices as its atlas cell does.

    Attributes:
        tiles: For each owned cell, the flat index of its tile's place in the whole array.
        cells: For each owned cell, its index in the atlas.
    """

    domain: Domain
    tiles: np.ndarray
    cells: np.ndarray


def checked_corners(corners: Any, repeat: tuple[int, ...]) -> np.ndarray:
    """A user's window as its first place, and the one beyond its last."""
    whole = [[0] * len(repeat), list(repeat)]
    try:
        bounds = np.array(whole if corners is None else corners)
    except ValueError:
        bounds = np.empty(0)
    if bounds.shape != (2, len(repeat)) or bounds.dtype.kind not in "iu":
        raise InputError(
            f"a window must be two corners of {len(repeat)} whole numbers each, which count "
            f"tiles, such as {whole}; not {corners!r}"
        )
    if ((bounds < 0) | (bounds > repeat)).any():
        raise InputError(f"the window {bounds.tolist()} reaches outside the array, {whole}")
    if (bounds[0] >= bounds[1]).any():
        raise InputError(
            f"the window {bounds.tolist()} is empty. Its second corner is the first place "
            "beyond it, and must be greater along every axis."
        )
    return bounds.astype(np.int64)


def open_window(
    comm: MPI.Comm, arrangement: Arrangement, atlas: Atlas, corners: np.ndarray
) -> Window:
    """Collective."""
    block = _Block(arrangement, corners)
    on_root(comm, block.require_room)
    domain = distribute(comm, block.glued, reorder=False)
    domain._refusals = arrangement.stack.refusals
    topology = domain.mesh.topology
    owned = topology.original_cell_index[: topology.index_map(domain.dim).size_local]
    places, stacked = block.origins(owned)
    tiles = np.ravel_multi_index(tuple(block.indices[places].T), arrangement.variants.shape)
    cells = local_entities(atlas.domain.mesh, domain.dim)[stacked].astype(np.int32)
    return Window(domain, tiles, cells)


class _Block:
    """The places of a window in C order. Their cells follow one another, and so do their points."""

    def __init__(self, arrangement: Arrangement, corners: np.ndarray) -> None:
        self._arrangement, self._stack, self._corners = arrangement, arrangement.stack, corners
        self._slices = tuple(map(slice, *corners))
        self._variants = arrangement.variants[self._slices]
        self._cell_counts, self._cell_sources = self._runs(self._stack.cell_counts)

    @property
    def indices(self) -> np.ndarray:
        """The (i, j, ...) of each place in the whole array."""
        return (
            np.indices(self._variants.shape).reshape(self._variants.ndim, -1).T + self._corners[0]
        )

    def require_room(self) -> None:
        cells, name = int(self._cell_counts.sum()), f"the window {self._corners.tolist()}"
        if not cells:
            raise InputError(f"{name} holds only gaps")
        if self._variants.shape == self._arrangement.variants.shape:
            name = "the expanded domain, a window of all tiles,"
        needed = cells * _BYTES_PER_CELL[self._variants.ndim]
        require_memory(MPI.COMM_SELF, needed, f"{name} with {cells:,} cells", "Take fewer tiles")

    def origins(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The place of each cell, and its number in the stack."""
        places = np.searchsorted(self._cell_counts.cumsum(), cells, side="right")
        return places, cells + (self._cell_sources - starts_of(self._cell_counts))[places]

    def glued(self) -> WholeMesh:
        mesh, box = self._stack.mesh, self._stack.box
        size = box[1] - box[0]
        counts, sources = self._runs(self._stack.point_counts)
        points = mesh.points[runs(sources, counts)] + (self.indices * size).repeat(counts, axis=0)
        shifts = starts_of(counts) - sources
        vertices = components(len(points), *self._links(shifts))[1].astype(np.int64)
        places, cells = self.origins(np.arange(self._cell_counts.sum()))
        free = ~self._glued_facets(places, cells)
        return WholeMesh(
            points[np.unique(vertices, return_index=True)[1]],
            vertices[mesh.cells[cells] + shifts[places, None]],
            {
                name: np.flatnonzero(_marks(members, mesh.cells.shape[:1])[cells])
                for name, members in mesh.cell_groups.items()
            },
            {
                name: np.flatnonzero(_marks(members, mesh.cells.shape)[cells] & free)
                for name, members in mesh.facet_groups.items()
            },
            box=box + (self._corners - [[0], [1]]) * size,
            removed_volume=self._arrangement.volumes(self._slices)[1],
            cell_arrays={name: values[cells] for name, values in mesh.cell_arrays.items()},
        )

    def _runs(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From counts by variant: each place's count, and where its run starts in the stack."""
        counts, variants = np.append(counts, 0), self._variants.ravel()
        return counts[variants], starts_of(counts)[variants]

    def _links(self, shifts: np.ndarray) -> np.ndarray:
        """The pairs of points that seams join. ``shifts`` lead from the stack's points to them."""
        links = [np.empty((2, 0), np.int64)]
        for axis, lower, upper, *places in neighbours(self._variants):
            pairs = self._stack.seams[axis, lower, upper].links
            links.append((shifts[np.array(places)][:, :, None] + pairs[:, None]).reshape(2, -1))
        return np.hstack(links)

    def _glued_facets(self, places: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """By cell and corner, whether a neighbour is glued there, be it outside the window."""
        variants, indices = self._arrangement.variants, self.indices
        dim, shape = variants.ndim, self._stack.mesh.cells.shape
        side_of_facet = np.full(shape, -1, np.int8)
        covered = np.zeros((len(indices), 2 * dim + 1), dtype=bool)
        for side, (axis, end) in enumerate(np.ndindex(dim, 2)):
            side_of_facet.flat[self._stack.sides[axis][end]] = side
            beside = indices + (2 * end - 1) * (np.arange(dim) == axis)
            within = ((beside >= 0) & (beside < variants.shape)).all(axis=1)
            covered[within, side] = variants[*beside[within].T] != GAP
        return covered[places[:, None], side_of_facet[cells]]


def _marks(members: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    marks = np.zeros(shape, dtype=bool)
    marks.flat[members] = True
    return marks
