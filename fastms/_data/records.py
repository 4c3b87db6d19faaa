"""Capture histories that have been read and checked, with their covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from .._frozen import Codes, Ints, Selection
from . import grids
from .columns import Column
from .grids import Grid
from .schedule import Schedule

NOT_CAUGHT, DOT = "0", "."


NOT_SOUGHT = "(not sought on)"  # the covariate that lists each individual's own dots


UNEVEN_DOTS = (
    "That leaves N undefined, because nothing says whether the individuals never caught were "
    "exposed then. Write '.' for everyone or for no one; or, for survival alone, give "
    "`survival_only` True."
)


Reading = Mapping[str, str | tuple[str, ...]]  # the layout, and the columns in each role


class ByOccasion(NamedTuple):
    """A covariate as it was written: `values[codes[row, t]]`. The first value is blank."""

    values: list[str]
    codes: Any  # dense or sparse

    def take(self, rows: Selection) -> "ByOccasion":
        return ByOccasion(self.values, self.codes[rows])


@dataclass
class Records:
    """Checked histories. Codes are 0 for not caught, 1..R for `states`, R + 1 for `unknown`."""

    cells: Grid
    freq: Ints  # never 0; negative for a loss on capture
    states: tuple[str, ...]
    unknown: str | None = None
    unsampled: tuple[int, ...] = ()  # counted from 1
    covariates: Mapping[str, Column] = field(default_factory=dict)
    lines: Ints | None = None
    unit: str = "row"
    n_dropped: int = 0  # individuals whose history was all zeros
    notes: tuple[str, ...] = ()
    schedule: Schedule = field(default_factory=Schedule)
    reading: Reading = field(default_factory=dict)
    # For each column that changes within an individual, where it first does.
    varying: Mapping[str, str] = field(default_factory=dict)
    by_occasion: Mapping[str, ByOccasion] = field(default_factory=dict)  # those columns
    drops_missing: bool = False
    carries_missing: bool = False
    n_ungrouped: int = 0  # individuals who were dropped for want of a group

    @cached_property
    def codes(self) -> Codes:
        return grids.whole(self.cells)

    def take(self, rows: Selection) -> "Records":
        covariates = {name: column.take(rows) for name, column in self.covariates.items()}
        lines = None if self.lines is None else self.lines[rows]
        cells, freq = self.cells[rows], self.freq[rows]
        by_occasion = {name: x.take(rows) for name, x in self.by_occasion.items()}
        return replace(
            self,
            cells=cells,
            freq=freq,
            covariates=covariates,
            lines=lines,
            by_occasion=by_occasion,
        )

    def place(self, row: int) -> str:
        line = row + 1 if self.lines is None else self.lines[row]
        return f"{self.unit} {line}" if line else f"some {self.unit}"


def occasions_not_sought(cell: str) -> tuple[int, ...]:
    return tuple(int(word) for word in cell.split() if word.isdecimal())
