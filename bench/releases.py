"""The fits that real studies need, beside the same in an earlier release."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from .cases import Bench, Row

WORKER = Path(__file__).with_name("slow_fits.py")
RELEASE = "the baseline"
TARGETS = {  # by name in the worker: what it is, and how many times faster than da7342c
    "groups": ("100 groups of N = 200, T = 6, R = 2, with every group's interval", 30),
    "own p": ('100 such groups with `p="~ state + site"`', 15),
    "covariate": ('conditional `p="~ x"`, N = 1e6, T = 6, from arrays', 8),
    "differing, small": ("logit-normal differences, N = 300, T = 6, R = 2", 30),
    "differing, large": ("logit-normal differences, N = 1e5, T = 10, R = 2", 30),
    "open, 40": ("`JS`, N = 1e5, T = 40, R = 2, p times 0.3", 10),
    "open, 200": ("`JS`, N = 1e4, T = 200, R = 1, p = 0.015", 10),
    "8 states": ("`Mh`, N = 150, T = 6, R = 8", 4),
    "20 states": ("`Mh`, N = 1e5, T = 10, R = 20", 3),
    "40 states": ("`Mh`, N = 1e5, T = 12, R = 40", 2),
}
ON_SALAMANDERS = {
    "salamanders": ("`JS` on the salamanders", 5),
    "salamanders' report": ("the same with its report", 8),
}


def _measure(python: str, name: str, bench: Bench) -> dict[str, float]:
    """From another folder, so that an earlier release does not import this checkout."""
    command = [python, str(WORKER), name, str(bench.shrink), str(bench.salamanders)]
    return json.loads(subprocess.check_output(command, cwd=bench.folder))


def _side_by_side(name: str, bench: Bench) -> tuple[dict[str, float], dict[str, float]]:
    """Ours runs before and after the baseline, so that drift hits both alike."""
    ours = _measure(sys.executable, name, bench)
    if bench.baseline is None:
        return ours, {"seconds": float("nan")}
    theirs, again = _measure(bench.baseline, name, bench), _measure(sys.executable, name, bench)
    if ours["loglik"] < theirs["loglik"] - 1e-6 - 1e-12 * abs(theirs["loglik"]):
        raise AssertionError(f"{name}: {ours['loglik']} is below the baseline's {theirs['loglik']}")
    return ours | {"seconds": (ours["seconds"] + again["seconds"]) / 2}, theirs


def real_studies(bench: Bench) -> Iterator[Row]:
    for name, (work, target) in (TARGETS | (ON_SALAMANDERS if bench.salamanders else {})).items():
        ours, theirs = _side_by_side(name, bench)
        shown = name in TARGETS
        yield Row(work, ours["seconds"], RELEASE, theirs["seconds"], faster=target, shown=shown)
        if name == "groups":
            more = _measure(sys.executable, "more groups", bench)["seconds"]
            yield Row("1,000 such groups", more, "100 groups", ours["seconds"], slower=15)
        if name == "covariate":
            yield Row("its peak memory", ours["memory"], "the allowance", 700, slower=1, unit="MB")


def _first_run(python: str, bench: Bench) -> float:
    cache = bench.folder / f"cache{time.monotonic_ns()}"
    command, began = [python, "-m", "fastms", "fit", "--example"], time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    subprocess.run(command, check=True, capture_output=True, cwd=bench.folder, env=environment)
    return time.perf_counter() - began


def first_run(bench: Bench) -> Iterator[Row]:
    if bench.shrink > 1:
        return
    pythons = [sys.executable, *filter(None, [bench.baseline])]
    turns = [[_first_run(python, bench) for python in pythons] for _ in range(3)]
    ours, theirs = [*map(median, zip(*turns, strict=True)), float("nan")][:2]
    yield Row("`fastms fit --example` with an empty cache", ours, RELEASE, theirs, slower=1)
