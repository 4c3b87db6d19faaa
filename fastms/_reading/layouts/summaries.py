"""The layouts that hold less than histories: catches, removals and frequencies.

Each becomes histories that have the table's totals. The schedule says what they can be used for.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from ..._data.cells import MISSING
from ..._data.columns import Column
from ..._data.options import Options
from ..._data.periods import Cohorts, take
from ..._data.schedule import CATCHES, FREQUENCIES, REMOVALS, Schedule
from ..._errors import InputError, Note, quote, setting
from ..._frozen import Ints
from ..._limits import check_occasions
from ..containers.table import Table
from ..dates.calendar import moments_of
from ..dates.time_labels import is_date
from ..meaning.roles import Layout
from ..meaning.symbols import Symbols, parse_counts

LABELS = "0", "1"


def _counts(table: Table, column: int, of: str) -> Ints:
    counts = parse_counts(table, column, of)
    if (counts < 0).any():
        raise InputError(
            f"{table.place(int(counts.argmin()))} has a negative {quote(table.header[column])}."
        )
    return counts


def catch_histories(caught: Ints, recaptured: Ints, released: Ints) -> Symbols:
    check_occasions(len(caught))
    at_large: Cohorts = deque()
    lost = []
    for t, (n, m, kept) in enumerate(
        zip(*(x.tolist() for x in (caught, recaptured, released)), strict=True)
    ):
        marked = sum(size for _, size in at_large)
        for wrong, why in (
            (m > n, f"{m:,} are recaptured of only {n:,} caught"),
            (m > marked, f"{m:,} are recaptured, but only {marked:,} marked ones are at large"),
            (kept > n, f"{kept:,} are released of only {n:,} caught"),
        ):
            if wrong:
                raise InputError(f"On occasion {t + 1}, {why}.")
        today = deque(((*history, t), size) for history, size in [((), n - m), *take(at_large, m)])
        lost += [(history, -size) for history, size in take(today, n - kept)]
        at_large += today
    cells = np.zeros((len(at_large) + len(lost), len(caught)), np.uint8)
    for row, (history, _) in zip(cells, [*at_large, *lost], strict=True):
        row[list(history)] = 1
    freq = np.array([size for _, size in [*at_large, *lost]], np.int64)
    return Symbols(cells, LABELS, freq, np.arange(len(freq)) + 1, schedule=Schedule(holds=CATCHES))


def catches(table: Table, layout: Layout, options: Options) -> Symbols:
    schedule = Schedule(holds=CATCHES)
    for column in table.columns:  # the rows may be out of order
        is_dated = len(column.values) == len(table) and all(map(is_date, column.values))
        if is_dated and (moments := moments_of(list(column), options.date_order, in_order=True)):
            table = table.take(np.array(moments.order))
            labels = tuple(map(moments.resolution.name, sorted(moments.keys)))
            schedule = replace(schedule, occasions=labels, is_dated=True)
            break
    roles = layout.roles | {"released": layout.roles.get("released", layout.roles["caught"])}
    # Nobody can be recaptured on the first occasion, so that cell is often left blank.
    cells = list(table.columns[roles["recaptured"]])
    table.columns[roles["recaptured"]] = Column.of(
        ["0" if _is_blank(cells[0]) else cells[0], *cells[1:]]
    )
    # Nor does it matter how many were released on the last.
    cells = list(table.columns[roles["released"]])
    if _is_blank(cells[-1]):
        table.columns[roles["released"]] = Column.of(
            [*cells[:-1], table.columns[roles["caught"]][-1]]
        )
    symbols = catch_histories(
        *(_counts(table, roles[x], f"were {x}") for x in ("caught", "recaptured", "released"))
    )
    return replace(symbols, notes=table.notes, schedule=schedule)


def _is_blank(cell: str) -> bool:
    return cell in {*MISSING, "-", "."}


def _sites(table: Table, layout: Layout, options: Options) -> tuple[str, Column]:
    """Return a column that tells the rows apart."""
    named = {
        k: x for k, x in table.covariates(layout.occasions).items() if len(x.values) == len(table)
    }
    for name in named.keys() & options.group_columns[:1]:
        return name, named[name]
    return next(iter(named.items()), ("row", Column.of([str(i + 1) for i in range(len(table))])))


def removal(table: Table, layout: Layout, options: Options) -> Symbols:
    n_passes = len(layout.occasions)
    check_occasions(n_passes)
    blank = np.column_stack([table.columns[i].each(_is_blank) for i in layout.occasions])
    # A site may have had fewer passes than the others.
    skipped = np.logical_and.accumulate(blank[:, ::-1], axis=1)[:, ::-1]
    skipped[:, :2] = False
    table = replace(table, columns=list(table.columns))
    for i, unfished in zip(layout.occasions, skipped.T, strict=True):
        table.columns[i] = Column.of(np.where(unfished, "0", table.columns[i].cells()).tolist())
    counts = np.column_stack(
        [_counts(table, i, "were removed on that pass") for i in layout.occasions]
    )
    site = np.repeat(np.arange(len(table)), n_passes)
    cells = np.tile(np.eye(n_passes, dtype=np.uint8), (len(table), 1))
    covariates = {name: x.take(site) for name, x in table.covariates(layout.occasions).items()}
    notes = list(table.notes)
    if len(table) > 1 and not options.group_columns:
        notes.append("N is the sum over the rows. For each one's own, name their column in `by`.")
    names = [table.header[i] for i in layout.occasions]
    schedule = Schedule(holds=REMOVALS, occasions=tuple(names))
    if skipped.any():
        name, sites = _sites(table, layout, options)
        covariates[name] = sites.take(site)
        lacked = (tuple((np.flatnonzero(row) + 1).tolist()) for row in skipped)
        passes = dict(zip(sites, lacked, strict=True))
        schedule = replace(schedule, sessions=name, skipped=tuple(sorted(passes.items())))
        note = Note(f"Some rows had fewer passes, so fit them with {setting('by', name)}.")
        notes.append(note.asking_for("by", name))
    return Symbols(
        cells,
        LABELS,
        -counts.ravel(),
        table.lines[site],
        table.unit,
        covariates,
        names,
        notes,
        schedule,
    )


def frequencies(table: Table, layout: Layout, options: Options) -> Symbols:
    roles, n_occasions = layout.roles, options.n_occasions
    if n_occasions is None:
        raise InputError(
            "These are capture frequencies, which do not say how many occasions there were. Give "
            "the number of `occasions`."
        )
    times = np.arange(len(table)) + 1
    if "times" in roles:
        times = _counts(table, roles["times"], "times they were caught")
    if times.max() > n_occasions:
        raise InputError(
            f"{table.place(int(times.argmax()))}: nobody can be caught {times.max()} times on "
            f"{n_occasions} `occasions`."
        )
    cells = (np.arange(n_occasions) < times[:, None]).astype(np.uint8)
    freq = _counts(table, roles["freq"], "were caught that often")
    schedule = Schedule(holds=FREQUENCIES)
    return Symbols(cells, LABELS, freq, table.lines, table.unit, {}, (), table.notes, schedule)
