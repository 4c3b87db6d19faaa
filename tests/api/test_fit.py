import json
import math
import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

import fastms

from .. import naive
from ..helpers import (
    NAMED,
    TWO_STATES,
    expected_counts,
    random_histories,
    table,
    truth_of,
    two_states,
)


def newts_2013(n_states):
    """Any histories with the paper's 44 individuals and its captures on each occasion."""
    codes = np.zeros((44, 6), int)
    rows = np.arange(107) % 44
    codes[rows, np.repeat(np.arange(6), [18, 24, 16, 8, 21, 20])] = 1
    return codes * np.random.default_rng(1).integers(1, n_states + 1, codes.shape)


@pytest.mark.parametrize("n_states", [1, 2])
def test_the_newt_figures(n_states):
    mt, m0 = (fastms.fit(newts_2013(n_states), model, interval="wald") for model in ("Mt", "M0"))
    assert (mt.N.estimate, mt.N.se) == pytest.approx((45.6312, 1.6936), abs=1e-4)
    assert (m0.N.estimate, m0.N.se) == pytest.approx((45.9115, 1.8122), abs=1e-4)
    assert (mt.N.lower, m0.N.lower) == pytest.approx((44.213, 44.298), abs=1e-3)
    assert (mt.N.upper, m0.N.upper) == pytest.approx((56.48, 56.26), abs=1e-2)
    assert m0.aic - mt.aic == pytest.approx(4.998, abs=1e-3)
    # The paper's 6.77 is what holding N at 44 gives.
    assert 2 * (m0.n_params - m0.profile([44]).loglik[0]) - mt.aic == pytest.approx(6.769, abs=1e-3)


@pytest.mark.parametrize("N", [1e9, 1e12])
@pytest.mark.parametrize("model", ["Mh", "Mtbh"])
@pytest.mark.parametrize("conditional", [False, True])
def test_expected_counts_of_a_huge_population_give_it_back(N, model, conditional):
    fit = fastms.fit(expected_counts(N), model, conditional)
    assert abs(fit.N.estimate - N) < 0.02 * math.sqrt(N)
    assert not fit.flags
    assert (fit.N.upper - fit.N.lower) / fit.N.se == pytest.approx(2 * 1.96, rel=1e-3)


def test_a_huge_population_that_is_barely_sampled():
    fit = fastms.fit(expected_counts(1e12, **TWO_STATES | {"p": [1e-4, 3e-4]}), "Mh")
    assert not fit.flags
    assert abs(fit.N.estimate - 1e12) < 0.01 * fit.N.se


def test_the_maximum_and_standard_errors_equal_a_naive_fit():
    histories = two_states(200, 4, beta=0.5, p=[0.3, 0.5])
    fit = fastms.fit(histories, "Mtbh")

    def downhill(x):
        return -naive.loglik(histories.codes, histories.freq, naive.mtbh(x[1:], 4, 2), 100 * x[0])

    ours = np.array([fit.N.estimate / 100, *(x.estimate for x in fit.coefficients.values())])
    assert -downhill(ours) == pytest.approx(fit.loglik, abs=1e-9)
    assert np.abs(naive.gradient(downhill, ours)).max() < 1e-4
    hessian = naive.gradient(lambda x: naive.gradient(downhill, x, 3e-4), ours, 3e-4)
    covariance = np.linalg.inv(hessian)
    assert fit.N.se == pytest.approx(100 * math.sqrt(covariance[0, 0]), rel=1e-3)
    np.testing.assert_allclose(fit.covariance, covariance[1:, 1:], rtol=2e-3, atol=1e-5)

    def derived(x):
        truth = naive.mtbh(x[1:], 4, 2)
        psi = truth["psi"][0]
        share = psi[1, 0] / (psi[0, 1] + psi[1, 0])
        return np.array([truth["c"][2, 1], share, 100 * x[0] * (truth["alpha"] @ psi @ psi)[1]])

    slopes = naive.gradient(derived, ours)
    c = fit.parameters["c[t=3,2]"]
    np.testing.assert_allclose([c.estimate, fit.equilibrium[0], fit.abundance[2, 1]], derived(ours))
    errors = np.sqrt(np.diag(slopes.T @ covariance @ slopes))
    np.testing.assert_allclose(
        [c.se, fit.equilibrium_se[0], fit.abundance_se[2, 1]], errors, rtol=2e-3
    )


