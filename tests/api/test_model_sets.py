"""Sets of models, their averages, covariates that change, and age classes."""

import json
import shlex
from functools import partial

import numpy as np
import pandas
import pytest
from scipy.special import expit

import fastms
from fastms import Model
from fastms._cli import main

from ..helpers import shared_data

BIRDS = fastms.simulate({"f": 400, "m": 300}, 5, 0.5, phi=0.7, entry=[0.4] + [0.15] * 4, seed=1)


def by_hand(estimates, scores):
    weights = np.exp((min(scores) - np.array(scores)) / 2)
    x, se = np.array([[x.estimate, x.se] for x in estimates]).T
    mean = np.average(x, weights=weights)
    return pytest.approx((mean, np.sqrt(np.average(se**2 + (x - mean) ** 2, weights=weights))))


def test_lists_are_crossed_unless_they_are_one_value():
    found = fastms.models(p=["~ 1", "~ a"], phi=["~ 1", None], by=["a", "b"], moves=[("A", "B")])
    assert [(x.p, x.phi) for x in found] == [(p, x) for p in ("~ 1", "~ a") for x in ("~ 1", None)]
    assert {(x.by, x.moves) for x in found} == {("a, b", (("A", "B"),))}
    for bad in ({"p": []}, {"survival": "~ 1"}, {"p": ["~ 1"] * 101, "phi": ["~ 1"] * 100}):
        with pytest.raises(fastms.ModelError):
            fastms.models(**bad)


@pytest.mark.parametrize("c_hat", [None, 1.5])
def test_averages_are_those_of_the_single_fits(c_hat):
    models = fastms.models(phi=["~ 1", "~ trend"], p=["~ 1", "~ group"], by="group")
    table = fastms.compare(BIRDS, models, criterion="aicc", c_hat=c_hat)
    fits = [fastms.fit(BIRDS, x, c_hat=c_hat) for x in models]
    scores = [x.qaic + x.aicc - x.aic for x in fits]
    for get in (
        lambda x: x.present[2],
        lambda x: x.growth[1],
        lambda x: x.groups["m"].N,
        lambda x: x.groups["f"].present[1],
        lambda x: x.predict("phi", time=[1, 3])[1],
        lambda x: x.predict("p", group="m")[0],
        lambda x: x.derive(lambda y: y.predict("phi", time=[1, 2]).prod()),
    ):
        assert (get(table).estimate, get(table).se) == by_hand(list(map(get, fits)), scores)
    weights = np.exp((min(scores) - np.array(scores)) / 2)
    assert table.term_weights["phi"]["trend"] == pytest.approx(weights[2:].sum() / weights.sum())
    assert "Averaged phi" in table.report().to_html()


def test_each_model_of_survival_takes_the_terms_that_it_knows():
    models = fastms.models(phi=["~ 1", "~ group", "~ first"], survival_only=True)
    table, terms = fastms.compare(BIRDS, models), [{}, {"group": "m"}, {"first": 1}]
    fits = [fastms.fit(BIRDS, x) for x in models]
    own = [fit.predict("phi", **x)[0] for fit, x in zip(fits, terms, strict=True)]
    found = table.predict("phi", group="m", first=1)
    assert (found.estimate, found.se) == by_hand(own, [x.aic for x in fits])
    assert table.average.lower < 0.7 < table.average.upper
    with pytest.raises(fastms.ModelError, match="no term 'sex'"):
        table.predict("phi", sex="m")


def test_the_trout_as_in_mark(capsys):
    flags = """--by size --criterion aicc --json --phi ~1 --phi ~size --phi ~level --phi ~size*level
        --occasion-covariate level=6.5575,6.835402,7.290193,7.749568,7.937232,8.162422
        --occasion-covariate temp=3.021277,5.230469,5.225610,4.808,6.717778,7.427798
        --p ~level --p ~size*level --entry ~size*temp"""
    with pytest.raises(SystemExit, match="0"):
        main(["compare", str(shared_data("open/trout_2017.csv")), *shlex.split(flags)])
    rows = json.loads(capsys.readouterr().out)["models"]
    sizes = [rows[0]["groups"][x]["N"]["estimate"] for x in ("small", "large")]
    assert sizes == pytest.approx([36185, 14641], rel=1e-3)
    assert [x["delta_aic"] for x in rows[1:4]] == pytest.approx([1.14, 1.52, 1.91], abs=0.01)


