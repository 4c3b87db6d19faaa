"""What a model needs to know of the data."""

from dataclasses import dataclass, replace

import numpy as np

from .._errors import ModelError, listing, quote
from .._frozen import Bools, Floats, Ints
from .interactions import Overlaps
from .strata import ONE_STRATUM, Strata


@dataclass(frozen=True)
class Survey:
    n_occasions: int
    states: tuple[str, ...]
    unsampled: tuple[int, ...] = ()
    strata: Strata = ONE_STRATUM
    columns: tuple[str, ...] = ()
    has_unknown: bool = False  # some captures have no state
    periods: tuple[int, ...] = ()  # the occasions in each, for an open model
    intervals: tuple[float, ...] = ()
    moves_within: bool = True
    movement_unit: float | None = None  # the time that ψ is per, if movement follows the gaps
    binned: bool = False  # the states are bins of a measurement, labelled by their midpoints
    survival_only: bool = False  # each first capture is given
    first_unknown: bool = False  # and some of those have no state
    beta_law: bool = False  # of individual differences, in place of the logit-normal
    steady_transients: bool = False  # equally many come in every period
    overlaps: Overlaps | None = None  # if the occasions are lists that interact

    @property
    def by_covariates(self) -> "Survey":
        """Return the survey with the strata that the formulas see, which cohorts do not split."""
        return (
            self if self.strata.cohorts is None else replace(self, strata=self.strata.cohorts.base)
        )

    @property
    def values(self) -> Floats:
        """Return the states' labels as numbers; NaN if they are not."""
        try:
            return np.array(self.states, dtype=np.float64)
        except ValueError:
            return np.full(len(self.states), np.nan)

    def require_values(self) -> None:
        if not np.isfinite(self.values).all() or len(set(self.values)) < max(len(self.states), 3):
            raise ModelError(
                "An AR(1) needs three or more states that are values of a measurement, and these "
                f"are {listing(self.states)}. Read the measured column as `state`, with `bins`."
            )

    @property
    def period(self) -> Ints:
        """Return (T,): of each occasion, from 0."""
        return np.repeat(np.arange(len(self.periods)), self.periods)

    @property
    def between(self) -> Bools:
        """Return (T − 1,): the steps from one period to the next."""
        return np.diff(self.period) > 0

    @property
    def movement_steps(self) -> Floats:
        """Return (T − 1,): how many times ψ applies from each occasion to the next."""
        steps = np.ones(self.n_occasions - 1)
        if self.movement_unit is not None:
            steps[self.between] = np.round(np.array(self.intervals) / self.movement_unit, 9)
        return steps

    @property
    def period_starts(self) -> Ints:
        return np.cumsum([0, *self.periods[:-1]])

    def opened(
        self, periods: tuple[int, ...] | None, intervals: tuple[float, ...] | None
    ) -> "Survey":
        """Return the survey of an open population. Without `periods`, each occasion is one."""
        periods = periods or (1,) * self.n_occasions
        if len(periods) < 2:
            raise ModelError("An open population needs at least two periods, and there is one.")
        return replace(self, periods=periods, intervals=intervals or (1.0,) * (len(periods) - 1))

    @property
    def sampled(self) -> Bools:
        """Return (strata, T), or (1, T) where all had the same occasions."""
        sampled = np.ones((len(self.strata.skipped) or 1, self.n_occasions), dtype=bool)
        for row, skipped in zip(sampled, self.strata.skipped or [()], strict=True):
            row[[t - 1 for t in (*self.unsampled, *skipped)]] = False
        return sampled

    @property
    def sampled_periods(self) -> Bools:
        return np.logical_or.reduceat(self.sampled.any(axis=0), self.period_starts)

    def state(self, label: str, context: str) -> int:
        if label not in self.states:
            raise ModelError(
                f"{context} names {quote(label)}, but the states are {listing(self.states)}."
            )
        return self.states.index(label)
