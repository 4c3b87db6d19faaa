"""Lists that depend on one another, against Poisson regression written out in full."""

import json
import pickle
import shlex
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fastms
from fastms import Model, ModelError
from fastms._cli import main

from .. import naive
from ..reading.advice import advised, said

NAMES = "ABCDEFGHIJKLM"


def cells_of(T):
    """Without the cell of the missed. The first list changes fastest."""
    return np.array([x[::-1] for x in product((0, 1), repeat=T)][1:])


def frame(counts):
    cells = cells_of(len(counts).bit_length())
    table = pd.DataFrame(cells, columns=list(NAMES[: cells.shape[1]])).assign(count=counts)
    return table[table["count"] > 0]


def design(T, interactions):
    terms = {x for s in interactions for k in range(2, T) for x in combinations(sorted(s), k)}
    terms = [(), *NAMES[:T], *sorted(terms, key=lambda x: (len(x), x))]
    return np.array(
        [[all(c[NAMES.index(x)] for x in t) for t in terms] for c in cells_of(T)], float
    )


def simulated(T, N, seed, effects=(("AB", 1.0),), main=-1.2):
    logs = cells_of(T) @ np.linspace(main - 0.4, main + 0.4, T)
    for names, effect in effects:
        logs += effect * cells_of(T)[:, [NAMES.index(x) for x in names]].all(axis=1)
    weights = np.append(1, np.exp(logs))
    return np.random.default_rng(seed).multinomial(N, weights / weights.sum())[1:]


def regression(y, interactions):
    """The verdict; and if that is "ok", N, the deviance and its degrees of freedom."""
    x = design(len(y).bit_length(), interactions)
    unseen = y @ x == 0
    kept = ~x[:, unseen].any(axis=1)
    x, y = x[kept][:, ~unseen], y[kept]
    if np.linalg.matrix_rank(x) < x.shape[1]:
        return ("unidentifiable",)
    lowest = optimize.linprog(
        np.append(np.zeros(len(y)), -1),
        np.column_stack([-np.eye(len(y)), np.ones(len(y))]),
        np.zeros(len(y)),
        np.column_stack([x.T, np.zeros(x.shape[1])]),
        y @ x,
    )
    if -lowest.fun < 1e-7:
        return ("nonexistent",)
    mu = y + 0.5
    for _ in range(60):
        working = np.log(mu) + (y - mu) / mu
        beta = np.linalg.solve(x.T * mu @ x, x.T * mu @ working)
        mu = np.exp(x @ beta)
    deviance = 2 * sum(a * np.log(a / b) for a, b in zip(y, mu, strict=True) if a)
    return "ok", y.sum() + np.exp(beta[0]), deviance, len(y) - len(beta)


Y = simulated(4, 3000, 1, [("AB", 1.0), ("BCD", 0.8)])
SETS = [("A", "B"), ("B", "C", "D")]
SPARSE = [simulated(4, 90, seed, main=-1.9) for seed in range(4)]


def run(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, words)))
    return stop.value.code, capsys.readouterr().out


@pytest.fixture
def path(tmp_path):
    frame(Y).to_csv(tmp_path / "lists.csv", index=False)
    return tmp_path / "lists.csv"


@pytest.mark.parametrize("T", [3, 4, 6])
def test_the_likelihood_and_its_gradient(T):
    y, sets = simulated(T, 4000, T), [("A", "B"), ("A", "C")] if T == 3 else SETS
    likelihood = fastms.Likelihood(frame(y), Model(interactions=sets))
    theta = np.random.default_rng(0).normal(-0.3, 0.6, len(likelihood.names))
    logs = design(T, sets)[:, 1:] @ theta
    log_rho = -np.log1p(np.exp(logs).sum())
    expected = naive.with_population(y @ (logs + log_rho), y.sum(), log_rho, y.sum() + 17.5)
    assert likelihood(theta, y.sum() + 17.5) == pytest.approx(expected, rel=1e-12)
    gradient = likelihood.value_and_grad(theta)[1]
    assert gradient == pytest.approx(naive.gradient(likelihood, theta), abs=1e-4)


