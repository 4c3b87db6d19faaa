"""One answer from several models: the number present at one time, and its envelope.

The envelope spans every N at which some candidate's −2ℓ(N) + 2k is within z² of the lowest AIC. So
a candidate that is Δ behind in AIC contributes its own profile interval at z² − Δ in place of z².
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import _effort
from .._frozen import Floats
from .._inference import occupancy
from .._inference.diagnosis.diagnosis import Size
from .._inference.intervals.profile import Limits, Profile
from .._inference.intervals.profile_curve import logliks_at
from .._inference.solution import Solution
from .._inference.standard_errors import Estimate, log_scale_limits, size_se
from .._optimise.tolerances import clearly_above, is_too_blurred_to_profile

ENVELOPE, ROUGH_ENVELOPE = "envelope", "wald-envelope"
EVALUATIONS = 150  # roughly, for the two limits of one number


@dataclass(frozen=True, eq=False)
class Numbers:
    """Of individuals present at one time."""

    mean: Estimate  # over the periods
    groups: dict[str, Estimate]  # each one's mean
    periods: tuple[Estimate, ...]  # empty under a closed model


class _Wanted(NamedTuple):
    size: Size
    se: float
    least: float  # the number caught


def _wanted(fit: Solution) -> tuple[list[_Wanted], list[_Wanted]]:
    """Return the total and each group, at one time; and the total in each period."""
    diagnosis = fit.diagnosis
    if not fit.analysis.model.is_open:
        return [_Wanted(x, size_se(diagnosis, x), x.caught) for x in diagnosis.sizes], []
    means, periods = [], []
    is_sampled = fit.analysis.design.survey.sampled_periods
    # With no recaptures, everyone may have been caught and then left, or hardly anyone caught.
    is_blind = fit.analysis.data.n_captures == fit.n_caught
    for whole in diagnosis.sizes:
        known = replace(whole, unbounded=True) if is_blind else whole
        *by_period, mean = occupancy.sizes_present(diagnosis, known)
        caught = occupancy.caught_by_period(fit.analysis, whole)
        means.append(_Wanted(*mean, float(caught[is_sampled].mean())))
        if whole is diagnosis.total:
            periods = [_Wanted(*x, n) for x, n in zip(by_period, caught.tolist(), strict=True)]
    return means, periods


def _by_wald(wanted: _Wanted, z: float) -> Limits:
    if not (wanted.size.regular and math.isfinite(wanted.se)):
        return Limits(0.0, math.inf)
    return Limits(*log_scale_limits(wanted.size.missed, wanted.se, z, "wald"))


def _at_least(x: Estimate, least: float) -> Estimate:
    return Estimate(
        max(x.estimate, least), x.se, max(x.lower, least), max(x.upper, least), x.method
    )


def _estimates(
    wanted: Sequence[_Wanted], limits: Iterable[tuple[float, float]], method: str
) -> list[Estimate]:
    estimates = []
    for (size, se, least), (lower, upper) in zip(wanted, limits, strict=True):
        se = math.inf if size.unbounded else se
        found = Estimate(size.estimate, se, size.caught + lower, size.caught + upper, method)
        estimates.append(_at_least(found, least))
    return estimates


def _as_numbers(fit: Solution, means: list[Estimate], periods: list[Estimate]) -> Numbers:
    groups = dict(zip(fit.analysis.strata.groups, means[1:], strict=True))
    return Numbers(means[0], groups, tuple(periods))


def estimates_alone(fit: Solution) -> Numbers:
    found = (_estimates(x, [(math.nan, math.nan)] * len(x), "none") for x in _wanted(fit))
    return _as_numbers(fit, *found)


class ProfileLimits:
    """Finds the candidates' limits: by their profiles while the effort lasts, and then by Wald's
    approximation."""

    def __init__(self) -> None:
        self.budget = _effort.CANDIDATES
        self.higher: Floats | None = None  # a θ above the last fit's supposed maximum

    def _can_afford(self, fit: Solution, n_numbers: int) -> bool:
        cost = EVALUATIONS * n_numbers * (fit.analysis.objective.cost + fit.n_params**2)
        if cost > self.budget / 3 or is_too_blurred_to_profile(fit.loglik):
            return False
        self.budget -= cost
        return True

    def _limited(self, profile: Profile, fit: Solution, wanted: list[_Wanted]) -> list[Estimate]:
        if not wanted or not self._can_afford(fit, len(wanted)):
            return _estimates(wanted, (_by_wald(x, profile.z[0]) for x in wanted), ROUGH_ENVELOPE)
        sizes, errors = [x.size for x in wanted], [x.se for x in wanted]
        if not sizes[0].period:
            return _estimates(wanted, profile.limits(sizes, errors), ENVELOPE)
        is_mean = sizes[0].period > len(fit.analysis.design.survey.periods)
        restarted = is_mean and len(sizes) <= _effort.FEW_POPULATIONS + 1
        return _estimates(wanted, profile.limits_of_present(sizes, errors, restarted), ENVELOPE)

    def numbers(self, fit: Solution, z: float) -> Numbers:
        profile, (means, periods) = Profile(fit.analysis, [fit.search], [z]), _wanted(fit)
        profile.branches.budget[:] = _effort.RESTARTING_A_CANDIDATE
        found = self._limited(profile, fit, means)
        if "entry" in fit.analysis.design.index:
            by_period = self._limited(profile, fit, periods)
        else:  # closed, or steady: every period is like the mean
            by_period = [_at_least(found[0], x.least) for x in periods]
        [(loglik, theta)] = profile.branches.highest
        self.higher = theta if loglik > clearly_above(fit.loglik) else None
        return _as_numbers(fit, found, by_period)


def curve(fit: Solution, numbers: Floats) -> tuple[Floats, Floats]:
    """Return those of the ascending `numbers` that it allows, and twice its profile's fall
    there."""
    mean = _wanted(fit)[0][0]
    at = np.unique(np.maximum(numbers, mean.least))
    branches = Profile(fit.analysis, [fit.search], [3.0]).branches
    return at, 2 * (fit.loglik - logliks_at(branches, mean.size, at - mean.size.caught))


def _spanning(best: Estimate, others: Iterable[Estimate]) -> Estimate:
    parts = [best, *others]
    is_rough = any(x.method == ROUGH_ENVELOPE for x in parts)
    lower, upper = min(x.lower for x in parts), max(x.upper for x in parts)
    return replace(best, lower=lower, upper=upper, method=ROUGH_ENVELOPE if is_rough else ENVELOPE)


def envelope(best: Numbers, others: Sequence[Numbers], least: Sequence[float]) -> Numbers:
    """Span the candidates' intervals. `least` is the number caught in each period."""
    periods = (
        _at_least(_spanning(x, (y.periods[k] if y.periods else y.mean for y in others)), least[k])
        for k, x in enumerate(best.periods)
    )
    groups = {k: _spanning(x, (y.groups[k] for y in others)) for k, x in best.groups.items()}
    return Numbers(_spanning(best.mean, (x.mean for x in others)), groups, tuple(periods))
