"""Transients and the laws of individual differences, against sums over every kind of individual."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

import fastms
from fastms import Model

ENTRY = np.array([0.4, 0.2, 0.1, 0.3])


def chance(history, p, phi, entry):
    """Sum over when the individual arrived and left."""
    total, seen = 0.0, np.flatnonzero(history)
    for first in range(len(history)):
        for last in range(first, len(history)):
            if all(first <= t <= last for t in seen):
                stay = phi ** (last - first) * (1 - phi if last + 1 < len(history) else 1)
                total += (
                    entry[first] * stay * p ** len(seen) * (1 - p) ** (last + 1 - first - len(seen))
                )
    return total


def kinds(law, p, parameters):
    """Return each kind of individual's chance of capture, and its share."""
    sigma = parameters.get("sigma", 0)
    if law == "two-class":
        share = parameters["upper_class"]
        return expit(logit(p) + np.array([-sigma, sigma])), np.array([1 - share, share])
    if law == "beta":
        own = expit(np.linspace(-40, 25, 4001))
        weights = (
            stats.beta.pdf(own, 1 / (sigma**2 * (1 - p)), 1 / (sigma**2 * p)) * own * (1 - own)
        )
        return own, weights / weights.sum()
    z = np.linspace(-9, 9, 401)
    return expit(logit(p) + sigma * z), stats.norm.pdf(z) / stats.norm.pdf(z).sum()


@pytest.mark.parametrize("transients", [True, "steady"])
@pytest.mark.parametrize("law", [None, "logit-normal", "beta", "two-class"])
def test_the_likelihood_and_its_gradient(law, transients):
    data = fastms.simulate(400, 4, 0.5, seed=1, phi=0.8, entry=ENTRY, sigma=0.8, transients=0.3)
    model = Model(entry="~ time", heterogeneity=law, transients=transients)
    likelihood = fastms.Likelihood(data, model, conditional=True)
    theta = np.random.default_rng(0).uniform(-0.5, 0.2, len(likelihood.names))
    given = likelihood.probabilities(theta)
    entry, one = given["entry"].ravel(), {name: x.flat[0] for name, x in given.items()}
    own, weights = kinds(law, one["p"], one)
    passing = np.full(4, 0.25) if transients == "steady" else entry

    def mixed(history):
        residents = (1 - one["transients"]) * chance(history, own, one["phi"], entry)
        return weights @ (residents + one["transients"] * chance(history, own, 0.0, passing))

    expected = data.freq @ np.log([mixed(x) / (1 - mixed([0] * 4)) for x in data.codes])
    value, gradient = likelihood.value_and_grad(theta)
    assert value == pytest.approx(expected, rel=1e-9)
    steps = 1e-5 * np.eye(len(theta))
    differences = [(likelihood(theta + x) - likelihood(theta - x)) / 2e-5 for x in steps]
    assert gradient == pytest.approx(differences, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(
    ("law", "name"), [("beta", "Mh(be)"), ("two-class", "Mh(2)"), ("logit-normal", "Mh(ln)")]
)
def test_each_law_in_a_chain_equals_its_mixture_of_frequencies(law, name):
    data = fastms.simulate(5000, 10, 0.3, seed=1, sigma=0.8)  # enough histories to be reduced
    ours, theirs = fastms.fit(data, Model(heterogeneity=law)), fastms.fit(data, name)
    assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-5)
    assert ours.N.upper == pytest.approx(theirs.N.upper, rel=1e-6)


def test_transients_are_a_lower_survival_after_arrival():
    two = {"p": [0.3, 0.5], "psi": [[0.7, 0.3], [0.2, 0.8]], "alpha": [0.4, 0.6]}
    data = fastms.simulate(
        900, 8, seed=1, phi=0.8, entry=ENTRY, transients=0.4, periods=[2] * 4, **two
    )
    ours = fastms.fit(data, Model(entry="~ time", transients=True))
    theirs = fastms.fit(data, Model(entry="~ time", phi="~ I(age == 0)"))
    assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-6)
    assert [x.se for x in ours.present] == pytest.approx([x.se for x in theirs.present], rel=1e-3)
    assert ours.simulate(1).n_caught == pytest.approx(data.n_caught, rel=0.15)
