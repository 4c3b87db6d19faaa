"""Finding the maximum.

One climb from the counts' guess gives a maximum. Restarts then look for others. Those that end
nearly as high as the best are climbed to the top and examined: they may replace it, or stand beside
it as rivals. N is never searched for, since the likelihood profiles it out.

Each step is taken for all the analysis's data sets at once, so that their climbs share the lanes.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import _effort
from .._errors import ModelError
from .._frozen import Bools, Floats, Ints
from .._likelihood.latent_classes import relabelled_theta
from . import driver, multistart
from .analysis import Analysis
from .curvature import Maximum, examine
from .driver import Climbs, Known
from .impossible import culprit
from .scales import in_logits
from .tolerances import APPROXIMATE, CONVERGED, RELEVANT_RANGE, SAME_MAXIMUM, rounding, same_maximum

RIVAL_RANGE = 2.0  # a maximum this far below the best is still inside a 95% interval
SHORTFALL = 0.1  # a restart may stop this far below the top of its maximum
MOST_RIVALS = 6
SAME_PLACE = 0.05  # if no probability differs by more
STARTS_PER_COEFFICIENT = 5  # where some estimate is extreme
MOST_RETRIES = 6  # of a climb that has not converged
OFF_A_SADDLE = 0.3  # logits


@dataclass(frozen=True)
class Search:
    best: Maximum
    others: list[Maximum]  # within RIVAL_RANGE of the best; two may prove to be the same maximum
    # Most starts found a maximum of their own, so a higher one may well exist.
    has_many_maxima: bool = False


def _in_usual_order(analysis: Analysis, theta: Floats, loglik: float) -> Floats:
    """Return θ with any labels that can be swapped in their usual order, if that is as high."""
    relabelled = relabelled_theta(analysis.design, theta, analysis.model.misread)
    if relabelled is None:
        return theta
    climbed = driver.climb(
        analysis.objective, relabelled, analysis.step_scale(relabelled), CONVERGED
    )
    return climbed.thetas[0] if climbed.values[0] > loglik - rounding(loglik) else theta


def _examined(analysis: Analysis, sets: Ints, thetas: Floats, logliks: Floats) -> list[Maximum]:
    if analysis.model.has_free_labels:  # never side by side
        thetas = _in_usual_order(analysis, thetas[0], logliks[0])[None]
    return examine(analysis.objective, thetas, sets)


def _climbed_to_the_top(analysis: Analysis, sets: Ints, thetas: Floats) -> Climbs:
    scale = analysis.step_scale(thetas, sets)
    return driver.climb(analysis.objective, thetas, scale, CONVERGED, replicates=sets)


def _off_false_tails(analysis: Analysis, sets: Ints, climbed: Climbs) -> tuple[Floats, Floats]:
    """A probability very near 0 has no slope in logits, even if the data want it larger. So bring
    any such back inside, climb again, and keep the higher end."""
    thetas, logliks = climbed.thetas.copy(), climbed.values.copy()
    if inside := analysis.pulled_inside(thetas, sets):
        rows = np.array(list(inside))
        again = _climbed_to_the_top(analysis, sets[rows], np.array(list(inside.values())))
        gains = again.values > logliks[rows] + 1e-3 * rounding(logliks[rows])  # any real gain
        thetas[rows[gains]], logliks[rows[gains]] = again.thetas[gains], again.values[gains]
    return thetas, logliks


def _retried(analysis: Analysis, data_set: int, maximum: Maximum) -> Climbs:
    """Climb again with its Hessian as the step scale, and to both sides of any saddle."""
    starts = [maximum.theta]
    if maximum.uphill is not None:
        starts += [maximum.theta + side * OFF_A_SADDLE * maximum.uphill for side in (1, -1)]
    sets = np.full(len(starts), data_set)
    return driver.climb(
        analysis.objective, starts, in_logits(maximum.newton), CONVERGED, replicates=sets
    )


def _settled(analysis: Analysis, sets: Ints, climbed: Climbs) -> list[Maximum]:
    """Return the maximum that each climb ended on. If its Hessian shows that it is short of the
    top, or on a saddle, it goes on."""
    maxima = _examined(analysis, sets, *_off_false_tails(analysis, sets, climbed))
    for i in range(len(maxima)):
        for _ in range(MOST_RETRIES):
            if maxima[i].converged:
                break
            # Popped, since with thousands of coefficients two at once would double the memory.
            again = _retried(analysis, sets[i], maxima.pop(i))
            best = [again.values.argmax()]
            maxima[i:i] = _examined(analysis, sets[[i]], again.thetas[best], again.values[best])
    return maxima


def finish(analysis: Analysis, sets: Ints, thetas: Floats) -> list[Maximum]:
    """Return the top of the maximum that each θ is on. No two are of one data set."""
    return _settled(analysis, sets, _climbed_to_the_top(analysis, sets, thetas))


def _first_maxima(analysis: Analysis) -> list[Maximum]:
    climbed = driver.climb(
        analysis.objective, *analysis.first_climb(), CONVERGED, replicates=analysis.sets
    )
    if climbed.values.min() == -math.inf:
        raise ModelError(
            f"The data are impossible under {analysis.name}: they hold a move or a capture that "
            "`moves` or `fixed` rules out, or lack one that it makes certain." + culprit(analysis)
        )
    return _settled(analysis, analysis.sets, climbed)


def _least_starts(analysis: Analysis, first: Maximum) -> int:
    """The highest maximum can have a small basin in a mixture, and where some estimate is
    extreme."""
    if analysis.model.mixture:
        return _effort.MIXTURE_STARTS
    return STARTS_PER_COEFFICIENT * len(first.theta) if first.flat.size else 0


class _Ends(NamedTuple):
    """Where climbs ended, a row for each."""

    sets: Ints
    logliks: Floats
    thetas: Floats

    def then(self, rounds: Iterable[tuple[Ints, Climbs]]) -> "_Ends":
        more = [(sets, climbed.values, climbed.thetas) for sets, climbed in rounds]
        return _Ends(*map(np.concatenate, zip(self, *more, strict=True))) if more else self

    def logliks_by_set(self) -> Floats:
        """Return a row for each, padded with NaN."""
        n_climbs = np.bincount(self.sets)
        is_filled = np.arange(n_climbs.max()) < n_climbs[:, None]
        logliks = np.full(is_filled.shape, math.nan)
        logliks[is_filled] = self.logliks[np.argsort(self.sets, kind="stable")]
        return logliks


class _Visited:
    """The ends already examined, so that the many restarts on one maximum cost one examination."""

    def __init__(self, analysis: Analysis, first: Maximum) -> None:
        self.design = analysis.design
        # Equal log-likelihood in another place is a second maximum only if the labels cannot be
        # swapped, and
        # the top is no plateau.
        self.place_matters = not (analysis.model.has_free_labels or first.flat.size)
        self.ends: list[tuple[float, Floats]] = []
        self.add(first.value, first.theta)

    def add(self, loglik: float, theta: Floats) -> None:
        self.ends.append((loglik, self.design.table(theta)))

    def has(self, loglik: float, theta: Floats, top: float) -> bool:
        if loglik > top + rounding(top):
            return False
        as_high = [
            x for other, x in self.ends if abs(loglik - other) < SAME_MAXIMUM / 2 + rounding(top)
        ]
        if not (as_high and self.place_matters):
            return bool(as_high)
        probabilities = self.design.table(theta)
        return any(np.abs(probabilities - there).max() < SAME_PLACE for there in as_high)


def _beats(maximum: Maximum, best: Maximum, top: float) -> bool:
    """Being at the `top` comes first. Between equals, the one that has converged wins."""
    is_top, best_is_top = (x.value > top - rounding(top) for x in (maximum, best))
    if is_top != best_is_top:
        return is_top
    return maximum.converged and not best.converged


class _LocalMaxima:
    """It holds one data set's best maximum and its rivals. Each new end of a climb is examined,
    from the highest down."""

    def __init__(
        self, analysis: Analysis, first: Maximum, ends: list[tuple[float, Floats]]
    ) -> None:
        self.best, self.top, self.others = first, first.value, list[Maximum]()
        self.visited, self.ends = _Visited(analysis, first), iter(ends)

    def next_to_examine(self) -> Floats | None:
        for loglik, theta in self.ends:
            if loglik < self.top - RIVAL_RANGE - SHORTFALL or len(self.others) >= MOST_RIVALS:
                break
            if not self.visited.has(loglik, theta, self.top):
                self.visited.add(loglik, theta)
                return theta
        return None

    def enter(self, maximum: Maximum) -> None:
        self.visited.add(maximum.value, maximum.theta)
        self.top = max(self.top, maximum.value)
        if _beats(maximum, self.best, self.top):
            self.best, maximum = maximum, self.best  # the former best becomes a rival
        self.others.append(replace(maximum, covariance=np.eye(0)))  # only the best needs one

    @property
    def rivals(self) -> list[Maximum]:
        return [maximum for maximum in self.others if maximum.value > self.top - RIVAL_RANGE]


def _local_maxima(
    analysis: Analysis, firsts: list[Maximum], ends: _Ends
) -> dict[int, _LocalMaxima]:
    """Return the local maxima, played out, for each data set with a climb that went elsewhere.
    `ends` begin at `firsts`."""
    is_elsewhere = (ends.thetas != ends.thetas[ends.sets]).any(axis=1)
    is_high = ends.logliks >= ends.logliks[ends.sets] - RIVAL_RANGE - SHORTFALL
    rows, by_set = np.flatnonzero(is_elsewhere & is_high), defaultdict(list)
    for row in rows[np.argsort(-ends.logliks[rows], kind="stable")].tolist():
        by_set[ends.sets.item(row)].append((ends.logliks.item(row), ends.thetas[row]))
    rankings = {i: _LocalMaxima(analysis, firsts[i], own) for i, own in by_set.items()}
    while entering := {i: x for i in rankings if (x := rankings[i].next_to_examine()) is not None}:
        maxima = finish(analysis, np.array(list(entering)), np.array(list(entering.values())))
        for i in reversed(entering):
            rankings[i].enter(maxima.pop())  # so that a rival's covariance is freed
    return rankings


def _show_several_maxima(logliks: Floats) -> Bools:
    """Each row begins with its first maximum."""
    best = np.fmax.reduce(logliks, axis=1)
    relevant = np.where(logliks > best[:, None] - RELEVANT_RANGE, logliks, math.inf)
    return np.asarray(best - relevant.min(axis=1) > same_maximum(logliks[:, 0]))


def maximise(
    analysis: Analysis, starts: int | None, seed: int | None, also_from: Floats | None = None
) -> list[Search]:
    """Find the maximum for each data set. `starts` is the user's number of them, if any.
    `also_from` is one more, where there is one data set."""
    firsts, sets = _first_maxima(analysis), analysis.sets
    if also_from is None and multistart.start_count(analysis, starts) == 1:
        return [Search(first, []) for first in firsts]
    in_hand = Known(np.array([x.value for x in firsts]), np.array([x.theta for x in firsts]))
    least = np.array([_least_starts(analysis, first) for first in firsts])
    ends = _Ends(sets, in_hand.values, in_hand.thetas)
    ends = ends.then(multistart.for_the_maximum(analysis, starts, seed, in_hand, least))
    if also_from is not None:
        climbed = driver.climb(analysis.objective, also_from, analysis.first_scale, APPROXIMATE)
        ends = ends.then([(sets, climbed)])

    logliks = ends.logliks_by_set()
    has_many_maxima = multistart.have_many_maxima(logliks)
    tries_neighbours = (
        has_many_maxima | _show_several_maxima(logliks) if starts is None else has_many_maxima
    )
    if tries_neighbours.any():
        highest = multistart.highest_of_each(ends.sets, ends.logliks)[tries_neighbours]
        best = ends.sets[highest], ends.logliks[highest], ends.thetas[highest]
        ends = ends.then(multistart.among_neighbours(analysis, *best))
    searches = [
        Search(x, [], unsettled)
        for x, unsettled in zip(firsts, has_many_maxima.tolist(), strict=True)
    ]
    for i, ranking in _local_maxima(analysis, firsts, ends).items():
        searches[i] = Search(ranking.best, ranking.rivals, searches[i].has_many_maxima)
    return searches
