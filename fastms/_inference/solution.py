"""The numbers of one fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _effort
from .._data.columns import columns_of
from .._errors import ModelError, as_numbers, listing, quote
from .._frozen import Floats, FrozenMap, read_only
from .._model.parameters.declarations import Natural
from .._optimise.analysis import Analysis
from .._optimise.maximisation import Search
from .._optimise.tolerances import is_too_blurred_to_profile
from . import derived, occupancy, standard_errors, totals
from .diagnosis.diagnosis import Diagnosis, Size
from .goodness.calibrated import Goodness
from .intervals.bootstrap import bootstrap
from .intervals.parameter_profile import Wanted, cost_of_one, near_boundary, profile_limits
from .intervals.profile import Limits, Profile
from .intervals.profile_curve import ProfileCurve, logliks_at, span
from .intervals.size_intervals import BOOTSTRAP_REPLICATES, NO_PROFILE, Intervals, intervals_for
from .settings import Settings
from .standard_errors import Estimate, normal_quantile
from .usability import Objection

NO_N = "A model of survival alone has no N."


@dataclass(frozen=True, eq=False)
class GroupSize(Estimate):
    """One group's N, with its number present in each period."""

    n_caught: int
    present: tuple[Estimate, ...]

    @property
    def N(self) -> Estimate:
        return Estimate(self.estimate, self.se, self.lower, self.upper, self.method)


@dataclass(frozen=True, eq=False)
class Group(GroupSize):
    """One group's N, with its parameters."""

    p: Floats
    c: Floats
    psi: Floats
    alpha: Floats
    phi: Floats | None = None
    entry: Floats | None = None

    def __repr__(self) -> str:
        return f"Group(n_caught={self.n_caught}, N={self.N})"


