"""Fitting several models to one data set, where some may fail or take too long."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from .._data.data import Data
from .._errors import FAILURES
from .._inference.fitting import cost_of_solving, prepare, solve
from .._inference.settings import Settings
from .._inference.solution import Solution
from .._model.description import Description


@dataclass(frozen=True, eq=False)
class ModelFits:
    fits: list[Solution] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)  # why, by model
    skipped: list[str] = field(default_factory=list)  # past the budget


def fit_models(
    data: Data,
    models: Iterable[tuple[Description, Settings]],
    by: str | None,
    budget: float = math.inf,
) -> ModelFits:
    """Fit each distinct model with its settings, while the `budget` of operations lasts."""
    found = ModelFits()
    for model, settings in dict.fromkeys(models):
        try:
            analysis = prepare(data, model.grouped(by), settings)
            if (cost := cost_of_solving(analysis)) > budget:
                found.skipped.append(str(model))
                continue
            budget -= cost
            found.fits.append(solve(analysis, settings))
        except FAILURES as error:
            found.failures[str(model)] = str(error)
    return found
