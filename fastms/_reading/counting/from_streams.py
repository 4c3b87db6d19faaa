"""Counting files of any size, a chunk at a time.

The general reader reads the head of the file and fixes its layout. The compiled scanner
reads the rest, and hands any chunk that it doubts back to the general reader.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import chain

from ..._data.cells import cell_text
from ..._data.combining import add
from ..._data.counting import count_records
from ..._data.data import Data
from ..._data.options import Options
from ..._data.schedule import Schedule
from ..._errors import InputError
from ..._files import FilePath
from ..._frozen import FrozenMap
from ..._progress import Advance, no_progress
from ..._threads import map_chunks
from .. import sources
from ..containers import mark, relations
from ..containers.chunks import line_count, record_end, whole_records
from ..containers.database import UnreadableError, database
from ..containers.decoding import HEAD, Source, byte_blocks, decode, open_source
from ..meaning.roles import decide
from ..meaning.selection import watched_columns
from .from_history_lines import Plan, plan_for

BLOCK = 2**21
LEAST_STREAMED = 2**17  # bytes past the head; for fewer, compiling the scanner is not worth it
HEAD_LINES = 1000


def _plan_text(head: bytes, is_mark: bool, options: Options) -> Plan | None:
    records = mark.mark_records(decode(head)) if is_mark else []
    if line_count(head) <= 10 or (is_mark and not records):  # too little to judge by
        return None
    width = mark.record_width(records) if is_mark else None
    return plan_for(sources.text_table(head, options), options, width)


def count_text(source: Source, options: Options, threads: int | None, progress: Advance) -> Data:
    blocks = byte_blocks(source, options.encoding, BLOCK)
    start, second = next(blocks, b""), next(blocks, b"")
    rest = chain([second], blocks)
    plan, head = None, b""
    if max(len(start) - HEAD, len(second)) > LEAST_STREAMED and not options.looks_at_rows:
        text = start[:HEAD].decode("utf-8-sig", "replace").replace("\r", "\n")
        kind = mark.recognise(text, options)
        sample = b"".join(start.splitlines(keepends=True)[:HEAD_LINES])
        head = sample[: record_end(sample, kind == "mark")]
        unscheduled = replace(options, periods=None, intervals=None, ordered=None)
        if kind != "headed" and not mark.is_job(text):
            plan = _plan_text(head, kind == "mark", unscheduled)
    if plan is None:
        whole = sources.text_records(source, chain([start], rest), options, threads, keep=())
        return count_records(whole, threads, keep=options.unknown is not None)

    total, line = plan.count_records(plan.head), 1 + line_count(head)
    remarks = plan.remarks(head)
    chunks = whole_records(start[len(head) :], rest, plan.mark_width is not None)
    for chunk, scanned in map_chunks(lambda chunk: (chunk, plan.scan(chunk)), chunks, threads):
        counts, n_lines = scanned or (plan.read(chunk, line), line_count(chunk))
        if counts is not None:
            total = add(total, counts)
        remarks += plan.remarks(chunk)
        line += n_lines
        progress(source.fraction_read())
    schedule = Schedule().settled(options, total.n_occasions)
    notes = (*total.remarks, *plan.questions(remarks), *source.notes)
    return replace(total, schedule=schedule, remarks=notes)


def scan_parquet(path: FilePath, options: Options, threads: int | None) -> Data | None:
    """A long column of histories goes to the scanner as text. None for any other table, and for
    one with remarks or fates beside it."""
    import duckdb

    with database([path], threads) as db, suppress(InputError, UnreadableError, duckdb.Error):
        relation = relations.parquet(db, db.aliases, [[]])
        if len(relation.sample) < relations.SAMPLE_ROWS or options.looks_at_rows:
            return None
        if (layout := decide(relation.sample, options)).kind != "history":
            return None
        if relation.cleaners[layout.roles["history"]] is not cell_text:  # lists, or numbers
            return None
        others = set(range(len(layout.header))) - layout.used
        if others - relation.without_words or others & watched_columns(
            relation.sample, layout, options
        ):
            return None
        roles = {"history": "ch", "freq": "freq", "id": "id"}
        # A missing history must not become a blank line, which the scanner passes over.
        cells = [
            f"coalesce(c{layout.roles[k]}, '') AS {x}"
            for k, x in roles.items()
            if k in layout.roles
        ]
        cells[0] = f"coalesce(nullif(c{layout.roles['history']}, ''), '!') AS ch"
        copy = db.folder / "histories.csv"
        relation.run(
            f"COPY (SELECT {', '.join(cells)} FROM {relation.source}) TO $copy", copy=str(copy)
        )
        with open_source(copy) as source:
            counts = count_text(
                source, replace(options, freq=None, id=(), header=True), threads, no_progress
            )
        notes = (*relation.sample.notes, *counts.remarks)
        return replace(counts, reading=FrozenMap(layout.reading), remarks=notes)
    return None
