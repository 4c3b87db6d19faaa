"""The layout with a row per individual and a column per occasion."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, listing, quote
from .._limits import check_occasions
from .occasions import is_date, numbered, occasion_columns, read_dates
from .options import Options
from .records import DOT, NOT_CAUGHT, Symbols, encode, parse_counts
from .table import ID, MISSING, TRUTHS, Table, without_point


def interpret(table: Table, options: Options) -> Symbols:
    identity = table.find("id", options.id, ID)
    if identity is not None:
        table = table.named_rows(identity)
    count = table.count_column(options.freq)
    occasions = _occasions(table, options, (identity, count))
    check_occasions(len(occasions))
    cells, written = encode([table.columns[i] for i in occasions])
    notes = list(table.notes)
    labels = _labels(written, options, notes)
    if options.states is None:
        _refuse_strays(table, cells, labels)

    freq = None if count is None else parse_counts(table, count)
    if freq is not None and options.freq is None and len(freq) > 4 and freq.max() > 1:
        captures = np.array([label not in (NOT_CAUGHT, DOT) for label in labels])[cells].sum(axis=1)
        if (captures == freq).all():
            raise InputError(
                f"The column {quote(table.header[count or 0])} equals each row's number of "
                'captures. If it counts individuals, name it in `freq`; if not, give `freq` "none".'
            )
    if identity is not None:
        repeated = [name for name, times in Counter(table.columns[identity]).items() if times > 1]
        if repeated:
            notes.append(
                f"The id {listing(map(quote, repeated))} is on more than one row. Each row was "
                "taken for a different individual."
            )
    covariates = table.covariates([count, *occasions])
    names = [table.header[i] for i in occasions]
    return Symbols(cells, labels, freq, table.lines, table.unit, covariates, names, notes)


def _labels(written: list[str], options: Options, notes: list[str]) -> list[str]:
    """What each distinct cell means: a state, NOT_CAUGHT or DOT."""
    named = (options.unknown, *(options.states or ()))
    labels = [without_point(re.sub(r"^(\d),0+$", r"\1", cell)) for cell in written]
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


def _refuse_strays(table: Table, cells: NDArray[np.int32], labels: list[str]) -> None:
    """Refuse a spreadsheet's error values, and a row of sums, dates or effort."""
    for code, label in enumerate(labels):
        if re.fullmatch(r"#[A-Z/0]+[!?]", label):
            row = int((cells == code).any(axis=1).argmax())
            raise InputError(f"{table.place(row)} holds the spreadsheet error {label}.")
    for row in (0, len(cells) - 1) if len(cells) > 3 else ():
        own = np.setdiff1d(cells[row], np.delete(cells, row, axis=0))
        figures = [code for code in own if re.fullmatch(r"[\d\W]+", labels[code])]
        if len(figures) > 1 and np.isin(cells[row], figures).mean() >= 0.5:
            raise InputError(
                f"{table.place(row)} ({listing(labels[code] for code in cells[row])}) looks like "
                "totals, dates or effort, not an individual. Delete it, or list the `states`."
            )


def _occasions(table: Table, options: Options, taken: Sequence[int | None]) -> list[int]:
    """The columns that are occasions, earliest first."""
    header = ["" if i in taken else name for i, name in enumerate(table.header)]
    if isinstance(options.occasions, tuple):
        if absent := [name for name in options.occasions if name not in header]:
            raise InputError(f"`occasions` names {listing(map(quote, absent))}: no such column.")
        return [header.index(name) for name in options.occasions]
    columns = occasion_columns(header)
    if not columns:
        return [i for i, name in enumerate(header) if name]
    names = [header[i] for i in columns]
    keys: Sequence[Any]
    if is_date(names[0]):
        keys = read_dates(names, options.date_order, in_order=True)
    else:
        keys = [numbered(name) for name in names]
    if len(set(keys)) < len(keys):
        twice = next(name for name, key in zip(names, keys, strict=True) if keys.count(key) > 1)
        raise InputError(f"Two columns are both occasion {quote(twice)}. Rename one.")
    symbols = {cell for i in columns for cell in table.columns[i]} | {""}
    for i, name in enumerate(header) if options.occasions != len(columns) else ():
        in_series = columns[0] < i < columns[-1] or re.search(r"\d", name)
        if (
            name
            and i not in columns
            and in_series
            and any(table.columns[i])
            and symbols >= set(table.columns[i])
        ):
            raise InputError(
                f"The column {quote(name)} holds what the occasions hold, but is not named like "
                "them. Rename it, or list the columns that are `occasions`."
            )
    return [column for _, column in sorted(zip(keys, columns, strict=True))]
