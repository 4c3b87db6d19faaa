"""Scouts: climbs from other starts, which look for a peak above the one in hand.

They go out in rounds. If the first round shows one peak, that is the end. Otherwise each round
doubles the number, until the best has been reached often, or the effort allowed is spent.
Data sets that are side by side share each round, and each has the scouts that it would alone.

The numbers here are conventions, not theory. `scripts/calibrate.py` measures how often they miss.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import _effort
from .._frozen import Bools, Floats, Ints
from .._likelihood.objective import FREE, Climbs, Hold, Known
from .._likelihood.scales import Scale
from .analysis import Analysis
from .tolerances import WITHIN_SIGHT, same_peak, scouting_tolerance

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


def at_a_limit(analysis: Analysis) -> int:
    """The scouts in the first round, on a smooth profile."""
    is_slow = _size_of_study(analysis) >= _effort.SLOW
    most = ON_A_SLOW_PROFILE if is_slow else ON_A_SMOOTH_PROFILE
    return min(start_count(analysis, None) - 1, most)


def are_wild(heights: Floats) -> Bools:
    """For each row, which may be padded with NaN: whether most climbs ended on a peak of their own,
    out of sight of the best. More starts of the same kind then seldom do better."""
    best, n_climbs = np.fmax.reduce(heights, 1, keepdims=True), (~np.isnan(heights)).sum(axis=1)
    is_far_below = np.isfinite(heights) & (heights < best - WITHIN_SIGHT)
    if not is_far_below.any():
        return np.zeros(len(heights), bool)
    far_below = np.sort(np.where(is_far_below, heights, math.nan))
    apart = 1 + 1e-3 * (best - far_below[:, 1:])  # such peaks are climbed only roughly
    n_peaks = 1 + (np.diff(far_below) > apart).sum(axis=1)
    return np.asarray(n_peaks >= np.maximum(WILD_SHARE * n_climbs, WILD_NUMBER))


def highest_of_each(sets: Ints, heights: Floats) -> Ints:
    """The position of each set's greatest height, in order of set."""
    order = np.lexsort((-heights, sets))
    return order[np.unique(sets[order], return_index=True)[1]]


@dataclass(frozen=True)
class _Errand:
    """What scouts are sent to do. It has one or more tasks: each is a peak in hand, to be beaten
    with a certain N held. The arrays have an entry for each task, and all the tasks of one data set
    get the same starts."""

    analysis: Analysis
    sets: Ints
    in_hand: Known
    hold: Hold  # FREE in looking for the maximum
    lowest: Floats | None  # on a profile, the height below which peaks do not matter
    seed: int | None
    first_round: Ints  # this and the next two count a task's scouts, without the climb in hand
    least: Ints
    most: int
    budget: Floats  # the operations that a data set's later round, with those before it, may cost


def _are_settled(heights: Floats, in_hand: Floats, lowest: Floats | None, k: int) -> Bools:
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
        that_matter = np.where(heights > lowest[:, None], heights, math.nan)
    apart = same_peak(in_hand)
    n_peaks = 1 + (np.diff(np.sort(that_matter)) > apart).sum(axis=1)
    n_on_the_best = (heights > np.fmax.reduce(that_matter, 1, keepdims=True) - apart).sum(axis=1)
    has_enough = heights.shape[1] >= STARTS_PER_PEAK * n_peaks * (k + 1)
    return np.asarray((n_peaks == 1) | ((n_on_the_best >= OFTEN) & has_enough))


def _climb(errand: _Errand, starts: Floats, tasks: Ints) -> Climbs:
    """From each start, for the task in the same row.

    All begin on the step scale of the counts' guess. A climb that is still going after many steps
    has come far from there, and that scale holds it back, so it goes on with a new one.
    """
    analysis, most_steps = errand.analysis, _effort.STEPS_ON_ONE_SCALE
    level = errand.in_hand.values if errand.lowest is None else errand.lowest

    def climb(starts: Floats, tasks: Ints, scale: Scale, most_steps: float) -> Climbs:
        return analysis.objective.climb(
            starts,
            scale,
            scouting_tolerance(level[tasks]),
            errand.hold.of_rows(tasks),
            replace(errand.in_hand, of_row=tasks),
            rough_below=level[tasks] - WITHIN_SIGHT,
            most_steps=most_steps,
            replicates=errand.sets[tasks],
        )

    sets = errand.sets[tasks]
    climbed = climb(starts, tasks, analysis.first_scale.of_rows(sets), most_steps)
    cut_off = np.flatnonzero(climbed.steps > 0.9 * most_steps)  # not every step is counted
    if not cut_off.size:
        return climbed
    highest = cut_off[highest_of_each(sets[cut_off], climbed.values[cut_off])]
    scale = analysis.step_scale(climbed.thetas[highest], sets[highest])
    scale = scale.of_rows(sets[highest].searchsorted(sets[cut_off]))
    rest = climb(climbed.thetas[cut_off], tasks[cut_off], scale, math.inf)
    climbed.overwrite(cut_off, replace(rest, steps=rest.steps + most_steps))
    return climbed


class _Round(NamedTuple):
    tasks: Ints
    heights: Floats  # so far: a row for each task
    n_wanted: int  # scouts that each will have had afterwards


def _by_number(tasks: Ints, heights: Floats, n_wanted: Ints) -> list[_Round]:
    """A round for each number of scouts that is more than they have had."""
    numbers = sorted(n for n in set(n_wanted.tolist()) if n > heights.shape[1])
    return [_Round(tasks[n_wanted == n], heights[n_wanted == n], n) for n in numbers]


