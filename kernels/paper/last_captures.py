"""After the last capture: the paper's χ (section 3.1), and its reverse sweep.

χ_T(r) = 1, and χ_t(r) = Σ_s ψ_t(r, s)(1 − c_{t+1}(s)) χ_{t+1}(s). Each state has a scale of its
own, since those that are cut off from one another can be far apart.
"""

import math
from typing import NamedTuple

from ..runtime.elementary import exp
from ..runtime.jit import step
from ..runtime.lanes import Numbers, anywhere, larger, smaller, where, zero_like
from .chain import HUGE, LOG_HUGE, STEEPEST, TINY, Cells, Chain
from .moves import add_slopes, mean, spread


class AfterCapture(NamedTuple):
    chi: Numbers  # (T, hidden), divided by exp(`log_scale`)
    log_scale: Numbers  # (T, hidden)
    d_chi: Numbers  # (T, hidden)
    missed: Numbers  # (hidden,): (1 − c)χ on the next occasion
    shift: Numbers  # (hidden,): the ratio of each one's scale to that of the origin in hand
    onward: Numbers  # (hidden,): `missed` on the origin's scale
    d_onward: Numbers


@step
def _rescale(chain: Chain, x: Numbers, work: AfterCapture, t: int, r: int) -> None:
    """Give state r the scale of the likeliest that it leads to, and fill `shift` and `onward`."""
    later, missed, psi = work.log_scale[t + 1], work.missed, work.onward
    for s in range(len(missed)):
        psi[s] = 0.0
    spread(chain.moves, x, t, r, 1.0, psi)
    scale = zero_like(x) - math.inf
    for s in range(len(missed)):
        own = later[s] - where(missed[s] < TINY, LOG_HUGE, 0.0)
        scale = where(psi[s] * missed[s] > 0.0, larger(scale, own), scale)
    work.log_scale[t, r] = scale = where(scale > -math.inf, scale, 0.0)
    for s in range(len(missed)):
        work.shift[s] = smaller(exp(later[s] - scale), 2 * HUGE)
        work.onward[s] = missed[s] * work.shift[s]


@step
def fill_last_captures(chain: Chain, x: Numbers, work: AfterCapture, cells: Cells) -> int:
    """Fill the cells of χ. Returns how many of the first occasions needed a scale."""
    chi, log_scale, missed = work.chi, work.log_scale, work.missed
    n_occasions, n_hidden = chi.shape
    n_scaled = 0
    for r in range(n_hidden):
        chi[n_occasions - 1, r] = 1.0
        log_scale[n_occasions - 1, r] = 0.0
    for t in range(n_occasions - 2, -1, -1):
        for s in range(n_hidden):
            missed[s] = (1.0 - x[chain.c_index[t + 1, s]]) * chi[t + 1, s]
            log_scale[t, s] = 0.0
            if not n_scaled and anywhere((missed[s] < TINY) & (missed[s] > 0.0)):
                n_scaled = t + 1
        for r in range(n_hidden):
            if n_scaled:
                _rescale(chain, x, work, t, r)
            chi[t, r] = mean(chain.moves, x, t, r, work.onward if n_scaled else missed)
    for t in range(n_occasions):
        for r in range(chain.n_states):
            cells.chance[(n_occasions + t) * chain.n_states + r] = chi[t, r]
            cells.log_scale[(n_occasions + t) * chain.n_states + r] = log_scale[t, r]
    return n_scaled


@step
def last_capture_gradient(
    chain: Chain, x: Numbers, d_x: Numbers, work: AfterCapture, d_cells: Numbers, n_scaled: int
) -> None:
    """Pass the gradient of the cells of χ back to `d_x`."""
    chi, d_chi, missed = work.chi, work.d_chi, work.missed
    n_occasions, n_hidden = chi.shape
    for r in range(n_hidden):
        d_chi[0, r] = 0.0
    for t in range(n_occasions - 1):
        for r in range(chain.n_states):
            d_chi[t, r] += d_cells[(n_occasions + t) * chain.n_states + r]
        for s in range(n_hidden):
            missed[s] = (1.0 - x[chain.c_index[t + 1, s]]) * chi[t + 1, s]
            d_chi[t + 1, s] = 0.0
        for r in range(n_hidden):
            if t >= n_scaled:
                add_slopes(chain.moves, d_x, t, r, d_chi[t, r], missed)
                spread(chain.moves, x, t, r, d_chi[t, r], d_chi[t + 1])
                continue
            _rescale(chain, x, work, t, r)
            add_slopes(chain.moves, d_x, t, r, d_chi[t, r], work.onward)
            for s in range(n_hidden):  # a lane without a scale must round as it does above
                work.d_onward[s] = where(work.shift[s] == 1.0, d_chi[t + 1, s], 0.0)
            spread(chain.moves, x, t, r, d_chi[t, r], work.d_onward)
            for s in range(n_hidden):
                shifted = d_chi[t + 1, s] + work.d_onward[s] * work.shift[s]
                d_chi[t + 1, s] = where(work.shift[s] == 1.0, work.d_onward[s], shifted)
        for s in range(n_hidden):
            d_missed = smaller(d_chi[t + 1, s], STEEPEST)
            d_x[chain.c_index[t + 1, s]] -= d_missed * chi[t + 1, s]
            d_chi[t + 1, s] = d_missed * (1.0 - x[chain.c_index[t + 1, s]])
