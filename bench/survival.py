"""Benchmarks of survival and movement alone."""

import time
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
from scipy.linalg import block_diag

import fastms
from fastms import Model

from . import peers
from .cases import QUICK, Bench, Row, agree
from .workloads import race, truth, whole_fit

TURNS = 3


def marked(n: float, n_occasions: int, n_states: int, seed: int = 1) -> fastms.Histories:
    """Equally many are marked on each occasion but the last. Survival is 0.8."""
    true = truth(n_occasions, n_states, effort=1 if n_states > 1 else 3)
    true["p"] = true["p"] * 0 + 1
    entry = [1 / (n_occasions - 1)] * (n_occasions - 1) + [0]
    return fastms.simulate(int(n), n_occasions, **true, phi=0.8, entry=entry, seed=seed)


def survival(bench: Bench) -> Iterator[Row]:
    by_time = Model(phi="~ time", p="~ time", survival_only=True)
    for work, model, n, shape in [
        ("φ and p by time, n = 200,000, T = 15", by_time, 200_000, (15, 1)),
        ("three states, n = 50,000, T = 10", "CJS", 50_000, (10, 3)),
    ]:
        codes = marked(n // min(bench.shrink, 10), *shape).to_array()
        fit = partial(whole_fit, codes, model, **QUICK)
        first = next(x for name, x in fit().coefficients.items() if name.startswith("phi"))
        if bench.shrink > 1:  # to compile one more template would double the time of a quick run
            continue
        seconds = []
        for _ in range(TURNS):  # so that a slow spell of the machine falls on both
            estimate, se, theirs = peers.fit_in_r("survival", [codes], bench.folder, 5)
            seconds.append([*race(fit), theirs])
        agree(first.estimate, estimate, 0.02 * se)
        agree(first.se, se, 0.01 * se)
        ours, theirs = np.median(seconds, axis=0)
        yield Row(f"bare fit of survival, {work}", ours, "TMB", theirs, faster=50)

    for phi in ("~ 1", "~ first"):
        model = Model(phi=phi, p="~ time", survival_only=True)
        large, small = race(*(partial(fastms.fit, marked(n, 10, 1), model) for n in (1e9, 1e5)))
        work = f'default fit of `phi="{phi}"`, p by time, T = 10, from distinct histories, n = 1e9'
        yield Row(work, large, "n = 1e5", small, slower=1.5)


def model_set(bench: Bench) -> Iterator[Row]:
    if bench.shrink > 1:
        return
    codes, t = marked(200_000, 15, 1).to_array(), np.arange(15.0)
    rain, frost = np.random.default_rng(1).normal(size=(2, 15))
    columns = {"trend": t, "I(trend^2)": t * t, "rain": rain, "frost": frost}
    choices = [[], ["trend"], ["rain"], ["frost"], ["rain", "frost"], ["trend", "rain"]]
    choices += [["trend", "I(trend^2)"], ["time"]]

    def design(terms: list[str], at: slice) -> np.ndarray:
        if terms == ["time"]:
            return np.eye(14)
        return np.column_stack([np.ones(14), *(columns[x][at] for x in terms)])

    paths = [bench.folder / f"design{i:02}.txt" for i in range(64)]
    for path, (phi, p) in zip(paths, product(choices, repeat=2), strict=True):
        np.savetxt(path, block_diag(design(phi, slice(14)), design(p, slice(1, 15))))
    estimate, se, theirs = peers.fit_in_r("survival", [codes], bench.folder, 1)
    for path in paths:
        path.unlink()
    formulas = [f"~ {' + '.join(terms) or 1}" for terms in choices]
    weather = {"rain": rain, "frost": frost}
    models = fastms.models(
        phi=formulas, p=formulas, survival_only=True, occasion_covariates=weather
    )
    first = whole_fit(codes, models[0], **QUICK).coefficients["phi:intercept"]
    agree(first.estimate, estimate, 0.02 * se)

    def ours() -> object:
        return [fit.coefficients for fit in fastms.compare(codes, models, **QUICK)]

    began = time.perf_counter()
    ours()
    new = time.perf_counter() - began
    yield Row(
        "bare fits of 64 survival models, n = 200,000, T = 15",
        *race(ours),
        "TMB",
        theirs,
        faster=50,
    )
    yield Row("the same, with its designs not yet built", new, "TMB", theirs)
