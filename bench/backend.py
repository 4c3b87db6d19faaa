"""Benchmarks of fastms under other tools: many data sets, and a sampler."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import fastms

from .cases import Bench, Row, agree
from .workloads import truth


def _captures(n_sites: int) -> pd.DataFrame:
    """A row per capture. Every site numbers its animals from 1."""
    sites = []
    for site in range(n_sites):
        codes = fastms.simulate(100, 6, **truth(6, 2), seed=site).to_array()
        who, when = np.nonzero(codes)
        sites.append(np.column_stack([0 * who + site, who + 1, when + 1, codes[who, when]]))
    return pd.DataFrame(np.vstack(sites), columns=["site", "id", "occasion", "state"])


def _in_turns(*runners: Callable[[], object], rounds: int) -> list[float]:
    """Median seconds. These runs are long enough to need neither a warm-up nor a loop."""
    seconds = np.empty((rounds, len(runners)))
    for turn, i in np.ndindex(seconds.shape):
        began = time.perf_counter()
        runners[i]()
        seconds[turn, i] = time.perf_counter() - began
    return np.median(seconds, axis=0).tolist()


def many_data_sets(bench: Bench) -> Iterator[Row]:
    n_sites, rounds = 2000 // bench.shrink, 1
    table = _captures(n_sites)
    sets = {site: fastms.Histories(rows) for site, rows in table.groupby("site")}

    def together(data: object, each: str | None) -> pd.DataFrame:
        return fastms.fit_each(data, each=each).to_frame()

    def in_a_loop(parts: Any) -> pd.DataFrame:
        return pd.concat({site: fastms.fit(data).to_frame() for site, data in parts})

    some = table[table.site < 100]
    agree(
        together(some, "site").estimate.sum(), in_a_loop(some.groupby("site")).estimate.sum(), 1e-3
    )
    work = "`fit_each` to a frame, 2,000 data sets of N = 100, T = 6, R = 2"
    for source, ours, theirs in [
        ("from one table", partial(together, table, "site"), table.groupby("site")),
        ("read already", partial(together, sets, None), sets.items()),
    ]:
        quick, slow = _in_turns(ours, partial(in_a_loop, theirs), rounds=rounds)
        yield Row(f"{work}, {source}", quick, "a loop over `fit`", slow, faster=6)
