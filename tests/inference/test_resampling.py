"""The bootstrap, goodness of fit and the draws behind them."""

import numpy as np
import pytest
from scipy import optimize, stats

import fastms
from fastms._inference.intervals import refits
from fastms._likelihood import random_data
from fastms._likelihood.families.known_states import KnownStates
from fastms._likelihood.latent_classes import finite_classes
from fastms._likelihood.objective import Objective

from .. import naive
from ..helpers import expected_counts, random_truth, table, two_states


def test_simulated_histories_have_the_naive_chances():
    rng = np.random.default_rng(1)
    truth = random_truth(rng, 3, 2)
    truth |= {"delta": rng.uniform(0.5, 0.9, (3, 2)), "misread": np.array([[0.9, 0.1], [0.3, 0.7]])}
    histories = fastms.simulate(10**12, 3, **truth, seed=1)
    assert len(histories.codes) == 4**3 - 1
    expected = 1e12 * np.exp([naive.log_history(row, truth) for row in histories.codes])
    assert np.abs((histories.freq - expected) / np.sqrt(expected)).max() < 4.5


def test_drawn_counts_match_counted_histories():
    truth = random_truth(np.random.default_rng(2), 5, 2)
    cells = fastms.recursions(occasions=5, **truth)
    drawn = random_data.draw_counts(
        cells, np.array([10**12]), np.random.default_rng(3), with_frequencies=True
    )
    counted = fastms.count(fastms.simulate(10**12, 5, **truth, seed=4))
    assert fastms.Counts(*(x[0] for x in drawn)).n_lost == 0
    for ours, name in zip(drawn, "znvf", strict=True):
        theirs = getattr(counted, name)
        assert (np.abs(ours[0] - theirs) <= 8 * np.sqrt(theirs)).all()


def test_a_beta_class_equals_its_quadrature_and_scipy():
    one, mean, spread = np.ones(1), np.array([0.3]), np.array([0.2])
    expected = stats.betabinom.pmf(np.arange(8), 7, 1.2, 2.8)
    np.testing.assert_allclose(random_data.frequency_chances(one, mean, spread, 7), expected)
    shares, p = finite_classes(one, mean, spread, 7)
    np.testing.assert_allclose(random_data.frequency_chances(shares, p, 0 * p, 7), expected)


@pytest.mark.parametrize("conditional", [False, True])
def test_the_batch_solver_agrees_with_scipy(conditional):
    diagnosis = fastms.fit(two_states(1000), "Mbh", conditional)._inner.diagnosis
    analysis, peak = diagnosis.analysis, diagnosis.maximum
    (batch,) = refits.parametric_refits(diagnosis, 30, 1, 1, lambda x: x)
    for i, theta in enumerate(batch.thetas):
        tables = KnownStates(*(getattr(batch.family, x)[i : i + 1] for x in "znv"))
        objective = Objective(analysis.objective.design, tables, conditional)

        def downhill(theta, objective=objective):
            return tuple(-x for x in objective.evaluate(theta)[:2])

        driven = optimize.minimize(downhill, peak.theta, jac=True, tol=1e-7).x
        np.testing.assert_allclose(theta, driven, atol=1e-3)
        assert batch.sizes[i, 0] == pytest.approx(
            tables.caught[0] + objective.evaluate(driven)[2][0], rel=1e-5
        )


def test_a_seed_gives_the_same_bootstrap_on_any_thread_count():
    fit = fastms.fit(two_states(100))
    one, three = (fit.bootstrap(700, seed=5, threads=threads) for threads in (1, 3))
    np.testing.assert_array_equal(one.N, three.N)
    np.testing.assert_array_equal(one.parameters["psi[1->2]"], three.parameters["psi[1->2]"])
    assert len(np.unique(one.N)) == 700 - one.n_failed
    assert not np.array_equal(one.N, fit.bootstrap(700, seed=6).N)


@pytest.mark.parametrize(
    ("data", "model"),
    [
        (lambda: expected_counts(1e12), "Mh"),
        (lambda: two_states(5000, 4, delta=[0.9, 0.7]), "Mh"),
        (lambda: two_states(20000, 8, psi=np.eye(2), p=[0.15, 0.6]), "Mh(2)"),
    ],
)
def test_the_bootstrap_spread_matches_the_standard_errors(data, model):
    fit = fastms.fit(data(), model)
    bootstrap = fit.bootstrap(300, seed=1)
    assert bootstrap.n_failed == 0
    assert bootstrap.interval().se == pytest.approx(fit.N.se, rel=0.15)
    assert bootstrap.interval("p[1]").se == pytest.approx(fit.parameters["p[1]"].se, rel=0.15)


def test_failed_and_unbounded_refits_are_counted():
    bootstrap = fastms.fit(table("110 1"), "M0").bootstrap(400, seed=1)
    assert bootstrap.n_failed > 0
    assert len(bootstrap.N) + bootstrap.n_failed == 400
    fit = fastms.fit(table("100 9; 010 9; 001 9; 110 1"), "M0", interval="bootstrap")
    assert fit.N.upper == np.inf
    assert 0.25 < fit.bootstrap(400).n_unbounded / 400 < 0.5  # about 1/e have no recapture


def test_pearsons_cells_by_hand():
    fit = fastms.fit(table("10 30; 01 20; 11 10"), "M0", conditional=True)
    p = 2 * 10 / 70
    expected = np.array([60 / (2 - p), 60 * (1 - p) / (2 - p), 40 * p, 40 * (1 - p)])
    gof = fit.gof()
    assert [x.observed for x in gof.cells] == [40, 20, 10, 30]
    np.testing.assert_allclose([x.expected for x in gof.cells], expected, rtol=1e-6)
    assert gof.statistic == pytest.approx(
        (([40, 20, 10, 30] - expected) ** 2 / expected).sum(), rel=1e-5
    )
    assert (gof.df, gof.reliable, gof.c_hat) == (1, True, gof.statistic)
    assert gof.p_value == pytest.approx(stats.chi2.sf(gof.statistic, 1))


def test_the_mean_statistic_matches_its_degrees_of_freedom():
    tests = [
        fastms.fit(two_states(10**5, seed=i), starts=1, interval="none").gof() for i in range(200)
    ]
    assert {x.df for x in tests} == {66}
    assert np.mean([x.statistic for x in tests]) == pytest.approx(66, abs=3 * np.sqrt(2 * 66 / 200))


def test_pooling_and_impossible_cells():
    fit = fastms.fit(two_states(150))
    plain, pooled = fit.gof(), fit.gof(pool=5)
    assert "cannot be trusted" in plain.warning
    assert 0 < pooled.df < plain.df
    assert sum(x.observed for x in pooled.cells) == sum(x.observed for x in plain.cells)
    assert pooled.reliable
    still = fastms.fit(two_states(5000, psi=np.eye(2)), fastms.Model(moves="none"))
    assert still.gof().df == 11 + 2 * 15 - 3


def test_the_bootstrap_p_value_tells_a_wrong_model_from_the_right_one():
    histories = two_states(400, beta=1.5)
    assert fastms.fit(histories, "Mh").gof(bootstrap=199).bootstrap_p_value < 0.02
    assert fastms.fit(histories, "Mbh").gof(bootstrap=199).bootstrap_p_value > 0.05
