"""Survival and movement alone: the likelihood, and all that it inherits."""

import json
import math
import shlex

import numpy as np
import pytest
from scipy.special import expit

import fastms
from fastms import InputError, Model, ModelError
from fastms._cli import main
from fastms._likelihood.families import released, uncertain_states

from .. import naive
from ..helpers import random_histories

PSI = [[0.7, 0.3], [0.2, 0.8]]


def cjs(phi="~ 1", **more):
    return Model(phi=phi, survival_only=True, **more)


def marked(n=600, T=6, c=0.5, phi=0.8, seed=1, **more):
    """Everyone is caught on arriving, and equally many arrive in each period but the last."""
    n_periods = len(more.get("periods", range(T)))
    entry = [1 / (n_periods - 1)] * (n_periods - 1) + [0]
    more |= {"alpha": [0.5, 0.5]} if "psi" in more else {}
    return fastms.simulate(
        n, T, p=np.ones(np.shape(c)), c=c, phi=phi, entry=entry, seed=seed, **more
    )


def twin(history, lost, R, phi, p, psi, gaps, delta=None, alpha=None, period=None):
    """ln Pr(history | first capture). A "." is None. The parameters are functions of time, from 0,
    and of the gaps since marking."""
    period = period or list(range(len(history)))
    caught = [t for t, x in enumerate(history) if x]
    alive = np.array(alpha) if history[caught[0]] > R else np.eye(R)[history[caught[0]] - 1]
    dead, born = 0.0, period[caught[0]]
    for t in range(caught[0] + 1, caught[-1] + 1 if lost else len(history)):
        if period[t] > period[t - 1]:
            survive = phi(period[t - 1], period[t - 1] - born) ** gaps[period[t - 1]]
            alive, dead = alive * survive, dead + alive @ (1 - survive * np.ones(R))
        alive = alive @ psi(t - 1, period[t - 1] - born)
        seen = p(t, max(period[t] - 1 - born, 0)) * np.ones(R)
        if history[t] == 0:
            alive = alive * (1 - seen)
        elif history[t] is not None:
            recorded = 1.0 if delta is None else delta
            shown = 1 - recorded if history[t] > R else recorded * np.eye(R)[history[t] - 1]
            alive, dead = alive * seen * shown, 0.0
    return math.log(alive.sum() + dead)


@pytest.mark.parametrize(
    ("T", "unknown", "since", "periods", "rows"),
    [
        (6, False, False, None, 60),
        (6, False, True, None, 60),
        (6, False, True, None, 2000),
        (6, True, False, None, 60),
        (7, True, False, None, 2000),
        (6, True, True, None, 60),
        (7, False, True, [2, 1, 2, 2], 60),
        (7, True, True, [2, 1, 2, 2], 60),
        (26, False, True, None, 40),
    ],
)
def test_the_likelihood_is_a_forward_algorithm_s(T, unknown, since, periods, rows):
    rng = np.random.default_rng(T)
    data = random_histories(rng, rows, T, 2, unknown)
    gaps = rng.uniform(0.5, 2, len(periods or range(T)) - 1)
    extra = " + since + first" if since else ""
    model = cjs(f"~ state + trend{extra}", p=f"~ state + trend{extra}", psi=f"~ 1{extra}")
    how = {"freq": data.freq, "unknown": data.unknown, "intervals": gaps, "periods": periods}
    likelihood = fastms.Likelihood(data.codes, model, **how)
    theta = rng.normal(0, 0.3 if T < 20 else 0.03, len(likelihood.names))
    b = dict(zip(likelihood.names, theta, strict=True))

    def logit_of(name, t, s):
        terms = {
            "intercept": 1,
            "state[2]": np.array([0, 1]),
            "trend": t,
            "since": s,
            "first": s == 0,
        }
        return sum(b[f"{name}:{term}"] * x for term, x in terms.items() if f"{name}:{term}" in b)

    def psi(t, s):
        there, back = expit(logit_of("psi[1->2]", t, s)), expit(logit_of("psi[2->1]", t, s))
        return np.array([[1 - there, there], [back, 1 - back]])

    given = {"phi": lambda t, s: expit(logit_of("phi", t, s)), "psi": psi, "gaps": gaps}
    given["p"] = lambda t, s: expit(logit_of("p", t, s))
    given["period"] = periods and np.repeat(range(len(periods)), periods).tolist()
    if unknown:
        given["delta"] = expit([b["delta:state[1]"], b["delta:state[2]"]])
        given["alpha"] = expit(np.array([-1, 1]) * b["alpha[2]:intercept"])
    histories = zip(data.codes.tolist(), data.freq, strict=True)
    expected = math.fsum(abs(w) * twin(row, w < 0, 2, **given) for row, w in histories)
    assert likelihood(theta) == pytest.approx(expected, abs=1e-10)
    assert likelihood(np.array([theta] * 2)) == pytest.approx([expected] * 2, abs=1e-10)
    gradient = likelihood.value_and_grad(theta)[1]
    assert gradient == pytest.approx(naive.gradient(likelihood, theta), rel=1e-6, abs=1e-6)


