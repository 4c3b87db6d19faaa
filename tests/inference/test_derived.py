"""`predict`, `derive` and `growth`."""

import math
import pickle

import numpy as np
import pytest
from scipy.special import expit, logit

import fastms
from fastms import Model, ModelError

from ..helpers import needs_shared, shared_data, two_states

OPEN = {"phi": 0.8, "entry": [0.4, 0.1, 0.2, 0.1, 0.1, 0.1]}
EFFORT = {"effort": [2, 3, 3, 1, 2, 5]}


def numbers(x):
    return [x.estimate, x.se, x.lower, x.upper]


def weighed(N=900, seed=0, n_weights=25, phi=1.0):
    """Capture rises with weight, and is higher in males."""
    rng = np.random.default_rng(seed)
    weight, sex = 10 + 20 * rng.integers(n_weights, size=N) / n_weights, rng.choice(["f", "m"], N)
    p = expit(-3 + 0.1 * weight + 0.5 * (sex == "m"))
    alive = np.arange(6) < rng.geometric(1 - phi + 1e-12, N)[:, None]
    codes = (rng.random((N, 6)) < p[:, None]) & alive
    return fastms.Histories(codes.astype(int), covariates={"weight": weight, "sex": sex})


@pytest.mark.parametrize(
    "model",
    [
        Model(p="~ time + state + behaviour", psi="~ trend"),
        Model(p="~ scale(effort) * state", occasion_covariates=EFFORT, fixed={"p[t=2,1]": 0.2}),
        Model(p="~ poly(trend, 2)", movement="~ origin", fixed={"alpha[1]": 0.4}),
        Model(p="~ state + behaviour", fixed={"beta": 0.3}, dwell="poisson"),
        Model(phi="~ time + state", entry="~ trend", alpha="~ time", heterogeneity="logit-normal"),
    ],
    ids=str,
)
def test_at_the_study_s_own_values_a_prediction_is_the_parameter(model):
    more = OPEN | {"sigma": 0.6} if model.phi else {}
    fit = fastms.fit(two_states(3000, **more), model, interval="wald", starts=2)
    frame = fit.to_frame().query("quantity not in ('N', 'present', 'beta')")
    for label, row in frame.replace({math.nan: None}).iterrows():
        terms = {"time": row.occasion or row.period, "destination": row.destination}
        terms["origin" if row.destination else "state"] = row.state
        (found,) = fit.predict(row.quantity, **{k: x for k, x in terms.items() if x})
        assert numbers(found) == pytest.approx(numbers(fit.parameters[label]), 1e-6, nan_ok=True)


def test_a_prediction_is_the_formula_at_those_values():
    fit = fastms.fit(weighed(), Model(p="~ weight * sex"), conditional=True)
    found = fit.predict("p", weight=[10, 20, 55.5], sex="m")
    x = np.array([[w if "weight" in k else 1 for k in fit.coefficients] for w in (10, 20, 55.5)])
    logits = x @ [b.estimate for b in fit.coefficients.values()]
    spread = np.sqrt(np.diag(x @ fit.covariance @ x.T))
    np.testing.assert_allclose(found.estimate, expit(logits))
    np.testing.assert_allclose(found.lower, expit(logits - 1.959964 * spread), rtol=1e-6)
    assert fit.predict("p", weight=20, sex="m").se == pytest.approx(found[1].se)
    assert list(found.to_frame().columns[:3]) == ["weight", "sex", "estimate"]
    assert "55.5" in str(pickle.loads(pickle.dumps(found)))


def test_new_values_do_not_move_a_transform_s_centre():
    data, weights = weighed(), [0, 12.34, 90]
    found = [
        fastms.fit(data, Model(p=formula), conditional=True).predict("p", weight=weights)
        for formula in (
            "~ weight + I(weight^2)",
            "~ poly(weight, 2)",
            "~ I(scale(weight)^2) + center(weight)",
        )
    ]
    for other in found[1:]:
        np.testing.assert_allclose(logit(other.estimate), logit(found[0].estimate), rtol=1e-5)
        np.testing.assert_allclose(other.se, found[0].se, rtol=1e-3)


