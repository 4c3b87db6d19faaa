"""Points on a profile of N.

With N held, the likelihood in the other parameters can have several peaks. As N changes each traces
a branch, and the profile is the highest of them. A climb keeps to the branch that it starts on, so
the others must be scouted for.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fastms.kernels import groups

from .. import _effort
from .._frozen import Broadcast, Floats, Ints
from .._likelihood.analysis import Analysis
from .._likelihood.objective import Climbs, Hold, Known
from .._likelihood.scales import Scale, in_logits
from . import scouts
from .curvature import Peak
from .diagnosis import Size
from .heights import OTHER_BRANCH, SCOUTED, rounding
from .occupancy import shares_held
from .search import Search

# Branches matter down to this far below the maximum, and at least this far below the cutoff.
DEPTH, MARGIN = 4.0, 0.4
MOST_HIDING = 4  # classes that are tried as hiding places
HIDDEN = 1e-4  # such a class's chance of capture is multiplied by this


@dataclass(frozen=True)
class Point:
    """Of the full log-likelihood against x = ln(1 + f0), for one group's N or the total.

    N is held there, not optimised, so the flatness of that scale near N = n does no harm.
    """

    size: Size
    x: float
    theta: Floats
    value: float = -math.inf  # the best height found here so far
    slope: float = math.nan  # in f0


def lowest_that_matters(top: Broadcast, cutoff: Broadcast) -> Floats:
    return np.minimum(top - DEPTH, cutoff - MARGIN)


class Branches:
    """It raises points, and remembers what it met on the way."""

    def __init__(self, analysis: Analysis, search: Search, cutoff: float) -> None:
        self.analysis, self.search, self.objective = analysis, search, analysis.objective
        self.peak = peak = search.best
        self.scale = analysis.step_scale(peak.theta) if peak.flat.size else in_logits(peak.newton)
        self.highest = -math.inf, peak.theta  # the height and θ of the best point of all
        self.lowest = float(lowest_that_matters(peak.value, cutoff))
        self.budget = _effort.SEARCH  # what is left for later rounds of scouts, at all points
        # Places on other branches: the maximum's rivals, and whatever scouts have met.
        self.leads = [Known.one(rival.value, rival.theta) for rival in search.others]

    def population(self, size: Size) -> int:
        """The kernels' number for the N that is held."""
        strata = np.flatnonzero(size.strata)
        if len(strata) > 1:
            return groups.TOTAL
        return int(self.objective.populations.of_stratum[strata[0]])

    def hold(self, points: Sequence[Point]) -> Hold:
        populations = np.array([self.population(point.size) for point in points])
        periods = np.array([point.size.period for point in points])
        return Hold(populations, np.expm1([point.x for point in points]), period=periods)

    def place_of(self, size: Size, peak: Peak) -> Point:
        amount = peak.missed[size.strata].sum()
        if size.period:
            whole = amount + self.objective.caught[0, size.strata].sum()
            amount = whole * shares_held(self.analysis.design, peak.theta)[0, size.period - 1]
        return Point(size, math.log1p(amount), peak.theta)

    def _raised(self, points: list[Point], which: Ints, climbed: Climbs) -> list[Point]:
        """Each point, or the highest climb made there. `which` gives each climb's point."""
        points = list(points)
        in_hand = np.array([point.value for point in points])
        for row in np.flatnonzero(climbed.values > in_hand[which]).tolist():
            point, height, theta = points[which[row]], climbed.values.item(row), climbed.thetas[row]
            if height > point.value:
                slope = climbed.slopes.item(row)
                points[which[row]] = Point(point.size, point.x, theta, height, slope)
            if height > self.highest[0]:
                self.highest = height, theta
        return points

    def climbed(
        self, points: list[Point], starts: Sequence[tuple[int, Floats]], scale: Scale | None = None
    ) -> list[Point]:
        """The points after some more climbs. Each start is a point's position, and a θ."""
        if not starts:
            return points
        which, thetas = zip(*starts, strict=True)
        hold = self.hold([points[i] for i in which])
        climbed = self.objective.climb(thetas, scale or self.scale, SCOUTED, hold)
        return self._raised(points, np.array(which), climbed)

    def _hiding(self, point: Point) -> Iterator[Floats]:
        """Starts at which one latent class, all but never caught, holds whoever N adds."""
        design, size = self.analysis.design, point.size
        if not (self.analysis.model.is_latent and "alpha" in design.index):
            return
        share_added = 1 - (size.caught + size.missed) / (size.caught + math.expm1(point.x))
        if not share_added > 0:
            return
        natural = design.natural(self.peak.theta)
        for hides in np.eye(len(design.survey.states), dtype=bool)[:MOST_HIDING]:
            factor = np.where(hides, HIDDEN, 1)
            capture = {name: natural[name] * factor for name in natural.keys() & {"p", "c"}}
            others = natural["alpha"] * ~hides + 1e-9
            others = others / others.sum(axis=-1, keepdims=True)
            alpha = others * (1 - share_added) + share_added * hides
            yield design.invert(natural | capture | {"alpha": alpha})

    def from_likely_places(self, points: list[Point]) -> list[Point]:
        """After climbs from just inside any boundary, and with each latent class hiding."""
        by_kind: dict[int, list[tuple[int, Floats]]] = defaultdict(list)
        for i, point in enumerate(points):
            inside = self.analysis.pulled_inside(point.theta)
            for kind, start in enumerate([inside, *self._hiding(point)]):
                if start is not None:
                    by_kind[kind].append((i, start))
        for starts in by_kind.values():  # those of a kind are alike enough to share a step scale
            _, last = starts[-1]
            points = self.climbed(points, starts, self.analysis.step_scale(last))
        return points

    def scouted(self, points: list[Point]) -> list[Point]:
        """The best that scouts over the whole model find at each point."""
        if not points:
            return points
        in_hand = Known(np.array([x.value for x in points]), np.array([x.theta for x in points]))
        hold = self.hold(points)
        points = self.from_likely_places(points)
        if self.search.is_wild:  # scattered starts did not come near even at the maximum
            return points
        is_rugged = bool(self.search.others or self.peak.flat.size)
        rounds = scouts.on_a_profile(
            self.analysis, hold, in_hand, self.lowest, is_rugged, self.budget
        )
        for which, climbed in rounds:
            self.budget -= climbed.steps.sum() * self.objective.cost
            points = self._raised(points, which, climbed)
            gaps = np.abs(climbed.values - in_hand.values[which])
            if (is_lead := gaps > OTHER_BRANCH + rounding(self.lowest)).any():
                self.leads.append(Known(climbed.values[is_lead], climbed.thetas[is_lead]))
        return points
