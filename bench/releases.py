"""The analyses that people wait for, beside the same in an earlier release."""

import json
import math
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from .cases import Bench, Row

WORKER = Path(__file__).with_name("slow_fits.py")
RELEASE = "the baseline"
FITS = {  # by name in the worker: what it is, and how many times faster than 9958aae it should be
    "groups": ("100 groups of N = 200, T = 6, R = 2, with every group's interval", 1),
    "own p": ('100 such groups with `p="~ state + site"`', 1),
    "differing, small": ("logit-normal differences, N = 300, T = 6, R = 2", 1),
    "differing, large": ("logit-normal differences, N = 1e5, T = 10, R = 2", 1),
    "open, 40": ("`JS`, N = 1e5, T = 40, R = 2, p times 0.3", 1),
    "open, 200": ("`JS`, N = 1e4, T = 200, R = 1, p = 0.015", 1),
    "8 states": ("`Mh`, N = 150, T = 6, R = 8", 1),
    "20 states": ("`Mh`, N = 1e5, T = 10, R = 20", 1),
    "40 states": ("`Mh`, N = 1e5, T = 12, R = 40", 1),
    "factors": ('conditional `p="~ time * (x + age + region)"`, N = 50,000, 120 coefficients', 10),
    "covariate": ('conditional `p="~ x"`, N = 1e6, T = 6, from arrays', 1),
}
ANSWERS = {
    "dippers": ("`estimate`, open, N = 320, T = 7", 5),
    "geese": ("`estimate`, open, N = 70,000, T = 6, R = 3", 10),
    "bears": ("`estimate`, open, N = 130, T = 65", 10),
    "finches": ("`estimate`, open, N = 400, T = 13, R = 2, a tenth of states unknown", 10),
    "salamanders": ("`estimate`, open, N = 2,500, T = 14, R = 12", 10),
    "report": ("`JS` on that study, with its check and report", 5),
    "each": ("`estimate_each`, 100 data sets of N = 100, T = 6, R = 2", 10),
}


def _measure(python: str, names: list[str], bench: Bench) -> dict[str, dict[str, float]]:
    """From another folder, so that an earlier release does not import this checkout."""
    command = [python, str(WORKER), str(bench.shrink), *names]
    return json.loads(subprocess.check_output(command, cwd=bench.folder))


def _side_by_side(works: dict[str, tuple[str, int]], bench: Bench) -> Iterator[Row]:
    ours = _measure(sys.executable, list(works), bench)
    earlier = _measure(bench.baseline, list(works), bench) if bench.baseline else {}
    for name, (work, target) in works.items():
        theirs = earlier.get(name, {"seconds": math.nan, "loglik": -math.inf})
        if ours[name]["loglik"] < theirs["loglik"] - 1e-6 - 1e-12 * abs(theirs["loglik"]):
            raise AssertionError(f"{name}: the maximum is below the baseline's")
        yield Row(work, ours[name]["seconds"], RELEASE, theirs["seconds"], faster=target)
        if name == "covariate":
            yield Row("its peak memory", ours[name]["memory"], unit="MB")


def real_studies(bench: Bench) -> Iterator[Row]:
    return _side_by_side(FITS, bench)


def real_answers(bench: Bench) -> Iterator[Row]:
    return _side_by_side(ANSWERS, bench)
