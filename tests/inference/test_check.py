"""The check, overdispersion, the classical estimators, and intervals that can be trusted."""

import itertools
import json
import math
import re
import shlex

import numpy as np
import pytest
from scipy import stats

import fastms
from fastms import Model
from fastms._cli import main
from fastms._inference.goodness.pearson import pearson_test

from .. import naive
from ..helpers import table, truth_of, two_states

TURNOVER = {"phi": 0.8, "entry": [0.5] + [0.1] * 5}


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code, capsys.readouterr().out


@pytest.mark.parametrize(
    ("data", "model"),
    [
        (two_states(), None),
        (two_states(10**7), None),
        (two_states(delta=0.8), None),
        (two_states({"a": 300, "b": 200}), Model(by="group")),
        (fastms.simulate(400, 6, 0.3, seed=1, sigma=1), "Mh(ln)"),
    ],
)
def test_a_true_model_passes(data, model):
    check = fastms.fit(data, model).check()
    assert (check.warnings, check.not_asked) == ({}, {})
    assert min(check.closure.p_value, check.gof.p_value) > 0.05
    assert len(check.comparison) > 5
    assert "Checked: no sign" in str(check)


def test_turnover_is_found():
    fit = fastms.fit(data := two_states(600, **TURNOVER))
    closed, opened = (
        fastms.fit(data, Model(heterogeneity="logit-normal", entry=x)) for x in (None, "steady")
    )
    check, x = fit.check(), 2 * (opened.loglik - closed.loglik)
    assert check.closure.statistic > 2.71 < x  # under the best candidates, and under this pair
    assert check.closure.p_value == pytest.approx(stats.chi2.sf(check.closure.statistic, 1) / 2)
    assert check.warnings["not-closed"].endswith("Next: fastms estimate FILE")


@pytest.mark.parametrize("model", [None, "Mh(be)"])
@pytest.mark.parametrize("as_counts", [False, True])
def test_differences_are_not_taken_for_turnover_nor_turnover_missed(model, as_counts):
    def is_raised(**truth):
        data = two_states(5000, **truth)
        check = fastms.fit(fastms.count(data) if as_counts else data, model).check()
        assert check.closure is not None
        return "not-closed" in check.warnings

    assert (is_raised(sigma=1), is_raised(**TURNOVER)) == (False, True)


def test_the_rivals_allow_for_differences_and_are_what_fitting_gives():
    data = two_states(1000, sigma=1)
    check = fastms.fit(data).check()
    assert "Mh sigma fits better" in check.warnings["better-model"]
    assert check.comparison["Mtbh"].N == fastms.fit(data, "Mtbh").N
    opened = fastms.fit(two_states(2000, sigma=1, **TURNOVER), Model(entry="~ 1")).check()
    assert "heterogeneity" in opened.comparison.best.model


def test_c_hat_never_turns_a_lack_of_fit_into_a_pass():
    mild, gross = (fastms.simulate(n, 6, 0.3, seed=1, sigma=1) for n in (300, 30_000))
    assert "has widened" in fastms.fit(mild, c_hat="gof").check().warnings["poor-fit"]
    check = fastms.fit(gross, c_hat="gof").check()
    assert "has widened" in check.warnings["poor-fit"]
    assert "the model is wrong" in fastms.fit(gross, c_hat=2).check().warnings["poor-fit"]
    assert "no lack of fit" not in str(check)


def test_an_n_that_means_nothing_is_warned_of():
    assert "too-uncertain" in fastms.fit(table("100 20; 010 20; 001 20; 110 1")).check().warnings


def test_one_page_gives_one_verdict_on_fit(tmp_path, capsys):
    two_states(60).to_csv(path := tmp_path / "sparse.csv")
    out = run(capsys, "compare", path, "--models", "Mh")[1]
    said = re.search(r"c-hat =\s+[\d.]+,\s+p\s+=\s+([\d.]+)\)", out)[1]
    assert re.search(rf"(?m)^Mh .* {said}$", out)


