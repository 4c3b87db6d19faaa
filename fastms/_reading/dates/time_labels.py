"""What a label can say about time: a number, a date, a month or a season, and a time of day."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ..._data.cells import numbered

MINUTES = 1440  # in a day
USUAL_PREFIXES = ("", "t", "occ", "occasion", "x", "v", "visit", "survey", "day")
MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
SEASONS = {"winter": 0, "spring": 1, "summer": 2, "autumn": 3, "fall": 3}
MONTH_NUMBERS = {name[:n]: m for m, name in enumerate(MONTHS, 1) for n in (3, 9)} | {"sept": 9}

_YEAR = r"((?:1[89]|2[01])\d\d)"
_DIGIT_DATE = re.compile(r"X?(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,4})(?:[ T]\d{1,2}:\d\d.*)?")
_COMPACT_DATE = re.compile(rf"X?{_YEAR}(\d\d)(\d\d)")
_DIGIT_MONTH = re.compile(rf"X?{_YEAR}(?:[-/]|[.M](?=\d\d))(\d\d?)|(\d\d?)[-/]{_YEAR}")
_SPLIT_YEAR = re.compile(rf"X?{_YEAR} ?[-/.–] ?(?:\d\d)?(\d\d)")
_CLOCK = re.compile(
    r"(?i)(?:^|,? +(?:at )?|(?<=\d)[T:](?=\d\d:))(\d{1,2}):(\d\d)(?::\d\d(?:[.,]\d+)?)?"
    r" *(?:([ap])\.?m\.?)? *(?:(?-i:[A-Z]{1,4}))? ?(?:[-+][\d:]{2,5})?(?=( \d{4})?$)"
)
_FILLER = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|x")


class Spelled(NamedTuple):
    """A label with the name of a month or a season in it."""

    word: str
    numbers: list[str]


def split_time(label: str) -> tuple[str, int | None]:
    """Return a label without its time of day, and that time in minutes."""
    if re.fullmatch(r"[2-7]\d{4}\.\d*[1-9]\d*", label):  # a spreadsheet's day and its fraction
        return label[:5], int(float(label[5:]) * MINUTES + 0.01)
    if not (match := _CLOCK.search(label)):
        return label, None
    hour = int(match[1]) % 12 + 12 * (match[3].lower() == "p") if match[3] else int(match[1])
    return label[: match.start()] + label[match.end() :], 60 * hour + int(match[2])


def three_numbers(label: str) -> Sequence[str] | None:
    match = _DIGIT_DATE.fullmatch(label) or _COMPACT_DATE.fullmatch(label)
    return match.groups() if match else None


def year_and_month(label: str) -> tuple[str, int] | None:
    """Return the year and month of 2021-05 or 5/2021."""
    match = _DIGIT_MONTH.fullmatch(label)
    return (match[1] or match[4], int(match[2] or match[3])) if match else None


def split_year(label: str) -> int | None:
    """Return the first year of 2019/20."""
    match = _SPLIT_YEAR.fullmatch(label)
    return int(match[1]) if match and (int(match[1]) + 1) % 100 == int(match[2]) else None


def spelled(label: str) -> Spelled | None:
    if len(label) > 40 or not re.fullmatch(r"[a-zA-Z0-9 ,./'_-]+", label := split_time(label)[0]):
        return None
    words = [x for x in re.findall("[a-z]+", label.lower()) if not _FILLER.fullmatch(x)]
    numbers = re.findall(r"\d+", label)
    if len(words) != 1 or not numbers or any(len(x) not in (1, 2, 4) for x in numbers):
        return None
    if words[0] in MONTH_NUMBERS and len(numbers) <= 2:
        return Spelled(words[0], numbers)
    is_season = words[0] in SEASONS and len(numbers) == 1 and len(numbers[0]) > 1
    return Spelled(words[0], numbers) if is_season else None


def is_season(label: str) -> bool:
    return (found := spelled(label)) is not None and found.word in SEASONS


def is_date(label: str) -> bool:
    """Say whether it names a day, a month or a season, and could be nothing else."""
    month = year_and_month(label)
    is_month = month is not None and 1 <= month[1] <= 12
    return bool(three_numbers(label) or is_month or split_year(label) or spelled(label))


def numbered_runs(header: Sequence[str]) -> list[list[int]]:
    """The sets of columns headed by dates, or numbered after one prefix: the likeliest first."""
    dates = [i for i, name in enumerate(header) if is_date(name)]
    sets = defaultdict(list)
    for i, name in enumerate(header):
        if (parts := numbered(name)) and (len(dates) < 2 or i not in dates):
            sets[parts[0]].append(i)
    ranked = sorted(sets, key=lambda prefix: (len(sets[prefix]), prefix in USUAL_PREFIXES))
    return [run for run in (dates, *(sets[prefix] for prefix in reversed(ranked))) if len(run) >= 2]
