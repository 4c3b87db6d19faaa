"""The profile of N at many points, to draw."""

import math
from dataclasses import dataclass

import numpy as np

from ..._frozen import Floats
from ..._optimise.tolerances import clearly_above
from ..diagnosis.diagnosis import Size
from .branches import Branches, Point
from .profile import Profile

N_POINTS = 41
WIDEST = 20  # times the estimate: an endless interval is drawn this far
RESTARTED_TOGETHER = 8  # points: the effort left is checked between such batches


@dataclass(frozen=True, eq=False)
class ProfileCurve:
    """The log-likelihood at each N, maximised over the other parameters."""

    N: Floats
    loglik: Floats
    cutoff: float  # the interval is where `loglik` is above this


def span(profile: Profile, size: Size, se: float) -> Floats:
    """Return ascending values of f0 that show the interval."""
    [(lower, upper)] = profile.limits([size], [se])
    centre = lower if size.unbounded else size.missed
    upper = min(upper, WIDEST * (size.caught + centre))
    shift = 1 + size.caught / 10  # the curve bends most sharply near n
    grid = np.geomspace(shift + lower, shift + upper, N_POINTS) - shift
    return np.unique(np.append(np.maximum(grid, 0.0), centre))


def _spread(branches: Branches, points: list[Point]) -> list[Point]:
    """A higher branch found at one point is carried to its neighbours, while that helps."""
    [maximum] = branches.maxima
    margin = clearly_above(maximum.value) - maximum.value
    raised = list(range(len(points)))
    while raised:
        before = [point.value for point in points]
        neighbours = [(j, i) for i in raised for j in (i - 1, i + 1) if 0 <= j < len(points)]
        points = branches.climbed(points, [(j, points[i].theta) for j, i in neighbours])
        raised = [i for i, point in enumerate(points) if point.value > before[i] + margin]
    return points


def logliks_at(branches: Branches, size: Size, missed: Floats) -> Floats:
    """Return the profile at ascending values of f0. Each is climbed from the maximum, and searched
    from other starts while the effort allows, or if that climb found nothing possible."""
    theta = branches.maxima[0].theta
    points = [Point(size, x, theta) for x in np.log1p(missed).tolist()]
    points = branches.climbed(points, [(i, theta) for i in range(len(points))])
    for first in range(0, len(points), RESTARTED_TOGETHER):
        batch = slice(first, first + RESTARTED_TOGETHER)
        if branches.budget[0] > 0 or any(point.value == -math.inf for point in points[batch]):
            points[batch] = branches.restarted(points[batch])
    return np.array([point.value for point in _spread(branches, points)])
