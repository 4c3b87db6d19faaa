"""The multi-state log-likelihood from sufficient statistics, callable from `@njit` code."""

import math
from typing import NamedTuple

import numpy as np

from .chain import Asked, Chain
from .families import log_seen, log_unseen
from .jit import ONE, Floats, kernel, step
from .known_states import KnownStates, with_scratch
from .moves import MANY_STATES, Dense, Listed, Moves
from .population import expected_missed, log_caught_at_all, log_with_missed
from .recaptures import Recaptures

__all__ = ["log_likelihood", "workspace"]

Statistics = tuple[Floats, Floats, Floats]  # z, n, v
Parameters = tuple[Floats, Floats, Floats, Floats]  # p, c, psi, alpha


class Workspace(NamedTuple):
    family: KnownStates
    x: Floats
    d_x: Floats


def workspace(n_occasions: int, n_states: int) -> Workspace:
    """Scratch arrays for `log_likelihood`. Each thread needs its own."""
    n_events, n_moves = n_occasions * n_states, n_states**2
    places = np.arange(2 * n_events + (n_occasions - 1) * n_moves + n_states, dtype=np.uint64)
    p, c, psi, alpha = np.split(places, [n_events, 2 * n_events, -n_states])
    moves: Moves = Dense(psi[::n_moves].astype(np.int64), np.zeros((n_states, n_states)))
    if n_states < MANY_STATES:
        states = np.arange(n_states + 1, dtype=np.uint64)
        destination = np.tile(states[:-1], n_states)
        moves = Listed(psi.reshape(-1, n_moves), states * np.uint64(n_states), destination)
    chain = Chain(p.reshape(-1, n_states), c.reshape(-1, n_states), moves, alpha, int(n_states))
    n_cells = 2 * n_events + n_moves * n_occasions * (n_occasions - 1) // 2
    recaptures = Recaptures(
        cohort_start=np.zeros(n_occasions, np.int64),
        wait=np.zeros(n_cells, np.int64),
        released=np.zeros(n_cells, np.uint64),
        caught=np.zeros(n_cells, np.uint64),
    )
    counts = np.zeros((1, n_cells))
    family = with_scratch(chain, recaptures, counts, n_states, lambda *shape: np.zeros(shape))
    return Workspace(family, np.zeros(len(places)), np.zeros(len(places)))


@step
def _list_cells(statistics: Statistics, listed: Recaptures, counts: Floats) -> float:
    """Returns the number caught."""
    z, n, v = statistics
    n_occasions, n_states = z.shape
    caught = 0.0
    for t in range(n_occasions):
        for r in range(n_states):
            caught += z[t, r]
            counts[t * n_states + r] = z[t, r]
            if t < len(v):
                counts[(n_occasions + t) * n_states + r] = v[t, r]
    listed.cohort_start[0] = 2 * z.size
    i = np.uint64(2 * z.size)
    for t1 in range(n_occasions - 1):
        for wait in range(n_occasions - 1 - t1):
            pairs = n[t1, t1 + 1 + wait]
            for r in range(n_states):
                for s in range(n_states):
                    if pairs[r, s] > 0.0:
                        listed.wait[i], listed.released[i], listed.caught[i] = wait, r, s
                        counts[i] = pairs[r, s]
                        i += ONE
        listed.cohort_start[t1 + 1] = i
    return caught


@step
def _copy_in(parameters: Parameters, x: Floats) -> None:
    """In the order of `workspace`."""
    p, c, psi, alpha = parameters
    (n_occasions, n_states), later = p.shape, x[2 * p.size :]
    for t in range(n_occasions):
        for r in range(n_states):
            x[t * n_states + r], x[p.size + t * n_states + r] = p[t, r], c[t, r]
            row = later[(t * n_states + r) * n_states :]
            for s in range(n_states if t < len(psi) else 0):
                row[s] = psi[t, r, s]
    for r in range(n_states):
        later[psi.size + r] = alpha[r]


@step
def _copy_out(x: Floats, parameters: Parameters) -> None:
    p, c, psi, alpha = parameters
    (n_occasions, n_states), later = p.shape, x[2 * p.size :]
    for t in range(n_occasions):
        for r in range(n_states):
            p[t, r], c[t, r] = x[t * n_states + r], x[p.size + t * n_states + r]
            row = later[(t * n_states + r) * n_states :]
            for s in range(n_states if t < len(psi) else 0):
                psi[t, r, s] = row[s]
    for r in range(n_states):
        alpha[r] = later[psi.size + r]


@kernel
def log_likelihood(
    statistics: Statistics,
    size: float,
    parameters: Parameters,
    gradient: Parameters,
    work: Workspace,
    with_gradient: bool,
) -> float:
    """The full log-likelihood at N = `size`, or the conditional one if `size` is NaN.

    statistics : z (T, R), n (T, T, R, R) and v (T − 1, R), as float64
    parameters : p (T, R), c (T, R), psi (T − 1, R, R) and alpha (R,), as float64
    gradient : four arrays shaped like `parameters`, overwritten if `with_gradient`.
        Only directions that keep alpha and the rows of psi summing to 1 have meaning.
    work : from `workspace(T, R)`

    Impossible data, or N < n, give −inf and a zero gradient. Shapes are not checked.
    """
    family, x, d_x = work
    caught = _list_cells(statistics, family.recaptures, family.counts[0])
    _copy_in(parameters, x)
    for i in range(len(d_x)):
        d_x[i] = 0.0
    log_rho = log_unseen(family, x)
    if math.isnan(size):
        missed = expected_missed(caught, log_rho)
        value = -log_caught_at_all(caught, log_rho)
    else:
        missed = size - caught
        value = log_with_missed(caught, missed, log_rho) if missed >= 0.0 else -math.inf
    if math.isfinite(value):
        value += log_seen(family, x, d_x, 0, missed, log_rho, Asked(True, with_gradient, 0))
    if not math.isfinite(value):
        value = -math.inf
        for i in range(len(d_x)):
            d_x[i] = 0.0
    if with_gradient:
        _copy_out(d_x, gradient)
    return value