def plain_twin(history, lost, phi, p):
    one = {"phi": lambda *_: phi, "p": lambda *_: p, "psi": lambda *_: np.eye(1)}
    return twin(history, lost, 1, **one, gaps=[1] * len(history))


@pytest.mark.parametrize(
    "more", [{"heterogeneity": "logit-normal"}, {"hidden": 2, "moves": "none"}], ids=str
)
def test_differences_between_individuals_are_among_those_marked(more):
    data = random_histories(np.random.default_rng(2), 40, 5, 1)
    likelihood = fastms.Likelihood(data, cjs(**more))
    theta = np.random.default_rng(1).normal(0, 0.5, len(likelihood.names))
    x = likelihood.probabilities(theta)
    weights, chances = x["alpha"], x["p"][1]
    if "sigma" in x:
        z, weights = np.polynomial.hermite_e.hermegauss(60)
        weights, chances = weights / weights.sum(), expit(theta[0] + x["sigma"] * z)
    expected = sum(
        abs(w)
        * np.log(weights @ np.exp([plain_twin(row, w < 0, x["phi"][0, 0], p) for p in chances]))
        for row, w in zip(data.codes.tolist(), data.freq, strict=True)
    )
    assert likelihood(theta) == pytest.approx(expected, abs=1e-8)
    gradient = likelihood.value_and_grad(theta)[1]
    assert gradient == pytest.approx(naive.gradient(likelihood, theta), abs=1e-6)


@pytest.mark.parametrize(
    "more", [{"dwell": "poisson"}, {"misread": True}, {"away": "random"}], ids=str
)
def test_other_structures_have_a_gradient_and_chances_that_sum_to_1(more):
    every = np.indices((3,) * 3).reshape(3, -1).T
    how = {"states": ["1", "2"], "periods": [2, 2]}
    parts = [fastms.Likelihood([[2, *row]], cjs(**more), **how) for row in every]
    theta = np.random.default_rng(1).normal(0, 0.5, len(parts[0].names))
    assert sum(math.exp(x(theta)) for x in parts) == pytest.approx(1)
    gradient = parts[14].value_and_grad(theta)[1]
    assert gradient == pytest.approx(naive.gradient(parts[14], theta), abs=1e-6)


def test_some_individuals_may_have_dots(write):
    rows = ["1.101", "11.01", "10110", ".1100", "1100.", "01010", "10000", "0.110"]
    path = write("ch\n" + "\n".join(rows))
    with pytest.raises(InputError, match="N undefined.*`survival_only` True"):
        fastms.read(path)
    data = fastms.read(path, survival_only=True)
    for source in (path, rows, data):
        fit = fastms.fit(source, "CJS")
        histories = [[None if x == "." else int(x) for x in row] for row in rows]
        phi, p = (fit.parameters[name].estimate for name in ("phi", "p"))
        assert fit.loglik == pytest.approx(sum(plain_twin(x, False, phi, p) for x in histories))
        assert fit.p[1:, 0] == pytest.approx([p] * 4)
    assert fit.bootstrap(5).n_failed < 5
    assert fastms.compare([fit, fastms.fit(data, cjs("~ trend"))]).best.survival_only
    assert fastms.survival_tests(path)["overall"].df >= 0
    with pytest.raises(ModelError, match="N undefined"):
        fastms.fit(data, "JS")
    with pytest.raises(InputError, match="Counts cannot keep"):
        fastms.count(data)


