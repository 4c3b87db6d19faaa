"""Which columns of a table are its occasions, lists or removal passes."""

import re
from collections.abc import Sequence

import numpy as np

from ..._data.cells import MISSING, numbered
from ..._data.columns import Column
from ..._data.options import Options
from ..._errors import InputError, listing, quote, setting
from .. import vocabulary as words
from ..containers.table import Table
from ..dates.calendar import SEASON, moments_of
from ..dates.time_labels import USUAL_PREFIXES, is_date, numbered_runs
from ..vocabulary import plain_name, without_point


def count_like(column: Column, most: float = np.inf) -> bool:
    """Say whether it holds only misses and whole numbers up to `most`, with yes for 1."""
    hits = [
        words.TRUTHS.get(x.lower(), without_point(x)) for x in column.values if not words.misses(x)
    ]
    return bool(hits) and all(x.isdecimal() and len(x) < 16 and int(x) <= most for x in hits)


def _has_misses(table: Table, run: Sequence[int]) -> bool:
    return any(words.misses(x) for i in run for x in table.columns[i].values)


def _is_ticked(table: Table, run: Sequence[int]) -> bool:
    """Say whether the columns hold explicit misses beside a few short labels, as captures do."""
    cells = {x for i in run for x in table.columns[i].values}
    labels = {without_point(x) for x in cells if not words.misses(x)}
    return (
        any(map(words.misses, cells - MISSING))
        and 0 < len(labels) < 10
        and all(len(x) < 2 or x.lower() in words.TRUTHS for x in labels)
    )


def occasion_columns(
    table: Table, options: Options, kind: str, taken: set[int], notes: list[str]
) -> list[int]:
    """Return the occasions' columns, earliest first."""
    header = ["" if i in taken else name for i, name in enumerate(table.header)]
    if isinstance(options.occasions, tuple):
        if absent := [name for name in options.occasions if name not in header]:
            raise InputError(f"`occasions` names {listing(map(quote, absent))}: no such column.")
        return [header.index(name) for name in options.occasions]
    filters = {
        plain_name(name)
        for name in (*dict(options.where), *dict(options.lost), *options.group_columns, "")
    }
    free = [i for i, name in enumerate(header) if name and plain_name(name) not in filters - {""}]
    runs = numbered_runs(header)
    if kind == "lists" and not runs:
        return _lists(table, free, notes)
    if kind == "removal" and not runs:
        labels = words.STATE + words.ID
        return [
            i for i in free if count_like(table.columns[i]) and plain_name(header[i]) not in labels
        ]
    if not runs:
        return free
    columns = runs[0] if kind == "removal" else _captures_run(table, runs, free)
    keys = _places([header[i] for i in columns], options)
    if options.occasions != len(columns) and kind != "removal":
        in_runs = {i for run in runs for i in run}
        _refuse_misnamed(table, columns, [i for i in free if i not in in_runs])
    return [column for _, column in sorted(zip(keys, columns, strict=True))]


def _places(names: list[str], options: Options) -> Sequence[int]:
    """Return numbers that put these occasions in order."""
    moments = moments_of(names, options.date_order, in_order=True)
    if moments and moments.resolution is SEASON:  # their order depends on the hemisphere
        return range(len(names))
    keys = moments.keys if moments else [x[1] for x in map(numbered, names) if x]
    if len(set(keys)) == len(keys):
        return keys
    starts = [t for t in range(len(keys)) if t == 0 or keys[t] <= keys[t - 1]]
    periods = np.diff([*starts, len(keys)]).tolist()
    restarts = len({keys[t] for t in starts}) == 1 and not moments
    if restarts and options.periods:
        return range(len(keys))
    twice = next(name for name, key in zip(names, keys, strict=True) if keys.count(key) > 1)
    advice = f" If the numbers start again in each period, give {setting('periods', periods)}."
    raise InputError(
        f"Two columns are both occasion {quote(twice)}. Rename one.{advice * restarts}"
    )


