"""Uncertain states, formulas, groups and covariates."""

from dataclasses import astuple

import numpy as np
import pytest
from scipy.special import expit

import fastms
from fastms import Model

from .. import naive
from ..helpers import TWO_STATES, table, truth_of, two_states

N = 10**8  # large enough that any bias would show


def assert_recovered(fit, **truth):
    assert not fit.flags
    assert abs(fit.N.estimate - N) < 4 * fit.N.se
    for name, values in truth.items():
        np.testing.assert_allclose(
            getattr(fit, name), np.broadcast_to(values, getattr(fit, name).shape), atol=5e-3
        )


def test_unknown_and_misread_states_are_recovered():
    noise = {"delta": [0.9, 0.6], "misread": [[0.9, 0.1], [0.2, 0.8]]}
    assert_recovered(
        fastms.fit(two_states(N, 5, delta=noise["delta"])), **TWO_STATES, delta=noise["delta"]
    )
    assert_recovered(
        fastms.fit(two_states(N, 5, **noise), Model(misread=True)), **TWO_STATES, **noise
    )


@pytest.mark.parametrize("seed", range(3))
def test_hidden_states_are_recovered_in_order_of_capture(seed):
    truth = {"p": [0.2, 0.7], "psi": [[0.9, 0.1], [0.2, 0.8]], "alpha": [0.3, 0.7]}
    assert_recovered(
        fastms.fit(fastms.simulate(N, 7, **truth, hidden=True, seed=1), Model(hidden=2), seed=seed),
        **truth,
    )


def test_time_varying_movement_and_effort_are_recovered():
    effort = np.array([120.0, 300, 200, 260])
    p = expit(-2 + effort[:, None] / 200 + [0, 1])
    psi = [[[1 - x, x], [0.2, 0.8]] for x in (0.1, 0.5, 0.3)]
    model = Model(p="~ effort + state", psi="~ time", occasion_covariates={"effort": effort})
    fit = fastms.fit(two_states(N, 4, p=p, psi=psi), model)
    assert_recovered(fit, p=p, psi=psi)
    assert fit.coefficients["p:effort"].estimate == pytest.approx(1 / 200, rel=0.01)


def test_hidden_classes_that_stay_are_the_finite_mixture():
    histories = two_states(500, 8, psi=np.eye(2), p=[0.15, 0.6])
    hidden = fastms.fit(histories, Model(p="~ state", hidden=2, moves="none"))
    mixture = fastms.fit(histories, "Mh(2)")
    assert hidden.loglik == pytest.approx(mixture.loglik, abs=1e-8)
    assert astuple(hidden.N)[:4] == pytest.approx(astuple(mixture.N)[:4], rel=1e-5)
    np.testing.assert_allclose(hidden.p, mixture.p, atol=1e-5)
    assert hidden.n_params == mixture.n_params
    assert "ignores the states" in mixture.notes[0]
    with pytest.raises(fastms.ModelError, match="does not apply"):
        hidden.gof()


def test_spelled_out_terms_agree_with_a_name():
    named, spelled = (
        fastms.fit(two_states(), x) for x in ("Mtbh", Model(p="~ C(time) + C(state) + behavior"))
    )
    assert (spelled.loglik, spelled.n_params) == pytest.approx((named.loglik, named.n_params))
    assert fastms.fit(two_states(), Model(p="~ time * behaviour")).n_params == 11 + 4


def test_powers_and_slips_in_covariates():
    assert fastms.fit(two_states(), Model(p="~ trend + I(trend^2)")).n_params == 7
    with pytest.raises(fastms.InputError, match="'3O'"):
        fastms.fit(two_states(), Model(p="~ e", occasion_covariates={"e": [1, 2, "3O", 4, 5, 6]}))


def test_fixed_values_and_forbidden_moves():
    histories = two_states(2000, psi=[[0.7, 0.3], [0, 1]], beta=0.4)
    model = Model(p="~ state + behaviour", moves=[("1", "2")], fixed={"alpha[1]": 0.4, "beta": 0.4})
    fit = fastms.fit(histories, model)
    assert (fit.n_params, fit.psi[0, 1, 0], fit.alpha[0]) == (4, 0, pytest.approx(0.4))
    np.testing.assert_allclose(fit.c, expit(np.log(fit.p / (1 - fit.p)) + 0.4))
    assert fit.loglik == pytest.approx(
        naive.loglik(histories.codes, histories.freq, truth_of(fit), fit.N.estimate)
    )
    pinned = fastms.fit(histories, Model(p="~ time", fixed={"p[t=2]": 0.25}))
    assert pinned.p[1].tolist() == pinned.c[1].tolist() == [0.25, 0.25]
    known = fastms.fit(table("10 30; 01 20; 11 10"), Model(fixed={"p": 0.3}))
    assert (known.n_params, known.N.estimate) == (1, pytest.approx(naive.best_size(60, 0.49)))


