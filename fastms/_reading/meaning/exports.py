"""Telling a row per capture by what its columns hold, whatever they are called."""

from ..._data.cells import MISSING
from ..._data.columns import Column, combined
from ..._data.options import Options
from ..._errors import InputError, quote, setting
from .. import vocabulary as words
from ..containers.splitting import SAMPLE
from ..containers.table import Table
from ..dates.time_labels import is_date
from ..vocabulary import plain_name


def date_columns(table: Table) -> list[int]:
    def holds_dates(column: Column) -> bool:
        cells = [x for x in column.values[:SAMPLE] if x not in MISSING]
        return bool(cells) and all(map(is_date, cells))

    return [i for i, column in enumerate(table.columns) if table.header[i] and holds_dates(column)]


def _recurs(table: Table, tag: int, times: list[int]) -> bool:
    """Say whether some id has rows at different `times`, as one that was entered twice has not."""
    named = table.columns[tag].each(words.tidy_id)
    columns = [table.columns[i].take(named) for i in (tag, *times)]
    return len(combined(columns, repr).values) > len(columns[0].values)


def is_dated_export(table: Table, options: Options) -> bool:
    """Say whether an id recurs beside columns that say when."""
    if isinstance(options.occasions, tuple) and set(options.occasions) <= set(table.header):
        return False
    names = list(map(plain_name, table.header))
    ids = [i for i, name in enumerate(names) if name in words.ID + words.OTHER_ID]
    parts = [i for i, name in enumerate(names) if any(name in x for x in words.DATE_PARTS.values())]
    tags = table.find_several("id", options.id) if options.id else ids
    return any(_recurs(table, i, date_columns(table) + parts) for i in tags)


def likely_id(table: Table) -> int | None:
    """Return the one column that recurs like an id beside a date. Such a table is no lists."""
    dates, likeness = date_columns(table), {}
    for i, (name, column) in enumerate(zip(table.header, table.columns, strict=True)):
        if not dates or i in dates or not name or len(column.values) < 3:
            continue
        is_named = bool(words.ID_NAME.search(name))
        are_codes = all(words.CODE.search(x) for x in column.values if x)
        is_varied = 5 * len(column.values) >= min(len(table), 500)
        if (is_named or (is_varied and are_codes)) and _recurs(table, i, dates):
            likeness[i] = is_named, len(column.values)
    if len(likeness) > 1 or (likeness and len(dates) > 1):
        tag, date = table.header[max(likeness, key=likeness.__getitem__)], table.header[dates[0]]
        raise InputError(
            f"{quote(tag)} repeats like an id, beside the dates in {quote(date)}, but "
            "other columns "
            f"could be those too. If each row is a capture, give {setting('id', tag)} and "
            f"{setting('occasion', date)}."
        )
    return next(iter(likeness), None)
