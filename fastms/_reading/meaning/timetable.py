"""With a row per capture: which occasion, and which period, each row belongs to.

A period is a run of occasions in one population's study, and only the option `period` names its
column. It is no "session" in secr's sense, which is a population of its own (see `events`).
"""

import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import accumulate, pairwise

import numpy as np

from ..._errors import InputError, listing, quote
from ..._frozen import Ints
from ..._limits import MOST_OCCASIONS, check_occasions
from ..dates import is_date, numbered, read_dates, real_gaps, split_time
from ..options import Options
from ..tables.table import Column, Table
from ..vocabulary import MISSING, PERIOD, plain_name, without_point
from .roles import Layout
from .schedule import Schedule

_DAY_NUMBERS = range(20_000, 80_000)  # a spreadsheet's dates, from 1954 to 2119
_DAY_ZERO = date(1899, 12, 30).toordinal()
DATES, NUMBERS, NAMES = "dates", "numbers", "names"
MINUTES = 1440  # in a day


@dataclass
class Timetable:
    table: Table  # without the rows on no occasion
    occasion: Ints  # of each row, from 0
    moment: Ints  # orders the rows inside an occasion
    names: list[str]
    schedule: Schedule
    kind: str


def middles(days: Sequence[float], periods: Sequence[int] | None) -> list[float]:
    ends = [0, *accumulate(periods or [1] * len(days))]
    return [(days[a] + days[b - 1]) / 2 for a, b in pairwise(ends)]


def between_pauses(gaps: Sequence[float]) -> list[int]:
    """The lengths of the runs of occasions that gaps ten times the usual one set apart."""
    usual = statistics.median_low(sorted(gaps)[:-1] or [np.inf])
    ends = [t + 1 for t, gap in enumerate(gaps) if gap >= 10 * usual]
    return np.diff([0, *ends, len(gaps) + 1]).tolist()  # type: ignore[no-any-return]


def pause_note(days: Sequence[int]) -> list[str]:
    gaps = [b - a for a, b in pairwise(days)]
    if len(runs := between_pauses(gaps)) == 1 or max(gaps) < 14:
        return []
    return [
        f"The occasions have a gap of {max(gaps):,} days, and the population may not be closed "
        "across it. Name the column of sessions as `period`, give the `periods` (perhaps "
        f"{listing(runs, 20).replace(', ', ',')}), or list one period's `occasions`."
    ]


def _present(table: Table, column: int, what: str, options: Options) -> Table:
    blank = table.columns[column].each(MISSING.__contains__)
    if blank.any() and options.missing != "drop":
        raise InputError(
            f"{table.place(int(blank.argmax()))} has no {what}. To leave such rows out, give "
            '`missing` "drop".'
        )
    return table.drop(blank, f"no {what}")


def _day_and_time(cell: str) -> tuple[str, int | None]:
    if re.fullmatch(r"[2-7]\d{4}\.\d*[1-9]\d*", cell):  # a spreadsheet's day and its fraction
        return cell[:5], int(float(cell[5:]) * MINUTES + 0.01)
    label, minutes = split_time(cell)
    return without_point(label), minutes


def _ranks(labels: list[str], options: Options) -> tuple[str, dict[str, int]]:
    """What kind of labels these are, and each one's day, number or place in `occasions`."""
    parts = {x: numbered(x.removeprefix("-")) for x in labels}
    if is_date(labels[0]):
        days = read_dates(labels, options.date_order)
        return DATES, {label: day.toordinal() for label, day in zip(labels, days, strict=True)}
    if all(parts.values()) and len({part[0] for part in parts.values() if part}) == 1:
        number = {x: -part[1] if x[0] == "-" else part[1] for x, part in parts.items() if part}
        if all(value in _DAY_NUMBERS for value in number.values()):
            return DATES, {label: value + _DAY_ZERO for label, value in number.items()}
        return NUMBERS, number
    return NAMES, {label: i for i, label in enumerate(labels)}


def _minutes(table: Table, layout: Layout, options: Options) -> Ints:
    """Each row's time of day; −1 where it has none."""
    column = table.columns[layout.roles.get("time", layout.roles["occasion"])]
    minutes = column.each(lambda x: -1 if (time := _day_and_time(x)[1]) is None else time, np.int64)
    timed = minutes[minutes >= 0]
    if options.day_starts is None and (timed >= 18 * 60).any() and (timed < 5 * 60).any():
        table.notes.append(
            "Captures run past midnight, and each date was taken for an occasion. To keep a night "
            'together, give `day_starts`, such as "12:00".'
        )
    if options.day_starts and not len(timed):
        raise InputError("`day_starts` needs a time of day, beside the date or in a column `time`.")
    if options.day_starts and "time" in layout.roles and len(timed) < len(minutes):
        raise InputError(
            f"{table.place(int(minutes.argmin()))} has no time, which `day_starts` needs."
        )
    minutes[minutes < 0] = 0  # beside others, a bare date is midnight as spreadsheets write it
    return minutes


