"""The conditional likelihood where each individual has parameters of its own, and known states.

Individuals are the last axis of every array, a block at a time, so that each loop vectorises.
Two backward recursions share one form, b_t = base_t + weight_t · ψ_t b_{t+1}. With no base,
and the chance of each symbol as weight, α·b_1 is the chance of the history. With p as base
and 1 − p as weight it is 1 − ρ, the chance of being caught at all.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..paper.chain import Asked
from ..runtime.elementary import log
from ..runtime.jit import Bytes, Floats, Ints, Places, step, summing

BLOCK = 256  # individuals
UNMARKED, MARKED, GONE = 0, 1, 2
HISTORY, EVER = 0, 1  # the two recursions


class IndividualHistories(NamedTuple):
    codes: Bytes  # (T, rows)
    status: Bytes  # (T, rows): UNMARKED, MARKED or GONE, before each occasion
    freq: Floats
    stratum: Places
    replicate_start: Ints
    lookup: Places  # (distinct parameters, strata): where each is in the table


class Individuals(NamedTuple):
    rows: IndividualHistories
    p: Places  # which of the distinct parameters each is, like the next three
    c: Places
    psi: Places  # (T − 1, R, R)
    alpha: Places
    natural: Floats  # (distinct parameters, BLOCK)
    d_natural: Floats
    is_fixed: NDArray[np.bool_]  # (distinct parameters,): the same constant for everyone
    onward: Floats  # (T, R, BLOCK), like the next three: ψ_t b_{t+1}
    weight: Floats
    slope: Floats  # of the weight, in the chance of capture
    backward: Floats  # b
    forward: Floats  # (2, R, BLOCK)
    chances: Floats  # (2, BLOCK): of the HISTORY, and of EVER being caught


@step
def _backward(x: Individuals, first: int, n: int, which: int) -> None:
    natural, (n_occasions, n_states) = x.natural, x.p.shape
    for t in range(n_occasions - 1, -1, -1):
        codes, status = x.rows.codes[t, first:], x.rows.status[t, first:]
        for r in range(n_states):
            onward, weight, slope = x.onward[t, r], x.weight[t, r], x.slope[t, r]
            start = 1.0 if t == n_occasions - 1 and which == HISTORY else 0.0
            for i in range(n):
                onward[i] = start
            for s in range(n_states if t + 1 < n_occasions else 0):
                move, later = natural[x.psi[t, r, s]], x.backward[t + 1, s]
                for i in range(n):
                    onward[i] += move[i] * later[i]
            unmarked, marked, here = natural[x.p[t, r]], natural[x.c[t, r]], x.backward[t, r]
            if which == EVER:
                for i in range(n):
                    weight[i] = 1.0 - unmarked[i]
                    here[i] = unmarked[i] + weight[i] * onward[i]
                continue
            for i in range(n):
                sign = np.int32(codes[i] == r + 1) - np.int32(codes[i] == 0)
                slope[i] = np.int32(sign * (status[i] != GONE))
            for i in range(n):
                capture = unmarked[i] + np.float64(status[i] == MARKED) * (marked[i] - unmarked[i])
                weight[i] = np.float64(codes[i] == 0) + slope[i] * capture
            for i in range(n):
                here[i] = weight[i] * onward[i]
    chance = x.chances[which]
    for i in range(n):
        chance[i] = 0.0
    for r in range(n_states):
        alpha, start_in = natural[x.alpha[r]], x.backward[0, r]
        for i in range(n):
            chance[i] += alpha[i] * start_in[i]


@step
def _add_product(total: Floats, a: Floats, b: Floats, n: int) -> None:
    for i in range(n):
        total[i] += a[i] * b[i]


@step
def _forward(x: Individuals, first: int, n: int, which: int) -> None:
    """Add the gradient of freq·ln(chance) that `_backward` just found; subtract that of EVER."""
    natural, d_natural, (n_occasions, n_states) = x.natural, x.d_natural, x.p.shape
    freq, chance, sign = x.rows.freq[first:], x.chances[which], -1.0 if which == EVER else 1.0
    d_chance = x.forward[1, 0]
    for i in range(n):
        d_chance[i] = sign * freq[i] / chance[i]
    for r in range(n_states):
        _add_product(d_natural[x.alpha[r]], d_chance, x.backward[0, r], n)
        here, alpha = x.forward[0, r], natural[x.alpha[r]]
        for i in range(n):
            here[i] = d_chance[i] * alpha[i]
    for t in range(n_occasions):
        now, later, status = x.forward[t & 1], x.forward[1 - (t & 1)], x.rows.status[t, first:]
        for s in range(n_states):
            for i in range(n):
                later[s, i] = 0.0
        for r in range(n_states):
            here, onward, slope, weight = now[r], x.onward[t, r], x.slope[t, r], x.weight[t, r]
            d_unmarked, d_marked = d_natural[x.p[t, r]], d_natural[x.c[t, r]]
            if which == EVER:
                for i in range(n):
                    d_unmarked[i] += here[i] * (1.0 - onward[i])
            elif x.p[t, r] == x.c[t, r]:
                for i in range(n):
                    d_unmarked[i] += here[i] * slope[i] * onward[i]
            else:
                for i in range(n):
                    d_capture = here[i] * slope[i] * onward[i]
                    d_unmarked[i] += d_capture * np.float64(status[i] == UNMARKED)
                    d_marked[i] += d_capture * np.float64(status[i] == MARKED)
            for i in range(n):
                here[i] *= weight[i]
            for s in range(n_states if t + 1 < n_occasions else 0):
                move = x.psi[t, r, s]
                if not x.is_fixed[move]:
                    _add_product(d_natural[move], here, x.backward[t + 1, s], n)
                _add_product(later[s], here, natural[move], n)


@summing
def _log_ratios(freq: Floats, history: Floats, ever: Floats, n: int) -> float:
    value = 0.0
    for i in range(n):
        value += freq[i] * log(history[i] / ever[i])
    return value


@step
def log_individuals(
    x: Individuals, table: Floats, d_table: Floats, missed: Floats, asked: Asked
) -> float:
    """Return Σ ln(Pr(history)/(1 − ρ)). Adds its gradient to `d_table`, and fills each stratum's
    f0."""
    rows, ever = x.rows, x.chances[EVER]
    begin, end = rows.replicate_start[asked.replicate], rows.replicate_start[asked.replicate + 1]
    value = 0.0
    for g in range(len(missed)):
        missed[g] = 0.0
    for first in range(begin, end, BLOCK):
        n, stratum, freq = min(BLOCK, end - first), rows.stratum[first:], rows.freq[first:]
        for column in range(len(rows.lookup)):
            places = rows.lookup[column]
            for i in range(n if first == begin or not x.is_fixed[column] else 0):
                x.natural[column, i] = table[places[stratum[i]]]
                x.d_natural[column, i] = 0.0
        for which in range(2):
            _backward(x, first, n, which)
            if asked.with_gradient:
                _forward(x, first, n, which)
        if asked.with_value:
            value += _log_ratios(freq, x.chances[HISTORY], ever, n)
        for i in range(n):
            missed[stratum[i]] += freq[i] * max(1.0 - ever[i], 0.0) / ever[i]
        for column in range(len(rows.lookup)):
            places = rows.lookup[column]
            for i in range(n if asked.with_gradient and not x.is_fixed[column] else 0):
                d_table[places[stratum[i]]] += x.d_natural[column, i]
    return value
