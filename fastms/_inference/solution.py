"""The numbers of one fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

import numpy as np

from .. import _effort
from .._errors import ModelError, as_numbers, listing, quote
from .._frozen import Floats, FrozenMap, Immutable, read_only
from .._likelihood.analysis import Analysis
from .._model.parameters import PARAMETERS, PHI_BY_AGE, Natural
from .._model.specification import Mixture
from . import occupancy, standard_errors
from .bootstrap import Bootstrap
from .diagnosis import NOT_CONVERGED, Diagnosis, Size
from .intervals import BOOTSTRAP_REPLICATES, Intervals
from .parameter_profile import EVALUATIONS, ParameterProfile, near_boundary
from .profile import Profile, ProfileCurve
from .standard_errors import Estimate, normal_quantile

Array = TypeVar("Array")


@dataclass(frozen=True, eq=False)
class Group(Estimate):
    """One group's N, with its parameters."""

    n_caught: int
    p: Floats
    c: Floats
    psi: Floats
    alpha: Floats
    phi: Floats | None = None
    entry: Floats | None = None
    present: tuple[Estimate, ...] = ()

    @property
    def N(self) -> Estimate:
        return Estimate(self.estimate, self.se, self.lower, self.upper, self.method)

    def __repr__(self) -> str:
        return f"Group(n_caught={self.n_caught}, N={self.N})"


class _Array(Generic[Array]):
    """An attribute of a fit: a read-only array, found when it is asked for."""

    def __init__(self, source: str, doc: str) -> None:
        self.source, self.__doc__ = source, doc

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, fit: Any, owner: type) -> Array:
        array = self if fit is None else getattr(fit, self.source).get(self.name)
        return cast(Array, read_only(array) if isinstance(array, np.ndarray) else array)


