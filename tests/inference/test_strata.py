"""Many groups: their total, a normal law over them, margins, and the test of fit."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from scipy.special import expit, logit

import fastms
from fastms import Model, ModelError
from fastms._cli import main

from .. import naive

RANDOM = "~ (1 | group)"


def sites(n_groups, size, low=0.25, high=0.25, seed=1, occasions=5, **more):
    labels = [f"s{g}" for g in range(n_groups)]
    p = dict(zip(labels, np.linspace(low, high, n_groups), strict=True))
    return fastms.simulate(dict.fromkeys(labels, size), occasions, p, seed=seed, **more)


def covers(estimate, truth):
    return estimate.lower <= truth <= estimate.upper


def test_the_total_of_many_small_groups_is_not_low():
    data = sites(300, 20)
    assert covers(fastms.fit(data, by="group").N, 6000)
    assert covers(fastms.compare(data, ["M0", "Mt"], by="group").average, 6000)
    assert covers(fastms.estimate(data, by="group").N, 6000)
    assert fastms.fit(data, conditional=False, by="group").N.upper < 6000


def test_with_shared_capture_the_total_is_that_of_the_pooled_conditional_fit():
    data = sites(30, 20)
    total, pooled = fastms.fit(data, by="group").N, fastms.fit(data, conditional=True).N
    assert (total.method, total.estimate) == ("profile", pytest.approx(pooled.estimate))
    n, captures = data.n_caught, data.n_captures

    def profile(size):
        def fall(p):
            seen = captures * np.log(p) + (5 * size - captures) * np.log1p(-p)
            return -seen - size * np.log(size) + (size - n) * np.log(size - n)

        return optimize.minimize_scalar(fall, bounds=(0.1, 0.5), options={"xatol": 1e-9}).fun

    falls = [2 * (profile(x) - profile(total.estimate)) for x in (total.lower, total.upper)]
    assert falls == pytest.approx([stats.chi2.ppf(0.95, 1)] * 2, abs=1e-3)


def by_quadrature(data, values, spread):
    """Return ℓ and each group's N, one history and one node at a time."""
    loglik, sizes, groups = 0.0, {}, np.array(list(data.covariates["group"]))
    z, own = np.linspace(-8, 8, 8001), np.linspace(-8, 8, 65)
    weights = stats.norm.pdf(own) / stats.norm.pdf(own).sum()
    lift = spread * z[:, None] + values.get("sigma", 0.0) * own
    p, c = (expit(logit(values[x]) + lift[..., None]) for x in "pc")
    rho = (1 - p).prod(axis=-1) @ weights
    for label in dict.fromkeys(groups):
        logs, freq = stats.norm.logpdf(z), data.freq[groups == label]
        for row, count in zip(data.codes[groups == label], freq, strict=True):
            chance = np.where(np.cumsum(row) > row, c, p)
            logs += count * np.log(
                np.where(row, chance, 1 - chance).prod(axis=-1) @ weights / (1 - rho)
            )
        posterior = np.exp(logs - logs.max())
        loglik += logs.max() + np.log(integrate.trapezoid(posterior, z))
        sizes[label] = freq.sum() * np.average(1 / (1 - rho), weights=posterior)
    return loglik, sizes


@pytest.mark.parametrize(
    ("size", "p", "law"),
    [(30, "~ time + behaviour", None), (9000, "~ 1", None), (150, "~ 1", "logit-normal")],
)
def test_the_random_term_against_plain_quadrature(size, p, law):
    data = sites(4, size, 0.2, 0.5, occasions=4, sigma=law and 0.8)
    model = Model(f"{p} + (1 | group)", heterogeneity=law)
    fit, likelihood = fastms.fit(data, model), fastms.Likelihood(data, model)
    theta = np.array([x.estimate for x in fit.coefficients.values()])
    given = likelihood.probabilities(theta)
    values = {x: np.ravel(given[x])[:4] for x in "pc"} | (
        {"sigma": np.ravel(given["sigma"])[0]} if law else {}
    )
    loglik, sizes = by_quadrature(data, values, fit.parameters["group_sigma"].estimate)
    assert (fit.usable, fit.loglik) == (True, pytest.approx(loglik, abs=1e-5))
    assert {k: x.estimate for k, x in fit.groups.items()} == pytest.approx(sizes, rel=1e-6)
    gradient = likelihood.value_and_grad(theta + 0.1)[1]
    assert gradient == pytest.approx(naive.gradient(likelihood, theta + 0.1), rel=1e-4, abs=1e-3)


