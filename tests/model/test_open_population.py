"""Open populations: the likelihood against its twin, and all that they inherit."""

import itertools
import json
import math
import pickle
from dataclasses import astuple, replace

import numpy as np
import pytest

import fastms
from fastms import Model
from fastms._cli import main

from .. import naive
from ..helpers import TWO_STATES, agrees_with_twin, random_histories, two_states

PERIODS, INTERVALS = (2, 1, 2, 1), (0.5, 2.0, 1.3)
OPEN = {"phi": 0.8, "entry": [0.4, 0.15, 0.15, 0.1, 0.1, 0.1]}
CONSTANT = Model(phi="~ 1")
VARIANTS = {
    "constant": CONSTANT,
    "by time": Model(p="~ time + state", phi="~ time + state", entry="~ time", alpha="~ time"),
    "behaviour": Model(p="~ period + behaviour", phi="~ trend", entry="~ trend", psi="~ between"),
    "no moves within": Model(phi="~ state", moves_within=False),
    "markov": Model(phi="~ state", away="markov"),
    "random": Model(entry="~ period", away="random"),
    "stopover": Model(phi="~ age + state"),
    "all at once": Model(phi="~ age + time", alpha="~ period", away="markov", misread=True),
}


def population(N=3000, seed=1, **changes):
    return two_states(N, seed=seed, **OPEN | changes)


def in_full(truth):
    K, R = len(PERIODS), truth["p"].shape[1]
    shapes = {"phi": (K - 1, K - 1, R), "alpha": (K, R)}
    return truth | {name: np.broadcast_to(truth[name], shape) for name, shape in shapes.items()}


@pytest.mark.parametrize("unknown", [False, True])
@pytest.mark.parametrize("R", [1, 2])
@pytest.mark.parametrize("variant", VARIANTS)
def test_value_and_gradient(variant, R, unknown):
    model, rng = VARIANTS[variant], np.random.default_rng(1)
    if R == 1 and (model.misread or "state" in (model.p or "")):
        model = Model(p="~ time", phi=model.phi, entry=model.entry, away=model.away)
    model = replace(model, psi=model.psi or "~ 1")  # `test_defaults` has movement per unit of time
    data = random_histories(rng, 30, 6, R, unknown)
    if not model.moves_within:  # occasions 1 and 2 are one period, as are 4 and 5
        codes = data.codes.copy()
        codes[:, [1, 4]] = np.where(codes[:, [0, 3]] > 0, codes[:, [0, 3]], codes[:, [1, 4]])
        data = fastms.Histories(codes, data.freq, states=data.states, unknown=data.unknown)

    def chance(row, truth, lost):
        return naive.open_history(row, in_full(truth), PERIODS, INTERVALS, lost)

    agrees_with_twin(data, model, chance, periods=PERIODS, intervals=INTERVALS)


@pytest.mark.parametrize("variant", VARIANTS)
def test_histories_sum_to_one(variant):
    options = {"periods": (2, 1, 1), "intervals": (0.5, 2), "states": ["1", "2"]}
    rows = list(itertools.product(range(3), repeat=4))[1:]
    likelihood = fastms.Likelihood(np.array(rows), VARIANTS[variant], **options)
    theta = np.random.default_rng(2).normal(size=len(likelihood.names))
    truth = likelihood.probabilities(theta)
    truth.pop("delta", None)
    chances = [fastms.loglik(fastms.Histories([row], **options), 1, **truth) for row in rows]
    given_caught = fastms.loglik(fastms.Histories([(1, 0, 0, 0)], **options), **truth)
    caught = math.exp(chances[rows.index((1, 0, 0, 0))] - given_caught)  # 1 − ρ
    assert np.exp(chances).sum() == pytest.approx(caught, abs=1e-12)


