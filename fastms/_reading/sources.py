"""From a file, a folder or an object to `Records`.

A small table is held whole, and never starts the database. `keep` names the covariates that are
wanted of a large one; None keeps all, and a row for each individual.
"""

import glob
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from .._data.cells import cell_text, natural_order
from .._data.options import Options
from .._data.records import Records
from .._errors import EMPTY, InputError, listing, quote
from .._files import FilePath
from .containers import arrays, frames, mark, relations, workbooks
from .containers.chunks import TAIL, record_end
from .containers.database import Database, UnreadableError, database
from .containers.decoding import HEAD, Source, byte_blocks, decode, npy_array, open_source
from .containers.headers import find_table
from .containers.splitting import choose_separator, split_rows
from .containers.table import Table
from .engines.large_tables import read_relation
from .interpretation import for_layout, interpret, layout_of, records_of, symbols_of
from .meaning.symbols import Symbols

SMALL_TEXT = 2**20  # bytes: Python splits this much in the time that DuckDB takes to start
SMALL_FRAME = 10**6  # cells
Keep = Sequence[str] | None


def expand(path: FilePath) -> list[FilePath]:
    """A name that exists is a name. Only one that does not may be a pattern."""
    name = os.fspath(path)
    matches = [] if name == "-" or os.path.lexists(name) else glob.glob(name)
    return [*sorted(matches, key=natural_order)] or [path]


def parquet_parts(paths: Sequence[FilePath]) -> list[Path] | None:
    """Return the parts of one table, if `paths` are several Parquet files or a folder of them."""
    if len(paths) == 1 and not os.path.isdir(paths[0]):
        return None
    parts = [Path(path) for path in paths]
    if len(paths) == 1:
        inside = sorted(
            (x for x in parts[0].rglob("*") if x.is_file()), key=lambda x: natural_order(str(x))
        )
        parts = [
            x
            for x in inside
            if not any(
                name.startswith(("_", ".")) and "=" not in name
                for name in x.relative_to(paths[0]).parts
            )
        ]
    for part in parts:
        with open_source(part) as source:
            if source.container != "parquet" or source.path is None:
                return None
    return parts or None


def folders_of(parts: Sequence[FilePath]) -> list[list[str]]:
    """Return those that each part is in, below the one that holds them all."""
    parents = [Path(part).resolve().parent for part in parts]
    root = os.path.commonpath(parents)
    return [list(parent.relative_to(root).parts) for parent in parents]


def damaged_parquet(error: Exception) -> InputError:
    return InputError(f"This Parquet file is damaged or unsupported: {quote(error)}.")


def parts_records(parts: list[Path], options: Options, threads: int | None, keep: Keep) -> Records:
    with database(parts, threads) as db:
        return _parquet_records(db, db.aliases, folders_of(parts), options, keep)


def _parquet_records(
    db: Database, paths: list[str], folders: list[list[str]], options: Options, keep: Keep
) -> Records:
    import duckdb

    try:
        relation = relations.parquet(db, paths, folders)
        if len(relation.sample) < relations.SAMPLE_ROWS:
            return interpret(relation.sample, options)
        return read_relation(relation, options, keep)
    except (UnreadableError, duckdb.Error) as error:
        raise damaged_parquet(error) from None


def text_table(content: bytes, options: Options) -> Table:
    text = decode(content)
    kind = mark.recognise(text, options)
    if kind == "mark":
        records, groups = mark.mark_records(text), options.groups or mark.job_groups(text)
        return mark.mark_table(records, mark.record_width(records), replace(options, groups=groups))
    if kind == "headed":
        return mark.headed_table(text)
    separator = choose_separator(text)
    return find_table(split_rows(text, separator), options, separator)


def lines_to_sample(start: bytes) -> bytes:
    if len(start) < 10 * TAIL:  # there is no more, and `record_end` would leave too little
        return start
    has_enough_lines = start.count(b"\n", 0, 2 * HEAD) > 400
    head = start[: 2 * HEAD] if has_enough_lines else start
    return head[: record_end(head, is_mark=False)]


def text_records(
    source: Source, blocks: Iterator[bytes], options: Options, threads: int | None, keep: Keep
) -> Records:
    start = b""
    while len(start) <= SMALL_TEXT and (block := next(blocks, None)) is not None:
        start += block
    head = lines_to_sample(start) if len(start) > SMALL_TEXT else None
    if not head or mark.recognise(decode(start[:HEAD]), options):  # small, or not for DuckDB
        records = interpret(text_table(b"".join([start, *blocks]), options), options)
    else:
        records = _large_text(
            source, text_table(head, options), chain([start], blocks), options, threads, keep
        )
    records.notes += tuple(source.notes)
    return records


