"""Occasions are moments: they keep their order, their labels and their gaps, however spelled."""

import datetime

import numpy as np
import pandas
import pytest

import fastms
from fastms._cli import main

from ..helpers import table, two_states
from .advice import advised, said

pytestmark = pytest.mark.usefixtures("any_size")


def captures(labels):
    """Occasion t has t + 1 captures. The rows are in no order."""
    rows = [(f"a{i}", label) for t, label in enumerate(labels) for i in range(t + 1)]
    frame = pandas.DataFrame(rows, columns=["tag", "date"]).sample(frac=1, random_state=1)
    return frame.to_csv(index=False)


def columns(labels):
    rows = [[f"a{i}", *(int(i <= t) for t in range(len(labels)))] for i in range(len(labels))]
    return pandas.DataFrame(rows, columns=["id", *labels]).to_csv(index=False)


@pytest.mark.parametrize("layout", [captures, columns])
@pytest.mark.parametrize(
    ("written", "options", "labels", "gaps"),
    [
        ("Nov-21|Dec-21|Jan-22|Nov-22", {}, "2021-11|2021-12|2022-01|2022-11", [1, 1, 10]),
        ("May '19|Sep '19|May '20", {}, "2019-05|2019-09|2020-05", [4, 8]),
        ("Nov-98|Dec-99|Jan-00", {}, "1998-11|1999-12|2000-01", [13, 1]),
        ("May-19|May-21|Jun-21", {"date_order": "my"}, "2019-05|2021-05|2021-06", [24, 1]),
        ("2021-05|2021-06|2021-08", {}, "2021-05|2021-06|2021-08", [1, 2]),
        ("12/2020|1/2021|March 2021", {}, "2020-12|2021-01|2021-03", [1, 2]),
        ("202011|202012|202102", {}, "2020-11|2020-12|2021-02", [1, 2]),
        ("2010/11|2011/12|2013-2014", {}, "2010/11|2011/12|2013/14", [1, 2]),
        ("Spring 2019|spring 2020|2022 Fall", {}, "spring 2019|spring 2020|autumn 2022", [4, 10]),
        ("45413|45420|45448", {}, "2024-05-01|2024-05-08|2024-06-05", [7, 28]),
        ("22-Apr-73|22-Apr-75|22-Apr-78", {}, "1973-04-22|1975-04-22|1978-04-22", [730, 1096]),
        ("22/04/66|22/04/69|22/04/71", {}, "1966-04-22|1969-04-22|1971-04-22", [1096, 730]),
        ("30/12/99|31/12/1999|13/01/00", {}, "1999-12-30|1999-12-31|2000-01-13", [1, 13]),
        ("98/12/30|98/12/31|99/01/02", {}, "1998-12-30|1998-12-31|1999-01-02", [1, 2]),
        (
            "21-Apr-25|21-May-02|22-Apr-01",
            {"date_order": "ymd"},
            "2021-04-25|2021-05-02|2022-04-01",
            [7, 334],
        ),
        (
            "Thu May 13 10:00:00 EDT 2021|May 14th, 2021 9:05 PM|16MAY2021:08:00:00",
            {},
            "2021-05-13|2021-05-14|2021-05-16",
            [1, 2],
        ),
        ("Mar-28|Mar-29|Apr-02", {}, "28 Mar|29 Mar|2 Apr", [1, 4]),
    ],
)
def test_spellings_of_time(write, layout, written, options, labels, gaps):
    data = fastms.count(write(layout(written.split("|"))), **options)
    assert data.occasion_labels == tuple(labels.split("|"))
    assert data.caught_by_occasion.tolist() == [t + 1 for t in range(len(gaps) + 1)]
    assert np.divide(data.intervals, data.intervals[0]) == pytest.approx(np.divide(gaps, gaps[0]))
    assert data.doubts == ()


@pytest.mark.parametrize("layout", [captures, columns])
@pytest.mark.parametrize(
    ("written", "order", "first"),
    [
        ("5/1/2021|7/1/2021|5/1/2022", "mdy", "2021-05-01"),
        ("21/05/13|21/05/14|21/06/21", "ymd", "2021-05-13"),
    ],
)
def test_a_rival_reading_is_shown_and_can_be_chosen(write, layout, written, order, first):
    path = write(layout(written.split("|")))
    assert advised(said(path), "date_order") == {"date_order": order}
    chosen = fastms.count(path, date_order=order)
    assert (chosen.occasion_labels[0], chosen.doubts) == (first, ())


