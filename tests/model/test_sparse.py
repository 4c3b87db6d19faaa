import tracemalloc

import numpy as np
import pytest

import fastms
from fastms import Model
from fastms._model.description import DEFAULT
from fastms._model.design import parameterisation, sparse
from fastms._model.survey import Survey


@pytest.mark.parametrize(
    "model",
    [
        Model("~ time + state + behaviour", by="group"),
        Model("~ state * group + trend + I(2 * trend)", "~ trend", "~ group", by="group"),
        Model(psi="~ time", by="group", moves="1->2,2->3,3->1,1->3", fixed={"psi[1->1]": 0.6}),
    ],
    ids=str,
)
def test_sparse_and_dense_algebra_give_the_same_fit(model, monkeypatch):
    psi = [[0.6, 0.3, 0.1], [0, 0.7, 0.3], [0.4, 0, 0.6]]
    data = fastms.simulate({"f": 900, "m": 700}, 5, [0.3, 0.4, 0.5], psi, [0.3, 0.3, 0.4], seed=1)
    expected = fastms.fit(data, model)
    monkeypatch.setattr(sparse, "SMALL", 0)
    monkeypatch.setattr(
        parameterisation, "_remembered_chain_design", parameterisation._chain_design
    )
    fit = fastms.fit(data, model)
    assert not isinstance(fit._inner.diagnosis.analysis.objective.design.x, np.ndarray)
    assert (fit.flags, fit.notes) == (expected.flags, expected.notes)
    assert list(fit.coefficients) == list(expected.coefficients)
    np.testing.assert_allclose(*(x.to_frame().iloc[:, :4] for x in (fit, expected)), atol=1e-5)
    if not fit.flags:
        np.testing.assert_allclose(fit.covariance, expected.covariance, atol=1e-6)
        np.testing.assert_allclose(fit.bootstrap(5).N, expected.bootstrap(5).N, rtol=1e-4)
        values = [x.estimate for x in fit.coefficients.values()]
        assert fastms.Likelihood(data, model)(values) == pytest.approx(fit.loglik)


def test_a_designs_memory_follows_its_non_zero_entries():
    tracemalloc.start()
    design = parameterisation.design_for(DEFAULT, Survey(12, tuple(map(str, range(60)))), ())
    design.invert(design.natural(np.zeros(design.size)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert design.x.nnz == design.size == 60 + 60 * 59 + 59
    assert peak < 8 * design.n_free * design.size / 4


def test_the_inverse_by_blocks_and_the_runs_equal_the_dense_matrix():
    rng = np.random.default_rng(1)
    blocks = [rng.normal(size=(k, k)) + 4 * np.eye(k) for k in (1, 3, 3, 5, 1) * 30]
    order = rng.permutation(390)
    square = sparse.block_diagonal(blocks)[order][:, order]
    inverse = sparse.inverse_by_blocks(square)
    np.testing.assert_allclose(inverse.toarray(), np.linalg.inv(square.toarray()), atol=1e-12)
    for matrix in (inverse, blocks[3]):
        start, first, entries = sparse.as_runs(matrix)
        for row, a, b, column in zip(sparse.dense(matrix), start, start[1:], first, strict=False):
            assert list(row[column : column + b - a]) == list(entries[a:b])
            assert np.count_nonzero(row) == np.count_nonzero(entries[a:b])


def test_too_many_parameters_are_refused_before_much_is_allocated():
    data = fastms.count(np.random.default_rng(1).integers(0, 72, (500, 12)))
    tracemalloc.start()
    with pytest.raises(fastms.ModelError, match="5,111 parameters; the limit is 5,000"):
        fastms.fit(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e7


@pytest.mark.parametrize("n_covariates", [0, 2])
def test_merged_rows_keep_the_cross_products(n_covariates):
    rng = np.random.default_rng(0)
    levels = np.eye(12)[rng.integers(12, size=(9000, 2))].reshape(9000, -1)
    tall = np.hstack([levels, 1e4 + rng.normal(size=(9000, n_covariates))])
    few = sparse.dense(sparse.merged_rows(tall, np.arange(tall.shape[1]) >= 24))
    assert len(few) <= 144 + n_covariates
    np.testing.assert_allclose(few.T @ few, tall.T @ tall, rtol=1e-10)
