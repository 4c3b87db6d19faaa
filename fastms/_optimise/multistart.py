"""Restarts: climbs from other starts, which look for a maximum above the one in hand.

They go out in rounds. If the first round shows one maximum, that is the end. Otherwise each round
doubles the number, until the best has been reached often, or the effort allowed is spent.
Data sets that are side by side share each round, and each has the restarts that it would alone.

The numbers here are conventions, not theory. `scripts/calibrate.py` measures how often they miss.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import _effort
from .._frozen import Bools, Floats, Ints
from .._likelihood.objective import FREE, Hold
from . import driver
from .analysis import Analysis
from .driver import Climbs, Known
from .scales import Scale
from .tolerances import RELEVANT_RANGE, approximate_tolerance, same_maximum

# Starts in the first round, counting the climb from the counts' own guess.
WHERE_UNIMODAL = 4
WHERE_QUICK, WHERE_SLOWER, WHERE_SLOW = 24, 12, 6
ON_A_SMOOTH_PROFILE, ON_A_SLOW_PROFILE = 8, 1  # the most restarts in the first round at each limit

OFTEN = 3  # climbs must have reached the best of several maxima
STARTS_PER_MAXIMUM = 4  # for each coefficient: more dimensions leave more room for a small basin
DISTINCT_SHARE, DISTINCT_NUMBER = 0.6, 4  # a clear majority, and more than a few unlucky starts
# Charged for each restart, so that a round cut short does not buy a huge next one.
FEWEST_STEPS = 60


def _size_of_study(analysis: Analysis) -> float:
    """The cost of one evaluation, if the recaptures were not pooled by the length of the gap.
    Pooling saves about a factor of T/4, but a long study should still count as a large one."""
    objective, n_occasions = analysis.objective, analysis.design.survey.n_occasions
    if objective.structure.is_steady:
        return objective.cost * max(n_occasions / 4, 1)
    return objective.cost


def _is_often_multimodal(analysis: Analysis) -> bool:
    """Say whether several maxima are likely, as when the individuals that were missed could be
    hiding in more than one way."""
    model, design = analysis.model, analysis.design
    if model.mixture:
        return not model.mixture.normal
    if "correlation" in design.index:  # an AR(1) ties all its states together
        return False
    return len(design.survey.states) > 1 or bool(model.away) or model.has_ages


def is_quick(analysis: Analysis) -> bool:
    """Say whether cost puts no limit on the first round."""
    return _size_of_study(analysis) < _effort.SLOW / 10


def start_count(analysis: Analysis, starts: int | None) -> int:
    """Return the starts of the first round: the user's number, or else as the model needs and its
    cost allows."""
    if starts is not None:
        return int(starts)
    if not _is_often_multimodal(analysis):
        return 1 if analysis.is_concave else WHERE_UNIMODAL
    cost = _size_of_study(analysis)
    if analysis.model.has_classes:  # its nodes fill the eight lanes, so starts cannot share them
        cost *= 8
    if cost < _effort.SLOW / 10:
        return WHERE_QUICK
    return WHERE_SLOWER if cost < _effort.SLOW else WHERE_SLOW


def at_a_limit(analysis: Analysis) -> int:
    """Return the restarts in the first round, on a smooth profile."""
    is_slow = _size_of_study(analysis) >= _effort.SLOW
    most = ON_A_SLOW_PROFILE if is_slow else ON_A_SMOOTH_PROFILE
    return min(start_count(analysis, None) - 1, most)


def have_many_maxima(logliks: Floats) -> Bools:
    """Say, for each row, which may be padded with NaN: whether most climbs ended on a maximum of
    their own, far below the best. More starts of the same kind then seldom do better."""
    best, n_climbs = np.fmax.reduce(logliks, 1, keepdims=True), (~np.isnan(logliks)).sum(axis=1)
    is_far_below = np.isfinite(logliks) & (logliks < best - RELEVANT_RANGE)
    if not is_far_below.any():
        return np.zeros(len(logliks), bool)
    far_below = np.sort(np.where(is_far_below, logliks, math.nan))
    apart = 1 + 1e-3 * (best - far_below[:, 1:])  # such maxima are climbed only roughly
    n_maxima = 1 + (np.diff(far_below) > apart).sum(axis=1)
    return np.asarray(n_maxima >= np.maximum(DISTINCT_SHARE * n_climbs, DISTINCT_NUMBER))


def highest_of_each(sets: Ints, logliks: Floats) -> Ints:
    """The position of each set's greatest log-likelihood, in order of set."""
    order = np.lexsort((-logliks, sets))
    return order[np.unique(sets[order], return_index=True)[1]]


