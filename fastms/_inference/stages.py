"""A fit, from top to bottom."""

from dataclasses import replace
from typing import Any

from .._likelihood.analysis import Analysis
from .._likelihood.sample import count_for, load
from .._model.specification import Mixture, Model
from .._threads import one_blas_thread
from .diagnosis import diagnose
from .intervals import Intervals
from .pearson import overdispersion
from .search import maximise
from .settings import Settings
from .solution import Solution

# Coefficients. Below the first BLAS keeps to one thread itself; above the second its threads pay.
SMALL_ALGEBRA, LARGE_ALGEBRA = 20, 1000


def prepare(source: Any, model: Model | Mixture, settings: Settings, **options: Any) -> Analysis:
    conditional, threads = settings.conditional, settings.threads
    data = load(source, [model], threads, **options)  # read
    sample = count_for(model, data, conditional, threads)  # count
    return Analysis(sample, conditional, threads)  # build


def solve(analysis: Analysis, settings: Settings) -> Solution:
    with one_blas_thread(SMALL_ALGEBRA < analysis.design.size < LARGE_ALGEBRA):
        return _solve(analysis, settings)


def _solve(analysis: Analysis, settings: Settings) -> Solution:
    higher = None
    for _ in range(4):  # a profile can stumble on higher ground; then start again from there
        search = maximise(analysis, settings.starts, settings.seed, higher)  # climb
        diagnosis = diagnose(analysis, search)  # diagnose
        c_hat = overdispersion(diagnosis) if settings.c_hat == "gof" else settings.c_hat
        intervals = Intervals(
            diagnosis, search, replace(settings, c_hat=c_hat) if c_hat else settings
        )  # interval
        if (higher := intervals.higher) is None:
            break
    return Solution(intervals)


def with_settings(fit: Solution, settings: Settings) -> Solution:
    """The same maximum, with other intervals."""
    return Solution(Intervals(fit._diagnosis, fit._intervals.search, settings))
