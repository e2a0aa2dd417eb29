"""Each kernel against its twin in plain NumPy."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scenarios import scenario
from scipy import sparse, spatial

import gmsfem_dolfinx as gm
from gmsfem_dolfinx.algebra.factors import BandCholesky, substitute
from gmsfem_dolfinx.algebra.products import rows_times, times_few
from gmsfem_dolfinx.algebra.scattered import Part, Scattered
from gmsfem_dolfinx.algebra.schur import ImplicitSchur, StoredSchur
from gmsfem_dolfinx.decomposition.tearing import _cut
from gmsfem_dolfinx.kernels.library import kernels
from gmsfem_dolfinx.tables import counted, narrow

random = np.random.default_rng(0)


@pytest.mark.parametrize("size", [0, 1, 7, 8, 37])
@pytest.mark.parametrize("columns", [(), (3,), (17,), (60,)])
@pytest.mark.parametrize("transposed", [False, True])
def test_dense_substitution(size, columns, transposed):
    stored = np.asfortranarray(random.normal(size=(size, size)) + 9 * np.eye(size))
    lower, loads = np.tril(stored), random.normal(size=(size, *columns))
    solved = substitute(stored, loads, transposed)
    np.testing.assert_allclose((lower.T if transposed else lower) @ solved, loads, atol=1e-12)


@pytest.mark.parametrize("density", [0.01, 0.05, 0.5])
@pytest.mark.parametrize("columns", [1, 11, 40])
def test_schur_complements(density, columns):
    root = sparse.random_array((90, 90), density=density, rng=random)
    matrix = sparse.csr_array(root @ root.T + sparse.eye_array(90))
    shuffled, inside = narrow(random.permutation(90)), np.zeros(90, dtype=bool)
    skeleton, inside[shuffled[35:]] = shuffled[:29], True
    whole = matrix.toarray()
    coupling = whole[inside][:, skeleton]
    exact = whole[np.ix_(skeleton, skeleton)]
    exact -= coupling.T @ np.linalg.solve(whole[np.ix_(inside, inside)], coupling)

    factor = BandCholesky(matrix, inside, shuffled[30:40])
    for schur in ImplicitSchur(matrix, factor, skeleton, matrix.diagonal()), StoredSchur(exact):
        values, at = random.normal(size=(40, columns)), narrow(random.permutation(40)[:29])
        schur.add_product(values, at, found := np.ones_like(values))
        np.testing.assert_allclose(found[at] - 1, exact @ values[at], atol=1e-12)
        assert np.count_nonzero(found != 1) == 29 * columns

        entries, at = narrow([3, 4, 5, 20, 7]), narrow([1, 2, 3, 4, 0])
        schur.add_to(found := np.ones((6, 6)), entries, at)
        np.testing.assert_allclose(
            found[np.ix_(at, at)] - 1, exact[np.ix_(entries, entries)], atol=1e-12
        )


def test_scattered_parts():
    whole, parts = np.zeros((30, 50)), []
    for height, width, places in [(3, 9, 1), (0, 4, 2), (2, 17, 3), (4, 5, 20)]:
        matrix, picks = random.normal(size=(height, width)), random.permutation(25)[:places]
        rows, columns = (
            random.integers(30, size=(places, height)),
            random.integers(50, size=(25, 20)),
        )
        parts.append(Part(matrix, rows, narrow(columns), picks))
        np.add.at(whole, (rows[:, :, None], columns[picks, None, :width]), matrix)
    scattered, x, y = Scattered(whole.shape, parts), random.normal(size=50), random.normal(size=30)
    np.testing.assert_allclose(scattered.times(x), whole @ x, atol=1e-12)
    np.testing.assert_allclose(scattered.transposed_times(y), y @ whole, atol=1e-12)


@pytest.mark.parametrize("name", ["elasticity-free", "stokes-channel", "elasticity-3d"])
def test_sweeps(name):
    problem = scenario(name)[0]
    grid = (2,) * problem.domain.dim
    model = gm.offline(problem, coarse_grid=grid, coarse_cells="boxes")._model
    vector, image = random.normal(size=model.layout.size), np.zeros(model.layout.size)
    for kind, block in model.blocks.items():
        (places,), fluxes = model.layout.places[kind], block.fluxes
        rows = [[block.schur.dense(), fluxes.T], [fluxes, np.zeros((len(fluxes),) * 2)]]
        image[places] += np.block(rows) @ vector[places]
    np.testing.assert_allclose(
        model.operator.apply(vector)[0], image, atol=1e-11 * abs(image).max()
    )

    wanted = random.random(len(model.neighborhoods)) < 0.8
    indices, found, squares = model.locals.solutions(vector, wanted)
    assert sorted(indices) == np.flatnonzero(wanted).tolist()
    for kind, solution, square in zip(indices, found.toarray(), squares, strict=True):
        around, (places,) = model.neighborhoods[kind], model.supports[kind]
        matrix = around.apply(np.eye(around.skeleton))[: around.inner, : around.inner]
        fluxes = around.fluxes[:, : around.inner]
        saddle = np.block([[matrix, fluxes.T], [fluxes, np.zeros((len(fluxes),) * 2)]])
        exact = np.linalg.lstsq(saddle, np.pad(vector[places], (0, len(fluxes))))[0][: len(places)]
        # Large factors are rounded to single precision, but the flux stays exact.
        np.testing.assert_allclose(solution[places], exact, atol=1e-4 * abs(exact).max(initial=0))
        assert square == pytest.approx(exact @ matrix @ exact, rel=1e-4)
        assert np.all(
            abs(fluxes @ solution[places]) <= 1e-13 * abs(fluxes).sum() * abs(exact).sum()
        )
    survey = model.locals.survey(vector, wanted, with_total=True)
    np.testing.assert_allclose(survey.total, found.sum(axis=0), atol=1e-12 * abs(found).max())


@pytest.mark.parametrize("tile", [(1, 1), (1, 3), (2, 2)])
def test_untiling(tile):
    height, width = tile
    whole = np.kron(random.random((7, 9)) < 0.4, np.ones(tile))
    whole *= random.normal(size=whole.shape)
    whole[2 * height : 6 * height, : 3 * width] = 0
    part = _cut(sparse.bsr_array(whole, blocksize=tile), slice(2, 6), slice(3, 9))
    np.testing.assert_array_equal(part.toarray(), whole[2 * height : 6 * height, 3 * width :])


@pytest.mark.parametrize("columns", [(), (1,), (3,)])
def test_products_with_some_rows(columns):
    root = sparse.random_array((40, 40), density=0.1, rng=random)
    matrix, rows = sparse.csr_array(root + root.T), narrow(random.permutation(40)[:9])
    fields = random.normal(size=(40, *columns))
    np.testing.assert_allclose(rows_times(matrix, rows, fields), matrix.toarray()[rows] @ fields)
    fields[rows] = 0
    np.testing.assert_allclose(times_few(matrix, fields), matrix.toarray() @ fields)


def test_balls():
    centres, radii = random.random((60, 3)), random.uniform(0, 0.15, 60)
    count = kernels.label_balls(60, 3, centres, radii, labels := counted(60))
    near = spatial.distance.cdist(centres, centres) <= radii + radii[:, None]
    expected = sparse.csgraph.connected_components(near)
    assert 1 < count == expected[0] < 60
    assert labels.tolist() == expected[1].tolist()


def test_an_array_of_another_type_is_refused():
    with pytest.raises(TypeError, match="int32"):
        kernels.label_balls(1, 1, np.zeros(1), np.zeros(1), np.zeros(1, dtype=np.int64))


def test_a_missing_compiler_is_named():
    script = "from gmsfem_dolfinx.kernels.library import kernels; kernels.push"
    environment = os.environ | {"CC": "no-such-compiler"}
    run = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert b"the C compiler no-such-compiler cannot be run" in run.stderr
