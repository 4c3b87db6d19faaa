"""Counting a Dask array or frame where its partitions lie.

What a cell means is decided once, on the distinct rows of the whole frame, so the result cannot
depend on the partitions.
"""

import math
import re
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from itertools import chain
from types import ModuleType
from typing import Any

import numpy as np

from ..._data.cells import cell_text
from ..._data.columns import Column
from ..._data.combining import add
from ..._data.counting import count_records
from ..._data.data import Data
from ..._data.options import Options
from ..._errors import EMPTY, InputError, import_extra
from ..._frozen import Ints
from ..containers import frames
from ..containers.table import RowsNeededError, Table
from ..engines.large_plan import ROWS_TO_ACCOUNT_FOR, SOMEBODY, Plan
from ..interpretation import looks_for_repeated_ids, records_of, selected, symbols_of
from ..layouts import events, long
from ..meaning import identity
from ..meaning.identity import Census
from ..vocabulary import REMARKABLE, is_total
from .from_arrays import count_object

SAMPLE_ROWS = 20_000
Kind = tuple[str, ...]  # a distinct row
_REMARKABLE = re.compile(f"(?is){REMARKABLE}")
Frame = Any  # of pandas or of Dask, which are untyped


def _add(*parts: Data | None) -> Data | None:
    counted = [part for part in parts if part is not None]
    return reduce(add, counted) if counted else None


def _sum(dask: ModuleType, parts: list[Any]) -> Any:
    while len(parts) > 1:
        parts = [dask.delayed(_add)(*parts[i : i + 8]) for i in range(0, len(parts), 8)]
    return parts[0]


def _some(counts: Data | None) -> Data:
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
    parts = [dask.delayed(_count_partition)(x, options, i) for i, x in enumerate(pieces)]
    return _some(_sum(dask, parts).compute())


def _with_tags(partition: Frame, plan: Plan, columns: Iterable[int]) -> Table:
    """Return those of its columns, and its ids."""
    tags = [plan.layout.roles[x] for x in ("id", "former_id") if x in plan.layout.roles]
    coded = {i: frames.column_of(partition.iloc[:, i].tolist()) for i in {*columns, *tags}}
    table = plan.table(coded, np.arange(len(partition)) + 1)
    return identity.with_other_tag(table, plan.layout, plan.options)


def _kinds(table: Table, plan: Plan) -> tuple[list[Kind], Ints, Ints]:
    """Return its distinct rows, each ending in whether it has an id; their places; each row's
    kind."""
    columns = [
        table.columns[i].map(lambda x: x if _REMARKABLE.match(x) else "")
        if i in plan.glanced
        else table.columns[i]
        for i in plan.keys
    ]
    ids = (
        Column.of([SOMEBODY] * len(table))
        if plan.identity is None
        else table.columns[plan.identity]
    )
    name_of = identity.namer(plan.options)
    columns.append(ids.map(lambda cell: name_of(cell) and SOMEBODY))
    _, first, kind = np.unique(
        np.column_stack([x.codes for x in columns]), return_index=True, return_inverse=True, axis=0
    )
    return [tuple(x[row] for x in columns) for row in first.tolist()], first, kind.ravel()


def _tally(partition: Frame, plan: Plan) -> tuple[dict[Kind, tuple[int, int]], int]:
    if not len(partition):
        return {}, 0
    kinds, first, kind = _kinds(_with_tags(partition, plan, plan.keys), plan)
    rows = zip(first.tolist(), np.bincount(kind).tolist(), strict=True)
    return dict(zip(kinds, rows, strict=True)), len(partition)


def _sample(frame: Frame) -> Table:
    """Return the first rows, however they are divided."""
    heads: list[Any] = []
    for partition in frame.partitions:
        heads.append(partition.head(SAMPLE_ROWS - sum(map(len, heads)), compute=False).compute())
        if sum(map(len, heads)) >= SAMPLE_ROWS:
            break
    return frames.frame_table(import_extra("pandas", "dask").concat(heads))


def _without_last(partition: Frame) -> Frame:
    return partition.iloc[:-1]


