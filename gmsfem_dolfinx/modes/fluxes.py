"""Flux functions, which keep the coarse pressure inf-sup stable whatever the modes are."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from gmsfem_dolfinx.algebra.neighborhood import Neighborhood
from gmsfem_dolfinx.errors import SolverError
from gmsfem_dolfinx.kernels.library import kernels
from gmsfem_dolfinx.tables import counted, row


def flux_functions(neighborhood: Neighborhood, stand_ins: np.ndarray) -> np.ndarray:
    """For each connected piece of its facets, the unit-energy function with most flux through it.

    A piece gets no function if the orthonormal ``stand_ins`` do its job.
    """
    if not len(neighborhood.fluxes):
        return np.empty((len(neighborhood.support), 0))
    functions, points = [], neighborhood.points
    for sides, rows in _facets(neighborhood):
        flux = neighborhood.fluxes[sides[0]]
        if abs(flux[rows]).max(initial=0) <= 1e-8 * abs(flux).max(initial=0):
            continue
        areas = abs(flux[rows]) / neighborhood.parts[sides[0]][0].pressure_scales
        for piece in _pieces(points[rows], areas):
            stiffness = _stiffness(neighborhood, sides, rows[piece])
            _, values, failed = lapack.dposv(stiffness, flux[rows[piece]])
            if failed:
                raise SolverError("the operator is not positive definite between two blocks")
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
    for one in dict.fromkeys(neighborhood.classes.tolist()):
        blocks, candidates = row(partition.sharers, one), row(partition.inner, one)
        first = (
            (starts[candidates + 1] - starts[candidates]).argmin() if partition.demands.edges else 0
        )
        if len(blocks) <= 2 and candidates[first] == neighborhood.index:
            facets[tuple(neighborhood.members.searchsorted(blocks).tolist())].append(one)
    is_open = neighborhood.is_open
    for sides, classes in facets.items():
        on_facet = (neighborhood.classes[:, None] == classes).any(axis=1) & (
            is_open == (len(sides) == 1)
        )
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
    labels = np.empty(len(nodes), dtype=np.int32)
    for label in range(kernels.label_balls(*nodes.shape, nodes, reach, labels)):
        piece = labels[of_unknown] == label
        if areas[piece].max() > 1e-8 * areas.max():
            yield piece


def _stiffness(neighborhood: Neighborhood, sides: tuple[int, ...], rows: np.ndarray) -> np.ndarray:
    matrix, entries = np.zeros((len(rows), len(rows))), np.empty(neighborhood.size, np.int32)
    for block, at in (neighborhood.parts[member] for member in sides):
        entries[at] = counted(len(at))
        block.schur.add_to(matrix, entries[rows], counted(len(rows)))
    return matrix
