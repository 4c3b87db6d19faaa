"""`Fit`, `Comparison` and `Check`. They refer to one another."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from .._analyses.averaging import Average
from .._analyses.check import Findings, check
from .._analyses.ranking import Compared, Ranking
from .._errors import ModelError, as_numbers, import_extra, quote
from .._files import Json
from .._frozen import Floats, FrozenMap, read_only
from .._inference import tidy
from .._inference.derived import Values, derive, is_one_number
from .._inference.goodness.pearson import pearson_test
from .._inference.intervals.bootstrap import bootstrap
from .._inference.intervals.profile_curve import ProfileCurve
from .._inference.predictions import predict
from .._inference.settings import checked_replicates, checked_seed
from .._inference.solution import Group, GroupSize, Solution
from .._inference.standard_errors import Estimate
from .._rendering.blocks import Block
from .._rendering.output import frames, plain_data
from .._rendering.pages import fit_pages, ranking_pages, report
from .._rendering.plots import covariate_plots, fit_plots, summary_plots
from .._rendering.words import advice, wording
from .._simulation.populations import simulate_fit
from .data import Histories
from .estimates import Estimates
from .evidence import Bootstrap, Closure, GoodnessOfFit
from .report import Report
from .survival_tests import SurvivalTests
from .view import Displayed, Shown, view, view_if_any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


class Fit(Displayed[Solution]):
    """A fitted model, as `fit` returns it. A number is inf where unbounded, nan where undefined.

    With groups or individual covariates, `p`, `c`, `psi` and `alpha` are means over the
    estimated population; `groups` and `coefficients` have the detail.
    """

    N = Shown[Estimate]("The population's size, with its standard error and interval.")
    level = Shown[float]("The level of every interval.")
    groups = Shown[Mapping[str, Group]]("Each group's N and parameters; empty without `by`.")
    present = Shown[tuple[Estimate, ...]]("The number alive in each period; empty if closed.")
    growth = Shown[tuple[Estimate, ...]]("Each number present over the one before it.")
    p = Shown[Floats]("(T, R): the chance of a first capture.")
    c = Shown[Floats]("(T, R): the chance of a recapture.")
    psi = Shown[Floats]("(T − 1, R, R): the chance of moving from row to column.")
    alpha = Shown[Floats]("(R,): the share in each state at first; (K, R) by period.")
    parameters = Shown[Mapping[str, Estimate]]('By name, such as "p[A]", "psi[A->B]" and "beta".')
    coefficients = Shown[Mapping[str, Estimate]]("On the logit scale, as in `Likelihood.names`.")
    covariance = Shown[Floats]("Of `coefficients`; nan for those on a boundary or a ridge.")
    realised_abundance = Shown[Floats]("(T, R): the expected numbers given the histories.")
    model = Shown[str]("The model's name.")
    conditional = Shown[bool]("Whether the likelihood was conditional on capture.")
    survival_only = Shown[bool]("Whether it was given each first capture, and so has no N.")
    n_caught = Shown[int]("The number of individuals caught.")
    n_occasions = Shown[int]("T, the number of occasions.")
    states = Shown[tuple[str, ...]]("The labels of the model's R states, or a mixture's classes.")
    loglik = Shown[float]("The log-likelihood at the maximum.")
    n_params = Shown[int]("The number of parameters, with each N under the full likelihood.")
    aic = Shown[float]("Akaike's criterion.")
    aicc = Shown[float]("AIC, corrected for a sample of individuals × occasions.")
    c_hat = Shown[float]("The overdispersion that multiplies every variance; 1 unless given.")
    qaic = Shown[float]("AIC, allowing for `c_hat`.")
    flags = Shown[frozenset[str]]("The names of whatever calls for caution; see docs/check.md.")
    usable = Shown[bool]("Whether it is a true maximum, with a finite N if the model has one.")

    def _if_modelled(self, name: str) -> Floats | None:
        arrays = self._inner.arrays
        return read_only(arrays[name]) if name in arrays else None

    @property
    def phi(self) -> Floats | None:
        """(K − 1, R): survival per unit of time, or None."""
        return self._if_modelled("phi")

    @property
    def entry(self) -> Floats | None:
        """(K,): the share that arrives in each period, or None."""
        return self._if_modelled("entry")

    @property
    def delta(self) -> Floats | None:
        """(T, R): the chance of recording a state, or None."""
        return self._if_modelled("delta")

    @property
    def misread(self) -> Floats | None:
        """(R, R): the chance of each misreading, or None."""
        return self._if_modelled("misread")

    @property
    def mean_dwell(self) -> Floats | None:
        """(R,): the mean length of a stay, or None."""
        return self._if_modelled("mean_dwell")

    @property
    def equilibrium(self) -> Floats:
        """(R,): the long-run share in each state; nan if that is not unique."""
        return read_only(self._inner.equilibrium.values)

    @property
    def equilibrium_se(self) -> Floats:
        """(R,): the standard errors of `equilibrium`."""
        return read_only(self._inner.equilibrium.se)

    @property
    def abundance(self) -> Floats:
        """(T, R): the expected numbers in each state, if N is finite."""
        return read_only(self._inner.abundance.values)

    @property
    def abundance_se(self) -> Floats:
        """(T, R): the standard errors of `abundance`."""
        return read_only(self._inner.abundance.se)

    @cached_property
    def warnings(self) -> Mapping[str, str]:
        """A sentence for each flag."""
        return FrozenMap(wording.fit_warnings(self._inner))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Remarks on the fit that are not flags."""
        return tuple(wording.fit_notes(self._inner))

    def interval(self, name: str = "N", method: str = "profile") -> Estimate:
        """For "N", "N[group]" or a name in `parameters`: by "profile", "wald" or "bootstrap", and
        for an N also by "lognormal"."""
        return self._inner.interval(name, method)

    def total(self, *columns: str) -> Mapping[str, Estimate]:
        """N for each value of some of the columns in `by`, summed over the others."""
        return FrozenMap(self._inner.total(columns))

    def predict(self, parameter: str, /, **terms: object) -> Estimates:
        """A parameter, such as "p" or "phi", at these values of its terms. Scalars broadcast.

        `time` counts from 1, and settles `trend` and occasion covariates unless they are given too.
        A move has an `origin` and a `destination`.
        """
        return view(Estimates, predict(self._inner, parameter, terms))

    def derive(self, function: Callable[[Values], Any], *, scale: str = "identity") -> Any:
        """An `Estimate` of any smooth function of the fit, by the delta method; or a tuple of them
        if it returns a list. The interval is symmetric on the `scale`: or "log", or "logit".

        The function is given `N`, `present`, `abundance`, `groups`, `parameters`, `coefficients`
        and the arrays, as plain numbers; and `predict`, which returns them.
        """
        found = derive(self._inner.diagnosis, function, self._inner.z, scale)
        return found[0] if is_one_number(self._inner.diagnosis, function) else tuple(found)

    def profile(self, N: ArrayLike | None = None, *, group: object = None) -> ProfileCurve:
        """The profile log-likelihood at the sizes `N`; by default over the interval and beyond."""
        return self._inner.profile(N, group)

    def bootstrap(
        self, replicates: int = 1000, seed: int | None = 0, *, threads: int | None = None
    ) -> Bootstrap:
        """Simulate from this fit and refit. A seed gives the same result on any thread count."""
        replicates = checked_replicates("replicates", replicates, 1)
        draws = bootstrap(self._inner.diagnosis, replicates, checked_seed(seed), threads)
        return view(Bootstrap, draws)

    def gof(
        self,
        *,
        pool: float = 0,
        bootstrap: int = 0,
        seed: int | None = 0,
        threads: int | None = None,
    ) -> GoodnessOfFit:
        """Pearson's goodness of fit.

        `pool` merges, within each release, the cells that expect fewer than that many.
        `bootstrap` is the number of refits for a bootstrap p-value.
        """
        least = as_numbers("pool", pool)
        if least.ndim or not least >= 0:
            raise ModelError(f"`pool` is an expected count, at least 0, not {quote(pool)}.")
        replicates, seed = checked_replicates("bootstrap", bootstrap, 0), checked_seed(seed)
        test = pearson_test(self._inner.diagnosis, float(pool), replicates, seed, threads)
        return view(GoodnessOfFit, test)

    def check(self) -> "Check":
        """Was the population closed, does the model fit, and would another change the answer?"""
        return view(Check, check(self._inner))

    def simulate(self, seed: int | None = None) -> Histories:
        """Histories simulated from this fit, with its groups and covariates."""
        return view(Histories, simulate_fit(self._inner, checked_seed(seed)))

    def to_dict(self) -> Json:
        """Plain data for strict JSON, with None in place of inf and nan."""
        return plain_data.of_fit(self._inner)

    def to_frame(self) -> "DataFrame":
        """A pandas frame with a row for each N, number present and parameter; and with individual
        covariates, for each coefficient. Columns say which group, state and time each is of."""
        return frames.by_parameter(tidy.of_fit(self._inner), self._inner.analysis.read)

    def plot(
        self,
        kind: str | None = None,
        ax: "Axes | None" = None,
        *,
        against: str | None = None,
        **terms: object,
    ) -> "Axes":
        """Draw "profile", "capture", "movement", "abundance", "expected" or "residuals"; of the
        data, "catches", "frequencies", "overlaps" or "moves"; or, if it has one, "groups",
        "present", "survival", "entry", "distance", "dwell", "value" or "heterogeneity".

        The default is "survival" if that is all, "present" if open, "capture" if conditional, and
        otherwise "profile".
        With `against`, a covariate, `kind` is a parameter, and `terms` hold its others.
        """
        if against is not None or terms:
            return covariate_plots.against(self._inner, kind or "p", against, ax, terms)
        return fit_plots.of_fit(self._inner, kind or fit_plots.usual_kind(self._inner), ax)

    def report(self) -> Report:
        """Check the fit, and make the page that `fastms fit --report` writes."""
        return view(Report, report.page(report.of_fit(self._inner, check(self._inner))))

    def _blocks(self) -> Iterator[Block]:
        yield from fit_pages.verdict_blocks(self._inner)
        yield from fit_pages.detail_blocks(self._inner)


