"""The interval for N by each method, and what stands in where a method has no answer."""

import math
from dataclasses import dataclass, replace

from .._frozen import Floats
from .bootstrap import Draws, bootstrap
from .diagnosis import Diagnosis, Size
from .heights import clearly_above, rounding
from .profile import Limits, Profile
from .search import Search, finish
from .settings import Settings
from .standard_errors import Estimate, log_scale_limits, normal_quantile, size_se

BOOTSTRAP_REPLICATES = 1000
BLURRED = 0.2  # rounding that is a tenth of the fall to a 95% limit hides the profile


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
    """By the method asked for, if that has an answer. Otherwise by the profile, whose limits are
    left as NaN, to be found together. A profile that is too blurred gives way to Wald's; one that
    does not exist leaves n as the only limit."""
    se, method = size_se(diagnosis, size), settings.method
    if method == "none" or size.absent:
        return Estimate(size.estimate, se, math.nan, math.nan, "none")
    if draws and size.regular:
        found = draws.interval(size.key, settings.level)
        if found.upper > found.lower:
            return Estimate(size.estimate, se, found.lower, found.upper, method)
    if method == "profile" and rounding(diagnosis.peak.value) > BLURRED:
        method = "wald"
    if method in ("wald", "lognormal") and size.regular:
        lower, upper = log_scale_limits(size.missed, se, normal_quantile(settings.level), method)
        return Estimate(size.estimate, se, size.caught + lower, size.caught + upper, method)
    if size.undetermined or diagnosis.analysis.strata.has_individual_covariates:
        upper = math.nan if size.at_boundary else math.inf
        return Estimate(size.estimate, se, size.caught, upper, "none")
    return Estimate(size.estimate, se, math.nan, math.nan, "profile")


def _profile_limits(
    diagnosis: Diagnosis, search: Search, level: float, sizes: list[Size], errors: list[float]
) -> tuple[list[Limits], Floats | None]:
    """And any θ that the profile met above the maximum."""
    analysis, is_conditional = diagnosis.analysis, diagnosis.analysis.objective.conditional
    if is_conditional:  # N is no parameter of it
        analysis = analysis.under_the_full_likelihood()
        search = Search(finish(analysis, search.best.theta), [])
    stretch = math.sqrt(diagnosis.c_hat)
    profile = Profile(analysis, search, normal_quantile(level) * stretch)
    limits = profile.limits(sizes, [se / stretch for se in errors])
    height, theta = profile.branches.highest
    is_higher = not is_conditional and height > clearly_above(search.best.value)
    return limits, theta if is_higher else None


def intervals_for(diagnosis: Diagnosis, search: Search, settings: Settings) -> Intervals:
    sizes, draws = diagnosis.sizes, _draws(diagnosis, settings)
    estimates = [_estimate(diagnosis, size, settings, draws) for size in sizes]
    profiled = [i for i, estimate in enumerate(estimates) if estimate.method == "profile"]
    if not profiled:
        return Intervals(estimates, draws, None)
    chosen, errors = [sizes[i] for i in profiled], [estimates[i].se for i in profiled]
    limits, higher = _profile_limits(diagnosis, search, settings.level, chosen, errors)
    for i, (lower, upper) in zip(profiled, limits, strict=True):
        caught = sizes[i].caught
        estimates[i] = replace(estimates[i], lower=caught + lower, upper=caught + upper)
    return Intervals(estimates, draws, higher)