def _large_text(
    source: Source,
    sample: Table,
    text: Iterator[bytes],
    options: Options,
    threads: int | None,
    keep: Keep,
) -> Records:
    layout_of(sample, options)  # what the sample refuses need not wait for the rest
    with database([source.path] if source.path and source.is_utf8 else [], threads) as db:
        path = db.aliases[0] if db.aliases else str(db.folder / "decoded.csv")
        with ExitStack() as stack:
            if not db.aliases:
                with open(path, "wb") as decoded:  # closed, so that Windows lets DuckDB open it
                    decoded.writelines(text)
                file = stack.enter_context(open(path, "rb"))
                text = iter(lambda: file.read(relations.BLOCK), b"")
            with suppress(UnreadableError):
                return read_relation(relations.plain_text(db, path, sample), options, keep)
            return read_relation(relations.tidied_text(db, text, sample), options, keep)


def file_records(source: Source, options: Options, threads: int | None, keep: Keep) -> Records:
    container = source.container
    if options.names and container not in ("text", "excel"):
        raise InputError("`names` is for a text file or a workbook that has no header.")
    if container == "text":
        return text_records(
            source, byte_blocks(source, options.encoding, 16 * HEAD), options, threads, keep
        )
    if container == "excel":
        return _excel_records(source, options)
    if container == "parquet":
        with database([source.path] if source.path else [], threads) as db:
            if not db.aliases:
                (db.folder / "piped").write_bytes(source.whole())
            return _parquet_records(
                db, db.aliases or [str(db.folder / "piped")], [[]], options, keep
            )
    if container == "npy":
        return object_records(npy_array(source), None, {}, options)
    raise InputError(
        "This is JSON. Saved counts hold no histories: open them with `count` or `fit`."
    )


def _has_misses(records: Records) -> bool:
    return bool(len(records.cells.nonzero()[0]) < math.prod(records.cells.shape))


def _excel_records(source: Source, options: Options) -> Records:
    sheets = workbooks.sheets(source.whole(), options.sheet)
    readable, errors = {}, []
    for name, rows in sheets.items():
        try:
            readable[name] = interpret(find_table(rows, options, unit="row"), options)
        except InputError as error:
            errors.append(f"Sheet {quote(name)}: {error}")
    # A sheet of prose can pass for histories, but it has no misses.
    readable = {k: x for k, x in readable.items() if _has_misses(x)} or readable
    if len(readable) > 1:
        raise InputError(
            f"The sheets {listing(map(quote, readable))} all hold data. Name a `sheet`."
        )
    if not readable:
        raise InputError(" ".join(errors) or EMPTY)
    ((name, records),) = readable.items()
    if len(sheets) > 1:
        records.notes += (f"Read the sheet {quote(name)}; `sheet` names another.",)
    return records


def _large_frame(data: object, options: Options, threads: int | None, keep: Keep) -> Records | None:
    """Return None for a frame that is small, or that DuckDB cannot read."""
    frame = frames.eager(data)
    if len(frame) * len(frame.columns) <= SMALL_FRAME:
        return None
    if (native := frames.for_the_database(frame)) is None:
        return None
    header = list(map(cell_text, frame.columns))
    # For polars DuckDB imports pyarrow.
    with database([], threads) as db, suppress(ImportError, UnreadableError):
        return read_relation(relations.frame(db, native, header), options, keep)
    return None


def object_records(
    data: object,
    freq: object,
    covariates: dict[str, Any],
    options: Options,
    threads: int | None = None,
    keep: Keep = None,
) -> Records:
    """Make records from a frame, strings or an array, with counts and covariates given beside
    it."""
    if options.names:
        raise InputError("`names` is for a file. Give a frame whose columns have those names.")
    data, layout = frames.as_frame(data), None
    is_frame = frames.is_frame(data)
    if (
        is_frame
        and freq is None
        and not covariates
        and (large := _large_frame(data, options, threads, keep))
    ):
        return large
    if is_frame or (array := arrays.numeric_array(data)) is None:
        table = (frames.frame_table(data) if is_frame else arrays.text_table(data)).without_total()
        layout = layout_of(table, options)
        options = for_layout(options, layout)
        symbols = symbols_of(table, layout, options)
    else:
        if not len(array):
            raise InputError(EMPTY)
        if replace(
            options, state=None, by=None, missed=(), spelling=None, occasions=None
        ).looks_at_rows:
            raise InputError("An array has no columns for `where`, `lost` or `period` to name.")
        codes, highest = arrays.byte_codes(array)
        labels, states = arrays.array_labels(highest, options)
        symbols = Symbols(codes, labels, None, np.arange(1, len(codes) + 1), "row")
        options = replace(
            options, states=tuple(x for x in states if x not in options.missed) or None
        )
    n_rows = symbols.cells.shape[0]
    if freq is not None:
        symbols.freq = arrays.checked_freq(freq, n_rows)
    for name, values in covariates.items():
        if np.ndim(values) != 1 or len(values) != n_rows:
            raise InputError(
                f"The covariate {quote(name)} needs one value for each of the {n_rows:,} rows."
            )
        symbols.covariates = {**symbols.covariates, name: frames.covariate_of(values)}
    return records_of(symbols, layout if is_frame else None, options)
