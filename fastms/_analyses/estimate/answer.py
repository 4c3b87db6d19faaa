"""`estimate`: fit the candidates that suit the data, and span what the good ones allow."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from operator import attrgetter

import numpy as np

from ..._data.columns import columns_of
from ..._data.counting import with_histories
from ..._data.data import Data
from ..._errors import ModelError
from ..._inference.fitting import MOST_SEARCHES, with_settings
from ..._inference.goodness.calibrated import TEST_LEVEL
from ..._inference.goodness.frequencies import frequency_test
from ..._inference.goodness.pearson import PearsonTest
from ..._inference.settings import Settings
from ..._inference.solution import Solution
from ..._inference.standard_errors import Estimate, is_too_wide, normal_quantile
from ..._inference.totals import sums
from ..._inference.usability import Objection
from ..._likelihood.families.lists import tables_of
from ..._model.description import Description
from ..._model.strata import stratify
from ..lists.interaction_search import search_interactions
from ..ranking import Compared, ranked
from . import envelope, stratified_lists
from .candidates import LISTS, SHORT, Candidates
from .envelope import Numbers
from .grid_search import HIGHEST_SURVIVAL, CandidateFit, GridSearch
from .lists import ListModels
from .preparing import are_distinct_lists

INTERACTIONS = "interactions"  # in `failures`: why lists were not searched
CLEARLY_BY_BIC = 10.0  # individual differences give the estimate for lists if they win by this


@dataclass(frozen=True, eq=False)
class CandidateResult:
    """One candidate's part. It has limits only if it is within z² of the best."""

    model: Description
    n_params: int
    aic: float
    delta_aic: float  # in QAIC
    N: Estimate
    solve: Callable[[], Solution]

    @cached_property
    def fit(self) -> Solution:
        return self.solve()


@dataclass(frozen=True, eq=False)
class Answer:
    candidates: Candidates
    results: list[CandidateResult]  # best first
    numbers: Numbers
    c_hat: float
    failures: Mapping[str, str]
    settings: Settings
    lists: ListModels | None = None  # the results are then the leaders by BIC

    @property
    def N(self) -> Estimate:
        return self.numbers.mean

    @property
    def present(self) -> tuple[Estimate, ...]:
        return self.numbers.periods

    @property
    def sampled_periods(self) -> dict[str, Estimate]:
        """Return the number present in each, by label; empty unless that changes."""
        if "entry" not in self.best.analysis.design.index:
            return {}
        labelled = zip(self.data.period_labels, self.present, strict=True)
        return dict(compress(labelled, self.best.analysis.design.survey.sampled_periods))

    @property
    def level(self) -> float:
        return self.settings.level

    @property
    def best(self) -> Solution:
        return self.results[0].fit

    @property
    def data(self) -> Data:
        return self.candidates.data

    @property
    def objection(self) -> Objection | None:
        if not self.best.diagnosis.maximum.converged:
            return Objection.NOT_CONVERGED
        return Objection.TOO_UNCERTAIN if is_too_wide(self.N) else None

    @property
    def usable(self) -> bool:
        return self.objection is None

    def total(self, columns: Sequence[object]) -> dict[str, Estimate]:
        return self.numbers.totals(self.candidates.common.by, columns)

    @cached_property
    def margins(self) -> dict[str, dict[str, Estimate]]:
        """Return the totals by each grouping column, if there are several."""
        columns = columns_of(self.candidates.common.by)
        return {name: self.total([name]) for name in columns if len(columns) > 1}

    @property
    def allows_for_differences(self) -> bool:
        return any(x.model.heterogeneity or x.model.mixture for x in self.results) or bool(
            self.lists
        )

    @property
    def gof(self) -> PearsonTest | None:
        return None if self.lists and self.numbers.groups else self.best.goodness.test

    @cached_property
    def comparison(self) -> Compared:
        """Return the candidates, each with the interval that `fit` would give it."""
        settings = replace(self.settings, c_hat=self.c_hat if self.c_hat > 1 else None)
        fits = dict.fromkeys(x.fit for x in self.results)
        return ranked([with_settings(fit, settings) for fit in fits], self.failures)


