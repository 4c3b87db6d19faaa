"""The layout with a row per capture, secr's capture list included."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from .._errors import InputError, listing, plural, quote
from .._limits import MOST_OCCASIONS, check_shape
from .occasions import is_date, numbered, read_dates
from .options import Options
from .records import DOT, LOST_DIGITS, NOT_CAUGHT, Symbols
from .table import COUNT, ID, MISSING, OCCASION, STATE, TRUTHS, Table, plain_name, without_point

UNRECORDED = "?"  # the label of an unknown state, if the user names none
_DAY_NUMBERS = range(20_000, 80_000)  # a spreadsheet's dates, from 1954 to 2119
_DETECTED = ("caught", "captured", "capture", "detected", "detection", "seen", "present", *COUNT)


def interpret(table: Table, options: Options) -> Symbols:
    identity = table.find("id", options.id, ID)
    occasion = table.find("occasion", options.occasion, OCCASION)
    session = table.find("occasion", None, ("session",))
    if occasion is None:
        occasion, session = session, None
    if identity is None or occasion is None:
        raise InputError(
            "With a row per capture, name the columns that hold the `id` and the `occasion`. "
            f"The columns are {listing(map(quote, table.header), 20)}."
        )
    state = table.find("state", options.state, STATE)
    table = table.named_rows(identity)
    names, position = _positions(table, occasion, options)
    table = _captures_only(table, (identity, occasion, state))
    notes = list(table.notes)
    if state is not None and options.state is None and plain_name(table.header[state]) != "state":
        notes.append(f"Took the states from {quote(table.header[state])}; see the option `state`.")
    labels, symbols = _states(table, state, options)
    check_shape(len(names), len(labels) - 2)
    individuals = _individuals(table, identity, None if session == occasion else session, notes)

    cells = np.zeros((max(individuals) + 1, len(names)), dtype=np.uint8)
    lost_at: dict[int, tuple[int, int]] = {}
    first_rows: dict[int, int] = {}
    clashes: dict[tuple[int, int], int] = {}
    for row, (who, when) in enumerate(zip(individuals, table.columns[occasion], strict=True)):
        t = position[when]
        first_rows.setdefault(who, row)
        if re.fullmatch(r"-\d+", without_point(when)):
            lost_at[who] = t, row
        known = cells[who, t] > 1 or (who, t) in clashes
        if known and symbols[row] not in (1, cells[who, t]):
            clashes.setdefault((who, t), row)
            if options.clash != "first":
                cells[who, t] = symbols[row] if options.clash == "last" else 1
        elif not known:
            cells[who, t] = symbols[row]
    if clashes:
        row = next(iter(clashes.values()))
        if options.clash is None:
            raise InputError(
                f"{table.place(row)}: {quote(table.columns[identity][row])} is in two states on "
                f"occasion {table.columns[occasion][row]}, the first of {len(clashes)} such cases. "
                "Say which to keep with `clash` (first, last or unknown)."
            )
        notes.append(f"Settled {plural(len(clashes), 'case')} of two states on one occasion.")
    elif repeats := len(individuals) - int(np.count_nonzero(cells)):
        notes.append(f"Merged {plural(repeats, 'repeat capture')} within an occasion.")

    freq = np.ones(len(cells), dtype=np.int64)
    for who, (t, row) in lost_at.items():
        if cells[who, t + 1 :].any():
            raise InputError(
                f"{table.place(row)}: a negative occasion marks a loss, but "
                f"{quote(table.columns[identity][row])} is caught again later."
            )
        freq[who] = -1
    covariates = _constant_columns(table, (occasion, state), individuals)
    lines = [table.lines[row] for row in first_rows.values()]
    return Symbols(cells, labels, freq, lines, table.unit, covariates, names, notes)


def _captures_only(table: Table, used: Sequence[int | None]) -> Table:
    """Some tables have a row for every individual and occasion, and a 0/1 column."""
    for i, column in enumerate(table.columns):
        name = plain_name(table.header[i])
        if i not in used and (name in _DETECTED or (name == "y" and set(column) == {"0", "1"})):
            flags = [TRUTHS.get(cell.lower(), without_point(cell)) for cell in column]
            if all(flag.isdecimal() for flag in flags) and "0" in flags and "1" in flags:
                rows = [row for row, flag in enumerate(flags) if flag != "0"]
                return table.select(rows, f"no capture in {quote(table.header[i])}")
    return table


def _positions(table: Table, column: int, options: Options) -> tuple[list[str], dict[str, int]]:
    """The occasions' names in order, and the position of each cell's occasion."""
    cells = table.columns[column]
    label = {cell: re.sub(r"^-(?=\d+$)", "", without_point(cell)) for cell in dict.fromkeys(cells)}
    listed = list(options.occasions) if isinstance(options.occasions, tuple) else []
    every = list(dict.fromkeys([*listed, *label.values()]))
    for cell in label.keys() & MISSING:
        raise InputError(f"{table.place(cells.index(cell))} has no occasion.")

    parts = {name: numbered(name) for name in every}
    key: dict[str, str]
    if is_date(every[0]):
        every += [name for name in options.unsampled if is_date(name) and name not in every]
        dates = read_dates(every, options.date_order)
        key = {name: day.isoformat() for name, day in zip(every, dates, strict=True)}
        names = sorted(set(key.values()))
    elif all(parts.values()) and len({part[0] for part in parts.values() if part}) == 1:
        number = {name: part[1] for name, part in parts.items() if part}
        key = {name: str(value) for name, value in number.items()}
        first, last = min(number.values()), max(number.values())
        if listed or (first in _DAY_NUMBERS and last in _DAY_NUMBERS):
            names = [str(value) for value in sorted(set(number.values()))]
        else:
            names = _numbers(first, last, options)
    elif listed:
        key, names = {name: name for name in every}, []
    else:
        odd = next((cell for cell, name in label.items() if not parts[name]), cells[0])
        raise InputError(
            f"{table.place(cells.index(odd))}: the occasion {quote(odd)} is not a number or date "
            "like the others. Correct it, or list the occasions in order in `occasions`."
        )
    order = {name: t for t, name in enumerate([key[name] for name in listed] or names)}
    for cell, name in label.items():
        if key[name] not in order:
            raise InputError(
                f"{table.place(cells.index(cell))}: {quote(cell)} is not in `occasions`."
            )
    spelled = {key[name]: name for name in options.unsampled if name in key}
    return [spelled.get(name, name) for name in order], {
        cell: order[key[name]] for cell, name in label.items()
    }


def _numbers(first: int, last: int, options: Options) -> list[str]:
    if (wanted := options.n_occasions) is not None:
        first = 1 if first >= 1 and last <= wanted else first
        last = first + wanted - 1
    if last - first >= MOST_OCCASIONS:
        raise InputError(
            f"Occasions numbered {first} to {last} are past the limit of {MOST_OCCASIONS:,}. "
            "Check the `occasion` column, or list the ones that took place in `occasions`."
        )
    return [str(number) for number in range(first, last + 1)]


def _states(table: Table, column: int | None, options: Options) -> tuple[list[str], list[int]]:
    """The labels, with not caught first and unknown second, and each row's place among them."""
    number = {NOT_CAUGHT: 0, options.unknown or UNRECORDED: 1}
    if column is None:
        return [*number, "1"], [2] * len(table.lines)
    cells = table.columns[column]
    symbol = {}
    for cell in dict.fromkeys(cells):
        label = without_point(cell)
        if label in (NOT_CAUGHT, DOT):
            raise InputError(
                f"{table.place(cells.index(cell))}: the state {quote(cell)} is reserved for not "
                "caught, but each row is a capture. Rename that state, or delete those rows."
            )
        if label in MISSING and label not in (options.states or ()):
            if options.unknown is None and options.clash != "unknown":
                raise InputError(
                    f"{table.place(cells.index(cell))} has no state. To keep such captures with "
                    'their state unknown, give `unknown` a label, such as "U".'
                )
            symbol[cell] = 1
        else:
            symbol[cell] = number.setdefault(label, len(number))
    return list(number), [symbol[cell] for cell in cells]


