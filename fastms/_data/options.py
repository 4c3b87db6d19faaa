"""The options of `fastms.read`, each declared once with its flag."""

# ruff: noqa: RUF009  (`_option` returns a dataclass field)

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, NamedTuple

from .._errors import InputError, listing, quote, whole_number
from .._limits import MOST_STATES, check_occasions
from .cells import cell_text
from .columns import columns_of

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
MISSINGS = ("drop", "carry")
SPELLINGS = ("exact", "loose", "zeros")
CHOICE = "COLUMN=VALUES"  # as a flag, which may be repeated

Choices = tuple[tuple[str, tuple[str, ...]], ...]  # columns, each with some of its values
Names = tuple[str, ...]  # of the columns that hold one thing between them


class Length(NamedTuple):
    steps: int
    in_months: bool  # or else in days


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


def _occasions(name: str, given: object) -> tuple[str, ...]:
    return () if isinstance(given, str) and given == "none" else _labels(name, given)


def _choices(name: str, given: object) -> Choices:
    if name == "lost" and isinstance(given, str) and given == "none":
        return ()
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
    given = int(given) if isinstance(given, str) and given.isdecimal() else given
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


def _option(
    parse: Callable[[str, object], object] | None,
    value: str | None = None,
    meaning: str | None = None,
    example: object = None,
    default: object = None,
) -> Any:
    """Declare an option. One with a `meaning` is also a flag, whose help shows it as `value`."""
    details = {"parse": parse, "value": value, "meaning": meaning, "example": example}
    return field(default=default, metadata=details)


@dataclass(frozen=True)
class Options:
    format: str | None = _option(
        partial(_one_of, FORMATS),
        "LAYOUT",
        f"{', '.join(FORMATS)}; by default from the content.",
        "wide",
    )
    names: Names = _option(
        _labels, "LIST", "For columns, or MARK's covariates, that have none.", ["ch", "sex"], ()
    )
    id: Names = _option(_names, "COLUMN", "The column of individuals' ids, or several.", "tag", ())
    occasion: Names = _option(
        _names, "COLUMN", "With a row per capture: its occasion or date.", "date", ()
    )
    state: str | None = _option(_text, "COLUMN", "With a row per capture: its state.", "pond")
    freq: str | None = _option(_text, "COLUMN", "The column of counts, or none.", "count")
    groups: Names | None = _option(
        _groups, "N|NAMES", "A MARK file's groups: 2, or male,female.", 2
    )
    states: Names | None = _option(_labels, "A,B", "The valid states, in order.", ["A", "B"])
    bins: int | None = _option(_bins, "INTEGER", "Cut a measured state into this many bins.", 20)
    unknown: str | None = _option(_text, "LABEL", "The label of an unrecorded state.", "U")
    occasions: int | Names | None = _option(
        _number_or_labels, "N|LIST", "How many occasions, or which.", 6
    )
    unsampled: Names = _option(_occasions, "LIST", "Occasions with no sampling, or none.", 3, ())
    date_order: str | None = _option(
        partial(_one_of, DATE_ORDERS), "ORDER", "dmy, mdy or ymd; my if May-19 is a month.", "mdy"
    )
    clash: str | None = _option(
        partial(_one_of, CLASHES),
        "RULE",
        "Two states on one occasion: first, last or unknown.",
        "first",
    )
    sheet: str | int | None = _option(None, "NAME", "The Excel sheet.", 2)
    encoding: str | None = _option(None, "NAME", "The text encoding.", "cp1251")
    where: Choices = _option(
        _choices, CHOICE, "Keep only those rows; repeatable.", {"species": "vole"}, ()
    )
    lost: Choices = _option(
        _choices,
        CHOICE,
        "Those captures are losses, such as fate=dead; or none.",
        {"fate": "dead"},
        (),
    )
    period: Names = _option(
        _names, "COLUMN", "With a row per capture: its primary period.", "year", ()
    )
    periods: tuple[int, ...] | None = _option(
        _whole_numbers, "LIST", "The number of occasions in each period: 3,5,4.", [3, 3]
    )
    intervals: tuple[float, ...] | None = _option(
        _positive_numbers, "LIST", "The lengths of the gaps between periods.", [1, 2]
    )
    every: Length | None = _option(
        _length, "LENGTH", "Pool dates into occasions, such as 7d or month.", "7d"
    )
    day_starts: int | None = _option(
        _minutes, "TIME", "When a trapping day begins, such as 12:00.", "12:00"
    )
    former_id: str | None = _option(
        _text, "COLUMN", "The column of an individual's earlier tag.", "old_tag"
    )
    untagged: Names = _option(
        _labels, "IDS", "Ids that name no animal, such as 0,NT; or none.", "NT", ()
    )
    released: str | None = _option(
        _text, "COLUMN", "In a table of catches: the number released, or none.", "returned"
    )
    missed: Names = _option(_labels, "LABELS", "What means not caught, beside 0.", "9", ())
    spelling: str | None = _option(
        partial(_one_of, SPELLINGS),
        "RULE",
        "exact; loose, to ignore case and spaces; or zeros, to ignore leading zeros too.",
        "exact",
    )
    missing: str | None = _option(
        partial(_one_of, MISSINGS),
        "RULE",
        "drop rows with no occasion or group; or carry a changing covariate forward.",
        "drop",
    )
    ordered: bool | None = _option(_truth, None, "Whether the occasions have an order.", False)
    header: bool | None = _option(None, None, "Whether the first row is a header.", True)
    by: str | None = _option(_text, example="sex")
    survival_only: bool | None = _option(_truth)  # so that only some individuals may have a dot
    # These are no options.
    modelled_by: str | None = None  # the groups of the model that the data are read for
    modelled: Names = ()  # the columns in its formulas
    loses_none: bool = False  # `lost` was "none"

    @property
    def group_columns(self) -> tuple[str, ...]:
        return columns_of(self.by or self.modelled_by)

    @property
    def drops_states(self) -> bool:
        return (self.state or "").lower() == "none"

    @property
    def looks_at_rows(self) -> bool:
        """Say whether it needs more of a row than its history and count."""
        per_capture = self.period or None, self.every, self.day_starts, self.former_id
        is_rewritten = (
            self.missed or self.spelling in ("loose", "zeros") or isinstance(self.occasions, tuple)
        )
        return bool(
            is_rewritten
            or self.names
            or self.where
            or self.lost
            or self.by
            or self.state
            or self.bins
            or self.untagged
        ) or any(x is not None for x in per_capture)

    @property
    def n_occasions(self) -> int | None:
        return len(self.occasions) if isinstance(self.occasions, tuple) else self.occasions

    def require_occasions(self, found: int) -> None:
        if self.n_occasions not in (None, found):
            raise InputError(f"`occasions` is {self.n_occasions}, but the data have {found}.")


OPTIONS = {x.name: x.metadata for x in fields(Options) if x.metadata}


def parse_options(given: Mapping[str, object]) -> Options:
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if not options:
        return Options()
    if strays := [name for name in options if name not in OPTIONS]:
        raise InputError(
            f"There is no option `{strays[0]}`. The options are {listing(OPTIONS, 40)}."
        )
    for name, value in options.items():
        if isinstance(value, str) and re.search(r"(?<!\d)\d{300}", value):
            raise InputError(f"`{name}` holds a number that is far too large: {quote(value)}.")
        if parse := OPTIONS[name]["parse"]:
            options[name] = parse(name, value)
    parsed = Options(**options, loses_none=options.get("lost") == ())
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
