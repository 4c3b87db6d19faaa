"""How often `estimate` covers the number present, and how wide its interval is.

Each study is drawn at random: its design, size, states and effects. The arguments are the number of
studies and the first seed. It rewrites the table of docs/estimate.md.
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

import fastms
from fastms._frozen import Codes, Floats

from .docs_table import markdown, replace_section

DESIGNS = ("closed", "open", "robust")
EFFECTS = ("differences", "time", "trap response", "transients", "turnover", "growth")
LAWS = ("logit-normal", "beta", "two classes")
MOST_CELLS = 2 * 10**5  # of N × T with several states, past which a fit takes many seconds


class Study(NamedTuple):
    design: str
    periods: tuple[int, ...]  # the population changes only between these
    size: int  # present at first
    n_states: int
    effects: tuple[str, ...]
    law: str

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> "Study":
        design, n_states = DESIGNS[rng.integers(3)], int(rng.choice([1, 1, 2, 3]))
        periods = (1,) * int(rng.integers(4, 21))
        if design == "robust":
            periods = (int(rng.integers(2, 5)),) * int(rng.integers(3, 6))
        size = math.exp(rng.uniform(math.log(50), math.log(1e6)))
        if n_states > 1 and rng.random() < 0.97:
            size = math.exp(rng.uniform(math.log(50), math.log(MOST_CELLS / sum(periods))))
        choices = list(combinations(EFFECTS, rng.choice(3, p=[0.2, 0.4, 0.4])))
        effects = choices[rng.integers(len(choices))]
        return cls(design, periods, round(size), n_states, effects, LAWS[rng.integers(3)])


def arrivals_and_stays(study: Study, rng: np.random.Generator) -> tuple[Any, Any]:
    """Return each individual's first and last period."""
    n_periods, is_open = len(study.periods), study.design != "closed"
    survival = np.full(n_periods - 1, rng.uniform(0.7, 0.9) if is_open else 1.0)
    if "turnover" in study.effects:  # in an open study it changes from gap to gap
        survival = rng.uniform(0.6, 0.95, n_periods - 1) if is_open else survival * 0.9
    growth = rng.uniform(1.3, 2.5) ** (1 / (n_periods - 1)) if "growth" in study.effects else 1.0
    later = study.size * growth ** np.arange(n_periods - 1) * (growth - survival)
    first = np.repeat(np.arange(n_periods), np.append(study.size, rng.poisson(later)))
    last = first.copy()
    for k in range(n_periods - 1):
        last += (last == k) & (rng.random(len(last)) < survival[k])
    if "transients" not in study.effects:
        return first, last
    share = rng.uniform(0.2, 0.4)
    if is_open:  # some of each period's arrivals
        return first, np.where(rng.random(len(first)) < share, first, last)
    passing = np.repeat(np.arange(n_periods), rng.poisson(share * study.size, n_periods))
    return np.append(first, passing), np.append(last, passing)


def own_logits(study: Study, p: float, n: int, rng: np.random.Generator) -> Floats:
    if "differences" not in study.effects:
        return np.full(n, logit(p))
    spread = rng.uniform(0.4, 1.1)
    if study.law == "beta":
        total = 1 / (0.7 * spread**2 * p * (1 - p))
        return np.asarray(logit(rng.beta(total * p, total * (1 - p), n)))
    z = rng.standard_normal(n)
    z = z if study.law == LAWS[0] else np.sign(z + rng.uniform(-0.5, 0.5))
    return np.asarray(logit(p) + spread * z)


def simulated(study: Study, rng: np.random.Generator) -> tuple[Codes, float]:
    """Return the histories, and the mean number that was present."""
    first, last = arrivals_and_stays(study, rng)
    n, n_states, n_occasions = len(first), study.n_states, sum(study.periods)
    p = rng.uniform(0.2, 0.45) if n_occasions > 10 else rng.uniform(0.3, 0.5)
    own = own_logits(study, p, n, rng)
    by_time = rng.normal(0, 0.5, n_occasions) * ("time" in study.effects)
    response = rng.choice([-1, 1]) * rng.uniform(0.5, 1) * ("trap response" in study.effects)
    by_state, moving = np.linspace(-0.5, 0.5, n_states) * (n_states > 1), rng.uniform(0.2, 0.6)
    state, is_marked = rng.integers(n_states, size=n), np.zeros(n, bool)
    codes = np.zeros((n, n_occasions), np.uint8)
    for t, k in enumerate(np.repeat(np.arange(len(study.periods)), study.periods)):
        here = np.flatnonzero((first <= k) & (k <= last))
        chance = expit(own[here] + by_time[t] + by_state[state[here]] + response * is_marked[here])
        caught = here[rng.random(len(here)) < chance]
        codes[caught, t], is_marked[caught] = state[caught] + 1, True
        movers = here[rng.random(len(here)) < moving]
        state[movers] = rng.integers(n_states, size=len(movers))
    return codes[is_marked], float((last - first + 1).sum() / len(study.periods))


class Outcome(NamedTuple):
    study: Study
    covers: bool
    usable: bool
    width: float  # as a share of the truth
    over_fit: float  # the width over that of `fit`, where that is the true model


def outcome(seed: int) -> Outcome:
    study = Study.drawn(rng := np.random.default_rng(seed))
    codes, truth = simulated(study, rng)
    periods = None if study.design == "closed" else study.periods
    answer = fastms.estimate(codes, periods=periods, threads=1)
    width, over_fit = answer.N.upper - answer.N.lower, math.nan
    if study.design == "closed" and not study.effects:
        plain = fastms.fit(codes, threads=1).N
        over_fit = width / max(plain.upper - plain.lower, 1)
    covers = math.floor(answer.N.lower) <= truth <= math.ceil(answer.N.upper)
    return Outcome(study, covers, answer.usable, width / truth, over_fit)


def margins(study: Study) -> list[str]:
    n_occasions, size = sum(study.periods), study.size
    return [
        "all",
        f"design: {study.design}",
        "occasions: "
        + ("04 to 07" if n_occasions < 8 else "08 to 13" if n_occasions < 14 else "14 to 20"),
        "N: " + ("50 to 1,000" if size < 1e3 else "to 30,000" if size < 3e4 else "to a million"),
        f"states: {study.n_states}",
        *(f"effect: {x}" for x in study.effects or ["none"]),
        *[f"law: {study.law}"] * ("differences" in study.effects),
    ]


def table(outcomes: list[Outcome]) -> str:
    rows = []
    for margin in sorted({x for one in outcomes for x in margins(one.study)}, key=str.lower):
        own = [x for x in outcomes if margin in margins(x.study)]
        covers, usable, widths = np.array([x[1:4] for x in own]).T
        shares = (f"{100 * x:.0f}" for x in (covers.mean(), usable.mean(), np.median(widths)))
        rows.append([margin.replace(" 0", " "), len(own), *shares])
    ratio = np.nanmedian([x.over_fit for x in outcomes])
    text = markdown(["studies with", "number", "cover %", "usable %", "median width, % of N"], rows)
    plain = f"In a closed study with no effects, the median width is {ratio:.1f} times `fit`'s."
    return f"{text}\n\n{plain}"


def main(n_studies: int = 1000, first_seed: int = 0) -> None:
    with ProcessPoolExecutor() as pool:
        text = table(list(pool.map(outcome, range(first_seed, first_seed + n_studies))))
    print(text)
    replace_section("estimate.md", "coverage", text)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