def test_an_impossible_history_is_refused_by_its_line(write):
    path = write("ch\n" + "AAB0\nA0BB\n" * 3000 + "\n0B0A\nBA00\n")
    for model in (cjs(fixed={"psi[B->A]": 0}), cjs("~ first", moves=[("A", "B")])):
        with pytest.raises(
            ModelError, match="Line 6003, with the history '0B0A', is impossible, as"
        ):
            fastms.fit(path, model)
    with pytest.raises(ModelError, match="Row 2, with the history '110'"):
        fastms.fit(["101", "110"], cjs(fixed={"p[t=2]": 0}))


def test_there_is_no_n_and_the_fit_is_usable():
    fit = fastms.fit(marked(), "CJS")
    assert (fit.usable, fit.flags, fit.n_params, fit.present, fit.growth) == (
        True,
        set(),
        2,
        (),
        (),
    )
    assert np.isnan([fit.N.estimate, fit.p[0, 0], fit.alpha[0], *fit.abundance.ravel()]).all()
    assert str(fit).startswith("Under model CJS, survival per period is 0.")
    assert list(fit.to_frame().index) == ["p", "phi"]
    content = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert (content["N"]["estimate"], content["survival_only"]) == (None, True)
    assert content["phi"][0][0] == fit.parameters["phi"].estimate
    assert fastms.fit(fastms.count(marked()), "CJS").loglik == pytest.approx(fit.loglik)
    assert math.isnan(fastms.Likelihood(marked(), "CJS").size([0, 0]))
    for call in (fit.interval, fit.profile, lambda: fit.plot("present")):
        with pytest.raises(ModelError, match="has no N"):
            call()


def test_with_time_in_both_only_the_last_product_is_known():
    data = marked(3000)
    fit = fastms.fit(data, cjs("~ time", p="~ time"))
    assert fit.usable
    assert "p[t=6], phi[t=5]" in fit.warnings["not-identifiable"]
    released = data.codes[:, 4] > 0
    share = np.average(data.codes[released, 5], weights=data.freq[released])
    assert f"The chance of both is {share:.3f}" in " ".join(fit.notes)
    assert "p[t=1]" not in fit.parameters


def with_columns(seed=1, n=1500):
    """Males and the heavy survive better, and three in ten leave after being marked."""
    rng = np.random.default_rng(seed)
    sex, weight, first = rng.choice(["f", "m"], n), rng.integers(0, 30, n), rng.integers(0, 5, n)
    last = first + rng.geometric(1 - expit(0.5 + 0.6 * (sex == "m") + 0.04 * weight)) - 1
    last, t = np.where(rng.random(n) < 0.3, first, last), np.arange(7)
    seen = (rng.random((n, 7)) < 0.6) & (t > first[:, None]) & (t <= last[:, None])
    codes = (seen | (t == first[:, None])).astype(int)
    return fastms.Histories(codes, covariates={"sex": sex, "weight": weight})


def test_any_column_may_be_in_a_formula_and_predicted():
    fit = fastms.fit(with_columns(), cjs("~ sex + weight + first"))
    for name, true in {"phi:sex[m]": 0.6, "phi:weight": 0.04}.items():
        assert 0 < fit.coefficients[name].lower < true * 1.2
    b = {name: x.estimate for name, x in fit.coefficients.items()}
    settled = b["phi:intercept"] + 10 * b["phi:weight"]
    found = fit.predict("phi", sex="f", weight=10, since=[0, 1, 4]).estimate
    assert found == pytest.approx(expit([settled + b["phi:first"], settled, settled]))
    assert fit.predict("phi", sex="f", weight=10, first=1).estimate == pytest.approx(found[0])
    with pytest.raises(ModelError, match="Give `first`"):
        fit.predict("phi", sex="f", weight=10)
    assert "phi:weight" in fit.to_frame().index
    assert fit.plot().get_xlabel() == "weight"


