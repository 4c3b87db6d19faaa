"""The interval for N by each method, and what stands in where a method has no answer."""

import math
from copy import copy
from dataclasses import replace

from .._frozen import Floats
from .._likelihood.objective import Objective
from .bootstrap import Bootstrap
from .diagnosis import Diagnosis, Size
from .profile import Profile
from .scouts import rounding
from .search import Search, finish
from .settings import Settings
from .standard_errors import Estimate, log_scale_limits, normal_quantile, size_se

BOOTSTRAP_REPLICATES = 1000
BLURRED = 0.2  # rounding of the log-likelihood beyond which its profile cannot be followed


class Intervals:
    """`sizes` has the total's estimate, then each group's."""

    def __init__(self, diagnosis: Diagnosis, search: Search, settings: Settings) -> None:
        if isinstance(settings.c_hat, float):
            diagnosis = diagnosis.overdispersed(settings.c_hat)
        self.diagnosis, self.search, self.settings = diagnosis, search, settings
        self.higher: Floats | None = None  # a θ above the supposed maximum, if a profile met one
        self.bootstrap: Bootstrap | None = None
        sizes = [diagnosis.total, *diagnosis.groups]
        self.sizes = [self._estimate(size) for size in sizes]
        if profiled := [i for i, estimate in enumerate(self.sizes) if estimate.method == "profile"]:
            errors = [self.sizes[i].se for i in profiled]
            limits = self._profile_limits([sizes[i] for i in profiled], errors)
            for i, (lower, upper) in zip(profiled, limits, strict=True):
                caught = sizes[i].caught
                self.sizes[i] = replace(self.sizes[i], lower=caught + lower, upper=caught + upper)

    def _estimate(self, size: Size) -> Estimate:
        """The limits of a profile are left for all to be found together."""
        settings, total = self.settings, self.diagnosis.total
        se, z = size_se(self.diagnosis, size), normal_quantile(settings.level)
        point, method = size.estimate, settings.method
        if method == "none":
            return Estimate(point, se, math.nan, math.nan, method)
        if method == "bootstrap" and size.regular and not (total.unbounded or total.undetermined):
            self.bootstrap = self.bootstrap or Bootstrap(
                self.diagnosis, BOOTSTRAP_REPLICATES, settings.seed, settings.threads
            )
            found = self.bootstrap.interval(size.key, settings.level)
            if found.upper > found.lower:
                return Estimate(point, se, found.lower, found.upper, method)
        if method == "profile" and rounding(self.search.best.value) > BLURRED:
            method = "wald"
        if method in ("wald", "lognormal") and size.regular:
            lower, upper = log_scale_limits(size.missed, se, z, method)
        elif size.undetermined or self.diagnosis.analysis.strata.has_individual_covariates:
            lower, upper, method = 0.0, math.nan if size.at_boundary else math.inf, "none"
        else:
            lower, upper, method = math.nan, math.nan, "profile"
        return Estimate(point, se, size.caught + lower, size.caught + upper, method)

    def _profile_limits(self, sizes: list[Size], errors: list[float]) -> list[tuple[float, float]]:
        analysis, best = self.diagnosis.analysis, self.search.best
        stretch = math.sqrt(self.diagnosis.c_hat)
        search, conditional = self.search, analysis.objective.conditional
        if conditional:
            analysis = copy(analysis)
            analysis.objective = Objective(analysis.design, analysis.objective.family, False)
            search = Search(finish(analysis, best.theta), [])
        profile = Profile(analysis, search, normal_quantile(self.settings.level) * stretch)
        limits = profile.limits(sizes, [se / stretch for se in errors])
        value, theta = profile.branches.highest
        if not conditional and value > best.value + 10 * rounding(best.value):
            self.higher = theta
        return limits
