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
from fastms import Model, _effort
from fastms._cli import main

from ..helpers import needs_shared, shared_data, table, two_states

Z2 = 1.959963984540054**2
SIGMA = {"heterogeneity": "logit-normal"}
ROBUST = {"phi": 0.7, "entry": [0.5, 0.3, 0.1, 0.1], "periods": [3] * 4}


def names(answer):
    return [fit.model for fit in answer.comparison]


def words(result):
    return " ".join(str(result).split())


def test_the_envelope_is_where_the_lowest_profile_aic_crosses_its_cutoff():
    data = two_states(150, seed=5, sigma=0.4)
    answer = fastms.estimate(data)
    models = [Model(f"~ state{x}", **SIGMA) for x in ("", " + time", " + behaviour")]
    closed, steady = [fastms.fit(data, x) for x in models], Model(entry="steady")
    turnover, likelihood = fastms.fit(data, steady), fastms.Likelihood(data, steady)
    lowest = min(fit.aic for fit in (*closed, turnover))
    assert answer.best.aic == pytest.approx(lowest)

    def profile_aic(number):
        def fall(theta):
            phi = likelihood.probabilities(theta)["phi"].flat[0]
            return -likelihood(theta, max(number * (1 + 5 * (1 - phi)), data.n_caught))

        aics = [2 * minimize(fall, likelihood.start).fun + 2 * turnover.n_params]
        if number >= data.n_caught:
            aics += [2 * x.n_params - 2 * x.profile([number]).loglik[0] for x in closed]
        return min(aics)

    for limit in (answer.N.lower, answer.N.upper):
        assert profile_aic(limit) == pytest.approx(lowest + Z2, abs=0.01)
    assert answer.N.method == "envelope"
    wider = fastms.estimate(data, 0.99).N
    assert wider.lower < answer.N.lower < answer.N.estimate < answer.N.upper < wider.upper


@pytest.mark.parametrize(
    ("truth", "best"),
    [
        ({"sigma": 1}, "individuals"),
        ({"sigma": 0.7, "beta": 1}, "individuals + behaviour"),
        (
            {"sigma": 0.7, "p": expit(np.add.outer([-0.5, 0.5] * 3, [-1.7, -0.4]))},
            "individuals + time",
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
    assert (len(names(answer)), answer.best.model.endswith("individuals")) == (18, True)
    assert "4 periods, so the candidates are open" in words(answer)
    assert "(~" not in str(answer)
    assert len(str(answer).splitlines()) < 36


def test_turnover_that_is_not_steady_opens_the_candidates():
    data = fastms.simulate(3000, 6, 0.4, seed=1, phi=0.9, entry=[0.2, 0.1, 0.4, 0.1, 0.1, 0.1])
    answer = fastms.estimate(data)
    assert answer.best.model.startswith("open + entry")
    assert "clearly not steady" in words(answer)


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
        assert "depends on the state" in words(answer)


SIMPLE = fastms.simulate(400, 5, 0.3, seed=1)


@pytest.mark.parametrize(
    ("data", "options", "expected", "is_blind"),
    [
        (table("10 60; 01 50; 11 30"), {}, {"nothing", "time"}, True),
        (
            fastms.Counts.from_catches([30, 32, 35, 31], [0, 6, 14, 17]),
            {},
            {"nothing", "time", "behaviour"},
            True,
        ),
        (
            pandas.DataFrame({"a": [60], "b": [31], "c": [14]}),
            {"format": "removal"},
            {"nothing"},
            True,
        ),
        (
            fastms.Counts.from_frequencies(fastms.count(SIMPLE).f),
            {},
            {"individuals", "individuals (beta)"},
            False,
        ),
        (SIMPLE.to_array(), {"ordered": False}, {"individuals", "individuals + time"}, False),
        (
            fastms.count(two_states()),
            {},
            {"individuals", "individuals (beta)", "individuals + time", "behaviour", "turnover"},
            False,
        ),
    ],
)
def test_each_design_gets_the_candidates_that_it_can_carry(data, options, expected, is_blind):
    answer = fastms.estimate(data, **options)
    assert set(names(answer)) == expected
    assert ("too low by an unknown amount" in " ".join(answer.warnings.values())) == is_blind
    assert len(answer.comparison.blocks) == 1
    assert answer.report().to_html().count("<img") > 1
    assert json.dumps(answer.to_dict(), allow_nan=False)


def test_an_interval_that_is_too_wide_leads_with_its_lower_limit_and_its_advice_works():
    sparse = fastms.estimate(fastms.simulate(300, 4, 0.06, seed=1))
    assert str(sparse).startswith(f"At least {sparse.N.lower:.0f} individuals")
    assert "More occasions" in sparse.warnings["too-uncertain"]
    assert "too-uncertain" not in fastms.estimate(fastms.simulate(300, 16, 0.12, seed=1)).warnings


def test_a_wrong_model_is_said_so_first():
    codes = fastms.simulate(20_000, 6, 0.3, seed=1).to_array()
    codes[:, 1:] *= 1 - codes[:, :-1]  # nobody is caught twice running
    answer = fastms.estimate(codes)
    assert str(answer).startswith("No candidate describes these data")
    assert "the model is wrong" in answer.warnings["poor-fit"]


def test_slow_work_gives_way_and_is_named(monkeypatch):
    monkeypatch.setattr(_effort, "CANDIDATES", 4e6)
    answer = fastms.estimate(two_states(600, 12, **ROBUST))
    assert answer.N.lower < answer.N.estimate < answer.N.upper
    for said in ("States were ignored", "would have taken too long", "Wald's", "unknown amount"):
        assert said in words(answer)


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


def test_a_doubt_stands_in_the_verdict(write, capsys):
    rows = [f"{x},{'ab'[i % 2]}" for i, x in enumerate(["110", "011", "101", "100"] * 9)]
    path = write("\n".join(["ch,species", *rows]))
    assert "WARNING (reading)" in run(capsys, "estimate", path)[1].split("candidates")[0]
    assert "`by`" in json.loads(run(capsys, "estimate", path, "--json")[1])["warnings"]["reading"]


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