def weighed():
    rng = np.random.default_rng(1)
    mass, first = rng.normal(size=(300, 5)).round(2), rng.integers(4, size=300)
    seen = np.zeros((300, 5), int)
    for i, t in enumerate(first):
        seen[i, t] = 1
        while t < 4 and rng.random() < expit(1 + mass[i, t]):
            t += 1
            seen[i, t] = rng.random() < expit(0.5 * mass[i, t])
    return seen, np.where(np.arange(5) >= first[:, None], mass, np.nan)


def forward(seen, mass, b):
    total = 0.0
    for history, x in zip(seen, mass, strict=True):
        alive, dead = 1.0, 0.0
        for t in range(history.argmax() + 1, 5):
            phi = expit(b["phi:intercept"] + b["phi:mass"] * x[t - 1])
            p = expit(b["p:intercept"] + b["p:mass"] * x[t])
            dead = 0.0 if history[t] else dead + alive * (1 - phi)
            alive *= phi * (p if history[t] else 1 - p)
        total += np.log(alive + dead)
    return total


CHANGING, NAMES = Model("~ mass", phi="~ mass", survival_only=True), [f"mass{t}" for t in "12345"]


@pytest.mark.parametrize("layout", ["wide", "long", "mark", "headerless"])
def test_a_changing_covariate_agrees_with_the_forward_algorithm(layout, tmp_path):
    (seen, mass), path, options = weighed(), tmp_path / "birds.txt", {}
    frame = pandas.DataFrame(mass, columns=NAMES)
    frame.insert(0, "ch", ["".join(map(str, x)) for x in seen])
    if layout == "long":
        who, t = np.nonzero(np.isfinite(mass))
        frame = pandas.DataFrame({"id": who + 1, "occasion": t + 1, "caught": seen[who, t]})
        frame["mass"] = mass[who, t]
    frame.to_csv(path, index=False, header=layout != "headerless")
    if layout == "mark":
        path.write_text(
            "".join(f"{x} 1 {' '.join(map(str, y))};\n" for x, *y in frame.fillna(0).values)
        )
    if layout in ("mark", "headerless"):
        options["names"] = NAMES if layout == "mark" else ["ch", *NAMES]
    fit = fastms.fit(path, CHANGING, **options)
    b = {name: x.estimate for name, x in fit.coefficients.items()}
    assert fit.loglik == pytest.approx(forward(seen, mass, b))
    assert fit.predict("phi", mass=2).estimate == pytest.approx(
        expit(b["phi:intercept"] + 2 * b["phi:mass"])
    )
    assert "phi against mass" in fit.report().to_html()


def test_a_missing_value_is_refused_or_carried():
    seen, mass = weighed()
    row = int(seen[:, 0].argmax())
    mass[row, 2] = np.nan
    data = partial(fastms.Histories, seen, covariates=dict(zip(NAMES, mass.T.copy(), strict=True)))
    with pytest.raises(
        fastms.InputError, match=f"row {row + 1} has no 'mass' on occasion 3.*carry"
    ):
        fastms.fit(data(), CHANGING)
    fit, mass[row, 2] = fastms.fit(data(missing="carry"), CHANGING), mass[row, 1]
    b = {name: x.estimate for name, x in fit.coefficients.items()}
    assert fit.loglik == pytest.approx(forward(seen, mass, b))


@pytest.mark.parametrize(
    ("phi", "rows"),
    [
        ('cut(since + (group == "m"), c(-Inf, 0, 1, Inf), labels=c("J", "S", "A"))', "JSA"),
        (
            'ifelse(group == "f" & since == 0, "J", ifelse(since + (group == "m") > 1, "A", "S"))',
            "JSA",
        ),
    ],
)
def test_three_classes_print_as_three_rows(phi, rows):
    fit = fastms.fit(BIRDS, Model(phi=f"~ {phi}", survival_only=True))
    lines = str(fit).partition("parameter  ")[2].splitlines()
    assert [x.split()[0] for x in lines if x.startswith("phi[")] == [f"phi[{x}]" for x in rows]
    assert fit.predict("phi", group="m", since=0)[0] == fit.predict("phi", group="f", since=1)[0]
    both = fit.derive(lambda x: x.predict("phi", group="f", since=[0, 1]).prod(), scale="logit")
    assert both.lower < 0.49 < both.upper


def test_a_comparison_is_a_term():
    bare, by_group = (
        fastms.fit(BIRDS, Model(p, by="group")) for p in ('~ group == "m"', "~ group")
    )
    assert bare.loglik == pytest.approx(by_group.loglik)
    with pytest.raises(fastms.ModelError, match="brackets"):
        fastms.fit(BIRDS, Model('~ trend + group == "m"', by="group"))
