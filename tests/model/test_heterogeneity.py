"""Logit-normal capture, and classes beside time effects."""

import numpy as np
import pytest

import fastms
from fastms import Model

from .. import naive
from ..helpers import agrees_with_twin, random_histories, table

TIMES = [0.2, 0.4, 0.1, 0.3, 0.25, 0.3]
NORMAL = "logit-normal"


def population(N=600, seed=1, **more):
    return fastms.simulate(N, 6, TIMES, seed=seed, sigma=1.2, **more)


def chance(row, truth, lost):
    n_states = truth["p"].shape[1]
    truth = {"psi": np.tile(np.eye(n_states), (len(row), 1, 1))} | truth
    if "phi" in truth:
        K = len(row)
        truth |= {"phi": np.tile(truth["phi"], (K, 1, 1)), "alpha": np.tile(truth["alpha"], (K, 1))}
        return naive.over_individuals(
            lambda x: naive.open_history(row, x, [1] * K, [1] * K, lost), truth
        )
    return naive.over_individuals(lambda x: np.exp(naive.log_history(row, x, lost)), truth)


@pytest.mark.parametrize("losses", [False, True])
@pytest.mark.parametrize("name", ["Mh(ln)", "Mth(ln)", "Mth(2)", "Mth(3)"])
def test_against_the_twin(name, losses):
    def of_classes(row, truth, lost):  # no class is recorded
        unrecorded = {"delta": 0 * truth["p"], "sigma": 0}
        return chance(np.array(row) * (len(truth["alpha"]) + 1), truth | unrecorded, lost)

    data = random_histories(np.random.default_rng(1), 10, 5, 1, losses=losses)
    agrees_with_twin(data, name, chance if "ln" in name else of_classes)


@pytest.mark.parametrize("more", [{"p": "~ state + behaviour"}, {"phi": "~ 1"}])
def test_with_states_or_in_an_open_population(more):
    data = random_histories(np.random.default_rng(1), 6, 4, 2, unknown=True)
    agrees_with_twin(data, Model(heterogeneity=NORMAL, **more), chance)


@pytest.mark.parametrize(("formula", "name"), [("~ 1", "M0"), ("~ time", "Mt")])
def test_a_sigma_of_zero_is_no_heterogeneity(formula, name):
    plain = fastms.fit(population(), name)
    held = fastms.fit(population(), Model(p=formula, heterogeneity=NORMAL, fixed={"sigma": 0}))
    assert (held.loglik, held.N.upper) == pytest.approx((plain.loglik, plain.N.upper), rel=1e-7)
    alike = table("110 20; 101 20; 011 20; 100 9; 010 9; 001 9")  # less spread than chance gives
    found = fastms.fit(alike, name.replace("0", "") + "h(ln)")
    assert (found.parameters["sigma"].estimate, found.flags) == (0, {"parameter-at-boundary"})
    assert found.loglik == pytest.approx(fastms.fit(alike, name).loglik, abs=1e-8)


@pytest.mark.parametrize("name", ["Mh(ln)", "Mth(ln)", "Mth(2)"])
def test_the_counts_serve_as_the_histories_do(name):
    data = population(unsampled=[3])
    fast = fastms.fit(fastms.count(data), name)
    grouped = fastms.Histories(
        data.codes, data.freq, covariates={"g": ["a"] * len(data.freq)}, unsampled=[3]
    )
    slow = fastms.fit(grouped, name, by="g", starts=3)
    assert (fast.n_params, fast.loglik) == (slow.n_params, pytest.approx(slow.loglik, abs=1e-7))
    assert (fast.N.lower, fast.N.se) == pytest.approx((slow.N.lower, slow.N.se), rel=1e-4)


def test_a_billion_from_counts():
    fit = fastms.fit(fastms.count(population(10**9)), "Mth(ln)")
    assert abs(fit.N.estimate - 1e9) < 3.5 * fit.N.se < 1e6
    assert fit.p[:, 0] == pytest.approx(TIMES, abs=1e-3)
    assert fit.bootstrap(300).interval("sigma").se == pytest.approx(
        fit.parameters["sigma"].se, rel=0.15
    )
    assert (fit.gof().df, fit.gof().p_value > 0.001) == (3, True)
    assert fit.plot("heterogeneity").lines[0].get_xdata()[70] == pytest.approx(
        np.mean(TIMES), abs=1e-3
    )


def test_losses_in_a_file_and_frequencies_alone(tmp_path):
    data = population()
    lossy = fastms.Histories(data.codes, data.freq * np.where(data.codes[:, -1], -1, 1))
    lossy.to_csv(tmp_path / "lossy.csv")  # a loss on the last occasion changes nothing
    whole = fastms.fit(data, "Mhln")
    assert fastms.fit(tmp_path / "lossy.csv", "Mh(ln)").loglik == pytest.approx(whole.loglik)
    frequencies = fastms.Counts.from_frequencies(fastms.count(data).f)
    assert fastms.fit(frequencies, "Mh(ln)").N.upper == pytest.approx(whole.N.upper)
    with pytest.raises(fastms.ModelError, match="when each was caught"):
        fastms.fit(frequencies, "Mth(2)")
