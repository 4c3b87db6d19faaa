"""Benchmarks of field tables: a row per capture, and a column per occasion."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import duckdb
import numpy as np

import fastms

from .cases import Bench, Row, agree
from .files import in_a_process, polars_or_skip
from .workloads import many_rows, race

OCCASIONS, STATES = 6, 3
BY_HAND = """
SELECT history, count(*) FROM (
    SELECT sum((ascii(state) - 64)::BIGINT << (2 * occasion)) AS history
    FROM read_csv(?) GROUP BY id
) GROUP BY history
"""


def _tags(numbers: np.ndarray) -> object:
    return "A" + polars_or_skip().Series(numbers).cast(str).str.zfill(9)


def _write_captures(path: Path, n_captures: int) -> None:
    """Every row is as likely to be anywhere in the file."""
    polars, piece = polars_or_skip(), 10**7
    codes = many_rows(int(n_captures / 1.9), OCCASIONS, STATES)
    cells = np.flatnonzero(codes)[:n_captures]
    assert len(cells) == n_captures or n_captures < piece
    np.random.default_rng(1).shuffle(cells)
    with path.open("wb") as file:
        for first in range(0, len(cells), piece):
            who, when = np.divmod(cells[first : first + piece], OCCASIONS)
            state = polars.Series(list("0ABC")).gather(codes[who, when])
            frame = polars.DataFrame({"id": _tags(who), "occasion": when + 1, "state": state})
            frame.write_csv(file, include_header=first == 0)


def captures(bench: Bench) -> Iterator[Row]:
    small, large = bench.folder / "captures.csv", bench.folder / "more_captures.csv"
    _write_captures(small, bench.size(1e7))

    def by_hand() -> list[tuple[int, int]]:
        with duckdb.connect() as connection:
            return connection.execute(BY_HAND, [str(small)]).fetchall()

    agree(fastms.count(small).n_caught, sum(n for _, n in by_hand()), 0)
    ours, theirs = race(partial(fastms.count, small), by_hand, rounds=5)
    yield Row("a row per capture to counts, 1e7 rows", ours, "a DuckDB query", theirs, slower=1.5)
    _write_captures(large, bench.size(3e7))
    _, more, megabytes = in_a_process(large)
    yield Row("the same, 3e7 rows", more, "1e7 rows", ours, slower=4)
    yield Row("its peak memory", megabytes, "the allowance", 1500, slower=1, unit="MB")
    large.unlink()


def wide(bench: Bench) -> Iterator[Row]:
    polars, path = polars_or_skip(), bench.folder / "wide.csv"
    codes = many_rows(bench.size(5e6), OCCASIONS, STATES)
    columns = {f"t{t + 1}": codes[:, t] for t in range(OCCASIONS)}
    columns["sex"] = polars.Series(["F", "M"]).gather(
        np.random.default_rng(1).integers(2, size=len(codes))
    )
    polars.DataFrame({"id": _tags(np.arange(len(codes)))} | columns).write_csv(path)

    def grouped() -> object:
        return polars.read_csv(path).group_by(list(columns)).len()

    fit = partial(fastms.fit, path, fastms.Model(by="sex"))
    agree(fit().n_caught, grouped()["len"].sum(), 0)
    ours, theirs = race(fit, grouped, rounds=5)
    yield Row(
        "a wide file to a fit by sex, 5e6 rows", ours, "polars, to read and group", theirs, slower=2
    )
