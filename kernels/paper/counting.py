"""One pass over the histories: the sufficient statistics of the paper's section 3.1.

A capture on occasion t (from 0) in state r (from 1) is the event t·R + r, and event 0
lies between one history and the next. So `pairs[0, event]` is z, `pairs[earlier, later]`
is n, and `pairs[event, 0]` counts last captures.

The kernels take `cells`, the rows end to end, and pass a few rows at a time through any
`buffer`. Unsigned indices spare Numba's test for negative ones.
"""

import numpy as np
from numpy.typing import NDArray

from ..runtime.jit import Bytes, Ints, inlined, kernel, step

BUFFER = 4096  # entries; more than the most occasions
WIDEST = 8  # occasions in a stretch
MOST_BITS = 16  # occasions, for a whole history of one state to be one number
Shorts = NDArray[np.uint16]


@step
def _largest(cells: Bytes) -> np.uint8:
    largest = np.uint8(0)
    for i in range(len(cells)):
        largest = max(largest, cells[i])
    return largest


@kernel
def count_pairs(
    cells: Bytes,
    freq: Ints | None,
    n_states: int,
    tables: tuple[Ints, Ints, Ints],
    buffer: Shorts,
) -> bool:
    """Add the histories to the tables; return whether every code was valid.

    freq : (rows,) individuals per row, negative if lost on the last capture; None for 1
    tables : successive events (TR + 1, TR + 1); losses by event (TR + 1,); and individuals
        by their number of captures (T + 1,)
    """
    pairs, lost, times = tables
    n_occasions = len(times) - 1
    one = np.uint64(1)
    at_a_time = (BUFFER - 1) // (n_occasions + 1)
    buffer[0] = 0
    for first in range(0, len(cells) // n_occasions, at_a_time):
        block = cells[first * n_occasions : (first + at_a_time) * n_occasions]
        if _largest(block) > n_states:
            return False
        end = one
        for row in range(len(block) // n_occasions):
            start = end
            for t in range(n_occasions):
                code = np.uint64(block[np.uint64(row * n_occasions + t)])
                # Captures are unpredictable, so always write, and move on only after one.
                buffer[end] = np.uint64(t * n_states) + code
                end += np.uint64(code != 0)
            times[end - start] += 1 if freq is None else abs(freq[first + row])
            if freq is not None:
                lost[buffer[end - one]] -= min(freq[first + row], 0)
            buffer[end] = 0
            end += one
        owner = np.uint64(first)
        for i in range(one, end):
            pairs[buffer[i - one], buffer[i]] += 1 if freq is None else abs(freq[owner])
            owner += np.uint64(buffer[i] == 0)
    return True


@inlined
def _as_bits(cells: Bytes, first: np.uint64) -> np.uint64:
    """Return the bits of eight cells of 0 or 1. Read as one integer, one product moves them all to
    its top byte."""
    word = np.uint64(0)
    for i in range(8):
        word |= np.uint64(cells[first + np.uint64(i)]) << np.uint64(8 * i)
    return word * np.uint64(0x0102040810204080) >> np.uint64(56)


@kernel
def count_histories(cells: Bytes, n_occasions: int, tally: Ints) -> bool:
    """With one state: add each history to `tally` (2^T,), at the number that has bit t set if it
    was caught on occasion t. The last MOST_BITS cells are read but not counted. Returns whether
    every code was valid."""
    u, n_rows = np.uint64, (len(cells) - MOST_BITS) // n_occasions
    for first in range(0, n_rows, BUFFER):
        n = min(BUFFER, n_rows - first)
        block = cells[first * n_occasions : (first + n) * n_occasions + MOST_BITS]
        if _largest(block) > 1:
            return False
        for row in range(n):
            start = u(row * n_occasions)
            bits = _as_bits(block, start) | _as_bits(block, start + u(8)) << u(8)
            tally[bits & u(len(tally) - 1)] += 1
    return True


@kernel
def count_stretches(
    cells: Bytes,
    n_states: int,
    digits: tuple[int, tuple[np.uint16, ...]],
    summaries: NDArray[np.uint32],
    tables: tuple[Ints, Ints, Ints],
    buffer: tuple[Shorts, NDArray[np.uint32]],
) -> bool:
    """Count without a branch on any cell: read each row as a few stretches, each one number.

    The last WIDEST cells are read but not counted. Returns whether every code was valid.

    digits : the occasions in a stretch, and what each of WIDEST cells is worth in its number
    summaries : (2, possible) a byte each for a stretch's first and last event and its captures.
        The second row is for a history's last stretch, which may run into the next history.
    tables : flattened, successive events in different stretches, and last captures before the
        last stretch; how often each stretch occurs (places, possible); and individuals by their
        number of captures. If one stretch is the whole row, only the second is filled.
    buffer : (BUFFER,) and (3, BUFFER)
    """
    (pairs, tally, times), (width, worth), (numbers, by_row) = tables, digits, buffer
    found, last, captures = by_row[0], by_row[1], by_row[2]
    n_places, n_occasions, u, u32 = len(tally), len(times) - 1, np.uint64, np.uint32
    n_rows, n_events = (len(cells) - WIDEST) // n_occasions, u32(n_occasions * n_states + 1)
    for first in range(0, n_rows, BUFFER // n_occasions):
        n = min(BUFFER // n_occasions, n_rows - first)
        block = cells[first * n_occasions : (first + n) * n_occasions + WIDEST]
        if _largest(block) > n_states:
            return False
        for i in range(u(n * n_occasions)):  # from every cell, because that vectorises
            number = np.uint16(0)
            for digit in range(WIDEST):
                number = np.uint16(number + worth[digit] * block[i + u(digit)])
            numbers[i] = number
        for place in range(n_places):
            is_last, later, seen = u32(place == n_places - 1), u32(place > 0), tally[place]
            shift, summary_of = u32(place * width * n_states), summaries[is_last]
            for row in range(u(n)):
                number = numbers[row * u(n_occasions) + u(place * width)]
                seen[number] += 1
                found[row] = summary_of[number]
            for row in range(u(n if n_places > 1 else 0)):
                summary, before = found[row], u32(last[row] * later)
                some = u32(summary != 0)
                # Other empty stretches count in the corner of `pairs`, which has no meaning.
                found[row] = (some | is_last) * before * n_events + some * shift + (summary & 255)
                last[row] = max(before, u32(some * shift + (summary >> 8 & 255)))
                captures[row] = captures[row] * later + (summary >> 16)
            for row in range(u(n * later)):
                pairs[found[row]] += 1
        for row in range(u(n if n_places > 1 else 0)):
            times[captures[row]] += 1
    return True
