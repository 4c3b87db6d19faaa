"""How often `estimate` covers the truth for lists. Rewrites the table of docs/lists.md.

The arguments are the data sets in each cell, and then files of lists. The truths are each file's
best models by BIC and by AIC, and its fit of individuals that differ, with σ at 1.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import fastms

from .docs_table import markdown, replace_section

TRUTHS = {"bic": "the best by BIC", "aic": "the best by AIC", "sigma": "individuals differ"}


@cache
def truth(path: str, kind: str) -> fastms.Fit:
    if kind != "sigma":
        return fastms.search_interactions(path, criterion=kind, ordered=False).best
    model = fastms.Model("~ time", heterogeneity="logit-normal", fixed={"sigma": 1})
    return fastms.fit(path, model, ordered=False)


def outcome(path: str, kind: str, seed: int) -> tuple[bool, float]:
    """Say whether the interval covers, and give its upper limit over its lower."""
    true = truth(path, kind)
    codes = true.simulate(seed).to_array()
    names = {f"list {x}": codes[:, t] for t, x in enumerate("abcdefghijkl"[: codes.shape[1]])}
    lines = [",".join(names), *(",".join(map(str, row)) for row in codes.tolist())]
    with TemporaryDirectory() as folder:
        (file := Path(folder, "lists.csv")).write_text("\n".join(lines))
        size = fastms.estimate(file, format="lists", threads=1).N
    return size.lower <= true.N.estimate <= size.upper, size.upper / size.lower


def main(replicates: str, *paths: str) -> None:
    rows = []
    with ProcessPoolExecutor() as pool:
        for kind, label in TRUTHS.items():
            runs = (pool.map(partial(outcome, x, kind), range(int(replicates))) for x in paths)
            covers, ratios = np.array([list(x) for x in runs]).T
            percent = 100 * covers.mean(axis=0)
            rows.append(
                [label, f"{percent.mean():.0f}", f"{percent.min():.0f}", f"{np.median(ratios):.1f}"]
            )
            print(*rows[-1], Path(paths[percent.argmin()]).stem, sep=" | ", flush=True)
    header = ["truth", "cover %", "in the worst table", "median upper limit over lower"]
    replace_section("lists.md", "coverage", markdown(header, rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