def misfit(fit: Solution) -> float:
    """Return ĉ from whichever of two tests shows more misfit, or 1 if neither rejects."""
    tests = fit.goodness.test, frequency_test(fit.diagnosis)
    return max([1.0, *(x.c_hat for x in tests if x and x.p_value < TEST_LEVEL / len(tests))])


def _result(fit: CandidateFit, behind: float, size: Estimate | None) -> CandidateResult:
    size = size or Estimate(math.nan, math.nan, math.nan, math.nan, "none")
    if math.isnan(size.estimate):
        size = replace(size, estimate=envelope.mean_present(fit))
    solve = partial(attrgetter("solution"), fit)
    aic = 2 * fit.n_params - 2 * fit.loglik
    return CandidateResult(fit.analysis.model, fit.n_params, aic, behind, size, solve)


def _spanned(
    search: GridSearch, c_hat: float, cutoff: float, lowest: float = math.inf
) -> tuple[list[CandidateResult], Numbers | None]:
    """Span the candidates within `cutoff` of the `lowest` criterion, or of their own lowest.

    If a profile meets a higher point, that candidate is fitted again from there.
    """
    for searches_left in reversed(range(MOST_SEARCHES)):
        fits = search.walk(c_hat, cutoff)
        results, known = [], None
        for fit in fits:
            behind = max(fit.criterion(c_hat) - min(fits[0].criterion(c_hat), lowest), 0.0)
            if behind >= cutoff:
                results.append(_result(fit, behind, None))
                continue
            exact = fit.solution if fit.analysis.strata.groups else None
            guide = (
                exact if exact and exact.analysis.model.has_group_effects else fit.rough_solution
            )
            limits = envelope.CandidateLimits(guide, math.sqrt(cutoff - behind), c_hat, exact)
            own = limits.numbers(known, search.limits_periods)
            if searches_left and limits.higher is not None:
                search.climb_again(fit, limits.higher)
                break
            results.append(_result(fit, behind, own.mean))
            known = envelope.widened(known, own) if known else own
        else:
            break
    return results, known


def _may_hide_the_rarely_caught(search: GridSearch, c_hat: float) -> bool:
    """Say whether the best candidate may be standing in for a law that no candidate has.

    Where residents stay, a transient looks just like an individual that is rarely caught.
    """
    best = search.ranked(c_hat)[0]
    stay = np.min(best.natural.get("phi", 1.0)) > HIGHEST_SURVIVAL
    is_strained = best.candidate.transients or c_hat > 1
    return bool(
        search.candidates.design == SHORT and best.candidate.individuals and stay and is_strained
    )


def _failures(search: GridSearch) -> dict[str, str]:
    return {search.candidates.name(x): why for x, why in search.failures.items()}


def _of_lists(search: GridSearch, lists: ListModels, settings: Settings) -> Answer:
    """The estimate is the best model's by BIC, and the envelope is by AIC."""
    cutoff, n_caught = normal_quantile(settings.level) ** 2, search.candidates.data.n_caught
    differing = [x for x in search.walk(1.0, cutoff) if x.candidate.individuals]
    c_hat = lists.misfit(differing)
    lowest = min([lists.lowest(c_hat), *(x.criterion(c_hat) for x in search.fits.values())])
    of_the_grid, known = _spanned(search, c_hat, cutoff, lowest)
    results = [x for x in of_the_grid if x.model.heterogeneity]

    def bic(x: CandidateResult) -> float:
        handicap = CLEARLY_BY_BIC if x.model.heterogeneity else 0.0
        return round(x.aic + (math.log(n_caught) - 2) * x.n_params + handicap, 6)

    is_searched = all(lists.lowest_bic() < bic(x) + 1e-5 for x in results)
    leaders, numbers = lists.spanned(c_hat, cutoff, lowest, is_searched)
    results = sorted([*(CandidateResult(*leader) for leader in leaders), *results], key=bic)
    if not is_searched:
        own = envelope.CandidateLimits(results[0].fit, math.sqrt(cutoff), c_hat).numbers(None)
        numbers = envelope.widened(own, numbers)
    numbers = envelope.widened(numbers, known) if known else numbers
    return Answer(search.candidates, results, numbers, c_hat, _failures(search), settings, lists)