class Solution(Immutable):
    model: str
    conditional: bool
    N: Estimate
    level: float
    loglik: float
    n_params: int
    aic: float
    aicc: float
    c_hat: float  # multiplies every variance; 1 unless it was given
    qaic: float
    flags: frozenset[str]
    n_caught: int
    n_occasions: int
    states: tuple[str, ...]  # the model's: for a mixture, its classes
    _analysis: Analysis
    _diagnosis: Diagnosis
    _intervals: Intervals
    _z: float
    p = _Array[Floats]("_arrays", "(T, R): the chance of a first capture.")
    c = _Array[Floats]("_arrays", "(T, R): the chance of a recapture.")
    psi = _Array[Floats]("_arrays", "(T − 1, R, R): the chance of moving from row to column.")
    alpha = _Array[Floats]("_arrays", "(R,): the share in each state at first; (K, R) by period.")
    mean_dwell = _Array[Floats | None]("_arrays", "(R,): the mean length of a stay, or None.")
    phi = _Array[Floats | None]("_arrays", "(K − 1, R): survival per unit of time, or None.")
    entry = _Array[Floats | None]("_arrays", "(K,): the share that arrives in each, or None.")
    delta = _Array[Floats | None]("_arrays", "(T, R): the chance of recording a state, or None.")
    misread = _Array[Floats | None]("_arrays", "(R, R): the chance of each misreading, or None.")
    equilibrium = _Array[Floats]("_equilibrium", "(R,): the long-run shares; nan if not unique.")
    equilibrium_se = _Array[Floats]("_equilibrium", "(R,): their standard errors.")
    abundance = _Array[Floats]("_abundance", "(T, R): the expected numbers, if N is finite.")
    abundance_se = _Array[Floats]("_abundance", "(T, R): their standard errors.")

    def __init__(self, intervals: Intervals) -> None:
        diagnosis = intervals.diagnosis
        analysis, loglik = diagnosis.analysis, diagnosis.peak.value
        objective, data, states = analysis.objective, analysis.data, analysis.design.survey.states
        n_params = objective.design.size + (0 if objective.conditional else objective.n_strata)
        aic = 2 * n_params - 2 * loglik
        spare = data.n_caught * data.n_occasions - n_params - 1
        aicc = aic + 2 * n_params * (n_params + 1) / spare if spare > 0 else math.inf
        self._set(_analysis=analysis, _diagnosis=diagnosis, _intervals=intervals)
        self._set(model=analysis.name, conditional=objective.conditional)
        self._set(n_caught=data.n_caught, n_occasions=data.n_occasions, N=intervals.sizes[0])
        self._set(_z=normal_quantile(intervals.settings.level), loglik=loglik)
        self._set(n_params=n_params, aic=aic, aicc=aicc, states=states)
        self._set(c_hat=diagnosis.c_hat, qaic=2 * (n_params + 1) - 2 * loglik / diagnosis.c_hat)
        self._set(level=intervals.settings.level, flags=frozenset(diagnosis.findings()))

    @property
    def usable(self) -> bool:
        """Whether there is a finite estimate of N at a true maximum."""
        return math.isfinite(self.N.estimate) and NOT_CONVERGED not in self.flags

    @property
    def _criterion(self) -> float:
        """What it is ranked by."""
        return self.aic if self._intervals.settings.c_hat is None else self.qaic

    @cached_property
    def _natural(self) -> Natural:
        return occupancy.chain_parameters(self._diagnosis, self._diagnosis.peak.theta)

    def _means(self, size: Size) -> dict[str, Floats]:
        """The model's arrays, each averaged over some of the population."""
        objective = self._analysis.objective
        sizes = (objective.caught[0] + self._diagnosis.peak.missed)[size.strata]
        shown = (x for x in PARAMETERS if not x.neutral or x in objective.design.modelled)
        natural = self._natural
        if PHI_BY_AGE in objective.design.modelled:
            natural = natural | {"phi": occupancy.survival_over_ages(self._diagnosis)}
        if isinstance(mixture := self._analysis.model, Mixture) and not mixture.normal:
            natural = {name: x for name, x in natural.items() if name != "sigma"}
        arrays = {k: natural[k][size.strata] for x in shown for k in x.arrays if k in natural}
        return {
            name: read_only(np.asarray(np.average(x, 0, sizes) if len(x) > 1 else x[0]))
            for name, x in arrays.items()
        }

    @cached_property
    def _arrays(self) -> dict[str, Floats]:
        return self._means(self._diagnosis.total)

    def _present(self, size: Size) -> tuple[Estimate, ...]:
        return occupancy.present(self._diagnosis, size, self._z) if self._analysis.is_open else ()

    @cached_property
    def present(self) -> tuple[Estimate, ...]:
        """The number alive in each period, those away included; empty for a closed model."""
        return self._present(self._diagnosis.total)

    @cached_property
    def groups(self) -> Mapping[str, Group]:
        """Each group's N and parameters, by label; empty without `by`."""
        groups = {}
        for size, estimate in zip(self._diagnosis.groups, self._intervals.sizes[1:], strict=True):
            means: Any = {k: x for k, x in self._means(size).items() if k in Group.__annotations__}
            means["present"] = self._present(size)
            groups[str(size.label)] = Group(**vars(estimate) | means, n_caught=int(size.caught))
        return FrozenMap(groups)

    @cached_property
    def _wald(self) -> dict[str, Estimate]:
        return standard_errors.probability_estimates(self._diagnosis, self._z)

    @cached_property
    def _near_boundary(self) -> tuple[list[str], bool]:
        """The parameters that need a profile interval, and whether it is quick to give them one."""
        design, objective = self._analysis.design, self._analysis.objective
        if self._intervals.settings.interval not in (None, "profile") or not self.usable:
            return [], True
        names = [x for x in design.names_of(near_boundary(self._diagnosis)) if x in design.reported]
        each = EVALUATIONS * (objective.cost + design.size**2) + 1e7
        return names, len(names) * each < _effort.PARAMETER_PROFILES

    @cached_property
    def parameters(self) -> Mapping[str, Estimate]:
        """The parameters by name, such as "p[A]" and "psi[A->B]", and "beta"."""
        names, quick = self._near_boundary
        return FrozenMap(self._wald | {name: self._profiled(name) for name in names if quick})

    def _profiled(self, name: str) -> Estimate:
        profile = ParameterProfile(self._analysis, self._diagnosis.peak, name)
        limits = np.array(profile.limits(self._z * math.sqrt(self.c_hat)))
        lower, upper = limits if name == "beta" else self._analysis.design.value_of(name, limits)
        return replace(self._wald[name], lower=float(lower), upper=float(upper), method="profile")

    def interval(self, name: str = "N", method: str = "profile") -> Estimate:
        """For "N", "N[group]" or a name in `parameters`: by "profile", "wald" or "bootstrap", and
        for an N also by "lognormal"."""
        diagnosis, settings = self._diagnosis, replace(self._intervals.settings, interval="wald")
        sizes = [size.key for size in (diagnosis.total, *diagnosis.groups)]
        if name in sizes:
            other = Intervals(diagnosis, self._intervals.search, replace(settings, interval=method))
            return other.sizes[sizes.index(name)]
        if name not in self._wald:
            names = listing([*sizes, *self._wald], 20)
            raise ModelError(f"There is no estimate called {quote(name)}. There are {names}.")
        if method not in ("profile", "wald", "bootstrap"):
            raise ModelError(f"`method` is profile, wald or bootstrap, not {quote(method)}.")
        if method == "wald" or self._wald[name].method == "fixed":
            return self._wald[name]
        if method == "profile":
            return self._profiled(name)
        settings = replace(settings, interval=method)
        refits = Bootstrap(diagnosis, BOOTSTRAP_REPLICATES, settings.seed, settings.threads)
        return refits.interval(name, self.level)

    @cached_property
    def realised_abundance(self) -> Floats:
        """(T, R): the expected numbers given the histories, with those never caught."""
        return read_only(occupancy.realised_abundance(self._diagnosis))

    @cached_property
    def coefficients(self) -> Mapping[str, Estimate]:
        """The coefficients on the logit scale, in the order of `Likelihood.names`."""
        return FrozenMap(standard_errors.coefficient_estimates(self._diagnosis, self._z))

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of `coefficients`; nan for those on a boundary or a ridge."""
        return read_only(standard_errors.coefficient_covariance(self._diagnosis))

    @cached_property
    def _equilibrium(self) -> dict[str, Floats]:
        shares, se = occupancy.equilibrium(self._diagnosis)
        return {"equilibrium": shares, "equilibrium_se": se}

    @cached_property
    def _abundance(self) -> dict[str, Floats]:
        expected, se = occupancy.abundance(self._diagnosis)
        return {"abundance": expected, "abundance_se": se}

    def profile(self, N: Any = None, *, group: object = None) -> ProfileCurve:
        """The profile log-likelihood at the sizes `N`; by default over the interval and beyond."""
        if self.conditional:
            raise ModelError(
                "N is not a parameter of the conditional likelihood, so it has no profile."
            )
        diagnosis, z = self._diagnosis, self._z * math.sqrt(self.c_hat)
        sizes = {size.label: size for size in (diagnosis.total, *diagnosis.groups)}
        if (size := sizes.get(None if group is None else str(group))) is None:
            raise ModelError(
                f"There is no group {quote(group)}; the groups are: "
                f"{listing(self.groups) or 'none'}."
            )
        search = replace(self._intervals.search, others=[])
        profile = Profile(diagnosis.analysis, search, 1.35 * z)  # and a little beyond
        if N is None:
            missed = profile.span(size, standard_errors.size_se(diagnosis, size))
        else:
            missed = np.sort(as_numbers("N", N).ravel()) - size.caught
            if not ((missed >= 0) & np.isfinite(missed)).all():
                raise ModelError(
                    f"Every N must be finite and at least the {size.caught:,.0f} caught."
                )
        values = profile.curve(size, missed)
        cutoff = self.loglik - z * z / 2
        return ProfileCurve(read_only(size.caught + missed), read_only(values), cutoff)
