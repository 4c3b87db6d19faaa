"""Reading no more of a source than the models need."""

import math
import os
from contextlib import suppress
from dataclasses import dataclass, replace

from .._data.combining import are_equal
from .._data.data import Data
from .._data.options import parse_options
from .._data.periods import PERIOD
from .._data.recall import Recall
from .._errors import InputError
from .._progress import Advance, no_progress
from .._threads import thread_count
from .counting.from_anything import (
    count,
    count_files,
    counted,
    is_dask,
    is_path,
    read_columns,
    refuse_options,
)
from .meaning.records import NOT_SOUGHT

FEW_CAUGHT, SMALL_FILE = 20_000, 2**15  # histories this few cost little to keep
MOST_KINDS = 300_000  # of history: with more, no model of individual differences is quick


@dataclass(frozen=True)
class Needs:
    """What models ask of the data beyond their counts."""

    histories: bool = False
    columns: tuple[str, ...] = ()
    by: str | None = None  # the column of groups, which is then no state
    # A mixture can do with counts, but needs histories for losses and for the check of closure.
    histories_if_cheap: bool = False
    survival_only: bool = False  # then an individual may have dots of its own


def _can_be_read_again(source: object) -> bool:
    return os.path.isfile(source) if is_path(source) else not is_dask(source)


def _from_memory(data: Data, needs: Needs, threads: int | None) -> Data:
    """Many rows are counted once, here, and not again for each model."""
    is_wanted = needs.histories or needs.histories_if_cheap
    has_parts = data.periods or data.schedule.sessions or NOT_SOUGHT in data.columns
    if not data.has_rows or is_wanted or has_parts:
        return data
    is_small = len(data.require_records().freq) <= FEW_CAUGHT
    if is_small:
        return data
    size = math.prod(data.require_records().cells.shape)
    return replace(counted(data, threads), recall=Recall(data, size=size))


def _counts_or_cheap_histories(
    source: object, needs: Needs, threads: int | None, progress: Advance, options: dict[str, object]
) -> Data:
    """Saved counts, and several files, have no histories to read, and say so by an InputError."""
    if is_path(source) and os.path.isfile(source) and os.path.getsize(source) < SMALL_FILE:
        with suppress(InputError):  # counting will meet any other error too
            return read_columns(source, options, threads, ())
    if is_path(source) and isinstance(options.get("freq"), str | None):
        counts = count_files([source], parse_options(options), threads, progress)
    else:
        others = {name: value for name, value in options.items() if name != "freq"}
        counts = count(source, options.get("freq"), threads, **others)
    is_worth_it = counts.n_lost or counts.n_caught <= FEW_CAUGHT
    if needs.histories_if_cheap and is_worth_it and _can_be_read_again(source):
        with suppress(InputError):
            return read_columns(source, options, threads, ())
    if not _can_be_read_again(source):
        return counts
    size = math.prod(getattr(source, "shape", ()))
    return replace(counts, recall=Recall(source, options, size))


def with_histories(data: Data, threads: int | None) -> Data:
    """The same data with their histories, if those are at hand and not of too many kinds."""
    source = data.recall.source if data.recall else None
    n_kinds = min(data.n_caught, (len(data.states) + 1) ** min(data.n_occasions, 20))
    if data.recall is None or source is None or n_kinds > MOST_KINDS:
        return data
    with suppress(InputError):  # saved counts have none
        if not isinstance(source, Data):
            source = read_columns(source, data.recall.options, threads, ())
        if source.has_rows and are_equal(counted(source, threads), data):  # or it has changed since
            return source
    return data


def load(
    source: object,
    needs: Needs,
    threads: int | None = None,
    progress: Advance = no_progress,
    /,
    **options: object,
) -> Data:
    if threads is not None:
        thread_count(threads)  # which refuses a bad number, even where the data are few
    if isinstance(source, Data):
        refuse_options(options)
        return _from_memory(source, needs, threads)
    in_periods = options.get("period") is not None or options.get("periods") is not None
    is_piped = isinstance(source, str) and source == "-"
    if not (needs.histories or in_periods or (needs.survival_only and is_piped)):
        try:
            return _counts_or_cheap_histories(source, needs, threads, progress, options)
        except InputError as error:
            if not (needs.survival_only and "('.')" in str(error)):
                raise
    if needs.survival_only:
        options["survival_only"] = True
    # Splitting by period makes a column of that name.
    columns = [name for name in needs.columns if not (in_periods and name == PERIOD)]
    whole = source.compute() if is_dask(source) else source
    return read_columns(whole, options, threads, columns, needs.by)
