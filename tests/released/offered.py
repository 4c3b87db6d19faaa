"""What the installed fastms offers, as plain data, found through public names alone.

`python -m tests.released.offered` rewrites the record. It leaves out figures that a better method
may correct: the check's statistics and rivals, and the candidates of `compare` and `estimate`.
"""

import contextlib
import inspect
import io
import json
import re
import runpy
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import fastms
from fastms import Model
from fastms.kernels import likelihood as kernel

from .cases import FITS, LARGE, READINGS, SMALL, simulated

RECORD = Path(__file__).with_name("offered.json")
STORED = Path(__file__).with_name("stored")
NOT_IN_THE_MANUAL = ("-m", "-N", "--state-covariates")
STORED_MODELS = {"periods": "JS", "intervals": "JS", "unknown-in-periods": "JS"}
STORED_MODELS |= {"unordered": "Mt", "catches": "Mt", "removals": "M0", "frequencies": "M0"}
STORED_MODELS |= {"plain": "Mh", "losses": "Mh", "unknown": "Mh"}


def command(*arguments):
    out = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["fastms", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.suppress(SystemExit),
    ):
        runpy.run_module("fastms", run_name="__main__")
    return out.getvalue()


def _arguments(function):
    arguments = {}
    for i, x in enumerate(inspect.signature(function).parameters.values()):
        place = i if x.kind == x.POSITIONAL_OR_KEYWORD else x.kind.name
        arguments[x.name] = f"{place}" if x.default is x.empty else f"{place} = {x.default!r}"
    return arguments


def _members(thing):
    special = ("__add__", "__call__", "__float__", "__getitem__", "__iter__", "__len__")
    members = {}
    for name in dir(thing):
        if name[0] != "_" or name in (*special, "_repr_html_"):
            is_method = inspect.isroutine(getattr(type(thing), name, None))
            is_method &= callable(getattr(thing, name))
            members[name] = _arguments(getattr(thing, name)) if is_method else "attribute"
    return members


def names():
    """Every public name, with its arguments, their positions and their defaults."""
    made_by_users = ("Counts", "Estimate", "Histories", "Likelihood", "Model", "Scenario")
    offered = {}
    for name in fastms.__all__:
        thing = getattr(fastms, name)
        is_called = inspect.isfunction(thing) or name in made_by_users
        offered[name] = _arguments(thing) if is_called else {}
    for name in kernel.__all__:
        function = getattr(kernel, name)
        offered[f"kernels.likelihood.{name}"] = _arguments(getattr(function, "py_func", function))
    histories = simulated("plain")
    fit, comparison = fastms.fit(histories), fastms.compare(histories, ["Mh"])
    study = fastms.study("two-low", replicates=2)
    check = fit.check()
    things = {
        "Histories": histories,
        "Counts": fastms.count(histories),
        "Model": Model(),
        "Scenario": fastms.Scenario(100, 4, 0.3),
        "Likelihood": fastms.Likelihood(histories),
        "Estimate": fit.N,
        "Fit": fit,
        "group": fastms.fit(simulated("groups"), Model(by="group")).groups["f"],
        "profile": fit.profile([400]),
        "bootstrap": fit.bootstrap(2),
        "gof": fit.gof(),
        "cell": fit.gof().cells[0],
        "Comparison": comparison,
        "block": comparison.blocks[0],
        "row": comparison.blocks[0].rows[0],
        "Study": study,
        "summary": study.summary(),
        "check": check,
        "closure": check.closure,
        "classical": fastms.classical(histories),
        "report": fit.report(),
        "Answer": fastms.estimate(histories),
        "Fits": fastms.fit_each([histories]),
        "Estimates": fit.predict("p", state=[1, 2]),
        "InteractionSearch": fastms.search_interactions(simulated("one state")),
        "survival tests": fastms.survival_tests(histories),
        "survival test": fastms.survival_tests(histories)["3.SR"],
        "recursions": fastms.recursions(occasions=3, p=0.5),
    }
    return offered | {f"members of {name}": _members(x) for name, x in things.items()}


def flags():
    """Every command and flag, and whether the flag takes a value."""
    listed = re.findall(r"(?m)^  (\w+)  ", command("--help").partition("Commands:")[2])
    offered = {}
    for name in ["", *listed]:
        options = command(*name.split(), "--help").partition("Options:")[2]
        offered[f"fastms {name}".strip()] = {
            flag: bool(value)
            for spellings, value in re.findall(
                r"(?m)^  (-[-\w]+(?:(?:,| /) -[-\w]+)*)( \S)?", options
            )
            for flag in re.findall(r"-[-\w]+", spellings)
            if flag not in NOT_IN_THE_MANUAL
        }
    return offered


