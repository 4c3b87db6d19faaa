"""A table that holds many data sets, each with its own ids, states and occasions.

Its layout is decided once. It is then read whole, and a part that has all of the whole's states and
occasions is cut from that reading. Any other is read from its own rows, which takes far longer.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._data.cells import MISSING
from .._data.columns import Column, combined
from .._data.options import Options
from .._data.records import NOT_SOUGHT, Records
from .._errors import EMPTY, InputError, Question, listing, plural, quote, setting
from .._files import FilePath
from .._frozen import Bools, Ints, Whole
from . import sources
from .containers import relations, workbooks
from .containers.database import UnreadableError, database
from .containers.decoding import HEAD, byte_blocks, open_source
from .containers.headers import find_table
from .containers.table import Table
from .interpretation import for_layout, layout_of, records_of, symbols_of
from .meaning.roles import Layout
from .meaning.selection import matches
from .meaning.spelling import respelled
from .vocabulary import plain_name, without_point

IN_THE_WHOLE = "In the whole table: "  # before a note that is not about one part
Part = Records | InputError


def _of_the_whole(note: str) -> str:
    return note if isinstance(note, Question) else f"{IN_THE_WHOLE}{note}"


def _parquet_table(paths: Sequence[FilePath], piped: bytes | None, threads: int | None) -> Table:
    import duckdb

    with database([] if piped else paths, threads) as db:
        if piped:
            (db.folder / "piped").write_bytes(piped)
        try:
            files = db.aliases or [str(db.folder / "piped")]
            return relations.parquet(
                db, files, [[]] if piped else sources.folders_of(paths)
            ).table()
        except (UnreadableError, duckdb.Error) as error:
            raise sources.damaged_parquet(error) from None


def _sheet_with(content: bytes, name: str, options: Options) -> Table:
    tables = {}
    for sheet, rows in workbooks.sheets(content, options.sheet).items():
        with suppress(InputError):
            tables[sheet] = find_table(rows, options, unit="row")
    having = [k for k, x in tables.items() if plain_name(name) in map(plain_name, x.header)]
    if len(having) > 1:
        raise InputError(f"The sheets {listing(map(quote, having))} all hold data. Name a `sheet`.")
    if not tables:
        raise InputError(EMPTY)
    return tables[(having or list(tables))[0]]


def table_in(path: FilePath, column: str, options: Options, threads: int | None) -> Table:
    """Return every row of a file. Of a workbook, the sheet that has the `column`."""
    paths = sources.expand(path)
    if parts := sources.parquet_parts(paths):
        return _parquet_table(parts, None, threads)
    if len(paths) > 1:
        raise InputError(
            f"{quote(os.fspath(path))} matches {len(paths)} files. If each is a data set, leave "
            "out `each`."
        )
    with open_source(paths[0]) as source:
        if source.container == "text":
            text = b"".join(byte_blocks(source, options.encoding, 16 * HEAD))
            table = sources.text_table(text, options)
            return replace(table, notes=[*table.notes, *source.notes])
        if source.container == "excel":
            return _sheet_with(source.whole(), column, options)
        if source.container == "parquet":
            return _parquet_table(paths, None if source.path else source.whole(), threads)
        raise InputError("Arrays and saved counts have no columns for `each` to name.")


@dataclass(frozen=True, eq=False)
class Parted:
    """`table` is without the columns that name the parts. Those are in `part`, as one."""

    table: Table
    names: list[str]
    part: Column

    @classmethod
    def by_columns(cls, table: Table, each: Sequence[str], options: Options) -> "Parted":
        table = table.without_total()
        if not len(table):
            raise InputError(EMPTY)
        if not (columns := table.find_several("each", each)):
            raise InputError("`each` names the column that tells the data sets apart.")
        for i in columns:
            blank, name = table.columns[i].each(MISSING.__contains__), quote(table.header[i])
            if blank.any() and options.missing != "drop":
                raise InputError(
                    f"{table.place(int(blank.argmax()))} has no {name}. To leave such rows out, "
                    f"give {setting('missing', 'drop')}."
                )
            table = table.drop(blank, f"no {name}")
            table = respelled(table, [i], options, are_states=False)
        part = combined([table.columns[i].map(without_point) for i in columns], ", ".join)
        return cls.of(table, [table.header[i] for i in columns], part, options)

    @classmethod
    def of(cls, table: Table, names: list[str], part: Column, options: Options) -> "Parted":
        """A part of which `where` keeps nothing is no part."""
        for name, values in options.where:
            wanted = matches(table, "where", name, values)
            table = table.drop(~wanted, f"another {quote(name)} than `where` asks for")
            part = part.take(wanted)
        kept = [i for i, name in enumerate(table.header) if name not in names]
        header, columns = [table.header[i] for i in kept], [table.columns[i] for i in kept]
        return cls(replace(table, header=header, columns=columns), names, part)

    def _without_its_columns(self, options: Options) -> Options:
        own = set(map(plain_name, self.names))
        ids = options.id
        if len(ids) == 1 and plain_name(ids[0]) not in map(plain_name, self.table.header):
            ids = tuple(name.strip() for name in ids[0].split(","))
        return replace(
            options,
            id=tuple(name for name in ids if plain_name(name) not in own),
            where=tuple(choice for choice in options.where if plain_name(choice[0]) not in own),
        )

    def _read_whole(self, layout: Layout, options: Options) -> Records | None:
        """Read the whole table, with the parts as a covariate. None where no part's reading can be
        cut from it."""
        depends_on_rows = (
            options.bins or options.every or options.group_columns or "session" in layout.roles
        )
        if depends_on_rows or layout.kind not in ("long", "wide", "lists", "history"):
            return None
        table, name = self.table, ", ".join(self.names)
        table = replace(table, header=[*table.header, name], columns=[*table.columns, self.part])
        whole = replace(layout, header=table.header, several=dict(layout.several))
        if "id" in layout.roles:
            whole.several["id"] = [len(layout.header), *layout.columns_of("id")]
        options = replace(options, modelled_by=name)
        try:
            records = records_of(symbols_of(table, whole, options), layout, options)
        except InputError:  # the parts that are to blame will say why
            return None
        return records if name in records.covariates else None

    def _cut(self, layout: Layout, options: Options, keep: Sequence[str]) -> dict[str, Records]:
        if (whole := self._read_whole(layout, options)) is None:
            return {}
        part = whole.covariates[", ".join(self.names)]
        rows, occasions = np.nonzero(whole.codes)
        owner, symbols = part.codes[rows], whole.codes[rows, occasions]
        if options.states is not None:  # only whether some are unknown can differ
            symbols = symbols // (len(whole.states) + 1)
        is_like = _shows_all(owner, symbols, len(part.values))
        if layout.kind == "long":
            is_like &= _shows_all(owner, occasions, len(part.values))
        notes = [*whole.notes]
        if whole.n_dropped:
            notes.append(f"Dropped {plural(whole.n_dropped, 'individual')} with no capture.")
        shared = replace(
            whole,
            cells=whole.codes,
            covariates={k: x for k, x in whole.covariates.items() if k in (*keep, NOT_SOUGHT)},
            n_dropped=0,
            notes=tuple(x if x in layout.notes else _of_the_whole(x) for x in notes),
        )
        return {
            label: shared.take(rows)
            for label, rows, like in zip(part.values, rows_of(part), is_like, strict=True)
            if like
        }

    def read(self, options: Options, keep: Sequence[str]) -> Iterator[tuple[str, Part]]:
        """Yield each part, with at least the covariates in `keep`."""
        options = self._without_its_columns(options)
        layout = layout_of(self.table, options)
        options = for_layout(options, layout)
        cut = self._cut(layout, options, keep)
        notes = list(map(_of_the_whole, self.table.notes))
        table = replace(self.table, notes=notes)
        for label, rows in zip(self.part.values, rows_of(self.part), strict=True):
            if label in cut:
                yield label, cut[label]
                continue
            try:
                yield (
                    label,
                    records_of(symbols_of(table.take(rows), layout, options), layout, options),
                )
            except InputError as error:
                yield label, error


def rows_of(part: Column) -> list[Ints]:
    """Return the rows of each of its values."""
    ends = np.cumsum(np.bincount(part.codes, minlength=len(part.values)))
    return np.split(np.argsort(part.codes, kind="stable"), ends[:-1])


def _shows_all(owner: Whole, values: Whole, n_parts: int) -> Bools:
    """Say whether each part has every one of the `values`, given the part that owns each."""
    shown = np.zeros((n_parts, int(values.max(initial=0)) + 1), dtype=bool)
    shown[owner, values] = True
    return np.asarray((shown == shown.any(axis=0)).all(axis=1) & shown.any(axis=1))