def test_fits_can_be_compared():
    data = two_states()
    fits = [fastms.fit(data, name) for name in ("M0", "Mh")]
    assert fastms.compare(fits).average == fastms.compare(data, ["M0", "Mh"]).average
    with pytest.raises(fastms.ModelError, match="other data"):
        fastms.compare([fits[0], fastms.fit(two_states(seed=2))])


def test_a_trap_response_is_not_taken_for_turnover():
    check = fastms.fit(fastms.simulate(3000, 6, 0.5, beta=-2, seed=1)).check()
    assert "not-closed" not in check.warnings
    assert check.warnings["better-model"].startswith("Mb fits better")
    assert f"c-hat = {check.gof.c_hat:.2f}" in check.warnings["poor-fit"]


def test_what_is_not_asked_is_said():
    opened = fastms.fit(two_states(2000, **TURNOVER), Model(phi="~ 1")).check()
    assert (opened.closure, list(opened.not_asked), opened.warnings) == (None, ["not-closed"], {})
    check = fastms.fit(fastms.Counts.from_frequencies([90, 30, 15, 10, 9])).check()
    assert check.warnings.keys() == {"poor-fit", "better-model"}
    assert "Not checked: closure. The data do not" in str(check)
    assert fastms.fit(table("10 30; 01 20; 11 9"), "Mt").check().not_asked.keys() == {
        "not-closed",
        "poor-fit",
    }


@pytest.mark.parametrize("delta", [None, 0.8])
def test_the_pooled_test_holds_its_size(delta):
    three = {"p": [0.15, 0.25, 0.4], "psi": np.eye(3) * 0.55 + 0.15, "alpha": [0.3, 0.3, 0.4]}
    p_values = []
    for seed in range(100):
        data = fastms.simulate(200, 6, **three, delta=delta, seed=seed)
        fit = fastms.fit(data, "Mth", interval="none", starts=1)
        test = pearson_test(fit._inner.diagnosis, 5, rough=bool(delta))
        p_values += [test.p_value] * test.reliable
    assert len(p_values) > 50
    assert np.mean(np.less(p_values, 0.05)) <= 0.1
    assert 0.4 < np.mean(p_values) < 0.65


def test_the_command_checks_and_its_advice_runs(tmp_path, capsys):
    data = two_states({"a": 900, "b": 900}, beta=1, **TURNOVER)
    data.to_csv(path := tmp_path / "my ponds.csv")
    flags = ["--by", "group", "--states", "1,2", "--fixed", "alpha[1]=0.4"]
    status, out = run(capsys, "fit", path, *flags)
    assert (status, out.index("N =") < out.index("WARNING (not-closed)")) == (3, True)
    commands = [shlex.split(line)[2:] for line in out.splitlines() if line.startswith("Next:")]
    assert [run(capsys, *command)[0] for command in commands] == [0]
    assert {"estimate", *flags[:4]} <= set(commands[0])
    assert "WARNING" not in run(capsys, "fit", path, "--no-check")[1]
    check = json.loads(run(capsys, "fit", path, "--json")[1])["check"]
    assert (check["closure"]["p_value"] < 0.001, "not-closed" in check["warnings"]) == (True, True)


def test_compare_exits_with_3_when_most_weight_has_no_estimate(tmp_path, capsys):
    fastms.simulate(300, 4, 0.2, seed=1).to_csv(path := tmp_path / "rising.csv")
    assert run(capsys, "compare", path, "--models", "M0,Mb")[0] == 0
    table("1000 30; 0100 30; 0010 31; 0001 30; 1111 20").to_csv(path)
    assert run(capsys, "compare", path, "--models", "M0,Mh2")[0] == 3


def test_the_usual_models():
    def names(data):
        comparison = fastms.compare(data, interval="none", starts=1)
        assert not comparison.failures
        return {fit.model for fit in comparison}

    assert names(fastms.simulate(200, 5, 0.3, seed=1)) >= {"Mh(2)", "Mth(2)", "Mh(ln)", "Mth(ln)"}
    still = two_states(psi=np.eye(2))
    moving = names(two_states()) - {"Mh movement(~1)"}
    assert names(still) == {f"{name} moves=none" for name in moving}
    assert "Mh movement(~1)" in names(two_states())
    assert any("Nobody was seen to change" in note for note in fastms.fit(still, "Mh").notes)


