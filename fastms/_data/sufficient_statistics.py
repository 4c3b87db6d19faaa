"""The counting kernels, run over one block of histories."""

import math
from functools import lru_cache
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from fastms.kernels.paper import counting

from .._errors import InputError
from .._frozen import Codes, Ints, Tallies, read_only
from .._limits import MOST_STATES, check_shape

MOST_STRETCHES = 2**15  # possible ones: their tallies must stay in the processor's cache
MANY_ROWS = 2**14  # below this, stretches gain nothing
# For each possible history: with fewer, listing the distinct ones gains nothing.
ROWS_PER_HISTORY = 4
Tables = tuple[Ints, Ints, Ints]


def _count_pairs(codes: Codes, freq: Ints | None, n_states: int) -> Tables | None:
    events = codes.shape[1] * n_states
    pairs, lost = np.zeros((events + 1, events + 1), np.int64), np.zeros(events + 1, np.int64)
    tables = pairs, lost, np.zeros(codes.shape[1] + 1, np.int64)
    # Read-only views keep each kernel to one compiled version.
    cells, weights = read_only(codes.ravel()), None if freq is None else read_only(freq)
    buffer = np.empty(counting.BUFFER, np.uint16)
    return tables if counting.count_pairs(cells, weights, n_states, tables, buffer) else None


@lru_cache(maxsize=8)
def _every_stretch(width: int, used: int, n_states: int) -> tuple[Codes, NDArray[np.uint32]]:
    """Return the first `used` codes of each, in the order of their numbers; and their summaries."""
    digits = np.indices((n_states + 1,) * width, dtype=np.uint8).reshape(width, -1)
    codes = digits[::-1][:used].T.copy()
    events = (np.arange(used) * n_states + codes) * (caught := codes > 0)
    first = events[np.arange(len(codes)), caught.argmax(axis=1)]
    summaries = first + (events.max(axis=1) << 8) + (caught.sum(axis=1) << 16)
    return codes, summaries.astype(np.uint32)


def _count_stretches(codes: Codes, n_states: int) -> Tables | None:
    (n_rows, n_occasions), base = codes.shape, n_states + 1
    widest = min(int(math.log(min(MOST_STRETCHES, n_rows / 16), base)), counting.WIDEST)
    n_stretches = math.ceil(n_occasions / widest)
    width = math.ceil(n_occasions / n_stretches)
    starts = range(0, n_occasions, width)
    whole = _every_stretch(width, width, n_states)
    last = _every_stretch(width, n_occasions - starts[-1], n_states)
    spare = math.ceil(counting.WIDEST / n_occasions)  # rows where a stretch would leave the array
    if (tables := _count_pairs(codes[-spare:], np.ones(spare, np.int64), n_states)) is None:
        return None
    (pairs, lost, times), tally = tables, np.zeros((len(starts), base**width), np.int64)
    if not counting.count_stretches(
        read_only(codes.ravel()[: (n_rows - spare) * n_occasions + counting.WIDEST]),
        n_states,
        (width, tuple(np.uint16(base**i if i < width else 0) for i in range(counting.WIDEST))),
        np.stack([summaries for _, summaries in (whole, last)]),
        (pairs.ravel(), tally, times),
        (np.empty(counting.BUFFER, np.uint16), np.empty((3, counting.BUFFER), np.uint32)),
    ):
        return None
    for start, seen in zip(starts, tally, strict=True):
        is_last, at = start == starts[-1], np.flatnonzero(seen)
        stretches, _ = last if is_last else whole
        within, _, captures = cast(Tables, _count_pairs(stretches[at], seen[at], n_states))
        own = slice(1 + start * n_states, start * n_states + len(within))
        pairs[own, own] += within[1:, 1:]
        if start == 0:
            pairs[0, own] += within[0, 1:]
        if is_last:
            pairs[own, 0] += within[1:, 0]
    return pairs, lost, times + captures if len(starts) == 1 else times


def _count_histories(codes: Codes) -> Tables | None:
    """With one state and few occasions, each distinct history need be looked into only once."""
    n_rows, n_occasions = codes.shape
    spare = math.ceil(counting.MOST_BITS / n_occasions)  # rows where a read would leave the array
    cells = read_only(codes.ravel()[: (n_rows - spare) * n_occasions + counting.MOST_BITS])
    tally = np.zeros(2**n_occasions, np.int64)
    if not counting.count_histories(cells, n_occasions, tally):
        return None
    seen = np.flatnonzero(tally > 0)
    in_bytes = seen.astype("<u2").view(np.uint8).reshape(-1, 2)
    distinct = np.unpackbits(in_bytes, bitorder="little").reshape(len(seen), -1)[:, :n_occasions]
    freq = np.append(tally[seen], np.ones(spare, np.int64))
    return _count_pairs(np.vstack([distinct, codes[-spare:]]), freq, 1)


def _count(codes: Codes, freq: Ints | None, n_states: int) -> Tables | None:
    """Return None if some code is invalid."""
    n_rows, n_occasions = codes.shape
    if freq is not None or n_rows < MANY_ROWS:
        return _count_pairs(codes, freq, n_states)
    is_beyond_a_stretch = counting.WIDEST < n_occasions <= counting.MOST_BITS
    if n_states == 1 and is_beyond_a_stretch and n_rows >= ROWS_PER_HISTORY * 2**n_occasions:
        return _count_histories(codes)
    return _count_stretches(codes, n_states)


def sufficient_statistics(
    codes: Codes, freq: Ints | None, n_states: int, first_row: int = 0
) -> tuple[Tables, Ints, int]:
    """Return z, n and v; how many were caught 0..T times; and how many were lost on capture."""
    n_occasions = codes.shape[1]
    check_shape(n_occasions, n_states)
    if (tables := _count(codes, freq, n_states)) is None:
        raise invalid_code(codes, first_row, n_states)
    pairs, lost, times = tables
    z = pairs[0, 1:].reshape(n_occasions, n_states).copy()
    n = pairs[1:, 1:].reshape(n_occasions, n_states, n_occasions, n_states).transpose(0, 2, 1, 3)
    v = (pairs[1:, 0] - lost[1:]).reshape(n_occasions, n_states)[:-1]
    return (z, n.copy(), v), times, int(lost[1:].sum())


def pooled_states(z: Tallies, n: Tallies, v: Tallies) -> tuple[Tallies, Tallies, Tallies]:
    return z.sum(-1, keepdims=True), n.sum((-2, -1), keepdims=True), v.sum(-1, keepdims=True)


def invalid_code(block: NDArray[Any], first_row: int, highest: int) -> InputError:
    row, t = np.argwhere(~np.isin(block, np.arange(highest + 1)))[0]
    return InputError(
        f"Row {first_row + row + 1}, occasion {t + 1} holds {block[row, t]}. An array takes 0 for "
        f"not caught and 1 to {highest} for the states (the limit is {MOST_STATES} states)."
    )
