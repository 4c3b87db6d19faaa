"""One pass over the histories: the sufficient statistics of the paper's section 3.1.

A capture on occasion t (from 0) in state r (from 1) is the event t·R + r, and event 0
lies between one history and the next. So `pairs[0, event]` is z, `pairs[earlier, later]`
is n, and `pairs[event, 0]` counts last captures.

Both kernels take `cells`, the rows end to end, and pass a few rows at a time through
`buffer`. Only the length of `occasions` matters: it makes T a constant, so that the loop
over it unrolls. Unsigned indices spare Numba's test for negative ones.
"""

import numpy as np
from numpy.typing import NDArray

from .jit import Bytes, Ints, kernel, step

BUFFER = 4096  # entries; more than the most occasions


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
    occasions: tuple[int, ...] | None,
    tables: tuple[Ints, Ints, Ints],
    buffer: NDArray[np.uint16],
) -> bool:
    """Add the histories to the tables; return whether every code was valid.

    freq : (rows,) individuals per row, negative if lost on the last capture; None for 1
    tables : successive events (TR + 1, TR + 1); losses by event (TR + 1,); and individuals
        by their number of captures (T + 1,)
    """
    pairs, lost, times = tables
    n_occasions = len(times) - 1 if occasions is None else len(occasions)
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


@kernel
def tally_histories(
    cells: Bytes, n_states: int, occasions: tuple[int, ...], tally: Ints, buffer: NDArray[np.uint16]
) -> bool:
    """Count each whole history, read as a number in base R + 1, in `tally` ((R + 1)^T,).

    That size must be at most 2^16. Returns whether every code was valid.
    """
    n_occasions, base = len(occasions), np.uint16(n_states + 1)
    for first in range(0, len(cells), BUFFER * n_occasions):
        block = cells[first : first + BUFFER * n_occasions]
        if _largest(block) > n_states:
            return False
        n_rows = len(block) // n_occasions
        for row in range(n_rows):
            number = np.uint16(0)
            for t in range(n_occasions):
                code = np.uint16(block[np.uint64(row * n_occasions + t)])
                number = np.uint16(np.uint16(number * base) + code)
            buffer[row] = number
        for row in range(n_rows):
            tally[buffer[row]] += 1
    return True
