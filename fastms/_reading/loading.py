"""Reading no more of a source than the models need."""

import math
import os
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import resources

from .._data.counting import FEW_CAUGHT, as_needed
from .._data.data import Data
from .._data.needs import Needs
from .._data.options import parse_options
from .._data.periods import PERIOD
from .._data.recall import Recall
from .._errors import InputError, Question, UnevenDotsError
from .._progress import Advance, no_progress
from .._threads import thread_count
from .counting.from_anything import (
    count,
    count_files,
    is_dask,
    is_path,
    read_columns,
    refuse_options,
)
from .questions import answered

SMALL_FILE = 2**15  # bytes, whose histories cost no more to read than to count


def _can_be_read_again(source: object) -> bool:
    return os.path.isfile(source) if is_path(source) else not is_dask(source)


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
    read = partial(read_columns, options=dict(options), threads=threads, keep=())
    return replace(counts, recall=Recall(source, size, read))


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
        return as_needed(source, needs, threads)
    return answered(source, partial(_as_needed, source, needs, threads, progress), options)


def _as_needed(
    source: object, needs: Needs, threads: int | None, progress: Advance, options: dict[str, object]
) -> Data:
    options = dict(options)
    in_periods = options.get("period") is not None or options.get("periods") is not None
    is_piped = isinstance(source, str) and source == "-"
    if not (needs.histories or in_periods or (needs.survival_only and is_piped)):
        try:
            data = _counts_or_cheap_histories(source, needs, threads, progress, options)
            if not (needs.survival_only and any(isinstance(x, Question) for x in data.remarks)):
                return data
        except UnevenDotsError:
            if not needs.survival_only:
                raise
    if needs.survival_only:
        options["survival_only"] = True
    # Splitting by period makes a column of that name.
    columns = [name for name in needs.columns if not (in_periods and name == PERIOD)]
    whole = source.compute() if is_dask(source) else source
    return read_columns(whole, options, threads, columns, needs.by)


def example(**options: object) -> Data:
    with resources.as_file(resources.files("fastms") / "simulated_newts.csv") as path:
        records = read_columns(path, options, None, None).require_records()
    return Data.of_records(replace(records, reading={}))
