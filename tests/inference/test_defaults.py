"""What fastms does unasked, and the rule that ties its words to `usable` and the exit status."""

import json
import re

import numpy as np
import pandas
import pytest

import fastms
from fastms import InputError, Model, ModelError

from .. import naive
from ..helpers import SHARED, needs_shared, table, two_states

NOT_TO_REPORT = re.compile(r"do\s+not\s+(report|use)|model\s+is\s+wrong", re.IGNORECASE)
MOVES = np.array([[0.9, 0.1], [0.1, 0.9]])


def two_classes():
    """No chain without individual differences comes near these."""
    return fastms.simulate(9000, 6, [0.1, 0.8], np.eye(2), [0.5, 0.5], hidden=True, seed=1)


def alternating():
    return table("101010 900; 010101 900; 100000 300; 000001 300; 110000 20; 001100 20")


@pytest.mark.parametrize(
    ("data", "words", "usable"),
    [
        (two_states, "fit", True),
        (two_states, "compare", True),
        (two_states, "estimate", True),
        (lambda: table("10 9; 01 9; 11 1"), "fit", True),
        (lambda: table("100 5; 010 6; 001 4"), "fit", False),
        (lambda: table("100 5; 010 6; 001 4"), "compare", False),
        (lambda: table("10 9; 01 9; 11 1"), "estimate", False),
        (two_classes, "fit", False),
        (two_classes, "fit --no-check", True),
        (two_classes, "fit --c-hat gof", True),
        (two_classes, "compare --models M0,Mt", False),
        (two_classes, "compare --models M0,Mh2", True),
        (alternating, "compare", False),
    ],
)
def test_the_words_usable_and_the_status_agree(run, data, words, usable):
    data().to_csv("data.csv")
    status, out, _ = run(words, "data.csv")
    assert (status, not NOT_TO_REPORT.search(out)) == (0 if usable else 3, usable)
    status, out, _ = run(words, "data.csv", "--json")
    assert (status, json.loads(out)["usable"]) == (0 if usable else 3, usable)
    assert not (usable and NOT_TO_REPORT.search(out))


def test_a_check_that_calls_the_model_wrong_is_not_usable():
    check = fastms.fit(two_classes()).check()
    assert (check.usable, bool(NOT_TO_REPORT.search(check.warnings["poor-fit"]))) == (False, True)


def test_each_writes_what_it_has_and_exits_with_3(run):
    rows = [f"{site},{x}" for site in "ab" for x in ("110", "011", "100", "101")]
    for more, expected in (([], 0), (["c,100", "c,010", "c,001"], 3)):
        with open("sites.csv", "w") as file:
            print("site,ch", *rows, *more, sep="\n", file=file)
        status, out, _ = run("fit sites.csv --each site --json")
        assert (status, json.loads(out)["usable"]) == (expected, not expected)
        assert json.loads(out)["fits"]["a"]["N"]["estimate"] >= 4


def test_c_hat_is_that_of_the_checks_test():
    for seed in (79, *range(20)):
        data = fastms.simulate(60, 10, 0.8, seed=seed)
        fit = fastms.fit(data, c_hat="gof")
        assert fit.c_hat < 2.5
        assert fit.c_hat == max(fastms.compare(data, ["M0"]).blocks[0].rows[0].gof.c_hat, 1)


@pytest.mark.parametrize(("N", "T", "p"), [(60, 10, 0.8), (100, 6, 0.2), (60, 12, 0.15)])
def test_the_one_test_holds_its_size_on_sparse_tables(N, T, p):
    """Of 300 data sets, 5% is 15, with a standard deviation of 3.8."""
    data = (fastms.simulate(N, T, p, seed=seed) for seed in range(300))
    tests = [fastms.compare(x, ["M0"], interval="none").blocks[0].rows[0].gof for x in data]
    assert 5 <= sum(test.p_value < 0.05 for test in tests) <= 26


