"""Cutting up the sparse matrices of blocks."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.tables import rows_of


@dataclass(frozen=True)
class Entries:
    """A sparse matrix as bare triplets. On matrices this small, SciPy's checks cost the most."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    shape: tuple[int, int]

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Entries":
        rows = rows_of(matrix)
        return cls(rows, matrix.indices.astype(np.intp), matrix.data, matrix.shape)

    def part(self, rows: np.ndarray, columns: np.ndarray) -> "Entries":
        new_rows, new_columns = np.full(self.shape[0], -1), np.full(self.shape[1], -1)
        new_rows[rows], new_columns[columns] = np.arange(len(rows)), np.arange(len(columns))
        new_rows, new_columns = new_rows[self.rows], new_columns[self.columns]
        kept = np.flatnonzero((new_rows | new_columns) >= 0)
        return Entries(
            new_rows[kept], new_columns[kept], self.values[kept], (len(rows), len(columns))
        )

    def beside_transposed(self, other: "Entries") -> "Entries":
        return Entries(
            np.append(self.rows, other.columns),
            np.append(self.columns, other.rows + self.shape[1]),
            np.append(self.values, other.values),
            (self.shape[0], self.shape[1] + other.shape[0]),
        )

    def dense(self) -> np.ndarray:
        matrix = np.zeros(self.shape)
        matrix[self.rows, self.columns] = self.values
        return matrix

    def csr(self) -> sparse.csr_array:
        return sparse.csr_array((self.values, (self.rows, self.columns)), shape=self.shape)