class _Cluster:
    """A Dask frame as an engine for a `Plan`."""

    def __init__(self, dask: ModuleType, frame: Frame, plan: Plan) -> None:
        self.dask, self.plan, self.pieces = dask, plan, list(frame.to_delayed())
        self.shared_plan = self.shared(plan)
        last = frame.tail(1)
        ends_in_total = len(last) and is_total(map(cell_text, last.iloc[0]))
        if ends_in_total:
            self.pieces[-1] = dask.delayed(_without_last)(self.pieces[-1])
        tallies = dask.compute(*self.each(_tally, self.pieces))
        self.starts = np.cumsum([0, *(n for _, n in tallies)]).tolist()
        found: dict[Kind, tuple[int, int]] = {}  # each kind's first row, and its number of rows
        for (tally, _), start in zip(tallies, self.starts, strict=False):
            for kind, (row, n) in tally.items():
                line, before = found.get(kind, (start + row + 1, 0))
                found[kind] = line, before + n
        self.kinds = sorted(found, key=found.__getitem__)
        *cells, named = zip(*self.kinds, strict=True)
        lines, weights = np.array([found[kind] for kind in self.kinds]).T
        keys = dict(zip(plan.keys, map(Column.of, cells), strict=True))
        self.merged = plan.merged(keys, list(map(bool, named)), lines, weights)
        if ends_in_total:
            self.merged.notes.append(
                f"Dropped 1 row with totals, first on row {self.starts[-1] + 1}."
            )

    def shared(self, value: object) -> Any:
        return self.dask.delayed(value, traverse=False)

    def each(self, work: Callable[..., Any], pieces: Iterable[Any], *rest: object) -> list[Any]:
        return [self.dask.delayed(work)(piece, self.shared_plan, *rest) for piece in pieces]

    def captures(self, counted: Table) -> list[Any]:
        """Return, by partition, the rows whose kinds are `counted`."""
        row_of = self.shared({self.kinds[k]: row for row, k in enumerate(counted.origin.tolist())})
        return [
            self.dask.delayed(_captures)(piece, self.shared_plan, row_of, start)
            for piece, start in zip(self.pieces, self.starts, strict=False)
        ]

    def by_individual(self, captures: list[Any]) -> list[Any]:
        """Return partitions that each hold all the rows of their ids, and of any that are alike."""
        meta = _captures_frame([], [], [], []).assign(plain=np.array([], object))
        keyed = [self.dask.delayed(_keyed)(x) for x in captures]
        frame = import_extra("dask.dataframe", "dask").from_delayed(keyed, meta, verify_meta=False)
        return list(frame.shuffle("plain").to_delayed())

    def some_individuals(self) -> Table:
        one_in = math.ceil(self.starts[-1] / ROWS_TO_ACCOUNT_FOR)
        some = self.dask.compute(*self.each(_some_individuals, self.pieces, one_in))
        return frames.frame_table(import_extra("pandas", "dask").concat(some))


def _count_frame(dask: ModuleType, frame: Frame, options: Options) -> Data:
    sample = _sample(frame)
    if len(sample) == SAMPLE_ROWS and not (plan := Plan.of(sample, options, ())).needs_every_row:
        count = _count_per_capture if plan.layout.kind == "long" else _count_per_individual
        with suppress(RowsNeededError):
            return count(_Cluster(dask, frame, plan), plan)
    return count_object(frame.compute(), None, options, threads=1)


def _count_per_individual(cluster: _Cluster, plan: Plan) -> Data:
    layout, options = plan.layout, plan.options
    symbols = symbols_of(cluster.merged, layout, options)
    if looks_for_repeated_ids(layout):
        pieces = cluster.by_individual(cluster.captures(selected(cluster.merged, layout, options)))
        repeated = cluster.dask.compute(*map(cluster.dask.delayed(_repeated), pieces))
        symbols.notes = [*symbols.notes, *identity.repeated_question(chain(*repeated))]
    return count_records(records_of(symbols, layout, options), 1, options.unknown is not None)


