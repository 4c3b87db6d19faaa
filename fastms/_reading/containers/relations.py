"""Large tables as DuckDB sees them: CSV, Parquet and frames, with every cell as text."""

import csv
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from ..._data.cells import cell_text
from ..._data.columns import Column
from ..._errors import EMPTY, InputError
from ..._files import unguard_formula
from ..vocabulary import is_total
from .chunks import line_count, whole_records
from .database import Database, UnreadableError, text_reader
from .decoding import HEAD, decode
from .headers import fill_table
from .splitting import split_rows
from .stray_quotes import DITTO
from .table import Table
from .time_zones import place_and_shift, zones_in

SAMPLE_ROWS = 20_000
BLOCK = 2**22
_WORDS = ("VARCHAR", "ENUM", "BLOB", "FOLDER")
_ZONED = ("TIMESTAMP WITH TIME ZONE", "TIMESTAMPTZ")  # the second begins the finer ones


@dataclass
class Relation:
    """`source` is SQL for the columns c0, c1, …, and `line` for the line of each row."""

    database: Database
    sample: Table
    source: str
    values: dict[str, object]  # bound in `source`
    line: str
    cleaners: Sequence[Callable[[str], str]]  # from DuckDB's text to ours, by column
    suspect: str = "false"  # SQL for a row that may be a comment, a header, blank, or several rows
    has_lines: Callable[[int], bool] = field(default=lambda n_rows: True)

    without_words: frozenset[int] = frozenset()  # columns of numbers or dates

    def run(self, sql: str, **values: object) -> Any:
        return self.database.run(sql, **self.values, **values)

    def column(self, i: int, cells: Iterable[str | None]) -> Column:
        return Column.of([cell or "" for cell in cells]).map(self.cleaners[i])

    def table(self) -> Table:
        """Return every cell, of a source that has no `suspect` rows."""
        names = [f"c{i}" for i in range(len(self.sample.header))]
        found = self.run(f"SELECT {', '.join(names)} FROM {self.source}").fetchnumpy()
        columns = [self.column(i, found[name].tolist()) for i, name in enumerate(names)]
        return Table.of(self.sample.header, columns, range(1, len(found["c0"]) + 1), "row")


def _plain_cell(cell: str) -> str:
    is_missed_quotation = cell.lstrip().startswith('"') and cell != cell.lstrip()
    if is_missed_quotation or cell.strip() == DITTO:
        raise UnreadableError
    return unguard_formula(cell_text(cell.replace("\ufeff", "").replace("\r\n", "\n")))


def _blocks(path: str) -> Iterator[bytes]:
    with open(path, "rb") as file:
        yield from iter(lambda: file.read(BLOCK), b"")


def _suspect_rows(sample: Table, has_quotes: bool) -> tuple[str, dict[str, object]]:
    """Return SQL and its values, for what our own splitter would not take for one row."""
    width, values = len(sample.header), dict[str, object](separator=sample.separator or "\x01")
    blank = " AND ".join(f"c{i} IS NULL" for i in range(1 if sample.separator == " " else width))
    tests = [f"CASE WHEN c0 IS NULL THEN {blank} WHEN prefix(c0, '#') THEN c0 ~ '##?( .*)?' END"]
    # Where files were joined, a byte-order mark may stand before the first name.
    telling = [i for i, x in enumerate(sample.header) if x and x not in sample.columns[i].values]
    if telling:
        last, values["heading"] = telling[-1], sample.header[telling[-1]]
        tests.append(
            f"CASE WHEN contains(c{last}, $heading) THEN trim(c{last}, ' \"\ufeff') = $heading END"
        )
    if has_quotes:  # two stray ones make one cell of the rows between
        tests += [
            f"CASE WHEN contains(c{i}, chr(10)) OR contains(c{i}, chr(13)) "
            f"THEN len(string_split(c{i}, $separator)) >= {width} END"
            for i in range(width)
        ]
    return f"coalesce({' OR '.join(tests)}, false)", values


