"""Tables of whole numbers: incidences, runs, groups and chunks."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

# So many numbers stay in the cache between a gather, a product and a scatter.
_CHUNK = 1 << 17
_FEWEST_ROWS = 128


def incidence(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    """The table with a 1 at each (row, column), however often it is listed."""
    table = sparse.csr_array((np.ones(len(rows), dtype=np.int32), (rows, columns)), shape=shape)
    table.data[:] = 1
    return table


def pattern_of(matrix: sparse.csr_array) -> sparse.csr_array:
    """The table with a 1 at each stored entry, though its value be zero."""
    return filled(matrix, np.ones(matrix.nnz))


def filled(table: sparse.csr_array, values: np.ndarray) -> sparse.csr_array:
    """The table with other values."""
    return sparse.csr_array((values, table.indices.copy(), table.indptr), shape=table.shape)


def arrays_of(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A matrix's starts, columns and values, as the kernels take them."""
    return narrow(matrix.indptr), narrow(matrix.indices), matrix.data


def narrow(numbers: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(numbers, dtype=np.int32)


def counted(count: int) -> np.ndarray:
    return np.arange(count, dtype=np.int32)


def row(table: sparse.csr_array, index: int | np.integer) -> np.ndarray:
    return table.indices[table.indptr[index] : table.indptr[index + 1]]


def rows_of(table: sparse.csr_array) -> np.ndarray:
    """The row of each stored entry."""
    return np.arange(table.shape[0]).repeat(np.diff(table.indptr))


def starts_of(lengths: np.ndarray) -> np.ndarray:
    """Where runs of these lengths begin, one after the other."""
    return lengths.cumsum() - lengths


def runs(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges of these starts and lengths, in one array."""
    shifts = (starts - starts_of(lengths)).repeat(lengths)
    return shifts + np.arange(len(shifts))


def ordinals(lengths: np.ndarray) -> np.ndarray:
    """0, 1, ..., n − 1 for each length n, in one array."""
    return runs(np.zeros_like(lengths), lengths)


def unknowns_of(nodes: np.ndarray, width: int) -> np.ndarray:
    return (nodes[:, None] * width + np.arange(width)).ravel()


def numbered(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equal labels numbered in the order in which they first occur, and where that is."""
    _, firsts, numbers = np.unique(labels, return_index=True, return_inverse=True)
    order = firsts.argsort()
    return order.argsort()[numbers], firsts[order]


def grouped(labels: np.ndarray, items: np.ndarray) -> dict[int, np.ndarray]:
    """The items of each label, in their order."""
    order = labels.argsort(kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    ordered, bounds = items[order], [*starts.tolist(), len(order)]
    return {label: ordered[bounds[k] : bounds[k + 1]] for k, label in enumerate(distinct.tolist())}


def means_by(labels: np.ndarray, rows: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The weighted mean of each label's rows, which is exact if they are equal."""
    totals = np.maximum(np.bincount(labels, weights, count), np.finfo(float).tiny)
    means = np.zeros((count, rows.shape[1]))
    for _ in range(2):
        for mean, column in zip(means.T, (rows - means[labels]).T, strict=True):
            mean += np.bincount(labels, weights * column, count) / totals
    return means


def chunks(rows: int, width: int) -> Iterator[slice]:
    """Slices that cover the rows of a table."""
    step = max(_CHUNK // max(width, 1), _FEWEST_ROWS)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def add_at(vector: np.ndarray, places: np.ndarray, values: np.ndarray) -> None:
    """vector[places] += values, for a table of places that may repeat."""
    # NumPy is quick only on flat arrays, and not on the type that an unpickled array passes on.
    np.add.at(vector, places.ravel(), values.ravel().view(float))
