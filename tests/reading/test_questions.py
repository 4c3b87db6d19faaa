"""A doubt about a file becomes the right reading, or a question whose every answer can be
followed."""

import re
import shlex

import numpy as np
import pytest

import fastms
from fastms._cli import commands, main
from fastms._cli.as_flags import EXAMPLES, in_flags, value_at
from fastms._errors import setting
from fastms._rendering.words.flags import flag_words

from .advice import advised, said

CODES = fastms.simulate(150, 6, 0.4, seed=1).to_array()
CAPTURES = np.argwhere(CODES).tolist()
CLEAN = fastms.count(CODES)


def long(header, row, extra=()):
    return "\n".join([header, *(row(i, t) for i, t in CAPTURES), *extra])


def wide(header, cell=str, before=lambda i: [], after=lambda i: []):
    lines = (
        ",".join([*before(i), *map(cell, row), *after(i)]) for i, row in enumerate(CODES.tolist())
    )
    return "\n".join([header, *lines][not header :])


def live_and_dead(i):
    return "".join(
        f"{x}{int(i % 3 == 0 and x and not CODES[i, t + 1 :].any())}"
        for t, x in enumerate(CODES[i])
    )


def colours(i):
    return "".join("RGBYWK"[i // 6**k % 6] for k in range(3))


T6 = "t1,t2,t3,t4,t5,t6"
CLEAR = {
    "ids in another case": long(
        "tag,night", lambda i, t: f"{'a' if t == 2 and i < 9 else 'A'}{i},{t}"
    ),
    "rows that are no capture": long(
        "tag,night,seen as", lambda i, t: f"A{i},{t},ok", ["A1,3,not found", "Z,2,Not Seen"]
    ),
    "old tags": long("tag,night,old_tag", lambda i, t: f"{'AB'[t > 2]}{i},{t},{f'A{i}' * (t > 2)}"),
    "one id and one date": long("ring_code,when", lambda i, t: f"A{i},2021-05-{13 + t}"),
    "a sex with no header": wide("", after=lambda i: ["MF"[i % 2]]),
}
ASKED = {
    "species": long("tag,night,species", lambda i, t: f"A{i},{t},vole", ["Z,1,shrew"]),
    "a tag of 0": long("tag,night", lambda i, t: f"{i + 1},{t}", [f"0,{t % 6}" for t in range(30)]),
    "dates": long("tag,date", lambda i, t: f"A{i},{t + 1}/5/2021"),
    "counts": wide(f"{T6},how many total", after=lambda i: ["2"]).replace(
        "how many total", "number"
    ),
    "sessions": long("tag,occasion,session", lambda i, t: f"A{i},{t % 3 + 1},{t // 3 + 1}"),
    "wide rows": wide(f"id,{T6}", before=lambda i: [f"A{max(i, 1)}"]),
    "midnight": long(
        "tag,date,time", lambda i, t: f"A{i},2021-05-{13 + t + i % 2},{['22', '02'][i % 2]}:00"
    ),
    "seasons": long(
        "tag,date", lambda i, t: f"A{i},{['spring', 'autumn', 'winter'][t % 3]} {2019 + t // 3}"
    ),
    "a blank in a list": "clinic,court,police\n" + "1,0,1\n1,,0\n0,1,1\n" * 9,
    "live and dead": "ch\n" + "\n".join(map(live_and_dead, range(len(CODES)))),
    "no misses": wide(T6, cell=lambda x: "91"[x]),
    "zeros": long("tag,night", lambda i, t: f"{'0' * (t == 2)}{i + 1},{t}"),
    "ids that restart": long(
        "tag,date,gender",
        lambda i, t: f"{i},{2020 + t // 3}-05-{13 + t % 3},{'mf'[(i % 3 + t // 3 * (i % 2)) % 2]}",
    ),
    "two at once": long("tag,date,species", lambda i, t: f"A{i},{t + 1}/5/2021,{'ab'[i % 2]}"),
}


@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize("name", CLEAR)
def test_where_a_person_would_not_hesitate_it_reads_as_the_clean_file(write, name):
    assert (
        fastms.count(write(CLEAR[name])) == fastms.count(fastms.read(write(CLEAR[name]))) == CLEAN
    )


@pytest.mark.usefixtures("any_size")
def test_states_lists_gaps_and_colour_codes(write):
    def pond(i, t):
        return "?" if i == 3 else ["north", "North ", "south"][(i + t) % 7 % 3]

    data = fastms.read(write(long("tag,night,pond", lambda i, t: f"A{i},{t},{pond(i, t)}")))
    assert (data.states, data.unknown) == (("north", "south"), "?")
    assert fastms.read(write(wide(T6.replace("t", "list")))).reading["layout"] == "lists"
    assert fastms.count(write(wide("day1,day3,day10,day11,day12,day20"))).intervals == (
        2,
        7,
        1,
        1,
        8,
    )
    assert fastms.count(write(long("tag,night", lambda i, t: f"A{i},{t + (t > 2)}"))).unsampled == (
        4,
    )
    ringed = long("ring,night,Colour", lambda i, t: f"{f'A{i}' * (t % 2)},{t},{colours(i)}")
    assert fastms.count(write(ringed), former_id="Colour") == CLEAN
    flagged = long("ring,night,again", lambda i, t: f"A{i},{t},{['no', 'yes'][i < 5]}")
    assert "not tags" in said(write(flagged), former_id="again")


def choices(message):
    """Each run of settings that "and" joins."""
    runs = [{}]
    for mention in re.finditer(r"`(\w+)`", message):
        if value := value_at(message, mention.end()):
            runs[-1][mention[1]] = value[0]
            runs += [] if message.startswith(" and `", value[1]) else [{}]
    return runs[:-1]


@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize("name", ASKED)
def test_every_answer_to_a_question_gives_a_reading(write, capsys, name):
    path = write(ASKED[name])
    message = said(path)
    assert message == said(path, fastms.count)
    answers = choices(message)
    assert len(answers) > 1
    for options in answers[-1:] if name == "two at once" else answers:
        assert "reading" not in fastms.fit(path, "M0", **options).warnings
    command = printed(capsys, "count", path)[1].partition("run: fastms ")[2]
    assert printed(capsys, *shlex.split(command))[0].startswith("Read")


def test_readings_that_agree_raise_no_question(write):
    assert fastms.count(write(wide(f"{T6},number", after=lambda i: ["1"]))) == CLEAN
    sessions = long("tag,occasion,session", lambda i, t: f"A{i},{t},{i % 2}")
    assert fastms.read(write(sessions)).n_caught == CLEAN.n_caught


def test_a_loss_that_matches_no_row_is_refused(write):
    path = write(long("tag,night,fate", lambda i, t: f"A{i},{t},ok"))
    assert fastms.count(path, **advised(said(path, lost={"fate": "daed"}), "lost")) == CLEAN


@pytest.mark.usefixtures("any_size")
def test_every_row_is_used_merged_or_dropped(write):
    extra = [",1,ok", "NA,2,ok", "A1,5,not found", *(f"A{i},{t},ok" for i, t in CAPTURES[:4])]
    data = fastms.count(write(long("tag,night,status", lambda i, t: f"A{i},{t},ok", extra)))
    others = re.findall(r"(?:Dropped|Merged) (\d+)", " ".join(data.notes))
    assert data.n_captures + sum(map(int, others)) == len(CAPTURES) + len(extra)


def test_counts_add_though_an_occasion_is_empty_in_one_part():
    early = CODES[:, 0] > 0
    assert fastms.count(CODES[~early]).unsampled == (1,)
    assert fastms.count(CODES[early]) + fastms.count(CODES[~early]) == CLEAN


def printed(capsys, *arguments):
    with pytest.raises(SystemExit):
        main(list(map(str, arguments)))
    return [" ".join(x.split()) for x in capsys.readouterr()]


@pytest.mark.parametrize(
    ("message", "typed", "expected"),
    [
        (f"Give {setting('date_order', 'mdy')}.", [], "Give `--date-order mdy`."),
        (f"Give {setting('periods', [3, 3])}, or", [], "Give `--periods 3,3`, or"),
        (f"{setting('occasions', 4)}.", [], "`--occasions 4`."),
        (f"{setting('ordered', False)}.", [], "`--no-ordered`."),
        (setting("id", "Tag #; `id`"), [], "`--id 'Tag #; `id`'`"),
        ("Name the `encoding`.", [], "Name the `--encoding`. (As in `--encoding cp1251`.)"),
        ("`periods` add up to 4.", ["--periods=2,2"], "`--periods` add up to 4."),
        ("Call it `ch`.", [], "Call it `ch`."),
    ],
)
def test_options_become_flags(message, typed, expected):
    assert in_flags(message, typed) == expected


def test_every_example_is_a_flag_of_fit():
    flags = {x for own in commands.commands["fit"].params for x in own.opts + own.secondary_opts}
    assert {flag_words(*example)[0] for example in EXAMPLES.items()} <= flags | {
        "--models",
        "--criterion",
    }
