"""`estimate`: fit the candidates that suit the data, and span what the good ones allow."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np

from .. import _effort
from .._data.counting import with_histories
from .._data.data import Data
from .._errors import FAILURES, ModelError
from .._inference import occupancy
from .._inference.diagnosis.ridges import structural_ridge
from .._inference.fitting import MOST_SEARCHES, cost_of_solving, solve, with_settings
from .._inference.goodness.calibrated import shows_a_wrong_model
from .._inference.goodness.pearson import PearsonTest
from .._inference.settings import Settings
from .._inference.solution import Solution
from .._inference.standard_errors import Estimate, is_too_wide, normal_quantile
from .._inference.usability import Objection
from .._model.description import Description
from .._model.formulas.model_matrix import terms_of
from .._optimise.analysis import Analysis
from .._optimise.tolerances import rounding
from . import envelope
from .candidates import BLIND, LISTS, LONG, SHORT, Candidates, are_distinct_lists
from .envelope import Numbers
from .lists.search_bootstrap import Searches, searches_of
from .ranking import Compared, ranked

CLEARLY_UNSTEADY = 4.0  # in AIC: by this much, free arrivals must beat every short candidate
FAR_BEHIND = 20.0  # in AIC
CLEAR_MISFIT = 0.01  # a p-value
RIVALS = 6  # among models of lists, with the best
INTERACTIONS = "interactions"  # in `failures`: why lists were not searched
SHARE_OF_ONE = 1 / 6  # of the effort: states that would take more for one candidate are ignored


@dataclass(frozen=True, eq=False)
class CandidateResult:
    """One candidate's part. It has limits only if it is within z² of the best."""

    fit: Solution
    delta_aic: float
    limited: Numbers | None

    @cached_property
    def numbers(self) -> Numbers:
        return self.limited or envelope.estimates_alone(self.fit)


@dataclass(frozen=True, eq=False)
class Answer:
    candidates: Candidates
    results: list[CandidateResult]  # best first
    numbers: Numbers
    was_unsteady: bool  # a short study, in which arrivals clearly did not match departures
    skipped: list[str]  # for time
    failures: Mapping[str, str]
    settings: Settings
    searches: Searches | None = None  # of lists: the results are then its leaders, by BIC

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
        return self.best.analysis.read

    @property
    def objection(self) -> Objection | None:
        if not self.best.diagnosis.maximum.converged:
            return Objection.NOT_CONVERGED
        if is_too_wide(self.N):
            return Objection.TOO_UNCERTAIN
        return Objection.WRONG_MODEL if self.is_wrong else None

    @property
    def usable(self) -> bool:
        return self.objection is None

    @property
    def allows_for_differences(self) -> bool:
        models = [candidate.fit.analysis.model for candidate in self.results]
        if self.was_unsteady:
            models = [model for model in models if model.is_open]
        may_differ = self.searches is not None or any(x.heterogeneity for x in models)
        return self.candidates.design not in BLIND and may_differ

    @property
    def is_wrong(self) -> bool:
        """Even the best candidate is far from the counts."""
        return shows_a_wrong_model(self.gof, 1.0)

    @property
    def fits_poorly(self) -> bool:
        return self.gof is not None and self.gof.p_value < CLEAR_MISFIT

    @cached_property
    def gof(self) -> PearsonTest | None:
        if self.searches and self.searches.groups:  # each has a model of its own
            return None
        return self.best.goodness.test

    @cached_property
    def comparison(self) -> Compared:
        """Return the candidates, which now get the intervals that `fit` would give them."""
        fits = [
            x.fit if self.searches else with_settings(x.fit, self.settings) for x in self.results
        ]
        return ranked(fits, self.failures)


def _rank(fit: Solution) -> float:
    """With no turnover at all, an open model ties with a closed one, which says it more simply."""
    return fit.aic + 10 * rounding(fit.loglik) * fit.analysis.model.is_open


