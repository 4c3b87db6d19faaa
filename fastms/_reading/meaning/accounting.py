"""With a row per capture: a reading held against the columns that it did not use."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..._data.cells import MISSING
from ..._data.columns import Column
from ..._data.options import Options
from ..._errors import InputError, Question, quote, setting
from ..._frozen import Ints
from .. import vocabulary as words
from ..containers.table import Table
from ..dates.calendar import DAY_OF_YEAR, YEAR, Moments, moments_of
from ..dates.time_labels import MONTH_NUMBERS, SEASONS, split_time
from ..dates.timetable import Timetable
from ..vocabulary import plain_name, without_point
from .roles import YEAR as YEAR_OF_DATE
from .roles import Layout
from .selection import as_flag

MOST_PERIODS = 100  # a column with more values is no column of periods
MANY_CHANGES = 0.25  # of the ids that recur: more than slips in the field would give
LUCK = 1.5  # repeats that would share a column's value if it had nothing to do with time
_WITHIN_A_DAY = re.compile(r"(?i)[ap]\.?m\.?|morning|noon|afternoon|evening|dawn|dusk|day|night")
_OF_A_CHECK = re.compile("time|hour|check|recap|status|obs|^net|^trap|antenna|weight|mass")


def _n_distinct(*columns: Ints) -> int:
    keys = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        keys = keys * (int(column.max()) + 1) + column
    return int(np.count_nonzero(np.diff(np.sort(keys)))) + 1


def _unused(table: Table, layout: Layout, reading: dict[str, str], options: Options) -> list[int]:
    taken = {"", *options.group_columns, *reading.values()}
    return [i for i, name in enumerate(table.header) if name not in taken and i not in layout.used]


def _advice(table: Table, layout: Layout, columns: list[int], years: list[int]) -> str:
    periods: list[int] = []
    for i in (*years, *layout.columns_of("period"), *columns):
        before = [table.columns[j].codes for j in periods]
        if not before or _n_distinct(*before, table.columns[i].codes) > _n_distinct(*before):
            periods.append(i)
    names = [table.header[i] for i in periods]
    advice = f"If it names the periods, give {setting('period', names if names[1:] else names[0])}"
    if "period" not in layout.roles:
        advice += f"; if not, {setting('period', 'none')}"
    occasions = quote(table.header[layout.roles["occasion"]])
    return f"{advice}. The occasions were taken from {occasions}."


def refuse_hidden_periods(times: Timetable, layout: Layout, options: Options) -> None:
    """Day 1 of one year and day 1 of the next are not the same occasion. This goes by the names of
    the columns, and needs no ids."""
    if times.resolution or options.period:
        return
    table, hidden = times.table, []
    for i in _unused(table, layout, times.reading, options):
        if plain_name(table.header[i]) in words.PERIOD:
            column = table.columns[i]
            known = ~column.each(MISSING.__contains__)
            pairs = np.unique(times.occasion[known] * len(column.values) + column.codes[known])
            values_by_occasion = np.bincount(pairs // len(column.values))
            if 2 * (values_by_occasion > 1).sum() > (values_by_occasion > 0).sum():
                hidden.append(i)
    if hidden:
        years = [i for i in hidden if plain_name(table.header[i]) in words.DATE_PARTS["year"]]
        raise InputError(
            f"The same occasions appear under several values of {quote(table.header[hidden[0]])}. "
            + _advice(table, layout, hidden, years)
        )


@dataclass(frozen=True)
class _Evidence:
    """How one column bears on the repeats: an individual's further rows on one occasion."""

    column: Column
    who: Ints
    occasion: Ints

    @property
    def n_repeats(self) -> int:
        return len(self.who) - _n_distinct(self.who, self.occasion)

    @property
    def n_told_apart(self) -> int:
        cells = self.who, self.occasion
        return _n_distinct(*cells, self.column.codes) - _n_distinct(*cells)

    @property
    def are_common(self) -> bool:
        return self.n_repeats >= min(len(self.who) / 10, 10)

    @property
    def marks_first_captures(self) -> bool:
        """Say whether it marks first captures, as a flag for recaptures does."""
        order = np.lexsort((self.occasion, self.who))
        is_first, codes = np.diff(self.who[order], prepend=-1) > 0, self.column.codes[order]
        return not np.isin(codes[~is_first], codes[is_first]).any()

    @property
    def changes(self) -> bool:
        """Say whether it changes within an individual, as a year of birth does not."""
        return _n_distinct(self.who, self.column.codes) > _n_distinct(self.who)

    @property
    def crosses_occasions(self) -> bool:
        """Occasions that follow one another through its values make too few pairs with them."""
        n_pairs = _n_distinct(self.occasion, self.column.codes)
        return n_pairs >= _n_distinct(self.occasion) + len(self.column.values)

    @property
    def beats_luck(self) -> bool:
        shares = np.bincount(self.column.codes) / len(self.who)
        by_luck = self.n_repeats * float(shares @ shares)
        agreeing = self.n_repeats - self.n_told_apart
        return self.are_common and by_luck >= LUCK and 5 * agreeing < by_luck

    def straddles(self, days: Ints) -> bool:
        """Say whether in most repeats another occasion came between the `days` of the rows."""
        order = np.lexsort((days, self.occasion, self.who))
        who, occasion, days = self.who[order], self.occasion[order], days[order]
        again = np.flatnonzero((np.diff(who) == 0) & (np.diff(occasion) == 0))[:1000]
        dates, on = np.unique(np.column_stack([days, occasion]), axis=0).T
        between = [
            ((dates > days[i]) & (dates < days[i + 1]) & (on != occasion[i])).any() for i in again
        ]
        return self.are_common and 2 * sum(between) > len(between)