def test_groups_and_fixed_values():
    data = with_columns()
    fit = fastms.fit(data, cjs("~ sex * first", p="~ sex", by="sex"))
    apart = fastms.fit_each(data, cjs("~ first"), each="sex")
    assert fit.loglik == pytest.approx(sum(x.loglik for x in apart.values()))
    np.testing.assert_allclose(fit.groups["m"].phi, apart["m"].phi, rtol=1e-5)
    assert fit.parameters["phi[sex=m,first=1]"].se == pytest.approx(
        apart["m"].parameters["phi[first=1]"].se, 1e-4
    )
    held = fastms.fit(data, cjs(fixed={"phi[since=0]": 0.5, "p[t=3]": 0.6}))
    assert (held.phi[0, 0], held.p[2, 0], held.n_params) == (0.5, pytest.approx(0.6), 2)
    assert held.predict("phi").estimate == held.parameters["phi[since=1]"].estimate


def test_true_age_and_comparisons_in_formulas():
    data = with_columns()
    one, other = (fastms.fit(data, cjs(x)) for x in ("~ first", "~ I(since >= 1)"))
    assert one.loglik == pytest.approx(other.loglik)
    aged = fastms.fit(data, cjs("~ I(weight + since)"))
    assert aged.predict("phi", weight=3, since=2)[0] == aged.predict("phi", weight=5, since=0)[0]
    for model, message in [
        (lambda: cjs("~ time + since > 1"), "inside I"),
        (lambda: cjs(p="~ behaviour"), "use `first`"),
        (lambda: cjs(entry="~ 1"), "no `entry`"),
        (lambda: Model(phi="~ since"), "names 'since'"),
    ]:
        with pytest.raises(ModelError, match=message):
            fastms.fit(data, model())
    with pytest.raises(ModelError, match="when each individual was marked"):
        fastms.fit(fastms.count(data), cjs("~ first"))


def test_structured_movement():
    psi = [[0.6, 0.3, 0.1], [0.25, 0.55, 0.2], [0.1, 0.2, 0.7]]
    data = fastms.simulate(
        3000, 5, 0.5, psi, [0.3, 0.3, 0.4], phi=0.8, entry=[0.6] + [0.1] * 4, seed=1
    )
    fit = fastms.fit(data, cjs(movement="~ distance + first", state_covariates={"x": [0, 1, 3]}))
    assert fit.coefficients["movement:distance"].upper < 0
    assert fit.coefficients["movement:first"].lower < 0 < fit.coefficients["movement:first"].upper
    ar1 = {"states": [str(x) for x in range(1, 9)], "mean": 4.5, "sd": 1.5, "correlation": 0.7}
    data = fastms.simulate(3000, 5, 0.5, phi=0.8, entry=[0.6] + [0.1] * 4, seed=1, **ar1)
    found = fastms.fit(data, cjs(p="~ value", movement="ar1")).parameters
    assert found["correlation"].estimate == pytest.approx(0.7, abs=3 * found["correlation"].se)


def test_overdispersion_profiles_and_the_bootstrap():
    data = marked(2000, c=[0.4, 0.6], psi=PSI)
    fit = fastms.fit(data, "CJS")
    wald = fit.parameters["phi[1]"]
    assert fastms.fit(data, "CJS", c_hat=4).parameters["phi[1]"].se == pytest.approx(2 * wald.se)
    assert fastms.fit(data, "CJS", c_hat="gof").c_hat == max(fit.gof().c_hat, 1)
    limit = fit.interval("phi[1]").upper
    held = fastms.fit(data, cjs("~ state", fixed={"phi[1]": limit}))
    assert fit.loglik - held.loglik == pytest.approx(1.9207, abs=1e-3)
    assert fastms.fit(data, "CJS", interval="profile").parameters["phi[1]"].upper == limit
    refitted = fastms.fit(data, "CJS", interval="bootstrap").parameters["phi[1]"]
    assert (refitted.method, refitted.se) == ("bootstrap", pytest.approx(wald.se, rel=0.1))
    assert np.isnan(fit.bootstrap(3).N).all()