def test_a_fit_is_the_regression():
    fit = fastms.fit(frame(Y), Model(interactions=SETS), conditional=True)
    found = fit.N.estimate, fit.gof().deviance, fit.gof().df
    assert found == pytest.approx(regression(Y, SETS)[1:], rel=1e-6)
    assert fit.n_params == 9
    assert fit.parameters["odds_ratio[A:B]"].lower < np.e < fit.parameters["odds_ratio[A:B]"].upper
    assert pickle.loads(pickle.dumps(fit)).N == fit.N


@pytest.mark.parametrize("sets", [[], "none"])
def test_no_interactions_is_mt(sets):
    ours, theirs = (fastms.fit(frame(Y), x) for x in (Model(interactions=sets), "Mt"))
    assert (ours.loglik, ours.N.upper) == pytest.approx((theirs.loglik, theirs.N.upper))


def test_an_odds_ratio_fixed_at_one_is_no_interaction():
    model = Model(interactions="A:B, C:D", fixed={"odds_ratio[C:D]": 1})
    assert fastms.fit(frame(Y), model, True).N.estimate == pytest.approx(regression(Y, ["AB"])[1])


def test_strata_add_up():
    other = simulated(4, 1000, 2, main=-0.5)
    both = pd.concat([frame(Y).assign(region="north"), frame(other).assign(region="south")])
    model = Model(interactions="A:B", by="region", p="~ time * region")
    fit = fastms.fit(both, model)
    assert fit.N.estimate == pytest.approx(sum(x.estimate for x in fit.groups.values()))
    assert fit.groups["south"].lower < 1000 < fit.groups["south"].upper
    assert fastms.fit(fit.simulate(1), model).N.estimate == pytest.approx(fit.N.estimate, rel=0.1)
    each = fastms.fit_each(both, each="region", model=Model(interactions="A:B"), conditional=True)
    assert each["south"].N.estimate == pytest.approx(regression(other, ["AB"])[1])


def test_the_bootstrap_and_simulation_keep_the_interactions():
    fit = fastms.fit(frame(Y), Model(interactions=SETS))
    assert np.std(fit.bootstrap(400).N) == pytest.approx(fit.N.se, rel=0.15)
    again = fastms.fit(fit.simulate(1), Model(interactions=SETS))
    assert again.parameters["odds_ratio[A:B]"].lower > 1.5
    with pytest.raises(ModelError, match="makes no scenario"):
        fastms.study(fit)


@pytest.mark.parametrize(
    ("counts", "flag", "fate", "empty"),
    [
        ([20, 30, 5, 25, 4, 6, 0], "N-at-boundary", "falls to 0", "A + B + C"),
        ([20, 30, 0, 25, 4, 6, 3], "N-unbounded", "grows without bound", "A + B"),
        ([0, 30, 0, 25, 4, 6, 3], "not-identifiable", "can be anything", "A, A + B"),
    ],
)
def test_an_estimate_that_does_not_exist(counts, flag, fate, empty):
    """With all pairs, f0 is the product of the cells of one or three lists over those of two."""
    assert regression(np.array(counts), ["AB", "AC", "BC"]) == ("nonexistent",)
    fit = fastms.fit(frame(counts), Model(interactions="A:B, A:C, B:C"))
    assert not fit.usable
    assert {flag, "empty-overlap"} <= fit.flags
    assert f"these lists: {empty}. " in fit.warnings["empty-overlap"]
    assert fate in fit.warnings["empty-overlap"]
    assert "an estimated" not in str(fit)
    assert fastms.search_interactions(frame(counts)).best.usable  # as the warning advises


def test_a_term_that_nobody_shows():
    y = np.array([40, 30, 6, 20, 0, 5, 0])
    fit = fastms.fit(frame(y), Model(interactions="A:C"), conditional=True)
    assert (fit.n_params, fit.flags, fit.parameters["odds_ratio[A:C]"].estimate) == (4, set(), 0)
    assert fit.N.estimate == pytest.approx(regression(y, ["AC"])[1])
    assert "Nobody shows A:C" in fit.notes[-1]
    blind = fastms.fit(frame([40, 30, 6, 20, 0, 0, 0]), Model(interactions="A:B, A:C, B:C"))
    assert "nobody is on A + C, B + C" in blind.warnings["not-identifiable"]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"interactions": ["AB"]}, "two or more different"),
        ({"interactions": [("A", "A")]}, "two or more different"),
        ({"interactions": 3}, "two or more different"),
        ({"interactions": "A:Z"}, "names 'Z', but the lists are 'A'"),
        ({"interactions": "A:B:C:D"}, "all 4 lists cannot be estimated"),
        ({"interactions": "A:B", "phi": "~ 1"}, "one closed population"),
        ({"interactions": "A:B", "p": "~ behaviour"}, "one closed population"),
    ],
)
def test_bad_models(model, message):
    with pytest.raises(ModelError, match=message):
        fastms.fit(frame(Y), Model(**model))


