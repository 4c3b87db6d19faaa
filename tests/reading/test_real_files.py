"""Other people's files, and the made-up traps beside them, through every way in."""

import json
import re

import pytest

import fastms
from fastms import Model
from fastms._cli import main

from ..helpers import SHARED, needs_shared

pytestmark = [needs_shared, pytest.mark.usefixtures("any_size")]
TOADS = {"id": "Tag", "occasion": "Survey", "state": "Pond"}
FERRETS = {"period": "Primary", "occasion": "Secondary", "state": "none"}
DEAD = {"lost": {"fate": "dead"}}
MAMMALS = {"where": {"taxonID": ["BLBR", "MYGA", "NAIN", "PELE", "PEMA", "TAST"]}}
READ = [
    ("sabine2.INP", {}, (154, 3, 156)),
    ("mouse_groups.inp", {"groups": 2}, (94, 4, 159)),
    ("capsid.inp", {}, (1189, 13, 2006)),
    ("huggins.inp", {"groups": 2}, (394, 7, 1110)),
    ("MSJS.inp", {}, (7239, 10, 23098)),
    ("FISH_EXAM.inp", {"groups": 1}, (837, 20, 2641)),
    ("CenterBuffRD.inp", {}, (1321, 3, 1323)),
    ("geese_headed.txt", {}, (21435, 6, 33649)),
    ("dipper_headed.txt", {}, (294, 7, 519)),
    ("titis_with_uncertainty.csv", {"unknown": "3"}, (1013, 7, 2047)),
    ("stoatcapt.txt", {}, (20, 7, 30)),
    ("mstrata.txt", {}, (12022, 4, 17105)),
    ("Lab7file.csv", {}, (413, 3, 469)),
    ("dragonfly_wide.csv", {"id": "none"}, (50, 12, 56)),
    # Two of its tags are also typed with a space inside.
    ("BorealToad_Dispersal.csv", TOADS, (1126, 29, 2766)),
    ("skink_long.csv", {}, (278, 3, 434)),
    ("mark002.inp", {}, (38, 6, 120)),
    ("PikeNY.csv", {}, (74, 21, 155)),
    ("Ferrets_CMR.csv", FERRETS, (235, 15, 485)),
    ("CommonLoon.csv", {"occasion": "Survey"}, (137, 4, 216)),
    ("neon_BART.csv", MAMMALS, (60, 3, 67)),
    ("times_caught.csv", {"occasions": 6}, (1880, 6, 2185)),
    ("five_lists.csv", {}, (2744, 5, 2973)),
    ("two_numbered_runs.csv", {}, (5, 3, 7)),
    ("numbered_covariates.csv", {"occasions": ["may", "june", "july"]}, (5, 3, 7)),
    ("two_id_columns.csv", {"id": "individual_id"}, (5, 3, 8)),
    ("side_summary.csv", {}, (5, 3, 7)),
    ("years_and_days.csv", {"period": "year"}, (6, 6, 11)),
    ("not_found_rows.csv", {"where": {"fate": "alive"}}, (3, 3, 4)),
    ("dead_in_trap.csv", DEAD, (7, 3, 9)),
    ("negative_period.csv", {"occasions": [11, 12, 13]}, (4, 3, 6)),
    ("one_session_of_many.csv", {"occasions": [f"2024-05-0{d}" for d in "123"]}, (3, 3, 5)),
    ("weekly_bins.csv", {"every": "7d"}, (4, 3, 6)),
    ("night_over_midnight.csv", {"day_starts": "12:00"}, (4, 2, 5)),
    ("dates_without_year.csv", {}, (4, 3, 6)),
    ("blank_date.csv", {"missing": "drop"}, (3, 3, 4)),
    ("blank_group.csv", {"missing": "drop", "by": "sex"}, (4, 3, 7)),
    ("sex_conflict.csv", {"clash": "first", "by": "sex"}, (5, 3, 8)),
    ("pond_as_group.csv", {"by": "pond"}, (6, 3, 9)),
    ("retagged.csv", {"former_id": "old_tag"}, (3, 3, 6)),
    ("counts_in_cells.csv", {"state": "none"}, (6, 4, 10)),
    ("thousands.csv", {}, (4270, 3, 8540)),
    ("named_lists.csv", {}, (918, 3, 1037)),
    ("lists_order_a.csv", {"ordered": False}, (918, 3, 1037)),
    ("lists_order_b.csv", {"ordered": False}, (918, 3, 1037)),
    ("schnabel.csv", {}, (73, 4, 97)),
    ("removal_passes.csv", {"format": "removal"}, (151, 3, 151)),
    ("times_seen.csv", {"occasions": 4}, (160, 4, 212)),
    ("job_file.inp", {}, (13, 3, 20)),
    ("covariate_first.txt", {}, (6, 3, 12)),
    ("secr_sessions.txt", {"by": "session"}, (766, 10, 1647)),
    ("merged_ids.xlsx", {}, (3, 3, 6)),
    ("merged_cells.xlsx", {}, (5, 4, 11)),
    ("list_column.parquet", {}, (3000, 3, 4593)),
    ("string_view.parquet", {}, (3000, 3, 4593)),
    ("day_of_month.csv", {"period": "year"}, (4, 8, 9)),
    ("season_in_year.csv", {"period": "season"}, (3, 8, 8)),
    ("year_and_month.csv", {"occasion": "year"}, (3, 3, 6)),
    ("month_year.csv", {}, (4, 4, 7)),
    ("month_label.csv", {}, (3, 3, 5)),
    ("every_calendar.csv", {"every": "month"}, (3, 3, 6)),
    ("restarting_header.csv", {"header": True, "periods": [3, 3]}, (3, 6, 7)),
    ("id_within_group.csv", {"by": "species", "id": ["species", "tag"]}, (5, 3, 6)),
    ("former_side.csv", {"former_id": "replacedTag"}, (4, 3, 7)),
    ("second_tag.csv", {"former_id": "floy"}, (3, 3, 6)),
    ("placeholder_id.csv", {}, (3, 3, 5)),
    ("dead_twice.csv", {"lost": {"status": "dead"}}, (2, 3, 4)),
    ("export_as_lists.csv", {"id": "HEX Tag ID"}, (3, 3, 5)),
    ("short_removal.csv", {"format": "removal"}, (153, 3, 153)),
    ("subtotals.csv", {"by": "Species"}, (4, 3, 7)),
    ("title_is_value.csv", {}, (4, 3, 6)),
    ("trailing_column.txt", {"format": "wide"}, (61, 3, 77)),
    ("not_seen_code.csv", {"missed": 3}, (50, 7, 68)),
    ("sighting_counts.csv", {"state": "none"}, (200, 8, 498)),
    ("lists_with_date.csv", {}, (126, 4, 205)),
    ("lists_with_blanks.csv", {"missed": "NA"}, (121, 4, 193)),
    ("ids_restart.csv", {"id": ["year", "id"]}, (112, 15, 235)),
    ("other_placeholder.csv", {}, (29, 12, 162)),
    ("too_few_groups.csv", {"groups": 4}, (78, 5, 169)),
    ("bare_frequencies.csv", {"occasions": 10}, (305, 10, 508)),
    ("compound_names.csv", {}, (46, 6, 122)),
    ("restarting_unsampled.csv", {"periods": [4, 4, 4]}, (57, 12, 170)),
]