def plain_text(database: Database, path: str, sample: Table) -> Relation:
    """Open UTF-8 text, read where it lies. That serves only if every line is a full row."""
    skip, width = int(sample.lines[0]) - 1, len(sample.header)
    source, values = text_reader(path, width, sample.separator or "\x01", skip)
    with open(path, "rb") as file:
        above = file.read(HEAD).splitlines()[:skip]
        file.seek(max(Path(path).stat().st_size - 2**12, 0))
        tail = file.read()
    if b"\x1a" in tail or any(line.count(b'"') % 2 for line in above):  # DuckDB skips by rows
        raise UnreadableError
    last_line = decode(b"".join(tail.rstrip(b"\r\n\t ,;|").splitlines()[-1:]))
    if any(
        is_total(cells) for _, cells in split_rows(last_line.replace('"', ""), sample.separator)
    ):
        raise UnreadableError

    def has_lines(n_rows: int) -> bool:
        ends = sum(block.count(b"\n" if b"\n" in tail else b"\r") for block in _blocks(path))
        return ends - line_count(tail[len(tail.rstrip(b"\r\n")) :]) + 1 == skip + n_rows

    suspect, more = _suspect_rows(sample, any(b'"' in block for block in _blocks(path)))
    line, cleaners = f"row_number() OVER () + {skip}", [_plain_cell] * width
    return Relation(database, sample, source, values | more, line, cleaners, suspect, has_lines)


def pieces_of_text(blocks: Iterator[bytes], sample: Table) -> Iterator[Table]:
    """Return any text, by our own splitter, which is slow but forgiving."""
    line, waiting = 1, None
    for chunk in whole_records(b"", blocks, is_mark=False):
        rows = split_rows(decode(chunk, line), sample.separator, line)
        rows = [row for row in rows if row[0] >= sample.lines[0]]
        above = [column[-1] for column in waiting.columns] if waiting else ()
        table = fill_table(sample.header, rows, sample.separator, "line", above)
        line += line_count(chunk)
        if len(table):
            if waiting:
                yield waiting
            waiting = table
    if waiting:
        yield waiting.without_total()


def tidied_text(database: Database, blocks: Iterator[bytes], sample: Table) -> Relation:
    """Return the text written out again, with its lines."""
    path, notes = database.folder / "tidied.csv", list(sample.notes)
    with path.open("w", encoding="utf-8", newline="") as file:
        for piece in pieces_of_text(blocks, sample):
            csv.writer(file, lineterminator="\n").writerows(_numbered_rows(piece))
            notes += piece.notes
    width = len(sample.header)
    source, values = text_reader(str(path), width + 1)
    return Relation(
        database, replace(sample, notes=notes), source, values, f"c{width}::BIGINT", [str] * width
    )


def _numbered_rows(table: Table) -> Iterator[tuple[object, ...]]:
    return zip(
        *(column.cells().tolist() for column in table.columns), table.lines.tolist(), strict=True
    )


def _fractional(cell: str) -> str:
    try:
        return cell_text(float(cell))
    except ValueError:  # blank, or from another column
        return cell_text(cell)


def _cleaner(kind: str) -> Callable[[str], str]:
    """Return what `cell_text` would make of the value that DuckDB wrote like this."""
    if kind.endswith("]"):
        return lambda cell: ",".join(
            map(
                _cleaner(kind.partition("[")[0]),
                cell.strip("[]").replace("NULL", "").replace("'", "").split(", "),
            )
        )
    if kind in ("FLOAT", "DOUBLE"):
        return _fractional
    if kind.startswith("DECIMAL"):
        return lambda cell: cell.rstrip("0").rstrip(".") if "." in cell else cell
    if kind == "BOOLEAN":
        return lambda cell: cell and str(int(cell == "true"))
    if kind.startswith("TIMESTAMP"):
        return lambda cell: cell[:19].removesuffix(" 00:00:00")
    return cell_text


Columns = list[tuple[str, str, str]]  # each one's name, SQL and type


def _described(database: Database, source: str, values: dict[str, object]) -> Columns:
    found = database.run(f"SELECT * FROM {source} LIMIT 0", **values).description
    return [
        (name, f"#{i + 1}", str(kind))
        for i, (name, kind, *_) in enumerate(found)
        if not name.startswith(("__index_level", "fastms_file"))
    ]


