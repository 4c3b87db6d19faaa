"""The interval for N by each method, and what stands in where a method has no answer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._errors import ModelError
from ..._frozen import Floats
from ..._optimise.analysis import Analysis
from ..._optimise.maximisation import Search, finish
from ..._optimise.tolerances import clearly_above, is_too_blurred_to_profile
from ..diagnosis.diagnosis import Diagnosis, Size
from ..settings import Settings
from ..standard_errors import Estimate, log_scale_limits, normal_quantile, size_se
from ..totals import group_sizes, sums
from .bootstrap import Draws, bootstrap
from .profile import Profile

BOOTSTRAP_REPLICATES = 1000
MOST_PROFILED = 12  # groups, by default: with more, only their total is
NO_PROFILE = (
    "N is not a parameter of this conditional likelihood, so it has no profile. Use the lognormal "
    "or wald interval."
)


@dataclass(frozen=True, eq=False)
class Intervals:
    sizes: list[Estimate]  # the total's, then each group's
    draws: Draws | None  # if they took a bootstrap
    higher: Floats | None  # a θ above the supposed maximum, if a profile met one


def _draws(diagnosis: Diagnosis, settings: Settings) -> Draws | None:
    total = diagnosis.total
    if settings.method != "bootstrap" or total.unbounded or total.undetermined:
        return None
    if not any(size.regular or size.absent for size in diagnosis.sizes):
        return None
    return bootstrap(diagnosis, BOOTSTRAP_REPLICATES, settings.seed, settings.threads)


def _estimate(
    diagnosis: Diagnosis, size: Size, settings: Settings, draws: Draws | None
) -> Estimate:
    """Find N's interval by the method asked for, if that has an answer. Otherwise by the profile,
    whose limits are left as NaN, to be found together. A profile that is too blurred gives way to
    Wald's; one that does not exist leaves n as the only limit."""
    analysis, se, method = diagnosis.analysis, size_se(diagnosis, size), settings.method
    z, is_conditional = normal_quantile(settings.level), analysis.objective.conditional
    if (
        settings.interval == "profile"
        and is_conditional
        and not (analysis.has_profile or size.absent)
    ):
        raise ModelError(NO_PROFILE)
    if method == "none" or size.absent:
        return Estimate(size.estimate, se, math.nan, math.nan, "none")
    if draws and size.regular:
        found = draws.interval(size.key, settings.level)
        if found.upper > found.lower:
            return Estimate(size.estimate, se, found.lower, found.upper, method)
    is_blurred = is_too_blurred_to_profile(diagnosis.maximum.value)
    if method == "profile" and is_blurred:
        method = "wald"
    if method in ("wald", "lognormal") and size.regular:
        lower, upper = log_scale_limits(size.missed, se, z, method)
        return Estimate(size.estimate, se, size.caught + lower, size.caught + upper, method)
    has_no_profile = size.undetermined or analysis.strata.has_individual_covariates
    has_no_profile |= analysis.model.has_group_effects
    if has_no_profile or (is_blurred and size.unbounded):
        upper = math.nan if size.at_boundary else math.inf
        return Estimate(size.estimate, se, size.caught, upper, "none")
    return Estimate(size.estimate, se, math.nan, math.nan, "profile")


def _profile_of(analysis: Analysis, searches: Sequence[Search], z: Sequence[float]) -> Profile:
    if not analysis.has_profile:
        analysis = analysis.under_the_full_likelihood()
        maxima = finish(analysis, analysis.sets, np.array([x.best.theta for x in searches]))
        searches = [Search(maximum, []) for maximum in maxima]
    return Profile(analysis, searches, z)


def _without_profiles(diagnosis: Diagnosis, settings: Settings) -> Intervals:
    analysis, n_groups = diagnosis.analysis, len(diagnosis.groups)
    is_by_default = settings.interval is None and settings.conditional is None
    is_unprofiled = n_groups > MOST_PROFILED or analysis.model.has_group_effects
    if is_by_default and is_unprofiled and not analysis.model.survival_only:
        sizes = [(group_sizes(diagnosis), normal_quantile(settings.level))]
        [total] = sums(sizes, np.zeros(n_groups, np.int64), "lognormal")
        total = (
            _estimate(diagnosis, diagnosis.total, settings, None) if analysis.has_profile else total
        )
        return Intervals([total, *sums(sizes, np.arange(n_groups), "lognormal")], None, None)
    draws = _draws(diagnosis, settings)
    return Intervals(
        [_estimate(diagnosis, x, settings, draws) for x in diagnosis.sizes], draws, None
    )


def intervals_for(
    analysis: Analysis,
    diagnoses: Sequence[Diagnosis],
    searches: Sequence[Search],
    settings: Settings,
) -> list[Intervals]:
    """Find the intervals of N for each of the analysis's data sets."""
    found = [_without_profiles(diagnosis, settings) for diagnosis in diagnoses]
    stretches = [math.sqrt(diagnosis.c_hat) for diagnosis in diagnoses]
    places, sizes, errors = [], [], []
    for i, diagnosis in enumerate(diagnoses):
        for j, (size, estimate) in enumerate(zip(diagnosis.sizes, found[i].sizes, strict=True)):
            if estimate.method == "profile":
                places.append((i, j))
                sizes.append(replace(size, data_set=i))
                errors.append(estimate.se / stretches[i])
    if not places:
        return found

    z = normal_quantile(settings.level)
    profile = _profile_of(analysis, searches, [z * stretch for stretch in stretches])
    for (i, j), size, limits in zip(places, sizes, profile.limits(sizes, errors), strict=True):
        x, (lower, upper) = found[i].sizes[j], (size.caught + missed for missed in limits)
        found[i].sizes[j] = Estimate(x.estimate, x.se, lower, upper, x.method)
    for i, (loglik, theta) in enumerate(profile.branches.highest):
        if loglik > clearly_above(profile.tops[i]) and analysis.has_profile:
            found[i] = replace(found[i], higher=theta)
    return found
