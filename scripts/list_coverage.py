"""How often `estimate` covers the truth for lists. Rewrites the table of docs/lists.md.

The arguments are the data sets in each cell, and then files of lists. The truths are each file's
best models by BIC and by AIC.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np

import fastms

from .docs_table import markdown, replace_section

WARNINGS = {"better-model", "differences-unseen", "poor-fit"}


@cache
def truth(path: str, criterion: str) -> fastms.Fit:
    return fastms.search_interactions(path, criterion=criterion, ordered=False).best


def covers(path: str, criterion: str, seed: int) -> list[bool]:
    """The bootstrap's interval; the one that ignores the search; and whether a miss is silent."""
    true = truth(path, criterion)
    answer = fastms.estimate(true.simulate(seed), seed=seed, threads=1)
    ours, ignoring = (x.lower <= true.N.estimate <= x.upper for x in (answer.N, answer.best.N))
    return [ours, ignoring, not ours and not WARNINGS & answer.warnings.keys()]


def cells(shares: np.ndarray) -> list[str]:
    """From a row for each truth."""
    percent = np.round(100 * shares).astype(int)
    return ["; ".join(map(str, x)) for x in (percent[0, :2], percent[1, :2], percent[:, 2])]


def main(replicates: str, *paths: str) -> None:
    rows, shares = [], []
    with ProcessPoolExecutor() as pool:
        for path in paths:
            runs = (partial(covers, path, criterion) for criterion in ("bic", "aic"))
            shares.append([np.mean(list(pool.map(x, range(int(replicates)))), 0) for x in runs])
            fit = truth(path, "bic")
            rows.append([Path(path).stem, fit.n_occasions, f"{fit.n_caught:,}"])
            rows[-1] += cells(np.array(shares[-1]))
            print(*rows[-1], sep=" | ", flush=True)
    rows.append(["mean", "", "", *cells(np.mean(shares, axis=0))])
    header = ["data", "lists", "seen", "truth: best by BIC", "truth: best by AIC", "silent misses"]
    replace_section("lists.md", "coverage", markdown(header, rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
