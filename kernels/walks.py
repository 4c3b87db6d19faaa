"""Following a profile of N, against x = ln(1 + f0), until it has fallen z²/2 below the top.

The root of twice the fall is nearly straight in x, and its slope comes with each climb. So
Newton's method finds where it is z, within a bracket once there is one.
"""

import math

import numpy as np

from .jit import Record, step

LONGEST_STRIDE = 1.5

WALK = np.dtype(
    [
        ("direction", np.int64),  # −1 or 1
        ("top", np.float64),
        ("summit", np.float64),  # the f0 there
        ("ceiling", np.float64),
        ("z", np.float64),
        ("stride", np.float64),  # the longest next step
        ("precision", np.float64),
        ("far", np.float64),  # this x stands for infinity
        ("inside", np.float64),  # the furthest x known to be above the cutoff
        ("outside", np.float64),  # the nearest known to be below it, or NaN
        (
            "x",
            np.float64,
        ),  # of the climb under way; at the end the limit, or NaN if it needs scouts
        ("n_points", np.int64),
    ]
)


@step
def needs_scouts(walk: Record, value: float) -> bool:
    """From p = 1 nobody can be missed; and above the ceiling the top is no maximum."""
    return bool(value == -math.inf or value > walk.ceiling)


@step
def goes_on(walk: Record, value: float, slope: float) -> bool:
    """Take the height at `walk.x` and its slope in f0, and move `walk.x` on."""
    x = walk.x
    walk.n_points += 1
    fall = walk.top - value
    # At large N the value has few digits left. Where a parabola agrees with it, that has more.
    parabola = -slope * (math.expm1(x) - walk.summit) / 2.0
    if abs(parabola - fall) < 2e-15 * abs(walk.top):
        fall = parabola
    root = math.sqrt(2.0 * max(fall, 0.0))
    if root > walk.z:
        walk.outside = x
    else:
        walk.inside = x
    is_sound = slope * walk.direction < 0.0 and 0.0 < root < math.inf
    change = (root - walk.z) * root / (slope * math.exp(x)) if is_sound else math.inf
    if abs(change) < 300 * walk.precision and abs(root - walk.z) < 1e-3:
        walk.x = max(x + change, 0.0)  # Newton's next step would be the square of this one
        return False
    if math.isnan(walk.outside):
        if x >= walk.far if walk.direction > 0 else x == 0.0:
            walk.x = math.inf if walk.direction > 0 else 0.0
            return False
        walk.stride = min(2.0 * walk.stride, LONGEST_STRIDE)
        # Newton's steps are not trusted to keep up: on a plateau they would creep.
        is_sound = is_sound and walk.n_points < 20
        length = min(abs(change), walk.stride) if is_sound else walk.stride
        walk.x = max(x + walk.direction * length, 0.0)
        return True
    low, high = min(walk.inside, walk.outside), max(walk.inside, walk.outside)
    is_sound = (
        is_sound and low < x + change < high and (walk.n_points < 8 or walk.n_points % 2 == 1)
    )
    walk.x = x + change if is_sound else (low + high) / 2.0
    return bool(high - low > walk.precision)