def test_an_average_follows_no_model_that_leaves_n_undetermined():
    for seed in range(12):
        found = fastms.compare(fastms.simulate(200, 4, 0.15, seed=seed))
        assert found.average.estimate < 350
    found = fastms.compare(fastms.simulate(200, 4, 0.15, seed=3))
    assert found.usable
    assert found.average.estimate == pytest.approx(226, abs=2)


def over_three_years():
    dates = ["2019-05-01", "2019-05-02", "2020-05-01", "2020-05-02", "2021-05-01", "2021-05-02"]
    row, t = fastms.simulate(100, 6, 0.4, seed=1).to_array().nonzero()
    frame = pandas.DataFrame({"id": row, "date": np.take(dates, t)})
    return frame.assign(trip=np.take(list("aabbcc"), t))


def test_years_are_not_taken_for_one_closed_population(run):
    over_three_years().to_csv("years.csv", index=False)
    for command in ("fit", "compare"):
        status, _, err = run(command, "years.csv")
        assert (status, "--period" in err, "fastms estimate" in err) == (2, True, True)
        insisting = re.search(r"give `(--models? \S+)`", err)[1]
        assert run(f"{command} years.csv {insisting}")[0] == 0
        assert run(f"{command} years.csv --period trip")[0] == 0
    assert run("estimate years.csv")[0] == 0
    with pytest.raises(ModelError, match="2019-05-01 to 2021-05-02"):
        fastms.fit(fastms.count("years.csv"))
    assert len(fastms.fit("years.csv", id=["trip", "id"], by="trip").groups) == 3


def test_nobody_moves_unless_seen_to_or_named():
    data = two_states(120, 4, seed=5, psi=np.eye(2), p=[0.2, 0.3])
    fit, staying = fastms.fit(data), fastms.fit(data, Model(moves="none"))
    assert (fit.N, fit.n_params) == (staying.N, staying.n_params)
    assert "lets nobody move" in fit.notes[0]
    assert fastms.fit(fastms.count(data)).N.estimate == pytest.approx(staying.N.estimate)
    assert fastms.fit(data, "Mh").n_params == staying.n_params + 2
    assert all((x.psi == np.eye(2)).all() for x in fastms.compare(data))
    mixed = [data] * 3 + [two_states(120, 4, seed=seed) for seed in range(9)]
    assert [x.n_params for x in fastms.fit_each(mixed).values()] == [4] * 3 + [6] * 9


def over_gaps(gaps, N=200_000, psi=MOVES):
    values, vectors = np.linalg.eig(psi)
    powers = [(vectors * values**gap) @ np.linalg.inv(vectors) for gap in gaps]
    size, phi = len(gaps) + 1, 0.8 ** (1 / np.mean(gaps))
    alpha = np.ones(len(psi)) / len(psi)
    return fastms.simulate(
        N,
        size,
        0.5,
        np.real(powers),
        alpha,
        seed=1,
        phi=phi,
        entry=[1 / size] * size,
        intervals=gaps,
    )


@pytest.mark.parametrize("model", ["JS", "CJS", Model(phi="~ 1", movement="~ 1")], ids=str)
@pytest.mark.parametrize("gaps", [[1, 3, 1, 3], [2, 4, 2, 6], [0.5, 1, 2.5, 1.2]])
def test_movement_follows_the_length_of_the_gap(model, gaps):
    fit = fastms.fit(over_gaps(gaps), model)
    assert fit.parameters["psi[1->2]"].estimate == pytest.approx(0.1, abs=0.004)
    assert fit.psi[:, 0, 1] == pytest.approx((1 - 0.8 ** np.array(gaps)) / 2, abs=0.01)
    assert not fit.flags


def test_gaps_in_days_or_in_fractions_of_a_year_give_the_same_moves():
    data = over_gaps([1, 3, 1, 2.5], 5000)
    fits = [
        fastms.fit(data.codes, "JS", freq=data.freq, intervals=np.multiply(data.intervals, unit))
        for unit in (1, 365, 0.01)
    ]
    for fit in fits[1:]:
        assert fit.psi == pytest.approx(fits[0].psi, abs=1e-5)


