"""DuckDB's way through a table gives what the way of a small table does."""

import gzip
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import dask.dataframe
import duckdb
import numpy as np
import pandas
import polars
import pyarrow
import pytest

import fastms
from fastms._reading import sources
from fastms._reading.containers import database, relations

from .. import naive
from ..helpers import ROOT, table

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals and odd file names")


def tables(seed):
    """Some histories, and each layout of them with its rows shuffled."""
    rng = np.random.default_rng(seed)
    T, R, n = rng.integers(3, 30), rng.integers(1, 5), 300
    codes = rng.integers(1, R + 1, (n, T)) * (rng.random((n, T)) < 0.3)
    codes[np.arange(n), np.arange(n) % T] = np.arange(n) % R + 1
    labels, ids = np.array(list("0ABCD"))[codes], np.array([f"{i:03}E{i % 7}" for i in range(n)])
    who, t = np.nonzero(codes)
    days = pandas.to_datetime("2020-12-20") + pandas.to_timedelta(t, "D")
    frames = {
        "history": {"id": ids, "ch": list(map("".join, labels))},
        "wide": {"id": ids} | {f"t{t + 1}": labels[:, t] for t in range(T)},
        "long": {"tag": ids[who], "occasion": t + 1, "state": labels[who, t]},
        "dated": {"state": labels[who, t], "date": days, "tag": ids[who]},
    }
    shuffled = {k: pandas.DataFrame(x).sample(frac=1, random_state=seed) for k, x in frames.items()}
    return naive.counts(codes, R), {k: x.reset_index(drop=True) for k, x in shuffled.items()}


def containers(frame, folder):
    text = frame.to_csv(index=False)
    files = {
        "plain": text.encode(),
        "zipped": gzip.compress(text.replace(",", ";").replace("\n", "\r\n").encode("utf-16")),
        "untidy": (
            "Our survey\n\n" + text[:2000] + text[2000:].replace("\n", "\n# checked\n\n", 2)
        ).encode(),
        "spaced": text.replace(",", " ").encode(),
    }
    for name, content in files.items():
        (folder / name).write_bytes(content)
    frame.to_parquet(folder / "parquet")
    frame.to_excel(folder / "book.xlsx", index=False)
    (folder / "parts").mkdir(exist_ok=True)
    for i in range(3):
        frame[i::3].to_parquet(folder / "parts" / f"{i}.parquet")
    (folder / "parts" / "_SUCCESS").touch()
    yield from (
        folder / name for name in (*files, "parquet", "book.xlsx", "parts", "parts/*.parquet")
    )
    yield from (frame, polars.from_pandas(frame), pyarrow.Table.from_pandas(frame))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", ["small", "large"])
def test_every_layout_in_every_container_gives_the_same_counts(tmp_path, request, seed, size):
    queries = request.getfixturevalue("large") if size == "large" else None
    expected, frames = tables(seed)
    for layout, frame in frames.items():
        ways = [dask.dataframe.from_pandas(frame, npartitions=seed + 2)]
        for data in containers(frame, tmp_path):
            ways += [data, fastms.read(data)] if seed == 0 else [data]
        for data in ways:
            counts = fastms.count(data)
            for ours, theirs in zip(
                (counts.z, counts.n, counts.v, counts.f), expected, strict=True
            ):
                np.testing.assert_array_equal(ours, theirs, f"{layout} in {data}")
    assert queries is None or any("bit_or" in sql for sql in queries)


