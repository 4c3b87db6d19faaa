"""One answer: its envelope against the definition, and its candidates against each design."""

import json
import pickle
import re
import shlex

import numpy as np
import pandas
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import fastms
from fastms import Model
from fastms._analyses.estimate import envelope
from fastms._analyses.estimate.candidates import Candidates
from fastms._analyses.estimate.grid_search import GridSearch
from fastms._api.view import inner_of
from fastms._cli import main
from fastms._inference.settings import Settings
from fastms._model.description import Description

from ..helpers import needs_shared, shared_data, table, two_states

Z2 = 1.959963984540054**2
SIGMA = {"heterogeneity": "logit-normal"}
ROBUST = {"phi": 0.7, "entry": [0.5, 0.3, 0.1, 0.1], "periods": [3] * 4}


def names(answer):
    return [x["model"] for x in answer.to_dict()["candidates"]]


def words(result):
    return " ".join(str(result).split())


def test_a_candidates_limits_are_where_its_profile_aic_crosses_the_cutoff():
    data = two_states(3000, seed=5, sigma=0.4)
    answer = fastms.estimate(data)
    listed = {x["model"]: x for x in answer.to_dict()["candidates"]}
    lowest = listed[answer.best.model]["aic"]
    differing, steady = fastms.fit(data, Model(**SIGMA)), Model(entry="steady", **SIGMA)
    own = listed["p(state) with heterogeneity"]
    assert own["aic"] == pytest.approx(differing.aic, abs=1e-3)
    profile = differing.profile([own["N"]["lower"], own["N"]["upper"]]).loglik
    assert 2 * differing.n_params - 2 * profile == pytest.approx([lowest + Z2] * 2, abs=0.01)

    own, likelihood = (
        listed["φ(·) p(state) steady with heterogeneity"],
        fastms.Likelihood(data, steady),
    )

    def fall(theta):
        phi = likelihood.probabilities(theta)["phi"].flat[0]
        return -likelihood(theta, max(own["N"]["lower"] * (1 + 5 * (1 - phi)), data.n_caught))

    at_the_limit = 2 * minimize(fall, likelihood.start).fun + 2 * own["n_params"]
    assert at_the_limit == pytest.approx(lowest + Z2, abs=0.02)
    limits = [x["N"][side] for x in listed.values() for side in ("lower", "upper") if x["N"][side]]
    assert (answer.N.lower, answer.N.upper, answer.N.method) == (
        min(limits),
        max(limits),
        "envelope",
    )
    wider = fastms.estimate(data, 0.99).N
    assert wider.lower < answer.N.lower < answer.N.estimate < answer.N.upper < wider.upper


def test_no_candidate_that_was_passed_over_could_have_reached_the_envelope():
    data = fastms.simulate(800, 6, 0.4, seed=2, sigma=0.7, phi=0.8, entry=[0.5] + [0.1] * 5)
    candidates = Candidates.of(inner_of(data), Description())
    search = GridSearch(candidates, Settings(False, "none", 0.95, None, 0, 1))
    walked = search.walk(1.0, Z2)
    everything = search.walk(1.0, 1e9)
    assert len(everything) > 3 * len(walked)
    cutoff = everything[0].criterion(1) + Z2 - 0.5  # one at the very edge adds nothing
    assert {x.candidate for x in everything if x.criterion(1) < cutoff} <= {
        x.candidate for x in walked
    }


def test_the_penalty_on_sigma_is_as_the_manual_says():
    data = fastms.simulate(300, 5, 0.1, seed=3, sigma=2.5)
    fit = fastms.estimate(data).comparison["p(·) with heterogeneity"]
    sigma = fit.parameters["sigma"].estimate
    plain = fastms.loglik(data, fit.N.estimate, p=fit.p, sigma=sigma)
    assert 1.5 < sigma < fastms.fit(data, Model(**SIGMA)).parameters["sigma"].estimate
    assert plain - fit.loglik == pytest.approx((sigma - 1.5) ** 2 / (2 * 0.5**2))


@pytest.mark.parametrize("n", [10**4, 10**6])
def test_a_law_that_no_candidate_has_widens_the_interval(n):
    classes = {"p": [0.1, 0.3, 0.7], "psi": np.eye(3), "alpha": [0.2, 0.6, 0.2], "hidden": True}
    answer = fastms.estimate(fastms.simulate(n, 8, seed=1, **classes))
    assert (answer.usable, answer.N.lower < n < answer.N.upper) == (True, True)
    assert answer.N.upper - answer.N.lower > 0.01 * n


