"""The multi-state log-likelihood from sufficient statistics, callable from `@njit` code."""

import math

import numpy as np

from .families.interface import log_seen, log_unseen
from .paper.chain import Asked, Cells, Chain
from .paper.first_captures import BeforeCapture
from .paper.known_states import KnownStates
from .paper.last_captures import AfterCapture
from .paper.moves import MANY_STATES, Dense, Listed, Moves
from .paper.population import expected_missed, log_caught_at_all, log_with_missed
from .paper.recaptures import BetweenCaptures, Recaptures
from .runtime.jit import ONE, Floats, Ints, Places, inlined, kernel

__all__ = ["log_likelihood", "workspace"]

Statistics = tuple[Floats, Floats, Floats]  # z, n, v
Parameters = tuple[Floats, Floats, Floats, Floats]  # p, c, psi, alpha

# Few arrays, in a plain tuple: on each call from Python, Numba would take longer to read the types
# of a whole `KnownStates` than to find a small likelihood. `_family` gives them their names.
Workspace = tuple[Places, Places, Ints, Floats, Floats, Floats]
FIRST, DESTINATION, RELEASED, CAUGHT = range(4)  # rows of its `states`
PSI_START, COHORT_START, WAIT = range(3)  # of its `integers`
X, D_X, COUNTS = range(3)  # of its `vectors`


def workspace(n_occasions: int, n_states: int) -> Workspace:
    """Return scratch arrays for `log_likelihood`. Each thread needs its own."""
    n_events, n_moves = n_occasions * n_states, n_states**2
    n_cells = 2 * n_events + n_moves * n_occasions * (n_occasions - 1) // 2
    n_parameters = 2 * n_events + n_states + (n_occasions - 1) * n_moves
    places = np.arange(n_parameters, dtype=np.uint64)  # in x: of p, c, α and ψ
    states = np.zeros((4, max(n_cells, n_moves)), np.uint64)
    states[FIRST, : n_states + 1] = np.arange(n_states + 1) * n_states
    states[DESTINATION, :n_moves] = np.tile(np.arange(n_states), n_states)
    integers = np.zeros((3, n_cells), np.int64)
    integers[PSI_START, : n_occasions - 1] = places[2 * n_events + n_states :: n_moves]
    vectors = np.zeros((7, max(n_cells, n_parameters)))
    by_time = np.zeros((8, max(n_occasions, 6), n_states))
    by_wait = np.zeros((4, max(n_occasions, 2), n_states, n_states))
    return places, states, integers, vectors, by_time, by_wait


@inlined
def _family(work: Workspace, moves: Moves, n_occasions: int, n_states: int) -> KnownStates:
    places, states, integers, vectors, by_time, by_wait = work
    by_state, rows = places.reshape(-1, n_states), by_time[7]
    p, c, alpha = by_state[:n_occasions], by_state[n_occasions:], by_state[2 * n_occasions]
    cohort_start = integers[COHORT_START, :n_occasions]
    return KnownStates(
        Chain(p, c, moves, alpha, n_states),
        Recaptures(cohort_start, integers[WAIT], states[RELEASED], states[CAUGHT]),
        vectors[COUNTS : COUNTS + 1],
        Cells(chance=vectors[3], log_scale=vectors[4], d_chance=vectors[5]),
        BeforeCapture(unseen=by_time[0, :n_occasions], log_scale=vectors[6], d_unseen=by_time[1]),
        BetweenCaptures(
            q_c=by_wait[0],
            log_scale=by_time[2],
            missed=by_wait[1],
            d_q_c=by_wait[2],
            capture=by_time[3],
            d_capture=rows[0],
            row=rows[1],
        ),
        AfterCapture(
            chi=by_time[4, :n_occasions],
            log_scale=by_time[5],
            d_chi=by_time[6],
            missed=rows[2],
            shift=rows[3],
            onward=rows[4],
            d_onward=rows[5],
        ),
    )


@inlined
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


@inlined
def _copy_in(parameters: Parameters, x: Floats) -> None:
    """Copy the parameters in, in the order of `workspace`."""
    p, c, psi, alpha = parameters
    (n_occasions, n_states), later = p.shape, x[2 * p.size + len(alpha) :]
    for t in range(n_occasions):
        for r in range(n_states):
            x[t * n_states + r], x[p.size + t * n_states + r] = p[t, r], c[t, r]
            row = later[(t * n_states + r) * n_states :]
            for s in range(n_states if t < len(psi) else 0):
                row[s] = psi[t, r, s]
    for r in range(n_states):
        x[2 * p.size + r] = alpha[r]


@inlined
def _copy_out(x: Floats, parameters: Parameters) -> None:
    p, c, psi, alpha = parameters
    (n_occasions, n_states), later = p.shape, x[2 * p.size + len(alpha) :]
    for t in range(n_occasions):
        for r in range(n_states):
            p[t, r], c[t, r] = x[t * n_states + r], x[p.size + t * n_states + r]
            row = later[(t * n_states + r) * n_states :]
            for s in range(n_states if t < len(psi) else 0):
                psi[t, r, s] = row[s]
    for r in range(n_states):
        alpha[r] = x[2 * p.size + r]


@inlined
def _evaluate(
    family: KnownStates, statistics: Statistics, size: float, x: Floats, d_x: Floats, asked: Asked
) -> float:
    caught = _list_cells(statistics, family.recaptures, family.counts[0])
    log_rho = log_unseen(family, x)
    if math.isnan(size):
        missed = expected_missed(caught, log_rho)
        value = -log_caught_at_all(caught, log_rho)
    else:
        missed = size - caught
        value = log_with_missed(caught, missed, log_rho) if missed >= 0.0 else -math.inf
    if math.isfinite(value):
        value += log_seen(family, x, d_x, 0, missed, log_rho, asked)
    return value


@kernel
def log_likelihood(
    statistics: Statistics,
    size: float,
    parameters: Parameters,
    gradient: Parameters,
    work: Workspace,
    with_gradient: bool,
) -> float:
    """Return the full log-likelihood at N = `size`, or the conditional one if `size` is NaN.

    statistics : z (T, R), n (T, T, R, R) and v (T − 1, R), as float64
    parameters : p (T, R), c (T, R), psi (T − 1, R, R) and alpha (R,), as float64
    gradient : four arrays shaped like `parameters`, overwritten if `with_gradient`.
        Only directions that keep alpha and the rows of psi summing to 1 have meaning.
    work : from `workspace(T, R)`

    Impossible data, or N < n, give −inf and a zero gradient. Shapes are not checked.
    """
    places, states, integers, vectors, _, by_wait = work
    n_occasions, n_states = statistics[0].shape
    x, d_x, asked = vectors[X], vectors[D_X, : len(places)], Asked(True, with_gradient, 0)
    _copy_in(parameters, x)
    for i in range(len(d_x)):
        d_x[i] = 0.0
    if n_states < MANY_STATES:
        psi = places[(2 * n_occasions + 1) * n_states :].reshape(n_occasions - 1, n_states**2)
        listed = Listed(psi, states[FIRST], states[DESTINATION])
        few = _family(work, listed, n_occasions, n_states)
        value = _evaluate(few, statistics, size, x, d_x, asked)
    else:
        many = _family(work, Dense(integers[PSI_START], by_wait[3, 0]), n_occasions, n_states)
        value = _evaluate(many, statistics, size, x, d_x, asked)
    if not math.isfinite(value):
        value = -math.inf
        for i in range(len(d_x)):
            d_x[i] = 0.0
    if with_gradient:
        _copy_out(d_x, gradient)
    return value