@dataclass
class _Fitting:
    """Fits candidates while the effort lasts."""

    data: Data
    settings: Settings
    budget: float
    fits: list[Solution] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)

    def analysis(self, model: Description) -> Analysis:
        return Analysis.of(model, self.data, False, self.settings.threads)

    def solved(
        self, model: Description, starts: int | None = None, like: Solution | None = None
    ) -> Solution | None:
        """A slow one starts only from the counts, and from a fit that it is `like`."""
        try:
            analysis, start = self.analysis(model), None
            if (cost := cost_of_solving(analysis)) > self.budget and self.fits:
                self.skipped.append(str(model))
                return None
            self.budget -= cost
            if (ridge := structural_ridge(analysis)) is not None and ridge.strata.any():
                raise ModelError("No data of this design could determine its N.")
            if like and cost > _effort.SLOW_CANDIDATE:
                natural = like.analysis.design.natural(like.diagnosis.maximum.theta)
                starts, start = 1, analysis.design.invert(natural | {"sigma": np.ones(1)})
            return solve(analysis, replace(self.settings, interval="none", starts=starts), start)
        except FAILURES as error:
            self.failures[str(model)] = str(error)
            return None

    def add(self, models: Iterable[Description | None], like: Solution | None = None) -> None:
        for model in filter(None, models):
            if fit := self.solved(model, like=like):
                self.fits.append(fit)
        self.fits.sort(key=_rank)

    def add_twins(self, candidates: Candidates) -> None:
        """Add the open models with individual differences, the most promising first. Where they are
        slow, not those that would stay far behind even if differences did twice as much for them as
        for any yet."""
        gain, is_slow = 0.0, False
        for fit in list(self.fits):
            twin = candidates.with_differences(fit.analysis.model)
            if twin is None or (is_slow and fit.aic - 2 * gain > self.fits[0].aic + FAR_BEHIND):
                continue
            self.add([twin], like=fit)
            for found in (x for x in self.fits if x.analysis.model == twin):
                gain = max(fit.aic - found.aic, gain)
                is_slow = is_slow or cost_of_solving(found.analysis) > _effort.SLOW_CANDIDATE


def _affordable(candidates: Candidates, fitting: _Fitting) -> Candidates:
    if not (candidates.has_histories and (candidates.has_states or candidates.data.unknown)):
        return candidates
    simplest = candidates.first()[0]
    with suppress(ModelError):
        cost = cost_of_solving(fitting.analysis(candidates.with_differences(simplest) or simplest))
        if cost <= SHARE_OF_ONE * _effort.CANDIDATES:
            return candidates
    return candidates.simpler()


def _is_unsteady(candidates: Candidates, fitting: _Fitting) -> bool:
    if candidates.design != SHORT or candidates.data.schedule.sessions:
        return False
    timed = any("time" in terms_of(fit.analysis.model.p or "") for fit in fitting.fits[:2])
    probing = replace(fitting, skipped=[], failures={})
    probe = probing.solved(candidates.unsteady(timed), starts=1)
    return probe is not None and probe.aic < fitting.fits[0].aic - CLEARLY_UNSTEADY


def _results(fits: list[Solution], z: float) -> list[CandidateResult]:
    """If a profile meets higher ground, that fit is made again from there."""
    for searches_left in reversed(range(MOST_SEARCHES)):
        fits, limiting, results = sorted(fits, key=_rank), envelope.ProfileLimits(), []
        for i, fit in enumerate(fits):
            if (behind := max(fit.aic - fits[0].aic, 0.0)) >= z * z:
                results.append(CandidateResult(fit, behind, None))
                continue
            results.append(
                CandidateResult(fit, behind, limiting.numbers(fit, math.sqrt(z * z - behind)))
            )
            if limiting.higher is not None and searches_left:
                fits[i] = solve(fit.analysis, fit.settings, limiting.higher)
                break
        else:
            break
    return results


def _of_lists(candidates: Candidates, settings: Settings) -> Answer:
    searches = searches_of(candidates.data, candidates.common.by, settings)
    fits = list(map(searches.whole.fit, searches.whole.leaders(RIVALS)))
    least = min(fit.aic for fit in fits)
    results = [CandidateResult(fit, fit.aic - least, Numbers(fit.N, {}, ())) for fit in fits]
    return Answer(candidates, results, searches.numbers, False, [], {}, settings, searches)


def estimate(data: Data, asked: Description, settings: Settings) -> Answer:
    """Find the one answer. `asked` has any `by`, `moves` and `movement`."""
    candidates = Candidates.of(with_histories(data, settings.threads), asked)
    fitting = _Fitting(candidates.data, settings, _effort.CANDIDATES)
    if candidates.design == LISTS and are_distinct_lists(candidates.data):
        try:
            return _of_lists(candidates, settings)
        except ModelError as error:
            fitting.failures[INTERACTIONS] = str(error)
    candidates = _affordable(candidates, fitting)
    fitting.add(candidates.first())
    if not fitting.fits:
        raise ModelError(" ".join(dict.fromkeys(fitting.failures.values())))
    if was_unsteady := _is_unsteady(candidates, fitting):
        fitting.add(candidates.opened())
    if was_unsteady or candidates.design == LONG:
        fitting.add([candidates.by_occasion(fitting.fits[0].analysis.model)])
        fitting.add_twins(candidates)
    results = _results(fitting.fits, normal_quantile(settings.level))
    best, *others = (candidate.limited for candidate in results if candidate.limited)
    leader = results[0].fit
    least = (
        occupancy.caught_by_period(leader.analysis, leader.diagnosis.total) if best.periods else ()
    )
    numbers = envelope.envelope(best, others, list(least))
    return Answer(
        candidates, results, numbers, was_unsteady, fitting.skipped, fitting.failures, settings
    )