def test_movement_over_gaps_has_the_naive_likelihood_and_a_gradient():
    psi = np.array([[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.05, 0.15, 0.8]])
    data = over_gaps([1, 3, 2], 300, psi)
    likelihood = fastms.Likelihood(data, "JS")
    theta = np.random.default_rng(1).normal(-0.5, 0.5, len(likelihood.names))
    truth = likelihood.probabilities(theta)
    truth["psi"] = [np.linalg.matrix_power(truth["psi"][0], gap) for gap in (1, 3, 2)]
    assert likelihood(theta, 400) == pytest.approx(fastms.loglik(data, 400, **truth), rel=1e-12)
    likelihood = fastms.Likelihood(over_gaps([0.6, 3.2, 2], 300, psi), "JS")
    gradient = likelihood.value_and_grad(theta)[1]
    assert gradient == pytest.approx(naive.gradient(likelihood, theta), abs=1e-5)


def test_a_given_psi_is_marks():
    fit = fastms.fit(over_gaps([1, 3, 1, 3]), Model(phi="~ 1", psi="~ 1"))
    assert fit.psi[:, 0, 1] == pytest.approx([0.17] * 4, abs=0.02)
    assert np.ptp(fit.psi, axis=0).max() == 0


def test_a_measurement_forgets_more_over_a_longer_gap():
    bins = {"states": ["1", "2", "3", "4", "5"], "mean": 3, "sd": 1, "correlation": 0.8}
    data = fastms.simulate(40_000, 6, 0.6, seed=1, phi=0.9, **bins)
    kept = {"freq": data.freq, "intervals": [1, 3, 1], "states": ["1", "2", "3", "4", "5"]}
    fit = fastms.fit(data.codes[:, [0, 1, 4, 5]], Model("~ 1", phi="~ 1", movement="ar1"), **kept)
    assert fit.parameters["correlation"].estimate == pytest.approx(0.8, abs=0.025)


def test_those_seen_are_not_dropped_from_n_for_want_of_a_covariate():
    codes = fastms.simulate(200, 4, 0.4, seed=1).to_array()
    x = [""] * 30 + [str(i % 7) for i in range(len(codes) - 30)]
    data = fastms.Histories(codes, covariates={"x": x}, missing="drop")
    with pytest.raises(InputError, match="30 individuals with none would take them out of N"):
        fastms.fit(data, Model(p="~ x"), conditional=True)
    assert fastms.fit(data, Model(p="~ x", survival_only=True)).n_caught == len(codes) - 30
    assert "leaves out 30 individuals" in " ".join(str(fastms.fit(data, by="x")).split())


@pytest.mark.parametrize("n", [10**4, 10**8, 10**9, 10**12, 10**14])
@pytest.mark.parametrize("model", ["M0", "Mt", "Mh(ln)", Model(phi="~ 1")], ids=str)
def test_without_recaptures_no_number_is_large_enough(n, model):
    fit = fastms.fit(fastms.Histories(["100", "010", "001"], [n] * 3), model)
    assert (fit.usable, np.isfinite(fit.N.estimate)) == (False, False)
    assert fit.N.lower < 100 * n**2


def test_a_few_recaptures_among_very_many_still_count():
    fit = fastms.fit(fastms.Histories(["10", "01", "11"], [10**11, 10**11, 3]))
    assert fit.N.estimate == pytest.approx(1e22 / 3, rel=0.01)


@pytest.mark.parametrize("n", [2 * 10**8, 10**12])
def test_a_huge_open_fit_can_be_checked(n):
    fit = fastms.fit(fastms.Histories(["100000"], [n]), Model(phi="~ 1", p="~ 1"))
    assert not fit.check().usable