@dataclass(frozen=True, eq=False)
class ComparisonRow:
    """One fit in a block. `gof` is its test of fit, or None where it has none."""

    fit: Fit
    delta_aic: float
    weight: float
    gof: GoodnessOfFit | None


@dataclass(frozen=True, eq=False)
class ComparisonBlock:
    """Fits of the same data under the same likelihood, which AIC can therefore rank."""

    title: str
    rows: tuple[ComparisonRow, ...]
    average: Estimate
    warnings: tuple[str, ...]


def _block(title: str, ranking: Ranking, fits: Iterator[Fit]) -> ComparisonBlock:
    rows = tuple(
        ComparisonRow(next(fits), x.delta_aic, x.weight, view_if_any(GoodnessOfFit, x.gof))
        for x in ranking.rows
    )
    return ComparisonBlock(title, rows, ranking.average, tuple(wording.ranking_warnings(ranking)))


class Comparison(Displayed[Compared]):
    """Iterates over the fits, best first within each block; `comparison["Mh"]` finds one."""

    @cached_property
    def blocks(self) -> tuple[ComparisonBlock, ...]:
        """The sets of fits that AIC can compare. The first keeps the states, if any does."""
        titles, fits = wording.ranking_titles(self._inner), iter(self._fits)
        return tuple(_block(*x, fits) for x in zip(titles, self._inner.rankings, strict=True))

    @property
    def failures(self) -> Mapping[str, str]:
        """Why each model that could not be fitted failed."""
        return FrozenMap(self._inner.failures)

    def __iter__(self) -> Iterator[Fit]:
        """The fits, block by block."""
        return iter(self._fits)

    @cached_property
    def _fits(self) -> list[Fit]:
        return [view(Fit, fit) for ranking in self._inner.rankings for fit in ranking.fits]

    def __len__(self) -> int:
        """The number of fits."""
        return len(self._fits)

    def __getitem__(self, key: int | str) -> Fit:
        """By position, or the first with that name."""
        if isinstance(key, str):
            return {fit.model: fit for fit in reversed(list(self))}[key]
        return list(self)[key]

    @property
    def best(self) -> Fit:
        """The first block's best. Check its `flags`."""
        return self[0]

    @property
    def average(self) -> Estimate:
        """The first block's model-averaged N; or of survival alone, the mean survival."""
        return self._averages.main

    @property
    def _averages(self) -> Average:
        return self._inner.rankings[0].averages

    @property
    def present(self) -> tuple[Estimate, ...]:
        """The averaged number alive in each period; empty if closed."""
        return self._averages.present

    @property
    def growth(self) -> tuple[Estimate, ...]:
        """The average of each number present over the one before it."""
        return self._averages.growth

    @property
    def groups(self) -> Mapping[str, GroupSize]:
        """Each group's averaged N, with `n_caught` and `present`; empty without `by`."""
        return self._averages.groups

    def predict(self, parameter: str, /, **terms: object) -> Estimates:
        """The average of `Fit.predict`. Give the terms that any of the models needs."""
        return view(Estimates, self._averages.predict(parameter, terms))

    def derive(self, function: Callable[[Values], Any], *, scale: str = "identity") -> Any:
        """The average of `Fit.derive`."""
        found = self._averages.derive(function, scale)
        return found[0] if is_one_number(self._averages.fits[0].diagnosis, function) else found

    @property
    def term_weights(self) -> Mapping[str, Mapping[str, float]]:
        """By parameter and term: the summed weight of the first block's models that have it."""
        return FrozenMap((k, FrozenMap(x)) for k, x in self._inner.rankings[0].term_weights.items())

    @property
    def criterion(self) -> str:
        """What the models are ranked and weighted by: "aic" or "aicc"."""
        return self._inner.rankings[0].criterion

    @property
    def c_hat(self) -> float:
        """The first block's overdispersion."""
        return self.best.c_hat

    usable = Shown[bool]("Whether the first block has an average to report; see docs/check.md.")

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of every block."""
        return tuple(warning for block in self.blocks for warning in block.warnings)

    def to_dict(self) -> Json:
        """Plain data for strict JSON."""
        return plain_data.of_comparison(self._inner)

    def to_frame(self) -> "DataFrame":
        """A pandas frame with a row for each model, failures included."""
        return import_extra("pandas", "formula").DataFrame(plain_data.comparison_rows(self._inner))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """N and its interval under each model."""
        return summary_plots.sizes(self._inner, ax)

    def report(self) -> Report:
        """Check the best fit, and make the page that `fastms compare --report` writes."""
        found = check(self._inner.rankings[0].leader)
        return view(Report, report.page(report.of_comparison(self._inner, found)))

    def _blocks(self) -> Iterator[Block]:
        yield from ranking_pages.verdict_blocks(self._inner)
        yield from ranking_pages.detail_blocks(self._inner)


class Check(Displayed[Findings]):
    """Whether a fit should be trusted. See docs/check.md."""

    usable = Shown[bool]("Whether the fit is usable, and its model is not plainly wrong.")
    not_asked = Shown[Mapping[str, str]]("Why a question was not asked, by its warning's key.")

    @cached_property
    def warnings(self) -> Mapping[str, str]:
        """For each that is raised: "not-closed", "poor-fit", "better-model", "too-uncertain"; and
        of an open model, "transients", "trap-response" and "memory"."""
        return FrozenMap(advice.check_warnings(self._inner))

    @cached_property
    def closure(self) -> Closure | None:
        """The test for arrivals and departures; None if it was not asked."""
        return view_if_any(Closure, self._inner.closure)

    @cached_property
    def gof(self) -> GoodnessOfFit | None:
        """Pearson's test; None if it was not asked."""
        return view_if_any(GoodnessOfFit, self._inner.gof)

    @cached_property
    def survival_tests(self) -> SurvivalTests | None:
        """The directional tests of an open model; None if they were not asked."""
        return view_if_any(SurvivalTests, self._inner.directional)

    @cached_property
    def comparison(self) -> Comparison | None:
        """The fit among the usual models; None if they were not tried."""
        return view_if_any(Comparison, self._inner.comparison)

    def to_dict(self) -> Json:
        """Plain data for strict JSON."""
        return plain_data.of_check(self._inner)

    def _blocks(self) -> Iterator[Block]:
        return advice.check_blocks(self._inner)
