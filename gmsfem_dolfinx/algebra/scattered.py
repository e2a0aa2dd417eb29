"""A large matrix that is a sum of small dense ones."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gmsfem_dolfinx.kernels.library import FEW, kernels, table
from gmsfem_dolfinx.tables import add_at, chunks, narrow


class Part(NamedTuple):
    """A dense matrix that lies in several places.

    Attributes:
        rows: Those of the large matrix, for each place.
        columns, picks: A table whose rows begin with such columns, and its row for each place.
            Picks that take the whole table must be in its order.
    """

    matrix: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    picks: np.ndarray


class Scattered:
    def __init__(self, shape: tuple[int, int], parts: Iterable[Part]) -> None:
        self._shape, self._repeated, self._lone = shape, [], []
        for part in parts:
            if len(part.rows) > FEW:
                self._repeated.append(part)
                continue
            matrix, rows = np.ascontiguousarray(part.matrix), narrow(part.rows)
            for at, pick in zip(rows, part.picks.tolist(), strict=True):
                self._lone.append((matrix, at, part.columns[pick], *matrix.shape))
        self._table = table(self._lone)

    def times(self, vector: np.ndarray) -> np.ndarray:
        image = np.zeros(self._shape[0])
        kernels.multiply(len(self._table), self._table, vector, image)
        for matrix, rows, columns in self._chunks():
            add_at(image, rows, vector.take(columns) @ matrix.T)
        return image

    def transposed_times(self, vector: np.ndarray) -> np.ndarray:
        image = np.zeros(self._shape[1])
        kernels.multiply_transposed(len(self._table), self._table, vector, image)
        for matrix, rows, columns in self._chunks():
            add_at(image, columns, vector[rows] @ matrix)
        return image

    def _chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for matrix, rows, columns, picks in self._repeated:
            is_whole = len(picks) == len(columns)
            for some in chunks(len(rows), width := matrix.shape[1]):
                yield matrix, rows[some], columns[some if is_whole else picks[some], :width]
