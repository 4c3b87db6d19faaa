"""Individual differences and individual covariates."""

import numpy as np
import pytest
from fastms.kernels.families.quadrature import REACH, node_count
from scipy.special import expit
from scipy.stats import binom, norm

import fastms
from fastms import Model
from fastms._likelihood.families.heterogeneous import Differing
from fastms._likelihood.families.uncertain_states import UncertainStates
from fastms._likelihood.objective import Objective
from fastms._optimise import pilot

from .. import naive
from ..helpers import random_histories


@pytest.mark.parametrize("sigma", [0, 0.1, 0.5, 1, 2, 3])
@pytest.mark.parametrize("T", [2, 6, 20, 50])
def test_fewer_nodes_are_as_accurate_as_201(sigma, T):
    def chances(n_nodes, logit):
        """Of each number of captures."""
        z, j = np.linspace(-REACH, REACH, n_nodes), np.arange(T + 1)[:, None]
        return (binom.pmf(j, T, expit(logit + sigma * z)) * norm.pdf(z)).sum(axis=1) * (z[1] - z[0])

    for logit in (-6, -3, -1, 0, 2):
        exact = chances(4001, logit)
        possible = exact > 1e-6
        ours, before = (
            np.abs(chances(n, logit)[possible] / exact[possible] - 1).max()
            for n in (node_count(sigma, T, 12), 201)
        )
        assert ours <= max(1e-10, before)


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"p": "~ time + state + behaviour", "psi": "~ time"},
        {"phi": "~ 1"},
        {"phi": "~ 1", "away": "random"},
        {"p": "~ x"},
        {"alpha": "equilibrium"},
    ],
)
@pytest.mark.parametrize("R", [1, 3])
def test_products_of_cells_equal_the_forward_algorithm_over_hidden_classes(more, R):
    rng = np.random.default_rng(R)
    drawn = random_histories(rng, 60, 5, R)
    covariates = {"x": rng.integers(3, size=len(drawn.freq))}
    periods = [2, 1, 2] if "away" in more else None
    data = fastms.Histories(drawn.codes, drawn.freq, covariates=covariates, periods=periods)
    if R == 1:
        more = {k: x.replace(" + state", "") for k, x in more.items() if k not in ("psi", "alpha")}
    likelihood = fastms.Likelihood(
        data, Model(heterogeneity="logit-normal", **more), "x" in more.get("p", "")
    )
    ours = likelihood._inner.objective
    assert type(ours.family) is Differing
    tables = (getattr(ours.family, k) for k in ("codes", "freq", "table", "n_tables", "n_states"))
    theirs = Objective(ours.design, UncertainStates(*tables), ours.conditional, lone=True)
    theta = rng.normal(0, 0.5, ours.design.size)
    for found, expected in zip(ours.evaluate(theta), theirs.evaluate(theta), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-8)
    slopes = naive.gradient(lambda x: ours.evaluate(x)[0], theta)
    np.testing.assert_allclose(ours.evaluate(theta)[1], slopes, rtol=1e-5, atol=1e-5)


def weighed(size, seed=1):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=size)
    caught = rng.random((size, 5)) < expit(0.5 * x - 1)[:, None]
    return caught[caught.any(axis=1)].astype(np.uint8), x[caught.any(axis=1)]


def test_numbers_give_the_fit_and_the_text_that_their_text_gives():
    codes, x = weighed(300)
    x = np.append(x[:-3].round(1), [0.0, -0.0, 1e-7])
    as_numbers, as_text = (
        fastms.Histories(codes, covariates={"x": cells}) for cells in (x, x.tolist())
    )
    fits = [fastms.fit(data, Model(p="~ x"), True) for data in (as_numbers, as_text)]
    assert "values" not in vars(as_numbers._inner.records.covariates["x"])
    assert fits[0].to_dict() == fits[1].to_dict()
    assert as_numbers.covariates["x"].tolist() == as_text.covariates["x"].tolist()


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_number_that_is_none_is_refused_with_its_row(value):
    codes, x = weighed(50)
    x[7] = value
    with pytest.raises(fastms.InputError, match="row 8"):
        fastms.fit(fastms.Histories(codes, covariates={"x": x}), Model(p="~ x"), True)


@pytest.mark.parametrize("formula", ["~ x", "~ x + time", "~ x + kind"])
def test_a_pilot_changes_nothing_but_the_way_up(formula, monkeypatch):
    codes, x = weighed(3000)
    kind = np.where(np.arange(len(x)) == (codes.sum(axis=1) == 3).argmax(), "rare", "usual")
    data = fastms.Histories(codes, covariates={"x": x, "kind": kind})
    plain = fastms.fit(data, Model(p=formula), True)
    monkeypatch.setattr(pilot, "SAMPLED", 200)
    monkeypatch.setattr(pilot, "WORTH_SAMPLING", 1000)
    piloted = fastms.fit(data, Model(p=formula), True)
    assert (pilot.pilot(piloted._inner.analysis.objective, False) is None) == ("kind" in formula)
    assert (piloted.N.estimate, piloted.N.se) == pytest.approx(
        (plain.N.estimate, plain.N.se), rel=1e-7
    )


def test_a_concave_likelihood_needs_one_start_and_no_other_is_taken_for_one():
    codes, x = weighed(200)
    data = fastms.Histories(codes, covariates={"x": x})
    analysis = fastms.fit(data, Model(p="~ x + time"), True)._inner.analysis
    assert analysis.is_concave
    for theta in np.random.default_rng(0).normal(0, 2, (20, analysis.design.size)):
        assert np.linalg.eigvalsh(analysis.objective.information(theta)[0]).min() > -1e-6
    for model, conditional in (
        (Model(p="~ x + behaviour"), True),
        ("Mt", False),
        ("JS", True),
        ("Mh(2)", True),
    ):
        assert not fastms.fit(data, model, conditional)._inner.analysis.is_concave


def test_a_sum_of_numeric_covariates_keeps_its_order():
    codes, x = weighed(200)
    data = fastms.Histories(codes, covariates={"x": x, "z": x**2})
    ours, theirs = (
        fastms.fit(data, Model(p=formula), conditional=True).coefficients
        for formula in ("~ z + x", "~ (z + x)")
    )
    assert list(ours) == list(theirs) == ["p:intercept", "p:z", "p:x"]
    for name, found in ours.items():
        assert found.estimate == pytest.approx(theirs[name].estimate, rel=1e-9)
