"""Fitting the candidates, best first, each from where its neighbour ended.

A candidate is passed over only where its neighbours show that it cannot reach the envelope.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fastms.kernels.families import quadrature

from ... import _effort
from ..._errors import FAILURES, ModelError
from ..._frozen import Floats
from ..._inference.fitting import solution_at
from ..._inference.settings import Settings
from ..._inference.solution import Solution
from ..._likelihood.objective import Objective
from ..._likelihood.sample import sample_for
from ..._model.design.design_matrix import Design
from ..._model.design.parameterisation import design_for
from ..._model.matching import match
from ..._model.parameters.declarations import Natural
from ..._model.structures.composition import tied
from ..._optimise import driver
from ..._optimise.analysis import FEW_GROUPS, ONLY, Analysis
from ..._optimise.curvature import examine
from ..._optimise.maximisation import Search, finish
from ..._threads import map_likelihoods
from .bounds import bounds_for
from .candidates import CLOSED, TWO_CLASSES, Candidate, Candidates

TOLERANCE = 1e-4  # of every climb: about twice the log-likelihood that it has still to gain
MOST_STARTS = 8  # where they share one evaluation
# A climb cannot leave a boundary that it starts on, so a start keeps within these.
LEAST_SIGMA, LEAST_TRANSIENTS, HIGHEST_SURVIVAL = 0.3, 0.05, 0.97
LEAST_SHARE = 0.05  # of an equal one, in entry, movement and the first state


def off_boundaries(design: Design, natural: Natural) -> Floats:
    """Return the θ that is nearest to these parameters, with none of them on a boundary."""
    moved = dict(natural)
    if "sigma" in design.index:
        moved["sigma"] = np.maximum(natural.get("sigma", 0.0), LEAST_SIGMA)
    if "transients" in design.index:
        moved["transients"] = np.clip(natural.get("transients", 0.0), LEAST_TRANSIENTS, 0.95)
    if "phi" in design.index:
        per_unit = 1 / np.array(design.survey.intervals)[:, None]
        moved["phi"] = np.clip(natural.get("phi", 1.0), 0.05**per_unit, HIGHEST_SURVIVAL**per_unit)
        moved.setdefault("entry", np.eye(len(per_unit) + 1)[0])
    for name in design.index.keys() & {"entry", "psi", "alpha"}:
        shares = np.maximum(moved[name], LEAST_SHARE / moved[name].shape[-1])
        moved[name] = shares / shares.sum(axis=-1, keepdims=True)
    if "group_sigma" in design.index:
        moved["group_sigma"] = np.maximum(natural.get("group_sigma", 0.0), LEAST_SIGMA / 2)
    if "upper_class" in design.index:
        moved["upper_class"] = np.clip(natural.get("upper_class", 0.5), 0.1, 0.9)
    return design.invert(moved)


@dataclass(frozen=True, eq=False)
class CandidateFit:
    """The maximum alone. The rest of a fit is worked out only if it is needed."""

    candidate: Candidate
    analysis: Analysis
    theta: Floats
    loglik: float
    missed: Floats  # by population
    settings: Settings
    surcharge: float

    @cached_property
    def n_params(self) -> int:
        return self.analysis.objective.n_params

    def criterion(self, c_hat: float) -> float:
        """Return QAIC, which is AIC where ĉ is 1, with any surcharge."""
        return 2 * self.n_params - 2 * self.loglik / c_hat + self.surcharge

    @cached_property
    def natural(self) -> Natural:
        design = self.analysis.design
        return tied(design.natural(self.theta), design.survey).arrays

    @cached_property
    def rough_solution(self) -> Solution:
        """Return the fit with the curvature from just inside any boundary, to guide its profile."""
        design, objective = self.analysis.design, self.analysis.objective
        [inside] = examine(
            objective, off_boundaries(design, design.natural(self.theta))[None], ONLY
        )
        missed = self.missed[objective.populations.of_stratum]
        maximum = replace(inside, theta=self.theta, value=self.loglik, missed=missed)
        return solution_at(self.analysis, Search(maximum, []), self.settings)

    @cached_property
    def solution(self) -> Solution:
        [maximum] = finish(self.analysis, ONLY, self.theta[None])
        return solution_at(self.analysis, Search(maximum, []), self.settings)


@dataclass
class GridSearch:
    candidates: Candidates
    settings: Settings
    limits_periods: bool = True
    fits: dict[Candidate, CandidateFit] = field(default_factory=dict)
    failures: dict[Candidate, str] = field(default_factory=dict)
    _shared: dict[object, object] = field(default_factory=dict)  # the strata and the families
    _neighbours: dict[object, list[tuple[tuple[object, ...], Candidate]]] = field(
        default_factory=dict, init=False
    )

    @property
    def _digits(self) -> float:
        """Return the precision of each history's chance that gives ℓ to within the tolerance."""
        return min(math.log10(self.candidates.data.n_caught / TOLERANCE), quadrature.DIGITS)

    def _analysis(self, x: Candidate) -> Analysis:
        conditional = bool(self.settings.conditional) or self.candidates.n_groups > FEW_GROUPS
        threads = self.settings.threads
        matched = match(self.candidates.model(x), self.candidates.data)
        sample = sample_for(matched, conditional, threads, self._shared, self._digits)
        design = design_for(matched.model, sample.survey, sample.family.reads)
        bounds = bounds_for(design, x)
        objective = Objective(design, sample.family, conditional, threads, bounds=bounds)
        return Analysis(matched, objective)

    def _starts(self, analysis: Analysis, parent: CandidateFit | None) -> Floats:
        """Return its neighbour's maximum, and as many other starts as cost nothing more."""
        starts = [analysis.guess.theta]
        if parent and not (analysis.model.mixture or parent.analysis.model.mixture):
            starts.insert(0, off_boundaries(analysis.design, parent.natural))
        if analysis.objective.plan.width == 1:
            return np.array(starts[:1])
        n_more = MOST_STARTS - len(starts) if self.candidates.has_states and not parent else 0
        return np.vstack([*starts, analysis.scattered_starts(n_more, self.settings.seed)])

    def _fit(self, job: tuple[Candidate, CandidateFit | None]) -> CandidateFit | str:
        x, parent = job
        try:
            starts = self._starts(analysis := self._analysis(x), parent)
            scale = analysis.step_scale(starts[0])
            climbed = driver.climb(analysis.objective, starts, scale, TOLERANCE)
        except FAILURES as error:
            return str(error)
        best = int(climbed.values.argmax())
        if not math.isfinite(loglik := climbed.values.item(best)):
            return "The data are impossible under it: they hold a move that `moves` rules out."
        theta, missed = climbed.thetas[best], climbed.missed[best]
        return CandidateFit(
            x, analysis, theta, loglik, missed, self.settings, self.candidates.surcharge(x)
        )

    def _fit_all(self, jobs: dict[Candidate, CandidateFit | None]) -> None:
        cost = max((x.analysis.objective.cost for x in self.fits.values()), default=0.0)
        threads = self.settings.threads if 100 * cost > _effort.WORTH_A_THREAD else 1
        for x, found in zip(jobs, map_likelihoods(self._fit, jobs.items(), threads), strict=True):
            if isinstance(found, str):
                self.failures[x] = found
            else:
                self.fits[x] = found

    def ranked(self, c_hat: float) -> list[CandidateFit]:
        return sorted(self.fits.values(), key=lambda x: (round(x.criterion(c_hat), 4), x.n_params))

    def _next(self, c_hat: float, cutoff: float) -> dict[Candidate, CandidateFit | None]:
        """Return the candidates to fit next, each with the neighbour to start from.

        All the best one's neighbours come first. Another's is fitted if the same step, at its best
        elsewhere on the grid, would leave it near enough.
        """
        ranked, least_cost = self.ranked(c_hat), dict[tuple[object, ...], float]()
        criteria, untried = {x.candidate: x.criterion(c_hat) for x in ranked}, []
        for fit in ranked:
            if (key := (fit.candidate, fit is ranked[0])) not in self._neighbours:
                self._neighbours[key] = list(self.candidates.neighbours(*key))
            for step, other in self._neighbours[key]:
                if other in criteria:
                    cost = criteria[other] - criteria[fit.candidate]
                    least_cost[step] = min(cost, least_cost.get(step, math.inf))
                elif other not in self.failures:
                    untried.append((fit, step, other))
        if around_the_best := [other for fit, _, other in untried if fit is ranked[0]]:
            return dict.fromkeys(around_the_best, ranked[0])
        reach = ranked[0].criterion(c_hat) + cutoff
        return {
            other: fit
            for fit, step, other in reversed(untried)  # so that the best neighbour is kept
            if criteria[fit.candidate] + max(least_cost.get(step, 0.0), -cutoff) < reach
        }

    def walk(self, c_hat: float, cutoff: float) -> list[CandidateFit]:
        """Fit every candidate that might come within `cutoff` of the best. Return all, ranked."""
        if not self.fits:
            self._fit_all({self.candidates.simplest: None})
        if not self.fits:
            raise ModelError(self.failures[self.candidates.simplest])
        while jobs := self._next(c_hat, cutoff):
            self._fit_all(jobs)
        return self.ranked(c_hat)

    def plain(self) -> "GridSearch":
        """Return the search among closed candidates without classes, with those fitted so far."""
        kept = {
            x: fit
            for x, fit in self.fits.items()
            if x.population == CLOSED and x.individuals != TWO_CLASSES
        }
        return replace(self, candidates=replace(self.candidates, is_plain=True), fits=kept)

    def climb_again(self, fit: CandidateFit, higher: Floats) -> None:
        """Replace a fit whose profile met a higher point than its supposed maximum."""
        [found] = finish(fit.analysis, ONLY, higher[None])
        missed = found.missed[fit.analysis.objective.populations.first_stratum]
        self.fits[fit.candidate] = replace(
            fit, theta=found.theta, loglik=found.value, missed=missed
        )