def grouped(seed=1):
    return two_states({"f": 300, "m": 200}, seed=seed, p={"f": [0.2, 0.4], "m": [0.3, 0.5]})


def test_separate_groups_equal_separate_fits():
    histories = grouped()
    fit = fastms.fit(
        histories, Model(p="~ state * group", psi="~ group", alpha="~ group", by="group")
    )
    alone = {}
    for label in "fm":
        rows = histories.covariates["group"] == label
        alone[label] = fastms.fit(fastms.Histories(histories.codes[rows], histories.freq[rows]))
        assert astuple(fit.groups[label].N)[:4] == pytest.approx(
            astuple(alone[label].N)[:4], rel=1e-4
        )
        np.testing.assert_allclose(fit.groups[label].p, alone[label].p, atol=1e-5)
    f, m = alone.values()
    assert (fit.loglik, fit.n_params) == pytest.approx((f.loglik + m.loglik, 12))
    assert (fit.N.estimate, fit.N.se) == pytest.approx(
        (f.N.estimate + m.N.estimate, np.hypot(f.N.se, m.N.se)), rel=1e-5
    )
    assert fit.gof().statistic == pytest.approx(f.gof().statistic + m.gof().statistic, rel=1e-4)
    # The total's profile is the best split between the two separate profiles.
    females = np.linspace(f.N.estimate, f.N.upper, 60)
    best = (f.profile(females).loglik + m.profile(fit.N.upper - females).loglik[::-1]).max()
    assert fit.loglik - best == pytest.approx(1.9207, abs=2e-3)
    assert set(fit.bootstrap(20).groups) == set(fit.simulate(1).covariates["group"]) == {"f", "m"}


def weighed(scale=1.0, shift=0.0):
    rng = np.random.default_rng(3)
    weights = rng.normal(size=150)
    chain = {"psi": np.tile(TWO_STATES["psi"], (4, 1, 1)), "alpha": np.array([0.4, 0.6])}
    captures = [np.tile(expit([-1 + w, w]), (5, 1)) for w in weights]
    codes = np.vstack([naive.simulate(rng, 1, chain | {"p": p, "c": p}) for p in captures])
    return fastms.Histories(codes, covariates={"body mass": weights * scale + shift})


def test_huggins_equals_a_sum_over_individuals():
    histories, model = weighed(), Model(p="~ state + `body mass`")
    fit = fastms.fit(histories, model, conditional=True)
    a, b, slope = (
        fit.coefficients[f"p:{x}"].estimate for x in ("intercept", "state[2]", "body mass")
    )
    loglik = size = 0
    for row, weight in zip(
        histories.codes, histories.covariates["body mass"].astype(float), strict=True
    ):
        p = np.tile(expit(a + slope * weight + np.array([0, b])), (5, 1))
        truth = truth_of(fit) | {"p": p, "c": p}
        loglik += naive.loglik([row], [1], truth)
        size += 1 / -np.expm1(naive.log_history([0] * 5, truth))
    assert (fit.loglik, fit.N.estimate) == pytest.approx((loglik, size))
    assert fit.bootstrap(60).interval().se == pytest.approx(fit.N.se, rel=0.5)
    likelihood = fastms.Likelihood(histories, model, conditional=True)
    assert likelihood([x.estimate for x in fit.coefficients.values()]) == pytest.approx(fit.loglik)
    with pytest.raises(fastms.ModelError, match="never caught"):
        fastms.fit(histories, model)


