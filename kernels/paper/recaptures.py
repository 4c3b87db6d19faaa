"""From one capture to the next: the paper's Q^C and O (section 3.1), and their reverse sweep.

A cohort is those released on one occasion t1. For it `q_c[wait, s, r]` is Q^C_{t1,t2}(r, s),
where t2 = t1 + 1 + wait. Then O = Q^C·c_{t2}(s). A cohort is followed only as far as its last
recapture, and only through the hidden states from which it can be caught again.

Where c and ψ do not change with time only the length of a wait matters. Then every release is
moved to the first occasion, and there is one cohort.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import ONE, Ints, Places, inlined
from ..runtime.lanes import Numbers, anywhere, dot, smaller, where
from .chain import HUGE, LOG_HUGE, STEEPEST, TINY, Cells, Chain
from .moves import add_slopes, carry, carry_back, spread


class Recaptures(NamedTuple):
    """The recaptures that happened, in order of cohort and wait. Each is a cell."""

    cohort_start: Ints  # (cohorts + 1,): the cell at which each begins
    wait: Ints  # (cells,), like the next two unused for first and last captures
    released: Places  # r
    caught: Places  # s


class BetweenCaptures(NamedTuple):
    q_c: Numbers  # (longest wait, returning states, R), divided by exp(`log_scale`)
    log_scale: Numbers  # (longest wait, R)
    missed: Numbers  # like `q_c`: those not caught then
    d_q_c: Numbers  # (2, returning states, R)
    capture: Numbers  # (longest wait, R): c at the end of each wait
    d_capture: Numbers  # (R,)
    row: Numbers  # (hidden,)


@inlined
def fill_recaptures(
    chain: Chain, x: Numbers, listed: Recaptures, cohort: int, work: BetweenCaptures, cells: Cells
) -> None:
    """Fill one cohort's cells of O. It must have some."""
    q_c, log_scale, missed, row = work.q_c, work.log_scale, work.missed, work.row
    o, (_, n_returning, n_states) = cells.chance, q_c.shape
    begin, end = listed.cohort_start[cohort], listed.cohort_start[cohort + 1]
    for r in range(n_states):
        for s in range(len(row)):
            row[s] = 0.0
        spread(chain.moves, x, cohort, r, 1.0, row)
        for s in range(n_returning):
            q_c[0, s, r] = row[s]
        log_scale[0, r] = 0.0
    for wait in range(listed.wait[end - 1] + 1):
        t, now = cohort + wait, q_c[wait]
        for s in range(n_states):
            work.capture[wait, s] = x[chain.c_index[t + 1, s]]
        if wait == 0:
            continue
        for u in range(n_returning):
            miss = 1.0 - x[chain.c_index[t, u]]
            for r in range(n_states):
                missed[wait - 1, u, r] = q_c[wait - 1, u, r] * miss
        carry(chain.moves, x, t, missed[wait - 1], now)
        for r in range(n_states):
            log_scale[wait, r] = log_scale[wait - 1, r]
            if anywhere(now[r, r] < TINY):  # or else the total cannot be
                total = 0.0
                for s in range(n_returning):
                    total += now[s, r]
                log_scale[wait, r] -= where(total < TINY, LOG_HUGE, 0.0)
                for s in range(n_returning):
                    now[s, r] *= where(total < TINY, HUGE, 1.0)
    for i in range(np.uint64(begin), np.uint64(end)):
        waited, r, s = np.uint64(listed.wait[i]), listed.released[i], listed.caught[i]
        o[i] = q_c[waited, s, r] * work.capture[waited, s]
        cells.log_scale[i] = log_scale[waited, r]


@inlined
def recapture_gradient(
    chain: Chain,
    x: Numbers,
    d_x: Numbers,
    listed: Recaptures,
    cohort: int,
    work: BetweenCaptures,
    d_o: Numbers,
) -> None:
    """Pass the gradient of the cohort that `fill_recaptures` last filled back to `d_x`."""
    q_c, log_scale, missed, d_q_c, capture, d_capture, row = work
    _, n_returning, n_states = q_c.shape
    begin, end = np.uint64(listed.cohort_start[cohort]), np.uint64(listed.cohort_start[cohort + 1])
    longest = listed.wait[end - ONE]
    for s in range(n_returning):
        for r in range(n_states):
            d_q_c[longest & 1, s, r] = 0.0
    for wait in range(longest, -1, -1):
        t, now, caught = cohort + wait, q_c[wait], capture[wait]
        d_now, d_before = d_q_c[wait & 1], d_q_c[1 - (wait & 1)]
        for s in range(n_states):
            d_capture[s] = 0.0
        while end > begin and listed.wait[end - ONE] == wait:
            end -= ONE
            released, state = listed.released[end], listed.caught[end]
            d_now[state, released] += d_o[end] * caught[state]
            d_capture[state] += d_o[end] * now[state, released]
        for s in range(n_states):
            d_x[chain.c_index[t + 1, s]] += d_capture[s]
        if wait == 0:
            break
        for r in range(n_states):
            rescaled = log_scale[wait, r] < log_scale[wait - 1, r]
            if anywhere(rescaled):
                for s in range(n_returning):
                    steeper = smaller(d_now[s, r] * HUGE, STEEPEST)
                    d_now[s, r] = where(rescaled, steeper, d_now[s, r])
        carry_back(chain.moves, x, d_x, t, missed[wait - 1], d_now, d_before)
        for u in range(n_returning):
            d_x[chain.c_index[t, u]] -= dot(d_before[u], q_c[wait - 1, u], n_states)
            miss = 1.0 - x[chain.c_index[t, u]]
            for r in range(n_states):
                d_before[u, r] *= miss
    for r in range(n_states):
        for s in range(len(row)):
            row[s] = d_q_c[0, s, r] if s < n_returning else 0.0
        add_slopes(chain.moves, d_x, cohort, r, 1.0, row)
