"""From any kind of source to `Data`: counted, or read whole."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from ..._data.combining import add
from ..._data.counting import CHUNK_CELLS, count_records, counted
from ..._data.data import Data
from ..._data.options import Options, parse_options
from ..._data.records import Records
from ..._data.schedule import CATCHES, FREQUENCIES
from ..._errors import EMPTY, InputError, Question, listing
from ..._files import FilePath
from ..._progress import Advance, no_progress
from .. import joining, sources
from ..containers.decoding import Source, npy_array, open_source
from ..containers.frames import is_frame
from .from_arrays import count_object, settled
from .from_dask import count_dask
from .from_streams import count_text, scan_parquet
from .saved import load_counts

if TYPE_CHECKING:
    from dask.typing import DaskCollection

_OWN_IDS = "Ids are not matched between files: each file's individuals are its own."


def is_path(source: object) -> TypeGuard[FilePath]:
    return isinstance(source, str | os.PathLike)


def is_list_of_files(source: object) -> TypeGuard[Sequence[FilePath]]:
    """Say whether it lists files. Strings in a list are otherwise histories, which have no folder
    and no extension."""
    if not isinstance(source, list | tuple) or not source:
        return False
    first = source[0]
    if isinstance(first, str) and (first.isalnum() or not os.path.isfile(first)):
        return False
    return all(map(is_path, source))


def is_dask(source: object) -> TypeGuard["DaskCollection"]:
    return hasattr(source, "__dask_graph__")


def refuse_options(options: Mapping[str, object]) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(f"These data are read already, so {listing(given)} cannot apply.")


def count(
    source: object, freq: object = None, threads: int | None = None, /, **options: object
) -> Data:
    if isinstance(freq, str):
        freq, options["freq"] = None, freq
    if isinstance(source, Data):
        refuse_options({"freq": freq, **options})
        return counted(source, threads)
    parsed = parse_options(options)
    paths = [source] if is_path(source) else source if is_list_of_files(source) else None
    if freq is not None and (paths or is_dask(source)):
        raise InputError("For a file or a Dask collection, `freq` is the name of a column.")
    if paths:
        return count_files(paths, parsed, threads)
    if is_dask(source):
        return settled(count_dask(source, parsed)).require_captures()
    return settled(count_object(source, freq, parsed, threads)).require_captures()


def histories_of(source: object, freq: object = None, /, **options: object) -> Data:
    """Return the histories of an object in memory. The options may hold `covariates`."""
    freq = options.pop("freq", freq)
    if isinstance(freq, str):
        freq, options["freq"] = None, freq
    covariates = dict(options.pop("covariates", None) or {})  # type: ignore[call-overload]
    records = sources.object_records(source, freq, covariates, parse_options(options))
    if records.schedule.holds in (CATCHES, FREQUENCIES):
        raise InputError(
            f"A table of {records.schedule.holds} holds no histories. Use `count` or `fit`."
        )
    return Data.of_records(records).require_captures()


def read_columns(
    data: object,
    options: dict[str, object],
    threads: int | None,
    keep: sources.Keep,
    by: str | None = None,
) -> Data:
    """Read the histories. Of a large table, only the covariates in `keep`, unless that is None.
    `by` is the column of a model's groups."""
    paths = [data] if is_path(data) else data if is_list_of_files(data) else None
    has_arrays_beside = "covariates" in options or not isinstance(options.get("freq"), str | None)
    if has_arrays_beside or not (paths or is_frame(data)):
        return histories_of(data, **options)
    parsed = replace(parse_options(options), modelled_by=by, modelled=tuple(keep or ()))
    if not paths:
        return checked(sources.object_records(data, None, {}, parsed, threads, keep))
    matches = [match for path in paths for match in sources.expand(path)]
    if len(paths) == 1 and (table := sources.parquet_parts(matches)):
        return checked(sources.parts_records(table, parsed, threads, keep))
    if len(matches) > 1:
        if not joining.are_captures(matches, parsed, threads):
            raise _several(matches)
        study = _one_study(matches, parsed, threads, keep)
        if isinstance(study, Data):
            raise _several(matches)
        return checked(study)
    with open_source(matches[0]) as source:
        return checked(sources.file_records(source, parsed, threads, keep))


