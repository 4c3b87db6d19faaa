"""A table of text cells, stored so that each distinct value is decided only once."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._data.columns import Column
from ..._errors import InputError, listing, plural, quote, setting
from ..._frozen import Bools, Ints, Selection, Whole
from ..vocabulary import is_total, plain_name


def joined(columns: Sequence[Column]) -> tuple[Whole, list[str]]:
    """Return the columns side by side (rows, columns), as places in one list of values."""
    values = list({value: None for column in columns for value in column.values})
    number = {value: i for i, value in enumerate(values)}
    dtype = np.min_scalar_type(len(values))
    return np.column_stack([x.each(number.__getitem__, dtype) for x in columns]), values


class RowsNeededError(Exception):
    """The answer depends on the individuals' own rows, which were merged."""


class LinesNeededError(Exception):
    """A message must name a line, and the rows were gathered without theirs."""


class Numbered:
    """Rows that know where they came from."""

    lines: Ints  # counted from 1; 0 where unknown
    unit: str

    def place(self, row: int) -> str:
        """Name a row's place, such as "Line 7". If that is unknown, this makes `large_tables` read
        again with lines."""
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
        """Return the column that `option` names, or else the one with a usual name."""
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
        """Return the columns that `option` lists. Commas split a name, unless a column has it
        whole."""
        if len(chosen) == 1 and plain_name(chosen[0]) not in map(plain_name, self.header):
            chosen = [name.strip() for name in chosen[0].split(",")]
        found = (self.find(option, name) for name in chosen)
        return list(dict.fromkeys(i for i in found if i is not None))

    def take(self, rows: Selection) -> "Table":
        arrays: Any = {name: getattr(self, name)[rows] for name in ("lines", "weights", "origin")}
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, notes=list(self.notes), **arrays)

    def drop(self, unwanted: Bools, why: str) -> "Table":
        """Return the table without those rows, and with a note if there are any."""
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
        """Return the named columns that are not `used`."""
        kept: dict[str, Column] = {}
        taken = set(used)
        for i, (name, column) in enumerate(zip(self.header, self.columns, strict=True)):
            if i in taken or not name:
                continue
            if self.separator == ";":  # such files write 12,5 for 12.5
                column = column.map(lambda cell: re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", cell))
            kept[f"{name}_{i + 1}" if name in kept else name] = column
        return kept