def path(name):
    return next(x for x in (SHARED / "files" / name, SHARED / "cases" / name) if x.exists())


def flags(options):
    for name, value in options.items():
        if isinstance(value, dict):
            [(column, cells)] = value.items()
            value = f"{column}={cells if isinstance(cells, str) else ','.join(cells)}"
        elif isinstance(value, list):
            value = ",".join(map(str, value))
        flag = name.replace("_", "-")
        yield (
            f"--{'' if value else 'no-'}{flag}" if isinstance(value, bool) else f"--{flag}={value}"
        )


@pytest.mark.parametrize(("name", "options", "expected"), READ, ids=[x[0] for x in READ])
def test_read_count_and_the_command_agree(name, options, expected, capsys):
    for data in (fastms.read(path(name), **options), fastms.count(path(name), **options)):
        assert (data.n_caught, data.n_occasions, data.n_captures) == expected
    with pytest.raises(SystemExit, match="0"):
        main(["count", str(path(name)), "--json", *flags(options)])
    printed = json.loads(capsys.readouterr().out)
    assert (printed["n_caught"], printed["n_occasions"], printed["n_captures"]) == expected


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        (
            "cricetids_2000-2009.csv",
            {"id": "tag", "occasion": "period", "state": "plot"},
            "21 such.*`clash`",
        ),
        ("nichols_dots.inp", {}, "leaves N undefined"),
        ("times_caught.csv", {}, "`occasions`"),
        ("numbered_covariates.csv", {}, "`occasions`"),
        ("two_id_columns.csv", {}, "`id`"),
        ("years_and_days.csv", {}, "`period`"),
        ("neon_BART.csv", {}, "`by`.*`where`"),
        ("night_over_midnight.csv", {}, "`day_starts`"),
        ("counts_in_cells.csv", {}, "`state`"),
        ("month_first.csv", {}, "`date_order`"),
        ("not_seen_code.csv", {}, "'3'.*`missed`"),
        ("sighting_counts.csv", {}, "`state`"),
        ("lists_with_blanks.csv", {}, "'court'.*`missed`"),
        ("ids_restart.csv", {}, "'sex'.*`id`"),
        ("too_few_groups.csv", {"groups": 2}, "`groups`"),
        ("dates_against_survey.csv", {"period": "Survey"}, "`date_order`"),
        ("negative_period.csv", {}, "`occasions`"),
        ("blank_date.csv", {}, "`missing`"),
        ("blank_group.csv", {"by": "sex"}, "`missing`"),
        ("sex_conflict.csv", {"by": "sex"}, "'a'.*`clash`"),
        ("removal_passes.csv", {}, '`format` "removal"'),
        ("uncomputed_formulas.xlsx", {}, "cell C2"),
        ("error_cell.xls", {}, "cell C2"),
        ("stray_cell.xlsx", {}, "AZ1048576"),
        ("id_within_group.csv", {"by": "species"}, "`id`.*`clash`"),
        ("restarting_header.csv", {}, "`periods`"),
        ("r_file.rds", {}, "R's.*write.csv"),
    ],
)
def test_a_refusal_names_what_settles_it(name, options, message, capsys):
    for reader in (fastms.read, fastms.count):
        with pytest.raises(fastms.InputError, match=message):
            reader(path(name), **options)
    with pytest.raises(SystemExit, match="2"):
        main(["fit", str(path(name)), *flags(options)])
    as_flag = re.sub(r'`(\w+)`(?: "(\w+)")?', lambda x: f"`--{x[1]} {x[2] or ''}", message)
    as_flag = as_flag.replace("_", "-")
    assert re.search(as_flag, capsys.readouterr().err)


