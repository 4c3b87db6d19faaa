"""What the parameters' rules for starting values work with."""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.special import expit, logit

from ..._frozen import Broadcast, Floats, Ints
from ..survey import Survey

TYPICAL_STAY = 4  # periods, in an open population


@dataclass(frozen=True)
class Tally:
    """Totals from which to guess the parameters.

    Those of several data sets have five axes, as a `Scatter`'s arrays do, and `captures` four.
    """

    captures: Floats  # (T,) by occasion
    first: Floats | float = 0.0  # (R,) by recorded state
    moves: Floats | None = None  # (R, R) between neighbouring occasions
    recorded: float = 0.5  # the share of captures whose state is known
    new: Floats | None = None  # (T,) first captures


def _mean_capture(per_individual: float, n_sampled: int) -> float:
    """Return the constant p under which those caught average this many captures."""
    low, high = math.log(1e-13), math.log(0.95)
    for _ in range(14):
        p = math.exp(middle := (low + high) / 2)
        too_few = n_sampled * p < -math.expm1(n_sampled * math.log1p(-p)) * per_individual
        low, high = (middle, high) if too_few else (low, middle)
    return p


class Rough:
    """The population as M0 sees it. `latent` classes are never observed, so they start apart."""

    def __init__(self, tally: Tally, caught: Broadcast, survey: Survey, latent: bool) -> None:
        self.tally, self.caught, self.latent, self.survey = tally, caught, latent, survey
        self.n_occasions, self.n_states = survey.n_occasions, len(survey.states)
        n_sampled = self.n_occasions - len(survey.unsampled)
        self.n_periods = len(survey.periods)
        if self.n_periods > TYPICAL_STAY:
            n_sampled = max(round(n_sampled * TYPICAL_STAY / self.n_periods), 2)
        self.captures = tally.captures.sum(axis=-1).reshape(np.shape(caught))
        per_individual = np.ravel((self.captures + 0.5) / caught).tolist()
        self.p = np.reshape([_mean_capture(x, n_sampled) for x in per_individual], np.shape(caught))
        self.size = caught / -np.expm1(n_sampled * np.log1p(-self.p))
        self.per_state = self.size / self.n_states
        self.unmarked = (1 - self.p) ** np.arange(self.n_occasions)[:, None]
        n_steps = max(self.n_occasions - 1, 1) * self.n_states
        self.recaptures_per_step = (self.captures - caught + 1) / n_steps
        first = tally.first + np.ones(self.n_states)
        # Of each state, as a column that is 1 on average.
        relative = first * (self.n_states / first.sum(axis=-1, keepdims=True))
        self.commonness = np.atleast_2d(relative).swapaxes(-1, -2)
        self.moves = np.eye(self.n_states) * 3 if tally.moves is None or latent else tally.moves

    def apart(self, p: Broadcast) -> Broadcast:
        spread = self.latent and self.n_states > 1
        return expit(logit(p) + np.linspace(-1, 1, self.n_states)) if spread else p


def shares(counts: Floats) -> Floats:
    return cast(Floats, (counts + 1) / (counts.sum(axis=-1, keepdims=True) + counts.shape[-1]))


def sticky(n_states: int, weight: float) -> Floats:
    return weight * np.eye(n_states) + (1 - weight) / n_states


def movement_per_unit(per_gap: Floats, survey: Survey) -> Floats:
    if survey.movement_unit is None:
        return per_gap
    staying, steps = np.eye(len(survey.states)), survey.movement_steps[survey.between]
    return staying + (per_gap - staying) / max(float(steps.mean()), 1)


def survival_per_unit(per_gap: float, survey: Survey) -> float:
    return float(max(per_gap ** (1 / np.mean(survey.intervals)), 1e-3))


def first_arrivals(x: Rough) -> Floats:
    """Guess the arrivals as the first captures came, with more at the start, when many were there
    to be missed."""
    by_occasion = np.ones(x.n_occasions) if x.tally.new is None else x.tally.new
    new = np.add.reduceat(by_occasion, x.survey.period_starts, axis=-1, dtype=np.float64)
    new[..., 0] *= 1.5
    return shares(new + 0.1 * new.mean(axis=-1, keepdims=True))