def test_a_tie_among_lists_does_not_follow_their_order():
    counts = 1000 * np.array([17, 39, 6, 1, 1, 8, 1, 4, 1, 1, 0, 1, 0, 2, 0])
    codes = np.arange(1, 16)[:, None] >> np.arange(4) & 1
    orders = [(0, 1, 2, 3), (3, 2, 1, 0), (1, 3, 0, 2), (2, 0, 3, 1)]
    tables = [fastms.Histories(codes[:, x], counts, ordered=False) for x in orders]
    assert len({round(fastms.search_interactions(x).best.N.estimate) for x in tables}) == 1
    assert len({round(fastms.compare(x).best.N.estimate) for x in tables}) == 1


def test_a_covariate_of_entry_is_that_of_the_arrival():
    warmth = np.array([9.0, 0, 2, 0, 1])
    entry = np.exp(np.append(0, warmth[1:] - 2))
    data = fastms.simulate(50_000, 5, 0.5, phi=0.8, entry=entry / entry.sum(), seed=1)
    for values in (warmth, warmth[1:]):  # for each occasion, or for each gap
        fit = fastms.fit(data, Model(entry="~ warmth", occasion_covariates={"warmth": values}))
        assert fit.coefficients["entry:warmth"].estimate == pytest.approx(1, abs=0.05)


@needs_shared
def test_a_literal_translation_of_the_trout_gives_marks_sizes():
    covariates = {
        "level": [6.5575, 6.835402, 7.290193, 7.749568, 7.937232, 8.162422],
        "warmth": [3.021277, 5.230469, 5.225610, 4.808, 6.717778, 7.427798],
    }
    models = [
        Model(p, by="size", phi=phi, entry="~ size * warmth", occasion_covariates=covariates)
        for phi in ("~ 1", "~ size", "~ level", "~ size * level")
        for p in ("~ level", "~ size * level")
    ]
    fits = fastms.compare(SHARED / "data" / "open" / "trout_2017.csv", models, interval="none")
    best = min(fits, key=lambda fit: fit.aicc)
    assert sorted(x.estimate for x in best.groups.values()) == pytest.approx([14641, 36185], 2e-3)


@pytest.mark.parametrize(
    "rows", ["1001 2; 1011 13", "1100 4", "1001 1", "0010 3; 0011 1", "1111 5"]
)
def test_no_sentence_prints_nan(rows):
    survival = Model(phi="~ time", p="~ time", survival_only=True)
    data = fastms.Histories(table(rows).codes, table(rows).freq, intervals=[1, 2, 1])
    for model in (survival, "CJS", "JS", "Mtb", "Mh2"):
        fit = fastms.fit(data, model)
        assert not re.search(r"\bnan\b", f"{fit} {fit.check()} {fit.notes} {fit.warnings}")


def test_nothing_derived_is_below_what_was_caught():
    fit = fastms.fit(fastms.simulate(40, 4, 0.5, seed=2))
    assert fit.N.estimate - 1.96 * fit.N.se < fit.n_caught
    density, area = fit.derive(lambda x: [x.N / 2, 100 / x.N])
    assert (density.lower, area.upper) == (fit.n_caught / 2, 100 / fit.n_caught)
    groups = fastms.fit(fastms.simulate({"a": 40, "b": 40}, 4, 0.5, seed=2), by="group")
    gap = groups.derive(lambda x: x.groups["a"].N - x.groups["b"].N)
    assert gap.upper - gap.estimate == pytest.approx(gap.estimate - gap.lower)
    data = fastms.simulate(100, 5, 0.9, phi=0.7, entry=[0.2] * 5, seed=1)
    present = fastms.fit(data, Model(phi="~ 1")).derive(lambda x: x.present)
    assert all(x.lower >= n for x, n in zip(present, data.caught_by_occasion, strict=True))


def test_age_is_the_column_where_that_names_the_groups():
    young, old = (fastms.simulate(3000, 5, 0.6, phi=x, seed=1).to_array() for x in (0.4, 0.8))
    ages = {"age": ["young"] * len(young) + ["old"] * len(old)}
    fit = fastms.fit(
        fastms.Histories(np.vstack([young, old]), covariates=ages), Model(phi="~ age", by="age")
    )
    assert fit.predict("phi", age=["young", "old"]).estimate == pytest.approx([0.4, 0.8], abs=0.03)
