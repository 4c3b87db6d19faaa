"""One climb by L-BFGS, a step at a time: it proposes a trial, and is then told how that went.

It maximises. `aim` chooses a direction and a first length along it; `accepts` judges each trial, or
chooses another length; `move` goes there.

A short position has the steps that it remembers multiplied out into one matrix. The directions are
the same, and far quicker to find than by Nocedal's loops, in which each turn waits for the last.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.jit import Floats, Places, Record, inlined, step, summing
from ..runtime.lanes import WIDTH, as_lanes, lane_numbers, lane_sum
from .roots import Roots, longest_in_logits, way_to

LONGEST_STEP = 2.0  # in logits: longer steps land on the flat tails, and stay there
WOLFE = 0.8  # a step must cut the slope to this fraction
MOST_TRIALS = 25  # of one line search
NEAR = 0.2  # logits from a known maximum, for a climb to be on its way there
# And the most by which its log-likelihood may then differ from a parabola's, as a share.
QUADRATIC = 0.1
TAIL_BEGINS, FAR_ALONG_A_TAIL = 3.0, 10.0  # logits

# A climb's vectors are the rows of its scratch. They are padded with zeros, to be read as lanes.
POSITION, GRADIENT, DIRECTION, TRIAL, TRIAL_GRADIENT = range(5)
KNOWN = 5  # the position of its known maximum
INSIDE, OUTSIDE = 6, 7  # on a walk, the θ found at each end of the bracket
SPARE, REST, ZERO = 8, 9, 10  # two for working in, and one that stays 0
# After these come two rows for each step remembered: the step s, and its change of gradient y.
# Each ends in a spare entry: for 1/(sᵀy), and for the weight from the first of Nocedal's loops.
VECTORS = 11
# Or, for a SHORT position, the last s and y, then Hy, and then the rows of the matrix H.
SHORT, MATRIX = 48, VECTORS + 3

CLIMB = np.dtype(
    [
        ("job", np.int64),
        ("iteration", np.int64),  # 0 takes a step of no length, to evaluate the start
        ("n_remembered", np.int64),
        ("value", np.float64),
        ("distance", np.float64),  # the slope along the direction, which is gᵀH⁻¹g
        ("was_close", np.int64),  # the distance before this one was within the tolerance
        ("n_trials", np.int64),  # this and the rest are of the line search
        ("length", np.float64),  # of the trial, as a multiple of the direction
        ("most", np.float64),  # the length that makes the LONGEST_STEP
        ("too_short", np.float64),  # the bracket, with the slope at each end
        ("short_slope", np.float64),
        ("too_long", np.float64),
        ("long_slope", np.float64),
    ]
)


class Runs(NamedTuple):
    """A matrix as one run of entries in each row."""

    start: Places  # (rows + 1,) in `entries`
    first_column: Places
    entries: Floats


@inlined
def dot(a: Floats, b: Floats, size: int) -> float:
    left, right, total = as_lanes(a, size), as_lanes(b, size), lane_numbers() * 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return lane_sum(total)


@inlined
def combine(result: Floats, a: Floats, weight: float, b: Floats, size: int) -> None:
    """Set result = a + weight·b."""
    out, left, right = as_lanes(result, size), as_lanes(a, size), as_lanes(b, size)
    for i in range(len(out)):
        out[i] = left[i] + weight * right[i]


@step
def begin(climb: Record, work: Floats, size: int) -> None:
    climb.iteration = climb.n_remembered = climb.was_close = climb.n_trials = 0
    climb.value, climb.distance, climb.length = -math.inf, math.inf, 0.0
    for i in range(size):
        work[DIRECTION, i] = work[ZERO, i] = 0.0
    for row in (POSITION, GRADIENT, DIRECTION, TRIAL, TRIAL_GRADIENT, SPARE, ZERO):
        for i in range(WIDTH - 1):
            work[row, size + i] = 0.0


@step
def accepts(climb: Record, value: float, slope: float) -> bool:
    """Say whether the trial meets Wolfe's conditions. If not, it chooses the next length."""
    if climb.iteration == 0:
        return True
    climb.n_trials += 1
    # At large N rounding hides changes in the value, and the slope decides alone.
    noise = 1e-13 * (abs(climb.value) + 1e3)
    is_no_lower = value >= climb.value - noise
    has_overshot = not slope >= -WOLFE * climb.distance
    is_still_steep = slope > WOLFE * climb.distance
    if has_overshot or not is_no_lower:
        climb.too_long, climb.long_slope = climb.length, slope
    elif is_still_steep and climb.length < climb.most:
        climb.too_short, climb.short_slope = climb.length, slope
    else:
        return True
    if climb.too_long == math.inf:
        climb.length = min(4.0 * climb.length, climb.most)
        return False
    secant = 0.5  # where in the bracket the slope should be 0, kept clear of its ends
    if climb.long_slope < 0.0:
        secant = min(max(climb.short_slope / (climb.short_slope - climb.long_slope), 0.1), 0.9)
    climb.length = climb.too_short + (climb.too_long - climb.too_short) * secant
    return False


