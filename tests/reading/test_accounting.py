"""A reading is held against its ids and its unused columns, down every path.

Where a message gives advice, the test follows it.
"""

import io
import tracemalloc

import dask.dataframe
import numpy as np
import pandas
import pytest

import fastms
from fastms import Model
from fastms._cli import main
from fastms._reading.containers import relations
from fastms._reading.counting import from_dask, from_streams

from ..helpers import table, two_states
from .advice import advised, said


@pytest.fixture(params=["small", "DuckDB", "Dask"])
def source(request, write, monkeypatch):
    """Turns CSV text into something for `count`."""
    if request.param != "small":
        request.getfixturevalue("large")
        monkeypatch.setattr(relations, "SAMPLE_ROWS", 4)
        monkeypatch.setattr(from_dask, "SAMPLE_ROWS", 4)
    if request.param != "Dask":
        return write

    def spread(text):
        frame = pandas.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
        return dask.dataframe.from_pandas(frame, npartitions=3)

    return spread


def rows(header, *lines):
    return "\n".join([header, *(x if isinstance(x, str) else ",".join(map(str, x)) for x in lines)])


def two_trips(name, labels):
    caught = np.argwhere(np.random.default_rng(1).random((2, 30, 3)) < 0.5)
    text = rows(f"tag,{name},night", *((f"a{i}", labels[k], t + 1) for k, i, t in caught))
    return text, np.bincount(3 * caught[:, 0] + caught[:, 2]).tolist()


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("Jahr", [2020, 2021]),
        ("trapping_session", [1, 2]),
        ("when", ["May", "August"]),
        ("visite", [1, 2]),
    ],
)
def test_repeats_that_another_column_tells_apart(source, name, labels):
    text, caught = two_trips(name, labels)
    message = said(source(text), fastms.count)
    assert repr(name) in message
    counts = fastms.count(source(text), **advised(message, "period"))
    assert (counts.caught_by_occasion.tolist(), counts.doubts) == (caught, ())
    assert said(source(text), fastms.count, period="none") == ""


def test_repeats_with_other_occasions_between_their_dates(source):
    text = two_trips("on", ["2021-05-1", "2021-08-1"])[0].replace("-1,", "-1")
    text = rows("tag,on,night", *(f"{x},{x[-1]}" for x in text.splitlines()[1:]))
    chosen = advised(said(source(text), fastms.count), "occasion")
    assert fastms.count(source(text), **chosen).n_occasions == 6


def test_one_true_repeat_does_not_hide_the_rest(source):
    text = two_trips("block", [1, 2])[0]
    assert "'block'" in said(source(f"{text}\n{text.splitlines()[1]}"), fastms.count)


def test_masses_are_not_years(source):
    lines = [(f"a{i % 9}", i % 4 + 1, 1900 + 7 * i % 200) for i in range(60)]
    assert said(source(rows("tag,night,grams", *lines)), fastms.count) == ""


@pytest.mark.parametrize(("hit", "miss"), [("TRUE", "FALSE"), ("x", ""), ("si", "no")])
@pytest.mark.parametrize("from_first", [False, True])
def test_rows_that_run_on_whether_caught_or_not(source, hit, miss, from_first):
    codes = fastms.simulate(40, 6, 0.5, seed=1).to_array()
    listed = np.argwhere(codes.cumsum(axis=1) >= from_first)
    text = rows(
        "id,night,obs", *((f"a{i}", t + 1, hit if codes[i, t] else miss) for i, t in listed)
    )
    chosen = advised(said(source(text), fastms.count), "where")
    assert fastms.count(source(text), **chosen) == fastms.count(codes)


def test_a_flag_for_recaptures_is_not_one_for_captures(source):
    lines = [(f"a{i}", t, int(t > 1)) for i in range(3) for t in (1, 2, 3)]
    assert said(source(rows("id,night,again", *lines)), fastms.count) == ""


def test_a_stray_number_among_the_occasions(source):
    assert "`unsampled`" in said(source(tagged([("Z9", 124)])), fastms.count)


