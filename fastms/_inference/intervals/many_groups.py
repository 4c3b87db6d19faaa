"""Scouting the profile of one of many groups, without scouting the whole model for each.

One group's N moves the shared coefficients less than the total does. So their other branches are
those that the maximum's rivals and the total's scouts have already met. The group's own
coefficients touch only its own counts, so one climb can scout for those of all groups at once.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._frozen import Floats
from ..._likelihood.objective import Hold
from ..._likelihood.scales import of_some
from ..._optimise.tolerances import OTHER_BRANCH, SCOUTED, WITHIN_SIGHT, same_peak
from .branches import Branches, Point

MOST_LEADS = 8
OWN_STARTS, SCATTER = 8, 1.5  # and their standard deviation about the maximum, in logits


def _distinct_leads(branches: Branches) -> list[Floats]:
    """The highest places met on other branches, told apart by their heights. Those were
    measured at several N, so one branch may appear more than once."""
    leads = [x for known in branches.leads for x in zip(known.values, known.thetas, strict=True)]
    leads.sort(key=lambda lead: -lead[0])
    lowest = min(branches.peaks[0].value - WITHIN_SIGHT, branches.lowest[0])
    distinct, last_height = [], math.inf
    for height, theta in leads:
        if lowest < height < last_height - same_peak(height):
            distinct.append(theta)
            last_height = height
    return distinct[:MOST_LEADS]


def _better_own_coefficients(
    branches: Branches, points: list[Point]
) -> Iterator[tuple[int, Floats]]:
    """Starts for those points at which the group's own coefficients have a higher peak.

    The shared coefficients are frozen at the maximum, which makes the groups independent. All the
    lower limits are then held at once, and after them all the upper ones.
    """
    analysis, objective, [peak] = branches.analysis, branches.objective, branches.peaks
    owner, populations = objective.owners, objective.populations
    is_own = owner >= 0
    # Its steps have no part in the shared coefficients, and that is what freezes them.
    scale = of_some(analysis.design, peak.theta, analysis.guess.trials, is_own)
    noise = np.random.default_rng(0).normal(0, SCATTER, (1 + OWN_STARTS, len(owner))) * is_own
    noise[0] = 0.0  # this climb, from the maximum itself, sets the height for the others to beat
    is_upper = np.array([point.x > math.log1p(point.size.missed) for point in points])
    for side in (np.flatnonzero(~is_upper), np.flatnonzero(is_upper)):
        if not side.size:
            continue
        held = branches.hold([points[i] for i in side])
        missed = peak.missed[populations.first_stratum]
        missed[held.population] = held.missed
        hold = Hold.of_each(missed)
        ends = objective.climb(peak.theta + noise, scale, SCOUTED, hold).thetas
        heights = objective.values_by_kind(ends, hold)  # (starts, kinds of group)
        for i, kind in zip(side.tolist(), populations.kind[held.population], strict=True):
            best = heights[:, kind].argmax()
            if heights[best, kind] > heights[0, kind] + OTHER_BRANCH:
                yield i, np.where(owner == kind, ends[best], points[i].theta)


def scouted(branches: Branches, points: list[Point]) -> list[Point]:
    if not points:
        return points
    points = branches.from_likely_places(points)
    leads = _distinct_leads(branches)
    starts = [(i, lead) for i in range(len(points)) for lead in leads]
    if (branches.objective.owners >= 0).any():
        starts += _better_own_coefficients(branches, points)
    return branches.climbed(points, starts)
