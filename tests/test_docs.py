import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys

import matplotlib.pyplot as plt
import pytest

import fastms
from fastms._api import fit as fitting
from fastms._cli import main

from .helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?ms)^```(python|console|toml)\n(.*?)^```")


def text_of(page):
    return page.read_text(encoding="utf-8")


def run_examples(page, tmp_path):
    """In the current folder. Returns what they define."""
    names = {}
    for language, code in BLOCK.findall(text_of(page)):
        if language == "python":
            exec(code, names)
            continue
        if language == "toml":
            (tmp_path / "plan.toml").write_text(code)
            code = "fastms study plan.toml --replicates 2"
        for line in code.splitlines():
            with pytest.raises(SystemExit) as stop:
                main(shlex.split(line)[1:])
            assert stop.value.code == 0, line
    plt.close("all")
    return names


# The samplers' page is run, and its results are checked, in `api/samplers.py`.
WITH_EXAMPLES = [x for x in PAGES if BLOCK.search(text_of(x)) and x.name != "backend.md"]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda x: x.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page, tmp_path)


def test_the_readme_shows_real_output(capsys):
    shown = re.search(r"(?s)prints:\s*```text\n(.*?)\n```", text_of(PAGES[0]))[1]
    with pytest.raises(SystemExit):
        main(["estimate", "--example"])
    assert capsys.readouterr().out.startswith(shown.removesuffix("\n..."))


def test_the_r_examples_run(tmp_path):
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "RETICULATE_PYTHON": sys.executable}
    needs = ["Rscript", "-e", "library(jsonlite); reticulate::py_config()"]
    if not shutil.which("Rscript") or subprocess.run(needs, env=environment).returncode:
        pytest.skip("needs R, with jsonlite and a reticulate that can start this Python")
    code = re.findall(r"(?ms)^```r\n(.*?)^```", text_of(ROOT / "docs" / "backend.md"))
    (tmp_path / "examples.R").write_text("".join(code))
    subprocess.run(["Rscript", "examples.R"], cwd=tmp_path, env=environment, check=True)
    assert "Verdict" in text_of(tmp_path / "captures.html")


def test_the_docstring_example():
    assert tuple(doctest.testmod(fitting)) == (0, 1)


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]+)#?([^)]*)\)", text_of(page)):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", text_of(page.parent / target).lower())
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings]


def test_the_reference_has_every_public_name():
    reference = text_of(ROOT / "docs" / "reference.md")
    histories = fastms.example()
    fit = fastms.fit(histories)
    results = [
        fit,
        fastms.estimate(histories),
        fastms.search_interactions(histories, 1),
        fit.gof(),
        fit.bootstrap(2),
        fastms.compare(histories, ["M0"]),
        fastms.study(fit, replicates=1),
    ]
    members = {
        name
        for x in (histories, fastms.count(histories), fastms.Likelihood(histories), *results)
        for name in dir(x)
    }
    names = {name for name in {*fastms.__all__, *members, *fit.to_dict()} if name[0] != "_"}
    assert {name for name in names if not re.search(rf"`{name}\b", reference)} == set()
