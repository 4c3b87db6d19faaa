"""Recognising a layout, and running the steps from a source to `Records`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import EMPTY, InputError, listing, quote
from . import arrays, containers, history_column, long, mark, wide
from .decoding import HEAD, Source, byte_blocks, decode
from .headers import find_table
from .occasions import occasion_columns
from .options import Options
from .records import Records, Symbols, finish
from .splitting import choose_separator, split_rows
from .table import COUNT, HISTORY, ID, OCCASION, Table, plain_name


def layout_of(table: Table, options: Options) -> str:
    if options.format:
        return {"secr": "long", "mark": "history", "headed": "history"}.get(
            options.format, options.format
        )
    names = {plain_name(name) for name in table.header if name}
    if options.occasion or options.state:
        return "long"
    if names & set(HISTORY):
        return "history"
    per_capture = (options.id or names & set(ID)) and names & {*OCCASION, "session"}
    columns = occasion_columns(table.header)
    # Numbered columns in a list of captures, such as note1 and note2, hold no zeros.
    if columns and (not per_capture or any("0" in table.columns[i] for i in columns)):
        return "wide"
    if per_capture:
        return "long"
    if isinstance(options.occasions, tuple):
        return "wide"
    if len(names - set(COUNT)) == 1:
        return "history"
    raise InputError(
        f"Cannot tell the layout from the columns {listing(map(quote, table.header), 20)}. Call "
        "a column of histories `ch`; or, for a row per capture, name the `id` and `occasion` "
        'columns; or, for a column per occasion, give `format` "wide".'
    )


def interpret(table: Table, options: Options) -> tuple[Symbols, Options]:
    if not table.lines:
        raise InputError(EMPTY)
    table = table.without_total()
    layout = layout_of(table, options)
    if layout == "long":
        if options.clash == "unknown" and options.unknown is None:
            options = replace(options, unknown=long.UNRECORDED)
        return long.interpret(table, options), options
    return (wide if layout == "wide" else history_column).interpret(table, options), options


def text_table(content: bytes, options: Options) -> Table:
    notes: list[str] = []
    text = decode(content, notes)
    kind = mark.recognise(text, options)
    if kind == "mark":
        records = mark.mark_records(text)
        table = mark.mark_table(records, mark.record_width(records), options)
    elif kind == "headed":
        table = mark.headed_table(text)
    else:
        separator = choose_separator(text)
        table = find_table(split_rows(text, separator), options, separator)
    table.notes += notes
    return table


def text_records(blocks: Iterable[bytes], options: Options) -> Records:
    return finish(*interpret(text_table(b"".join(blocks), options), options))


def file_records(source: Source, options: Options) -> Records:
    container = source.container
    if container == "text":
        return text_records(byte_blocks(source, options.encoding, 16 * HEAD), options)
    if container == "excel":
        return _excel_records(source, options)
    if container == "parquet":
        return finish(*interpret(containers.parquet_table(source), options))
    if container == "npy":
        return object_records(containers.npy_array(source), None, {}, options)
    raise InputError(
        "This is JSON. Saved counts hold no histories: open them with `count` or `fit`."
    )


def _excel_records(source: Source, options: Options) -> Records:
    content = source.whole()
    sheets = containers.excel_sheets(content, options.sheet)
    readable, errors = {}, []
    for name, rows in sheets.items():
        try:
            readable[name] = finish(*interpret(find_table(rows, options, unit="row"), options))
        except InputError as error:
            errors.append(f"Sheet {quote(name)}: {error}")
    # A sheet of prose can pass for histories, but it has no misses.
    readable = {k: x for k, x in readable.items() if not x.codes.all()} or readable
    if len(readable) > 1:
        raise InputError(
            f"The sheets {listing(map(quote, readable))} all hold data. Name a `sheet`."
        )
    if not readable:
        raise InputError(" ".join(errors) or EMPTY)
    ((name, records),) = readable.items()
    if broken := containers.excel_errors(content):
        records.notes += (
            f"The workbook has errors such as #REF!, read as blank, in {listing(broken)}.",
        )
    if len(sheets) > 1:
        records.notes += (f"Read the sheet {quote(name)}; `sheet` names another.",)
    return records


def object_records(data: Any, freq: Any, covariates: dict[str, Any], options: Options) -> Records:
    """Records from a frame, strings or an array, with counts and covariates given beside it."""
    if containers.is_frame(data):
        symbols, options = interpret(containers.frame_table(data), options)
    elif (array := arrays.numeric_array(data)) is None:
        symbols, options = interpret(arrays.text_table(data), options)
    else:
        if not len(array):
            raise InputError(EMPTY)
        codes, highest = arrays.byte_codes(array)
        labels, states = arrays.array_labels(highest, options)
        symbols = Symbols(codes, labels, None, range(1, len(codes) + 1), "row")
        options = replace(options, states=states or None)
    n_rows = len(symbols.cells)
    if freq is not None:
        symbols.freq = arrays.checked_freq(freq, n_rows)
    for name, values in covariates.items():
        if np.ndim(values) != 1 or len(values) != n_rows:
            raise InputError(
                f"The covariate {quote(name)} needs one value for each of the {n_rows:,} rows."
            )
        symbols.covariates = {**symbols.covariates, name: list(map(containers.cell_text, values))}
    return finish(symbols, options)
