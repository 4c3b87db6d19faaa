"""Benchmarks of the models beyond the closed Markov chain."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import fastms
from fastms import Model

from . import peers
from .cases import QUICK, Bench, Row, agree
from .workloads import race, truth, whole_fit


def fit_all(model: Any, size: float, n_sets: int = 10, **true: Any) -> Callable[[], object]:
    """Default fits from counts, over several data sets so that no one of them decides."""
    sets = [fastms.count(fastms.simulate(int(size), **true, seed=i)) for i in range(n_sets)]
    return lambda: [fastms.fit(counts, model) for counts in sets]


def tenth(*runners: Callable[[], object]) -> list[float]:
    return [seconds / 10 for seconds in race(*runners)]


def open_populations(bench: Bench) -> Iterator[Row]:
    model = Model(p="~ state", phi="~ 1", entry="~ 1")
    closed = {"occasions": 8, **truth(8, 2)}
    opened = closed | {"phi": 0.8, "entry": [0.3] + [0.1] * 7}
    ours, theirs = tenth(fit_all(model, 1e5, **opened), fit_all("Mh", 1e5, **closed))
    yield Row("default open fit, N = 1e5, T = 8, R = 2", ours, "closed `Mh`", theirs, slower=4)
    caught = fastms.simulate(10**6, **opened, seed=0).n_caught / 1e6
    large, small = tenth(*(fit_all(model, n / caught, **opened) for n in (1e9, 1e3)))
    yield Row("the same, n = 1e9", large, "n = 1e3", small, slower=1.5)

    size = 20_000 // min(bench.shrink, 10)
    codes = fastms.simulate(size, 12, 0.3, seed=1, phi=0.8, entry=[0.34] + [0.06] * 11).to_array()
    estimate, se, theirs = peers.fit_in_r("open", [codes], bench.folder, 9)
    fit = partial(whole_fit, codes, Model(phi="~ time", entry="~ time"), **QUICK)
    agree(fit().N.estimate, estimate, 0.02 * se)
    agree(fit().N.se, se, 0.01 * se)
    work = "bare open fit, N = 20,000, T = 12, φ and entry by time"
    yield Row(work, *race(fit, rounds=21), "TMB", theirs, faster=50)


def one_answer(bench: Bench) -> Iterator[Row]:
    def estimating(size: float, n_occasions: int = 6, n_states: int = 2) -> Callable[[], object]:
        shape = (n_occasions, n_states) if bench.shrink == 1 else (4, 2)
        true = truth(*shape, effort=6 / n_occasions)
        return partial(fastms.estimate, fastms.simulate(int(size), shape[0], **true, seed=1))

    usual = estimating(20_000)
    for work, runner in (
        ("`estimate`, closed, N = 1e9, T = 6, R = 2", estimating(1e9)),
        ("the same with N = 20,000 and 60 occasions", estimating(20_000, n_occasions=60)),
        ("the same with N = 20,000 and 20 states", estimating(20_000, n_states=20)),
    ):
        ours, theirs = race(runner, usual, rounds=1)
        yield Row(work, ours, "N = 20,000, T = 6, R = 2", theirs)


def structured(bench: Bench) -> Iterator[Row]:
    data = fastms.simulate(bench.size(1e5), 6, **truth(6, 3), seed=1)
    places = {"x": [0, 1, 2]}
    models: dict[str, Any] = {
        "movement by distance": Model(movement="~ distance", state_covariates=places),
        "α at equilibrium": Model(alpha="equilibrium"),
        "Poisson stays": Model(dwell="poisson"),
        "negative binomial stays": Model(dwell="negative-binomial"),
        **{f"`{name}`": name for name in ("Mh(ln)", "Mth(ln)", "Mth(2)")},
    }
    for label, model in models.items():
        ours, theirs = race(*(partial(fastms.fit, data, x) for x in (model, "Mh")), rounds=3)
        yield Row(f"default fit, N = 1e5, T = 6, R = 3: {label}", ours, "`Mh`", theirs)
    values = [f"{x:.1f}" for x in np.linspace(-3.8, 3.8, 20 if bench.shrink == 1 else 4)]
    ar1 = {"mean": 0, "sd": 1, "correlation": 0.7}
    data = fastms.simulate(bench.size(1e5), 6, 0.3, seed=1, states=values, **ar1)
    yield Row("the same in 20 bins: AR(1)", *race(partial(fastms.fit, data), rounds=3))

    true = {"occasions": 6, "p": np.linspace(0.15, 0.4, 6), "sigma": 1}
    caught = fastms.simulate(10**6, **true, seed=0).n_caught / 1e6
    large, small = tenth(*(fit_all("Mth(ln)", n / caught, **true) for n in (1e9, 1e3)))
    yield Row("default `Mth(ln)` from counts, n = 1e9", large, "n = 1e3", small, slower=1.5)
