"""With a row per capture: which occasion, and which period, each row belongs to."""

import re
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

import numpy as np

from ..._data.cells import MISSING, numbered
from ..._data.columns import Column
from ..._data.gaps import real_gaps
from ..._data.options import Options
from ..._data.schedule import Schedule
from ..._errors import InputError, quote, setting
from ..._frozen import Bools, Ints
from ..._limits import MOST_OCCASIONS, check_occasions
from ..containers.table import Table
from ..meaning.roles import Layout, overnight
from ..vocabulary import without_point
from . import calendar
from .calendar import MONTH, YEAR, Resolution, moments_of
from .periods import Periods, periods_of
from .time_columns import occasion_cells, period_cells
from .time_labels import MINUTES, is_date, split_time


@dataclass
class Timetable:
    table: Table  # without the rows on no occasion
    occasion: Ints  # of each row, from 0
    moment: Ints  # orders the rows inside an occasion
    names: list[str]  # as the options spelled them; none if their numbers restart in each period
    schedule: Schedule
    resolution: Resolution | None  # if the occasions are on a calendar
    reading: dict[str, str]  # further columns that say when


@dataclass(frozen=True, eq=False)
class _Clock:
    """Occasions as whole numbers, called keys: a moment, a number, or a place in `occasions`."""

    resolution: Resolution | None
    key_of: dict[str, int]  # by label
    listed: list[str]  # the labels in `occasions`
    unsampled: list[int]  # the keys of any dates in `unsampled`

    @property
    def has_dates(self) -> bool:
        """Years are counted through, as other numbers are."""
        return self.resolution not in (None, YEAR)


def _present(table: Table, blank: Bools, what: str, options: Options) -> Table:
    if blank.any() and options.missing != "drop":
        raise InputError(
            f"{table.place(int(blank.argmax()))} has no {what}. To leave such rows out, give "
            f"{setting('missing', 'drop')}."
        )
    return table.drop(blank, f"no {what}")


def _day(cell: str) -> str:
    return without_point(split_time(cell)[0])


def _minutes(table: Table, column: Column, layout: Layout, options: Options) -> Ints:
    """Return each row's time of day, or 0."""
    column = table.columns[layout.roles["time"]] if "time" in layout.roles else column
    minutes = column.each(lambda x: -1 if (time := split_time(x)[1]) is None else time, np.int64)
    timed = minutes[minutes >= 0]
    table.notes += overnight(column, options)
    if options.day_starts and not len(timed):
        raise InputError('`day_starts` needs a time of day, beside the date or in a column "time".')
    if options.day_starts and "time" in layout.roles and len(timed) < len(minutes):
        raise InputError(
            f"{table.place(int(minutes.argmin()))} has no time, which `day_starts` needs."
        )
    minutes[minutes < 0] = 0  # beside others, a bare date is midnight as spreadsheets write it
    return minutes


def _occasion_labels(table: Table, cells: Column, layout: Layout, options: Options) -> Column:
    """Return the labels without any time of day, or minus sign for a loss."""
    column = cells.map(_day)
    if layout.minus_is_loss:
        return column.map(lambda label: re.sub(r"^-(?=\d+$)", "", label))
    row = column.first(re.compile(r"-\d+").fullmatch)
    if row is not None and not isinstance(options.occasions, tuple):
        kept = sorted(int(label) for label in column.values if label.isdecimal())
        listed = setting("occasions", kept) if 1 < len(kept) <= 30 else "`occasions`"
        raise InputError(
            f"{table.place(row)} has the occasion {column[row]}. List those to keep, with "
            f"{listed}; or, if a minus sign marks a loss on capture, give "
            f"{setting('format', 'secr')}."
        )
    return column


def _numbers(labels: list[str]) -> list[int] | None:
    parts = [numbered(x.removeprefix("-")) for x in labels]
    if not all(parts) or len({part[0] for part in parts if part}) > 1:
        return None
    signed = zip(labels, filter(None, parts), strict=True)
    return [-number if label[0] == "-" else number for label, (_, number) in signed]


