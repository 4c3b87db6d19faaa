"""How often `estimate` covers the total of many groups, and the groups themselves.

The argument is the number of data sets in each cell. It rewrites the table of docs/groups.md.
"""

import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

import fastms

from .docs_table import markdown, replace_section


def scenarios() -> Iterator[tuple[str, fastms.Scenario]]:
    for n_groups, size, is_equal in product((5, 30, 1000), (20, 400), (True, False)):
        p = np.full(n_groups, 0.25) if is_equal else np.linspace(0.12, 0.45, n_groups)
        labels = list(map(str, range(n_groups)))
        name = f"{n_groups:,} of {size}, {'equal' if is_equal else 'unequal'}"
        yield (
            name,
            fastms.Scenario(dict.fromkeys(labels, size), 5, dict(zip(labels, p, strict=True))),
        )
    sizes = dict.fromkeys(map(str, range(100)), 150)
    yield "100 of 150, three lists", fastms.Scenario(sizes, 3, 0.3, interactions={"1:2": 2})


def main(replicates: int = 100) -> None:
    rows = []
    with ProcessPoolExecutor() as pool:
        for name, scenario in scenarios():
            n_sets = replicates // 5 if name.startswith("1,000") else replicates
            total, *groups = fastms.study(scenario, ["estimate"], n_sets, executor=pool)
            shares = total.coverage, np.mean([x.coverage for x in groups]), total.bias / total.truth
            rows.append([name, n_sets, *(f"{100 * x:.0f}" for x in shares)])
            print(*rows[-1], flush=True)
    header = ["groups", "data sets", "total covered %", "groups covered %", "bias of the total %"]
    replace_section("groups.md", "coverage", markdown(header, rows))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
