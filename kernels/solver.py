"""Many climbs side by side. A lane whose climb ends takes the next job."""

import math
from typing import NamedTuple

from . import lbfgs
from .batches import Batch, load, rest
from .jit import Floats, Ints, Records, kernel
from .lbfgs import DIRECTION, INSIDE, KNOWN, OUTSIDE, POSITION, SPARE, TRIAL, TRIAL_GRADIENT, Runs
from .pointers import Call, make, take_next
from .roots import Roots, to_gradient, to_position, to_theta
from .walks import goes_on, needs_scouts

IDLE = -1
HOPELESS = 1e-5  # the tolerance for a hopeless climb, as a share of what it lacks
LIFT = 0.15  # of a root's floor: enough to leave 0 if the data want, and soon undone if not


class Rules(NamedTuple):
    inverse: Runs  # a guess at the inverse information, of the logits
    roots: Roots
    tolerance: float  # the estimated distance to the maximum, gᵀH⁻¹g, to stop at
    hopeless: float  # below this height a peak cannot matter, and need not be found so closely
    most_iterations: int
    peaks: Floats  # (peaks, k): a job that is plainly climbing its known one is moved there
    stop: Ints  # (1,): another thread sets it to abandon the work


class Lanes(NamedTuple):
    """One thread's scratch."""

    batch: Batch
    climbs: Records  # (lanes,) of CLIMB
    work: Floats  # (lanes, VECTORS + 2 × the steps to remember, a padded position and 1)
    theta: Floats  # (k,)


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
    batch, climbs, scratch, theta = lanes
    roots, size, k = rules.roots, len(rules.roots.floor), len(theta)
    for lane in range(len(climbs)):
        climbs[lane].job = IDLE
        rest(batch, lane)
    while not rules.stop[0]:
        n_busy = 0
        for lane in range(len(climbs)):
            state, work = climbs[lane], scratch[lane]
            if state.job == IDLE and n_taken[0] < len(jobs):
                state.job = take_next(n_taken)
                if state.job >= len(jobs):
                    state.job = IDLE
                    continue
                load(batch, lane, jobs[state.job], counts)
                lbfgs.begin(state, work, size)
                to_position(roots, thetas[state.job], work[POSITION], LIFT)
                for i in range(k):
                    work[INSIDE, i] = thetas[state.job, i]
                if jobs[state.job].known >= 0:
                    to_position(roots, rules.peaks[jobs[state.job].known], work[KNOWN], 0.0)
            if state.job == IDLE:
                continue
            n_busy += 1
            lbfgs.combine(work[TRIAL], work[POSITION], state.length, work[DIRECTION], size)
            to_theta(roots, work[TRIAL], theta, work[SPARE])
            for i in range(k):
                batch.theta[i, lane] = theta[i]
        if not n_busy:
            return

        make(likelihood, True, True)

        for lane in range(len(climbs)):
            state, work = climbs[lane], scratch[lane]
            if state.job == IDLE:
                continue
            job, best = jobs[state.job], thetas[state.job]
            value = batch.value[0, lane] if math.isfinite(batch.value[0, lane]) else -math.inf
            for i in range(k):
                theta[i] = batch.gradient[i, lane] if value > -math.inf else 0.0
            to_gradient(roots, work[TRIAL], theta, work[TRIAL_GRADIENT])
            slope = lbfgs.dot(work[TRIAL_GRADIENT], work[DIRECTION], size)
            if lbfgs.accepts(state, value, slope):
                lbfgs.move(state, work, size, value, slope)
                job.slope = batch.slope[0, lane]
                for i in range(k):
                    best[i] = batch.theta[i, lane]
                for i in range(len(batch.missed)):
                    missed[state.job, i] = batch.missed[i, lane]
                below = rules.hopeless - value
                tolerance = max(rules.tolerance, HOPELESS * below if below < math.inf else 0.0)
                if job.known >= 0 and lbfgs.is_climbing_to(job.known_value, state, work, roots):
                    state.value, state.distance = job.known_value, 0.0
                    for i in range(k):
                        best[i] = rules.peaks[job.known, i]
                elif state.iteration <= rules.most_iterations and lbfgs.aim(
                    state, work, rules.inverse, roots, tolerance
                ):
                    continue
            elif state.n_trials < lbfgs.MOST_TRIALS:
                continue

            job.value = state.value
            job.steps += state.n_remembered
            job.distance = abs(state.distance) if state.value > -math.inf else math.inf
            if len(walks):
                walk, x = walks[state.job], walks[state.job].x
                if needs_scouts(walk, job.value):
                    walk.x = math.nan
                elif goes_on(walk, job.value, job.slope):
                    for i in range(k):
                        work[INSIDE if x == walk.inside else OUTSIDE, i] = best[i]
                    is_further_out = abs(walk.x - walk.outside) < abs(walk.x - walk.inside)
                    nearest = work[OUTSIDE if is_further_out else INSIDE, :k]
                    to_position(roots, nearest, work[POSITION], LIFT)
                    batch.amount[0, lane] = job.amount = math.expm1(walk.x)
                    lbfgs.begin(state, work, size)
                    continue
            state.job = IDLE
            rest(batch, lane)
