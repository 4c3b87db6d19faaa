"""A predictor at other values of its terms. Each prediction is built as one more stratum."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import expit, logsumexp

from ..._errors import ModelError, quote
from ..._frozen import Bools, Floats, Ints
from ..formulas.model_matrix import OUTCOME, STRATUM, TIME, Variable
from ..parameters.declarations import Parameter
from ..survey import Survey
from .prediction_terms import Given, Question, question_of
from .predictors import Predictor, Source, contrasts_of, raw_design
from .sparse import Matrix, dense, rows_of


def _with_values(x: Variable, term: str, question: Question, n_strata: int) -> Variable:
    if term not in question.values:
        return x
    given = question.values[term]
    if STRATUM in (axes := x.axes):
        rows = np.broadcast_to(given, (*x.values.shape[1:], len(given))).T
        return replace(x, values=np.concatenate([x.values, rows]))
    values = np.repeat(x.values[None].astype(given.dtype), n_strata + question.size, axis=0)
    if OUTCOME in axes:  # of the one outcome asked for
        own = (question.position[axis] for axis in axes)
        values[(n_strata + np.arange(question.size), *own)] = given
    else:
        values[n_strata:] = given[:, None]
    return replace(x, axis=(STRATUM, *axes), values=values)


def _cells(free: Bools, question: Question) -> list[Ints]:
    """Return each prediction's position on every axis. Where it names none, that is one at which
    `fixed` leaves the most to the formula."""
    n_free, first = free.sum(axis=OUTCOME), np.zeros(question.size, np.int64)
    position = {k: x for k, x in question.position.items() if k != OUTCOME and n_free.shape[k] > 1}
    others = [axis for axis in range(OUTCOME) if axis not in position]
    if not others:
        return [position[axis] for axis in range(OUTCOME)]
    choices = n_free.transpose(*position, *others)[tuple(position.values())]
    best = choices.reshape(question.size if position else 1, -1).argmax(axis=1)
    position |= zip(
        others, np.unravel_index(best + first, np.take(n_free.shape, others)), strict=True
    )
    return [position[axis] for axis in range(OUTCOME)]


@dataclass(frozen=True, eq=False)
class Prediction:
    """Each is one outcome of a multinomial logit."""

    predictor: Predictor
    source: Source
    fixed: Floats  # its probability, or NaN if that is estimated
    mass: Floats  # what the fixed outcomes leave
    x: Matrix  # a row for each estimated outcome of each that is not fixed
    free: Bools  # (those not fixed, outcomes)
    chosen: Bools  # likewise
    blind: Floats  # (columns, directions): changes of the coefficients that the data cannot see

    @classmethod
    def of(
        cls, predictor: Predictor, source: Source, question: Question, survey: Survey
    ) -> "Prediction":
        n_strata, n_rows = len(predictor.fixed), len(predictor.offset)
        was_free = np.isnan(predictor.fixed)
        stratum, *cell = _cells(was_free, question)
        free = np.concatenate([was_free, was_free[stratum]])
        variables = {
            term: _with_values(x, term, question, n_strata) for term, x in source.variables.items()
        }
        x, names = raw_design(
            predictor.parameter, source.formula, variables, free, survey, n_strata
        )
        if names != source.names:
            raise ModelError(
                f"The formula {quote(source.formula)} takes a term for a factor, and a value asked "
                "for is not one of its levels."
            )
        outcomes = predictor.fixed[(stratum, *cell)]
        chosen = np.arange(outcomes.shape[1]) == question.position[OUTCOME][:, None]
        is_estimated = np.isnan(outcomes[chosen])
        rows = (np.cumsum(free) - 1).reshape(free.shape)[
            (n_strata + np.arange(question.size), *cell)
        ]
        own_free = np.isnan(outcomes[is_estimated])
        contrasts = contrasts_of(rows_of(x, np.arange(n_rows)), was_free, predictor.active)
        return cls(
            predictor,
            source,
            fixed=outcomes[chosen],
            mass=1 - np.nansum(outcomes[is_estimated], axis=1),
            x=rows_of(x, rows[is_estimated][own_free]),
            free=own_free,
            chosen=chosen[is_estimated],
            blind=_blind(contrasts, source),
        )

    def chances(self, theta: Floats) -> Floats:
        """Return each one, at the predictor's own part of θ."""
        chances = self.fixed.copy()
        if len(self.mass):
            chances[np.isnan(chances)] = self.mass * expit(self.logits(theta)[0])
        return chances

    def logits(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the logits of those that are not fixed, and their gradients in the predictor's own
        part of θ.

        The logit is NaN where the data have no case like it, such as an empty pair of levels.
        """
        basis, kept = self.predictor.basis, self.source.kept
        coefficients = np.nan_to_num(self.source.held)
        coefficients[kept] = basis @ theta
        predictors = np.full(self.free.shape, -math.inf)
        predictors[self.free] = self.x @ coefficients
        others = np.where(self.chosen, -math.inf, predictors)
        log_others = logsumexp(others, axis=1, keepdims=True)
        weights = (self.chosen - np.exp(others - log_others))[self.free]
        places = np.nonzero(self.free)[0], np.arange(len(weights))
        slopes = dense(sparse.csr_array((weights, places), (len(others), len(weights))) @ self.x)
        is_seen = np.abs(slopes @ self.blind) <= 1e-6 * (1 + np.abs(slopes) @ np.abs(self.blind))
        logits = predictors[self.chosen] - log_others[:, 0]
        return np.where(is_seen.all(axis=1), logits, math.nan), slopes[:, kept] @ basis


def _blind(contrasts: Matrix, source: Source) -> Floats:
    """Return one direction for each column that was left out: it, less its part in the kept
    ones."""
    dropped = np.setdiff1d(np.flatnonzero(np.isnan(source.held)), source.kept)
    blind = np.zeros((len(source.names), len(dropped)))
    blind[dropped, np.arange(len(dropped))] = 1.0
    if len(dropped) and len(source.kept):
        kept = contrasts[:, source.kept]
        products = dense(kept.T @ kept), dense(kept.T @ contrasts[:, dropped])
        blind[source.kept] = -np.linalg.solve(*products)
    return blind


def prediction_for(
    name: str, predictor: Predictor, given: Given, whole: Survey
) -> tuple[Prediction, Question]:
    """Return the predictions of the array `name`."""
    parameter, source, survey = predictor.parameter, predictor.source, whole.by_covariates
    assert source is not None
    asked = question_of(name, parameter, source, predictor.fixed, given, survey)
    return Prediction.of(predictor, source, asked, survey), asked


def is_unsampled(parameter: Parameter, asked: Question, survey: Survey) -> Bools:
    if not (parameter.once_marked and TIME in asked.position):
        return np.zeros(asked.size, bool)
    return np.asarray(~survey.sampled[:, asked.position[TIME]].any(axis=0))
