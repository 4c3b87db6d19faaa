"""Points on a profile of N.

With N held, the likelihood in the other parameters can have several maxima. As N changes each
traces a branch, and the profile is the highest of them. A climb keeps to the branch that it starts
on, so the others must be searched for.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastms.kernels.objective import groups

from ... import _effort
from ..._frozen import Floats, Ints
from ..._likelihood.objective import Hold
from ..._optimise import driver, multistart
from ..._optimise.analysis import Analysis
from ..._optimise.curvature import Maximum
from ..._optimise.driver import Climbs, Known
from ..._optimise.maximisation import Search
from ..._optimise.scales import Scale, each_in_logits
from ..._optimise.tolerances import OTHER_BRANCH, rounding
from ..diagnosis.diagnosis import Size
from ..occupancy import shares_held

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
    value: float = -math.inf  # the best log-likelihood found here so far
    slope: float = math.nan  # in f0
    inverse: Floats | None = None  # of the information with N held, if that is known


def sets_of(points: Sequence[Point]) -> Ints:
    return np.array([point.size.data_set for point in points])


def _scale_at(analysis: Analysis, maxima: Sequence[Maximum]) -> Scale:
    """Return the step scale for each data set: its Hessian, unless that has flat directions."""
    is_flat, parts = np.array([maximum.flat.size > 0 for maximum in maxima]), []
    if (sets := np.flatnonzero(is_flat)).size:
        parts.append((sets, analysis.step_scale([maxima[i].theta for i in sets.tolist()], sets)))
    if (sets := np.flatnonzero(~is_flat)).size:
        parts.append((sets, each_in_logits([maxima[i].newton for i in sets.tolist()])))
    return Scale.joined(parts)


class Branches:
    """It raises points, and remembers what it met on the way. Its lists and arrays, but for
    `other_branches`, have an entry for each data set."""

    def __init__(
        self, analysis: Analysis, searches: Sequence[Search], cutoffs: Floats, tolerance: float
    ) -> None:
        self.tolerance = tolerance  # of a climb at one point
        self.analysis, self.objective = analysis, analysis.objective
        self.maxima = [search.best for search in searches]
        self.has_many_maxima = np.array([search.has_many_maxima for search in searches])
        self.is_irregular = np.array([bool(x.others or x.best.flat.size) for x in searches])
        self.scale = _scale_at(analysis, self.maxima)
        self.as_scale: Callable[[list[Floats]], Scale] = each_in_logits  # for points' inverses
        # The log-likelihood and θ of the best point of all.
        self.highest = [(-math.inf, maximum.theta) for maximum in self.maxima]
        self.lowest = np.minimum(
            [maximum.value - DEPTH for maximum in self.maxima], cutoffs - MARGIN
        )
        # What is left for later rounds of restarts, at all points.
        self.budget = np.full(len(searches), _effort.SEARCH)
        # Places on other branches: the maximum's rivals, and whatever restarts have met. They serve
        # a model of many groups, which is never side by side.
        self.other_branches = [
            Known.one(rival.value, rival.theta) for x in searches for rival in x.others
        ]

    def population(self, size: Size) -> int:
        """Return the kernels' number for the N that is held."""
        if len(size.strata) > 1:
            return groups.TOTAL
        return int(self.objective.populations.of_stratum[size.strata[0]])

    def hold(self, points: Sequence[Point]) -> Hold:
        populations = np.array([self.population(point.size) for point in points])
        periods = np.array([point.size.period for point in points])
        return Hold(populations, np.expm1([point.x for point in points]), period=periods)

    def scale_for(self, points: Sequence[Point]) -> Scale:
        inverses = [point.inverse for point in points if point.inverse is not None]
        return self.as_scale(inverses) if inverses else self.scale.of_rows(sets_of(points))

    def place_of(self, size: Size, maximum: Maximum) -> Point:
        amount = maximum.missed[size.strata].sum()
        if size.period:
            whole = amount + self.objective.caught[size.data_set, size.strata].sum()
            amount = whole * shares_held(self.analysis.design, maximum.theta)[0, size.period - 1]
        return Point(size, math.log1p(amount), maximum.theta)

    def _raised(self, points: list[Point], which: Ints, climbed: Climbs) -> list[Point]:
        """Return each point, or the highest climb made there. `which` gives each climb's point."""
        points = list(points)
        in_hand = np.array([point.value for point in points])
        for row in np.flatnonzero(climbed.values > in_hand[which]).tolist():
            point, loglik, theta = points[which[row]], climbed.values.item(row), climbed.thetas[row]
            if loglik > point.value:
                slope = climbed.slopes.item(row)
                points[which[row]] = replace(point, theta=theta, value=loglik, slope=slope)
            if loglik > self.highest[point.size.data_set][0]:
                self.highest[point.size.data_set] = loglik, theta
        return points

    def climbed(
        self,
        points: list[Point],
        starts: Sequence[tuple[int, Floats]],
        scale: Scale | None = None,
        tolerance: float | None = None,
    ) -> list[Point]:
        """Return the points after some more climbs. Each start is a point's position, and a θ; and
        any `scale` is for the starts."""
        if not starts:
            return points
        which, thetas = zip(*starts, strict=True)
        own = [points[i] for i in which]
        hold, sets = self.hold(own), sets_of(own)
        scale = scale or self.scale_for(own)
        tolerance = tolerance or self.tolerance
        climbed = driver.climb(self.objective, thetas, scale, tolerance, hold, replicates=sets)
        return self._raised(points, np.array(which), climbed)

    def _hiding(self, point: Point) -> Iterator[Floats]:
        """Yield starts at which one latent class, all but never caught, holds whoever N adds."""
        design, size = self.analysis.design, point.size
        if not (self.analysis.model.is_latent and "alpha" in design.index):
            return
        share_added = 1 - (size.caught + size.missed) / (size.caught + math.expm1(point.x))
        if not share_added > 0:
            return
        natural = design.natural(self.maxima[size.data_set].theta)
        for hides in np.eye(len(design.survey.states), dtype=bool)[:MOST_HIDING]:
            factor = np.where(hides, HIDDEN, 1)
            capture = {name: natural[name] * factor for name in natural.keys() & {"p", "c"}}
            others = natural["alpha"] * ~hides + 1e-9
            others = others / others.sum(axis=-1, keepdims=True)
            alpha = others * (1 - share_added) + share_added * hides
            yield design.invert(natural | capture | {"alpha": alpha})

    def from_likely_places(self, points: list[Point]) -> list[Point]:
        """Return the points after climbs from just inside any boundary, and with each latent class
        hiding."""
        by_kind: dict[int, list[tuple[int, Floats]]] = defaultdict(list)
        sets = sets_of(points)
        inside = self.analysis.pulled_inside([point.theta for point in points], sets)
        for i, point in enumerate(points):
            for kind, start in enumerate([inside.get(i), *self._hiding(point)]):
                if start is not None:
                    by_kind[kind].append((i, start))
        for starts in by_kind.values():
            # A data set's starts of one kind are alike enough to share the step scale of the last.
            last = {sets[i]: theta for i, theta in starts}
            place = {data_set: row for row, data_set in enumerate(last)}
            scale = self.analysis.step_scale(list(last.values()), np.array(list(last)))
            scale = scale.of_rows(np.array([place[sets[i]] for i, _ in starts]))
            points = self.climbed(points, starts, scale)
        return points

    def restarted(self, points: list[Point]) -> list[Point]:
        """Return the best that restarts over the whole model find at each point."""
        if not points:
            return points
        best = self.from_likely_places(points)
        # Where most starts found different maxima, scattered starts did not come near even at the
        # maximum.
        settled = np.flatnonzero(~self.has_many_maxima[sets_of(points)])
        if not (points := [points[i] for i in settled]):
            return best
        in_hand = Known(np.array([x.value for x in points]), np.array([x.theta for x in points]))
        sets, hold = sets_of(points), self.hold(points)
        lowest, is_irregular, budget = self.lowest[sets], self.is_irregular[sets], self.budget[sets]
        rounds = multistart.on_a_profile(
            self.analysis, hold, in_hand, lowest, sets, is_irregular, budget
        )
        for which, climbed in rounds:
            steps = np.bincount(sets[which], climbed.steps, len(self.budget))
            self.budget -= steps * self.objective.cost
            best = self._raised(best, settled[which], climbed)
            gaps = np.abs(climbed.values - in_hand.values[which])
            if (is_elsewhere := gaps > OTHER_BRANCH + rounding(lowest[which])).any():
                self.other_branches.append(
                    Known(climbed.values[is_elsewhere], climbed.thetas[is_elsewhere])
                )
        return best
