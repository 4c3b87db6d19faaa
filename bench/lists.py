"""Benchmarks of overlapping lists."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations

import numpy as np
import pandas

import fastms

from . import peers
from .cases import Bench, Row, agree
from .workloads import race

NAMES = "ABCDEFGHIJKL"


def registers(n_lists: int) -> fastms.Histories:
    """Sparse, like real ones: of N = 12,000, each list holds 1% to 9%. Two pairs depend."""
    on = np.arange(2**n_lists)[:, None] >> np.arange(n_lists) & 1
    logs = on @ np.linspace(-4.8, -2.3, n_lists) + 1.6 * on[:, 0] * on[:, 1] - on[:, 2] * on[:, 3]
    counts = np.random.default_rng(1).multinomial(12_000, np.exp(logs) / np.exp(logs).sum())
    frame = pandas.DataFrame(on, columns=list(NAMES[:n_lists])).assign(count=counts)
    return fastms.read(frame[1:][counts[1:] > 0])


def _terms(interactions: list[list[int]], n_lists: int) -> list[int]:
    sets = [*interactions, *([t] for t in range(n_lists))]
    parts = (x for own in sets for k in range(len(own) + 1) for x in combinations(own, k))
    return sorted({sum(1 << t for t in part) for part in parts})


def beside_r(data: fastms.Histories, bench: Bench) -> Iterator[Row]:
    found, labels = fastms.search_interactions(data), data.occasion_labels
    frame, n_lists = found.to_frame(), len(labels)
    models = [[list(map(labels.index, x)) for x in sets] for sets in frame["interactions"]]
    lines = (" ".join(map(str, _terms(model, n_lists))) for model in models)
    (bench.folder / "terms.txt").write_text("\n".join(lines) + "\n")
    counts = np.bincount(data.codes @ (1 << np.arange(n_lists)), data.freq, 2**n_lists)
    np.savetxt(bench.folder / "counts.txt", counts[1:])
    np.savetxt(bench.folder / "valid.txt", frame["verdict"] == "ok")
    size, theirs = peers.run_in_r("lists.R", "stats", "r-base-core", bench.folder)
    agree(found.best.N.estimate, size, 1e-4 * size)
    for threads, cores in ((None, "every core"), (1, "one core")):
        (ours,) = race(partial(_best_size, data, threads))
        work = f"search of {found.n_models:,} models of {n_lists} lists, on {cores}"
        yield Row(work, ours, "a loop of R's `glm.fit`", theirs, faster=10)


def _best_size(data: fastms.Histories, threads: int | None) -> float:
    return fastms.search_interactions(data, threads=threads).best.N.estimate


def lists(bench: Bench) -> Iterator[Row]:
    yield from beside_r(registers(5 if bench.shrink == 1 else 4), bench)
    for n_lists in (4, 5, 6, 8, 12) if bench.shrink == 1 else (4,):
        data = registers(n_lists)
        work = f"`estimate`, {n_lists} lists"
        yield Row(work, *race(partial(fastms.estimate, data), rounds=1))
