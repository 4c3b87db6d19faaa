"""One answer from several models: the number present at one time, and its envelope.

The envelope spans every N at which some candidate's −2ℓ(N)/ĉ + 2k is within z² of the lowest QAIC.
So a candidate that is Δ behind contributes its own profile interval at z² − Δ in place of z².
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ... import _effort
from ..._frozen import Floats
from ..._inference import occupancy
from ..._inference.delta_method import Where, by_differences
from ..._inference.diagnosis.diagnosis import Size
from ..._inference.intervals.branches import Point
from ..._inference.intervals.profile import DOWN, UP, Limits, Profile, Walk
from ..._inference.intervals.profile_curve import logliks_at
from ..._inference.solution import Solution
from ..._inference.standard_errors import Estimate, log_scale_limits, size_se
from ..._inference.totals import GroupSizes, group_sizes, margin, sums
from ..._model.design.sparse import dense
from ..._model.strata import ONE_STRATUM, Strata
from ..._optimise.scales import each_in_roots
from ..._optimise.tolerances import clearly_above, is_too_blurred_to_profile
from .grid_search import TOLERANCE, CandidateFit, off_boundaries

ENVELOPE, ROUGH_ENVELOPE = "envelope", "wald-envelope"
LONGEST_STEP = 1.5  # in logits, of a predicted start
ROUGH, NEAR = 1e-2, 1.5  # a climb to that tolerance ends within this of its maximum
GUIDED = 0.02  # this share of the counts' rough information keeps steps short where ℓ is flat
SURE_OF_WALD = 2.0  # a limit is not this many times as far as Wald's, on the log scale


@dataclass(frozen=True, eq=False)
class Numbers:
    """These are of individuals present at one time."""

    mean: Estimate  # over the periods
    groups: dict[str, Estimate]  # each one's mean
    periods: tuple[Estimate, ...]  # empty under a closed model
    # For totals over the groups: each candidate's sizes with its z. The first gives the estimates.
    parts: tuple[tuple[GroupSizes, float], ...] = ()
    strata: Strata = ONE_STRATUM

    def totals(self, by: str | None, columns: Sequence[object]) -> dict[str, Estimate]:
        labels, part = margin(self.strata, by, columns)
        if len(labels) == len(self.groups):
            groups = [self.groups[label] for label in self.strata.groups]
            return {labels[part[g]]: groups[g] for g in np.argsort(part)}
        return dict(zip(labels, sums(self.parts, part, ROUGH_ENVELOPE), strict=True))

    def with_many_groups(self) -> "Numbers":
        """Give groups that have no profiles the envelope of their Wald limits."""
        if self.groups or not self.parts:
            return self
        each = sums(self.parts, np.arange(len(self.strata.groups)), ROUGH_ENVELOPE)
        return replace(self, groups=dict(zip(self.strata.groups, each, strict=True)))


class _Wanted(NamedTuple):
    size: Size
    se: float


def _has_few_groups(fit: Solution) -> bool:
    return len(fit.analysis.strata.groups) <= _effort.FEW_POPULATIONS


def _wanted(fit: Solution) -> tuple[list[_Wanted], list[_Wanted]]:
    """Return the total and each of a few groups, at one time; and the total in each period."""
    diagnosis = fit.diagnosis
    sizes = diagnosis.sizes if _has_few_groups(fit) else [diagnosis.total]
    if not fit.analysis.model.is_open:
        return [_Wanted(x, size_se(diagnosis, x)) for x in sizes], []
    # With no recaptures, everyone may have been caught and then left, or hardly anyone caught.
    is_blind = fit.analysis.data.n_captures == fit.n_caught
    wholes = (replace(x, unbounded=is_blind) for x in sizes)
    by_size = [[_Wanted(*x) for x in occupancy.sizes_present(diagnosis, y)] for y in wholes]
    return [own[-1] for own in by_size], by_size[0][:-1]


def _groups_present(fit: Solution, c_hat: float) -> GroupSizes:
    """Return each group's mean number present. The groups share survival and entry."""
    sizes, design = group_sizes(fit.diagnosis).inflated(c_hat), fit.analysis.design
    if not fit.analysis.model.is_open:
        return sizes

    def shares(thetas: Floats, _: object = None) -> Floats:
        return occupancy.shares_held(design, thetas)[:: len(fit.analysis.strata), -1]

    maximum = fit.diagnosis.maximum
    at = Where(maximum.theta, maximum.missed, maximum.d_missed)
    return sizes.scaled(shares(at.theta).item(), by_differences(design, shares, at)[0])