@dataclass(frozen=True)
class _Multistart:
    """What restarts are sent to do. It has one or more tasks: each is a maximum in hand, to be
    beaten with a certain N held. The arrays have an entry for each task, and all the tasks of one
    data set get the same starts."""

    analysis: Analysis
    sets: Ints
    in_hand: Known
    hold: Hold  # FREE in looking for the maximum
    lowest: Floats | None  # on a profile, the log-likelihood below which maxima do not matter
    seed: int | None
    first_round: Ints  # this and the next two count a task's restarts, without the climb in hand
    least: Ints
    most: int
    budget: Floats  # the operations that a data set's later round, with those before it, may cost


def _are_settled(logliks: Floats, in_hand: Floats, lowest: Floats | None, k: int) -> Bools:
    """Say, for each task, a row of `logliks`: whether the restarts show one maximum that matters,
    or have reached the best of several often. The model has `k` coefficients.

    On a profile the maxima that matter are those above `lowest`, which could move a limit. At the
    maximum they are those within RELEVANT_RANGE of the best; and the one in hand however low, since
    a guess that went so wrong calls for more starts.
    """
    in_hand = in_hand[:, None]
    if lowest is None:
        best = np.maximum(logliks.max(axis=1, keepdims=True), in_hand)
        relevant = np.where(logliks > best - RELEVANT_RANGE, logliks, math.nan)
        that_matter = np.hstack([relevant, in_hand])
    else:
        that_matter = np.where(logliks > lowest[:, None], logliks, math.nan)
    apart = same_maximum(in_hand)
    n_maxima = 1 + (np.diff(np.sort(that_matter)) > apart).sum(axis=1)
    n_on_the_best = (logliks > np.fmax.reduce(that_matter, 1, keepdims=True) - apart).sum(axis=1)
    has_enough = logliks.shape[1] >= STARTS_PER_MAXIMUM * n_maxima * (k + 1)
    return np.asarray((n_maxima == 1) | ((n_on_the_best >= OFTEN) & has_enough))


def _climb(multistart: _Multistart, starts: Floats, tasks: Ints) -> Climbs:
    """Climb from each start, for the task in the same row.

    All begin on the step scale of the counts' guess. A climb that is still going after many steps
    has come far from there, and that scale holds it back, so it goes on with a new one.
    """
    analysis, most_steps = multistart.analysis, _effort.STEPS_ON_ONE_SCALE
    level = multistart.in_hand.values if multistart.lowest is None else multistart.lowest

    def climb(starts: Floats, tasks: Ints, scale: Scale, most_steps: float) -> Climbs:
        return driver.climb(
            analysis.objective,
            starts,
            scale,
            approximate_tolerance(level[tasks]),
            multistart.hold.of_rows(tasks),
            replace(multistart.in_hand, of_row=tasks),
            rough_below=level[tasks] - RELEVANT_RANGE,
            most_steps=most_steps,
            replicates=multistart.sets[tasks],
        )

    sets = multistart.sets[tasks]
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
    logliks: Floats  # so far: a row for each task
    n_wanted: int  # restarts that each will have had afterwards


def _by_number(tasks: Ints, logliks: Floats, n_wanted: Ints) -> list[_Round]:
    """Return a round for each number of restarts that is more than they have had."""
    numbers = sorted(n for n in set(n_wanted.tolist()) if n > logliks.shape[1])
    return [_Round(tasks[n_wanted == n], logliks[n_wanted == n], n) for n in numbers]


