"""Many climbs side by side.

A lane is one slot of the processor's vectors, and has one climb. In every turn each lane proposes a
trial θ, one call of the likelihood evaluates them all, and each climb is told its own result. A
lane whose climb ends takes the next job.

Climbs move in the coordinates of `roots`, and the likelihood sees only θ.
"""

import math
from typing import NamedTuple

from ..objective.batches import Batch, load, rest
from ..runtime.jit import Floats, Ints, Record, Records, inlined, kernel
from ..runtime.pointers import Call, make, take_next
from . import lbfgs
from .lbfgs import DIRECTION, INSIDE, KNOWN, OUTSIDE, POSITION, SPARE, TRIAL, TRIAL_GRADIENT, Runs
from .profile_limit import goes_on, needs_restarts
from .roots import Roots, to_gradient, to_position, to_theta

IDLE = -1
ROUGHNESS = 1e-5  # the tolerance for a climb that is below `rough_below`, as a share of that gap
LIFT = 0.15  # of a root's floor: enough to leave 0 if the data want, and soon undone if not


class Rules(NamedTuple):
    """The first two are a stack of step scales: their entries, floors and variances have a row for
    each."""

    inverse: Runs  # a guess at the inverse information: of the logits, or of a whole position
    roots: Roots
    stack: int  # its number: jobs that have another are left alone
    most_iterations: int
    maxima: Floats  # (maxima, k): a job that is plainly climbing its known one is moved there
    stop: Ints  # (1,): another thread sets it to abandon the work


class Lanes(NamedTuple):
    """One thread's scratch."""

    batch: Batch
    climbs: Records  # (lanes,) of CLIMB
    work: Floats  # (lanes, VECTORS + 2 × the steps to remember, a padded position and 1)
    theta: Floats  # (k,)


@inlined
def _copy(source: Floats, target: Floats, size: int) -> None:
    for i in range(size):
        target[i] = source[i]


@inlined
def _roots_for(rules: Rules, job: Record) -> Roots:
    n_logits, coefficient, reference, shift, floors, variances = rules.roots
    return Roots(n_logits, coefficient, reference, shift, floors[job.scale], variances[job.scale])


@inlined
def _inverse_for(rules: Rules, job: Record) -> Runs:
    start, first_column, entries = rules.inverse
    return Runs(start, first_column, entries[job.scale])


@inlined
def _begin(state: Record, work: Floats, rules: Rules, job: Record, start: Floats) -> None:
    roots = _roots_for(rules, job)
    lbfgs.begin(state, work, len(roots.floor))
    to_position(roots, start, work[POSITION], LIFT)
    _copy(start, work[INSIDE], len(start))
    if job.known >= 0:
        to_position(roots, rules.maxima[job.known], work[KNOWN], 0.0)


@inlined
def _propose(lanes: Lanes, lane: int, roots: Roots) -> None:
    """Put the lane's next trial in the batch."""
    state, work, theta = lanes.climbs[lane], lanes.work[lane], lanes.theta
    lbfgs.combine(work[TRIAL], work[POSITION], state.length, work[DIRECTION], len(roots.floor))
    to_theta(roots, work[TRIAL], theta, work[SPARE])
    for i in range(len(theta)):
        lanes.batch.theta[i, lane] = theta[i]


@inlined
def _result_of_trial(lanes: Lanes, lane: int, roots: Roots) -> tuple[float, float]:
    """Return its value, and its slope along the direction. An impossible trial has −inf and no
    slope."""
    batch, work, gradient = lanes.batch, lanes.work[lane], lanes.theta
    is_possible = math.isfinite(batch.value[0, lane])
    for i in range(len(gradient)):
        gradient[i] = batch.gradient[i, lane] if is_possible else 0.0
    to_gradient(roots, work[TRIAL], gradient, work[TRIAL_GRADIENT])
    slope = lbfgs.dot(work[TRIAL_GRADIENT], work[DIRECTION], len(roots.floor))
    return batch.value[0, lane] if is_possible else -math.inf, slope


@inlined
def _tolerance(job: Record, value: float) -> float:
    """The further a climb is below what could matter, the sooner it may stop."""
    tolerance: float = job.tolerance
    lacking: float = job.rough_below - value
    if lacking < math.inf:
        return max(tolerance, ROUGHNESS * lacking)
    return tolerance