@pytest.mark.parametrize(
    "truth", [{"sigma": 1}, {"transients": 0.4}, {"sigma": 0.75, "transients": 0.3}]
)
def test_an_open_study_is_found_without_its_periods(truth):
    entry, share = np.array([0.4] + [0.1] * 6), truth.get("transients", 0)
    residents = [entry[: k + 1] @ 0.8 ** np.arange(k, -1, -1) for k in range(7)]
    present = 20_000 * np.mean((1 - share) * np.array(residents) + share * entry)
    answer = fastms.estimate(
        fastms.simulate(20_000, 7, 0.45, seed=1, phi=0.8, entry=entry, **truth)
    )
    assert answer.N.lower < present < answer.N.upper < 1.5 * answer.N.lower
    by_period = [x.estimate for x in answer.present]
    assert answer.N.estimate == pytest.approx(np.mean(by_period))
    assert max(by_period) < answer.best.N.estimate


@pytest.mark.parametrize(
    ("truth", "best"),
    [
        ({"sigma": 1}, "p(state) with heterogeneity"),
        ({"sigma": 0.7, "beta": 1}, "p(state+b) with heterogeneity"),
        (
            {"sigma": 0.7, "p": expit(np.add.outer([-0.5, 0.5] * 3, [-1.7, -0.4]))},
            "p(state+t) with heterogeneity",
        ),
    ],
)
def test_each_violation_finds_its_candidate(truth, best):
    answer = fastms.estimate(two_states(10**5, **truth), 0.999)
    assert (answer.best.model, answer.present, dict(answer.warnings)) == (best, (), {})
    assert answer.N.lower < 10**5 < answer.N.upper


def test_a_billion_with_a_little_turnover():
    data = two_states(1.05e9, phi=0.99, entry=np.array([100, 1, 1, 1, 1, 1]) / 105)
    answer = fastms.estimate(data)
    assert answer.N.estimate == pytest.approx(1e9, rel=1e-3)
    assert [x.estimate for x in answer.present] == [answer.N.estimate] * 6
    assert "not-closed" in fastms.fit(data).check().warnings


def test_periods_get_open_candidates_and_an_envelope_each():
    answer = fastms.estimate(fastms.simulate(3000, 12, 0.3, seed=1, sigma=1, **ROBUST), 0.999)
    truth = 3000 * np.array([0.5, 0.65, 0.555, 0.4885])
    assert all(x.lower < n < x.upper for x, n in zip(answer.present, truth, strict=True))
    assert answer.N.estimate == pytest.approx(np.mean([x.estimate for x in answer.present]))
    assert answer.best.model.endswith("heterogeneity")
    assert "(~" not in str(answer)
    assert len(str(answer).splitlines()) < 36


def test_turnover_that_is_not_steady_opens_the_candidates():
    data = fastms.simulate(3000, 6, 0.4, seed=1, phi=0.9, entry=[0.2, 0.1, 0.4, 0.1, 0.1, 0.1])
    answer = fastms.estimate(data)
    assert answer.best.model.endswith("entry(t)")


def test_dates_in_runs_become_periods_and_empty_occasions_unsampled():
    codes = fastms.simulate(600, 12, 0.3, seed=1, **ROBUST).to_array()
    dates = [f"{2018 + t // 3}-05-{13 + t % 3}" for t in range(12)]
    answer = fastms.estimate(pandas.DataFrame(codes, columns=dates))
    assert answer.to_dict()["period_labels"] == dates[::3]
    assert answer.N.upper == pytest.approx(
        fastms.estimate(codes, periods=[3] * 4).N.upper, rel=0.01
    )
    short = two_states().to_array()
    gapped = fastms.estimate(np.insert(short, 2, 0, axis=1))
    assert gapped.N == fastms.estimate(np.insert(short, 2, 0, axis=1), unsampled=3).N


def test_groups_losses_and_unknown_states():
    grouped = fastms.simulate({"f": 400, "m": 700}, 6, {"f": 0.2, "m": 0.4}, seed=1)
    answer = fastms.estimate(grouped, 0.999, by="group")
    assert "group" in answer.best.model
    assert all(
        answer.groups[k].lower < n < answer.groups[k].upper for k, n in [("f", 400), ("m", 700)]
    )
    assert list(answer.to_frame().index[:3]) == ["N", "N[f]", "N[m]"]
    whole = two_states(400)
    lost = fastms.Histories(
        whole.codes, whole.freq * np.where(np.arange(len(whole.freq)) % 9, 1, -1)
    )
    for data in (lost, two_states(400, delta=0.8)):
        answer = fastms.estimate(data, 0.999)
        assert answer.N.lower < 400 < answer.N.upper
        assert "p(state" in answer.best.model


