"""With a row per capture: the primary periods, and their order.

A period is a run of occasions in one population's study, and only the option `period` names its
column. It is no "session" in secr's sense, which is a population of its own (see `events`).
"""

from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

from ..._data.cells import numbered
from ..._data.columns import Column
from ..._data.gaps import real_gaps
from ..._data.options import Options
from ..._errors import InputError, listing, quote, setting
from ..._frozen import Ints
from ..._limits import MOST_OCCASIONS
from ..containers.table import RowsNeededError, Table
from .calendar import SEASON, Moments, moments_of, numbered_gaps


@dataclass(frozen=True)
class Periods:
    labels: list[str]  # earliest first
    of_row: Ints
    intervals: tuple[float, ...] | None = None  # if the labels are on a calendar
    unit: str | None = None


def _one_after_another(column: Column, key: Ints) -> list[str] | None:
    """Return its values in order of `key`; None if they overlap in it."""
    keys = {x: key[column.codes == i] for i, x in enumerate(column.values)}
    spans = {x: (own.min(), own.max()) for x, own in keys.items()}
    labels = sorted(spans, key=spans.__getitem__)
    return None if any(spans[b][0] <= spans[a][1] for a, b in pairwise(labels)) else labels


def _named_in_order(table: Table, at: int, column: Column, options: Options) -> list[str]:
    """The alphabet is no guide: it puts autumn before spring."""
    for name, values in options.where:
        if table.find("where", name) == at and set(values) >= set(column.values):
            return sorted(column.values, key=values.index)
    if table.weights.max() > 1:  # merged rows do not say where each period ends
        raise RowsNeededError
    place, name = table.place(0), table.header[at]
    if (labels := _one_after_another(column, table.lines)) is None:
        raise InputError(
            f"{place}: nothing says in which order the periods of {quote(name)} came "
            f"({listing(sorted(column.values))}). Name a column of dates as `occasion`, or list "
            "the periods in order in `where`."
        )
    table.notes.append(
        f"Took the periods in the order of the rows: {listing(labels, 20)}. To change it, list "
        f"them in order, as in {setting('where', {name: labels})}."
    )
    return labels


def _numbers(labels: list[str]) -> dict[str, list[int]] | None:
    """Return the numbers of labels such as "trip 2", or "2020 2" from two columns."""
    whole = [numbered(x.removeprefix("-")) for x in labels]
    if all(whole) and len({x[0] for x in whole if x}) == 1:
        signed = zip(labels, filter(None, whole), strict=True)
        return {label: [-x[1] if label[0] == "-" else x[1]] for label, x in signed}
    parts = {label: [numbered(x) for x in label.split(" ", 1)] for label in labels}
    if len({tuple(x and x[0] for x in own) for own in parts.values()}) > 1:
        return None
    numbers = {label: [x[1] for x in own if x] for label, own in parts.items()}
    return numbers if all(len(x) == 2 for x in numbers.values()) else None


def _moments(labels: list[str], options: Options, has_dates: bool) -> Moments | None:
    if not has_dates:
        return moments_of(labels, options.date_order)
    with suppress(InputError):  # the occasions give the order
        return moments_of(labels, options.date_order)
    return None


def periods_of(
    table: Table, at: int, column: Column, key: Ints, has_dates: bool, options: Options
) -> Periods:
    """Find the periods. `key` is each row's occasion, which `has_dates` if it is on a calendar."""
    if len(column.values) > MOST_OCCASIONS:
        raise InputError(
            f"There are {len(column.values):,} periods; the limit is {MOST_OCCASIONS:,}."
        )
    moments, numbers = _moments(column.values, options, has_dates), _numbers(column.values)
    labels = _one_after_another(column, key)
    # The order of the seasons depends on the hemisphere.
    if moments and moments.resolution is not SEASON and not (has_dates and labels):
        labels = [column.values[i] for i in moments.order]
        table.notes += moments.notes
    elif labels is None and numbers and not moments:
        labels = sorted(column.values, key=numbers.__getitem__)
    elif labels is None:
        labels = _named_in_order(table, at, column, options)
    of_row = column.each(labels.index, "int64")
    if moments:
        keys = [moments.keys[column.values.index(label)] for label in labels]
        return Periods(labels, of_row, *real_gaps(moments.resolution.days, keys, None))
    if numbers and len(numbers[labels[0]]) == 1 and not (has_dates or options.intervals):
        gaps = numbered_gaps("periods", [numbers[label][0] for label in labels], table.notes)
        return Periods(labels, of_row, gaps)
    return Periods(labels, of_row)
