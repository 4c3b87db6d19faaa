"""Labels as moments on a calendar: their order, their names and the gaps between them.

Labels that can be read in two ways are read in both. If the two agree, nothing is said.
"""

import statistics
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

from ..._data.cells import numbered
from ..._data.gaps import UNITS, between_pauses
from ..._errors import InputError, Note, Question, listing, quote, setting
from . import time_labels as labelled
from .time_labels import MONTH_NUMBERS, MONTHS, SEASONS, is_date

_DAY_NUMBERS = range(20_000, 80_000)  # a spreadsheet's dates, from 1954 to 2119
_DAY_ZERO = date(1899, 12, 30).toordinal()
_YEARS = range(1900, 2100)
_LAST_SHORT_YEAR = 49  # a study that ends in 50 ended in 1950


@dataclass(frozen=True)
class Resolution:
    """Moments are whole numbers of its steps, called keys."""

    days: float  # in a step
    name: Callable[[int], str]


def _day_of_year(key: int) -> str:
    day = date.fromordinal(key)
    return f"{day.day} {MONTHS[day.month - 1][:3].title()}"


DAY = Resolution(1, lambda key: date.fromordinal(key).isoformat())
DAY_OF_YEAR = Resolution(1, _day_of_year)
MONTH = Resolution(UNITS["month"], lambda key: f"{key // 12}-{key % 12 + 1:02}")
SEASON = Resolution(UNITS["year"] / 4, lambda key: f"{list(SEASONS)[key % 4]} {key // 4}")
SPLIT_YEAR = Resolution(UNITS["year"], lambda key: f"{key}/{(key + 1) % 100:02}")
YEAR = Resolution(UNITS["year"], str)


@dataclass(frozen=True)
class Moments:
    resolution: Resolution
    keys: list[int]  # of each label
    notes: tuple[str, ...] = ()

    @property
    def order(self) -> list[int]:
        return sorted(range(len(self.keys)), key=self.keys.__getitem__)

    @property
    def gaps(self) -> list[float]:
        """Return the gaps in days."""
        return [(b - a) * self.resolution.days for a, b in pairwise(sorted(self.keys))]

    @property
    def are_in_order(self) -> bool:
        return self.keys == sorted(self.keys)


class _Parts(NamedTuple):
    year: str  # as written; empty if there is none
    month: int
    day: int | None


def _parts(label: str, order: str) -> _Parts | None:
    if numbers := labelled.three_numbers(label):
        if len(numbers[0]) == 4:
            order = "ymd"
        found = dict(zip(order if len(order) == 3 else "mdy", numbers, strict=True))
        return _Parts(found["y"], int(found["m"]), int(found["d"]))
    if in_digits := labelled.year_and_month(label):
        return _Parts(*in_digits, None)
    words = labelled.spelled(label)
    if words is None or words.word not in MONTH_NUMBERS:
        return None
    month, (first, *rest) = MONTH_NUMBERS[words.word], words.numbers
    if not rest:
        is_year = len(first) == 4 or (len(first) == 2 and (order == "my" or "'" in label))
        return _Parts(first, month, None) if is_year else _Parts("", month, int(first))
    starts_with_year = len(first) == 4 or (order == "ymd" and len(rest[0]) < 4)
    year, day = (first, rest[0]) if starts_with_year else (rest[0], first)
    return _Parts(year, month, int(day))


def whole_years(years: Sequence[str]) -> list[int]:
    """Two digits take the century that keeps the study together."""
    last_two = sorted({int(year) % 100 for year in years})
    pauses = ((b - a, a) for a, b in pairwise([*last_two, last_two[0] + 100]))
    last = max(pauses)[1]  # the study ends before its longest pause
    end = last + (2000 if last <= _LAST_SHORT_YEAR else 1900)
    if known := [int(year) for year in years if len(year) > 2]:
        end = max(known) + (last - max(known)) % 100
    return [int(year) if len(year) > 2 else end - (last - int(year)) % 100 for year in years]


def _without_years(days: list[date], in_order: bool) -> list[date]:
    """A study that runs over New Year starts after its longest pause."""
    ordered = sorted(set(days))
    pause, start = max((((b - a).days, b) for a, b in pairwise(ordered)), default=(0, days[0]))
    turns = sum(b < a for a, b in pairwise(days))
    if in_order and turns <= 1 and (not turns or days[-1] < days[0]):
        start = days[0]
    elif pause <= 366 - (ordered[-1] - ordered[0]).days:
        start = ordered[0]
    # 2000 was a leap year, so that 29 February exists; a year later it becomes 1 March.
    return [date(2000 + (day < start), day.month, 1) + timedelta(day.day - 1) for day in days]


