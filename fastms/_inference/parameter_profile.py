"""Profile intervals for the parameters other than N."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from fastms.kernels import objective as kernel

from .._frozen import Bools, Floats
from .._likelihood.analysis import Analysis
from .._likelihood.objective import Objective
from .._likelihood.scales import in_logits
from .._model.parameters import BEHAVIOUR
from .._model.sparse import dense, inverse_by_blocks
from .curvature import Peak
from .diagnosis import Diagnosis
from .heights import SCOUTED

FURTHEST = 25.0  # logits: a limit beyond this is the end of the range
LONGEST_STRIDE = 2.0
EVALUATIONS = 600  # roughly, for one interval
IN_PYTHON = 1e7  # the operations that would take as long as driving them does


class ParameterProfile:
    """Of one reported probability's logit, or of β.

    It is pulled to each value by a penalty, so that the rest of the model keeps its ties.
    """

    def __init__(self, analysis: Analysis, peak: Peak, name: str) -> None:
        self.analysis, self.peak, design = analysis, peak, analysis.design
        self.row = -1 if name == "beta" else design.reported[name]
        self.weights = np.zeros(design.size)
        if name == "beta":
            self.weights = dense(design.basis[[design.names.index(BEHAVIOUR)]])[0]
        mass = 1.0 if self.row < 0 else float(design.mass[self.row])
        self.pull = kernel.Pull(np.zeros(2), np.array(self.weights), self.row, mass)
        plain = analysis.objective
        self.objective = Objective(design, plain.family, plain.conditional, 1, self.pull)

    def _value_and_slope(self, theta: Floats) -> tuple[float, Floats]:
        if self.row < 0:
            return float(self.weights @ theta), self.weights
        logits, slopes = self.analysis.design.logit_slopes(theta)
        return float(logits[self.row]), dense(slopes[[self.row]])[0]

    def _at(self, target: float, theta: Floats) -> tuple[float, float, Floats]:
        """A point on the profile close to `target`: where it is, its height, and its θ."""
        analysis = self.analysis
        inside = analysis.pulled_inside(theta)
        starts = [theta] if inside is None else [theta, inside]
        metric = analysis.design.metric(
            analysis.design.shares(starts[-1]), analysis.guess.trials, analysis.design.x
        )
        inverse, slope = dense(inverse_by_blocks(metric)), self._value_and_slope(starts[-1])[1]
        carried = inverse @ slope
        stiffness = 50 * max(1 / float(slope @ carried), 1.0)
        self.pull.spring[:] = stiffness, target
        inverse = inverse - np.outer(carried, carried) / (1 / stiffness + slope @ carried)
        climbed = self.objective.climb(starts, in_logits(inverse), SCOUTED)
        theta = climbed.thetas[climbed.values.argmax()]
        height = analysis.objective.evaluate(theta, with_gradient=False)[0]
        return self._value_and_slope(theta)[0], height, theta

    def _limit(self, z: float, direction: int, stride: float) -> float:
        start = self._value_and_slope(self.peak.theta)[0]
        inside = float(np.clip(start, -FURTHEST, FURTHEST))
        visited = {inside: (start, self.peak.value, self.peak.theta)}

        def beyond(x: float) -> float:
            if x not in visited:
                visited[x] = self._at(x, visited[min(visited, key=lambda y: abs(y - x))][2])
            return math.sqrt(2 * min(max(self.peak.value - visited[x][1], 0.0), 1e12)) - z

        while direction * inside < FURTHEST:
            x = inside + direction * stride
            if abs(inside) == FURTHEST and self.row >= 0:
                # From a boundary, leap to where one count would put it.
                x = math.copysign(math.log(self.analysis.guess.trials[self.row] + 20), inside)
            if beyond(x) > 0:
                x = brentq(beyond, inside, x, xtol=1e-4 * stride)
                beyond(x)
                return visited[x][0]
            inside, stride = x, min(2 * stride, LONGEST_STRIDE)
        return direction * math.inf

    def limits(self, z: float) -> tuple[float, float]:
        """β, or the probabilities, at which the profile has fallen by z²/2."""
        slope = self._value_and_slope(self.peak.theta)[1]
        se = math.sqrt(self.peak.variance(slope))
        stride = min(1.1 * z * se, LONGEST_STRIDE) if se > 1e-9 else 1.0
        lower, upper = (self._limit(z, direction, stride) for direction in (-1, 1))
        if self.row < 0:
            return lower, upper
        mass = self.analysis.design.mass[self.row]
        return float(mass * expit(lower)), float(mass * expit(upper))


def cost_of_one(analysis: Analysis) -> float:
    """Roughly, in operations."""
    return float(EVALUATIONS * (analysis.objective.cost + analysis.design.size**2) + IN_PYTHON)


def misleads_wald(logits: Floats, variances: Floats) -> Bools:
    return (np.abs(logits) > 2) & (variances > 1)


def near_boundary(diagnosis: Diagnosis) -> Bools:
    """The probabilities on a boundary, or so close that a Wald interval misleads."""
    return (diagnosis.on_boundary | misleads_wald(*diagnosis.logits())) & ~diagnosis.on_ridge
