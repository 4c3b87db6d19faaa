"""Many log-linear models of lists, fitted by Newton's method with one in each lane.

The counts y are taken for Poisson with ln μ = Xβ, which gives the conditional estimates. X is never
formed: Xβ is a sum over subsets, Xᵀμ is the margins of μ, and the information on two terms is the
margin of their union.

Newton's step also says whether the estimate exists. It changes ln μ by some Δ for which μ(1 + Δ)
has the observed margins. So if every Δ is above −1, a positive table has those margins, and the
estimate exists. If it does not exist, some Δ is at most −1 at every step.
"""

import math
from typing import NamedTuple

from ..runtime.elementary import exp, log
from ..runtime.jit import Bytes, Floats, Ints, kernel, step
from ..runtime.lanes import (
    WIDTH,
    Mask,
    Number,
    Numbers,
    anywhere,
    as_lanes,
    larger,
    smaller,
    where,
    zero_like,
)
from .lists import add_supersets

VALID, NONEXISTENT, UNIDENTIFIABLE = range(3)
DEVIANCE, LOG_MISSED, VERDICT = range(3)  # the columns of a result
SAFE_RISE = 1.5  # of any ln μ in one step: up to 1.79, the likelihood is sure to rise
CLOSE, LOST_PIVOT, MOST_STEPS = 1e-7, 1e-13, 200
N_CELL_ROWS, N_TERM_ROWS = 6, 2


class Work(NamedTuple):
    by_cell: Floats  # (N_CELL_ROWS, cells × WIDTH)
    by_term: Floats  # (N_TERM_ROWS, terms × WIDTH), for those that any lane has
    factor: Floats  # (terms² × WIDTH,)
    used: Ints  # (terms,): their cells


@step
def _predict(used: Ints, beta: Numbers, cells: Numbers) -> None:
    """Fill `cells` with Xβ."""
    for cell in range(len(cells)):
        cells[cell] = 0.0
    for j in range(len(used)):
        cells[used[j]] = beta[j]
    bit = 1
    while bit < len(cells):
        for block in range(0, len(cells), 2 * bit):
            for cell in range(block, block + bit):
                cells[cell + bit] += cells[cell]
        bit *= 2


@step
def _factorise(used: Ints, free: Numbers, margins: Numbers, factor: Numbers, least: float) -> Mask:
    """Factorise the information as L·D·Lᵀ: L below the diagonal, L·D above it, and 1/D on it. A
    term that a lane lacks gets zeros. Says which lanes met a pivot below the `least` share of its
    margin."""
    k, is_singular = len(used), zero_like(margins) > 0.0
    for i in range(k):
        pivot = margins[used[i]]
        for j in range(i):
            entry = margins[used[i] | used[j]]
            for m in range(j):
                entry -= factor[m * k + i] * factor[j * k + m]
            factor[j * k + i], factor[i * k + j] = entry, entry * factor[j * k + j]
            pivot -= entry * factor[i * k + j]
        is_sound = pivot > least * margins[used[i]]
        factor[i * k + i] = where(is_sound & (free[i] > 0.0), 1.0 / pivot, 0.0)
        is_singular = is_singular | (where(is_sound, 0.0, free[i]) > 0.0)
    return is_singular


@step
def _solve(used: Ints, factor: Numbers, margins: Numbers, solution: Numbers) -> Number:
    """Solve for the terms' entries of `margins`. Returns their product with the solution."""
    k, product = len(used), zero_like(margins)
    for i in range(k):
        entry = margins[used[i]]
        for j in range(i):
            entry -= factor[i * k + j] * solution[j]
        solution[i] = entry
        product += entry * entry * factor[i * k + i]
    for i in range(k - 1, -1, -1):
        entry = solution[i]
        for j in range(i + 1, k):
            entry -= factor[i * k + j] * solution[j]
        solution[i] = entry * factor[i * k + i]
    return product


@step
def _drop_unseen(used: Ints, free: Numbers, y: Numbers, kept: Numbers, scratch: Numbers) -> bool:
    """A term that nobody shows is no longer `free`, nor are its cells `kept`. Says if any is."""
    for cell in range(len(y)):
        kept[cell] = y[cell]
    add_supersets(kept)
    has_unseen = False
    for j in range(len(used)):
        scratch[j] = where(kept[used[j]] > 0.0, 0.0, free[j])
        free[j] -= scratch[j]
        has_unseen |= anywhere(scratch[j] > 0.0)
    _predict(used, scratch, kept)
    for cell in range(len(y)):
        kept[cell] = where(kept[cell] > 0.0, 0.0, 1.0)
    kept[0] = where(y[0] > 0.0, 1.0, 0.0)  # a profile fills in the number missed
    return has_unseen


