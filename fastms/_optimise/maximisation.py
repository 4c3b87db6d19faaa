"""Finding the maximum.

One climb from the counts' guess gives a peak. Scouts then look for others. Those that end nearly as
high as the best are climbed to the top and examined: they may replace it, or stand beside it as
rivals. N is never searched for, since the likelihood profiles it out.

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
from .._likelihood.objective import Climbs, Known
from .._likelihood.scales import in_logits
from . import multistart
from .analysis import Analysis
from .curvature import Peak, examine
from .impossible import culprit
from .tolerances import FINISHED, SAME_PEAK, SCOUTED, WITHIN_SIGHT, rounding, same_peak

RIVAL_RANGE = 2.0  # a peak this far below the best is still inside a 95% interval
SHORTFALL = 0.1  # a scout may stop this far below the top of its peak
MOST_RIVALS = 6
SAME_PLACE = 0.05  # if no probability differs by more
STARTS_PER_COEFFICIENT = 5  # where some estimate is extreme
MOST_RETRIES = 6  # of a climb that has not converged
OFF_A_SADDLE = 0.3  # logits


@dataclass(frozen=True)
class Search:
    best: Peak
    others: list[Peak]  # within RIVAL_RANGE of the best; two may prove to be the same peak
    is_wild: bool = False  # most starts found a peak of their own, so a higher one may well exist


def _in_usual_order(analysis: Analysis, theta: Floats, height: float) -> Floats:
    """Where labels can be swapped: with them in their usual order, if that is as high."""
    relabelled = relabelled_theta(analysis.design, theta, analysis.model.misread)
    if relabelled is None:
        return theta
    climbed = analysis.objective.climb(relabelled, analysis.step_scale(relabelled), FINISHED)
    return climbed.thetas[0] if climbed.values[0] > height - rounding(height) else theta


def _examined(analysis: Analysis, sets: Ints, thetas: Floats, heights: Floats) -> list[Peak]:
    if analysis.model.has_free_labels:  # never side by side
        thetas = _in_usual_order(analysis, thetas[0], heights[0])[None]
    return examine(analysis.objective, thetas, sets)


def _climbed_to_the_top(analysis: Analysis, sets: Ints, thetas: Floats) -> Climbs:
    scale = analysis.step_scale(thetas, sets)
    return analysis.objective.climb(thetas, scale, FINISHED, replicates=sets)


def _off_false_tails(analysis: Analysis, sets: Ints, climbed: Climbs) -> tuple[Floats, Floats]:
    """A probability very near 0 has no slope in logits, even if the data want it larger. So bring
    any such back inside, climb again, and keep the higher end."""
    thetas, heights = climbed.thetas.copy(), climbed.values.copy()
    if inside := analysis.pulled_inside(thetas, sets):
        rows = np.array(list(inside))
        again = _climbed_to_the_top(analysis, sets[rows], np.array(list(inside.values())))
        gains = again.values > heights[rows] + 1e-3 * rounding(heights[rows])  # any real gain
        thetas[rows[gains]], heights[rows[gains]] = again.thetas[gains], again.values[gains]
    return thetas, heights


def _retried(analysis: Analysis, data_set: int, peak: Peak) -> Climbs:
    """With its Hessian as the step scale, and to both sides of any saddle."""
    starts = [peak.theta]
    if peak.uphill is not None:
        starts += [peak.theta + side * OFF_A_SADDLE * peak.uphill for side in (1, -1)]
    sets = np.full(len(starts), data_set)
    return analysis.objective.climb(starts, in_logits(peak.newton), FINISHED, replicates=sets)


def _settled(analysis: Analysis, sets: Ints, climbed: Climbs) -> list[Peak]:
    """The peak that each climb ended on. If its Hessian shows that it is short of the top, or on a
    saddle, it goes on."""
    peaks = _examined(analysis, sets, *_off_false_tails(analysis, sets, climbed))
    for i in range(len(peaks)):
        for _ in range(MOST_RETRIES):
            if peaks[i].converged:
                break
            # Popped, since with thousands of coefficients two at once would double the memory.
            again = _retried(analysis, sets[i], peaks.pop(i))
            best = [again.values.argmax()]
            peaks[i:i] = _examined(analysis, sets[[i]], again.thetas[best], again.values[best])
    return peaks


def finish(analysis: Analysis, sets: Ints, thetas: Floats) -> list[Peak]:
    """The top of the peak that each θ is on. No two are of one data set."""
    return _settled(analysis, sets, _climbed_to_the_top(analysis, sets, thetas))


def _first_peaks(analysis: Analysis) -> list[Peak]:
    climbed = analysis.objective.climb(*analysis.first_climb(), FINISHED, replicates=analysis.sets)
    if climbed.values.min() == -math.inf:
        raise ModelError(
            f"The data are impossible under {analysis.name}: they hold a move or a capture that "
            "`moves` or `fixed` rules out, or lack one that it makes certain." + culprit(analysis)
        )
    return _settled(analysis, analysis.sets, climbed)


def _least_starts(analysis: Analysis, first: Peak) -> int:
    """The highest peak can have a small basin in a mixture, and where some estimate is extreme."""
    if analysis.model.mixture:
        return _effort.MIXTURE_STARTS
    return STARTS_PER_COEFFICIENT * len(first.theta) if first.flat.size else 0


class _Ends(NamedTuple):
    """Where climbs ended, a row for each."""

    sets: Ints
    heights: Floats
    thetas: Floats

    def then(self, rounds: Iterable[tuple[Ints, Climbs]]) -> "_Ends":
        more = [(sets, climbed.values, climbed.thetas) for sets, climbed in rounds]
        return _Ends(*map(np.concatenate, zip(self, *more, strict=True))) if more else self

    def heights_by_set(self) -> Floats:
        """A row for each, padded with NaN."""
        n_climbs = np.bincount(self.sets)
        is_filled = np.arange(n_climbs.max()) < n_climbs[:, None]
        heights = np.full(is_filled.shape, math.nan)
        heights[is_filled] = self.heights[np.argsort(self.sets, kind="stable")]
        return heights


class _Visited:
    """The ends already examined, so that the many scouts on one peak cost one examination."""

    def __init__(self, analysis: Analysis, first: Peak) -> None:
        self.design = analysis.design
        # Equal height in another place is a second peak only if the labels cannot be swapped, and
        # the top is no plateau.
        self.place_matters = not (analysis.model.has_free_labels or first.flat.size)
        self.ends: list[tuple[float, Floats]] = []
        self.add(first.value, first.theta)

    def add(self, height: float, theta: Floats) -> None:
        self.ends.append((height, self.design.table(theta)))

    def has(self, height: float, theta: Floats, top: float) -> bool:
        if height > top + rounding(top):
            return False
        as_high = [
            x for other, x in self.ends if abs(height - other) < SAME_PEAK / 2 + rounding(top)
        ]
        if not (as_high and self.place_matters):
            return bool(as_high)
        probabilities = self.design.table(theta)
        return any(np.abs(probabilities - there).max() < SAME_PLACE for there in as_high)


def _beats(peak: Peak, best: Peak, top: float) -> bool:
    """Being at the `top` comes first. Between equals, the one that has converged wins."""
    is_top, best_is_top = (x.value > top - rounding(top) for x in (peak, best))
    if is_top != best_is_top:
        return is_top
    return peak.converged and not best.converged


class _Contest:
    """Among one data set's peaks. Each new end of a climb is examined, from the highest down."""

    def __init__(self, analysis: Analysis, first: Peak, ends: list[tuple[float, Floats]]) -> None:
        self.best, self.top, self.others = first, first.value, list[Peak]()
        self.visited, self.ends = _Visited(analysis, first), iter(ends)

    def next_to_examine(self) -> Floats | None:
        for height, theta in self.ends:
            if height < self.top - RIVAL_RANGE - SHORTFALL or len(self.others) >= MOST_RIVALS:
                break
            if not self.visited.has(height, theta, self.top):
                self.visited.add(height, theta)
                return theta
        return None

    def enter(self, peak: Peak) -> None:
        self.visited.add(peak.value, peak.theta)
        self.top = max(self.top, peak.value)
        if _beats(peak, self.best, self.top):
            self.best, peak = peak, self.best  # the former best becomes a rival
        self.others.append(replace(peak, covariance=np.eye(0)))  # only the best needs one

    @property
    def rivals(self) -> list[Peak]:
        return [peak for peak in self.others if peak.value > self.top - RIVAL_RANGE]


