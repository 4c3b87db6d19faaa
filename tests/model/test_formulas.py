"""A formula means what it does in R, or is refused."""

import shutil
import subprocess

import numpy as np
import pytest

import fastms
from fastms import Model, ModelError
from fastms._model.formulas.model_matrix import STRATUM, Variable, columns

from ..helpers import two_states

ROWS = 240
RNG = np.random.default_rng(1)
NUMBERS = {"w": RNG.uniform(1, 30, ROWS).round(1), "trend": RNG.integers(0, 6, ROWS) * 1.0}
LEVELS = {"time": ("1", "2", "3", "4"), "state": ("1", "2"), "stage": ("A", "J", "S")}
CODES = {name: RNG.integers(0, len(levels), ROWS) for name, levels in LEVELS.items()}
VARIABLES = {name: Variable(STRATUM, values) for name, values in NUMBERS.items()}
VARIABLES |= {name: Variable(STRATUM, CODES[name], levels) for name, levels in LEVELS.items()}
PIECES = [
    *("time", "state", "stage", "w", "trend", "factor(trend > 2)", "factor(trend %% 3)"),
    *("I(time == 3)", "I(state == 1)", "I(1 != state)", 'I(stage == "J")', "I(time)"),
    *("I(time %in% c(2, 4))", "I(trend %in% c(0, 5))", "I(stage == 'A' | w > 20 & trend < 3)"),
    *("I((trend > 1) + (trend > 3))", "I((trend > 1) * (w < 9))", "I((trend > 1) - (trend > 3))"),
    *("I(!trend > 2)", "I(-(w > 9))", "I((w > 9) == TRUE)", "I(w * 1e-3)", "I(.5 * w / 2 * 3)"),
    *("I(-w^2)", "I(2^-trend)", "I(2^trend^.5)", "I(w**2)", "I(2 * trend %% 4)", "I(-w %/% 7)"),
    *("log(w)", "log(w, 2)", "log(w, base = 10)", "log2(w)", "log10(w + 1)", "exp(trend / 5)"),
    *("sqrt(abs(w - 9))", "scale(w)", "scale(w, FALSE)", "scale(w, 3, 2)", "scale(log(w))"),
    *("scale(w, scale = FALSE)", "poly(w, 2)", "poly(w, degree = 3)", "poly(w, 2, raw = TRUE)"),
    "I(factor(trend) == 2)",
]
SHAPES = [
    *("a + b", "a * b", "a:b", "a + a:b", "a / b", "(a + b) / c", "a * b * c", "(a + b + c)^2"),
    *("0 + a + b", "a * b - 1", "-1 + a:b", "a:b + a:c", "a * b - a", "a * (b + c) - a:c"),
    *("0 + a:b + c", "a - 1 + 1", "a - 0", "b:a + a + c:b:a", "0 + a:b + b:c", "a + (b - 1)"),
]


def design(formula):
    return columns(formula, VARIABLES, np.arange(ROWS)[None], np.ones(ROWS), ROWS)[0].toarray()


def random_formulas():
    rng = np.random.default_rng(2)
    for shape in SHAPES * 25:
        pool = PIECES if rng.random() < 0.5 else PIECES[:9]
        chosen = dict(zip("abc", rng.choice(pool, 3, replace=False), strict=True))
        yield "~ " + "".join(chosen.get(letter, letter) for letter in shape)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_the_columns_are_those_of_model_matrix(tmp_path):
    formulas = [f"~ {piece}" for piece in PIECES] + list(random_formulas())
    cells = NUMBERS | {name: np.take(levels, CODES[name]) for name, levels in LEVELS.items()}
    rows = [",".join(map(str, row)) for row in [list(cells), *zip(*cells.values(), strict=True)]]
    (tmp_path / "data.csv").write_text("\n".join(rows) + "\n")
    (tmp_path / "formulas.txt").write_text("\n".join(formulas) + "\n")
    script = """d <- read.csv("data.csv"); d[3:5] <- lapply(d[3:5], factor)
    f <- readLines("formulas.txt")
    for (i in seq_along(f)) writeBin(c(model.matrix(as.formula(f[i]), d)), paste0(i, ".bin"))"""
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    for i, formula in enumerate(formulas, 1):
        theirs, ours = np.fromfile(tmp_path / f"{i}.bin").reshape(-1, ROWS), design(formula).T
        assert len(ours) == len(theirs), formula
        for one, other in ((ours, theirs), (theirs, ours)):  # in any order
            assert all(np.isclose(other, x, 1e-9, 1e-9).all(axis=1).any() for x in one), formula


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("I(time == 3)", CODES["time"] == 2),
        ("I(state == 1)", CODES["state"] == 0),
        ('I(stage != "J")', CODES["stage"] != 1),
        ("I((trend>1) + (trend>3))", np.digitize(NUMBERS["trend"], [2, 4])),
        ("log(w, 2)", np.log2(NUMBERS["w"])),
        ("I(w*1e-3)", NUMBERS["w"] / 1000),
        ("I(-w^2)", -(NUMBERS["w"] ** 2)),
    ],
)
def test_values_by_hand(term, values):
    assert design(f"~ {term}") == pytest.approx(np.column_stack([np.ones(ROWS), values]))


@pytest.mark.parametrize(
    "formula",
    [
        *("I(time > 2)", "I(time + 1)", "log(time)", "I(time == 9)", "I(time == w)", "w^2"),
        *("I(1 < w < 9)", "I(w<-1)", "I(1:3)", "I(w, 2)", "C(w, 2)", "poly(w, 2, 1)", "w + w > 2"),
        *("I(log(w - 9) > 0)", 'I(w == "a")', "I(2)", "c(1, 2)", "I(w == c(1, 2))", "w:1", "2"),
        *("I(poly(w, 2) + 1)", "w +", "y ~ w", "w.__class__()", "log()", "(w", "scale(3)", " "),
        *("poly(w, 1.5)", "log(w, base=2, base=3)", "I(w && trend)", "(" * 400 + "w" + ")" * 400),
    ],
    ids=lambda formula: formula[:30],
)
def test_what_r_would_refuse_or_read_otherwise_is_refused(formula):
    with pytest.raises(ModelError):
        design(f"~ {formula}")


def test_a_fit_picks_out_the_occasion_and_state_named():
    fit = fastms.fit(two_states(), Model(p="~ I(time == 3) + I(state == 1)"))
    assert np.flatnonzero(fit.p[:, 0] != fit.p[0, 0]).tolist() == [2]
    assert fit.coefficients["p:I(state == 1)"].estimate < 0  # the first is harder to catch