def _moments(column: Column, options: Options) -> Moments | None:
    with suppress(InputError):
        labels = [without_point(split_time(x)[0]) for x in column.values]
        return moments_of(labels, options.date_order)
    return None


def may_be_years(column: Column) -> bool:
    return any(re.fullmatch(r"(19|20)\d\d(\.0)?", cell) for cell in column.values[:2])


def _are_years_of_a_study(moments: Moments) -> bool:
    """Say whether these are years, and not masses or heights."""
    steps = np.diff(sorted(set(moments.keys)))
    return bool(len(steps) and steps.min() <= 3 and steps.sum() <= 60)


def _is_within_a_day(name: str, column: Column) -> bool:
    """Say whether it is a time of day, or about what differs between one day's checks."""
    is_clock = split_time(column.values[0])[1] is not None
    return is_clock or bool(_OF_A_CHECK.search(name) or _WITHIN_A_DAY.fullmatch(column.values[0]))


def _is_named_like_time(name: str, column: Column) -> bool:
    if all(x.lower() in MONTH_NUMBERS or x.lower() in SEASONS for x in column.values):
        return True
    is_named = words.TIME_NAME.search(name) or name in words.PERIOD + words.DATE_PARTS["month"]
    return bool(is_named) and not any(map(_WITHIN_A_DAY.fullmatch, column.values))


def _unbroken_runs(table: Table, unused: list[int], who: Ints, occasion: Ints) -> list[str]:
    """If everyone has one row on every occasion, a column of two values may say which are captures.

    So it may if the rows only run on from each individual's first.
    """
    n_individuals, n_rows = _n_distinct(who), len(who)
    if n_individuals < 3 or _n_distinct(who, occasion) < n_rows:
        return []
    is_full = n_rows == n_individuals * _n_distinct(occasion)
    order = np.lexsort((occasion, who))
    steps = np.diff(occasion[order])[np.diff(who[order]) == 0]
    if not (is_full or (len(steps) >= max(2 * n_individuals, 20) and (steps > 1).mean() < 0.02)):
        return []
    for i in unused:
        name, column = table.header[i], table.columns[i]
        hits = sorted(x for x in column.values if x not in MISSING and as_flag(x) != "0")
        found = _Evidence(column, who, occasion)
        if len(hits) != 1 or not found.changes or found.marks_first_captures:
            continue
        if column.each(hits[0].__eq__).sum() < n_individuals / 2:  # a remark
            continue
        question = Question(
            f"Individuals have a row on every occasion, and {quote(name)} may say which "
            "are captures."
        )
        return [question.between({"where": {name: hits}}, {"where": {name: sorted(column.values)}})]
    return []


def is_fixed_trait(name: str, column: Column) -> bool:
    values = {x.casefold() for x in column.values if x not in MISSING} - {"u", "?", "unknown"}
    return bool(words.FIXED_TRAIT.search(plain_name(name))) or values in (
        {"m", "f"},
        {"male", "female"},
    )


