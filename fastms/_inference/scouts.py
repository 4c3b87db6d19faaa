"""Scouts: climbs from other starts, which look for a peak above the one in hand.

They go out in rounds. If the first round shows one peak, that is the end. Otherwise each round
doubles the number, until the best has been reached often, or the effort allowed is spent.

The numbers here are conventions, not theory. `scripts/calibrate.py` measures how often they miss.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .. import _effort
from .._frozen import Bools, Broadcast, Floats, Ints
from .._likelihood.analysis import Analysis
from .._likelihood.objective import FREE, Climbs, Hold, Known
from .heights import WITHIN_SIGHT, count_peaks, same_peak, scouting_tolerance

# Starts in the first round, counting the climb from the counts' own guess.
WHERE_ONE_PEAK_IS_USUAL = 4
WHERE_QUICK, WHERE_SLOWER, WHERE_SLOW = 24, 12, 6
ON_A_SMOOTH_PROFILE, ON_A_SLOW_PROFILE = 8, 1  # the most scouts in the first round at each limit

OFTEN = 3  # climbs must have reached the best of several peaks
STARTS_PER_PEAK = 4  # for each coefficient: more dimensions leave more room for a small basin
WILD_SHARE, WILD_NUMBER = 0.6, 4  # a clear majority, and more than a few unlucky starts
FEWEST_STEPS = 60  # charged for each scout, so that a round cut short does not buy a huge next one


def _size_of_study(analysis: Analysis) -> float:
    """The cost of one evaluation, if the recaptures were not pooled by the length of the gap.
    Pooling saves about a factor of T/4, but a long study should still count as a large one."""
    objective, n_occasions = analysis.objective, analysis.design.survey.n_occasions
    if objective.structure.is_steady:
        return objective.cost * max(n_occasions / 4, 1)
    return objective.cost


def _often_has_several_peaks(analysis: Analysis) -> bool:
    """It does if the individuals that were missed could be hiding in more than one way."""
    model, design = analysis.model, analysis.design
    if model.mixture:
        return not model.mixture.normal
    if "correlation" in design.index:  # an AR(1) ties all its states together
        return False
    return len(design.survey.states) > 1 or bool(model.away) or model.has_ages


def is_quick(analysis: Analysis) -> bool:
    """Whether cost puts no limit on the first round."""
    return _size_of_study(analysis) < _effort.SLOW / 10


def start_count(analysis: Analysis, starts: int | None) -> int:
    """Of the first round: the user's number, or else as the model needs and its cost allows."""
    if starts is not None:
        return int(starts)
    if not _often_has_several_peaks(analysis):
        return 1 if analysis.is_concave else WHERE_ONE_PEAK_IS_USUAL
    cost = _size_of_study(analysis)
    if analysis.model.heterogeneity:  # its nodes fill the eight lanes, so starts cannot share them
        cost *= 8
    if cost < _effort.SLOW / 10:
        return WHERE_QUICK
    return WHERE_SLOWER if cost < _effort.SLOW else WHERE_SLOW


def may_be_wild(heights: Floats) -> Bools:
    """For each row, what `are_wild` needs at the least. A row may be padded with NaN."""
    is_far_below = heights < np.fmax.reduce(heights, 1, keepdims=True) - WITHIN_SIGHT
    n_climbs = (~np.isnan(heights)).sum(axis=1)
    return np.asarray(is_far_below.sum(axis=1) >= np.maximum(WILD_SHARE * n_climbs, WILD_NUMBER))


def are_wild(heights: Floats) -> bool:
    """Whether most climbs ended on a peak of their own, out of sight of the best. More starts of
    the same kind then seldom do better."""
    best = heights.max()
    far_below = np.sort(heights[np.isfinite(heights) & (heights < best - WITHIN_SIGHT)])
    apart = 1 + 1e-3 * (best - far_below[1:])  # such peaks are climbed only roughly
    return count_peaks(far_below, apart) >= max(WILD_SHARE * len(heights), WILD_NUMBER)