def _typed(
    database: Database, source: str, values: dict[str, object], columns: Columns
) -> Relation:
    cells = ", ".join(f"({sql})::VARCHAR AS c{i}" for i, (_, sql, _) in enumerate(columns))
    source = f"(SELECT {cells} FROM {source})"
    rows = database.run(f"SELECT * FROM {source} LIMIT {SAMPLE_ROWS}", **values).fetchall()
    if not rows:
        raise InputError(EMPTY)
    cleaners = [_cleaner(kind) for _, _, kind in columns]
    relation = Relation(
        database, Table.of([], [], []), source, values, "row_number() OVER ()", cleaners
    )
    relation.without_words = frozenset(
        i for i, x in enumerate(columns) if not x[2].startswith(_WORDS)
    )
    header = [cell_text(name) for name, _, _ in columns]
    coded = [relation.column(i, cells) for i, cells in enumerate(zip(*rows, strict=True))]
    relation.sample = Table.of(header, coded, range(1, len(rows) + 1), "row")
    return relation if len(rows) < SAMPLE_ROWS else _without_total(relation)


def _without_total(relation: Relation) -> Relation:
    """A row of totals has a word, and so a column of text, before all its other values."""
    if len(relation.without_words) == len(relation.sample.header):
        return relation
    n_rows = relation.run(f"SELECT count(*) FROM {relation.source}").fetchone()[0]
    last = relation.run(f"FROM {relation.source} OFFSET {n_rows - 1}").fetchone()
    if not is_total([cell_text(cell) for cell in last]):
        return relation
    notes = [f"Dropped 1 row with totals, first on row {n_rows}."]
    source = f"(FROM {relation.source} LIMIT {n_rows - 1})"
    return replace(relation, source=source, sample=replace(relation.sample, notes=notes))


def _by_file(values: dict[str, object], each: list[Any]) -> str:
    """Return SQL for the one of `each` that belongs to a row's file."""
    name = f"each{len(values)}_"
    values[name] = each
    return f"list_extract(${name}, list_position($paths, fastms_file))"


def _in_local_time(
    database: Database, values: dict[str, object], paths: list[str], columns: Columns
) -> Columns:
    """Give each column of instants in its own zone, and not the machine's."""
    query = "SELECT name FROM parquet_schema($paths) WHERE type = 'INT96'"
    in_utc = {name for (name,) in database.run(query, paths=paths).fetchall()}
    if not (in_utc or any(kind.startswith(_ZONED) for _, _, kind in columns)):
        return columns
    zones, local = list(map(zones_in, paths)), []
    for name, sql, kind in columns:
        if kind.startswith(_ZONED) or name in in_utc:
            instant = (
                f"{sql}::TIMESTAMPTZ" if kind.startswith(_ZONED) else f"timezone('UTC', {sql})"
            )
            places, shifts = zip(*(place_and_shift(x.get(name)) for x in zones), strict=True)
            place, shift = _by_file(values, list(places)), _by_file(values, list(shifts))
            sql = f"timezone({place}, {instant}) + to_minutes({shift})"
        local.append((name, sql, kind))
    return local


def parquet(database: Database, paths: list[str], folders: list[list[str]]) -> Relation:
    """Open the parts of one table. `folders` holds each one's folders, which may be called
    column=value."""
    source = (
        "read_parquet($paths, union_by_name = true, hive_partitioning = false, filename = "
        "'fastms_file')"
    )
    values: dict[str, object] = {"paths": paths}
    columns = _in_local_time(database, values, paths, _described(database, source, values))
    named = [[x.partition("=") for x in names if "=" in x] for names in folders]
    pairs = [{unquote(name): unquote(value) for name, _, value in x} for x in named]
    for name in pairs[0]:
        cells = [x.get(name, "").replace("__HIVE_DEFAULT_PARTITION__", "") for x in pairs]
        columns.append((name, _by_file(values, cells), "FOLDER"))
    return _typed(database, source, values, columns)


def frame(database: Database, native: object, header: list[str]) -> Relation:
    import duckdb

    try:
        database.connection.register("frame", native)
        described = _described(database, "frame", {})
    except duckdb.Error:  # a type that this DuckDB does not know
        raise UnreadableError from None
    columns = [(name, sql, kind) for name, (_, sql, kind) in zip(header, described, strict=True)]
    return _typed(database, "frame", {}, columns)