SIMPLE = fastms.simulate(400, 5, 0.3, seed=1)


@pytest.mark.parametrize(
    ("data", "options", "expected", "is_blind"),
    [
        (table("10 60; 01 50; 11 30"), {}, {"p(·)", "p(t)"}, True),
        (
            fastms.Counts.from_catches([30, 32, 35, 31], [0, 6, 14, 17]),
            {},
            {"p(·)", "p(t)", "p(b)"},
            True,
        ),
        (
            pandas.DataFrame({"a": [60], "b": [31], "c": [14]}),
            {"format": "removal"},
            {"p(·)"},
            True,
        ),
        (
            fastms.Counts.from_frequencies(fastms.count(SIMPLE).f),
            {},
            {"p(·)", "p(·) with heterogeneity", "p(·) with beta heterogeneity"},
            False,
        ),
        (SIMPLE.to_array(), {"ordered": False}, {"p(·)", "p(t)", "p(·) with heterogeneity"}, False),
        (
            fastms.count(two_states()),
            {},
            {"p(state)", "p(state+t)", "p(state+b)", "φ(·) p(state) steady"},
            True,
        ),
    ],
)
def test_each_design_gets_the_candidates_that_it_can_carry(data, options, expected, is_blind):
    answer = fastms.estimate(data, **options)
    assert set(names(answer)) >= expected
    assert any("heterogeneity" in name for name in names(answer)) != is_blind
    assert ("too low by an unknown amount" in " ".join(answer.warnings.values())) == is_blind
    assert len(answer.comparison.blocks) == 1
    assert answer.report().to_html().count("<img") > 1
    assert json.dumps(answer.to_dict(), allow_nan=False)


def test_an_interval_that_is_too_wide_leads_with_its_lower_limit_and_its_advice_works():
    sparse = fastms.estimate(fastms.simulate(300, 4, 0.06, seed=1))
    assert str(sparse).startswith(f"At least {sparse.N.lower:.0f} individuals")
    assert "More occasions" in sparse.warnings["too-uncertain"]
    assert "too-uncertain" not in fastms.estimate(fastms.simulate(300, 16, 0.12, seed=1)).warnings


def test_a_wrong_model_is_said_so_and_widens_the_interval():
    codes = fastms.simulate(20_000, 6, 0.3, seed=1).to_array()
    codes[:, 1:] *= 1 - codes[:, :-1]  # nobody is caught twice running
    answer = fastms.estimate(codes)
    assert "has been widened" in answer.warnings["poor-fit"]
    assert answer.c_hat > 100
    assert answer.N.lower < 20_000 < answer.N.upper


def test_states_that_are_ignored_are_named():
    assert "States were ignored, for want of recaptures" in words(fastms.estimate(two_states(12)))


def test_every_source_gives_the_same_answer(tmp_path):
    data = two_states(30_000, sigma=0.5)
    expected, array = fastms.estimate(data), data.to_array()
    pandas.DataFrame(array, columns=range(1, 7)).to_csv(tmp_path / "wide.csv", index=False)
    for source in (array, tmp_path / "wide.csv"):
        for found in (
            fastms.estimate(source).N.to_dict(),
            fastms.fit(source).check().to_dict()["estimate"],
        ):
            assert [found[x] for x in ("estimate", "lower", "upper")] == pytest.approx(
                [expected.N.estimate, expected.N.lower, expected.N.upper], rel=1e-5
            )
    assert pickle.loads(pickle.dumps(expected)).N == expected.N


def test_very_many_keep_their_states_where_counts_cannot_have_differences_too():
    answer = fastms.estimate(fastms.count(two_states(10**6)), 0.999)
    assert answer.N.lower < 10**6 < answer.N.upper
    assert list(answer.warnings) == ["differences-unseen"]


def test_an_array_that_changed_after_its_fit_is_not_read_again():
    array = two_states().to_array()
    fit = fastms.fit(array)
    array[:50] = 1
    assert (
        fit.check().to_dict()["estimate"] == fastms.estimate(fastms.count(two_states())).N.to_dict()
    )


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(list(map(str, arguments)))
    return stopped.value.code, capsys.readouterr().out