def _after(multistart: _Multistart, done: _Round, climbed: Climbs) -> list[_Round]:
    """Return the next rounds, for the tasks that this one leaves unsettled."""
    analysis, tasks = multistart.analysis, done.tasks
    logliks = np.hstack([done.logliks, climbed.values.reshape(len(tasks), -1)])
    in_hand = multistart.in_hand.values[tasks]
    lowest = None if multistart.lowest is None else multistart.lowest[tasks]
    goes_on = ~_are_settled(logliks, in_hand, lowest, analysis.design.size)
    goes_on |= done.n_wanted < multistart.least[tasks]
    if lowest is None and goes_on.any():
        goes_on &= ~have_many_maxima(np.column_stack([logliks, in_hand]))
    if not goes_on.any():
        return []

    def over_its_set(by_task: Floats | Bools) -> Floats:
        totals = np.asarray(np.bincount(multistart.sets[tasks], by_task), np.float64)
        return totals[multistart.sets[tasks[goes_on]]]

    own_steps = climbed.steps.reshape(len(tasks), -1).mean(axis=1)
    steps = np.maximum(over_its_set(own_steps) / over_its_set(np.ones(len(tasks))), FEWEST_STEPS)
    cost = steps * analysis.objective.cost * over_its_set(goes_on)
    doubled = 2 * (done.n_wanted + 1)  # with the climb in hand
    n_wanted = np.minimum(multistart.budget[tasks[goes_on]] / cost, min(doubled, multistart.most))
    return _by_number(tasks[goes_on], logliks[goes_on], n_wanted.astype(np.int64))


def _rounds(multistart: _Multistart) -> Iterator[tuple[Ints, Climbs]]:
    """Yield each round's climbs, after the task that each was for."""
    analysis, n_tasks = multistart.analysis, len(multistart.sets)
    if not analysis.design.size:
        return
    rounds = _by_number(np.arange(n_tasks), np.empty((n_tasks, 0)), multistart.first_round)
    while rounds:
        tasks, logliks, n_wanted = current = rounds.pop()
        starts = analysis.scattered_starts(n_wanted, multistart.seed, multistart.sets[tasks])
        starts = starts.reshape(len(tasks), n_wanted, -1)[:, logliks.shape[1] :]
        tasks = tasks.repeat(starts.shape[1])
        climbed = _climb(multistart, starts.reshape(len(tasks), -1), tasks)
        yield tasks, climbed
        rounds += _after(multistart, current, climbed)


def for_the_maximum(
    analysis: Analysis, starts: int | None, seed: int | None, in_hand: Known, least: Ints
) -> Iterator[tuple[Ints, Climbs]]:
    """A task for each data set. The user's number of `starts` gives a single round, and counts the
    climb already made.

    Without one there are at `least` so many, if the model often has several maxima and the effort
    allows.
    """
    n_starts, n_sets = start_count(analysis, starts), len(analysis.sets)
    first_round = n_starts - 1
    multistart = _Multistart(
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
    return _rounds(multistart)


def on_a_profile(
    analysis: Analysis,
    hold: Hold,
    in_hand: Known,
    lowest: Floats,
    sets: Ints,
    is_irregular: Bools,
    budget: Floats,
) -> Iterator[tuple[Ints, Climbs]]:
    """Yield a task for each point. The starts ignore the fit's seed, so that the interval does.

    `is_irregular` says that its maximum had rivals or flat directions.
    """
    first_round = np.full(len(sets), at_a_limit(analysis))
    if start_count(analysis, None) == WHERE_QUICK:
        first_round[is_irregular] = WHERE_QUICK - 1
    multistart = _Multistart(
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
    return _rounds(multistart)


def among_neighbours(
    analysis: Analysis, sets: Ints, logliks: Floats, thetas: Floats
) -> Iterator[tuple[Ints, Climbs]]:
    """Yield restarts that each start from a data set's best maximum with one state changed. If one
    ends higher, the next round starts from there, with the next few states if there are too many
    for one round."""
    objective, number = analysis.objective, analysis.n_neighbours
    budget = np.full(len(sets), _effort.SEARCH)
    for turn in range(_effort.MOST_MOVES):
        if not (number and sets.size):
            return
        own = np.arange(len(sets)).repeat(number)
        climbed = driver.climb(
            objective,
            analysis.neighbours(thetas, sets, turn),
            analysis.step_scale(thetas, sets).of_rows(own),
            approximate_tolerance(logliks[own]),
            known=Known(logliks, thetas, own),
            rough_below=logliks[own],
            replicates=sets[own],
        )
        yield sets[own], climbed

        budget = budget - np.bincount(own, climbed.steps) * objective.cost
        best = highest_of_each(own, climbed.values)
        goes_on = (climbed.values[best] >= logliks + same_maximum(logliks)) & (budget >= 0)
        sets, budget, best = sets[goes_on], budget[goes_on], best[goes_on]
        logliks, thetas = climbed.values[best], climbed.thetas[best]
