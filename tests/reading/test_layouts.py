import datetime
import gzip
import io

import numpy as np
import openpyxl
import pandas
import polars
import pyarrow
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastms

from ..helpers import random_histories, table
from .advice import said

pytestmark = pytest.mark.usefixtures("any_size")

PLAIN = "0AB 1; A0A 2; B00 1"
LONG = "id,occasion,state\n7,2,A\n7,3,B\n8,1,A\n8,3,A\n9,1,A\n9,3,A\n10,1,B\n"


@pytest.mark.parametrize(
    "content",
    [
        "0AB\nA0A\nA0A\nB00",
        "0AB,1\nA0A,2\nB00,1\n",
        "```csv\nch,freq\n0AB,1\nA0A,2\nB00,1\n```\n",
        "Capture History;COUNT\r\n0AB;1.0\r\n\r\nA0A;2\r\n;\r\nB00;1\r\nBBB;0\r\n",
        "ch\tfreq\r0AB\t1\rA0A\t2\rB00\t1\r",
        '"","ch","freq"\n"1","0AB",1\n"2","A0A",2\n"3","B00",1\n',
        '"ch" "freq"\n"1" "0AB" 1\n"2" "A0A" 2\n"3" "B00" 1\n',
        "Newts of 2013, east ponds\n\nid,ch,freq\n1,0AB,1\n2,A0A,2\n3,B00,1\n",
        "Newt survey,,\nid,ch,freq\n#1,0AB,1\n#2,A0A,2\n# checked\n#3,B00,1\n",
        "sep=;\nch;freq\n0AB;1\nA0A;2\nB00;1\n",
        'ch,freq\n"0,A,B",1\n"A,0,A",2\n"B,0,0",1\n',
        "ch,freq\n0 A B,1\nA 0 A,2\nB 0 0,1\n",
        "encounters\n0AB\nA0A\nA0A\nB00\n",
        "id,1,2,3,count\na,0,A,B,1\nb,A,,A,2\nc,B,0,0,1\n",
        "t10,t2,t9,freq\nB,0,A,1\nA,A,0,2\n0,B,0,1\n",
        "tag,30/1/2020,2/2/2020,1/3/2020,,\n1,NA,A,B,,\n2,A,NA,A,,\n3,A,NA,A,,\n4,B,NA,NA,,\n",
        "\ufeff0;A;B\nA;0;A\nA;0;A\nB;0;0\n",
        "0 A B\nA 0 A\nA 0 A\nB 0 0\n",
        LONG,
        LONG + "unmarked,1,A\nUnmarked,2,A\n?,3,B\n",
        "ch\n0AB\nA0A\nch\nA0A\nB00\n",
        "#,t1,t2,t3\n1,0,A,B\n2,A,0,A\n3,A,0,A\n4,B,0,0\n",
        "Who,Visits,,\nid,t1,t2,t3\n1,0,A,B\n2,A,0,A\n3,A,0,A\n4,B,0,0\nTotal,3,1,3\n",
        "id,date,state\n7,43950,A\n7,43971,B\n8,43935,A\n8,43971,A\n9,43935,A\n9,43971,A\n1,43935,B",
        LONG + "NA,2,A\n,1,B\n 7 ,2,A\n",
        "Tag,Date,Pond\n042E25,2 May 2020,A\n042E25,1 Jun 2020,B\n42E25,9 Apr 2020,B\n"
        "x,9 Apr 2020,A\nx,1 Jun 2020,A\ny,9 Apr 2020,A\ny,1 Jun 2020,A\n",
        "/* 3 occasions;\n 1 2 3; */ 0AB 1;\n/*x*/A0A/*y*/ 2 ;\nBBB 0; B00\t1",
        "H: S:\n0AB 1\nA0A 2\nB00 1\n",
        "H:a H: H: S: $COV:sex\n/* sites */\n0 A B 1 f\nA 0 A 2 m\nB 0 0 1 f\n",
        "ch,freq\n0AB,1\nA0A,2\nB00,1\n".encode("utf-16"),
        "ch,freq\n0AB,1\nA0A,2\nB00,1\n".encode("utf-16-le"),
        "ch,freq,lieu\n0AB,1,forêt\nA0A,2,pré\nB00,1,pré\n".encode("cp1252"),
        gzip.compress(LONG.encode(), mtime=0),
    ],
)
def test_an_ordinary_file_reads_like_a_clean_one(write, content):
    assert fastms.read(write(content)) == table(PLAIN)
    assert fastms.count(write(content)) == fastms.count(table(PLAIN))


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        (
            "ch\n101\n11\n1\n",
            "Line 3.*leading zeros.*`occasions`",
            {"occasions": 3},
            "101 1; 011 1; 001 1",
        ),
        ("110 1 2;\n011 0 1;\n", "Line 1.*`groups`", {"groups": 2}, "110 3; 011 1"),
        ("110 1 -1;\n011 2 0;\n", "`groups`", {"groups": 1}, "110 1; 011 2"),
        ("id,occasion,state\n1,1,A\n1,1,B\n1,2,A\n", "Line 3.*`clash`", {"clash": "last"}, "BA 1"),
        (
            "id,date\n1,1/2/2020\n2,2/1/2020\n3,2/1/2020\n",
            "`date_order`",
            {"date_order": "dmy"},
            "01 1; 10 2",
        ),
        (
            "id,date,survey\n1,2020-01-01,1\n2,2020-01-09,3\n",
            "`occasion`",
            {"occasion": "Survey"},
            "100 1; 001 1",
        ),
        (
            "id,occasion\n1,May\n2,Apr\n",
            "Line 2.*`occasions`",
            {"occasions": "Apr,May"},
            "01 1; 10 1",
        ),
        ("1,2,3\n1,0,2\n3,0,0\n", "Line 1.*`header`", {"header": False}, "123 1; 102 1; 300 1"),
        ("mon,tue\n1,0\n1,1\n", '`format` "wide"', {"format": "wide"}, "10 1; 11 1"),
        ("ch\n1*0\n110\n", r"Line 2: unknown symbol '\*'", {"states": "1,*"}, None),
        ("id,occasion,state\n1,1,A\n1,2,\n", "Line 3.*`unknown`", {"unknown": "U"}, None),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    write, content, message, options, expected
):
    with pytest.raises(fastms.InputError, match=message):
        fastms.read(write(content))
    histories = fastms.read(write(content), **options)
    assert histories == table(expected) if expected else histories.n_captures in (2, 4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("ch,freq\n", "empty"),
        ("ch\n000\n", "Nobody was caught"),
        ("ch\n1\n1\n", "one occasion"),
        ("ch\n0101\n011\n0110\n", "Line 3.*3 occasions"),
        ("011\n0101\n0110\n", "Line 1.*3 occasions"),
        ("ch,freq\n01,1\n11,1.5\n", "Line 3.*'1.5'"),
        ("ch,freq\n01,1\n11,\n", "Line 3.*count"),
        ("ch,freq\n01,1\n11\n10,1\n", "Line 3 has 1 cell"),
        ("ch,freq\n01,1\n,4\n", "Line 3 has no history"),
        ("ch,freq\n01,1e30\n", "count"),
        ("ch\n101000000000\n1.01E+11\n", "Line 3.*digits are lost"),
        ("1.1 1;\n110 1;\n", "Line 2.*leaves N undefined"),
        ("t1,t2,t3\n1,0,1\n1,NA,0\n", "Line 3.*leaves N undefined"),
        ("101 1;\n110 1\n011 1;\n100 1;\n", "Line 2"),
        ("101 1;\n/* open\n110 1;\n", "Line 2.*never closes"),
        ('ch,note\n101,"open\n110,x\n011,y\n', "Line 2.*never closes"),
        ("t1,t2,t3 (rain)\n1,0,1\n0,1,0\n", r"'t3 \(rain\)'.*`occasions`"),
        ("t1,t2\n1,0\n1,1\n1,1\n1,1\n4,3\n", "Line 6.*totals"),
        ("t1,t2\n1,0\n#REF!,1\n", "Line 3.*spreadsheet error"),
        ("ch\n0101,12\n1100,31\n0110,20\n", "Line 2 has 2 cells"),
        ("0,1,1,12\n1,0,0,30\n1,0,0,7\n", "Column 4"),
        ("id,occasion,state\n1,1,0\n1,2,1\n", "Line 2.*reserved"),
        ("session,id,occasion,trap\ns,1,-1,a\ns,1,2,a\n", "Line 2.*caught again"),
        ("id,occasion\n1,1\n2,900000\n", "limit"),
        ("id,occasion\n9.0E+14,1\n2,2\n", "digits are lost"),
        (
            "id,occasion,state\n" + "".join(f"{i},{i % 2},s{i}\n" for i in range(300)),
            "300 distinct states",
        ),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x00\x00\x01\x00\x08\x06", "binary"),
        (gzip.compress(b"ch\n" + b"01\n" * 99, mtime=0)[:-9], "damaged"),
        (b"PK\x03\x04 no workbook", "damaged"),
        (b"PAR1 no table", "damaged"),
    ],
    ids=lambda x: repr(x)[:30],
)
@pytest.mark.parametrize("reader", [fastms.read, fastms.count])
def test_a_bad_file_gets_a_message(write, reader, content, message):
    with pytest.raises(fastms.InputError, match=message):
        reader(write(content))


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("ch,freq\n11,1\n00,4\n", "Dropped 4 individuals"),
        ("t1,t2,Number\n1,0,20\n1,1,30\n", "`freq`"),
        ("ch,No. of animals\n10,20\n11,30\n", "`freq`"),
        ("t1,t2\n" + "hit,miss\nmiss,hit\n" * 4, "`missed`"),
        ("ch\nAU\n", "`unknown`"),
        ("ch\naA\n", "spelled alike"),
        ("id,t1,t2\nA,south,south.\nB,0,south\n", "'south.' for 'south'"),
        ("ch\n101\n", "`unsampled`"),
        ("id,t1,t2\n1,1,0\n1,0,1\n", "more than one row"),
        ("id,occasion\n90 1,1\n901,2\n", "spelled alike"),
        ("id,occasion\n1,1\nNA,2\n2,2\n", "blank or NA id, first on line 3"),
    ],
)
def test_a_doubt_is_a_question_or_has_a_note(write, content, note):
    assert note in (said(write(content)) or " ".join(fastms.read(write(content)).notes))