def test_the_next_step_of_fit_keeps_every_option(write, capsys, tmp_path):
    rows = [
        f"a{i},{t + 1},{'fm'[i % 2]},{'vole' if i % 9 else 'shrew'}"
        for i, t in np.argwhere(fastms.simulate(300, 6, 0.3, seed=1, sigma=1).to_array())
    ]
    path = write("\n".join(["tag,night,sex,species", *rows]))
    options = ["--where", "species=vole", "--by", "sex", "--level", "0.9"]
    printed = run(capsys, "fit", path, "--model", "Mt", *options)[1]
    (step,) = re.findall("Next: fastms (.*)", printed)
    assert shlex.split(step) == ["estimate", str(path), *options]
    status, answer = run(capsys, *shlex.split(step), "--report", tmp_path / "page.html")
    interval = re.search(r"90% interval:\s+(\d+\sto\s\d+)", answer)[1]
    assert (status, f"({words(interval)})" in words(printed)) == (0, True)
    assert "We estimated the number present" in (tmp_path / "page.html").read_text("utf-8")


def test_no_recaptures_give_status_3(write, capsys):
    status, printed = run(capsys, "estimate", write("ch,freq\n100,9\n010,9\n001,9\n"))
    assert (status, printed.startswith("At least")) == (3, True)


def test_a_few_periods_without_recaptures_end_unbounded():
    data = fastms.Histories(np.eye(3, dtype=int), [3, 3, 5], periods=[1, 1, 1])
    assert fastms.estimate(data).N.upper == np.inf


def test_lists_in_periods_are_a_population_each():
    codes = (np.random.default_rng(1).random((200, 6)) < 0.4).astype(int)
    answer = fastms.estimate(fastms.Histories(codes, periods=[3, 3], ordered=False))
    assert [x.lower < 200 < x.upper for x in answer.groups.values()] == [True, True]


def test_the_plot_shows_each_profile_reaching_the_envelopes_ends():
    answer = fastms.estimate(two_states(sigma=0.5))
    curves = [line.get_xydata() for line in answer.plot().lines[1:]]
    for limit in (answer.N.lower, answer.N.upper):
        lowest = min(np.interp(limit, *xy.T, left=np.inf) for xy in curves)
        assert lowest == pytest.approx(Z2, abs=0.15)


@needs_shared
@pytest.mark.parametrize(
    ("name", "size"), [("cottontail.csv", 135), ("golftees.csv", 250), ("taxicab_mark.csv", 420)]
)
def test_populations_of_known_size(name, size):
    found = fastms.estimate(shared_data(name)).N
    assert found.lower < size < found.upper


@needs_shared
def test_real_open_studies():
    def answer(name, **options):
        return fastms.estimate(shared_data(f"open/{name}"), **options)

    dippers = answer("dipper.csv").N
    assert (round(dippers.estimate, -1), dippers.upper < 2 * 81) == (80, True)
    for birds in (answer("bunting.csv").N, answer("plovers.txt").N):
        assert (birds.lower < 1000, birds.estimate < 2000) == (True, True)
    whales = answer("whales_transient.txt").N
    assert whales.lower < 90 < 237 < whales.upper
    assert len(answer("frogs.csv", id="pit_tag_id", occasion="survey_date").present) == 5
    bears = answer("bears.csv").present
    assert len(bears) == 13
    assert (bears[4].lower < 23.9 < bears[4].upper, bears[12].lower < 66.2 < bears[12].upper) == (
        True,
        True,
    )


def test_past_the_limit_on_states_the_advice_gives_an_answer(tmp_path):
    moves = np.eye(41) / 2 + 1 / 82
    fastms.simulate(3000, 4, 0.4, psi=moves, alpha=[1 / 41] * 41, seed=1).to_csv(tmp_path / "a.csv")
    with pytest.raises(fastms.ModelError, match='limit.*`state` "none"'):
        fastms.estimate(tmp_path / "a.csv")
    size = fastms.estimate(tmp_path / "a.csv", state="none").N
    assert size.lower < 3000 < size.upper


def test_rough_climbs_narrow_no_period(monkeypatch):
    data = fastms.simulate(900, 6, 0.4, phi=0.8, entry=[0.2, 0, 0.5, 0, 0.3, 0], seed=2)
    quick = fastms.estimate(data).present
    monkeypatch.setattr(envelope, "NEAR", np.inf)
    monkeypatch.setattr(envelope, "SURE_OF_WALD", np.inf)
    for x, y in zip(quick, fastms.estimate(data).present, strict=True):
        assert (x.lower, x.upper) == pytest.approx((y.lower, y.upper), rel=2e-3)
    assert len({x.upper for x in quick}) == 6
