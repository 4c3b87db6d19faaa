"""The fits that real studies need, through public names alone, so that any release can run them.

`python slow_fits.py SHRINK NAME...` prints each one's warm time, log-likelihood and peak memory so
far, as JSON.
"""

import json
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

import fastms
from fastms import Model

Work = Callable[[], Any]
ENOUGH_SECONDS = 0.5  # of repeats


def truth(n_states: int, effort: float = 1) -> dict[str, Any]:
    """p from 0.15 to 0.4 times `effort`, and a 0.7 chance of staying."""
    psi = np.where(np.eye(n_states), 0.7, 0.3 / (n_states - 1))
    p = effort * np.linspace(0.15, 0.4, n_states)
    return {"p": p, "psi": psi, "alpha": np.full(n_states, 1 / n_states)}


def groups(n_groups: int, p: str, shrink: int) -> Work:
    sizes = {f"s{i}": 200 for i in range(max(n_groups // shrink, 2))}
    drawn = fastms.simulate(sizes, 6, **truth(2), seed=1)
    data = fastms.Histories(drawn.codes, drawn.freq, covariates={"site": drawn.covariates["group"]})

    def work() -> fastms.Fit:
        fit = fastms.fit(data, Model(p=p, by="site"))
        assert all(group.lower < group.upper for group in fit.groups.values())
        return fit

    return work


def covariate(shrink: int) -> Work:
    """The time includes making the `Histories`."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=10**6 // shrink)
    caught = rng.random((len(x), 6)) < expit(0.5 * x - 1)[:, None]
    seen = caught.any(axis=1)
    codes, x = caught[seen].astype(np.uint8), x[seen]
    return lambda: fastms.fit(
        fastms.Histories(codes, covariates={"x": x}), Model(p="~ x"), conditional=True
    )


def differing(size: int, n_occasions: int, shrink: int) -> Work:
    data = fastms.simulate(max(size // shrink, 100), n_occasions, **truth(2), sigma=1, seed=1)
    return partial(fastms.fit, data, Model(heterogeneity="logit-normal"))


def opened(size: int, n_occasions: int, true: dict[str, Any], shrink: int) -> Work:
    """A tenth leave at each step of a study of 40 occasions, and as many arrive."""
    leaving = 4 / n_occasions
    n_occasions = n_occasions if shrink == 1 else 10
    entry = np.append(1, np.full(n_occasions - 1, leaving))
    data = fastms.simulate(
        size, n_occasions, **true, phi=1 - leaving, entry=entry / entry.sum(), seed=1
    )
    return partial(fastms.fit, data, "JS")


SHAPES = {  # of real studies: everyone ever present, occasions, states, effort and the rest
    "dippers": (320, 7, 1, 5, {"phi": 0.55}),
    "geese": (70_000, 6, 3, 1.5, {"phi": 0.65, "sigma": 0.5}),
    "bears": (130, 65, 1, 3, {"phi": 0.97, "sigma": 0.8}),
    "salamanders": (2500, 14, 12, 1, {"phi": 0.8}),
    "finches": (400, 13, 2, 1, {"phi": 0.85, "sigma": 0.8, "delta": 0.9}),
}


def shaped(name: str, shrink: int) -> Any:
    size, n_occasions, n_states, effort, more = SHAPES[name]
    if shrink > 1:
        size, n_occasions, n_states = 300, 4, min(n_states, 2)
    entry = np.append(1, np.full(n_occasions - 1, 1 - more["phi"]))
    true = truth(n_states, effort) if n_states > 1 else {"p": 0.15 * effort}
    return fastms.simulate(size, n_occasions, **true, **more, entry=entry / entry.sum(), seed=1)


def estimating(name: str, shrink: int) -> Work:
    data = shaped(name, shrink)
    return lambda: str(fastms.estimate(data))


def report(shrink: int) -> Work:
    data = shaped("salamanders", shrink)
    return lambda: fastms.fit(data, "JS").report().to_html()


def each(shrink: int) -> Work:
    sets = [fastms.simulate(100, 6, **truth(2), seed=i) for i in range(max(100 // shrink, 2))]
    in_a_loop = lambda sets: list(map(fastms.estimate, sets))  # noqa: E731
    return partial(getattr(fastms, "estimate_each", in_a_loop), sets)


def factors(shrink: int) -> Work:
    rng, size = np.random.default_rng(1), max(50_000 // shrink, 2000)
    x, age, region = rng.normal(size=size), rng.integers(18, size=size), rng.integers(12, size=size)
    caught = rng.random((size, 4)) < expit(0.4 * x + (age - region) / 40)[:, None]
    seen = caught.any(axis=1)
    columns = {"age": [f"a{i}" for i in age[seen]], "region": [f"r{i}" for i in region[seen]]}
    data = fastms.Histories(caught[seen].astype(np.uint8), covariates=columns | {"x": x[seen]})
    return partial(fastms.fit, data, Model(p="~ time * (x + age + region)"), conditional=True)


def many_states(size: int, n_occasions: int, n_states: int, shrink: int) -> Work:
    data = fastms.simulate(size, n_occasions, **truth(n_states if shrink == 1 else 3), seed=1)
    return partial(fastms.fit, fastms.count(data), "Mh")


WORK: dict[str, Callable[[int], Work]] = {
    "groups": partial(groups, 100, "~ state"),
    "own p": partial(groups, 100, "~ state + site"),
    "covariate": covariate,
    "differing, small": partial(differing, 300, 6),
    "differing, large": partial(differing, 10**5, 10),
    "open, 40": partial(opened, 10**5, 40, truth(2, 0.3)),
    "open, 200": partial(opened, 10**4, 200, {"p": 0.015}),
    "factors": factors,
    "report": report,
    "each": each,
    **{name: partial(estimating, name) for name in SHAPES},
    "8 states": partial(many_states, 150, 6, 8),
    "20 states": partial(many_states, 10**5, 10, 20),
    "40 states": partial(many_states, 10**5, 12, 40),
}


def peak_megabytes() -> float:
    """Of this process alone: `ru_maxrss` would count its parent's too."""
    status = Path("/proc/self/status")
    if not status.exists():
        return float("nan")
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024


def measure(name: str, shrink: int) -> dict[str, float]:
    work = WORK[name](shrink)
    WORK[name](100)()  # which loads the kernels
    seconds = []
    while not seconds or sum(seconds) < ENOUGH_SECONDS / shrink:
        began = time.perf_counter()
        loglik = getattr(work(), "loglik", 0.0)
        seconds.append(time.perf_counter() - began)
    return {"seconds": statistics.median(seconds), "loglik": loglik, "memory": peak_megabytes()}


if __name__ == "__main__":
    print(json.dumps({name: measure(name, int(sys.argv[1])) for name in sys.argv[2:]}))
