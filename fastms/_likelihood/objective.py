"""The one likelihood interface that every family offers, and everything else is written against."""

import math
from concurrent.futures import CancelledError
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastms.kernels.objective import batches, groups, soft_bounds

from .. import _effort
from .._frozen import Floats, Ints
from .._model.design.design_matrix import Design
from .._threads import current, map_likelihoods, thread_count
from .families.family import Family
from .populations import owners, populations_of
from .workers import Plan, Worker, idle_workers

DIFFERENCE = 2.0**-15  # balances truncation against rounding, each near 1e-10
LARGEST_CHUNK = 2**17  # rows times coefficients
USUAL_NODES = 60  # of the quadrature over groups
NO_ROWS = np.empty(0, np.int64)
Jobs = NDArray[np.void]  # of `batches.JOB`


class Hold(NamedTuple):
    """An f0 to hold, while any other N is profiled out. Each may be an array, by row."""

    population: int | Ints  # its number; or the kernels' TOTAL, NOTHING or EACH
    missed: float | Floats
    each: Floats | None = None  # under EACH, every population's
    period: int | Ints = 0  # if not 0, `missed` is the number present then; see `Size`

    @classmethod
    def of_each(cls, missed: Floats) -> "Hold":
        return cls(groups.EACH, 0.0, missed)

    def of_rows(self, rows: Ints) -> "Hold":
        if isinstance(self.population, np.ndarray) and isinstance(self.missed, np.ndarray):
            period = np.broadcast_to(self.period, self.missed.shape)[rows]
            return Hold(self.population[rows], self.missed[rows], period=period)
        return self


FREE = Hold(groups.NOTHING, 0.0)


def _shared_differences(owner: Ints) -> Ints:
    """Return the finite difference that serves each coefficient: one for each shared coefficient,
    then one for the first of every kind's own, one for the second, and so on."""
    order = np.argsort(owner, kind="stable")
    place_in_kind = np.empty(len(owner), np.int64)
    place_in_kind[order] = np.arange(len(owner)) - np.searchsorted(owner[order], owner[order])
    return np.where(owner >= 0, place_in_kind + (owner < 0).sum(), place_in_kind)


