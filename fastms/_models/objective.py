"""The one likelihood interface that every family offers, and everything else is written against."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastms.kernels import objective, solver

from .._frozen import Floats, Ints
from .._threads import map_chunks
from .design import Design
from .tables import Tables

CHUNK_COST = 2e7  # operations per kernel call: enough to pay for a thread, few enough for Ctrl-C
MOST_ITERATIONS = 1000


@dataclass(frozen=True)
class Climbs:
    """Where a batch of optimisations ended, a row for each."""

    thetas: Floats
    values: Floats
    distances: Floats  # estimated, to the maximum
    missed: Floats  # (rows, strata): f0


class Objective:
    """The log-likelihood of θ, with N profiled out. Safe to pickle, and to call from threads.

    Where a method takes `held`, it gives the f0 to hold for each stratum and then for their
    total, with NaN for those left free.
    """

    def __init__(
        self, design: Design, tables: Tables, conditional: bool, threads: int | None = None
    ) -> None:
        self.design, self.tables, self.conditional, self.threads = (
            design,
            tables,
            conditional,
            threads,
        )
        self.n_strata = len(design.flat_index)
        self.caught = tables.caught.astype(np.float64).reshape(
            -1, self.n_strata
        )  # (replicates, strata)
        self._idle: list[objective.Problem] = []  # scratch that no thread is using

    def __reduce__(self) -> tuple[Any, ...]:
        return Objective, (self.design, self.tables, self.conditional, self.threads)

    def _borrow(self, held: Floats | None) -> objective.Problem:
        try:
            problem = self._idle.pop()
        except IndexError:
            problem = self._new_problem()
        problem.held[:] = math.nan if held is None else held
        return problem

    def _new_problem(self) -> objective.Problem:
        design = self.design
        natural = np.zeros((2, design.flat_index.shape[1]))
        views, start = [], 0
        for at in design.index.values():
            stop = start + at[0].size
            views.append([row[start:stop].reshape(at.shape[1:]) for row in natural])
            start = stop
        table = np.zeros((2, design.n_free + len(design.constants)))
        table[0, design.n_free :] = design.constants
        return objective.Problem(
            self.tables.bind(*zip(*views, strict=True)),
            design.link,
            design.flat_index,
            self.caught,
            self.conditional,
            np.empty(self.n_strata + 1),
            table,
            natural,
            np.zeros((2, self.n_strata)),
        )

    def value_and_gradient(
        self,
        theta: Floats,
        held: Floats | None = None,
        replicate: int = 0,
        with_gradient: bool = True,
    ) -> tuple[float, Floats]:
        """`theta` must be a contiguous float64 vector of the design's size."""
        problem, gradient = self._borrow(held), np.empty(self.design.size)
        value = objective.evaluate(problem, replicate, theta, gradient, True, with_gradient)
        self._idle.append(problem)
        return value, gradient

    def missed(self, theta: Floats) -> Floats:
        """Each stratum's f0 at `theta`."""
        problem = self._borrow(None)
        objective.evaluate(problem, 0, theta, np.empty(len(theta)), False, False)
        missed = problem.missed[0].copy()
        self._idle.append(problem)
        return missed  # type: ignore[no-any-return]

    def _chunks(self, n_rows: int, evaluations: float) -> list[slice]:
        cost = self.tables.cost / len(self.caught) + self.design.size**2 + 2000
        rows = max(int(CHUNK_COST / (cost * evaluations)), 1)
        return [slice(start, start + rows) for start in range(0, n_rows, rows)]

    def information(self, theta: Floats) -> tuple[Floats, Floats]:
        """Minus the Hessian (k, k), and the gradient of each stratum's f0 (k, strata)."""
        size = len(theta)
        hessian, d_missed = np.empty((size, size)), np.empty((size, self.n_strata))

        def fill(rows: slice) -> None:
            problem = self._borrow(None)
            objective.differentiate(
                problem, theta, rows.start, hessian[rows], d_missed[rows], np.empty((2, size))
            )
            self._idle.append(problem)

        list(map_chunks(fill, self._chunks(size, 2), self.threads))
        return -(hessian + hessian.T) / 2, d_missed

    def climb(
        self,
        starts: Any,
        inverse: Floats,
        tolerance: float,
        held: Floats | None = None,
        replicates: Ints | None = None,
    ) -> Climbs:
        """Run the compiled solver from each row of `starts`, on its replicate (by default the first)."""
        thetas = np.array(starts, dtype=np.float64, ndmin=2, order="C")
        n_rows, size = thetas.shape
        which = np.zeros(n_rows, dtype=np.int64) if replicates is None else replicates
        results = np.full((n_rows, solver.MISSED + self.n_strata), math.nan)
        inverse, limits = np.array(inverse, order="C"), (tolerance, MOST_ITERATIONS)

        def run(rows: slice) -> None:
            problem, work = self._borrow(held), np.empty((size + 5, size))
            solver.climb(problem, which[rows], thetas[rows], inverse, limits, results[rows], work)
            self._idle.append(problem)

        list(map_chunks(run, self._chunks(n_rows, 40), self.threads))
        return Climbs(
            thetas,
            results[:, solver.VALUE],
            results[:, solver.DISTANCE],
            results[:, solver.MISSED :],
        )