def _contests(analysis: Analysis, firsts: list[Peak], ends: _Ends) -> dict[int, _Contest]:
    """Played out, for each data set with a climb that went elsewhere. `ends` begin at `firsts`."""
    is_elsewhere = (ends.thetas != ends.thetas[ends.sets]).any(axis=1)
    is_high = ends.heights >= ends.heights[ends.sets] - RIVAL_RANGE - SHORTFALL
    rows, by_set = np.flatnonzero(is_elsewhere & is_high), defaultdict(list)
    for row in rows[np.argsort(-ends.heights[rows], kind="stable")].tolist():
        by_set[ends.sets.item(row)].append((ends.heights.item(row), ends.thetas[row]))
    contests = {i: _Contest(analysis, firsts[i], own) for i, own in by_set.items()}
    while entering := {i: x for i in contests if (x := contests[i].next_to_examine()) is not None}:
        peaks = finish(analysis, np.array(list(entering)), np.array(list(entering.values())))
        for i in reversed(entering):
            contests[i].enter(peaks.pop())  # so that a rival's covariance is freed
    return contests


def _show_several_peaks(heights: Floats) -> Bools:
    """Each row begins with its first peak."""
    best = np.fmax.reduce(heights, axis=1)
    in_sight = np.where(heights > best[:, None] - WITHIN_SIGHT, heights, math.inf)
    return np.asarray(best - in_sight.min(axis=1) > same_peak(heights[:, 0]))