def test_rivals_that_agree_pass_in_silence_and_those_in_another_order_are_refused(write):
    assert fastms.count(write(captures(["1/1/2020", "2/2/2020"]))).doubts == ()
    message = said(write(captures(["1/2/2020", "2/1/2020"])))
    assert '2020-02-01 with `date_order` "dmy", and 2020-01-02 with `date_order` "mdy"' in message
    for form in ("{0}-{1}", "{0} {1}", "{1}-{0}"):
        grid = write(captures([form.format(x, y) for y in (19, 20) for x in ("May", "Sep")]))
        assert '`date_order` "my"' in said(grid)


def test_the_order_of_seasons_is_doubted(write):
    seasons = ["Spring 2019", "Autumn 2019", "Winter 2019", "Spring 2020"]
    assert advised(said(write(captures(seasons))), "occasions") == {"occasions": seasons}


def test_a_slip_in_one_part_of_a_date_is_named(write):
    text = "tag,year,month,day\na,2020,5,3\nb,2020,5,4\na,2020,6,3\nb,about 2020,6,4\n"
    assert "about 2020" in said(write(text))


@pytest.mark.parametrize("slip", ["32/05/13", "May 2021", "3 May"])
def test_a_slip_among_dates_is_named(write, slip):
    assert repr(slip) in said(write(captures(["13/05/21", "14/05/21", "15/05/21", slip])))


def test_years_keep_their_distance(write):
    years = ["2017", "2018", "2021", "2022"]
    assert fastms.count(write(columns([f"X{x}" for x in years]))).intervals == (1, 3, 1)
    path = write(captures(years))
    assert fastms.count(path, **advised(said(path), "unsampled")).unsampled == (3, 4)
    data = fastms.count(path, occasions=years)
    assert (data.intervals, data.period_labels, data.doubts) == ((1, 3, 1), tuple(years), ())


DAYS = [datetime.date(2020, 5, 3), datetime.date(2020, 6, 3), datetime.date(2021, 5, 3)]


@pytest.mark.parametrize(
    ("header", "form", "options"),
    [
        ("year,month,day", "%Y,%m,%d", {}),
        ("Dy,Mo,Yr", "%d,%b,%y", {}),
        ("YYYY,MM,DD", "%Y,%m,%d", {}),
        ("year,doy", "%Y,%j", {}),
        ("date,year", "%d-%b,%Y", {}),
        ("an,mois,jour", "%Y,%m,%d", {"occasion": ["an", "mois", "jour"]}),
        ("an,mois,jour", "%Y,%m,%d", {"occasion": "an,mois,jour"}),
        ("when", "%d %B %Y", {}),
    ],
)
def test_a_date_in_several_columns(write, header, form, options):
    rows = (f"a{i},{day:{form}}" for t, day in enumerate(DAYS) for i in range(t + 1))
    data = fastms.count(write("\n".join([f"tag,{header}", *rows])), **options)
    assert data.occasion_labels == tuple(map(str, DAYS))
    assert data.caught_by_occasion.tolist() == [1, 2, 3]


def test_a_finer_column_does_not_override_what_was_asked(write):
    path = write("band,year,month\nA,2019,5\nB,2019,6\nA,2020,6\nA,2020,5\nB,2021,5\n")
    assert fastms.read(path, occasion="year") == table("110 1; 101 1")
    assert fastms.count(path, occasion="month").intervals == (1, 11, 1, 11)
    assert fastms.count(path, period="year", occasion="month").periods == (2, 2, 1)


def test_days_that_only_count_the_trapping_days_stay_numbers(write):
    path = write("tag,year,month,day\na,2020,5,1\nb,2020,5,2\na,2020,6,3\nb,2020,6,4\n")
    assert fastms.count(path).occasion_labels == ("1", "2", "3", "4")