def _clock_for(table: Table, column: Column, options: Options) -> _Clock:
    listed = list(map(_day, options.occasions)) if isinstance(options.occasions, tuple) else []
    unsampled = [label for label in options.unsampled if is_date(label) and is_date(column[0])]
    # Sorted, so that nothing depends on the order of the rows.
    labels = list(dict.fromkeys([*listed, *sorted(column.values), *unsampled]))
    moments = moments_of(labels, options.date_order)
    keys = moments.keys if moments else _numbers(labels)
    if keys is None and not listed:
        row = column.first(lambda label: not numbered(label)) or 0
        raise InputError(
            f"{table.place(row)}: the occasion {quote(column[row])} is not a number or date like "
            "the others. Correct it, or list the occasions in order in `occasions`."
        )
    if moments and not (listed and moments.resolution is calendar.SEASON):
        table.notes += moments.notes
    resolution = moments.resolution if moments else None
    has_days = resolution is not None and resolution.days == 1
    pools_months = resolution is MONTH and options.every is not None and options.every.in_months
    if not has_days and (options.day_starts is not None or (options.every and not pools_months)):
        raise InputError(f"`every` and `day_starts` need dates, and {quote(column[0])} is not one.")
    key_of = dict(zip(labels, keys or range(len(labels)), strict=True))
    return _Clock(resolution, key_of, listed, [key_of[label] for label in unsampled])


def _by_month(clock: _Clock, key: Ints, step: int) -> tuple[_Clock, Ints]:
    """Return each day as its month. Whole years start in January."""

    def month_of(key: int) -> int:
        if clock.resolution is not MONTH:
            key = 12 * date.fromordinal(key).year + date.fromordinal(key).month - 1
        return key - key % 12 if step % 12 == 0 else key

    days, rows = np.unique(key, return_inverse=True)
    months = np.array(list(map(month_of, days.tolist())))
    key_of = {label: month_of(day) for label, day in clock.key_of.items()}
    return replace(clock, resolution=MONTH, key_of=key_of), months[rows]


def _restart(spans: list[Ints]) -> int | None:
    """Return the lowest key, if the periods reuse keys, as when each has its own day 1."""
    if any(later[0] <= earlier[-1] for earlier, later in pairwise(spans)):
        return int(min(span[0] for span in spans))
    return None


def _occasions_of_period(
    clock: _Clock,
    spans: list[Ints],
    k: int,
    restart: int | None,
    has_periods: bool,
    options: Options,
) -> list[int]:
    """Return their keys, those without captures included. `spans` has each period's keys with
    captures.

    The first rule that applies: a bin of `every` so long; those listed in `occasions`; each date
    that was sampled; or every number from the first to the last. Where periods reuse numbers,
    each starts at the lowest of all. A `length` from the options adds empty occasions at the end.
    """
    span, restarts, is_alone = spans[k], restart is not None, len(spans) == 1
    first = int(span[0]) if restart is None else restart
    last, length = int(span[-1]), None
    if has_periods and options.periods and len(options.periods) == len(spans):
        length = options.periods[k]
    if options.every:
        return _run(first, last, length, options.every.steps)
    if clock.listed:
        keys = [clock.key_of[label] for label in clock.listed]
        return [x for x in keys if restarts or is_alone or first <= x <= last]
    if clock.has_dates:  # a date without captures is an occasion only if `unsampled` says so
        return sorted(
            {*span.tolist(), *(x for x in clock.unsampled if is_alone or first < x < last)}
        )
    if not has_periods:
        length = options.n_occasions or sum(options.periods or ())
    elif restarts:
        length = length or options.n_occasions
    if length and first >= 1 and last <= length:  # the first may have had no captures
        first = 1
    return _run(first, last, length, 1)


def _run(first: int, last: int, length: int | None, step: int) -> list[int]:
    found = (last - first) // step + 1
    if found > MOST_OCCASIONS or (length or 0) > MOST_OCCASIONS:
        span = f"Occasions numbered {first} to {last}" if step == 1 else f"{found:,} occasions"
        raise InputError(
            f"{span} are past the limit of {MOST_OCCASIONS:,}. Check the `occasion` column, or "
            "list the ones that took place in `occasions`."
        )
    if length and found > length:
        raise InputError(
            f"`occasions` or `periods` allow {length} occasions, but the data have {found}."
        )
    return list(range(first, first + step * (length or found), step))


