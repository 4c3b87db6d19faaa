"""One thread's compiled likelihood, with all the arrays that it works in."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from fastms.kernels.objective import (
    batches,
    evaluation,
    group_effects,
    groups,
    present,
    soft_bounds,
)
from fastms.kernels.runtime import lanes, pointers
from fastms.kernels.solver import driver, lbfgs

from .._frozen import Floats
from .._model.design.design_matrix import Design
from .._model.design.sparse import Matrix
from .._model.structures.composition import Structure
from .families.family import Family
from .families.individuals import Individuals
from .populations import Populations
from .scratch import Scratch, by_lane

MOST_GROUP_NODES = 1000
MEMORY = 200  # steps: with fewer, climbs along many flat tails do not end


NO_BOUNDS = soft_bounds.SoftBounds(np.zeros((0, 0)), np.zeros(0, bool), np.zeros(0), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Plan:
    """What all the workers on one likelihood share."""

    design: Design
    structure: Structure
    populations: Populations
    family: Family  # with a table for each kind
    lookup: NDArray[np.uint64]  # a row for each kind
    counts: Floats  # (replicates, counts): each population's n, then the family's own
    conditional: bool
    width: int
    individuals: Individuals | None  # in place of the family
    n_sizes: int  # 0; or θ ends with each population's ln f0
    bounds: soft_bounds.SoftBounds | None
    by_group: Matrix | None  # with group effects, each population's counts in its kind's cells


def _by_group(plan: Plan, plain: evaluation.ByStratum) -> group_effects.ByGroup:
    rows: Matrix = plan.by_group
    largest = np.maximum.reduceat(plan.counts[0, : rows.shape[0]], plan.populations.kind_start[:-1])
    counts = group_effects.GroupCounts(
        rows.indptr.astype(np.int64),
        rows.indices.astype(np.uint64),
        rows.data,
        information=largest * plan.design.survey.n_occasions / 4,
    )
    z, log_rho, log_caught, caught, of_a_group = np.zeros((5, MOST_GROUP_NODES))
    logs, expected = np.zeros((2, MOST_GROUP_NODES, rows.shape[1]))
    nodes = group_effects.Nodes(z, log_rho, log_caught, logs, expected, caught, of_a_group)
    sigma = plan.design.index["group_sigma"].item(0)
    return group_effects.ByGroup(plain, sigma, plan.structure.captures, counts, nodes)


class Worker:
    def __init__(self, plan: Plan) -> None:
        self.counts: Floats | None = None  # whose rows are in its lanes
        design, populations, scratch = plan.design, plan.populations, Scratch(plan.width)
        zeros, n_populations = scratch.zeros, len(populations.copies)
        individuals = plan.individuals
        n_values = 0 if individuals else populations.n_kinds
        batch = batches.Batch(
            theta=zeros(design.size + plan.n_sizes),
            counts=zeros(plan.counts.shape[1]),
            replicate=np.full(plan.width, -1),
            held=zeros(1),
            amount=zeros(1),
            period=zeros(1),
            value=zeros(1),
            slope=zeros(1),
            penalty=zeros(3),
            gradient=zeros(design.size + plan.n_sizes),
            missed=zeros(n_populations),
            by_kind=zeros(n_values if plan.by_group is None else 2 * n_populations),
        )
        table, d_table = zeros(len(design.unfilled)), zeros(len(design.unfilled))
        by_lane(table)[design.n_free :] = design.constants[:, None]
        probabilities = evaluation.Probabilities(design.link, table, d_table, design.beta_weights)
        self.each = np.zeros(n_populations)  # the f0 to hold, where all are held
        self._problem: evaluation.ByIndividual | evaluation.ByStratum | group_effects.ByGroup
        if individuals:
            function = evaluation.by_individual
            self._problem = evaluation.ByIndividual(batch, probabilities, individuals.bind())
        elif plan.by_group is not None:
            function = group_effects.by_group
            self._problem = _by_group(plan, self._by_stratum(plan, batch, probabilities, scratch))
        else:
            function = evaluation.by_stratum
            self._problem = self._by_stratum(plan, batch, probabilities, scratch)
        self.room = np.empty(pointers.ROOM)
        self.likelihood = pointers.prepared(function, self._problem, self.room)
        as_floats: list[Any] = [
            x if x is batch.replicate else by_lane(cast(Floats, x)) for x in batch
        ]
        self.batch = batches.Batch(*as_floats)

    def _by_stratum(
        self,
        plan: Plan,
        batch: batches.Batch,
        probabilities: evaluation.Probabilities,
        scratch: Scratch,
    ) -> evaluation.ByStratum:
        structure, populations, n_populations = plan.structure, plan.populations, len(self.each)
        x, d_x = scratch.zeros(len(structure.vector)), scratch.zeros(len(structure.vector))
        by_lane(x)[:] = np.where(np.isnan(structure.vector), 0.0, structure.vector)[:, None]
        tables = batch.counts[n_populations:].reshape(populations.n_kinds, -1)
        return evaluation.ByStratum(
            batch,
            probabilities,
            np.array(plan.lookup, order="C"),
            structure.operations,
            x,
            d_x,
            plan.family.bind(structure, tables, scratch),
            groups.Populations(
                populations.kind_start,
                populations.copies,
                caught=batch.counts[:n_populations],
                missed=batch.missed,
                each=self.each,
                log_rho=scratch.zeros(populations.n_kinds),
                shares=scratch.zeros(n_populations),
                log_missed=batch.theta[plan.design.size :],
            ),
            plan.conditional,
            present.Shares(structure.present, structure.operations[: structure.n_for_present]),
            plan.bounds or NO_BOUNDS,
        )

    @cached_property
    def for_climbing(self) -> driver.Lanes:
        k, width = self.batch.theta.shape
        # A position has at most one reference root for each coefficient.
        padded = (2 * k // lanes.WIDTH + 2) * lanes.WIDTH
        work = np.empty((width, lbfgs.VECTORS + 2 * MEMORY, padded))
        return driver.Lanes(self.batch, np.zeros(width, lbfgs.CLIMB), work, np.empty(k))


_SHARED: WeakKeyDictionary[Design, dict[tuple[type, bool, int, bool], list[Worker]]] = (
    WeakKeyDictionary()
)


def idle_workers(plan: Plan) -> list[Worker]:
    """Return those that no thread is using. Making one is a third of a small fit, so where the
    family's scratch does not depend on its data, all likelihoods on one design share them."""
    is_alone = len(plan.design.survey.strata) == 1 and not plan.n_sizes
    if not (is_alone and plan.family.is_all_in_counts(plan.structure)):
        return []
    kind = type(plan.family), plan.conditional, plan.width, plan.bounds is None
    return _SHARED.setdefault(plan.design, {}).setdefault(kind, [])