@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1e-5, 0), (1, 2010)])
def test_covariates_on_any_scale_converge_alike(scale, shift):
    model = Model(p="~ state * `body mass`")
    plain, scaled = (
        fastms.fit(x, model, conditional=True) for x in (weighed(), weighed(scale, shift))
    )
    assert not scaled.flags
    assert (scaled.loglik, scaled.N.estimate, scaled.N.se) == pytest.approx(
        (plain.loglik, plain.N.estimate, plain.N.se), rel=1e-5
    )
    assert scaled.coefficients["p:body mass"].se * scale == pytest.approx(
        plain.coefficients["p:body mass"].se, rel=1e-4
    )


def test_names_and_values_are_never_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "open('ran','w')"
    histories = fastms.Histories(
        ["110", "011", "101", "100"], covariates={code: [code, "{1/0}"] * 2}
    )
    fit = fastms.fit(histories, Model(p=f"~ `{code}`"), conditional=True)
    assert fit.n_params == 2
    with pytest.raises(fastms.ModelError, match="cannot hold"):
        fastms.fit(histories, Model(p=f"~ {code}"), conditional=True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"p": "~ tiem"}, "'tiem'.*group, time, trend, state, behaviour"),
        ({"psi": "~ behaviour"}, "terms available"),
        ({"p": "~ time +"}, "cannot be used"),
        ({"p": "~ log(trend)"}, "not finite"),
        ({"by": "sex"}, "columns are: 'group'"),
        ({"moves": "none"}, "impossible"),
        ({"moves": [("1", "9")]}, "states are 1, 2"),
        ({"fixed": {"p[t=9]": 0.1}}, "not an occasion"),
        ({"fixed": {"p": 2}}, "probability"),
        ({"fixed": {"beta": 1}}, "does not have"),
        ({"fixed": {"psi[1->2]": 0.6, "psi[1->1]": 0.6}}, "sum to 1"),
        ({"p": "~ x", "occasion_covariates": {"x": [1, 2]}}, "2 values for 6"),
        ({"p": "~ trend + trend^2"}, r"Write I\(trend\^2\)"),
        ({"by": ["group", 3]}, "a list of them"),
        ({"hidden": 1}, "at least 2"),
    ],
)
def test_a_bad_model_is_named(model, message):
    with pytest.raises(fastms.ModelError, match=message):
        fastms.fit(grouped(), Model(**model))


@pytest.mark.parametrize("cell", ["", "NA", "1O"])
def test_a_missing_covariate_names_its_column_and_line(write, cell):
    rows = [f"101,{weight}" for weight in range(10, 18)]
    path = write("\n".join(["ch,weight", "000,1", *rows, f"011,{cell}"]))
    with pytest.raises(fastms.InputError, match="'weight'.*line 11"):
        fastms.fit(path, Model(p="~ weight"), conditional=True)


@pytest.mark.parametrize("term", ["center({})", "scale({})", "poly({}, 2)"])
def test_transforms_count_each_individual_and_occasion_once(term):
    data = two_states()
    mass, effort = np.arange(len(data.freq)) % 5 * 2.0, np.array([1.0, 1, 1, 2, 5, 9])

    def by_hand(values, counts):
        x = np.repeat(values, counts)
        if term.startswith("poly"):
            basis = np.linalg.qr(np.vander(x, 3, increasing=True))[0]
            return (basis * np.sign(basis[x.argmax()]))[np.cumsum(counts) - 1, 1:].T
        return [(values - x.mean()) / (x.std(ddof=1) if term.startswith("scale") else 1)]

    columns = dict(zip("ab", by_hand(mass, data.freq), strict=False))
    occasions = dict(zip("de", by_hand(effort, [1] * 6), strict=False))
    columns = {name: x.round(13) for name, x in columns.items()}
    data = fastms.Histories(data.codes, data.freq, covariates=columns | {"mass": mass})
    formulas = [term.format("mass"), term.format("effort")], [*columns, *occasions]
    ours, expected = (
        fastms.fit(
            data,
            Model(
                p=" + ".join(["~ state", *x]), occasion_covariates=occasions | {"effort": effort}
            ),
            conditional=True,
            starts=1,
        ).coefficients.values()
        for x in formulas
    )
    assert [x.estimate for x in ours] == pytest.approx([x.estimate for x in expected], abs=1e-4)


@pytest.mark.parametrize("term", ["scale(state)", "poly(time, 2)", "center(C(trend))"])
def test_a_factor_cannot_be_scaled(term):
    with pytest.raises(fastms.ModelError, match=r"needs numbers, and has a factor"):
        fastms.fit(two_states(), Model(p=term))
