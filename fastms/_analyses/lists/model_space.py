"""The search among hierarchical models of lists."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from fastms.kernels.families import list_models as kernel
from fastms.kernels.runtime import lanes

from ... import _effort
from ..._errors import ModelError, quote, whole_number
from ..._frozen import Bools, Floats, Ints
from ..._model.interactions import Interactions, contains, margins, members, terms_up_to
from ..._threads import map_chunks

CRITERIA = ("bic", "aic")
ALL_ORDERS, ALL_PAIRS = 5, 6  # lists: up to here, every model is fitted
TIE = 1e-6  # scores closer than this are equal


class ModelResults(NamedTuple):
    deviance: Floats
    missed: Floats
    verdict: Ints


@dataclass(frozen=True)
class Space:
    """The hierarchical models with terms up to `order`. A model is a row of truths, by term."""

    n_lists: int
    order: int
    criterion: str

    @classmethod
    def of(cls, n_lists: int, order: int | None = None, criterion: str = "bic") -> "Space":
        if not isinstance(criterion, str) or criterion.lower() not in CRITERIA:
            raise ModelError(f'`criterion` is "bic" or "aic", not {quote(criterion)}.')
        if order is None:
            order = n_lists if n_lists <= ALL_ORDERS else 2
        return _space(n_lists, min(whole_number("order", order, 1), n_lists - 1), criterion.lower())

    @cached_property
    def terms(self) -> Ints:
        return terms_up_to(self.n_lists, self.order)

    @property
    def is_exhaustive(self) -> bool:
        return self.n_lists <= (ALL_PAIRS if self.order == 2 else ALL_ORDERS) or self.order == 1

    @cached_property
    def within(self) -> Bools:
        """Return (terms, terms): whether the second is a proper part of the first."""
        return contains(self.terms, self.terms) & ~np.eye(len(self.terms), dtype=bool)

    @property
    def independence(self) -> Bools:
        return np.arange(len(self.terms)) <= self.n_lists

    @cached_property
    def models(self) -> Bools:
        """Return all of them, simplest first."""
        models = self.independence[None]
        for j in range(self.n_lists + 1, len(self.terms)):
            larger = models[models[:, self.within[j]].all(axis=1)]
            larger[:, j] = True
            models = np.vstack([models, larger])
        return models[np.argsort(models.sum(axis=1), kind="stable")]

    def steps(self, models: Bools) -> Bools:
        """Return the terms that each can gain, or lose, and still be hierarchical."""
        is_blocked = np.where(models, models @ self.within, ~models @ self.within.T)
        return ~is_blocked & ~self.independence

    def interactions(self, models: Bools, lists: Sequence[str]) -> list[Interactions]:
        """Return the interactions of each model: the terms that no other contains, largest
        first."""
        sets = [tuple(lists[t] for t in members(term)) for term in self.terms.tolist()]
        order = sorted(range(len(sets)), key=lambda j: -len(sets[j]))
        is_widest = (self.steps(models) & models)[:, order]
        return [tuple(sets[j] for j in compress(order, row)) for row in is_widest.tolist()]

    def penalty(self, tables: Floats, criterion: str | None = None) -> Floats:
        """Return the criterion's penalty for each parameter."""
        if (criterion or self.criterion) == "aic":
            return np.full(tables.shape[:-1], 2.0)
        return np.asarray(np.log(np.maximum(tables.sum(axis=-1), 1)))

    def cost_of_a_batch(self, n_terms: float) -> float:
        """Return the cost roughly, in operations: six steps, for a model in each lane."""
        return float(6 * (2**self.n_lists * (3 * self.n_lists + 30) + n_terms**3 / 6))

    def fit(
        self, tables: Floats, models: Bools, table_of: Ints, model_of: Ints, threads: int | None = 1
    ) -> ModelResults:
        """Fit the model for each pair of a table and a model."""
        results, n_cells = np.empty((len(table_of), 3)), tables.shape[1]
        tables, as_bytes = np.ascontiguousarray(tables), np.ascontiguousarray(models).view(np.uint8)
        k, width = int(models.any(axis=0).sum()), lanes.WIDTH
        size = width * math.ceil(_effort.MODELS_AT_A_TIME / self.cost_of_a_batch(k))

        def run(first: int) -> None:
            jobs = slice(first, first + size)
            work = kernel.Work(
                np.empty((kernel.N_CELL_ROWS, n_cells * width)),
                np.empty((kernel.N_TERM_ROWS, (k + 1) * width)),
                np.empty(k * k * width),
                np.empty(k + 1, np.int64),
            )
            its_tables, its_models = (np.array(x[jobs], np.int64) for x in (table_of, model_of))
            kernel.fit_models(
                tables, self.terms, as_bytes, its_tables, its_models, work, results[jobs]
            )

        list(map_chunks(run, range(0, len(results), size), threads))
        deviance, log_missed, verdict = results.T
        missed = np.exp(np.where(verdict == kernel.VALID, log_missed, math.nan))
        return ModelResults(deviance, missed, verdict.astype(np.int64))