@inlined
def _begin_matrix(inverse: Runs, roots: Roots, work: Floats) -> None:
    size = len(roots.floor)
    for i in range(size):
        row = work[MATRIX + i]
        combine(row, work[ZERO], 0.0, work[ZERO], size)
        if i >= len(inverse.first_column):
            row[i] = roots.variance[i]
            continue
        start, first = inverse.start[i], inverse.first_column[i]
        for column in range(inverse.start[i + 1] - start):
            row[first + column] = inverse.entries[start + column]


@inlined
def _matrix_times(work: Floats, vector: Floats, result: Floats, size: int) -> None:
    out = as_lanes(result, size)
    for j in range(len(out)):
        total = lane_numbers() * 0.0
        for i in range(size):
            total += vector[i] * as_lanes(work[MATRIX + i], size)[j]  # H is symmetric
        out[j] = total


@inlined
def _update_matrix(work: Floats, size: int) -> None:
    """Apply BFGS's formula, by the step just remembered."""
    s, y, carried = work[VECTORS], work[VECTORS + 1], work[VECTORS + 2]
    _matrix_times(work, y, carried, size)
    weight = s[-1]
    stretch = 1.0 + dot(y, carried, size) * weight
    for j in range(len(as_lanes(s, size))):
        some_s, some_carried = as_lanes(s, size)[j], as_lanes(carried, size)[j]
        for i in range(size):
            row = as_lanes(work[MATRIX + i], size)
            along_s = row[j] + (stretch * s[i] - carried[i]) * weight * some_s
            row[j] = along_s - s[i] * weight * some_carried


@step
def move(
    climb: Record, work: Floats, inverse: Runs, roots: Roots, value: float, slope: float
) -> None:
    """Go to the trial, and remember the step."""
    curvature, zero, size = climb.length * (climb.distance - slope), work[ZERO], len(roots.floor)
    if climb.iteration > 0 and curvature > 0.0:
        at = VECTORS
        if size > SHORT:
            at += 2 * climb.n_remembered % (len(work) - VECTORS)
        combine(work[at], zero, climb.length, work[DIRECTION], size)
        combine(work[at + 1], work[GRADIENT], -1.0, work[TRIAL_GRADIENT], size)
        work[at, -1] = 1.0 / curvature
        if size <= SHORT:
            if climb.n_remembered == 0:
                _begin_matrix(inverse, roots, work)
            _update_matrix(work, size)
        climb.n_remembered += 1
    combine(work[POSITION], zero, 1.0, work[TRIAL], size)
    combine(work[GRADIENT], zero, 1.0, work[TRIAL_GRADIENT], size)
    climb.value = value
    climb.iteration += 1