def _count_per_capture(cluster: _Cluster, plan: Plan) -> Data:
    dask, options, found = cluster.dask, plan.options, plan.events(cluster.merged)
    doubts = plan.accounted(cluster.some_individuals()) if plan.has_unused_columns else []
    captures, sessions = cluster.captures(found.table), cluster.shared(found.session)
    if "former_id" in plan.layout.roles:
        changes = dask.compute(*(dask.delayed(_changes)(x, sessions) for x in captures))
        latest = cluster.shared(identity.latest_tags(chain(*changes), options, found.table.notes))
        captures = [dask.delayed(_renamed)(x, sessions, latest) for x in captures]
    parts = cluster.each(_count_individuals, cluster.by_individual(captures), cluster.shared(found))
    tallies, censuses, counts = dask.compute(
        [x[1] for x in parts], [x[2] for x in parts], _sum(dask, [x[0] for x in parts])
    )
    notes = [
        *found.table.notes,
        *sum(censuses, Census()).questions(len(found.schedule.occasions), options),
        *doubts,
        *long.notes_on(found, sum(tallies, long.Tally()), options),
    ]
    return replace(_some(counts), remarks=tuple(dict.fromkeys([*notes, *counts.remarks])))


def _captures_frame(ids: Any, former: Any, event: Any, line: Any) -> Frame:
    columns = {"id": ids, "former_id": former, "event": event, "line": line}
    kinds = {"id": object, "former_id": object, "event": np.int64, "line": np.int64}
    return import_extra("pandas", "dask").DataFrame(columns).astype(kinds)


def _captures(partition: Frame, plan: Plan, row_of: dict[Kind, int], start: int) -> Frame:
    """Return, for each row that counts: its tags, its row among the events, and its own number."""
    if not len(partition):
        return _captures_frame([], [], [], [])
    table, roles = _with_tags(partition, plan, plan.keys), plan.layout.roles
    kinds, _, kind = _kinds(table, plan)
    event = np.array([row_of.get(x, -1) for x in kinds], np.int64)[kind]
    ids, former = (
        table.columns[roles.get(role, roles["id"])].map(identity.namer(plan.options)).cells()
        for role in ("id", "former_id")
    )
    return _captures_frame(ids, former, event, start + table.lines)[event >= 0]


def _some_individuals(partition: Frame, plan: Plan, one_in: int) -> Frame:
    ids = frames.column_of(partition.iloc[:, plan.identity].tolist())
    name_of = identity.namer(plan.options)
    is_chosen = ids.each(lambda x: name_of(x) and zlib.crc32(name_of(x).encode()) % one_in == 0)
    return partition[is_chosen].head(4 * ROWS_TO_ACCOUNT_FOR)


def _changes(captures: Frame, sessions: Ints) -> set[identity.Change]:
    changed = captures[captures["former_id"] != ""]
    session = sessions[changed["event"].to_numpy()].tolist()
    return set(zip(session, changed["id"], changed["former_id"], strict=True))


def _renamed(captures: Frame, sessions: Ints, latest: dict[identity.Tag, str]) -> Frame:
    ids, session = Column.of(captures["id"].tolist()), sessions[captures["event"].to_numpy()]
    return captures.assign(id=identity.renamed(ids, session, latest).cells())


def _keyed(captures: Frame) -> Frame:
    plain = Column.of(captures["id"].tolist()).map(identity.plain_id).cells()
    return captures.assign(plain=plain).astype({"id": object, "plain": object})


def _repeated(captures: Frame) -> set[str]:
    return set(captures["id"][captures["id"].duplicated()])


def _count_individuals(
    captures: Frame, plan: Plan, found: events.Events
) -> tuple[Data | None, long.Tally, Census]:
    if not len(captures):
        return None, long.Tally(), Census()
    captures, options = captures.sort_values("line"), plan.options
    own = events.events_on(found, captures["event"].to_numpy(), captures["line"].to_numpy())
    ids = Column.of(captures["id"].tolist())
    symbols, tally = long.of_individuals(own, ids, options)
    records = records_of(symbols, found.layout, options)
    counts = count_records(records, 1, options.unknown is not None) if len(records.freq) else None
    return counts, tally, Census.of(ids, long.individuals_of(own, ids)[0])
