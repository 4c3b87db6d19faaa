"""The paper's section 3.1 in plain NumPy, in its own order and symbols. Read this first.

There are T occasions and R states. The parameters are α (R,), the shares in each state at first;
ψ (T − 1, R, R), the transition probabilities; and p and c (T, R), the probabilities of a first
capture and of a recapture. Occasions and states count from 0.

A fit runs the same steps compiled, with their gradient, in `kernels/paper/`:

    z, n and v   counting.py         Q^C and O   recaptures.py      Σ ln Pr(history) known_states.py
    ζ and ρ      first_captures.py   χ           last_captures.py   the terms in N   population.py

`by_stratum`, in `kernels/objective/evaluation.py`, adds Σ ln Pr(history) and the terms in N.
`tests/likelihood/test_paper.py` checks the kernels against this page.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, xlogy

from .._frozen import Codes, Floats


def statistics(histories: Codes, n_states: int) -> tuple[Floats, Floats, Floats]:
    """Count z, n and v. In a history, 0 is no capture and 1 to R are the states."""
    n_occasions = histories.shape[1]
    z = np.zeros((n_occasions, n_states))  # first caught at t in r
    n = np.zeros((n_occasions, n_occasions, n_states, n_states))  # at t1 in r, next at t2 in s
    v = np.zeros((n_occasions, n_states))  # last caught at t in r
    for history in histories:
        t = np.flatnonzero(history)
        r = history[t] - 1
        z[t[0], r[0]] += 1
        n[t[:-1], t[1:], r[:-1], r[1:]] += 1
        v[t[-1], r[-1]] += 1
    return z, n, v[:-1]


@dataclass(frozen=True, eq=False)
class Recursions:
    """The quantities of the paper's section 3.1. Pairs are indexed [t1, t2, r, s]."""

    q_p: Floats  # (T, T, R, R): from r at t1 to s at t2, unmarked and missed in between
    q_c: Floats  # the same for a marked individual
    zeta: Floats  # (T, R): first caught at t in r
    o: Floats  # (T, T, R, R): released at t1 in r, next caught at t2 in s
    chi: Floats  # (T, R): released at t in r, never caught again
    rho: float  # never caught


def _q(capture: Floats, psi: Floats) -> Floats:
    """Return Q^P or Q^C, as `capture` is p or c.

    Q_{t,t+1} = ψ_t, and Q_{t1,t2+1} = Q_{t1,t2} diag(1 − capture_{t2}) ψ_{t2}.
    """
    n_occasions, n_states = capture.shape
    q = np.zeros((n_occasions, n_occasions, n_states, n_states))  # by t2, then t1
    missed_and_moved = (1 - capture[:-1, :, None]) * psi
    for t in range(1, n_occasions):
        earlier = q[t - 1, : t - 1].reshape(-1, n_states)  # all t1 at once
        np.matmul(earlier, missed_and_moved[t - 1], out=q[t, : t - 1].reshape(-1, n_states))
        q[t, t - 1] = psi[t - 1]
    return q.swapaxes(0, 1)


def run_recursions(chain: Mapping[str, Floats], n_states: int | None = None) -> Recursions:
    """Find Q, ζ, O, χ and ρ. If `n_states` is given, nobody can be caught in any further state."""
    p, c, psi, alpha = chain["p"], chain["c"], chain["psi"], chain["alpha"]
    q_p, q_c = _q(p, psi), _q(c, psi)

    unseen = alpha * (1 - p[0]) @ q_p[0]  # in state r on occasion t, and not caught before
    unseen[0] = alpha
    zeta = unseen * p
    o = q_c * c[:, None, :]
    chi = q_c[:, -1] @ (1 - c[-1])
    chi[-1] = 1.0
    rho = float(unseen[-1] @ (1 - p[-1]))

    seen = slice(n_states)
    return Recursions(q_p, q_c, zeta[:, seen], o[..., seen, seen], chi[:, seen], rho)


def log_likelihood(z: Floats, n: Floats, v: Floats, x: Recursions, size: float | None) -> float:
    """Return ℓ at N = `size`; or, if that is None, ℓ conditional on being caught."""
    caught = z.sum()
    of_histories = xlogy(z, x.zeta).sum() + xlogy(n, x.o).sum() + xlogy(v, x.chi[:-1]).sum()
    if size is None:
        return float(of_histories - caught * np.log1p(-x.rho))
    missed = size - caught
    return float(of_histories + gammaln(size + 1) - gammaln(missed + 1) + xlogy(missed, x.rho))
