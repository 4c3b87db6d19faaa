"""Several files with a row per capture, written out as one table."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

from .._data.options import Options
from .._data.records import Records
from .._errors import InputError, listing, quote
from .._files import FilePath
from . import sources
from .containers import relations, workbooks
from .containers.database import UnreadableError, database
from .containers.decoding import HEAD, byte_blocks, open_source
from .containers.headers import find_table
from .containers.table import Table
from .engines.large_plan import Plan
from .engines.large_rows import MergedRows
from .interpretation import layout_of
from .meaning.roles import Layout
from .vocabulary import PERIOD, plain_name


def _pieces(path: FilePath, options: Options, threads: int | None) -> Iterator[Table]:
    """First a sample, and then the whole table in pieces. Nothing, if it is no table."""
    with open_source(path) as source:
        if source.container == "text":
            blocks = byte_blocks(source, options.encoding, 16 * HEAD)
            start = next(blocks, b"")
            if len(sample := sources.text_table(sources.lines_to_sample(start), options)):
                yield sample
                yield from relations.pieces_of_text(chain([start], blocks), sample)
        elif source.container == "excel":
            for rows in workbooks.sheets(source.whole(), options.sheet).values():
                with suppress(InputError):
                    table = find_table(rows, options, unit="row").without_total()
                    if layout_of(table, options).kind == "long":
                        yield from (table, table)
                        return
        elif source.container == "parquet" and source.path:
            with database([source.path], threads) as db, suppress(UnreadableError):
                relation = relations.parquet(db, db.aliases, [[]])
                yield relation.sample
                yield MergedRows(relation, Plan.of(relation.sample, options, ())).whole()


def _layout(path: FilePath, options: Options, threads: int | None) -> Layout | None:
    if not Path(path).is_file():  # a pipe can be read only once
        return None
    with suppress(InputError):
        for sample in _pieces(path, options, threads):
            return layout_of(sample, options)
    return None


def are_captures(paths: Sequence[FilePath], options: Options, threads: int | None) -> bool:
    """Say whether there are several, each with a row per capture."""
    layouts = (_layout(path, options, threads) for path in paths)
    return len(paths) > 1 and all(x and x.kind == "long" for x in layouts)


def differ_in_period(paths: Sequence[FilePath], options: Options, threads: int | None) -> bool:
    """Say whether they start in different years, or the like."""

    def periods(path: FilePath) -> frozenset[tuple[str, str]]:
        sample = next(_pieces(path, options, threads))
        columns = zip(map(plain_name, sample.header), sample.columns, strict=True)
        return frozenset((k, x) for k, column in columns if k in PERIOD for x in column.values)

    return len(set(map(periods, paths))) > 1


@contextmanager
def _joined(paths: Sequence[FilePath], options: Options, threads: int | None) -> Iterator[Path]:
    """Join the tables under the first one's header."""
    first = next(_pieces(paths[0], options, threads))
    names, used = list(map(plain_name, first.header)), layout_of(first, options).used
    with TemporaryDirectory(prefix="fastms-") as folder:
        with (joined := Path(folder, "joined.csv")).open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, delimiter=";" if first.separator == ";" else ",")
            writer.writerow(first.header)
            for path in paths:
                pieces = _pieces(path, options, threads)
                own = list(map(plain_name, next(pieces).header))
                if absent := [first.header[i] for i in used if names[i] not in own]:
                    raise InputError(f"{path} has no column {listing(map(quote, absent))}.")
                for piece in pieces:
                    blank = [""] * len(piece)
                    cells = (piece.columns[own.index(x)] if x in own else blank for x in names)
                    writer.writerows(zip(*cells, strict=True))
        yield joined


def joined_records(
    paths: Sequence[FilePath], options: Options, threads: int | None, keep: sources.Keep
) -> Records:
    with _joined(paths, options, threads) as joined:
        try:
            with open_source(joined) as source:
                plain = replace(options, encoding=None, header=True)
                return sources.file_records(source, plain, threads, keep)
        except InputError as error:
            why = str(error).removeprefix(f"{joined}: ")
            raise InputError(f"The {len(paths)} files, as one table: {why}") from None
