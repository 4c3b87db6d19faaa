"""Default fits of large shapes: their times, how those grow, and the largest allowed."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

import fastms
from fastms import Model

from .cases import Bench, Row, agree
from .workloads import race, truth


def simulated(bench: Bench, size: Any, n_occasions: int, n_states: int, **more: Any) -> Any:
    """On a long study p is a tenth as large, so that some individuals are still missed."""
    if bench.shrink > 1:
        n_occasions, n_states = min(n_occasions, 5), min(n_states, 3)
    true = truth(n_occasions, n_states, 1 if n_occasions < 100 else 0.1) | more
    return fastms.simulate(size, n_occasions, **true, seed=1)


def by_distance(data: Any) -> Model:
    return Model(movement="~ distance", state_covariates={"x": list(range(len(data.states)))})


def large_models(bench: Bench) -> Iterator[Row]:
    for model, size, *shape in (
        ("Mh", 10_000, 400, 5),
        ("Mth", 10_000, 200, 4),
    ):
        counts = fastms.count(simulated(bench, size, *shape))
        work = "default `{}` from counts, N = {:,}, T = {}, R = {}".format(model, size, *shape)
        yield Row(work, *race(partial(fastms.fit, counts, model), rounds=3))
    counts = fastms.count(simulated(bench, 100_000, 12, 40))
    fit = partial(fastms.fit, counts, by_distance(counts))
    yield Row('`movement="~ distance"`, N = 1e5, T = 12, R = 40', *race(fit, rounds=3))
    fit = partial(fastms.fit, simulated(bench, 100_000, 12, 3, delta=0.8))
    work = "default `Mh`, 20% of states unknown, N = 100,000, T = 12, R = 3"
    yield Row(work, *race(fit, rounds=3))

    rng = np.random.default_rng(1)
    x = rng.normal(size=bench.size(50_000))
    caught = rng.random((len(x), 6)) < expit(0.5 * x - 1)[:, None]
    seen = caught.any(axis=1)
    data = fastms.Histories(caught[seen].astype(np.uint8), covariates={"x": x[seen]})
    fit = partial(fastms.fit, data, Model(p="~ x"), conditional=True)
    yield Row('conditional `p="~ x"`, N = 50,000, T = 6, R = 1', *race(fit, rounds=3), shown=False)


def growth(bench: Bench) -> Iterator[Row]:
    """Each target is the power that the manual gives."""

    def fit(model: Any, n_occasions: int = 6, n_states: int = 3, n_groups: int = 0) -> Any:
        size = {f"g{i}": 10**5 for i in range(n_groups)} or 10**5
        data = simulated(bench, size, n_occasions, n_states)
        return partial(fastms.fit, data if n_groups else fastms.count(data), model)

    grouped = Model(p="~ state + group", by="group")
    for work, large, usual, power in (
        ("`Mh`, T = 60", fit("Mh", 60), fit("Mh"), 1),
        ("`Mth`, T = 60", fit("Mth", 60), fit("Mth"), 3),
        ("`Mh`, R = 30", fit("Mh", n_states=30), fit("Mh"), 5),
        ("`Mh` with p by group, 20 groups", fit(grouped, n_groups=20), fit(grouped, n_groups=2), 2),
    ):
        ours, theirs = race(large, usual, rounds=3)
        yield Row(f"default {work}", ours, "a tenth as many", theirs, slower=10**power, shown=False)


def limits(bench: Bench) -> Iterator[Row]:
    n_occasions = 1000 if bench.shrink == 1 else 10
    entry = np.append(1, np.full(n_occasions - 1, 0.1))
    data = fastms.simulate(50_000, n_occasions, 0.3, phi=0.9, entry=entry / entry.sum(), seed=1)
    began = time.perf_counter()
    assert fastms.fit(data, Model("~ time", phi="~ time", survival_only=True)).parameters
    yield Row("survival and capture by time, over 1,000 occasions", time.perf_counter() - began)
    for work, size, n_occasions, n_states, more in (
        ("4,970 parameters: `Mh`, T = 12, R = 70", 10**5, 12, 70, {}),
        ("100 states, T = 40, movement by distance", 10**5, 40, 100, {}),
        ("2,000 occasions, `Mh`, R = 2", 10**4, 2000, 2, {"p": 0.001, "c": 0.001}),
        ("10¹⁵ individuals, `Mh`, T = 6, R = 3", 10**15, 6, 3, {}),
    ):
        counts = fastms.count(simulated(bench, size, n_occasions, n_states, **more))
        began = time.perf_counter()
        fit = fastms.fit(counts, by_distance(counts) if n_states == 100 else "Mh")
        yield Row(f"at the limit of {work}", time.perf_counter() - began)
        if bench.shrink == 1:
            agree(fit.N.estimate, size, 4 * fit.N.se + 1)