@dataclass(frozen=True)
class _Errand:
    """What scouts are sent to do. It has one or more tasks: each is a peak in hand, to be beaten
    with a certain N held. All tasks get the same starts."""

    analysis: Analysis
    in_hand: Known  # a row for each task
    hold: Hold  # likewise; FREE in looking for the maximum
    lowest: float | None  # on a profile, the height below which peaks do not matter
    seed: int | None
    first_round: int  # this and the next two count scouts for each task, without the climb in hand
    least: int
    most: int
    budget: float  # the operations that any one later round, with those before it, may cost


def are_settled(heights: Floats, in_hand: Floats, lowest: Broadcast | None, k: int) -> Bools:
    """For each task, a row of `heights`: whether the scouts show one peak that matters, or have
    reached the best of several often. The model has `k` coefficients.

    On a profile the peaks that matter are those above `lowest`, which could move a limit. At the
    maximum they are those in sight of the best; and the one in hand however low, since a guess that
    went so wrong calls for more starts.
    """
    in_hand = in_hand[:, None]
    if lowest is None:
        best = np.maximum(heights.max(axis=1, keepdims=True), in_hand)
        in_sight = np.where(heights > best - WITHIN_SIGHT, heights, math.nan)
        that_matter = np.hstack([in_sight, in_hand])
    else:
        that_matter = np.where(heights > np.reshape(lowest, (-1, 1)), heights, math.nan)
    apart = same_peak(in_hand)
    n_peaks = 1 + (np.diff(np.sort(that_matter)) > apart).sum(axis=1)
    n_on_the_best = (heights > np.fmax.reduce(that_matter, 1, keepdims=True) - apart).sum(axis=1)
    has_enough = heights.shape[1] >= STARTS_PER_PEAK * n_peaks * (k + 1)
    return np.asarray((n_peaks == 1) | ((n_on_the_best >= OFTEN) & has_enough))


def next_round(n_done: int, most: int, n_affordable: float = math.inf) -> int:
    """How many scouts each task will then have had."""
    doubled = 2 * (n_done + 1)  # with the climb in hand
    return int(min(doubled, most, n_affordable))


def are_cut_off(climbed: Climbs) -> Bools:
    return climbed.steps > 0.9 * _effort.STEPS_ON_ONE_SCALE  # not every step is counted


def _climb(errand: _Errand, starts: Floats, tasks: Ints) -> Climbs:
    """From each start, for the task in the same row.

    All begin on the step scale of the counts' guess. A climb that is still going after many steps
    has come far from there, and that scale holds it back, so it goes on with a new one.
    """
    analysis, objective = errand.analysis, errand.analysis.objective
    level = errand.in_hand.values[0] if errand.lowest is None else errand.lowest
    tolerance, rough_below = scouting_tolerance(level), level - WITHIN_SIGHT
    hold, known = errand.hold.of_rows(tasks), replace(errand.in_hand, of_row=tasks)
    most_steps = _effort.STEPS_ON_ONE_SCALE
    climbed = objective.climb(
        starts,
        analysis.first_scale,
        tolerance,
        hold,
        known,
        rough_below=rough_below,
        most_steps=most_steps,
    )
    cut_off = np.flatnonzero(are_cut_off(climbed))
    if not cut_off.size:
        return climbed
    highest = cut_off[climbed.values[cut_off].argmax()]
    scale = analysis.step_scale(climbed.thetas[highest])
    hold, known = hold.of_rows(cut_off), replace(known, of_row=tasks[cut_off])
    rest = objective.climb(
        climbed.thetas[cut_off], scale, tolerance, hold, known, rough_below=rough_below
    )
    climbed.overwrite(cut_off, replace(rest, steps=rest.steps + most_steps))
    return climbed