@step
def _fit_lanes(work: Work, used: Ints) -> None:
    """Fit each lane's model, from the counts in the first row by cell, and the models in the first
    by term. The results are left in the second row by cell."""
    size, k = work.by_cell.shape[1], len(used)
    y, change = as_lanes(work.by_cell[0], size), as_lanes(work.by_cell[1], size)
    kept, log_mu = as_lanes(work.by_cell[2], size), as_lanes(work.by_cell[3], size)
    weights, score = as_lanes(work.by_cell[4], size), as_lanes(work.by_cell[5], size)
    free, beta = as_lanes(work.by_term[0], k * WIDTH), as_lanes(work.by_term[1], k * WIDTH)
    factor = as_lanes(work.factor, k * k * WIDTH)

    is_blind = zero_like(y) > 0.0
    if _drop_unseen(used, free, y, kept, beta):
        for cell in range(len(y)):
            weights[cell] = kept[cell]
        add_supersets(weights)
        is_blind = _factorise(used, free, weights, factor, 1e-9)

    for cell in range(len(y)):  # the start: weighted least squares on the log counts
        weights[cell] = kept[cell] * (y[cell] + 0.3)
        score[cell] = weights[cell] * log(y[cell] + 0.3)
    add_supersets(weights)
    add_supersets(score)
    _factorise(used, free, weights, factor, LOST_PIVOT)
    _solve(used, factor, score, beta)
    _predict(used, beta, log_mu)

    verdict = where(is_blind, UNIDENTIFIABLE, NONEXISTENT)
    moving, close = where(is_blind, 0.0, 1.0), larger(CLOSE, weights[0] * 1e-16)
    for _ in range(MOST_STEPS):
        for cell in range(len(y)):
            weights[cell] = where(kept[cell] > 0.0, exp(log_mu[cell]), 0.0)
            score[cell] = y[cell] - weights[cell]
        add_supersets(weights)
        add_supersets(score)
        moving = where(_factorise(used, free, weights, factor, LOST_PIVOT), 0.0, moving)
        distance = _solve(used, factor, score, beta)
        _predict(used, beta, change)
        rise = fall = zero_like(y)
        for cell in range(len(y)):
            rise = larger(rise, kept[cell] * change[cell])
            fall = smaller(fall, kept[cell] * change[cell])
        stride = SAFE_RISE / larger(rise, SAFE_RISE)
        for cell in range(len(y)):
            log_mu[cell] += where(moving > 0.0, stride * change[cell], 0.0)
        verdict = where((moving > 0.0) & (distance < close) & (fall > -0.5), VALID, verdict)
        moving = where(distance >= close, moving, 0.0)
        if not anywhere(moving > 0.0):
            break

    deviance = zero_like(y)
    for cell in range(len(y)):
        deviance += where(kept[cell] > 0.0, exp(log_mu[cell]) - y[cell], 0.0)
        deviance += where(y[cell] > 0.0, y[cell] * (log(y[cell]) - log_mu[cell]), 0.0)
    is_settled = (verdict == VALID) | (distance < close)
    change[DEVIANCE] = where(is_settled, larger(2.0 * deviance, 0.0), math.nan)
    change[LOG_MISSED], change[VERDICT] = log_mu[0], verdict


@kernel
def fit_models(
    tables: Floats,
    terms: Ints,
    models: Bytes,
    table_of: Ints,
    model_of: Ints,
    work: Work,
    results: Floats,
) -> None:
    """Each job is one of the `tables` (tables, cells) under one of the `models` (models, terms).

    The first of the `terms` is the intercept. Jobs go fastest beside others with the same terms.
    The deviance of a model whose estimate does not exist is its limit, or else NaN.
    """
    for first in range(0, len(results), WIDTH):
        last, k = min(first + WIDTH, len(results)) - 1, 0
        for j in range(len(terms)):
            is_used = False
            for lane in range(WIDTH):
                has = models[model_of[min(first + lane, last)], j]
                work.by_term[0, k * WIDTH + lane] = has
                is_used |= has > 0
            work.used[k] = terms[j]
            k += is_used
        for lane in range(WIDTH):
            table = tables[table_of[min(first + lane, last)]]
            for cell in range(len(table)):
                work.by_cell[0, cell * WIDTH + lane] = table[cell]
        _fit_lanes(work, work.used[:k])
        for job in range(first, last + 1):
            for column in range(results.shape[1]):
                results[job, column] = work.by_cell[1, column * WIDTH + job - first]