def test_an_accent_is_one_state_however_it_is_composed(write):
    assert fastms.read(write("t1,t2\npr\u00e9,pre\u0301\n")).states == ("pr\u00e9",)


@pytest.mark.parametrize(
    "content",
    [
        "id,t1,t2\na,Y,N\nb,y,Y\n",
        "id,t1,t2\na,TRUE,FALSE\nb,TRUE,TRUE\n",
        "id;t1;t2\na;1,0;0,0\nb;1,0;1,0\n",
        "id,occasion,caught\na,1,yes\na,2,no\nb,1,yes\nb,2,yes\n",
        "id,occasion,count\na,1,1\na,2,0\nb,1,2\nb,2,1\n",
    ],
)
def test_other_ways_to_write_a_miss(write, content):
    assert fastms.read(write(content)) == table("10 1; 11 1")


def test_dots_losses_gaps_and_groups(write):
    dotted = fastms.read(write("1.1 2;\n0.1 -1;\n1.0 -3;\n"))
    assert (dotted.unsampled, dotted.n_caught, dotted.n_lost, dotted.notes) == ((2,), 6, 4, ())
    secr = fastms.read(
        write("# export\n# Session ID Occasion Detector\nS 1 7 A1\nS 1 -10 A2\nS 2 8 A1\n")
    )
    assert secr == table("1001 -1; 0100 1")
    assert fastms.read(write("id,occasion\n1,2\n1,3\n"), occasions=5) == table("01100 1")
    mice = fastms.read(write("11 1 2 30.5;\n10 0 1 28;\n"), groups=["f", "m"])
    assert {k: list(v) for k, v in mice.covariates.items()} == {
        "cov1": ["30.5", "30.5", "28"],
        "group": ["f", "m", "m"],
    }
    clash = fastms.read(write("id,occasion,state\n1,1,A\n1,1,B\n1,1,A\n1,2,A\n"), clash="unknown")
    assert (clash.unknown, clash.codes.tolist()) == ("?", [[2, 1]])