def _keys(content):
    if isinstance(content, dict):
        return {key: _keys(value) for key, value in content.items()}
    is_table = isinstance(content, list) and content and isinstance(content[0], dict)
    return _keys(content[0]) if is_table else {}


def json_keys():
    commands = {
        "fit": ["groups", "fit", "--by", "group", "--gof"],
        "open fit": ["open", "fit", "--model", "JS", "--no-check"],
        "fits": ["groups", "fit", "--each", "group"],
        "compare": ["groups", "compare", "--models", "Mh"],
        "count": ["groups", "count"],
        "classical": ["one state", "classical"],
        "search": ["one state", "search"],
        "estimate": ["differing", "estimate"],
    }
    study = command("study", "two-low", "--replicates", 2, "--grid", "N=100,200", "--json")
    keys = {"study": _keys(json.loads(study))}
    with tempfile.TemporaryDirectory() as folder:
        for name, (data, *words) in commands.items():
            simulated(data).to_csv(path := Path(folder, "data.csv"))
            keys[name] = _keys(json.loads(command(*words, path, "--json")))
    # Which warnings and reasons these hold depends on the method.
    keys["fit"]["check"] |= {"warnings": {}, "not_asked": {}}
    keys["estimate"] |= {"warnings": {}, "failures": {}}
    return keys


def _rows(histories):
    return [
        [*row, n] for row, n in zip(histories.codes.tolist(), histories.freq.tolist(), strict=True)
    ]


def simulations():
    return {name: " ".join(map(str, _rows(simulated(name))[:60])) for name in SMALL | LARGE}


def fitted(name):
    data, model = simulated(FITS[name][0]), FITS[name][1]
    likelihood, fit = fastms.Likelihood(data, model), fastms.fit(data, model)
    theta = 0.5 * np.cos(np.arange(len(likelihood.names)))
    return {
        "names": " ".join(likelihood.names),
        "probabilities": {
            k: x.ravel().tolist() for k, x in likelihood.probabilities(theta).items()
        },
        "value": likelihood(theta),
        "parameter names": " ".join(fit.parameters),
        "parameters": [x.estimate for x in fit.parameters.values()],
        "N": [] if fit.survival_only else [fit.N.estimate, fit.N.se, fit.N.lower, fit.N.upper],
        "present": [[x.estimate, x.se] for x in fit.present],
        "loglik": fit.loglik,
        "n_params": fit.n_params,
    }


def checks():
    """Warnings that any sound check must raise on these data."""
    raised = {
        "not-closed": fastms.fit(simulated("turnover")).check().warnings,
        "poor-fit": fastms.fit(simulated("trap-happy")).check().warnings,
        "better-model": fastms.fit(simulated("trap-happy")).check().warnings,
    }
    return {key: key in warnings for key, warnings in raised.items()}


def classical():
    two_occasions = fastms.Histories(["10", "01", "11"], [40, 30, 20])
    found = {**fastms.classical(two_occasions), **fastms.classical(simulated("differing"))}
    return {name: [x.estimate, x.lower, x.upper] for name, x in found.items()}


def counted(name):
    text, options = READINGS[name]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "data.txt")).write_text(text)
        return fastms.count(path, **options)


def read(name):
    counts = counted(name)
    return {
        "states": " ".join(counts.states),
        "totals": [counts.n_caught, counts.n_captures, counts.n_occasions, counts.n_lost],
        "caught": [] if name == "frequencies" else counts.caught_by_occasion.tolist(),
        "periods": list(counts.periods or ()),
    }


def stored():
    """What the stored files give."""
    fits = {k: fastms.fit(STORED / f"counts-{k}.json", x) for k, x in STORED_MODELS.items()}
    found = {name: {"N": fit.N.estimate, "loglik": fit.loglik} for name, fit in fits.items()}
    study = fastms.study(STORED / "scenario.toml", replicates=3)
    found["scenario.toml"] = {
        "histories": command("simulate", STORED / "scenario.toml", "--seed", 1),
        "models": " ".join(study.models),
        "estimates": [study.estimates(setting=i).tolist() for i in range(len(study.settings))],
    }
    return found


def record():
    found = {
        "names": names(),
        "flags": flags(),
        "json": json_keys(),
        "simulations": simulations(),
        "fits": {name: fitted(name) for name in FITS},
        "checks": checks(),
        "classical": classical(),
        "readings": {name: read(name) for name in READINGS},
        "stored": stored(),
    }
    parts = []
    for part, items in found.items():
        lines = ",\n".join(f' "{key}": {json.dumps(x)}' for key, x in items.items())
        parts.append(f'"{part}": {{\n{lines}\n}}')
    RECORD.write_text("{\n" + ",\n".join(parts) + "\n}\n")


if __name__ == "__main__":
    record()