@pytest.mark.parametrize("case", ["first", "unknown", "weight"])
def test_the_bootstrap_keeps_the_first_captures(case):
    data = marked(3000, c=[0.4, 0.6], psi=PSI, delta=0.8) if case == "unknown" else with_columns()
    fit = fastms.fit(data, cjs("~ 1" if case == "unknown" else f"~ {case}"))
    name = "p[1]" if case == "unknown" else "p"
    draws = fit.bootstrap(300).parameters[name]
    assert draws.mean() == pytest.approx(fit.parameters[name].estimate, abs=0.2 * draws.std())
    assert draws.std() == pytest.approx(fit.parameters[name].se, rel=0.15)
    again = fit.simulate(1)

    def first_captures(x):
        first = (x.codes > 0).argmax(axis=1)
        return np.bincount(4 * first + x.codes[np.arange(len(first)), first], x.freq).tolist()

    assert first_captures(again) == first_captures(data)
    assert fastms.fit(again, cjs("~ 1" if case == "unknown" else f"~ {case}")).usable


def test_pearson_s_test_holds_its_size_with_and_without_cells():
    for more in ({}, {"c": [0.4, 0.6], "psi": PSI, "delta": 0.8}):
        tests = [fastms.fit(marked(2000, seed=i, **more), "CJS").check().gof for i in range(12)]
        assert 0.7 < np.mean([x.c_hat for x in tests]) < 1.3


def test_compare_keeps_it_apart_from_models_of_first_captures():
    comparison = fastms.compare(marked(), ["CJS", "JS", cjs("~ time"), "JS-conditional"])
    assert [[row.fit.survival_only for row in x.rows] for x in comparison.blocks] == [
        [0],
        [0],
        [1, 1],
    ]
    alone = fastms.compare(marked(), ["CJS", cjs("~ time")])
    assert alone.usable
    assert 0 < alone.average.lower < alone.average.upper < 1
    assert str(alone).startswith("Averaged over 2 models, led by CJS, mean survival")
    assert "mean phi" in str(comparison)
    assert "Survival under each model" in alone.report().to_html()
    json.dumps(comparison.to_dict(), allow_nan=False)


def test_fit_each():
    sets = [marked(300, c=[0.4, 0.6], psi=PSI, seed=i) for i in range(64)]
    fits = fastms.fit_each(sets, "CJS")
    frame = fits.to_frame().set_index("parameter")
    for i, data in enumerate(sets):
        alone = fastms.fit(data, "CJS")
        columns = ["estimate", "se", "lower", "upper"]
        np.testing.assert_allclose(
            frame[frame.data_set == i][columns], alone.to_frame()[columns], 1e-4, 1e-6
        )
        assert fits[i].flags == alone.flags
    assert "mean phi" in str(fits)


def test_the_intervals_cover_in_a_study():
    """With 1,500 data sets the Monte Carlo error is 0.6 points."""
    fit = fastms.fit(marked(800, c=[0.5, 0.7], phi=[0.7, 0.85], psi=PSI), "CJS")
    study = fastms.study(fit, replicates=1500, starts=1)
    assert study.models == ("CJS",)
    for name in ("phi[1]", "phi[2]", "psi[1->2]", "psi[2->1]", "p[1]"):
        found = study.summary(quantity=name)
        assert found.truth == pytest.approx(fit.parameters[name].estimate)
        assert 0.93 <= found.coverage <= 0.97
    assert "phi[1]" in str(study)


def test_a_study_of_point_estimates_and_one_of_transients():
    scenario = {"N": 900, "occasions": 5, "p": 0.5, "phi": 0.8, "entry": [0.6] + [0.1] * 4}
    quick = fastms.study(scenario, ["CJS", "JS"], 200, interval="none")
    assert abs(quick.summary("CJS", "phi").bias) < 3 * quick.summary("CJS", "phi").bias_mcse
    assert quick.summary("JS").truth == 900
    assert "phi" in str(quick)
    slow = fastms.study(scenario, [cjs("~ first")], 20)
    assert slow.summary(quantity="phi[first=1]").truth == 0.8


