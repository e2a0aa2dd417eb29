"""Flux functions, which keep the coarse pressure inf-sup stable whatever the modes are."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse, spatial

from gmsfem_dolfinx.coarse.layout import Layout
from gmsfem_dolfinx.coarse.partition import Partition, row
from gmsfem_dolfinx.offline_stage.neighborhood import Neighborhood


def facets_by_neighborhood(partition: Partition) -> dict[int, list[int]]:
    """The classes of one block or two, each given to the smallest neighborhood it is inner to."""
    sizes, facets = np.diff(partition.members.indptr), defaultdict(list)
    for facet in np.flatnonzero(np.diff(partition.classes.indptr) <= 2).tolist():
        candidates = np.sort(row(partition.inner, facet))
        facets[int(candidates[sizes[candidates].argmin()])].append(facet)
    return facets


def flux_functions(
    neighborhood: Neighborhood, layout: Layout, facets: list[int], stand_ins: np.ndarray
) -> np.ndarray:
    """For each connected piece of the facets, the unit-energy function with most flux through it.

    A facet lies between two blocks, or between a block and an open boundary. A piece gets no
    function if the orthonormal ``stand_ins`` do its job.
    """
    nodes = layout.unknowns[neighborhood.support[: neighborhood.inner]] // layout.width
    functions = []
    for facet in facets:
        sides = np.flatnonzero(np.isin(neighborhood.members, row(layout.partition.classes, facet)))
        on_facet = (layout.classes[nodes] == facet) & (layout.is_open[nodes] == (len(sides) == 1))
        flux = neighborhood.fluxes[sides[0]]
        if abs(flux[: len(nodes)][on_facet]).max(initial=0) <= 1e-8 * abs(flux).max(initial=0):
            continue
        rows = np.flatnonzero(on_facet)
        areas = abs(flux[rows]) / neighborhood.flux_scales[sides[0]]
        for piece in _pieces(layout.points, nodes[rows], areas):
            stiffness = np.sum(
                [_submatrix(neighborhood, k, rows[piece]) for k in sides.tolist()], axis=0
            )
            values = linalg.cho_solve(linalg.cho_factor(stiffness), flux[rows[piece]])
            function = np.zeros(len(neighborhood.support))
            function[rows[piece]] = values / np.sqrt(values @ flux[rows[piece]])
            # A stand-in must live on the facet's own blocks. If it reached further, some flow would
            # be no sum of coarse and local ones, and the online loop would never see it.
            confined = len(sides) == len(neighborhood.members)
            if not (confined and _covered(neighborhood, function, stand_ins)):
                functions.append(function)
    return np.reshape(functions, (len(functions), len(neighborhood.support))).T


def _covered(neighborhood: Neighborhood, function: np.ndarray, others: np.ndarray) -> bool:
    """Whether the others give a function's block fluxes at no more than moderate energy."""
    if not others.size:
        return False
    inner = neighborhood.inner
    wanted, offered = (neighborhood.fluxes[:, :inner] @ f[:inner] for f in (function, others))
    amounts = linalg.lstsq(offered, wanted, cond=1e-8)[0]
    exact = linalg.norm(offered @ amounts - wanted) <= 1e-10 * linalg.norm(wanted)
    return bool(exact and linalg.norm(amounts) <= 10)


def _pieces(points: np.ndarray, nodes: np.ndarray, areas: np.ndarray) -> Iterator[np.ndarray]:
    """Masks of the unknowns whose nodes follow each other within about one fine facet."""
    distinct, of_unknown = np.unique(nodes, return_inverse=True)
    reach = np.bincount(of_unknown, areas) ** (1 / (points.shape[1] - 1))
    near = spatial.distance.cdist(points[distinct], points[distinct]) <= reach[:, None] + reach
    count, labels = sparse.csgraph.connected_components(sparse.csr_array(near), directed=False)
    for label in range(count):
        piece = labels[of_unknown] == label
        if areas[piece].max() > 1e-8 * areas.max():
            yield piece


def _submatrix(neighborhood: Neighborhood, member: int, rows: np.ndarray) -> np.ndarray:
    block, at = neighborhood.parts[member]
    order = at.argsort()
    entries = order[at[order].searchsorted(rows)]
    return block.schur[np.ix_(entries, entries)]
