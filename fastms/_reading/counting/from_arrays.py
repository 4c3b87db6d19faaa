"""Counting histories that are in memory, in fixed chunks."""

from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from ..._data.combining import add
from ..._data.counting import count_records, row_chunks
from ..._data.data import Data
from ..._data.options import Options
from ..._data.schedule import Schedule
from ..._threads import map_chunks
from ..containers import arrays, frames
from ..meaning.symbols import check_unsampled, unsampled_occasions
from ..sources import object_records


def count_array(
    array: NDArray[np.generic],
    freq: object,
    options: Options,
    threads: int | None = None,
    first_row: int = 0,
) -> Data:
    """Count an array with every state known. Unless `states` is given, R is its largest code."""
    n_rows, n_occasions = array.shape
    weights = arrays.checked_freq(freq, n_rows)
    options.require_occasions(n_occasions)
    unsampled = unsampled_occasions(options, n_occasions)

    def count_chunk(rows: slice) -> Data:
        start = first_row + rows.start
        block, highest = arrays.byte_codes(array[rows], start)
        states = options.states or tuple(str(r + 1) for r in range(max(highest, 1)))
        part = None if weights is None else weights[rows]
        if unsampled:
            ones = np.ones(len(block), np.int64) if part is None else part
            check_unsampled(block, ones, unsampled, lambda row: f"Row {start + row + 1}")
        return Data.of_codes(block, part, states, start)

    chunks = row_chunks(n_rows, n_occasions, len(options.states or "1"))
    counts = reduce(add, map_chunks(count_chunk, chunks, threads))
    schedule = Schedule().settled(options, n_occasions)
    return replace(counts, unsampled=tuple(unsampled), schedule=schedule)


def settled(counts: Data) -> Data:
    """Reduce kept histories to z, n and v, if every state is known."""
    if counts.records is None or counts.unknown:
        return counts
    return count_records(counts.records)


def count_object(
    data: object, freq: object, options: Options, threads: int | None, first_row: int = 0
) -> Data:
    keep = options.unknown is not None
    if not (keep or options.looks_at_rows):
        data = frames.as_frame(data)
        array = None if frames.is_frame(data) else arrays.numeric_array(data)
        if array is not None:
            return count_array(array, freq, options, threads, first_row)
    return count_records(object_records(data, freq, {}, options, threads, keep=()), threads, keep)