def _of_lists_in_strata(candidates: Candidates, lists: ListModels, settings: Settings) -> Answer:
    """The estimate is the best model's by AIC: a term that BIC drops is dropped in every
    stratum."""
    whole, cutoff = lists.whole, normal_quantile(settings.level) ** 2
    strata, group = stratify(candidates.data.require_records(), [candidates.common.by or ""], [])
    tables = tables_of(candidates.data, group)
    fits, c_hat = stratified_lists.ranked_models(whole.searched.space, tables, cutoff)
    results, parts, everyone = [], [], np.zeros(len(tables), np.int64)
    for fit in fits:
        behind = fit.criterion(c_hat) - fits[0].criterion(c_hat)
        total = Estimate(
            float(tables.sum() + fit.sizes.missed.sum()), math.nan, math.nan, math.nan, "none"
        )
        if behind < cutoff:
            parts.append((fit.sizes, math.sqrt(cutoff - behind)))
            [total] = sums(parts[-1:], everyone, envelope.ROUGH_ENVELOPE)
        model = Description(name=stratified_lists.name_of(fit, whole))
        solve = partial(attrgetter("best"), whole)
        results.append(CandidateResult(model, fit.n_params, fit.criterion(1), behind, total, solve))
    total = envelope.spanning(results[0].N, (x.N for x in results[: len(parts)]))
    numbers = Numbers(total, {}, (), tuple(parts), strata).with_many_groups()
    return Answer(candidates, results, numbers, c_hat, {}, settings, lists)


def estimate(
    data: Data, asked: Description, settings: Settings, limits_periods: bool = True
) -> Answer:
    """Find the one answer. `asked` has any `by`, `moves` and `movement`.

    Most of the work in a long study is for each period's limits, which not every caller shows.
    """
    candidates = Candidates.of(with_histories(data, settings.threads, math.inf), asked)
    settings = replace(settings, conditional=None)
    failures, cutoff = {}, normal_quantile(settings.level) ** 2
    if candidates.design == LISTS and are_distinct_lists(candidates.data):
        try:
            settings = replace(settings, conditional=True)
            lists = ListModels(search_interactions(candidates.data, None, "bic", settings))
            if candidates.common.by:
                return _of_lists_in_strata(candidates, lists, settings)
            search = GridSearch(candidates, replace(settings, interval="none"))
            return _of_lists(search, lists, settings)
        except ModelError as error:
            failures[INTERACTIONS] = str(error)
    search = GridSearch(candidates, replace(settings, interval="none"), limits_periods)
    c_hat = misfit(search.walk(1.0, cutoff)[0].solution)
    results, known = _spanned(search, c_hat, cutoff)
    assert known is not None
    if _may_hide_the_rarely_caught(search, c_hat):
        plain = search.plain()
        rivals, theirs = _spanned(plain, misfit(plain.walk(1.0, cutoff)[0].solution), cutoff)
        known = envelope.widened(known, theirs or known)
        limits = {x.model.name: x.N for x in rivals if x.N.method != "none"}
        search.fits |= plain.fits
        limits |= {x.model.name: x.N for x in results if x.model.name not in limits}
        lowest = search.ranked(c_hat)[0].criterion(c_hat)
        results = [
            _result(x, x.criterion(c_hat) - lowest, limits.get(x.analysis.model.name))
            for x in search.ranked(c_hat)
        ]
    numbers = envelope.settled(known, results[0].fit, c_hat)
    return Answer(candidates, results, numbers, c_hat, failures | _failures(search), settings)
