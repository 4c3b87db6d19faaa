"""The layout with a row per capture, secr's capture list included.

`events` decides what each row says, whoever it is about. `assemble` makes histories of them.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from ..._errors import InputError, listing, plural, quote
from ..._frozen import Bools, Ints
from ..._limits import check_shape
from ..meaning import bins
from ..meaning.records import DOT, NOT_CAUGHT, Symbols
from ..meaning.roles import Layout
from ..meaning.schedule import Schedule
from ..meaning.selection import losses
from ..meaning.timetable import DATES, Timetable, timetable
from ..options import Options
from ..tables.table import Column, Table
from ..vocabulary import CELL_ERROR, LOST_DIGITS, MISSING, tidy_id, without_point

UNRECORDED = "?"  # the label of an unknown state, if the user names none
UNKNOWN = 1  # its place among the labels


class RowsNeededError(Exception):
    """The answer depends on the individuals' own rows, which were merged."""


@dataclass
class Events:
    """For each row of `table`: when, in which state, and whether the animal was lost."""

    table: Table
    layout: Layout
    occasion: Ints
    moment: Ints
    symbol: Ints
    lost: Bools
    session: Ints
    labels: list[str]
    names: list[str]
    schedule: Schedule
    covariates: dict[str, Column]


def events(table: Table, layout: Layout, options: Options) -> Events:
    times = timetable(table, layout, options)
    table, roles = times.table, layout.roles
    lost = losses(table, layout, options)
    if layout.minus_is_loss:
        lost |= table.columns[roles["occasion"]].each(re.compile(r"-\d+(\.0+)?").fullmatch)
    labels, symbol = _states(table, roles.get("state"), options)
    check_shape(sum(times.schedule.periods or [len(times.names)]), len(labels) - 2)
    session, schedule = _sessions(times, roles.get("session"), options)
    named_state = None if options.state is None else roles.get("state")
    covariates = table.covariates([roles["occasion"], roles.get("period"), named_state])
    when = times.occasion, times.moment
    return Events(
        table, layout, *when, symbol, lost, session, labels, times.names, schedule, covariates
    )


def _states(table: Table, at: int | None, options: Options) -> tuple[list[str], Ints]:
    """The labels, with not caught first and unknown second, and each row's place among them."""
    number = {NOT_CAUGHT: 0, options.unknown or UNRECORDED: UNKNOWN}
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
            'give `unknown` a label, such as "U".'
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


def _sessions(times: Timetable, at: int | None, options: Options) -> tuple[Ints, Schedule]:
    """Each session is a population of its own, and may have had its own occasions."""
    table, occasion = times.table, times.occasion
    if at is None or len(table.columns[at].values) == 1:
        return np.zeros(len(table), np.int64), times.schedule
    name, column = table.header[at], table.columns[at]
    table.notes.append(
        f"Each {quote(name)} is a population of its own, with its own ids. Fit them with `by` "
        f"{quote(name)}, or N is their sum."
    )
    n_occasions, skipped = len(times.names), {}
    seen = np.zeros((len(column.values), n_occasions + 1), dtype=bool)
    if options.occasions is None and not times.schedule.periods:
        seen[column.codes, occasion] = True
        from_first, to_last = (np.logical_or.accumulate(x, axis=1) for x in (seen, seen[:, ::-1]))
        inside = from_first & to_last[:, ::-1]
        sampled = (
            seen
            if times.kind == DATES
            else inside
            if inside.sum(axis=0).max() == 1
            else to_last[:, ::-1]
        )
        skipped = {
            x: tuple((np.flatnonzero(~row[:-1]) + 1).tolist())
            for x, row in zip(column.values, sampled, strict=True)
        }
    if not any(skipped.values()):
        return column.codes, times.schedule
    lengths = listing(f"{n_occasions - len(skipped[x])} in {x}" for x in sorted(skipped))
    table.notes.append(
        f"Each {quote(name)} keeps its own occasions: {lengths}. If all had the same, give the "
        "number of `occasions`."
    )
    return column.codes, replace(
        times.schedule, sessions=name, skipped=tuple(sorted(skipped.items()))
    )


def lost_digits(cell: str) -> bool:
    return "+" in cell and bool(LOST_DIGITS.fullmatch(cell))


