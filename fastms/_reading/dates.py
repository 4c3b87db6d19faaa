"""Occasions named by numbers or dates, and their order."""

import re
import statistics
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from itertools import pairwise

from .._errors import InputError, listing, quote

_NUMBERED = re.compile(r"([^\W\d][^\d]{0,15}?)?[ _.#-]?([0-9]{1,7})(?:\.0+)?")
_TIME = r"(?:[ T]\d{1,2}:\d\d.*)?"
_DIGIT_DATE = re.compile(r"X?(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,4})" + _TIME)
_COMPACT_DATE = re.compile(r"X?((?:19|20)\d\d)(\d\d)(\d\d)")
_MONTH = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)
_CLOCK = re.compile(
    r"(?i)(?:^|,? +|T)(\d{1,2}):(\d\d)(?::\d\d(?:[.,]\d+)?)?"
    r" *(?:([ap])\.?m\.?)? *(?:Z|UTC|[-+][\d:]{2,5})?$"
)
_UNITS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
USUAL_PREFIXES = ("", "t", "occ", "occasion", "x", "v", "visit", "survey", "day")


def numbered(label: str) -> tuple[str, int] | None:
    """The prefix and number of a label such as 3, t3 or "Visit 3"."""
    match = _NUMBERED.fullmatch(label)
    return ((match[1] or "").casefold(), int(match[2])) if match else None


def is_date(label: str) -> bool:
    if _DIGIT_DATE.fullmatch(label) or _COMPACT_DATE.fullmatch(label):
        return True
    return _spelled_date(label) is not None


def numbered_runs(header: Sequence[str]) -> list[list[int]]:
    """The sets of columns headed by dates, or numbered after one prefix: the likeliest first."""
    dates = [i for i, name in enumerate(header) if is_date(name)]
    sets = defaultdict(list)
    for i, name in enumerate(header):
        if (parts := numbered(name)) and (len(dates) < 2 or i not in dates):
            sets[parts[0]].append(i)
    ranked = sorted(sets, key=lambda prefix: (len(sets[prefix]), prefix in USUAL_PREFIXES))
    return [run for run in (dates, *(sets[prefix] for prefix in reversed(ranked))) if len(run) >= 2]


def split_time(label: str) -> tuple[str, int | None]:
    """A label without its time of day, and that time in minutes."""
    match = _CLOCK.search(label)
    if not match:
        return label, None
    hour = int(match[1]) % 12 + 12 * (match[3].lower() == "p") if match[3] else int(match[1])
    return label[: match.start()], 60 * hour + int(match[2])


def _spelled_date(label: str, year: int = 2000) -> date | None:
    if len(label) > 40 or not _MONTH.search(label) or not re.search(r"\d", label):
        return None
    from dateutil import parser

    with suppress(ValueError, OverflowError):
        parsed: datetime = parser.parse(label, default=datetime(year, 1, 1), ignoretz=True)
        return parsed.date()
    return None


def _read_date(label: str, order: str) -> date | None:
    match = _DIGIT_DATE.fullmatch(label) or _COMPACT_DATE.fullmatch(label)
    if not match:
        return _spelled_date(label)
    parts = dict(zip("ymd" if len(match[1]) == 4 else order, match.groups(), strict=True))
    year = int(parts["y"])
    if len(parts["y"]) <= 2:
        year += 2000 if year < 69 else 1900
    with suppress(ValueError):
        return date(year, int(parts["m"]), int(parts["d"]))
    return None


def _lacks_year(label: str) -> bool:
    return _spelled_date(label, 2004) != _spelled_date(label)


def _dates_without_year(labels: Sequence[str], in_order: bool) -> list[date]:
    """A study that runs over New Year starts after its longest pause."""
    days = [_spelled_date(label) or date.min for label in labels]
    ordered = sorted(set(days))
    pause, start = max((((b - a).days, b) for a, b in pairwise(ordered)), default=(0, days[0]))
    turns = sum(b < a for a, b in pairwise(days))
    if in_order and turns <= 1 and (not turns or days[-1] < days[0]):
        start = days[0]
    elif pause <= 366 - (ordered[-1] - ordered[0]).days:
        start = ordered[0]
    # 2000 was a leap year, so that 29 February exists; a year later it becomes 1 March.
    return [date(2000 + (day < start), day.month, 1) + timedelta(day.day - 1) for day in days]


def read_dates(labels: Sequence[str], date_order: str | None, in_order: bool = False) -> list[date]:
    """Each label's date. With `in_order`, a reading that puts them in order settles a doubt."""
    if all(map(_lacks_year, labels)):
        return _dates_without_year(labels, in_order)
    readings, unreadable = [], []
    possible = [date_order] if date_order else ["dmy", "mdy"]
    for order in possible:
        dates = [_read_date(label, order) for label in labels]
        if None in dates:
            unreadable.append(labels[dates.index(None)])
        else:
            readings.append([day for day in dates if day])
    if not readings:
        raise InputError(
            f"{listing(map(quote, dict.fromkeys(unreadable)))} cannot be read as a date in the "
            "same way as the others. Correct it, or give `date_order` (dmy, mdy or ymd)."
        )
    orders = [sorted(range(len(labels)), key=dates.__getitem__) for dates in readings]
    if orders[0] == orders[-1]:
        return readings[0]
    if in_order and list(range(len(labels))) in orders:
        return readings[orders.index(list(range(len(labels))))]
    first = next(i for i, j in zip(*orders, strict=True) if i != j)
    raise InputError(
        f"Dates such as {quote(labels[first])} read both day-first and month-first, in different "
        "orders. Give `date_order` (dmy or mdy)."
    )


def real_gaps(days: Sequence[float]) -> tuple[tuple[float, ...], str]:
    """The gaps between these days, in the longest unit that is about as short as a usual gap."""
    gaps = [b - a for a, b in pairwise(days)]
    usual = statistics.median(gaps or [1])
    unit = max(
        (x for x in _UNITS if _UNITS[x] * 0.9 <= usual), key=_UNITS.__getitem__, default="day"
    )
    return tuple(gap / _UNITS[unit] for gap in gaps), unit
