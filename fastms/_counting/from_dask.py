"""Counting a Dask array or frame where its partitions lie.

What a cell means is decided once, on the distinct rows of the whole frame, so the result cannot
depend on the partitions.
"""

from dataclasses import replace
from functools import reduce
from types import ModuleType
from typing import Any

import numpy as np

from .._data.combining import add
from .._data.data import Data
from .._errors import EMPTY, InputError, import_extra
from .._frozen import Ints
from .._reading.interpretation import for_layout, layout_of, records_of, selected, symbols_of
from .._reading.layouts import events, long
from .._reading.meaning.roles import Layout
from .._reading.meaning.selection import watched_columns
from .._reading.options import Options
from .._reading.tables import frames
from .._reading.tables.table import Column, Table
from .._reading.vocabulary import tidy_id
from .from_arrays import count_object, count_records

SAMPLE_ROWS = 20_000
Kind = tuple[str, ...]  # a distinct row
Frame = Any  # of pandas or of Dask, which are untyped


def _add(*parts: Data | None) -> Data | None:
    counted = [part for part in parts if part is not None]
    return reduce(add, counted) if counted else None


def _total(dask: ModuleType, parts: list[Any]) -> Data:
    while len(parts) > 1:
        parts = [dask.delayed(_add)(*parts[i : i + 8]) for i in range(0, len(parts), 8)]
    counts: Data | None = parts[0].compute()
    if counts is None:
        raise InputError(EMPTY)
    return counts


def _count_partition(partition: Frame, options: Options, number: int) -> Data | None:
    try:
        return count_object(partition, None, options, threads=1) if len(partition) else None
    except InputError as error:
        raise InputError(f"Partition {number}: {error}") from None


def count_dask(data: Any, options: Options) -> Data:
    dask = import_extra("dask", "dask")
    if frames.is_frame(data):
        return _count_frame(dask, data, options)
    data = data.rechunk({1: -1}) if data.ndim == 2 else data
    pieces = np.ravel(data.to_delayed()) if hasattr(data, "chunks") else data.to_delayed()
    return _total(
        dask, [dask.delayed(_count_partition)(x, options, i) for i, x in enumerate(pieces)]
    )


def _kinds(
    partition: Frame, columns: list[int], identity: int | None
) -> tuple[list[Kind], Ints, Ints]:
    """Its distinct rows, in which the id says only whether there is one; and where each row is."""
    coded = [frames.column_of(partition.iloc[:, i].tolist()) for i in columns]
    coded = [
        x.map(lambda cell: "x" if tidy_id(cell) else "") if i == identity else x
        for i, x in zip(columns, coded, strict=True)
    ]
    _, first, kind = np.unique(np.column_stack([x.codes for x in coded]), True, True, axis=0)
    return [tuple(x[row] for x in coded) for row in first.tolist()], first, kind.ravel()


def _tally(
    partition: Frame, columns: list[int], identity: int | None
) -> tuple[dict[Kind, tuple[int, int]], int]:
    kinds, first, kind = _kinds(partition, columns, identity)
    return dict(
        zip(kinds, zip(first.tolist(), np.bincount(kind).tolist(), strict=True), strict=True)
    ), len(partition)


def _sample(frame: Frame) -> Table:
    """The first rows, however they are divided."""
    heads: list[Any] = []
    for partition in frame.partitions:
        heads.append(partition.head(SAMPLE_ROWS - sum(map(len, heads)), compute=False).compute())
        if sum(map(len, heads)) >= SAMPLE_ROWS:
            break
    return frames.frame_table(import_extra("pandas", "dask").concat(heads))


