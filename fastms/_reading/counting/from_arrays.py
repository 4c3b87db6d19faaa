"""Counting histories that are in memory, in fixed chunks."""

import math
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from ..._data import grids
from ..._data.combining import add
from ..._data.data import Data
from ..._data.held import DistinctHistories, Frequencies, Statistics
from ..._data.options import Options
from ..._data.rows import distinct
from ..._data.schedule import CATCHES, FREQUENCIES, Schedule
from ..._errors import InputError
from ..._threads import map_chunks
from ..containers import arrays, frames
from ..meaning.records import NOT_SOUGHT, Records, check_unsampled, unsampled_occasions
from ..sources import object_records

CHUNK_CELLS = 2**23


def _chunks(n_rows: int, n_occasions: int, n_states: int) -> list[slice]:
    # A chunk must hold enough rows to outweigh clearing and adding its tables.
    most_rows = max(CHUNK_CELLS, 8 * (n_occasions * n_states) ** 2) // n_occasions
    n_chunks = math.ceil(max(n_rows, 1) / most_rows)
    rows = math.ceil(max(n_rows, 1) / n_chunks)
    return [slice(chunk * rows, (chunk + 1) * rows) for chunk in range(n_chunks)]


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

    chunks = _chunks(n_rows, n_occasions, len(options.states or "1"))
    counts = reduce(add, map_chunks(count_chunk, chunks, threads))
    schedule = Schedule().settled(options, n_occasions)
    return replace(counts, unsampled=tuple(unsampled), schedule=schedule)


def count_records(records: Records, threads: int | None = None, keep: bool = False) -> Data:
    """Count checked histories. Unknown states, or `keep`, keep the distinct histories instead."""
    if NOT_SOUGHT in records.covariates:
        raise InputError(
            "Counts cannot keep a '.' that only some individuals have. Fit the histories."
        )
    codes, freq, states = records.cells, records.freq, records.states or ("1",)
    if records.schedule.holds == FREQUENCIES:
        times = np.count_nonzero(codes, axis=1)
        f = np.bincount(times, freq, codes.shape[1] + 1)[1:].astype(np.int64)
        counts = Data.of_records(records, Frequencies(f))
        return replace(counts, states=("1",), unsampled=(), schedule=Schedule(), n_lost=0)
    if records.unknown or (keep and records.schedule.holds != CATCHES):
        kept = distinct(records)
        return Data.of_records(kept, DistinctHistories(kept.codes, kept.freq))

    def count_chunk(rows: slice) -> Data:
        return Data.of_codes(grids.whole(codes[rows]), freq[rows], states)

    chunks = _chunks(len(freq), codes.shape[1], len(states))
    statistics = reduce(add, map_chunks(count_chunk, chunks, threads)).held
    counts = Data.of_records(records, statistics).with_schedule(records.schedule)
    return counts if records.states else only_seen(replace(counts, states=states))


def only_seen(counts: Data) -> Data:
    """Without the states in which nobody was caught."""
    whole = counts.require_statistics()
    seen = np.flatnonzero(whole.caught.any(axis=0))
    if len(seen) == len(counts.states):
        return counts
    held = Statistics(
        whole.z[:, seen], whole.n[:, :, seen[:, None], seen], whole.v[:, seen], whole.f
    )
    return replace(counts, held=held, states=tuple(counts.states[r] for r in seen))


def settled(counts: Data) -> Data:
    """The sum of parts counted with `keep`: as z, n and v after all, if no state was unknown."""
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