def _rounds(errand: _Errand) -> Iterator[tuple[Ints, Climbs]]:
    """Each round's climbs, after the task that each was for."""
    analysis = errand.analysis
    if not analysis.design.size:
        return
    unsettled = np.arange(len(errand.in_hand.values))
    heights = np.empty((len(unsettled), 0))  # so far: a row for each unsettled task
    n_done, n_wanted = 0, errand.first_round
    while n_done < n_wanted:
        starts = analysis.scattered_starts(n_wanted, errand.seed)[n_done:]
        tasks = unsettled.repeat(len(starts))
        climbed = _climb(errand, np.tile(starts, (len(unsettled), 1)), tasks)
        yield tasks, climbed

        heights = np.hstack([heights, climbed.values.reshape(len(unsettled), -1)])
        in_hand = errand.in_hand.values[unsettled]
        goes_on = ~are_settled(heights, in_hand, errand.lowest, analysis.design.size)
        goes_on |= n_wanted < errand.least
        if not goes_on.any():
            return
        if errand.lowest is None and are_wild(np.append(heights, errand.in_hand.values)):
            return
        unsettled, heights = unsettled[goes_on], heights[goes_on]

        steps = max(climbed.steps.mean(), FEWEST_STEPS)
        n_affordable = errand.budget / (steps * analysis.objective.cost * len(unsettled))
        n_done, n_wanted = n_wanted, next_round(n_wanted, errand.most, n_affordable)


def for_the_maximum(
    analysis: Analysis, starts: int | None, seed: int | None, in_hand: Known, least: int
) -> list[Climbs]:
    """The user's number of `starts` gives a single round. It counts the climb already made.

    Without one there are at `least` so many, if the model often has several peaks and the effort
    allows.
    """
    n_starts = start_count(analysis, starts)
    first_round = n_starts - 1
    errand = _Errand(
        analysis,
        in_hand,
        FREE,
        lowest=None,
        seed=seed,
        first_round=first_round,
        least=least if n_starts >= WHERE_SLOW else 0,
        most=_effort.MOST_STARTS if starts is None else first_round,
        budget=_effort.SEARCH,
    )
    return [climbed for _, climbed in _rounds(errand)]


def on_a_profile(
    analysis: Analysis, hold: Hold, in_hand: Known, lowest: float, is_rugged: bool, budget: float
) -> Iterator[tuple[Ints, Climbs]]:
    """A task for each point. The starts ignore the fit's seed, so that the interval does.

    `is_rugged` says that the maximum had rivals or flat directions.
    """
    n_starts = start_count(analysis, None)
    first_round = n_starts - 1
    if _size_of_study(analysis) >= _effort.SLOW:
        first_round = min(first_round, ON_A_SLOW_PROFILE)
    elif not (is_rugged and n_starts == WHERE_QUICK):
        first_round = min(first_round, ON_A_SMOOTH_PROFILE)
    errand = _Errand(
        analysis,
        in_hand,
        hold,
        lowest,
        seed=0,
        first_round=first_round,
        least=0,
        most=_effort.MOST_STARTS,
        budget=budget,
    )
    return _rounds(errand)


def among_neighbours(analysis: Analysis, height: float, theta: Floats) -> Iterator[Climbs]:
    """Scouts that each start from the best peak with one state changed. If one ends higher, the
    next round starts from there, with the next few states if there are too many for one."""
    objective, budget = analysis.objective, _effort.SEARCH
    for turn in range(_effort.MOST_MOVES):
        starts = analysis.neighbours(theta, turn)
        if not len(starts):
            return
        scale, tolerance = analysis.step_scale(theta), scouting_tolerance(height)
        known = Known.one(height, theta)
        climbed = objective.climb(starts, scale, tolerance, known=known, rough_below=height)
        yield climbed

        budget -= climbed.steps.sum() * objective.cost
        best = climbed.values.argmax()
        if climbed.values[best] < height + same_peak(height) or budget < 0:
            return
        height, theta = climbed.values[best], climbed.thetas[best]
