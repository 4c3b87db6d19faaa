"""Counting one chunk of a history-column file, by the scanner or by the general reader."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from fastms.kernels import scanning

from ..._data.cells import natural_order
from ..._data.counting import count_records, only_seen
from ..._data.data import Data
from ..._data.options import Options
from ..._data.records import DOT, Records
from ..._limits import MOST_INDIVIDUALS, MOST_RELEASES, MOST_STATES
from ..containers import mark
from ..containers.chunks import TAIL
from ..containers.decoding import decode
from ..containers.headers import fill_table
from ..containers.splitting import SPACES, split_rows
from ..containers.table import Table
from ..interpretation import symbols_of
from ..meaning.losses import released_dead
from ..meaning.roles import Layout, decide
from ..meaning.selection import watched_columns
from ..meaning.symbols import Symbols, finish
from ..vocabulary import DEAD, DEATH_STEMS, TOTAL, tidy_id


@dataclass(frozen=True)
class Plan:
    """What the head of a history-column file says about the rest."""

    options: Options
    roles: tuple[int, ...]  # empty where the scanner cannot help
    separator: str | None
    mark_width: int | None  # the values in each record of a MARK file
    dots: tuple[bool, ...]
    layout: Layout
    head: Records

    def read(self, chunk: bytes, first_line: int) -> Data | None:
        """The general reader's count of a chunk of text."""
        text = decode(chunk, first_line)
        if self.mark_width is None:
            rows = split_rows(text, self.separator, first_line)
            table = fill_table(self.layout.header, rows, self.separator, "line")
        else:
            records = mark.mark_records(text, first_line)
            table = mark.mark_table(records, self.mark_width, self.options)
        ids = self.layout.roles.get("id")
        if not len(table) or (ids is not None and not any(map(tidy_id, table.columns[ids].values))):
            return None
        table = _only_used(table.without_total(), self.layout)
        symbols = symbols_of(table, self.layout, self.options, len(self.dots))
        return self.count_records(finish(symbols, self.options, self.dots))

    def remarks(self, chunk: bytes) -> Counter[tuple[str, ...]]:
        """Return its rows that may tell of a death, with the cells that the reading uses left
        blank."""
        header, used = self.layout.header, self.layout.used
        if self.mark_width is not None or len(used) == len(header):
            return Counter()
        if not (stems := _stems_in(chunk)):
            return Counter()
        if b'"' not in chunk:  # each line is a row
            chunk = b"\n".join(x for x in chunk.splitlines() if any(s in x.lower() for s in stems))
        rows = (cells for _, cells in split_rows(decode(chunk), self.separator))
        return Counter(
            tuple("" if i in used or not DEAD.fullmatch(x) else x for i, x in enumerate(cells))
            for cells in rows
            if len(cells) == len(header) and cells != header
        )

    def questions(self, remarks: Counter[tuple[str, ...]]) -> list[str]:
        if not remarks:
            return []
        table = Table.of(self.layout.header, zip(*remarks, strict=True), [0] * len(remarks))
        table.weights = np.array(list(remarks.values()))
        return released_dead(table, self.layout, np.zeros(len(table), bool), self.options)

    def count_records(self, records: Records) -> Data:
        return count_records(records, threads=1, keep=self.options.unknown is not None)

    def scan(self, chunk: bytes) -> tuple[Data, int] | None:
        """The scanner's count of one chunk and its number of lines, or None if in doubt."""
        if not self.roles or not chunk.endswith((b"\n", b"\r")):
            return None
        if TOTAL.search(chunk[-TAIL:].decode("latin-1")):
            return None
        n_counts = self.roles.count(scanning.COUNT)
        capacity = len(chunk) // (len(self.dots) + 1 + 2 * n_counts) * max(n_counts, 1)
        codes = np.empty((capacity + len(self.roles), len(self.dots)), dtype=np.uint8)
        freq = np.empty(len(codes) if n_counts else 0, dtype=np.int64)
        dots = np.array(self.dots, dtype=np.uint8) * np.uint8(scanning.DOT)
        dialect = ord(self.separator or "\x01"), self.mark_width is not None
        text, roles = np.frombuffer(chunk, dtype=np.uint8), np.array(self.roles, dtype=np.int64)
        states = list(self.head.states)
        while True:
            outcome, rows, lines = scanning.scan_lines(
                text, dialect, roles, self._lookup(states), dots, codes, freq
            )
            if outcome == scanning.DONE:
                weights = freq[:rows] if n_counts else None
                return self._count_codes(codes[:rows], weights, states, lines)
            room = min(MOST_STATES, MOST_RELEASES // len(dots))
            if outcome == scanning.DOUBT or len(states) >= room:
                return None
            if self.layout.header[self.roles.index(scanning.HISTORY)].encode() in chunk:
                return None  # the header again, where files were joined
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
    ) -> tuple[Data, int] | None:
        if freq is not None and np.abs(freq).sum(dtype=np.float64) > MOST_INDIVIDUALS:
            return None
        if any(codes[:, t - 1].any() for t in self.head.unsampled):
            return None
        if self.options.unknown is not None:
            symbols = Symbols(
                codes, ["0", *states, self.options.unknown], freq, np.arange(len(codes))
            )
            options = replace(self.options, unsampled=tuple(map(str, self.head.unsampled)))
            return self.count_records(finish(symbols, options)), lines
        counts = Data.of_codes(codes, freq, tuple(states) or ("1",))
        counts = replace(counts, unsampled=self.head.unsampled)
        return counts if self.options.states else only_seen(counts), lines


def _stems_in(chunk: bytes) -> list[bytes]:
    """One letter is far quicker to look for than a word, and most chunks lack some of each."""
    has = cache(lambda letter: letter in chunk or letter - 32 in chunk)
    stems = [stem for stem in DEATH_STEMS if all(map(has, stem))]
    lower = chunk.lower() if stems else b""
    return [stem for stem in stems if stem in lower]


def _only_used(table: Table, layout: Layout) -> Table:
    """A note on the other columns is made once, for the whole file."""
    return replace(
        table, header=[x if i in layout.used else "" for i, x in enumerate(table.header)]
    )


def plan_for(table: Table, options: Options, mark_width: int | None = None) -> Plan | None:
    """Return None unless the table is a history column, with no other in which every cell
    matters."""
    if not len(table) or (layout := decide(table, options)).kind != "history":
        return None
    if watched_columns(table, layout, options) != layout.used or "id" in layout.several:
        return None
    symbols = symbols_of(_only_used(table, layout), layout, options)
    history = layout.roles["history"]
    kinds = {"id": scanning.ID, "freq": scanning.COUNT, "history": scanning.HISTORY}
    role = {layout.roles[name]: kind for name, kind in kinds.items() if name in layout.roles}
    roles = [role.get(i, scanning.SKIP) for i in range(len(table.header))]
    if mark_width is not None:
        roles = [scanning.HISTORY] + [scanning.COUNT] * len(options.groups or "1")
        roles += [scanning.SKIP] * (mark_width - len(roles))
    separator = SPACES if mark_width else table.separator
    if len(table.columns[history][0]) > symbols.cells.shape[1] or not (separator or ",").isascii():
        roles = []
    dots = tuple(symbols.labels[cell] == DOT for cell in symbols.cells[0])
    head = finish(replace(symbols, reading=layout.reading), options)
    return Plan(options, tuple(roles), separator, mark_width, dots, layout, head)
