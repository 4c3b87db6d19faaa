"""A result's printout, frame, JSON and report give the same numbers."""

import html
import math
import re

import pytest

import fastms
from fastms import Model
from fastms._rendering.blocks import Grid
from fastms._rendering.output import text

from ..helpers import two_states

FIELDS = ("estimate", "se", "lower", "upper")


def views(result):
    """The rows of the printout and of any report, each as a list of words."""
    found = [[line.split() for line in str(result).splitlines()]]
    if hasattr(result, "report"):
        rows = re.findall(r"<tr>(.*?)</tr>", result.report().to_html())
        found.append([html.unescape(re.sub("<.*?>", " ", row)).split() for row in rows])
    return found


def shows(word, value):
    """Whether the word is the value, rounded."""
    if value is None or not math.isfinite(value):
        return word in ("-", "inf")
    if word == "<0.001":
        return value < 0.001
    if not re.fullmatch(r"-?[\d,.]*\d", word):
        return False
    return abs(float(word.replace(",", "")) - value) <= 0.5001 * 10.0 ** -len(
        word.partition(".")[2]
    )


def assert_shown(rows, label, values):
    """Some row starts with the label, and has the values in order."""

    def has_them(words):
        rest = iter(words)
        return all(any(shows(word, value) for word in rest) for value in values)

    label = label.split()
    own = [row[len(label) :] for row in rows if row[: len(label)] == label]
    assert any(map(has_them, own)), (label, values, own)


def same(in_frame, in_json):
    return [x if math.isfinite(x) else None for x in in_frame] == list(in_json)


@pytest.mark.parametrize("model", ["Mbh", "JS", "CJS", Model(by="group")], ids=str)
def test_a_fit(model):
    fit = fastms.fit(two_states({"a": 200, "b": 100}, 4), model)
    content, frame = fit.to_dict(), fit.to_frame()
    labelled = dict(content["parameters"])
    labelled |= {f"N[{k}]": x["N"] for k, x in content["groups"].items()}
    labelled |= {f"present[t={k + 1}]": x for k, x in enumerate(content.get("present", []))}
    pages = views(fit)
    for label, x in labelled.items():
        values = [x[k] for k in FIELDS]
        assert same(frame.loc[label, list(FIELDS)], values)
        for rows in pages:
            assert_shown(rows, re.sub(r"^(?:N\[|present\[t=)(.*)\]", r"\1", label), values)


@pytest.mark.parametrize("data", [two_states(100), fastms.simulate(80, 8, 0.2, sigma=1, seed=1)])
def test_a_comparison(data):
    models = ["M0", "Mt", "Mb", Model(heterogeneity="logit-normal", name="sigma")]
    found = fastms.compare(data, models)
    frame, pages = found.to_frame().set_index("model"), views(found)
    for x in found.to_dict()["models"]:
        test = [x["gof"][k] for k in ("statistic", "df", "p_value")]
        ranks = [x["n_params"], x["aic"], x["delta_aic"], x["weight"]]
        names = [
            "n_params",
            "aic",
            "delta_aic",
            "weight",
            "N",
            *FIELDS[1:],
            "statistic",
            "df",
            "p_value",
        ]
        sizes = [x["N"][k] for k in FIELDS] + test
        assert same(frame.loc[x["model"], names], ranks + sizes)
        assert found[x["model"]].check().gof.to_dict() == x["gof"]
        for rows in pages:
            assert_shown(rows, x["model"], ranks)
            assert_shown(rows, x["model"], sizes)


def test_an_answer():
    answer = fastms.estimate(fastms.simulate({"a": 200, "b": 100}, 5, 0.4, seed=1), by="group")
    content, frame, pages = answer.to_dict(), answer.to_frame(), views(answer)
    assert content["gof"] == answer.best.check().gof.to_dict()
    assert same(frame.loc["N", list(FIELDS)], [content["N"][k] for k in FIELDS])
    for label, x in content["groups"].items():
        assert same(frame.loc[f"N[{label}]", list(FIELDS)], [x["N"][k] for k in FIELDS])
        for rows in pages:
            assert_shown(rows, label, [x["N"][k] for k in ("estimate", "lower", "upper")])


def test_many_fits():
    fits = fastms.fit_each({label: two_states(seed=seed) for seed, label in enumerate("abcd")})
    frame, [rows] = fits.to_frame(), views(fits)
    for (label, x), own in zip(
        fits.to_dict()["fits"].items(),
        frame[frame.parameter == "N"][list(FIELDS)].values,
        strict=True,
    ):
        assert same(own, [x["N"][k] for k in FIELDS])
        assert_shown(rows, label, own)


def test_a_search():
    found = fastms.search_interactions(fastms.simulate(500, 3, 0.3, seed=1))
    content, frame, [rows] = found.to_dict(), found.to_frame(), views(found)
    assert content["best"]["N"]["estimate"] == pytest.approx(content["models"][0]["N"])
    for x, (_, row) in zip(content["models"], frame.iterrows(), strict=True):
        assert same(row[["N", "deviance", "df"]], [x["N"], x["deviance"], x["df"]])
        assert_shown(rows, row["model"], [x["N"], x["deviance"], x["df"]])


def test_a_study():
    study = fastms.study("two-low", ["Mh"], replicates=5)
    x, row = study.to_dict()["rows"][0], study.to_frame().iloc[0]
    names = ["median", "bias", "sd", "rmse"]
    assert same(row[names], [x[k] for k in names])
    assert_shown(views(study)[0], "Mh", row[names])


def test_the_classical_estimators_and_the_directional_tests():
    classical, tests = fastms.classical(two_states()), fastms.survival_tests(two_states())
    for name, x in classical.to_dict()["estimates"].items():
        assert_shown(views(classical)[0], name, [x[k] for k in FIELDS])
    for name, x in tests.to_dict()["tests"].items():
        assert_shown(views(tests)[0], name, [x["statistic"], x["df"], x["p_value"]])


def test_a_wide_table_comes_in_parts_that_lose_nothing():
    row = ["2021-05-01", *(f"{1_000_000 * i:,}" for i in range(1, 15))]
    lines = text.render([Grid(["period", *"abcdefghijklmn"], [row])]).splitlines()
    parts = [x.split() for x in lines if x.startswith("2021-05-01")]
    assert max(map(len, lines)) <= 80
    assert [cell for part in parts for cell in part[1:]] == row[1:]