def test_fits_of_different_individuals_are_not_ranked_together(write):
    rows = "".join(f"{x},{i % 7 or ''}\n" for i, x in enumerate(["110", "011", "100", "001"] * 9))
    models = ["CJS", Model(p="~ mass", survival_only=True)]
    comparison = fastms.compare(write("ch,mass\n" + rows), models, missing="drop")
    assert [x.title[-9:] for x in comparison.blocks] == ["36 caught", "30 caught"]


def test_c_hat():
    plain, wide = (fastms.fit(two_states(), c_hat=x) for x in (None, 2.25))
    assert (wide.N.estimate, wide.N.se) == pytest.approx((plain.N.estimate, 1.5 * plain.N.se))
    assert wide.parameters["p[1]"].se == pytest.approx(1.5 * plain.parameters["p[1]"].se)
    assert wide.covariance == pytest.approx(2.25 * plain.covariance)
    assert wide.abundance_se == pytest.approx(1.5 * plain.abundance_se)
    drops = plain.loglik - plain.profile([wide.N.lower, wide.N.upper]).loglik
    assert drops == pytest.approx(2.25 * 1.92073, abs=1e-3)
    assert wide.qaic == pytest.approx(-2 * plain.loglik / 2.25 + 2 * 7)
    with pytest.raises(fastms.ModelError, match="from 1 up"):
        fastms.fit(two_states(), c_hat=0.5)


def test_c_hat_from_the_most_general_model():
    data = two_states(3000, sigma=1)
    comparison = fastms.compare(data, ["M0", "Mth", "Mh"], c_hat="gof")
    assert comparison.c_hat == pytest.approx(fastms.fit(data, "Mth").gof().c_hat)
    first, second, _ = comparison.blocks[0].rows
    assert second.delta_aic == pytest.approx(second.fit.qaic - first.fit.qaic)
    assert "dQAIC" in str(comparison)
    assert (
        fastms.fit(table("110 9; 101 9; 011 9; 100 18; 010 18; 001 18; 111 5"), c_hat="gof").c_hat
        == 1
    )


@pytest.mark.parametrize("name", ["p[1]", "psi[1->2]", "alpha[2]", "beta"])
def test_a_parameters_profile_interval(name):
    data, formula = two_states(beta=0.5), "~ state + behaviour" if name == "beta" else "~ state"
    fit = fastms.fit(data, Model(p=formula))
    found = fit.interval(name, method="profile")
    for limit in (found.lower, found.upper):
        held = fastms.fit(data, Model(p=formula, fixed={name: limit}), interval="none")
        assert fit.loglik - held.loglik == pytest.approx(1.92073, abs=2e-3)
    assert fit.interval(name, "wald") == fit.parameters[name]
    assert (
        fit.interval("N", "lognormal") == fastms.fit(data, Model(p=formula), interval="lognormal").N
    )


def test_a_boundary_gets_a_profile_interval():
    data = two_states(psi=[[0.7, 0.3], [0, 1]])
    fit = fastms.fit(data)
    found = fit.parameters["psi[2->1]"]
    assert (found.estimate, found.lower, found.method, math.isnan(found.se)) == (
        0,
        0,
        "profile",
        True,
    )
    held = fastms.fit(data, Model(fixed={"psi[2->1]": found.upper}))
    assert fit.loglik - held.loglik == pytest.approx(1.92073, abs=2e-3)
    assert fit.parameters["psi[2->2]"].lower == pytest.approx(1 - found.upper, abs=1e-5)


def test_the_profile_is_the_same_for_every_seed():
    data = table(
        "0001 1; 0002 2; 0010 1; 0011 4; 0100 1; 0200 1; 0202 1; 1000 6; 1001 1; 2000 1; 2200 1"
    )
    limits = [fastms.fit(data, "Mh", seed=seed).N.upper for seed in range(12)]
    assert limits == pytest.approx([92.03] * 12, abs=0.01)


