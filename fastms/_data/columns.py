"""A column of text, held as its distinct values and a code for each row."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._frozen import Floats, Ints, Selection, Whole
from .cells import cell_text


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
        """Return the decision for every row."""
        decisions: NDArray[Any] = np.fromiter(map(decide, self.values), dtype, len(self.values))
        return decisions[self.codes]

    def map(self, change: Callable[[str], str]) -> "Column":
        changed = Column.of(list(map(change, self.values)))
        return Column(changed.values, changed.codes[self.codes])

    def first(self, test: Callable[[str], object]) -> int | None:
        """Return the first row that passes."""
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


class SeriesColumn(NumberColumn):
    """One with a value on every occasion. Its `numbers` have a row for each distinct series, and
    are places among the `levels` if it is a factor."""

    levels: tuple[str, ...] | None

    def __init__(self, numbers: Floats, codes: Whole, levels: tuple[str, ...] | None) -> None:
        vars(self).update(numbers=numbers, codes=codes, levels=levels)

    @cached_property
    def values(self) -> list[str]:
        cells = np.take(self.levels, self.numbers.astype(int)) if self.levels else self.numbers
        return [" ".join(map(cell_text, series)) for series in cells.tolist()]

    def __getitem__(self, row: int) -> str:
        return Column.__getitem__(self, row)

    def take(self, rows: Selection) -> "SeriesColumn":
        used, codes = _in_use(self.codes[rows], len(self.numbers))
        return SeriesColumn(self.numbers[used], codes, self.levels)


def _in_use(codes: Whole, n_values: int) -> tuple[Ints, Whole]:
    """Return which values have a code, and the codes among those alone."""
    if 20 * len(codes) < n_values:  # a few rows must not cost as much as the whole table
        places, among = np.unique(codes, return_inverse=True)
        return places.astype(np.int64), among.astype(np.int32)
    used = np.zeros(n_values, dtype=bool)
    used[codes] = True
    return np.flatnonzero(used), (np.cumsum(used, dtype=np.int32) - 1)[codes]


class Crossed(str):
    """The name of a grouping by several columns at once, such as "age, sex"."""

    columns: tuple[str, ...]

    def __new__(cls, *columns: str) -> "Crossed":
        name = super().__new__(cls, ", ".join(columns))
        name.columns = columns
        return name

    def __getnewargs__(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.columns


def columns_of(by: str | None) -> tuple[str, ...]:
    return by.columns if isinstance(by, Crossed) else () if by is None else (by,)


def combined(columns: Sequence[Column], join: Callable[[list[str]], str] = ", ".join) -> Column:
    """Return one column from several, with `join` called once for each distinct row of them."""
    codes = np.zeros(len(columns[0].codes), np.int64)
    for column in columns:
        _, first, codes = np.unique(
            codes * len(column.values) + column.codes, return_index=True, return_inverse=True
        )
    cells = Column.of([join([column[row] for column in columns]) for row in first.tolist()])
    return Column(cells.values, cells.codes[codes])