def mean_present(fit: CandidateFit) -> float:
    objective = fit.analysis.objective
    size = float(objective.caught.sum() + objective.populations.copies @ fit.missed)
    if not fit.analysis.model.is_open:
        return size
    return size * float(occupancy.shares_held(fit.analysis.design, fit.theta)[0, -1])


class CandidateLimits:
    """It finds one candidate's limits, at `z` times the root of ĉ.

    A rough `fit` guides the profiles. Wald's limits for groups need the `exact` one.
    """

    def __init__(
        self, fit: Solution, z: float, c_hat: float, exact: Solution | None = None
    ) -> None:
        self.fit, self.exact, self.z, self.c_hat = fit, exact or fit, z, c_hat
        self.inside = self._inside(fit.search.best.theta)
        self.profile = Profile(fit.analysis, [fit.search], [z * math.sqrt(c_hat)], TOLERANCE)
        rough = fit.analysis.step_scale(fit.search.best.theta)
        self.profile.branches.as_scale = partial(each_in_roots, rough, self.inside)

    @property
    def higher(self) -> Floats | None:
        """Return a θ above the supposed maximum, if a profile has met one."""
        [(loglik, theta)] = self.profile.branches.highest
        return theta if loglik > clearly_above(self.fit.loglik) + 0.01 else None

    @cached_property
    def _inverse(self) -> Floats:
        analysis, newton = self.fit.analysis, self.fit.search.best.newton
        if not self.fit.search.best.flat.size:
            return newton
        design, trials = analysis.design, analysis.guess.trials
        guide = GUIDED * dense(design.metric(design.shares(self.inside), trials, design.x))
        return np.asarray(np.linalg.solve(np.eye(design.size) + newton @ guide, newton))

    def _inside(self, theta: Floats) -> Floats:
        design = self.fit.analysis.design
        return off_boundaries(design, design.natural(theta))

    def _restarted(self, points: list[Point]) -> list[Point]:
        """A parameter that sits on its boundary at the maximum may leave it along the profile."""
        starts = [(i, self._inside(point.theta)) for i, point in enumerate(points)]
        moved = [(i, x) for i, x in starts if np.abs(x - points[i].theta).max(initial=0) > 3]
        return self.profile.branches.climbed(points, moved)

    def _point(self, wanted: _Wanted, x: float, aim: float) -> Point:
        """Return the point at x, with the θ that the curvature predicts at `aim`."""
        (size, se), maximum = wanted, self.fit.search.best
        if not 0 < se < math.inf:
            return Point(size, x, self.inside, inverse=self._inverse)
        carried = maximum.covariance @ size.gradient / se
        step = carried * (aim - math.log1p(size.missed)) * (1 + size.missed) / se
        step /= max(np.abs(step).max(initial=0) / LONGEST_STEP, 1)
        along = self._inverse @ size.gradient
        inverse = self._inverse - 0.99 * np.outer(along, along) / (along @ size.gradient + 1e-300)
        return Point(size, x, self.inside + step, inverse=inverse)

    def _walk(self, wanted: _Wanted, direction: int) -> Walk:
        x, stride = math.log1p(wanted.size.missed), self.profile.first_stride(*wanted)
        return Walk(self._point(wanted, x, x + direction * stride), direction, stride)

    def _least(self, size: Size) -> float:
        """Return the number caught, below which no limit is reported."""
        by_period = occupancy.caught_by_period(self.fit.analysis, size) if size.period else ()
        return float(by_period[size.period - 1]) if 0 < size.period <= len(by_period) else 0.0

    def _climbed(self, points: list[Point]) -> list[Point]:
        """Most are far below the cutoff, and a rough climb shows that."""
        branches, [cutoff] = self.profile.branches, self.profile.cutoffs
        starts = [(i, x.theta) for i, x in enumerate(points)]
        points = branches.climbed(points, starts, tolerance=ROUGH)
        near = [(i, x.theta) for i, x in enumerate(points) if 0 <= cutoff - x.value < NEAR]
        return branches.climbed(points, near)

    def _by_profile(self, wanted: list[_Wanted], known: Sequence[Estimate]) -> list[Limits]:
        """Return limits of f0, or of the number present. One inside those `known` is not sought."""
        profile, walks, at_an_edge, ends = self.profile, {}, {}, {}
        for i, direction in product(range(len(wanted)), (DOWN, UP)):
            size, se = wanted[i]
            if known and direction == DOWN and known[i].lower <= self._least(size):
                ends[i, direction] = math.log1p(size.missed)
                continue
            x = ends[i, direction] = math.log1p(size.missed)
            edge = (
                size.estimate
                if not known
                else known[i].upper
                if direction == UP
                else known[i].lower
            )
            edge = math.log1p(max(edge - size.caught, 0))
            reach = SURE_OF_WALD * profile.z[0] * se / (1 + size.missed)
            if size.unbounded and direction == UP:
                ends[i, direction] = math.inf
            elif not (known and (edge - x) * direction > 0):
                if direction == UP or x > 0:
                    walks[i, direction] = self._walk(wanted[i], direction)
            elif 0 < edge < math.inf and not abs(edge - x) > reach:
                at_an_edge[i, direction] = self._point(wanted[i], edge, edge)
        points = self._climbed(list(at_an_edge.values()))
        for (i, direction), point in zip(at_an_edge, points, strict=True):
            if point.value > profile.cutoffs[0]:
                walks[i, direction] = Walk(point, direction, profile.first_stride(*wanted[i]) / 4)
        ends.update(zip(walks, profile.follow(list(walks.values()), self._restarted), strict=True))
        return [Limits(*np.expm1([ends[i, DOWN], ends[i, UP]])) for i in range(len(wanted))]

    def _by_wald(self, size: Size, se: float) -> Limits:
        if size.at_boundary:
            return Limits(0.0, self.profile.z[0] ** 2)
        if not (size.regular and math.isfinite(se)):
            return Limits(0.0, math.inf)
        return Limits(*log_scale_limits(size.missed, se, self.profile.z[0], "lognormal"))

    def _estimates(self, wanted: list[_Wanted], known: Sequence[Estimate]) -> list[Estimate]:
        is_rough = self.fit.analysis.model.has_group_effects or is_too_blurred_to_profile(
            self.fit.loglik
        )
        # Nothing was seen of an unsampled period, so its profile is flat, and slow to follow.
        survey = self.fit.analysis.design.survey
        unseen = np.flatnonzero(~survey.sampled_periods) + 1 if survey.periods else ()
        exact = [i for i, x in enumerate(wanted) if not (is_rough or x.size.period in unseen)]
        found = self._by_profile([wanted[i] for i in exact], known and [known[i] for i in exact])
        limits = dict(zip(exact, found, strict=True))
        estimates = []
        for i, (size, se) in enumerate(wanted):
            lower, upper = (
                size.caught + float(x) for x in limits.get(i) or self._by_wald(size, se)
            )
            error = math.inf if size.unbounded else se * math.sqrt(self.c_hat)
            method = ENVELOPE if i in limits else ROUGH_ENVELOPE
            estimates.append(Estimate(size.estimate, error, lower, upper, method))
        return estimates

    def numbers(self, known: Numbers | None, by_period_too: bool = True) -> Numbers:
        """Return its numbers. Those of the groups and periods go only as far as widens `known`."""
        (total, *groups), periods = _wanted(self.fit)
        [mean] = self._estimates([total], [])
        if known and not known.periods:
            by_period = []
        elif by_period_too and "entry" in self.fit.analysis.design.index:
            by_period = self._estimates(periods, known.periods if known else [])
        else:  # under a closed or steady candidate, every period is like the mean
            by_period = [mean] * len(periods)
        by_group = self._estimates(groups, list(known.groups.values()) if known else [])
        strata = self.fit.analysis.strata
        if not strata.groups:
            return Numbers(mean, {}, tuple(by_period))
        sizes = _groups_present(self.exact, self.c_hat)
        labelled = dict(zip(strata.groups, by_group, strict=False))
        return Numbers(mean, labelled, tuple(by_period), ((sizes, self.z),), strata)


