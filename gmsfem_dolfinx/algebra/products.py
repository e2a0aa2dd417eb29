"""Products with a block's sparse matrix that, for a single field, read only the rows in play."""

import numpy as np
from scipy import sparse

from gmsfem_dolfinx.kernels.library import kernels
from gmsfem_dolfinx.tables import arrays_of


def rows_times(matrix: sparse.csr_array, rows: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """matrix[rows] @ fields."""
    if fields.size != len(fields):
        return (matrix @ fields)[rows]
    image = np.empty((len(rows), *fields.shape[1:]))
    kernels.multiply_rows(*arrays_of(matrix), len(rows), rows, fields, image)
    return image


def times_few(symmetric: sparse.csr_array, fields: np.ndarray) -> np.ndarray:
    """symmetric @ fields, where most of their rows are zero."""
    if fields.size != len(fields):
        return symmetric @ fields if fields.any() else fields
    kernels.combine_rows(
        *arrays_of(symmetric), len(fields), fields, image := np.zeros(fields.shape)
    )
    return image