def _reading(labels: Sequence[str], order: str, in_order: bool) -> Moments | str:
    """Return the dates in that order of day, month and year; or a label that cannot be read so."""
    found = [_parts(label, order) for label in labels]
    forms = [x and (bool(x.year), x.day is not None) for x in found]
    if not (form := statistics.mode([*filter(None, forms)] or [None])):
        return labels[0]
    has_year, has_day = form
    years = whole_years([x.year if x and x.year else "2000" for x in found if has_year] or ["2000"])
    days = []
    for i, parts in enumerate(found):
        with suppress(ValueError):
            if parts and forms[i] == form:
                day = 1 if parts.day is None else parts.day
                days.append(date(years[i if has_year else 0], parts.month, day))
        if len(days) <= i:
            return labels[i]
    if not has_day:
        return Moments(MONTH, [12 * day.year + day.month - 1 for day in days])
    if not has_year:
        return Moments(DAY_OF_YEAR, [day.toordinal() for day in _without_years(days, in_order)])
    return Moments(DAY, [day.toordinal() for day in days])


def _shown(labels: Sequence[str], readings: dict[str, Moments]) -> str:
    """Return both readings of one label, and the option for each."""
    (one, ours), (other, theirs) = readings.items()
    names = [list(map(x.resolution.name, x.keys)) for x in (ours, theirs)]
    i = next(i for i, (a, b) in enumerate(zip(*names, strict=True)) if a != b)
    return (
        f"{quote(labels[i])} is {names[0][i]} with {setting('date_order', one)}, and "
        f"{names[1][i]} with {setting('date_order', other)}."
    )


def _doubted(labels: Sequence[str], readings: dict[str, Moments]) -> Moments:
    """Return the first of two readings, with a question."""
    ours, theirs = readings.values()
    gaps = [listing((f"{gap:,.0f}" for gap in x.gaps), 5) for x in (ours, theirs)]
    (one, _), (other, _) = readings.items()
    doubt = Question(
        f"The dates can be read in two ways. As {one} their gaps are {gaps[0]} days, and "
        f"as {other} "
        f"{gaps[1]}."
    ).between({"date_order": other}, {"date_order": one})
    return replace(ours, notes=(doubt,))


def _day_or_month_first(
    labels: Sequence[str], readings: dict[str, Moments], in_order: bool
) -> Moments:
    day_first, month_first = readings.values()
    if day_first.order == month_first.order:
        return day_first if day_first.gaps == month_first.gaps else _doubted(labels, readings)
    if in_order and (ordered := [x for x in readings.values() if x.are_in_order]):
        return ordered[0]
    raise InputError(
        "The dates read both day-first and month-first, in different orders. Say which: "
        + _shown(labels, readings)
    )


def _have_one_shape(one: Moments, other: Moments) -> bool:
    """Say whether both have the same order, and gaps that differ only in their unit."""
    ratios = [a / b for a, b in zip(one.gaps, other.gaps, strict=True) if b] or [1]
    return one.order == other.order and max(ratios) < 1.15 * min(ratios)


