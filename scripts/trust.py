"""How often the check warns, under true models and false ones. Rewrites docs/check.md's tables."""

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import fastms
from fastms._simulation.scenario import PAPER

from .docs_table import markdown, replace_section

KEYS = ("not-closed", "poor-fit", "better-model")
SIZE, OCCASIONS = 300, 6
STATES: dict[int, dict[str, Any]] = {
    1: {"occasions": OCCASIONS, "p": 0.3},
    2: PAPER["two-low"],
    3: PAPER["three-low"],
}


def closed(n_states: int, seed: int, N: int = SIZE, **more: Any) -> fastms.Histories:
    return fastms.simulate(**STATES[n_states] | {"N": N} | more, seed=seed)


def turnover(n_states: int, seed: int) -> fastms.Histories:
    """A tenth of 300 are replaced at each step."""
    return closed(n_states, seed, 450, phi=0.9, entry=[2 / 3] + [1 / 15] * 5)


def lost_tags(n_states: int, seed: int) -> fastms.Histories:
    """A tenth of the tags fall off at each step. Their owners are then taken for new."""
    whole, rng = closed(n_states, seed).to_array(), np.random.default_rng(seed)
    tag = (rng.random(whole.shape) < 0.1).cumsum(axis=1)
    pieces = np.vstack([whole * (tag == k) for k in range(tag.max() + 1)])
    return fastms.Histories(pieces[pieces.any(axis=1)])


def by_time(n_states: int, seed: int) -> fastms.Histories:
    return closed(n_states, seed, p=np.outer([0.4, 1.6, 0.7, 1.5, 0.6, 1.2], STATES[n_states]["p"]))


WRONG: dict[str, Callable[[int, int], fastms.Histories]] = {
    "turnover: a tenth replaced at each step": turnover,
    "hidden heterogeneity: σ = 1": partial(closed, sigma=1),
    "hidden heterogeneity: σ = 0.5": partial(closed, sigma=0.5),
    "a trap response: β = 1": partial(closed, beta=1),
    "a trap response: β = −1": partial(closed, beta=-1),
    "time effects: p from 0.4 to 1.6 times its mean": by_time,
    "lost tags: a tenth at each step": lost_tags,
}


def outcome(draw: Callable[[int], fastms.Histories], seed: int) -> list[bool]:
    """Whether the default interval misses, whether anything warns, and each key of the check."""
    fit = fastms.fit(draw(seed), threads=1)
    raised = fit.check().warnings
    serious = fit.flags - {"parameter-at-boundary"}
    missed = not fit.N.lower <= SIZE <= fit.N.upper
    return [missed, bool(raised or serious), *(key in raised for key in KEYS)]


def percent(events: Any) -> str:
    return f"{100 * np.mean(events):.0f}"


def main(replicates: int) -> None:
    with ProcessPoolExecutor() as pool:

        def outcomes(draw: Callable[[int], fastms.Histories]) -> Any:
            return np.array(
                list(pool.map(partial(outcome, draw), range(replicates), chunksize=10))
            ).T

        alarms = [
            [f"{size:,}", n, *map(percent, outcomes(partial(closed, n, N=size))[2:])]
            for size in (100, 300, 10**6)
            for n in STATES
        ]
        misses = [
            [label, n, *map(percent, (missed, not_closed, warned, missed & ~warned))]
            for label, draw in WRONG.items()
            for n in (1, 2)
            for missed, warned, not_closed, *_ in [outcomes(partial(draw, n))]
        ]
    header = ["what is wrong", "states", "misses", "`not-closed`", "any warning", "misses unwarned"]
    for name, table in {
        "alarms": markdown(["N", "states", *(f"`{key}`" for key in KEYS)], alarms),
        "misses": markdown(header, misses),
    }.items():
        print(table, end="\n\n")
        replace_section("check.md", name, table)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
