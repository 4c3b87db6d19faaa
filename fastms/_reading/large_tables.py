"""Reading a table of any size. DuckDB merges what is alike, and Python decides on the rest.

The quick way loses things, and three exceptions start the work again with less lost:

- `LinesNeededError`, from `place`: merged rows have no line, so merge them again with their first.
- `RowsNeededError`, from `long`: merged rows have no order and no id, so load every row.
- `UnreadableError`: DuckDB would not split this text as we do, so `sources` writes it out tidily.
"""

import glob
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from .._frozen import Ints
from .interpretation import for_layout, layout_of, records_of, repeated_note, selected, symbols_of
from .layouts import events, long
from .meaning.records import Records, Symbols
from .meaning.roles import Layout
from .meaning.selection import watched_columns
from .options import Options
from .tables.database import UnreadableError
from .tables.relations import Relation
from .tables.table import Column, LinesNeededError, RowsNeededError, Table
from .vocabulary import NO_ID, tidy_id

MOST_EVENTS = 1024  # kinds of capture that an individual's set of bits can tell apart
PATTERNS_AT_A_TIME = 2**17
ROWS_AT_A_TIME = 11 * 10**6  # DuckDB runs out of memory on grouping many more by id
# Ids that `tidy_id` might change or refuse. The others need never leave the database.
ODD_ID = r"^[ ']| $|  |[^ -~]|\.0+$|\d[eE]\+"
# A first character is quick to see, and clears most ids.
NO_ID_STARTS = (
    0,
    *sorted({ord(x[0]) for word in (*NO_ID, *" \t\xa0") for x in (word, word.upper()) if x}),
)
SOMEBODY = "x"


def read_relation(relation: Relation, options: Options, keep: Sequence[str] | None) -> Records:
    """Only the covariates in `keep` are kept, and equal rows are merged, unless that is None."""
    layout = layout_of(relation.sample, options)
    options, header = for_layout(options, layout), relation.sample.header
    reader = _Reader(relation, layout, options)
    wanted = {*(keep or ()), *filter(None, [options.by])}
    identity = [header[layout.roles["id"]]] if "id" in layout.roles else []
    if (
        keep is None
        or not wanted <= set(header) - set(identity)
        or layout.kind in ("catches", "removal", "frequencies")
    ):
        return records_of(
            symbols_of(reader.every_row(range(len(header))), layout, options), layout, options
        )
    columns = sorted(
        {*watched_columns(relation.sample, layout, options), *map(header.index, wanted)}
    )
    try:
        for with_lines in (False, True):
            try:
                return records_of(reader.merged(columns, wanted, with_lines), layout, options)
            except LinesNeededError:
                continue
    except RowsNeededError:
        pass
    return records_of(symbols_of(reader.every_row(columns), layout, options), layout, options)