def maximise(
    analysis: Analysis, starts: int | None, seed: int | None, also_from: Floats | None = None
) -> list[Search]:
    """For each data set. `starts` is the user's number of them, if any. `also_from` is one more,
    where there is one data set."""
    firsts, sets = _first_peaks(analysis), analysis.sets
    if also_from is None and multistart.start_count(analysis, starts) == 1:
        return [Search(first, []) for first in firsts]
    in_hand = Known(np.array([x.value for x in firsts]), np.array([x.theta for x in firsts]))
    least = np.array([_least_starts(analysis, first) for first in firsts])
    ends = _Ends(sets, in_hand.values, in_hand.thetas)
    ends = ends.then(multistart.for_the_maximum(analysis, starts, seed, in_hand, least))
    if also_from is not None:
        climbed = analysis.objective.climb(also_from, analysis.first_scale, SCOUTED)
        ends = ends.then([(sets, climbed)])

    heights = ends.heights_by_set()
    is_wild = multistart.are_wild(heights)
    is_restless = is_wild | _show_several_peaks(heights) if starts is None else is_wild
    if is_restless.any():
        highest = multistart.highest_of_each(ends.sets, ends.heights)[is_restless]
        best = ends.sets[highest], ends.heights[highest], ends.thetas[highest]
        ends = ends.then(multistart.among_neighbours(analysis, *best))
    searches = [Search(x, [], wild) for x, wild in zip(firsts, is_wild.tolist(), strict=True)]
    for i, contest in _contests(analysis, firsts, ends).items():
        searches[i] = Search(contest.best, contest.rivals, searches[i].is_wild)
    return searches