def kinds_of_event(found: Events) -> tuple[Ints, Ints]:
    """A number for each row, the same where rows say the same; and a row for each number."""
    codes = (column.codes for column in found.covariates.values())
    said = np.column_stack([found.occasion, found.symbol, found.lost, found.session, *codes])
    _, examples, event = np.unique(said, True, True, axis=0)
    return event.ravel(), examples


def stacked(parts: list[Symbols]) -> Symbols:
    first, freq = parts[0], np.concatenate([x.freq for x in parts])
    covariates = {
        name: Column(column.values, np.concatenate([x.covariates[name].codes for x in parts]))
        for name, column in first.covariates.items()
    }
    cells, lines = np.concatenate([x.cells for x in parts]), np.broadcast_to(np.int64(0), len(freq))
    return replace(first, cells=cells, freq=freq, lines=lines, covariates=covariates)


def alike_note(groups: Iterable[Iterable[str]]) -> list[str]:
    alike = sorted(" and ".join(map(quote, sorted(ids))) for ids in groups)
    note = (
        "These ids differ only in case, inner spaces or leading zeros, and were taken for "
        f"different individuals: {listing(alike)}."
    )
    return [note] * bool(alike)


def latest_tags(changes: Iterable[tuple[str, str]], found: Events) -> dict[str, str]:
    """From each tag that was changed to one that stands for all that the individual wore."""
    parent: dict[str, str] = {}

    def root(tag: str) -> str:
        while tag in parent:
            tag = parent[tag]
        return tag

    for new, old in sorted(changes):
        if new and old and root(old) != root(new):
            parent[root(old)] = root(new)
    found.table.notes.append(f"Followed {plural(len(parent), 'change')} of tag.")
    return {tag: root(tag) for tag in parent}


def events_on(found: Events, rows: Ints, lines: Ints) -> Events:
    """The events `rows`, each standing for one capture on its own line."""
    arrays: Any = {
        k: getattr(found, k)[rows] for k in ("occasion", "moment", "symbol", "lost", "session")
    }
    covariates = {name: column.take(rows) for name, column in found.covariates.items()}
    return replace(
        found, table=replace(found.table.take(rows), lines=lines), covariates=covariates, **arrays
    )


def of_individuals(found: Events, ids: Column, options: Options) -> tuple[Symbols, int]:
    """As `assemble`, where each event is one capture with its id."""
    if (row := ids.first(lost_digits)) is not None:
        raise InputError(
            f"{found.table.place(row)}: a spreadsheet has turned the id into the number "
            f"{quote(ids[row])}, and its digits are lost. Format the column as text and enter it "
            "again."
        )
    _, first, who = np.unique(found.session * np.int64(len(ids.values)) + ids.codes, True, True)
    who = np.argsort(np.argsort(first))[who]  # in order of first appearance
    rows = np.argsort(found.moment, kind="stable")
    symbols, n_settled = assemble(
        found, who[rows], rows, np.ones(len(first), np.int64), options, ids
    )
    return replace(symbols, lines=found.table.lines[np.sort(first)]), n_settled


def interpret(table: Table, layout: Layout, options: Options) -> Symbols:
    """From a table that holds every row."""
    found = events(table, layout, options)
    table, ids = found.table, found.table.columns[layout.roles["id"]].map(tidy_id)
    if "former_id" in layout.roles:
        former = table.columns[layout.roles["former_id"]].map(tidy_id)
        rows = np.flatnonzero(former.each(bool)).tolist()
        latest = latest_tags({(ids[row], former[row]) for row in rows}, found)
        ids = ids.map(lambda tag: latest.get(tag, tag))
    spellings = defaultdict(list)
    for name in ids.values:
        spellings[name.casefold().replace(" ", "").lstrip("0")].append(name)
    table.notes += alike_note(names for names in spellings.values() if len(names) > 1)
    found.covariates[table.header[layout.roles["id"]]] = ids
    symbols, n_settled = of_individuals(found, ids, options)
    return noted(symbols, found, n_settled)


