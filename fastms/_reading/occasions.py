"""Occasions named by numbers or dates, and their order."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime

from .._errors import InputError, listing, quote

_NUMBERED = re.compile(r"([^\W\d][^\d]{0,15}?)?[ _.#-]?([0-9]{1,7})(?:\.0+)?")
_TIME = r"(?:[ T]\d{1,2}:\d\d.*)?"
_DIGIT_DATE = re.compile(r"X?(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,4})" + _TIME)
_COMPACT_DATE = re.compile(r"X?((?:19|20)\d\d)(\d\d)(\d\d)")
_MONTH = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)
_USUAL_PREFIXES = ("", "t", "occ", "occasion", "x", "v", "visit", "survey", "day")


def numbered(label: str) -> tuple[str, int] | None:
    """The prefix and number of a label such as 3, t3 or "Visit 3"."""
    match = _NUMBERED.fullmatch(label)
    return ((match[1] or "").casefold(), int(match[2])) if match else None


def is_date(label: str) -> bool:
    if _DIGIT_DATE.fullmatch(label) or _COMPACT_DATE.fullmatch(label):
        return True
    return _spelled_date(label) is not None


def occasion_columns(header: Sequence[str]) -> list[int]:
    """The columns headed by dates, or the largest set numbered after one prefix."""
    dates = [i for i, name in enumerate(header) if is_date(name)]
    if len(dates) >= 2:
        return dates
    sets = defaultdict(list)
    for i, name in enumerate(header):
        if parts := numbered(name):
            sets[parts[0]].append(i)
    ranked = sorted(sets, key=lambda prefix: (len(sets[prefix]), prefix in _USUAL_PREFIXES))
    return sets[ranked[-1]] if ranked and len(sets[ranked[-1]]) >= 2 else []


def _spelled_date(label: str) -> date | None:
    if len(label) > 40 or not _MONTH.search(label) or not re.search(r"\d", label):
        return None
    from dateutil import parser

    with suppress(ValueError, OverflowError):
        parsed: datetime = parser.parse(label, default=datetime(2000, 1, 1), ignoretz=True)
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


def read_dates(labels: Sequence[str], date_order: str | None, in_order: bool = False) -> list[date]:
    """Each label's date. With `in_order`, a reading that puts them in order settles a doubt."""
    readings, unreadable = [], []
    for order in [date_order] if date_order else ["dmy", "mdy"]:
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