def _several(paths: Sequence[FilePath]) -> InputError:
    return InputError(
        f"That matches {len(paths)} files, each with its own individuals. Name one, or add up "
        "their counts with `count`."
    )


def checked(records: Records) -> Data:
    is_summary = records.schedule.holds in (CATCHES, FREQUENCIES)
    data = count_records(records) if is_summary else Data.of_records(records)
    return data.require_captures()


def _added(total: Data | None, counts: Data) -> Data:
    counts.require_captures()
    if total is None:
        return counts
    if counts.reading.get("layout") == "long":
        counts = replace(counts, remarks=(*counts.remarks, _OWN_IDS))
    return add(total, counts)


def _one_study(
    paths: Sequence[FilePath], options: Options, threads: int | None, keep: sources.Keep
) -> Records | Data:
    """Files with a row per capture are one table if they have the same ids on other occasions.
    If not, each has its own individuals, and this is the sum of their counts."""
    apart = None
    with suppress(InputError):  # such as a file for each night
        parts = [_count_file(path, options, threads) for path in paths]
        apart = settled(reduce(_added, parts[1:], parts[0].require_captures()))
        is_one_calendar = len({(x.occasion_labels, x.period_labels) for x in parts}) == 1
        if is_one_calendar and not joining.differ_in_period(paths, options, threads):
            return apart
    try:
        records = joining.joined_records(paths, options, threads, keep)
    except InputError as error:
        if apart is None:
            raise
        doubt = Question(f"The files' occasions differ, and they do not join. {error}")
        doubt = doubt.between({"occasions": apart.n_occasions})
        return replace(apart, remarks=(doubt, *apart.remarks))
    if apart and apart.n_caught == np.abs(records.freq).sum():
        return apart
    note = (
        f"The {len(paths)} files cover different occasions, so they were read as one table, in "
        "which an id is one individual."
    )
    return replace(records, notes=(note, *records.notes))


def count_files(
    paths: Sequence[FilePath],
    options: Options,
    threads: int | None,
    progress: Advance = no_progress,
) -> Data:
    matches = [match for path in paths for match in sources.expand(path)]
    is_one_table = len(paths) == 1 and sources.parquet_parts(matches)
    if is_one_table or not joining.are_captures(matches, options, threads):
        return _count_apart(paths, options, threads, progress)
    study = _one_study(matches, options, threads, ())
    return study if isinstance(study, Data) else count_records(study, threads).require_captures()


def _count_apart(
    paths: Sequence[FilePath],
    options: Options,
    threads: int | None,
    progress: Advance = no_progress,
) -> Data:
    """The sum of the files' counts."""
    total: Data | None = None
    for given in paths:
        matches = sources.expand(given)
        if parts := sources.parquet_parts(matches):
            records = sources.parts_records(parts, options, threads, keep=())
            total = _added(total, count_records(records, threads, options.unknown is not None))
            continue
        for path in matches:
            with open_source(path) as source:  # an error in here names the file
                total = _added(total, _count_source(source, options, threads, progress))
    if total is None:
        raise InputError(EMPTY)
    return settled(total)


def _count_file(path: FilePath, options: Options, threads: int | None) -> Data:
    with open_source(path) as source:
        return _count_source(source, options, threads, no_progress)


def _count_source(source: Source, options: Options, threads: int | None, progress: Advance) -> Data:
    container = source.container
    if container == "json":
        if replace(options, occasions=None) != Options():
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


def _count_npy(source: Source, options: Options, threads: int | None, progress: Advance) -> Data:
    array = npy_array(source)
    if source.path is None or array.ndim != 2 or not array.size:
        return count_object(array, None, options, threads)
    rows = max(4 * CHUNK_CELLS // array.shape[1], 1)

    def count_from(start: int) -> Data:
        # A fresh map for each piece lets the pages already counted leave memory.
        piece = npy_array(source)[start : start + rows]
        counts = count_object(piece, None, options, threads, start)
        progress(min((start + rows) / len(array), 1.0))
        return counts

    return reduce(add, map(count_from, range(0, len(array), rows)))
