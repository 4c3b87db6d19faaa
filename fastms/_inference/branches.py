"""Points on a profile of N. A climb keeps to one branch of it, so others are scouted for."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastms.kernels import groups

from .. import _effort
from .._frozen import Floats, Ints
from .._likelihood.analysis import Analysis
from .._likelihood.objective import Climbs, Hold, Known
from .._likelihood.scales import in_logits, of_some
from . import scouts
from .diagnosis import Size
from .scouts import RUGGED, SCOUTED, rounding
from .search import Search

MOST_HIDING, MOST_LEADS, OWN_STARTS = 4, 8, 8
HIGHER = 1e-3  # by this much, a scout has found another branch


@dataclass(frozen=True)
class Point:
    """Of the full log-likelihood against x = ln(1 + f0), for one group's N or the total.

    N is held there, not optimised, so the flatness of that scale near N = n does no harm.
    """

    size: Size
    x: float
    theta: Floats
    value: float = -math.inf
    slope: float = math.nan  # in f0


class Branches:
    def __init__(self, analysis: Analysis, search: Search) -> None:
        self.analysis, self.search, self.objective = analysis, search, analysis.objective
        self.peak = peak = search.best
        self.scale = analysis.step_scale(peak.theta) if peak.flat.size else in_logits(peak.newton)
        self.highest = -math.inf, peak.theta  # of all the points visited
        self.budget = _effort.SEARCH  # for further starts, at all points together
        self.leads = [Known([x.value], x.theta[None]) for x in search.others]  # and those met here

    def population(self, size: Size) -> int:
        strata = np.flatnonzero(size.strata)
        return (
            int(self.objective.populations.of_stratum[strata[0]])
            if len(strata) == 1
            else groups.TOTAL
        )

    def hold(self, points: list[Point]) -> Hold:
        populations = np.array([self.population(point.size) for point in points])
        return Hold(populations, np.expm1([point.x for point in points]))

    def better(self, points: list[Point], rows: Ints, climbed: Climbs) -> list[Point]:
        """Each point, or the best of the climbs whose entry in `rows` names it."""
        points, values = list(points), climbed.values
        in_hand = np.array([point.value for point in points])
        for row in np.flatnonzero(values > in_hand[rows]).tolist():
            point, value = points[rows[row]], values.item(row)
            if value > point.value:
                found = climbed.thetas[row], value, climbed.slopes.item(row)
                points[rows[row]] = Point(point.size, point.x, *found)
            if value > self.highest[0]:
                self.highest = value, climbed.thetas[row]
        return points

    def climbed(self, points: list[Point], rows: Ints, starts: list[Floats]) -> list[Point]:
        """After a climb from each start, at the point that `rows` names."""
        if not starts:
            return points
        hold = self.hold([points[row] for row in rows])
        return self.better(points, rows, self.objective.climb(starts, self.scale, SCOUTED, hold))

    def _hiding(self, point: Point) -> Iterator[Floats]:
        """Starts at which one latent class, all but never caught, holds whoever N adds."""
        design, size = self.analysis.design, point.size
        added = 1 - (size.caught + size.missed) / (size.caught + math.expm1(point.x))
        if not (self.analysis.latent and "alpha" in design.index and added > 0):
            return
        natural = design.natural(self.peak.theta)
        for hidden in np.eye(len(design.survey.states), dtype=bool)[:MOST_HIDING]:
            moved = {k: natural[k] * np.where(hidden, 1e-4, 1) for k in natural.keys() & {"p", "c"}}
            rest = natural["alpha"] * ~hidden + 1e-9
            alpha = rest / rest.sum(axis=-1, keepdims=True) * (1 - added) + added * hidden
            yield design.invert(natural | moved | {"alpha": alpha})

    def _from_likely_places(self, points: list[Point]) -> list[Point]:
        """From inside any boundary, and with each latent class hiding."""
        analysis, by_kind = self.analysis, dict[int, list[tuple[int, Floats]]]()
        for row, point in enumerate(points):
            inside = analysis.pulled_inside(point.theta)
            for kind, start in enumerate([inside, *self._hiding(point)]):
                if start is not None:
                    by_kind.setdefault(kind, []).append((row, start))
        for pairs in by_kind.values():  # those of a kind can share a scale
            rows, starts = zip(*pairs, strict=True)
            hold, scale = self.hold([points[i] for i in rows]), analysis.step_scale(starts[-1])
            climbed = self.objective.climb(starts, scale, SCOUTED, hold)
            points = self.better(points, np.array(rows), climbed)
        return points

    def scouted(self, points: list[Point]) -> list[Point]:
        """The best that scouts over the whole model find at each point."""
        if not points:
            return points
        known = Known(np.array([x.value for x in points]), np.array([x.theta for x in points]))
        hold, points = self.hold(points), self._from_likely_places(points)
        if self.search.is_wild:  # no scout would come near
            return points
        is_rugged, lowest = bool(self.search.others or self.peak.flat.size), self.peak.value - 4
        for rows, climbed in scouts.on_a_profile(
            self.analysis, hold, known, lowest, is_rugged, self.budget
        ):
            self.budget -= climbed.steps.sum() * self.objective.cost
            points = self.better(points, rows, climbed)
            elsewhere = np.abs(climbed.values - known.values[rows]) > HIGHER + rounding(lowest)
            if elsewhere.any():
                self.leads.append(Known(climbed.values[elsewhere], climbed.thetas[elsewhere]))
        return points

    def _distinct_leads(self) -> list[Floats]:
        """The highest, told apart by their heights."""
        leads = sorted(
            ((x, theta) for lead in self.leads for x, theta in zip(*lead[:2], strict=True)),
            key=lambda lead: -lead[0],
        )
        distinct, last = [], math.inf
        for value, theta in leads:
            if self.peak.value - RUGGED < value < last - 2e-2 - rounding(value):
                distinct.append(theta)
                last = value
        return distinct[:MOST_LEADS]

    def _own_coefficients(self, points: list[Point]) -> Iterator[tuple[int, Floats]]:
        """Starts for the points at which a group's own coefficients have a better peak.

        With the shared ones frozen the groups are independent, so one climb scouts for all.
        """
        analysis, objective, owner = self.analysis, self.objective, self.objective.owners
        is_own, populations = owner >= 0, objective.populations
        scale = of_some(analysis.design, self.peak.theta, analysis.guess.trials, is_own)
        noise = np.random.default_rng(0).normal(0, 1.5, (1 + OWN_STARTS, len(owner))) * is_own
        noise[0] = 0.0
        for is_upper in (False, True):
            rows = [
                i for i, x in enumerate(points) if (x.x > math.log1p(x.size.missed)) == is_upper
            ]
            if not rows:
                continue
            at, missed = (
                self.hold([points[i] for i in rows]),
                self.peak.missed[populations.first_stratum],
            )
            missed[at.population] = at.missed
            hold = Hold.of_each(missed)
            ends = objective.climb(self.peak.theta + noise, scale, SCOUTED, hold).thetas
            values = objective.values_by_kind(ends, hold)
            for row, kind in zip(rows, populations.kind[at.population], strict=True):
                best = values[:, kind].argmax()
                if values[best, kind] > values[0, kind] + HIGHER:
                    yield row, np.where(owner == kind, ends[best], points[row].theta)

    def scouted_among_many(self, points: list[Point]) -> list[Point]:
        """For one of many groups. Its N moves the shared coefficients less than the total does, so
        their other branches are those already met."""
        if not points:
            return points
        points, leads = self._from_likely_places(points), self._distinct_leads()
        pairs = [(row, lead) for row in range(len(points)) for lead in leads]
        if (self.objective.owners >= 0).any():
            pairs += self._own_coefficients(points)
        return self.climbed(points, np.array([row for row, _ in pairs]), [x for _, x in pairs])
