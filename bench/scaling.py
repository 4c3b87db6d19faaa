"""How the cost of one likelihood grows with n, T and R."""

from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

import fastms

from . import forward
from .cases import Bench, agree
from .workloads import bare_kernel, individuals, race, truth

BASE = {"N": 10**5, "T": 6, "R": 3}
AXES = {"N": [10**k for k in range(2, 8)], "T": [3, 6, 12, 25, 50, 100], "R": [1, 2, 4, 8, 16]}
LINES = {
    "fastms, value and gradient": ("#0072B2", "o"),
    "naive value, distinct histories": ("#009E73", "s"),
    "naive value, per individual": ("#D55E00", "^"),
}


def _times(size: int, n_occasions: int, n_states: int) -> tuple[int, list[float]]:
    true = truth(n_occasions, n_states)
    histories = fastms.simulate(size, n_occasions, **true, seed=1)
    ours = bare_kernel(fastms.count(histories), size, True)
    rows = (
        forward.rows(histories.codes, histories.freq.astype(float)),
        forward.rows(individuals(size, n_occasions, n_states)),
    )
    naive = [partial(forward.loglik, *x, size, *true.values()) for x in rows]
    for peer in naive:
        agree(ours(), peer(), 1e-9 * abs(ours()))
    return histories.n_caught, race(ours, *naive, rounds=3)


def plot(bench: Bench, path: Path) -> None:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    for ax, (name, values) in zip(figure.subplots(1, 3, sharey=True), AXES.items(), strict=True):
        values = values if bench.shrink == 1 else values[:1]
        points = [_times(*(BASE | {name: value}).values()) for value in values]
        positions = [caught for caught, _ in points] if name == "N" else values
        for i, (label, (colour, marker)) in enumerate(LINES.items()):
            ax.loglog(
                positions,
                [times[i] for _, times in points],
                marker=marker,
                color=colour,
                label=label,
            )
        ax.set_title(
            ", ".join(f"{k} = {x:,}" for k, x in BASE.items() if k != name), fontsize="medium"
        )
        ax.set_xlabel({"N": "individuals caught, n", "T": "occasions, T", "R": "states, R"}[name])
        if name != "N":
            ax.set_xticks(values, map(str, values))
            ax.set_xticks([], minor=True)
    figure.axes[0].set_ylabel("seconds per evaluation")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=3,
        frameon=False,
    )
    figure.savefig(path, dpi=110)