def _refuse_misnamed(table: Table, occasions: list[int], others: list[int]) -> None:
    """A slip in one header must not turn an occasion into a covariate."""
    symbols = {cell for i in occasions for cell in table.columns[i].values} | {""}
    for i in others:
        in_series = occasions[0] < i < occasions[-1] or re.search(r"\d", table.header[i])
        cells = table.columns[i].values
        if in_series and any(cells) and symbols >= set(cells):
            raise InputError(
                f"The column {quote(table.header[i])} holds what the occasions hold, but is not "
                "named like them. Rename it, or list the columns that are `occasions`."
            )


def _as_lists(table: Table, columns: Sequence[int]) -> str:
    """Return advice. Named without the format, they would be occasions in order of time."""
    names = [table.header[i] for i in columns]
    return f"{setting('format', 'lists')} and {setting('occasions', names)}"


def _lists(table: Table, free: list[int], notes: list[str]) -> list[int]:
    columns = [
        i for i in free if count_like(table.columns[i], 1) or table.columns[i].values == ["0"]
    ]
    for i in sorted(set(free) - set(columns)):  # one slip must not turn a list into a covariate
        cells = table.columns[i]
        odd = [x for x in cells.values if not (words.misses(x) or without_point(x) == "1")]
        if not odd or cells.each(lambda x: without_point(x) in ("0", "1")).mean() < 0.75:
            continue
        texts = [x for x in odd if not without_point(x).isdecimal()]
        slip = (texts or odd)[0]
        found = (
            f"{table.place(int(cells.each(slip.__eq__).argmax()))}: the column "
            f"{quote(table.header[i])} holds 0 and 1 like the lists, but also {quote(slip)}."
        )
        raise InputError(
            f"{found} Correct that; or, if it is no list, give {_as_lists(table, columns)}."
        )
    constant = [i for i in columns if not any(map(words.misses, table.columns[i].values))]
    if constant and len(columns) - len(constant) > 1:
        every, columns = columns, [i for i in columns if i not in constant]
        names = listing(quote(table.header[i]) for i in constant)
        notes.append(
            f"{names} is the same on every row, and so no list; {_as_lists(table, every)} "
            "says otherwise."
        )
    for name in (table.header[i] for i in columns):
        if words.TRAIT.match(plain_name(name)) and not plain_name(name).startswith("agenc"):
            others = _as_lists(table, [i for i in columns if table.header[i] != name])
            raise InputError(
                f"The column {quote(name)} holds 0 and 1 like the lists, but may describe the "
                f"individuals. Name the columns that are lists, as in {others}."
            )
    return columns


def _captures_run(table: Table, runs: list[list[int]], free: list[int]) -> list[int]:
    """Choose, of several numbered runs, such as y1… and observer1…, the one that holds the
    captures."""
    with_misses = [run for run in runs if _has_misses(table, run)]
    ticked = [run for run in with_misses if _is_ticked(table, run)]
    usual = [
        run
        for run in ticked or with_misses
        if is_date(table.header[run[0]])
        or (numbered(table.header[run[0]]) or "?")[0] in USUAL_PREFIXES
    ]
    likely = usual or ticked or with_misses
    outside = [i for i in free if not any(i in run for run in runs)]
    others = [i for i in outside if _is_ticked(table, [i]) or count_like(table.columns[i], 1)]
    rival = None
    if len(likely) > 1:
        rival = likely[1]
    elif len(others) > 1 and not (ticked or usual):
        rival = others
    best = (likely or runs)[0]
    if rival:
        ours, theirs = (listing(quote(table.header[i]) for i in run) for run in (best, rival))
        likelier = [table.header[i] for i in (rival if rival is others else best)]
        raise InputError(
            f"The occasions could be the columns {ours}, or {theirs}. List them, as in "
            f"{setting('occasions', likelier)}."
        )
    return best