def _after(errand: _Errand, done: _Round, climbed: Climbs) -> list[_Round]:
    """The next rounds, for the tasks that this one leaves unsettled."""
    analysis, tasks = errand.analysis, done.tasks
    heights = np.hstack([done.heights, climbed.values.reshape(len(tasks), -1)])
    in_hand = errand.in_hand.values[tasks]
    lowest = None if errand.lowest is None else errand.lowest[tasks]
    goes_on = ~_are_settled(heights, in_hand, lowest, analysis.design.size)
    goes_on |= done.n_wanted < errand.least[tasks]
    if lowest is None and goes_on.any():
        goes_on &= ~are_wild(np.column_stack([heights, in_hand]))
    if not goes_on.any():
        return []

    def over_its_set(by_task: Floats | Bools) -> Floats:
        totals = np.asarray(np.bincount(errand.sets[tasks], by_task), np.float64)
        return totals[errand.sets[tasks[goes_on]]]

    own_steps = climbed.steps.reshape(len(tasks), -1).mean(axis=1)
    steps = np.maximum(over_its_set(own_steps) / over_its_set(np.ones(len(tasks))), FEWEST_STEPS)
    cost = steps * analysis.objective.cost * over_its_set(goes_on)
    doubled = 2 * (done.n_wanted + 1)  # with the climb in hand
    n_wanted = np.minimum(errand.budget[tasks[goes_on]] / cost, min(doubled, errand.most))
    return _by_number(tasks[goes_on], heights[goes_on], n_wanted.astype(np.int64))


def _rounds(errand: _Errand) -> Iterator[tuple[Ints, Climbs]]:
    """Each round's climbs, after the task that each was for."""
    analysis, n_tasks = errand.analysis, len(errand.sets)
    if not analysis.design.size:
        return
    rounds = _by_number(np.arange(n_tasks), np.empty((n_tasks, 0)), errand.first_round)
    while rounds:
        tasks, heights, n_wanted = current = rounds.pop()
        starts = analysis.scattered_starts(n_wanted, errand.seed, errand.sets[tasks])
        starts = starts.reshape(len(tasks), n_wanted, -1)[:, heights.shape[1] :]
        tasks = tasks.repeat(starts.shape[1])
        climbed = _climb(errand, starts.reshape(len(tasks), -1), tasks)
        yield tasks, climbed
        rounds += _after(errand, current, climbed)


def for_the_maximum(
    analysis: Analysis, starts: int | None, seed: int | None, in_hand: Known, least: Ints
) -> Iterator[tuple[Ints, Climbs]]:
    """A task for each data set. The user's number of `starts` gives a single round, and counts the
    climb already made.

    Without one there are at `least` so many, if the model often has several peaks and the effort
    allows.
    """
    n_starts, n_sets = start_count(analysis, starts), len(analysis.sets)
    first_round = n_starts - 1
    errand = _Errand(
        analysis,
        analysis.sets,
        in_hand,
        FREE,
        lowest=None,
        seed=seed,
        first_round=np.full(n_sets, first_round),
        least=least if n_starts >= WHERE_SLOW else np.zeros_like(least),
        most=_effort.MOST_STARTS if starts is None else first_round,
        budget=np.full(n_sets, _effort.SEARCH),
    )
    return _rounds(errand)


def on_a_profile(
    analysis: Analysis,
    hold: Hold,
    in_hand: Known,
    lowest: Floats,
    sets: Ints,
    is_rugged: Bools,
    budget: Floats,
) -> Iterator[tuple[Ints, Climbs]]:
    """A task for each point. The starts ignore the fit's seed, so that the interval does.

    `is_rugged` says that its maximum had rivals or flat directions.
    """
    first_round = np.full(len(sets), at_a_limit(analysis))
    if start_count(analysis, None) == WHERE_QUICK:
        first_round[is_rugged] = WHERE_QUICK - 1
    errand = _Errand(
        analysis,
        sets,
        in_hand,
        hold,
        lowest,
        seed=0,
        first_round=first_round,
        least=np.zeros_like(sets),
        most=_effort.MOST_STARTS,
        budget=budget,
    )
    return _rounds(errand)


def among_neighbours(
    analysis: Analysis, sets: Ints, heights: Floats, thetas: Floats
) -> Iterator[tuple[Ints, Climbs]]:
    """Scouts that each start from a data set's best peak with one state changed. If one ends
    higher, the next round starts from there, with the next few states if there are too many for one
    round."""
    objective, number = analysis.objective, analysis.n_neighbours
    budget = np.full(len(sets), _effort.SEARCH)
    for turn in range(_effort.MOST_MOVES):
        if not (number and sets.size):
            return
        own = np.arange(len(sets)).repeat(number)
        climbed = objective.climb(
            analysis.neighbours(thetas, sets, turn),
            analysis.step_scale(thetas, sets).of_rows(own),
            scouting_tolerance(heights[own]),
            known=Known(heights, thetas, own),
            rough_below=heights[own],
            replicates=sets[own],
        )
        yield sets[own], climbed

        budget = budget - np.bincount(own, climbed.steps) * objective.cost
        best = highest_of_each(own, climbed.values)
        goes_on = (climbed.values[best] >= heights + same_peak(heights)) & (budget >= 0)
        sets, budget, best = sets[goes_on], budget[goes_on], best[goes_on]
        heights, thetas = climbed.values[best], climbed.thetas[best]
