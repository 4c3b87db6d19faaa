"""One pass over the histories: the sufficient statistics of the paper's section 3.1.

A capture on occasion t (from 0) in state r (from 1) is the event t·R + r, and event 0
is "not caught yet". So `pairs[0, event]` is z, and `pairs[earlier, later]` is n.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import Ints, kernel

ALL_VALID = -1
RELEASED, LOST = 0, 1


@kernel
def count_pairs(
    codes: NDArray[Any], freq: Ints | None, n_states: int, pairs: Ints, last: Ints, times: Ints
) -> int:
    """Add the histories to the tables; return the first invalid row, or ALL_VALID.

    codes : (rows, T) integers, 0 for not caught and 1..R for a state
    freq : (rows,) individuals per row, negative if lost on the last capture; None for 1
    pairs : (TR + 1, TR + 1) successive events. Column 0 collects misses and means nothing.
    last : (2, TR + 1) last events, of the RELEASED and the LOST
    times : (T + 1,) individuals by their number of captures
    """
    # Unsigned indices spare Numba's test for negative ones, and negative codes become huge.
    highest = np.uint64(n_states)
    zero = np.uint64(0)
    for row in range(codes.shape[0]):
        signed = 1 if freq is None else freq[row]
        weight = abs(signed)
        previous = zero
        first_event = zero
        captures = zero
        for t in range(codes.shape[1]):
            code = np.uint64(np.int64(codes[row, t]))
            if code > highest:
                return row
            # Whether an animal is caught is unpredictable, so mask instead of branching.
            caught = np.uint64(code != zero)
            event = (first_event + code) * caught
            pairs[previous, event] += weight
            previous = max(previous, event)
            captures += caught
            first_event += highest
        last[LOST if signed < 0 else RELEASED, previous] += weight
        times[captures] += weight
    return ALL_VALID


@kernel
def tally_histories(
    codes: NDArray[Any], n_states: int, occasions: tuple[int, ...], tally: Ints
) -> int:
    """Count each whole history, read as a number in base R + 1, in `tally` ((R + 1)^T,).

    Only the length of `occasions` matters: it makes T a constant, and the loop unrolls.
    Returns the first invalid row, or ALL_VALID.
    """
    base = np.uint64(n_states + 1)
    for row in range(codes.shape[0]):
        number = np.uint64(0)
        for t in range(len(occasions)):
            code = np.uint64(np.int64(codes[row, t]))
            if code >= base:
                return row
            number = number * base + code
        tally[number] += 1
    return ALL_VALID
