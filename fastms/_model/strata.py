"""Splitting individuals into strata: those with the same group and covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._data.cells import natural_order
from .._data.columns import Column, NumberColumn, SeriesColumn, columns_of, combined
from .._data.records import NOT_SOUGHT, Records, occasions_not_sought
from .._errors import InputError, ModelError, listing, quote
from .._frozen import Floats, Ints
from .formulas.model_matrix import STRATUM, TIME, Variable

MARKED_IN = "marked in"  # the label of a cohort


@dataclass(frozen=True, eq=False)
class Cohorts:
    """How strata were split by when their individuals were marked, or by when they were sought."""

    base: "Strata"  # before that
    of_base: Ints  # which of those each is part of
    marked: Ints | None  # the period of each one's first captures, from 0, if that matters


@dataclass(frozen=True, eq=False)
class Strata:
    group: Ints = field(default_factory=lambda: np.zeros(1, dtype=np.int64))  # of each stratum
    groups: tuple[str, ...] = ()  # their labels; empty without `by`
    variables: dict[str, Variable] = field(default_factory=dict)
    cells: dict[str, Column] = field(default_factory=dict)  # each stratum's values as written
    skipped: tuple[tuple[int, ...], ...] = ()  # by stratum, if they differ: unsampled occasions
    caught: Floats = field(default_factory=lambda: np.zeros(0))  # in each
    cohorts: Cohorts | None = None

    def __len__(self) -> int:
        return len(self.group)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Strata) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _key(self) -> tuple[object, ...]:
        split = self.cohorts
        return (
            split and (split.base, split.of_base.tobytes(), split.marked is None),
            self.groups,
            self.skipped,
            self.caught.tobytes(),
            *((name, *cells) for name, cells in self.cells.items()),
        )

    @property
    def has_individual_covariates(self) -> bool:
        return len(self) > max(len(self.groups), 1)

    def margin(self, columns: Sequence[str]) -> tuple[list[str], Ints]:
        """Return the values that these columns take together, and each group's place among them."""
        first = np.unique(self.group, return_index=True)[1]
        cells = combined([self.cells[name] for name in columns]).take(first)
        labels = sorted(cells.values, key=natural_order)
        return labels, cells.each({x: i for i, x in enumerate(labels)}.__getitem__, np.int64)

    def label(self, stratum: int) -> str:
        return ",".join(f"{name}={cells[stratum]}" for name, cells in self.cells.items())


ONE_STRATUM = Strata()


def as_variable(axis: int, cells: Sequence[object], factor: bool = False) -> Variable:
    """Return numbers if every cell is one; otherwise a factor."""
    if not factor:
        try:
            return Variable(axis, np.array(cells, dtype=np.float64))
        except OverflowError:
            raise ModelError("A covariate holds a number that is far too large.") from None
        except (TypeError, ValueError):
            pass
    levels = tuple(sorted(set(map(str, cells)), key=natural_order))
    position = {level: i for i, level in enumerate(levels)}
    return Variable(axis, np.array([position[str(cell)] for cell in cells]), levels)


def stray_word(variable: Variable) -> str | None:
    """Return a word among numbers: one slip in typing must not turn a measurement into a factor."""
    levels = variable.levels or ()
    words = [level for level in levels if as_variable(variable.axis, [level]).levels]
    return words[0] if len(levels) > 2 * len(words) else None


def _column(records: Records, name: str, factor: bool) -> tuple[Variable, Ints]:
    """Return its distinct values in order, and each row's place among them."""
    column, place = records.covariates[name], records.place
    if isinstance(column, SeriesColumn):
        numbers = column.numbers if column.levels is None else column.numbers.astype(np.int64)
        variable = Variable((STRATUM, TIME), numbers, column.levels)
        if (slip := stray_word(variable)) is not None:
            raise InputError(f"{quote(name)} holds numbers, but also {quote(slip)}.")
        return variable, column.codes
    if isinstance(column, NumberColumn) and not factor:
        return Variable(STRATUM, column.numbers), column.codes
    variable = as_variable(STRATUM, column.values, factor)
    if variable.levels is None and not np.isfinite(variable.values).all():
        row = int(np.isfinite(variable.values)[column.codes].argmin())
        raise InputError(f"The column {quote(name)} is not finite on {place(row)}.")
    if not factor and (slip := stray_word(variable)) is not None:
        row = int((column.codes == column.values.index(slip)).argmax())
        raise InputError(
            f"The column {quote(name)} holds numbers, but {quote(slip)} on {place(row)}."
        )
    values, rank = np.unique(variable.values, return_inverse=True)
    return Variable(STRATUM, values, variable.levels), rank[column.codes]


def stratify(records: Records, by: Sequence[str], names: Sequence[str]) -> tuple[Strata, Ints]:
    """Return the strata that the groups `by` and the columns `names` make, and the stratum of each
    row."""
    by = list(dict.fromkeys(name for grouping in by for name in columns_of(grouping)))
    if absent := [name for name in by if name not in records.covariates]:
        raise ModelError(
            f"`by` names {quote(absent[0])}, but the data's columns are: "
            f"{listing(map(quote, records.covariates), 20) or 'none'}."
        )
    used = list(dict.fromkeys([*by, *names]))
    columns = {name: _column(records, name, name in (*by, "group")) for name in used}
    stratum = columns[used[0]][1].astype(np.int64)
    for variable, rank in (columns[name] for name in used[1:]):
        stratum = np.unique(stratum * len(variable.values) + rank, return_inverse=True)[1]
    first = np.empty(stratum.max() + 1, np.int64)  # row of each
    first[stratum[::-1]] = np.arange(len(stratum))[::-1]
    cells = {name: records.covariates[name].take(first) for name in used}
    group = Column([], np.zeros(len(first), np.int64))
    if by:
        group = Column.of(list(map(", ".join, zip(*(cells[name] for name in by), strict=True))))
    variables = {
        name: Variable(x.axis, x.values[rank[first]], x.levels)
        for name, (x, rank) in columns.items()
    }
    sessions, skipped = records.schedule.sessions, dict(records.schedule.skipped)
    session = combined([cells[name] for name in columns_of(sessions)]) if sessions else ()
    caught = np.bincount(stratum, np.abs(records.freq))
    strata = Strata(
        group=group.codes.astype(np.int64),
        groups=tuple(group.values),
        variables=variables,
        cells=cells,
        skipped=tuple(skipped[x] for x in session) if sessions else (),
        caught=np.asarray(caught, np.float64),
    )
    return strata, stratum


def in_cohorts(
    base: Strata, stratum: Ints, records: Records, marked: Ints | None
) -> tuple[Strata, Ints]:
    """Return the strata, split by each row's period of marking, if that is given, and by its own
    dots."""
    columns = {}
    if marked is not None:
        columns[MARKED_IN] = Column([str(k + 1) for k in range(marked.max() + 1)], marked)
    if NOT_SOUGHT in records.covariates:
        columns[NOT_SOUGHT] = records.covariates[NOT_SOUGHT]
    key = stratum
    for column in columns.values():
        key = key * len(column.values) + column.codes
    _, first, cohort = np.unique(key, return_index=True, return_inverse=True)
    of_base = stratum[first]
    cells = {name: column.take(of_base) for name, column in base.cells.items()}
    cells |= {name: column.take(first) for name, column in columns.items()}
    strata = Strata(
        base.group[of_base],
        base.groups,
        cells=cells,
        skipped=tuple(map(occasions_not_sought, cells.get(NOT_SOUGHT, ()))),
        cohorts=Cohorts(base, of_base, None if marked is None else marked[first]),
    )
    return strata, cohort