@pytest.mark.parametrize("no_entry", [{"entry": 0}, {"entry[t=1]": 1}, {"entry[1]": 1}])
def test_without_turnover_it_is_the_closed_fit(no_entry):
    closed = fastms.fit(two_states())
    fit = fastms.fit(two_states(), Model(phi="~ 1", fixed={"phi": 1} | no_entry))
    assert (fit.n_params, fit.loglik) == (closed.n_params, pytest.approx(closed.loglik, abs=1e-9))
    assert astuple(fit.N)[:4] == pytest.approx(astuple(closed.N)[:4], rel=1e-6)
    assert [x.estimate for x in fit.present] == pytest.approx([closed.N.estimate] * 6)
    assert fit.abundance == pytest.approx(closed.abundance, rel=1e-6)


def test_a_huge_robust_design_gives_back_the_truth():
    truth = {"phi": [0.9, 0.6], "entry": [0.4, 0.1, 0.3, 0.2], "leave": 0.2, "stay_away": 0.5}
    data = two_states(10**9, 8, **truth, periods=[2] * 4, intervals=INTERVALS)
    fit = fastms.fit(
        fastms.count(data), Model(psi="~ 1", phi="~ state", entry="~ period", away="markov")
    )
    assert fit.N.estimate == pytest.approx(1e9, rel=1e-3)
    assert fit.phi == pytest.approx(np.tile(truth["phi"], (3, 1)), abs=1e-3)
    assert fit.entry == pytest.approx(truth["entry"], abs=1e-3)
    assert fit.parameters["stay_away"].estimate == pytest.approx(0.5, abs=3e-3)
    second = 0.4 * (0.4 * 0.7 + 0.6 * 0.2) * 0.9**0.5 + 0.4 * 0.6 * 0.6**0.5 + 0.1
    assert fit.present[1].estimate == pytest.approx(1e9 * second, rel=1e-3)
    assert fit.abundance[2].sum() == pytest.approx(1e9 * (0.8 * (second - 0.1) + 0.1), rel=1e-3)


def test_stopover():
    by_age = np.array([0.9, 0.7, 0.5, 0.3, 0.1])[:, None, None]
    data = fastms.simulate(10**7, 6, 0.5, seed=1, **OPEN | {"phi": by_age})
    fit = fastms.fit(data, Model(phi="~ C(age)", entry="~ time"))
    found = [fit.parameters[f"phi[age={age}]"].estimate for age in range(5)]
    assert found == pytest.approx(by_age.ravel(), abs=0.02)
    assert fit.phi[:2, 0] == pytest.approx([0.9, (0.36 * 0.7 + 0.15 * 0.9) / 0.51], abs=0.005)
    assert fit.simulate(1).n_caught == pytest.approx(data.n_caught, rel=1e-3)
    with pytest.raises(fastms.ModelError, match="histories themselves"):
        fastms.fit(fastms.count(data), Model(phi="~ age"))


@pytest.mark.parametrize("conditional", [False, True])
def test_a_fully_time_dependent_model_names_what_is_confounded(conditional):
    data = fastms.simulate(10**5, 6, 0.4, seed=1, **OPEN)
    fit = fastms.fit(data, Model(p="~ time", phi="~ time", entry="~ time"), conditional)
    loose = {name for name, x in fit.parameters.items() if math.isnan(x.se)}
    assert loose == {"p[t=1]", "p[t=6]", "phi[t=5]", *(f"entry[t={k}]" for k in range(1, 7))}
    assert "N, p[t=1], p[t=6], phi[t=5]" in fit.warnings["not-identifiable"]
    assert math.isnan(fit.N.estimate)
    assert [math.isnan(x.estimate) for x in fit.present] == [True, *[False] * 4, True]
    assert abs(fit.present[1].estimate - 47_000) < 3 * fit.present[1].se < 2000
    assert fit.gof().df == fastms.fit(data, "JS").gof().df - 7


