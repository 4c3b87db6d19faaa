"""The naive peer: a compiled forward algorithm, one history at a time.

It is written as a careful user would write it: no allocation in the loop, emissions from a
table, and one logarithm per history unless underflow is near.
"""

import math

import numba
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

Floats = NDArray[np.float64]


@numba.njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract"})
def loglik(
    codes: NDArray[np.uint8],
    freq: Floats,
    size: float,
    p: Floats,
    c: Floats,
    psi: Floats,
    alpha: Floats,
) -> float:
    """The full log-likelihood. `codes` ends with the all-zero history, whose count is N − n."""
    n_occasions, n_states = p.shape
    emit = np.zeros((n_occasions, 2, n_states + 1, n_states))
    for t in range(n_occasions):
        for r in range(n_states):
            emit[t, 0, 0, r], emit[t, 0, r + 1, r] = 1 - p[t, r], p[t, r]
            emit[t, 1, 0, r], emit[t, 1, r + 1, r] = 1 - c[t, r], c[t, r]
    belief, moved = np.empty(n_states), np.empty(n_states)
    caught = freq[:-1].sum()
    value = math.lgamma(size + 1) - math.lgamma(size - caught + 1)
    for i in range(len(codes)):
        for s in range(n_states):
            belief[s] = alpha[s] * emit[0, 0, codes[i, 0], s]
        marked, log_scale, total = min(codes[i, 0], 1), 0.0, 0.0
        for t in range(1, n_occasions):
            total = 0.0
            for s in range(n_states):
                arriving = 0.0
                for r in range(n_states):
                    arriving += belief[r] * psi[t - 1, r, s]
                moved[s] = arriving * emit[t, marked, codes[i, t], s]
                total += moved[s]
            factor = 1.0
            if total < 1e-100:
                factor, log_scale, total = 1 / total, log_scale + math.log(total), 1.0
            for s in range(n_states):
                belief[s] = moved[s] * factor
            marked = max(marked, min(codes[i, t], 1))
        value += (freq[i] if i < len(codes) - 1 else size - caught) * (log_scale + math.log(total))
    return value


def rows(codes: NDArray[np.uint8], freq: Floats | None = None) -> tuple[NDArray[np.uint8], Floats]:
    """The arguments of `loglik`, with the all-zero history added."""
    counts = np.ones(len(codes)) if freq is None else freq
    return np.vstack([codes, np.zeros_like(codes[:1])]), np.append(counts, 0.0)


def distinct(codes: NDArray[np.uint8]) -> tuple[NDArray[np.uint8], Floats]:
    keys = codes @ (int(codes.max()) + 1) ** np.arange(codes.shape[1])
    _, first, freq = np.unique(keys, return_index=True, return_counts=True)
    return codes[first], freq.astype(np.float64)


@numba.njit(cache=True)
def _mh(theta: Floats, codes: NDArray[np.uint8], freq: Floats, n_states: int) -> float:
    n_occasions = codes.shape[1]
    p, psi = np.empty((n_occasions, n_states)), np.ones((n_occasions - 1, n_states, n_states))
    alpha = np.ones(n_states)
    k = 1 + n_states
    for r in range(n_states):
        p[:, r] = 1 / (1 + math.exp(-theta[1 + r]))
        for s in range(n_states):
            if s != r:
                psi[:, r, s] = math.exp(theta[k])
                k += 1
        psi[:, r] /= psi[0, r].sum()
    alpha[1:] = np.exp(theta[k:])
    return -loglik(codes, freq, freq.sum() + math.exp(theta[0]), p, p, psi, alpha / alpha.sum())


def start(n_caught: float, n_states: int) -> Floats:
    """ln f0, logit p, the moves and α: a sensible guess that knows nothing of the truth."""
    moves = n_states * (n_states - 1)
    return np.array(
        [math.log(n_caught / 5)] + [-1.0] * n_states + [-1.5] * moves + [0.0] * (n_states - 1)
    )


def fit_mh(codes: NDArray[np.uint8], n_states: int, merged: bool = False) -> float:
    """N under Mh, by SciPy with numerical gradients; over the distinct histories if `merged`."""
    histories = rows(*distinct(codes)) if merged else rows(codes)
    found = minimize(_mh, start(len(codes), n_states), (*histories, n_states), method="L-BFGS-B")
    return len(codes) + math.exp(found.x[0])
