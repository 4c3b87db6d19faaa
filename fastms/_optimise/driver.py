"""The L-BFGS driver: it hands many starting values to the compiled solver at once."""

import math
from collections.abc import Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastms.kernels.solver import driver, profile_limit

from .. import _effort
from .._frozen import Broadcast, Floats, Ints
from .._likelihood.objective import FREE, Hold, Objective
from .._threads import current, one_blas_thread, together
from .scales import Scale


class Penalty(NamedTuple):
    """For each climb, a quadratic penalty that draws one quantity towards a target."""

    rows: Ints  # of a probability, whose logit it draws; or the kernels' BETA
    stiffness: Floats
    target: Floats


@dataclass(frozen=True)
class Known:
    """Maxima already found. A climb that is plainly on its way to its own is cut short."""

    values: Floats
    thetas: Floats  # a row for each
    of_row: int | Ints = 0  # which of them is each climb's own

    @classmethod
    def one(cls, value: float, theta: Floats) -> "Known":
        return cls(np.array([value]), theta[None])


@dataclass(frozen=True)
class Climbs:
    """Where a batch of optimisations ended, a row for each."""

    thetas: Floats
    values: Floats
    distances: Floats  # estimated, to the maximum
    steps: Ints
    slopes: Floats  # in the f0 held
    missed: Floats  # (rows, populations): f0

    def overwrite(self, rows: Ints, others: "Climbs") -> None:
        for name, array in vars(self).items():
            array[rows] = getattr(others, name)


NO_MAXIMA, NO_WALKS = np.empty((0, 0)), np.empty(0, profile_limit.WALK)


USUAL_STEPS = 20  # of a climb


def climb(
    objective: Objective,
    starts: Floats | Sequence[Floats],
    scale: Scale,
    tolerance: Broadcast,
    hold: Hold = FREE,
    known: Known | None = None,
    walking: NDArray[np.void] = NO_WALKS,
    rough_below: Broadcast = -math.inf,
    most_steps: float = math.inf,
    replicates: Ints | None = None,
    penalty: Penalty | None = None,
) -> Climbs:
    """Run the compiled solver from each row of `starts`, on its one of the `replicates`.

    With `walking`, each row follows a profile, and its record says where that ended. A maximum
    below `rough_below` is found only roughly.
    """
    thetas = np.array(starts, dtype=np.float64, ndmin=2, order="C")
    jobs, maxima = objective.jobs(len(thetas), hold, replicates), NO_MAXIMA
    jobs["tolerance"], jobs["rough_below"] = tolerance, rough_below
    jobs["stack"], jobs["scale"] = scale.stack, scale.place
    if penalty is not None:
        jobs["penalised"], jobs["stiffness"], jobs["target"] = penalty
    jobs["known"] = -1 if known is None else known.of_row
    if known is not None:
        jobs["known_value"] = known.values[known.of_row]
        maxima = np.array(known.thetas, ndmin=2, order="C")
    missed = np.empty((len(thetas), len(objective.populations.copies)))
    step_cost = objective.cost + scale.n_entries + 40 * thetas.shape[1]
    most = int(min(most_steps, _effort.MOST_ITERATIONS))
    n_taken, counts = np.zeros((len(scale.stacks), 1), np.int64), objective.plan.counts

    def run() -> None:
        worker, stop = objective.worker(hold), current.stop
        likelihood, lanes = worker.likelihood, worker.for_climbing
        for i, stack in enumerate(scale.stacks):
            rules = driver.Rules(*stack, i, most, maxima, stop)
            driver.climb(
                likelihood, lanes, counts, rules, jobs, walking, thetas, missed, n_taken[i]
            )
        if stop[0]:
            raise CancelledError
        objective.release(worker)

    n_threads = objective.n_threads(len(thetas), USUAL_STEPS * step_cost)
    steps_in_a_lane = max(most, USUAL_STEPS * len(thetas) / objective.plan.width)
    is_long = steps_in_a_lane * step_cost > _effort.MAX_UNINTERRUPTIBLE_OPS
    with one_blas_thread(n_threads > 1):
        together(run, n_threads, is_long)
    return Climbs(thetas, jobs["value"], jobs["distance"], jobs["steps"], jobs["slope"], missed)
