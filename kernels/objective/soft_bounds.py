"""Penalties that keep quantities within reason, where the data alone would let them run away."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..runtime.elementary import exp
from ..runtime.jit import Floats, step
from ..runtime.lanes import Number, Numbers, larger, where, zero_like


class SoftBounds(NamedTuple):
    """Each is on a quantity v = |w·θ|, or exp(w·θ). Past its start it costs ((v −
    start)/width)²/2."""

    weights: Floats  # (bounds, k)
    is_log: NDArray[np.bool_]
    start: Floats
    width: Floats


@step
def bounds_penalty(bounds: SoftBounds, theta: Numbers, gradient: Numbers) -> Number:
    """Return the penalty, and subtract its gradient from `gradient`."""
    penalty = zero_like(theta)
    for j in range(len(bounds.start)):
        g = zero_like(theta)
        for i in range(bounds.weights.shape[1]):
            g += bounds.weights[j, i] * theta[i]
        value = exp(g) if bounds.is_log[j] else larger(g, -g)
        rate = value if bounds.is_log[j] else where(g < 0.0, -1.0, 1.0)
        excess = larger(value - bounds.start[j], 0.0) / bounds.width[j]
        penalty += excess * excess / 2.0
        for i in range(bounds.weights.shape[1]):
            gradient[i] -= excess / bounds.width[j] * rate * bounds.weights[j, i]
    return penalty
