"""What might change an estimate stands beside it, and names its option as it is typed."""

import json

import pytest

import fastms
from fastms._cli import commands, main
from fastms._cli.as_flags import EXAMPLES, in_flags
from fastms._errors import setting
from fastms._rendering.words.flags import flag_words

VOLES = "tag,night,species,fate\n" + "".join(
    f"a{i},{t},{'shrew' if i % 5 == 0 else 'vole'},{'dead' if (i, t) == (3, 3) else 'ok'}\n"
    for i in range(40)
    for t in (1, 2, 3)
    if (i * 7 + t * t) % 3 or i == 3
)


def printed(capsys, *arguments):
    with pytest.raises(SystemExit):
        main(list(map(str, arguments)))
    return [" ".join(x.split()) for x in capsys.readouterr()]


def test_a_doubt_is_a_warning_on_every_result(write, tmp_path):
    data = fastms.read(write(VOLES))
    assert len(data.doubts) == 2
    assert set(data.doubts) <= set(data.notes)
    fastms.count(data).save(tmp_path / "saved.json")
    for source in (data, tmp_path / "saved.json"):
        fit = fastms.fit(source)
        assert '`lost` {"fate": ["dead"]}' in fit.warnings["reading"]
        assert fit.to_dict()["warnings"]["reading"] == fit.warnings["reading"]
        assert "reading" not in fit.flags
        assert "WARNING (reading)" in str(fit).split("Read 4")[0]
    assert fastms.compare(data, ["M0", "Mt"]).warnings[:2] == data.doubts


def test_a_doubt_goes_once_its_advice_is_followed(write):
    data = fastms.read(write(VOLES), lost={"fate": "dead"})
    assert "reading" not in fastms.fit(data, by="species").warnings


@pytest.mark.parametrize("command", ["fit", "compare", "classical", "count"])
def test_a_command_prints_a_doubt_once_with_its_flag(write, capsys, command):
    out, err = printed(capsys, command, write(VOLES))
    assert (out.count("`--lost fate=dead`"), "fate=dead" in err) == (1, False)
    out, err = printed(capsys, command, write(VOLES), "--json")
    assert json.loads(out)
    assert "`--lost fate=dead`" in err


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
    assert {flag_words(*example)[0] for example in EXAMPLES.items()} <= flags | {"--models"}
