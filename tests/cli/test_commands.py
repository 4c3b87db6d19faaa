import html
import io
import json
import re
import shlex
import subprocess
import sys

import pytest

import fastms

from ..helpers import ROOT, expected_counts, table, two_states


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_fit_prints_a_screen_with_the_verdict_first(run):
    status, out, _ = run("fit ponds.csv --gof")
    fit = fastms.fit("ponds.csv")
    assert status == 0
    assert run("fit ponds.csv --no-check")[1] == f"{fit}\n"
    order = [
        f"an estimated {fit.N.estimate:.0f} individuals",
        f"N = {fit.N.estimate:.2f}, se",
        "`fastms estimate`",
        "Checked",
        "Next: fastms estimate ponds.csv",
        f"Read {fit.n_caught} individuals",
        "psi[A->B]",
        "bootstrap p",
    ]
    assert sorted(order, key=" ".join(out.split()).index) == order
    assert "\x1b" not in out
    assert len(run("fit ponds.csv")[1].splitlines()) <= 36


@pytest.mark.parametrize("command", ["fit", "compare"])
def test_the_command_in_a_report_makes_it_again(run, tmp_path, command):
    assert run(f"{command} ponds.csv --psi", "~ 1", "--report", "my page.html")[0] == 0
    page = (tmp_path / "my page.html").read_text("utf-8")
    (tmp_path / "my page.html").unlink()
    words = shlex.split(html.unescape(re.findall('class="command">(.*)</p>', page)[-1]))
    assert run("", *words[1:])[0] == 0
    assert (tmp_path / "my page.html").read_text("utf-8") == page


def test_json_is_strict_and_keeps_its_keys(run):
    table("100 5; 010 6; 001 4").to_inp("none.inp")
    status, out, err = run("fit none.inp --json")
    result = strict(out)
    assert (status, result["flags"], result["N"]["estimate"], result["N"]["upper"]) == (
        3,
        ["N-unbounded"],
        None,
        None,
    )
    assert "Read 15 individuals" in err
    keys = "format model conditional n_caught n_occasions states N loglik n_params aic aicc flags"
    assert {*keys.split(), "parameters"} <= set(result)
    assert set(result["N"]) == {"estimate", "se", "lower", "upper", "method"}


def test_model_flags_match_the_python_interface(run):
    run("simulate two-low --N f=200,m=150 --delta 0.8 --seed 1 -o sexes.csv")
    flags = "--unknown U --by group --delta ~1 --fixed alpha[1]=0.4"
    flags += " --occasion-covariate e=1,2,3,1,2,3 --json"
    _, out, _ = run(f"fit sexes.csv {flags} --p", "~ state + e + group")
    model = fastms.Model(
        "~ state + e + group",
        delta="~1",
        by="group",
        fixed={"alpha[1]": 0.4},
        occasion_covariates={"e": [1, 2, 3] * 2},
    )
    shown = strict(out)
    assert shown.pop("check")["closure"]["p_value"] > 0
    assert shown == fastms.fit("sexes.csv", model, unknown="U").to_dict()
    _, out, _ = run(
        "compare sexes.csv --unknown U --by group --json --models", "M0,~ poly(trend, 2)"
    )
    assert [list(x["groups"]) for x in strict(out)["models"]] == [["f", "m"]] * 2


def test_counts_merge_save_and_fit(run):
    table("C0000A 3").to_inp("more.inp")
    assert run("count ponds.csv more.inp -o all.json")[0] == 0
    assert fastms.count("all.json") == fastms.count("ponds.csv") + fastms.count("more.inp")
    assert strict(run("compare all.json --models M0,Mh2 --json")[1])["best"] == "M0"


def test_standard_input(run, monkeypatch):
    simulated = run(
        "simulate --N 90 -T 4 --p 0.2,0.5 --psi 0.7,0.3/0.2,0.8 --alpha 0.4,0.6 --seed 2"
    )[1]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(simulated.encode())))
    expected = fastms.fit(two_states(90, 4, 2, p=[0.2, 0.5])).to_dict()
    reading = {"layout": "history", "freq": "freq", "history": "ch"}
    assert strict(run("fit - --json --no-check")[1]) == expected | {"reading": reading}


