"""Fits ranked by AIC, and their average."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .._data.data import Data
from .._frozen import Floats
from .._inference.goodness.calibrated import shows_a_wrong_model
from .._inference.goodness.pearson import PearsonTest
from .._inference.solution import Solution
from .._inference.standard_errors import Estimate, log_scale_limits, normal_quantile
from .._inference.usability import Objection

CLEARLY_BETTER = 4.0  # in AIC


@dataclass(frozen=True, eq=False)
class Ranked:
    fit: Solution
    delta_aic: float
    weight: float

    @property
    def gof(self) -> PearsonTest | None:
        return self.fit.goodness.test


@dataclass(frozen=True, eq=False)
class Ranking:
    """Fits of the same data under the same likelihood, best first."""

    rows: tuple[Ranked, ...]
    average: Estimate

    @property
    def fits(self) -> list[Solution]:
        return [row.fit for row in self.rows]

    @property
    def has_average(self) -> bool:
        weight = sum(row.weight for row in self.rows if can_be_averaged(row.fit))
        return can_be_averaged(self.fits[0]) or weight >= 0.5

    @property
    def objection(self) -> Objection | None:
        if not self.has_average:
            return Objection.NO_AVERAGE
        is_wrong = shows_a_wrong_model(self.leader.goodness.test, self.leader.c_hat)
        return Objection.WRONG_MODEL if is_wrong else None

    @property
    def leader(self) -> Solution:
        """The fit that a report describes: the best of those averaged, if the average is of use."""
        return averaged(self.fits)[0] if self.has_average else self.fits[0]


@dataclass(frozen=True, eq=False)
class Compared:
    rankings: tuple[Ranking, ...]  # the first keeps the states, if any does
    failures: Mapping[str, str]  # why, by model

    @property
    def usable(self) -> bool:
        return self.rankings[0].objection is None

    @property
    def read(self) -> Data:
        return self.rankings[0].fits[0].analysis.read


class Basis(NamedTuple):
    """What fits must share for AIC to compare them. Rankings are sorted by it."""

    drops_states: bool
    survival_only: bool
    conditional: bool
    by: str
    is_by_period: bool
    minus_n_caught: int
    minus_n_states: int


def basis_of(fit: Solution) -> Basis:
    matched = fit.analysis.matched
    by = "" if fit.conditional else matched.model.by or ""
    n_caught, n_states = matched.read.n_caught, len(matched.read.states)
    likelihood = matched.drops_states, fit.survival_only, fit.conditional
    return Basis(*likelihood, by, matched.is_by_period, -n_caught, -n_states)


def comparable_sets(fits: Sequence[Solution]) -> list[list[Solution]]:
    return [list(alike) for _, alike in groupby(sorted(fits, key=basis_of), basis_of)]


def akaike_weights(fits: Sequence[Solution]) -> Floats:
    aic = np.array([fit.criterion for fit in fits])
    odds = np.exp((aic.min() - aic) / 2)
    weights: Floats = odds / odds.sum()
    return weights


def runs_away(fit: Solution) -> bool:
    """Say whether the data leave its N all but undetermined, as where a mixture has a class that is
    hardly ever caught. The rule is that of the standard error, whichever interval was asked for."""
    size = fit.N
    return size.se > size.estimate / 2


def can_be_averaged(fit: Solution) -> bool:
    return fit.usable and not runs_away(fit)


def averaged(fits: Sequence[Solution]) -> list[Solution]:
    """The usable fits whose N means what the best one's does: a super-population, or not."""
    usable = list(filter(can_be_averaged, fits))
    return [fit for fit in usable if fit.analysis.model.is_open == usable[0].analysis.model.is_open]


def average(fits: Sequence[Solution]) -> Estimate:
    if not fits or fits[0].survival_only:
        return Estimate(math.nan, math.nan, math.nan, math.nan, "lognormal")
    weights, sizes = akaike_weights(fits), np.array([fit.N.estimate for fit in fits])
    z, caught = normal_quantile(fits[0].level), fits[0].n_caught
    # A fit at N = n has no standard error, but it is not certain: its interval gives it one.
    errors = np.array([(x.N.upper - caught) / z if math.isnan(x.N.se) else x.N.se for x in fits])
    mean = max(float(weights @ sizes), caught)
    counted = weights > 1e-12
    se = math.sqrt(weights[counted] @ (errors**2 + (sizes - mean) ** 2)[counted])
    if mean - caught < 0.05 * se:  # the log-normal interval shrinks to nothing as f0 goes to 0
        return Estimate(mean, se, caught, mean + z * se, "normal")
    lower, upper = log_scale_limits(mean - caught, se, z, "lognormal") if se > 0 else [np.nan] * 2
    return Estimate(mean, se, caught + lower, caught + upper, "lognormal")


def _ranking(fits: list[Solution]) -> Ranking:
    # A tie goes to the smaller N, and not to rounding.
    fits = sorted(fits, key=lambda fit: (round(fit.criterion, 6), fit.N.estimate))
    rows = tuple(
        Ranked(fit, max(fit.criterion - fits[0].criterion, 0.0), float(weight))
        for fit, weight in zip(fits, akaike_weights(fits), strict=True)
    )
    return Ranking(rows, average(averaged(fits)))


def ranked(fits: Sequence[Solution], failures: Mapping[str, str]) -> Compared:
    return Compared(tuple(map(_ranking, comparable_sets(fits))), failures)