def field_book():
    rng = np.random.default_rng(1)
    rows = [
        [
            f"v{i}",
            f"{2020 + k}-05-0{t + 1} {rng.integers(10, 20)}:00",
            2020 + k,
            "AB"[rng.integers(2)],
            "fm"[i % 2],
            "ok",
            "",
        ]
        for i in range(150)
        for k in range(2)
        for t in range(3)
        if rng.random() < 0.4
    ]
    last = {row[0]: row for row in rows}
    for i, row in enumerate(last.values()):
        row[5] = "dead" if i % 9 == 0 else "ok"
        if i % 10 == 1:
            row[0], row[6] = f"new{i}", row[0]
    rows += [
        ["", *rows[0][1:]],
        ["NA", *rows[1][1:]],
        [f" {rows[2][0]} ", *rows[2][1:]],
        ["V7", *rows[3][1:]],
    ]
    rows += [
        ["é 1", *rows[4][1:]],
        ["e\u0301  1", *rows[5][1:]],
        ["q", "", *rows[6][2:]],
        ["r", *rows[7][1:4], "", "ok", ""],
    ]
    header = ["id", "date", "year", "state", "sex", "fate", "old"]
    return pandas.DataFrame(rows, columns=header).sample(frac=1, random_state=1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"lost": {"fate": "dead"}, "former_id": "old", "period": "year"},
        {"where": {"sex": "f"}, "periods": [3, 3]},
        {"by": "sex", "every": "2d", "period": "year", "clash": "unknown"},
        {"every": "30d", "clash": "first"},
        {"every": "30d", "clash": "last", "state": "none"},
    ],
    ids=str,
)
def test_options_mean_the_same_at_any_size(write, request, options):
    frame, options = field_book(), options | {"missing": "drop"}
    path = write(frame.to_csv(index=False))
    expected = fastms.read(path, **options)
    request.getfixturevalue("large")
    whole = fastms.read(path, **options)
    assert (whole, whole.notes, whole.reading) == (expected, expected.notes, expected.reading)
    assert {k: list(x) for k, x in whole.covariates.items()} == {
        k: list(x) for k, x in expected.covariates.items()
    }
    merged = fastms.count(path, **options)
    assert [x.split(", first")[0].rstrip(".") for x in merged.notes] == [
        x.split(", first")[0].rstrip(".") for x in expected.notes
    ]
    for counts in (
        merged,
        *(
            fastms.count(
                dask.dataframe.from_pandas(frame.reset_index(drop=True), npartitions=n), **options
            )
            for n in (1, 7)
        ),
    ):
        assert counts == fastms.count(expected)
        assert (counts.n_lost, counts.periods, counts.intervals) == (
            expected.n_lost,
            expected.periods,
            expected.intervals,
        )


def test_a_fit_by_group_from_merged_rows(write, request):
    wide = tables(1)[1]["wide"].assign(sex=["f", "m", "m"] * 100).iloc[:, [0, 1, 2, 3, -1]]
    path, model = write(wide.to_csv(index=False)), fastms.Model("~ sex", by="sex")
    expected = fastms.fit(path, model)
    queries = request.getfixturevalue("large")
    fit = fastms.fit(path, model)
    assert (fit.loglik, fit.to_dict()["notes"]) == (
        pytest.approx(expected.loglik),
        expected.to_dict()["notes"],
    )
    assert not any("every_row" in sql for sql in queries)


@pytest.mark.parametrize("above", ["", "\n\n"])
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ("b,,A", "has no occasion"),
        ("b,1", "has 2 cells"),
        ("a0,1,B", "'a0' is in two states"),
        ("1.2E+11,1,A", "digits"),
    ],
)
def test_an_error_in_a_large_file_names_its_line(write, large, above, bad, message):
    rows = [f"a{i // 2},{i % 2 + 1},A" for i in range(30_000)]
    rows[29_000] = above + bad
    with pytest.raises(fastms.InputError, match=rf"Line {29_002 + len(above)}\b.*{message}"):
        fastms.count(write("\n".join(["id,occasion,state", *rows])))


def test_the_meaning_of_a_cell_does_not_depend_on_the_partitions(large):
    # Alone, the first rows would make Y a state, and NA a miss.
    answers = pandas.DataFrame({"t1": ["Y"] * 80 + ["N"] * 20, "t2": "Y"})
    gaps = pandas.DataFrame({"t1": ["A"] * 100, "t2": "NA", "t3": ["A"] * 80 + ["0"] * 20})
    for frame in (answers, gaps):
        for n in (1, 5):
            assert fastms.count(dask.dataframe.from_pandas(frame, npartitions=n)) == fastms.count(
                frame
            )