def test_the_profile_limits_equal_a_naive_profile():
    histories = two_states(80, 4, p=[0.3, 0.5])
    fit = fastms.fit(histories, "Mh", level=0.9)

    def downhill(x, N):
        theta = np.concatenate([[x[0]] * 4, [x[1] - x[0], 0], x[2:]])
        return -naive.loglik(histories.codes, histories.freq, naive.mtbh(theta, 4, 2), N)

    for N in (fit.N.lower, fit.N.upper):
        found = minimize(downhill, [x.estimate for x in fit.coefficients.values()], (N,))
        assert fit.loglik + found.fun == pytest.approx(1.6448536**2 / 2, abs=1e-4)
    curve = fit.profile()
    assert curve.N[0] < fit.N.lower < fit.N.upper < curve.N[-1]
    assert curve.loglik.max() == pytest.approx(fit.loglik, abs=1e-6)


def test_horvitz_thompson_for_two_occasions_is_lincoln_petersen():
    fit = fastms.fit(table("10 60; 01 40; 11 20"), "Mt", conditional=True)
    assert fit.N.estimate == pytest.approx(80 * 60 / 20)
    assert fit.N.se == pytest.approx(math.sqrt(80 * 60 * 60 * 40 / 20**3), rel=1e-6)
    spread = math.exp(1.959964 * math.sqrt(math.log(1 + (fit.N.se / 120) ** 2)))
    assert (fit.N.lower, fit.N.upper, fit.N.method) == pytest.approx(
        (120 + 120 / spread, 120 + 120 * spread, "lognormal")
    )


@pytest.mark.parametrize(
    ("model", "k"), list(zip(NAMED, [5, 10, 6, 6, 11, 11, 7, 12], strict=True))
)
def test_parameter_counts_and_shapes(model, k):
    histories = two_states()
    fit = fastms.fit(histories, model)
    assert (fit.n_params, fastms.fit(histories, model, True).n_params) == (k, k - 1)
    assert fit.aicc == pytest.approx(
        2 * k - 2 * fit.loglik + 2 * k * (k + 1) / (6 * histories.n_caught - k - 1)
    )
    assert [x.shape for x in (fit.p, fit.c, fit.psi, fit.alpha)] == [
        (6, 2),
        (6, 2),
        (5, 2, 2),
        (2,),
    ]
    assert fit.loglik == pytest.approx(
        naive.loglik(histories.codes, histories.freq, truth_of(fit), fit.N.estimate)
    )


def test_losses_and_unsampled_occasions_reach_the_likelihood():
    simulated = two_states(400, unsampled=[3])
    freq = simulated.freq * np.where(np.arange(len(simulated.freq)) % 5, 1, -1)
    histories = fastms.Histories(simulated.codes, freq, unsampled=[3])
    fit = fastms.fit(histories, "Mth")
    assert fit.n_params == 10
    assert not fit.p[2].any()
    assert fit.loglik == pytest.approx(
        naive.loglik(histories.codes, freq, truth_of(fit), fit.N.estimate)
    )
    assert not any(cell.outcome.startswith("t=3") for cell in fit.gof().cells)
    assert np.median(fit.bootstrap(200).N) == pytest.approx(fit.N.estimate, abs=0.3 * fit.N.se)
    with pytest.raises(fastms.ModelError, match="losses"):
        fastms.fit(histories, "Mh(be)")


