"""Large tables as DuckDB sees them: CSV, Parquet and frames, with every cell as text."""

import csv
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from ..._errors import EMPTY, InputError
from ..._files import unguard_formula
from ..cells import cell_text
from ..vocabulary import TOTAL
from .chunks import line_count, whole_records
from .database import Database, UnreadableError, text_reader
from .decoding import decode
from .headers import fill_table
from .splitting import split_rows
from .table import Column, Table

SAMPLE_ROWS = 20_000
BLOCK = 2**22


@dataclass
class Relation:
    """`source` is SQL for the columns c0, c1, …, and `line` for the line of each row."""

    database: Database
    sample: Table
    source: str
    values: dict[str, object]  # bound in `source`
    line: str
    cleaners: list[Callable[[str], str]]  # from DuckDB's text to ours, by column
    is_tidy: bool = True  # no comment, blank row or second header can be among its rows
    has_lines: Callable[[int], bool] = field(default=lambda n_rows: True)

    def run(self, sql: str, **values: object) -> Any:
        return self.database.run(sql, **self.values, **values)

    def column(self, i: int, cells: Iterable[str | None]) -> Column:
        return Column.of([cell or "" for cell in cells]).map(self.cleaners[i])


def _plain_cell(cell: str) -> str:
    if cell.lstrip().startswith('"') and cell != cell.lstrip():  # a quotation that DuckDB missed
        raise UnreadableError
    return unguard_formula(cell_text(cell.replace("\ufeff", "").replace("\r\n", "\n")))


def _blocks(path: str) -> Iterator[bytes]:
    with open(path, "rb") as file:
        yield from iter(lambda: file.read(BLOCK), b"")


def plain_text(database: Database, path: str, sample: Table) -> Relation:
    """UTF-8 text, read where it lies. That serves only if every line is a full row."""
    skip, width = int(sample.lines[0]) - 1, len(sample.header)
    source, values = text_reader(path, width, sample.separator or "\x01", skip)
    with open(path, "rb") as file:
        file.seek(max(Path(path).stat().st_size - 2**12, 0))
        tail = file.read()
    last_row = split_rows(
        decode(tail.rstrip(b"\r\n\t ,;|").splitlines()[-1]).replace('"', ""), sample.separator
    )
    if last_row and TOTAL.fullmatch(next(filter(None, last_row[0][1]))):
        raise UnreadableError

    def has_lines(n_rows: int) -> bool:
        ends = sum(block.count(b"\n" if b"\n" in tail else b"\r") for block in _blocks(path))
        return ends - line_count(tail[len(tail.rstrip(b"\r\n")) :]) + 1 == skip + n_rows

    line = f"row_number() OVER () + {skip}"
    return Relation(database, sample, source, values, line, [_plain_cell] * width, False, has_lines)


def tidied_text(database: Database, blocks: Iterator[bytes], sample: Table) -> Relation:
    """Any text: our own splitter, slow but forgiving, writes it out again with its lines."""
    path, line, notes = database.folder / "tidied.csv", 1, list(sample.notes)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer, waiting = csv.writer(file, lineterminator="\n"), None
        for chunk in whole_records(b"", blocks, is_mark=False):
            rows = split_rows(decode(chunk, line), sample.separator, line)
            rows = [row for row in rows if row[0] >= sample.lines[0]]
            table = fill_table(sample.header, rows, sample.separator, "line")
            line += line_count(chunk)
            if len(table):
                writer.writerows(_numbered_rows(waiting) if waiting else ())
                waiting = table
        if waiting:
            waiting = waiting.without_total()
            writer.writerows(_numbered_rows(waiting))
            notes += waiting.notes
    width = len(sample.header)
    source, values = text_reader(str(path), width + 1)
    return Relation(
        database, replace(sample, notes=notes), source, values, f"c{width}::BIGINT", [str] * width
    )


def _numbered_rows(table: Table) -> Iterator[tuple[object, ...]]:
    return zip(
        *(column.cells().tolist() for column in table.columns), table.lines.tolist(), strict=True
    )


def _cleaner(kind: str) -> Callable[[str], str]:
    """What `cell_text` would make of the value that DuckDB wrote like this."""
    if kind.endswith("]"):
        return lambda cell: ",".join(
            map(
                _cleaner(kind.partition("[")[0]),
                cell.strip("[]").replace("NULL", "").replace("'", "").split(", "),
            )
        )
    if kind in ("FLOAT", "DOUBLE") or kind.startswith("DECIMAL"):
        return lambda cell: cell and cell_text(float(cell))
    if kind == "BOOLEAN":
        return lambda cell: cell and str(int(cell == "true"))
    if kind.startswith("TIMESTAMP"):
        return lambda cell: cell[:19].removesuffix(" 00:00:00")
    return cell_text


def _typed(
    database: Database, source: str, values: dict[str, object], extra: dict[str, str]
) -> Relation:
    """`extra` are further columns: SQL by name."""
    described = [
        (x[0], str(x[1]))
        for x in database.run(f"SELECT * FROM {source} LIMIT 0", **values).description
    ]
    kept = [
        (i, name, kind)
        for i, (name, kind) in enumerate(described)
        if not name.startswith("__index_level") and name != "fastms_file"
    ]
    cells = [f"#{i + 1}::VARCHAR" for i, _, _ in kept] + list(extra.values())
    source = (
        f"(SELECT {', '.join(f'{cell} AS c{i}' for i, cell in enumerate(cells))} FROM {source})"
    )
    cleaners = [_cleaner(kind) for _, _, kind in kept] + [cell_text] * len(extra)
    rows = database.run(f"SELECT * FROM {source} LIMIT {SAMPLE_ROWS}", **values).fetchall()
    if not rows:
        raise InputError(EMPTY)
    header = [cell_text(name) for _, name, _ in kept] + list(extra)
    relation = Relation(
        database, Table.of([], [], []), source, values, "row_number() OVER ()", cleaners
    )
    columns = [relation.column(i, cells) for i, cells in enumerate(zip(*rows, strict=True))]
    return replace(relation, sample=Table.of(header, columns, range(1, len(rows) + 1), "row"))


def parquet(database: Database, paths: list[str], folders: list[list[str]]) -> Relation:
    """Parts of one table. `folders` holds each one's folders, which may be called column=value."""
    source = (
        "read_parquet($paths, union_by_name = true, hive_partitioning = false, filename = "
        "'fastms_file')"
    )
    named = [[x.partition("=") for x in names if "=" in x] for names in folders]
    pairs = [{unquote(name): unquote(value) for name, _, value in x} for x in named]
    values: dict[str, object] = {"paths": paths}
    extra = {}
    for i, name in enumerate(pairs[0]):
        values[f"folder{i}_"] = [
            x.get(name, "").replace("__HIVE_DEFAULT_PARTITION__", "") for x in pairs
        ]
        extra[name] = f"list_extract($folder{i}_, list_position($paths, fastms_file))"
    return _typed(database, source, values, extra)


def frame(database: Database, native: object) -> Relation:
    import duckdb

    try:
        database.connection.register("frame", native)
    except duckdb.Error:  # a type that is newer than this DuckDB
        raise UnreadableError from None
    return _typed(database, "frame", {}, {})