@pytest.mark.parametrize(
    "histories", [["1000", "0100", "0010"] * 50, ["001"] * 2, ["11", "10"] * 9]
)
def test_where_nothing_can_be_estimated_there_is_no_headline_and_no_use(histories):
    fit = fastms.fit(histories, "CJS")
    assert not fit.usable
    assert "cannot be estimated" in " ".join(str(fit).split())
    assert "an estimate for 1 of 2" in str(fastms.fit_each([histories, marked()], "CJS"))
    assert fastms.fit(["111"] * 9, "CJS").usable


def test_a_fit_by_time_since_marking_makes_no_scenario_but_simulates():
    fit = fastms.fit(marked(), cjs("~ first"))
    with pytest.raises(fastms.ModelError, match="no `since` or `first`.*`fit.simulate`"):
        fastms.study(fit)
    assert fit.simulate(1).n_caught == fit.n_caught


def test_with_one_state_cjs_is_not_its_own_rival():
    data = fastms.simulate(300, 6, 0.5, phi=0.7, entry=[0.5] + [0.1] * 5, seed=1)
    heights = [round(x.loglik, 6) for x in fastms.fit(data, "CJS").check().comparison]
    assert len(set(heights)) == len(heights) == 6


def test_the_report_leads_with_survival():
    page = fastms.fit(marked(c=[0.4, 0.6], psi=PSI), "CJS").report().to_html()
    assert "<title>Survival" in page
    assert page.index("survival per period") < page.index("What was read</h2>")
    assert "Arnason–Schwarz" in page
    assert "Directional tests" in page
    assert "Classical" not in page


def test_the_commands(tmp_path, capsys):
    def run(*words):
        with pytest.raises(SystemExit) as stop:
            main(list(words))
        assert stop.value.code == 0
        return capsys.readouterr().out

    with_columns().to_csv(path := str(tmp_path / "a.csv"))
    out = run("fit", path, "--model", "CJS")
    assert "WARNING (transients)" in out
    advice = shlex.split(next(x for x in out.splitlines() if x.startswith("Next: ")))[2:]
    followed = json.loads(run(*advice, "--json"))
    assert "phi[first=1]" in followed["parameters"]
    assert not followed["check"]["warnings"]
    assert "first" in json.loads(run("compare", path, "--survival-only", "--json"))["best"]
    assert "for sex=m" in run("fit", path, "--survival-only", "--phi", "~ sex", "--no-check")


def test_the_ways_of_counting_agree(monkeypatch):
    data, model = with_columns(), cjs("~ sex + since")
    fit = fastms.fit(data, model)
    assert isinstance(fit._inner.analysis.objective.family, released.Releases)
    monkeypatch.setattr(released, "FEW_TABLES", 0)
    assert fastms.fit(data, model).loglik == pytest.approx(fit.loglik, abs=1e-9)
    monkeypatch.setattr("fastms._likelihood.sample.LARGEST_COUNTS", 0)
    monkeypatch.setattr(uncertain_states, "MANY_HISTORIES", 0)
    assert fastms.fit(data, model).loglik == pytest.approx(fit.loglik, abs=1e-9)


def test_the_report_of_individuals_with_dots_of_their_own():
    rows = {"1101": 9, "1.10": 7, "0110": 8, "1000": 20, "1100": 11, "01.1": 5, "0011": 6}
    fit = fastms.fit(list(rows), "CJS", freq=list(rows.values()))
    assert "New and recaptured" in fit.report().to_html()
    bars = fit.plot("catches").containers[0]
    assert [bar.get_height() for bar in bars] == [47, 13, 6, 0]


def test_in_a_long_study_the_hessian_alone_shows_the_confounded_end(monkeypatch):
    monkeypatch.setattr("fastms._inference.diagnosis.ridges.MOST_SIMULATED", 0)
    data = fastms.simulate(3000, 9, 0.5, phi=0.7, entry=[0.2] + [0.1] * 8, seed=1)
    fit = fastms.fit(data, fastms.Model("~ time", phi="~ time", survival_only=True))
    assert [k for k, x in fit.parameters.items() if np.isnan(x.se)] == ["p[t=9]", "phi[t=8]"]
