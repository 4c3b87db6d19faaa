"""Histories in memory become z, n and v, in fixed chunks."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import reduce

import numpy as np

from .._errors import InputError, UnevenDotsError
from .._threads import map_chunks
from . import grids
from .combining import add, are_equal
from .data import Data
from .held import DistinctHistories, Frequencies, Statistics
from .needs import Needs
from .recall import Recall
from .records import NOT_SOUGHT, Records
from .rows import distinct
from .schedule import CATCHES, FREQUENCIES, Schedule

CHUNK_CELLS = 2**23


def row_chunks(n_rows: int, n_occasions: int, n_states: int) -> list[slice]:
    # A chunk must hold enough rows to outweigh clearing and adding its tables.
    most_rows = max(CHUNK_CELLS, 8 * (n_occasions * n_states) ** 2) // n_occasions
    n_chunks = math.ceil(max(n_rows, 1) / most_rows)
    rows = math.ceil(max(n_rows, 1) / n_chunks)
    return [slice(chunk * rows, (chunk + 1) * rows) for chunk in range(n_chunks)]


def count_records(records: Records, threads: int | None = None, keep: bool = False) -> Data:
    """Count checked histories. Unknown states, or `keep`, keep the distinct histories instead."""
    if NOT_SOUGHT in records.covariates:
        raise UnevenDotsError(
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

    chunks = row_chunks(len(freq), codes.shape[1], len(states))
    statistics = reduce(add, map_chunks(count_chunk, chunks, threads)).held
    counts = Data.of_records(records, statistics).with_schedule(records.schedule)
    return counts if records.states else only_seen(replace(counts, states=states))


def only_seen(counts: Data) -> Data:
    """Return the counts without the states in which nobody was caught."""
    whole = counts.require_statistics()
    seen = np.flatnonzero(whole.caught.any(axis=0))
    if len(seen) == len(counts.states):
        return counts
    held = Statistics(
        whole.z[:, seen], whole.n[:, :, seen[:, None], seen], whole.v[:, seen], whole.f
    )
    return replace(counts, held=held, states=tuple(counts.states[r] for r in seen))


def counted(data: Data, threads: int | None = None) -> Data:
    return count_records(data.require_records(), threads) if data.has_rows else data


def captures_counted(data: Data) -> Data:
    """Count the captures, whatever dots individuals have of their own, which counts for a
    likelihood refuse."""
    return counted(data.changed(covariates={}) if data.has_rows else data)


FEW_CAUGHT = 20_000  # histories this few cost little to keep
MOST_KINDS = 300_000  # of history: with more, no model of individual differences is quick


def with_histories(data: Data, threads: int | None, most_kinds: float = MOST_KINDS) -> Data:
    """Return the same data with their histories, if those are at hand and not of too many kinds."""
    n_kinds = min(data.n_caught, (len(data.states) + 1) ** min(data.n_occasions, 20))
    if data.recall is None or n_kinds > most_kinds:
        return data
    with suppress(InputError):  # saved counts have none
        again: Data | None = data.recall.histories()
        if again and again.has_rows and are_equal(counted(again, threads), data):
            return again
    return data  # the source is gone, or has changed since


def as_needed(data: Data, needs: Needs, threads: int | None) -> Data:
    """Count many histories once, unless the models need them. Return anything else unchanged."""
    is_wanted = needs.histories or needs.histories_if_cheap
    has_parts = data.periods or data.schedule.sessions or NOT_SOUGHT in data.columns
    if not data.has_rows or is_wanted or has_parts:
        return data
    is_small = len(data.require_records().freq) <= FEW_CAUGHT
    if is_small:
        return data
    size = math.prod(data.require_records().cells.shape)
    return replace(counted(data, threads), recall=Recall(data, size=size))