@dataclass(frozen=True, eq=False)
class _Clock:
    """Occasions as whole numbers, called keys: a day, a number, or a place in `occasions`."""

    kind: str
    key_of: dict[str, int]  # by label
    listed: list[str]  # the labels in `occasions`
    unsampled: list[int]  # the keys of any dates in `unsampled`


def _occasion_labels(table: Table, layout: Layout, options: Options) -> Column:
    """Without any time of day, or minus sign for a loss."""
    column = table.columns[layout.roles["occasion"]].map(lambda cell: _day_and_time(cell)[0])
    if layout.minus_is_loss:
        return column.map(lambda label: re.sub(r"^-(?=\d+$)", "", label))
    row = column.first(re.compile(r"-\d+").fullmatch)
    if row is not None and not isinstance(options.occasions, tuple):
        raise InputError(
            f"{table.place(row)} has the occasion {column[row]}. List the `occasions` to keep; or, "
            'if a minus sign marks a loss on capture, give `format` "secr".'
        )
    return column


def _clock_for(table: Table, column: Column, options: Options) -> _Clock:
    listed = []
    if isinstance(options.occasions, tuple):
        listed = [_day_and_time(label)[0] for label in options.occasions]
    unsampled = [label for label in options.unsampled if is_date(label) and is_date(column[0])]
    kind, key_of = _ranks(list(dict.fromkeys([*listed, *column.values, *unsampled])), options)
    if kind == NAMES and not listed:
        row = column.first(lambda label: not numbered(label)) or 0
        raise InputError(
            f"{table.place(row)}: the occasion {quote(column[row])} is not a number or date like "
            "the others. Correct it, or list the occasions in order in `occasions`."
        )
    if kind != DATES and (options.every or options.day_starts is not None):
        raise InputError(f"`every` and `day_starts` need dates, and {quote(column[0])} is not one.")
    return _Clock(kind, key_of, listed, [key_of[label] for label in unsampled])


def _restart(spans: list[Ints]) -> int | None:
    """The lowest key, if the periods reuse keys, as when each has its own day 1."""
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
    """Their keys, those without captures included. `spans` has each period's keys with captures.

    The first rule that applies: a bin of `every` so many days; those listed in `occasions`; each
    date that was sampled; or every number from the first to the last. Where periods reuse numbers,
    each starts at the lowest of all. A `length` from the options adds empty occasions at the end.
    """
    span, restarts, is_alone = spans[k], restart is not None, len(spans) == 1
    first = int(span[0]) if restart is None else restart
    last, length = int(span[-1]), None
    if has_periods and options.periods and len(options.periods) == len(spans):
        length = options.periods[k]
    if options.every:
        return _run(first, last, length, options.every)
    if clock.listed:
        keys = [clock.key_of[label] for label in clock.listed]
        return [x for x in keys if restarts or is_alone or first <= x <= last]
    if clock.kind == DATES:  # a date without captures is an occasion only if `unsampled` says so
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


def _names(clock: _Clock, keys: list[int], options: Options) -> list[str]:
    """As the options spelled them, so that `unsampled` can find its own."""
    given = [label for label in (*clock.listed, *options.unsampled) if label in clock.key_of]
    spelled = {clock.key_of[label]: label for label in given}
    if clock.kind == DATES:
        return [spelled.get(key, date.fromordinal(key).isoformat()) for key in keys]
    return [spelled.get(key, str(key)) for key in keys]


