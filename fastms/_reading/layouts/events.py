"""With a row per capture: what each row says, whoever it is about."""

import re
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from ..._data.cells import MISSING
from ..._data.columns import Column, combined
from ..._data.options import Options
from ..._data.records import DOT, NOT_CAUGHT
from ..._data.schedule import Schedule
from ..._errors import InputError, Note, Question, listing, quote, setting
from ..._frozen import Bools, Ints
from ..._limits import check_shape
from ..containers.table import Table
from ..dates.timetable import Timetable, timetable
from ..meaning import bins
from ..meaning.accounting import refuse_hidden_periods
from ..meaning.losses import losses
from ..meaning.roles import Layout
from ..vocabulary import without_point

UNRECORDED = "?"  # the label of an unknown state, if the user names none
UNKNOWN = 1  # its place among the labels


@dataclass
class Events:
    """For each row of `table`: when, in which state, and whether the animal was lost."""

    table: Table
    layout: Layout
    occasion: Ints  # from 0
    moment: Ints  # orders the rows inside an occasion
    symbol: Ints  # a place in `labels`
    lost: Bools
    session: Ints  # ids are matched only within one
    labels: list[str]  # not caught, unknown, and then the states
    schedule: Schedule
    covariates: dict[str, Column]
    times: Timetable  # from which the above came


def events(table: Table, layout: Layout, options: Options) -> Events:
    times = timetable(table, layout, options)
    table, roles = times.table, layout.roles
    lost = losses(table, layout, options)
    if layout.minus_is_loss:
        lost |= table.columns[roles["occasion"]].each(re.compile(r"-\d+(\.0+)?").fullmatch)
    labels, symbol = _states(table, roles.get("state"), options)
    check_shape(len(times.schedule.occasions), len(labels) - 2)
    schedule = _sessions(times, layout, options)
    scopes = [
        *layout.columns_of("session"),
        *(i for i in layout.columns_of("id") if i != roles["id"]),
    ]
    session: Ints = np.zeros(len(table), np.int64)
    if scopes:
        session = combined([table.columns[i].map(without_point) for i in scopes], repr).codes
    if layout.ids_restart:
        if not times.schedule.is_dated:
            raise InputError("`id` names 'year', but there is no such column, and no dates.")
        years = np.unique([x[:4] for x in times.schedule.occasions], return_inverse=True)[1]
        session = session * len(years) + years[times.occasion]
    refuse_hidden_periods(times, layout, options)
    named_state = None if options.state is None else roles.get("state")
    covariates = table.covariates([roles["occasion"], roles.get("period"), named_state])
    return Events(
        table=table,
        layout=layout,
        occasion=times.occasion,
        moment=times.moment,
        symbol=symbol,
        lost=lost,
        session=session,
        labels=labels,
        schedule=schedule,
        covariates=covariates,
        times=times,
    )


def _states(table: Table, at: int | None, options: Options) -> tuple[list[str], Ints]:
    """Return the labels, with not caught first and unknown second, and each row's place among
    them."""
    number = {NOT_CAUGHT: 0, options.unknown or "": UNKNOWN}
    if at is None:
        return [*number, "1"], np.full(len(table), 2)
    column = table.columns[at].map(without_point)
    if not options.bins and (row := column.first((NOT_CAUGHT, DOT).__contains__)) is not None:
        raise InputError(
            f"{table.place(row)}: the state {quote(column[row])} is reserved for not caught, but "
            "each row is a capture. Rename that state, or leave those rows out with `where`."
        )
    blank = (MISSING - set(options.states or ())).__contains__
    if options.unknown is None and (row := column.first(blank)) is not None:
        raise InputError(
            f"{table.place(row)} has no state. To keep such captures with their state unknown, "
            f"give them a label, as with {setting('unknown', 'U')}."
        )
    if options.bins:
        unmeasured = {x for x in column.values if blank(x) or x in (options.unknown, DOT)}
        uses = np.bincount(column.codes, table.weights, len(column.values))
        measured = np.array([x not in unmeasured for x in column.values]) & (uses > 0)
        labels, label_of = bins.cut(
            list(compress(column.values, measured)),
            uses[measured],
            options.bins,
            lambda cell: table.place(column.first(cell.__eq__) or 0),
        )
        number |= {label: 2 + k for k, label in enumerate(labels)}
        return list(number), column.each(
            lambda x: number.get(label_of.get(x, ""), UNKNOWN), np.int64
        )
    symbol = column.each(
        lambda x: UNKNOWN if blank(x) else number.setdefault(x, len(number)), np.int64
    )
    return list(number), symbol


def _sampled_numbers(seen: Bools) -> Bools:
    """Return (sessions, occasions). Each session ran from its first number to its last, if they do
    not overlap; otherwise all began at the first occasion."""
    since_first = np.logical_or.accumulate(seen, axis=1)
    until_last: Bools = np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
    inside = since_first & until_last
    return inside if inside.sum(axis=0).max() == 1 else until_last


def _sessions(times: Timetable, layout: Layout, options: Options) -> Schedule:
    """Each session is a population of its own, and may have had its own occasions."""
    table, occasion, at = times.table, times.occasion, layout.roles.get("session")
    if at is None or len(table.columns[at].values) == 1:
        return times.schedule
    name, column = table.header[at], table.columns[at]
    note = Note(f"Each {quote(name)} is a population of its own, with its own ids.")
    if name not in options.group_columns:
        note = Note(f"{note} Fit them with {setting('by', name)}, or N is their sum.")
    table.notes.append(note.asking_for("by", name))
    is_settled = name in options.group_columns or at in layout.columns_of("id")
    if not (is_settled or layout.minus_is_loss or options.period):
        apart = {"id": [name, layout.header[layout.roles["id"]]]}
        question = Question(f"The same ids appear in several values of {quote(name)}.")
        table.notes.append(question.between({"period": name}, apart, turns_on="individuals"))
    n_occasions, skipped = len(times.names), {}
    seen = np.zeros((len(column.values), n_occasions + 1), dtype=bool)
    if options.occasions is None and not times.schedule.periods:
        seen[column.codes, occasion] = True
        sampled = seen if times.schedule.is_dated else _sampled_numbers(seen)
        skipped = {
            x: tuple((np.flatnonzero(~row[:-1]) + 1).tolist())
            for x, row in zip(column.values, sampled, strict=True)
        }
    if not any(skipped.values()):
        return times.schedule
    lengths = listing(f"{n_occasions - len(skipped[x])} in {x}" for x in sorted(skipped))
    table.notes.append(
        f"Each {quote(name)} keeps its own occasions: {lengths}. If all had the same, give the "
        "number of `occasions`."
    )
    return replace(times.schedule, sessions=name, skipped=tuple(sorted(skipped.items())))


def kinds_of_event(found: Events) -> tuple[Ints, Ints]:
    """Return a number for each row, the same where rows say the same; and a row for each number."""
    codes = (column.codes for column in found.covariates.values())
    said = np.column_stack([found.occasion, found.symbol, found.lost, *codes])
    _, examples, event = np.unique(said, return_index=True, return_inverse=True, axis=0)
    return event.ravel(), examples


def events_on(found: Events, rows: Ints, lines: Ints) -> Events:
    """Return the events `rows`, each standing for one capture on its own line."""
    arrays: Any = {
        k: getattr(found, k)[rows] for k in ("occasion", "moment", "symbol", "lost", "session")
    }
    covariates = {name: column.take(rows) for name, column in found.covariates.items()}
    return replace(
        found, table=replace(found.table.take(rows), lines=lines), covariates=covariates, **arrays
    )