def test_time_settles_covariates_unless_they_are_given():
    fit = fastms.fit(two_states(), Model(p="~ effort + trend", occasion_covariates=EFFORT))
    assert fit.predict("p", time=4)[0] == fit.predict("p", effort=1, trend=3)[0]
    assert fit.predict("p", time=4, effort=5)[0] == fit.predict("p", effort=5, trend=3)[0]


def test_a_move_at_another_distance():
    psi = [[0.6, 0.3, 0.1], [0.2, 0.6, 0.2], [0.1, 0.3, 0.6]]
    model = Model(movement="~ distance", state_covariates={"x": [0, 1, 3]})
    fit = fastms.fit(fastms.simulate(900, 5, 0.4, psi, [0.3, 0.3, 0.4], seed=1), model)
    a, b = (fit.coefficients[f"movement:{x}"].estimate for x in ("intercept", "distance"))
    odds = np.exp(a + b * np.array([7, 3]))
    found = fit.predict("psi", origin=1, destination=2, distance=7)
    assert found.estimate == pytest.approx(odds[0] / (1 + odds.sum()))


def test_a_parameter_that_follows_from_the_others():
    fit = fastms.fit(two_states(), Model(alpha="equilibrium"))
    found = fit.predict("alpha", state=["1", "2"])
    np.testing.assert_allclose(found.estimate, fit.equilibrium)
    np.testing.assert_allclose(found.se, fit.equilibrium_se, rtol=1e-5)


def test_what_the_data_cannot_tell_is_not_predicted():
    data = weighed()
    sex, heavy = data.covariates["sex"], np.array(data.covariates["weight"], float) > 20
    size = np.where(heavy & (np.array(sex) == "m"), "large", "small")
    data = fastms.Histories(data.codes, covariates={"sex": sex, "size": size})
    fit = fastms.fit(data, Model(p="~ sex * size"), conditional=True)
    found = fit.predict("p", sex=["f", "f", "m"], size=["small", "large", "large"])
    assert list(np.isnan(found.estimate)) == [False, True, False]

    fit = fastms.fit(
        two_states(3000, **OPEN).without_states(), Model(p="~ time", phi="~ time", entry="~ time")
    )
    assert list(np.isnan(fit.predict("p", time=range(1, 7)).estimate)) == [1, 0, 0, 0, 0, 1]
    assert [math.isnan(x.estimate) for x in fit.growth] == [1, 0, 0, 0, 1]
    assert "From period 2 to 5" in " ".join(str(fit).split())
    size, product = fit.derive(lambda x: [x.N, x.phi[-1, 0] * x.p[-1, 0]])
    assert math.isnan(size.estimate)
    assert 0 < product.se < 0.1


def test_mistakes_in_asking():
    model = Model(p="~ weight + sex + C(effort)", occasion_covariates=EFFORT)
    fit = fastms.fit(weighed(), model, conditional=True)
    good = {"weight": 10, "sex": "f", "time": 1}
    for name, terms, message in [
        ("p", {"sex": "f", "time": 1}, "has 'weight'. Give `weight`"),
        ("p", {"sex": "f", "weight": 1}, "Give `effort`, or the `time`"),
        ("p", good | {"sex": "x"}, "`sex` is one of f, m, not 'x'"),
        ("p", good | {"time": 0}, "`time` is one of 1, 2"),
        ("p", good | {"weight": [1, math.nan]}, "finite numbers"),
        ("p", good | {"weight": [1, 2], "sex": ["f"] * 3}, "2 for `weight`, 3 for `sex`"),
        ("p", good | {"wieght": 1}, "no term 'wieght'"),
        ("p", good | {"effort": 9}, "not one of its levels"),
        ("phi", good, "no 'phi'"),
    ]:
        with pytest.raises(ModelError, match=message):
            fit.predict(name, **terms)
    with pytest.raises(ModelError, match="give `destination`"):
        fastms.fit(two_states()).predict("psi", origin=1)
    with pytest.raises(ModelError, match="must return a number"):
        fit.derive(lambda x: x.p)
    with pytest.raises(AttributeError, match="no 'phi'. It has N"):
        fit.derive(lambda x: x.phi[0, 0])


