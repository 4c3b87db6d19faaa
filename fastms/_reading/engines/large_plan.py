"""What is asked of a large table, whichever engine holds it: DuckDB, or a Dask cluster.

An engine only merges equal rows and gathers each individual's. The rules are those of a small
table, run on the merged rows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._data.changing import numbered_like
from ..._data.columns import Column
from ..._data.options import Options
from ..._errors import InputError, listing, quote
from ..._frozen import Ints
from ..containers.table import Table
from ..interpretation import for_layout, layout_of, looks_for_repeated_ids, selected
from ..layouts import events, long
from ..meaning.accounting import account, is_fixed_trait, may_be_years
from ..meaning.roles import Layout
from ..meaning.selection import filtered_columns, subtotals, watched_columns

SOMEBODY = "x"  # in merged rows, any id
ROWS_TO_ACCOUNT_FOR = 50_000  # about so many, of whole individuals, with all their columns


@dataclass(frozen=True)
class Plan:
    sample: Table
    layout: Layout
    options: Options
    wanted: frozenset[str]  # covariates
    watched: list[int]  # the columns of which every cell matters
    glanced: list[int]  # the others, of which only `REMARKABLE` cells do
    needs_every_row: bool

    @classmethod
    def of(cls, sample: Table, options: Options, keep: Sequence[str]) -> "Plan":
        header = sample.header
        if strays := [
            name for name in options.group_columns if name not in (*header, "group", "period")
        ]:
            raise InputError(
                f"`by` names {quote(strays[0])}, but the data's columns are: "
                f"{listing(map(quote, filter(None, header)), 20)}."
            )
        layout = layout_of(sample, options)
        wanted = frozenset([*keep, options.by] if options.by else keep)
        for name in wanted - set(header):  # it may stand for a column on each occasion
            if columns := numbered_like(name, header):
                wanted = wanted - {name} | set(columns.values())
        watched = watched_columns(sample, layout, options)
        watched |= {header.index(name) for name in wanted if name in header}
        identity = layout.roles.get("id")
        if not wanted <= set(header):  # the message lists every column
            watched = set(range(len(header)))
        has_subtotals = subtotals(sample, layout).any()
        watched |= {0} if has_subtotals else set()
        needs_every_row = bool(
            not wanted <= {name for i, name in enumerate(header) if i != identity}
            or identity in filtered_columns(sample, options)
            or layout.kind in ("catches", "removal", "frequencies")
            or has_subtotals
            or (options.clash and looks_for_repeated_ids(layout))
        )
        glanced = [i for i, name in enumerate(header) if i not in watched and (name or i == 0)]
        options = for_layout(options, layout)
        return cls(sample, layout, options, wanted, sorted(watched), glanced, needs_every_row)

    @property
    def identity(self) -> int | None:
        return self.layout.roles.get("id")

    @property
    def keys(self) -> list[int]:
        """Return the columns by which rows are merged."""
        tags = self.identity, self.layout.roles.get("former_id")
        return [i for i in (*self.watched, *self.glanced) if i not in tags]

    def table(self, columns: Mapping[int, Column], lines: Ints) -> Table:
        """Return a table in which the columns that are not given are blank, and have no name."""
        sample = self.sample
        absent = Column([""], np.broadcast_to(np.int32(0), len(lines)))
        header = [name if i in columns else "" for i, name in enumerate(sample.header)]
        every = [columns.get(i, absent) for i in range(len(header))]
        table = Table.of(header, every, lines, sample.unit, sample.separator)
        return replace(table, notes=list(sample.notes))

    def merged(
        self, keys: Mapping[int, Column], is_named: Sequence[bool], lines: Ints, weights: Ints
    ) -> Table:
        """Return distinct rows, in which the id says only whether there is one."""
        table = replace(self.table(keys, lines), weights=weights)
        if self.identity is not None:
            table.columns[self.identity] = Column.of([SOMEBODY if x else "" for x in is_named])
        return table

    def events(self, merged: Table) -> events.Events:
        found = events.events(
            selected(merged, self.layout, self.options), self.layout, self.options
        )
        found.covariates = {k: x for k, x in found.covariates.items() if k in self.wanted}
        return found

    @property
    def has_unused_columns(self) -> bool:
        return any(name and i not in self.layout.used for i, name in enumerate(self.sample.header))

    @property
    def has_unused_years(self) -> bool:
        unused = (x for i, x in enumerate(self.sample.columns) if i not in self.layout.used)
        return any(map(may_be_years, unused))

    @property
    def has_fixed_traits(self) -> bool:
        return any(map(is_fixed_trait, self.sample.header, self.sample.columns))

    def accounted(self, some: Table) -> list[str]:
        """Account for the captures from all the rows and columns of `some` individuals."""
        layout, options = self.layout, self.options
        try:
            found = events.events(selected(some, layout, options), layout, options)
            who, _ = long.individuals_of(found, long.ids_of(found, options))
        except InputError:  # too few to be a study; any real fault shows in the whole table
            return []
        return account(found.times, layout, who, options)