def timetable(table: Table, layout: Layout, options: Options) -> Timetable:
    for role in ("occasion", "period"):
        if role in layout.roles:
            table = _present(table, layout.roles[role], role, options)
    column = _occasion_labels(table, layout, options)
    clock = _clock_for(table, column, options)
    moment = column.each(clock.key_of.__getitem__, np.int64) * MINUTES
    if clock.kind == DATES:
        moment += _minutes(table, layout, options)
    key = (moment - (options.day_starts or 0)) // MINUTES
    if clock.listed:
        is_listed = np.isin(key, [clock.key_of[label] for label in clock.listed])
        table = table.drop(~is_listed, "an occasion not in `occasions`")
        key, moment = key[is_listed], moment[is_listed]

    labels, period = _periods(table, layout, options, key)
    spans = [np.unique(key[period == k]) for k in range(len(labels) or 1)]
    restart = _restart(spans)
    if restart is not None and clock.kind == DATES:
        raise InputError(
            f"The periods of {quote(table.header[layout.roles['period']])} overlap in time."
        )
    occasion = np.zeros(len(key), np.int64)
    keys: list[int] = []
    lengths = []
    for k in range(len(spans)):
        own = _occasions_of_period(clock, spans, k, restart, bool(labels), options)
        order = np.argsort(own)
        # With `every`, a row belongs to the last occasion that began on or before its day.
        places = order[np.searchsorted(own, key[period == k], "right", order) - 1]
        occasion[period == k] = len(keys) + places
        keys += own
        lengths.append(len(own))
    check_occasions(len(keys))

    periods = tuple(lengths) if labels else options.periods
    intervals, unit = None, None
    if clock.kind == DATES and keys == sorted(keys) and sum(periods or [len(keys)]) == len(keys):
        intervals, unit = real_gaps(middles(keys, periods))
        if not periods:
            table.notes += pause_note(keys)
    elif not labels and options.period is None:
        _refuse_hidden_periods(table, layout, occasion)
    names = _names(clock, keys, options) if restart is None else []
    schedule = Schedule(periods, tuple(labels), intervals, unit)
    return Timetable(table, occasion, moment, names, schedule, clock.kind)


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


def _one_after_another(column: Column, key: Ints) -> list[str] | None:
    """Its values in order of `key`; None if they overlap in it."""
    keys = {x: key[column.codes == i] for i, x in enumerate(column.values)}
    spans = {x: (own.min(), own.max()) for x, own in keys.items()}
    labels = sorted(spans, key=spans.__getitem__)
    return None if any(spans[b][0] <= spans[a][1] for a, b in pairwise(labels)) else labels


def _named_in_order(table: Table, at: int, column: Column, options: Options) -> list[str]:
    """The alphabet is no guide: it puts autumn before spring."""
    for name, values in options.where:
        if table.find("where", name) == at and set(values) >= set(column.values):
            return sorted(column.values, key=values.index)
    place = table.place(0)  # the rows' lines are needed
    if (labels := _one_after_another(column, table.lines)) is None:
        raise InputError(
            f"{place}: nothing says in which order the periods of {quote(table.header[at])} came "
            f"({listing(sorted(column.values))}). Name a column of dates as `occasion`, or list "
            "the periods in order in `where`."
        )
    table.notes.append(
        f"Took the periods in the order of the rows: {listing(labels, 20)}. To change it, list "
        "them in `where`."
    )
    return labels


def _periods(table: Table, layout: Layout, options: Options, key: Ints) -> tuple[list[str], Ints]:
    """The periods' labels in order, and each row's place among them."""
    if "period" not in layout.roles:
        return [], np.zeros(len(table), np.int64)
    column = table.columns[layout.roles["period"]].map(without_point)
    if len(column.values) > MOST_OCCASIONS:
        raise InputError(
            f"There are {len(column.values):,} periods; the limit is {MOST_OCCASIONS:,}."
        )
    kind, rank = _ranks(column.values, options)
    labels = _one_after_another(column, key)
    if labels is None and kind == NAMES:
        labels = _named_in_order(table, layout.roles["period"], column, options)
    labels = labels or sorted(column.values, key=rank.__getitem__)
    steps = {rank[b] - rank[a] for a, b in pairwise(labels)}
    has_dates = key.max() >= _DAY_ZERO  # the occasions are days, which give the true gaps
    if kind != NAMES and len(steps) > 1 and options.intervals is None and not has_dates:
        table.notes.append(
            "The periods are unevenly spaced, but each gap was taken as 1; see `intervals`."
        )
    return labels, column.each(labels.index, np.int64)


def _refuse_hidden_periods(table: Table, layout: Layout, occasion: Ints) -> None:
    """Day 1 of one year and day 1 of the next are not the same occasion."""
    for i, name in enumerate(table.header):
        if plain_name(name) in PERIOD and i not in layout.roles.values():
            column: Column = table.columns[i]
            known = ~column.each(MISSING.__contains__)
            pairs = np.unique(occasion[known] * len(column.values) + column.codes[known])
            values_by_occasion = np.bincount(pairs // len(column.values))
            if 2 * (values_by_occasion > 1).sum() > (values_by_occasion > 0).sum():
                raise InputError(
                    f"The same occasions appear under several values of {quote(name)}. If it names "
                    'the primary periods, give it as `period`; if not, give `period` "none". The '
                    f"occasions were taken from {quote(table.header[layout.roles['occasion']])}."
                )