def test_an_entry_share_at_zero_leaves_the_other_intervals():
    data = fastms.simulate(2000, 6, 0.4, seed=3, phi=0.8, entry=[0.5, 0.2, 0, 0.2, 0.1, 0])
    fit = fastms.fit(data, "JS")
    at_zero = {k: 0 for k, x in fit.parameters.items() if x.estimate == 0}
    held = fastms.fit(data, Model(entry="~ time", fixed=at_zero))
    assert at_zero
    assert fit.flags == {"parameter-at-boundary"}
    assert [x.se for x in fit.present] == pytest.approx([x.se for x in held.present], rel=1e-4)


def test_groups_formulas_and_covariates():
    data = population({"f": 4000, "m": 2000}, phi={"f": 0.9, "m": 0.6})
    fit = fastms.fit(data, Model(phi="~ group", entry="~ time", by="group"))
    assert [x.phi[0, 0] for x in fit.groups.values()] == pytest.approx([0.9, 0.6], abs=0.04)
    parts = [[x.estimate for x in group.present] for group in fit.groups.values()]
    assert np.sum(parts, axis=0) == pytest.approx([x.estimate for x in fit.present])
    assert fit.simulate(1).n_caught == pytest.approx(data.n_caught, rel=0.05)
    weights = (data.covariates["group"] == "f") + np.arange(len(data.freq)) % 9 / 100
    weighed = fastms.Histories(data.codes, data.freq, covariates={"weight": weights})
    huggins = fastms.fit(weighed, Model(phi="~ weight", entry="~ time"), conditional=True)
    assert huggins.coefficients["phi:weight"].lower > 1
    assert huggins.present[3].estimate == pytest.approx(fit.present[3].estimate, rel=0.02)


@pytest.mark.parametrize("cold", [[0, 1, 0, 1, 0], [0, 1, 0, 1, 0, 9]])
def test_a_covariate_of_the_gaps(cold):
    model = Model(phi="~ cold", entry="~ time", occasion_covariates={"cold": cold})
    fit = fastms.fit(population(10**6, phi=[0.9, 0.5, 0.9, 0.5, 0.9]), model)
    assert fit.phi[:2, 0] == pytest.approx([0.9, 0.5], abs=0.01)


def test_unsampled_occasions_and_unknown_states():
    data = population(10**6, unsampled=[3], delta=0.7, entry=[0.5] + [0.1] * 5)
    fit = fastms.fit(data, CONSTANT)
    assert (fit.N.estimate, fit.phi[0, 0]) == pytest.approx((1e6, 0.8), rel=0.01)
    assert not fit.p[2].any()


def test_intervals_and_goodness_of_fit():
    fit = fastms.fit(population(), "JS")
    ends = fit.profile([fit.N.lower, fit.N.upper])
    assert ends.loglik == pytest.approx(ends.cutoff, abs=1e-3)
    refits = fit.bootstrap(300)
    for name, x in {
        "N": fit.N,
        "phi": fit.parameters["phi"],
        "present[t=3]": fit.present[2],
    }.items():
        assert refits.interval(name).se == pytest.approx(x.se, rel=0.15)
    assert fit.gof().p_value > 0.01 > 1e-6 > fastms.fit(population(), "Mh").gof().p_value


def test_compare_never_averages_an_open_with_a_closed_size():
    comparison = fastms.compare(population(400), ["Mh", "Mth", "JS"])
    assert (len(comparison.blocks), comparison.best.model) == (1, "JS")
    assert comparison.average.estimate == comparison.best.N.estimate
    assert any("Left out as closed: M" in x for x in comparison.warnings)
    assert len(fastms.compare(population(periods=[1] * 6), ["Mh", "JS"]).blocks) == 1
    robust = population(entry=[0.5, 0.3, 0.2], periods=[2, 2, 2])
    assert len(fastms.compare(robust, ["Mh", "JS"]).blocks) == 2


