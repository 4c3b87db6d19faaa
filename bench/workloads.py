"""Simulated data for the benchmarks, and a stopwatch."""

import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from fastms.kernels.likelihood import log_likelihood, workspace
from numpy.typing import NDArray

import fastms
from fastms._simulation.replicates import draw_chunk, plan_chunks
from fastms._simulation.scenario import as_scenario

PATIENCE = 2.0  # seconds of repeats


def truth(n_occasions: int, n_states: int, effort: float = 1) -> dict[str, Any]:
    """p from 0.15 to 0.4 times `effort`, and a 0.7 chance of staying."""
    p = effort * np.tile(np.linspace(0.15, 0.4, n_states), (n_occasions, 1))
    psi = np.where(np.eye(n_states), 0.7, 0.3 / (n_states - 1)) if n_states > 1 else np.ones((1, 1))
    return {
        "p": p,
        "c": p,
        "psi": np.tile(psi, (n_occasions - 1, 1, 1)),
        "alpha": np.full(n_states, 1 / n_states),
    }


def individuals(size: float, n_occasions: int, n_states: int, seed: int = 1) -> NDArray[np.uint8]:
    """A row for each individual caught, in random order."""
    codes = fastms.simulate(
        int(size), n_occasions, **truth(n_occasions, n_states), seed=seed
    ).to_array()
    return codes[np.random.default_rng(seed).permutation(len(codes))]


def many_rows(n_rows: int, n_occasions: int, n_states: int) -> NDArray[np.uint8]:
    """Exactly `n_rows` rows, resampled from a smaller simulation."""
    pool = individuals(min(n_rows, 200_000), n_occasions, n_states)
    return pool[np.random.default_rng(0).integers(len(pool), size=n_rows)]


def study_counts(name: str, replicates: int) -> Iterator[tuple[Any, Any]]:
    """z and n of the very data sets that `study` draws with its default seed."""
    scenario = as_scenario(name)[0]
    for chunk in plan_chunks([scenario], {}, replicates, 1):
        yield from zip(*draw_chunk(chunk)[:2], strict=True)


def as_histories(z: Any, n: Any) -> NDArray[np.uint8]:
    """Some histories with these sufficient statistics, and so with the same likelihood."""
    codes = np.zeros((z.sum(), len(z)), dtype=np.uint8)
    unused = n.copy()
    for row, event in zip(codes, np.repeat(np.arange(z.size), z.ravel()), strict=True):
        t, r = divmod(event, z.shape[1])
        row[t] = r + 1
        while len(onward := np.argwhere(unused[t, :, r])):
            unused[t, onward[0, 0], r, onward[0, 1]] -= 1
            t, r = onward[0]
            row[t] = r + 1
    return codes


def bare_kernel(counts: fastms.Counts, size: float, with_gradient: bool) -> Callable[[], float]:
    shape = counts.z.shape
    parameters: Any = tuple(truth(*shape).values())
    statistics: Any = tuple(x.astype(np.float64) for x in (counts.z, counts.n, counts.v))
    gradient: Any = tuple(map(np.zeros_like, parameters))
    return partial(
        log_likelihood,
        statistics,
        float(size),
        parameters,
        gradient,
        workspace(*shape),
        with_gradient,
    )


def whole_fit(codes: NDArray[np.uint8], model: Any = "Mh", **settings: Any) -> fastms.Fit:
    """From the array to the standard error of N and of every parameter."""
    fit = fastms.fit(codes, model, **settings)
    assert fit.parameters
    return fit


def race(*runners: Callable[[], object], rounds: int = 9) -> list[float]:
    """Median seconds per call. The runners take turns, so that drift hits them alike. Slow ones
    get fewer `rounds`."""
    loops, seconds = [], []
    for runner in runners:
        runner()  # compile, and fill the caches
        began = time.perf_counter()
        runner()
        seconds.append([time.perf_counter() - began])
        loops.append(max(int(0.03 / seconds[-1][0]), 1))
    for _ in range(min(rounds - 1, int(PATIENCE / sum(first for (first,) in seconds)))):
        for runner, n_loops, times in zip(runners, loops, seconds, strict=True):
            began = time.perf_counter()
            for _ in range(n_loops):
                runner()
            times.append((time.perf_counter() - began) / n_loops)
    return [statistics.median(times) for times in seconds]
