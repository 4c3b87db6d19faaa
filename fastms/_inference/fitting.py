"""A fit, from top to bottom."""

from collections.abc import Sequence
from dataclasses import replace

from .._data.counting import as_needed
from .._data.data import Data
from .._frozen import Floats
from .._model.description import Description
from .._model.matching import needs_of
from .._optimise.analysis import Analysis
from .._optimise.maximisation import Search, maximise
from .._threads import one_blas_thread
from .diagnosis.diagnosis import Diagnosis, diagnose
from .goodness.calibrated import Goodness
from .intervals.size_intervals import intervals_for
from .settings import Settings
from .solution import Solution

# Coefficients. Below the first BLAS keeps to one thread itself; above the second its threads pay.
SMALL_ALGEBRA, LARGE_ALGEBRA = 20, 1000
MOST_SEARCHES = 4


def prepare(data: Data, model: Description, settings: Settings) -> Analysis:
    """Count the data if the model needs no more, and build its likelihood."""
    counts = as_needed(data, needs_of([model]), settings.threads)
    return Analysis.of(model, counts, settings.conditional, settings.threads)


def cost_of_solving(analysis: Analysis) -> float:
    """Return the cost roughly, in operations: a Hessian and a few climbs."""
    size: int = analysis.design.size
    return (analysis.objective.cost + size**2) * (4 * size + 360)


def solve(analysis: Analysis, settings: Settings, higher: Floats | None = None) -> Solution:
    """Fit the model. `higher` is one more start."""
    return solve_each(analysis, [analysis], settings, higher)[0]


def solve_each(
    together: Analysis,
    apart: Sequence[Analysis],
    settings: Settings,
    higher: Floats | None = None,
    n_searches: int = 1,
) -> list[Solution]:
    """Climb, diagnose and find the intervals, for the data sets of `together`. `apart` has each
    one's own analysis.

    If a profile stumbles on ground higher than the supposed maximum, that data set begins again
    with a start there. If that keeps happening, it is flagged.
    """
    with one_blas_thread(SMALL_ALGEBRA < together.design.size < LARGE_ALGEBRA):
        searches = maximise(together, settings.starts, settings.seed, higher)
        diagnoses = map(diagnose, apart, searches)
        tests = [Goodness(diagnosis, settings.threads) for diagnosis in diagnoses]
        fits = _with_intervals(together, tests, searches, settings)
    for i, (analysis, fit) in enumerate(zip(apart, fits, strict=True)):
        if (higher := fit.intervals.higher) is None:
            continue
        if n_searches < MOST_SEARCHES:
            [fits[i]] = solve_each(analysis, [analysis], settings, higher, n_searches + 1)
        else:
            unsettled = replace(fit.diagnosis, has_many_maxima=True)
            fits[i] = replace(
                fit, diagnosis=unsettled, goodness=replace(fit.goodness, diagnosis=unsettled)
            )
    return fits


def _overdispersed(goodness: Goodness, settings: Settings) -> tuple[Diagnosis, Settings]:
    if settings.c_hat == "gof":
        settings = replace(settings, c_hat=goodness.c_hat)
    if isinstance(settings.c_hat, float):
        return replace(goodness.diagnosis, c_hat=settings.c_hat), settings
    return goodness.diagnosis, settings


def _with_intervals(
    analysis: Analysis,
    tests: Sequence[Goodness],
    searches: Sequence[Search],
    settings: Settings,
) -> list[Solution]:
    inflated, own_settings = zip(*(_overdispersed(x, settings) for x in tests), strict=True)
    intervals = intervals_for(analysis, inflated, searches, settings)
    return list(map(Solution, inflated, searches, own_settings, intervals, tests))


def with_settings(fit: Solution, settings: Settings) -> Solution:
    """Return the same maximum, with other intervals."""
    return _with_intervals(fit.analysis, [fit.goodness], [fit.search], settings)[0]


def solution_at(analysis: Analysis, search: Search, settings: Settings) -> Solution:
    """Return the fit at a maximum that has been found already."""
    goodness = Goodness(diagnose(analysis, search), settings.threads)
    return _with_intervals(analysis, [goodness], [search], settings)[0]