def test_what_is_shown():
    data = population(entry=[0.5, 0.3, 0.2], periods=[2, 2, 2])
    fit = fastms.fit(data, Model(p="~ period", psi="~ between", entry="~ period"))
    assert {"p[period=2]", "psi[between=1,1->2]", "phi", "entry[t=3]"} <= fit.parameters.keys()
    shown = " ".join(str(fit).split())
    assert shown.index("at some time") < shown.index("number present") < shown.index("N =")
    saved = json.loads(json.dumps(pickle.loads(pickle.dumps(fit)).to_dict(), allow_nan=False))
    assert saved["present"][1] == fit.present[1].to_dict()
    assert (np.shape(saved["phi"]), len(saved["entry"]), saved["periods"]) == ((2, 2), 3, [2] * 3)
    assert fit.to_frame().loc["present[t=2]", "se"] == fit.present[1].se
    assert fit.plot().lines[0].get_ydata().tolist() == [x.estimate for x in fit.present]
    assert fit.plot("survival").lines[0].get_ydata().tolist() == fit.phi[:, 0].tolist()
    assert [bar.get_height() for bar in fit.plot("entry").patches] == fit.entry.tolist()


def test_counts_keep_their_periods(tmp_path):
    parts = [
        population(seed=i, entry=[0.5, 0.3, 0.2], periods=[2] * 3, intervals=[1, 3]) for i in (1, 2)
    ]
    sum(map(fastms.count, parts)).save(tmp_path / "counts.json")
    fit = fastms.fit(tmp_path / "counts.json", "POPAN")
    assert (len(fit.present), fit.phi[1, 0]) == (3, pytest.approx(0.8, abs=0.04))


@pytest.mark.parametrize("interval", ["none", "wald"])
def test_a_study_from_a_file(tmp_path, interval):
    settings = TWO_STATES | OPEN | {"N": 5000, "occasions": 6}
    (path := tmp_path / "plan.toml").write_text(
        "".join(f"{k} = {x}\n" for k, x in settings.items())
    )
    study = fastms.study(path, replicates=20, interval=interval, starts=1)
    for name, truth in {"N": 5000, "phi": 0.8, "present[t=2]": 2350, "entry[t=1]": 0.4}.items():
        row = study.summary(None, name)
        assert (row.truth, row.mean) == (pytest.approx(truth), pytest.approx(truth, rel=0.04))


def test_the_commands(tmp_path, capsys):
    path = str(tmp_path / "voles.csv")
    design = ["--periods", "3,3,3", "--intervals", "1,2"]
    simulate = "simulate --N 900 -T 9 --p 0.4 --phi 0.8 --entry 0.5,0.3,0.2 --leave 0.2 --seed 1"
    fit = ["fit", path, "--model", "JS", "--p", "~ period", "--away", "random", "--no-moves-within"]
    for arguments in ([*simulate.split(), "-o", path], [*fit, "--json"]):
        with pytest.raises(SystemExit, match="0"):
            main(arguments + design)
    leave = json.loads(capsys.readouterr().out)["parameters"]["leave"]
    assert leave["lower"] < 0.2 < leave["upper"]


@pytest.mark.parametrize(
    ("model", "options", "said"),
    [
        ({"away": "markov"}, {}, "several occasions in a period"),
        ({"away": "often"}, {}, '"markov" or "random"'),
        ({"moves_within": False}, {}, "open model"),
        ({"phi": "~ 1"}, {"periods": [6]}, "two periods"),
        ({"phi": "~ 1"}, {"ordered": False}, "no order"),
        ({"entry": "~ state"}, {}, "names 'state'"),
        ({"phi": "~ 1", "fixed": {"entry": 0.5}}, {}, "sum to 1"),
        ({"fixed": {"phi": 1}}, {}, "does not have"),
    ],
)
def test_refusals(model, options, said):
    with pytest.raises(fastms.ModelError, match=said):
        fastms.fit(two_states().to_array(), Model(**model), **options)
