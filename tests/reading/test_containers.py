"""What a container can do to a table. Each table here is large enough to go its own way."""

import datetime
import decimal
import gzip
import os
import subprocess
import sys
import zipfile

import duckdb
import numpy as np
import openpyxl
import openpyxl.chart
import pandas
import polars
import pyarrow
import pyarrow.parquet
import pytest

import fastms
from fastms._reading.containers.database import database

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
    frame = evenings("America/Los_Angeles")
    frame.to_parquet(tmp_path / "named")
    polars.from_pandas(frame).write_parquet(tmp_path / "polars")
    frame["date"] = frame["date"].dt.as_unit("ns")
    frame.to_parquet(tmp_path / "nanoseconds")
    frame.to_parquet(tmp_path / "int96", use_deprecated_int96_timestamps=True)
    table = pyarrow.Table.from_pandas(frame)
    with pyarrow.parquet.ParquetWriter(tmp_path / "fast", table.schema, store_schema=False) as out:
        out.write_table(table)  # as fastparquet does, with the zone under this key alone
        out.add_key_value_metadata({"pandas": table.schema.metadata[b"pandas"]})
    paths = list(tmp_path.iterdir())
    evenings(datetime.timezone(datetime.timedelta(hours=-7)), 9000).to_parquet(tmp_path / "offset")
    code = "import sys, fastms; print([fastms.count(x).occasion_labels for x in sys.argv[1:]])"
    command = [sys.executable, "-c", code, *paths, tmp_path / "offset"]
    printed = subprocess.check_output(command, cwd=ROOT, env=os.environ | {"TZ": "Asia/Tokyo"})
    assert printed.decode().strip() == str([fastms.count(frame).occasion_labels] * 6)


def test_a_zone_is_never_guessed_for_want_of_pyarrow(tmp_path, monkeypatch):
    evenings("America/Los_Angeles").to_parquet(tmp_path / "named")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ImportError, match="pip install pyarrow"):
        fastms.count(tmp_path / "named")


def test_a_chart_sheet_hides_no_error_cell(tmp_path):
    book = openpyxl.Workbook()
    for row in [["id", "t1", "t2", "t3"], ["a", 1, "#N/A", 1], ["b", 0, 1, 1]]:
        book.active.append(row)
    book.create_chartsheet("Chart1", 0).add_chart(openpyxl.chart.BarChart())
    book.save(saved := tmp_path / "saved.xlsx")
    with zipfile.ZipFile(saved) as given, zipfile.ZipFile(tmp_path / "x.xlsx", "w") as out:
        for name in sorted(given.namelist()):  # the chart's sheet1.xml comes first
            out.writestr(name, given.read(name))
    with pytest.raises(fastms.InputError, match="#N/A in cell C2"):
        fastms.read(tmp_path / "x.xlsx")


def ods(path, rows):
    """Each cell is its text; or its attributes and its text."""

    def cell(x):
        attributes, text = x if isinstance(x, tuple) else ("", x)
        if text is None:
            return f"<table:covered-table-cell {attributes}/>"
        start = f'<table:table-cell office:value-type="string" {attributes}>'
        return f"{start}<text:p>{text}</text:p></table:table-cell>"

    spaces = " ".join(f'xmlns:{x}="urn:{x}"' for x in ("office", "table", "text", "calcext"))
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path, "w") as out:
        out.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        out.writestr("META-INF/manifest.xml", "<manifest/>")
        out.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="S">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return path


def test_an_open_document_sheet_is_read_as_a_workbook_is(tmp_path):
    path, merged = tmp_path / "x.ods", ('table:number-rows-spanned="2"', "a")
    rows = [["id", "occasion"], [merged, "1"], [("", None), "2"], ["b", "2"]]
    assert fastms.read(ods(path, rows)) == table("11 1; 01 1")
    with pytest.raises(fastms.InputError, match="#N/A in cell B5"):
        fastms.read(ods(path, [*rows, ["c", ('calcext:value-type="error"', "#N/A")]]))
    with pytest.raises(fastms.InputError, match="far from the rest"):
        fastms.read(ods(path, [*rows, [('table:number-columns-repeated="9000000"', None), "x"]]))


def test_duckdb_takes_no_more_memory_than_it_finds_safe():
    ask = "SELECT current_setting('memory_limit')"
    with database([], 10_000) as ours:
        limits = [x.execute(ask).fetchone()[0].split() for x in (ours.connection, duckdb.connect())]
    assert limits[0][1] == limits[1][1]
    assert float(limits[0][0]) <= float(limits[1][0])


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
