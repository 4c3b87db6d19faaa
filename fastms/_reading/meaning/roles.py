"""Deciding, from a sample of a table, its layout and which column is what."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._data.cells import MISSING, REGISTERS, numbered
from ..._data.columns import Column
from ..._data.options import Names, Options
from ..._errors import InputError, Note, Question, listing, quote, setting
from .. import vocabulary as words
from ..containers.splitting import SAMPLE
from ..containers.table import Table
from ..dates.time_labels import is_date, is_season, numbered_runs, split_time
from ..vocabulary import INTEGER, plain_name
from . import summary_roles
from .exports import date_columns, is_dated_export, likely_id
from .occasion_columns import count_like, occasion_columns

YEAR = "year"  # in `id`, where no column has that name: the year of the date
_KINDS = {"secr": "long", "mark": "history", "headed": "history"}


@dataclass
class Layout:
    kind: str  # "long" has a row per capture, "wide" a column per occasion, "history" one cell
    header: list[str]
    roles: dict[str, int] = field(default_factory=dict)  # the column of "id", "state" and so on
    occasions: list[int] = field(default_factory=list)  # where each has a column; earliest first
    several: dict[str, list[int]] = field(default_factory=dict)  # of a role that takes several
    minus_is_loss: bool = False  # as in secr's capture list
    ids_restart: bool = False  # in each year of the dates
    notes: list[str] = field(default_factory=list)

    @property
    def reading(self) -> dict[str, str | tuple[str, ...]]:
        reading: dict[str, str | tuple[str, ...]] = {"layout": self.kind}
        reading |= {role: self.header[i] for role, i in self.roles.items()}
        reading |= {role: tuple(self.header[i] for i in x) for role, x in self.several.items()}
        if self.occasions:
            reading["occasions"] = tuple(self.header[i] for i in self.occasions)
        return reading

    @property
    def used(self) -> set[int]:
        return {i for role in self.roles for i in self.columns_of(role)} | set(self.occasions)

    def columns_of(self, role: str) -> list[int]:
        return self.several.get(role, [self.roles[role]]) if role in self.roles else []

    def spread(self, role: str, columns: list[int], main: int = -1) -> None:
        """The role goes to `columns[main]`, with the rest beside it."""
        if columns:
            self.roles[role] = columns[main]
        if len(columns) > 1:
            self.several[role] = columns

    def assign(self, role: str, column: int | None) -> None:
        if column is not None:
            self.roles[role] = column


def decide(table: Table, options: Options) -> Layout:
    kind = _KINDS.get(options.format or "", options.format) or _kind(table, options)
    layout = Layout(kind, table.header)
    if kind == "long":
        _per_capture(table, layout, options)
        return layout
    for name in ("period", "every", "day_starts", "former_id"):
        if getattr(options, name) not in (None, (), "none", ("none",)):
            instead = (
                " Give the number of occasions in each with `periods`." if name == "period" else ""
            )
            raise InputError(f"`{name}` applies only where there is a row per capture.{instead}")
    if kind in ("catches", "frequencies"):
        roles_in = summary_roles.catches if kind == "catches" else summary_roles.frequencies
        layout.roles = roles_in(table, options, True)
        if kind == "catches":
            layout.assign(
                "released", summary_roles.releases(table, layout.roles, options, layout.notes)
            )
        return layout
    if kind != "removal":
        _spread_id(table, layout, _identity(table, options, required=kind == "wide"))
        layout.assign("freq", _count_column(table, options, layout.notes))
    if kind == "history":
        layout.assign("history", _history_column(table, layout))
    else:
        layout.occasions = occasion_columns(table, options, kind, layout.used, layout.notes)
    return layout


def _is_a_register(table: Table) -> bool:
    """Say whether nobody would be recaptured, while everyone has a tick in some of several
    flags."""
    names = list(map(plain_name, table.header))
    ids = [
        x for name, x in zip(names, table.columns, strict=True) if name in words.ID + words.OTHER_ID
    ]
    flags = [x for name, x in zip(names, table.columns, strict=True) if name and count_like(x, 1)]
    ticks = [~x.each(words.misses) for x in flags if any(map(words.misses, x.values))]
    return (
        len(ticks) > 1
        and len(table) > 9
        and not any(map(_repeats, ids))
        and bool(np.any(ticks, axis=0).all())
    )


def _kind(table: Table, options: Options) -> str:
    """Return the first rule that fits: the options, then the columns' names, then what they
    hold."""
    names = {plain_name(name) for name in table.header if name}
    if options.occasion or (options.state and not options.drops_states):
        return "long"
    if names & set(words.HISTORY):
        return "history"
    has_id = options.id or names & {*words.ID, *words.OTHER_ID}
    per_capture = has_id and names & {*words.OCCASION, *words.OTHER_OCCASION, "session"}
    runs = numbered_runs(table.header)
    # Numbered columns in a list of captures, such as note1 and note2, hold no zeros.
    if runs and (not per_capture or any("0" in table.columns[i].values for i in runs[0])):
        prefix = (numbered(table.header[runs[0][0]]) or "?")[0].strip(" _.-")
        are_lists = prefix in REGISTERS and all(count_like(table.columns[i], 1) for i in runs[0])
        return "lists" if are_lists and not options.ordered else "wide"
    if per_capture and _is_a_register(table):
        return "lists"
    if per_capture or options.period or options.former_id or is_dated_export(table, options):
        return "long"
    if not has_id and summary_roles.catches(table, options, False):
        return "catches"
    if not has_id and summary_roles.frequencies(table, options, False):
        return "frequencies"
    if isinstance(options.occasions, tuple):
        return "wide"
    if len(names - set(words.COUNT)) == 1:
        return "history"
    ticked = [
        plain_name(name)
        for name, x in zip(table.header, table.columns, strict=True)
        if name and count_like(x, 1)
    ]
    if likely_id(table) is not None:
        return "long"
    if len(ticked) >= 2 and not any(map(words.CALENDAR.fullmatch, ticked)):
        return "lists"
    raise InputError(
        f"Cannot tell the layout from the columns {listing(map(quote, table.header), 20)}. Call "
        "a column of histories `ch`; or, for a row per capture, name the `id` and `occasion` "
        'columns; or, for a column per occasion, give `format` "wide" or list the `occasions`.'
    )


def _identity(table: Table, options: Options, required: bool) -> list[int]:
    """Beside histories an id only drops rows, so there a doubt about it is no error."""
    try:
        found = _columns(table, "id", options.id, [words.ID])
    except InputError:
        if required or options.id:
            raise
        return []
    return [i for i in found if required or any(map(words.tidy_id, table.columns[i].values))]


def _columns(
    table: Table, option: str, chosen: Names, usual: Iterable[Sequence[str]] = ()
) -> list[int]:
    """Return those that the option names; or else one from the first list in `usual` that has
    any."""
    if chosen:
        return table.find_several(option, chosen)
    found = (table.find(option, None, names) for names in usual)
    return next(([i] for i in found if i is not None), [])


def _spread_id(table: Table, layout: Layout, columns: list[int]) -> None:
    """Of several columns one is the tag, and the others say among whom it is unique."""

    def likeness(k: int) -> tuple[bool, int, int]:
        name, cells = table.header[columns[k]], table.columns[columns[k]]
        return plain_name(name) in words.ID + words.OTHER_ID, len(cells.values), k

    layout.spread("id", columns, max(range(len(columns)), key=likeness, default=-1))


def _count_column(table: Table, options: Options, notes: list[str]) -> int | None:
    """Find the column of counts. If there is none, note any that might be meant for it."""
    count = table.find("freq", options.freq, words.COUNT)
    if count is None and options.freq is None:
        notes += [
            Question(f"{quote(name)} may say how many individuals each row stands for.").between(
                {"freq": name}, {"freq": "none"}
            )
            for name, cells in zip(table.header, table.columns, strict=True)
            if words.PERHAPS_COUNT.match(plain_name(name)) and INTEGER.fullmatch(cells[0])
        ]
    return count


def _history_column(table: Table, layout: Layout) -> int:
    if (history := table.find("", None, words.HISTORY)) is not None:
        return history
    rest = [i for i, name in enumerate(table.header) if name and i != layout.roles.get("freq")]
    if len(rest) != 1:
        raise InputError("No column is called `ch`. Give the column of histories that name.")
    layout.roles.pop("id", None)
    return rest[0]


def _repeats(column: Column) -> bool:
    named = column.each(words.tidy_id)
    return int(named.sum()) > sum(map(bool, map(words.tidy_id, column.values)))


def _dates_for_named_periods(table: Table, period: int) -> list[int]:
    """Night 1 of "spring" does not say when spring was, but a column of dates does."""
    labels = set(table.columns[period].values) - MISSING
    if all(numbered(x) or is_date(x) for x in labels) and not any(map(is_season, labels)):
        return []
    dated = [
        i
        for i, name in enumerate(table.header)
        if i != period
        and plain_name(name) in words.OCCASION + words.OTHER_OCCASION
        and all(map(is_date, set(table.columns[i].values) - MISSING or [""]))
    ]
    return dated if len(dated) == 1 else []


def _doubt_row_numbers(table: Table, layout: Layout, identity: int, former: int | None) -> None:
    """A column called id that never repeats may only number the rows."""
    ids, name = table.columns[identity], quote(table.header[identity])
    if len(table) <= 3 or _repeats(ids):
        return
    for i, rival in enumerate(table.header):
        could_be_id = plain_name(rival) in words.ID + words.OTHER_ID and i != former
        if could_be_id and _repeats(table.columns[i]):
            raise InputError(
                f"{name} is different on every row, so it may only number them, and "
                f"{quote(rival)} may name the individuals. If so, give {setting('id', rival)}."
            )
    if all(map(INTEGER.fullmatch, ids.values)) and (np.diff(ids.each(float, float)) == 1).all():
        layout.notes.append(
            f"{name} may only number the rows. If another column names the individuals, give it "
            "as `id`."
        )


def _kinds_of_tag(column: Column) -> set[bool]:
    """Say whether words are among them, and whether codes are."""
    tags = filter(None, map(words.tidy_id, column.values[:SAMPLE]))
    return {bool(words.WORD.fullmatch(tag)) for tag in tags}


def overnight(times: Column, options: Options) -> list[str]:
    minutes = [x for x in (split_time(cell)[1] for cell in times.values) if x is not None]
    if (
        options.day_starts is not None
        or not minutes
        or min(minutes) >= 5 * 60
        or max(minutes) < 18 * 60
    ):
        return []
    question = Question("Captures run past midnight, so one night may have two dates.")
    return [question.between({"day_starts": "12:00"}, {"day_starts": "00:00"})]


def _per_capture(table: Table, layout: Layout, options: Options) -> None:
    names = [plain_name(name) for name in table.header]
    periods = _columns(table, "period", options.period)
    former = None if options.former_id is None else table.find("former_id", options.former_id)
    taken = {names[i] for i in (*periods, former) if i is not None} | {
        "",
        *map(plain_name, options.group_columns),
    }

    def find(option: str, chosen: Names, *usual: tuple[str, ...]) -> list[int]:
        return _columns(table, option, chosen, ([x for x in y if x not in taken] for y in usual))

    named = [name.strip() for given in options.id for name in given.split(",")]
    layout.ids_restart = YEAR in named and YEAR not in names and len(named) > 1
    chosen = tuple(x for x in named if x != YEAR) if layout.ids_restart else options.id
    ids = find("id", chosen, words.ID, words.OTHER_ID)
    if not (ids or options.id) and (likely := likely_id(table)) is not None:
        ids = [likely]
    occasions = find("occasion", options.occasion, words.OCCASION, words.OTHER_OCCASION)
    session = table.find("occasion", None, ("session",))
    if not occasions and session is not None:
        occasions = [session]
    if not occasions and len(dated := [i for i in date_columns(table) if i not in periods]) == 1:
        occasions = dated
    occasions = occasions or find("occasion", (), *reversed(words.DATE_PARTS.values()))
    if not options.occasion and periods:
        occasions = _dates_for_named_periods(table, periods[-1]) or occasions
    if not (ids and occasions):
        raise InputError(
            "With a row per capture, name the columns that hold the `id` and the `occasion`. "
            f"The columns are {listing(map(quote, table.header), 20)}."
        )
    if not options.id:
        _doubt_row_numbers(table, layout, ids[0], former)
    _spread_id(table, layout, ids)
    layout.spread("occasion", occasions)
    taken |= {names[i] for i in ids if len(ids) > 1}
    state = next(iter(find("state", (options.state,) if options.state else (), words.STATE)), None)
    layout.assign("state", state)
    layout.spread("period", periods)
    layout.assign("former_id", former)
    if former is not None and count_like(table.columns[former], 1):
        raise InputError(
            f"{quote(table.header[former])} holds yes and no, and not tags. Name the column of "
            f"earlier tags, or give {setting('former_id', 'none')}."
        )
    occasion = occasions[-1]
    if session not in (*occasions, *periods):
        layout.assign("session", session)
    time = names.index("time") if "time" in names else None
    if options.day_starts is not None and time not in layout.roles.values():
        layout.assign("time", time)
    elif time is not None and any(map(is_date, table.columns[occasion].values[:9])):
        layout.notes += overnight(table.columns[time], options)
    has_detector = bool(set(names) & set(words.DETECTOR))
    looks_like_secr = session is not None and names[occasion] == "occasion" and has_detector
    layout.minus_is_loss = options.format == "secr" or looks_like_secr
    if state is not None and options.state is None and names[state] != "state":
        note = Note(
            f"Took the states from {quote(table.header[state])}; "
            f"{setting('state', 'none')} says otherwise."
        )
        layout.notes.append(note.asking_for("state", "none"))
    layout.notes += [
        Question(f"{quote(name)} holds earlier tags.").between(
            {"former_id": name}, {"former_id": "none"}, is_clear=True
        )
        for name, column in zip(table.header, table.columns, strict=True)
        if options.former_id is None
        and words.FORMER_ID.match(plain_name(name))
        and not count_like(column, 1)
        and _kinds_of_tag(column) & _kinds_of_tag(table.columns[layout.roles["id"]])
    ]
