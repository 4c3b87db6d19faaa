"""The data, models and files that the record of the release is made from."""

import numpy as np

import fastms
from fastms import Model

TRUTH = {"p": [0.3, 0.5], "psi": [[0.7, 0.3], [0.2, 0.8]], "alpha": [0.4, 0.6]}
MISREAD = [[0.9, 0.1], [0.15, 0.85]]
ONE_STATE = {"p": 0.4, "psi": None, "alpha": None}
OPEN = {"occasions": 5, "phi": 0.8, "entry": [0.4, 0.15, 0.15, 0.15, 0.15]}
ROBUST = {"occasions": 12, "periods": [3] * 4, "phi": 0.8, "entry": [0.4, 0.2, 0.2, 0.2]}
THREE = {"p": [0.3, 0.4, 0.5], "alpha": [0.3, 0.3, 0.4]}
THREE["psi"] = [[0.7, 0.2, 0.1], [0.2, 0.6, 0.2], [0.1, 0.2, 0.7]]
BINS = ["-2.0", "-1.0", "0.0", "1.0", "2.0"]
SMALL = {
    "plain": {},
    "behaviour": {"beta": 0.5, "states": ["A", "B"], "unsampled": [2]},
    "unknown": {"delta": [0.9, 0.7]},
    "misread": {"misread": MISREAD, "N": 5000},
    "hidden": {"hidden": True, "p": [0.15, 0.7], "psi": np.eye(2), "occasions": 7, "N": 3000},
    "groups": {"N": {"f": 300, "m": 200}, "p": {"f": [0.3, 0.5], "m": [0.4, 0.6]}},
}
LARGE = {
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
EFFORT = {"effort": [2, 3, 3, 1]}
FITS = {
    **{name: ("plain", name) for name in ("M0", "Mt", "Mb", "Mh", "Mtb", "Mth", "Mbh", "Mtbh")},
    **{name: ("hidden", name) for name in ("Mh(2)", "Mh(be)")},
    "stateless": ("plain", "Mt-stateless-conditional"),
    "unsampled": ("behaviour", "Mtbh"),
    "unknown": ("unknown", "Mh"),
    "misread": ("misread", Model(misread=True)),
    "hidden": ("hidden", Model(p="~ state", hidden=2, moves="none")),
    "formulas": ("plain", Model("~ state + log(effort)", "~ trend", occasion_covariates=EFFORT)),
    "fixed": ("plain", Model("~ time", fixed={"p[t=2]": 0.4, "psi[1->2]": 0.3})),
    "groups": ("groups", Model("~ state * group", "~ group", "~ group", by="group")),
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
    "CJS": ("open", "CJS"),
    "transients": ("open", Model(phi="~ first", p="~ time", survival_only=True)),
    "lists": ("one state", Model(interactions="1:2,2:3")),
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
COLUMNS |= {"where": {"species": ["toad", "frog"]}, "day_starts": "00:00", "lost": "none"}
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
    settings = {"N": 400} | SMALL[name] if name in SMALL else {"N": 2000} | LARGE[name]
    return fastms.simulate(**{"occasions": 4} | TRUTH | settings, seed=1)
