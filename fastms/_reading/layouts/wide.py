"""The layouts with a row per individual, and a column per occasion or list."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.cells import MISSING, numbered
from ..._data.columns import Column, combined
from ..._data.gaps import real_gaps
from ..._data.options import Options
from ..._data.records import DOT, NOT_CAUGHT
from ..._data.schedule import Schedule
from ..._errors import InputError, listing, plural, quote, setting, settings
from ..._frozen import Bools, Whole
from ..._limits import check_occasions
from ..containers.table import Table, joined
from ..dates.calendar import moments_of, numbered_gaps, pause_note
from ..meaning import bins
from ..meaning.identity import repeated_question
from ..meaning.roles import Layout
from ..meaning.symbols import Symbols, parse_counts
from ..vocabulary import REMOVAL, TRUTHS, UNORDERED, misses, tidy_id, without_point

BLANK = "blank"  # in `missed`, an empty cell


def one_row_each(
    table: Table, layout: Layout, lost: Bools, options: Options
) -> tuple[Table, Bools]:
    """Ask about ids that repeat within a group; or, given `clash`, join their rows."""
    ids = table.columns[layout.roles["id"]].map(tidy_id)
    scopes = [
        x
        for name, x in zip(table.header, table.columns, strict=True)
        if name in options.group_columns
    ]
    who = combined([ids, *scopes], repr).codes if scopes else ids.codes
    if not (is_repeated := np.bincount(who)[who] > 1).any():
        return table, lost
    if options.clash is None:
        table.notes += repeated_question(ids.take(is_repeated).values)
        return table, lost
    first, columns = np.unique(who, return_index=True)[1], list(table.columns)
    for i in layout.occasions:
        rows = np.flatnonzero(~columns[i].each(misses))[:: 1 if options.clash == "last" else -1]
        codes = columns[i].codes[first]
        codes[who[rows]] = columns[i].codes[rows]  # the last one written stays
        columns[i] = Column(columns[i].values, codes[who])
    is_first = np.isin(np.arange(len(table)), first)
    joined = replace(table, columns=columns).take(is_first)
    joined.notes.append(
        f"Merged {plural(len(table) - len(first), 'row')} with an earlier one of its id."
    )
    return joined, (np.bincount(who, lost) > 0)[who[is_first]]


def interpret(table: Table, layout: Layout, options: Options) -> Symbols:
    count, occasions = layout.roles.get("freq"), layout.occasions
    check_occasions(len(occasions))
    cells, written = joined([table.columns[i] for i in occasions])
    notes, names = list(table.notes), [table.header[i] for i in occasions]
    labels = _labels(written, options, notes)
    if layout.kind == "lists" and not options.missed:
        _refuse_blanks(table, occasions)
    caught = np.array([label not in (NOT_CAUGHT, DOT) for label in labels])
    prefix = (numbered(names[0]) or ("", 0))[0].strip()
    if options.states is None and not options.bins:
        if not (options.drops_states or options.format):
            _refuse_removals(table, cells, labels, prefix)
        _refuse_sums(table, cells, labels)

    freq = np.array(table.weights) if count is None else parse_counts(table, count)
    if count is not None and options.freq is None and table.weights.sum() > 4:
        captures = caught[cells].sum(axis=1)
        if captures.max() > 1 and (captures * table.weights == freq).all():
            raise InputError(
                f"The column {quote(table.header[count])} equals each row's number of "
                "captures. If it counts individuals, give "
                f"{setting('freq', table.header[count])}; if not, {setting('freq', 'none')}."
            )
    schedule = Schedule(ordered=layout.kind != "lists")
    if options.ordered is None and not schedule.ordered:
        notes.append("Took the columns for lists with no order; `ordered` True says otherwise.")
    elif options.ordered is None and prefix in UNORDERED:
        notes.append("If the columns are lists or observers with no order, give `ordered` False.")
    if schedule.ordered:
        schedule = _dated(names, options, notes)
    schedule = replace(schedule, occasions=schedule.occasions or tuple(names))
    covariates = table.covariates([count, *occasions])
    symbols = Symbols(
        cells, labels, freq, table.lines, table.unit, covariates, names, notes, schedule
    )
    return _binned(symbols, options.bins, options.unknown) if options.bins else symbols


def _refuse_blanks(table: Table, lists: list[int]) -> None:
    """Beside zeros, a blank may mean that nobody knows."""
    for i in lists:
        column, name = table.columns[i], table.header[i]
        blanks = sorted(set(column.values) & MISSING)
        if blanks and any(misses(x) for x in column.values if x not in MISSING):
            others = {"format": "lists", "occasions": [table.header[j] for j in lists if j != i]}
            raise InputError(
                f"{table.place(column.first(MISSING.__contains__) or 0)} does not say "
                "whether it is "
                f"on the list {quote(name)}. If it is not, give "
                f"{setting('missed', [x or BLANK for x in blanks])}"
                + f"; to leave that list out, give {settings(others)}" * (len(lists) > 2)
                + "."
            )


def _binned(symbols: Symbols, n_bins: int, unknown: str | None) -> Symbols:
    cells, labels, freq = symbols.cells, symbols.labels, np.abs(np.array(symbols.freq))
    uses: Any = np.bincount(cells.ravel(), np.repeat(freq, cells.shape[1]), len(labels))
    measured = [i for i, x in enumerate(labels) if x not in (NOT_CAUGHT, DOT, unknown)]

    def place(cell: str) -> str:
        return symbols.place(int((cells == labels.index(cell)).any(axis=1).argmax()))

    states, label_of = bins.cut([labels[i] for i in measured], uses[measured], n_bins, place)
    return replace(symbols, labels=[label_of.get(x, x) for x in labels], bins=states)


def _dated(names: list[str], options: Options, notes: list[str]) -> Schedule:
    try:
        moments = moments_of(names, options.date_order, in_order=True)
    except InputError:  # `occasions` put them in order, and only the gaps are in doubt
        return Schedule()
    if moments is None:
        numbers = [x[1] for x in map(numbered, names) if x]
        if len(numbers) == len(names) and not (options.periods or options.intervals):
            return Schedule(intervals=numbered_gaps("occasions", numbers, notes))
        return Schedule()
    intervals, unit = real_gaps(moments.resolution.days, moments.keys, options.periods)
    if unit is None:
        return Schedule()
    notes += () if options.intervals else moments.notes
    notes += () if options.periods else pause_note(moments.resolution, moments.keys)
    labels = tuple(map(moments.resolution.name, moments.keys))
    return Schedule(options.periods, (), intervals, unit, occasions=labels, is_dated=True)


def _labels(written: list[str], options: Options, notes: list[str]) -> list[str]:
    """Return what each distinct cell means: a state, NOT_CAUGHT or DOT."""
    named = (options.unknown, *(options.states or ()))
    labels = [without_point(re.sub(r"^(\d),0+$", r"\1", cell)) for cell in written]
    labels = [NOT_CAUGHT if (x or BLANK) in options.missed else x for x in labels]
    answers = {label.lower() for label in labels if label not in named}
    # Y and N are states only where something else says "not caught".
    only_answers = answers <= TRUTHS.keys() or answers - {""} == {"true", "false"}
    if only_answers and NOT_CAUGHT in map(TRUTHS.get, answers):
        return [TRUTHS.get(label.lower(), label or NOT_CAUGHT) for label in labels]
    if gaps := [x for x in labels if x and (x in MISSING or x == "-") and x not in named]:
        # Beside zeros, NA must mean something other than "not caught".
        meaning = DOT if NOT_CAUGHT in labels else NOT_CAUGHT
        labels = [meaning if label in gaps else label for label in labels]
        if meaning == NOT_CAUGHT:
            notes.append(f"Took {listing(map(quote, gaps))} for not caught.")
    return [label or NOT_CAUGHT for label in labels]


def _refuse_removals(table: Table, cells: Whole, labels: list[str], prefix: str) -> None:
    """Cells of whole numbers may count animals removed, and name no state."""
    if not all(label.isdecimal() and len(label) < 16 for label in labels):
        return
    numbers = np.array(list(map(int, labels)))[cells]
    shares = np.bincount(cells.ravel(), np.repeat(table.weights, cells.shape[1]), len(labels))
    times = {int(label): share for label, share in zip(labels, shares, strict=True) if int(label)}
    if len(times) < 2:
        return
    filled, falling = sum(times.values()) / shares.sum(), (numbers[:, 0] > numbers[:, -1]).mean()
    named = prefix in REMOVAL and max(times) > 5 and falling > 0.5
    if filled > 0.7 and (named or (max(times) > 9 and falling > 0.8)):
        raise InputError(
            "The cells look like numbers of animals, not states. If each row is a site and each "
            'column a pass, give `format` "removal"; if they are states, give `format` "wide".'
        )


def _refuse_sums(table: Table, cells: Whole, labels: list[str]) -> None:
    """Refuse a first or last row of sums, dates or effort."""
    if table.weights.sum() <= 3:  # too few for any row to stand out
        return
    uses = np.bincount(cells.ravel(), np.repeat(table.weights, cells.shape[1]), len(labels))
    figures = np.array([bool(re.fullmatch(r"[\d\W]+", label)) for label in labels])
    rare = (figures & (uses <= cells.shape[1]))[cells].mean(axis=1) >= 0.5
    for row in np.flatnonzero(rare).tolist():
        here = np.bincount(cells[row], minlength=len(labels))
        own = figures & (here == uses) & (here > 0)
        if own.sum() > 1 and own[cells[row]].mean() >= 0.5:
            place = table.place(row)
            if table.lines[row] in (table.lines.min(), table.lines.max()):
                raise InputError(
                    f"{place} ({listing(labels[code] for code in cells[row])}) looks like totals, "
                    "dates or effort, not an individual. Delete it, or list the `states`."
                )
