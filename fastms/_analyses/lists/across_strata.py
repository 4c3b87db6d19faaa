"""Log-linear models of lists in many strata, which share some of their terms.

A search in each small stratum drops the same weak interaction in all of them, so the strata search
together. Each model is fitted by Newton's method with the strata's own terms eliminated, at a cost
that is linear in the strata. Errors that are small in one stratum add up over many, so the bias of
each estimate is removed by Firth's adjustment.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from ..._frozen import Floats
from ..._inference.totals import GroupSizes
from ..._model.interactions import contains, on_lists
from .model_space import Space

# What each stratum has to itself, beside its size.
NOTHING, LEVEL, MAIN_EFFECTS, EVERYTHING = range(4)
MOST_STEPS, CLOSE, LONGEST_STEP = 50, 1e-3, 2.0
HOPELESS = 10  # times the cutoff
LEAST_MEAN = 1e-4  # of a cell, so that a term which the data cannot determine stays finite


class StrataModel(NamedTuple):
    terms: tuple[bool, ...]  # as a row of `Space.models`
    own: int
    individuals_differ: bool = False  # by Darroch's term, the square of the number of lists


@dataclass(frozen=True, eq=False)
class StrataFit:
    model: StrataModel
    log_means: Floats  # (strata, cells)
    loglik: float  # conditional on being seen
    n_params: int
    sizes: GroupSizes

    def criterion(self, c_hat: float) -> float:
        return 2 * self.n_params - 2 * self.loglik / c_hat


def _designs(space: Space, model: StrataModel) -> tuple[Floats, Floats]:
    """Return the columns that each stratum has to itself, and those that are shared."""
    x = contains(np.arange(2**space.n_lists), space.terms[list(model.terms)]) * 1.0
    n_lists_on = on_lists(space.n_lists).sum(axis=1, keepdims=True) * 1.0
    if model.individuals_differ:
        x = np.hstack([x, n_lists_on**2 / 2])
    if model.own == LEVEL:  # which takes the place of the first list's effect
        x[:, 1:2] = n_lists_on
    x = x.astype(np.float64)
    n_own = (1, 2, 1 + space.n_lists, x.shape[1])[model.own]
    return x[:, :n_own], x[:, n_own:]


def fit_strata(space: Space, tables: Floats, model: StrataModel, start: Floats) -> StrataFit:
    own, shared = _designs(space, model)
    pairs = np.einsum("ci,cj->cij", own, np.hstack([own, shared])).reshape(len(own), -1)
    n_own, log_means = own.shape[1], start
    for step in range(MOST_STEPS):
        log_means = log_means.clip(*np.log([LEAST_MEAN, tables.sum() / LEAST_MEAN]))
        means = np.exp(log_means)
        means[:, 0] = 0.0  # nobody is seen on no list
        information = (means @ pairs).reshape(len(tables), n_own, -1)
        inverse = np.linalg.inv(information[..., :n_own])
        rest = shared - own @ (inverse @ information[..., n_own:])  # what the own terms leave
        flat = rest.reshape(means.size, -1)
        covariance = np.linalg.inv((flat.T * means.ravel()) @ flat)
        own_variance = ((own @ inverse) * own).sum(axis=2)
        leverage = means * (
            own_variance + ((flat @ covariance) * flat).sum(axis=1).reshape(means.shape)
        )
        working = means * log_means + tables + leverage / 2 - means
        fitted = (inverse @ (working @ own)[..., None])[..., 0] @ own.T
        change = fitted + rest @ (covariance @ (working.ravel() @ flat)) - log_means
        longest = float(np.abs(change).max())
        # The first step must be whole, to leave the model that the start is from.
        log_means = log_means + change / (max(longest / LONGEST_STEP, 1) if step else 1)
        if longest < CLOSE:
            break
    seen, variance = np.exp(log_means[:, 1:]), own_variance[:, 0]
    missed = np.exp(log_means[:, 0] - variance / 2)
    loglik = float(xlogy(tables[:, 1:], seen / seen.sum(axis=1, keepdims=True)).sum())
    gradient = missed[:, None] * rest[:, 0]
    sizes = GroupSizes(
        tables.sum(axis=1), missed, missed + missed**2 * variance, gradient, covariance
    )
    return StrataFit(model, log_means, loglik, len(tables) * (n_own - 1) + shared.shape[1], sizes)


def _neighbours(space: Space, model: StrataModel) -> Iterator[tuple[object, StrataModel]]:
    """Yield the models that are one step away, each after that step."""
    terms = np.array(model.terms)
    for j in np.flatnonzero(space.steps(terms[None])[0]).tolist():
        changed = tuple((terms ^ (np.arange(len(terms)) == j)).tolist())
        yield (j, model.terms[j], model.own), model._replace(terms=changed)
    yield from ((("own", model.own, x), model._replace(own=x)) for x in range(EVERYTHING + 1))
    yield model[1:], model._replace(individuals_differ=not model.individuals_differ)


class StrataSearch:
    """It fits the neighbours of every model that is near the best, until there are no more."""

    def __init__(self, space: Space, tables: Floats) -> None:
        self.space, self.tables = space, tables
        first = StrataModel(tuple(space.independence.tolist()), NOTHING)
        self.fits = {first: fit_strata(space, tables, first, np.log(tables + 0.5))}
        self._is_pair = np.array([int(term).bit_count() == 2 for term in space.terms])

    def _is_identified(self, model: StrataModel) -> bool:
        return not (model.individuals_differ and np.array(model.terms)[self._is_pair].all())

    def walk(self, c_hat: float, cutoff: float) -> list[StrataFit]:
        """Return every fit, best first. A step that has cost far more than `cutoff` beside a model
        near the best is taken again only from the best."""
        visited: set[StrataModel] = set()
        costs: dict[object, float] = {}
        while True:
            ranked = sorted(self.fits.values(), key=lambda fit: fit.criterion(c_hat))
            reach = ranked[0].criterion(c_hat) + cutoff
            near = (x for x in ranked if x.criterion(c_hat) < reach and x.model not in visited)
            if (fit := next(near, None)) is None:
                return ranked
            visited.add(fit.model)
            for step, other in _neighbours(self.space, fit.model):
                is_hopeless = fit is not ranked[0] and costs.get(step, 0.0) > HOPELESS * cutoff
                if other not in self.fits and self._is_identified(other) and not is_hopeless:
                    self.fits[other] = fit_strata(self.space, self.tables, other, fit.log_means)
                if other in self.fits:
                    costs[step] = self.fits[other].criterion(c_hat) - fit.criterion(c_hat)
