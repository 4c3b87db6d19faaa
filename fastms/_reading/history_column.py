"""The layout with a whole history in one cell."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, plural, quote
from .._limits import check_occasions
from .options import Options
from .records import LOST_DIGITS, Symbols, encode, parse_counts
from .splitting import SAMPLE
from .table import HISTORY, MISSING, Table, without_point


def locate(table: Table, options: Options) -> tuple[int, int | None]:
    """The columns of the histories and of their counts."""
    history = table.find("", None, HISTORY)
    count = table.count_column(options.freq)
    if history is None:
        rest = [i for i, name in enumerate(table.header) if name and i != count]
        if len(rest) != 1:
            raise InputError("No column is called `ch`. Give the column of histories that name.")
        history = rest[0]
    return history, count


def is_packed(histories: Sequence[str]) -> bool:
    """One character per occasion, as opposed to tokens."""
    return (
        sum(" " in cell or "," in cell for cell in histories[:SAMPLE])
        <= len(histories[:SAMPLE]) / 2
    )


def allowed_symbol(symbol: str, options: Options) -> bool:
    return symbol.isalnum() or symbol in (".", "?", options.unknown, *(options.states or ()))


def interpret(table: Table, options: Options, n_occasions: int | None = None) -> Symbols:
    history, count = locate(table, options)
    histories = table.columns[history]
    notes = list(table.notes)
    for row, cell in enumerate(histories):
        if not cell or (cell in MISSING and len(cell) != len(histories[row - 1])):
            raise InputError(f"{table.place(row)} has no history.")
        if "+" in cell and LOST_DIGITS.fullmatch(cell):
            raise InputError(
                f"{table.place(row)}: a spreadsheet has turned the history into the number "
                f"{quote(cell)}, and its digits are lost. Format the column as text and enter "
                "it again."
            )
    if is_packed(histories):
        cells, labels = _unpack(table, histories, options, n_occasions, notes)
    else:
        tokens = [cell.split("," if "," in cell else None) for cell in histories]
        _common_length(table, tokens, n_occasions or options.n_occasions)
        cells, labels = encode(list(zip(*tokens, strict=True)))
        labels = [without_point(label.strip()) or "0" for label in labels]
    freq = None if count is None else parse_counts(table, count)
    covariates = table.covariates([history, count])
    return Symbols(cells, labels, freq, table.lines, table.unit, covariates, notes=notes)


def _unpack(
    table: Table, histories: Sequence[str], options: Options, length: int | None, notes: list[str]
) -> tuple[NDArray[Any], list[str]]:
    if all(re.fullmatch(r"[1-9]\d*\.0|0\.0", cell) for cell in histories):  # written as floats
        histories = [cell[:-2] for cell in histories]
    wanted = options.n_occasions
    if wanted and any(len(cell) < wanted for cell in histories):
        histories = [cell.zfill(wanted) if _stripped(cell) else cell for cell in histories]
        notes.append(f"Padded short histories with leading zeros, to {wanted} occasions.")
    length = _common_length(table, histories, length or wanted)
    points = np.frombuffer("".join(histories).encode("utf-32-le", "replace"), dtype="<u4")
    distinct = np.flatnonzero(np.bincount(points))
    number = np.zeros(distinct[-1] + 1, dtype=np.int32)
    number[distinct] = np.arange(len(distinct))
    labels = [chr(point) for point in distinct]
    if strays := [ord(label) for label in labels if not allowed_symbol(label, options)]:
        at = int(np.isin(points, strays).argmax())
        raise InputError(
            f"{table.place(at // length)}: unknown symbol {quote(chr(points[at]))} in the history "
            f"{quote(histories[at // length])}. Write 0 for not caught and a letter or digit for "
            "a state, or list the symbol in `states` or `unknown`."
        )
    return number[points].reshape(-1, length), labels


def _stripped(cell: str) -> bool:
    """Could a spreadsheet have made this by reading a history as a number?"""
    return cell.isdecimal() and (cell == "0" or not cell.startswith("0"))


def _common_length(table: Table, histories: Sequence[Sequence[str]], expected: int | None) -> int:
    lengths = Counter(map(len, histories))
    length = expected or max(lengths, key=lambda n: (lengths[n], n))
    if set(lengths) != {length}:
        numbers = all(isinstance(cell, str) and _stripped(cell) for cell in histories)
        if numbers and not expected:
            length = max(lengths)
        row = next(row for row, cell in enumerate(histories) if len(cell) != length)
        advice = (
            " A spreadsheet may have stripped their leading zeros: to pad them, give the number "
            "of `occasions`."
            if numbers and len(histories[row]) < length
            else ""
        )
        raise InputError(
            f"{table.place(row)}: the history {quote(''.join(histories[row]))} has "
            f"{plural(len(histories[row]), 'occasion')} where {length} are expected. All must "
            f"be the same length.{advice}"
        )
    check_occasions(length)
    return length