def test_periods_that_start_again_each_year(write):
    rows = [
        f"a{i},{y},{s},{t}" for y in (2020, 2021) for s in (1, 2) for t in (1, 2) for i in (s, t)
    ]
    path = write("\n".join(["tag,year,season,night", *rows]))
    for period in ("season", ["year", "season"]):
        assert fastms.count(path, period=period).period_labels[1:3] == ("2020 2", "2021 1")
    over_new_year = "tag,year,trip,night\na,2020,1,1\na,2021,1,2\na,2021,2,1\nb,2021,2,2\n"
    assert fastms.count(write(over_new_year), period="trip").periods == (2, 2)


def test_the_labels_of_periods_give_their_order_and_gaps(write):
    path = write("tag,year,night\na,2017,3\na,2017,4\nb,2018,1\nb,2018,2\nc,2021,5\n")
    data = fastms.count(path, period="year")
    assert (data.period_labels, data.intervals) == (("2017", "2018", "2021"), (1, 3))


def test_pooling_by_the_calendar(write):
    path = write(captures(["2021-01-30", "2021-02-02", "2021-02-25", "2021-04-01", "2022-01-05"]))
    months = fastms.count(path, every="month")
    assert months.caught_by_occasion.tolist()[:5] == [1, 3, 0, 4, 0]
    assert (months.occasion_labels[-1], set(months.intervals)) == ("2022-01", {1})
    assert fastms.count(path, every="year").occasion_labels == ("2021", "2022")


@pytest.mark.parametrize("options", [{}, {"header": True}])
def test_a_header_that_starts_again(write, options):
    path = write("1,2,3,1,2\n1,0,1,0,0\n0,1,0,0,1\n0,0,0,1,1\n")
    data = fastms.read(path, **options, **advised(said(path, **options), "periods"))
    assert (data.periods, data.codes[0].tolist()) == ((3, 2), [1, 0, 1, 0, 0])


def test_counts_over_other_dates_do_not_add(write, tmp_path):
    may, june = (fastms.count(write(captures([f"2021-{m}-13", f"2021-{m}-14"]))) for m in "56")
    with pytest.raises(fastms.InputError, match="would be added to counts over 2021-06-13"):
        may + june
    assert (may + fastms.Counts(june.z, june.n, june.v)).n_caught == (may + may).n_caught == 4
    may.save(tmp_path / "may.json")
    assert fastms.count(tmp_path / "may.json").occasion_labels == may.occasion_labels


def open_study(years, **truth):
    codes = two_states(400, len(years), phi=0.8, entry=[0.4, 0.2, 0.2, 0.2], **truth).to_array()
    return pandas.DataFrame(codes, columns=years)


def test_output_names_periods_by_their_labels(write, capsys):
    frame = open_study(["2017", "2018", "2021", "2022"])
    fit = fastms.fit(frame, "JS")
    assert "in period 20" in " ".join(str(fit).split())
    assert fit.to_dict()["period_labels"] == list(frame)
    assert any("Movement is per year" in note for note in fit.notes)
    with pytest.raises(SystemExit):
        main(["count", str(write(frame.to_csv(index=False)))])
    assert "\n2021 " in capsys.readouterr().out


@pytest.mark.parametrize("skipped", [1, 3, 5])
def test_nobody_enters_in_a_period_that_was_not_sampled(skipped):
    codes = np.minimum(open_study(list("abcd")).to_numpy(), 1)
    gaps = {3: [1, 2, 1]}.get(skipped, [1, 1, 1])
    with_gap = fastms.fit(np.insert(codes, skipped - 1, 0, axis=1), "JS", unsampled=skipped)
    without = fastms.fit(codes, "JS", intervals=gaps)
    assert with_gap.entry[skipped - 1] == 0
    assert (with_gap.N.estimate, with_gap.loglik) == pytest.approx(
        (without.N.estimate, without.loglik), rel=1e-5
    )


def test_suggested_periods_follow_the_years(write):
    days = [f"{y}-05-{d}" for y in range(2016, 2021) for d in (13, 14, 15)] + ["2017-06-20"]
    notes = " ".join(fastms.count(write(captures(days))).notes)
    assert advised(notes, "periods") == {"periods": [3, 4, 3, 3, 3]}
