"""The SQL that fetches a large table's rows: every one, the distinct ones, or some individuals'."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._data.columns import Column
from ..._frozen import Ints
from ..containers.database import UnreadableError
from ..containers.relations import Relation
from ..containers.table import Table
from ..vocabulary import NO_ID, NO_TAG, OTHER_TAG, REMARKABLE, tidy_id
from .large_plan import ROWS_TO_ACCOUNT_FOR, Plan

# A first character is quick to see, and clears most ids. This has a bit for each that does not.
_STARTS = {ord(x[0]) for word in (*NO_ID, *"\0 \t\xa0") for x in (word, word.upper()) if x}
NO_ID_STARTS = sum({1 << code % 64 for code in _STARTS})


class MergedRows:
    def __init__(self, relation: Relation, plan: Plan) -> None:
        self.relation, self.plan = relation, plan
        self.glanced = [i for i in plan.glanced if i not in relation.without_words]
        self.keys = [i for i in plan.keys if i in plan.watched or i in self.glanced]
        untagged = [f"{tidy_id(x)}{end}" for x in plan.options.untagged for end in ("", ".0")]
        self.values = {
            "no_id": sorted(NO_ID),
            "untagged": untagged,
            "tag": OTHER_TAG,
            "no_tag": list(NO_TAG),
            "remarkable": f"(?is)^[\\s\xa0]*{REMARKABLE}",
        }
        # The table with only what matters of the cells that are glanced at.
        cells = [
            f"CASE WHEN ascii(c{i}) NOT BETWEEN 43 AND 57 THEN CASE WHEN regexp_matches(c{i}, "
            f"$remarkable) THEN c{i} END END AS c{i}"
            for i in self.glanced
        ]
        if (former := plan.layout.roles.get("former_id")) is not None:  # as in `with_other_tag`
            cells.append(
                f"CASE WHEN NOT {self.named} AND regexp_matches(c{former}, $tag) AND NOT "
                f"list_contains($no_tag, c{former}) THEN c{former} "
                f"ELSE c{plan.identity} END AS c{plan.identity}"
            )
        changes = f" REPLACE ({', '.join(cells)})" if cells else ""
        self.source = f"(SELECT *{changes}, {relation.suspect} AS suspect FROM {relation.source})"

    def run(self, sql: str, **values: Any) -> Any:
        return self.relation.run(sql, **self.values, **values)

    @property
    def named(self) -> str:
        """Return SQL for a row that names an animal."""
        if self.plan.identity is None:
            return "true"
        cell = f"c{self.plan.identity}"
        trimmed = f"trim({cell}, ' \t\xa0')"
        usual = (
            f"CASE WHEN ({NO_ID_STARTS}::UBIGINT >> (ascii({cell}) & 63)::UBIGINT) & 1 = 0 "
            f"THEN true WHEN {cell}[-1] BETWEEN '0' AND '9' THEN true "
            f"ELSE coalesce(NOT list_contains($no_id, lower({trimmed})), false) END"
        )
        if not self.plan.options.untagged:
            return usual
        return f"({usual} AND NOT list_contains($untagged, {trimmed}))"

    def whole(self) -> Table:
        source = f"(SELECT *, {self.relation.suspect} AS suspect FROM {self.relation.source})"
        return self._loaded(source, range(len(self.plan.sample.header))).without_total()

    def every_row(self) -> Table:
        return self._loaded(self.source, [*self.plan.watched, *self.glanced]).without_total()

    def _loaded(self, source: str, columns: Sequence[int]) -> Table:
        relation, names = self.relation, ", ".join(f"c{i}" for i in columns)
        self.run(
            f"CREATE OR REPLACE TABLE every_row AS SELECT {names}, {relation.line} AS line, "
            f"suspect FROM {source}"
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
            written = self.run("SELECT word FROM words").fetchnumpy()["word"].tolist()
            words = relation.column(i, written)
            pairs = self.run(
                "SELECT every_row.rowid::INTEGER AS place, words.rowid::INTEGER AS code FROM "
                f"every_row JOIN words ON coalesce(c{i}, '') = word"
            ).fetchnumpy()
            codes = np.empty(len(found["line"]), np.int32)
            codes[pairs["place"]] = words.codes[pairs["code"]]
            coded[i] = Column(words.values, codes)
        return self.plan.table(coded, found["line"])

    def of_some_individuals(self) -> Table:
        source, columns = self.relation.source, range(len(self.plan.sample.header))
        (n_rows,) = self.run(f"SELECT count(*) FROM {source}").fetchone()
        found = self.run(
            f"SELECT {', '.join(f'c{i}' for i in columns)} FROM {source} WHERE {self.named} AND "
            f"hash(c{self.plan.identity}) % {math.ceil(n_rows / ROWS_TO_ACCOUNT_FOR)} = 0 "
            f"LIMIT {4 * ROWS_TO_ACCOUNT_FOR}"
        ).fetchnumpy()
        coded = {i: self.relation.column(i, found[f"c{i}"].tolist()) for i in columns}
        return self.plan.table(coded, np.arange(len(found["c0"])) + 1)

    def distinct(self, with_lines: bool, hashes: bool) -> Table:
        """Return the distinct rows, also as the table `kinds`, with the `hashes` of each one's ids
        if they are asked for."""
        names = ", ".join(f"c{i}" for i in self.keys)
        line, first_line, order = "0", "0", ""
        if with_lines:
            line, first_line, order = self.relation.line, "min(line)", " ORDER BY line"
        ids = f", list(hash(c{self.plan.identity})) AS ids" if hashes else ""
        self.run(
            f"CREATE OR REPLACE TABLE kinds AS SELECT {names}, {self.named} AS named, suspect, "
            f"count(*) AS n, {first_line} AS line{ids} "
            f"FROM (SELECT *, {line} AS line FROM {self.source}) GROUP BY ALL{order}"
        )
        found = self.run(f"SELECT {names}, named, suspect, n, line FROM kinds").fetchnumpy()
        if found["suspect"].any() or (with_lines and not self.relation.has_lines(found["n"].sum())):
            raise UnreadableError
        coded = {i: self.relation.column(i, found[f"c{i}"].tolist()) for i in self.keys}
        return self.plan.merged(coded, found["named"].tolist(), found["line"], found["n"])

    def repeated_ids(self, kinds: Ints) -> list[str]:
        """Among the rows of those `kinds`."""
        self.relation.database.store("kept", ["BIGINT"], zip(kinds.tolist(), strict=True))
        hashes = self.run(
            "SELECT unnest(ids) AS id FROM kinds WHERE rowid IN (FROM kept)"
        ).fetchnumpy()["id"]
        hashes = np.sort(hashes)
        if not len(twice := np.unique(hashes[1:][hashes[1:] == hashes[:-1]])):
            return []
        self.relation.database.store("twice", ["UBIGINT"], zip(twice.tolist(), strict=True))
        cell = f"c{self.plan.identity}"
        sql = (
            f"SELECT {cell} FROM {self.source} WHERE hash({cell}) IN (FROM twice) GROUP BY 1 "
            "HAVING count(*) > 1 ORDER BY 1"
        )
        return [name for (name,) in self.run(sql).fetchall()]