def curve(fit: Solution, numbers: Floats) -> tuple[Floats, Floats]:
    """Return those of the ascending `numbers` that it allows, and twice its profile's fall
    there."""
    mean = _wanted(fit)[0][0].size
    at = np.unique(np.maximum(numbers, mean.caught))
    branches = Profile(fit.analysis, [fit.search], [3.0]).branches
    branches.budget[:] = 0  # for restarts
    return at, 2 * (fit.loglik - logliks_at(branches, mean, at - mean.caught))


def spanning(best: Estimate, others: Iterable[Estimate]) -> Estimate:
    parts = [best, *others]
    is_rough = any(x.method == ROUGH_ENVELOPE for x in parts)
    lower, upper = min(x.lower for x in parts), max(x.upper for x in parts)
    return replace(best, lower=lower, upper=upper, method=ROUGH_ENVELOPE if is_rough else ENVELOPE)


def widened(known: Numbers, other: Numbers) -> Numbers:
    periods = other.periods or [other.mean] * len(known.periods)
    return Numbers(
        spanning(known.mean, [other.mean]),
        {label: spanning(x, [other.groups[label]]) for label, x in known.groups.items()},
        tuple(spanning(x, [y]) for x, y in zip(known.periods, periods, strict=False)),
        known.parts + other.parts,
        known.strata,
    )


