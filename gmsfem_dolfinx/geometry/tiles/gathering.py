"""A distributed domain as one mesh on rank 0, numbered alike for any number of ranks."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from gmsfem_dolfinx.errors import InputError
from gmsfem_dolfinx.geometry.cells import are_simplices, cut_into_simplices
from gmsfem_dolfinx.geometry.domain import Domain
from gmsfem_dolfinx.geometry.sides import SIDES
from gmsfem_dolfinx.geometry.tiles.tile import Tile, tolerance
from gmsfem_dolfinx.geometry.whole_mesh import WholeMesh
from gmsfem_dolfinx.parallel import fail_together, notice


def gathered(domain: Domain, name: str | None) -> list[Tile]:
    """The domain as a tile, in a list that is empty on all ranks but 0. Collective."""
    survey, geometry = domain._placement.update(), domain.mesh.geometry
    dim, node_map = domain.dim, geometry.index_map()
    nodes = geometry.dofmaps[0][: domain.mesh.topology.index_map(dim).size_local]
    cells = node_map.local_to_global(nodes.ravel()).reshape(nodes.shape)
    facets = domain.mesh.topology.connectivity(dim, dim - 1).array
    facets = facets[: len(nodes) * domain.mesh.ufl_cell().num_facets]

    def joined(share: np.ndarray) -> np.ndarray:
        return np.concatenate(domain.comm.gather(share) or [share[:0]])

    def members(groups: dict[str, np.ndarray], held: np.ndarray) -> dict[str, np.ndarray]:
        return {key: np.flatnonzero(joined(np.isin(held, at))) for key, at in groups.items()}

    whole = WholeMesh(
        joined(geometry.x[: node_map.size_local, :dim]),
        joined(cells),
        members(domain._cell_groups, np.arange(len(cells))),
        members(domain._facet_groups, facets),
        cell_arrays={key: joined(values) for key, values in domain._cell_arrays.items()},
    )
    sides = members({side: survey.sides[side] for pair in SIDES[:dim] for side in pair}, facets)
    listed_as = joined(np.asarray(geometry.input_global_indices)[: node_map.size_local])
    with fail_together(domain.comm):
        tiles = []
        if domain.comm.rank == 0:
            box = domain.box
            # A file's rounded coordinates may miss a side by more than the tiles' tolerance.
            reach = np.zeros(dim) if survey.warped else _depths(whole, sides, box)
            noise = np.maximum(tolerance(box), reach)
            if not are_simplices(whole.points, whole.cells):
                notice(domain.comm, "Split the tile's cells into simplices, which tiles need.")
                whole = _cut(whole, _alike_on_opposite_sides(whole.points, box, noise))
            elif domain._recut is not None:
                points = whole.points[listed_as.argsort()]
                # A cell may be too distorted for the new cut, and with mirror the old one serves.
                with suppress(InputError):
                    whole = domain._recut(points, _alike_on_opposite_sides(points, box, noise))
            thin = {group for groups in domain._thin_groups.values() for group in groups}
            whole = replace(_sorted(whole), box=box, removed_volume=domain.removed_volume)
            tiles.append(Tile.of(name, whole, box, reach, thin - set(whole.facet_groups)))
    return tiles


def _cut(whole: WholeMesh, order: np.ndarray) -> WholeMesh:
    """Quadrilaterals or hexahedra as simplices. The order of the points decides the diagonals."""
    points = whole.points[order]
    cells, parents, facets = cut_into_simplices(points, order.argsort()[whole.cells])
    return WholeMesh(
        points,
        cells,
        {name: np.flatnonzero(np.isin(parents, at)) for name, at in whole.cell_groups.items()},
        {name: np.flatnonzero(np.isin(facets, at)) for name, at in whole.facet_groups.items()},
        cell_arrays={name: values[parents] for name, values in whole.cell_arrays.items()},
    )


def _depths(whole: WholeMesh, sides: dict[str, np.ndarray], box: np.ndarray) -> np.ndarray:
    """Along each axis, how far the domain's sides lie off the planes of its box."""
    dim = box.shape[1]
    depths = np.zeros((dim, 2))
    for axis, end in np.ndindex(dim, 2):
        x = whole.points[whole.facet_vertices(sides[SIDES[axis][end]]), axis]
        depths[axis, end] = abs(x - box[end, axis]).max(initial=0)
    return depths.max(axis=1)


def _alike_on_opposite_sides(points: np.ndarray, box: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """An order of the points that noise cannot change within a side."""
    outer = (abs(points - box[:, None]) <= noise).any(axis=(0, 2))
    levels = np.zeros(points.shape, np.int64)
    for axis, x in enumerate(points[outer].T):
        values = np.sort(x)
        levels[outer, axis] = np.searchsorted(values[:-1][np.diff(values) > noise[axis]], x)
    return np.lexsort((*points.T[::-1], *levels.T[::-1], ~outer))


def _sorted(whole: WholeMesh) -> WholeMesh:
    """The mesh with its points in the order of their coordinates, and its cells in theirs."""
    width = whole.cells.shape[1]
    spots = np.unique(whole.points + 0.0, axis=0, return_inverse=True)[1].ravel()
    cell_order = np.lexsort(np.sort(spots[whole.cells], axis=1).T[::-1])
    cells = whole.cells[cell_order]
    # Twins at one spot are told apart by their first cells.
    used, first = np.unique(cells, return_index=True)
    point_order = used[np.lexsort((first // width, spots[used]))]
    numbers = np.zeros(len(whole.points), np.int64)
    numbers[point_order] = np.arange(len(used))
    cells, new_cells = numbers[cells], cell_order.argsort()
    new_corners = cells.argsort(axis=1).argsort(axis=1)
    new_facets = (width * new_cells[:, None] + new_corners[new_cells]).ravel()
    return WholeMesh(
        whole.points[point_order] + 0.0,
        np.sort(cells, axis=1),
        {name: np.unique(new_cells[at]) for name, at in sorted(whole.cell_groups.items())},
        {name: np.unique(new_facets[at]) for name, at in sorted(whole.facet_groups.items())},
        cell_arrays={name: values[cell_order] for name, values in whole.cell_arrays.items()},
    )