def test_a_random_term_with_states_in_an_open_population():
    moving = {"psi": [[0.7, 0.3], [0.2, 0.8]], "alpha": [0.4, 0.6], "phi": 0.8}
    data = sites(12, 150, 0.2, 0.5, entry=[0.6] + [0.1] * 4, **moving)
    model = Model("~ state + (1 | group)", phi="~ 1")
    fit, likelihood = fastms.fit(data, model), fastms.Likelihood(data, model)
    assert covers(fit.N, 1800)
    assert fit.groups["s0"].p.mean() < 0.3 < 0.4 < fit.groups["s11"].p.mean()
    theta = likelihood.start + 0.1
    assert likelihood.value_and_grad(theta)[1] == pytest.approx(
        naive.gradient(likelihood, theta), abs=1e-3
    )
    assert pickle.loads(pickle.dumps(fit)).N == fit.N
    assert "group_sigma" in fit.report().to_html()
    assert json.dumps(fit.to_dict(), allow_nan=False)


def test_the_cost_of_a_random_term_does_not_follow_the_individuals():
    fit = fastms.fit(sites(8, 10**9, 0.2, 0.5), Model(RANDOM))
    assert fit.usable
    assert [x.estimate for x in fit.groups.values()] == pytest.approx([1e9] * 8, rel=1e-3)


@pytest.mark.parametrize("size", [20, 400])
def test_unequal_groups_are_each_covered(size):
    answer = fastms.estimate(sites(60, size, 0.12, 0.45), by="group")
    assert "(1 | group)" in answer.best.model
    assert np.mean([covers(x, size) for x in answer.groups.values()]) > 0.88
    assert covers(answer.N, 60 * size)
    assert "The number by Group" in answer.report().to_html()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": RANDOM, "by": "other"}, "must be of the groups"),
        ({"phi": RANDOM}, "Only `p`"),
        ({"p": "~ (time | group)"}, "one random term"),
        ({"p": RANDOM, "survival_only": True}, "does not go with"),
    ],
)
def test_a_random_term_that_cannot_be_fitted_is_refused(options, message):
    with pytest.raises(ModelError, match=message):
        Model(**options)


