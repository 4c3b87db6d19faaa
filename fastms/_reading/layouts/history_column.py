"""The layout with a whole history in one cell."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..._data.cells import MISSING
from ..._data.columns import Column
from ..._data.options import Options
from ..._errors import InputError, plural, quote, setting
from ..._frozen import Whole
from ..._limits import check_occasions
from ..containers.splitting import SAMPLE
from ..containers.table import Table, joined
from ..meaning.roles import Layout
from ..meaning.symbols import Symbols, parse_counts
from ..vocabulary import LOST_DIGITS, without_point


def is_packed(histories: Sequence[str]) -> bool:
    """Say whether they have one character per occasion, as opposed to tokens."""
    return (
        sum(" " in cell or "," in cell for cell in histories[:SAMPLE])
        <= len(histories[:SAMPLE]) / 2
    )


def allowed_symbol(symbol: str, options: Options) -> bool:
    return symbol.isalnum() or symbol in (".", "?", options.unknown, *(options.states or ()))


def _positions(histories: Sequence[str], options: Options) -> list[int]:
    """Return the places in each history to keep, if `occasions` lists only some of them."""
    listed = options.occasions if isinstance(options.occasions, tuple) else ()
    length = len(histories[0] if is_packed(histories) else re.split("[ ,]+", histories[0]))
    are_places = all(x.isdecimal() and 1 <= int(x) <= length for x in listed)
    return [int(x) - 1 for x in listed] if are_places and len(listed) < length else []


def interpret(table: Table, layout: Layout, options: Options, n_occasions: int | None) -> Symbols:
    """The work is done on the distinct histories, which `codes` then spreads over the rows."""
    history, count = layout.roles["history"], layout.roles.get("freq")
    column = table.columns[history].map(lambda cell: re.sub(r"^'(?=[^'])", "", cell))
    histories, notes = column.values, list(table.notes)

    def place(i: int) -> str:
        return table.place(int((column.codes == i).argmax()))

    lengths = np.array(list(map(len, histories)))
    rows_by_length = np.bincount(lengths[column.codes], table.weights)
    for i, cell in enumerate(histories):
        if not cell or (cell in MISSING and len(cell) != rows_by_length.argmax()):
            raise InputError(f"{place(i)} has no history.")
        if "+" in cell and LOST_DIGITS.fullmatch(cell):
            raise InputError(
                f"{place(i)}: a spreadsheet has turned the history into the number {quote(cell)}, "
                "and its digits are lost. Format the column as text and enter it again."
            )
    times, expected = np.bincount(column.codes, table.weights), n_occasions or options.n_occasions
    chosen = _positions(histories, options)
    if chosen:
        expected, options = None, replace(options, occasions=None)
    if is_packed(histories):
        if all(re.fullmatch(r"[1-9]\d*\.0|0\.0", cell) for cell in histories):  # written as floats
            histories = [cell[:-2] for cell in histories]
        if (wanted := options.n_occasions) and any(len(cell) < wanted for cell in histories):
            histories = [cell.zfill(wanted) if _stripped(cell) else cell for cell in histories]
            notes.append(f"Padded short histories with leading zeros, to {wanted} occasions.")
        length = _common_length(place, histories, times, expected)
        cells, labels = _unpack(place, histories, length, options)
    else:
        tokens = [cell.split("," if "," in cell else None) for cell in histories]
        _common_length(place, tokens, times, expected)
        cells, labels = joined([Column.of(cells) for cells in zip(*tokens, strict=True)])
        labels = [without_point(label.strip()) or "0" for label in labels]
    cells = cells[:, chosen] if chosen else cells
    freq = np.array(table.weights) if count is None else parse_counts(table, count)
    covariates = table.covariates([history, count])
    return Symbols(
        cells[column.codes], labels, freq, table.lines, table.unit, covariates, (), notes
    )


def _unpack(
    place: Callable[[int], str], histories: Sequence[str], length: int, options: Options
) -> tuple[Whole, list[str]]:
    points = np.frombuffer("".join(histories).encode("utf-32-le", "replace"), dtype="<u4")
    distinct = np.flatnonzero(np.bincount(points))
    number = np.zeros(distinct[-1] + 1, dtype=np.min_scalar_type(len(distinct)))
    number[distinct] = np.arange(len(distinct))
    labels = [chr(point) for point in distinct]
    if strays := [ord(label) for label in labels if not allowed_symbol(label, options)]:
        at = int(np.isin(points, strays).argmax())
        raise InputError(
            f"{place(at // length)}: unknown symbol {quote(chr(points[at]))} in the history "
            f"{quote(histories[at // length])}. Write 0 for not caught and a letter or digit for "
            "a state, or list the symbol in `states` or `unknown`."
        )
    return number[points].reshape(-1, length), labels


def _stripped(cell: str) -> bool:
    """Could a spreadsheet have made this by reading a history as a number?"""
    return cell.isdecimal() and (cell == "0" or not cell.startswith("0"))


def _common_length(
    place: Callable[[int], str],
    histories: Sequence[Sequence[str]],
    times: Whole,
    expected: int | None,
) -> int:
    rows = np.bincount(list(map(len, histories)), times)
    lengths = {int(length): rows[length] for length in np.flatnonzero(rows)}
    length = expected or max(lengths, key=lambda n: (lengths[n], n))
    if set(lengths) != {length}:
        numbers = all(isinstance(cell, str) and _stripped(cell) for cell in histories)
        if numbers and not expected:
            length = max(lengths)
        row = next(row for row, cell in enumerate(histories) if len(cell) != length)
        advice = (
            " A spreadsheet may have stripped their leading zeros: to pad them, give the number "
            f"of occasions, as in {setting('occasions', length)}."
            if numbers and len(histories[row]) < length
            else ""
        )
        raise InputError(
            f"{place(row)}: the history {quote(''.join(histories[row]))} has "
            f"{plural(len(histories[row]), 'occasion')} where {length} are expected. All must "
            f"be the same length.{advice}"
        )
    check_occasions(length)
    return length