@pytest.mark.parametrize(
    "columns",
    [
        {"ch": ["012", "101", "200"], "freq": [1, 2, 1]},
        {"t1": [None, 1.0, 2.0], "t2": [1, 0, 0], "t3": [2, 1, None], "count": [1, 2, 1]},
        {
            "id": [7, 7, 8, 8, 9, 9, 10],
            "date": [datetime.date(2020, month, 1) for month in (2, 3, 1, 3, 1, 3, 1)],
            "state": [1, 2, 1, 1, 1, 1, 2],
        },
    ],
)
def test_every_container(tmp_path, columns):
    expected = table("012 1; 101 2; 200 1")
    for frame in (pandas.DataFrame(columns), polars.DataFrame(columns), pyarrow.table(columns)):
        assert fastms.Histories(frame) == expected
    pandas.DataFrame(columns).to_parquet(tmp_path / "a")
    book = openpyxl.Workbook()
    for row in [["Spring survey"], [], list(columns), *zip(*columns.values(), strict=True)]:
        book.active.append([None, *row])
    book.create_sheet("about").append(["Collected in 2020"])
    book["about"].append(["by the pond"])
    book["about"].append(["in light rain"])
    book.save(tmp_path / "b")
    np.save(tmp_path / "c.npy", expected.to_array())
    for name in ("a", "b", "c.npy"):
        assert fastms.read(tmp_path / name) == expected
        assert fastms.count(tmp_path / name) == fastms.count(expected)
    book.copy_worksheet(book.active)
    book.save(tmp_path / "b")
    with pytest.raises(fastms.InputError, match="`sheet`"):
        fastms.read(tmp_path / "b")
    assert fastms.read(tmp_path / "b", sheet="Sheet") == expected