def _at_least(x: Estimate, least: float, least_estimate: float = 0.0) -> Estimate:
    estimate = max(x.estimate, least, least_estimate)
    return Estimate(estimate, x.se, max(x.lower, least), max(x.upper, estimate), x.method)


def settled(limits: Numbers, best: Solution, c_hat: float) -> Numbers:
    """Return the best candidate's estimates, with these limits.

    No number is below those caught, and the mean is that of the periods.
    """

    def of_the_best(wanted: _Wanted, x: Estimate) -> Estimate:
        size, se = wanted
        se = math.inf if size.unbounded else se * math.sqrt(c_hat)
        return Estimate(size.estimate, se, x.lower, x.upper, x.method)

    limits, ((total, *each), by_period) = limits.with_many_groups(), _wanted(best)
    groups = dict(zip(limits.groups, map(of_the_best, each, limits.groups.values()), strict=False))
    numbers = replace(
        limits,
        mean=of_the_best(total, limits.mean),
        groups=limits.groups | groups,
        periods=tuple(map(of_the_best, by_period, limits.periods)),
    )
    analysis, diagnosis = best.analysis, best.diagnosis
    if not analysis.model.is_open:
        return numbers
    is_sampled = analysis.design.survey.sampled_periods
    caught, *by_group = (occupancy.caught_by_period(analysis, x) for x in diagnosis.sizes)
    periods = tuple(map(_at_least, numbers.periods, caught.tolist()))
    of_periods = float(np.mean([x.estimate for x in periods], where=is_sampled))
    groups = {
        label: _at_least(x, float(own[is_sampled].mean()))
        for (label, x), own in zip(numbers.groups.items(), by_group, strict=True)
    }
    mean = _at_least(numbers.mean, float(caught[is_sampled].mean()), of_periods)
    if "entry" not in analysis.design.index:  # a steady number is the same in all of them
        mean = _at_least(mean, 0.0, max(x.estimate for x in periods))
        periods = tuple(_at_least(x, 0.0, mean.estimate) for x in periods)
    return replace(numbers, mean=mean, groups=groups, periods=periods)