@pytest.mark.parametrize(("T", "R"), [(400, 5), (12, 25)])
def test_long_and_wide_data(T, R):
    psi = 0.7 * np.eye(R) + 0.3 / R
    p = np.linspace(1, 2, R) * min(0.2, 2 / T)
    histories = fastms.simulate(4000, T, p, psi, np.full(R, 1 / R), seed=1)
    fit = fastms.fit(histories, "M0", starts=1, interval="wald")
    assert fit.usable
    assert abs(fit.N.estimate - 4000) < 4 * fit.N.se


def test_results_are_immutable_and_survive_a_pickle():
    fit = fastms.fit(two_states())
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.to_dict() == fit.to_dict()
    assert copy.gof().statistic == fit.gof().statistic
    with pytest.raises(AttributeError):
        copy.N = 1
    with pytest.raises(ValueError, match="read-only"):
        copy.psi[0] = 1
    assert list(fit.to_frame().index[:2]) == ["N", "p[1]"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "Mx"}, "no model called 'Mx'"),
        ({"model": "Mh"}, "mixture"),
        ({"model": "Mh1"}, "at least 2"),
        ({"interval": "exact"}, "interval"),
        ({"interval": "profile", "conditional": True}, "no profile"),
        ({"level": 95}, "level"),
        ({"starts": 0}, "starts"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(fastms.ModelError, match=message):
        fastms.fit(["110", "011"], **arguments)


def assert_sound(fit):
    n, N = fit.n_caught, fit.N
    assert math.isfinite(fit.loglik)
    assert n <= N.lower <= N.upper
    assert N.lower < math.inf
    if math.isnan(N.estimate):
        assert "not-identifiable" in fit.flags
    else:
        assert n <= N.estimate
        assert N.method == "bootstrap" or N.lower - 1e-6 <= N.estimate <= N.upper
        assert math.isinf(N.estimate) == ("N-unbounded" in fit.flags)
    assert fit.flags or all(math.isfinite(x.se) for x in (N, *fit.parameters.values()))
    assert all(np.isfinite(x).all() for x in (fit.p, fit.c, fit.psi, fit.alpha))
    json.dumps(fit.to_dict(), allow_nan=False)
    assert all(flag in str(fit) for flag in fit.flags)


@pytest.mark.parametrize("seed", range(72))
def test_no_small_data_set_breaks_any_model(seed):
    rng = np.random.default_rng(seed)
    T, R = rng.integers(2, 7), rng.integers(1, 4)
    histories = random_histories(rng, rng.choice([1, 2, 3, 6, 15]), T, R, losses=False)
    if seed >= 60:  # as few distinct histories, but of very many individuals
        histories = fastms.Histories(
            histories.codes, histories.freq * 10**8, states=histories.states
        )
    for model in [*(x for x in NAMED if R > 1 or "h" not in x), "Mh2", "Mh3", "Mhbe", "Mhbbe"]:
        fit = fastms.fit(
            histories, model, conditional=seed % 3 == 0, interval=[None, "wald"][seed % 4 == 1]
        )
        assert_sound(fit)
        assert fit.gof().statistic >= 0


def test_the_profile_ends_where_no_single_climb_keeps_to_its_higher_branch():
    codes = np.array([[0, 1, 1, 0, 0], [1, 0, 2, 1, 2], [0, 0, 1, 1, 2]])  # p reaches 1
    N = fastms.fit(fastms.Histories(codes, np.array([1, 1, 3]) * 10**8), "Mtbh").N
    assert N.lower == N.estimate == 5e8 <= N.upper < 5e8 + 1


def test_many_rows_are_counted_on_the_threads_that_were_asked_for():
    histories = fastms.Histories(two_states(40_000).to_array())
    assert len(histories.freq) > 20_000
    counted = fastms.fit(fastms.count(histories))
    assert fastms.fit(histories, threads=2).N == counted.N