@inlined
def _climbs_on(
    lanes: Lanes, lane: int, rules: Rules, job: Record, best: Floats, missed: Floats
) -> bool:
    """Take the result of the lane's trial. `best` and `missed` follow each step that is accepted.

    A climb ends at its tolerance, on its known maximum, after too many steps, when no direction
    leads uphill, or when its line search finds no step to accept.
    """
    batch, state, work = lanes.batch, lanes.climbs[lane], lanes.work[lane]
    inverse, roots = _inverse_for(rules, job), _roots_for(rules, job)
    value, slope = _result_of_trial(lanes, lane, roots)
    if not lbfgs.accepts(state, value, slope):
        return bool(state.n_trials < lbfgs.MOST_TRIALS)
    lbfgs.move(state, work, inverse, roots, value, slope)
    job.slope = batch.slope[0, lane]
    for i in range(len(best)):
        best[i] = batch.theta[i, lane]
    for i in range(len(missed)):
        missed[i] = batch.missed[i, lane]
    if job.known >= 0 and lbfgs.is_climbing_to(job.known_value, state, work, roots):
        state.value, state.distance = job.known_value, 0.0
        _copy(rules.maxima[job.known], best, len(best))
        return False
    if state.iteration > rules.most_iterations:
        return False
    return lbfgs.aim(state, work, inverse, roots, _tolerance(job, value))


@inlined
def _walks_on(
    lanes: Lanes, lane: int, roots: Roots, job: Record, walk: Record, best: Floats
) -> bool:
    """A walk along a profile (see `profile_limit`) is a series of climbs, each with another N held.
    After one, begin the next, if there is one, from the θ found at the nearer end of the
    bracket."""
    state, work, x = lanes.climbs[lane], lanes.work[lane], walk.x
    if needs_restarts(walk, job.value):
        walk.x = math.nan
        return False
    if not goes_on(walk, job.value, job.slope):
        return False
    _copy(best, work[INSIDE if x == walk.inside else OUTSIDE], len(best))
    is_nearer_outside = abs(walk.x - walk.outside) < abs(walk.x - walk.inside)
    nearest = work[OUTSIDE if is_nearer_outside else INSIDE, : len(best)]
    to_position(roots, nearest, work[POSITION], LIFT)
    job.amount = math.expm1(walk.x)
    lanes.batch.amount[0, lane] = job.amount
    lbfgs.begin(state, work, len(roots.floor))
    return True


@kernel
def climb(
    likelihood: Call,
    lanes: Lanes,
    counts: Floats,
    rules: Rules,
    jobs: Records,
    walks: Records,
    thetas: Floats,
    missed: Floats,
    n_taken: Ints,
) -> None:
    """Move each row of `thetas` to a maximum, and fill in its job's results and its row of f0.

    `walks` is empty, or has a WALK for each job, which then climbs at each point of it in turn.
    `n_taken` (1,) counts the jobs begun. Threads that are given the same one share them out.
    """
    batch, climbs = lanes.batch, lanes.climbs
    for lane in range(len(climbs)):
        climbs[lane].job = IDLE
        rest(batch, lane)
    while not rules.stop[0]:
        n_busy = 0
        for lane in range(len(climbs)):
            state = climbs[lane]
            while state.job == IDLE and n_taken[0] < len(jobs):
                taken = take_next(n_taken)
                # Another thread may have taken the last one first.
                if taken < len(jobs) and jobs[taken].stack == rules.stack:
                    state.job = taken
                    load(batch, lane, jobs[taken], counts)
                    _begin(state, lanes.work[lane], rules, jobs[taken], thetas[taken])
            if state.job != IDLE:
                n_busy += 1
                _propose(lanes, lane, _roots_for(rules, jobs[state.job]))
        if not n_busy:
            return

        make(likelihood, True, True)

        for lane in range(len(climbs)):
            state = climbs[lane]
            if state.job == IDLE:
                continue
            job, best = jobs[state.job], thetas[state.job]
            if _climbs_on(lanes, lane, rules, job, best, missed[state.job]):
                continue
            job.value = state.value
            job.steps += state.n_remembered
            job.distance = abs(state.distance) if state.value > -math.inf else math.inf
            roots = _roots_for(rules, job)
            if len(walks) and _walks_on(lanes, lane, roots, job, walks[state.job], best):
                continue
            state.job = IDLE
            rest(batch, lane)
