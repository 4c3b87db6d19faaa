"""Profile intervals for the parameters other than N.

The profile is of g: β, or one probability's logit. A quadratic penalty draws g to each value, so
that the rest of the model keeps its ties, and the penalty's slope is then the slope of the profile.
A walk goes out from the maximum until the profile has fallen by z²/2, and closes in by Newton's
method. Restarts then look there for a higher branch, along which the walk goes on. All the walks
take their steps side by side.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from fastms.kernels.objective import batches

from ..._frozen import Bools, Floats, Ints
from ..._model.design.design_matrix import Design
from ..._optimise import driver, multistart
from ..._optimise.analysis import CHUNK_ENTRIES, Analysis
from ..._optimise.curvature import Maximum
from ..._optimise.driver import Penalty
from ..._optimise.scales import each_in_logits, rough_inverses
from ..._optimise.tolerances import APPROXIMATE, OTHER_BRANCH, rounding
from ..diagnosis.diagnosis import Diagnosis
from .profile import OVERSHOOT, Limits

BETA = batches.BETA  # in place of a probability's row
FURTHEST = 25.0  # logits: a limit beyond this is the end of the range
LONGEST_STRIDE = 2.0
STIFFER = 50  # the penalty, against the information on g
# As shares of a stride: a bracket that is narrow enough, and a step of Newton's that is the last.
PRECISION, LAST_STEP = 1e-4, 1e-3
LAST_ERROR = 1e-2  # the most by which the root of twice the fall may miss z before that step
TRUSTED = 8  # points within a bracket: after these, every other step halves it
MOST_FORKS = 4
EVALUATIONS = 600  # roughly, for one interval
IN_PYTHON = 1e7  # the operations that would take as long as driving them does


class Wanted(NamedTuple):
    data_set: int
    maximum: Maximum
    name: str
    z: float


class _Point(NamedTuple):
    target: float
    g: float  # which is close to that
    loglik: float
    slope: float  # in g
    theta: Floats


def _g(design: Design, thetas: Floats, rows: Ints) -> tuple[Floats, Floats]:
    """Return g and its gradient, for each θ and its one of `rows`."""
    g, slopes, is_beta = np.empty(len(rows)), np.empty(thetas.shape), rows == BETA
    g[~is_beta], slopes[~is_beta] = design.chosen_logits(thetas[~is_beta], rows[~is_beta])
    if is_beta.any():
        g[is_beta], slopes[is_beta] = thetas[is_beta] @ design.beta_weights, design.beta_weights
    return g, slopes


class _Walk:
    """To one limit. `target` is where it wants a point next, until it has its `limit`."""

    def __init__(self, wanted: Wanted, row: int, g: float, se: float, way: int, leap: float):
        self.wanted, self.row, self.way, self.leap = wanted, row, way, leap
        self.stride = 1.0
        if wanted.z * se > 1e-9:
            self.stride = min(OVERSHOOT * wanted.z * se, LONGEST_STRIDE)
        start = min(max(g, -FURTHEST), FURTHEST)
        self.inside = _Point(start, g, wanted.maximum.value, 0.0, wanted.maximum.theta)
        self.outside: _Point | None = None
        self.limit: float | None = None
        # While restarts are out: the point for them to beat, and the limit if none does.
        self.to_beat: tuple[_Point, float] | None = None
        self.n_forks = 0
        self.n_within = 0  # points since there has been a bracket
        self._outward()

    def _root(self, point: _Point) -> float:
        """Return the root of twice the fall."""
        return math.sqrt(2 * min(max(self.wanted.maximum.value - point.loglik, 0.0), 1e12))

    def _outward(self) -> None:
        here = self.inside.target
        self.target = here + self.way * self.stride
        if self.way * here >= FURTHEST:
            self.limit = self.way * math.inf
        elif abs(here) == FURTHEST and self.row != BETA:
            self.target = math.copysign(self.leap, here)

    def _within(self, outside: _Point) -> None:
        z = self.wanted.z
        closest = min(self.inside, outside, key=lambda point: abs(self._root(point) - z))
        root, newton = self._root(closest), math.inf
        if closest.slope * self.way < 0 < root:
            newton = (root - z) * root / closest.slope
        low, high = sorted([self.inside.target, outside.target])
        self.n_within += 1
        is_newtons_turn = self.n_within < TRUSTED or self.n_within % 2 == 1
        if abs(newton) < LAST_STEP * self.stride and abs(root - z) < LAST_ERROR:
            self.target, self.to_beat = closest.target, (closest, closest.g + newton)
        elif high - low < PRECISION * self.stride:
            self.target, self.to_beat = outside.target, (outside, closest.g)
        elif is_newtons_turn and low < closest.target + newton < high:
            self.target = closest.target + newton
        else:
            self.target = (low + high) / 2

    @property
    def start(self) -> Floats:
        """The θ at the nearer end of the bracket."""
        ends = self.inside, self.outside or self.inside
        return min(ends, key=lambda point: abs(point.target - self.target)).theta

    def take(self, point: _Point) -> None:
        if self.to_beat:
            before, limit = self.to_beat
            gain = point.loglik - before.loglik
            if not gain > OTHER_BRANCH + rounding(point.loglik) or self.n_forks == MOST_FORKS:
                self.limit = limit
                return
            self.to_beat, self.outside, self.n_within = None, None, 0
            self.n_forks += 1
        if self._root(point) > self.wanted.z:
            self.outside = point
        else:
            self.inside = point
        if self.outside:
            self._within(self.outside)
        else:
            self.stride = min(2 * self.stride, LONGEST_STRIDE)
            self._outward()


def _next_points(analysis: Analysis, walks: Sequence[_Walk]) -> list[_Point]:
    """Each is climbed from its start, from just inside any boundary that this is on, and by any
    restarts."""
    design, objective = analysis.design, analysis.objective
    sets, rows = np.array([(walk.wanted.data_set, walk.row) for walk in walks]).T
    targets, starts = np.array([x.target for x in walks]), np.array([x.start for x in walks])
    inside = analysis.pulled_inside(starts, sets)
    centres = np.array([inside.get(i, start) for i, start in enumerate(starts)])

    inverses = rough_inverses(design, centres, analysis.trials(sets))
    gradients = _g(design, centres, rows)[1]
    carried = np.einsum("wij,wj->wi", inverses, gradients)
    variances = (gradients * carried).sum(axis=1)
    stiffness = STIFFER * np.maximum(1 / variances, 1.0)
    # The penalty's information is added, by Sherman and Morrison's formula.
    inverses -= np.einsum("wi,wj,w->wij", carried, carried, 1 / (1 / stiffness + variances))

    restarted = np.flatnonzero([walk.to_beat is not None for walk in walks])
    # Where labels can be swapped, restarts would find the same maximum under other names.
    n_restarts = 0 if analysis.model.has_free_labels else multistart.at_a_limit(analysis)
    scattered = analysis.scattered_starts(n_restarts, 0, sets[restarted])
    starts = np.vstack([starts, *inside.values(), scattered])
    own = np.array([*range(len(walks)), *inside, *restarted.repeat(n_restarts)])
    penalty = Penalty(rows[own], stiffness[own], targets[own])
    scale = each_in_logits(inverses).of_rows(own)
    climbed = driver.climb(
        objective, starts, scale, APPROXIMATE, replicates=sets[own], penalty=penalty
    )
    thetas = climbed.thetas[multistart.highest_of_each(own, climbed.values)]
    logliks = objective.evaluate_rows(thetas, with_gradient=False, replicates=sets)[0]
    g = _g(design, thetas, rows)[0]
    numbers = (x.tolist() for x in (targets, g, logliks, stiffness * (g - targets)))
    return list(map(_Point, *numbers, thetas))


def _walks(analysis: Analysis, wanted: Wanted) -> list[_Walk]:
    design, maximum = analysis.design, wanted.maximum
    row = BETA if wanted.name == "beta" else design.reported[wanted.name]
    [g], [gradient] = _g(design, maximum.theta[None], np.array([row]))
    se = math.sqrt(maximum.variance(gradient))
    # From a boundary, the first step is a leap to where one count would put it.
    leap = math.log(analysis.trials(np.array([wanted.data_set]))[0, row] + 20)
    return [_Walk(wanted, row, float(g), se, way, leap) for way in (-1, 1)]


def _in_its_unit(design: Design, down: _Walk, up: _Walk) -> Limits:
    ends = np.array([down.limit, up.limit])
    if down.row != BETA:
        ends = design.value_of(down.wanted.name, design.mass[down.row] * expit(ends))
    return Limits(*ends.tolist())


def profile_limits(analysis: Analysis, wanted: Sequence[Wanted]) -> list[Limits]:
    if not wanted:
        return []
    design = analysis.design
    walks = [walk for x in wanted for walk in _walks(analysis, x)]
    at_a_time = max(CHUNK_ENTRIES // ((design.size + 1) * (design.size + design.n_free + 1)), 1)
    while going := [walk for walk in walks if walk.limit is None][:at_a_time]:
        for walk, point in zip(going, _next_points(analysis, going), strict=True):
            walk.take(point)
    return [_in_its_unit(design, *pair) for pair in zip(walks[::2], walks[1::2], strict=True)]


def cost_of_one(analysis: Analysis) -> float:
    """Return the cost of one interval, roughly, in operations."""
    return float(EVALUATIONS * (analysis.objective.cost + analysis.design.size**2) + IN_PYTHON)


def misleads_wald(logits: Floats, variances: Floats) -> Bools:
    return (np.abs(logits) > 2) & (variances > 1)


def near_boundary(diagnosis: Diagnosis) -> Bools:
    """Return the probabilities on a boundary, or so close that a Wald interval misleads."""
    return (diagnosis.on_boundary | misleads_wald(*diagnosis.logits())) & ~diagnosis.on_ridge
