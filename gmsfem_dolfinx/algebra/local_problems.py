"""The local problems of all of a rank's neighborhoods, for one residual."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.algebra.layout import Layout
from gmsfem_dolfinx.algebra.local_solver import LocalSolver
from gmsfem_dolfinx.kernels.library import kernels, table
from gmsfem_dolfinx.parallel import summed
from gmsfem_dolfinx.tables import add_at, chunks, narrow

# As in kernels.h.
_DROPPED, _LISTED, _SUMMED = range(3)


class LocalSolutions(NamedTuple):
    """The local solutions for a residual in some neighborhoods of one kind, a row each.

    Attributes:
        squares: Their energies.
        whole: The residual's squared norms. In flow these also hold what only a flux between
            blocks can mend.
    """

    kind: int
    indices: np.ndarray
    places: np.ndarray
    values: np.ndarray
    squares: np.ndarray
    whole: np.ndarray


class Survey(NamedTuple):
    """The local solutions, taken together.

    Attributes:
        squares, whole: For all neighborhoods, as in :class:`LocalSolutions`.
        total: The sum of the solutions as a reduced vector, if it was asked for.
    """

    squares: np.ndarray
    whole: np.ndarray
    total: np.ndarray


class LocalProblems:
    """Each method takes a residual, and a mask of the neighborhoods that are ``wanted``."""

    def __init__(
        self, layout: Layout, solvers: Mapping[int, LocalSolver], supports: Mapping[int, np.ndarray]
    ) -> None:
        self._layout, self._solvers, self._supports = layout, solvers, supports
        swept = [kind for kind, solver in solvers.items() if solver.is_swept]
        self._places = [places for kind in swept for places in supports[kind]]
        self._table = table(solvers[k].record(places) for k in swept for places in supports[k])
        self._swept = np.concatenate([np.empty(0, int), *map(layout.neighborhoods.get, swept)])
        self._is_unswept = np.ones(len(layout.partition), dtype=bool)
        self._is_unswept[self._swept] = False

    def survey(self, residual: np.ndarray, wanted: np.ndarray, with_total: bool) -> Survey:
        """Collective."""
        layout, chosen = self._layout, narrow(np.flatnonzero(wanted[self._swept]))
        squares, total = np.zeros((2, len(wanted))), np.zeros(layout.size * with_total)
        fate = _SUMMED if with_total else _DROPPED
        squares[:, self._swept[chosen]] = self._sweep(residual, chosen, fate, total)
        for some in self.by_kind(residual, wanted & self._is_unswept):
            squares[:, some.indices] = some.squares, some.whole
            if with_total:
                add_at(total, some.places, some.values)
        squares = summed(layout.comm, squares)
        return Survey(squares[0], squares[1], layout.halo.add(total) if with_total else total)

    def solutions(
        self, residual: np.ndarray, wanted: np.ndarray
    ) -> tuple[np.ndarray, sparse.csr_array, np.ndarray]:
        """The own neighborhoods among the wanted; their solutions, as rows; and their energies."""
        chosen = narrow(np.flatnonzero(wanted[self._swept]))
        places = [np.empty(0, np.int32), *(self._places[k] for k in chosen.tolist())]
        lengths = [len(one) for one in places]
        indices, values = [self._swept[chosen]], [np.empty(sum(lengths))]
        squares = [self._sweep(residual, chosen, _LISTED, values[0])[0]]
        for some in self.by_kind(residual, wanted & self._is_unswept):
            indices.append(some.indices)
            places.append(some.places.ravel())
            values.append(some.values.ravel())
            squares.append(some.squares)
            lengths += [some.places.shape[1]] * len(some.places)
        csr = np.concatenate(values), np.concatenate(places), narrow(np.cumsum(lengths))
        rows = sparse.csr_array(csr, shape=(len(lengths) - 1, self._layout.size))
        return np.concatenate(indices), rows, np.concatenate(squares)

    def by_kind(self, residual: np.ndarray, wanted: np.ndarray) -> Iterator[LocalSolutions]:
        """The solutions of the own neighborhoods, a chunk at a time."""
        layout = self._layout
        own = wanted & (layout.partition.owners == layout.comm.rank)
        for kind in np.unique(layout.neighborhood_kinds.of[own]).tolist():
            indices, supports = layout.neighborhoods[kind], self._supports[kind]
            rows = np.flatnonzero(wanted[indices])
            for chunk in chunks(len(rows), supports.shape[1]):
                places = supports[rows[chunk]]
                solved = self._solvers[kind].solve(residual.take(places))
                yield LocalSolutions(kind, indices[rows[chunk]], places, *solved)

    def _sweep(
        self, residual: np.ndarray, chosen: np.ndarray, fate: int, solutions: np.ndarray
    ) -> np.ndarray:
        squares = np.empty((2, len(chosen)))
        kernels.solve_locally(len(chosen), chosen, self._table, residual, *squares, fate, solutions)
        return squares
