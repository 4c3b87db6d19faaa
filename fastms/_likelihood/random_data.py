"""Random data from given parameters. Cohorts split by multinomials, so cost does not follow N."""

from collections.abc import Mapping

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from .._errors import ModelError
from .._frozen import Codes, Floats, Ints
from .._model.parameters.declarations import DELTA, MISREAD, PSI, P
from .paper import Recursions

MOST_CELLS = 3 * 10**8  # distinct histories × occasions


def _split(rng: np.random.Generator, cohorts: Ints, chances: Floats) -> Ints:
    return rng.multinomial(cohorts, chances / chances.sum(axis=-1, keepdims=True))


def draw_counts(
    cells: Recursions,
    sizes: Ints,
    rng: np.random.Generator,
    loss: Floats | None = None,
    with_frequencies: bool = False,
    first: Ints | None = None,
) -> tuple[Ints, Ints, Ints, Ints]:
    """Return z, n, v and f for populations of the given `sizes`, each with a first axis for the
    size.

    `loss` (T, R) is the chance of loss on capture. For f, cohorts are also split by their
    captures so far; otherwise f is left at zero. `first` (T, R) is z, if that is not random.
    """
    n_occasions, n_states = cells.zeta.shape
    n_sets, tracked = len(sizes), n_occasions if with_frequencies else 1
    if first is None:
        z = _split(rng, sizes, np.append(cells.zeta, cells.rho))[:, :-1]
    else:
        z = np.tile(first.ravel(), (n_sets, 1))
    z = z.reshape(n_sets, n_occasions, n_states)
    n = np.zeros((n_sets, n_occasions, n_occasions, n_states, n_states), dtype=np.int64)
    v = np.zeros((n_sets, n_occasions - 1, n_states), dtype=np.int64)
    f = np.zeros((n_sets, n_occasions), dtype=np.int64)
    arrivals = np.zeros((n_sets, tracked + 1, n_occasions, n_states), dtype=np.int64)
    arrivals[:, 0] = z
    for t in range(n_occasions - 1):
        depth = min(t + 1, tracked)
        released = arrivals[:, :depth, t]
        if loss is not None and loss[t].any():
            released = released - rng.binomial(released, loss[t])
        later = cells.o[t, t + 1 :].transpose(1, 0, 2).reshape(n_states, -1)
        fates = _split(rng, released, np.column_stack([later, cells.chi[t]]))
        recaught = fates[..., :-1].reshape(n_sets, depth, n_states, -1, n_states)
        n[:, t, t + 1 :] = recaught.sum(axis=1).transpose(0, 2, 1, 3)
        v[:, t] = fates[..., -1].sum(axis=1)
        arrivals[:, with_frequencies : depth + with_frequencies, t + 1 :] += recaught.sum(axis=2)
        if with_frequencies:
            f[:, :depth] += fates[..., -1].sum(axis=2)
    if with_frequencies:
        f += arrivals[:, :-1, -1].sum(axis=2)
    return z, n, v, f


def draw_histories(
    natural: Mapping[str, Floats],
    stratum: Ints,
    sizes: Ints,
    rng: np.random.Generator,
    loss: Floats | None = None,
    first: tuple[Ints, Ints] | None = None,
) -> tuple[Codes, Ints, Ints]:
    """Return the distinct histories of several cohorts: codes, signed counts, and each row's
    cohort.

    Cohort i has `sizes[i]` individuals with the parameters `natural[...][stratum[i]]`.
    `loss` (T,) is the chance of loss on capture. All-zero histories are left out.
    `first` is the occasion and symbol of each cohort's first capture, if that is not random.
    """
    p, c, psi, delta, misread = (natural[k] for x in (P, PSI, DELTA, MISREAD) for k in x.arrays)
    _, n_occasions, n_states = p.shape
    cohort, count = np.arange(len(sizes)), sizes
    belief = natural["alpha"][stratum]  # the chance of each state, given the history so far
    marked = lost = np.zeros(len(sizes), dtype=bool)
    steps = []
    for t in range(n_occasions):
        if len(count) * (n_occasions + 8 * n_states) > MOST_CELLS:
            raise ModelError(
                "These settings give too many distinct histories to hold in memory. Lower N, or "
                "use `study`, which draws the counts alone."
            )
        g = stratum[cohort]
        capture = np.where(marked[:, None], c[g, t], p[g, t]) * ~lost[:, None]
        recorded = delta[:, t, None, :] * misread.transpose(0, 2, 1)
        emission = np.hstack([recorded, 1 - delta[:, t, None, :]])  # (strata, symbol, state)
        chances = _times(belief * capture, emission.transpose(0, 2, 1), g)
        chances = np.column_stack([(belief * (1 - capture)).sum(axis=1), chances])
        if first is not None:
            due = np.where(first[0][cohort] == t, first[1][cohort], 0)
            chances[~marked] = np.eye(chances.shape[1])[due[~marked]]
        draws = _split(rng, count, chances)
        parent, symbol = np.nonzero(draws)
        count, lost = draws[parent, symbol], lost[parent]
        if loss is not None and loss[t] > 0:
            gone = rng.binomial(count * (symbol > 0), loss[t])
            fates = np.column_stack([count - gone, gone])
            row, fate = np.nonzero(fates)
            parent, symbol = parent[row], symbol[row]
            count, lost = fates[row, fate], lost[row] | (fate > 0)
        is_new = (symbol > 0) & ~marked[parent]
        cohort, marked, capture = cohort[parent], marked[parent] | (symbol > 0), capture[parent]
        steps.append((parent, symbol.astype(np.uint8)))
        if t + 1 < n_occasions:
            g = stratum[cohort]
            seen = np.where(symbol[:, None] > 0, capture * emission[g, symbol - 1], 1 - capture)
            belief = belief[parent] * seen + 1e-300
            if first is not None:
                belief[is_new] = natural["released"][g[is_new], symbol[is_new] - 1]
            belief = _times(belief / belief.sum(axis=1, keepdims=True), psi[:, t], g)
    row = np.flatnonzero(marked)
    freq, cohort = np.where(lost, -count, count)[row], cohort[row]
    codes = np.empty((len(row), n_occasions), dtype=np.uint8)
    for t, (parents, symbols) in reversed(list(enumerate(steps))):
        codes[:, t], row = symbols[row], parents[row]
    return codes, freq, cohort


def _times(rows: Floats, matrices: Floats, stratum: Ints) -> Floats:
    """Return each row times its own stratum's matrix."""
    if len(matrices) == 1:
        return rows @ matrices[0]  # type: ignore[no-any-return]
    return np.einsum("ir,irs->is", rows, matrices[stratum])  # type: ignore[no-any-return]


def frequency_chances(alpha: Floats, p: Floats, spread: Floats, n_occasions: int) -> Floats:
    """Return (T + 1,): the chance of 0..T captures under a mixture."""
    j = np.arange(n_occasions + 1)
    log_ways = gammaln(n_occasions + 1) - gammaln(j + 1) - gammaln(n_occasions - j + 1)
    chances = np.zeros(n_occasions + 1)
    for weight, mean, phi in zip(alpha, p, spread, strict=True):
        if phi == 0:
            log_history = xlogy(j, mean) + xlog1py(n_occasions - j, -mean)
        else:
            factors = np.maximum(np.array([[mean], [1 - mean], [1]]) * (1 - phi), 1e-300)
            logs = np.log(factors + j[:-1] * phi).cumsum(axis=1)
            hits, misses, either = np.pad(logs, [(0, 0), (1, 0)])
            log_history = hits + misses[::-1] - either[-1]
        chances += weight * np.exp(log_ways + log_history)
    return chances
