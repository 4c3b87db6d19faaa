"""Individual covariates that change: columns such as mass1, mass2, …, or one of a long table."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._errors import InputError, listing, plural, quote, setting
from .._frozen import Bools, Floats, Ints
from . import grids
from .cells import MISSING, natural_order
from .columns import SeriesColumn
from .records import DOT, ByOccasion, Records


def numbered_like(name: str, columns: Iterable[str]) -> dict[int, str]:
    """Return the columns that are the name and then a number, by that number."""
    pattern = re.compile(rf"{re.escape(name)}[ _.]?(\d{{1,9}})", re.IGNORECASE)
    found = {int(x[1]): x[0] for x in map(pattern.fullmatch, columns) if x}
    return dict(sorted(found.items())) if len(found) > 1 else {}


def _of_columns(records: Records, columns: dict[int, str]) -> ByOccasion:
    """A column is of the occasion with its number; or, if they are no more than the periods, of
    that period. Other numbers, such as years, are taken in order."""
    n_rows, n_occasions = records.cells.shape
    periods, numbers = records.schedule.periods, list(columns)
    lengths = periods if periods and len(columns) <= len(periods) else (1,) * n_occasions
    if not 1 <= numbers[0] <= numbers[-1] <= len(lengths):
        if len(numbers) != len(lengths):
            raise InputError(
                f"There are {len(numbers)} columns ({listing(columns.values())}) for "
                f"{n_occasions} occasions. Number each as its occasion, from 1."
            )
        numbers = list(range(1, len(numbers) + 1))
    values, codes = [""], np.zeros((n_rows, len(lengths)), np.int64)
    for number, name in zip(numbers, columns.values(), strict=True):
        column = records.covariates[name]
        codes[:, number - 1] = len(values) + column.codes
        values += column.values
    return ByOccasion(values, codes.repeat(lengths, axis=1))


def _coded(values: list[str]) -> tuple[Floats, tuple[str, ...] | None]:
    """Return each as a number, or as its place among the levels; NaN where it is blank."""
    given = {x for x in values if x not in MISSING and x != DOT}
    try:
        number, levels = {x: float(x) for x in given}, None
    except ValueError:
        levels = tuple(sorted(given, key=natural_order))
        number = {x: float(i) for i, x in enumerate(levels)}
    return np.array([number.get(x, np.nan) for x in values]), levels


def _latest(is_known: Bools) -> Ints:
    """Return the last occasion with a value, up to each one; or before any, the first with one."""
    latest = np.maximum.accumulate(np.where(is_known, np.arange(is_known.shape[1]), -1), axis=1)
    return np.where(latest < 0, is_known.argmax(axis=1)[:, None], latest)


def _lacking(records: Records, name: str, row: int, t: int, is_measured: bool) -> str:
    text = (
        f"The individual on {records.place(row)} has no {quote(name)} on occasion {t + 1}, where "
        "the model needs one."
    )
    if name not in records.varying:
        return text
    as_state = setting("state", name) + f" and {setting('bins', 20)}" * is_measured
    return (
        f"{records.varying[name]} {text} What is known only on capture is a state: give "
        f"{as_state}, and write {'value' if is_measured else 'state'} for it in the formulas."
    )


def is_changing(records: Records, name: str) -> bool:
    if name in records.covariates:
        return False
    return name in records.by_occasion or bool(numbered_like(name, records.covariates))


def with_series(records: Records, name: str, is_needed: Bools) -> Records:
    """Return the records with one column for the covariate. `is_needed` (rows, T) says where the
    likelihood reads it."""
    columns = numbered_like(name, records.covariates)
    given = records.by_occasion.get(name) or _of_columns(records, columns)
    numbers, levels = _coded(given.values)
    series, notes = numbers[grids.whole(given.codes)], records.notes
    is_known = np.isfinite(series)
    has_none, is_lacking = ~is_known.any(axis=1), is_needed & ~is_known
    if hopeless := np.argwhere(is_lacking & has_none[:, None]).tolist():
        row, t = hopeless[0]
        raise InputError(_lacking(records, name, row, t, levels is None))
    if is_lacking.any():
        if not records.carries_missing:
            row, t = divmod(int(is_lacking.argmax()), series.shape[1])
            raise InputError(
                f"{_lacking(records, name, row, t, levels is None)} To use the last value known, "
                f"which can bias its effect, give {setting('missing', 'carry')}."
            )
        n_values = int(np.abs(records.freq) @ is_lacking.sum(axis=1))
        notes += (f"Filled in {plural(n_values, 'value')} of {quote(name)} with the last known.",)
    series = np.take_along_axis(series, _latest(is_known), axis=1)
    series[has_none] = np.nan_to_num(series[has_none.argmin()])  # which nothing reads
    distinct, codes = np.unique(series, axis=0, return_inverse=True)
    covariates = {**records.covariates, name: SeriesColumn(distinct, codes.ravel(), levels)}
    varying = {k: x for k, x in records.varying.items() if k != name}
    return replace(records, covariates=covariates, varying=varying, notes=notes)