class Objective:
    """The log-likelihood of θ, with N profiled out. Safe to pickle, and to call from threads.

    A `lone` one is for callers with one θ at a time, who may hold each stratum's N. In a `sized`
    one, which cannot climb, θ ends with each population's ln f0. Any `bounds` are subtracted.
    """

    def __init__(
        self,
        design: Design,
        family: Family,
        conditional: bool,
        threads: int | None = None,
        lone: bool = False,
        sized: bool = False,
        bounds: soft_bounds.SoftBounds | None = None,
    ) -> None:
        self.design, self.family, self.structure = design, family, family.structure(design)
        self.conditional, self.threads, self.lone = conditional, threads, lone
        self.bounds = bounds
        self.sized, self.n_strata = sized, len(design.survey.strata)
        self.caught = family.caught.astype(np.float64).reshape(-1, self.n_strata)  # by replicate
        alike = None if lone or sized or len(self.caught) > 1 else self.caught[0]
        self.populations = populations_of(design, self.structure, alike)

    def __reduce__(self) -> tuple[object, ...]:
        given = self.design, self.family, self.conditional, self.threads
        return Objective, (*given, self.lone, self.sized, self.bounds)

    @property
    def has_group_effects(self) -> bool:
        return "group_sigma" in self.design.index

    @property
    def _is_by_individual(self) -> bool:
        """Groups keep to the kernel that can hold an N."""
        strata = self.design.survey.strata
        return self.conditional and (strata.has_individual_covariates or len(strata) == 1)

    @cached_property
    def plan(self) -> Plan:
        family, structure, populations = self.family, self.structure, self.populations
        n_replicates, n_kinds, lookup = len(self.caught), populations.n_kinds, structure.lookup
        by_group = None
        if self.n_strata > 1 and not self.design.survey.strata.has_individual_covariates:
            kind = populations.kind[populations.of_stratum]
            if self.has_group_effects:
                family, by_group = family.by_group(structure, kind)
                by_group = by_group[populations.first_stratum]
            else:
                table = np.add.outer(np.arange(n_replicates) * n_kinds, kind).ravel()
                family = family.pooled(table, n_replicates * n_kinds)
            example = populations.first_stratum[populations.kind_start[:-1]]
            lookup = lookup[example] if len(lookup) > 1 else lookup
        lookup = np.broadcast_to(lookup, (n_kinds, lookup.shape[1])) if n_kinds > 1 else lookup
        individuals = family.by_individual(self.design) if self._is_by_individual else None
        tables = family.counts(structure).reshape(n_replicates, -1)
        caught = self.caught.take(NO_ROWS if individuals else populations.first_stratum, axis=1)
        if self.design.survey.survival_only:  # nobody was missed, as far as it knows
            caught = np.zeros_like(caught)
        counts = np.concatenate([caught, tables], axis=1)
        width = (
            1
            if self.lone or individuals or self.has_group_effects
            else family.width(structure, n_replicates)
        )
        shared = self.design, structure, populations, family, lookup, np.ascontiguousarray(counts)
        n_sizes = self.n_strata if self.sized else 0
        return Plan(
            *shared, bool(self.conditional), width, individuals, n_sizes, self.bounds, by_group
        )

    @property
    def n_params(self) -> int:
        """Count the parameters. One that only a bound determines is none."""
        n_tied = 0 if self.bounds is None else int((self.bounds.start == 0).sum())
        return self.design.n_counted + (0 if self.conditional else self.n_strata) - n_tied

    @cached_property
    def cost(self) -> float:
        """Roughly the operations in one evaluation."""
        structure, populations = self.structure, self.populations
        source = self.plan.individuals or self.plan.family
        histories = source.cost(structure) * structure.breadth / len(self.caught)
        if self.plan.by_group is not None:
            histories = USUAL_NODES * (histories + self.plan.by_group.nnz)
        sizes = 200 * (len(populations.copies) - populations.n_kinds)
        return histories + sizes + 10 * len(structure.operations) * populations.n_kinds + 2000

    @cached_property
    def owners(self) -> Ints:
        """Return for each coefficient the one kind of stratum that it bears on, or else −1."""
        if self.populations.n_kinds == 1 or self.design.survey.strata.has_individual_covariates:
            return np.full(self.design.size, -1)
        return owners(self.design, self.plan.lookup.astype(np.int64))

    @cached_property
    def _idle(self) -> list[Worker]:
        return idle_workers(self.plan)

    def worker(self, hold: Hold) -> Worker:
        """Lend a worker that no other thread is using, until it is given to `release`."""
        try:
            worker = self._idle.pop()
        except IndexError:
            worker = Worker(self.plan)
        if worker.counts is not self.plan.counts:
            worker.counts, worker.batch.replicate[:] = self.plan.counts, -1
        if hold.each is not None:
            worker.each[:] = hold.each
        return worker

    def release(self, worker: Worker) -> None:
        self._idle.append(worker)

    def own_worker(self) -> Worker:
        """Return one that nobody else will use, with the first replicate in its lanes and nothing
        held."""
        worker = Worker(self.plan)
        worker.batch.counts[:], worker.batch.replicate[:] = self.plan.counts[0, :, None], 0
        worker.batch.held[:] = groups.NOTHING
        return worker

    def jobs(self, n_rows: int, hold: Hold, replicates: Ints | None = None) -> Jobs:
        """Make the jobs. Unless they are given, the replicates share the rows in turn."""
        jobs = np.zeros(n_rows, batches.JOB)
        jobs["held"], jobs["amount"] = hold.population, hold.missed
        jobs["period"] = hold.period
        if replicates is not None:
            jobs["replicate"] = replicates
        elif len(self.caught) > 1:
            jobs["replicate"] = np.arange(n_rows) // max(n_rows // len(self.caught), 1)
        return jobs

    def n_threads(self, n_rows: int, row_cost: float) -> int:
        """No result depends on its neighbours, so the rows may be shared out in any way."""
        n_batches = math.ceil(n_rows / self.plan.width)
        if n_batches < 2 or n_batches * row_cost < _effort.WORTH_A_THREAD:
            return 1
        return min(thread_count(self.threads), n_batches)

    def _evaluate(
        self, thetas: Floats, jobs: Jobs, hold: Hold, with_value: bool, with_gradient: bool
    ) -> Floats:
        """Return a row for each θ: the gradient, each population's f0, and each kind's value."""
        worker = self.worker(hold)
        batch = worker.batch
        results = np.empty((len(thetas), thetas.shape[1] + len(batch.missed) + len(batch.by_kind)))
        batches.evaluate(
            worker.likelihood,
            batch,
            self.plan.counts,
            jobs,
            thetas,
            with_value,
            with_gradient,
            results,
        )
        self.release(worker)
        return results

    def evaluate(
        self, theta: Floats, hold: Hold = FREE, with_gradient: bool = True
    ) -> tuple[float, Floats, Floats]:
        """Return the value, the gradient and each stratum's f0. The size of `theta` is not
        checked."""
        jobs, k = self.jobs(1, hold), len(theta)
        row = self._evaluate(np.array(theta, ndmin=2), jobs, hold, True, with_gradient)[0]
        return jobs["value"].item(), row[:k], row[k:][self.populations.of_stratum]

    def evaluate_rows(
        self,
        thetas: Floats,
        hold: Hold = FREE,
        with_gradient: bool = True,
        replicates: Ints | None = None,
    ) -> tuple[Floats, Floats, Floats]:
        """Evaluate as `evaluate`, for each row of `thetas`, on its one of the `replicates`."""
        jobs, k = self.jobs(len(thetas), hold, replicates), thetas.shape[1]
        rows = self._evaluate(np.array(thetas, order="C"), jobs, hold, True, with_gradient)
        return jobs["value"].copy(), rows[:, :k], rows[:, k:][:, self.populations.of_stratum]

    def values_by_kind(self, thetas: Floats, hold: Hold) -> Floats:
        results = self._evaluate(thetas, self.jobs(len(thetas), hold), hold, True, False)
        return results[:, -self.populations.n_kinds :]

    def group_effects(self, theta: Floats) -> Floats:
        """Return (2, strata): each group's posterior variance of f0, and mean shift of logit p."""
        row = self._evaluate(theta[None].copy(), self.jobs(1, FREE), FREE, True, False)[0]
        return np.asarray(row[-2 * self.n_strata :].reshape(2, -1)[:, self.populations.of_stratum])

    def scores(self, theta: Floats) -> Floats:
        """Return each replicate's gradient."""
        return self.evaluate_rows(np.tile(theta, (len(self.caught), 1)))[1]

    def informations(self, thetas: Floats, replicates: Ints) -> tuple[Floats, Floats]:
        """Return the information, as `information`, for each row of `thetas`, on its one of the
        `replicates`."""
        if len(self.caught) == 1 == len(thetas):
            information, d_missed = self.information(thetas[0])
            return information[None], d_missed[None]
        n_sets, k = thetas.shape
        steps = np.multiply.outer([1.0, -1.0], np.eye(k) * DIFFERENCE)
        moved = (thetas[:, None, None] + steps).reshape(-1, k)
        _, gradients, missed = self.evaluate_rows(moved, replicates=replicates.repeat(2 * k))
        ends = np.hstack([gradients, missed]).reshape(n_sets, 2, k, -1)
        slopes = (ends[:, 0] - ends[:, 1]) / (2 * DIFFERENCE)
        hessian = slopes[..., :k]
        return -(hessian + hessian.swapaxes(1, 2)) / 2, slopes[..., k:]

    def information(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return minus the Hessian (k, k), and the gradient of each stratum's f0 (k, strata).

        Coefficients that belong to different kinds of stratum do not meet, so one difference
        serves one coefficient of every kind.
        """
        k, owner, kinds = len(theta), self.owners, self.populations.kind
        is_own, has_own = owner >= 0, (owner >= 0).any()
        difference = _shared_differences(owner) if has_own else np.arange(k)
        slopes = np.empty((difference.max(initial=-1) + 1, k + len(kinds)))

        def fill(rows: slice) -> None:
            steps = np.equal.outer(np.arange(len(slopes))[rows], difference) * DIFFERENCE
            thetas, half = np.concatenate([theta + steps, theta - steps]), len(steps)
            jobs = np.zeros(2 * half, batches.JOB)
            jobs["held"] = groups.NOTHING
            found = self._evaluate(thetas, jobs, FREE, False, True)[:, : slopes.shape[1]]
            np.subtract(found[:half], found[half:], slopes[rows])
            if current.stop[0]:
                raise CancelledError

        n_threads = self.n_threads(2 * len(slopes), self.cost)
        size = max(min(math.ceil(len(slopes) / n_threads), LARGEST_CHUNK // (k + 1)), 1)
        chunks = [slice(first, first + size) for first in range(0, len(slopes), size)]
        if len(chunks) > 1:
            list(map_likelihoods(fill, chunks, n_threads))
        elif chunks:
            fill(chunks[0])
        if has_own:
            slopes = slopes[difference]
            # An own coefficient keeps its kind's part of the difference. Its entries against the
            # shared ones come, by symmetry, from theirs.
            slopes[is_own] *= owner[is_own, None] == np.append(owner, kinds)
            slopes[np.ix_(is_own, np.flatnonzero(~is_own))] = slopes[~is_own, :k][:, is_own].T
        information = slopes[:, :k] + slopes[:, :k].T
        information /= -4 * DIFFERENCE
        d_missed = slopes[:, k:].take(self.populations.of_stratum, axis=1)
        d_missed /= 2 * DIFFERENCE
        return information, d_missed
