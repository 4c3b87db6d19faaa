"""A table of text cells, stored so that each distinct value is decided only once."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..._data.cells import cell_text
from ..._errors import InputError, listing, plural, quote, setting
from ..._frozen import Bools, Floats, Ints, Selection, Whole
from ..vocabulary import is_total, plain_name


@dataclass(frozen=True, eq=False)
class Column:
    values: list[str]  # distinct, and each on some row
    codes: Whole  # each row's place in `values`

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Column":
        number = {value: i for i, value in enumerate(dict.fromkeys(cells))}
        return cls(list(number), np.fromiter(map(number.__getitem__, cells), np.int32, len(cells)))

    def __getitem__(self, row: int) -> str:
        return self.values[self.codes[row]]  # type: ignore[no-any-return]

    def __iter__(self) -> Iterator[str]:
        return iter(self.cells())

    def cells(self) -> NDArray[np.object_]:
        return self.each(str, object)

    def each(self, decide: Callable[[str], object], dtype: DTypeLike = bool) -> NDArray[Any]:
        """The decision for every row."""
        decisions: NDArray[Any] = np.fromiter(map(decide, self.values), dtype, len(self.values))
        return decisions[self.codes]

    def map(self, change: Callable[[str], str]) -> "Column":
        changed = Column.of(list(map(change, self.values)))
        return Column(changed.values, changed.codes[self.codes])

    def first(self, test: Callable[[str], object]) -> int | None:
        """The first row that passes."""
        return int(self.each(test).argmax()) if any(map(test, self.values)) else None

    def take(self, rows: Selection) -> "Column":
        used, codes = _in_use(self.codes[rows], len(self.values))
        return Column(list(map(self.values.__getitem__, used.tolist())), codes)


class NumberColumn(Column):
    """One that was given as numbers. They become text only if someone asks for that."""

    numbers: Floats  # distinct, and ascending

    def __init__(self, numbers: Floats, codes: Whole) -> None:
        vars(self).update(numbers=numbers, codes=codes)

    @cached_property
    def values(self) -> list[str]:
        return list(map(cell_text, self.numbers.tolist()))

    def __getitem__(self, row: int) -> str:
        return cell_text(self.numbers.item(self.codes[row]))

    def take(self, rows: Selection) -> "NumberColumn":
        used, codes = _in_use(self.codes[rows], len(self.numbers))
        return NumberColumn(self.numbers[used], codes)


def _in_use(codes: Whole, n_values: int) -> tuple[Ints, Whole]:
    """Which values have a code, and the codes among those alone."""
    if 20 * len(codes) < n_values:  # a few rows must not cost as much as the whole table
        places, among = np.unique(codes, return_inverse=True)
        return places.astype(np.int64), among.astype(np.int32)
    used = np.zeros(n_values, dtype=bool)
    used[codes] = True
    return np.flatnonzero(used), (np.cumsum(used, dtype=np.int32) - 1)[codes]


def joined(columns: Sequence[Column]) -> tuple[Whole, list[str]]:
    """The columns side by side (rows, columns), as places in one list of values."""
    values = list({value: None for column in columns for value in column.values})
    number = {value: i for i, value in enumerate(values)}
    dtype = np.min_scalar_type(len(values))
    return np.column_stack([x.each(number.__getitem__, dtype) for x in columns]), values


def combined(columns: Sequence[Column], join: Callable[[list[str]], str]) -> Column:
    """One column from several, with `join` called once for each distinct row of them."""
    codes = np.zeros(len(columns[0].codes), np.int64)
    for column in columns:
        _, first, codes = np.unique(codes * len(column.values) + column.codes, True, True)
    cells = Column.of([join([column[row] for column in columns]) for row in first.tolist()])
    return Column(cells.values, cells.codes[codes])


class RowsNeededError(Exception):
    """The answer depends on the individuals' own rows, which were merged."""


class LinesNeededError(Exception):
    """A message must name a line, and the rows were gathered without theirs."""


