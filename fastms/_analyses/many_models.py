"""Fitting several models to one data set, where some may fail or take too long."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache, partial

from .. import _effort
from .._data.counting import as_needed
from .._data.data import Data
from .._errors import FAILURES
from .._inference.fitting import cost_of_solving, solve
from .._inference.settings import Settings
from .._inference.solution import Solution
from .._model.description import Description
from .._model.matching import needs_of
from .._optimise.analysis import Analysis
from .._threads import map_likelihoods


@dataclass(frozen=True, eq=False)
class ModelFits:
    fits: list[Solution] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)  # why, by model
    skipped: list[str] = field(default_factory=list)  # past the budget


def _solved(job: tuple[Analysis, Settings]) -> Solution | str:
    try:
        return solve(*job)
    except FAILURES as error:
        return str(error)


def fit_models(
    data: Data,
    models: Iterable[tuple[Description, Settings]],
    by: str | None,
    budget: float = math.inf,
) -> ModelFits:
    """Fit each distinct model with its settings, while the `budget` of operations lasts. The data
    are counted once for each way of splitting them, and the fits share the cores."""
    found, shared, counts = ModelFits(), dict[object, object](), cache(partial(as_needed, data))
    jobs, names, spent, threads = [], [], 0.0, None
    for model, settings in dict.fromkeys(models):
        try:
            grouped, threads = model.grouped(by), settings.threads
            own = counts(needs_of([grouped]), threads)
            analysis = Analysis.of(grouped, own, settings.conditional, threads, shared)
            cost = cost_of_solving(analysis)
        except FAILURES as error:
            found.failures[str(model)] = str(error)
            continue
        if spent + cost > budget:
            found.skipped.append(str(model))
            continue
        jobs.append((analysis, settings))
        names.append(str(model))
        spent += cost
    is_worth_threads = spent > len(jobs) * _effort.FIT_WORTH_A_THREAD
    outcomes = map_likelihoods(_solved, jobs, threads if is_worth_threads else 1)
    for name, outcome in zip(names, outcomes, strict=True):
        if isinstance(outcome, str):
            found.failures[name] = outcome
        else:
            found.fits.append(outcome)
    return found