def assemble(
    found: Events, who: Ints, rows: Ints, freq: Ints, options: Options, ids: Column | None = None
) -> tuple[Symbols, int]:
    """The histories of individuals with the events `rows`, and the clashes that were settled.

    Each individual stands for `freq` like it. Without `ids` the events are in no order, and
    nobody can be named.
    """
    table, n_occasions = found.table, sum(found.schedule.periods or [len(found.names)])
    n_settled, at = 0, who * n_occasions + found.occasion[rows]

    def whose(i: Any) -> str:
        if ids is None:
            raise RowsNeededError
        return f"{table.place(rows[i])}: {quote(ids[rows[i]])}"

    cells = np.zeros((len(freq), n_occasions), dtype=np.uint8)
    flat, symbol = cells.ravel(), found.symbol[rows]
    known = np.flatnonzero(symbol > UNKNOWN)
    flat[at] = UNKNOWN
    flat[at[known[::-1]]] = symbol[known[::-1]]  # of repeated places, the last one written stays
    if len(clashes := known[symbol[known] != flat[at[known]]]):
        n_clashes, first = (
            freq[np.unique(at[clashes]) // n_occasions].sum(),
            clashes[rows[clashes].argmin()],
        )
        if options.clash == "unknown":
            flat[at[clashes]] = UNKNOWN
        elif whose(first) and options.clash is None:
            raise InputError(
                f"{whose(first)} is in two states on occasion "
                f"{table.columns[found.layout.roles['occasion']][rows[first]]}, the first of "
                f"{n_clashes} such cases. Say which to keep with `clash` (first, last or unknown)."
            )
        elif options.clash == "last":
            flat[at[known]] = symbol[known]
        n_settled = int(n_clashes)

    lost = np.flatnonzero(found.lost[rows])
    last = n_occasions - 1 - (cells[who[lost], ::-1] > 0).argmax(axis=1)
    for i in lost[found.occasion[rows[lost]] < last][:1]:
        raise InputError(f"{whose(i)} is lost on capture here, but is caught again later.")
    signed = freq.copy()
    signed[who[lost]] = -freq[who[lost]]

    covariates, varying = {}, {}
    for name, column in found.covariates.items():
        blank = column.each(lambda x: x in MISSING or CELL_ERROR.fullmatch(x))
        given, codes = np.flatnonzero(~blank[rows]), np.full(len(freq), len(column.values))
        given = given if options.clash == "last" else given[::-1]
        values = column.codes[rows[given]]
        codes[who[given]] = values
        if len(other := given[values != codes[who[given]]]):
            i = other[rows[other].argmin()]
            both = f"{quote(column.values[codes[who[i]]])} and {quote(column[rows[i]])}"
            varying[name] = f"{whose(i)} has both {both} in {quote(name)}."
        if name not in varying or options.clash in ("first", "last"):
            covariates[name] = Column([*column.values, ""], codes)
    lines = np.zeros(len(freq), np.int64)
    symbols = Symbols(cells, found.labels, signed, lines, table.unit, covariates, found.names)
    states = found.labels[2:] if options.bins and "state" in found.layout.roles else ()
    return replace(symbols, schedule=found.schedule, varying=varying, bins=states), n_settled


def noted(symbols: Symbols, found: Events, n_settled: int) -> Symbols:
    """With the notes on all the individuals."""
    notes, table, state = list(found.table.notes), found.table, found.layout.roles.get("state")
    individuals = np.abs(np.array(symbols.freq))
    captures = np.count_nonzero(symbols.cells, axis=1) @ individuals
    if n_settled:
        notes.append(f"Settled {plural(n_settled, 'case')} of two states on one occasion.")
    elif repeats := table.weights.sum() - captures:
        notes.append(f"Merged {plural(repeats, 'repeat capture')} within an occasion.")
    if state is not None and table.header[state] in symbols.varying:  # it is no group, then
        name = table.header[state]
        symbols.covariates = {k: x for k, x in symbols.covariates.items() if k != name}
    if (
        state is not None
        and not symbols.bins
        and len(found.labels) > 3
        and captures > individuals.sum()
    ):
        highest = symbols.cells.max(axis=1, keepdims=True)
        if ((symbols.cells <= UNKNOWN) | (symbols.cells == highest)).all():
            notes.append(
                f"Nobody changes {quote(table.header[state])}. If it names separate populations, "
                "give it as `by`, not as `state`."
            )
    return replace(symbols, notes=notes)