def _names(clock: _Clock, keys: list[int], options: Options) -> tuple[list[str], list[str]]:
    """Return their labels; and the same as the options spelled them, for `unsampled` to find its
    own."""
    given = [label for label in (*options.unsampled, *clock.listed) if label in clock.key_of]
    spelled = {clock.key_of[label]: label for label in given}
    if clock.resolution is None:
        labels = [spelled.get(key, str(key)) for key in keys]
    elif options.every and options.every.in_months and options.every.steps % 12 == 0:
        labels = [str(key // 12) for key in keys]
    else:
        labels = list(map(clock.resolution.name, keys))
    spelled |= {clock.key_of[x]: x for x in options.unsampled if x in clock.key_of}
    return labels, [spelled.get(key, label) for key, label in zip(keys, labels, strict=True)]


def _schedule(
    clock: _Clock, keys: list[int], periods: Periods | None, sizes: list[int]
) -> Schedule:
    """The gaps are those of the occasions' dates, or else those of the periods' labels."""
    intervals, unit = (periods.intervals, periods.unit) if periods else (None, None)
    if clock.resolution:
        intervals, unit = real_gaps(clock.resolution.days, keys, sizes)
    return Schedule(tuple(sizes) or None, tuple(periods.labels if periods else ()), intervals, unit)


def timetable(table: Table, layout: Layout, options: Options) -> Timetable:
    cells, reading = occasion_cells(table, layout, options)
    blank = cells.each(MISSING.__contains__)
    table, cells = _present(table, blank, "occasion", options), cells.take(~blank)
    for i in layout.columns_of("period"):
        blank = table.columns[i].each(MISSING.__contains__)
        table, cells = _present(table, blank, "period", options), cells.take(~blank)
    column = _occasion_labels(table, cells, layout, options)
    clock = _clock_for(table, column, options)
    moment = column.each(clock.key_of.__getitem__, np.int64) * MINUTES
    if clock.resolution and clock.resolution.days == 1:
        moment += _minutes(table, cells, layout, options)
    key = (moment - (options.day_starts or 0)) // MINUTES
    if clock.listed:
        is_listed = np.isin(key, [clock.key_of[label] for label in clock.listed])
        table = table.drop(~is_listed, "an occasion not in `occasions`")
        key, moment = key[is_listed], moment[is_listed]

    periods, period = None, np.zeros(len(table), np.int64)
    if (at := layout.roles.get("period")) is not None:
        named, beside = period_cells(table, layout, key)
        periods = periods_of(table, at, named, key, clock.has_dates, options)
        period, reading = periods.of_row, reading | beside
    if options.every and options.every.in_months:
        clock, key = _by_month(clock, key, options.every.steps)
    spans = [np.unique(key[period == k]) for k in range(period.max() + 1)]
    restart = _restart(spans)
    if at is not None and restart is not None and clock.has_dates:
        raise InputError(f"The periods of {quote(table.header[at])} overlap in time.")
    occasion = np.zeros(len(key), np.int64)
    keys: list[int] = []
    lengths = []
    for k in range(len(spans)):
        own = _occasions_of_period(clock, spans, k, restart, periods is not None, options)
        order = np.argsort(own)
        # With `every`, a row belongs to the last occasion that began on or before its day.
        places = order[np.searchsorted(own, key[period == k], "right", order) - 1]
        occasion[period == k] = len(keys) + places
        keys += own
        lengths.append(len(own))
    check_occasions(len(keys))

    schedule = _schedule(clock, keys, periods, lengths if periods else list(options.periods or ()))
    if clock.resolution and schedule.unit and not schedule.periods:
        table.notes += calendar.pause_note(clock.resolution, keys)
    labels, names = _names(clock, keys, options)
    if periods and restart is not None:
        within = np.repeat(periods.labels, lengths)
        labels, names = [f"{a}: {b}" for a, b in zip(within, labels, strict=True)], []
    schedule = replace(schedule, occasions=tuple(labels), is_dated=clock.resolution is not None)
    return Timetable(table, occasion, moment, names, schedule, clock.resolution, reading)
