"""Counting histories that are in memory, in fixed chunks."""

from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.counts import Counts
from .._data.histories import distinct
from .._frozen import FrozenMap
from .._reading.meaning.records import Records, check_unsampled, unsampled_occasions
from .._reading.meaning.schedule import CATCHES, FREQUENCIES, Schedule
from .._reading.options import Options
from .._reading.sources import object_records
from .._reading.tables import arrays, frames
from .._threads import map_chunks

CHUNK_CELLS = 2**23


def _chunks(n_rows: int, n_occasions: int, n_states: int) -> list[slice]:
    # A chunk must hold enough rows to outweigh clearing and adding its tables.
    rows = max(CHUNK_CELLS, 8 * (n_occasions * n_states) ** 2) // n_occasions
    pieces = -(-max(n_rows, 1) // rows)
    rows = -(-max(n_rows, 1) // pieces)
    return [slice(piece * rows, (piece + 1) * rows) for piece in range(pieces)]


def count_array(
    array: NDArray[Any], freq: Any, options: Options, threads: int | None = None, first_row: int = 0
) -> Counts:
    """Count an array with every state known. Unless `states` is given, R is its largest code."""
    n_rows, n_occasions = array.shape
    weights = arrays.checked_freq(freq, n_rows)
    options.require_occasions(n_occasions)
    unsampled = unsampled_occasions(options, n_occasions)

    def count_chunk(rows: slice) -> Counts:
        start = first_row + rows.start
        block, highest = arrays.byte_codes(array[rows], start)
        states = options.states or tuple(str(r + 1) for r in range(max(highest, 1)))
        part = None if weights is None else weights[rows]
        if unsampled:
            ones = np.ones(len(block), np.int64) if part is None else part
            check_unsampled(block, ones, unsampled, lambda row: f"Row {start + row + 1}")
        return Counts._of_codes(block, part, states, start)

    chunks = _chunks(n_rows, n_occasions, len(options.states or "1"))
    counts = reduce(add, map_chunks(count_chunk, chunks, threads))
    counts._set(unsampled=tuple(unsampled), _schedule=Schedule().settled(options, n_occasions))
    return counts


def count_records(records: Records, threads: int | None = None, keep: bool = False) -> Counts:
    """Count checked histories. Unknown states, or `keep`, keep the distinct histories instead."""
    codes, states = records.codes, records.states or ("1",)
    extras: dict[str, Any] = {"_n_dropped": records.n_dropped, "_notes": records.notes}
    extras |= {"_schedule": records.schedule, "reading": FrozenMap(records.reading)}
    if records.schedule.holds == FREQUENCIES:
        times = np.count_nonzero(codes, axis=1)
        f = np.bincount(times, records.freq, codes.shape[1] + 1)[1:].astype(np.int64)
        return Counts._of(("1",), None, f, (), **extras | {"_schedule": Schedule()})
    if records.schedule.holds == CATCHES:
        extras["_f"], keep = None, False
    if records.unknown or keep:
        kept = distinct(records)
        stateless = Counts._of_codes(np.minimum(kept.codes, 1), kept.freq, ("1",))
        extras |= {"unknown": records.unknown, "n_lost": stateless.n_lost, "_uncertain": kept}
        return Counts._of(records.states, None, stateless.f, records.unsampled, **extras)
    chunks = _chunks(len(codes), codes.shape[1], len(states))
    parts = map_chunks(
        lambda at: Counts._of_codes(codes[at], records.freq[at], states), chunks, threads
    )
    counts = reduce(add, parts)
    counts._set(unsampled=records.unsampled, **extras)
    return counts if records.states else only_seen(counts)


def only_seen(counts: Counts) -> Counts:
    """Without the states in which nobody was caught."""
    seen = np.flatnonzero(counts._arrivals.any(axis=0))
    if len(seen) == len(counts.states):
        return counts
    statistics = counts.z[:, seen], counts.n[:, :, seen[:, None], seen], counts.v[:, seen]
    states = tuple(counts.states[r] for r in seen)
    return Counts._of(states, statistics, counts.f, counts.unsampled, **counts._extras())


def settled(counts: Counts) -> Counts:
    """The sum of parts counted with `keep`: as z, n and v after all, if no state was unknown."""
    if counts._uncertain is None or counts.unknown:
        return counts
    records = replace(counts._uncertain, n_dropped=counts._n_dropped, notes=counts._notes)
    records = replace(records, schedule=counts._schedule, reading=counts.reading)
    return count_records(records)


def count_object(
    data: Any, freq: Any, options: Options, threads: int | None, first_row: int = 0
) -> Counts:
    keep = options.unknown is not None
    if not (keep or options.looks_at_rows or frames.is_frame(data := frames.as_frame(data))):
        array = arrays.numeric_array(data)
        if array is not None:
            return count_array(array, freq, options, threads, first_row)
    return count_records(object_records(data, freq, {}, options, threads, keep=()), threads, keep)
