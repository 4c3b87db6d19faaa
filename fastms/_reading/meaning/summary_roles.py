"""Which column is what, in a table of catches or of frequencies."""

import re

import numpy as np

from ..._data.options import Options
from ..._errors import InputError, Question, listing, quote, setting
from ..._frozen import Floats
from .. import vocabulary as words
from ..containers.table import Table
from ..vocabulary import plain_name


def _whole_columns(table: Table) -> list[int]:
    whole = re.compile(r"\d[\d,. ]*")
    return [
        i
        for i, x in enumerate(table.columns)
        if table.header[i] and any(map(whole.fullmatch, x.values))
    ]


def catches(table: Table, options: Options, required: bool) -> dict[str, int]:
    """Return the columns of a Schnabel table. R is the recaptures beside C, and the releases beside
    m."""
    # M is the marked at large, so that letter's case matters.
    names = {
        i: plain_name(table.header[i])
        for i in _whole_columns(table)
        if table.header[i] not in ("M", "Mt", "M_t")
    }
    roles: dict[str, int] = {}
    for role, usual in (
        ("caught", words.CAUGHT),
        ("recaptured", words.RECAPTURED),
        ("released", words.RELEASED),
    ):
        found = [i for word in usual for i in names if names[i] == word and i not in roles.values()]
        roles |= {role: found[0]} if found else {}
    if {"caught", "recaptured"} <= roles.keys():
        return roles
    if required:
        raise InputError(
            "A table of catches has a row per occasion, and the columns 'caught', 'recaptured' and "
            f"perhaps 'released'. These are {listing(map(quote, table.header), 20)}."
        )
    return {}


def _numbers(table: Table, i: int) -> Floats:
    cells = table.columns[i].map(words.without_point)
    return cells.each(lambda x: float(x) if x.isdecimal() else np.nan, float)


def releases(table: Table, roles: dict[str, int], options: Options, notes: list[str]) -> int | None:
    """One more column of counts may be the releases, unless the others explain it."""
    if options.released is not None:
        roles.pop("released", None)
        return table.find("released", options.released)
    if "released" in roles:
        return None
    caught, marked = (np.nan_to_num(_numbers(table, roles[x])) for x in ("caught", "recaptured"))
    for i in _whole_columns(table):
        name, counts = table.header[i], _numbers(table, i)
        if i in roles.values() or not (counts[:-1] <= caught[:-1]).all():
            continue
        if words.PUT_BACK.search(plain_name(name)):
            notes.append(
                f"Took {quote(name)} for the number released; "
                f"{setting('released', 'none')} says otherwise."
            )
            return i
        is_index = (np.diff(counts) == 1).all() or (np.diff(counts) == 0).all()
        is_implied = any((counts == x)[:-1].all() for x in (caught, caught - marked))
        if is_index or is_implied or not 2 * counts[:-1].sum() > caught[:-1].sum() or not counts[0]:
            continue
        question = Question(f"{quote(name)} could be the number released on each occasion.")
        notes.append(question.between({"released": name}, {"released": "none"}))
    return None


def frequencies(table: Table, options: Options, required: bool) -> dict[str, int]:
    """Return the number of times caught, and how many were."""
    columns, count = _whole_columns(table), table.find("freq", options.freq, words.COUNT)
    is_named = count in columns and any(plain_name(table.header[i]) in words.TIMES for i in columns)
    if required and len(columns) == 1:
        return {"freq": columns[0]}
    if len(columns) == 2 and (required or is_named or len(list(filter(None, table.header))) == 2):
        times, count = columns[::-1] if count == columns[0] else columns
        cells = [words.without_point(cell) for cell in table.columns[times]]
        counts_up = cells[:3] in (["1", "2", "3"], ["0", "1", "2"]) and len(set(cells)) == len(
            cells
        )
        look_like_histories = any(len(x) > 1 and x[0] == "0" for x in cells)
        is_called_times = plain_name(table.header[times]) in words.TIMES
        if required or counts_up or (is_called_times and not look_like_histories):
            return {"times": times, "freq": count}
    if required:
        raise InputError(
            "A table of frequencies has two columns: the times caught, and how many were."
        )
    return {}