@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("dead_in_trap.csv", "lost"),
        ("one_session_of_many.csv", "periods"),
        ("retagged.csv", "former_id"),
        ("lists_order_a.csv", "ordered"),
        ("pond_as_group.csv", "by"),
        ("secr_sessions.txt", "by"),
    ],
)
def test_a_note_names_the_option(name, option):
    assert f"`{option}`" in " ".join(fastms.read(path(name)).notes)


@pytest.mark.parametrize(
    ("name", "options", "model", "expected"),
    [
        ("PikeNY.csv", {}, "Mt", [85.38]),
        ("neon_BART.csv", MAMMALS, "M0", [185.97]),
        ("dead_in_trap.csv", DEAD, "M0", [7.17]),
        ("named_lists.csv", {}, "Mt", [2102.4]),
        ("schnabel.csv", {}, "Mt", [126.88]),
        ("times_seen.csv", {"occasions": 4}, "M0", [284.16]),
        ("month_first.csv", {"date_order": "mdy"}, "JS", [55.43]),
        ("unsampled_js.csv", {"unsampled": [3]}, "JS", [70.08]),
        ("own_dates.csv", {}, Model("~ 1", by="plot"), [32.20, 33.66]),
        ("skipped_numbers.csv", {}, "JS", [348.31]),
        (
            "dates_against_survey.csv",
            {"period": "Survey", "date_order": "mdy", "intervals": [363, 369, 369]},
            "JS",
            [298.67],
        ),
        ("released_name.csv", {}, "Mt", [140.05]),
        (
            "removal_passes.csv",
            {"format": "removal"},
            Model("~ site", by="site"),
            [43.07, 46.24, 69.17],
        ),
        ("secr_sessions.txt", {}, Model("~ session", by="session"), [491.54, 542.19]),
    ],
)
def test_estimates(name, options, model, expected):
    for fit in (
        fastms.fit(path(name), model, **options),
        fastms.fit(fastms.read(path(name), **options), model),
    ):
        sizes = [x.estimate for x in fit.groups.values()] or [fit.N.estimate]
        assert sizes == pytest.approx(expected, abs=0.005, rel=3e-5)


def test_groups_periods_and_order():
    def caught(name, model=None, **options):
        return [x.n_caught for x in fastms.fit(path(name), model, **options).groups.values()]

    assert caught("CommonLoon.csv", Model(by="Pond"), occasion="Survey") == [44, 18, 75]
    assert caught("years_and_days.csv", period="year") == [4, 4]
    assert fastms.read(path("Ferrets_CMR.csv"), **FERRETS).periods == (3,) * 5
    assert fastms.read(path("dates_without_year.csv")).caught_by_occasion.tolist() == [2, 3, 1]
    a, b = (fastms.compare(path(f"lists_order_{x}.csv"), ordered=False) for x in "ab")
    assert a.average.estimate == pytest.approx(b.average.estimate)


@pytest.mark.parametrize(
    ("name", "options", "gaps"),
    [
        ("month_first.csv", {"date_order": "mdy"}, [61, 62, 242, 61]),
        ("month_year.csv", {}, [1, 1, 10]),
        ("month_label.csv", {}, [1, 2]),
        ("skipped_year.csv", {}, [1, 3, 1]),
        ("serial_header.csv", {}, [7, 28, 7]),
    ],
)
def test_gaps(name, options, gaps):
    found = fastms.count(path(name), **options).intervals
    assert [x / found[0] for x in found] == pytest.approx([x / gaps[0] for x in gaps])


def test_open_fits_over_uneven_gaps():
    assert fastms.fit(path("skipped_year.csv"), "JS").phi[0, 0] == pytest.approx(0.533, abs=5e-4)
    assert "Movement is per" in " ".join(
        fastms.fit(path("psi_gaps.csv"), "JS", intervals=[1, 3, 3]).notes
    )