def test_true_repeats_raise_no_doubt(source):
    rng = np.random.default_rng(2)
    lines = [
        (f"a{i}", t, check, rng.integers(3), 2000 + i % 4, f"2021-05-1{t}", 5 + t // 3)
        for i in range(60)
        for t in range(1, 6)
        for check in ("am", "pm")
        if rng.random() < 0.4
    ]
    text = rows("tag,night,trap session,observer,born,on,mois", *lines)
    assert said(source(text), fastms.count) == ""


def test_hidden_periods_are_named_before_the_clashes_that_they_cause(source):
    header, *lines = two_trips("an", [2020, 2021])[0].splitlines()
    text = rows(f"{header},state", *(f"{x},{'AB'['2020' in x]}" for x in lines))
    assert advised(said(source(text), fastms.count), "period") == {"period": "an"}


@pytest.mark.parametrize("cells", ["1 0 NA 1 0 1", "2 0 0 2 0 2", "yes no  yes no yes"])
def test_a_column_that_says_who_was_caught(source, cells):
    lines = zip("aabbcc", [1, 2] * 3, cells.split(" "), strict=True)
    counts = fastms.count(source(rows("id,night,caught", *lines)))
    assert counts == fastms.count(table("10 1; 01 2"))


@pytest.mark.parametrize(("name", "odd"), [("caught", "?"), ("gefangen", "0")])
def test_such_a_column_with_an_odd_cell_or_name(source, name, odd):
    text = rows(f"id,night,{name}", *zip("aabbcc", [1, 2] * 3, f"10{odd}101", strict=True))
    chosen = advised(said(source(text), fastms.count), "where")
    assert fastms.count(source(text), **chosen) == fastms.count(table("10 1; 01 2"))


def tagged(extra):
    lines = [(f"A{i}", t) for i in range(12) for t in (1, 2, 3) if (i + t) % 3]
    return rows("tag,night", *lines, *extra)


@pytest.mark.parametrize(("tag", "n"), [("sin marca", 3), ("NEW", 2), ("0", 9), ("-999", 8)])
def test_a_placeholder_is_doubted(source, tag, n):
    text = tagged((tag, i % 3 + 1) for i in range(n))
    message = said(source(text), fastms.count)
    counts = fastms.count(source(text), **advised(message, "untagged"))
    assert (counts.n_caught, counts.n_captures, counts.doubts) == (12, 24, ())
    assert fastms.count(source(text), untagged="none").n_caught == 13


@pytest.mark.parametrize("ids", [["no tag"] * 3, ["FACE"] * 2, ["Bob"]])
def test_other_ids_are_not(source, ids):
    assert said(source(tagged((x, t + 1) for t, x in enumerate(ids))), fastms.count) == ""


def test_an_id_in_several_columns(source):
    text = rows(
        "tag,night,species", *["1,1,vole", "1,2,mouse", "2,1,vole", "2,3,vole", "3,3,mouse"]
    )
    chosen = advised(said(source(text), fastms.count, by="species"), "id")
    counts = fastms.count(source(text), by="species", **chosen)
    assert (counts.n_caught, counts.reading["id"]) == (4, ("species", "tag"))


def test_a_tag_that_each_site_uses(source):
    text = rows("tag,night,site", *((i, t, x) for i in (1, 2) for t in (1, 2) for x in "NS"))
    chosen = advised(said(source(text), fastms.count), "id")
    assert fastms.count(source(text), **chosen) == fastms.count(table("11 4"))


def test_former_tags(source):
    def count(*lines, header="tag,was,night", **options):
        return fastms.count(source(rows(header, *lines)), former_id="was", **options)

    sides = count("M1,,1", "M2,,1", "M1,Left,2", "M2,Left,2", "M3,Left,2", ",Left,2")
    assert sides == fastms.count(table("11 2; 01 1"))
    assert count("P1,F1,1", ",F1,2", ",F2,1", "NA,F2,2") == fastms.count(table("11 2"))
    lines = ["7,,1,n", "2,7,2,n", "7,,1,s", "2,,2,s"]
    apart = count(*lines, header="tag,was,night,grid", id=["grid", "tag"])
    assert apart == fastms.count(table("11 1; 10 1; 01 1"))
    flagged = [f"M{i},999,{i % 2 + 1}" for i in range(10)]
    with pytest.raises(fastms.InputError) as refusal:
        count(*flagged)
    assert count(*flagged, **advised(str(refusal.value), "untagged")).n_caught == 10


def test_a_carcass_that_is_reported_again(source):
    lines = ["a,1,alive", "a,2,dead", "a,3,dead", "b,1,alive", "b,3,alive"]
    counts = fastms.count(source(rows("ring,night,status", *lines)), lost={"status": "dead"})
    assert counts == fastms.count(table("110 -1; 101 1"))
    assert "Dropped 1 later report of an animal that was lost." in counts.notes


@pytest.mark.parametrize(
    ("header", "row"),
    [("tag,night", "a{0},{1}"), ("id,t1,t2", "a{0},1,0"), ("ch,id", "10,a{0}")],
)
@pytest.mark.parametrize(
    ("name", "usual", "death"), [("notes", "wet", "Dead, in trap"), ("released", "1", "0")]
)
def test_a_death_in_any_column_is_a_loss_or_a_question(source, header, row, name, usual, death):
    lines = [f'{row.format(i, i % 2 + 1)},"{death if i in (4, 70) else usual}"' for i in range(80)]
    text = rows(f"{header},{name}", *lines)
    message = said(source(text), fastms.count)
    assert bool(message) == (name == "notes")
    assert fastms.count(source(text), **advised(message, "lost") if message else {}).n_lost == 2
    assert fastms.count(source(text), lost="none").n_lost == 0


def test_the_scanner_too_finds_deaths(write, monkeypatch):
    monkeypatch.setattr(from_streams, "BLOCK", 2**16)
    lines = [f"101,{'killed' if i % 40_000 == 5 else 'ok'}" for i in range(120_000)]
    monkeypatch.setattr(from_streams, "LEAST_STREAMED", 0)
    assert fastms.count(write(rows("ch,remarks", *lines))).n_lost == 3


def test_options_may_name_the_id_column(source):
    text = tagged([])
    assert fastms.count(source(text), where={"tag": ["A1", "A2"]}).n_caught == 2
    wide = rows("id,t1,t2", *(f"A{i},1,0" for i in range(6)))
    assert fastms.count(source(wide), lost={"id": "A3"}).n_lost == 1


def test_questions_on_ids_are_the_same_down_every_path(source):
    assert "'A1' and 'a1'" in said(source(tagged([("a1", 1)])), fastms.count)
    wide = rows("id,t1,t2", *(f"A{i % 5},1,{i % 2}" for i in range(6)), "Total,6,3")
    assert "'A0' is on more than one row" in said(source(wide), fastms.count)
    assert fastms.count(source(wide), clash="first") == fastms.count(table("11 3; 10 2"))


def test_interleaved_periods_are_refused_at_any_size(source):
    lines = [(f"a{i}", x, t) for i in range(3) for x in ("wet", "dry") for t in (1, 2)]
    message = said(source(rows("id,trip,night", *lines)), fastms.count, period="trip")
    assert "nothing says in which order" in message


def test_a_question_mark_is_a_state_like_any_other(source):
    text = rows("id,night,state", "a,1,?", "a,1,A", "a,2,A", "b,1,A")
    assert "two states" in said(source(text), fastms.count)


@pytest.mark.usefixtures("any_size")
class TestOtherLayouts:
    def test_an_export_with_flags_is_not_lists(self, write):
        days = ["2022-10-13", "2022-10-14"]
        lines = [(days[i % 2], "01", f"3DD.00A{i // 3}", i % 2, int(i > 4)) for i in range(12)]
        path = write(rows("Scanned,Reader,Code,Flag,Moved", *lines))
        assert fastms.read(path) == table("11 4")

    def test_lists_beside_dates_of_birth_and_a_constant(self, write):
        lines = [(f"19{50 + i}-01-13", "fm"[i % 2], 1, i % 2, int(i % 4 != 1)) for i in range(40)]
        data = fastms.read(write(rows("born,sex,region,clinic,police", *lines)))
        assert data.reading["occasions"] == ("clinic", "police")

    @pytest.mark.parametrize(
        ("name", "cells", "n_lost", "is_asked"),
        [
            ("retmarks", "20 22 28 NA", 20, False),
            ("devueltos", "20 22 28 25", 20, True),
            ("new", "30 27 19 14", 0, False),
            ("traps", "20 20 20 20", 0, False),
        ],
    )
    def test_one_more_column_of_catches(self, write, name, cells, n_lost, is_asked):
        lines = zip([1, 2, 3, 4], [30, 32, 28, 25], [0, 5, 9, 11], cells.split(), strict=True)
        path = write(rows(f"t,caught,recaps,{name}", *lines))
        assert bool(said(path)) == is_asked
        chosen = advised(said(path), "released") if is_asked else {}
        assert fastms.count(path, **chosen).n_lost == n_lost

    def test_a_site_with_fewer_passes(self, write):
        path = write("site,p1,p2,p3\na,40,18,9\nb,30,14,NA\n")
        fit = fastms.fit(path, Model("~ site", by="site"), format="removal")
        alone = fastms.fit(write("p1,p2\n30,14\n", "b"), format="removal")
        assert fit.groups["b"].estimate == pytest.approx(alone.N.estimate, rel=1e-5)

    @pytest.mark.parametrize("label", ["Count:", "Summe", "{} all"])
    def test_subtotals(self, write, label):
        first, second = (label.format(x) for x in "ab")
        lines = ["a,1,0,1", "a,1,1,0", f"{first},2,1,1", "b,0,1,1", "b,0,1,0", f"{second},0,2,1"]
        counts = fastms.count(write(rows("kind,t1,t2,t3", *lines)))
        assert counts == fastms.count(table("101 1; 110 1; 011 1; 010 1"))

    def test_a_title_that_is_also_a_value(self, write):
        text = "Creek,,,\nTag #,Released at,Pass 1,Pass 2\nB0,Creek,0,1\nB1,Brook,1,1\n"
        assert fastms.read(write(text)) == table("01 1; 11 1")

    @pytest.mark.parametrize("options", [{}, {"format": "wide"}])
    def test_a_last_column_of_counts_without_a_header(self, write, options):
        assert fastms.read(write("0 1 12\n1 0 15\n1 1 4\n"), **options) == table(
            "01 12; 10 15; 11 4"
        )

    def test_two_hundred_sites_are_groups(self, write):
        lines = [(f"a{i}", t, f"s{i % 200}") for i in range(800) for t in (1, 2) if i // 200 != t]
        fit = fastms.fit(write(rows("tag,night,site", *lines)), by="site", interval="none")
        assert (len(fit.groups), fit.states) == (200, ("1",))

    def test_groups_keep_their_own_dates(self, write):
        plots = {x: fastms.simulate(60, 3, 0.4, seed=k).to_array() for k, x in enumerate("56")}
        lines = [
            (f"{x}_{i}", f"2021-0{x}-1{t + 3}", x) for x in plots for i, t in np.argwhere(plots[x])
        ]
        fit = fastms.fit(write(rows("tag,date,plot", *lines)), Model("~ plot", by="plot"))
        for x, codes in plots.items():
            assert fit.groups[x].estimate == pytest.approx(fastms.fit(codes).N.estimate, rel=1e-5)
        assert "each keeps its own occasions: 3 in 5, 3 in 6" in " ".join(fit.to_dict()["notes"])


@pytest.mark.usefixtures("any_size")
class TestSeveralFiles:
    codes = two_states(200).to_array()

    def files(self, folder, splits, prefixes="aaaaaa", same_dates=False):
        for k, times in enumerate(splits):
            who, t = np.nonzero(self.codes[:, times])
            dates = [f"2021-05-{13 + (x if same_dates else times[x])}" for x in t]
            tags = [f"{prefixes[k]}{i}" for i in who]
            frame = pandas.DataFrame(
                {"tag": tags, "date": dates, "state": self.codes[:, times][who, t]}
            )
            frame = frame.iloc[:, ::-1] if k else frame
            writer = [frame.to_csv, frame.to_parquet, frame.to_excel][k % 3]
            writer(folder / f"trip{k}.{['csv', 'parquet', 'xlsx'][k % 3]}", index=False)
        return sorted(folder.glob("trip*"))

    @pytest.mark.parametrize("splits", [[[0, 1, 2], [3, 4, 5]], [[t] for t in range(6)]])
    def test_the_same_ids_on_other_dates_are_one_table(self, tmp_path, capsys, splits):
        paths, expected = self.files(tmp_path, splits), fastms.count(self.codes)
        assert fastms.count(paths) == fastms.count(tmp_path / "trip*") == expected
        assert fastms.read(tmp_path / "trip*") == fastms.Histories(self.codes)
        with pytest.raises(SystemExit, match="0"):
            main(["count", *map(str, paths)])
        assert f"Read {expected.n_caught} individuals" in capsys.readouterr().out

    def test_a_file_for_each_year(self, write):
        paths = [
            write(rows("tag,year,night", *((f"a{i}", y, i % 2 + 1) for i in range(4))), f"{y}.csv")
            for y in (2020, 2021)
        ]
        chosen = advised(said(paths, fastms.count), "period")
        counts = fastms.count(paths, **chosen)
        assert (counts.n_caught, counts.period_labels) == (4, ("2020", "2021"))

    @pytest.mark.parametrize(("prefixes", "same_dates"), [("aa", True), ("ab", False)])
    def test_other_files_keep_their_own_individuals(self, tmp_path, prefixes, same_dates):
        paths = self.files(tmp_path, [[0, 1, 2], [3, 4, 5]], prefixes, same_dates)
        message = said(paths, fastms.count)
        assert bool(message) != same_dates
        counts = fastms.count(paths, **advised(message, "occasions") if message else {})
        assert counts == fastms.count(self.codes[:, :3]) + fastms.count(self.codes[:, 3:])


@pytest.mark.parametrize("reader", [fastms.read, fastms.count])
def test_memory_follows_the_captures(write, reader):
    n, dates = 150_000, pandas.date_range("2020-01-01", periods=1000)
    rng = np.random.default_rng(1)
    frame = pandas.DataFrame({"tag": np.arange(n + 9000) % n, "date": rng.choice(dates, n + 9000)})
    path = write(frame.to_csv(index=False))
    tracemalloc.start()
    try:
        assert reader(path).n_caught == n
        assert tracemalloc.get_traced_memory()[1] < n * len(dates)
    finally:
        tracemalloc.stop()
