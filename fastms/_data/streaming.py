"""Counting files of any size, a chunk at a time.

The general reader reads the head of the file and fixes its layout. The compiled scanner
reads the rest, and hands any chunk that it doubts back to the general reader.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from fastms.kernels import scanning

from .._errors import InputError, import_extra
from .._limits import LONGEST_LINE, MOST_INDIVIDUALS, MOST_RELEASES, MOST_STATES
from .._progress import Advance
from .._reading import containers, history_column, layouts, mark
from .._reading.decoding import Source, byte_blocks, decode
from .._reading.headers import fill_table
from .._reading.options import Options
from .._reading.records import DOT, Records, Symbols, finish
from .._reading.splitting import SPACES, split_rows
from .._reading.table import TOTAL, Table, natural_order
from .._threads import map_chunks
from .counting import count_block, count_records, only_seen
from .counts import Counts

BLOCK = 2**21
LEAST_STREAMED = 2**17  # bytes past the head; for fewer, compiling the scanner is not worth it
HEAD_LINES = 1000
PARQUET_ROWS = 2**17


@dataclass(frozen=True)
class Plan:
    """What the head of a history-column file says about the rest."""

    options: Options
    roles: tuple[int, ...]  # empty where the scanner cannot help
    separator: str | None
    is_mark: bool
    dots: tuple[bool, ...]
    head: Records

    def count_table(self, table: Table) -> Counts | None:
        """The general reader's count of one chunk."""
        if not table.lines:
            return None
        symbols = history_column.interpret(table.without_total(), self.options, len(self.dots))
        return self.count_records(finish(symbols, self.options, self.dots))

    def count_records(self, records: Records) -> Counts:
        return count_records(records, threads=1, keep=self.options.unknown is not None)

    def scan(self, chunk: bytes) -> tuple[Counts, int] | None:
        """The scanner's count of one chunk and its number of lines, or None if in doubt."""
        if not self.roles or not chunk.endswith((b"\n", b"\r")):
            return None
        if TOTAL.search(chunk[-200:].decode("latin-1")):
            return None
        n_counts = self.roles.count(scanning.COUNT)
        capacity = len(chunk) // (len(self.dots) + 1 + 2 * n_counts) * max(n_counts, 1)
        codes = np.empty((capacity + len(self.roles), len(self.dots)), dtype=np.uint8)
        freq = np.empty(len(codes) if n_counts else 0, dtype=np.int64)
        dots = np.array(self.dots, dtype=np.uint8) * np.uint8(scanning.DOT)
        dialect = ord(self.separator or "\x01"), self.is_mark
        text, roles = np.frombuffer(chunk, dtype=np.uint8), np.array(self.roles, dtype=np.int64)
        states = list(self.head.states)
        while True:
            outcome, rows, lines = scanning.scan_lines(
                text, dialect, roles, self._lookup(states), dots, codes, freq
            )
            if outcome == scanning.DONE:
                return self._count_codes(
                    codes[:rows], freq[:rows] if n_counts else None, states, lines
                )
            if outcome == scanning.DOUBT or len(states) >= min(
                MOST_STATES, MOST_RELEASES // len(dots)
            ):
                return None
            states = sorted([*states, chr(outcome)], key=natural_order)

    def _lookup(self, states: list[str]) -> np.ndarray:
        lookup = np.full(256, scanning.FORBIDDEN, dtype=np.uint8)
        if self.options.states is None:
            lookup[[byte for byte in range(128) if chr(byte).isalnum()]] = scanning.NEW
        for code, label in enumerate(["0", *states, self.options.unknown or ""]):
            if len(label) == 1 and label.isascii() and (label.isalnum() or label == "?"):
                lookup[ord(label)] = code
        lookup[ord(DOT)] = scanning.DOT
        return lookup

    def _count_codes(
        self, codes: np.ndarray, freq: np.ndarray | None, states: list[str], lines: int
    ) -> tuple[Counts, int] | None:
        if freq is not None and np.abs(freq).sum(dtype=np.float64) > MOST_INDIVIDUALS:
            return None
        if any(codes[:, t - 1].any() for t in self.head.unsampled):
            return None
        if self.options.unknown is not None:
            symbols = Symbols(codes, ["0", *states, self.options.unknown], freq, range(len(codes)))
            options = replace(self.options, unsampled=tuple(map(str, self.head.unsampled)))
            return self.count_records(finish(symbols, options)), lines
        counts = count_block(codes, freq, tuple(states) or ("1",))
        counts._set(unsampled=self.head.unsampled)
        return counts if self.options.states else only_seen(counts), lines


def _plan(table: Table, options: Options, mark_width: int | None = None) -> Plan | None:
    """None unless the table is a history column."""
    if not table.lines or layouts.layout_of(table, options) != "history":
        return None
    symbols = history_column.interpret(table, options)
    history, count = history_column.locate(table, options)
    role = {history: scanning.HISTORY, count: scanning.COUNT}
    roles = [role.get(i, scanning.SKIP) for i in range(len(table.header))]
    if mark_width is not None:
        roles = [scanning.HISTORY] + [scanning.COUNT] * len(options.groups or "1")
        roles += [scanning.SKIP] * (mark_width - len(roles))
    separator = SPACES if mark_width else table.separator
    if len(table.columns[history][0]) > symbols.cells.shape[1] or not (separator or ",").isascii():
        roles = []
    dots = tuple(symbols.labels[cell] == DOT for cell in symbols.cells[0])
    return Plan(options, tuple(roles), separator, bool(mark_width), dots, finish(symbols, options))


