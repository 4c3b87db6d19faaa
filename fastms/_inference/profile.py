"""The profile likelihood of N, and its interval."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastms.kernels import groups, walks

from .. import _effort
from .._frozen import Floats
from .._likelihood.analysis import Analysis
from .branches import HIGHER, Branches, Point
from .diagnosis import Size
from .scouts import SCOUTED, rounding
from .search import Search

FAR = math.log(1e7)  # N this many times the estimate stands for infinity
MOST_FORKS = 2  # beyond this one climb cannot keep to the branch, and every point is scouted
SCOUTED_TOGETHER = 8  # points of a curve
DOWN, UP = -1, 1
Scouting = Callable[[list[Point]], list[Point]]


@dataclass(frozen=True, eq=False)
class ProfileCurve:
    """The log-likelihood at each N, maximised over the other parameters."""

    N: Floats
    loglik: Floats
    cutoff: float  # the interval is where `loglik` is above this


class Walk(NamedTuple):
    start: Point  # above the cutoff
    direction: int
    stride: float


class Profile:
    """Of the peaks that a search found, out to where it has fallen by z²/2."""

    def __init__(self, analysis: Analysis, search: Search, z: float) -> None:
        self.analysis, self.z, self.top = analysis, z, search.best.value
        self.peaks, self.branches = [search.best, *search.others], Branches(analysis, search)
        self._inside = self.top - z * z / 2 + HIGHER + 1e-14 * abs(self.top)  # clearly

    def _records(self, planned: list[Walk]) -> Any:
        records = np.zeros(len(planned), walks.WALK)
        inside = np.array([walk.start.x for walk in planned])
        caught = np.array([walk.start.size.caught for walk in planned])
        records["direction"] = direction = [walk.direction for walk in planned]
        records["stride"] = stride = np.array([walk.stride for walk in planned])
        records["top"], records["z"], records["precision"] = self.top, self.z, 1e-6 * stride
        records["summit"] = [walk.start.size.missed for walk in planned]
        records["ceiling"] = self.top + 10 * rounding(self.top)
        records["far"] = np.log(caught + np.expm1(inside)) + FAR
        records["inside"], records["outside"] = inside, math.nan
        records["x"] = np.maximum(inside + direction * stride, 0.0)
        return records

    def _at(self, point: Point, scouting: Scouting) -> Point:
        return scouting(self.branches.climbed([point], np.arange(1), [point.theta]))[0]

    def _follow_carefully(self, walk: Walk, scouting: Scouting) -> float:
        """With scouts at every point."""
        record, visited = self._records([walk]).view(np.recarray)[0], [walk.start]
        while True:
            nearest = min(visited, key=lambda point: abs(point.x - record.x))
            point = self._at(Point(nearest.size, float(record.x), nearest.theta), scouting)
            visited.append(point)
            if not walks.goes_on(record, point.value, point.slope):
                return float(record.x)

    def _follow(self, planned: list[Walk], scouting: Scouting, n_forks: int = 0) -> list[float]:
        """The x at which each walk ends. They run side by side, and their ends are then scouted."""
        if n_forks > MOST_FORKS or not planned:
            return [self._follow_carefully(walk, self.branches.scouted) for walk in planned]
        branches, records = self.branches, self._records(planned)
        hold = branches.hold([walk.start for walk in planned])._replace(
            missed=np.expm1(records["x"])
        )
        starts = [walk.start.theta for walk in planned]
        climbed = branches.objective.climb(starts, branches.scale, SCOUTED, hold, walking=records)
        limits: list[float] = records["x"].tolist()
        ends = {}
        for i, (walk, x) in enumerate(zip(planned, limits, strict=True)):
            if math.isnan(x):
                limits[i] = self._follow_carefully(walk, branches.scouted)
            elif 0 < x < math.inf:
                ends[i] = Point(walk.start.size, x, climbed.thetas[i], self.top - self.z**2 / 2)
        forks = {
            i: Walk(point, planned[i].direction, min(2 * planned[i].stride, walks.LONGEST_STRIDE))
            for i, point in zip(ends, scouting(list(ends.values())), strict=True)
            if point.value > self._inside
        }
        for i, x in zip(
            forks, self._follow(list(forks.values()), scouting, n_forks + 1), strict=True
        ):
            limits[i] = x
        return limits

    def _limits(
        self, sizes: Sequence[Size], errors: Sequence[float], scouting: Scouting
    ) -> list[tuple[float, float]]:
        """In x."""
        strides = [
            min(1.1 * self.z * se / (1 + size.missed), walks.LONGEST_STRIDE) if se > 0 else 0.5
            for size, se in zip(sizes, errors, strict=True)
        ]
        found = {(i, DOWN): math.inf for i in range(len(sizes))}
        found |= {(i, UP): math.inf if x.unbounded else 0.0 for i, x in enumerate(sizes)}
        for peak in (x for x in self.peaks if x.value > self.top - self.z**2 / 2 + HIGHER):
            planned = {}
            for i, size in enumerate(sizes):
                start = Point(size, math.log1p(peak.missed[size.strata].sum()), peak.theta)
                if start.x == 0:
                    found[i, DOWN] = 0.0
                if start.x < found[i, DOWN]:
                    planned[i, DOWN] = Walk(start, DOWN, strides[i])
                if start.x >= found[i, UP]:
                    planned[i, UP] = Walk(start, UP, strides[i])
            found.update(zip(planned, self._follow(list(planned.values()), scouting), strict=True))
        if self.analysis.latent:  # beyond a dip, a hiding class may lift the profile again
            for i, size in enumerate(sizes):
                if found[i, UP] < math.inf:
                    x = max(math.log1p(1.5 * size.missed + 0.5 * size.caught), found[i, UP] + 0.2)
                    further = self._at(Point(size, x, self.peaks[0].theta), scouting)
                    if further.value > self._inside:
                        found[i, UP] = self._follow([Walk(further, UP, 0.5)], scouting)[0]
        return [(found[i, DOWN], found[i, UP]) for i in range(len(sizes))]

    def limits(self, sizes: Sequence[Size], errors: Sequence[float]) -> list[tuple[float, float]]:
        """The least and greatest f0 of each. Copies of a population have the same."""
        branches, objective = self.branches, self.analysis.objective
        populations = [branches.population(size) for size in sizes]
        distinct = dict(zip(populations, zip(sizes, errors, strict=True), strict=True))
        thorough = list(distinct)
        if len(distinct) > _effort.FEW_POPULATIONS + 1:
            # A formula's reference group owns no coefficient, though the others do.
            owning = set(objective.owners.tolist()) - {-1}
            lacking = [
                x for x in distinct if owning and objective.populations.kind[x] not in owning
            ]
            thorough = [x for x in distinct if x == groups.TOTAL or x in lacking]
        many = [x for x in distinct if x not in thorough]
        found: dict[int, tuple[float, float]] = {}
        for chosen, scouting in ((thorough, branches.scouted), (many, branches.scouted_among_many)):
            if chosen:
                chosen_sizes, chosen_errors = zip(*(distinct[x] for x in chosen), strict=True)
                found.update(
                    zip(chosen, self._limits(chosen_sizes, chosen_errors, scouting), strict=True)
                )
        return [
            (min(math.expm1(found[x][0]), size.missed), math.expm1(found[x][1]))
            for x, size in zip(populations, sizes, strict=True)
        ]

    def curve(self, size: Size, missed: Floats) -> Floats:
        """The log-likelihood at each of the ascending `missed`. Each point is scouted, and then
        climbed from its neighbours for as long as that raises any."""
        branches, theta = self.branches, self.peaks[0].theta
        points = [Point(size, x, theta) for x in np.log1p(missed).tolist()]
        points = branches.climbed(points, np.arange(len(points)), [theta] * len(points))
        for first in range(0, len(points), SCOUTED_TOGETHER):
            some = slice(first, first + SCOUTED_TOGETHER)
            if branches.budget > 0 or min(x.value for x in points[some]) == -math.inf:
                points[some] = branches.scouted(points[some])
        raised = list(range(len(points)))
        while raised:
            pairs = [
                (i + step, i) for i in raised for step in (-1, 1) if 0 <= i + step < len(points)
            ]
            before = [point.value + 10 * rounding(self.top) for point in points]
            rows, starts = np.array([row for row, _ in pairs]), [points[i].theta for _, i in pairs]
            points = branches.climbed(points, rows, starts)
            raised = [i for i, point in enumerate(points) if point.value > before[i]]
        return np.array([point.value for point in points])

    def span(self, size: Size, se: float) -> Floats:
        """Values of f0 that show the interval."""
        [(lower, upper)] = self.limits([size], [se])
        centre = lower if size.unbounded else size.missed
        upper = min(upper, 20 * (size.caught + centre))
        shift = 1 + size.caught / 10  # the curve bends most sharply near n
        grid = np.geomspace(shift + lower, shift + upper, 41) - shift
        return np.unique(np.append(np.maximum(grid, 0.0), centre))