def _individuals(table: Table, identity: int, session: int | None, notes: list[str]) -> list[int]:
    """Each row's individual, numbered by first appearance."""
    ids = table.columns[identity]
    tidy = {cell: without_point(" ".join(cell.split())) for cell in dict.fromkeys(ids)}
    for cell in filter(LOST_DIGITS.fullmatch, tidy):
        raise InputError(
            f"{table.place(ids.index(cell))}: a spreadsheet has turned the id into the number "
            f"{quote(cell)}, and its digits are lost. Format the column as text and enter it again."
        )
    spellings = defaultdict(set)
    for name in tidy.values():
        spellings[name.casefold().replace(" ", "").lstrip("0")].add(name)
    if alike := [sorted(names) for names in spellings.values() if len(names) > 1]:
        notes.append(
            "These ids differ only in case, inner spaces or leading zeros, and were taken for "
            f"different individuals: {listing(' and '.join(map(quote, ids)) for ids in alike)}."
        )
    keys: Sequence[object] = [tidy[cell] for cell in ids]
    if session is not None and len(set(table.columns[session])) > 1:
        name = table.header[session]
        keys = list(zip(table.columns[session], keys, strict=True))
        notes.append(
            f"Each {quote(name)} is a population of its own, with its own ids. Fit them with "
            f"`by` {quote(name)}, or N is their sum."
        )
    number: dict[object, int] = {}
    return [number.setdefault(key, len(number)) for key in keys]


def _constant_columns(
    table: Table, used: Sequence[int | None], individuals: list[int]
) -> dict[str, list[str]]:
    """The columns that never change within an individual are its covariates."""
    covariates = {}
    for name, cells in table.covariates(used).items():
        value: dict[int, str] = {}
        pairs = zip(individuals, cells, strict=True)
        if all(cell in MISSING or value.setdefault(who, cell) == cell for who, cell in pairs):
            covariates[name] = [value.get(who, "") for who in range(max(individuals) + 1)]
    return covariates