class Numbered:
    """Rows that know where they came from."""

    lines: Ints  # counted from 1; 0 where unknown
    unit: str

    def place(self, row: int) -> str:
        """Such as "Line 7". If that is unknown, this makes `large_tables` read again with lines."""
        if not self.lines[row]:
            raise LinesNeededError
        return f"{self.unit.capitalize()} {self.lines[row]}"


@dataclass
class Table(Numbered):
    """A row may stand for many equal ones: `weights` says how many."""

    header: list[str]
    columns: list[Column]
    lines: Ints
    unit: str
    separator: str | None
    weights: Ints
    origin: Ints  # each row's number before any was dropped
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        header: list[str],
        columns: Iterable[Column | Sequence[str]],
        lines: Sequence[int] | Ints,
        unit: str = "line",
        separator: str | None = None,
    ) -> "Table":
        coded = [x if isinstance(x, Column) else Column.of(x) for x in columns]
        numbers, ones = np.asarray(lines, np.int64), np.broadcast_to(np.int64(1), len(lines))
        return cls(header, coded, numbers, unit, separator, ones, np.arange(len(lines)))

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, option: str, chosen: str | None, usual: Sequence[str] = ()) -> int | None:
        """The column that `option` names, or else the one with a usual name."""
        names = [plain_name(name) for name in self.header]
        if chosen is not None:
            found = [i for i, name in enumerate(self.header) if name == chosen]
            found = found or [i for i, name in enumerate(names) if name == plain_name(chosen)]
            if not found and (chosen.lower() != "none" or option in ("where", "lost")):
                raise InputError(
                    f"`{option}` names {quote(chosen)}, but the columns are "
                    f"{listing(map(quote, self.header), 20)}."
                )
        else:
            found = [i for i, name in enumerate(names) if name in usual[:1]]
            found = found or [i for i, name in enumerate(names) if name in usual]
        if len(found) > 1:
            names = [self.header[i] for i in found]
            choices = " or ".join(setting(option, name) for name in dict.fromkeys(names))
            remedy = f"Give {choices}" if option else "Keep one"
            raise InputError(
                f"The columns {listing(map(quote, names))} could each hold "
                f"the {option or 'histories'}. {remedy}, or rename the others."
            )
        return found[0] if found else None

    def find_several(self, option: str, chosen: Sequence[str]) -> list[int]:
        """The columns that `option` lists. Commas split a name, unless a column has it whole."""
        if len(chosen) == 1 and plain_name(chosen[0]) not in map(plain_name, self.header):
            chosen = [name.strip() for name in chosen[0].split(",")]
        found = (self.find(option, name) for name in chosen)
        return list(dict.fromkeys(i for i in found if i is not None))

    def take(self, rows: Selection) -> "Table":
        arrays: Any = {name: getattr(self, name)[rows] for name in ("lines", "weights", "origin")}
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, notes=list(self.notes), **arrays)

    def drop(self, unwanted: Bools, why: str) -> "Table":
        """Without those rows, and with a note if there are any."""
        if not unwanted.any():
            return self
        if unwanted.all():
            raise InputError(f"Every row has {why}.")
        table, first = self.take(~unwanted), self.lines[unwanted].min()
        table.notes.append(
            f"Dropped {plural(self.weights[unwanted].sum(), 'row')} with {why}"
            + (f", first on {self.unit} {first}." if first else ".")
        )
        return table

    def without_total(self) -> "Table":
        """Spreadsheets often end in a row of sums, which is no animal."""
        if len(self) < 2 or not is_total(column[-1] for column in self.columns):
            return self
        return self.drop(np.arange(len(self)) == len(self) - 1, "totals")

    def covariates(self, used: Iterable[int | None]) -> dict[str, Column]:
        """The named columns that are not `used`."""
        kept: dict[str, Column] = {}
        taken = set(used)
        for i, (name, column) in enumerate(zip(self.header, self.columns, strict=True)):
            if i in taken or not name:
                continue
            if self.separator == ";":  # such files write 12,5 for 12.5
                column = column.map(lambda cell: re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", cell))
            kept[f"{name}_{i + 1}" if name in kept else name] = column
        return kept
