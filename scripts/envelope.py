"""How often `estimate` covers the truth, and how wide it is. Rewrites docs/estimate.md's tables.

The arguments are the data sets in each cell, and the first seed.
"""

import math
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

import fastms
from fastms import Model
from fastms._simulation.scenario import PAPER

from .docs_table import markdown, replace_section

OCCASIONS, USUAL_P = 6, 0.3
STATES: dict[int, dict[str, Any]] = {1: {"occasions": OCCASIONS, "p": USUAL_P}, 2: PAPER["two-low"]}
EFFORT = [0.4, 1.6, 0.7, 1.5, 0.6, 1.2]
DIFFERENCES = "logit-normal"
Draw = Callable[[int, int, int], fastms.Histories]


def simulated(n_states: int, N: int, seed: int, **more: Any) -> fastms.Histories:
    return fastms.simulate(**STATES[n_states] | {"N": N} | more, seed=seed)


def by_time(n_states: int, N: int, seed: int, **more: Any) -> fastms.Histories:
    return simulated(n_states, N, seed, p=np.outer(EFFORT, STATES[n_states]["p"]), **more)


def turnover(n_states: int, N: int, seed: int) -> fastms.Histories:
    return simulated(n_states, 3 * N // 2, seed, phi=0.9, entry=[2 / 3] + [1 / 15] * 5)


def with_law(law: str, n_states: int, N: int, seed: int) -> fastms.Histories:
    """Each individual's logit of capture is shifted as the law shifts it from 0.3."""
    rng, truth = np.random.default_rng(seed), STATES[n_states]
    own = {
        "two": np.where(rng.random(N) < 0.5, 0.15, 0.45),
        "beta": rng.beta(1.5, 3.5, N),
        "hidden": np.where(rng.random(N) < 0.15, 0.02, USUAL_P),
    }[law]
    states = np.zeros((N, OCCASIONS), np.int64)
    if n_states > 1:
        states[:, 0] = rng.random(N) < truth["alpha"][1]
        for t in range(1, OCCASIONS):
            states[:, t] = rng.random(N) < np.array(truth["psi"])[states[:, t - 1], 1]
    shift = (logit(own) - logit(USUAL_P))[:, None]
    caught = rng.random(states.shape) < expit(logit(np.atleast_1d(truth["p"]))[states] + shift)
    return fastms.Histories(((states + 1) * caught)[caught.any(axis=1)])


class Truth(NamedTuple):
    draw: Draw
    terms: str = "1"  # of the true model, or of the nearest one
    differ: bool = True
    is_open: bool = False


TRUTHS = {
    "the default model": Truth(simulated, differ=False),
    "σ = 0.5": Truth(partial(simulated, sigma=0.5)),
    "σ = 1": Truth(partial(simulated, sigma=1)),
    "half at p = 0.15, half at 0.45": Truth(partial(with_law, "two")),
    "p from Beta(1.5, 3.5)": Truth(partial(with_law, "beta")),
    "trap response, β = 1": Truth(partial(simulated, beta=1), "behaviour", False),
    "trap response, β = −1": Truth(partial(simulated, beta=-1), "behaviour", False),
    "time: p from 0.4 to 1.6 times its mean": Truth(by_time, "time", False),
    "that, and σ = 0.75": Truth(partial(by_time, sigma=0.75), "time"),
    "β = 1 and σ = 0.75": Truth(partial(simulated, beta=1, sigma=0.75), "behaviour"),
    "a tenth replaced at each step": Truth(turnover, differ=False, is_open=True),
    "15% of individuals at p = 0.02": Truth(partial(with_law, "hidden")),
}


def true_width(data: fastms.Histories, truth: Truth, n_states: int) -> float:
    p = f"~ {truth.terms}{' + state' * (n_states > 1)}"
    changes: dict[str, Any] = {"entry": "steady"} if truth.is_open else {}
    model = Model(p, heterogeneity=DIFFERENCES if truth.differ else None, **changes)
    fit = fastms.fit(data, model, threads=1)
    size = fit.present[0] if truth.is_open else fit.N
    return size.upper - size.lower


def outcome(label: str, case: tuple[int, int, int]) -> list[float]:
    """For `fit` and then `estimate`: whether it covers, and its width over the true model's."""
    n_states, N, _ = case
    data = TRUTHS[label].draw(*case)
    width, found = true_width(data, TRUTHS[label], n_states), []
    for size in (fastms.fit(data, threads=1).N, fastms.estimate(data, threads=1).N):
        own = size.upper - size.lower
        found += [size.lower <= N <= size.upper, 1.0 if own == width else own / width]
    return found


def present(n_occasions: int, seed: int) -> list[float]:
    """Six periods with σ = 1. For JS and then `estimate`: the share of periods covered, and the
    median of the interval's width over the truth."""
    phi, entry = 0.8, np.array([0.4, 0.15, 0.1, 0.15, 0.1, 0.1])
    truth = 1000 * np.array([entry[: k + 1] @ phi ** np.arange(k, -1, -1) for k in range(6)])
    design: dict[str, Any] = {"phi": phi, "entry": entry, "periods": [n_occasions] * 6}
    data = fastms.simulate(1000, 6 * n_occasions, USUAL_P, seed=seed, sigma=1, **design)
    answer, found = fastms.estimate(data, threads=1), []
    for sizes in (fastms.fit(data, "JS", threads=1).present, answer.present):
        lower, upper = np.array([(x.lower, x.upper) for x in sizes]).T
        found += [np.mean((lower <= truth) & (truth <= upper)), np.median((upper - lower) / truth)]
    return found


def cells(results: list[list[float]]) -> list[str]:
    covers_1, width_1, covers_2, width_2 = np.array(results).T
    pairs = (covers_1, width_1), (covers_2, width_2)
    return [
        f"{100 * x.mean():.0f}; {np.median(np.nan_to_num(y, nan=math.inf)):.1f}" for x, y in pairs
    ]


def main(replicates: int = 150, first_seed: int = 0) -> None:
    seeds = range(first_seed, first_seed + replicates)
    with ProcessPoolExecutor() as pool:
        short, robust = [], []
        for label in TRUTHS:
            cases = product(STATES, (100, 300), seeds)
            results = list(pool.map(partial(outcome, label), cases, chunksize=10))
            short.append([label, *cells(results)])
            print(*short[-1], sep=" | ", flush=True)
        for label, n_occasions in (("three", 3), ("one", 1)):
            results = list(pool.map(partial(present, n_occasions), seeds))
            robust.append([label, *cells(results)])
            print(*robust[-1], sep=" | ", flush=True)
    replace_section("estimate.md", "coverage", markdown(["truth", "`fit`", "`estimate`"], short))
    header = ["occasions in each period", "`JS`", "`estimate`"]
    replace_section("estimate.md", "present", markdown(header, robust))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
