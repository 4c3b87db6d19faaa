"""The options that spare a cleaning script, and the layouts that hold less than histories."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas
import pytest

import fastms
from fastms import Model

from ..helpers import table, two_states

pytestmark = pytest.mark.usefixtures("any_size")


@pytest.mark.parametrize(
    ("content", "said", "options", "expected"),
    [
        (
            "ring,visit,status\nx,1,seen\nx,2,Not Detected\ny,2,seen\n",
            "Dropped 1 row with .Not Detected",
            {"where": {"status": ["seen", "dead"]}},
            "10 1; 01 1",
        ),
        (
            "tag,day,sp\nx,1,vole\nx,2,vole\ny,2,shrew\n",
            "`where`",
            {"where": {"sp": "vole"}},
            "11 1",
        ),
        ("tag,day,died\nx,1,0\nx,2,0\ny,1,1\n", "`lost`", {"lost": {"died": True}}, "11 1; 10 -1"),
        ("ch,end\n110,Killed\n011,ok\n", "`lost`", {"lost": {"end": "Killed"}}, "110 -1; 011 1"),
        (
            "row,ID,animal,day\n" + "".join(f"0,{i},{'ab'[i % 2]},{i // 2}\n" for i in range(4)),
            "`id`",
            {"id": "animal"},
            "11 2",
        ),
        ("id,night\nx,1\nx,-2\ny,3\n", "Line 3.*`occasions`", {"occasions": [1, 3]}, "10 1; 01 1"),
        ("id,night\nx,1\nx,\ny,2\n", "Line 3.*`missing`", {"missing": "drop"}, "10 1; 01 1"),
        (
            "id,date\nx,2020-03-01 11:30 PM\ny,2020-03-02 1:10 AM\ny,2020-03-02T22:00\n",
            "`day_starts`",
            {"day_starts": "12:00"},
            "10 1; 11 1",
        ),
        (
            "band,previous band,day\np,,1\nq,p,2\nr,q,3\ns,,3\n",
            "`former_id`",
            {"former_id": "previous band"},
            "111 1; 001 1",
        ),
        ("id,w1,w2\na,1,2\nb,1,0\nc,3,1\nd,1,1\n", "`state`", {"state": "none"}, "11 3; 10 1"),
        (
            "id,dry,wet,rain1,rain2\na,1,0,12,30\nb,1,1,12,30\n",
            "`occasions`",
            {"occasions": ["dry", "wet"]},
            "10 1; 11 1",
        ),
        (
            "id,school,court,male\na,1,0,1\nb,1,1,0\n",
            "`occasions`",
            {"occasions": ["school", "court"]},
            "10 1; 11 1",
        ),
        (
            "id,date\nx,2020-03-01\ny,2020-03-02\nx,2020-03-03\nx,2020-08-01\n",
            "`periods`",
            {"occasions": ["2020-03-01", "2020-03-02"]},
            "10 1; 01 1",
        ),
    ],
)
def test_a_trap_is_named_with_the_option_that_avoids_it(write, content, said, options, expected):
    try:
        message = " ".join(fastms.read(write(content)).notes)
    except fastms.InputError as error:
        message = str(error)
    assert pandas.Series([message]).str.contains(said).all(), message
    assert fastms.read(write(content), **options) == table(expected)
    assert fastms.count(write(content), **options) == fastms.count(table(expected))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('ch,freq\n10,"1,250"\n11,2 000\n01,1.000.000\n', "10 1250; 11 2000; 01 1000000"),
        ("ch\n'010\n'102\n", "010 1; 102 1"),
        ("id,ch\na,10\nNA,11\n,01\nb,11\n", "10 1; 11 1"),
        ("7 101 1 4\n7 102 1 9\n7 103 2 4\n7 101 -3 2\n", "101 -1; 100 1; 010 1"),
        ("id,seen1,seen2,who1,who2\na,1,0,ann,bo\nb,1,1,bo,bo\n", "10 1; 11 1"),
        ("id,date\na,2 Jan\na,28 Dec\nb,28 Dec\n", "11 1; 10 1"),
        (
            "proc title x;\nproc chmatrix groups=2;\nglabel(1)=f; glabel(2)=m;\n"
            "10 1 2;\n11 0 1;\nproc stop;",
            "10 3; 11 1",
        ),
        ("S: $COV:age H:\n2 young 10\n1 old 11\n", "10 2; 11 1"),
    ],
)
def test_no_option_is_needed(write, content, expected):
    assert fastms.read(write(content)) == table(expected)


def test_dates_give_occasions_and_gaps(write):
    path = write("id,date\na,2021-06-01\nb,2021-06-07\na,2021-06-22\nb,2021-06-29\n")
    assert fastms.read(path, every="1w") == table("10010 1; 10001 1")
    assert fastms.read(path).intervals == pytest.approx([6 / 7, 15 / 7, 1])
    assert "to 2.14 weeks" in repr(fastms.read(path))
    assert fastms.read(path, periods=[2, 2]).intervals == pytest.approx([21.5 / 7])
    assert fastms.read(path, periods=[2, 2], intervals=[0.5]).intervals == (0.5,)
    nights = write("id,date,time\na,2021-06-01,23:00\nb,2021-06-02,2:00\nb,2021-06-02,21:00\n")
    assert fastms.read(nights, day_starts="12:00") == table("10 1; 11 1")
    with pytest.raises(fastms.InputError, match="past midnight"):
        fastms.read(nights)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": [2, 2]}, "add up to 4"),
        ({"periods": [1.5, 1.5]}, "whole number"),
        ({"intervals": [1]}, "1 length for the 2 gaps"),
        ({"intervals": [1, -1]}, "positive"),
        ({"where": {"sex": "x"}}, "holds 'f', 'm'"),
        ({"where": {"age": 1}}, "columns are"),
        ({"where": "sex=f"}, "maps columns"),
        ({"every": "7d"}, "row per capture"),
        ({"every": "often"}, "days or weeks"),
        ({"day_starts": "25:00"}, "time of day"),
        ({"missing": "guess"}, "one of"),
        ({"ordered": "no"}, "True or False"),
    ],
)
def test_a_bad_option_is_named(write, options, message):
    with pytest.raises(fastms.InputError, match=message):
        fastms.count(write("ch,sex\n101,f\n011,m\n"), **options)


def test_groups_that_are_blank_mixed_or_taken_for_states(write):
    path = write("id,day,sex,pond\na,1,f,n\na,2,m,n\nb,1,,s\nb,2,,s\nc,1,m,s\nd,2,f,n\nd,1,f,n\n")
    with pytest.raises(fastms.InputError, match="Line 3: 'a' has both 'f' and 'm'.*`clash`"):
        fastms.fit(path, Model("~ 1", by="sex"))
    with pytest.raises(fastms.InputError, match="line 4.*`missing`"):
        fastms.fit(path, Model("~ 1", by="sex"), clash="last")
    fit = fastms.fit(fastms.read(path, clash="last", missing="drop"), Model("~ 1", by="sex"))
    assert {k: x.n_caught for k, x in fit.groups.items()} == {"f": 1, "m": 2}
    ponds = fastms.fit(fastms.read(path), Model(by="pond"))
    assert (ponds.states, list(ponds.groups)) == (("1",), ["n", "s"])
    assert repr(fastms.fit(path, by="pond").N) == repr(ponds.N)  # its se is NaN


@pytest.mark.parametrize("as_counts", [False, True])
def test_each_period_is_a_closed_population(tmp_path, as_counts):
    codes = two_states(600, 7).to_array()
    data = fastms.Histories(codes, periods=[3, 4], intervals=[2])
    if as_counts:
        fastms.count(data).save(tmp_path / "counts.json")
        data = fastms.count(tmp_path / "counts.json")
        assert (data.periods, data.intervals, data.to_dict()["format"]) == ((3, 4), (2,), 2)
        assert (data + data).periods == (3, 4)
        with pytest.raises(fastms.InputError, match="periods"):
            data + fastms.count(codes)
    fit = fastms.fit(data, Model("~ state * period", "~ period", "~ period"))
    alone = fastms.fit(codes[:, :3]), fastms.fit(codes[:, 3:])
    assert fit.loglik == pytest.approx(sum(x.loglik for x in alone))
    assert [x.estimate for x in fit.groups.values()] == pytest.approx(
        [x.N.estimate for x in alone], rel=1e-5
    )
    assert "2 periods (3, 4)" in str(fit)
    assert not fastms.compare(data).failures


def test_sessions_keep_their_own_occasions(write):
    sets = {
        "dry": fastms.simulate(200, 3, 0.3, seed=1),
        "wet": fastms.simulate(200, 6, 0.3, seed=2),
    }
    rows = [
        f"{k} {i + 1} {t + 1} A1" for k, x in sets.items() for i, t in np.argwhere(x.to_array())
    ]
    path = write("\n".join(rows))
    fit = fastms.fit(path, Model("~ session", by="session"))
    for name, alone in sets.items():
        assert fit.groups[name].estimate == pytest.approx(fastms.fit(alone).N.estimate, rel=1e-5)
    assert fastms.fit(path, Model("~ time", by="session")).n_params == 6 + 2
    with pytest.raises(fastms.ModelError, match="`by` 'session'"):
        fastms.fit(path)


@pytest.mark.parametrize("one", ["1E+00", "1.00e+00", "\uff11", "about 1", "#DIV/0!"])
def test_an_odd_cell_does_not_lose_a_list(write, one):
    path = write(f"gp,school,police,freq\n1,0,0,60\n0,1,0,30\n0,0,1,20\n1,1,0,9\n{one},0,1,7\n")
    if one[0] in "a#":
        with pytest.raises(fastms.InputError, match="'gp' holds 0 and 1"):
            fastms.count(path)
    else:
        assert fastms.count(path).caught_by_occasion.tolist() == [76, 39, 27]


def test_frequencies_beside_remarks(write):
    counts = fastms.count(write("times,freq,remarks\n1,20,\n2,8,wet\n3,1,\n"), occasions=4)
    assert counts.f.tolist() == [20, 8, 1, 0]


def test_lists_have_no_order(write):
    path = write("gp,school,police,n\n1,0,0,60\n0,1,0,30\n0,0,1,20\n1,1,0,9\n1,0,1,7\n1,1,1,2\n")
    assert fastms.read(path).reading["occasions"] == ("gp", "school", "police")
    with pytest.raises(fastms.ModelError, match="no order"):
        fastms.fit(path, "Mb")
    comparison = fastms.compare(path)
    assert ("Mb" in [x.model for x in comparison], comparison.failures) == (False, {})
    assert fastms.fit(path, "Mb", ordered=True).n_params == 3


@pytest.mark.parametrize("model", ["M0", "Mt", "Mb", "Mtb"])
def test_a_table_of_catches_fits_as_its_histories_do(write, tmp_path, model):
    simulated = fastms.simulate(400, 5, 0.3, seed=1)
    freq = simulated.freq * np.where(np.arange(len(simulated.freq)) % 7, 1, -1)
    histories = fastms.Histories(simulated.codes, freq)
    caught, first = histories.caught_by_occasion, fastms.count(histories).z[:, 0]
    last = 4 - histories.codes[:, ::-1].argmax(axis=1)
    released = caught - np.bincount(last, np.maximum(-freq, 0)).astype(int)
    path = write(
        "C,R,released\n"
        + "".join(f"{n},{n - u},{r}\n" for n, u, r in zip(caught, first, released, strict=True))
    )
    fastms.count(path).save(tmp_path / "saved.json")
    expected = fastms.fit(histories, model)
    for data in (
        path,
        tmp_path / "saved.json",
        fastms.Counts.from_catches(caught, caught - first, released),
    ):
        fit = fastms.fit(data, model)
        assert (fit.loglik, fit.N.estimate) == pytest.approx((expected.loglik, expected.N.estimate))


def test_summaries_refuse_what_they_cannot_serve(write):
    catches = fastms.Counts.from_catches([20, 25, 22], [0, 4, 7])
    for attempt in (lambda: catches.n, lambda: fastms.fit(catches, "Mh2"), fastms.fit(catches).gof):
        with pytest.raises(fastms.ModelError, match="catches"):
            attempt()
    assert sorted(x.model for x in fastms.compare(catches)) == ["M0", "Mb", "Mt"]
    with pytest.raises(fastms.InputError, match="occasion 2, 21 are recaptured, but only 20"):
        fastms.Counts.from_catches([20, 25], [0, 21])
    passes = write("reach,run1,run2,run3\nup,50,30,18\ndown,20,9,4\n")
    removals = fastms.read(passes, format="removal")
    assert fastms.count(removals).z[:, 0].tolist() == [70, 39, 22]
    assert (removals.n_lost, [x.model for x in fastms.compare(removals)]) == (131, ["M0"])
    with pytest.raises(fastms.ModelError, match="no recaptures"):
        fastms.fit(removals, "Mt")
    times = write("captures,animals\n2,30\n1,120\n4,2\n")
    assert fastms.read(times, occasions=5) == fastms.Counts.from_frequencies([120, 30, 0, 2, 0])
    with pytest.raises(fastms.InputError, match="4 times on 3"):
        fastms.read(times, occasions=3)


def test_a_series_of_counts():
    histories = pandas.Series(["011", "101", "011"])
    assert fastms.Histories(histories.value_counts()) == table("011 2; 101 1")
    assert fastms.count(histories.value_counts()) == fastms.count(histories)


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def test_workbooks(tmp_path):
    path, book = tmp_path / "book.xlsx", workbook(["id", "day"], ["a", 1], [None, 2], ["b", 2])
    book.active.merge_cells("A2:A3")
    hidden = book.create_sheet("old", 0)
    hidden.append(["ch"])
    hidden.append(["101"])
    hidden.sheet_state, book.active = "hidden", 1
    book.save(path)
    assert fastms.read(path) == table("11 1; 01 1")
    assert fastms.read(path, sheet="old") == table("101 1")
    for broken in ("#REF!", "=B2"):
        workbook(["t1", "t2"], [1, 0], [broken, 1]).save(path)
        with pytest.raises(fastms.InputError, match="cell A3"):
            fastms.read(path)
    workbook(["t1", "t2", "mass"], [1, 0, "#DIV/0!"], [1, 1, 20]).save(path)
    assert list(fastms.read(path).covariates["mass"]) == ["", "20"]
    book = workbook(["t1", "t2"], [1, 0])
    book.active["ZZ900000"] = "x"
    book.save(path)
    with pytest.raises(fastms.InputError, match="ZZ900000"):
        fastms.read(path)


def test_a_workbook_cannot_expand_without_bound(write):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(21 * 10**7))
    with pytest.raises(fastms.InputError, match="expands to 210 MB"):
        fastms.read(write(content.getvalue()))


SEASONS = [
    ("a", "spring", 1, "2024-04-01"),
    ("a", "spring", 2, "2024-04-02"),
    ("a", "summer", 1, "2024-07-01"),
    ("b", "summer", 2, "2024-07-02"),
    ("b", "autumn", 1, "2024-10-01"),
    ("c", "autumn", 2, "2024-10-02"),
]


def test_periods_named_by_words_are_never_put_in_alphabetical_order(write):
    def read(rows, width, **options):
        lines = [
            ",".join(map(str, x[:width])) for x in [("id", "season", "night", "trap date"), *rows]
        ]
        return fastms.read(write("\n".join(lines)), period="season", **options)

    expected, shuffled = (
        fastms.Histories(["111000", "000110", "000001"], periods=[2] * 3),
        SEASONS[::2] + SEASONS[1::2],
    )
    assert read(shuffled, 4) == expected
    assert read(SEASONS, 3) == expected
    assert "order of the rows: spring, summer, autumn" in read(SEASONS, 3).notes[0]
    assert read(shuffled, 3, where={"season": ["spring", "summer", "autumn"]}) == expected
    with pytest.raises(fastms.InputError, match="nothing says in which order"):
        read(shuffled, 3)


def test_every_word_for_a_death_is_named_and_its_case_may_differ(write):
    path = write("id,occasion,fate\na,1,ok\na,2,Dead\nb,1,removed\nc,2,ok\n")
    assert fastms.read(path).n_lost == 2
    assert fastms.read(path, lost={"fate": ["dead", "removed"]}).n_lost == 2
