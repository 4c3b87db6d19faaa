"""The options of `fastms.read`, checked once."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple

from .._errors import InputError, listing, quote, whole_number
from .._limits import MOST_STATES, check_occasions
from .cells import cell_text

FORMATS = (
    "history",
    "wide",
    "long",
    "secr",
    "mark",
    "headed",
    "lists",
    "catches",
    "removal",
    "frequencies",
)
DATE_ORDERS = ("dmy", "mdy", "ymd", "my")
CLASHES = ("first", "last", "unknown")
MISSINGS = ("drop",)

Choices = tuple[tuple[str, tuple[str, ...]], ...]  # columns, each with some of its values
Names = tuple[str, ...]  # of the columns that hold one thing between them


class Length(NamedTuple):
    steps: int
    in_months: bool  # or else in days


@dataclass(frozen=True)
class Options:
    format: str | None = None
    id: Names = ()
    occasion: Names = ()
    state: str | None = None
    freq: str | None = None
    groups: tuple[str, ...] | None = None
    states: tuple[str, ...] | None = None
    unknown: str | None = None
    occasions: int | tuple[str, ...] | None = None
    unsampled: tuple[str, ...] = ()
    date_order: str | None = None
    clash: str | None = None  # settles two states on one occasion, and a covariate that changes
    sheet: str | int | None = None
    encoding: str | None = None
    header: bool | None = None
    where: Choices = ()
    lost: Choices = ()
    by: str | None = None
    period: Names = ()
    periods: tuple[int, ...] | None = None
    intervals: tuple[float, ...] | None = None
    every: Length | None = None
    day_starts: int | None = None  # minutes after midnight
    former_id: str | None = None
    missing: str | None = None
    ordered: bool | None = None
    bins: int | None = None
    untagged: tuple[str, ...] = ()  # further ids that name no animal
    released: str | None = None
    survival_only: bool | None = None  # so that only some individuals may have a dot
    modelled_by: str | None = None  # no option: the groups of the model that the data are read for

    @property
    def group(self) -> str | None:
        return self.by or self.modelled_by

    @property
    def drops_states(self) -> bool:
        return (self.state or "").lower() == "none"

    @property
    def looks_at_rows(self) -> bool:
        """Say whether it needs more of a row than its history and count."""
        per_capture = self.period or None, self.every, self.day_starts, self.former_id
        return bool(
            self.where or self.lost or self.by or self.state or self.bins or self.untagged
        ) or any(x is not None for x in per_capture)

    @property
    def n_occasions(self) -> int | None:
        return len(self.occasions) if isinstance(self.occasions, tuple) else self.occasions

    def require_occasions(self, found: int) -> None:
        if self.n_occasions not in (None, found):
            raise InputError(f"`occasions` is {self.n_occasions}, but the data have {found}.")


def parse_options(given: Mapping[str, object]) -> Options:
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if not options:
        return Options()
    known = [field.name for field in fields(Options) if field.name != "modelled_by"]
    if strays := [name for name in options if name not in known]:
        raise InputError(f"There is no option `{strays[0]}`. The options are {listing(known, 40)}.")
    for name, value in options.items():
        if isinstance(value, str) and re.search(r"(?<!\d)\d{300}", value):
            raise InputError(f"`{name}` holds a number that is far too large: {quote(value)}.")
    for name, parse in _PARSERS.items():
        if name in options:
            options[name] = parse(name, options[name])
    parsed = Options(**options)
    if parsed.bins and (parsed.states or parsed.drops_states):
        raise InputError('`bins` makes the states, so it takes no `states`, nor `state` "none".')
    if parsed.n_occasions is not None:
        check_occasions(parsed.n_occasions)
    for label in (*(parsed.states or ()), parsed.unknown):
        if label in ("0", ".", ""):
            raise InputError(f"{quote(label)} is reserved, and cannot name a state.")
    if parsed.unknown in (parsed.states or ()):
        raise InputError(f"{quote(parsed.unknown)} is both `unknown` and one of the `states`.")
    return parsed


def _labels(name: str, value: object) -> tuple[str, ...]:
    if isinstance(value, str):
        value = value.split(",")
    elif not isinstance(value, Iterable):
        value = [value]
    labels = tuple(str(item).strip() for item in value)
    if len(set(labels)) < len(labels):
        raise InputError(f"`{name}` lists something twice: {listing(labels)}.")
    if not labels and name != "unsampled":
        raise InputError(f"`{name}` is empty.")
    return labels


def _choices(name: str, given: object) -> Choices:
    if not isinstance(given, Mapping):
        raise InputError(f'`{name}` maps columns to values, such as {{"fate": "dead"}}.')
    several = {
        k: isinstance(x, Iterable) and not isinstance(x, str | bytes) for k, x in given.items()
    }
    return tuple(
        (str(k), tuple(map(cell_text, x if several[k] else [x]))) for k, x in given.items()
    )


def _positive_numbers(name: str, given: object) -> tuple[float, ...]:
    try:
        items: Any = given.split(",") if isinstance(given, str) else given
        numbers = tuple(map(float, items if isinstance(items, Iterable) else [items]))
    except (TypeError, ValueError, OverflowError):
        numbers = (math.nan,)
    if not all(0 < x < math.inf for x in numbers):
        raise InputError(f"`{name}` is a list of positive numbers, not {quote(given)}.")
    return numbers


def _whole_numbers(name: str, given: object) -> tuple[int, ...]:
    return tuple(whole_number(name, x, 1, InputError) for x in _positive_numbers(name, given))


def _length(name: str, given: object) -> Length:
    pattern = r"([1-9]\d{0,4})? *(d|days?|w|weeks?|m|mo|months?|y|yr|years?)?"
    match = re.fullmatch(pattern, str(given).strip().lower())
    if not (match and match[0]):
        raise InputError(
            f'`{name}` is a number of days or weeks, such as "7d", or of months or years, not '
            f"{quote(given)}."
        )
    unit = (match[2] or "d")[0]
    return Length(int(match[1] or 1) * {"w": 7, "y": 12}.get(unit, 1), unit in "my")


def _names(name: str, given: object) -> Names:
    is_several = isinstance(given, list | tuple)
    return _labels(name, given) if is_several else (_text(name, given),)


def _minutes(name: str, given: object) -> int:
    match = re.fullmatch(r"([01]?\d|2[0-3])(?::([0-5]\d)(?::00)?)?", str(given).strip())
    if not match:
        raise InputError(f'`{name}` is a time of day, such as "12:00", not {quote(given)}.')
    return 60 * int(match[1]) + int(match[2] or 0)


def _bins(name: str, given: object) -> int:
    if (number := whole_number(name, given, 2, InputError)) > MOST_STATES:
        raise InputError(f"The limit on `{name}` is {MOST_STATES}.")
    return number


def _truth(name: str, given: object) -> bool:
    if given not in (True, False):
        raise InputError(f"`{name}` is True or False, not {quote(given)}.")
    return bool(given)


def _text(name: str, given: object) -> str:
    return str(given).strip()


def _one_of(choices: tuple[str, ...], name: str, given: object) -> str:
    word = "".join(filter(str.isalpha, str(given).lower()))
    if word not in choices:
        raise InputError(f"`{name}` is one of {listing(choices, 20)}, not {quote(given)}.")
    return word


def _number_or_labels(name: str, given: object) -> int | tuple[str, ...]:
    if isinstance(given, str) and given.isdecimal():
        given = int(given)
    if isinstance(given, Iterable):
        return _labels(name, given)
    return whole_number(name, given, 1, InputError)


def _groups(name: str, given: object) -> tuple[str, ...]:
    groups = _number_or_labels(name, given)
    if isinstance(groups, tuple):
        return groups
    if groups > 1000:
        raise InputError("The limit on `groups` is 1,000.")
    return tuple(str(g + 1) for g in range(groups))


_PARSERS: dict[str, Callable[[str, object], object]] = {
    "format": partial(_one_of, FORMATS),
    "date_order": partial(_one_of, DATE_ORDERS),
    "clash": partial(_one_of, CLASHES),
    "missing": partial(_one_of, MISSINGS),
    **dict.fromkeys(("id", "occasion", "period"), _names),
    **dict.fromkeys(("state", "freq", "by", "former_id", "released"), _text),
    "unknown": _text,
    "states": _labels,
    "unsampled": _labels,
    "untagged": _labels,
    "groups": _groups,
    "occasions": _number_or_labels,
    "where": _choices,
    "lost": _choices,
    "ordered": _truth,
    "survival_only": _truth,
    "periods": _whole_numbers,
    "intervals": _positive_numbers,
    "every": _length,
    "day_starts": _minutes,
    "bins": _bins,
}
