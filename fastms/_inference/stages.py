"""A fit, from top to bottom."""

from dataclasses import replace

from .._counting.loading import load
from .._frozen import Floats
from .._likelihood.analysis import Analysis
from .._model.description import Description
from .._model.matching import needs_of
from .._threads import one_blas_thread
from .diagnosis import Diagnosis, diagnose
from .intervals import intervals_for
from .pearson import overdispersion
from .search import Search, maximise
from .settings import Settings
from .solution import Solution

# Coefficients. Below the first BLAS keeps to one thread itself; above the second its threads pay.
SMALL_ALGEBRA, LARGE_ALGEBRA = 20, 1000
MOST_SEARCHES = 4


def prepare(source: object, model: Description, settings: Settings, **options: object) -> Analysis:
    """Read, count and build."""
    data = load(source, needs_of([model]), settings.threads, **options)
    return Analysis.of(model, data, settings.conditional, settings.threads)


def cost_of_solving(analysis: Analysis) -> float:
    """Roughly, in operations: a Hessian and a few climbs."""
    size: int = analysis.design.size
    return (analysis.objective.cost + size**2) * (4 * size + 360)


def solve(
    analysis: Analysis,
    settings: Settings,
    higher: Floats | None = None,
    search: Search | None = None,
) -> Solution:
    """Climb, unless the `search` is given; diagnose; and find the intervals. If a profile stumbles
    on ground higher than the supposed maximum, begin again with a start there. If that keeps
    happening, flag it."""
    with one_blas_thread(SMALL_ALGEBRA < analysis.design.size < LARGE_ALGEBRA):
        for _ in range(MOST_SEARCHES):
            if search is None or higher is not None:
                search = maximise(analysis, settings.starts, settings.seed, higher)
            solution = _with_intervals(diagnose(analysis, search), search, settings)
            higher = solution.intervals.higher
            if higher is None:
                return solution
    return replace(solution, diagnosis=replace(solution.diagnosis, is_wild=True))


def _with_intervals(diagnosis: Diagnosis, search: Search, settings: Settings) -> Solution:
    if settings.c_hat == "gof":
        settings = replace(settings, c_hat=overdispersion(diagnosis))
    if isinstance(settings.c_hat, float):
        diagnosis = replace(diagnosis, c_hat=settings.c_hat)
    return Solution(diagnosis, search, settings, intervals_for(diagnosis, search, settings))


def with_settings(fit: Solution, settings: Settings) -> Solution:
    """The same maximum, with other intervals."""
    return _with_intervals(fit.diagnosis, fit.search, settings)
