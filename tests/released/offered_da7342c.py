"""What da7342c added to `offered`: open and structured fits, the check, the classical
estimators, the options for reading, and saved counts of format 2.

`python -m tests.released.offered_da7342c FOLDER` records it. A record is never edited.

Figures that a better method may correct are left out: the check's statistics and rivals, the
default models of `compare`, and the limits of the numbers present.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

import fastms
from fastms import Model

from . import offered

ONE_STATE = {"p": 0.4, "psi": None, "alpha": None}
OPEN = {"occasions": 5, "phi": 0.8, "entry": [0.4, 0.15, 0.15, 0.15, 0.15]}
ROBUST = {"occasions": 12, "periods": [3] * 4, "phi": 0.8, "entry": [0.4, 0.2, 0.2, 0.2]}
THREE = {"p": [0.3, 0.4, 0.5], "alpha": [0.3, 0.3, 0.4]}
THREE["psi"] = [[0.7, 0.2, 0.1], [0.2, 0.6, 0.2], [0.1, 0.2, 0.7]]
BINS = ["-2.0", "-1.0", "0.0", "1.0", "2.0"]
SIMULATIONS = {
    "closed": {},
    "one state": ONE_STATE,
    "open": OPEN,
    "uneven": OPEN | {"intervals": [1, 2, 0.5, 1]},
    "robust": ROBUST,
    "away": ROBUST | ONE_STATE | {"leave": 0.2, "stay_away": 0.5},
    "turnover": OPEN | {"phi": 0.6},
    "trap-happy": {"beta": 1.5},
    "three": THREE,
    "stays": {"psi": None, "mean_dwell": [2, 3], "occasions": 6},
    "uneven stays": {"psi": None, "mean_dwell": [2, 3], "size": 2, "occasions": 6, "N": 20_000},
    "ar1": ONE_STATE | {"states": BINS, "mean": 0, "sd": 1, "correlation": 0.6},
    "differing": ONE_STATE | {"sigma": 0.8, "occasions": 6},
    "differing states": {"sigma": 0.8, "occasions": 5},
    "classes": {"hidden": True, "p": [0.2, 0.7], "psi": np.eye(2), "occasions": 7},
}
FITS = {
    "JS": ("open", "JS"),
    "conditional JS": ("open", "JS-conditional"),
    "uneven gaps": ("uneven", Model(phi="~ state", entry="~ 1")),
    "entrants": ("open", Model(phi="~ trend", alpha="~ time")),
    "ages": ("open", Model(phi="~ age")),
    "robust": ("robust", Model("~ state + period", phi="~ time", entry="~ time")),
    "between": ("robust", Model(psi="~ between", phi="~ 1")),
    "markov": ("away", Model(away="markov")),
    "random": ("away", Model(away="random")),
    "one rate": ("three", Model(movement="~ 1", alpha="equilibrium")),
    "distance": ("three", Model(movement="~ distance", state_covariates={"x": [0, 1, 2]})),
    "poisson": ("stays", Model(dwell="poisson")),
    "negative binomial": ("uneven stays", Model(dwell="negative-binomial")),
    "ar1": ("ar1", Model("~ value", movement="ar1")),
    "Mh(ln)": ("differing", "Mh(ln)"),
    "Mth(ln)": ("differing", "Mth(ln)"),
    "Mth(2)": ("classes", "Mth(2)"),
    "logit-normal": ("differing states", Model(heterogeneity="logit-normal")),
}
CAPTURES = """\
tag,was,date,trip,pond,mass,species,fate,sex
a,,2024-04-13 22:00,1,A,10,toad,ok,f
a,,2024-04-14 03:00,1,A,11,toad,ok,f
b,,2024-04-14 22:00,1,B,14,toad,ok,m
c,,2024-04-14 22:00,1,B,12,frog,ok,m
d,b,2024-04-27 22:00,2,B,15,toad,dead,m
a,,2024-04-28 22:00,2,B,13,toad,ok,f
e,,2024-04-28 22:00,2,A,9,toad,ok,f
"""
COLUMNS = {"id": "tag", "occasion": "date", "state": "pond"}
SESSIONS = "n x 1 A\nn x 2 A\nn y 2 A\nn y 3 A\nn w 1 A\ns z 1 A\ns z 2 A\ns u 2 A\n"
READINGS = {
    "dates": (CAPTURES, COLUMNS),
    "where": (CAPTURES, COLUMNS | {"where": {"species": ["toad"]}}),
    "lost": (CAPTURES, COLUMNS | {"lost": {"fate": "dead"}}),
    "period": (CAPTURES, COLUMNS | {"period": "trip"}),
    "every": (CAPTURES, COLUMNS | {"every": "7d"}),
    "day_starts": (CAPTURES, COLUMNS | {"day_starts": "12:00"}),
    "former_id": (CAPTURES, COLUMNS | {"former_id": "was"}),
    "bins": (CAPTURES, COLUMNS | {"state": "mass", "bins": 8, "clash": "first"}),
    "by": (CAPTURES, COLUMNS | {"by": "sex"}),
    "no state": (CAPTURES, COLUMNS | {"state": "none"}),
    "missing": ("id,occasion\na,1\na,2\nb,\nc,2\n", {"missing": "drop"}),
    "listed occasions": ("id,occasion\na,x\na,y\nb,z\nc,y\n", {"occasions": ["y", "x"]}),
    "periods": ("ch\n1100\n0111\n1010\n", {"periods": [2, 2], "intervals": [3]}),
    "ordered": ("ch\n110\n011\n101\n", {"ordered": False}),
    "lists": (
        "police,clinic,shelter,count\n1,0,0,30\n1,1,0,8\n0,1,0,20\n0,1,1,6\n0,0,1,15\n1,0,1,5\n",
        {"format": "lists"},
    ),
    "catches": ("caught,recaptured\n30,0\n28,6\n35,14\n31,17\n", {"format": "catches"}),
    "removal": ("pass1,pass2,pass3\n60,31,14\n", {"format": "removal"}),
    "frequencies": ("times,n\n1,40\n2,22\n3,9\n", {"format": "frequencies", "occasions": 5}),
    "sessions": (SESSIONS, {"format": "secr"}),
}


def simulated(name):
    settings = {"N": 2000, "occasions": 4} | offered.TRUTH | SIMULATIONS[name]
    return fastms.simulate(**settings, seed=1)


def simulations():
    return {name: " ".join(map(str, offered._rows(simulated(name))[:60])) for name in SIMULATIONS}


def names():
    fit = fastms.fit(simulated("closed"))
    check = fit.check()
    things = {
        "check": check,
        "closure": check.closure,
        "classical": fastms.classical(simulated("one state")),
        "report": fit.report(),
    }
    return offered.names() | {f"members of {k}": offered._members(x) for k, x in things.items()}


def json_keys(folder):
    for name in ("open", "one state"):
        simulated(name).to_csv(folder / f"{name}.csv")
    commands = {
        "open fit": ["fit", folder / "open.csv", "--model", "JS", "--no-check"],
        "checked fit": ["fit", folder / "one state.csv"],
        "classical": ["classical", folder / "one state.csv"],
    }
    printed = {name: json.loads(offered.command(*x, "--json")) for name, x in commands.items()}
    keys = offered.json_keys(folder) | {name: offered._keys(x) for name, x in printed.items()}
    for name in ("fit", "checked fit"):  # which warnings and reasons it holds depends on the method
        keys[name]["check"] = {key: {} for key in keys[name]["check"]}
    keys["checked fit"]["check"]["closure"] = offered._keys(
        printed["checked fit"]["check"]["closure"]
    )
    return keys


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
        "N": [fit.N.estimate, fit.N.se, fit.N.lower, fit.N.upper],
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


def counts_to_save():
    unknown = fastms.simulate(300, **ROBUST | offered.TRUTH, delta=0.8, seed=1)
    return {
        "periods": fastms.count(simulated("robust")),
        "intervals": fastms.count(simulated("uneven")),
        "unknown-in-periods": fastms.count(unknown),
        "dated-periods": counted("period"),
        "bins": counted("bins"),
        "unordered": counted("lists"),
        "catches": counted("catches"),
        "removals": counted("removal"),
        "sessions": counted("sessions"),
    }


def stored(folder):
    """What the saved counts give."""
    models = {"periods": "JS", "intervals": "JS", "unknown-in-periods": "JS"}
    models |= {"unordered": "Mt", "catches": "Mt", "removals": "M0"}
    fits = {k: fastms.fit(folder / f"counts-{k}.json", model) for k, model in models.items()}
    return {name: {"N": fit.N.estimate, "loglik": fit.loglik} for name, fit in fits.items()}


def record(folder):
    for name, counts in counts_to_save().items():
        counts.save(folder / f"counts-{name}.json")
    with tempfile.TemporaryDirectory() as scratch:
        keys = json_keys(Path(scratch))
    found = {
        "names": names(),
        "flags": offered.flags(),
        "json": keys,
        "simulations": simulations(),
        "fits": {name: fitted(name) for name in FITS},
        "checks": checks(),
        "classical": classical(),
        "readings": {name: read(name) for name in READINGS},
        "stored": stored(folder),
    }
    parts = []
    for part, items in found.items():
        lines = ",\n".join(f' "{key}": {json.dumps(x)}' for key, x in items.items())
        parts.append(f'"{part}": {{\n{lines}\n}}')
    (folder / "offered.json").write_text("{\n" + ",\n".join(parts) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
