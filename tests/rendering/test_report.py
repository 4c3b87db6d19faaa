import base64
import html
import re
from xml.etree import ElementTree

import pytest

import fastms
from fastms import Model, _effort
from fastms._rendering.words import methods

from ..helpers import needs_shared, shared_data, table, two_states

LABELS = ["<script>x</script>[b]", "_$\\frac{a$ \x1b[31m池"]
ORDER = ["Verdict", "What was read", "Estimates", "Evidence", "Methods"]


def sections(page):
    """The text of each."""
    parts = re.findall(r"(?s)<section><h2>(.*?)</h2>(.*?)</section>", page)
    return {k: " ".join(html.unescape(re.sub("<[^>]*>", " ", x)).split()) for k, x in parts}


def images(page):
    found = re.findall(r'<img alt="(.*?)" src="data:image/svg\+xml;base64,(.*?)"', page)
    return {html.unescape(k): ElementTree.fromstring(base64.b64decode(x)) for k, x in found}


def test_a_report_holds_the_fit_in_order_and_needs_no_other_file(tmp_path):
    fit = fastms.fit(two_states())
    report = fit.report()
    report.save(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    text, size = sections(page), fit.N
    assert list(text) == ORDER
    limits = f"interval: {size.lower:.0f} to {size.upper:.0f})"
    assert f"{size.estimate:.0f} individuals (95% confidence {limits}" in text["Verdict"]
    assert not re.search(r"\.\d+ individuals", page)
    assert f"chao {fastms.classical(two_states())['chao'].estimate:.0f} " in text["Evidence"]
    assert f"profile-likelihood {limits}" in text["Methods"]
    assert all(x in text["Methods"] for x in (fastms.__version__, "arXiv:1708.00348"))
    assert len(images(page)) == 10
    assert not re.search(r'(src|href)="(?!data:)', page)
    assert report._repr_html_() in page
    assert str(report).split()[:12] == str(fit).split()[:12]


def test_an_open_report_tells_those_present_from_all_who_ever_were():
    data = fastms.simulate(900, 9, 0.4, seed=1, phi=0.7, entry=[0.6, 0.1, 0.3], periods=[3] * 3)
    fit = fastms.fit(data, "JS")
    page, present = fit.report().to_html(), [x.estimate for x in fit.present]
    text = sections(page)
    assert "were present at some time" in text["Verdict"]
    assert f"from {min(present):.0f} in period 2 to {max(present):.0f} in" in text["Verdict"]
    assert {"Abundance over time", "Survival", "Profile likelihood of N"} <= images(page).keys()
    assert all(x in text["Methods"] for x in ("Biometrics 52", "Ecology 78"))
    assert "none applies" in text["Evidence"]
    assert "add up to" in sections(fastms.fit(data).report().to_html())["Verdict"]


def test_the_checks_warnings_stand_in_the_verdict():
    data = fastms.simulate(2000, 6, 0.3, seed=1, sigma=1.2)
    for result in (fastms.fit(data), fastms.compare(data, ["M0", "Mt"])):
        text = sections(result.report().to_html())
        assert re.search(r"WARNING \(better-model\): Mh\(.*WARNING \(poor-fit\)", text["Verdict"])
        assert "showed a lack of fit" in text["Methods"]


@needs_shared
def test_the_golf_tees_are_warned_of_at_once():
    verdict = sections(fastms.fit(shared_data("golftees.csv")).report().to_html())["Verdict"]
    assert "WARNING (better-model): Mth(ln) fits better" in verdict[:300]
    size = fastms.estimate(shared_data("golftees.csv")).N
    assert f"gives {size.estimate:.0f} ({size.lower:.0f} to" in verdict[:300]


def test_a_comparisons_verdict_is_its_average():
    result = fastms.compare(two_states(), ["M0", "Mh", "Mbh"])
    verdict = f"led by Mh, the population holds an estimated {result.average.estimate:.0f} indiv"
    assert verdict in sections(result.report().to_html())["Verdict"]
    assert verdict in " ".join(str(result).split())[:150]


def test_a_users_labels_stay_text():
    data = two_states({"<b>f": 200, "<b>m": 200}, states=LABELS)
    fit = fastms.fit(data, by="group")
    assert "[b]" in str(fit)
    report = fit.report()
    assert "\x1b" not in str(fit) + str(report)
    for markup in (report.to_html(), fit._repr_html_(), fastms.compare(data, ["M0"])._repr_html_()):
        assert "&lt;script&gt;" in markup
        assert not re.search("<script|<b>", markup)
    drawn = list(images(report.to_html())["Capture probabilities"].itertext())
    assert {LABELS[0], "_$\\frac{a$ \\x1b[31m池"} <= set(drawn)


@pytest.mark.parametrize(
    ("histories", "sentence"),
    [
        ("100 5; 010 6; 001 4", "no finite estimate"),
        ("111 9; 110 2", "an estimated 11 individuals"),
    ],
)
def test_a_flagged_result_has_a_whole_report(histories, sentence):
    for result in (fastms.fit(table(histories)), fastms.compare(table(histories), ["M0", "Mh"])):
        text = sections(result.report().to_html())
        assert list(text) == ORDER
        assert all(x in text["Verdict"] for x in (sentence, "WARNING"))


def test_a_fit_that_did_not_converge_gives_no_number(monkeypatch):
    monkeypatch.setattr(_effort, "MOST_ITERATIONS", 0)
    text = sections(fastms.fit(two_states(), starts=1, interval="wald").report().to_html())
    assert text["Verdict"].startswith("Model Mh did not converge, so there is no estimate.")
    assert "an estimated" not in text["Methods"]


@pytest.mark.parametrize(
    "counts",
    [
        fastms.Counts.from_frequencies([43, 16, 8, 6, 0, 2]),
        fastms.Counts.from_catches([30, 40, 35, 50], [0, 5, 9, 20]),
    ],
)
def test_data_that_hold_less_get_only_the_plots_that_they_allow(counts):
    drawn = images(fastms.fit(counts).report().to_html())
    assert len(drawn.keys() & {"Times caught", "New and recaptured, by occasion"}) == 1


@pytest.mark.parametrize(
    ("model", "phrases"),
    [
        ("Mtb", ["depended on occasion and previous capture, additively"]),
        ("Mh-conditional", ["depended on state", "Biometrika 76"]),
        ("Mh(2)", ["States were ignored", "2 unobserved classes", "Biometrics 56"]),
        ("Mth(ln)", ["logit-normal", "and between occasions", "Biometrics 55"]),
        (Model("~ state * trend"), ["formula ~ state * trend"]),
        (Model(dwell="poisson"), ["shifted Poisson"]),
        (
            Model(phi="~ state", fixed={"p[1]": 0.2}),
            ["survival per period depended on state", "p[1] at 0.2"],
        ),
    ],
    ids=str,
)
def test_the_methods_say_what_was_fitted_and_cite_only_that(model, phrases):
    blocks = list(methods.blocks(fastms.fit(two_states(), model, starts=2)._inner, None, None))
    text = " ".join(block.text for block in blocks)
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert len(set(re.findall(r"\([A-Z][^()]* \d{4}\)", blocks[0].text))) == len(blocks) - 2