def crossed(data):
    table = pd.DataFrame(data.codes, columns=[f"t{t + 1}" for t in range(data.n_occasions)])
    number = np.array([int(x[1:]) for x in data.covariates["group"]])
    return table.assign(freq=data.freq, sex=np.array(["f", "m"])[number % 2], age=number // 2)


@pytest.mark.parametrize("analysis", [fastms.fit, fastms.estimate])
def test_several_columns_cross_and_have_margins(analysis):
    table = crossed(sites(12, 300, 0.2, 0.4))
    found = analysis(table, by=["age", "sex"])
    assert list(found.groups)[:3] == ["0, f", "0, m", "1, f"]
    by_sex = found.total("sex")
    assert sum(x.estimate for x in by_sex.values()) == pytest.approx(found.N.estimate)
    assert by_sex["m"].estimate == pytest.approx(
        sum(found.groups[f"{a}, m"].estimate for a in range(6))
    )
    assert by_sex["m"].lower < by_sex["m"].estimate < by_sex["m"].upper
    assert found.total("sex", "age")["f, 2"].estimate == pytest.approx(
        found.groups["2, f"].estimate
    )
    assert found.to_dict()["totals"]["sex"]["f"] == by_sex["f"].to_dict()
    with pytest.raises(ModelError, match="'age', 'sex'"):
        found.total("region")


def test_the_main_effects_are_a_candidate_and_the_flag_repeats(tmp_path, capsys):
    crossed(sites(12, 300, 0.2, 0.4)).to_csv(path := tmp_path / "a.csv", index=False)
    with pytest.raises(SystemExit):
        main(["estimate", str(path), "--by", "age", "--by", "sex", "--json"])
    found = json.loads(capsys.readouterr().out)
    assert "p(age+sex)" in [x["model"] for x in found["candidates"]]
    assert "--by age --by sex" in found["candidates"][0]["fit_with"]
    assert (len(found["groups"]), list(found["totals"])) == (12, ["age", "sex"])


@pytest.mark.parametrize("n_groups", [6, 200])
def test_groups_do_not_hide_a_misfit(n_groups):
    data = sites(n_groups, 6000 // n_groups, sigma=1.5)
    together, apart = (fastms.fit(data, by=by).check().gof for by in (None, "group"))
    assert apart.c_hat == pytest.approx(together.c_hat, rel=0.1)
    assert "poor-fit" not in fastms.fit(sites(n_groups, 30), by="group").check().warnings


def test_small_strata_of_lists_share_an_interaction():
    data = sites(100, 150, 0.3, 0.3, occasions=3, interactions={"1:2": 2})
    answer = fastms.estimate(data, by="group")
    assert answer.to_dict()["candidates"][0]["model"].startswith("1:2")
    assert covers(answer.N, 15_000)
    assert np.mean([covers(x, 150) for x in answer.groups.values()]) > 0.88


def test_a_scenario_of_lists_has_its_odds_ratio():
    data = fastms.simulate(10**7, 3, [0.2, 0.3, 0.4], seed=1, interactions={"1:3": 2})
    fit = fastms.fit(data, Model(interactions="1:3"))
    assert fit.parameters["odds_ratio[1:3]"].estimate == pytest.approx(2, rel=0.01)
    with pytest.raises(ModelError, match="numbers of lists"):
        fastms.Scenario(100, 3, 0.3, interactions={"1:4": 2})


def test_a_study_scores_the_answer_and_each_group():
    scenario = fastms.Scenario({"a": 200, "b": 300}, 5, {"a": 0.3, "b": 0.4})
    study = fastms.study(scenario, ["M0", "estimate"], replicates=10)
    assert [study.summary("estimate", x).truth for x in ("N", "N[a]")] == [500, 200]
    assert study.summary("estimate", "N[a]").coverage > 0.7
    assert study.summary("M0", "N[a]").bias < 0
    opened = fastms.Scenario(1000, 3, 0.5, phi=0.5, entry=[0.5, 0.25, 0.25])
    assert fastms.study(opened, ["estimate"], replicates=2).summary().truth == pytest.approx(500)


def test_each_data_set_gets_the_answer_that_it_would_alone(tmp_path, capsys):
    table = crossed(sites(6, 150))
    with ThreadPoolExecutor(2) as pool:
        answers = fastms.estimate_each(table.drop(columns="sex"), "age", executor=pool)
    for age, own in table.groupby("age"):
        assert answers[age].N == fastms.estimate(own.drop(columns=["sex", "age"])).N
    assert answers.to_frame().query("parameter == 'N'").each_age.tolist() == [0, 1, 2]
    assert "`estimate` gives an estimate for 3 of 3" in str(answers)
    table.to_csv(path := tmp_path / "a.csv", index=False)
    with pytest.raises(SystemExit):
        main(["estimate", str(path), "--each", "sex", "--json"])
    assert list(json.loads(capsys.readouterr().out)["answers"]) == ["f", "m"]
