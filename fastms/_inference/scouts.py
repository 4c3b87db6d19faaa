"""Climbs from scattered starts, which look for a peak other than the one in hand."""

from collections.abc import Iterator

import numpy as np

from .. import _effort
from .._frozen import Floats, Ints
from .._likelihood.analysis import Analysis
from .._likelihood.objective import FREE, Climbs, Hold, Known
from .._model.specification import Mixture, Model

SCOUTED, FINISHED = 1e-7, 1e-13  # tolerances on the distance to the maximum
RUGGED = 10.0  # a second peak within this of the best calls for more starts


def rounding(value: float) -> float:
    """Differences of log-likelihood below this mean nothing."""
    return 1e-5 + 1e-14 * abs(value)


def _size_of_study(analysis: Analysis) -> float:
    """The cost of one evaluation, if the counts were not pooled by gap."""
    objective, n_occasions = analysis.objective, analysis.design.survey.n_occasions
    return objective.cost * (max(n_occasions / 4, 1) if objective.structure.is_steady else 1)


def start_count(analysis: Analysis, starts: int | None) -> int:
    """By default many where they are cheap and rival peaks are common; few where they are slow."""
    if starts is not None:
        return int(starts)
    model, design = analysis.model, analysis.design
    if isinstance(model, Mixture):
        rugged = not model.normal
    else:
        rugged = bool(len(design.survey.states) > 1 or model.away or model._has_ages)
    if not rugged or "correlation" in design.index:
        return 1 if analysis.is_concave else 4
    cost = _size_of_study(analysis)
    if isinstance(model, Model) and model.heterogeneity:  # one climb fills all the lanes
        cost *= 8
    return 24 if cost < _effort.SLOW / 10 else 12 if cost < _effort.SLOW else 6


def are_wild(heights: Floats) -> bool:
    """Whether most climbs ended on a peak of their own, far below the best. More starts of the same
    kind then seldom do better."""
    far = np.sort(heights[np.isfinite(heights) & (heights < heights.max() - RUGGED)])
    n_peaks = 1 + (np.diff(far) > 1 + 1e-3 * (heights.max() - far[1:])).sum()
    return bool(n_peaks >= max(0.6 * len(heights), 4))


def _are_enough(heights: Floats, in_hand: float, lowest: float | None, n_coefficients: int) -> bool:
    """Whether they show one peak, or reached the best often for the number that there are."""
    top, close = max(heights.max(), in_hand), 2e-2 + rounding(in_hand)
    if lowest is None:
        near = np.append(heights[heights > top - RUGGED], in_hand)
    else:
        near, top = heights[heights > lowest], max(heights.max(), lowest)
    if not len(near) or near.max() - near.min() <= close:
        return True
    n_peaks = 1 + (np.diff(np.sort(near)) > close).sum()
    is_often = (heights > top - close).sum() >= 3
    return bool(n_peaks == 1 or (is_often and len(heights) >= 4 * n_peaks * (n_coefficients + 1)))


def _climb(
    analysis: Analysis, starts: Floats, tolerance: float, hold: Hold, known: Known, hopeless: float
) -> Climbs:
    """A long climb has mostly come far from the guess, whose scale then holds it back."""
    objective, most = analysis.objective, _effort.STEPS_ON_ONE_SCALE
    climbed = objective.climb(
        starts, analysis.first_scale, tolerance, hold, known, hopeless=hopeless, most_steps=most
    )
    if (long := np.flatnonzero(climbed.steps > 0.9 * most)).size:
        scale = analysis.step_scale(climbed.thetas[long[climbed.values[long].argmax()]])
        known, starts = known._replace(of_row=known.of_row[long]), climbed.thetas[long]
        rest = objective.climb(
            starts, scale, tolerance, hold.of_rows(long), known, hopeless=hopeless
        )
        rest.steps[:] += most
        for name, array in vars(climbed).items():
            array[long] = getattr(rest, name)
    return climbed


def _rounds(
    analysis: Analysis,
    seed: int | None,
    hold: Hold,
    known: Known,
    lowest: float | None,
    numbers: tuple[int, int, int],
    budget: float,
) -> Iterator[tuple[Ints, Climbs]]:
    """For each of the `known` peaks in turn, more starts follow while they find new ones.

    `numbers` are those of starts in the first round, at least and at most. Each round comes with
    the peak that each of its rows was for.
    """
    objective, size, (first_round, least, most) = analysis.objective, analysis.design.size, numbers
    tolerance = max(SCOUTED, min(1e-10 * abs(lowest or known.values[0]), 1e-3))
    hopeless = (known.values[0] if lowest is None else lowest) - RUGGED
    unsettled, heights = np.arange(len(known.values)), np.empty((len(known.values), 0))
    done, wanted = 0, first_round
    while done < wanted and size and len(unsettled):
        starts = analysis.scattered_starts(wanted, seed)[done:]
        peak = unsettled.repeat(len(starts))
        starts = np.tile(starts, (len(unsettled), 1))
        climbed = _climb(
            analysis, starts, tolerance, hold.of_rows(peak), known._replace(of_row=peak), hopeless
        )
        yield peak, climbed
        heights = np.hstack([heights, climbed.values.reshape(len(unsettled), -1)])
        goes_on = [
            wanted < least or not _are_enough(row, known.values[i], lowest, size)
            for i, row in zip(unsettled, heights, strict=True)
        ]
        if not any(goes_on) or (lowest is None and are_wild(np.append(heights, known.values))):
            return
        unsettled, heights = unsettled[goes_on], heights[goes_on]
        each = max(climbed.steps.mean(), 60) * objective.cost * len(unsettled)
        done, wanted = wanted, int(min(2 * wanted + 2, most, budget / each))


def for_the_maximum(
    analysis: Analysis, number: int | None, seed: int | None, known: Known, least: int
) -> list[Climbs]:
    """`number` counts the climb that found the `known` peak. By default there are `least`."""
    first = start_count(analysis, number) - 1
    numbers = first, least if first > 4 else 0, first if number else _effort.MOST_STARTS
    return [x for _, x in _rounds(analysis, seed, FREE, known, None, numbers, _effort.SEARCH)]


def among_neighbours(analysis: Analysis, value: float, theta: Floats) -> Iterator[Climbs]:
    """From the best peak to the highest of its neighbours, for as long as that is higher."""
    objective, budget = analysis.objective, _effort.SEARCH
    for turn in range(_effort.MOST_MOVES):
        if not len(starts := analysis.neighbours(theta, turn)):
            return
        scale, known = analysis.step_scale(theta), Known([value], theta)
        tolerance = max(SCOUTED, min(1e-10 * abs(value), 1e-3))
        yield (climbed := objective.climb(starts, scale, tolerance, known=known, hopeless=value))
        best, budget = climbed.values.argmax(), budget - climbed.steps.sum() * objective.cost
        if climbed.values[best] < value + 2e-2 + rounding(value) or budget < 0:
            return
        value, theta = climbed.values[best], climbed.thetas[best]


def on_a_profile(
    analysis: Analysis, hold: Hold, known: Known, lowest: float, is_rugged: bool, budget: float
) -> Iterator[tuple[Ints, Climbs]]:
    """Only peaks above `lowest` matter. They ignore the fit's seed, so that the interval does."""
    first = start_count(analysis, None) - 1
    if _size_of_study(analysis) >= _effort.SLOW:
        first = min(first, 1)
    elif not is_rugged or first < 12:
        first = min(first, 8)
    return _rounds(analysis, 0, hold, known, lowest, (first, 0, _effort.MOST_STARTS), budget)
