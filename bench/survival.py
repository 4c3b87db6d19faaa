"""Benchmarks of survival and movement alone."""

from collections.abc import Iterator
from functools import partial

import numpy as np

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