class WithErrors(NamedTuple):
    values: Floats
    se: Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """`Fit` shows most of its attributes, and says what they mean."""

    diagnosis: Diagnosis
    search: Search
    settings: Settings
    intervals: Intervals
    goodness: Goodness
    limits: Sequence[Limits] | None = None  # of `to_profile`, if they were found beside others

    @property
    def analysis(self) -> Analysis:
        return self.diagnosis.analysis

    @property
    def model(self) -> str:
        return self.analysis.name

    @property
    def conditional(self) -> bool:
        return self.analysis.objective.conditional

    @property
    def survival_only(self) -> bool:
        return self.analysis.model.survival_only

    @property
    def n_caught(self) -> int:
        return self.analysis.data.n_caught

    @property
    def n_occasions(self) -> int:
        return self.analysis.data.n_occasions

    @property
    def states(self) -> tuple[str, ...]:
        return self.analysis.design.survey.states

    @property
    def N(self) -> Estimate:
        return self.intervals.sizes[0]

    @property
    def level(self) -> float:
        return self.settings.level

    @property
    def z(self) -> float:
        return normal_quantile(self.level)

    @property
    def loglik(self) -> float:
        return self.diagnosis.maximum.value

    @property
    def n_params(self) -> int:
        return self.analysis.objective.n_params

    @property
    def aic(self) -> float:
        return 2 * self.n_params - 2 * self.loglik

    @property
    def _sample_size(self) -> float:
        """Return the sample size, which is MARK's: for survival alone, the releases."""
        data = self.analysis.data
        if self.analysis.model.has_arrivals:
            return data.n_captures
        if not self.survival_only:
            return self.n_caught * self.n_occasions
        if data.statistics:
            return float(data.statistics.released.sum())
        records = data.require_records()
        lost_early = -records.freq[(records.freq < 0) & (records.codes[:, -1] == 0)].sum()
        return float(data.caught_by_occasion[:-1].sum() - lost_early)

    @property
    def aicc(self) -> float:
        k = self.n_params
        spare = self._sample_size - k - 1
        return self.aic + 2 * k * (k + 1) / spare if spare > 0 else math.inf

    @property
    def c_hat(self) -> float:
        return self.diagnosis.c_hat

    @property
    def qaic(self) -> float:
        return 2 * (self.n_params + 1) - 2 * self.loglik / self.c_hat

    @property
    def criterion(self) -> float:
        """Return what it is ranked by."""
        return self.aic if self.settings.c_hat is None else self.qaic

    @cached_property
    def flags(self) -> frozenset[str]:
        return frozenset(self.diagnosis.findings())

    @property
    def _has_estimate(self) -> bool:
        """Say whether there is an estimate. With no N: of survival, or at least of something that
        is on no boundary."""
        diagnosis = self.diagnosis
        if not self.survival_only:
            return math.isfinite(self.N.estimate)
        is_known = self.analysis.design.active & ~(diagnosis.on_ridge | diagnosis.on_boundary)
        return bool(is_known.any() or not diagnosis.undetermined_gaps.all())

    @property
    def objection(self) -> Objection | None:
        if not self.diagnosis.maximum.converged:
            return Objection.NOT_CONVERGED
        has_estimate = self._has_estimate and not self.diagnosis.is_emptied
        return None if has_estimate else Objection.NO_ESTIMATE

    @property
    def usable(self) -> bool:
        return self.objection is None

    @cached_property
    def natural(self) -> Natural:
        return occupancy.chain_parameters(self.diagnosis, self.diagnosis.maximum.theta)

    def _means(self, size: Size) -> dict[str, Floats]:
        maximum = self.diagnosis.maximum
        return occupancy.mean_arrays(
            self.diagnosis, maximum.theta, self.natural, self._sizes, size.strata
        )

    @cached_property
    def _sizes(self) -> Floats:
        return np.asarray(self.analysis.objective.caught[0] + self.diagnosis.maximum.missed)

    @cached_property
    def arrays(self) -> dict[str, Floats]:
        """Return those that the model has, by name, as means over the whole population."""
        return self._means(self.diagnosis.total)

    @property
    def p(self) -> Floats:
        return self.arrays["p"]

    @property
    def c(self) -> Floats:
        return self.arrays["c"]

    @property
    def psi(self) -> Floats:
        return self.arrays["psi"]

    @property
    def alpha(self) -> Floats:
        return self.arrays["alpha"]

    def _present(self, size: Size) -> tuple[Estimate, ...]:
        has_arrivals = self.analysis.model.has_arrivals
        return occupancy.present(self.diagnosis, size, self.z) if has_arrivals else ()

    @cached_property
    def present(self) -> tuple[Estimate, ...]:
        return self._present(self.diagnosis.total)

    @cached_property
    def changes(self) -> derived.Changes:
        return derived.changes(self.diagnosis, self.present, self.z)

    @cached_property
    def mean_survival(self) -> Estimate:
        """Return the one φ that it lists; or else the mean of `phi` over the gaps, and over the
        states."""
        listed = list(self.estimates_of("phi").values())
        if len(listed) == 1 and not self.diagnosis.undetermined_gaps.all():
            return listed[0]
        return derived.mean_survival(self.diagnosis, self.z)

    @property
    def growth(self) -> tuple[Estimate, ...]:
        return self.changes.by_gap

    @cached_property
    def groups(self) -> Mapping[str, Group]:
        groups = {}
        for size, estimate in zip(self.diagnosis.groups, self.intervals.sizes[1:], strict=True):
            means = self._means(size)
            groups[str(size.label)] = Group(
                **vars(estimate),
                n_caught=int(size.caught),
                p=means["p"],
                c=means["c"],
                psi=means["psi"],
                alpha=means["alpha"],
                phi=means.get("phi"),
                entry=means.get("entry"),
                present=self._present(size),
            )
        return FrozenMap(groups)

    def total(self, columns: Sequence[object]) -> dict[str, Estimate]:
        if self.survival_only:
            raise ModelError(NO_N)
        labels, part = totals.margin(self.analysis.strata, self.analysis.model.by, columns)
        found = totals.sums([(totals.group_sizes(self.diagnosis), self.z)], part, "lognormal")
        return dict(zip(labels, found, strict=True))

    @cached_property
    def margins(self) -> dict[str, dict[str, Estimate]]:
        """Return the totals by each grouping column, if there are several."""
        columns = () if self.survival_only else columns_of(self.analysis.model.by)
        return {name: self.total([name]) for name in columns if len(columns) > 1}

    @cached_property
    def _wald(self) -> dict[str, Estimate]:
        return standard_errors.probability_estimates(self.diagnosis, self.z)

    @cached_property
    def near_boundary(self) -> list[str]:
        """Return the parameters that need a profile interval."""
        design = self.analysis.design
        if self.settings.interval not in (None, "profile") or not self.usable:
            return []
        return [x for x in design.names_of(near_boundary(self.diagnosis)) if x in design.reported]

    @property
    def profiles_are_quick(self) -> bool:
        if not self.near_boundary:
            return True
        return len(self.near_boundary) * cost_of_one(self.analysis) < _effort.PARAMETER_PROFILES

    @property
    def _take_the_interval(self) -> list[str]:
        """With no N, the setting `interval` is about these parameters."""
        if not (self.survival_only and self.usable):
            return []
        unknown = set(self.analysis.design.names_of(self.diagnosis.on_ridge))
        return [k for k, x in self._wald.items() if x.method != "fixed" and k not in unknown]

    def _wanted(self, name: str) -> Wanted:
        return Wanted(0, self.diagnosis.maximum, name, self.z * math.sqrt(self.c_hat))

    @cached_property
    def to_profile(self) -> list[Wanted]:
        if is_too_blurred_to_profile(self.loglik):
            return []
        if self.survival_only and self.settings.interval == "profile":
            return list(map(self._wanted, self._take_the_interval))
        return list(map(self._wanted, self.near_boundary)) if self.profiles_are_quick else []

    def _profiled(self, name: str, limits: Limits) -> Estimate:
        return replace(self._wald[name], lower=limits.lower, upper=limits.upper, method="profile")

    @cached_property
    def parameters(self) -> Mapping[str, Estimate]:
        if draws := self.intervals.draws:
            others = {x: draws.interval(x, self.level) for x in self._take_the_interval}
        else:
            found = self.limits or profile_limits(self.analysis, self.to_profile)
            pairs = zip(self.to_profile, found, strict=True)
            others = {x.name: self._profiled(x.name, limits) for x, limits in pairs}
        return FrozenMap(self._wald | others)

    def estimates_of(self, quantity: str) -> dict[str, Estimate]:
        """Return those of `parameters` that are of one quantity, such as "phi"."""
        design = self.analysis.design
        return {k: x for k, x in self.parameters.items() if design.quantity(k) == quantity}

    def interval(self, name: str, method: str) -> Estimate:
        diagnosis, settings = self.diagnosis, replace(self.settings, interval="wald")
        sizes = [size.key for size in diagnosis.sizes]
        if name in sizes and self.survival_only:
            raise ModelError(f"{NO_N} Name a parameter, such as {next(iter(self._wald))}.")
        if name in sizes:
            settings = replace(settings, interval=method)
            [other] = intervals_for(self.analysis, [diagnosis], [self.search], settings)
            return other.sizes[sizes.index(name)]
        if name not in self._wald:
            names = listing([*sizes, *self._wald], 20)
            raise ModelError(f"There is no estimate called {quote(name)}. There are {names}.")
        if method not in ("profile", "wald", "bootstrap"):
            raise ModelError(f"`method` is profile, wald or bootstrap, not {quote(method)}.")
        if method == "profile" and is_too_blurred_to_profile(self.loglik):
            method = "wald"
        if method == "wald" or self._wald[name].method == "fixed":
            return self._wald[name]
        if method == "profile":
            return self._profiled(name, *profile_limits(self.analysis, [self._wanted(name)]))
        settings = replace(settings, interval=method)
        refits = bootstrap(diagnosis, BOOTSTRAP_REPLICATES, settings.seed, settings.threads)
        return refits.interval(name, self.level)

    @cached_property
    def realised_abundance(self) -> Floats:
        return read_only(occupancy.realised_abundance(self.diagnosis))

    @cached_property
    def coefficients(self) -> Mapping[str, Estimate]:
        return FrozenMap(standard_errors.coefficient_estimates(self.diagnosis, self.z))

    @cached_property
    def covariance(self) -> Floats:
        return read_only(standard_errors.coefficient_covariance(self.diagnosis))

    @cached_property
    def equilibrium(self) -> WithErrors:
        return WithErrors(*occupancy.equilibrium(self.diagnosis))

    @cached_property
    def abundance(self) -> WithErrors:
        return WithErrors(*occupancy.abundance(self.diagnosis))

    def profile(self, N: ArrayLike | None, group: object) -> ProfileCurve:
        if self.survival_only:
            raise ModelError(NO_N)
        if not self.analysis.has_profile:
            raise ModelError(NO_PROFILE)
        diagnosis, z = self.diagnosis, self.z * math.sqrt(self.c_hat)
        sizes = {size.label: size for size in diagnosis.sizes}
        if (size := sizes.get(None if group is None else str(group))) is None:
            raise ModelError(
                f"There is no group {quote(group)}; the groups are: "
                f"{listing(self.groups) or 'none'}."
            )
        search = replace(self.search, others=[])
        profile = Profile(diagnosis.analysis, [search], [1.35 * z])  # and a little beyond
        if N is None:
            missed = span(profile, size, standard_errors.size_se(diagnosis, size))
        else:
            missed = np.sort(as_numbers("N", N).ravel()) - size.caught
            if not ((missed >= 0) & np.isfinite(missed)).all():
                raise ModelError(
                    f"Every N must be finite and at least the {size.caught:,.0f} caught."
                )
        values = logliks_at(profile.branches, size, missed)
        cutoff = self.loglik - z * z / 2
        return ProfileCurve(read_only(size.caught + missed), read_only(values), cutoff)
