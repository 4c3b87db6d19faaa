"""How well each model did over a study's replicates."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from .._errors import ModelError, quote
from .._frozen import Floats, FrozenMap, read_only

ESTIMATE, LOWER, UPPER = range(3)


@dataclass
class Outcomes:
    """One model's results in one chunk."""

    values: dict[str, Floats]  # by quantity: (replicates, 3), NaN where the fit failed
    truth: dict[str, float] = field(default_factory=dict)
    n_flagged: int = 0
    error: str | None = None  # why the first failure failed

    @property
    def nothing(self) -> Floats:
        """Return NaN for a quantity that no replicate gave."""
        return np.full_like(next(iter(self.values.values())), math.nan)


@dataclass(frozen=True)
class Summary:
    """How one model estimated one quantity at one point of the grid.

    Each `_mcse` is a Monte Carlo standard error. Unbounded estimates are left out of the
    mean, bias, sd and rmse, but count in the median and the coverage. A fit that gives a
    quantity no interval counts as missing it.
    """

    setting: Mapping[str, object]  # the grid's values
    model: str
    quantity: str
    truth: float  # nan where the scenario has none for this parameter
    replicates: int
    n_failed: int
    n_unbounded: int
    n_flagged: int
    mean: float
    median: float
    bias: float
    bias_mcse: float
    sd: float
    sd_mcse: float
    rmse: float
    rmse_mcse: float
    coverage: float
    coverage_mcse: float
    width: float  # the median length of the interval


def _mean_and_error(values: Floats) -> tuple[float, float]:
    if len(values) < 2:
        return float(values[0]) if len(values) else math.nan, math.nan
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))


def _root_and_error(squares: Floats) -> tuple[float, float]:
    mean, error = _mean_and_error(squares)
    return math.sqrt(mean), error / (2 * math.sqrt(mean)) if mean > 0 else math.nan


def _statistics(values: Floats, truth: float) -> dict[str, Any]:
    fitted = values[~np.isnan(values[:, ESTIMATE])]
    bounded = fitted[np.isfinite(fitted[:, ESTIMATE]), ESTIMATE]
    mean, mean_error = _mean_and_error(bounded)
    squares = (bounded - mean) ** 2 * len(bounded) / max(len(bounded) - 1, 1)
    sd = _root_and_error(squares if len(bounded) > 1 else squares[:0])
    rmse = _root_and_error((bounded - truth) ** 2)
    widths = fitted[:, UPPER] - fitted[:, LOWER]
    widths = widths[~np.isnan(widths)]
    covered = (fitted[:, LOWER] <= truth) & (truth <= fitted[:, UPPER])
    testable = len(widths) and not math.isnan(truth)
    coverage = _mean_and_error(covered.astype(np.float64) if testable else widths[:0])
    return {
        "truth": truth,
        "replicates": len(values),
        "n_failed": len(values) - len(fitted),
        "n_unbounded": len(fitted) - len(bounded),
        "mean": mean,
        "median": float(np.median(fitted[:, ESTIMATE])) if len(fitted) else math.nan,
        "bias": mean - truth,
        "bias_mcse": math.nan if math.isnan(truth) else mean_error,
        **dict(zip(("sd", "sd_mcse", "rmse", "rmse_mcse"), (*sd, *rmse), strict=True)),
        "coverage": coverage[0],
        "coverage_mcse": coverage[1],
        "width": float(np.median(widths)) if len(widths) else math.nan,
    }


Key = tuple[int, str, str]  # a position in the grid, a model and a quantity


@dataclass(frozen=True, eq=False)
class Summaries:
    settings: tuple[Mapping[str, object], ...]
    models: tuple[str, ...]
    errors: Mapping[str, str]
    rows: dict[Key, Summary]
    by_replicate: dict[Key, Floats]

    def __iter__(self) -> Iterator[Summary]:
        return iter(self.rows.values())

    def _key(self, model: object, quantity: str, setting: int) -> Key:
        key = setting, self.models[0] if model is None else str(model), quantity
        if key not in self.rows:
            raise ModelError(
                f"This study has no {quote(quantity)} under {quote(key[1])} at setting {setting}."
            )
        return key

    def summary(self, model: object = None, quantity: str = "N", setting: int = 0) -> Summary:
        return self.rows[self._key(model, quantity, setting)]

    def estimates(self, model: object = None, quantity: str = "N", setting: int = 0) -> Floats:
        return read_only(self.by_replicate[self._key(model, quantity, setting)])


@dataclass(frozen=True)
class GridPoint:
    setting: Mapping[str, object]
    true_size: int
    chunks: list[dict[str, Outcomes]]  # each by model


def summarised(points: list[GridPoint]) -> Summaries:
    models = tuple(points[0].chunks[0])
    rows, by_replicate = {}, {}
    errors: dict[str, str] = {}
    for (i, point), model in product(enumerate(points), models):
        parts = [chunk[model] for chunk in point.chunks]
        truth = {name: x for part in parts for name, x in part.truth.items()}
        truth.setdefault("N", float(point.true_size))
        n_flagged = sum(part.n_flagged for part in parts)
        for name in dict.fromkeys(name for part in parts for name in part.values):
            values = np.vstack([x.values.get(name, x.nothing) for x in parts])
            by_replicate[i, model, name] = values[:, ESTIMATE].copy()
            found = _statistics(values, truth.get(name, math.nan))
            setting = FrozenMap(point.setting)
            rows[i, model, name] = Summary(setting, model, name, n_flagged=n_flagged, **found)
        if why := next((part.error for part in parts if part.error), None):
            errors.setdefault(model, why)
    settings = tuple(FrozenMap(point.setting) for point in points)
    return Summaries(settings, models, FrozenMap(errors), rows, by_replicate)
