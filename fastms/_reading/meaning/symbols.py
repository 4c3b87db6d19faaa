"""The rules that every layout shares: reserved symbols, state labels, counts and dots."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..._data import grids
from ..._data.cells import natural_order
from ..._data.columns import Column
from ..._data.grids import Grid
from ..._data.options import Options
from ..._data.records import (
    DOT,
    NOT_CAUGHT,
    NOT_SOUGHT,
    UNEVEN_DOTS,
    ByOccasion,
    Reading,
    Records,
)
from ..._data.schedule import Schedule
from ..._errors import InputError, UnevenDotsError, listing, quote
from ..._frozen import Ints, Selection
from ..._limits import MOST_INDIVIDUALS, check_individuals, check_shape
from ..containers.table import Numbered, Table
from .spelling import alike

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,. '’\u202f\u2009])\d{3}(\1\d{3})*")


@dataclass
class Symbols(Numbered):
    """Histories as a layout found them: `labels[cells[row, t]]` is what was written."""

    cells: Grid
    labels: Sequence[str]
    freq: Ints | None
    lines: Ints
    unit: str = "line"
    covariates: Mapping[str, Column] = field(default_factory=dict)
    occasions: Sequence[str] = ()  # their names, where they have any
    notes: Sequence[str] = ()
    schedule: Schedule = field(default_factory=Schedule)
    reading: Reading = field(default_factory=dict)
    varying: Mapping[str, str] = field(default_factory=dict)
    by_occasion: Mapping[str, ByOccasion] = field(default_factory=dict)
    bins: Sequence[str] = ()  # the states, where they are bins of a measurement


def _count(cell: str, decimal_comma: bool) -> float:
    """Return NaN unless it is a number. Thousands may be marked by anything but the decimal
    sign."""
    if grouped := _GROUPED.fullmatch(cell):
        ambiguous = not grouped[2] and (grouped[1] == "." or (grouped[1] == "," and decimal_comma))
        if not ambiguous:
            return float(cell.replace(grouped[1], ""))
        if decimal_comma:
            return math.nan
    cell = re.sub(r",0{1,2}$", "", cell)
    number = re.fullmatch(r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?", cell, re.ASCII)
    return float(cell) if number else math.nan


def parse_counts(table: Table, column: int, of: str = "individuals had that history") -> Ints:
    cells = table.columns[column]
    values = cells.each(lambda cell: _count(cell, table.separator == ";"), np.float64)
    if (wrong := ~(np.abs(values) <= MOST_INDIVIDUALS) | (values != np.floor(values))).any():
        row = int(wrong.argmax())
        raise InputError(
            f"{table.place(row)}: the count {quote(cells[row])} is not a plain whole number up to "
            f"{MOST_INDIVIDUALS:.0e}. It must say how many {of}."
        )
    check_individuals(np.abs(values) @ table.weights)
    return values.astype(np.int64) * table.weights


def finish(symbols: Symbols, options: Options, dots: Sequence[bool] | None = None) -> Records:
    """Apply the shared rules. `dots` says which occasions hold a dot, if that is known already."""
    cells, labels = symbols.cells, list(symbols.labels)
    if options.missed:
        labels = [NOT_CAUGHT if label in options.missed else label for label in labels]
    if options.spelling in ("loose", "zeros"):
        labels = [next((min(x) for x in alike(labels) if label in x), label) for label in labels]
    if options.drops_states:
        labels = [label if label in (NOT_CAUGHT, DOT) else "1" for label in labels]
        options = replace(options, states=None, unknown=None)
    n_rows, n_occasions = cells.shape
    if not symbols.schedule.periods:
        options.require_occasions(n_occasions)
    freq = np.ones(n_rows, dtype=np.int64) if symbols.freq is None else symbols.freq
    check_individuals(np.abs(freq).sum(dtype=np.float64))
    dotted: list[int] = []
    if options.survival_only and DOT in labels and dots is None:
        symbols, dotted = _with_own_dots(symbols)
    elif DOT in labels or any(dots or ()):
        dotted = _dotted_occasions(symbols, dots)

    counted = cells[freq != 0] if not freq.all() else cells
    present = np.bincount(grids.entries(counted), minlength=len(labels)) > 0
    found = {label for label, is_present in zip(labels, present, strict=True) if is_present}
    unknown = options.unknown if options.unknown in found else None
    found -= {NOT_CAUGHT, DOT, unknown}
    states = options.states or tuple(symbols.bins) or tuple(sorted(found, key=natural_order))
    check_shape(n_occasions, len(states))
    if strays := [i for i, label in enumerate(labels) if label in found and label not in states]:
        rows, times = grids.recoded(cells, np.isin(range(len(labels)), strays)).nonzero()
        row, t = rows[freq[rows] != 0][0], times[freq[rows] != 0][0]
        raise InputError(
            f"{symbols.place(row)}: the symbol {quote(labels[cells[row, t]])} is not one of the "
            f"`states` ({listing(states)}). If it marks an unrecorded state, name it in `unknown`."
        )
    code = {label: i + 1 for i, label in enumerate((*states, unknown))}
    codes = grids.recoded(cells, np.array([code.get(label, 0) for label in labels], np.uint8))

    names = [*symbols.occasions, *symbols.schedule.occasions]
    unsampled = sorted({*dotted, *unsampled_occasions(options, n_occasions, names)})
    check_unsampled(codes, freq, unsampled, symbols.place)
    caught = grids.has_captures(codes)
    counts = caught & (freq != 0)
    keep: Selection = slice(None) if counts.all() else counts  # a slice copies nothing
    return Records(
        cells=codes if counts.all() else codes[counts],
        freq=freq[keep].copy(),
        states=states,
        unknown=unknown,
        unsampled=tuple(unsampled),
        covariates={k: v.take(keep) for k, v in symbols.covariates.items()},
        lines=symbols.lines[keep],
        unit=symbols.unit,
        n_dropped=int(np.abs(freq[~caught]).sum()),
        notes=tuple(dict.fromkeys(symbols.notes)),
        schedule=replace(symbols.schedule, binned=bool(symbols.bins)).settled(options, n_occasions),
        reading=symbols.reading,
        varying=symbols.varying,
        by_occasion={name: x.take(keep) for name, x in symbols.by_occasion.items()},
        drops_missing=options.missing == "drop",
        carries_missing=options.missing == "carry",
    )


def _dotted_occasions(symbols: Symbols, expected: Sequence[bool] | None) -> list[int]:
    dots = np.array([label == DOT for label in symbols.labels])[symbols.cells]
    pattern = dots[0] if expected is None else np.array(expected)
    if (dots != pattern).any():
        row, t = np.argwhere(dots != pattern)[0]
        raise UnevenDotsError(
            f"{symbols.place(row)}: occasion {t + 1} is missing ('.') for some individuals but "
            f"not for others. {UNEVEN_DOTS}"
        )
    return [int(t) + 1 for t in np.flatnonzero(pattern)]


def _with_own_dots(symbols: Symbols) -> tuple[Symbols, list[int]]:
    """Return the records with their dots, and the occasions on which everyone has one. A dot before
    a first capture says nothing."""
    cells = grids.whole(symbols.cells)
    dots = np.array([label == DOT for label in symbols.labels])[cells]
    is_caught = np.array([label not in (DOT, NOT_CAUGHT) for label in symbols.labels])[cells]
    for_all = dots.all(axis=0)
    own = dots & ~for_all & np.logical_or.accumulate(is_caught, axis=1)
    if own.any():
        patterns, codes = np.unique(own, return_inverse=True, axis=0)
        texts = [" ".join(map(str, np.flatnonzero(row) + 1)) or "none" for row in patterns]
        covariates = {**symbols.covariates, NOT_SOUGHT: Column(texts, codes.ravel())}
        symbols = replace(symbols, covariates=covariates)
    return symbols, (np.flatnonzero(for_all) + 1).tolist()


def unsampled_occasions(options: Options, n_occasions: int, names: Sequence[str] = ()) -> list[int]:
    """Return the positions, from 1, of the occasions in `unsampled`: by name, or else by position.

    `names` may run through the occasions more than once, in other spellings.
    """
    positions = []
    for label in options.unsampled:
        if label in names and len(set(names[:n_occasions])) == len(names[:n_occasions]):
            positions.append(names.index(label) % n_occasions + 1)
        elif label.isdecimal() and 1 <= int(label) <= n_occasions:
            positions.append(int(label))
        else:
            raise InputError(
                f"`unsampled` names {quote(label)}, which is not one of the {n_occasions} "
                "occasions."
            )
    return sorted(set(positions))


def check_unsampled(
    codes: Grid, freq: Ints, unsampled: Sequence[int], place: Callable[[int], str]
) -> None:
    for occasion in unsampled:
        rows = codes[:, [occasion - 1]].nonzero()[0]
        if len(rows := rows[freq[rows] != 0]):
            raise InputError(
                f"{place(int(rows[0]))} has a capture on occasion {occasion}, which is `unsampled`."
            )
