"""Agreement with other software, on real data."""

import json

import numpy as np
import pytest
from scipy import stats

import fastms

from . import naive
from .helpers import SHARED, needs_shared, shared_data, truth_of

pytestmark = needs_shared


def entries(*names):
    paths = [SHARED / "data" / f"{name}.json" for name in names]
    return [entry for path in paths if path.exists() for entry in json.loads(path.read_text())]


@pytest.mark.parametrize(
    "entry",
    entries("reference", "reference_open", "reference_extensions"),
    ids=lambda x: f"{x['data']}-{x['model']}-{x['conditional']}",
)
def test_agreement(entry):
    data, model = shared_data(entry["data"]), entry["model"]
    if "#" not in entry["data"]:
        # The references take an occasion with no captures for sampled, unless they say otherwise.
        sampled = {"unsampled": "none"} if "salamander" in entry["data"] else {}
        data = fastms.read(data, unknown=entry.get("unknown"), **sampled | entry.get("read", {}))
    model = model if isinstance(model, str) else fastms.Model(**model)
    fit = fastms.fit(data, model, entry["conditional"])
    assert fit.loglik >= entry.get("loglik", -np.inf) - 1e-4
    if fit.loglik > entry.get("loglik", np.inf) + 1e-2 and fit.present:
        return confirm_higher_open_peak(fit, data, entry)
    if fit.loglik > entry.get("loglik", np.inf) + 1e-2:
        # Only these two are higher than their source; the tests below say why.
        assert (entry["data"], str(model)) in [
            ("housefinch.csv", "Mh"),
            ("deermice.csv", "p(~trend)"),
        ]
        confirmed = naive.loglik(data.codes, data.freq, truth_of(fit), fit.N.estimate)
        assert fit.loglik == pytest.approx(confirmed, rel=1e-10)
        return
    assert fit.N.estimate == pytest.approx(
        entry["N"], rel=entry["rtol"], abs=0.02 * np.nan_to_num(fit.N.se)
    )
    if "N_by_group" in entry:
        assert [x.estimate for x in fit.groups.values()] == pytest.approx(
            entry["N_by_group"], rel=entry["rtol"]
        )
    assert fit.n_params == entry.get("n_params", fit.n_params)
    if "present" in entry:
        assert [x.estimate for x in fit.present] == pytest.approx(entry["present"], rel=0.01)
    if "mean_dwell" in entry:
        assert fit.mean_dwell == pytest.approx(entry["mean_dwell"], rel=0.01)
    if "sigma" in entry:
        assert fit.parameters["sigma"].estimate == pytest.approx(entry["sigma"], rel=0.01)
    if "se" in entry:
        assert fit.N.se == pytest.approx(entry["se"], rel=0.01)
    for method in entry.keys() & {"wald", "lognormal", "profile"}:
        N = fastms.fit(data, model, entry["conditional"], method).N
        assert [N.lower, N.upper] == pytest.approx(entry[method], rel=0.01)
    if "pearson" in entry:
        assert fit.gof().statistic == pytest.approx(entry["pearson"][0], rel=0.01)
        assert fit.gof().df == entry["pearson"][1]


def confirm_higher_open_peak(fit, data, entry):
    """The source's peak is the rival: at the higher one nobody dies, and many stay away."""
    assert (entry["data"], entry["model"]["away"]) == ("open/meadow_voles_robust.csv", "markov")
    assert f"N = {entry['N']:.1f}" in fit.warnings["several-maxima"]
    truth = truth_of(fit) | {k: fit.parameters[k].estimate for k in ("leave", "stay_away")}
    truth |= {"phi": np.tile(fit.phi, (5, 1, 1)), "entry": fit.entry, "alpha": np.ones((6, 1))}
    *seen, log_rho = (
        np.log(naive.open_history(row, truth, data.periods, data.intervals, w < 0)) * abs(w)
        for row, w in zip([*data.codes, [0] * 30], [*data.freq, 1], strict=True)
    )
    confirmed = naive.with_population(sum(seen), data.n_caught, log_rho, fit.N.estimate)
    assert fit.loglik == pytest.approx(confirmed, rel=1e-10)


def test_two_classes_with_time_effects_find_the_rabbits():
    fit = fastms.fit(shared_data("cottontail.csv"), "Mth(2)")
    assert fit.N.estimate == pytest.approx(132.41, abs=0.005)


def test_more_bins_change_little():
    path = shared_data("mass_hare_riparian_1999.csv")
    few, many = (fastms.fit(path, state="mass", bins=x, interval="none") for x in (40, 80))
    assert many.N.estimate == pytest.approx(few.N.estimate, rel=0.005)


def test_marks_trend_restarts_at_zero_for_recaptures():
    fit = fastms.fit(shared_data("deermice.csv"), fastms.Model(p="~ I(trend - behaviour)"))
    assert fit.loglik == pytest.approx(-52.656105, abs=1e-5)


def test_the_house_finch_source_is_a_lower_peak():
    fit = fastms.fit(shared_data("housefinch.csv"), "Mh", unknown="U", starts=1, interval="wald")
    assert (fit.loglik, fit.N.estimate) == pytest.approx((-696.96884, 367.931), abs=1e-3)