def _days_or_months(labels: Sequence[str], days: Moments, in_order: bool) -> Moments:
    """Tell days from months. Nov-21 is how a spreadsheet writes a month, and how some write a
    day."""
    months = _reading(labels, "my", in_order)
    if isinstance(months, str) or months.resolution is not MONTH:
        return days
    is_hyphenated = not any(x[0].isdigit() or " " in x for x in labels)
    n_months, n_years = len({k % 12 for k in months.keys}), len({k // 12 for k in months.keys})
    if in_order and days.are_in_order != months.are_in_order:
        are_months = months.are_in_order
    else:  # a study has fewer years than months in them, and fewer months than days
        are_months = n_months > n_years
    if are_months and is_hyphenated:
        note = (
            f"Took {quote(labels[0])} for a month. For a day, give {setting('date_order', 'mdy')}."
        )
        return replace(months, notes=(note,))
    is_plausible = len(labels) >= 1.5 * n_years > 2 and not _have_one_shape(days, months)
    return _doubted(labels, {"mdy": days, "my": months}) if is_plausible else days


def _unusual_reading(labels: Sequence[str]) -> Moments | None:
    """Return the reading of labels such as Nov-98 and 98/05/13. One slip among other dates must not
    pass for these."""
    if isinstance(months := _reading(labels, "my", False), Moments):
        return months
    days = _reading(labels, "ymd", False)
    n_unusual = sum(isinstance(_reading([label], "dmy", False), str) for label in labels)
    return days if isinstance(days, Moments) and n_unusual > min(1, len(labels) - 1) else None


def _dates(labels: Sequence[str], date_order: str | None, in_order: bool) -> Moments:
    orders = [date_order] if date_order else ["dmy", "mdy"]
    tried = {order: _reading(labels, order, in_order) for order in orders}
    readings = {order: x for order, x in tried.items() if isinstance(x, Moments)}
    year_first = None if date_order else _reading(labels, "ymd", in_order)
    if not readings:
        if not date_order and (unusual := _unusual_reading(labels)):
            return unusual
        raise InputError(
            f"{listing(map(quote, dict.fromkeys(tried.values())))} cannot be read as a date in "
            "the same way as the others. Correct it, or give `date_order`: dmy, mdy or ymd."
        )
    order, taken = next(iter(readings.items()))
    if len(readings) == 2 and readings["dmy"] != readings["mdy"]:
        taken = _day_or_month_first(labels, readings, in_order)
    elif taken.resolution is DAY_OF_YEAR and not date_order:
        return _days_or_months(labels, taken, in_order)
    if isinstance(year_first, Moments) and not taken.notes:
        is_briefer = 10 * sum(year_first.gaps) < sum(taken.gaps)
        if is_briefer and not _have_one_shape(taken, year_first):
            return _doubted(labels, {order: taken, "ymd": year_first})
    return taken


def _seasons(labels: Sequence[str], in_order: bool) -> Moments | None:
    found = [x for x in map(labelled.spelled, labels) if x and x.word in SEASONS]
    if len(found) < len(labels):
        return None
    years = whole_years([x.numbers[0] for x in found])
    seasons = Moments(SEASON, [4 * y + SEASONS[x.word] for y, x in zip(years, found, strict=True)])
    if in_order or len(set(years)) == len(years):
        return seasons
    # With a winter, it may end the year; without one, this may be the southern hemisphere.
    turn = 3 if any(key % 4 == 0 for key in seasons.keys) else 2
    rival = Moments(SEASON, [key - key % 4 + (key + turn) % 4 for key in seasons.keys])
    doubt = Question("The order of the seasons in a year depends on the hemisphere.").between(
        *({"occasions": [labels[i] for i in x.order]} for x in (rival, seasons))
    )
    if rival.order == seasons.order:
        return seasons
    return replace(seasons, notes=(doubt,))


def _from_numbers(labels: Sequence[str]) -> Moments | None:
    """Return years; a spreadsheet's days; or months written as 202112, if they run into another
    year."""
    parts = [x for x in map(numbered, labels) if x]
    if len(parts) < len(labels) or len({prefix for prefix, _ in parts if prefix}) > 1:
        return None
    numbers = [number for _, number in parts]
    if all(x in _YEARS for x in numbers):
        return Moments(YEAR, numbers)
    if all(x in _DAY_NUMBERS for x in numbers):
        return Moments(DAY, [x + _DAY_ZERO for x in numbers])
    months = [divmod(x, 100) for x in numbers]
    if all(y in _YEARS and 1 <= m <= 12 for y, m in months) and len({y for y, _ in months}) > 1:
        return Moments(MONTH, [12 * y + m - 1 for y, m in months])
    return None


def moments_of(
    labels: Sequence[str], date_order: str | None, in_order: bool = False
) -> Moments | None:
    """Return None for labels that are no moments. With `in_order` they are known to be earliest
    first."""
    if 2 * sum(map(is_date, labels)) < len(labels):
        return _from_numbers(labels)
    first_years = [year for year in map(labelled.split_year, labels) if year]
    if len(first_years) == len(labels):
        return Moments(SPLIT_YEAR, first_years)
    return _seasons(labels, in_order) or _dates(labels, date_order, in_order)


def pause_note(resolution: Resolution, keys: Sequence[int]) -> list[str]:
    gaps = [(b - a) * resolution.days for a, b in pairwise(keys)]
    if len(runs := between_pauses(gaps)) == 1 or max(gaps) < 14:
        return []
    note = Note(
        f"The occasions have a gap of {max(gaps):,.0f} days, and the population may not be closed "
        f"across it. Give the periods, perhaps {setting('periods', runs)}."
    )
    return [note.asking_for("periods", runs)]


def numbered_gaps(what: str, numbers: Sequence[int], notes: list[str]) -> tuple[float, ...] | None:
    """Return the gaps between numbers such as those of day1, day3 and day10, if they are uneven."""
    steps = [float(b - a) for a, b in pairwise(numbers)]
    if len(set(steps)) < 2 or min(steps) <= 0:
        return None
    notes.append(
        f"Took the gaps between the {what} from their numbers; "
        f"{setting('intervals', [1] * len(steps))} makes them equal."
    )
    return tuple(steps)
