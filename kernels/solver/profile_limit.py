"""Following a profile of N, against x = ln(1 + f0), until it has fallen z²/2 below the top.

√(2 × the fall) is nearly linear in x, and its slope comes with each climb. So
Newton's method finds where it is z, within a bracket once there is one.
"""

import math

import numpy as np

from ..runtime.jit import Record, step

LONGEST_STRIDE = 1.5  # in x: further, and a climb may leave its branch
# Newton's method converges quadratically, so a step this small is taken as the last, unchecked.
LAST_STEP, LAST_ERROR = 300, 1e-3  # times the precision; and the most that the root may then be off
TRUSTED_OUTWARD = 20  # points: after these, Newton's steps may be creeping along a plateau
TRUSTED_WITHIN = 8  # points: after these, every other step halves the bracket

WALK = np.dtype(
    [
        ("direction", np.int64),  # −1 or 1
        ("top", np.float64),  # the log-likelihood at the maximum
        ("missed_at_top", np.float64),  # f0
        ("ceiling", np.float64),  # a log-likelihood above this shows that the top is no maximum
        ("z", np.float64),
        ("stride", np.float64),  # the next step without a bracket is at most twice this
        ("precision", np.float64),  # wanted, in x
        ("far", np.float64),  # this x stands for infinity
        ("inside", np.float64),  # the furthest x known to be above the cutoff
        ("outside", np.float64),  # the nearest known to be below it, or NaN
        # Of the climb under way; at the end the limit, or NaN if it needs restarts.
        ("x", np.float64),
        ("n_points", np.int64),
    ]
)


@step
def needs_restarts(walk: Record, value: float) -> bool:
    """The branch is impossible here, as when p = 1 lets nobody be missed; or is too high."""
    return bool(value == -math.inf or value > walk.ceiling)


@step
def _fall(walk: Record, value: float, slope: float) -> float:
    """Return how far below the top this point is.

    At large N that is a difference of two huge numbers, and has few digits. The profile is then
    nearly a parabola, whose fall is half the slope times the distance from the top. That has all
    its digits, so it is used wherever the two agree to about ten units in the last place.
    """
    fall: float = walk.top - value
    parabola: float = -slope * (math.expm1(walk.x) - walk.missed_at_top) / 2.0
    return parabola if abs(parabola - fall) < 2e-15 * abs(walk.top) else fall


@step
def _outward(walk: Record, newton: float) -> bool:
    """Nothing below the cutoff has been met: go on, unless this is the end of the range."""
    if walk.direction > 0 and walk.x >= walk.far:
        walk.x = math.inf
        return False
    if walk.direction < 0 and walk.x == 0.0:
        return False
    walk.stride = min(2.0 * walk.stride, LONGEST_STRIDE)
    length = walk.stride
    if walk.n_points < TRUSTED_OUTWARD:
        length = min(abs(newton), walk.stride)
    walk.x = max(walk.x + walk.direction * length, 0.0)
    return True


@step
def _within(walk: Record, newton: float) -> bool:
    """The limit is bracketed: take Newton's step if it stays inside, or else halve."""
    low, high = min(walk.inside, walk.outside), max(walk.inside, walk.outside)
    is_newtons_turn = walk.n_points < TRUSTED_WITHIN or walk.n_points % 2 == 1
    if is_newtons_turn and low < walk.x + newton < high:
        walk.x += newton
    else:
        walk.x = (low + high) / 2.0
    return bool(high - low > walk.precision)


@step
def goes_on(walk: Record, value: float, slope: float) -> bool:
    """Take the log-likelihood at `walk.x` and its slope in f0, and move `walk.x` on. False means
    that it is now the limit."""
    walk.n_points += 1
    root = math.sqrt(2.0 * max(_fall(walk, value, slope), 0.0))
    if root > walk.z:
        walk.outside = walk.x
    else:
        walk.inside = walk.x
    newton = math.inf  # no step, unless the profile is falling away from the top
    if slope * walk.direction < 0.0 and 0.0 < root < math.inf:
        newton = (root - walk.z) * root / (slope * math.exp(walk.x))
    if abs(newton) < LAST_STEP * walk.precision and abs(root - walk.z) < LAST_ERROR:
        walk.x = max(walk.x + newton, 0.0)
        return False
    return _outward(walk, newton) if math.isnan(walk.outside) else _within(walk, newton)
