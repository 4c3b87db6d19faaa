"""Fits ranked by AIC, and their average."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .._data.data import Data
from .._errors import ModelError, quote
from .._frozen import Floats
from .._inference.goodness.calibrated import shows_a_wrong_model
from .._inference.goodness.pearson import PearsonTest
from .._inference.solution import Solution
from .._inference.standard_errors import Estimate
from .._inference.usability import Objection
from .._model.description import Description
from .._model.sets import differences, term_weights
from .averaging import Average

AIC, AICC = "aic", "aicc"
CLEARLY_BETTER = 4.0  # in AIC


@dataclass(frozen=True, eq=False)
class Ranked:
    fit: Solution
    score: float  # by the criterion
    delta_aic: float
    weight: float

    @property
    def gof(self) -> PearsonTest | None:
        return self.fit.goodness.test


@dataclass(frozen=True, eq=False)
class Ranking:
    """Fits of the same data under the same likelihood, best first."""

    rows: tuple[Ranked, ...]
    criterion: str

    @property
    def criterion_name(self) -> str:
        quasi = "" if self.fits[0].settings.c_hat is None else "Q"
        return quasi + ("AICc" if self.criterion == AICC else "AIC")

    @cached_property
    def averages(self) -> Average:
        scores = {row.fit: row.score for row in self.rows}
        fits = [fit for fit in averaged(self.fits) if scores[fit] < math.inf]
        return Average(fits, akaike_weights([scores[fit] for fit in fits]))

    @property
    def average(self) -> Estimate:
        return self.averages.main

    @property
    def _models(self) -> tuple[list[Description], bool]:
        return [fit.analysis.model for fit in self.fits], len(self.fits[0].analysis.data.states) > 1

    @cached_property
    def formulas(self) -> dict[str, list[str]]:
        """Return the columns that tell the models apart; none if any has a name."""
        return {} if any(x.name for x in self._models[0]) else differences(*self._models)

    @cached_property
    def term_weights(self) -> dict[str, dict[str, float]]:
        return term_weights(*self._models, [row.weight for row in self.rows])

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


def akaike_weights(scores: Sequence[float]) -> Floats:
    odds = np.exp((min(scores, default=0.0) - np.array(scores)) / 2)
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


def _ranking(fits: list[Solution], criterion: str) -> Ranking:
    scores = {fit: fit.criterion + (fit.aicc - fit.aic if criterion == AICC else 0) for fit in fits}
    if min(scores.values()) == math.inf:
        raise ModelError('The sample is too small for any AICc. Give `criterion` "aic".')
    # A tie goes to the smaller N, and not to rounding.
    fits = sorted(fits, key=lambda fit: (round(scores[fit], 6), fit.N.estimate))
    weights = akaike_weights([scores[fit] for fit in fits]).tolist()
    behind = [max(scores[fit] - scores[fits[0]], 0.0) for fit in fits]
    return Ranking(
        tuple(map(Ranked, fits, map(scores.__getitem__, fits), behind, weights)), criterion
    )


def checked_criterion(criterion: object) -> str:
    if not isinstance(criterion, str) or criterion.lower() not in (AIC, AICC):
        raise ModelError(
            f'`criterion` is "aic" or "aicc", not {quote(criterion)}. With `c_hat` those are QAIC '
            "and QAICc."
        )
    return criterion.lower()


def ranked(fits: Sequence[Solution], failures: Mapping[str, str], criterion: str = AIC) -> Compared:
    return Compared(tuple(_ranking(x, criterion) for x in comparable_sets(fits)), failures)
