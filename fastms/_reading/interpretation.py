"""From a table and its layout to `Records`."""

from dataclasses import replace

import numpy as np

from .._data.groups import ready_for
from .._data.options import Options
from .._data.records import Records
from .._errors import EMPTY, InputError, listing, quote
from .containers.table import Table
from .layouts import events, history_column, long, summaries, wide
from .meaning.losses import losses
from .meaning.roles import Layout, decide
from .meaning.selection import select
from .meaning.symbols import Symbols, finish
from .vocabulary import CELL_ERROR

_LAYOUTS = {"wide": wide.interpret, "lists": wide.interpret, "removal": summaries.removal}
_LAYOUTS |= {"catches": summaries.catches, "frequencies": summaries.frequencies}


def layout_of(table: Table, options: Options) -> Layout:
    if not len(table):
        raise InputError(EMPTY)
    return decide(table, options)


def for_layout(options: Options, layout: Layout) -> Options:
    """Options that make unknown states need a label for them. Blank states then get it too."""
    unrecorded = options.clash == "unknown" or options.bins
    if layout.kind == "long" and unrecorded and options.unknown is None:
        return replace(options, unknown=events.UNRECORDED)
    return options


def looks_for_repeated_ids(layout: Layout) -> bool:
    return layout.kind in ("wide", "lists") and len(layout.columns_of("id")) == 1


def selected(table: Table, layout: Layout, options: Options) -> Table:
    return select(replace(table, notes=[*table.notes, *layout.notes]), layout, options)


def symbols_of(
    table: Table, layout: Layout, options: Options, n_occasions: int | None = None
) -> Symbols:
    whole, table = table, selected(table, layout, options)
    if layout.kind == "long":
        return long.interpret(table, whole, layout, options)
    lost = losses(table, layout, options)
    if layout.kind == "history":
        symbols = history_column.interpret(table, layout, options, n_occasions)
    else:
        if looks_for_repeated_ids(layout) and table.header[layout.roles["id"]]:
            table, lost = wide.one_row_each(table, layout, lost, options)
        symbols = _LAYOUTS[layout.kind](table, layout, options)
    if lost.any() and symbols.freq is not None and layout.kind in ("history", "wide", "lists"):
        symbols.freq = np.where(lost, -np.abs(symbols.freq), symbols.freq)
    elif lost.any():
        raise InputError(f"`lost` does not apply to a table of {layout.kind}.")
    symbols.covariates = {
        name: x.map(lambda cell: "" if CELL_ERROR.fullmatch(cell) else cell)
        for name, x in symbols.covariates.items()
    }
    return symbols


def records_of(symbols: Symbols, layout: Layout | None, options: Options) -> Records:
    reading = {**layout.reading, **symbols.reading} if layout else {}
    records = finish(replace(symbols, reading=reading), options)
    if options.by is None:
        return records
    if options.by not in (names := [*records.covariates, *records.varying]):
        raise InputError(
            f"`by` names {quote(options.by)}, but the data's columns are: "
            f"{listing(map(quote, names), 20) or 'none'}."
        )
    return ready_for(records, [options.by], options.by)


def interpret(table: Table, options: Options) -> Records:
    """Return a table that holds every row."""
    table = table.without_total()
    layout = layout_of(table, options)
    options = for_layout(options, layout)
    return records_of(symbols_of(table, layout, options), layout, options)
