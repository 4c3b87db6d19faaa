"""Each benchmark checks that the two sides agree, then yields rows of the table."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import fastms

from . import forward, peers
from .workloads import (
    as_histories,
    bare_kernel,
    individuals,
    many_rows,
    race,
    study_counts,
    truth,
    whole_fit,
)

QUICK = {"starts": 1, "interval": "wald"}


@dataclass(frozen=True)
class Row:
    work: str
    ours: float
    other: str = ""
    theirs: float = math.nan
    faster: float | None = None  # the target: at least this many times faster,
    slower: float | None = None  # or at most this many times the other's cost
    unit: str = "s"
    shown: bool = True  # in the manual


@dataclass(frozen=True)
class Bench:
    folder: Path
    shrink: int  # divides the large sizes, for a run that only checks that the cases work
    baseline: str | None = None  # a Python that has an earlier release

    def size(self, full: float) -> int:
        return max(int(full) // self.shrink, 100)


def agree(ours: float, theirs: float, within: float) -> None:
    if not abs(ours - theirs) <= within:
        raise AssertionError(f"fastms gives {ours}, and the peer {theirs}")


def likelihood(bench: Bench) -> Iterator[Row]:
    size = bench.size(1e6)
    codes, true = individuals(size, 6, 3), truth(6, 3)
    counts = fastms.count(codes)
    value, both = bare_kernel(counts, size, False), bare_kernel(counts, size, True)
    naive, collapsed = (
        partial(forward.loglik, *rows, size, *true.values())
        for rows in (forward.rows(codes), forward.rows(*forward.distinct(codes)))
    )
    for peer in (naive, collapsed):
        agree(both(), peer(), 1e-10 * abs(both()))
    public = fastms.Likelihood(counts, "Mh")
    times = race(
        both, value, naive, collapsed, partial(public.value_and_grad, public.start), rounds=21
    )
    work = "value and gradient, N = 1e6, T = 6, R = 3"
    yield Row(work, times[0], "naive value, per individual", times[2], faster=10_000)
    yield Row(work, times[0], "naive value, distinct histories", times[3], faster=1)
    yield Row(work, times[0], "our value alone", times[1], slower=2, shown=False)
    yield Row(
        "`Likelihood.value_and_grad`", times[4], "the bare kernel", times[0], slower=3, shown=False
    )


def hmmlearn(bench: Bench) -> Iterator[Row]:
    codes = individuals(bench.size(1e6), 6, 3)
    score, kernel = (
        peers.hmmlearn_score(codes, truth(6, 3)),
        bare_kernel(fastms.count(codes), len(codes), False),
    )
    agree(kernel() - math.lgamma(len(codes) + 1), score(), 1e-9 * abs(kernel()))
    ours, theirs = race(kernel, score, rounds=3)
    yield Row("value, N = 1e6, T = 6, R = 3", ours, "hmmlearn `score`", theirs, faster=1)


def counting(bench: Bench) -> Iterator[Row]:
    for n_occasions, n_states, target in ((6, 3, 2), (12, 4, 2.5), (30, 8, 4)):
        codes = many_rows(bench.size(1e7), n_occasions, n_states)
        agree(fastms.count(codes).n_captures, np.count_nonzero(codes), 0)
        ours, alone, copy = race(
            partial(fastms.count, codes), partial(fastms.count, codes, threads=1), codes.copy
        )
        work = f"`count`, 1e7 rows, T = {n_occasions}, R = {n_states}"
        yield Row(work, ours, "`array.copy()`", copy, slower=target)
        yield Row("the same on one thread", alone, "`array.copy()`", copy, shown=False)


def tmb(bench: Bench) -> Iterator[Row]:
    for label, n_occasions, n_states, target, repeats in (
        ("100", 6, 2, 3, 101),
        ("1e6", 6, 3, 50, 9),
        ("1e5", 12, 4, 6000, 1),
    ):
        codes = individuals(bench.size(float(label)), n_occasions, n_states)
        size, se, theirs = peers.fit_in_r("forward", [codes], bench.folder, repeats)
        fit = whole_fit(codes, **QUICK)
        agree(fit.N.estimate, size, 0.02 * se)
        agree(fit.N.se, se, 0.01 * se)
        ours, default = race(
            partial(whole_fit, codes, **QUICK), partial(whole_fit, codes), rounds=21
        )
        yield Row(
            f"bare fit, N = {label}, T = {n_occasions}, R = {n_states}",
            ours,
            "TMB",
            theirs,
            faster=target,
        )
        forward.fit_mh(codes[:50], n_states)  # which compiles it
        began = time.perf_counter()
        agree(fit.N.estimate, forward.fit_mh(codes, n_states, merged=True), 0.5 * se)
        yield Row("the same", ours, "naive forward algorithm", time.perf_counter() - began)
        target = 1.5 if label == "100" else 1
        yield Row("the default fit of the same", default, "TMB", theirs, faster=target)
    fit, replicates = fastms.fit(individuals(100, 6, 2)), bench.size(1000)
    data_sets = [fit.simulate(seed).to_array() for seed in range(replicates)]
    size, se, theirs = peers.fit_in_r("forward", data_sets, bench.folder, 1)
    agree(fastms.fit(data_sets[0]).N.estimate, size, 0.02 * se)
    yield Row(
        "1,000 bootstrap refits, N = 100",
        *race(partial(fit.bootstrap, replicates)),
        "1,000 TMB fits",
        theirs,
        faster=250,
    )


def vgam(bench: Bench) -> Iterator[Row]:
    codes = individuals(bench.size(1e4), 6, 1)
    size, se, theirs = peers.fit_in_r("vgam", [codes], bench.folder, 3)
    ours = partial(whole_fit, codes, "Mt", conditional=True, **QUICK)
    agree(ours().N.estimate, size, 0.02 * se)
    agree(ours().N.se, se, 0.01 * se)
    yield Row(
        "conditional Mt, N = 1e4, T = 6, R = 1",
        *race(ours),
        "VGAM `posbernoulli.t`",
        theirs,
        faster=1,
    )


def size_independence(bench: Bench) -> Iterator[Row]:
    def fit_all(caught: float, n_sets: int, **unknown: float) -> Callable[[], object]:
        size = int(caught / (1 - fastms.recursions(occasions=6, **truth(6, 3)).rho))
        sets = [
            fastms.count(fastms.simulate(size, 6, **truth(6, 3), seed=i, **unknown))
            for i in range(n_sets)
        ]
        return lambda: [fastms.fit(counts) for counts in sets]

    large, small = (seconds / 10 for seconds in race(fit_all(1e9, 10), fit_all(1e3, 10)))
    yield Row("default fit from counts, n = 1e9", large, "n = 1e3", small, slower=1.5)
    large, small = race(*(fit_all(bench.size(n), 1, delta=0.8) for n in (1e7, 1e5)), rounds=3)
    yield Row("the same with 20% of states unknown, n = 1e7", large, "n = 1e5", small, slower=2)


def study(bench: Bench) -> Iterator[Row]:
    """The loop gets each data set ready-made; the study's time includes drawing its counts."""
    replicates = bench.size(1000)
    ours = partial(
        fastms.study, "two-low", ["Mh"], replicates, interval="none", starts=1, progress=False
    )
    data_sets = [as_histories(*counts) for counts in study_counts("two-low", replicates)]

    def loop() -> list[float]:
        return [forward.fit_mh(codes, 2) for codes in data_sets]

    agree(float(np.quantile(np.abs(ours().estimates() - loop()), 0.95)), 0, 0.1)
    seconds, theirs = race(ours, loop, rounds=3)
    yield Row(
        "study of Mh, 1,000 data sets, point estimates",
        seconds,
        "naive likelihood under SciPy",
        theirs,
        faster=20,
    )
