"""Up to the first capture: the paper's ζ and ρ (section 3.1), and their reverse sweep.

`unseen[t, r]` is Σ_u α(u)(1 − p_1(u)) Q^P_{1,t}(u, r): the chance of being in state r
on occasion t, not yet caught. Then ζ_t(r) = unseen[t, r]·p_t(r) and
ρ = Σ_r unseen[T, r](1 − p_T(r)).
"""

from typing import NamedTuple

from ..runtime.elementary import log_or_log1p
from ..runtime.jit import step
from ..runtime.lanes import Number, Numbers, smaller, where, zero_like
from .chain import HUGE, LOG_HUGE, STEEPEST, TINY, Cells, Chain, Zeros
from .moves import add_slopes, mean, spread


class BeforeCapture(NamedTuple):
    unseen: Numbers  # (T, hidden), divided by exp(`log_scale`)
    log_scale: Numbers  # (T,)
    d_unseen: Numbers  # (T, hidden)

    @classmethod
    def made_by(cls, zeros: Zeros, chain: Chain) -> "BeforeCapture":
        return cls(
            zeros(*chain.p_index.shape), zeros(len(chain.p_index)), zeros(*chain.p_index.shape)
        )


@step
def log_never_caught(chain: Chain, x: Numbers, work: BeforeCapture, cells: Cells) -> Number:
    """Fill the cells of ζ; return ln ρ."""
    unseen, log_scale, zeta = work.unseen, work.log_scale, cells.chance
    n_occasions, n_hidden = unseen.shape
    for r in range(n_hidden):
        unseen[0, r] = x[chain.alpha_index[r]]
    chance_caught = chance_missed = scale = zero_like(x)
    for t in range(n_occasions):
        log_scale[t] = scale
        for r in range(chain.n_states):
            zeta[t * chain.n_states + r] = unseen[t, r] * x[chain.p_index[t, r]]
            cells.log_scale[t * chain.n_states + r] = scale
        chance_missed = 0.0
        for r in range(n_hidden):
            chance_caught += unseen[t, r] * x[chain.p_index[t, r]]
            chance_missed += unseen[t, r] * (1.0 - x[chain.p_index[t, r]])
        if t + 1 == n_occasions:
            break
        factor = where(chance_missed < TINY, HUGE, 1.0)
        scale -= where(chance_missed < TINY, LOG_HUGE, 0.0)
        for s in range(n_hidden):
            unseen[t + 1, s] = 0.0
        for r in range(n_hidden):
            staying_unseen = unseen[t, r] * (1.0 - x[chain.p_index[t, r]]) * factor
            spread(chain.moves, x, t, r, staying_unseen, unseen[t + 1])
    from_zeta = (scale == 0.0) & (chance_missed > 0.5)  # near 1, ρ is known best from 1 − Σζ
    return log_or_log1p(from_zeta, chance_missed, -chance_caught) + scale


@step
def first_capture_gradient(
    chain: Chain, x: Numbers, d_x: Numbers, work: BeforeCapture, d_zeta: Numbers, missed: Number
) -> None:
    """Pass `d_zeta` (T × R) back to `d_x`, with the gradient of f0 ln ρ."""
    unseen, log_scale, d_unseen = work
    n_occasions, n_hidden = unseen.shape
    final = n_occasions - 1
    rho = 0.0
    for r in range(n_hidden):
        rho += unseen[final, r] * (1.0 - x[chain.p_index[final, r]])
    d_rho = where(missed > 0.0, missed / rho, 0.0)
    from_zeta = (log_scale[final] == 0.0) & (rho > 0.5)
    d_any_capture = where(from_zeta, -d_rho, 0.0)
    for t in range(final, -1, -1):
        factor = where(log_scale[min(t + 1, final)] < log_scale[t], HUGE, 1.0)
        for r in range(n_hidden):
            p = x[chain.p_index[t, r]]
            if t == final:
                d_missed = where(from_zeta, 0.0, d_rho)
            else:
                staying_unseen = unseen[t, r] * (1.0 - p) * factor
                d_missed = mean(chain.moves, x, t, r, d_unseen[t + 1])
                add_slopes(chain.moves, d_x, t, r, staying_unseen, d_unseen[t + 1])
            d_missed = smaller(d_missed * factor, STEEPEST)
            d_caught = d_any_capture
            if r < chain.n_states:
                d_caught += d_zeta[t * chain.n_states + r]
            d_x[chain.p_index[t, r]] += unseen[t, r] * (d_caught - d_missed)
            d_unseen[t, r] = d_caught * p + d_missed * (1.0 - p)
    for r in range(n_hidden):
        d_x[chain.alpha_index[r]] += d_unseen[0, r]
