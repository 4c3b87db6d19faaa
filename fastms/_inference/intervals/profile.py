"""The profile interval of N: every N at which the likelihood can come within z²/2 of its maximum.

A walk goes down or up from a maximum, along x = ln(1 + f0), until its branch falls to that cutoff.
Restarts then look there for a higher branch. If they find one the profile has forked, and the walk
goes on along the new branch.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastms.kernels.objective import groups
from fastms.kernels.solver import profile_limit

from ... import _effort
from ..._optimise import driver
from ..._optimise.analysis import Analysis
from ..._optimise.curvature import Maximum
from ..._optimise.maximisation import Search
from ..._optimise.tolerances import APPROXIMATE, OTHER_BRANCH, clearly_above
from ..diagnosis.diagnosis import Size
from . import many_groups
from .branches import Branches, Point, sets_of

DOWN, UP = -1, 1
FAR = math.log(1e7)  # N this many times that at the start of a walk stands for infinity
PRECISION = 1e-6  # of a limit, as a share of the first stride
FINEST = 2e-14  # a bracket in x can be halved no further
OVERSHOOT = 1.1  # the first stride goes this far past the Wald limit, to bracket the true one
BLIND_STRIDE = 0.5  # without a standard error
JUST_PAST = 0.2  # in x: a fifth more missed
# After more, the branches are too tangled to follow: every point is searched from other starts.
MOST_FORKS = 2
Restarting = Callable[[list[Point]], list[Point]]


class Walk(NamedTuple):
    start: Point  # above the cutoff
    direction: int
    stride: float


class Limits(NamedTuple):
    lower: float
    upper: float


class Profile:
    """`searches` and `z` have an entry for each data set."""

    def __init__(
        self,
        analysis: Analysis,
        searches: Sequence[Search],
        z: Sequence[float],
        tolerance: float = APPROXIMATE,
    ) -> None:
        self.analysis, self.searches, self.z = analysis, searches, z
        self.tops = [search.best.value for search in searches]
        self.cutoffs = [top - own * own / 2 for top, own in zip(self.tops, z, strict=True)]
        self.branches = Branches(analysis, searches, np.array(self.cutoffs), tolerance)

    def _is_clearly_inside(self, point: Point) -> bool:
        """A branch that is this high at a supposed limit takes the limit further."""
        i = point.size.data_set
        return point.value > self.cutoffs[i] + OTHER_BRANCH + 1e-14 * abs(self.tops[i])

    def _records(self, planned: list[Walk]) -> NDArray[np.void]:
        """Return the walks as the kernels take them."""
        starts, directions, strides = zip(*planned, strict=True)
        x, caught, missed = np.array([(y.x, y.size.caught, y.size.missed) for y in starts]).T
        sets, records = sets_of(starts), np.zeros(len(planned), profile_limit.WALK)
        records["direction"] = directions
        records["top"] = np.take(self.tops, sets)
        records["missed_at_top"] = missed
        records["ceiling"] = clearly_above(records["top"])
        records["z"] = np.take(self.z, sets)
        records["stride"] = strides
        precision = PRECISION * self.branches.tolerance / APPROXIMATE
        records["precision"] = np.maximum(precision * records["stride"], FINEST)
        records["far"] = np.log(caught + np.expm1(x)) + FAR
        records["inside"] = x
        records["outside"] = math.nan
        records["x"] = np.maximum(x + records["direction"] * records["stride"], 0.0)
        return records

    def _best_at(
        self, size: Size, x: float, start: Point | Maximum, restarting: Restarting
    ) -> Point:
        climbed = self.branches.climbed([Point(size, x, start.theta)], [(0, start.theta)])
        return restarting(climbed)[0]

    def _follow_carefully(self, walk: Walk) -> float:
        """Return the x at which it ends, with restarts over the whole model at every point on the
        way."""
        record = self._records([walk]).view(np.recarray)[0]
        visited = [walk.start]
        while True:
            nearest = min(visited, key=lambda point: abs(point.x - record.x))
            point = self._best_at(nearest.size, float(record.x), nearest, self.branches.restarted)
            visited.append(point)
            if not profile_limit.goes_on(record, point.value, point.slope):
                return float(record.x)

    def follow(self, planned: list[Walk], restarting: Restarting, n_forks: int = 0) -> list[float]:
        """Return the x at which each walk ends. The solver runs them side by side, each on one
        branch."""
        if n_forks > MOST_FORKS or not planned:
            return [self._follow_carefully(walk) for walk in planned]
        branches, records = self.branches, self._records(planned)
        starts = [walk.start for walk in planned]
        sets, hold = sets_of(starts), branches.hold(starts)._replace(missed=np.expm1(records["x"]))
        thetas, scale = [start.theta for start in starts], branches.scale_for(starts)
        climbed = driver.climb(
            branches.objective,
            thetas,
            scale,
            branches.tolerance,
            hold,
            walking=records,
            replicates=sets,
        )
        limits: list[float] = records["x"].tolist()  # the solver leaves each walk's end there

        ends = {}  # at which the walk's own branch is, by its construction, at the cutoff
        for i, walk in enumerate(planned):
            if math.isnan(limits[i]):  # it gave up; see `profile_limit.needs_restarts`
                limits[i] = self._follow_carefully(walk)
            elif 0 < limits[i] < math.inf:
                cutoff = self.cutoffs[walk.start.size.data_set]
                ends[i] = replace(walk.start, x=limits[i], theta=climbed.thetas[i], value=cutoff)

        forks = {}
        for i, end in zip(ends, restarting(list(ends.values())), strict=True):
            if self._is_clearly_inside(end):
                stride = min(2 * planned[i].stride, profile_limit.LONGEST_STRIDE)
                forks[i] = Walk(end, planned[i].direction, stride)
        further = self.follow(list(forks.values()), restarting, n_forks + 1)
        for i, x in zip(forks, further, strict=True):
            limits[i] = x
        return limits

    def first_stride(self, size: Size, se: float) -> float:
        if not se > 0:
            return BLIND_STRIDE
        to_walds_limit = self.z[size.data_set] * se / (1 + size.missed)
        return min(OVERSHOOT * to_walds_limit, profile_limit.LONGEST_STRIDE)

    def _past_a_dip(self, size: Size, upper: float, restarting: Restarting) -> float:
        """With latent classes the profile may rise again, as one of them turns into a hiding
        place. So look once more, at half as many again as the estimate, or just past `upper`."""
        x = max(math.log1p(1.5 * size.missed + 0.5 * size.caught), upper + JUST_PAST)
        further = self._best_at(size, x, self.branches.maxima[size.data_set], restarting)
        if not self._is_clearly_inside(further):
            return upper
        return self.follow([Walk(further, UP, BLIND_STRIDE)], restarting)[0]

    def _limits_in_x(
        self, sizes: Sequence[Size], errors: Sequence[float], restarting: Restarting
    ) -> list[Limits]:
        """Walks start from the best maximum, and from any rival that is above the cutoff but
        outside the limits found so far. So the interval covers them all, and any gaps between
        them."""
        reached = {(i, DOWN): math.inf for i in range(len(sizes))}
        reached |= {(i, UP): math.inf if size.unbounded else 0.0 for i, size in enumerate(sizes)}
        by_set = ([search.best, *search.others] for search in self.searches)
        for maxima in zip_longest(*by_set):  # each data set's best, then its first rival, and so on
            planned = {}
            for i, (size, se) in enumerate(zip(sizes, errors, strict=True)):
                maximum = maxima[size.data_set]
                if (
                    maximum is None
                    or not maximum.value > self.cutoffs[size.data_set] + OTHER_BRANCH
                ):
                    continue
                start = self.branches.place_of(size, maximum)
                if start.x == 0:  # N cannot go below n
                    reached[i, DOWN] = 0.0
                if start.x < reached[i, DOWN]:
                    planned[i, DOWN] = Walk(start, DOWN, self.first_stride(size, se))
                if start.x >= reached[i, UP]:
                    planned[i, UP] = Walk(start, UP, self.first_stride(size, se))
            ends = self.follow(list(planned.values()), restarting)
            reached.update(zip(planned, ends, strict=True))
        for i, size in enumerate(sizes):
            if self.analysis.model.is_latent and reached[i, UP] < math.inf:
                reached[i, UP] = self._past_a_dip(size, reached[i, UP], restarting)
        return [Limits(reached[i, DOWN], reached[i, UP]) for i in range(len(sizes))]

    def _restarted_in_full(self, populations: set[int]) -> set[int]:
        """Return those whose limits get restarts over the whole model: all, if they are few.

        A population is a group, or the total; groups with equal parameters are of one kind. Among
        many, the total gets restarts over the whole model. So does a group whose kind has no
        coefficient to itself while others do: it is a formula's reference, and its own rate is the
        shared intercept.
        """
        objective = self.analysis.objective
        if len(populations) <= _effort.FEW_POPULATIONS + 1:  # the total is one of them
            return populations
        owning = set(objective.owners[objective.owners >= 0].tolist())
        kind = objective.populations.kind
        return {j for j in populations if j == groups.TOTAL or (owning and kind[j] not in owning)}

    def limits(self, sizes: Sequence[Size], errors: Sequence[float]) -> list[Limits]:
        """Return the limits of each one's f0. Groups with equal parameters and equal catches share
        one profile."""
        populations = [(size.data_set, self.branches.population(size)) for size in sizes]
        size_of = dict(zip(populations, sizes, strict=True))
        error_of = dict(zip(populations, errors, strict=True))
        restarted = self._restarted_in_full({j for _, j in size_of})
        in_full = [key for key in size_of if key[1] in restarted]
        the_rest = [key for key in size_of if key[1] not in restarted]
        in_x: dict[tuple[int, int], Limits] = {}
        # In this order, because the rest follow the branches that the first ones turn up.
        for chosen, restarting in (
            (in_full, self.branches.restarted),
            (the_rest, partial(many_groups.restarted, self.branches)),
        ):
            if chosen:
                found = self._limits_in_x(
                    [size_of[j] for j in chosen], [error_of[j] for j in chosen], restarting
                )
                in_x.update(zip(chosen, found, strict=True))
        return [
            Limits(min(math.expm1(in_x[j].lower), size.missed), math.expm1(in_x[j].upper))
            for j, size in zip(populations, sizes, strict=True)
        ]