def test_deriving_what_a_fit_reports_gives_its_standard_errors():
    data = weighed(phi=0.85)
    for model, conditional in [
        (Model(p="~ sex", by="sex", phi="~ 1", fixed={"entry": 0.05}), False),
        (Model(p="~ weight", by="sex", phi="~ 1", fixed={"entry": 0.05}), True),
    ]:
        fit = fastms.fit(data, model, conditional, "wald")
        found = fit.derive(
            lambda x: [x.N, x.groups["m"].N, x.present[2], x.parameters["phi"], x.abundance[3, 0]]
        )
        expected = [fit.N, fit.groups["m"], fit.present[2], fit.parameters["phi"], fit.present[3]]
        for ours, theirs in zip(found, expected, strict=True):
            assert numbers(ours)[:2] == pytest.approx(numbers(theirs)[:2], rel=1e-5)
        growth = fit.derive(lambda x: x.present[1:] / x.present[:-1], scale="log")
        np.testing.assert_allclose(list(map(numbers, growth)), list(map(numbers, fit.growth)), 1e-5)


def test_n_s_own_variance_is_included():
    fit = fastms.fit(two_states(), Model(p="~ 1", fixed={"p": 0.2}, stateless=True))
    assert fit.derive(lambda x: x.N / 2.5).se == pytest.approx(fit.N.se / 2.5)
    assert fit.N.se > 5


def test_a_boundary_has_no_standard_error():
    fit = fastms.fit(fastms.simulate(20, 6, 0.9, seed=1))
    assert "N-at-boundary" in fit.flags
    assert numbers(fit.derive(lambda x: x.N))[:2] == pytest.approx([20, math.nan], nan_ok=True)
    assert fit.derive(lambda x: x.p[0, 0]).se == pytest.approx(fit.parameters["p"].se)


def test_predict_and_derive_agree_with_the_bootstrap():
    """A standard deviation from 4,000 refits is good to about 1%."""
    model = Model(p="~ state + effort", phi="~ 1", entry="~ time", occasion_covariates=EFFORT)
    fit = fastms.fit(two_states(10**5, **OPEN), model)
    boot = fit.bootstrap(4000, seed=1)
    draws = boot.parameters
    slope = logit(draws["p[t=2,2]"]) - logit(draws["p[t=1,2]"])
    for found, refitted in [
        (fit.predict("p", state=2, effort=7)[0], expit(logit(draws["p[t=1,2]"]) + 5 * slope)),
        (fit.derive(lambda x: x.N / x.p[0, 0], scale="log"), boot.N / draws["p[t=1,1]"]),
        (fit.growth[2], draws["present[t=4]"] / draws["present[t=3]"]),
    ]:
        assert found.se == pytest.approx(refitted.std(), rel=0.05)
        limits = np.quantile(refitted, [0.025, 0.975])
        assert [found.lower, found.upper] == pytest.approx(limits, abs=0.2 * found.se)


@needs_shared
def test_growth_is_pradel_s_lambda_from_opencr():
    fit = fastms.fit(shared_data("open/dipper.csv"), "JS", conditional=True)
    assert numbers(fit.growth[0])[:2] == pytest.approx([2.7329, 0.5722], abs=1e-4)
    assert numbers(fit.growth[2])[:2] == pytest.approx([1.0682, 0.0981], abs=1e-4)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ([0.1] + [0.18] * 5, "population grew"),
        ([0.9] + [0.02] * 5, "population shrank"),
        ([0.5] + [0.1] * 5, "population shows no clear change"),
    ],
)
def test_the_printout_says_whether_it_grew(entry, words):
    fit = fastms.fit(fastms.simulate(900, 6, 0.5, phi=0.8, entry=entry, seed=1), "JS")
    assert words in " ".join(str(fit).split())
    assert fit.to_dict()["growth"][0]["estimate"] == fit.growth[0].estimate
    assert fastms.fit(fastms.example()).growth == ()


def test_capture_is_drawn_against_the_covariate_with_its_band():
    fit = fastms.fit(weighed(), Model(p="~ weight + sex"), conditional=True)
    ax = fit.plot("capture")
    assert (ax.get_xlabel(), len(ax.collections)) == ("weight", 2)
    weight, p = ax.lines[1].get_data()
    np.testing.assert_allclose(p, fit.predict("p", weight=weight, sex="m").estimate)
    assert len(fit.plot("p", against="weight", sex="f").collections) == 1
    page = fit.report().to_html()
    assert "p against weight" in page
    assert "Capture probabilities" not in page
    with pytest.raises(ModelError, match="Those are: weight"):
        fit.plot("p", against="sex")
