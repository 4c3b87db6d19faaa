"""Many data sets, from a table with a column that names them, a group-by, a mapping or a list."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.cells import cell_text, natural_order
from .._data.columns import Column, combined
from .._data.data import Data, DataSets
from .._data.groups import ready_for
from .._data.needs import Needs
from .._data.options import Options, parse_options
from .._data.records import Records
from .._errors import EMPTY, InputError, listing, quote
from . import parts, sources
from .containers import frames
from .counting.from_anything import checked, histories_of, is_dask, is_path, refuse_options
from .loading import load
from .questions import Given, Reader, answered, with_notes, without_empty_occasions

UNNAMED = "data_set"  # the column of labels, where they came from none
Key = tuple[object, ...]


def label_of(key: object) -> str:
    return ", ".join(map(cell_text, key)) if isinstance(key, tuple) else cell_text(key)


def _labelled(keys: Iterable[object]) -> dict[str, object]:
    labelled: dict[str, object] = {}
    for key in keys:
        if (label := label_of(key)) in labelled:
            raise InputError(f"Two data sets are called {quote(label)}.")
        labelled[label] = key
    return labelled


def _of_mapping(
    given: Mapping[object, object], needs: Needs, threads: int | None, options: dict[str, object]
) -> DataSets:
    keys = _labelled(given)
    by_label: dict[str, Data | str] = {}
    parse_options({k: x for k, x in options.items() if k not in ("freq", "covariates")})
    for label, key in keys.items():
        try:
            by_label[label] = load(given[key], needs, threads, **options)
        except InputError as error:
            by_label[label] = str(error)
    return DataSets([UNNAMED], {label: (key,) for label, key in keys.items()}, by_label)


def _as_data(part: parts.Part) -> Data | str:
    try:
        return str(part) if isinstance(part, InputError) else checked(part)
    except InputError as error:
        return str(error)


def _in_order(
    names: list[str], keys: Mapping[str, Key], read: Iterable[tuple[str, parts.Part]]
) -> DataSets:
    found = dict(read)
    labels = sorted(found, key=natural_order)
    return DataSets(names, keys, {label: _as_data(found[label]) for label in labels})


def _of_table(source: Any, each: Sequence[str], options: Options, needs: Needs) -> DataSets:
    if is_path(source):
        table = parts.table_in(source, each[0].partition(",")[0], options, None)
    else:
        source = frames.eager(source)
        table = frames.frame_table(source)
    parted = parts.Parted.by_columns(table, each, options)
    examples = [int(parted.table.origin[rows[0]]) for rows in parts.rows_of(parted.part)]
    columns = [table.header.index(name) for name in parted.names]
    if is_path(source):
        values = [[table.columns[i][row] for row in examples] for i in columns]
    else:
        values = [source.get_column(source.columns[i])[examples].to_list() for i in columns]
    keys = dict(zip(parted.part.values, zip(*values, strict=True), strict=True))
    return _in_order(parted.names, keys, parted.read(options, needs.columns))


def is_group_by(source: object) -> bool:
    return type(source).__name__.endswith("GroupBy")


def _groups(grouped: Any) -> tuple[Any, object, dict[object, Any]]:
    """Return a group-by's frame, what it was grouped by, and each group's rows."""
    if hasattr(grouped, "indices") and hasattr(grouped, "obj"):  # pandas
        chosen = grouped.head(0)
        frame = grouped.obj.to_frame() if chosen.ndim == 1 else grouped.obj[chosen.columns]
        return frame, grouped.keys, dict(grouped.indices)
    if not isinstance(grouped, Iterable):
        raise InputError(
            "This group-by cannot be read. Give its frame, with the columns as `each`."
        )
    import narwhals as nw

    groups = dict(iter(grouped))
    if not groups:
        raise InputError(EMPTY)
    ends = np.cumsum([len(frame) for frame in groups.values()])
    rows = np.split(np.arange(ends[-1]), ends[:-1])
    frame = nw.concat([frames.eager(frame) for frame in groups.values()])
    return frame, getattr(grouped, "by", None), dict(zip(groups, rows, strict=True))


def _column_names(by: object) -> list[str] | None:
    """Return None unless the groups are those of named columns."""
    if isinstance(by, str):
        return [by]
    nested = list(map(_column_names, by)) if isinstance(by, list | tuple) else [None]
    return None if None in nested else [name for names in nested for name in names or ()]


def _of_group_by(grouped: object, options: Options, needs: Needs) -> DataSets:
    frame, by, rows = _groups(grouped)
    if not (labels := _labelled(key for key in rows if len(rows[key]))):
        raise InputError(EMPTY)
    table = frames.frame_table(frame)
    codes = np.full(len(table), -1)
    for i, key in enumerate(labels.values()):
        codes[rows[key]] = i
    table, part = table.drop(codes < 0, "no group"), Column(list(labels), codes[codes >= 0])
    keys: dict[str, Key] = {k: x if isinstance(x, tuple) else (x,) for k, x in labels.items()}
    names = _column_names(by)
    if not names or {len(key) for key in keys.values()} != {len(names)}:
        names, keys = [UNNAMED], {k: x if len(x) == 1 else (k,) for k, x in keys.items()}
    parted = parts.Parted.of(table, names, part, options)
    return _in_order(names, keys, parted.read(options, needs.columns))


def _with_own_states(records: Records) -> Records:
    if records.schedule.binned:
        return records
    seen = np.flatnonzero(np.bincount(records.codes.ravel())[1:])
    labels = [(*records.states, records.unknown)[code] for code in seen.tolist()]
    codes = np.zeros(256, np.uint8)
    codes[seen + 1] = np.arange(1, len(seen) + 1)
    states = tuple(x for x in records.states if x in labels)
    unknown = records.unknown if records.unknown in labels else None
    return replace(records, cells=codes[records.codes], states=states, unknown=unknown)


def _of_histories(data: Data, each: Sequence[str]) -> DataSets:
    """They were read as one, so the data sets have its occasions."""
    if not data.has_rows:
        raise InputError("Counts keep no columns for `each` to name. Give the histories.")
    records = ready_for(data.require_records(), each, None)
    if absent := [name for name in each if name not in records.covariates]:
        raise InputError(
            f"`each` names {quote(absent[0])}, but the data's columns are: "
            f"{listing(map(quote, records.covariates), 20) or 'none'}."
        )
    columns = [records.covariates[name] for name in each]
    part = combined(columns, ", ".join)
    rest = {k: x for k, x in records.covariates.items() if k not in each}
    records = replace(records, cells=records.codes, covariates=rest, n_dropped=0)
    rows = dict(zip(part.values, parts.rows_of(part), strict=True))
    keys: dict[str, Key] = {k: tuple(x[own[0]] for x in columns) for k, own in rows.items()}
    read = ((label, _with_own_states(records.take(own))) for label, own in rows.items())
    return _in_order(list(each), keys, read)


def _listed(source: object) -> Mapping[object, object]:
    if isinstance(source, Mapping):
        return source
    if is_path(source) and len(paths := sources.expand(source)) > 1:
        return {os.fspath(path): path for path in paths}
    is_one = is_path(source) or frames.is_frame(source) or isinstance(source, Data)
    if is_one or not isinstance(source, Iterable) or getattr(source, "ndim", 3) < 3:
        raise InputError(
            "This is one table. Name the column that tells its data sets apart: `each`."
        )
    return dict(enumerate(source))


def _parsed(options: dict[str, object], needs: Needs) -> Options:
    return replace(
        parse_options(options),
        modelled_by=needs.by,
        modelled=needs.columns,
        survival_only=needs.survival_only,
    )


def _answered(source: object, read: Callable[[Given], DataSets], options: Given) -> DataSets:
    """Questions are about the whole table. Each data set may have skipped its own occasions."""

    def readable(found: DataSets) -> list[Data]:
        return [x for x in found.by_label.values() if isinstance(x, Data)]

    def finished(data: Data) -> Data:
        data = with_notes(data, notes)
        return data if options.get("unsampled") is not None else without_empty_occasions(data)

    found, notes = Reader(source, read, readable).answered(options)
    by_label = {k: finished(x) if isinstance(x, Data) else x for k, x in found.by_label.items()}
    return replace(found, by_label=by_label)


def load_each(
    source: Any, each: object, needs: Needs, threads: int | None, options: dict[str, object]
) -> DataSets:
    if is_group_by(source):
        if each is not None:
            raise InputError("A group-by has its groups already, so it takes no `each`.")
        return _answered(source, lambda x: _of_group_by(source, _parsed(x, needs), needs), options)
    if each is None:
        if not (given := _listed(source)):
            raise InputError("There are no data sets.")
        return _of_mapping(given, needs, threads, options)
    names = list(map(str, each)) if isinstance(each, list | tuple) else [str(each)]
    if isinstance(source, Mapping) or not names:
        raise InputError("`each` names a column of one table. Several data sets need none.")
    source = source.compute() if is_dask(source) else source
    if isinstance(source, Data):
        refuse_options(options)
        return _of_histories(source, names)
    if "covariates" in options or not (is_path(source) or frames.is_frame(source)):
        return _of_histories(answered(source, lambda x: histories_of(source, **x), options), names)
    return _answered(source, lambda x: _of_table(source, names, _parsed(x, needs), needs), options)
