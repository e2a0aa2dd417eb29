"""Flux functions, which keep the coarse pressure inf-sup stable whatever the modes are."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse, spatial

from gmsfem_dolfinx.algebra.neighborhood import Neighborhood
from gmsfem_dolfinx.tables import row


def flux_functions(neighborhood: Neighborhood, stand_ins: np.ndarray) -> np.ndarray:
    """For each connected piece of its facets, the unit-energy function with most flux through it.

    A piece gets no function if the orthonormal ``stand_ins`` do its job.
    """
    functions = []
    for sides, rows in _facets(neighborhood) if len(neighborhood.fluxes) else []:
        flux = neighborhood.fluxes[sides[0]]
        if abs(flux[rows]).max(initial=0) <= 1e-8 * abs(flux).max(initial=0):
            continue
        areas = abs(flux[rows]) / neighborhood.parts[sides[0]][0].pressure_scales
        for piece in _pieces(neighborhood.points[rows], areas):
            stiffness = np.sum([_submatrix(neighborhood, k, rows[piece]) for k in sides], axis=0)
            values = linalg.cho_solve(linalg.cho_factor(stiffness), flux[rows[piece]])
            function = np.zeros(len(neighborhood.support))
            function[rows[piece]] = values / np.sqrt(values @ flux[rows[piece]])
            # A stand-in must live on the facet's own blocks. If it reached further, some flow would
            # be no sum of coarse and local ones, and the online loop would never see it.
            confined = len(sides) == len(neighborhood.members)
            if not (confined and _covered(neighborhood, function, stand_ins)):
                functions.append(function)
    return np.reshape(functions, (len(functions), len(neighborhood.support))).T


def _facets(neighborhood: Neighborhood) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """The members at each facet that the neighborhood answers for, and the facet's rows.

    A *facet* lies between two blocks, or between a block and an open boundary. It goes to the
    first neighborhood that it is inner to or, if edges have some, to the smallest.
    """
    partition, facets = neighborhood.partition, defaultdict(list)
    starts = partition.members.indptr
    for one in np.unique(neighborhood.classes):
        blocks, candidates = row(partition.sharers, one), row(partition.inner, one)
        sizes = (starts[candidates + 1] - starts[candidates]) * partition.demands.edges
        if len(blocks) <= 2 and candidates[sizes.argmin()] == neighborhood.index:
            facets[tuple(neighborhood.members.searchsorted(blocks).tolist())].append(one)
    is_open = neighborhood.is_open
    for sides, classes in facets.items():
        on_facet = np.isin(neighborhood.classes, classes) & (is_open == (len(sides) == 1))
        yield sides, np.flatnonzero(on_facet)


def _covered(neighborhood: Neighborhood, function: np.ndarray, others: np.ndarray) -> bool:
    """Whether the others give a function's block fluxes at no more than moderate energy."""
    if not others.size:
        return False
    inner = neighborhood.inner
    wanted, offered = (neighborhood.fluxes[:, :inner] @ f[:inner] for f in (function, others))
    amounts = linalg.lstsq(offered, wanted, cond=1e-8)[0]
    exact = linalg.norm(offered @ amounts - wanted) <= 1e-10 * linalg.norm(wanted)
    return bool(exact and linalg.norm(amounts) <= 10)


def _pieces(points: np.ndarray, areas: np.ndarray) -> Iterator[np.ndarray]:
    """Masks of the unknowns whose nodes follow each other within about one fine facet."""
    is_first = np.append(True, (points[1:] != points[:-1]).any(axis=1))
    nodes, of_unknown = points[is_first], is_first.cumsum() - 1
    reach = np.bincount(of_unknown, areas) ** (1 / (points.shape[1] - 1))
    near = spatial.distance.cdist(nodes, nodes) <= reach[:, None] + reach
    count, labels = sparse.csgraph.connected_components(sparse.csr_array(near), directed=False)
    for label in range(count):
        piece = labels[of_unknown] == label
        if areas[piece].max() > 1e-8 * areas.max():
            yield piece


def _submatrix(neighborhood: Neighborhood, member: int, rows: np.ndarray) -> np.ndarray:
    block, at = neighborhood.parts[member]
    order = at.argsort()
    entries = order[at[order].searchsorted(rows)]
    return block.schur.dense()[np.ix_(entries, entries)]
