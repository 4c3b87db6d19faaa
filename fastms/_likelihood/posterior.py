"""Where individuals were, given their histories. Each gives (T, hidden) expected numbers."""

import numpy as np

from .._frozen import Floats
from .._model.parameters.declarations import Natural


def _shares(x: Floats) -> Floats:
    total = x.sum(axis=-1, keepdims=True)
    return x / np.where(total > 0, total, 1)


def smoothed(first: Floats, emissions: Floats, psi: Floats, weights: Floats) -> Floats:
    """Run the forward–backward algorithm, for rows that each count `weights` (rows, T) times.

    `emissions` is (rows, T, hidden). `first` and `psi` have an axis for the row, or of length 1.
    """

    def through(beliefs: Floats, moves: Floats) -> Floats:
        return beliefs @ moves[0] if len(moves) == 1 else (beliefs[:, None] @ moves)[:, 0]

    forward, backward = np.empty(emissions.shape), np.ones(emissions.shape)
    forward[:, 0] = _shares(first * emissions[:, 0])
    for t in range(1, emissions.shape[1]):
        forward[:, t] = _shares(through(forward[:, t - 1], psi[:, t - 1]) * emissions[:, t])
    for t in range(emissions.shape[1] - 1, 0, -1):
        ahead = backward[:, t] * emissions[:, t]
        backward[:, t - 1] = _shares(through(ahead, psi[:, t - 1].swapaxes(1, 2)))
    return np.einsum("it,ith->th", weights, _shares(forward * backward))  # type: ignore[no-any-return]


def never_caught(chain: Natural, missed: Floats) -> Floats:
    weights = np.broadcast_to(missed[:, None], chain["p"].shape[:2])
    return smoothed(chain["alpha"], 1 - chain["p"], chain["psi"], weights)


def between_captures(
    first: Floats, capture: Floats, psi: Floats, ends: Floats, never: Floats
) -> Floats:
    """Return the expected numbers for rows that start with the chances `first`, on the first
    occasion of `capture`, and are next caught as `ends` (rows, T, R) counts, or `never` (rows,)
    again."""
    n_occasions, n_states = ends.shape[1:]
    ahead, totals = [first], []
    for t in range(n_occasions):
        missed = ahead[t] * (1 - capture[t])
        totals.append(np.maximum(missed.sum(axis=1, keepdims=True), 1e-300))
        ahead.append(missed / totals[t] @ psi[t] if t + 1 < n_occasions else missed / totals[t])
    numbers, back = np.zeros(capture.shape), never[:, None] * np.ones(capture.shape[1])
    for t in reversed(range(n_occasions)):
        back = (back @ psi[t].T if t + 1 < n_occasions else back) * (1 - capture[t]) / totals[t]
        back[:, :n_states] += ends[:, t] / np.maximum(ahead[t][:, :n_states], 1e-200)
        numbers[t] = (ahead[t] * back).sum(axis=0)
    return numbers