def _shared_ids(
    times: Timetable, layout: Layout, unused: list[int], who: Ints, options: Options
) -> list[str]:
    """If a trait that is for life changes within many ids, each of them names several animals."""
    table, tag = times.table, times.table.header[layout.roles["id"]]
    for i in (i for i in unused if is_fixed_trait(table.header[i], table.columns[i])):
        known = ~table.columns[i].each(
            lambda x: x in MISSING or x.casefold() in ("u", "?", "unknown")
        )
        if options.clash or not known.any():
            continue
        ids, trait = who[known], table.columns[i].codes[known]

        def n_changes(*scope: Ints, ids: Ints = ids, trait: Ints = trait) -> int:
            return _n_distinct(ids, *scope, trait) - _n_distinct(ids, *scope)

        if n_changes() < max(3, MANY_CHANGES * (np.bincount(ids) > 1).sum()):
            continue
        scopes = {
            table.header[j]: table.columns[j].codes
            for j in (*layout.columns_of("period"), *layout.columns_of("state"), *unused)
        }
        if times.schedule.is_dated:
            years = np.unique([x[:4] for x in times.schedule.occasions], return_inverse=True)[1]
            scopes.setdefault(YEAR_OF_DATE, years[times.occasion])
        # The coarsest column within whose values it hardly changes; or else the trait itself.
        fitting = [
            k
            for k, x in scopes.items()
            if k != table.header[i] and 5 * n_changes(x[known]) <= n_changes()
        ]
        scope = min(fitting, key=lambda k: _n_distinct(who, scopes[k]), default=table.header[i])
        question = Question(
            f"{quote(table.header[i])} changes within {n_changes():,} ids, so the same id may name "
            f"another animal in each {quote(scope)}."
        )
        return [question.between({"id": [scope, tag]}, {"clash": "first"})]
    return []


def account(times: Timetable, layout: Layout, who: Ints, options: Options) -> list[str]:
    """Return questions, or refuse. `who` is each row's individual.

    The table need hold only some of the individuals, but all their rows.
    """
    table, reading, rows = times.table, times.reading, (who, times.occasion)
    chosen = {table.find("where", name) for name, _ in (*options.where, *options.lost)}
    unused = [i for i in _unused(table, layout, reading, options) if i not in chosen]
    if not unused:
        return []
    doubts = _unbroken_runs(table, unused, *rows) + _shared_ids(times, layout, unused, who, options)
    if times.resolution not in (None, DAY_OF_YEAR) or options.period == ("none",):
        return doubts
    is_coarse = words.TIME_NAME.search(plain_name(table.header[layout.roles["occasion"]]))
    has_repeats = _n_distinct(*rows) < len(table)
    years, others = [], []
    for i in unused:
        name, known = table.header[i], ~table.columns[i].each(MISSING.__contains__)
        column = table.columns[i].take(known)
        if len(column.values) < 2 or not (has_repeats or may_be_years(column)):
            continue
        found = _Evidence(column, rows[0][known], rows[1][known])
        moments = _moments(column, options)
        if moments and moments.resolution is YEAR:
            is_hidden = found.changes and found.crosses_occasions
            years += [i] if is_hidden and _are_years_of_a_study(moments) else []
        elif not has_repeats or is_coarse:  # then the rest are finer than the occasions
            continue
        elif moments and moments.resolution.days == 1:
            if found.straddles(np.array(moments.keys)[column.codes]):
                doubts.append(_far_apart(name))
        elif len(column.values) > MOST_PERIODS or not found.crosses_occasions:
            continue
        elif moments or _is_named_like_time(plain_name(name), column):
            others += [i] if 2 * found.n_told_apart >= max(found.n_repeats, 1) else []
        elif found.beats_luck and not (doubts or _is_within_a_day(plain_name(name), column)):
            periods = [table.header[j] for j in layout.columns_of("period")]
            question = Question(f"Repeats within an occasion differ in {quote(name)}.")
            present = (
                {"where": {name: sorted(table.columns[i].values)}}
                if periods
                else {"period": "none"}
            )
            doubts.append(
                question.between({"period": [*periods, name] if periods else name}, present)
            )
    if hidden := years + others:
        raise InputError(
            f"Captures with different values of {quote(table.header[hidden[0]])} would be merged "
            f"into one occasion. {_advice(table, layout, others, years)}"
        )
    return doubts


def _far_apart(name: str) -> Question:
    return Question(
        f"Captures that would be merged into one occasion have dates in {quote(name)} with other "
        "occasions between them, so the numbers may start again in each period."
    ).between({"occasion": name}, {"period": "none"})
