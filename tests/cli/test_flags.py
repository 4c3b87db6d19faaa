"""Every flag of every command is run, and changes what the command does."""

import re
import shlex

import numpy as np
import pandas
import pytest

import fastms
from fastms._cli import commands

from ..helpers import ROOT, two_states

CAPTURES = "captures.csv --id tag --occasion date"
OPEN = "ponds.csv --periods 2,2,2 --phi ~1"
# Each flag with a value, after what else the command needs for that to matter.
READING = {
    "--format": "passes.csv | --format removal",
    "--id": "captures.csv --occasion date | --id tag",
    "--occasion": "captures.csv --id tag | --occasion night",
    "--state": f"{CAPTURES} | --state plot",
    "--freq": "weights.csv | --freq k",
    "--groups": "groups.inp | --groups 2",
    "--states": "ponds.csv | --states B,A",
    "--bins": f"{CAPTURES} --state mass | --bins 4",
    "--unknown": "three.csv | --unknown C",
    "--occasions": f"{CAPTURES} | --occasions 2021-05-01,2021-05-02,2021-05-03",
    "--unsampled": "gap.csv | --unsampled 2",
    "--date-order": "captures.csv --id tag --occasion typed | --date-order mdy",
    "--clash": f"{CAPTURES} --every 2d --state plot | --clash last",
    "--sheet": "book.xlsx | --sheet second",
    "--encoding": "accents.csv | --encoding cp1251",
    "--where": f"{CAPTURES} | --where kind=x",
    "--lost": f"{CAPTURES} | --lost end=yes",
    "--period": f"{CAPTURES} | --period half",
    "--periods": "ponds.csv | --periods 3,3",
    "--intervals": "ponds.csv | --intervals 1,2,1,2,1",
    "--every": f"{CAPTURES} | --every 2d",
    "--day-starts": "captures.csv --id tag --occasion clock | --day-starts 12:00",
    "--former-id": f"{CAPTURES} | --former-id was",
    "--untagged": f"{CAPTURES} | --untagged a3",
    "--released": "catches.csv | --released back",
    "--names": "bare.csv | --names history",
    "--missed": "three.csv | --missed C",
    "--spelling": "cases.csv | --spelling exact",
    "--missing": "blank.csv | --missing drop",
    "--ordered": "one.csv | --unordered",
    "--header": "bare.csv | --header",
}
SHARED = {
    "--json": "one.csv | --json",
    "--level": "one.csv | --level 0.8",
    "--example": " | --example",
    "--report": "one.csv | --report out.html",
    "--threads": "one.csv --threads 0 | ",
    "--by": "sexes.csv | --by group",
    "--moves": "one_way.csv | --moves A->B",
    "--movement": "ponds.csv | --movement ~1",
    "--seed": "one.csv --seed -1 | ",
    "--order": "one.csv | --order 1",
    "--criterion": "one.csv | --criterion aic",
    "--output": "one.csv | --output out.json",
}
MODEL = {
    "--model": "ponds.csv | --model Mt",
    "--models": "ponds.csv | --models M0,Mb",
    "--without-states": "ponds.csv --models M0 | --without-states",
    "--p": "ponds.csv | --p ~trend",
    "--gof": "one.csv | --gof",
    "--each": "sexes.csv | --each group",
    "--conditional": "one.csv | --conditional",
    "--interval": "one.csv | --interval wald",
    "--starts": "one.csv --starts 0 | ",
    "--c-hat": "one.csv | --c-hat 2",
    "--check": "one.csv | --no-check",
    "--psi": "ponds.csv | --psi ~trend",
    "--alpha": "ponds.csv | --alpha equilibrium",
    "--delta": "three.csv --unknown C | --delta ~1",
    "--phi": "one.csv | --phi ~1",
    "--entry": "one.csv | --entry steady",
    "--dwell": "ponds.csv | --dwell poisson",
    "--heterogeneity": "ponds.csv | --heterogeneity logit-normal",
    "--interactions": "one.csv | --interactions 1:2",
    "--away": f"{OPEN} | --away random",
    "--moves-within": "settled.csv --periods 2,2,2 --phi ~1 | --no-moves-within",
    "--survival-only": "one.csv | --survival-only",
    "--hidden": " --example | --hidden 2",
    "--misread": "ponds.csv | --misread",
    "--transients": "ponds.csv --phi ~1 | --transients",
    "--steady-transients": "ponds.csv --phi ~1 | --steady-transients",
    "--fixed": "ponds.csv | --fixed alpha[A]=0.5",
    "--occasion-covariate": "ponds.csv --psi ~e | --occasion-covariate e=1,2,3,1,2,3",
    "--state-covariate": "three.csv --movement ~distance | --state-covariate x=0,1,3",
}
AR1 = "--states 1,2,3 --mean 2 --sd 1 --correlation 0.5"
STATES = "--psi 0.7,0.3/0.2,0.8 --alpha 0.4,0.6"
SIMULATION = {
    "--N": " | --N 90",
    "--occasions": " | -T 5",
    "--p": " | --p 0.6",
    "--psi": "--alpha 0.4,0.6 | --psi 0.7,0.3/0.2,0.8",
    "--alpha": "--psi 0.7,0.3/0.2,0.8 | --alpha equilibrium",
    "--delta": f"{STATES} | --delta 0.8",
    "--misread": f"{STATES} | --misread 0.9,0.1/0.1,0.9",
    "--mean-dwell": "--alpha 0.4,0.6 | --mean-dwell 2,3",
    "--size": "--alpha 0.4,0.6 --mean-dwell 2,3 | --size 0.5",
    "--mean": AR1.replace("--mean 2", "") + " | --mean 2",
    "--sd": AR1.replace("--sd 1", "") + " | --sd 1",
    "--correlation": AR1.replace("--correlation", "| --correlation"),
    "--sigma": " | --sigma 1",
    "--interactions": " | --interactions 1:2=3",
    "--upper-class": "--sigma 1 | --upper-class 0.3",
    "--transients": "--phi 0.8 | --transients 0.3",
    "--phi": " | --phi 0.7",
    "--entry": " | --entry 0.4,0.2,0.2,0.2",
    "--leave": "--periods 2,2 --phi 0.9 | --leave 0.3",
    "--stay-away": "--periods 2,1,1 --leave 0.3 | --stay-away 0.9",
    "--beta": " | --beta 1",
    "--hidden": f"{STATES} | --hidden",
    "--states": f"{STATES} | --states X,Y",
    "--unsampled": " | --unsampled 2",
    "--periods": "--phi 0.7 | --periods 2,2",
    "--intervals": "--phi 0.7 | --intervals 1,3,1",
    "--seed": " | --seed 5",
    "--output": " | --output out.csv",
    "--models": " | --models Mt",
    "--replicates": " | --replicates 3",
    "--grid": " | --grid N=50,60",
    "--interval": " | --interval wald",
    "--level": " | --level 0.5",
    "--starts": "--starts 0 | ",
    "--workers": "--workers 0 | ",
    "--json": " | --json",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flags")
    one = fastms.simulate(200, 4, 0.4, seed=1)
    thirds = {"p": 0.5, "psi": np.eye(3) / 2 + 1 / 6, "alpha": [1 / 3] * 3, "states": "A,B,C"}
    for name, data in {
        "one": one,
        "ponds": two_states(states="A,B"),
        "three": two_states(**thirds),
        "one_way": two_states(states="A,B", psi=[[0.7, 0.3], [0, 1]]),
        "settled": two_states(psi=[np.eye(2), np.full((2, 2), 0.5)] * 2 + [np.eye(2)]),
        "sexes": fastms.simulate({"f": 100, "m": 80}, 4, 0.4, seed=1),
        "gap": fastms.simulate(200, 5, [0.4, 0, 0.4, 0.4, 0.4], seed=1),
    }.items():
        data.to_csv(folder / f"{name}.csv")
    row, t = one.to_array().nonzero()
    rng, dates = np.random.default_rng(1), [f"2021-05-0{day + 1}" for day in t]
    captures = pandas.DataFrame({"tag": [f"a{i}" for i in row], "date": dates, "night": t // 2 + 1})
    captures.assign(
        plot=rng.choice(["n", "s"], len(t)),
        mass=rng.normal(9, 1, len(t)).round(1),
        typed=[f"0{day + 1}/02/2021" for day in t],
        clock=[f"{date} {'03:00' if i % 2 else '22:00'}" for date, i in zip(dates, t, strict=True)],
        kind=np.where(row % 3, "x", "y"),
        end=np.where((np.diff(row, append=-1) != 0) & (row % 9 == 0), "yes", "no"),
        half=np.where(t < 2, "h1", "h2"),
        was=np.where((row == row[-1]) & (t == t[-1]), "a0", ""),
        ring=[f"r{i // 2}" for i in row],
    ).to_csv(folder / "captures.csv", index=False)
    with pandas.ExcelWriter(folder / "book.xlsx") as book:
        for name, rows in (("first", captures[:99]), ("second", captures)):
            rows[["tag", "date"]].to_excel(book, sheet_name=name, index=False)
    cells = [("110", 9), ("011", 8), ("101", 7), ("100", 20), ("010", 19), ("001", 18), ("111", 4)]
    for name, lines in {
        "sites.csv": ["id,occasion,site", "a,1,n", "a,2,n", "b,2,s"],
        "passes.csv": ["site,x1,x2,x3", "n,60,31,14"],
        "weights.csv": ["ch,k", *(f"{x},{n}" for x, n in cells)],
        "groups.inp": [f"{x} {n} 2;" for x, n in cells],
        "accents.csv": ["ch,freq", *(f"{x.replace('1', 'é')},{n}" for x, n in cells)],
        "catches.csv": ["caught,recaptured,back", "30,0,28", "28,6,27", "35,14,30", "31,17,31"],
        "blank.csv": [
            "id,occasion",
            "b,",
            *(f"a{i},{day + 1}" for i, day in zip(row, t, strict=True)),
        ],
        "cases.csv": [
            "id,occasion",
            *(
                f"{'A' if i == 3 and day else 'a'}{i},{day + 1}"
                for i, day in zip(row, t, strict=True)
            ),
            "a3,1",
            "A3,2",
        ],
        "bare.csv": [x for x, n in cells for _ in range(n)],
    }.items():
        (folder / name).write_text("\n".join(lines) + "\n", "cp1252")
    return folder


def cases(name):
    if name in ("simulate", "study"):
        return SIMULATION
    return READING | SHARED | (MODEL if name in ("fit", "compare") else {"--each": MODEL["--each"]})


def flags_of(name):
    return [x.opts[0] for x in commands.commands[name].params if x.opts[0].startswith("-")]


# The commands share the flags for reading, so one of them runs those.
EVERY = [
    (name, flag)
    for name in sorted(commands.commands.keys() - {"compile"})
    for flag in flags_of(name)
    if name == "count" or flag not in READING or name in ("simulate", "study")
]


@pytest.mark.parametrize(("name", "flag"), EVERY)
def test_a_flag_takes_effect(run, folder, monkeypatch, name, flag):
    """A flag whose value changes no result is given a bad one, which it must refuse."""
    monkeypatch.chdir(folder)
    before, added = cases(name)[flag].split("|")
    if (name, flag) == ("compare", "--criterion"):
        added = "--criterion aicc"
    if (name, flag) == ("compare", "--p"):
        before = "ponds.csv --models JS"
    if (name, flag) == ("count", "--by"):  # counts keep no groups, but that column is no state
        before, added = "sites.csv", "--by site"
    defaults = {
        "fit": {"--check": "--no-check"},
        "compare": {"--check": "--no-check", "--models": "--models M0,Mt"},
        "count": {"--json": "--json"},
        "estimate": {"--json": "--json"},
        "simulate": {"--seed": "--seed 1"},
        "study": {"--replicates": "--replicates 2"},
    }.get(name, {})
    if name in ("simulate", "study"):
        (folder / "plan.toml").write_text("N = 200\noccasions = 4\np = 0.4\n")
        before = f"plan.toml {before}"
    usual = [x for key, x in defaults.items() if key != flag and key not in before]
    without = run(" ".join([name, before, *usual]))
    if not added.strip():
        assert (without[0], flag[2:] in without[2]) == (2, True)
        assert run(" ".join([name, re.sub(r" -?\d+ $", " 1", before), *usual]))[0] == 0
        return
    given = run(" ".join([name, before, added, *usual]))
    assert given[0] in (0, 3), given[2]
    assert given != without


@pytest.mark.parametrize(
    "words",
    [
        "fit ponds.csv --model M0 --model Mh",
        "fit ponds.csv --model M0 --model=Mt",
        "estimate ponds.csv --level 0.9 --level 0.8",
        "count ponds.csv -o a.json --output b.json",
        "fit ponds.csv --check --no-check",
        "fit ponds.csv --fixed p[A]=0.2 --fixed p[A]=0.3",
        "fit ponds.csv --state-covariate x=A:1,A:2,B:3",
        "study two-low --grid N=50 --grid N=60",
        "simulate two-low --N a=50,a=60",
    ],
)
def test_a_repeated_flag_is_not_dropped(run, words):
    status, _, err = run(words)
    assert (status, "2 times" in err) == (2, True)


def test_the_example_takes_the_flags_for_reading(run):
    assert "2 periods" in run("fit --example --periods 3,3 --no-check")[1]


MARK = (ROOT / "docs" / "mark.md").read_text(encoding="utf-8")
RECIPES = [
    x for row in re.findall(r"(?m)^\|.*\|(.*)\|$", MARK) for x in re.findall("`(--.*?)`", row)
]


@pytest.mark.parametrize("recipe", RECIPES)
def test_a_recipe_for_users_of_mark_runs(run, recipe):
    n_occasions = 4 if "--intervals" in recipe else 6
    truth = {"unsampled": [3]} if "--fixed" in recipe else {}
    codes = fastms.simulate(400, n_occasions, 0.4, seed=1, **truth).to_array()
    rows = np.arange(len(codes))
    columns = {"sex": np.where(rows % 2, "f", "m"), "weight": rows % 7}
    text = ["".join(map(str, row)) for row in codes]
    pandas.DataFrame({"ch": text, **columns}).to_csv("birds.csv", index=False)
    words = shlex.split(recipe)
    if "--away" in recipe or "period" in words[-1]:
        words += ["--periods", "2,2,2"]
    if "first" in recipe and "--survival-only" not in recipe:
        words.append("--survival-only")
    status, out, err = run("fit birds.csv --no-check", *words)
    assert (status in (0, 3), "log-likelihood" in out) == (True, True), err