def _line_start(text: bytes, at: int) -> int:
    """The start of the line that holds position `at`."""
    reach = max(at - 2 * LONGEST_LINE, 0)
    feed = text.rfind(b"\n", reach, at)
    return max(feed, text.rfind(b"\r", max(feed, reach), at)) + 1


def _record_end(text: bytes, is_mark: bool) -> int:
    """The end of the last line that ends a record: not in a comment or a quotation."""
    end = last = _line_start(text, len(text) - text.endswith(b"\r"))  # a line feed may follow
    quotes = 0 if is_mark or b'"' not in text else text.count(b'"', 0, end)
    commented = is_mark and b"*" in text
    for _ in range(1000):
        start = _line_start(text, max(end - 2, 0))
        if (
            commented
            and (opened := text.rfind(b"/*", 0, end)) >= 0
            and text.find(b"*/", opened + 2, end) < 0
        ):
            end = _line_start(text, opened)
            continue
        line = re.sub(rb"/\*.*?\*/", b"", text[start:end]).rstrip()
        if end == 0 or (line.endswith(b";") if is_mark else quotes % 2 == 0):
            break
        quotes -= text.count(b'"', start, end)
        end = start
    else:
        return last
    # A stray quote, or a file with no semicolons, must not hold the whole file in memory.
    return end if end or len(text) < 4 * BLOCK else last


def _chunks(start: bytes, blocks: Iterator[bytes], is_mark: bool) -> Iterator[bytes]:
    pending = start
    for block in blocks:
        text = pending + block
        end = _record_end(text, is_mark)
        pending = text[end:]
        if end:
            yield text[:end]
    if pending:
        yield pending + b"\n"


def _line_count(chunk: bytes) -> int:
    return chunk.count(b"\n") + chunk.count(b"\r") - chunk.count(b"\r\n")


def count_text(source: Source, options: Options, threads: int | None, progress: Advance) -> Counts:
    blocks = byte_blocks(source, options.encoding, BLOCK)
    start, second = next(blocks, b""), next(blocks, b"")
    rest = chain([second], blocks)
    plan = None
    if len(second) > LEAST_STREAMED:
        kind = mark.recognise(start.decode("utf-8-sig", "replace").replace("\r", "\n"), options)
        sample = b"".join(start.splitlines(keepends=True)[:HEAD_LINES])
        head = sample[: _record_end(sample, kind == "mark")]
        if kind != "headed" and _line_count(head) > 10:
            records = mark.mark_records(decode(head, [])) if kind else []
            width = mark.record_width(records) if records else None
            if records or not kind:
                table = layouts.text_table(head, options)
                plan = _plan(table, options, width)
    if plan is None:
        whole = layouts.text_records(chain([start], rest), options)
        return count_records(whole, threads, keep=options.unknown is not None)

    total, line = plan.count_records(plan.head), 1 + _line_count(head)
    chunks = _chunks(start[len(head) :], rest, plan.is_mark)
    for chunk, scanned in map_chunks(lambda chunk: (chunk, plan.scan(chunk)), chunks, threads):
        if scanned is None:
            notes: list[str] = []
            text = decode(chunk, notes, line)
            if width:
                part = mark.mark_table(mark.mark_records(text, line), width, options)
            else:
                rows = split_rows(text, plan.separator, line)
                part = fill_table(table.header, rows, plan.separator, "line")
            part.notes += notes
            counts, n_lines = plan.count_table(part), _line_count(chunk)
        else:
            counts, n_lines = scanned
        total, line = total + counts if counts else total, line + n_lines
        progress(source.fraction_read())
    return total


def count_parquet(
    source: Source, options: Options, threads: int | None, progress: Advance
) -> Counts:
    batches = containers.parquet_batches(source, PARQUET_ROWS)
    first = next(batches, None)
    if first is None:
        raise InputError(layouts.EMPTY)
    head = containers.frame_table(first[0].slice(0, HEAD_LINES))
    keep = options.unknown is not None
    plan = _plan(head, options) if first[0].num_rows > HEAD_LINES else None
    if plan is None:
        whole = import_extra("pyarrow", "parquet").concat_tables(
            b for b, _ in chain([first], batches)
        )
        records = finish(*layouts.interpret(containers.frame_table(whole), options))
        return count_records(records, threads, keep)
    used = [i for i, role in enumerate(plan.roles) if role != scanning.SKIP]
    scanner = replace(plan, roles=tuple(plan.roles[i] for i in used), separator=",")
    arrow_csv = import_extra("pyarrow.csv", "parquet")

    def scan(item: tuple[Any, float]) -> tuple[Any, float, Counts | None]:
        batch, fraction = item
        text = io.BytesIO()
        if used:
            arrow_csv.write_csv(
                batch.select(used), text, arrow_csv.WriteOptions(include_header=False)
            )
        scanned = scanner.scan(text.getvalue())
        # A missing history is written as a blank line, which the scanner passes over.
        complete = scanned and not any(batch.column(i).null_count for i in used)
        return batch, fraction, scanned[0] if scanned and complete else None

    total, row = plan.count_records(plan.head), 1 + len(head.lines)
    rest = chain([(first[0].slice(len(head.lines)), first[1])], batches)
    for batch, fraction, counts in map_chunks(scan, rest, threads):
        counts = counts or plan.count_table(containers.frame_table(batch, row))
        total, row = total + counts if counts else total, row + len(batch)
        progress(fraction)
    return total