_space = lru_cache(maxsize=8)(Space)


def _scores(fitted: ModelResults, n_params: Ints, penalty: Floats) -> Floats:
    return np.where(fitted.verdict == kernel.VALID, fitted.deviance + n_params * penalty, math.inf)


def _best_first(scores: Floats, missed: Floats, n_caught: float) -> Ints:
    """Order models by score. A tie goes to the smaller N, whatever the order of the lists."""
    order = np.argsort(scores, kind="stable")
    is_worse = np.diff(scores[order], prepend=-math.inf) > TIE + 1e-13 * n_caught
    return order[np.lexsort((np.float32(missed[order]), np.cumsum(is_worse)))]


def _n_params(models: Bools) -> Ints:
    """The intercept is none."""
    return np.asarray(models.sum(axis=-1) - 1)


@dataclass(frozen=True, eq=False)
class Searched:
    """The models that were fitted to one table."""

    space: Space
    table: Floats
    models: Bools
    fitted: ModelResults

    @property
    def n_params(self) -> Ints:
        return _n_params(self.models)

    @property
    def sizes(self) -> Floats:
        return self.table.sum() + self.fitted.missed  # type: ignore[no-any-return]

    def degrees_of_freedom(self, chosen: Ints) -> Ints:
        """Return the degrees of freedom of the `chosen` models. A term that nobody shows takes its
        cells with it."""
        models, terms = self.models[chosen], self.space.terms
        is_unseen = models & (margins(self.table, terms) == 0)
        is_kept = ~(is_unseen @ contains(np.arange(1, len(self.table)), terms).T)
        return np.asarray(is_kept.sum(axis=1) - (models & ~is_unseen).sum(axis=1))

    def scores(self, criterion: str | None = None) -> Floats:
        """Return the deviance plus the penalty; infinite where the model is not valid."""
        return _scores(self.fitted, self.n_params, self.space.penalty(self.table, criterion))

    def ranking(self, criterion: str | None = None) -> Ints:
        """Return the valid models, best first."""
        scores = self.scores(criterion)
        valid = np.flatnonzero(np.isfinite(scores))
        return valid[_best_first(scores[valid], self.fitted.missed[valid], self.table.sum())]


def _by_steps(space: Space, table: Floats, threads: int | None) -> tuple[Bools, ModelResults]:
    """From independence, take the best change of one term while any is a gain.

    Return every model that was tried, with its results.
    """
    models, best, tried = space.independence[None], math.inf, []
    while True:
        each = np.arange(len(models))
        fitted = space.fit(table[None], models, 0 * each, each, threads)
        tried.append((models, fitted))
        scores = _scores(fitted, _n_params(models), space.penalty(table))
        if (better := np.flatnonzero(scores < best - TIE)).size:
            leader = better[_best_first(scores[better], fitted.missed[better], table.sum())[0]]
        elif len(tried) == 1:
            leader = 0
        else:
            break
        best, model = scores[leader], models[leader]
        models = model ^ np.eye(len(model), dtype=bool)[space.steps(model[None])[0]]
    models, first = np.unique(np.vstack([x for x, _ in tried]), axis=0, return_index=True)
    columns = zip(*(fitted for _, fitted in tried), strict=True)
    order = np.argsort(first)
    return models[order], ModelResults(*(np.concatenate(x)[first[order]] for x in columns))


def search(space: Space, table: Floats, threads: int | None) -> Searched:
    if space.is_exhaustive:
        each = np.arange(len(space.models))
        fitted = space.fit(table[None], space.models, 0 * each, each, threads)
        return Searched(space, table, space.models, fitted)
    return Searched(space, table, *_by_steps(space, table, threads))
