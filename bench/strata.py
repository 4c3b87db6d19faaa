"""Many groups, and a register in many strata."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars
from scipy.special import expit

import fastms

from .cases import Bench, Row, agree, race

COLUMNS = {"age": 18, "sex": 2, "region": 12}
LISTS = ["tax", "health", "school", "police"]


def sites(n_groups: int, size: int = 20) -> fastms.Histories:
    rng, site = np.random.default_rng(n_groups), np.arange(n_groups).repeat(size)
    codes = rng.random((len(site), 5)) < rng.uniform(0.12, 0.45, n_groups)[site, None]
    seen = codes.any(axis=1)
    return fastms.Histories(codes[seen].astype(np.uint8), covariates={"site": site[seen]})


def write_register(path: Path, size: int) -> None:
    rng = np.random.default_rng(0)
    people = {name: rng.integers(n, size=size, dtype=np.int8) for name, n in COLUMNS.items()}
    own = sum(rng.normal(0, 0.3, n)[people[name]] for name, n in COLUMNS.items())
    for name, level in zip(LISTS, (0.5, 0.0, -0.5, -1.5), strict=True):
        lifted = level + own + (0.7 * people["tax"] if name == "health" else 0)
        people[name] = (rng.random(size) < expit(lifted)).astype(np.int8)
    polars.DataFrame(people).filter(polars.sum_horizontal(LISTS) > 0).write_parquet(path)


def from_register(path: Path) -> float:
    answer = fastms.estimate(path, by=list(COLUMNS), format="lists")
    return sum(x.estimate for name in COLUMNS for x in answer.total(name).values()) / len(COLUMNS)


def strata(bench: Bench) -> Iterator[Row]:
    most = 3000 if bench.shrink == 1 else 100
    analyses = {
        "`fit`": partial(fastms.fit, by="site"),
        "`(1 | site)`".replace("|", "\\|"): partial(fastms.fit, model=fastms.Model("~ (1 | site)")),
        "`estimate`": partial(fastms.estimate, by="site"),
    }
    for name, analysis in analyses.items():
        many, few = race(*(partial(analysis, sites(n)) for n in (most, most // 10)), rounds=1)
        yield Row(f"{name}, {most:,} groups of 20", many, "a tenth as many", few, slower=12)
    size, path = max(bench.size(1e7), 10**5), Path(bench.folder, "register.parquet")
    write_register(path, size)
    agree(from_register(path), size, 0.05 * size)
    grouped = polars.scan_parquet(path).group_by([*COLUMNS, *LISTS]).len().collect
    ours, theirs = race(partial(from_register, path), grouped, rounds=3)
    yield Row(
        f"a register of {size:,} in 432 strata, to its margins",
        ours,
        "polars, grouping it",
        theirs,
        slower=10,
    )