def test_the_encoding_is_decided_once(write):
    # On its own, the last line would be valid UTF-8.
    content = "ch\né0\n".encode("cp1252") + b"01\n" * 1_500_000 + "0é\n".encode()
    with pytest.raises(fastms.InputError, match="Line 1500003"):
        fastms.count(write(content))
    late = fastms.count(write(b"ch\n" + b"01\n" * 1_500_000 + "é0\n".encode("cp1252")))
    assert (len(late.states), late.n_caught, "`encoding`" in late.notes[0]) == (2, 1_500_001, True)


@posix
def test_names_and_values_stay_text(tmp_path, large):
    sneaky = "x'); DROP TABLE kinds; -- $path \"{}"
    frame = pandas.DataFrame(
        {sneaky: [f"{sneaky}{i // 2}" for i in range(200)], "day": [1, 2] * 100, "$first": sneaky}
    )
    for name in ("a[1]*.csv", "http:b.csv.gz"):
        frame.to_csv(tmp_path / name, index=False, compression=None)
        (tmp_path / "a1.csv").write_text("ch\n10\n")
        counts = fastms.count(tmp_path / name, id=sneaky, where={"$first": sneaky})
        assert counts == fastms.count(table("11 100"))
    assert not any("DROP" in sql or str(tmp_path) in sql for sql in large)
    (tmp_path / "a2.csv").write_text("ch\n01\n")
    assert fastms.count(tmp_path / "a?.csv") == fastms.count(table("10 1; 01 1"))


def test_the_database_is_closed_to_all_else_and_leaves_nothing(tmp_path, monkeypatch, write):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    other = write("1\n")
    with database.database([], threads=3) as db:
        settings = dict(db.run("SELECT name, value FROM duckdb_settings()").fetchall())
        with pytest.raises(duckdb.PermissionException):
            db.run("FROM read_csv($path)", path=str(other))
    closed = "autoinstall_known_extensions", "autoload_known_extensions", "enable_external_access"
    assert [settings[name] for name in (*closed, "threads")] == ["false"] * 3 + ["3"]
    assert settings["temp_directory"].startswith(str(db.folder))
    assert list(tmp_path.iterdir()) == [other]


def caught(path):
    return fastms.count(path).n_caught


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_it_works_after_a_fork(write, large):
    path = write(tables(0)[1]["long"].to_csv(index=False))
    assert caught(path) == 300
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert pool.submit(caught, path).result(timeout=100) == 300


@posix
def test_ctrl_c_stops_a_query(tmp_path):
    code = (
        "from fastms._reading.containers.database import database\n"
        "with database([], 2) as db: print(flush=True); db.run('SELECT max(hash(range)) FROM "
        "range(10000000000000)').fetchall()"
    )
    settings = {
        "stdout": subprocess.PIPE,
        "stderr": subprocess.PIPE,
        "env": os.environ | {"TMPDIR": str(tmp_path)},
    }
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, **settings) as child:
        try:
            child.stdout.readline()
            time.sleep(0.5)
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=20)[1]
        finally:
            child.kill()
    assert not list(tmp_path.iterdir())


def test_a_large_frame_that_duckdb_refuses_is_read_like_a_small_one(monkeypatch):
    frame = pandas.DataFrame({"ch": ["110", "011", "101"], "impedance": [1j, 2j, 3j]})
    expected = fastms.count(frame[["ch"]])
    monkeypatch.setattr(sources, "SMALL_FRAME", 0)
    assert fastms.count(frame) == expected
    with database.database([], 1) as db, pytest.raises(database.UnreadableError):
        relations.frame(db, frame, list(frame))
