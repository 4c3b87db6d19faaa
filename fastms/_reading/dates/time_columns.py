"""An occasion, or a period, that is spread over several columns."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from ..._data.cells import MISSING
from ..._data.columns import Column, combined
from ..._data.options import Options
from ..._errors import InputError, listing, quote, setting
from ..._frozen import Ints
from .. import vocabulary as words
from ..containers.table import Table
from ..meaning.roles import Layout
from ..vocabulary import plain_name, without_point
from .calendar import whole_years
from .time_labels import MONTH_NUMBERS, MONTHS, is_date, spelled

Parts = dict[str, int]  # the columns of "year", "month" and "day" or "day of year"


def _part_named(name: str) -> str | None:
    return next((k for k, names in words.DATE_PARTS.items() if plain_name(name) in names), None)


def _month(cell: str) -> int:
    return MONTH_NUMBERS.get(cell.lower().rstrip(".")) or int(cell)


def _label(cells: dict[str, str], years: dict[str, int]) -> str:
    """Return the label, or blank if a part is. A ValueError if they make no date."""
    if MISSING & set(cells.values()):
        return ""
    year = years[cells["year"]] if "year" in cells else 2000
    if "date" in cells:
        return f"{cells['date']} {year}"
    if "day of year" in cells:
        if not 1 <= int(cells["day of year"]) <= 366:
            raise ValueError
        return (date(year, 1, 1) + timedelta(int(cells["day of year"]) - 1)).isoformat()
    day = date(year, _month(cells["month"]), int(cells.get("day", 1)))
    if "year" not in cells:
        return f"{day.day} {MONTHS[day.month - 1]}"
    return day.isoformat() if "day" in cells else day.isoformat()[:7]


def _dated(table: Table, parts: Parts) -> Column | None:
    """Return None unless most rows make a date. The others keep their cells, to be named as
    slips."""
    columns = [table.columns[i].map(without_point) for i in parts.values()]
    written = [x for x in columns[0].values if x.isdecimal() and len(x) in (2, 4)]
    years = dict(zip(written, whole_years(written), strict=True)) if written else {}

    def label(cells: list[str]) -> str:
        try:
            return _label(dict(zip(parts, cells, strict=True)), years)
        except (KeyError, ValueError, OverflowError):
            return " / ".join(cells)

    dates = combined(columns, label)
    return dates if 3 * sum(" / " in x for x in dates.values) <= len(dates.values) else None


def _filled(table: Table, i: int) -> set[str]:
    return set(map(without_point, table.columns[i].values)) - MISSING


def _counts_trapping_days(table: Table, layout: Layout, parts: Parts) -> bool:
    """Say whether these are days 1, 2, 3 of each month's session, or days that run on from one
    month to the next."""
    days = _filled(table, parts["day"])
    if sum(x.isdecimal() and int(x[:9]) > 31 for x in days) > 1:
        return True
    if days != {str(day + 1) for day in range(len(days))}:
        return False
    pairs = combined([table.columns[i] for i in parts.values()], " ".join)
    runs_on = len(pairs.values) == len(days) and len(_filled(table, parts["month"])) > 1
    return runs_on or (layout.roles.get("period") == parts["month"] and len(days) < 28)


def _implied_parts(table: Table, layout: Layout, options: Options) -> Parts:
    """Return the coarser columns that complete the occasion's. A finer one changes nothing."""
    at, period = layout.roles["occasion"], layout.roles.get("period")
    given = [
        *(options.occasions if isinstance(options.occasions, tuple) else ()),
        *options.unsampled,
    ]
    is_numbered = isinstance(options.occasions, int) or not all(map(is_date, given))
    found = {_part_named(name): i for i, name in enumerate(table.header) if _filled(table, i)}
    year = {"year": found["year"]} if "year" in found else {}
    own = _part_named(table.header[at])
    if year and all(_lacks_year(label) for label in _filled(table, at)):
        return {} if given else year | {"date": at}
    if is_numbered or any(map(is_date, _filled(table, at))):
        return {}
    if own == "day" and "month" in found:
        parts = year | {"month": found["month"], "day": at}
        is_needed = year or len(_filled(table, found["month"])) > 1
        return parts if is_needed and not _counts_trapping_days(table, layout, parts) else {}
    if own == "month" and year and period != year["year"]:
        is_spelled = not all(map(str.isdecimal, _filled(table, at)))
        return year | {own: at} if is_spelled or len(_filled(table, year["year"])) > 1 else {}
    return year | {own: at} if own == "day of year" and year else {}


def _lacks_year(label: str) -> bool:
    found = spelled(label)
    if found is None or found.word not in MONTH_NUMBERS or ":" in label:
        return False
    return len("".join(found.numbers)) <= 2


def _asked_parts(table: Table, columns: Sequence[int]) -> Parts:
    """Order the parts by their names, if those say; or else coarsest first."""
    named = {_part_named(table.header[i]): i for i in columns}
    if None not in named and len(named) == len(columns):
        return {part: named[part] for part in words.DATE_PARTS if part in named}
    return dict(zip(("year", "month", "day"), columns, strict=False))


def occasion_cells(table: Table, layout: Layout, options: Options) -> tuple[Column, dict[str, str]]:
    """Return each row's occasion as one label; and the columns beside its own that went into it."""
    at = layout.roles["occasion"]
    if "occasion" not in layout.several:
        parts = _implied_parts(table, layout, options)
        if not parts or (cells := _dated(table, parts)) is None:
            return table.columns[at], {}
        return cells, {part: table.header[i] for part, i in parts.items() if i != at}
    columns = layout.several["occasion"]
    parts, names = _asked_parts(table, columns), [table.header[i] for i in columns]
    is_whole = len(parts) == len(columns) and parts.keys() != {"year", "day"}
    is_numbering = plain_name(names[-1]) in words.OCCASION and len(names) == 2 and "year" in parts
    if not is_whole or is_numbering or (cells := _dated(table, parts)) is None:
        periods = setting("period", names[0] if len(names) == 2 else names[:-1])
        raise InputError(
            f"The columns {listing(map(quote, names))} are not a year, month and day on every row. "
            f"If the last is counted within the rest, give {periods} and "
            f"{setting('occasion', names[-1])}."
        )
    return cells, {}


def period_cells(table: Table, layout: Layout, key: Ints) -> tuple[Column, dict[str, str]]:
    """Return each row's period as one label, with its year if the labels start again in each.

    `key` is each row's occasion.
    """
    at = layout.roles["period"]
    columns, beside = layout.several.get("period", [at]), {}
    years = [i for i, name in enumerate(table.header) if _part_named(name) == "year" and i != at]
    if len(columns) == 1 and years and _restarts(table.columns[at], table.columns[years[0]], key):
        columns, beside = [years[0], at], {"year": table.header[years[0]]}
    if [_part_named(table.header[i]) for i in columns] == ["year", "month"]:
        months = _dated(table, dict(zip(("year", "month"), columns, strict=True)))
        if months and all(map(is_date, months.values)):
            return months, beside
    return combined([table.columns[i].map(without_point) for i in columns], " ".join), beside


def _restarts(period: Column, year: Column, key: Ints) -> bool:
    """A period may run over New Year, but only one can in each."""
    if MISSING & set(year.values):
        return False
    cells = np.unique(np.column_stack([period.codes, key, year.codes]), axis=0)
    n_occasions, n_pairs = (len(np.unique(cells[:, x], axis=0)) for x in ([0, 1], [0, 2]))
    spans_years = n_pairs - len(period.values) >= len(year.values)
    return spans_years or len(cells) - n_occasions > max(n_pairs - len(period.values), 0)