def test_bad_searches():
    many = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (99, 13)), columns=list(NAMES))
    for data, options, message in [
        (many, {}, "the limit is 12"),
        (fastms.count(frame(Y)), {}, "histories themselves"),
        (frame([5, 6, 0, 7, 0, 0, 0]), {}, "too few of them overlap"),
        (frame(Y), {"order": 0}, "`order`"),
        (frame(Y), {"criterion": "dic"}, '"bic" or "aic"'),
    ]:
        with pytest.raises(ModelError, match=message):
            fastms.search_interactions(data, **options)
    assert "the limit is 12" in fastms.estimate(many).warnings["dependence-unseen"]
    merged = many.assign(L=many["L"] | many["M"]).drop(columns="M")
    assert fastms.search_interactions(merged).best.usable


def test_every_model_of_a_search_is_the_regression():
    verdicts = set()
    for y in [Y, *SPARSE]:
        found = fastms.search_interactions(frame(y))
        rows = found.to_frame()
        for row in rows.itertuples():
            verdict, *expected = regression(y, row.interactions)
            ours = [row.N, row.deviance, row.df]
            assert row.verdict == verdict
            assert ours[: len(expected)] == pytest.approx(expected, rel=1e-6, abs=1e-6)
        valid = rows[rows.verdict == "ok"]
        assert (found.n_models, found.n_valid) == (113, len(valid))
        assert list(valid.bic) == pytest.approx(
            sorted(valid.deviance + valid.n_params * np.log(y.sum()))
        )
        assert found.best.N.estimate == pytest.approx(rows.N[0], rel=1e-5)
        verdicts |= set(rows.verdict)
    assert verdicts == {"ok", "nonexistent", "unidentifiable"}


def test_a_fit_and_the_search_agree_on_what_exists():
    rows = fastms.search_interactions(frame(SPARSE[0])).to_frame()
    for row in rows.groupby("verdict").head(6).itertuples():
        fit = fastms.fit(frame(SPARSE[0]), Model(interactions=row.model), True, "none")
        assert bool(fit.flags & {"empty-overlap", "not-identifiable"}) == (row.verdict != "ok")


@pytest.mark.parametrize(
    ("T", "order", "n_models"),
    [(3, None, 8), (4, 1, 1), (4, 2, 64), (5, 2, 1024), (5, 9, 6893), (6, None, 32768)],
)
def test_the_number_of_models(T, order, n_models):
    found = fastms.search_interactions(frame(simulated(T, 5000, 0)), order)
    assert (found.n_models, found.exhaustive) == (n_models, True)


def test_steps_find_the_true_pairs():
    y = simulated(8, 20_000, 0, [("AB", 1.0), ("CH", -0.8)], main=-2)
    one, two = (fastms.search_interactions(frame(y), threads=x) for x in (1, 2))
    assert (one.exhaustive, one.best.model) == (False, "interactions=A:B, C:H")
    assert one.best.N.estimate == pytest.approx(regression(y, ["AB", "CH"])[1])
    assert one.to_dict() == two.to_dict()


def test_the_answer_is_the_best_by_bic():
    answer, found = fastms.estimate(frame(Y)), fastms.search_interactions(frame(Y))
    assert answer.N.estimate == pytest.approx(found.best.N.estimate)
    assert (answer.best.model, answer.N.method) == (found.best.model, "envelope")
    assert answer.N.lower < found.best.N.lower < 3000 < answer.N.upper
    assert list(answer.warnings) == ["dependence-unseen"]
    assert all(f"{N:,.0f}" in str(answer) for N in found.to_frame().N[:6])
    assert answer.N == fastms.estimate(frame(Y), threads=1).N
    page = answer.report()._repr_html_()
    assert "Overlaps of the lists" in page
    assert "N against BIC" in page