def _count_frame(dask: ModuleType, frame: Frame, options: Options) -> Data:
    sample = _sample(frame)
    if len(sample) < SAMPLE_ROWS:
        return count_object(frame.compute(), None, options, threads=1)
    layout, pieces = layout_of(sample, options), frame.to_delayed()
    options, identity = for_layout(options, layout), layout.roles.get("id")
    wanted = [i for i, name in enumerate(sample.header) if name == options.by]
    columns = sorted(
        {*watched_columns(sample, layout, options), *wanted} - {layout.roles.get("former_id")}
    )
    tallies = dask.compute(*(dask.delayed(_tally)(piece, columns, identity) for piece in pieces))
    starts = np.cumsum([0, *(n for _, n in tallies)]).tolist()
    merged: dict[Kind, tuple[int, int]] = {}  # each kind's first row, and its number of rows
    for (tally, _), start in zip(tallies, starts, strict=False):
        for kind, (row, n) in tally.items():
            line, before = merged.get(kind, (start + row + 1, 0))
            merged[kind] = line, before + n
    kinds = sorted(merged, key=merged.__getitem__)
    cells = dict(zip(columns, zip(*kinds, strict=True), strict=True))
    header = [name if i in cells and i != identity else "" for i, name in enumerate(sample.header)]
    lines, weights = np.array([merged[kind] for kind in kinds]).T
    table = Table.of(
        header, [cells.get(i, [""] * len(kinds)) for i in range(len(header))], lines, "row"
    )
    table.weights = weights
    if layout.kind != "long":
        return count_records(
            records_of(symbols_of(table, layout, options), layout, options),
            1,
            options.unknown is not None,
        )

    found = events.events(selected(table, layout, options), layout, options)
    found.covariates = {k: x for k, x in found.covariates.items() if k == options.by}
    row_of = {kinds[k]: row for row, k in enumerate(found.table.origin.tolist())}
    captures = [
        dask.delayed(_captures)(piece, columns, layout, dask.delayed(row_of, traverse=False), start)
        for piece, start in zip(pieces, starts, strict=False)
    ]
    latest: dict[str, str] = {}
    if "former_id" in layout.roles:
        changes = dask.compute(*(dask.delayed(_changes)(x) for x in captures))
        latest = long.latest_tags(set().union(*changes), found)
    shared, tags = (dask.delayed(x, traverse=False) for x in (found, latest))
    meta = _captures(frame._meta, columns, layout, {}, 0)
    renamed = [dask.delayed(_renamed)(x, tags) for x in captures]
    shuffled = (
        import_extra("dask.dataframe", "dask")
        .from_delayed(renamed, meta=meta, verify_meta=False)
        .shuffle("id")
    )
    parts = [dask.delayed(_count_individuals)(x, shared, options) for x in shuffled.to_delayed()]
    counts = _total(dask, parts)
    return replace(counts, remarks=tuple(dict.fromkeys([*found.table.notes, *counts.remarks])))


def _captures(
    partition: Frame, columns: list[int], layout: Layout, row_of: dict[Kind, int], start: int
) -> Frame:
    """For each row that counts: its tags, its row among the events, and its own number."""
    kinds, _, kind = _kinds(partition, columns, layout.roles["id"])
    event = np.array([row_of.get(x, -1) for x in kinds], np.int64)[kind]
    tags = {
        role: frames.column_of(
            partition.iloc[:, layout.roles.get(role, layout.roles["id"])].tolist()
        )
        .map(tidy_id)
        .cells()
        for role in ("id", "former_id")
    }
    captures = {**tags, "event": event, "line": start + 1 + np.arange(len(event))}
    return (
        import_extra("pandas", "dask")
        .DataFrame(captures)
        .astype({"id": object, "former_id": object})[event >= 0]
    )


def _changes(captures: Frame) -> set[tuple[str, str]]:
    changed = captures[captures["former_id"] != ""]
    return set(zip(changed["id"], changed["former_id"], strict=True))


def _renamed(captures: Frame, latest: dict[str, str]) -> Frame:
    if not latest:
        return captures
    return captures.assign(id=captures["id"].map(lambda tag: latest.get(tag, tag)).astype(object))


def _count_individuals(captures: Frame, found: events.Events, options: Options) -> Data | None:
    """After the shuffle, a partition holds all the rows of its individuals."""
    if not len(captures):
        return None
    captures = captures.sort_values("line")
    own = events.events_on(found, captures["event"].to_numpy(), captures["line"].to_numpy())
    symbols, n_settled = long.of_individuals(own, Column.of(captures["id"].tolist()), options)
    notes = ["Settled the cases of two states on one occasion by `clash`."] if n_settled else []
    records = records_of(replace(symbols, notes=notes), found.layout, options)
    return count_records(records, 1, options.unknown is not None) if len(records.freq) else None