def as_rows(histories, layout, labels):
    """A writer of each layout that shares nothing with the package's own."""
    rows = [[["0", *labels][code] for code in row] for row in histories.to_array()]
    if layout == "long":
        captures = [
            [f"a{i}", str(t + 1), x]
            for i, row in enumerate(rows)
            for t, x in enumerate(row)
            if x != "0"
        ]
        return [["ID", "Occasion", "State"], *captures[::-1]]
    if layout == "wide":
        return [
            ["id", *(f"t{t + 1}" for t in range(len(rows[0])))],
            *([str(i), *row] for i, row in enumerate(rows)),
        ]
    header = {"history": [["ch", "freq"]], "bare": [], "headed": [["H:", "S:"]], "mark": []}[layout]
    return header + [["".join(row), "1;" if layout == "mark" else "1"] for row in rows]


@settings(max_examples=400)
@given(
    st.sampled_from(["history", "bare", "wide", "long", "mark", "headed"]),
    st.sampled_from(["123", "ABC", "xéz"]),
    st.sampled_from([",", ";", "\t", " ", "|"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    st.integers(0, 10**6),
)
def test_any_histories_in_any_layout_read_back_equal(
    tmp_path_factory, layout, labels, separator, end, encoding, seed
):
    rng = np.random.default_rng(seed)
    written = random_histories(
        rng, rng.integers(1, 12), rng.integers(2, 9), rng.integers(1, 4), losses=False
    )
    separator = " " if layout in ("mark", "headed") else separator
    content = end.join(separator.join(row) for row in as_rows(written, layout, labels)).encode(
        encoding
    )
    path = tmp_path_factory.getbasetemp() / "any"
    path.write_bytes(gzip.compress(content) if seed % 5 == 0 else content)
    expected = fastms.Histories(
        [[["0", *labels][code] for code in row] for row in written.to_array()]
    )
    options = {"occasions": written.n_occasions} if layout == "long" else {}
    if encoding == "cp1252":  # a lone accent could be of any script, but the counts stay
        guessed = fastms.read(path, **options)
        assert sorted(fastms.count(guessed).z.ravel()) == sorted(fastms.count(expected).z.ravel())
        options["encoding"] = encoding
    assert fastms.read(path, **options) == expected


@pytest.mark.parametrize("states", [["A", "B"], ["=old pond", 'new, "deep"'], ["-", "+"]])
def test_written_histories_read_back_equal(tmp_path, states):
    covariates = {"@note": ["=1+1", "'=x", "*/ a\nb"], "mass": [-1.5, 2, 3]}
    histories = fastms.Histories(
        [[1, 0, 2], [2, 0, 0], [0, 0, 1]],
        [2, -1, 5],
        states=states,
        unsampled=2,
        covariates=covariates,
    )
    histories.to_csv(tmp_path / "out.csv")
    back = fastms.read(tmp_path / "out.csv", states=states)
    assert back == histories
    assert list(back.covariates["@note"]) == covariates["@note"]
    cells = pandas.read_csv(
        io.StringIO((tmp_path / "out.csv").read_text()), header=None, dtype=str
    ).to_numpy()
    assert not any(cell[0] in "=@+" for cell in cells.ravel())
    if states == ["A", "B"]:
        histories.to_inp(tmp_path / "out.inp")
        assert fastms.read(tmp_path / "out.inp") == histories
    else:
        with pytest.raises(fastms.InputError, match="CSV"):
            histories.to_inp(tmp_path / "out.inp")