def test_the_interval_covers_where_ignoring_the_search_does_not():
    effects, covered = [("AB", 0.5), ("AC", 0.4), ("BC", 0.4)], []
    for seed in range(40):
        answer = fastms.estimate(frame(simulated(3, 3000, seed, effects, -1.5)))
        covered.append([x.lower < 3000 < x.upper for x in (answer.N, answer.best.N)])
    ours, ignoring = np.mean(covered, axis=0)
    assert ignoring + 0.2 < ours


def test_groups_whose_interactions_differ_each_keep_their_own():
    parts = {"north": Y, "south": simulated(4, 4000, 2, [("CD", -1.0)])}
    answer = fastms.estimate(pd.concat(frame(y).assign(at=k) for k, y in parts.items()), by="at")
    pairs = zip(answer.groups.values(), (3000, 4000), strict=True)
    assert all(x.lower < size < x.upper for x, size in pairs)
    assert answer.N.estimate == pytest.approx(sum(x.estimate for x in answer.groups.values()))
    assert answer.N.lower < 7000 < answer.N.upper
    assert "south" in answer.report()._repr_html_()


def differing(T, names):
    rng = np.random.default_rng(1)
    on = rng.logistic(size=(3000, T)) < np.linspace(-3, -2, T) + rng.normal(0, 0.9, (3000, 1))
    return fastms.read(pd.DataFrame(on[on.any(axis=1)].astype(int), columns=names), ordered=False)


def test_many_unnamed_observers_keep_their_differences():
    answer = fastms.estimate(differing(7, [f"observer{t}" for t in range(1, 8)]))
    assert answer.N.method == "envelope"
    lists = fastms.estimate(differing(5, [f"List {t}" for t in range(1, 6)]))
    assert (answer.to_dict()["search"], lists.to_dict()["search"]["exhaustive"]) == (None, True)
    assert answer.N.lower < 3000 < answer.N.upper


def test_named_lists_take_individual_differences_where_those_fit_better():
    answer = fastms.estimate(differing(7, list(NAMES[:7])))
    assert answer.best.model == "p(t) with heterogeneity"
    assert answer.N.lower < 3000 < answer.N.upper


def test_the_interval_holds_the_model_that_aic_prefers():
    effects = [(pair, 0.25) for pair in combinations("ABCD", 2)]
    for seed in range(6):
        data = frame(simulated(4, 5000, seed, effects, -1.9))
        answer, rows = fastms.estimate(data), fastms.search_interactions(data).to_frame()
        assert answer.N.lower <= rows.N[rows.aic.idxmin()] <= answer.N.upper


@pytest.mark.parametrize("model", ["M0", "Mt", "Mh(2)", "Mth(2)", "Mh(be)", "Mth(ln)"])
def test_the_whole_table_is_tested_in_any_order(model):
    forward, backward = (fastms.fit(x, model).gof() for x in (frame(Y), frame(Y).iloc[:, ::-1]))
    assert (forward.deviance, forward.df) == pytest.approx(
        (backward.deviance, backward.df), rel=1e-4
    )
    assert sorted(x.observed for x in forward.cells) == sorted(Y)
    assert sum(x.expected for x in forward.cells) == pytest.approx(Y.sum())


def test_the_check_finds_the_interactions():
    check = fastms.fit(frame(Y), "Mt", conditional=True).check()
    assert check.gof.deviance == pytest.approx(regression(Y, [])[2])
    assert check.gof.p_value <= stats.chi2.sf(check.gof.deviance, 10) < 1e-6
    assert check.warnings["better-model"].startswith("interactions=")
    average = fastms.compare(frame(Y)).average
    assert average.lower < 3000 < average.upper


def test_a_mixture_that_runs_away_is_not_averaged():
    data = frame([69, 55, 21, 63, 17, 18, 28])  # hepatitis A in Taiwan (Chao et al. 1997)
    comparison = fastms.compare(data, ["Mh(ln)", Model(interactions="A:B, A:C, B:C")])
    assert comparison["Mh(ln)"].usable
    assert comparison.average.estimate == pytest.approx(comparison[1].N.estimate)
    assert "undetermined: Mh(ln)" in " ".join(comparison.warnings)