def test_study(run, tmp_path):
    status, out, _ = run(
        "study two-low --replicates 10 --grid occasions=4,5 --grid p=0.2/0.4",
        *["--models", "Mh,Mhbe", "-o", "s.csv"],
    )
    assert status == 0
    assert "occasions = 5, p = (0.2, 0.4)" in out
    assert (tmp_path / "s.csv").read_text().startswith("occasions,p,model,quantity")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit absent.csv", "No such file"),
        ("fit .", "directory"),
        ("fit", "Give a FILE"),
        ("fit ponds.csv --model Mz", "no model called"),
        ("fit ponds.csv --states A", "'B' is not one of the `--states`"),
        ("fit ponds.csv --level high", "--level"),
        ("fit ponds.csv --fixed p", "NAME=VALUE"),
        ("fit ponds.csv --fixed p=low", "numbers"),
        ("fit ponds.csv --encoding runes", "no text encoding"),
        ("fit ponds.csv --threads 0", "threads"),
        ("fit ponds.csv --report ./ponds.csv", "also an input"),
        ("fit ponds.csv --report no/r.html", "folder"),
        ("count ponds.csv -o ponds.csv", "also an input"),
        ("compare ponds.csv --models Mh,Mz", "no model called"),
        ("simulate --N 10", "needs occasions, p"),
        ("simulate two-low --psi 1,0/1", "regular array"),
        ("study two-low --grid x=1", "grid runs over"),
        (f"fit {'x' * 300}", "Cannot read"),
        (f"fit ponds.csv --report {'x' * 300}", "Cannot write"),
        (f"count ponds.csv -o {'x' * 300}/counts.json", "Cannot write"),
        (f"study {'x' * 300}", "no file"),
        (f"simulate two-low --N {10**400}", "too large"),
        (f"simulate two-low -T {10**30}", "the limit is"),
        ("simulate two-low --sigma 1e30", "limit on `sigma`"),
        (f"study two-low --replicates {10**30}", "limit on `replicates`"),
        (f"fit ponds.csv --unsampled {'9' * 5000}", "too large"),
        (f"fit ponds.csv --starts {10**400}", "too large"),
    ],
    ids=lambda text: text[:40],
)
def test_a_mistake_gets_a_message_and_status_2(run, tmp_path, command, message):
    before = (tmp_path / "ponds.csv").read_text()
    status, out, err = run(command)
    assert (status, out) == (2, "")
    assert message in err
    assert (tmp_path / "ponds.csv").read_text() == before


def test_a_missing_extra_says_what_to_install(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    status, _, err = run("fit ponds.csv --report ponds.html")
    assert (status, err.count("\n")) == (2, 1)
    assert "pip install matplotlib" in err


@pytest.mark.parametrize("command", ["", "fit", "compare", "count", "simulate", "study", "compile"])
def test_help_has_examples(run, command):
    status, out, _ = run(f"{command} --help")
    assert status == 0
    assert "Examples:" in out
    assert max(map(len, out.splitlines())) <= 80
    assert out.isascii()


def test_printouts_fit_80_columns_at_any_size():
    counts = expected_counts(1e12)
    fit = fastms.fit(counts)
    assert "N = 1,000,000,000,000, se " in str(fit)
    for result in (fit, fastms.compare(counts), fastms.study(fit, replicates=5)):
        assert max(map(len, str(result).splitlines())) <= 80
        assert "…" not in str(result)


def test_a_plain_fit_imports_no_heavy_library():
    code = (
        "import sys, fastms._cli, fastms; print(fastms.fit(fastms.example(), 'Mtbh'));"
        "heavy = {'pandas', 'matplotlib', 'scipy.stats', 'narwhals', 'duckdb'} & "
        "set(sys.modules);assert not heavy, heavy"
    )
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_a_cell_of_thousands_of_digits_gets_a_message(run, tmp_path):
    (tmp_path / "long.csv").write_text(f"id,occasion\na,1\na,2\nb,{'9' * 5000}\n")
    status, _, err = run("fit long.csv")
    assert (status, err.startswith("Error: long.csv")) == (2, True)


def test_a_field_sheet_leads_to_an_open_model_with_its_units(run, tmp_path):
    entry = [0.5, 0.2, 0.3]
    codes = two_states(900, 9, p=[0.3, 0.5], phi=0.5, entry=entry, periods=[3] * 3).to_array()
    rows = [
        f"v{i},2024-{1 + t // 3 * 3:02}-0{1 + t % 3},{codes[i, t]}\n"
        for i, t in zip(*codes.nonzero(), strict=True)
    ]
    (tmp_path / "voles.csv").write_text("".join(["id,date,state\n", *rows]))
    _, out, err = run("fit voles.csv --model Mh")
    assert "perhaps `--periods 3,3,3`" in err
    answer = run("", *shlex.split(re.search("Next: fastms (.*)", out)[1]))[1]
    assert "The dates fall into 3 runs" in answer
    status, out, _ = run("fit voles.csv --periods 3,3,3 --model JS")
    text = " ".join(out.split())
    assert (status, "phi is survival per month" in text) == (0, True)
    assert f"next, survival is {fastms.fit(codes, 'JS', periods=[3] * 3).phi[0, 0]:.3f}" in text
    err = run("fit voles.csv --periods 3,3,3 --model JS --no-moves-within")[2]
    assert "impossible under JS moves_within=False" in err  # these voles move within periods
