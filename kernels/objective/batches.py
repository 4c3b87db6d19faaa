"""Jobs, and the lanes that evaluate them side by side."""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.jit import Floats, Ints, Record, Records, kernel, step
from ..runtime.lanes import Numbers
from ..runtime.pointers import Call, make
from .groups import NOTHING

PENALISED, STIFFNESS, TARGET = range(3)
BETA = -1  # is penalised, and no probability

JOB = np.dtype(
    [
        ("replicate", np.int64),
        ("held", np.int64),  # a population's number, or NOTHING, TOTAL or EACH
        ("amount", np.float64),  # the f0 held
        ("period", np.int64),  # 0; or `amount` is the number present in this period, from 1
        # A probability's row in the table, or BETA; see `evaluation._penalty`.
        ("penalised", np.int64),
        ("stiffness", np.float64),  # 0 if nothing is penalised
        ("target", np.float64),
        ("stack", np.int64),  # this and the next give its step scale; see `driver.Rules`
        ("scale", np.int64),
        ("known", np.int64),  # a row of the maxima known to the solver, or −1
        ("known_value", np.float64),
        ("tolerance", np.float64),  # the estimated distance to the maximum, gᵀH⁻¹g, to stop at
        # A lower maximum cannot matter, so need not be found so closely.
        ("rough_below", np.float64),
        ("value", np.float64),  # this and the rest are results
        ("slope", np.float64),  # in `amount`
        ("distance", np.float64),  # estimated, to the maximum: gᵀH⁻¹g
        ("steps", np.int64),
    ]
)


class Batch(NamedTuple):
    """What a likelihood reads and writes. To it these are `Numbers`. To the kernels that hand out
    jobs they are floats, with a last axis for the lane."""

    theta: Numbers
    counts: Numbers  # those of the lane's replicate
    replicate: Ints  # (lanes,)
    held: Numbers  # (1,), like the next four
    amount: Numbers
    period: Numbers
    value: Numbers
    slope: Numbers
    penalty: Numbers  # PULLED, STIFFNESS and TARGET
    gradient: Numbers
    missed: Numbers  # (populations,)
    by_kind: Numbers  # the terms of the value


@step
def load(batch: Batch, lane: int, job: Record, counts: Floats) -> None:
    """Put a job in a lane. `counts` has a row for each replicate."""
    batch.held[0, lane], batch.amount[0, lane] = job.held, job.amount
    batch.period[0, lane] = job.period
    batch.penalty[PENALISED, lane], batch.penalty[TARGET, lane] = job.penalised, job.target
    batch.penalty[STIFFNESS, lane] = job.stiffness
    if batch.replicate[lane] != job.replicate:
        batch.replicate[lane] = job.replicate
        for i in range(counts.shape[1]):
            batch.counts[i, lane] = counts[job.replicate, i]


@step
def rest(batch: Batch, lane: int) -> None:
    """An idle lane is still evaluated, so it should ask for as little as it can."""
    batch.held[0, lane], batch.period[0, lane] = NOTHING, 0
    batch.penalty[STIFFNESS, lane] = 0.0


@kernel
def evaluate(
    likelihood: Call,
    batch: Batch,
    counts: Floats,
    jobs: Records,
    thetas: Floats,
    with_value: bool,
    with_gradient: bool,
    results: Floats,
) -> None:
    """Fill a row of `results` for each job: its gradient, each f0, and each kind's value.

    Where θ makes the data impossible the value is −inf and the gradient zero.
    """
    width, k, n_populations = len(batch.replicate), len(batch.theta), len(batch.missed)
    for first in range(0, len(jobs), width):
        for lane in range(width):
            job = min(first + lane, len(jobs) - 1)
            load(batch, lane, jobs[job], counts)
            for i in range(k):
                batch.theta[i, lane] = thetas[job, i]
        make(likelihood, with_value, with_gradient)
        for lane in range(min(width, len(jobs) - first)):
            row, is_possible = results[first + lane], math.isfinite(batch.value[0, lane])
            jobs[first + lane].value = batch.value[0, lane] if is_possible else -math.inf
            for i in range(k):
                row[i] = batch.gradient[i, lane] if is_possible and with_gradient else 0.0
            for i in range(n_populations):
                row[k + i] = batch.missed[i, lane]
            for i in range(len(batch.by_kind)):
                row[k + n_populations + i] = batch.by_kind[i, lane]