def test_an_average_that_follows_a_wild_model_is_not_to_be_reported():
    data = frame([60, 50, 12, 55, 11, 1, 9])
    models = ["Mt", Model(interactions="A:B, A:C")]
    assert not fastms.compare(data, models).usable
    assert "dependence-unseen" in fastms.estimate(data).warnings
    plenty = data.assign(count=100 * data["count"])
    assert "undetermined" not in " ".join(fastms.compare(plenty, models).warnings)


def test_a_slip_in_one_list_is_not_passed_over(tmp_path):
    clean, path = frame(simulated(4, 3000, 1)).reset_index(drop=True), tmp_path / "slip.csv"
    table = clean.astype(str).assign(E=["", *"0" * 14])  # nobody is on E, which is no slip
    table.loc[1, "B"] = "2"
    table.to_csv(path, index=False)
    assert "Line 3: the column 'B'" in said(path)
    table.loc[1, "B"] = "?"
    table.to_csv(path, index=False)
    with pytest.raises(fastms.InputError, match="Line 3: the column 'B'") as refusal:
        fastms.read(path)
    without = fastms.estimate(path, **advised(str(refusal.value), "format", "occasions")).N
    assert without.estimate == pytest.approx(fastms.estimate(clean.drop(columns="B")).N.estimate)


@pytest.mark.parametrize(
    ("more", "lists"), [({"sex": [0, 1] * 3 + [0]}, "ABC"), ({"D": 1}, "ABCD")]
)
def test_advice_on_which_columns_are_lists_keeps_them_lists(more, lists, tmp_path):
    frame(simulated(3, 3000, 1)).assign(**more).to_csv(path := tmp_path / "a.csv", index=False)
    message = said(path) or " ".join(fastms.read(path).notes)
    data = fastms.read(path, **advised(message, "format", "occasions"))
    assert (data.reading["layout"], data.occasion_labels) == ("lists", tuple(lists))


def test_an_unbounded_group_leaves_the_others_in_the_total_s_lower_limit():
    apart = frame([30, 20, 0, 10, 0, 0, 0]).assign(area="b")
    data = pd.concat([frame(simulated(3, 3000, 1)).assign(area="a"), apart])
    answer = fastms.estimate(data, by="area")
    assert answer.groups["a"].lower < 3000 < answer.groups["a"].upper
    assert answer.N.lower > answer.groups["a"].lower
    with pytest.raises(ModelError, match="give `by` to `estimate`"):
        fastms.search_interactions(data, by="area")


def test_the_commands(path, capsys):
    status, out = run(capsys, "search", path, "--order", 2, "--criterion", "aic", "--json")
    expected = fastms.search_interactions(path, 2, "aic")
    assert (status, json.loads(out)) == (0, expected.to_dict())
    assert (
        expected.best.model.removeprefix("interactions=")
        in run(capsys, "search", path, "--order", 2, "--criterion", "aic")[1]
    )
    fitted = json.loads(run(capsys, "fit", path, "--interactions", "A:B,B:C:D", "--json")[1])
    assert fitted["interactions"] == list(map(list, SETS))
    assert "interactions=A:B" in run(capsys, "compare", path, "--interactions", "A:B")[1]


def test_a_candidate_is_fitted_by_its_flags_whatever_the_names(path, capsys):
    frame(Y).rename(columns={"A": "a+b: $x$", "B": "=c, <d>"}).to_csv(path, index=False)
    answer = json.loads(run(capsys, "estimate", path, "--json")[1])
    flags = shlex.split(answer["candidates"][0]["fit_with"])
    fitted = json.loads(run(capsys, "fit", path, *flags, "--json", "--no-check")[1])
    assert fitted["N"]["estimate"] == pytest.approx(answer["N"]["estimate"])
    assert "<d>" not in fastms.estimate(path).report()._repr_html_()


def test_interactions_make_lists_of_numbered_columns(path, capsys):
    frame(Y).rename(columns=dict(zip("ABCD", ["c1", "c2", "c3", "c4"], strict=True))).to_csv(
        path, index=False
    )
    out = run(capsys, "fit", path, "--interactions", "c1:c2")[1]
    command = next(line for line in out.splitlines() if line.startswith("Next: "))
    answer = json.loads(run(capsys, *shlex.split(command)[2:], "--json")[1])
    assert answer["N"] == fastms.estimate(frame(Y)).N.to_dict()