class _Reader:
    def __init__(self, relation: Relation, layout: Layout, options: Options) -> None:
        self.relation, self.layout, self.options = relation, layout, options
        self.identity = layout.roles.get("id")
        self.source = relation.source

    def run(self, sql: str, **values: Any) -> Any:
        return self.relation.run(sql, no_id=sorted(NO_ID), odd=ODD_ID, **values)

    def _table(self, columns: dict[int, Column], lines: Ints, weights: Ints | None = None) -> Table:
        sample = self.relation.sample
        absent = Column([""], np.broadcast_to(np.int32(0), len(lines)))
        header = [name if i in columns else "" for i, name in enumerate(sample.header)]
        every = [columns.get(i, absent) for i in range(len(header))]
        table = Table.of(header, every, lines, sample.unit, sample.separator)
        return replace(
            table, notes=list(sample.notes), weights=table.weights if weights is None else weights
        )

    def every_row(self, columns: Sequence[int]) -> Table:
        relation, names = self.relation, ", ".join(f"c{i}" for i in columns)
        self.run(
            f"CREATE OR REPLACE TABLE every_row AS SELECT {names}, {relation.line} AS line, "
            f"{self.relation.suspect} AS suspect FROM {relation.source}"
        )
        found = self.run("SELECT line, suspect FROM every_row").fetchnumpy()
        if found["suspect"].any() or not relation.has_lines(len(found["line"])):
            raise UnreadableError
        coded = {}
        for i in columns:
            self.run(
                f"CREATE OR REPLACE TABLE words AS SELECT coalesce(c{i}, '') AS word FROM "
                "every_row GROUP BY 1 ORDER BY min(line)"
            )
            words = relation.column(
                i, self.run("SELECT word FROM words").fetchnumpy()["word"].tolist()
            )
            pairs = self.run(
                "SELECT every_row.rowid::INTEGER AS place, words.rowid::INTEGER AS code FROM "
                "every_row "
                f"JOIN words ON coalesce(c{i}, '') = word"
            ).fetchnumpy()
            codes = np.empty(len(found["line"]), np.int32)
            codes[pairs["place"]] = words.codes[pairs["code"]]
            coded[i] = Column(words.values, codes)
        return self._table(coded, found["line"]).without_total()

    def _pieces(self, rows: str, key: str) -> Iterator[tuple[str, dict[str, str]]]:
        """SQL and its values for the query `rows`, in pieces that keep equal `key`s together."""
        n_pieces = math.ceil(self.run("SELECT sum(n) FROM kinds").fetchone()[0] / ROWS_AT_A_TIME)
        if n_pieces == 1:
            yield f"({rows})", {}
            return
        with TemporaryDirectory(dir=self.relation.database.folder) as folder:
            self.run(
                f"COPY (SELECT *, hash({key}) % {n_pieces} AS piece FROM ({rows})) TO $folder "
                "(FORMAT parquet, PARTITION_BY piece, COMPRESSION uncompressed, "
                "DICTIONARY_SIZE_LIMIT 256)",
                folder=folder,
            )
            for piece in Path(folder).iterdir():
                files = {"piece": f"{glob.escape(str(piece))}/*"}
                yield "read_parquet($piece, hive_partitioning = false)", files

    @property
    def _named(self) -> str:
        """SQL for a row that names an animal."""
        if self.identity is None:
            return "true"
        cell = f"c{self.identity}"
        return (
            f"CASE WHEN ascii({cell}) NOT IN {NO_ID_STARTS} OR {cell}[-1] BETWEEN '0' AND '9' THEN "
            f"true ELSE coalesce(NOT list_contains($no_id, lower(trim({cell}, ' \t\xa0'))), "
            "false) END"
        )

    def _distinct(self, columns: Sequence[int], with_lines: bool, hashes: bool) -> Table:
        """The table `kinds` of distinct rows, in which the id says only whether there is one."""
        keys = [i for i in columns if i != self.identity]
        names = ", ".join(f"c{i}" for i in keys)
        line, first_line, order = "0", "0", ""
        if with_lines:
            line, first_line, order = self.relation.line, "min(line)", " ORDER BY line"
        ids = f", list(hash(c{self.identity})) AS ids" if hashes else ""
        self.run(
            f"CREATE OR REPLACE TABLE kinds AS SELECT {names}, {self._named} AS named, "
            f"{self.relation.suspect} AS suspect, count(*) AS n, "
            f"{first_line} AS line{ids} "
            f"FROM (SELECT *, {line} AS line FROM {self.source}) GROUP BY ALL{order}"
        )
        found = self.run(f"SELECT {names}, named, suspect, n, line FROM kinds").fetchnumpy()
        if found["suspect"].any() or (with_lines and not self.relation.has_lines(found["n"].sum())):
            raise UnreadableError
        coded = {i: self.relation.column(i, found[f"c{i}"].tolist()) for i in keys}
        if self.identity is not None:
            coded[self.identity] = Column.of(
                [SOMEBODY if named else "" for named in found["named"].tolist()]
            )
        table = self._table(coded, found["line"], found["n"])
        if self.identity is not None:
            table.header[self.identity] = ""
        return table

    def merged(self, columns: Sequence[int], wanted: set[str], with_lines: bool) -> Symbols:
        layout, options = self.layout, self.options
        if layout.kind == "long":
            return self._individuals(columns, wanted, with_lines)
        checks_ids = self.identity is not None and layout.kind != "history"
        table = self._distinct(columns, with_lines, checks_ids)
        symbols = symbols_of(table, layout, options)
        if checks_ids:
            symbols.notes = [
                *symbols.notes,
                *repeated_note(self._repeated(selected(table, layout, options).origin)),
            ]
        return replace(
            symbols, covariates={k: x for k, x in symbols.covariates.items() if k in wanted}
        )

    def _repeated(self, kinds: Ints) -> list[str]:
        self.relation.database.store("kept", ["BIGINT"], zip(kinds.tolist(), strict=True))
        hashes = self.run(
            "SELECT unnest(ids) AS id FROM kinds WHERE rowid IN (FROM kept)"
        ).fetchnumpy()["id"]
        hashes = np.sort(hashes)
        if not len(twice := np.unique(hashes[1:][hashes[1:] == hashes[:-1]])):
            return []
        self.relation.database.store("twice", ["UBIGINT"], zip(twice.tolist(), strict=True))
        cell = f"c{self.identity}"
        sql = (
            f"SELECT {cell} FROM {self.source} WHERE hash({cell}) IN (FROM twice) GROUP BY 1 "
            "HAVING count(*) > 1 ORDER BY 1"
        )
        return [name for (name,) in self.run(sql).fetchall()]

    def _individuals(self, columns: Sequence[int], wanted: set[str], with_lines: bool) -> Symbols:
        """Python decides what each distinct row says: its event. DuckDB gives each individual a bit
        for each of its events, and counts the individuals with each pattern of bits. Python then
        makes one history of each pattern."""
        layout, options = self.layout, self.options
        former = layout.roles.get("former_id")
        columns = [i for i in columns if i != former]
        distinct = self._distinct(columns, with_lines, False)
        named = self._named if "" in distinct.columns[layout.roles["id"]].values else "true"
        found = events.events(selected(distinct, layout, options), layout, options)
        found.covariates = {k: x for k, x in found.covariates.items() if k in wanted}
        event, examples = events.kinds_of_event(found)
        if len(examples) > MOST_EVENTS:
            raise RowsNeededError
        n_masks = math.ceil(len(examples) / 64)
        bits = [
            [1 << e % 64 if e // 64 == w else 0 for w in range(n_masks)]
            for e in range(len(examples))
        ]
        rows = zip(found.table.origin.tolist(), found.session.tolist(), event.tolist(), strict=True)
        self.relation.database.store(
            "events",
            ["BIGINT", "INTEGER", *["UBIGINT"] * n_masks],
            ([k, s, *bits[e]] for k, s, e in rows),
        )
        masks = ", ".join(f"w{w}" for w in range(n_masks))
        keys = [i for i in columns if i != self.identity]
        same = " AND ".join(f"r.c{i} IS NOT DISTINCT FROM e.c{i}" for i in keys)
        self.run(
            f"CREATE OR REPLACE TABLE decided AS SELECT {', '.join(f'k.c{i}' for i in keys)}, e.c1 "
            "AS session, "
            f"{', '.join(f'e.c{w + 2} AS w{w}' for w in range(n_masks))} FROM kinds k JOIN events "
            "e ON k.rowid = e.c0"
        )
        captures = f"(SELECT * FROM {self.source} WHERE {named}) r JOIN decided e ON {same}"
        raw = f"r.c{self.identity}"
        sessions = ", session" if found.session.any() else ""
        ored = ", ".join(f"bit_or(w{w}) AS w{w}" for w in range(n_masks))

        # Ids can be alike only through leading zeros (some start with 0, and lengths differ); or
        # through a space, or a letter in the case that the sample lacks, which `stray` finds.
        is_upper = all(x == x.upper() for x in self.relation.sample.columns[layout.roles["id"]])
        stray = "[^!-~]|" + ("[a-z]" if is_upper else "[A-Z]")

        def group(name: str, source: str) -> tuple[bool, bool]:
            """Fill `patterns`. Says whether some ids may need tidying, and some may be alike.

            Those are bits 1 and 2 of `doubt`. Only `unusual` ids are put to the slower tests.
            """
            rows = f"SELECT {name} AS id, {masks}{sessions} FROM {source}"
            for i, (piece, files) in enumerate(self._pieces(rows, "id")):
                self.run(
                    ("INSERT INTO patterns" if i else "CREATE OR REPLACE TABLE patterns AS")
                    + f" SELECT {masks}, count(*) AS n, bit_or(CASE WHEN regexp_matches(id, "
                    "$unusual) THEN regexp_matches(id, $odd)::INT + 2 * regexp_matches(id, "
                    "$stray)::INT ELSE 0 END) AS doubt, min(id) AS first, min(strlen(id)) AS "
                    f"shortest, max(strlen(id)) AS longest FROM (SELECT id, {ored} FROM {piece} "
                    f"GROUP BY id{sessions}) GROUP BY ALL",
                    stray=stray,
                    unusual=f"[^0-9{'A-Z' if is_upper else 'a-z'}_-]",
                    **files,
                )
            odd, alike = self.run(
                "SELECT bit_or(doubt) & 1, bit_or(doubt) & 2 OR "
                "(min(first) < '1' AND min(shortest) < max(longest)) FROM patterns"
            ).fetchone()
            return bool(odd), bool(alike)

        odd, alike = (True, True) if former is not None else group(raw, captures)
        if odd and self._store_renamed(captures, former, found):
            captures += f" LEFT JOIN renamed ON {raw} = renamed.c0"
            raw = f"coalesce(renamed.c1, {raw})"
            odd, alike = group(raw, captures)
        elif former is not None:
            odd, alike = group(raw, captures)
        if alike:
            found.table.notes += long.alike_note(self._alike(raw, captures))
        parts = [
            long.assemble(found, who, examples[e], n, options)
            for who, e, n in self._patterns(masks)
        ]
        return long.noted(long.stacked([x for x, _ in parts]), found, sum(n for _, n in parts))

    def _store_renamed(self, captures: str, former: int | None, found: events.Events) -> bool:
        """The table `renamed`, of the ids that are tidied or were changed; False if none is."""
        cell, clean, latest = f"r.c{self.identity}", self.relation.cleaners[self.identity or 0], {}
        odd = self.run(
            f"SELECT DISTINCT {cell} FROM {captures} WHERE regexp_matches({cell}, $odd)"
        ).fetchall()
        renamed = {raw: tidy_id(clean(raw)) for (raw,) in odd}
        if not all(renamed.values()) or any(long.lost_digits(clean(raw)) for raw in renamed):
            raise RowsNeededError
        if former is not None:
            pairs = self.run(
                f"SELECT DISTINCT {cell}, r.c{former} FROM {captures} WHERE r.c{former} <> ''"
            ).fetchall()
            earlier = self.relation.cleaners[former]
            latest = long.latest_tags(
                [(tidy_id(clean(new)), tidy_id(earlier(old))) for new, old in pairs], found
            )
        renamed = latest | {raw: latest.get(tidy, tidy) for raw, tidy in renamed.items()}
        if changed := [(raw, tidy) for raw, tidy in renamed.items() if raw != tidy]:
            self.relation.database.store("renamed", ["VARCHAR", "VARCHAR"], changed)
        return bool(changed)

    def _alike(self, name: str, captures: str) -> list[list[str]]:
        plain, alike = "ltrim(replace(lower(id), ' ', ''), '0')", []
        for piece, files in self._pieces(f"SELECT {name} AS id FROM {captures}", plain):
            sql = (
                f"WITH ids AS MATERIALIZED (SELECT id, {plain} AS plain FROM {piece} GROUP BY id) "
                "SELECT list(id) FROM ids WHERE plain IN (SELECT plain FROM ids GROUP BY 1 HAVING "
                "count(*) > 1) GROUP BY plain"
            )
            alike += [ids for (ids,) in self.run(sql, **files).fetchall()]
        return alike

    def _patterns(self, masks: str) -> Iterator[tuple[Ints, Ints, Ints]]:
        """Each event's individual and its number; and how many each individual stands for."""
        (n_patterns,) = self.run("SELECT count(*) FROM patterns").fetchone()
        for start in range(0, n_patterns, PATTERNS_AT_A_TIME):
            some = f"rowid >= {start} AND rowid < {start + PATTERNS_AT_A_TIME}"
            found = self.run(f"SELECT {masks}, n FROM patterns WHERE {some}").fetchnumpy()
            sizes = found.pop("n")
            bits = np.column_stack(list(found.values())).astype("<u8").view(np.uint8)
            who, event = np.nonzero(np.unpackbits(bits, axis=1, bitorder="little"))
            yield who, event, sizes
