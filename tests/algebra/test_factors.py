"""The band factor's own substitutions, against dense solves."""

import numpy as np
import pytest
from scipy import sparse

from gmsfem_dolfinx.algebra.entries import Entries
from gmsfem_dolfinx.algebra.factors import BandCholesky


@pytest.mark.parametrize(("size", "width"), [(1, 0), (50, 1), (60, 12), (61, 12), (30, 29)])
@pytest.mark.parametrize("columns", [1, 5, 900])
def test_solves_and_gram_matrices(size, width, columns):
    random = np.random.default_rng(size)
    lower = np.tril(np.triu(random.normal(size=(size, size)), -width))
    matrix, loads = lower @ lower.T + np.eye(size), random.normal(size=(size, columns))
    factor, exact = (
        BandCholesky(Entries.of(sparse.csr_array(matrix))),
        np.linalg.solve(matrix, loads),
    )
    np.testing.assert_allclose(factor.solve(loads), exact, atol=1e-10)
    np.testing.assert_allclose(
        factor.gram(Entries.of(sparse.csr_array(loads))), loads.T @ exact, atol=1e-9
    )
