"""The SQL that gathers each individual's captures, in a large table with a row for each.

Python has decided what each distinct row says: its event. DuckDB gives each individual a bit for
each of its events, and counts the individuals with each pattern of bits.
"""

import glob
import math
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..._frozen import Ints
from ..containers.table import RowsNeededError, Table
from ..layouts.events import Events, kinds_of_event
from ..meaning import identity
from ..meaning.identity import MOST_PLACEHOLDERS, Census
from ..vocabulary import WORD
from .large_rows import MergedRows

MOST_EVENTS = 1024  # kinds of capture that an individual's set of bits can tell apart
MASKS_AT_A_TIME = 2**17
ROWS_AT_A_TIME = 11 * 10**6  # DuckDB runs out of memory on grouping many more by id
# Ids that `tidy_id` might change or refuse. The others need never leave the database.
ODD_ID = r"^[ ']| $|  |[^ -~]|\.0+$|\d[eE]\+"

LOOSE_IDS: dict[str | None, str] = {"loose": "|[a-z ]", "zeros": "|[a-z ]|^0"}


class Individuals:
    def __init__(self, rows: MergedRows, merged: Table, found: Events) -> None:
        self.relation, self.plan, self.found = rows.relation, rows.plan, found
        self.rows, self.identity = rows, found.layout.roles["id"]
        event, self.examples = kinds_of_event(found)
        if len(self.examples) > MOST_EVENTS:
            raise RowsNeededError
        self.masks = [f"w{w}" for w in range(math.ceil(len(self.examples) / 64))]
        keys = [i for i in rows.keys if i not in rows.glanced or any(merged.columns[i].values)]
        self._store_events(event, keys)
        named = rows.named if "" in merged.columns[self.identity].values else "true"
        same = " AND ".join(f"r.c{i} IS NOT DISTINCT FROM e.c{i}" for i in keys)
        self.captures = f"(SELECT * FROM {rows.source} WHERE {named}) r JOIN decided e ON {same}"
        self.id = f"r.c{self.identity}"
        self.session = ", session" if found.session.any() else ""

    def run(self, sql: str, **values: Any) -> Any:
        return self.rows.run(
            sql,
            odd=ODD_ID + LOOSE_IDS.get(self.plan.options.spelling, ""),
            word=WORD.pattern,
            **values,
        )

    def _store_events(self, event: Ints, keys: list[int]) -> None:
        """The table `decided`: each distinct row that is a capture, with its session and bit."""
        found, places = self.found, range(len(self.masks))
        bits = [
            [1 << e % 64 if e // 64 == w else 0 for w in places] for e in range(event.max() + 1)
        ]
        rows = zip(found.table.origin.tolist(), found.session.tolist(), event.tolist(), strict=True)
        self.relation.database.store(
            "events",
            ["BIGINT", "INTEGER", *["UBIGINT"] * len(places)],
            ([kind, session, *bits[e]] for kind, session, e in rows),
        )
        self.run(
            f"CREATE OR REPLACE TABLE decided AS SELECT {', '.join(f'k.c{i}' for i in keys)}, "
            f"e.c1 AS session, {', '.join(f'e.c{w + 2} AS w{w}' for w in places)} "
            "FROM kinds k JOIN events e ON k.rowid = e.c0"
        )

    def _pieces(self, rows: str, key: str) -> Iterator[tuple[str, dict[str, str]]]:
        """Yield SQL and its values for the query `rows`, in pieces that keep equal `key`s
        together."""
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

    def gather(self) -> Census:
        """Fill the table `patterns`. The ids are listed only if those hint at a doubt."""
        has_former = "former_id" in self.plan.layout.roles
        has_former |= self.plan.options.spelling in LOOSE_IDS
        is_odd = has_former or self._group()
        if (is_odd and self._rename()) or has_former:
            self._group()
        n_ids, n_words, may_be_alike, busiest = self.run(
            "SELECT sum(n), sum(words), bit_or(doubt) & 2 OR (min(first) < '1' AND min(shortest) "
            f"< max(longest)), max(busiest, {MOST_PLACEHOLDERS + 1}) FROM patterns"
        ).fetchone()
        census = Census(n_ids, alike=self._alike() if may_be_alike else [])
        usual = busiest[-1] if len(busiest) > MOST_PLACEHOLDERS else 1
        stands_out = busiest[0] >= max(identity.OFTEN, 2 * usual)
        has_few_words = 0 < n_words <= MOST_PLACEHOLDERS * (self.found.session.max() + 1)
        return sum(self._busiest(), census) if stands_out or has_few_words else census

    def _group(self) -> bool:
        """Says whether some ids may need tidying, which is bit 1 of `doubt`.

        Ids can be alike only through leading zeros (some start with 0, and lengths differ); or
        through a space, or a letter in the case that the sample lacks, which is bit 2. Bit 4 is
        a word. Only `unusual` ids are put to those slower tests.
        """
        is_upper = all(x == x.upper() for x in self.plan.sample.columns[self.identity].values)
        masks, ored = ", ".join(self.masks), ", ".join(f"bit_or({w}) AS {w}" for w in self.masks)
        rows = f"SELECT {self.id} AS id, {masks}{self.session} FROM {self.captures}"
        doubt = (
            "CASE WHEN regexp_matches(id, $unusual) THEN regexp_matches(id, $odd)::INT + 2 * "
            "regexp_matches(id, $stray)::INT + 4 * regexp_full_match(id, $word)::INT ELSE 0 END"
        )
        for i, (piece, files) in enumerate(self._pieces(rows, "id")):
            self.run(
                ("INSERT INTO patterns" if i else "CREATE OR REPLACE TABLE patterns AS")
                + f" SELECT {masks}, count(*) AS n, bit_or(doubt) AS doubt, sum(doubt >> 2) AS "
                "words, min(id) AS first, min(strlen(id)) AS shortest, max(strlen(id)) AS longest, "
                f"max(n_rows) AS busiest FROM (SELECT id, count(*) AS n_rows, {ored}, {doubt} AS "
                f"doubt FROM {piece} GROUP BY id{self.session}) GROUP BY ALL",
                stray="[^!-~]|" + ("[a-z]" if is_upper else "[A-Z]"),
                unusual=f"[^0-9{'A-Z' if is_upper else 'a-z'}_-]|^[^0-9]*$",
                **files,
            )
        return bool(self.run("SELECT bit_or(doubt) & 1 FROM patterns").fetchone()[0])

    def _rename(self) -> bool:
        """Join the ids that are tidied or were changed to their new ones; False if none is."""
        name_of, cleaners = identity.namer(self.plan.options), self.relation.cleaners
        odd = self.run(
            f"SELECT DISTINCT session, {self.id} FROM {self.captures} "
            f"WHERE regexp_matches({self.id}, $odd)"
        ).fetchall()
        tidied = {(s, raw): name_of(cleaners[self.identity](raw)) for s, raw in odd}
        if not all(tidied.values()) or any(map(identity.lost_digits, tidied.values())):
            raise RowsNeededError
        latest = {}
        if (former := self.plan.layout.roles.get("former_id")) is not None:
            pairs = self.run(
                f"SELECT DISTINCT session, {self.id}, r.c{former} FROM {self.captures} "
                f"WHERE r.c{former} <> ''"
            ).fetchall()
            changes = [
                (s, tidied.get((s, new), new), name_of(cleaners[former](old)))
                for s, new, old in pairs
            ]
            latest = identity.latest_tags(changes, self.plan.options, self.found.table.notes)
        names = latest | {tag: latest.get((tag[0], tidy), tidy) for tag, tidy in tidied.items()}
        if changed := [(*tag, name) for tag, name in names.items() if tag[1] != name]:
            self.relation.database.store("renamed", ["INTEGER", "VARCHAR", "VARCHAR"], changed)
            self.captures += (
                f" LEFT JOIN renamed ON session = renamed.c0 AND {self.id} = renamed.c1"
            )
            self.id = f"coalesce(renamed.c2, {self.id})"
        return bool(changed)

    def _alike(self) -> list[list[str]]:
        plain, alike = (
            (
                "CASE WHEN regexp_full_match(id, '[0-9]+') THEN ltrim(id, '0') ELSE "
                "replace(lower(id), ' ', '') END"
            ),
            [],
        )
        for piece, files in self._pieces(f"SELECT {self.id} AS id FROM {self.captures}", plain):
            sql = (
                f"WITH ids AS MATERIALIZED (SELECT id, {plain} AS plain FROM {piece} GROUP BY id) "
                "SELECT list(id) FROM ids WHERE plain IN (SELECT plain FROM ids GROUP BY 1 HAVING "
                "count(*) > 1) GROUP BY plain"
            )
            alike += [ids for (ids,) in self.run(sql, **files).fetchall()]
        return alike

    def _busiest(self) -> Iterator[Census]:
        rows = f"SELECT {self.id} AS id{self.session} FROM {self.captures}"
        for piece, files in self._pieces(rows, "id"):
            self.run(
                "CREATE OR REPLACE TABLE busiest AS SELECT id, max(n) AS n FROM (SELECT id, "
                f"count(*) AS n FROM {piece} GROUP BY id{self.session}) GROUP BY id",
                **files,
            )
            first = f"ORDER BY n DESC, id LIMIT {MOST_PLACEHOLDERS + 1}"
            words = f"FROM busiest WHERE regexp_full_match(id, $word) {first}"
            yield Census(
                0, self.run(f"FROM busiest {first}").fetchall(), self.run(words).fetchall()
            )

    def patterns(self) -> Iterator[tuple[Ints, Ints, Ints]]:
        """Yield each event's individual and a row that has it; and how many each one stands for."""
        (n_patterns,) = self.run("SELECT count(*) FROM patterns").fetchone()
        step = math.ceil(MASKS_AT_A_TIME / len(self.masks))
        for start in range(0, n_patterns, step):
            some = f"rowid >= {start} AND rowid < {start + step}"
            found = self.run(f"SELECT {', '.join(self.masks)}, n FROM patterns WHERE {some}")
            *masks, sizes = found.fetchnumpy().values()
            bits = np.column_stack(masks).astype("<u8").view(np.uint8)
            who, event = np.nonzero(np.unpackbits(bits, axis=1, bitorder="little"))
            yield who, self.examples[event], sizes