@pytest.mark.parametrize(
    "entry", entries("reference_classical"), ids=lambda x: f"{x['data']}-{x['method']}"
)
def test_classical_estimators(entry):
    found = fastms.classical(shared_data(entry["data"]))[entry["method"]]
    assert found.estimate == pytest.approx(entry["N"], rel=1e-4)
    if "se" in entry:
        expected = [entry["se"], *entry["lognormal"]]
        assert [found.se, found.lower, found.upper] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("name", "size"), [("cottontail", 135), ("golftees", 250), ("taxicab", 420)]
)
def test_the_average_covers_a_known_size(name, size):
    average = fastms.compare(shared_data(f"{name}.csv")).average
    assert average.lower < size < average.upper


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        *((name, "better-model") for name in ("cottontail", "golftees", "prinia")),
        ("skink_brother", "poor-fit"),
        *((f"open/{name}", "not-closed") for name in ("dipper", "geese")),
    ],
)
def test_the_check_warns(name, warning):
    assert warning in fastms.fit(shared_data(f"{name}.csv")).check().warnings


def test_every_seed_finds_the_toads_maximum():
    counts = fastms.count(shared_data("ms_toad2019_nomove.csv"))
    found = [fastms.fit(counts, "Mtbh", seed=seed, interval="none").loglik for seed in range(30)]
    assert found == pytest.approx([338.35517] * 30, abs=1e-4)


@pytest.mark.parametrize("name", ["chipmunks", "golftees"])
def test_a_mixtures_narrow_peak_is_found(name):
    counts = shared_data(f"capture_frequencies.csv#{name}")
    best = fastms.fit(counts, "Mh(b-be)", starts=200, interval="none").loglik
    assert fastms.fit(counts, "Mh(b-be)").loglik > best - 1e-4


def terms_in(key):
    """Such as "psi[A->B,since=1]"."""
    name, _, inside = key.rstrip("]").partition("[")
    terms = {}
    for part in filter(None, inside.split(",")):
        term, equals, value = part.partition("=")
        if equals:
            terms["time" if term == "t" else term] = value
        else:
            names = ("origin", "destination") if "->" in part else ("state",)
            terms |= dict(zip(names, part.split("->"), strict=True))
    return name, terms


@pytest.mark.parametrize(
    "entry",
    entries("reference_survival"),
    ids=lambda x: f"{x['data']}-{x.get('test') or x['model']['phi'] + x['model']['p']}",
)
def test_survival(entry):
    path, options = shared_data(entry["data"]), entry.get("read", {})
    if "test" in entry:
        found = fastms.survival_tests(path, **options)[entry["test"]]
        assert (found.statistic, found.df) == (
            pytest.approx(entry["statistic"], abs=0.01),
            entry["df"],
        )
        return
    fit = fastms.fit(path, fastms.Model(**entry["model"], survival_only=True), **options)
    assert fit.usable
    if "loglik_at_least" in entry:
        assert fit.loglik >= entry["loglik_at_least"]
        return
    assert fit.loglik == pytest.approx(entry["loglik"], abs=1e-3)
    for key, (estimate, se) in entry["estimates"].items():
        name, terms = terms_in(key)
        found = fit.predict(name, **terms)
        assert found.estimate == pytest.approx(estimate, abs=0.02 * se), key
        assert found.se == pytest.approx(se, rel=0.01), key


@pytest.mark.parametrize(
    "entry",
    entries("reference_lists"),
    ids=lambda x: f"{x['data']}-{x.get('order', x.get('verdict'))}",
)
def test_lists(entry):
    path = shared_data(entry["data"])
    if "order" in entry:
        for criterion in ("bic", "aic"):
            found, best = (
                fastms.search_interactions(path, entry["order"], criterion),
                entry[criterion],
            )
            assert (found.n_models, found.n_valid) == (entry["n_models"], entry["n_valid"])
            assert sorted(found.best.to_dict()["interactions"]) == sorted(best["interactions"])
            assert found.best.N.estimate == pytest.approx(best["N"], rel=1e-3)
        return
    model = fastms.Model(interactions=entry["interactions"])
    fit = fastms.fit(path, model, conditional=True)
    if entry["verdict"] != "ok":
        fates = {
            "zero": "N-at-boundary",
            "infinite": "N-unbounded",
            "undetermined": "not-identifiable",
        }
        assert fates.get(entry["missed"], "empty-overlap") in fit.flags
        assert fit.usable == (entry["missed"] == "finite")
        assert "empty-overlap" in fit.flags or entry["verdict"] == "unidentifiable"
        return
    full = fastms.fit(path, model).N
    assert [fit.N.estimate, fit.N.se] == pytest.approx([entry["N"], entry["se"]], rel=1e-3)
    assert [full.estimate, full.lower, full.upper] == pytest.approx(entry["full"], rel=1e-3)
    assert fit.gof().deviance == pytest.approx(entry["deviance"], abs=1e-3)
    assert (fit.gof().df, fit.n_params) == (entry["df"], entry["n_params"])


def test_the_kosovo_casualties():
    size = fastms.estimate(shared_data("lists/kosovo.csv")).N
    assert round(size.estimate) == 10_357
    assert size.lower < 10_127 < 23_816 < 1.01 * size.upper  # Wald's limits for the same models


@pytest.mark.parametrize(
    "path", sorted((SHARED / "data" / "lists").glob("*.csv")), ids=lambda x: x.stem
)
def test_no_lists_pass_against_their_deviance(path):
    for model in ("M0", "Mt", "Mth(2)", "Mth(ln)"):
        whole, fit = fastms.fit(path, model, ordered=False).gof(), fastms.fit(path, model)
        if stats.chi2.sf(whole.deviance, whole.df) < 0.05:
            assert "poor-fit" in fit.check().warnings, model
