"""Steady turnover, and holding the number present in place of N."""

import numpy as np
import pytest
from scipy.optimize import minimize

import fastms
from fastms import Model
from fastms._analyses.estimate.envelope import CandidateLimits
from fastms._inference import occupancy
from fastms._likelihood.objective import Hold
from fastms.kernels.objective import groups

from .. import naive
from ..helpers import two_states

GAPS = [1, 2, 0.5]
OPEN = {"phi": 0.8, "entry": [0.4, 0.3, 0.1, 0.2], "periods": [2] * 4, "intervals": GAPS}


def naive_shares(truth):
    """Of N, in each period and on average: everyone who has entered, and survived since."""
    survive = truth["phi"].reshape(3, -1)[:, 0] ** GAPS
    entry = truth.get("entry", np.append(1, 1 - survive) / (4 - survive.sum())).ravel()
    shares = [sum(entry[j] * survive[j:k].prod() for j in range(k + 1)) for k in range(4)]
    return [*shares, np.mean(shares)]


def test_steady_entry_keeps_the_number_present():
    fit = fastms.fit(two_states(600, 8, **OPEN), Model(phi="~ time", entry="steady"))
    assert np.ptp([x.estimate for x in fit.present]) < 1e-9
    fixed = {f"entry[t={k + 1}]": x for k, x in enumerate(fit.entry) if k}
    fixed |= {f"phi[t={k + 1}]": x for k, x in enumerate(fit.phi[:, 0])}
    free = fastms.fit(two_states(600, 8, **OPEN), Model(phi="~ time", entry="~ time", fixed=fixed))
    assert free.loglik == pytest.approx(fit.loglik, abs=1e-6)


@pytest.mark.parametrize("change", [{"phi": "~ state"}, {"phi": "~ age"}, {"p": "steady"}])
def test_it_needs_one_survival(change):
    with pytest.raises(fastms.ModelError, match="steady"):
        fastms.fit(two_states(600, 8, **OPEN), Model(entry="steady", **change))


MODELS = [
    Model(entry="steady"),
    Model(phi="~ time", entry="~ time"),
    Model(entry="~ 1", heterogeneity="logit-normal"),
]


@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize("period", [1, 3, 5])
def test_the_value_and_gradient_with_the_number_present_held(model, period):
    data = two_states(600, 8, **OPEN)
    likelihood = fastms.Likelihood(data, model)
    objective = fastms.fit(data, model, interval="none")._inner.analysis.objective
    theta = np.random.default_rng(1).normal(0, 0.5, len(likelihood.names))
    share = naive_shares(likelihood.probabilities(theta))[period - 1]

    def held(theta, number):
        return objective.evaluate(theta, Hold(0, number, period=period))

    # The corner at N = n is rounded, which adds 0.0025/f0 to f0.
    assert held(theta, 900 * share)[0] == pytest.approx(likelihood(theta, 900), abs=1e-4)
    for whole in (900, data.n_caught + 0.1, data.n_caught - 3):
        numerical = naive.gradient(lambda x, whole=whole: held(x, whole * share)[0], theta)
        assert held(theta, whole * share)[1] == pytest.approx(numerical, rel=1e-4, abs=1e-4)


def test_the_total_of_groups_is_held_like_one_population():
    data = fastms.simulate({"a": 300, "b": 500}, 8, {"a": 0.2, "b": 0.4}, seed=1, **OPEN)
    fit = fastms.fit(data, Model("~ group", by="group", entry="~ time"))._inner
    objective, theta = fit.analysis.objective, fit.diagnosis.maximum.theta + 0.1
    share = occupancy.shares_held(fit.analysis.design, theta)[0, 1]
    hold = Hold(groups.TOTAL, 900 * share, period=2)
    value, gradient, _ = objective.evaluate(theta, hold)
    plain = objective.evaluate(theta, Hold(groups.TOTAL, 900.0 - data.n_caught))[0]
    assert value == pytest.approx(plain, abs=1e-4)
    numerical = naive.gradient(lambda x: objective.evaluate(x, hold)[0], theta)
    assert gradient == pytest.approx(numerical, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("model", MODELS[:2], ids=str)
def test_the_limits_are_where_a_plain_optimiser_falls_to_the_cutoff(model):
    data = two_states(600, 8, **OPEN)
    likelihood, fit = fastms.Likelihood(data, model), fastms.fit(data, model)._inner
    sizes, _ = zip(*occupancy.sizes_present(fit.diagnosis, fit.diagnosis.total), strict=True)
    assert [x.estimate for x in sizes[:4]] == pytest.approx([x.estimate for x in fit.present])
    numbers = CandidateLimits(fit, 2.0, 1.0).numbers(None)
    for k, found in ((0, numbers.periods[0]), (4, numbers.mean)):
        for number in (found.lower, found.upper):

            def fall(theta, number=number, k=k):
                whole = number / naive_shares(likelihood.probabilities(theta))[k]
                return fit.loglik - likelihood(theta, max(whole, data.n_caught))

            assert minimize(fall, fit.diagnosis.maximum.theta).fun == pytest.approx(2, abs=2e-3)


def test_the_number_present_is_never_below_the_number_caught():
    data = fastms.simulate({"a": 100, "b": 150}, 8, 0.85, seed=1, **OPEN)
    by_period = data.codes.reshape(-1, 4, 2).any(axis=2) * np.abs(data.freq)[:, None]
    fit = fastms.fit(data, Model(entry="~ 1", by="group"))
    for part, rows in ((fit, slice(None)), (fit.groups["b"], data.covariates["group"] == "b")):
        for found, caught in zip(part.present, by_period[rows].sum(axis=0), strict=True):
            assert caught <= found.lower <= found.estimate <= found.upper
    from_counts = fastms.fit(fastms.count(data), "JS").present
    assert [x.lower for x in from_counts] == by_period.sum(axis=0).tolist()
