"""The layout with a row per individual and a column per occasion."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import InputError, listing, quote
from .._limits import check_occasions
from .occasions import is_date, numbered, occasion_columns, read_dates
from .options import Options
from .records import DOT, NOT_CAUGHT, Symbols, encode, parse_counts
from .table import COUNT, ID, MISSING, Table, without_point

_TRUTH = {"true": "1", "false": NOT_CAUGHT, "": NOT_CAUGHT}


def interpret(table: Table, options: Options) -> Symbols:
    identity = table.find("id", options.id, ID)
    if identity is not None:
        table = table.named_rows(identity)
    count = table.find("freq", options.freq, COUNT)
    occasions = _occasions(table, options, (identity, count))
    check_occasions(len(occasions))
    cells, written = encode([table.columns[i] for i in occasions])
    labels = [_TRUTH.get(label.lower(), without_point(label)) for label in written]
    notes = list(table.notes)

    named = (options.unknown, *(options.states or ()))
    if gaps := [
        label for label in labels if (label in MISSING or label == "-") and label not in named
    ]:
        # Beside zeros, NA must mean something other than "not caught".
        beside_zeros = NOT_CAUGHT in map(without_point, written)
        labels = [(DOT if beside_zeros else NOT_CAUGHT) if x in gaps else x for x in labels]
        if not beside_zeros:
            notes.append(f"Took {listing(map(quote, gaps))} for not caught.")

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
    between = [header[i] for i in range(columns[0], columns[-1]) if header[i] and i not in columns]
    if between:
        table.notes.append(
            f"Took {listing(map(quote, between))} for covariates. To choose the columns that are "
            "occasions, list them in `occasions`."
        )
    return [column for _, column in sorted(zip(keys, columns, strict=True))]
