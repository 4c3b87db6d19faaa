"""Restarting the profile of one of many groups, without restarting the whole model for each.

One group's N moves the shared coefficients less than the total does. So their other branches are
those that the maximum's rivals and the total's restarts have already met. The group's own
coefficients touch only its own counts, so one climb can search for those of all groups at once.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._frozen import Floats
from ..._likelihood.objective import Hold
from ..._optimise import driver
from ..._optimise.scales import of_some
from ..._optimise.tolerances import APPROXIMATE, OTHER_BRANCH, RELEVANT_RANGE, same_maximum
from .branches import Branches, Point

MOST_BRANCHES = 8
OWN_STARTS, SCATTER = 8, 1.5  # and their standard deviation about the maximum, in logits


def _distinct_branches(branches: Branches) -> list[Floats]:
    """Return the highest places met on other branches, told apart by their log-likelihoods. Those
    were measured at several N, so one branch may appear more than once."""
    other_branches = [
        x for known in branches.other_branches for x in zip(known.values, known.thetas, strict=True)
    ]
    other_branches.sort(key=lambda start: -start[0])
    lowest = min(branches.maxima[0].value - RELEVANT_RANGE, branches.lowest[0])
    distinct, last_loglik = [], math.inf
    for loglik, theta in other_branches:
        if lowest < loglik < last_loglik - same_maximum(loglik):
            distinct.append(theta)
            last_loglik = loglik
    return distinct[:MOST_BRANCHES]


def _better_own_coefficients(
    branches: Branches, points: list[Point]
) -> Iterator[tuple[int, Floats]]:
    """Yield starts for those points at which the group's own coefficients have a higher maximum.

    The shared coefficients are frozen at the maximum, which makes the groups independent. All the
    lower limits are then held at once, and after them all the upper ones.
    """
    analysis, objective, [maximum] = branches.analysis, branches.objective, branches.maxima
    owner, populations = objective.owners, objective.populations
    is_own = owner >= 0
    # Its steps have no part in the shared coefficients, and that is what freezes them.
    scale = of_some(analysis.design, maximum.theta, analysis.guess.trials, is_own)
    noise = np.random.default_rng(0).normal(0, SCATTER, (1 + OWN_STARTS, len(owner))) * is_own
    # This climb, from the maximum itself, sets the log-likelihood for the others to beat.
    noise[0] = 0.0
    is_upper = np.array([point.x > math.log1p(point.size.missed) for point in points])
    for side in (np.flatnonzero(~is_upper), np.flatnonzero(is_upper)):
        if not side.size:
            continue
        held = branches.hold([points[i] for i in side])
        missed = maximum.missed[populations.first_stratum]
        missed[held.population] = held.missed
        hold = Hold.of_each(missed)
        ends = driver.climb(objective, maximum.theta + noise, scale, APPROXIMATE, hold).thetas
        logliks = objective.values_by_kind(ends, hold)  # (starts, kinds of group)
        for i, kind in zip(side.tolist(), populations.kind[held.population], strict=True):
            best = logliks[:, kind].argmax()
            if logliks[best, kind] > logliks[0, kind] + OTHER_BRANCH:
                yield i, np.where(owner == kind, ends[best], points[i].theta)


def restarted(branches: Branches, points: list[Point]) -> list[Point]:
    if not points:
        return points
    points = branches.from_likely_places(points)
    other_branches = _distinct_branches(branches)
    starts = [(i, start) for i in range(len(points)) for start in other_branches]
    if (branches.objective.owners >= 0).any():
        starts += _better_own_coefficients(branches, points)
    return branches.climbed(points, starts)