def recaptures_by_state(x: Rough) -> Floats:
    """Return the recaptures on each occasion. Only the marked tell of p, and they are few at
    first."""
    if x.tally.new is None:
        return np.asarray(0.3 * x.per_state)
    again = x.tally.captures - x.tally.new.reshape(x.tally.captures.shape)
    return np.asarray((again[..., None] + 1) / x.n_states)


def generic_capture(survey: Survey) -> Floats:
    apart = np.linspace(-1.2, 1.2, len(survey.states)) * (len(survey.states) > 1)
    return cast(Floats, expit(logit(min(0.35, 3 / survey.n_occasions)) + apart))


@dataclass(frozen=True)
class Scatter:
    """The making of more starts, of kinds that lead to other maxima.

    Every array has five axes. The first is the start, and a parameter's own are the last.
    """

    number: Ints  # of each start
    rng: np.random.Generator
    survey: Survey
    latent: bool
    has_behaviour: bool

    @property
    def n_states(self) -> int:
        return len(self.survey.states)

    def _shape(self, own: tuple[int, ...]) -> tuple[int, ...]:
        return (*self.number.shape[: 5 - len(own)], *own)

    def normal(self, mean: Broadcast, sd: Broadcast, *shape: int) -> Floats:
        return mean + sd * self.rng.standard_normal(self._shape(shape))

    def random_rows(self, *rows: int) -> Floats:
        weights = self.rng.gamma(0.8, size=self._shape((*rows, self.n_states))) + 0.02
        return cast(Floats, weights / weights.sum(axis=-1, keepdims=True))

    def random_chance(self, mean: float, sd: float, by_state: int = 0) -> Floats:
        return cast(Floats, expit(self.normal(mean, sd, self.n_states if by_state else 1)))


def scattered_capture(p: Floats, x: Scatter) -> dict[str, Floats]:
    logits = logit(p) + x.normal(-0.3, 0.8) + x.normal(0, 0.6 + 0.9 * (x.number % 2), x.n_states)
    alpha = x.random_rows()
    if x.latent:  # in every third, one class is all but absent, and nearly always caught
        odd = np.arange(x.n_states) == x.rng.integers(x.n_states, size=x.number.shape)
        third, apart = x.number % 3 == 2, x.normal(logit(np.mean(p)), 0.5, x.n_states) + 4.0 * odd
        logits = np.where(third, apart, logits)
        alpha = np.where(third, np.where(odd, 0.01, 0.99 / max(x.n_states - 1, 1)), alpha)
    response = x.normal(0, 0.5) if x.has_behaviour else 0.0
    return {"p": expit(logits), "c": expit(logits + response), "alpha": alpha}


def scattered_movement(psi: Floats, x: Scatter) -> Floats:
    trust = 0.75 * (x.number % 4 == 3)
    scattered = trust * psi + (1 - trust) * x.random_rows(x.n_states)
    if x.n_states == 1:
        return cast(Floats, scattered)
    # With sparse captures, always moving looks like staying.
    return np.where(x.number == 0, (1 - psi) / (x.n_states - 1), scattered)


def scattered_arrivals(entry: Floats, x: Scatter) -> Floats:
    weights = entry * np.exp(x.normal(0, 0.5, entry.shape[-1]))
    weights[..., :1] *= np.exp(x.normal(0, 1))
    return cast(Floats, weights / weights.sum(axis=-1, keepdims=True))


def scattered_recording(recorded: float, x: Scatter) -> Floats:
    """The unknown captures may belong mostly to any one state."""
    chances = expit(x.normal(logit(recorded), 1, x.n_states) + 2 * (x.number % 2))
    is_chosen = np.arange(x.n_states) == (x.number // 2) % x.n_states
    return np.where(is_chosen & (x.number % 2 == 1), 0.1, chances)
