"""What a container can do to a table. Each table here is large enough to go its own way."""

import datetime
import decimal
import gzip
import os
import subprocess
import sys

import numpy as np
import pandas
import polars
import pyarrow
import pyarrow.parquet
import pytest

import fastms

from ..helpers import ROOT, table

SIZES = pytest.mark.parametrize("n", [12, 90_000], ids=["small", "large"])
READERS = pytest.mark.parametrize("reader", [fastms.read, fastms.count])


def wide_rows(n):
    return [f"animal{i},{i % 2},1,{int(i % 3 == 0)}" for i in range(n)]


def totals(data):
    return data.n_caught, data.states, data.caught_by_occasion.tolist()


def expected(n):
    return n, ("1",), [n // 2, n, n // 3]


@SIZES
@READERS
@pytest.mark.parametrize(
    "marks",
    [('"', '"'), ('"', ""), ('"big', 'tail 5"'), ('"two\nlines, or so"', '"a ""b"""')],
    ids=["two dittos", "one ditto", "stray", "true quotations"],
)
def test_stray_quotation_marks_swallow_no_rows(write, reader, n, marks):
    notes = ["wet"] * n
    notes[n - 8], notes[n - 3] = marks
    rows = (f"{row},{note}" for row, note in zip(wide_rows(n), notes, strict=True))
    assert totals(reader(write("\n".join(["id,t1,t2,t3,notes", *rows])))) == expected(n)


def test_a_ditto_mark_repeats_the_cell_above(write):
    text = 'id,day,state\na,1,A\nb,","\n",2,B\nc,",A\n'
    assert fastms.read(write(text)) == table("A0 1; AB 1; 0A 1")


@SIZES
@READERS
@pytest.mark.parametrize(
    ("header", "again", "end"),
    [
        ('"tag\nnumber",t1,t2,t3', None, ""),
        ("id,t1,t2,t3", "\ufeffid,t1,t2,t3", ""),
        ('"id","t1","t2","t3"', '\ufeff"id","t1","t2","t3"', ""),
        (",t1,t2,t3", ",t1,t2,t3", ""),
        ("id,t1,t2,t3", None, "\r\n\x1a"),
        ("id,t1,t2,t3", None, "\x1a"),
    ],
)
def test_headers_and_ends(write, reader, n, header, again, end):
    rows = wide_rows(n)
    rows[n - 4 : n - 4] = [again] if again else []
    assert totals(reader(write("\n".join([header, *rows]) + end))) == expected(n)


def test_a_stream_of_histories_may_end_as_in_dos(write):
    assert fastms.count(write("ch\n" + "101\n" * 700_000 + "\x1a")).n_caught == 700_000


def test_a_line_break_in_the_middle_of_a_header(write):
    text = 'tag,night,"mass\n(g)",by,notes\nA,1,20,JS,x\nA,2,21,JS,x\nB,2,22,JS,x\n'
    assert fastms.read(write(text)) == table("11 1; 01 1")


def test_a_long_cell(write):
    assert fastms.read(write(f"ch,notes\n101,{'x' * 200_000}\n011,\n")) == table("101 1; 011 1")


def wide_frame(n):
    i = np.arange(n)
    return pandas.DataFrame({"id": i.astype(str), "t1": i % 2, "t2": 1, "t3": (i % 3 == 0) * 1})


@READERS
@pytest.mark.parametrize("n", [12, 30_000])
def test_a_row_of_totals_in_parquet(tmp_path, reader, n):
    frame = wide_frame(n)
    frame.loc[n] = ["Total", *expected(n)[2]]
    frame.to_parquet(tmp_path / "a")
    data = reader(tmp_path / "a")
    assert totals(data) == expected(n)
    assert data.notes == (f"Dropped 1 row with totals, first on row {n + 1}.",)


@pytest.mark.parametrize("n", [12, 300_000])
def test_a_frame_with_intervals_and_dates_as_headers(n):
    frame = wide_frame(n).assign(size=pandas.cut(np.arange(n), 3), gap=pandas.Period("2020-01"))
    frame.columns = [
        "id",
        *pandas.to_datetime(["2020-05-01", "2020-05-02", "2020-05-04"]),
        0.5,
        "x",
    ]
    counts = fastms.count(frame)
    assert (totals(counts), counts.intervals) == (expected(n), (1, 2))


@pytest.mark.parametrize("n", [6, 30_000])
def test_long_decimal_ids_keep_their_digits(tmp_path, n):
    ids = [decimal.Decimal(9_820_004_100_000_001 + i // 2) for i in range(n)]
    columns = {"id": pyarrow.array(ids, pyarrow.decimal128(20, 2)), "night": [1, 2] * (n // 2)}
    pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "a")
    for data in (tmp_path / "a", pyarrow.table(columns)):
        assert fastms.count(data) == fastms.count(table(f"11 {n // 2}"))


def evenings(zone, n=1):
    """Two evenings, each of which spans midnight in Greenwich."""
    times = ["2021-05-13 16:30", "2021-05-13 23:30", "2021-05-14 16:30"] * n
    ids = [f"{x}{i}" for i in range(n) for x in "abb"]
    return pandas.DataFrame({"id": ids, "date": pandas.to_datetime(times).tz_localize(zone)})


@pytest.mark.skipif(os.name != "posix", reason="sets the machine's zone by TZ")
def test_timestamps_are_dated_in_their_own_zone(tmp_path):
    evenings("America/Los_Angeles").to_parquet(tmp_path / "named")
    evenings(datetime.timezone(datetime.timedelta(hours=-7)), 9000).to_parquet(tmp_path / "offset")
    polars.from_pandas(evenings("America/Los_Angeles")).write_parquet(tmp_path / "polars")
    code = (
        "import sys, fastms; sys.modules['pyarrow'] = None\n"
        "print([fastms.count(x).caught_by_occasion.tolist() for x in sys.argv[1:]])"
    )
    command = [sys.executable, "-c", code, *(tmp_path / x for x in ("named", "offset", "polars"))]
    printed = subprocess.check_output(command, cwd=ROOT, env=os.environ | {"TZ": "Asia/Tokyo"})
    assert printed.decode().strip() == "[[2, 1], [18000, 9000], [2, 1]]"


def test_so_are_those_of_a_frame(any_size):
    frame = evenings("America/Los_Angeles", 2)
    for data in (frame, polars.from_pandas(frame), pyarrow.Table.from_pandas(frame)):
        assert fastms.count(data).caught_by_occasion.tolist() == [4, 2]


def test_parts_are_in_the_order_of_their_numbers(tmp_path):
    for k, state in ((2, "A"), (10, "B")):
        part = pandas.DataFrame({"id": "a", "night": [1, 2], "state": state})
        part.to_parquet(tmp_path / f"part.{k}.parquet")
    for source in (tmp_path, tmp_path / "*.parquet"):
        assert fastms.read(source, clash="last") == table("BB 1")


@pytest.mark.parametrize("start", [b"X\n\0\0\0\3\0\4\3\0", b"RDX3\nX\n\0\0\0\3"])
def test_a_file_of_rs_is_named(write, start):
    with pytest.raises(fastms.InputError, match="R's.*write.csv"):
        fastms.count(write(gzip.compress(start + bytes(50))))
