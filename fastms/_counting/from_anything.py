"""`count`: from any kind of data to `Counts`."""

import os
from functools import reduce
from operator import add
from typing import Any

from .._data.counts import Counts
from .._data.histories import Histories
from .._errors import InputError, listing
from .._files import FilePath
from .._progress import Advance, no_progress
from .._reading import sources
from .._reading.meaning.records import Records
from .._reading.meaning.schedule import CATCHES, FREQUENCIES
from .._reading.options import Options, parse_options
from .._reading.tables.decoding import Source, npy_array, open_source
from .._reading.tables.frames import is_frame
from .from_arrays import CHUNK_CELLS, count_object, count_records, settled
from .from_dask import count_dask
from .from_saved import load_counts
from .from_streams import count_text, scan_parquet


def count(data: Any, freq: Any = None, *, threads: int | None = None, **options: Any) -> Counts:
    """The sufficient statistics of `data`, in one pass.

    Parameters
    ----------
    data : a path, strings, an integer array, a frame, `Histories`, or a Dask array or frame
        A large file is streamed, an integer array is not copied, and a Dask collection is
        counted partition by partition. A file of saved counts is loaded.
    freq : integers, or a column's name, optional
        Individuals per row. A negative count is a loss on the last capture.
    threads : int, optional
        By default FASTMS_THREADS, or else every core.
    **options
        As for `read`.
    """
    if isinstance(freq, str):
        freq, options["freq"] = None, freq
    if isinstance(data, Counts | Histories):
        if given := [k for k, v in {"freq": freq, **options}.items() if v is not None]:
            raise InputError(f"These data are read already, so {listing(given)} cannot apply.")
        return data if isinstance(data, Counts) else count_records(data._records, threads)
    parsed = parse_options(options)
    on_disk, on_dask = is_path(data), hasattr(data, "__dask_graph__")
    if freq is not None and (on_disk or on_dask):
        raise InputError("For a file or a Dask collection, `freq` is the name of a column.")
    if on_disk:
        return count_files([data], parsed, threads)
    counts = count_dask(data, parsed) if on_dask else count_object(data, freq, parsed, threads)
    counts = settled(counts)
    counts._require_captures()
    return counts


def read(path: FilePath, **options: Any) -> Any:
    """Read `Histories` from a file, a folder of Parquet parts, or standard input for "-".

    The layout and container are recognised by content; docs/input.md has the options. A table of
    catches or of frequencies holds no histories, and gives `Counts`.
    """
    return read_columns(path, options, None, None)


def read_columns(
    data: Any, options: dict[str, Any], threads: int | None, keep: sources.Keep
) -> Histories | Counts:
    """Of a large table, only the covariates in `keep`, unless that is None."""
    if (
        not (is_path(data) or is_frame(data))
        or not isinstance(options.get("freq"), str | None)
        or "covariates" in options
    ):
        return Histories(data, **options)
    parsed = parse_options(options)
    if not is_path(data):
        return _checked(sources.object_records(data, None, {}, parsed, threads, keep))
    matches = sources.expand(data)
    if table := sources.parquet_parts(matches):
        return _checked(sources.parts_records(table, parsed, threads, keep))
    if len(matches) > 1:
        raise InputError(
            f"{data} matches {len(matches)} files. Name one, or add up their counts with `count`."
        )
    with open_source(matches[0]) as source:
        return _checked(sources.file_records(source, parsed, threads, keep))


def _checked(records: Records) -> Histories | Counts:
    summary = records.schedule.holds in (CATCHES, FREQUENCIES)
    data = count_records(records) if summary else Histories._of(records)
    data._require_captures()
    return data


def is_path(data: object) -> bool:
    return isinstance(data, str | os.PathLike)


def rereadable(data: Any) -> bool:
    """Whether `read_columns` can be given it after it has been counted."""
    if is_path(data):
        return os.path.isfile(data)
    return not (isinstance(data, Histories | Counts) or hasattr(data, "__dask_graph__"))


def count_files(
    paths: list[FilePath], options: Options, threads: int | None, progress: Advance = no_progress
) -> Counts:
    """The sum of the files' counts."""
    parts: list[Counts] = []
    for given in paths:
        matches = sources.expand(given)
        if table := sources.parquet_parts(matches):
            records = sources.parts_records(table, options, threads, keep=())
            parts.append(count_records(records, threads, options.unknown is not None))
            parts[-1]._require_captures()
        for path in () if table else matches:
            with open_source(path) as source:
                counts = _count_source(source, options, threads, progress)
                counts._require_captures()
                if parts and counts.reading.get("layout") == "long":
                    counts._set(
                        _notes=(
                            *counts._notes,
                            "Ids are not matched between files: each file's individuals are its "
                            "own.",
                        )
                    )
                parts = [reduce(add, [*parts, counts])]
        parts = [reduce(add, parts)]
    return settled(parts[0])


def _count_source(
    source: Source, options: Options, threads: int | None, progress: Advance
) -> Counts:
    container = source.container
    if container == "json":
        if options != Options():
            raise InputError("These are saved counts, so the options for reading cannot apply.")
        return load_counts(source.whole())
    if container == "text":
        return count_text(source, options, threads, progress)
    if (
        container == "parquet"
        and source.path
        and (counts := scan_parquet(source.path, options, threads))
    ):
        return counts
    if container == "npy":
        return _count_npy(source, options, threads, progress)
    records = sources.file_records(source, options, threads, keep=())
    return count_records(records, threads, keep=options.unknown is not None)


def _count_npy(source: Source, options: Options, threads: int | None, progress: Advance) -> Counts:
    array = npy_array(source)
    if source.path is None or array.ndim != 2 or not array.size:
        return count_object(array, None, options, threads)
    rows = max(4 * CHUNK_CELLS // array.shape[1], 1)
    parts: list[Counts] = []
    for start in range(0, len(array), rows):
        # A fresh map for each piece lets the pages already counted leave memory.
        piece = npy_array(source)[start : start + rows]
        parts = [reduce(add, [*parts, count_object(piece, None, options, threads, start)])]
        progress(min((start + rows) / len(array), 1.0))
    return parts[0]