@summing
def _times(matrix: Runs, vector: Floats, result: Floats) -> None:
    for i in range(len(matrix.first_column)):
        start, first, total = matrix.start[i], matrix.first_column[i], 0.0
        for column in range(matrix.start[i + 1] - start):
            total += matrix.entries[start + column] * vector[first + column]
        result[i] = total


@step
def _newton_step(inverse: Runs, roots: Roots, work: Floats, n_remembered: int) -> None:
    """Run Nocedal's two loops."""
    direction, rest, size = work[DIRECTION], work[REST], len(roots.floor)
    memory = (len(work) - VECTORS) // 2
    oldest = max(n_remembered - memory, 0)
    combine(rest, work[ZERO], 1.0, work[GRADIENT], size)
    for j in range(n_remembered - 1, oldest - 1, -1):
        at = VECTORS + 2 * (j if j < memory else j % memory)
        s, y = work[at], work[at + 1]
        y[-1] = weight = dot(s, rest, size) * s[-1]
        combine(rest, rest, -weight, y, size)
    _times(inverse, rest, direction)
    for i in range(len(inverse.first_column), size):
        direction[i] = roots.variance[i] * rest[i]
    for j in range(oldest, n_remembered):
        at = VECTORS + 2 * (j if j < memory else j % memory)
        s, y = work[at], work[at + 1]
        combine(direction, direction, y[-1] - dot(y, direction, size) * s[-1], s, size)


@step
def aim(climb: Record, work: Floats, inverse: Runs, roots: Roots, tolerance: float) -> bool:
    """Choose the next direction; or return False, at the maximum."""
    size = len(roots.floor)
    if size <= SHORT and climb.n_remembered:
        _matrix_times(work, work[GRADIENT], work[DIRECTION], size)
    else:
        _newton_step(inverse, roots, work, climb.n_remembered)
    climb.distance = dot(work[DIRECTION], work[GRADIENT], size)
    if not climb.distance > 0.0:
        return False
    # It takes two in a row: one small distance may only mean that a flat direction is not learned.
    is_close = climb.distance < tolerance
    if is_close and climb.was_close:
        return False
    climb.was_close = is_close
    climb.most = LONGEST_STEP / longest_in_logits(roots, work[POSITION], work[DIRECTION])
    climb.length, climb.n_trials = min(1.0, climb.most), 0
    climb.too_short, climb.short_slope = 0.0, climb.distance
    climb.too_long, climb.long_slope = math.inf, math.nan
    return True


@inlined
def _follows_its_tail(work: Floats, i: int) -> bool:
    """Say whether that logit of the KNOWN maximum is on a flat tail, and the climb is going out on
    it."""
    side = math.copysign(1.0, work[KNOWN, i])
    is_going_out = side * work[POSITION, i] > TAIL_BEGINS and side * work[GRADIENT, i] > 0.0
    return bool(is_going_out and side * work[KNOWN, i] > FAR_ALONG_A_TAIL)


@step
def is_climbing_to(known_value: float, climb: Record, work: Floats, roots: Roots) -> bool:
    """Is it NEAR the KNOWN maximum in every logit, and as far below it as a parabola would be?

    One logit may instead follow a tail. The log-likelihood left there falls off exponentially, so
    it equals the slope: what a parabola would have left two logits from its top.
    """
    position, way, tail = work[POSITION], work[SPARE], -1
    if not climb.value < known_value:
        return False
    for i in range(roots.n_logits):
        if not abs(work[KNOWN, i] - position[i]) < NEAR:
            if tail >= 0 or not _follows_its_tail(work, i):
                return False
            tail = i
    way_to(roots, position, work[KNOWN], way)
    if tail >= 0:
        way[tail] = math.copysign(2.0, position[tail])
    rise = dot(work[GRADIENT], way, len(roots.floor)) / 2.0
    if not abs(known_value - climb.value - rise) < QUADRATIC * rise:
        return False
    if tail >= 0:
        way[tail] = 0.0
    return longest_in_logits(roots, position, way) < NEAR
