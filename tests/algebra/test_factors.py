"""The band factor's own substitutions, against dense solves."""

import numpy as np
import pytest
from scipy import sparse

from gmsfem_dolfinx.algebra.factors import BandCholesky
from gmsfem_dolfinx.tables import counted


@pytest.mark.parametrize(
    ("size", "width"),
    [(1, 0), (50, 1), (60, 12), (61, 12), (30, 29), (75, 8), (75, 7), (9, 4), (40, 0)],
)
@pytest.mark.parametrize("columns", [1, 5, 8, 17, 100])
def test_solves_and_gram_matrices(size, width, columns):
    random = np.random.default_rng(size)
    lower = np.tril(np.triu(random.normal(size=(size, size)), -width))
    matrix, loads = lower @ lower.T + np.eye(size), random.normal(size=(size, columns))
    factor = BandCholesky(
        sparse.csr_array(matrix), np.ones(size, dtype=bool), counted(columns % size)
    )
    exact, order = np.linalg.solve(matrix, loads), factor.order
    np.testing.assert_allclose(factor.solve(loads[order]), exact[order], atol=1e-10)

    loads *= random.random(loads.shape) < 0.2
    target, at = np.zeros((columns + 1,) * 2), counted(columns)[::-1] + 1
    factor.subtract_gram(sparse.csr_array(loads.T), counted(columns), target, at)
    gram = loads.T @ np.linalg.solve(matrix, loads)
    np.testing.assert_allclose(target, np.pad(-gram[::-1, ::-1], (1, 0)), atol=1e-9)