def test_a_profile_that_never_falls_has_no_upper_limit():
    fit = fastms.fit(fastms.simulate(10**10, 5, 0.11, seed=4), "Mh(2)")
    assert (fit.N.method, fit.N.upper) == ("profile", math.inf)
    assert fit.loglik - fit.profile([1e11]).loglik[0] == pytest.approx(0.27, abs=0.01)


@pytest.mark.parametrize("unknown", [False, True])
def test_realised_abundance_by_every_path(unknown):
    simulated = two_states(80, 4, beta=0.6, delta=0.7 if unknown else None)
    freq = simulated.freq * np.where(np.arange(len(simulated.freq)) % 6, 1, -1)
    data = fastms.Histories(simulated.codes, freq, unknown=3 if unknown else None)
    fit = fastms.fit(data, "Mbh")
    truth, expected = truth_of(fit), np.zeros((4, 2))
    for row, w in zip([*data.codes, [0] * 4], [*freq, fit.N.estimate - data.n_caught], strict=True):
        row = np.trim_zeros(row, "b") if w < 0 else row
        total = naive.history_by_paths(row, truth)
        for t, r in itertools.product(range(len(row)), range(2)):
            expected[t, r] += abs(w) * naive.history_by_paths(row, truth, (t, r)) / total
    assert fit.realised_abundance == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("model", ["Mh(2)", "Mth(ln)", "Mh(be)", Model(dwell="poisson"), "JS"])
def test_realised_abundance_is_near_the_expected_and_above_the_catch(model):
    data = two_states(10**5, **TURNOVER if model == "JS" else {})
    fit = fastms.fit(data, model, starts=2, interval="none")
    assert fit.realised_abundance == pytest.approx(fit.abundance, rel=0.05)
    assert (fit.realised_abundance.sum(axis=1) > data.caught_by_occasion).all()


def test_classical_estimators_by_hand():
    two = fastms.classical(table("10 30; 01 20; 11 9"))
    assert (two["chapman"].estimate, two["chapman"].se ** 2) == pytest.approx(
        (119, 40 * 30 * 600 / 1100)
    )
    assert two["schnabel"].estimate == pytest.approx(29 * 39 / 10)
    assert stats.poisson.cdf(9, 29 * 39 / two["schnabel"].lower) == pytest.approx(0.025)
    assert two["chao"].estimate == pytest.approx(59 + 0.5 * 50**2 / 18)
    assert two["coverage"].estimate == pytest.approx(
        59 * 68 / 18 + 50 * 68 / 18 * (59 * 68 / (2 * 39 * 29) - 1)
    )
    alone = fastms.classical(fastms.Counts.from_frequencies([8, 0, 3]))
    assert (list(alone), alone["chao"].estimate) == (
        ["chao", "jackknife"],
        pytest.approx(11 + 56 / 3),
    )
    assert list(fastms.classical(fastms.Counts.from_catches([9, 9, 9], [0, 2, 4]))) == ["schnabel"]
    assert fastms.classical(table("10 3; 01 2"))["coverage"].estimate == math.inf


def test_classical_estimators_find_a_large_population(tmp_path, capsys):
    fastms.simulate(10**6, 8, 0.3, seed=1, unsampled=[4]).to_csv(path := tmp_path / "all.csv")
    found = json.loads(run(capsys, "classical", path, "--json")[1])["estimates"]
    assert [found[x]["estimate"] for x in ("schnabel", "chao")] == pytest.approx(
        [1e6] * 2, rel=0.003
    )
    without_rows = fastms.classical(fastms.count(path))["coverage"]
    assert without_rows.se == pytest.approx(found["coverage"]["se"], rel=0.01)
    assert "jackknife" in run(capsys, "classical", path)[1]


def test_the_fit_is_not_its_own_rival():
    data = two_states({"f": 300, "m": 200})
    assert "Mh" not in [x.model for x in fastms.fit(data, by="group").check().comparison]


def test_hundreds_of_sparse_parameters_raise_no_false_alarm():
    psi = np.where(np.eye(30), 0.7, 0.3 / 29)
    data = fastms.simulate(12_000, 8, np.linspace(0.15, 0.4, 30), psi, "equilibrium", seed=1)
    assert not fastms.fit(data, starts=1, interval="wald").check().warnings
